"""The structures that can be fitted: a gain and a delay, with any mix of lags, an integrator, ringing and a zero."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from loopwright.symbolic.grammar import number_text
from loopwright.symbolic.transfer import Complex, Real

from .record import Record
from .simulation import decay, delayed, fractional_lag, fractional_step

ORDER_RANGE = (0.2, 1.9)  # at 2 a fractional lag oscillates for ever
DISTINCT = 1e-3  # poles are kept this far apart, so that partial fractions keep ten digits
_LAG_NAMES = ("time_constant", "time_constant_2", "time_constant_3")

Shape = tuple[float, ...]
Parameters = Mapping[str, float]


@dataclass(frozen=True)
class Model:
    """A family of transfer functions: gain · (lead·s + 1) · exp(−delay·s) over a denominator.

    A member's *shape* (a, b, c) gives the denominator (a·b·s² + a·s + 1)(c·s + 1), with as many of these times as the
    family has ``lags``. Two lags that lie far apart are about a and b. The pair rings where b exceeds a/4.
    """

    name: str
    lags: int
    integrating: bool = False
    zero: bool = False
    unstable: bool = False

    @property
    def weights(self) -> int:
        """The number of unknowns that enter linearly: the gain, and the gain times the lead."""
        return 1 + self.zero

    @property
    def unknowns(self) -> int:
        return self.lags + self.weights + 1

    def forced(self, record: Record, shape: Shape, delay: float) -> list[Real]:
        """The responses to a record's input, from rest, that the weights multiply."""
        seen, rates = delayed(record, delay), _rates(shape)
        response = seen.integral() if self.integrating else np.zeros(record.time.size)
        slope = np.zeros(record.time.size * self.zero)
        for rate in rates:
            if rate.imag >= 0:  # the conjugate's part is taken as the double of this one's real part
                residue = math.prod([other / (other - rate) for other in rates if other != rate])
                mode = seen.lag(rate) * (residue * (2 if rate.imag else 1) * (-1 / rate if self.integrating else 1))
                response += mode.real
                if self.zero:
                    slope -= (rate * mode).real
        return [response, slope][: self.weights]

    def free(self, time: Real, shape: Shape) -> list[Real]:
        """The responses to a start that is not at rest. An integrator's is a ramp, from flows that do not balance."""
        modes = [decay(rate, time) for rate in _rates(shape) if rate.imag >= 0]
        ringing = [mode.imag for mode in modes if np.iscomplexobj(mode)]
        return [time / time[-1]] * self.integrating + [mode.real for mode in modes] + ringing

    def ends(self, record: Record, shape: Shape) -> list[Real]:
        """The responses to what the input does after each piece of a record. Only an unstable model has any."""
        return []

    def denominator(self, s: Complex, shape: Shape) -> Complex:
        a, b, c = (*shape, 0.0, 0.0, 0.0)[:3]
        return np.asarray((a * b * s**2 + a * s + 1) * (c * s + 1) * (s if self.integrating else 1))

    def pace(self, shape: Shape) -> float:
        """About how long the lags take to answer."""
        return sum(1 / abs(rate) for rate in _rates(shape))

    def memory(self, shape: Shape) -> float:
        """The time constant of the slowest decay."""
        return math.inf if self.integrating else max(1 / rate.real for rate in _rates(shape))

    def rings(self, shape: Shape) -> bool:
        """Whether a step response overshoots visibly: the damping is below 0.7."""
        return len(shape) > 1 and shape[1] > shape[0] / 2

    def named(self, shape: Shape, nominal: Shape) -> dict[str, float]:
        """The reported parameters of a shape, in the form that suits the nominal shape."""
        if len(shape) > 1 and nominal[1] > nominal[0] / 4:
            period = math.sqrt(shape[0] * shape[1])
            ringing = {"time_constant": period, "damping": shape[0] / (2 * period)}
            return ringing | dict(zip(_LAG_NAMES[1:], shape[2:], strict=False))
        lags = list(shape)
        if len(shape) > 1:
            lags[0] = shape[0] / 2 * (1 + math.sqrt(max(1 - 4 * shape[1] / shape[0], 0.0)))
            lags[1] = min(shape[0] * shape[1] / lags[0], lags[0])
        return dict(zip(_LAG_NAMES, sorted(lags, reverse=True), strict=False))

    def text(self, parameters: Parameters, digits: int = 17) -> str:
        """The transfer function with these reported parameters, its coefficients in at most so many digits."""

        def written(value: float) -> str:
            return number_text(float(f"{value:.{digits}g}"))

        lead = f"*({written(parameters['lead'])}*s+1)" if parameters.get("lead") else ""
        delay = f"*exp(-{written(parameters['delay'])}*s)" if parameters["delay"] else ""
        factors = ["s"] * self.integrating + self._factors(parameters, written)
        below = factors[0] if len(factors) == 1 else f"({'*'.join(factors)})"
        return f"{written(parameters['gain'])}{lead}{delay}/{below}"

    def _factors(self, parameters: Parameters, written: Callable[[float], str]) -> list[str]:
        lags = [parameters[name] for name in _LAG_NAMES if name in parameters]
        factors = [f"({written(lag)}*s+1)" for lag in lags]
        if "damping" in parameters:
            factors[0] = f"({written(lags[0] ** 2)}*s^2+{written(2 * parameters['damping'] * lags[0])}*s+1)"
        return factors


@dataclass(frozen=True)
class Fractional(Model):
    """gain · exp(−delay·s)/((τ·s)^order + 1), whose shape is (τ, order)."""

    def forced(self, record: Record, shape: Shape, delay: float) -> list[Real]:
        return [fractional_lag(record, shape[0], shape[1], delay)]

    def free(self, time: Real, shape: Shape) -> list[Real]:
        return [1 - fractional_step(shape[1], time / shape[0])]

    def denominator(self, s: Complex, shape: Shape) -> Complex:
        return np.asarray((shape[0] * s) ** shape[1] + 1)

    def pace(self, shape: Shape) -> float:
        return shape[0]

    def memory(self, shape: Shape) -> float:
        return shape[0]

    def rings(self, shape: Shape) -> bool:
        return shape[1] > 1.2

    def named(self, shape: Shape, nominal: Shape) -> dict[str, float]:
        return {"time_constant": shape[0], "order": shape[1]}

    def _factors(self, parameters: Parameters, written: Callable[[float], str]) -> list[str]:
        order = parameters["order"]
        return [f"({written(parameters['time_constant'] ** order)}*s^{written(order)}+1)"]


@dataclass(frozen=True)
class Unstable(Model):
    """gain · exp(−delay·s)/((τ·s − 1)(τ₂·s + 1)), whose shape is (τ,) or (τ, τ₂). Only a controller can hold it."""

    unstable: bool = True

    def forced(self, record: Record, shape: Shape, delay: float) -> list[Real]:
        seen, (growth, lag) = delayed(record, delay), (*shape, 0.0)[:2]
        response = growth * seen.lag(-1 / growth) + (lag * seen.lag(1 / lag) if lag else 0.0)
        return [-response.real / (growth + lag)]

    def free(self, time: Real, shape: Shape) -> list[Real]:
        return [decay(1 / lag, time).real for lag in shape[1:]]

    def ends(self, record: Record, shape: Shape) -> list[Real]:
        before = (record.time[piece][-1] - record.time for piece in record.pieces)
        return [decay(1 / shape[0], np.abs(time)).real * (time >= 0) for time in before]

    def denominator(self, s: Complex, shape: Shape) -> Complex:
        return np.asarray((shape[0] * s - 1) * (sum(shape[1:]) * s + 1))

    def pace(self, shape: Shape) -> float:
        return sum(shape[1:])

    def memory(self, shape: Shape) -> float:
        return shape[0]

    def rings(self, shape: Shape) -> bool:
        return False

    def named(self, shape: Shape, nominal: Shape) -> dict[str, float]:
        return dict(zip(_LAG_NAMES, shape, strict=False))

    def _factors(self, parameters: Parameters, written: Callable[[float], str]) -> list[str]:
        first, *others = super()._factors(parameters, written)
        return [first.replace("*s+1", "*s-1"), *others]


@dataclass(frozen=True)
class Unmoved(Model):
    """An output that does not answer to the input: what every model has to beat."""

    def forced(self, record: Record, shape: Shape, delay: float) -> list[Real]:
        return [np.zeros(record.time.size)]


def pair(first: float, second: float) -> Shape:
    """The shape of two lags."""
    return first + second, first * second / (first + second)


def ringing(time_constant: float, damping: float) -> Shape:
    """The shape of τ²s² + 2ζτs + 1."""
    return 2 * damping * time_constant, time_constant / (2 * damping)


def _rates(shape: Shape) -> list[complex]:
    """The denominator's roots with their signs turned. Those that are real are floats."""
    if len(shape) < 2:
        return [1 / lag for lag in shape]
    a, b = shape[:2]
    split = 1 - 4 * b / a
    root = cmath.sqrt(split) if split < -(DISTINCT**2) else math.sqrt(max(split, DISTINCT**2))
    slow = 2 / (a * (1 + root))
    rates = [slow, slow.conjugate() if root.imag else (1 + root) / (2 * b)]
    for lag in shape[2:]:
        rate = 1 / lag
        while min(abs(other / rate - 1) for other in rates) < DISTINCT:
            rate *= 1 + DISTINCT
        rates.append(rate)
    return rates


# From the simplest to the least simple.
MODELS = {
    model.name: model
    for model in (
        Model("ipdt", 0, integrating=True),
        Model("fopdt", 1),
        Model("ifopdt", 1, integrating=True),
        Model("sopdt", 2),
        Model("ifopdt-zero", 1, integrating=True, zero=True),
        Model("isopdt", 2, integrating=True),
        Model("sopdt-zero", 2, zero=True),
        Model("topdt", 3),
        Model("isopdt-zero", 2, integrating=True, zero=True),
        Model("topdt-zero", 3, zero=True),
        Fractional("fractional", 2),
        Unstable("ufopdt", 1),
        Unstable("usopdt", 2),
    )
}
