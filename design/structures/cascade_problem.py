"""Both controllers of a cascade as one smooth problem, set up around a verified pair."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from loopwright.jaxsim.frequency_limits import ARC
from loopwright.jaxsim.structures import CascadeNumbers, Pair, linear_cascade
from loopwright.symbolic.families import FAMILIES
from loopwright.symbolic.transfer import Complex, Real

from ..controllers.controller import Controller
from ..optimisation.grids import FixedParts, frequency_grid
from ..optimisation.scaled_problem import LocalModel
from ..verification.error_responses import TRANSIENT, pace
from .cascade_verdict import CascadeVerdict, LoadCosts, Plants
from .stages import stages

_FREQUENCIES = 1280
_REACH = 10.0  # how far a gain may move from its start, either way
_LONGER = 3.0  # times the start's horizon, which leaves room for a slower integral action
_AT_ZERO = 1e-7
_DERIVATIVE_SIZE = 0.3  # of the proportional term at crossover: the scale of a derivative that starts near zero


class CascadeProblem:
    """The cost is the mean of the two loads' IAEs over their ``scales``. ``aims`` has a row of figures for each loop.

    They apply to the nominal plants, and to the pairs of models that ``seen`` indexes.
    """

    def __init__(self, start: CascadeVerdict, scales: LoadCosts, aims: Real, seen: Iterable[int] = ()) -> None:
        self.controllers = inner, outer = start.inner.controller, start.outer.controller
        first, second = start.plants.lagged
        fast, slow = pace(start.inner.scan), pace(start.outer.scan)
        values = np.array([*inner.parameters.values(), *outer.parameters.values()])
        self.scale = np.array([*_sizes(inner, fast), *_sizes(outer, slow)])
        self.x = values / self.scale
        # Integral action may fade but not vanish: over any finite horizon the offset that it leaves would look cheap.
        self.lower = np.array([(name == "ki") / _REACH for each in self.controllers for name in each.parameters])
        self.upper, self.free = np.full(len(values), _REACH), np.ones(len(values), dtype=bool)

        def pair(s: Complex, plants: Plants = start.plants) -> Pair:
            lags = ((1 / (each.filter * s + 1)) ** each.filter_order for each in self.controllers)
            return Pair(s, plants.lagged[0](s), plants.lagged[1](s), *lags)

        parts, band = FixedParts(inner.filter, 1, None, None), (min(slow, fast), max(slow, fast))
        horizon = _LONGER * max(start.outer.course.horizon, start.valve_load.course.horizon)
        time = stages(TRANSIENT / band[1] + 4 * first.delay, horizon)
        paths = np.array([(first * second).undelayed(time.s), second.undelayed(time.s)])
        shares = 0.5 / np.array([scales.valve, scales.outer])
        families, weights = (FAMILIES[inner.family], FAMILIES[outer.family]), np.array(inner.weights)
        self._kernels = []
        for plants in (start.plants.pairs[index] for index in sorted({0, *seen})):
            own, other = plants.lagged
            grid = frequency_grid((own, own * other), parts, band, _FREQUENCIES, ())
            loops, noise = pair(grid.points.s, plants), _noise_weights(plants, grid.points.s[ARC:-ARC].imag)
            numbers = CascadeNumbers(self.scale, weights, aims, grid, loops, time, pair(time.s), paths, shares, noise)
            self._kernels.append(linear_cascade.bind(families, self.x, numbers))

    def at(self, x: Real) -> LocalModel:
        """The cost, the slacks and their gradients."""
        found = [kernel(x) for kernel in self._kernels]
        rows = np.vstack([each[1:-1] for each in found])
        slacks = np.column_stack([rows, np.zeros(len(rows))])  # no limit is priced, so none has a leverage
        return LocalModel(all(each[-1, 0] for each in found), found[0][:1], slacks, [0] * len(slacks))

    def pair_at(self, x: Real) -> list[Controller]:
        """The inner and the outer controller."""
        values = iter((np.where(abs(x) < _AT_ZERO, 0.0, x) * self.scale + 0.0).tolist())
        return [replace(each, parameters={name: next(values) for name in each.parameters}) for each in self.controllers]

    def is_on_edge(self, x: Real) -> bool:
        """Whether a gain has gone as far as this problem lets it."""
        return bool(np.any((x > 0.98 * self.upper) | ((x < 1.02 * self.lower) & (self.lower > 0))))


def _noise_weights(plants: Plants, omega: Real) -> Real:
    """For each sensor, its noise's variance shared out over the frequencies up to the Nyquist frequency."""
    edges = np.minimum(np.r_[0.0, omega[1:] + omega[:-1]] / 2 * (plants.sample_time or 0.0) / np.pi, 1.0)
    return np.outer(np.square([noise or 0.0 for noise in plants.noises]), np.diff(edges, append=1.0))


def _sizes(controller: Controller, omega: float) -> list[float]:
    """Each gain's natural size, with the sign of the action."""
    terms = controller.terms
    gain = max(terms.kp, terms.ki / omega, terms.kd * omega, key=abs)
    sizes = {"kp": gain, "ki": terms.ki or gain * omega, "kd": max(terms.kd, _DERIVATIVE_SIZE * gain / omega, key=abs)}
    return [sizes[name] for name in controller.parameters]
