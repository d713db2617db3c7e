"""Pulse transfer functions, at z = exp(s·h): of any plant under a zero-order hold, and of the running controller."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from loopwright.base.errors import InputError
from loopwright.jaxsim.sampled import Coefficients, Filter, blend
from loopwright.symbolic.asymptotes import at_infinity, by_delay, corners, polynomials
from loopwright.symbolic.transfer import Complex, Real, Sum, Transfer

from .realisation import split_delay
from .statespace import System

_NEAR = 2  # aliases on each side that are summed at every frequency
_FAR = 1024  # those beyond vary so slowly with frequency that a few nodes describe them
_NODES = 8
_RECYCLING = 128  # aliases of a plant with a delay in its denominator, which cannot be taken out: all are near ones
_MAX_NEAR = 2048
_DAMPED = 20.0  # a mode that decays by exp(−20) within a sample leaves no peak among the aliases
_WINDOW = 6.0  # standard deviations at the last alias, where the window has fallen to 1e-8
_CLEARANCE = 5.0  # standard deviations between a sample and the start of the step response
_BLOCK = 2**18  # values in one evaluation, which bounds the memory
_KEPT = 4096  # frequencies in the longest evaluation that is remembered


class HeldPlant:
    """Gd = (1 − 1/z)/h · Σₖ G(sₖ)/sₖ over the aliases sₖ = s + 2πjk/h.

    The sum converges slowly, since the step response starts with a kink or a jump. A Gaussian window cures that by
    smoothing the response over a thousandth of a sample. So that no sample falls within the smoothed start, the
    response is read at two slightly shifted times and extrapolated back. A sample is taken just before the output
    changes, so a jump that coincides with it is seen one sample later.
    """

    def __init__(self, plant: Transfer, sample_time: float) -> None:
        self._plant, self._h = replace(plant, delay=0.0), sample_time
        top, bottom = at_infinity(self._plant)
        self.longest_delay = plant.delay + max(*top, *bottom)
        self._recycles = len(bottom) > 1
        #: For each path through the plant, its delay in whole samples and the fraction that is left.
        self._paths = {own: split_delay(plant.delay + own, sample_time) for own in ([0.0] if self._recycles else top)}
        near = max(self._resonant_aliases(), _RECYCLING if self._recycles else _NEAR)
        last = near if self._recycles else max(_FAR, 16 * near)
        self._spread = _WINDOW * sample_time / (math.tau * last)
        self._near, far = np.arange(-near, near + 1.0), np.arange(near + 1.0, last + 1)
        nodes = chebyshev.chebpts1(_NODES)
        s = np.asarray(0.5j * math.pi / sample_time * (nodes + 1), dtype=complex)
        tails = self._aliases(s, np.concatenate([-far, far]))
        self._tails = chebyshev.chebfit(nodes, tails.T, _NODES - 1)

    def __call__(self, s: Complex) -> Complex:
        """The values from ω = 0 to π/h, for s on or very near the imaginary axis."""
        if s.dtype == complex and s.size <= _KEPT:
            return _remembered(self, s.tobytes()).copy()
        return self._values(s)

    def _values(self, s: Complex) -> Complex:
        angle, count = s * self._h, 1 + len(s) * len(self._near) // _BLOCK
        parts = np.array_split(s, count) if count > 1 else [s]
        sums = np.concatenate([self._aliases(part, self._near) for part in parts], axis=1)
        sums += chebyshev.chebval(-2j / math.pi * angle - 1, self._tails)
        delays = np.exp(-np.outer([sum(delay) for delay in self._paths.values()], angle))
        return np.asarray(-np.expm1(-angle) / self._h * (delays * sums).sum(axis=0))

    def _aliases(self, s: Complex, numbers: Real) -> Complex:
        """For each path, the windowed sum over these aliases, without the factor exp(−delay·s)."""
        offsets = 1j * math.tau / self._h * numbers
        points = s[:, None] + offsets
        if len(self._paths) == 1:
            values = {0.0: self._plant(points)}
        else:
            top, bottom = by_delay(self._plant, points)
            values = {own: part / bottom[0.0] for own, part in top.items()}
        # A complex exponential at each point would be slow, so the window is real and the shift is factored.
        smoothed, sums = np.exp(-((self._spread * points.imag) ** 2) / 2) / points, []
        for own, (_, fraction) in self._paths.items():
            shift = _CLEARANCE * self._spread * (1 if fraction < 0.5 else -1)
            here, there = np.exp(-shift * s), np.exp(-shift * offsets)
            weights = np.exp(-fraction * self._h * offsets) * [there, there**2]
            once, twice = np.einsum("sk,nk->ns", values[own] * smoothed, weights)
            sums.append(2 * here * once - here**2 * twice)
        return np.array(sums)

    def _resonant_aliases(self) -> int:
        roots = [root for part in polynomials(self._plant) for root in part.roots.tolist()]
        reach = max((abs(root.imag) for root in roots if abs(root.real) * self._h < _DAMPED), default=0.0)
        count = _NEAR + round(reach * self._h / math.tau)
        if count > _MAX_NEAR:
            raise InputError(
                "The plant rings thousands of times within one sample, so the sampled loop cannot be verified. "
                "Use a shorter sample time.",
                "sample_time",
            )
        if any(isinstance(factor, Sum) for factor, _ in self._plant.bottom):  # its poles are not known
            highest = max(corners(self._plant), default=0.0)
            return max(count, min(_NEAR + round(2 * highest * self._h / math.tau), _RECYCLING))
        return count


@lru_cache(maxsize=128)  # and to the same frequencies
def _remembered(plant: HeldPlant, s: bytes) -> Complex:
    return plant._values(np.frombuffer(s, dtype=complex))


held_plant = lru_cache(maxsize=256)(HeldPlant)  # a search comes back to the same plants, or paths of a matrix


class Response(NamedTuple):
    """The controller acts as u = −inner·(y + (model − delayed)·u); without a predictor the last two are zero."""

    inner: Complex
    model: Complex
    pending: Complex  # model − delayed, free of cancellation

    @property
    def feedback(self) -> Complex:
        """K, from the measurement to minus the output."""
        return self.inner / (1 + self.inner * self.pending)


def controller_response(c: Coefficients, s: Complex, level: float = 0.0) -> Response:
    """The linear behaviour of ``jaxsim.sampled.step``, for a schedule about the measurement ``level``."""
    h = float(c.sample_time)
    delta, difference = np.expm1(s * h), -np.expm1(-s * h)  # z − 1 and 1 − 1/z
    inner, model, pending = np.zeros((3, len(s)), dtype=complex)
    shares = blend(c.levels, np.float64(level))
    for branch in np.flatnonzero(shares).tolist():
        lag, integral, derivative = (_filter(part, branch, s * h) for part in (c.lag, c.integral, c.derivative))
        integrator = h * (1 / delta + 0.5)
        inner += shares[branch] * lag * (c.kp[branch] + c.ki[branch] * integral * integrator)
        inner += shares[branch] * c.kd[branch] * derivative * difference
        if c.predictor is not None:
            system = branch_system(c.predictor.model, branch)
            undelayed = system(delta) - system.d * difference
            remainder = system._replace(b=c.predictor.remainder[branch], d=0.0)(delta) * difference
            gone = np.expm1(-s * h * c.predictor.delay[branch])
            model += shares[branch] * undelayed
            pending += shares[branch] * (remainder * (1 + gone) - undelayed * gone)
    return Response(inner, model, pending)


def branch_system(bank: Filter, branch: int) -> System:
    """One branch of a filter, without its taps."""
    return System(bank.a[branch], bank.b[branch], bank.c[branch], float(bank.d[branch]))


def _filter(bank: Filter, branch: int, angle: Complex) -> Complex:
    values = branch_system(bank, branch)(np.expm1(angle))
    taps = bank.taps[branch]
    if not taps.size:
        return values
    # Σ taps[k]·z^−k in blocks of √n taps, so that the work is one product of matrices.
    width = math.isqrt(taps.size) + 1
    table = np.pad(taps, (0, width * width - taps.size)).reshape(width, width)
    sums = []
    for part in np.array_split(angle, 1 + len(angle) * width // _BLOCK):
        fine, coarse = (np.vander(np.exp(-part * stride), width, increasing=True) for stride in (1, width))
        sums.append(((coarse @ table) * fine).sum(axis=1))
    return np.asarray(values * np.concatenate(sums))
