"""Whether a loop does better than in an earlier log."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from loopwright.base.storable import Storable, nullable
from loopwright.symbolic.transfer import Real

from ..identification.statistics import CONFIDENCE, independent_samples
from .facts import COMPRESSED, checked
from .loop import LEAST_ROWS, Loop

BATCHES = 8  # a record is cut into so many, whose means show how the loop varies from day to day
LEAST_INDEPENDENT = 10  # samples. With fewer, a record does not show how much its error varies.
SAME = 1.05  # a smaller ratio of errors is of no use to anyone, however sure
SAME_AT_MOST, WEAR = 1.1, 1.25  # an error within the first ratio leaves the verdict to a travel beyond the second
SLIGHT, MUCH = 1.25, 3.0  # an error within the first factor does not outweigh a travel beyond the second


@dataclass(frozen=True, kw_only=True)
class Ratio(Storable):
    """Now over before, with its 95% interval."""

    ratio: float
    low: float
    high: float

    @property
    def words(self) -> str:
        return f"{self.ratio:.2f} times what it was ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True, kw_only=True)
class Change(Storable):
    verdict: str = "unclear"
    message: str
    error: Ratio | None = nullable()
    travel: Ratio | None = nullable()


def change(before: Loop | None, after: Loop) -> Change:
    """The change in the mean absolute error and in the valve's travel, while the controller acted freely."""
    if before is None:
        return Change(message="The earlier log does not have this loop.")
    if any(unit and before.units[name] not in (None, unit) for name, unit in after.units.items()):
        return Change(message="The two logs are in different units. Export both alike.")
    if before.setpoint is None or after.setpoint is None:
        before, after = replace(before, setpoint=None), replace(after, setpoint=None)
    errors, travels, compressed, strides = [], [], set(), []
    for loop in (before, after):
        facts, _, _, free = checked(loop)
        strides.append(
            stride := round(max(before.step, after.step) / loop.step)
        )  # travel grows with the rate of logging
        errors.append(np.abs(loop.error[free]))
        travels.append(np.abs(np.diff(np.where(free, loop.output, np.nan)[::stride])) / (stride * loop.step))
        compressed.add(facts.stored < COMPRESSED)
    travels = [each[np.isfinite(each)] for each in travels]
    if any(each.size < LEAST_ROWS or not each.any() for each in (*errors, *travels)):
        return Change(
            message="One of the logs has too little time in automatic, with a live reading and off the limits."
        )
    error, travel = _ratio(*errors), _ratio(*travels)
    words = f"The error is {error.words}, and the valve's travel {travel.words}."
    if len(compressed) > 1:
        return Change(message=f"{words} But only one of the logs is compressed.", error=error, travel=travel)
    if min(independent_samples(each - each.mean()) for each in errors) < LEAST_INDEPENDENT:
        return Change(message=f"{words} But the logs hold too few upsets. Log for longer.", error=error, travel=travel)
    better = (error.high < 1 and error.ratio < 1 / SAME) or (error.high < SAME_AT_MOST and travel.high < 1 / WEAR)
    worse = (error.low > 1 and error.ratio > SAME) or (error.low > 1 / SAME_AT_MOST and travel.low > WEAR)
    is_trade = (error.high < 1 and travel.low > 1) or (error.low > 1 and travel.high < 1)
    if is_trade and _factor(error) < SLIGHT and _factor(travel) > MUCH:
        return Change(message=f"{words} So one was traded for the other.", error=error, travel=travel)
    verdict = "unclear" if better == worse else "better" if better else "worse"
    return Change(verdict=verdict, message=words, error=error, travel=travel)


def _factor(change: Ratio) -> float:
    return max(change.ratio, 1 / change.ratio)


def _ratio(before: Real, after: Real) -> Ratio:
    """The ratio of two means, with Welch's interval for its logarithm."""
    variances, freedoms = np.array([_doubt(before), _doubt(after)]).T
    freedom = variances.sum() ** 2 / np.sum(variances**2 / freedoms)
    reach = math.exp(special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(variances.sum()))
    ratio = float(after.mean() / before.mean())
    return Ratio(ratio=ratio, low=ratio / reach, high=ratio * reach)


def _doubt(values: Real) -> tuple[float, float]:
    """The relative variance of a mean and its degrees of freedom: by the autocorrelation, or by batches if greater."""
    count = independent_samples(values - values.mean())
    batches = np.var([each.mean() for each in np.array_split(values, BATCHES)], ddof=1) / BATCHES
    variance = max(values.var() / max(count - 1, 1), batches) / values.mean() ** 2
    return max(float(variance), 1e-18), max(min(count, BATCHES) - 1, 2)
