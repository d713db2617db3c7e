"""A process's input and output over time, as the fits use them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from .statistics import resolution

MIN_SAMPLES = 12  # three times the unknowns of a first-order model

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Record:
    """Samples of an output, and the input that drove it. Build one with `Record.of`.

    Attributes
    ----------
    time, output
        The good samples of the output. Time counts from ``origin``.
    switches, levels
        The input is ``levels[k]`` from ``switches[k]`` on, and ``levels[0]`` before the record began.
    breaks
        The times of the samples that follow a long gap, across which the output's level is not carried.
    setpoint, automatic
        At each sample of the output, where the log has them.
    """

    time: Real
    output: Real
    switches: Real
    levels: Real
    origin: float = 0.0
    breaks: tuple[float, ...] = ()
    setpoint: Real | None = None
    automatic: Flags | None = None

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        input: ArrayLike,
        output: ArrayLike,
        setpoint: Real | None = None,
        automatic: Flags | None = None,
    ) -> Record:
        """A record from rows in time order. Times may repeat; NaN marks a missing value.

        The input holds each value until its next good one, as a controller's output does.
        """
        t, u, y = (np.asarray(values, dtype=float) for values in (time, input, output))
        driven = np.isfinite(t) & np.isfinite(u)
        seen = np.isfinite(t) & np.isfinite(y) & np.logical_or.accumulate(driven)
        if np.count_nonzero(seen) < MIN_SAMPLES:
            raise InputError(
                f"Only {np.count_nonzero(seen)} usable samples: too few to fit a model, which needs at least "
                f"{MIN_SAMPLES}. Log for longer, or more often."
            )
        origin = float(t[driven][0])
        if t[seen][-1] <= t[seen][0] or np.any(np.diff(t[np.isfinite(t)]) < 0):
            raise InputError("Time does not advance from row to row. Check the time column.", "time")
        changed = np.r_[True, np.diff(u[driven]) != 0]
        record = cls(t[seen] - origin, y[seen], t[driven][changed] - origin, u[driven][changed], origin)
        if setpoint is not None and (known := np.isfinite(setpoint)).any():
            latest = np.maximum.accumulate(np.where(known, np.arange(known.size), np.argmax(known)))
            record = replace(record, setpoint=setpoint[latest][seen])
        return replace(record, automatic=None if automatic is None else automatic[seen])

    @classmethod
    def unit_step(cls, time: Real) -> Record:
        """A record whose input steps from 0 to 1 at time 0, to be simulated at these times."""
        return cls(time, time, np.zeros(2), np.array([0.0, 1.0]))

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    @cached_property
    def elapsed(self) -> Real:
        """The time since the first sample of the output, from which a starting state acts."""
        return np.asarray(self.time - self.time[0])

    @cached_property
    def step(self) -> float:
        """The usual time between samples."""
        steps = np.diff(self.time)
        return float(np.median(steps[steps > 0]))

    @property
    def sample_time(self) -> float:
        """The step in four digits, without the jitter of the clock."""
        return float(f"{self.step:.4g}")

    @cached_property
    def spread(self) -> float:
        """The output's standard deviation, or 1 if it is constant."""
        return float(np.std(self.output)) or 1.0

    @property
    def is_busy(self) -> bool:
        """Whether the input moves all the time, as under a controller, and not in a few steps."""
        return self.switches.size > self.time.size / 10

    @cached_property
    def usual_inputs(self) -> tuple[float, float]:
        """The range of the input, without its briefest excursions."""
        low, high = np.quantile(self.input_at(self.time), [0.02, 0.98])
        return float(low), float(high)

    @cached_property
    def dwells(self) -> Real:
        """How long each level of the input but the last was held."""
        return np.asarray(self.switches[1:] - self.switches[:-1])

    @cached_property
    def moves(self) -> Real:
        """The input's levels, less the first."""
        return np.asarray(self.levels - self.levels[0])

    def segment(self, time: Real) -> np.ndarray:
        """The index of the input level in force at each time."""
        return self.switches[1:].searchsorted(time, side="right")

    def input_at(self, time: Real) -> Real:
        return np.asarray(self.levels[self.segment(time)])

    @cached_property
    def areas(self) -> Real:
        """The integral of ``moves`` up to each switch."""
        return np.concatenate([[0.0], (self.moves[:-1] * self.dwells).cumsum()])

    def mean_moves(self, edges: Real) -> Real:
        """The mean of ``moves`` between each edge and the next."""
        k = self.segment(edges)
        integral = self.areas[k] + self.moves[k] * np.maximum(edges - self.switches[k], 0.0)
        return np.asarray(np.diff(integral) / np.diff(edges))

    def part(self, first: int, last: int) -> Record:
        """The samples from ``first`` up to ``last``, as a record of their own."""
        time = self.time[first:last]
        begin, end = self.segment(time[[0, -1]])
        switches = np.maximum(self.switches[begin : end + 1] - time[0], 0.0)
        levels = self.levels[begin : end + 1]
        return Record(time - time[0], self.output[first:last], switches, levels, self.origin + time[0])

    def advanced(self, time: float) -> Record:
        """The record with every move of its input earlier by ``time``."""
        return replace(self, switches=np.maximum(self.switches - time, 0.0))

    def keeping(self, rows: Flags | NDArray[np.intp]) -> Record:
        """The record with these of its outputs only. The input is kept whole."""
        return replace(
            self,
            time=self.time[rows],
            output=self.output[rows],
            setpoint=None if self.setpoint is None else self.setpoint[rows],
            automatic=None if self.automatic is None else self.automatic[rows],
        )

    def thinned(self, most: int) -> Record:
        """The record with so many of its outputs at the most, evenly spread."""
        return self.keeping(np.arange(0, self.time.size, 1 + (self.time.size - 1) // most))

    @cached_property
    def resolution(self) -> float:
        """The step in which the output was rounded."""
        return resolution(self.output)

    @cached_property
    def covered(self) -> float:
        """The time that the pieces span together."""
        return sum(float(np.ptp(self.time[piece])) + self.step for piece in self.pieces)

    @cached_property
    def pieces(self) -> list[slice]:
        """The runs of samples between the breaks."""
        cuts = np.unique(np.r_[0, np.searchsorted(self.time, self.breaks), self.time.size])
        return [slice(first, last) for first, last in pairwise(cuts.tolist())]

    def levelled(self, values: Real) -> Real:
        """``values`` less their mean in each piece."""
        return np.concatenate([values[piece] - values[piece].mean() for piece in self.pieces])

    def averaged(self, size: int) -> Record:
        """The record in at most ``size`` samples, each the mean of its neighbours."""
        if self.time.size <= size:
            return self
        starts = np.linspace(0, self.time.size, size, endpoint=False).astype(int)
        counts = np.diff(starts, append=self.time.size)
        time, output = (np.add.reduceat(values, starts) / counts for values in (self.time, self.output))
        driven = self if self.switches.size <= size else self.input_averaged(self.time[starts])
        return Record(time, output, driven.switches, driven.levels, self.origin)

    def input_averaged(self, times: Real) -> Record:
        """The record with its input's mean from each of these times to the next."""
        edges = np.unique(np.r_[0.0, times, self.duration])
        levels = self.levels[0] + np.r_[0.0, self.mean_moves(edges)]
        return replace(self, switches=np.r_[0.0, edges[:-1]], levels=levels)
