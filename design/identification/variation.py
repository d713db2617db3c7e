"""A process that answers differently over its input's range, or from move to move.

The input is cut into parts, each with a gain of its own: by level, as for a curved valve, or by move, as where the
gain follows the direction. The delay and the lags may follow the level that the input moves to.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from loopwright.symbolic.transfer import Real

from .record import MIN_SAMPLES, Record

MAX_PARTS = 16  # a test with more moves or levels is cut into even zones
ZONES = 4
STOPPED = 0.1  # of the highest gain: a part with less is one in which the valve does not move


class Variation(NamedTuple):
    """The default is a linear process.

    Attributes
    ----------
    by, edges
        The levels, or the times, at which one part of the input ends and the next begins.
    gains
        Of each part, in proportion to each other.
    delay
        Its slope over the input's range, and its bend if the input has levels between the ends; as shares of the mean.
    lag
        The logarithm of the factor by which the lags grow from the middle of the input's range to its top.
    """

    by: Literal["level", "move"] | None = None
    edges: tuple[float, ...] = ()
    gains: tuple[float, ...] = ()
    delay: tuple[float, ...] = ()
    lag: float = 0.0

    @property
    def unknowns(self) -> int:
        return len(self.edges) + len(self.delay) + bool(self.lag)

    def later(self, height: Real) -> Real:
        """The factor on the delay at these `heights` of the input."""
        slope, bend = (*self.delay, 0.0, 0.0)[:2]
        return np.asarray(np.maximum(1 + slope * height + bend * (1 - height**2), 0.0))

    def parts(self, record: Record) -> Real:
        """The input's moves within each part, one part to a row. Their sum is the whole input."""
        if self.by == "level":
            ends = np.r_[-np.inf, self.edges, np.inf][:, None]
            within = np.clip(record.levels, ends[:-1], ends[1:])
            return np.asarray(within - within[:, :1])
        own = np.searchsorted(self.edges, record.switches, side="right") == np.arange(len(self.edges) + 1)[:, None]
        return np.asarray(np.cumsum(own * np.diff(record.levels, prepend=record.levels[0]), axis=1))

    def factors(self, record: Record) -> Real:
        """Each part's gain over their mean, in which a part counts by how far it reaches, and a stop not at all."""
        gains, reaches = np.array(self.gains or (1.0,)), np.ptp(self.parts(record), axis=1) + 1e-300
        if (stop := self.stop(record)) is not None:
            reaches[stop] = 0.0
        return np.asarray(gains / np.copysign(np.average(np.abs(gains), weights=reaches), gains @ reaches))

    def stop(self, record: Record) -> int | None:
        """The part at either end in which the valve may have met a stop.

        It has no gain. Or the input crossed it in one move, and got under half of the one gain that the rest has.
        """
        if self.by != "level":
            return None
        gains, ends = np.abs(self.gains), self.ends(record)
        end = 0 if gains[0] < gains[-1] else gains.size - 1
        crossed = gains.size == 2 and not np.any((record.levels > ends[end]) & (record.levels < ends[end + 1]))
        return end if gains[end] < (0.5 if crossed else STOPPED) * gains.max() else None

    def ends(self, record: Record) -> Real:
        """The levels between which the parts lie."""
        return np.asarray(np.r_[record.levels.min(), self.edges, record.levels.max()])

    def cases(self, record: Record) -> list[tuple[float, float, float]]:
        """The factors on the gain, the delay and the lags with which the process answers, over all that was logged."""
        if move_starts(record).size and (self.delay or self.lag):
            return self.of_moves(record)
        factors = self.factors(record)
        gains = np.r_[factors, _steepest(factors, self.ends(record))] if self.by == "level" else factors
        return list(product(gains.tolist(), self.later(np.linspace(-1, 1, 3 if self.delay else 1)).tolist(), [1.0]))

    def of_moves(self, record: Record) -> list[tuple[float, float, float]]:
        """The same for each move of a step test."""
        before, after = move_starts(record) - 1, move_ends(record)
        moved, sizes = self.factors(record) @ self.parts(record), record.levels[after] - record.levels[before]
        gains = np.divide(moved[after] - moved[before], sizes, out=np.ones(sizes.size), where=sizes != 0)
        height = heights(record)[after]
        return list(zip(gains.tolist(), self.later(height).tolist(), np.exp(self.lag * height).tolist(), strict=True))


def _steepest(gains: Real, ends: Real) -> Real:
    """The gain at each end of each zone. A zone shows only its mean, so a trend in the zones before it is continued."""
    logarithms, found = np.log(np.maximum(gains, STOPPED * gains.max())), []
    slopes, reaches = np.diff(logarithms) / np.diff(ends[1:] + ends[:-1]), np.diff(ends)
    for way in (1, -1):
        rises = way * slopes[::way]
        trends = np.median([rises[1:], rises[:-1], 0 * rises[1:]], axis=0)  # the lesser of two, if they agree
        found.append(gains[::way] * np.exp(np.r_[0.0, 0.0, trends] * reaches[::way]))
    return np.concatenate(found)


def heights(record: Record) -> Real:
    """Each level of the input, from −1 at the bottom of its range to 1 at the top."""
    return np.asarray(2 * (record.levels - record.levels.min()) / (np.ptp(record.levels) or 1.0) - 1)


@lru_cache(maxsize=8)
def straightened(record: Record, variation: Variation) -> Record:
    """The record with the input that a linear process would need, to answer as this one does."""
    return replace(record, levels=record.levels[0] + variation.factors(record) @ variation.parts(record))


def postponed(record: Record, delays: Real) -> tuple[Record, float]:
    """The record with each switch put off by what its delay has beyond the shortest, and that shortest delay."""
    later = record.switches + delays - delays.min()
    # What a later move overtakes never arrives.
    switches = np.r_[0.0, np.minimum.accumulate(later[:0:-1])[::-1]]
    return replace(record, switches=switches), float(delays.min())


@lru_cache(maxsize=4)
def move_starts(record: Record) -> np.ndarray:
    """The index of the switch that begins each move of a step test, or none for any other input.

    Switches in neighbouring rows are one move, as where the input is ramped.
    """
    starts = 1 + np.flatnonzero(np.diff(record.switches[1:], prepend=-np.inf) > 2.5 * record.step)
    return starts[: 0 if starts.size > MAX_PARTS or record.is_busy else None]


def move_ends(record: Record) -> np.ndarray:
    """The index of the switch that ends each move."""
    return np.asarray(np.r_[move_starts(record)[1:], record.levels.size] - 1)


def cuts(record: Record) -> list[Variation]:
    """The finest ways of cutting the input that a record can bear."""
    starts = move_starts(record)
    levels, rows = np.unique(record.input_at(record.time), return_counts=True)
    if starts.size or levels.size <= MAX_PARTS:
        inner = (rows >= MIN_SAMPLES) & (levels > record.levels.min()) & (levels < record.levels.max())
        edges = levels[inner]  # a level that was only passed through shows no gain
    else:
        edges = np.linspace(*record.usual_inputs, ZONES + 1)[1:-1]
    found = [Variation("level", tuple(np.unique(edges).tolist()))]
    found += [Variation("move", tuple(record.switches[starts[1:]].tolist()))]
    return [each for each in found if each.edges]
