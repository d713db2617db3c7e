"""Oscillations, as peaks of a spectrum that stand above both of their flanks.

Noise of any colour has a spectrum that only falls, so it has none. A bank of filters would make cycles of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, special

from loopwright.base.cached import cached_property
from loopwright.symbolic.transfer import Real

from ..identification.record import Flags

PEAK, BAND, FLANK = 1.15, 1.35, 2.4  # ratios of frequency to which a peak, its band and its flanks reach
IN_STEP = 0.5  # coherence: most of a band's power is then shared
LEAST_CYCLES = 5  # with fewer, the lower flank has no room
SHORTEST = 3.2  # rows in a period. A shorter cycle has no upper flank, and may be the alias of a faster one.
RINGS = 5.0  # the peak over its flanks' geometric mean, for a loop with an Ms of about 4
HUMP = 3.0  # the same for a sound loop, whose feedback amplifies noise near its crossover by about Ms²
CHANCE = 1e-3  # that noise lifts such a hump to a peak at one frequency
STRONG = 0.2  # of the variance. A weaker cycle adds less than a tenth to the deviation.
TAPER = 0.25  # of the record, at its ends, so that a drift does not leak into all frequencies
SPIKE = 0.002  # of the rows at each extreme are clipped, since one wild reading would raise the whole spectrum

Complex = NDArray[np.complex128]


class Cycle(NamedTuple):
    """A ``period``, and the share of the signal's variance in its band."""

    period: float
    strength: float


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A signal's Fourier coefficients over a ``duration`` from ``start``. Line k has k cycles in that time."""

    lines: Complex
    start: float
    duration: float
    variance: float

    @classmethod
    def of(cls, values: Real, rows: Flags, start: float, step: float) -> Spectrum:
        """The spectrum of these rows. The others count as no deviation."""
        time, kept = np.flatnonzero(rows), np.clip(values[rows], *np.quantile(values[rows], [SPIKE, 1 - SPIKE]))
        level = np.zeros(rows.size)
        level[time] = (kept - np.polynomial.Polynomial.fit(time, kept, 1)(time)) * bool(np.ptp(kept))
        lines = fft.rfft(level * signal.windows.tukey(rows.size, TAPER))
        return cls(lines.astype(np.complex64), start, rows.size * step, float(np.var(level[time])))

    @cached_property
    def power(self) -> Real:
        """Each line's share of the variance."""
        power = np.abs(self.lines.astype(complex)) ** 2
        return np.asarray(power / (power.sum() or 1.0))

    def band(self, period: float, reach: float = BAND) -> slice:
        centre = self.duration / period
        return slice(max(round(centre / reach), 1), round(centre * reach) + 1)

    def share(self, period: float) -> float:
        """Of the variance, in the band about a period."""
        return float(self.power[self.band(period)].sum())

    def cycles(self, regular: bool = True) -> list[Cycle]:
        """The peaks, the strongest first and without their harmonics. Unless ``regular``, any strong band counts."""
        most, found = self.lines.size - 1, list[Cycle]()
        centres = LEAST_CYCLES * PEAK ** np.arange(0, math.log(most / LEAST_CYCLES, PEAK), 1 / 3)
        periods = [period for period in (self.duration / centres).tolist() if self.share(period) >= STRONG]
        for period in sorted(periods, key=lambda period: -self.power[self.band(period, PEAK)].sum()):
            is_new = not any(
                1 / BAND < each.period / period < BAND or (ratio > 1 and abs(ratio - round(ratio)) < PEAK - 1)
                for each in found
                for ratio in [each.period / period]
            )
            if is_new and (not regular or self._is_peak(period)):
                near = self.band(period, PEAK)
                centre = np.average(np.arange(self.power.size)[near], weights=self.power[near] ** 2)
                found.append(Cycle(exact := self.duration / float(centre), self.share(exact)))
        return found

    def _is_peak(self, period: float) -> bool:
        peak, band, whole = self.power[self.band(period, PEAK)], self.band(period), self.band(period, FLANK)
        flanks = self.power[whole.start : band.start], self.power[band.stop : whole.stop]
        if SHORTEST * self.duration / period > 2 * (self.lines.size - 1):
            flanks = flanks[0], flanks[0]
        if not all(each.size for each in flanks):
            return False
        # A median ignores another cycle in a flank. For noise it is ln 2 of the mean, and as sure as half the lines.
        low, high = (min(each.mean(), np.median(each) / math.log(2)) for each in flanks)
        freedom = 4 / sum(1 / max(each.size, 2) for each in flanks)
        least = max(RINGS, HUMP * special.fdtri(2 * peak.size, freedom, 1 - CHANCE))
        # But the harmonics of regular steps fill the flanks as they do the peak, which only their means show.
        return bool(peak.mean() > least * math.sqrt(low * high) and peak.mean() > 2 * max(map(np.mean, flanks)))

    def wave(self, period: float, time: Real) -> Complex:
        """The band about a period at these times, as a complex amplitude on a carrier of that period."""
        band = self.band(period)
        count = 4 * self.lines[band].size
        own = np.arange(count) * self.duration / count
        turns = band.start * own / self.duration - (self.start + own) / period
        amplitude = fft.ifft(self.lines[band], count) * np.exp(2j * np.pi * turns)
        return np.asarray(np.interp(time, self.start + own, amplitude, left=0.0, right=0.0))

    def coherence(self, other: Spectrum, period: float, later: float = 0.0) -> float:
        """The share of the band's power that keeps step with the other signal ``later``. Unrelated cycles drift."""
        first, last = min(self.start, other.start), max(each.start + each.duration for each in (self, other))
        if last - first > 2 * min(self.duration, other.duration):
            return 0.0
        time = np.arange(first, last, period / 2)
        one, two = self.wave(period, time), other.wave(period, time + later)
        return float(abs(np.vdot(one, two)) ** 2 / (np.vdot(one, one).real * np.vdot(two, two).real or 1.0))
