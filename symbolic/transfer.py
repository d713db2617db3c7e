"""A transfer function in factored form, and its algebra.

Numerator and denominator keep their own factors, so a cancelled unstable pole stays visible. Only powers of s cancel.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

MAX_ORDER = 100  # beyond this a polynomial's roots, and its values at high frequency, mean little in float64
MAX_TERMS = 200  # of all sums in one formula, once it is over a common denominator
CANCELLED = 1e-13  # a sum this small beside its terms is rounding error
AXIS = 1e-8  # a root damped less than this counts as on the imaginary axis

_Key = TypeVar("_Key")


def tidy(value: float) -> float:
    """``value`` without the rounding error that would keep equal delays or exponents apart."""
    return value if value.is_integer() else float(f"{value:.13g}")


@dataclass(frozen=True)
class Polynomial:
    """1 + c₁s + c₂s² + …, by its coefficients in rising order."""

    coefficients: tuple[float, ...]

    @cached_property
    def roots(self) -> Complex:
        if len(self.coefficients) == 2:
            return np.array([-1 / self.coefficients[1]], dtype=complex)
        if len(self.coefficients) == 3:  # every PID controller has one, and this takes a fortieth of the time
            _, b, a = self.coefficients
            scale = max(abs(b), math.sqrt(abs(a)))
            q = -(b + math.copysign(scale, b) * cmath.sqrt((b / scale) ** 2 - 4 * (a / scale) / scale)) / 2
            return np.array([q / a, (q / a).conjugate() if q.imag else 1 / q], dtype=complex)
        return np.roots(self.coefficients[::-1]).astype(complex)

    @cached_property
    def is_hurwitz(self) -> bool:
        """Whether every root lies left of the imaginary axis."""
        return all(root.real < -AXIS * abs(root) for root in self.roots.tolist())

    def raised(self, s: Complex, exponent: float) -> Complex:
        """Its values to a power; a fractional power follows the branch that is analytic in the right half-plane."""
        if not exponent.is_integer():
            return np.asarray(np.exp(exponent * sum(np.log(1 - s / root) for root in self.roots)))
        value = self.coefficients[-1] * s + self.coefficients[-2]
        for coefficient in self.coefficients[-3::-1]:
            value = value * s + coefficient
        return power(value, exponent)


@dataclass(frozen=True)
class Sum:
    """A sum that is no polynomial. Its terms have no denominators, and the least delay among them is zero."""

    terms: tuple[Transfer, ...]

    def raised(self, s: Complex, exponent: float) -> Complex:
        """Its values to a power."""
        return power(np.asarray(sum(term(s) for term in self.terms)), exponent)


@dataclass(frozen=True)
class Decay:
    """exp(−(rate(s) − slope·s)), such as exp(−√s). ``slope`` takes out the part of the rate that is a pure delay."""

    rate: Transfer
    slope: float = 0.0

    def raised(self, s: Complex, exponent: float) -> Complex:
        """Its values to a power."""
        return np.asarray(np.exp(-exponent * (self.rate(s) - self.slope * s)))


Factor = Polynomial | Sum
Factors = tuple[tuple[Factor, float], ...]


def power(values: Complex, exponent: float) -> Complex:
    """``values`` to a real power, inverted first so that a high order underflows and does not overflow."""
    if exponent < 0:
        values, exponent = 1 / values, -exponent
    return values if exponent == 1 else np.asarray(values**exponent)


@dataclass(frozen=True)
class Transfer:
    """gain · s^order · exp(−delay·s) · Π decays · Π top / Π bottom, each factor with its exponent.

    Call it with complex frequencies for its values. ``text`` is the explicit formula, where it was read from one.
    """

    gain: float = 1.0
    order: float = 0.0
    delay: float = 0.0
    top: Factors = ()
    bottom: Factors = ()
    decays: tuple[tuple[Decay, float], ...] = ()
    text: str = field(default="", compare=False)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.gain, self.order, self.delay, self.top, self.bottom, self.decays))

    def __call__(self, s: ArrayLike) -> Complex:
        s = np.asarray(s, dtype=complex)
        value = self.gain * np.exp(-self.delay * s) if self.delay else self.gain
        if self.order:
            value = value * power(s, self.order)
        for factor, exponent in (*self.top, *self.decays):
            value = value * factor.raised(s, exponent)
        for factor, exponent in self.bottom:
            value = value / factor.raised(s, 1.0) if exponent == 1 else value * factor.raised(s, -exponent)
        return np.full(s.shape, value, dtype=complex) if value is self.gain else np.asarray(value)

    @property
    def is_constant(self) -> bool:
        return not (self.order or self.delay or self.top or self.bottom or self.decays)

    @cached_property
    def undelayed(self) -> Transfer:
        """The same without its pure delay."""
        return Transfer(self.gain, self.order, 0.0, self.top, self.bottom, self.decays)

    @cached_property
    def size(self) -> int:
        """The number of terms that one evaluation visits."""
        sums = (factor for factor, _ in (*self.top, *self.bottom) if isinstance(factor, Sum))
        inner = sum(1 + term.size for factor in sums for term in factor.terms)
        return inner + sum(1 + decay.rate.size for decay, _ in self.decays)

    def __neg__(self) -> Transfer:
        return self * Transfer(-1.0)

    def __mul__(self, other: Transfer) -> Transfer:
        if not self.gain or not other.gain:
            return Transfer(0.0)
        return Transfer(
            _in_range(self.gain * other.gain),
            tidy(self.order + other.order),
            _added(self.delay, other.delay),
            _merged(self.top, other.top),
            _merged(self.bottom, other.bottom),
            _merged(self.decays, other.decays),
        )

    def __truediv__(self, other: Transfer) -> Transfer:
        # (a/b)/(c/b) is a/c: a shared denominator is a way of writing, not a hidden mode.
        theirs = dict(other.bottom)
        shared = [(factor, -min(exponent, theirs[factor])) for factor, exponent in self.bottom if factor in theirs]
        whole = self * other**-1.0
        top, bottom = _merged(whole.top, shared), _merged(whole.bottom, shared)
        return Transfer(whole.gain, whole.order, whole.delay, top, bottom, whole.decays)

    def __pow__(self, exponent: float) -> Transfer:
        if not self.gain and exponent <= 0:
            raise InputError("This divides by zero.")
        if not self.gain or not exponent:
            return Transfer(float(bool(self.gain)))
        if abs(exponent * math.log10(abs(self.gain))) > 300:
            raise InputError("This power is out of the range of floating-point numbers.")
        top, bottom = (self.top, self.bottom) if exponent > 0 else (self.bottom, self.top)
        return Transfer(
            self.gain**exponent,
            tidy(self.order * exponent),
            self.delay * exponent,
            _scaled(top, abs(exponent)),
            _scaled(bottom, abs(exponent)),
            _scaled(self.decays, exponent),
        )

    def __add__(self, other: Transfer) -> Transfer:
        return total((self, other))

    def __sub__(self, other: Transfer) -> Transfer:
        return total((self, -other))


def total(parts: Iterable[Transfer]) -> Transfer:
    """The sum of transfer functions, over their least common denominator."""
    terms = _collected(parts)
    if len(terms) <= 1:
        return terms[0] if terms else Transfer(0.0)
    bottom = _extreme([dict(term.bottom) for term in terms], max)
    top = _extreme([dict(term.top) for term in terms], min)
    decays = _extreme([dict(term.decays) for term in terms], min)
    order, delay = min(term.order for term in terms), min(term.delay for term in terms)
    rest = [
        Transfer(
            term.gain,
            tidy(term.order - order),
            _added(term.delay, -delay),
            _merged(term.top, _scaled(top, -1.0), bottom, _scaled(term.bottom, -1.0)),
            (),
            _merged(term.decays, _scaled(decays, -1.0)),
        )
        for term in terms
    ]
    return Transfer(1.0, order, delay, top, bottom, decays) * _as_factor(rest)


def polynomial(coefficients: Iterable[float]) -> Transfer:
    """The polynomial with these coefficients, in rising order."""
    values = [float(value) for value in coefficients]
    used = [index for index, value in enumerate(values) if value]
    if not used:
        return Transfer(0.0)
    gain = _in_range(values[used[0]])
    scaled = tuple(_in_range(value / gain) if value else 0.0 for value in values[used[0] : used[-1] + 1])
    return Transfer(gain, float(used[0]), top=((Polynomial(scaled), 1.0),) if len(scaled) > 1 else ())


def expanded(term: Transfer) -> list[float] | None:
    """The rising coefficients of ``term`` if it is a polynomial, else None."""
    if term.delay or term.decays or term.bottom or term.order < 0 or not term.order.is_integer():
        return None
    factors = [(f.coefficients, int(n)) for f, n in term.top if isinstance(f, Polynomial) and n.is_integer()]
    if len(factors) < len(term.top):
        return None
    if term.order + sum((len(coefficients) - 1) * count for coefficients, count in factors) > MAX_ORDER:
        raise InputError(f"The order is above the limit of {MAX_ORDER}. Reduce the model.")
    values = [term.gain]
    for coefficients, count in factors:
        for _ in range(count):
            values = np.convolve(values, coefficients).tolist()
    return [0.0] * int(term.order) + values


def _as_factor(terms: list[Transfer]) -> Transfer:
    rows = [row for row in map(expanded, terms) if row is not None]
    if len(rows) == len(terms):
        columns = ([row[index] for row in rows if index < len(row)] for index in range(max(map(len, rows))))
        return polynomial(_added(*column) for column in columns)
    result = Transfer(top=((Sum(tuple(terms)), 1.0),))
    if result.size > MAX_TERMS:
        raise InputError(f"Over a common denominator this has more than {MAX_TERMS} terms. Simplify it.")
    return result


def _collected(parts: Iterable[Transfer]) -> list[Transfer]:
    gains: dict[tuple[Any, ...], list[float]] = {}
    for part in parts:
        gains.setdefault((part.order, part.delay, part.top, part.bottom, part.decays), []).append(part.gain)
    return [Transfer(gain, *shape) for shape, values in gains.items() if (gain := _added(*values))]


def _added(*values: float) -> float:
    result = math.fsum(values)
    return result if abs(result) > CANCELLED * max(map(abs, values)) else 0.0


def _in_range(value: float) -> float:
    if not 1e-300 < abs(value) < 1e300:
        raise InputError("A coefficient is out of the range of floating-point numbers. Use other units.")
    return value


def _merged(*groups: Iterable[tuple[_Key, float]]) -> tuple[tuple[_Key, float], ...]:
    exponents: dict[_Key, float] = {}
    for group in groups:
        for factor, exponent in group:
            exponents[factor] = _added(exponents[factor], exponent) if factor in exponents else exponent
    return tuple((factor, exponent) for factor, exponent in exponents.items() if exponent)


def _scaled(factors: Iterable[tuple[_Key, float]], by: float) -> tuple[tuple[_Key, float], ...]:
    return tuple((factor, exponent * by) for factor, exponent in factors)


def _extreme(groups: Iterable[Mapping[_Key, float]], pick: Any) -> tuple[tuple[_Key, float], ...]:
    rows = list(groups)
    factors = dict.fromkeys(factor for row in rows for factor in row)
    return _merged((factor, pick(row.get(factor, 0.0) for row in rows)) for factor in factors)
