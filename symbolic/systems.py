"""The systems of python-control and SciPy as formulas in s. A discrete one becomes its continuous equivalent.

The equivalent is the plant that a zero-order hold and a sampler turn into the discrete system, so the two have the same
step response at every sample.
"""

import math
import warnings
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from loopwright.base.errors import InputError

from .grammar import number_text
from .transfer import MAX_ORDER, Real

_ROUNDING = 1e-13  # of the terms that make up a coefficient: a smaller one is the rounding error of a zero
_UNSEEN = 1e-7  # a term this small beside the rest, at the Nyquist frequency, is not in the samples
_PRECISION = 1e-3  # to which the coefficients must fix the slowest pole
_DIGITS = 12  # that survive the matrix logarithm
_PHASES = np.linspace(0.0, 1.0, 33)  # of a sample: where the start of the step response is looked for


class RationalSystem(NamedTuple):
    """Coefficients by falling power of s, or of z if there is a ``sample_time``."""

    numerator: Real
    denominator: Real
    sample_time: float | None


def read_system(source: Any) -> RationalSystem | None:
    """The coefficients of a python-control or SciPy system; None for any other object."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "control" in libraries:
        import control

        if not isinstance(source, control.TransferFunction | control.StateSpace):
            raise InputError("A python-control system must be a TransferFunction or a StateSpace.")
        single, period = source.issiso(), source.dt
        fraction = control.tf(source) if single else None
        parts = (fraction.num[0][0], fraction.den[0][0]) if fraction else ()
    elif "scipy" in libraries and hasattr(source, "to_tf"):
        single, period = (source.inputs or 1, source.outputs or 1) == (1, 1), source.dt
        with warnings.catch_warnings(action="ignore"):  # of the leading zeros that its own conversion leaves
            fraction = source.to_tf()
        parts = (fraction.num, fraction.den)
    else:
        return None
    if not single:
        raise InputError("A system must have one input and one output.")
    if period is True:
        raise InputError("The discrete system has no sample time. Give it one, as in dt=0.1.")
    if not all(np.isfinite(part).all() and not np.any(np.imag(part)) for part in parts):
        raise InputError("The system's coefficients must be real and finite.")
    numerator, denominator = (np.ravel(np.real(part)).astype(float) for part in parts)
    if not period:
        numerator, denominator = _without_rounding(numerator, denominator, source)
    return RationalSystem(numerator, denominator, float(period) if period else None)


def _without_rounding(numerator: Real, denominator: Real, source: Any) -> tuple[Real, Real]:
    """A conversion from a state space leaves rounding error in place of zeros, which makes false poles and zeros."""
    if hasattr(source, "A") and len(source.A) == len(denominator) - 1 >= len(numerator) - 1:
        # Both come from eigenvalues, each of which errs by a share of its matrix's size.
        matrices = (np.asarray(source.A), np.asarray(source.A - source.B @ source.C))
        errors = [
            np.linalg.norm(each) * np.r_[0.0, np.atleast_1d(np.poly(-abs(np.linalg.eigvals(each))))[:-1]]
            for each in matrices
        ]
        parts = ((numerator, (errors[0] + errors[1])[-len(numerator) :]), (denominator, errors[0]))
        numerator, denominator = (np.where(abs(part) > _ROUNDING / 10 * error, part, 0.0) for part, error in parts)
    fastest = abs(np.roots(denominator)).max(initial=0.0) or 1.0
    terms = abs(numerator) * fastest ** np.arange(len(numerator))[::-1]
    return numerator[np.argmax(terms >= _ROUNDING * terms.max()) :], denominator


def system_text(system: RationalSystem) -> str:
    """The system, or its continuous equivalent, as a formula."""
    if not system.sample_time or not system.numerator.any():
        return f"({_spelled(system.numerator)})/({_spelled(system.denominator)})"
    period = system.sample_time
    top, bottom = (np.trim_zeros(_cleaned(part), "f") for part in system[:2])
    if len(top) > len(bottom):
        raise InputError("The discrete system is not causal: its numerator has the higher order.")
    lag = len(bottom) - len(top)  # samples before the output first moves
    top, bottom = np.trim_zeros(top, "b") / bottom[0], np.trim_zeros(bottom, "b") / bottom[0]
    if len(bottom) > MAX_ORDER:
        raise InputError(f"Its order is above the limit of {MAX_ORDER}. Reduce the model.")
    order, taps = len(bottom) - 1, np.ones(1)
    if len(top) > order + 1:  # more zeros than one delay can explain: each coefficient is an echo
        taps, top = top, np.ones(1)
    # As much of the lag as the poles can account for belongs to them, and the rest is delay.
    own = min(lag, 1, order + 1 - len(top))
    top = np.concatenate([np.zeros(own), top, np.zeros(order + 1 - own - len(top))])
    numerator, denominator, early = _continuous(top, bottom, may_start_early=lag > own == 0)
    delay = (lag - own - early) * period
    scale = period ** np.arange(order, -1.0, -1)
    numerator, denominator = numerator * scale, denominator * scale
    lowest = denominator[np.flatnonzero(denominator)[-1]]
    text = f"({_spelled(_rounded(numerator / lowest))})/({_spelled(_rounded(denominator / lowest))})"
    if len(taps) == 1:
        return text + _delayed(delay)
    echoes = (number_text(tap) + _delayed(delay + index * period) for index, tap in enumerate(taps.tolist()) if tap)
    return f"({'+'.join(echoes)})*{text}"


def _continuous(top: Real, bottom: Real, may_start_early: bool) -> tuple[Real, Real, float]:
    """The equivalent of top(z)/bottom(z) at a sample time of 1, and the share of a sample by which it starts early.

    A delay that is no whole number of samples looks like a jump at the next one. Where the response, followed
    backwards, starts from zero within the sample before, that reading is taken.
    """
    from scipy.linalg import expm, logm
    from scipy.optimize import brentq

    order, jump = len(bottom) - 1, float(top[0])
    if not order:
        return top, bottom, 0.0
    (top, _), (bottom, rounding) = _about_one(top), _about_one(bottom)
    _check_precision(bottom, rounding)
    shifts = np.roots(bottom).astype(complex)
    if any(abs(shift.imag) <= 1e-9 and shift.real <= -1 for shift in shifts):
        raise InputError(
            "The discrete system has a pole on the negative real axis, which no sampled continuous plant has. Fit a "
            "model of lower order, or give the log itself."
        )
    # The companion form in z − 1, with the held input as one more state, and scaled by the size of its poles.
    size = float(abs(shifts).max()) or 1.0
    powers = size ** -np.arange(order, dtype=float)
    change = np.zeros((order + 1, order + 1))
    change[0], change[1:order, : order - 1] = [*(-bottom[1:] * powers), 1.0], size * np.eye(order - 1)
    output = np.append((top - jump * bottom)[1:] * powers, jump)
    with warnings.catch_warnings(action="ignore"):
        rates = np.real(logm(np.eye(order + 1) + change))

    def before(share: float) -> float:
        return float(output @ expm(-share * rates)[:, -1])

    early = 0.0
    if may_start_early and len(passed := np.flatnonzero([before(share) * jump <= 0 for share in _PHASES])):
        early = brentq(before, _PHASES[passed[0] - 1], _PHASES[passed[0]], xtol=1e-15)
        output = np.append((output @ expm(-early * rates))[:-1], 0.0)
    markov = [output @ np.linalg.matrix_power(rates, power)[:, -1] for power in range(order + 1)]
    denominator = np.real(np.poly(np.log1p(shifts)))
    numerator = np.convolve(denominator, markov)[: order + 1]
    # Rounding error leaves terms at both ends that would read as zeros, very fast or very slow.
    seen = abs(numerator) * math.pi ** np.arange(order, -1.0, -1)
    numerator[: np.argmax(seen > _UNSEEN * seen.max())] = 0.0
    slow = abs(numerator) * abs(np.log1p(shifts[shifts != 0])).min(initial=1.0) ** np.arange(order, -1.0, -1)
    numerator[np.flatnonzero(slow > _UNSEEN * slow.max())[-1] + 1 :] = 0.0
    return numerator, denominator, early


def _about_one(coefficients: Real) -> tuple[Real, Real]:
    """The same polynomial in z − 1, summed exactly, and the rounding error that each coefficient inherits."""
    rising = [Fraction(value) for value in coefficients[::-1].tolist()]
    columns = ([math.comb(n, power) * value for n, value in enumerate(rising)] for power in range(len(rising)))
    totals, sizes = np.array([(float(sum(terms)), float(sum(map(abs, terms)))) for terms in columns])[::-1].T
    rounding = 4 * np.finfo(float).eps * sizes
    return np.where(abs(totals) > rounding, totals, 0.0), rounding


def _check_precision(bottom: Real, rounding: Real) -> None:
    """Fast sampling crowds the poles about z = 1, until rounding error hides the slowest or makes it an integrator."""
    last = int(np.flatnonzero(bottom)[-1])
    slowest = abs(bottom[last] / bottom[last - 1]) if last and bottom[last - 1] else 1.0
    if np.any(rounding[last:] > _PRECISION * abs(bottom[last]) * slowest ** np.arange(len(bottom) - last)):
        raise InputError(
            "The discrete system is sampled so fast that rounding error in its coefficients hides its slow poles. "
            "Give the continuous model, or one with a longer sample time."
        )


def _cleaned(coefficients: Real) -> Real:
    return np.where(abs(coefficients) > _ROUNDING * abs(coefficients).max(), coefficients, 0.0)


def _rounded(coefficients: Real) -> Real:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in coefficients])


def _delayed(delay: float) -> str:
    return f"*exp(-{number_text(float(f'{delay:.{_DIGITS}g}'))}*s)" if delay else ""


def _spelled(coefficients: Real) -> str:
    terms = [(number_text(value), order) for order, value in enumerate(coefficients[::-1].tolist()) if value]
    return "+".join(value + {0: "", 1: "*s"}.get(n, f"*s^{n}") for value, n in terms[::-1]) or "0"
