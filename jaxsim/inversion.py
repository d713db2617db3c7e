"""Time responses from a transfer function's values alone: the Bromwich integral, by one inverse FFT.

A delay is only a factor exp(−τs) here, so it is exact. The spectrum is cut off by a window, which smooths the response
over about two time steps and keeps its area. The same code serves NumPy and JAX arrays.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from loopwright.symbolic.transfer import Complex, Real

# The transform's period is twice the horizon, over which the response is damped by exp(−16). What wraps round from
# later periods is then 1e-7 of what the signal still changes, while undoing the damping amplifies rounding
# by only 3,000.
_DAMPING = 16.0
# The Gaussian window falls to exp(−22) at the highest frequency, so that cutting it off there leaves no trace.
_CUTOFF = 22.0
VARIANCE = 2 * _CUTOFF / np.pi**2  # of that smoothing, in time steps squared
SPREAD = 16  # time steps beyond which the smoothing has no effect
_TINY = 1e-150  # its square is still a number, as a derivative needs

# glibc gives freed memory back to the system until it has once freed a larger block, and each page then has to be
# faulted in again, which is a fifth of a design's time. This block is never touched, so it costs nothing.
np.empty(2**21)


class Rule(NamedTuple):
    """The quadrature for a horizon of 1.

    ``gentle`` is a Gaussian window. Its kernel is positive, so it never rings at a jump: use it for peaks and plots.
    ``sharp`` is flat to sixth order: use it for integrals. Both include the step's own transform, 1/s.
    """

    s: Complex
    time: Real
    gentle: Complex
    sharp: Complex


@lru_cache(maxsize=32)
def rule(steps: int) -> Rule:
    """The frequencies and windows for ``steps`` time steps. For another horizon, divide ``s`` by it."""
    s = _DAMPING / 2 + 1j * np.pi * np.arange(steps + 1)
    x = _CUTOFF * (s / (np.pi * steps)) ** 2
    gentle = np.asarray(np.exp(x) / s, dtype=complex)
    return Rule(s, np.arange(steps + 1) / steps, gentle, np.asarray(gentle * (1 - x + x * x / 2), dtype=complex))


@lru_cache(maxsize=32)
def _undamping(steps: int) -> tuple[Real, Real]:
    scale = -steps * np.expm1(-_DAMPING)  # takes off what wraps round of a final value
    forward = scale * np.exp(_DAMPING / 2 * np.arange(steps + 1) / steps)
    forward[0] *= 2  # t = 0 is its own mirror image
    return forward, scale * np.exp(-_DAMPING / 2 * np.arange(1, SPREAD + 1) / steps)


def step_response(values: Any, window: Any, xp: Any = np) -> Any:
    """The unit-step response at ``steps`` + 1 even times from 0 to the horizon.

    Parameters
    ----------
    values
        The transfer function at ``rule(steps).s / horizon``, along the last axis.
    window
        One of the rule's windows.
    xp
        The array library.
    """
    steps = values.shape[-1] - 1
    forward, backward = _undamping(steps)
    samples = xp.fft.irfft(values * window, axis=-1)
    response = samples[..., : steps + 1] * forward
    # What the smoothing spills before t = 0 is mirrored back, which leaves a jump at t = 0 sharp.
    start = response[..., 1 : SPREAD + 1] + samples[..., : -SPREAD - 1 : -1] * backward
    return xp.concatenate([response[..., :1], start, response[..., SPREAD + 1 :]], axis=-1)


def mean_magnitudes(signal: Any, xp: Any = np) -> Any:
    """The mean of |signal| over each time step, exact for straight lines, so smooth as a zero crossing moves."""
    size = abs(signal)
    total = size[..., :-1] + size[..., 1:]
    return 0.5 * total + xp.minimum(signal[..., :-1] * signal[..., 1:], 0.0) / (total + _TINY)
