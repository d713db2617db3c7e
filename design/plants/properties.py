"""What a plant's formula says about tuning it: the controller's sign, and the frequencies that matter."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.symbolic.asymptotes import at_infinity, at_origin, corners, doubtful, high_order
from loopwright.symbolic.transfer import Real, Transfer, tidy

from ..verification.frequency_figures import unstable_poles
from ..verification.stability import around, resonances

_REACH = 1e3  # past the outermost corners, where the plant is a pure power of s
_PER_DECADE = 12
_LATE = 3.0  # times the pure delay
_RISE = 1.02  # a magnitude that grows by this much somewhere is not that of a plain lag


@dataclass(frozen=True)
class Survey:
    """Facts about one plant."""

    plant: Transfer

    @cached_property
    def sign(self) -> float:
        """The sign of the gains. With integral action no other can be stable, as χ(0) and χ(∞) must agree in sign."""
        denominator = doubtful(self.plant)
        ends = at_origin(self.plant)[0] * at_origin(denominator)[0] * at_infinity(denominator).top[0.0].coefficient
        return math.copysign(1.0, ends)

    @cached_property
    def unstable_poles(self) -> int | None:
        """The number of poles right of the imaginary axis; None if some lie on it, other than integrators."""
        return unstable_poles(self.plant) if doubtful(self.plant).top else 0

    @property
    def is_stable(self) -> bool:
        return self.unstable_poles == 0 and self.origin_order >= 0

    @cached_property
    def origin_order(self) -> float:
        """The power of s at low frequency: −1 for an integrating plant."""
        return at_origin(self.plant)[1]

    @cached_property
    def relative_degree(self) -> float:
        return -high_order(self.plant)

    @cached_property
    def delays(self) -> list[float]:
        """Every delay in the plant, once multiplied out."""
        return sorted({delay for part in at_infinity(self.plant) for delay in part if delay})

    @cached_property
    def has_echoes(self) -> bool:
        """Whether there are delays besides the pure one, which make the magnitude ripple too."""
        return any(delay != tidy(self.plant.delay) for delay in self.delays)

    @cached_property
    def has_late_echo(self) -> bool:
        """Whether there is just one such delay, so much longer than the pure one that their phases are unrelated."""
        echoes = {delay for part in at_infinity(self.plant.undelayed) for delay in part if delay}
        return len(echoes) == 1 and min(echoes) >= _LATE * self.plant.delay

    @cached_property
    def corners(self) -> tuple[float, ...]:
        return corners(self.plant) or (1.0,)

    @cached_property
    def resonances(self) -> list[complex]:
        return resonances(self.plant)

    @cached_property
    def bode(self) -> tuple[Real, Real, Real]:
        """Frequencies, magnitude, and the phase of sign·G, counted from −180° for each unstable pole."""
        low, high = self.corners[0] / _REACH, self.corners[-1] * _REACH
        omega = 0.987 * low * 10 ** (np.arange(round(math.log10(high / low) * _PER_DECADE) + 1) / _PER_DECADE)
        if self.resonances:
            omega = np.unique(np.concatenate([omega, *map(around, self.resonances)]))
        plant = self.plant
        with np.errstate(all="ignore"):
            # Just right of the axis, an undamped pole lags like a damped one.
            values = plant.undelayed(omega * (1j + 1e-7))
            turns = np.concatenate([values[:1], values[1:] / values[:-1]])
        steps, start = np.arctan2(turns.imag, turns.real), self.origin_order * math.pi / 2
        start -= math.pi * (self.unstable_poles or 0)
        steps[np.isnan(steps)] = -1.0
        first, steps[0] = start + math.remainder(steps[0] - start, math.pi), 0.0
        # A decay or an inner delay soon turns faster than this grid follows; from there on the phase only falls.
        lost = np.logical_or.accumulate(abs(steps) > 2)
        phase = first + np.where(lost, -abs(steps), steps).cumsum() - plant.delay * omega
        return omega, np.minimum(np.fmax(abs(values), 0.0), sys.float_info.max), phase

    @cached_property
    def is_plain(self) -> bool:
        """Whether the plant is a chain of lags, integrators and a delay, for which one start finds the optimum."""
        size = self.bode[1]
        falls = bool((size <= _RISE * np.minimum.accumulate(size)).all())
        return falls and self.is_smooth

    @cached_property
    def is_smooth(self) -> bool:
        """Whether its response has no resonance or echo, and at most one unstable pole."""
        return not self.resonances and not self.has_echoes and self.unstable_poles in (0, 1)

    def limit_frequency(self, lag: float, filter_time: float = 0.0) -> float | None:
        """The last frequency at which plant and filter lag by less than ``lag`` degrees; None if they always do."""
        omega, _, phase = self.bode
        phase = phase - np.arctan(omega * filter_time)
        level = min(-math.radians(lag), phase.max() - math.radians(30))
        index = int(np.flatnonzero(phase >= level)[-1])
        if index == len(omega) - 1:
            return None
        return float(np.interp(level, phase[[index + 1, index]], omega[[index + 1, index]]))

    def frequency_of(self, size: float) -> float:
        """About the highest frequency at which |G| is ``size``, following the asymptote beyond the corners."""
        omega, magnitude, _ = self.bode
        if magnitude[-1] >= size and 0 < self.relative_degree < math.inf:
            return float(omega[-1] * math.exp(min(math.log(magnitude[-1] / size) / self.relative_degree, 40)))
        if magnitude[0] < size and self.origin_order < 0:
            return float(omega[0] * math.exp(max(math.log(size / magnitude[0]) / self.origin_order, -40)))
        above = omega[magnitude >= size]
        return float(above[-1]) if len(above) and above[-1] < omega[-1] else self.corners[0]


@lru_cache(maxsize=32)
def survey(plant: Transfer) -> Survey:
    """The survey of ``plant``, kept for the next design on it."""
    return Survey(plant)


def check_load_path(plant: Transfer, load: Transfer) -> None:
    """Refuse a load whose effect grows in a way that no bounded move of the plant's input can offset."""
    shared = dict(plant.bottom)
    own = tuple((factor, n - shared.get(factor, 0.0)) for factor, n in load.bottom if n > shared.get(factor, 0.0))
    if survey(Transfer(bottom=own)).unstable_poles != 0:
        raise InputError(
            "The load's model has an unstable or undamped pole that the plant does not have, so no controller can hold "
            "the output. If they share it, write that factor alike in both.",
            "disturbance",
        )
    if survey(load).origin_order < min(0.0, survey(plant).origin_order):
        raise InputError(
            "The load's model integrates and the plant does not, or less often, so the input would have to move "
            "without end. Check both models.",
            "disturbance",
        )
