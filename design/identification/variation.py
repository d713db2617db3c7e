"""A process that answers differently over its input's range, or from move to move.

The input is cut into parts, each with a gain of its own: by level, as for a curved valve, or by move, as where the
gain follows the direction. A curve by level may lie ahead of the lags (Hammerstein's model), behind them (Wiener's), or
partly on each side, as in a tank with a curved valve. The delay and the lags may follow the input or the output.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from loopwright.symbolic.transfer import Real

from .record import MIN_SAMPLES, Record

MAX_PARTS = 16  # a test with more moves or levels is cut into zones
ZONES = 10  # at the most, for an input that moves all the time
STOPPED = 0.1  # of the next part's gain: a part with less is one in which the valve does not move
FLAT = 0.01  # of the highest gain: the least that a part of a curve is given, so that the curve can be inverted
PIECES = 6  # straight ones, that stand for each part of a smooth curve

Signal = Literal["input", "output"]


class Variation(NamedTuple):
    """The default is a linear process.

    Attributes
    ----------
    by, edges
        The levels, or the times, at which one part of the input ends and the next begins.
    gains
        Of each part, in proportion to each other.
    delay, lag
        The terms of a `trend` over the range of the signal ``delay_of`` or ``lag_of``: for the delay as shares of its
        mean, and for the lags in their logarithm. An integrator's gain falls as its lags would grow.
    behind
        The share of the curve, in the logarithms of its gains, that lies behind the lags.
    kinked
        Whether the curve is straight between its edges, as where heating takes over from cooling, and not smooth.
    """

    by: Literal["level", "move"] | None = None
    edges: tuple[float, ...] = ()
    gains: tuple[float, ...] = ()
    delay: tuple[float, ...] = ()
    lag: tuple[float, ...] = ()
    behind: float = 0.0
    delay_of: Signal = "input"
    lag_of: Signal = "input"
    kinked: bool = False

    @property
    def unknowns(self) -> int:
        return len(self.edges) + len(self.delay) + len(self.lag) + (0 < self.behind < 1)

    @property
    def of_gain(self) -> Variation:
        """The same with a steady delay and steady lags."""
        return Variation(self.by, self.edges, self.gains, behind=self.behind, kinked=self.kinked)

    def with_gains(self, other: Variation) -> Variation:
        """The same with the parts and the gains of another."""
        return self._replace(
            by=other.by, edges=other.edges, gains=other.gains, behind=self.behind * (other.by == "level")
        )

    def without(self, part: str) -> Variation:
        """The same with a steady "gain", "delay" or "lag"."""
        names = ("by", "edges", "gains", "behind", "kinked") if part == "gain" else (part, f"{part}_of")
        return self._replace(**{name: self._field_defaults[name] for name in names})

    def paces(self, record: Record, inputs: Real, outputs: Real) -> tuple[Real, Real]:
        """The factors on the delay and on the lags, where the signals have these values."""
        return self._paces({"input": _heights(inputs, record.levels), "output": _heights(outputs, record.output)})

    def _paces(self, at: dict[Signal, Real]) -> tuple[Real, Real]:
        return np.maximum(1 + trend(self.delay, at[self.delay_of]), 0.0), np.exp(trend(self.lag, at[self.lag_of]))

    @lru_cache(maxsize=8)  # noqa: B019 (the same record lets a trial of the lags reuse its delayed input)
    def timed(self, record: Record, driven: Record, delay: float) -> tuple[Record, float]:
        """``driven`` on a clock by which the process has steady lags, and the steady delay that is left."""
        if not (self.delay or self.lag):
            return driven, delay
        time, switches = self.without("gain")._clock(record, delay)
        return replace(driven, time=time, switches=switches), 0.0

    @lru_cache(maxsize=8)  # noqa: B019 (most trials of a fit change something else)
    def _clock(self, record: Record, delay: float) -> tuple[Real, Real]:
        """The times of the samples, and those at which the moves arrive."""
        later, slower = self._paces(_heights_at_switches(record))
        # What a later move overtakes never arrives.
        arrivals = np.append(0.0, np.minimum.accumulate((record.switches + delay * later)[:0:-1])[::-1])
        if not self.lag:
            return record.time, arrivals
        moments = np.append(arrivals, max(arrivals[-1], record.duration) + record.step)
        if self.lag_of == "output":
            moments = np.concatenate([[0.0], record.time, moments[-1:]])
            slower = np.exp(trend(self.lag, _heights_between_samples(record)))
        clock = np.append(0.0, ((moments[1:] - moments[:-1]) / slower).cumsum())
        return np.interp(record.time, moments, clock), np.asarray(np.interp(arrivals, moments, clock))

    def curve(self, record: Record, inputs: Real, share: float = 1.0) -> Real:
        """What a linear process would need in place of these inputs, for a ``share`` of the curve by level."""
        if self.by != "level":
            return inputs
        return np.asarray(np.interp(inputs, *self._table(record, share)))

    @lru_cache(maxsize=8)  # noqa: B019 (most trials of a fit keep the curve)
    def _table(self, record: Record, share: float) -> tuple[Real, Real]:
        ends, gains = _pieces(record, self.of_gain._replace(behind=0.0))
        gains = gains if share == 1 else np.maximum(gains, FLAT * gains.max()) ** share
        values = np.append(0.0, np.cumsum(gains * np.diff(ends)))
        return ends, values + (record.levels[0] - np.interp(record.levels[0], ends, values))

    def bent(self, record: Record, responses: list[Real]) -> list[Real]:
        """The response of the lags and its slope, after the share of the curve that lies behind them."""
        before, after = (self._table(record, share)[1] - record.levels[0] for share in (1 - self.behind, 1.0))
        part = np.searchsorted(before[1:-1], responses[0])
        slopes = (np.diff(after) / np.diff(before))[part]
        return [after[part] + slopes * (responses[0] - before[part]), *(slopes * each for each in responses[1:])]

    def parts(self, record: Record) -> Real:
        """The input's moves within each part, one part to a row. Their sum is the whole input."""
        if self.by == "level":
            ends = np.r_[-np.inf, self.edges, np.inf][:, None]
            within = np.clip(record.levels, ends[:-1], ends[1:])
            return np.asarray(within - within[:, :1])
        own = np.searchsorted(self.edges, record.switches, side="right") == np.arange(len(self.edges) + 1)[:, None]
        return np.asarray(np.cumsum(own * np.diff(record.levels, prepend=record.levels[0]), axis=1))

    @lru_cache(maxsize=8)  # noqa: B019 (it keeps eight tuples)
    def factors(self, record: Record) -> Real:
        """Each part's gain over their mean, in which a part counts by how far it reaches, and a stop not at all."""
        reaches = np.diff(self.ends(record)) if self.by == "level" else np.ptp(self.parts(record), axis=1)
        gains, reaches = np.array(self.gains or (1.0,)), reaches + 1e-300
        if (stop := self.stop(record)) is not None:
            reaches[stop] = 0.0
        return np.asarray(gains / np.copysign(np.abs(gains) @ reaches / reaches.sum(), gains @ reaches))

    def stop(self, record: Record) -> int | None:
        """The part at either end in which the valve may have met a stop.

        It has no gain. Or the input crossed it in one move, and got under half of the one gain that the rest has.
        """
        if self.by != "level":
            return None
        gains, ends = np.abs(self.gains), self.ends(record)
        end, beside = (0, 1) if gains[0] < gains[-1] else (gains.size - 1, -2)
        crossed = gains.size == 2 and not np.any((record.levels > ends[end]) & (record.levels < ends[end + 1]))
        return end if gains[end] < max((0.5 if crossed else STOPPED) * gains[beside], FLAT * gains.max()) else None

    def ends(self, record: Record) -> Real:
        """The levels between which the parts lie."""
        return np.asarray([record.levels.min(), *self.edges, record.levels.max()])

    def knots(self, record: Record) -> Real:
        """The levels between which the curve is taken to be straight."""
        return self._table(record, 1.0)[0]

    def slopes(self, record: Record, inputs: Real) -> tuple[Real, Real]:
        """The factors on the gain just below and just above each input, in two rows; and the most that they can be."""
        if self.by != "level":
            found = np.full((2, inputs.size), self._steepest_moves(record, inputs) if self.by else 1.0)
            return found, found
        ends, gains = self.ends(record), self.factors(record)
        parts = np.array([np.searchsorted(self.edges, inputs, side) for side in ("left", "right")])
        smooth, middles = (
            _profile(ends, gains, parts, at) for at in ((inputs - ends[parts]) / np.diff(ends)[parts], 0.5)
        )
        found = gains[parts] if self.kinked else smooth
        return found, np.max([found, smooth, middles * (middles > 1.001 * gains[parts])], axis=0)

    def _steepest_moves(self, record: Record, inputs: Real) -> Real:
        """The highest gain among the shortest moves through each input."""
        low, high = np.sort([record.levels[move_starts(record) - 1], record.levels[move_ends(record)]], axis=0)
        sizes = np.where((low <= inputs[:, None]) & (inputs[:, None] <= high), high - low, np.inf)
        return np.asarray((self.of_moves(record)[:, 0] * (sizes <= 1.5 * sizes.min(axis=1)[:, None])).max(axis=1))

    def cases(self, record: Record, sign: float) -> Real:
        """Rows of factors on the gain, the delay and the lags, which span all that was logged.

        ``sign`` is that of the gain, or 0 where the input does not decide at which level the output rests.
        """
        inputs = np.unique(np.r_[self.ends(record), (record.levels.min() + record.levels.max()) / 2])
        if self.by == "move" and (sign or self.lag_of == "input"):
            return self.of_moves(record)
        gains = np.concatenate(self.slopes(record, inputs))
        low, high, rests = record.output.min(), record.output.max(), np.asarray(sign * self.curve(record, inputs))
        shares: Real = (_heights(rests, rests)[None] + 1) / 2 if sign else np.linspace(0 * inputs, 1.0, 5)
        paces = [self.paces(record, inputs, low + share * (high - low)) for share in shares]
        return np.concatenate([np.column_stack([gain, *each]) for gain in gains for each in paces])

    def of_moves(self, record: Record) -> Real:
        """The same for each move of a step test."""
        before, after = move_starts(record) - 1, move_ends(record)
        moved = straightened(record, self.of_gain._replace(behind=0.0)).levels
        sizes = record.levels[after] - record.levels[before]
        gains = np.divide(moved[after] - moved[before], sizes, out=np.ones(sizes.size), where=sizes != 0)
        outputs: Real = np.interp(np.append(record.switches[before + 1], record.duration), record.time, record.output)
        return np.column_stack([gains, *self.paces(record, record.levels[after], (outputs[1:] + outputs[:-1]) / 2)])


def _profile(ends: Real, gains: Real, parts: np.ndarray, shares: Real | float) -> Real:
    """The gain at these ``shares`` of the way through ``parts``: a parabola that has the part's mean gain.

    A trend that the parts beside it agree on runs through it. A part that is steeper than both its neighbours begins
    and ends where they do.
    """
    first = last = gains
    if gains.size > 2:
        rises = np.diff(np.log(np.maximum(gains, FLAT * gains.max()))) / np.diff(ends[1:] + ends[:-1])
        agreed = np.minimum(np.maximum(rises[1:], np.minimum(rises[:-1], 0.0)), np.maximum(rises[:-1], 0.0))
        growth = np.exp(np.tanh(np.concatenate([agreed[:1], agreed, agreed[-1:]]) * np.diff(ends)))
        first, last = gains / growth, gains * growth
        peaks = 1 + np.flatnonzero((rises[:-1] > 0) & (rises[1:] < 0))
        first[peaks], last[peaks] = last[peaks - 1], first[peaks + 1]
    weights = (1 - shares) * (1 - 3 * shares), 6 * shares * (1 - shares), shares * (3 * shares - 2)
    return np.asarray(weights[0] * first[parts] + weights[1] * gains[parts] + weights[2] * last[parts])


@lru_cache(maxsize=8)
def _pieces(record: Record, variation: Variation) -> tuple[Real, Real]:
    """The ends and the gains of the straight pieces that make up a curve by level."""
    ends, gains = variation.ends(record), variation.factors(record)
    if variation.kinked or gains.size < 3:
        return ends, gains
    shares = np.arange(PIECES) / PIECES
    fine = _profile(ends, gains, np.arange(gains.size)[:, None], shares + 0.5 / PIECES)
    fine += (gains - fine.mean(axis=1))[:, None]
    return np.append(ends[:-1, None] + np.diff(ends)[:, None] * shares, ends[-1]), fine.ravel()


def trend(terms: tuple[float, ...], height: Real) -> Real:
    """A slope, a bend and a twist, as far as there are ``terms``. The last two vanish at the ends of the range."""
    slope, bend, twist = (*terms, 0.0, 0.0, 0.0)[:3]
    return np.asarray(slope * height + (bend + twist * height) * (1 - height**2) if terms[1:] else slope * height)


def _heights(values: Real, logged: Real) -> Real:
    """From −1 at the bottom of the logged range to 1 at its top."""
    return np.asarray(np.interp(values, (logged.min(), logged.max()), (-1.0, 1.0)))


@lru_cache(maxsize=4)
def _heights_at_switches(record: Record) -> dict[Signal, Real]:
    outputs = np.asarray(np.interp(record.switches, record.time, record.output))
    return {"input": _heights(record.levels, record.levels), "output": _heights(outputs, record.output)}


@lru_cache(maxsize=4)
def _heights_between_samples(record: Record) -> Real:
    output = record.output
    return _heights(np.r_[output[0], (output[1:] + output[:-1]) / 2, output[-1]], output)


def has_inner_levels(record: Record) -> bool:
    """Whether the input also moves to levels well between its ends."""
    return record.is_busy or bool(np.any(np.abs(_heights(record.levels[move_ends(record)], record.levels)) < 0.9))


@lru_cache(maxsize=8)
def straightened(record: Record, variation: Variation) -> Record:
    """The record with the input that the lags get."""
    if variation.by == "level":
        return replace(record, levels=variation.curve(record, record.levels, 1 - variation.behind))
    return replace(record, levels=record.levels[0] + variation.factors(record) @ variation.parts(record))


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
    """The finest ways of cutting the input that a record can bear, with equal gains in all parts."""
    starts = move_starts(record)
    levels, rows = np.unique(record.input_at(record.time), return_counts=True)
    if starts.size or levels.size <= MAX_PARTS:
        inner = (rows >= MIN_SAMPLES) & (levels > record.levels.min()) & (levels < record.levels.max())
        edges = levels[inner]  # a level that was only passed through shows no gain
    else:
        edges = _favourite_levels(record)
    found = [Variation("level", tuple(np.unique(edges).tolist()))]
    found += [Variation("move", tuple(record.switches[starts[1:]].tolist()))]
    return [each._replace(gains=(1.0,) * (len(each.edges) + 1)) for each in found if each.edges]


def level_cut(record: Record) -> Variation:
    """The one of its `cuts` that goes by level; without such, a steady gain."""
    return next((cut for cut in cuts(record) if cut.by == "level"), Variation())


def _favourite_levels(record: Record) -> Real:
    """Where a busy input spends most time, as where a loop rests; but a zone apart, and as far from its usual ends."""
    (low, high), values, found = record.usual_inputs, record.input_at(record.time), []
    width = (high - low) / ZONES
    values = values[(values > low + width) & (values < high - width)]
    while values.size:
        bins = (4 * (values - low) / width).astype(int)
        found.append(float(values[bins == np.bincount(bins).argmax()].mean()))
        values = values[np.abs(values - found[-1]) > width]
    return np.array(found)
