"""A controller's parameters as a solver sees them: each about 1 in size, in a box around the start.

There are six at most, so they are handled as plain numbers. Arrays that short cost more than their arithmetic.
"""

import math

import numpy as np

from loopwright.symbolic.families import PARAMETERS
from loopwright.symbolic.transfer import Real

from ..controllers.controller import Terms
from .task import ORDER_RANGES, Start, Task

REACH = 30.0  # how far a parameter may move from its scale before the problem is set up again around it
_SHORTEST_FILTER = 1e-3  # of 1/crossover: a shorter filter no longer changes the loop
_AT_ZERO = 1e-7  # a scaled variable below this is zero
_WHOLE = 2e-5  # an order this near 1 is 1
_NEAR_EDGE = 0.02  # relative


class Variables:
    """The parameters are ``scales``·x. A fractional term's is twisted too, to hold its size at crossover still.

    ``terms`` are the start's. ``plant`` and ``lag`` are the sizes at ``omega`` of the filtered plant and of the filter.
    """

    def __init__(self, task: Task, start: Start, terms: Terms, omega: Real, plant: Real, lag: Real) -> None:
        self.names = names = task.spec.family.parameters
        self._ranges = list(zip(*map(np.ndarray.tolist, task.ranges), strict=True))
        values = dict(zip(names, start.parameters.tolist(), strict=True))
        natural, sign = _natural_sizes(task, start.omega, terms, values, omega, plant, lag), task.survey.sign
        self.scales = [
            max(natural[name], abs(value) / 2) * sign ** PARAMETERS[name].gain if name in natural else 1.0
            for name, value in values.items()
        ]
        #: (a gain's index, its order's index, the rate at which the gain's logarithm follows the order).
        self._twists = [
            (names.index(term), names.index(order), direction * math.log(start.omega))
            for term, order, direction in (("ki", "lambda", 1), ("kd", "mu", -1))
            if order in names and all(bound.name != term for bound in task.spec.bounds)  # a bound must stay a box
        ]
        for gain, order, rate in self._twists:
            self.scales[gain] *= math.exp(-rate * (values[names[order]] - 1))
        self._set_box(task, start.omega)
        x = self._twisted([value / scale for value, scale in zip(values.values(), self.scales, strict=True)], -1)
        self.start = [min(max(value, low), high) for value, low, high in zip(x, self.lower, self.upper, strict=True)]

    @property
    def table(self) -> Real:
        """The ``scaling`` that the kernels take."""
        table = np.zeros((1 + len(self.names), len(self.names)))
        table[0] = self.scales
        for gain, order, rate in self._twists:
            table[1 + gain, order] = rate
        return table

    def unscaled(self, x: list[float]) -> list[float]:
        """The parameters at ``x``, as the kernels see them."""
        return [scale * value for scale, value in zip(self.scales, self._twisted(x, 1), strict=True)]

    def parameters(self, x: Real) -> list[float]:
        """The parameters at ``x``, exactly on a bound where ``x`` is."""
        values, found = self.unscaled([0.0 if abs(value) < _AT_ZERO else value for value in x.tolist()]), []
        for name, value, scale, (low, high) in zip(self.names, values, self.scales, self._ranges, strict=True):
            value, near = 1.0 if name in ORDER_RANGES and abs(value - 1) < _WHOLE else value, _AT_ZERO * abs(scale)
            found.append(low if value < low + near else high if value > high - near else value + 0.0)
        return found

    def on_edge(self, x: Real) -> dict[str, float]:
        """Those variables that have run into a side of the box that is no bound of the user's or the family's."""
        rows = zip(self.names, x.tolist(), self._edges, strict=True)
        return {name: value for name, value, (low, high) in rows if value <= low or value >= high}

    def _twisted(self, x: list[float], direction: int) -> list[float]:
        x = x.copy()
        for gain, order, rate in self._twists:
            x[gain] *= math.exp(direction * rate * (x[order] - 1))
        return x

    def _set_box(self, task: Task, crossover: float) -> None:
        # Times that divide cannot reach zero. Nor can Ki when the horizon is automatic: it must grow as Ki falls.
        floored = ("ti",) if task.spec.horizon or not task.spec.integrates else ("ti", "ki")
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._edges: list[tuple[float, float]] = []
        for name, scale, (low, high) in zip(self.names, self.scales, self._ranges, strict=True):
            lowest, highest = sorted((low / scale, high / scale))
            if name == "tf":
                lowest = min(highest, max(lowest, _SHORTEST_FILTER / crossover / scale))
            lower = min(max(1 / REACH if name in floored else -REACH, lowest), highest)
            upper = min(max(REACH, lowest), highest)
            self.lower.append(lower)
            self.upper.append(upper)
            below = lower + _NEAR_EDGE * abs(lower) if lower > lowest else -math.inf
            self._edges.append((below, (1 - _NEAR_EDGE) * upper if upper < highest else math.inf))


def _natural_sizes(
    task: Task, crossover: float, terms: Terms, values: dict[str, float], omega: Real, plant: Real, lag: Real
) -> dict[str, float]:
    """Each parameter's size: that of its term at crossover, or less where a small value already matters."""
    gain = max(abs(terms.kp), abs(terms.ki) / crossover**terms.lam, abs(terms.kd) * crossover**terms.mu)
    gain = gain or 1 / float(np.interp(crossover, omega, plant))
    fast = slice(omega.searchsorted(3 * crossover, "right"), None)
    exposure = np.maximum(plant[fast], lag[fast] / task.spec.noise_gain) if task.spec.noise_gain else plant[fast]
    if "tf" in values:
        exposure = exposure / np.hypot(1, terms.filter * omega[fast])
    to_p, to_d = (float(part.max(initial=1e-300)) for part in (exposure, exposure * omega[fast] ** terms.mu))
    return {
        "kp": min(gain, 1 / to_p),
        "ki": abs(values.get("ki", 0.0)) or 0.05 * gain * crossover**terms.lam,
        "kd": min(0.5 * gain / crossover**terms.mu, 1 / to_d),
        "kc": abs(values.get("kc", 0.0)) or gain,
        "ti": values.get("ti") or 1 / crossover,
        "td": 0.3 / crossover,
        "tf": max(terms.filter, 10 * _SHORTEST_FILTER / crossover),
    }
