"""What a fit's residuals allow one to conclude, given that neighbouring residuals are seldom independent."""

import math

import numpy as np
from scipy import fft, special

from loopwright.symbolic.transfer import Real

CONFIDENCE = 0.95
EVIDENCE = 7.0  # twice the log-likelihood that each added parameter must gain: one false choice in about a hundred
SIGNIFICANT = 22.0  # of the deviance, that an effect must explain. The search alone finds up to 18 in a random walk.
OUTLIER = 6.0  # robust deviations, which noise does not reach
NEGLIGIBLE = 0.002  # two responses closer than this share of the output's spread are the same for control
CLEARLY_LOWER = 0.85  # share of the simpler model's RMSE
MIN_FREEDOM = 3.0  # Student's t has no variance below this
SINGLE_PRECISION = 2e-7  # many systems store readings no finer
DRAWS = 2000
UNSEEN = 1e-7  # a direction in which the response changes this little, relatively, is below the Jacobian's precision


def robust_deviation(values: Real) -> float:
    """The standard deviation that Gaussian values would have, judged from their middle half."""
    return float(np.median(np.abs(values - np.median(values))) / special.ndtri(0.75))


def resolution(values: Real) -> float:
    """The step in which values were rounded. With a fixed number of digits it is coarsest in their top decade."""
    largest = float(np.abs(values).max())
    top = values[np.abs(values) >= 10 ** np.floor(np.log10(largest or 1.0))]
    gaps = np.diff(np.unique(top if np.unique(top[:5000]).size > 20 else values))
    return max(float(gaps.min()) if gaps.size else 0.0, SINGLE_PRECISION * largest)


def systematic(residuals: Real) -> float:
    """The deviation of residuals without their white noise, which cancels in the product of neighbours."""
    return math.sqrt(max(float(np.mean(residuals[1:] * residuals[:-1])), 0.0))


def autocovariance(residuals: Real) -> Real:
    """The residuals' autocovariance, up to the lag where it first vanishes (after Geyer, 1992).

    Beyond that it is noise, and on average negative, since the fit has taken out the slowest part.
    """
    length = fft.next_fast_len(2 * residuals.size, real=True)
    values = fft.irfft(np.abs(fft.rfft(residuals, length)) ** 2, length)[: residuals.size] / residuals.size
    return np.asarray(values[: int(np.argmax(np.r_[values[1:], 0.0] <= 0)) + 1])


def independent_samples(residuals: Real) -> float:
    """How many independent samples the residuals are worth."""
    values = autocovariance(residuals)
    return float(residuals.size * (values[0] / (2 * values.sum() - values[0]) if values[0] else 1.0))


def is_better(residuals: Real, simpler: Real, added: int, spread: float, lenient: bool = False) -> bool:
    """Whether a model with ``added`` more parameters beats a simpler one, beyond chance and by enough to matter.

    With ``lenient``, for parameters known to exist, a clearly lower RMSE is enough.
    """
    new, old = float(np.mean(residuals**2)), float(np.mean(simpler**2))
    if old - new <= (NEGLIGIBLE * spread) ** 2:
        return False
    if not new or (lenient and new < CLEARLY_LOWER**2 * old):
        return True
    return independent_samples(residuals) * math.log(old / new) > EVIDENCE * max(added, 1)


def correlated_square(rows: Real, residuals: Real) -> Real:
    """J·Σ·Jᵀ for the rows J, where Σ is the residuals' Toeplitz covariance."""
    values = autocovariance(residuals)
    length = fft.next_fast_len(residuals.size + values.size, real=True)
    spectrum = np.maximum(2 * fft.rfft(values, length).real - values[0], 0.0)
    return np.array([rows @ fft.irfft(fft.rfft(row, length) * spectrum, length)[: row.size] for row in rows])


def deviations(jacobian: Real, residuals: Real) -> Real:
    """Random draws of the parameters' errors, one to a row. ``jacobian`` has one row for each parameter.

    The covariance is the sandwich (JJᵀ)⁻¹·J·Σ·Jᵀ·(JJᵀ)⁻¹, where Σ is the residuals' Toeplitz covariance. It is widened
    as Student's t for the few independent samples that Σ was estimated from.
    """
    scale = np.linalg.norm(jacobian, axis=1)
    scale[scale == 0] = UNSEEN
    rows = jacobian / scale[:, None]
    floor = UNSEEN**2 * np.eye(len(rows))
    bread = np.linalg.inv(rows @ rows.T + floor)
    variances, axes = np.linalg.eigh(
        bread @ (correlated_square(rows, residuals) + np.mean(residuals**2) * floor) @ bread
    )
    samples = independent_samples(residuals)
    freedom = max(samples - len(rows), MIN_FREEDOM)
    tail = (1 + CONFIDENCE) / 2
    # The fit has absorbed the slowest part of the noise, one independent sample for each parameter at least.
    widening = special.stdtrit(freedom, tail) / special.ndtri(tail) * (1 + len(rows) / freedom)
    normal = np.random.default_rng(0).standard_normal((DRAWS // 2, len(rows)))
    normal = np.linalg.qr(np.vstack([normal, -normal]))[0] * math.sqrt(DRAWS)  # unit covariance exactly
    return np.asarray(widening * (normal * np.sqrt(np.maximum(variances, 0.0))) @ axes.T / scale)


def intervals(values: dict[str, float], draws: list[dict[str, float]]) -> dict[str, tuple[float, float]]:
    """Each parameter's confidence interval, from draws of them all. It always holds the fitted value."""
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    ends = {name: np.quantile([draw[name] for draw in draws], tails) for name in values}
    return {name: (min(float(low), values[name]), max(float(high), values[name])) for name, (low, high) in ends.items()}
