"""The windowed Bromwich integral against Lubich's convolution quadrature, at equal numbers of time steps.

Both take one FFT of the same size. Run ``python benchmarks/inversion.py``.
"""

import numpy as np

from loopwright.jaxsim.inversion import mean_magnitudes, rule, step_response

HORIZON = 25.0


def load(s: np.ndarray) -> np.ndarray:
    """GS of exp(−s)/(s + 1) under a PID with Ms 1.59, without the leading delay."""
    return 1 / (s + 1 + np.exp(-s) * (0.8554 + 0.8344 / s + 0.3119 * s) / (0.001 * s + 1))


def bromwich(steps: int) -> np.ndarray:
    return step_response(load(rule(steps).s / HORIZON), rule(steps).sharp)


def quadrature(steps: int) -> np.ndarray:
    radius, step = 1e-7 ** (1 / (2 * steps)), HORIZON / steps
    z = radius * np.exp(-1j * np.pi * np.arange(steps + 1) / steps)
    s = (1.5 - 2 * z + z * z / 2) / step
    return np.fft.irfft(load(s) / (s * step))[: steps + 1] / radius ** np.arange(steps + 1)


def iae(response: np.ndarray) -> float:
    return float(mean_magnitudes(response).mean() * HORIZON)


if __name__ == "__main__":
    truth = iae(quadrature(2**20))
    for steps in (128, 256, 1024):
        errors = (f"{method.__name__} {iae(method(steps)) / truth - 1:+.1e}" for method in (bromwich, quadrature))
        print(f"{steps:5} steps, relative error of the load IAE: {', '.join(errors)}")
