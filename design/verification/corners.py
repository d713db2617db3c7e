"""Step responses whose sharp corners survive the inversion's smoothing.

That smoothing is a Gaussian of deviation σ. It lowers a sharp turning point by σ²·|y''| and a round one by half that.
It can also erase a small jump against the slope, which leaves a dip of σ²·|y'''| in the slope. Both losses can be read
from the smoothed signal, so a stage is refined only where they matter.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.inversion import SPREAD, VARIANCE
from loopwright.symbolic.transfer import Real

from .stages import Stage, joined

BLUR = 3e-3  # the most that smoothing may take from a peak or from the total travel
MENDED_BLUR = 1.5e-2  # the same where it is given back
_AT_JUMP = 1.13  # a turning point beside a jump loses this much more than a corner
BESIDE = 4  # time steps, which are about two deviations
_SIDES = np.array([[-BESIDE], [BESIDE]])
_ERASED = math.sqrt(math.tau) * VARIANCE**1.5  # a jump, over the third difference that it leaves
_MOST_ERASED = 5e-3  # of the total travel
_ROUNDING = 1e-9  # of the peak: a smaller bend is no feature of the signal
_AIM = 0.85  # of what may be lost, when steps are made finer
_MOST_FINER, MOST_STEPS, _MOST_ROUNDS = 16, 2**17, 12
_STEP_COUNTS = (512, 768, 1024, 1536, 2048, 3072, *(1 << power for power in range(12, 18)))


def finer(stages: list[Stage], index: int, until: float, factor: float) -> list[Stage]:
    """The stages with steps ``factor`` times shorter than those of one of them, up to a little past ``until``."""
    stage = stages[index]
    step = stage.horizon / stage.steps
    horizon = until + SPREAD * step / 2
    horizon = horizon if horizon < 0.75 * stage.horizon else stage.horizon
    steps = _STEP_COUNTS[min(bisect_left(_STEP_COUNTS, factor * horizon / step), len(_STEP_COUNTS) - 1)]
    earlier = [other for other in stages[:index] if other.horizon / other.steps < horizon / steps]
    return [*earlier, stage.over(horizon, steps), *stages[index + (horizon == stage.horizon) :]]


class Detail(NamedTuple):
    """The longest time ``step`` that is allowed ``until`` some time, whatever a coarser one shows."""

    step: float = math.inf
    until: float = 0.0


class Resolved(NamedTuple):
    """Signals on their joined times, mended. The ``excess`` is their loss over what was allowed."""

    stages: list[Stage]
    time: Real
    values: Real
    excess: float


def resolved(stages: list[Stage], signals: Callable[[Stage], Real], allowed: Real, detail: Detail) -> Resolved:
    """The ``signals`` on stages so fine, if they can be, that none loses more than its ``allowed`` share."""
    known: dict[Stage, Real] = {}
    for _ in range(_MOST_ROUNDS):
        known = {stage: known[stage] if stage in known else _mended(signals(stage), allowed) for stage in stages}
        time, (values, mended, losses) = joined(stages, list(known.values()))
        starts = [0, *time.searchsorted([stage.horizon for stage in stages[:-1]], "right").tolist()]
        for before, stage, start in zip(stages, stages[1:], starts[1:], strict=False):
            losses[:, start] += _step_between(before, known[before][0], stage, known[stage][0]) / BLUR
        shares = _shares(values, mended, losses)
        excess, spans = float(shares.sum(axis=1).max()), list(map(slice, starts, [*starts[1:], None]))
        for stage, span in zip(stages, spans, strict=True):
            if stage.steps >= MOST_STEPS:  # only its start can still be made finer
                shares[:, span] *= time[span] < stage.horizon / 4
        totals = shares.sum(axis=1)
        index = min(bisect_left([stage.horizon for stage in stages], detail.until), len(stages) - 1)
        lack = stages[index].time[1] / detail.step if stages[index].steps < MOST_STEPS else 0.0
        if totals.max() > 1:
            worst = int(np.add.reduceat(shares[totals.argmax()], starts).argmax())
            until, factor = _cheapest(time[spans[worst]], shares[:, spans[worst]], _AIM / totals.clip(_AIM))
            if worst == index and lack > 1:
                until, factor = max(until, detail.until), max(factor, lack)
            stages = finer(stages, worst, until, factor)
        elif lack > 1:
            stages = finer(stages, index, detail.until, lack)
        else:
            break
    return Resolved(stages, time, mended, excess)


def _cheapest(time: Real, shares: Real, kept: Real) -> tuple[float, float]:
    """Until when, and by what factor, the fewest finer steps leave each row no more than ``kept`` of its loss."""
    early = shares.cumsum(axis=1)
    room = early - early[:, -1:] * (1 - kept[:, None])
    factors = (np.maximum(early, 1e-9) / np.maximum(room, 1e-9)).max(axis=0) + 1e9 * (room < 0).any(axis=0)
    best = (factors * (time + SPREAD * (time[-1] - time[0]) / len(time))).argmin()
    return float(time[best]), min(max(float(factors[best]), 2.0), _MOST_FINER)


def _shares(values: Real, mended: Real, losses: Real) -> Real:
    """What each sample has lost, as a share of all that its signal may lose of its travel; at the top, of its peak."""
    shares = losses * (1 / (abs(values[:, 1:] - values[:, :-1]).sum(axis=1) + abs(values[:, 0]) + 1e-300))[:, None]
    for row, top in enumerate(abs(mended).argmax(axis=1).tolist()):
        shares[row, top : top + 2] = losses[row, top : top + 2] / (abs(mended[row, top]) + 1e-300)
    return np.asarray(shares)


def _step_between(before: Stage, fine: Real, stage: Stage, coarse: Real) -> Real:
    """The false travel where one stage ends: a corner there is smoothed into the next stage's first samples."""
    index, share = divmod(before.horizon / stage.horizon * stage.steps, 1)
    left, right = coarse[:, int(index)], coarse[:, int(index) + 1]
    return np.asarray(abs(left + share * (right - left) - fine[:, -1]))


def _mended(values: Real, allowed: Real) -> Real:
    """The signals; the same with their turning points restored; and the travel that each sample has lost.

    The last is over the share that may be lost. The rows are treated as one long signal, which is quicker.
    """
    length, table = values.shape[1], np.zeros((3, *values.shape))
    table[:2] = values
    flat, mended, losses = table.reshape(3, -1)
    moves = flat[1:] - flat[:-1]
    bends = moves[1:] - moves[:-1]
    bends[length - 2 :: length] = bends[length - 1 :: length] = 0.0
    rounding = _ROUNDING * min(abs(values).max(axis=1).tolist())
    rising, weights = moves > 0, 2 / allowed
    (steps,) = ((rising[1:] != rising[:-1]) & (abs(bends) > rounding)).nonzero()
    # Two deviations from a sharp corner a sixth of its curvature is left, and of a round top nearly all.
    left, right = bends.take(steps + _SIDES, mode="clip") / bends[steps]
    share = np.interp(np.minimum(left, right), (1 / 6, 0.85), (1.0, 0.5))
    lost = -VARIANCE * share * bends[steps] * (1 + (_AT_JUMP - 1) * (np.maximum(left, right) > 2))
    mended[steps + 1] += lost
    losses[steps + 1] = abs(lost) * weights[steps // length]
    for start, weight in zip(range(0, len(flat), length), weights.tolist(), strict=True):
        if flat[start] * moves[start] < 0:  # it is mirrored at t = 0, so a jump that falls off at once is a corner too
            mended[start] -= 2 * VARIANCE * moves[start]
            losses[start] = 2 * VARIANCE * abs(moves[start]) * weight
    (steps,) = (bends[1:] * bends[:-1] < -(rounding**2)).nonzero()
    sharpness = VARIANCE * (bends[steps + 1] - bends[steps])
    # A dip much deeper than the slope about it leaves clear turning points, and one along the slope adds no travel.
    against = (moves[steps + 1] + sharpness) / sharpness > 1 / 3
    losses[steps + 1] += 2 * _ERASED / VARIANCE / _MOST_ERASED * abs(sharpness) * against
    table[2, weights == 0] = 0.0
    return table
