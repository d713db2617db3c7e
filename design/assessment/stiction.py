"""Whether a valve that sticks, or has play, explains a loop's measurement where no linear process does.

A lag and a delay are fitted, with and without the valve of He, Wang, Pottmann and Qin (2007) before them. The delay is
at least one sample, and the gain has the sign that the controller expects, so that neither can learn the controller.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from loopwright.symbolic.transfer import Real

from ..identification.control_law import robust_fit
from ..identification.record import Flags
from ..identification.statistics import OUTLIER
from ..identification.valve import Valve
from .loop import LEAST_ROWS, Loop, runs

WINDOW = 1000  # samples that are fitted together. Over more, loads drift and a valve's slips fall out of step.
WINDOWS = 3  # at each stride, of which most must agree
STRIDE = 4  # from one time scale to the next
AGREE = 2.0  # the ratio within which two windows must find the same play
SIZES = np.geomspace(0.04, 1.0, 28)  # of the output's range. A loop that cycles on its valve barely passes the play.
ROUGH, FINE = (5, 8), (16, 40)  # how many lags and delays are tried
# The errors pass (1 − q⁻¹)/(1 − c·q⁻¹), which whitens noise on a wandering load. At 1 they are the plain output errors.
WHITENING = (1.0, 0.8, 0.0)
# The most that the valve may leave of the linear model's squared error: plain, and whitened, where much of it is noise.
# Every real valve has a little play, so it is not enough that the difference is significant.
LEFT, LEFT_WHITENED = 0.75, 0.95
HOPEFUL = 0.25  # of that gain must show with a rough valve, whose slips come early or late
SIGNIFICANT = 50.0  # χ² with 7 degrees of freedom passes this once in 10⁸, and the search tries some 10⁴ models
# Behind a play of over half the output's range the stem mostly stands, which leaves few samples for that test. In a
# quick process the plain fit then shows enough, and χ² need only pass the level of 1 in 1,000.
WIDE, PLAUSIBLE = 0.5, 24.3
QUICK = 0.02  # of the window: the longest lag of a process that is seen to settle, as a level is not
RAMPS = 0.65  # of the output's moves go the way of the last, where a valve stands; in a random walk, 0.58
HISTORY, MEMORIES = 8, (0.8, 0.95, 0.99)  # the last samples, and the poles of the means of earlier ones
TURNS = 3  # of the stem. In a level, or in coarse samples, a slip looks like a change of load unless it recurs.
BLOCKS = 5, 20  # rows over which the controller's action is read, so that rounding does not hide it


class _Fit(NamedTuple):
    error: float
    row: int
    pole: float
    delay: int

    def response(self, values: Real) -> Real:
        return np.asarray(np.r_[np.zeros(self.delay), _lagged(values - values[0], self.pole)[: -self.delay]])


def worn_valve(loop: Loop, free: Flags) -> float | None:
    """The size of the valve's play, if the most restless windows of the ``free`` rows show one at some time scale."""
    spans, error, stride = runs(free).tolist(), loop.error, 1
    longest = max((end - first for first, end in spans), default=0)
    while longest >= (LEAST_ROWS if stride == 1 else WINDOW * stride / 2):
        length = WINDOW * stride
        cuts = (
            np.linspace(first, end, max(round((end - first) / length), 1) + 1).astype(int).tolist()
            for first, end in spans
            if 2 * (end - first) >= min(longest, length)
        )
        windows = [slice(*ends) for each in cuts for ends in pairwise(each)]
        windows = [rows for rows in windows if not _borders_a_limit(loop.output, free, rows)]
        windows = sorted(windows, key=lambda rows: -np.abs(error[rows] - np.median(error[rows])).mean())[:WINDOWS]
        needed, found = (len(windows) + 1) // 2, list[float]()
        for done, rows in enumerate(windows):
            if len(found) + len(windows) - done >= needed and (worn := _in_window(loop, rows, stride)):
                found.append(worn)
                if sum(1 / AGREE < each / worn < AGREE for each in found) >= needed:
                    return found[-1]
        stride *= STRIDE
    return None


def _borders_a_limit(output: Real, free: Flags, rows: slice) -> bool:
    """An upset that drives the output to a limit and back looks like a valve that stands meanwhile."""
    beside = [row for row in (rows.start - 1, rows.stop) if 0 <= row < free.size and not free[row]]
    return any(output[row] in (np.nanmin(output), np.nanmax(output)) for row in beside)


def _in_window(loop: Loop, rows: slice, stride: int) -> float | None:
    # Each mean of the measurement ends where the output is sampled, so it holds nothing that the output then causes.
    output = loop.output[rows][stride - 1 :: stride]
    signals = np.array([loop.measurement[rows], loop.error[rows], loop.output[rows]])
    measured, error, driven = signals[:, : output.size * stride].reshape(3, -1, stride).mean(axis=2)
    if output.size < LEAST_ROWS or not (span := float(np.ptp(output))) or not np.ptp(measured):
        return None
    ways = np.sign(np.diff(driven))
    if stride > 1 and np.mean(ways[1:] == ways[:-1]) < RAMPS:  # the loop is faster than these samples
        return None
    # Over longer blocks, the moves of a setpoint that was not logged would turn the sign.
    sign = _action(signals[2], signals[1], BLOCKS[: 1 if loop.setpoint is None else 2])
    measured = measured - measured[0]
    valves = [Valve(0.0)]
    valves += [
        Valve(span * size / (1 + slip / 2), slip, side) for size in SIZES for slip in (0, 0.5, 1) for side in (-1, 1)
    ]
    stems = _stems(output, valves)
    linears = [_best(stems[:1], measured, sign, each, FINE) for each in WHITENING]
    whitened = min(linears[1:])
    for linear, left in ((whitened, LEFT_WHITENED), (linears[0], LEFT)):
        whitening = WHITENING[linears.index(linear)]
        rough = _best(stems, measured, sign, whitening, ROUGH)
        if not rough.row or rough.error > left**HOPEFUL * _best(stems[:1], measured, sign, whitening, ROUGH).error:
            continue
        near = _near(valves[rough.row])
        moves = _stems(output, near)
        row = _best(moves, measured, sign, whitening, ROUGH).row
        fit = _best(moves[row : row + 1], measured, sign, whitening, FINE)
        ways = np.sign(np.diff(moves[row]))
        turns, is_quick = np.count_nonzero(np.diff(ways[ways != 0])), -1 / math.log(fit.pole) < QUICK * output.size
        if fit.error < left * linear.error and (turns >= TURNS or (is_quick and stride == 1)):
            setpoint = _implied_steps(driven, measured) if loop.setpoint is None else error + measured
            known = [measured, output - output[0], setpoint]
            least = PLAUSIBLE if is_quick and whitening == 1 and near[row].size > WIDE * span else SIGNIFICANT
            # Samples do not show when between them a setpoint stepped, so nothing linear predicts those after it.
            leaps = np.abs(np.diff(setpoint, prepend=setpoint[0])) * (stride > 1 or loop.setpoint is None)
            is_step = leaps > OUTLIER * np.median(leaps) + 1e-9 * leaps.max()
            kept = np.convolve(is_step, np.ones(HISTORY))[: leaps.size] == 0
            if _deviance(known, fit.response(output), fit.response(moves[row]), kept[HISTORY:]) > least:
                return near[row].size
    return None


def _implied_steps(output: Real, measured: Real) -> Real:
    """A setpoint, in the output's unit, from the leaps of the output that no PI law on the measurement explains."""
    moves, terms = np.diff(output), np.array([np.diff(measured), measured[1:], np.ones(output.size - 1)])
    left = moves - robust_fit(terms, moves)[0] @ terms
    kicks = left - ndimage.median_filter(left, 2 * HISTORY + 1)
    return np.asarray(np.r_[0.0, np.cumsum(kicks * (np.abs(kicks) > 2 * OUTLIER * np.median(np.abs(kicks))))])


def _action(output: Real, error: Real, blocks: tuple[int, ...]) -> float:
    """The sign of the process's gain, if a PI law explains most of the output's moves; else 0."""
    for rows in blocks:
        terms = np.c_[error[rows:] - error[:-rows], np.convolve(error, np.ones(rows), "valid")[1:]]
        moves = output[rows:] - output[:-rows]
        gains = np.linalg.lstsq(terms, moves)[0]
        if 2 * np.sum((moves - terms @ gains) ** 2) < np.sum(moves**2):
            return float(np.sign(max(gains * np.linalg.norm(terms, axis=0), key=abs)))
    return 0.0


def _near(valve: Valve) -> list[Valve]:
    """Those between a valve and its neighbours in the rough search."""
    return [
        Valve(valve.size * (1 + valve.slip) * factor / (1 + slip), slip, side)
        for factor in np.geomspace(SIZES[0] / SIZES[1], SIZES[1] / SIZES[0], 9).tolist()
        for slip in np.unique(np.clip(valve.slip + np.linspace(-0.3, 0.3, 5), 0, 1)).tolist()
        for side in (valve.offset, 0.0)
    ]


def _stems(output: Real, valves: list[Valve]) -> Real:
    """A row for each valve with the moves of its stem, as `identification.valve.behind` gives them for one."""
    size, slip, offset = np.array(valves).T
    holds, drags = size * (1 + slip) / 2, size * (1 - slip) / 2
    stems, stem = np.empty((output.size, size.size)), output[0] - offset * holds
    for row, wanted in enumerate(output.tolist()):
        pull = wanted - stem
        stems[row] = stem = np.where(np.abs(pull) > holds, wanted - np.copysign(drags, pull), stem)
    return np.ascontiguousarray((stems - stems[0]).T)


def _lagged(values: Real, pole: float, whitening: float = 1.0) -> Real:
    if whitening == 1:
        return np.asarray(signal.lfilter([1.0], [1.0, -pole], values))
    return np.asarray(signal.lfilter([1.0, -1.0], [1.0, -pole - whitening, pole * whitening], values))


@lru_cache(maxsize=128)
def _unknown(size: int, pole: float, whitening: float) -> Real:
    """Orthonormal rows for what the input does not tell: the level, a drift and the starting state."""
    time = np.arange(size, dtype=float)
    return np.asarray(np.linalg.qr(_lagged(np.array([time**0, time, pole**time]), 0.0, whitening).T)[0].T)


def _best(inputs: Real, measured: Real, sign: float, whitening: float, counts: tuple[int, int]) -> _Fit:
    """The row of ``inputs``, the lag and the delay with the least sum of squared errors."""
    size, target, fits = measured.size, _lagged(measured, 0.0, whitening), []
    delays = np.unique(np.geomspace(1, size // 6, counts[1]).round().astype(int))
    padded = np.zeros((4, 2 * size))
    for pole in np.exp(-1 / np.geomspace(0.3, size, counts[0])).tolist():
        free = padded[1:, :size] = _unknown(size, pole, whitening)
        rest = padded[0, :size] = target - free @ target @ free
        lagged = _lagged(inputs, pole, whitening)
        # To delay every input is to advance the four signals that they are multiplied with.
        advanced = np.concatenate([padded[:, delay : delay + size] for delay in delays.tolist()])
        products = (lagged @ advanced.T).reshape(len(inputs), delays.size, 4)
        energy = np.add.reduceat(lagged**2, np.r_[0, size - delays[::-1]], axis=1).cumsum(axis=1)[:, -2::-1]
        own = (1 + 1e-9) * energy - np.sum(products[..., 1:] ** 2, axis=2) + 1e-300
        explained = np.where(products[..., 0] * sign >= 0, products[..., 0] ** 2 / own, 0.0)
        row, k = np.unravel_index(np.argmax(explained), explained.shape)
        fits.append(_Fit(float(rest @ rest - explained[row, k]), int(row), pole, int(delays[k])))
    return min(fits)


def _deviance(known: list[Real], linear: Real, worn: Real, kept: Flags) -> float:
    """What the valve adds to the best linear prediction of the first of the ``known`` signals from the past of all.

    In a linear loop that is chance alone, whatever its loads, its noise and its controller (Granger, 1969).
    """

    def past(values: Real, first: int, last: int) -> list[Real]:
        means = [_lagged(values, pole)[HISTORY - first : values.size - first] for pole in MEMORIES]
        return [values[HISTORY - back : values.size - back] for back in range(first, last + 1)] + means

    target, errors = known[0][HISTORY:], []
    time = np.arange(target.size, dtype=float)
    rows = [time, *(pole**time for pole in (1.0, *MEMORIES)), *past(linear, 0, 3)]
    rows += [each for values in known for each in past(values, 1, HISTORY)]
    for table in (np.array(rows).T[kept], np.array(rows + past(worn, 0, 3)).T[kept]):
        table /= np.linalg.norm(table, axis=0) + 1e-300
        left = target[kept] - table @ np.linalg.lstsq(table, target[kept], rcond=1e-9)[0]
        errors.append(float(left @ left) + 1e-300)
    return float(max(len(table) - table.shape[1], 0)) * math.log(errors[0] / errors[1])
