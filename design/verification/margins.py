"""Gain, phase and delay margins of a stable loop, over all its crossovers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.symbolic.transfer import Real

from .characteristic import Contour, Samples
from .stability import resonances

NEARLY_TOUCHED = 2e-3  # an envelope that the samples come this near is taken as reached
_NEAR = 0.3  # an extreme of |L| this near 1, or of its phase this near −180°, is looked at
_GRAZE = 1e-8  # a crossover that is reached or missed by less than this is rounding
_INSIDE = 0.98  # of |L| in windows of the ripple, which have come within 1% of its highest value
_SIDES = np.array([0, 1])


class Margins(NamedTuple):
    """How far the loop is from instability. A margin that does not exist is infinite, and its frequency NaN.

    Attributes
    ----------
    gain, gain_down
        The factors by which the gain may be multiplied, or divided.
    phase
        In degrees: the least angle between L and −1 where |L| = 1.
    delay, delay_down
        How much longer, or shorter, the plant's delay may be.
    crossover
        The lowest frequency at which |L| falls through 1.
    phase_slope
        d(arg L)/d(ln ω) there, in radians.
    """

    gain: float
    gain_down: float
    phase: float
    delay: float
    delay_down: float
    crossover: float
    phase_crossover: float
    phase_slope: float


def axis_steps(samples: Samples) -> NDArray[np.bool_]:
    """The steps that follow L across the negative real axis."""
    direction = samples.t * samples.s.conj()  # has the phase of L, and stays finite at L's poles
    above, left = direction.imag > 0, direction.real < 0
    return np.asarray((above[1:] != above[:-1]) & left[1:] & left[:-1] & samples.short)


def unit_steps(samples: Samples) -> NDArray[np.bool_]:
    """The steps that follow L across |L| = 1."""
    outside = samples.t.real > 0.5
    return np.asarray((outside[1:] != outside[:-1]) & samples.short)


def grazing_steps(samples: Samples) -> NDArray[np.bool_]:
    """The steps beside an extreme of |L| or of its phase that could hide a pair of crossovers, as at a resonance."""
    loop, exact, omega = samples.t / samples.s, samples.exact, samples.omega
    size = abs(loop)
    # Past a pole that is nearly undamped, as a Smith predictor has them, L sweeps half a turn far outside the circle.
    direction = loop * (1 / size)
    marked = ((direction[1:] * direction[:-1].conj()).real < 0.7) & (size[1:] > 1) & exact[1:]
    phase = np.where(exact & (loop.real <= 0), direction.imag, np.nan)
    for level in (np.where(exact, size, samples.loop_bound) - 1, phase):
        rises = level[1:] - level[:-1]
        (before,) = ((rises[1:] * rises[:-1] <= 0) & (abs(level[1:-1]) < _NEAR)).nonzero()
        if len(before):
            left, right = omega[before + 1] - omega[before], omega[before + 2] - omega[before + 1]
            curvature = abs(rises[before + 1] / right - rises[before] / left) / (left + right)
            room = curvature * np.maximum(left, right) ** 2  # four times what a parabola can pass its samples by
            doubtful = before[(abs(level[before + 1]) < room) & (room > _GRAZE)]
            marked[doubtful] = marked[doubtful + 1] = True
    return np.asarray(marked)


def may_cross(samples: Samples) -> NDArray[np.bool_]:
    """Where the envelopes do not prove |L| < 1, which is the same as Re T < 1/2."""
    return np.asarray(~((samples.loop_bound < 1) | (samples.bounds[1] < 0.5)))


def unproven_gain(samples: Samples) -> tuple[Real, Real]:
    """|L| and its envelope where L may cross over, from the first skipped ripple there on; elsewhere zero."""
    doubtful = may_cross(samples)
    doubtful &= np.logical_or.accumulate(doubtful & ~samples.exact)
    return np.where(doubtful, samples.sizes[1] / samples.sizes[0], 0.0), np.where(doubtful, samples.loop_bound, 0.0)


def axis_bound(samples: Samples) -> Real:
    """The most that |L| can be where L is real and between −1 and 0, since S = 1/(1 − |L|) there."""
    return np.asarray(np.fmin(samples.loop_bound, 1 - 1 / samples.bounds[0]))


def read_margins(contour: Contour, samples: Samples, ends: Samples) -> Margins:
    """The margins, from samples that are dense at every crossover."""
    gain, gain_down, phase_crossover = _gain_margins(contour, samples, ends)
    crossings = list(_crossings(samples, unit_steps(samples), "real"))
    lags = [(value.imag % math.tau, omega) for omega, value, _ in crossings]
    longer = min([lag / omega for lag, omega in lags], default=math.inf)
    shorter = min([(math.tau - lag) / omega for lag, omega in lags], default=math.inf)
    endless = may_cross(ends)[1] if contour.longest_delay else ends.bounds[1, 1] >= ends.bounds[0, 1]
    if (endless or np.count_nonzero(may_cross(samples) & ~samples.exact)) and not _stays_inside(contour, samples):
        longer = shorter = 0.0
    falling = [(omega, slope.imag) for omega, _, slope in crossings if slope.real < 0]
    crossover, phase_slope = falling[0] if falling else (math.nan, math.nan)
    phase = math.degrees(min([min(lag, math.tau - lag) for lag, _ in lags], default=math.inf))
    shorter = shorter if shorter < contour.plant.delay else math.inf
    return Margins(gain, gain_down, phase, longer, shorter, crossover, phase_crossover, phase_slope)


def _stays_inside(contour: Contour, samples: Samples) -> bool:
    """Whether windows of the ripple show |L| < 1 where the envelope of several delays is too loose to prove it.

    They are too far apart to show that of a resonance.
    """
    if contour.is_tight:
        return False
    sizes, bounds = unproven_gain(samples)
    if not bounds.any():
        return False
    first = samples.omega[(bounds != 0).argmax()]
    resonates = any(root.imag > first / 2 for root in resonances(contour.plant, contour.controller))
    return bool(sizes.max() < _INSIDE) and not resonates


def _gain_margins(contour: Contour, samples: Samples, ends: Samples) -> tuple[float, float, float]:
    """Upward and downward, and the frequency of the first."""
    sizes = [(math.exp(value.real), omega) for omega, value, _ in _crossings(samples, axis_steps(samples), "imag")]
    at_zero, at_infinity = (-ends.t / ends.s).real.tolist()
    sizes.append((at_zero, 0.0))
    envelope = np.where(samples.exact, 0.0, axis_bound(samples))
    top = envelope.argmax()
    bounds = [
        (axis_bound(ends)[1] if contour.longest_delay else at_infinity, math.inf),
        (envelope[top], samples.omega[top]),
    ]
    # Where L need not meet its envelope on the axis, windows of its ripple have shown how near it comes.
    seen = max([0.0, *(x for x, _ in sizes if x < 1)]) * (1 + NEARLY_TOUCHED)
    sizes += [bound for bound in bounds if contour.turns or not contour.longest_delay or bound[0] <= seen]
    size, omega = max([(x, omega) for x, omega in sizes if 1e-12 < x < 1], default=(0.0, math.nan))
    gain_down = min([x for x, _ in sizes if x > 1], default=math.inf)
    return float(1 / size) if size else math.inf, float(gain_down), float(omega)


def _crossings(samples: Samples, marked: NDArray[np.bool_], part: str) -> Iterator[tuple[float, complex, complex]]:
    """In each ``marked`` step: where a ``part`` of log(−L) is zero, log(−L) there, and its slope in ln ω."""
    sides = marked.nonzero()[0][:, None] + _SIDES
    before, after = (-samples.t[sides] / samples.s[sides]).T
    starts, changes = np.log([before, after / before]).tolist()  # a change is free of jumps by 2π
    for start, change, (low, high) in zip(starts, changes, samples.omega[sides].tolist(), strict=True):
        share = min(max(-getattr(start, part) / (getattr(change, part) or math.inf), 0.0), 1.0)
        yield low * (high / low) ** share, start + share * change, change / (math.log(high / low) or math.inf)
