"""The verdicts on one controller: on each of a log's models, and with each choice of loops in manual."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.symbolic.matrix import Matrix
from loopwright.symbolic.transfer import Real

from .law import Law
from .plant import Loops, Plant
from .responses import Responses, responses
from .verdict import Peaks, Verdict


class Judged:
    """The verdicts on a law, or on any matrix of controllers. Each is worked out when it is first asked for."""

    def __init__(self, plants: Sequence[Plant], controller: Law | Matrix, horizon: float | None = None) -> None:
        self.law, self._horizon = controller if isinstance(controller, Law) else None, horizon
        self.matrix = controller.matrix if isinstance(controller, Law) else controller
        self._whole = [Verdict(plant, self.matrix) for plant in plants]
        self._parts: dict[Loops, list[Verdict]] = {}

    @property
    def nominal(self) -> Verdict:
        return self._whole[0]

    @cached_property
    def responses(self) -> Responses:
        return responses(self.nominal, self._horizon)

    def verdicts(self, loops: Loops) -> list[Verdict]:
        """On each plant, with these loops in automatic."""
        if loops not in self._parts:
            self._parts[loops] = [verdict.part(loops) for verdict in self._whole]
        return self._parts[loops]

    def worst(self, choices: Sequence[Loops]) -> Peaks:
        peaks = [verdict.peaks for loops in choices for verdict in self.verdicts(loops)]
        return Peaks(*np.where(np.isnan(peaks), math.inf, peaks).max(axis=0).tolist())

    def jitter(self, noise: Real, choices: Sequence[Loops]) -> Real:
        """The most at each input."""
        found = np.zeros(len(noise))
        for loops in choices:
            np.maximum.at(found, [*loops], np.max([each.jitter(noise[[*loops]]) for each in self.verdicts(loops)], 0))
        return found
