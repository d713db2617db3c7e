"""Keep only the true samples: not spikes, clipped or frozen readings, or what a historian filled in."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from loopwright.symbolic.transfer import Real

from .record import MIN_SAMPLES, Flags, Record
from .statistics import OUTLIER, robust_deviation

FAR_OUT = 3.0  # times the range of the bulk of the readings
CLIPPED_RUN = 8  # equal readings at an extreme, which a noisy sensor does not give
STRAIGHT = 0.25  # of the rows must lie on sloping straight lines, for a log to count as interpolated
KINK = 8.0  # times the rounding. A smooth curve that is cut into straight lines bends by half that at the most.
HELD = 0.4  # of the rows must repeat the last, and as many of the changes be followed by a repeat
MAX_CORNERS = 200_000
LONG_GAP = 20, 0.05  # steps, and share of the record: across a gap that is longer than both, the level is not carried


class Cleaned(NamedTuple):
    """A record without its false samples.

    Attributes
    ----------
    spikes
        The time and the value of each.
    clipped
        The number of readings at an end of the sensor's range.
    stored
        The number of values that a historian really kept, if it filled in the others.
    resolution
        The smallest step between two readings.
    frozen
        The number of readings in which a noisy sensor stood still elsewhere in its range.
    """

    record: Record
    spikes: list[tuple[float, float]]
    clipped: int
    stored: int | None
    resolution: float
    frozen: int = 0


def noise_level(values: Real) -> float:
    """The deviation of the white noise on a signal, from its second differences."""
    return robust_deviation(np.diff(values, 2)) / math.sqrt(6)


def cleaned(record: Record) -> Cleaned:
    if (frozen := _frozen(record)).any():
        return cleaned(record.keeping(~frozen))._replace(frozen=int(frozen.sum()))
    gaps = np.diff(record.time)
    long = gaps > max(LONG_GAP[0] * record.step, LONG_GAP[1] * record.duration)
    record = replace(record, breaks=tuple(record.time[1:][long].tolist()))
    step = record.resolution
    stored = _interpolated(record, step) or _held(record, step)
    if stored and stored.time.size >= MIN_SAMPLES:
        record, spiky = stored, _far_out(stored.output)
    else:
        spiky = _far_out(record.output) | _spikes(record, step)
    clipped = _clipped(record.output, step) & ~spiky
    spikes = list(zip((record.origin + record.time[spiky]).tolist(), record.output[spiky].tolist(), strict=True))
    good, count = ~(spiky | clipped), stored.time.size if stored else None
    if np.count_nonzero(good) < MIN_SAMPLES:
        return Cleaned(record, [], 0, count, step)
    return Cleaned(record.keeping(good), spikes, int(clipped.sum()), count, step)


def _far_out(values: Real) -> Flags:
    """A logger's −9999 and the like, in runs of any length. A value on the way there shows a true excursion."""
    low, high = np.quantile(values, [0.02, 0.98])
    reach = FAR_OUT * (high - low)
    beyond = np.maximum(low - values, values - high)
    far = beyond > reach
    return np.asarray(far & bool(reach and far.any() and not np.any(~far & (beyond > beyond[far].min() / 4))))


def _spikes(record: Record, step: float) -> Flags:
    """One or two samples that leave their neighbours, and the rows before a sensor had its first true reading.

    An edge passes a median unchanged, so it is never a spike.
    """
    values = record.output
    changes = np.diff(values, prepend=values[0])
    slope = ndimage.median_filter(np.abs(changes), 11, mode="mirror")
    allowed = OUTLIER * max(noise_level(values), step / 2) + 3 * slope
    away = values - ndimage.median_filter(values, 5, mode="nearest")
    # A response that turns sharply comes back over several samples. A spike comes back at once.
    back = [-np.sign(away) * np.pad(changes, (0, 3))[k : k + values.size] for k in (1, 2, 3)]
    at_once = [(first > allowed) & (first > 3 * then) for first, then in pairwise(back)]
    spiky = (np.abs(away) > allowed) & (at_once[0] | at_once[1])
    # Before the input has moved, a jump early in the log is no response. Nor is one against the way that it then goes.
    early, moved = values.size // 10 + 2, int(np.count_nonzero(record.time < record.switches[1:2].sum()))
    against = changes[1] * (np.median(values[1:early]) - values[1]) < 0
    before = np.flatnonzero((np.abs(changes) > allowed)[: min(max(moved, 2 * against), early)] & ~spiky[:early].any())
    spiky[: before.max(initial=0)] = True
    return np.asarray(spiky)


def _clipped(values: Real, step: float) -> Flags:
    pinned = np.zeros(values.size, dtype=bool)
    for end in (values.min(), values.max()):
        pinned |= ndimage.binary_opening(values == end, np.ones(CLIPPED_RUN))
    return pinned & _is_noisy(values[~pinned], step)


def _frozen(record: Record) -> Flags:
    """Runs of one value that are as long as a long gap. A log may begin with one, from before its logger woke."""
    values = record.output
    runs = np.cumsum(np.r_[False, np.diff(values) != 0])
    still = np.bincount(runs)[runs] > max(LONG_GAP[0], LONG_GAP[1] * values.size)
    frozen = still & (runs > 0) & (values > values.min()) & (values < values.max())
    return np.asarray(frozen & bool(frozen.any() and _is_noisy(values[~still], record.resolution)))


def _is_noisy(values: Real, step: float) -> bool:
    """Whether noise keeps these readings from standing still."""
    bends = np.diff(values, 2)
    alternates = bends.size > MIN_SAMPLES and np.mean(bends[1:] * bends[:-1] < 0) > 0.6
    return bool(alternates and robust_deviation(bends) > 5 * step)


def _interpolated(record: Record, step: float) -> Record | None:
    """The corners of an output that is drawn in straight lines."""
    time, values = record.time, record.output
    if np.mean(_bends(time, values) <= step) < STRAIGHT or np.mean(np.diff(values) == 0) > 0.9:
        return None
    corners = _corners(time, values, 1.1 * step)
    lengths, rises = np.diff(corners), np.diff(values[corners])
    sloping = (lengths > 2) & (np.abs(rises) > KINK * step)
    if corners.size < 3 or np.sum(lengths[sloping]) < STRAIGHT * time.size:
        return None
    # A smooth curve turns little from one line to the next. So does one under noise that is held for some rows.
    slopes, spans = rises[lengths > 2] / lengths[lengths > 2], lengths[lengths > 2]
    turns = np.abs(np.diff(slopes)) * spans[1:] * spans[:-1] / (spans[1:] + spans[:-1])
    return record.keeping(corners) if turns.size and np.median(turns) > KINK * step else None


def _bends(time: Real, values: Real) -> Real:
    """How far each inner point lies from the line between its neighbours."""
    share = (time[1:-1] - time[:-2]) / np.maximum(time[2:] - time[:-2], 1e-300)
    return np.asarray(np.abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2])))


def _corners(time: Real, values: Real, tolerance: float) -> NDArray[np.intp]:
    """The fewest rows whose joining lines stay within ``tolerance`` (Douglas and Peucker, 1973), a level at a time."""
    rows = np.arange(time.size)
    corners = rows[[0, -1]]
    while corners.size < MAX_CORNERS:
        away = np.abs(values - np.interp(time, time[corners], values[corners]))
        away[corners] = 0.0
        worst = np.maximum.reduceat(away, corners[:-1])
        line = np.minimum(np.searchsorted(corners, rows, side="right") - 1, worst.size - 1)
        found = rows[(away == worst[line]) & (away > tolerance)]
        if not found.size:
            break
        corners = np.union1d(corners, found[np.unique(line[found], return_index=True)[1]])
    return corners


def _held(record: Record, step: float) -> Record | None:
    """The new readings of an output that stands still between them, if that is more than coarse rounding."""
    changes = np.diff(record.output)
    fresh = np.flatnonzero(np.r_[True, changes != 0])
    runs = np.diff(fresh)
    if runs.size < MIN_SAMPLES or np.mean(changes == 0) < HELD or np.mean(runs > 1) < HELD:
        return None
    if np.quantile(np.abs(changes[changes != 0]), 0.4) < 3 * step:
        return None
    kept = record.keeping(fresh)
    if np.mean(np.abs(runs - np.median(runs)) <= 1) < 0.8:
        return kept
    # A sensor that reads at fixed intervals, such as an analyser, leaves the controller waiting half of one.
    return replace(kept, time=kept.time + (np.median(runs) - 1) * record.step / 2)
