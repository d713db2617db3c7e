"""Evidence of tight or sluggish tuning in a record that holds no model."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, optimize, special

from loopwright.symbolic.transfer import Real

from ..identification.cleaning import noise_level
from ..identification.record import Flags
from ..identification.statistics import OUTLIER
from .cycles import CHANCE, TAPER, Spectrum
from .loop import runs

REACH, BANDS = 3.0, 31  # the ratio of frequency to either side of a cycle that is examined, and in how many bands
LEAST_LINES = 15  # cycles in the record; with fewer, the shape of a peak does not show
LAGS = (0.1, 0.5, 1.5, 5.0, 50.0)  # of the process, in radians of the cycle
LOOP_GAINS = (0.6, 0.7, 0.8, 0.86, 0.91, 0.95, 0.98, 1.0)  # at the cycle. Below 0.6 a loop does not ring.
PHASES = np.linspace(-0.3, 0.3, 13)  # radians, by which the loop's phase there may miss half a turn
MISFIT = 0.04  # of the deviance for each line: a fifth in the spectrum, since no real process is just a lag and a delay
STEADY = 0.35  # the relative deviation of a cycle's size: two thirds of the 0.52 of filtered noise (Rayleigh)
UPSETS = 10  # the largest, which are examined
TAIL = 2.0  # times as long as the error took to turn. In a well tuned loop its fall takes half as long, or less.
ONE_SIDED = 0.95  # of the time. Integral action makes an error change its sign.


def rings(error: Spectrum, output: Spectrum, period: float) -> bool:
    """Whether feedback alone explains a cycle: some lag and delay leave a disturbance with no peak and no dip there.

    A loop near instability amplifies all noise about its cycle, with wide skirts. Taking those away from a cycle that
    comes from outside leaves a dip, where the loop's own noise was not amplified.
    """
    centre, near = error.duration / period, error.band(period, 1.05)
    if centre < LEAST_LINES:
        return False
    edges = np.unique(np.round(centre * REACH ** np.linspace(-1, 1, BANDS + 1)).astype(int).clip(max=error.lines.size))
    lines, counts = slice(edges[0], edges[-1]), np.diff(edges)
    e, u, ratio = error.lines[lines], output.lines[lines], np.arange(edges[0], edges[-1]) / centre
    # Where the loop's gain is −1, the process is the inverse of the controller.
    inverse = np.vdot(output.lines[near], error.lines[near]) / np.vdot(output.lines[near], output.lines[near])
    sign = np.sign((inverse * np.exp(-0.125j * np.pi)).real)  # a controller lags by up to 90°, and leads by 45°
    lagging = np.pi - np.angle(sign * inverse)
    gains, deviances = np.array(LOOP_GAINS)[:, None], [np.inf]

    def summed(values: np.ndarray) -> Real:
        return np.asarray(np.add.reduceat(values, edges[:-1] - edges[0]) / counts)

    for lag in LAGS:
        for delay in lagging + PHASES - np.arctan(lag):
            if delay > 0:
                moved = (
                    sign * abs(inverse) * np.hypot(1, lag) * np.exp(-1j * delay * ratio) / (1 + 1j * lag * ratio) * u
                )
                left = summed(np.abs(e) ** 2) + 2 * gains * summed((e.conj() * moved).real)
                for power in np.maximum(left + gains**2 * summed(np.abs(moved) ** 2), 1e-300):
                    falling = optimize.isotonic_regression(power, weights=counts, increasing=False).x
                    deviances.append(2 * float(counts @ np.log(falling / power)))
    return bool(min(deviances) < special.chdtri(counts.size, CHANCE) + MISFIT * counts.sum())


def is_steady(error: Spectrum, period: float) -> bool:
    """Whether a cycle keeps its size, and does not swell and fade as one does that noise excites."""
    sizes = np.abs(error.wave(period, error.start + error.duration * np.linspace(TAPER / 2, 1 - TAPER / 2, 500)))
    return bool(sizes.std() < STEADY * sizes.mean())


def is_integral(error: Spectrum, output: Spectrum, period: float) -> bool:
    """Whether the controller's integral action outweighs its proportional action at this period."""
    near = error.band(period)
    gain = np.vdot(error.lines[near], output.lines[near])
    return bool(abs(gain.imag) > abs(gain.real))


def slow_recovery(error: Real, free: Flags) -> tuple[int, int] | None:
    """In how many rows the error turns after an upset, and in how many more it falls, if that is far slower.

    The time to turn is at least the process's delay, which is all that limits a well tuned loop (after Hägglund, 1999).
    """
    smooth = ndimage.uniform_filter1d(np.where(free, error, 0.0), 5)
    size = np.abs(smooth)
    least = max(size.max() / 3, OUTLIER * noise_level(error[free]))
    spans = [span for span in runs(size > least / 4).tolist() if size[slice(*span)].max() > least]
    times = []
    for first, end in sorted(spans, key=lambda span: -size[slice(*span)].max())[:UPSETS]:
        peak = first + int(np.argmax(size[first:end]))
        onset = first + int(np.argmax(size[first:end] > 0.3 * size[peak]))
        turned, fallen = (peak + int(np.argmax(np.r_[size[peak:end], 0] < share * size[peak])) for share in (0.8, 0.3))
        if first and end < size.size and free[first - 1 : end + 1].all():
            times.append((turned - onset, fallen - turned))
    slow = [(turn, fall) for turn, fall in times if fall > TAIL * turn]
    # Noise rises as it falls, so that one upset may be chance.
    return sorted(slow)[len(slow) // 2] if len(slow) >= max(2, 2 * len(times) / 3) else None


def is_one_sided(error: Real) -> bool:
    return bool(max(np.mean(error > 0), np.mean(error < 0)) >= ONE_SIDED)
