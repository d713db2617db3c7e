"""The first-order-plus-delay model that classical tuning rules need."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopwright.symbolic.asymptotes import at_origin
from loopwright.symbolic.spelling import spell
from loopwright.symbolic.transfer import Polynomial, Transfer, polynomial

from ..plants.properties import survey

_REAL = 1e-2  # repeated real roots of an expanded polynomial come back with about this much imaginary part


class Reduced(NamedTuple):
    """gain·exp(−delay·s)/((lag·s + 1)(second_lag·s + 1)); with an infinite ``lag``, 1/s stands for the first lag."""

    gain: float
    lag: float
    delay: float
    method: str
    second_lag: float = 0.0

    @property
    def text(self) -> str:
        first = Transfer(order=1.0) if math.isinf(self.lag) else polynomial([1, self.lag])
        return spell(Transfer(self.gain, delay=self.delay) / first / polynomial([1, self.second_lag]))


@lru_cache(maxsize=8)
def reduce(plant: Transfer, order: int = 1) -> Reduced | None:
    """By Skogestad's half rule for a chain of lags, else by a fit. None if no such model describes the plant."""
    facts = survey(plant)
    if facts.unstable_poles != 0 or not -1 <= facts.origin_order <= 0:
        return None
    model = _half_rule(plant, order) or _fitted(plant)
    return model if model and model.delay > 0 else None


def ultimate(plant: Transfer) -> tuple[float, float] | None:
    """The gain and period at which a proportional loop starts to oscillate, if it does."""
    facts = survey(plant)
    if facts.unstable_poles != 0 or facts.origin_order <= -2:
        return None
    omega = _frequency_of_lag(plant, 180)
    return (facts.sign / float(abs(plant(1j * omega))), math.tau / omega) if omega else None


def _frequency_of_lag(plant: Transfer, lag: float) -> float | None:
    """The lowest frequency at which the plant lags by ``lag`` degrees, by bisection."""
    facts = survey(plant)
    omega, _, phase = facts.bode
    beyond = np.flatnonzero(phase <= -math.radians(lag))
    if not len(beyond) or not beyond[0]:
        return None
    anchor = low = float(omega[beyond[0] - 1])
    high = float(omega[beyond[0]])
    for _ in range(40):
        middle = (low + high) / 2
        turn = np.angle(plant.undelayed(1j * middle) / plant.undelayed(1j * anchor)) - plant.delay * (middle - anchor)
        low, high = (middle, high) if phase[beyond[0] - 1] + turn > -math.radians(lag) else (low, middle)
    return low


def _time_constants(plant: Transfer, side: str) -> list[float] | None:
    times: list[float] = []
    for factor, count in getattr(plant, side):
        if not isinstance(factor, Polynomial) or not count.is_integer():
            return None
        roots = factor.roots.tolist()
        if any(abs(root.imag) > _REAL * abs(root) for root in roots):
            return None
        times += [-1 / root.real for root in roots] * int(count)
    return times


def _half_rule(plant: Transfer, order: int) -> Reduced | None:
    """Half the largest neglected lag goes to the last one kept; the rest, and inverse responses, go to the delay."""
    leads, lags = _time_constants(plant, "top"), _time_constants(plant, "bottom")
    if leads is None or lags is None or plant.decays or plant.order not in (0, -1) or max(leads, default=-1) > 0:
        return None
    lags = [math.inf] * int(-plant.order) + sorted(lags, reverse=True)
    kept, neglected = [*lags, 0.0, 0.0][:order], [*lags[order:], 0.0]
    kept[-1] += neglected[0] / 2
    delay = plant.delay + neglected[0] / 2 + sum(neglected[1:]) - sum(leads)
    method = "the half rule" if leads or len(lags) > order else "the plant itself"
    return Reduced(plant.gain, max(kept), delay, method, min(kept) if order == 2 else 0.0)


def _fitted(plant: Transfer) -> Reduced | None:
    """The model with the plant's static gain and its response where it lags by 180°, or by 120° if it never does."""
    gain, order = at_origin(plant)
    for lag in (180, 120):
        if omega := _frequency_of_lag(plant, lag):
            size, method = float(abs(plant(1j * omega))), f"a fit to the frequency response at a lag of {lag}°"
            time = math.inf if order else math.sqrt(max((gain / size) ** 2 - 1, 0.0)) / omega
            delay = (math.radians(lag) - math.atan(omega * time)) / omega
            return Reduced(math.copysign(size * omega, gain) if order else gain, time, delay, method)
    return None
