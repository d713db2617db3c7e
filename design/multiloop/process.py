"""What interacting loops are designed for: a matrix of plants, and all that is known of its signals."""

from __future__ import annotations

import math
from dataclasses import dataclass

from loopwright.base.notices import Notice
from loopwright.base.storable import Storable
from loopwright.symbolic.matrix import Matrix

from ..results.context import JITTER_SHARE
from ..results.identified import MatrixFit, Series, Trust


@dataclass(frozen=True, kw_only=True)
class Signal(Storable):
    """An input or an output. ``level`` is its operating point, and ``noise`` the deviation of a sensor's noise."""

    name: str
    unit: str | None = None
    span: tuple[float, float] | None = None
    level: float | None = None
    noise: float | None = None


@dataclass(frozen=True)
class Interacting:
    """The limits hold on the ``plausible`` matrices too. ``model`` is a log's fit."""

    plant: Matrix
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    time_unit: str | None = None
    plausible: tuple[Matrix, ...] = ()
    sample_time: float | None = None
    trust: Trust | None = None
    model: MatrixFit | None = None
    warnings: tuple[Notice, ...] = ()
    series: tuple[Series, ...] = ()  # the log, for each output

    def default_jitter(self, valve: int) -> float:
        """A share of an input's span, or of the least that a log allows for it; infinite where neither is known."""
        low, high = self.inputs[valve].span or (0.0, math.inf)
        if high == math.inf and self.series:
            low, high = min(0.0, *self.series[valve].input), max(0.0, *self.series[valve].input)
        return JITTER_SHARE * (high - low)
