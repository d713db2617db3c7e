"""Evidence of tight or sluggish tuning in a record that holds no model."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from loopwright.symbolic.transfer import Real

from ..identification.cleaning import noise_level
from ..identification.record import Flags
from ..identification.statistics import OUTLIER
from .cycles import SHORTEST, TAPER, Spectrum
from .facts import NOTABLE
from .loop import runs

LEAST_CYCLES = 15  # in the record; with fewer, their swelling and fading does not show
STEADY = 0.35  # the relative deviation of a cycle's size: two thirds of the 0.52 of filtered noise (Rayleigh)
CLIPPED = 5  # times as many rows as at the next value. A rounded sine wave has under 2.5 at its crest.
UPSETS = 10  # the largest, which are examined
TAIL = 2.0  # times as long as the error took to turn. In a well tuned loop its fall takes half as long, or less.
ONE_SIDED = 0.95  # of the time. Integral action makes an error change its sign.


def rings(error: Spectrum, output: Real, period: float, step: float) -> bool:
    """Whether a cycle is that of a loop near instability, which noise makes swell and fade, or of one beyond it.

    A linear loop holds a cycle steady only by running into its limits. A driven one, or a valve's, is steady anyway.
    One of only a few rows may be a pump's pulsation or the like, so there only the limits count.
    """
    sizes = np.abs(error.wave(period, error.start + error.duration * np.linspace(TAPER / 2, 1 - TAPER / 2, 500)))
    cycles, levels = error.duration / period, np.unique(output, return_counts=True)[1]
    is_clipped = levels.size > 2 and all(
        levels[end] > min(cycles / 2, NOTABLE * output.size) + CLIPPED * levels[near]
        for end, near in ((0, 1), (-1, -2))
    )
    swells = period > SHORTEST * step and sizes.std() > STEADY * sizes.mean()
    return bool(cycles >= LEAST_CYCLES and (swells or is_clipped))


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
