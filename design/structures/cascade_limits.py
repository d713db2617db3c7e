"""A cascade's limits: what the solver is to aim at and on which models, as verification finds out."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from loopwright.symbolic.transfer import Real

from ..specification.spec import Spec
from .cascade_verdict import FIGURES, CascadeVerdict

_NO_LIMIT = 1e150
_LARGEST_STEP = 0.1  # of a limit's level: the most that an aim moves in one round
_INSIDE = 0.999  # of a limit on the noise gain, so that verification finds it met
_STRIDE = 1.3  # times the excess: a sampled figure falls more slowly than its aim, and must come inside in few rounds


class CascadeLimits:
    """``aims`` has a row of ``FIGURES`` for each loop, and ``seen`` the pairs of models that the solver heeds."""

    def __init__(self, start: CascadeVerdict, inner: Spec, outer: Spec) -> None:
        at_valve = [limit for limit in outer.limits if limit.kind in ("ms", "mt")]
        groups = enumerate((inner.limits, outer.limits, at_valve))
        self._limits = {(row, FIGURES.index(limit.kind)): limit for row, group in groups for limit in group}
        self.aims, self.seen = np.full((3, len(FIGURES)), _NO_LIMIT), set(start.suspects)
        for place, limit in self._limits.items():
            self.aims[place] = limit.level - limit.rules.inset(limit.level)
        for row, spec in enumerate((inner, outer)):  # without a sample time, the jitter's limit is on the noise gain
            self.aims[row, FIGURES.index("mks")] = _INSIDE * (spec.noise_gain or _NO_LIMIT)
        self.met = not self._review(start).any()

    def hold(self, verdict: CascadeVerdict) -> bool:
        """Whether they hold on every model. If not, the solver's next round sees more models or aims further inside."""
        known = len(self.seen)
        excess = self._review(verdict)
        for place, limit in self._limits.items():
            if excess[place] and len(self.seen) == known:
                # The solver's own figure may lie well below the sampled one, and below its aim.
                reached = min(self.aims[place], verdict.figures(self.seen, sampled=False).max(axis=0)[place])
                step = min(_STRIDE * excess[place], _LARGEST_STEP * limit.level)
                self.aims[place] = reached - step - limit.rules.inset(limit.level)
        return not excess.any()

    def _review(self, verdict: CascadeVerdict) -> Real:
        """The excesses. All pairs are verified only once the likeliest to fail have passed."""
        excess = self._excesses(verdict, self.seen | verdict.suspects)
        return excess if excess.any() else self._excesses(verdict, range(len(verdict.plants.pairs)))

    def _excesses(self, verdict: CascadeVerdict, pairs: Iterable[int]) -> Real:
        """By how much each limit is broken on these pairs. The worst for a broken one is seen from now on."""
        indices, excess = np.array(list(pairs)), np.zeros_like(self.aims)
        figures = verdict.figures(indices)
        for place, limit in self._limits.items():
            excess[place] = limit.breach(figures.max(axis=0)[place])
        self.seen |= set(indices[figures.argmax(axis=0)[excess > 0]].tolist())
        return excess
