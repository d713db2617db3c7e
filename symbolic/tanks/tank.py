"""A tank as a value: formulas for its structure, and one flat table of numbers that may be varied."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError, suggest
from loopwright.base.quantities import quantity, split, tidied

from ..grammar import Node
from .formula import evaluate, pruned
from .shapes import SEAT

FULL_TRAVEL = 100.0  # % of a valve
# Without a valve nothing limits the inflow, but a controller needs a span: this many times a full tank's outflow.
INFLOW_HEADROOM = 2.0
_BISECTIONS = 60  # enough to exhaust a float64
_KEPT_OPENINGS = 256  # a design asks for the same steady states again and again, at up to a few hundred levels
_SEATED = f"needs less flow than the valve can meter (it would be under {SEAT:.0%} open)"

Coefficients = Mapping[str, Any]


@dataclass(frozen=True)
class Vessel:
    """One vessel. Its numbers are the tank's coefficients that start with ``name`` and a dot.

    The methods take the coefficients and the array library ``xp``, so that JAX can differentiate them.
    """

    name: str
    shape: str
    area_formula: Node
    outflow_formula: Node

    def own(self, coefficients: Coefficients) -> dict[str, Any]:
        """This vessel's coefficients, without their prefix."""
        prefix = self.name + "."
        return {key.removeprefix(prefix): value for key, value in coefficients.items() if key.startswith(prefix)}

    def near(self, level: float, head: float, coefficients: Coefficients) -> Vessel:
        """The vessel with the smooth formulas that hold at a ``level``, and at the ``head`` that its outlet feels."""
        own = self.own(coefficients)
        area, outflow = pruned(self.area_formula, own | {"h": level}), pruned(self.outflow_formula, own | {"h": head})
        return replace(self, area_formula=area, outflow_formula=outflow)

    def area(self, level: Any, coefficients: Coefficients, xp: Any = np) -> Any:
        """The free surface in m² at a level in m."""
        own = self.own(coefficients)
        return own.get("area_factor", 1.0) * evaluate(self.area_formula, own | {"h": level}, xp) + 0 * level

    def outflow(self, level: Any, coefficients: Coefficients, xp: Any = np) -> Any:
        """The flow in m³/s out of a free outlet at a level in m."""
        own = self.own(coefficients)
        flow = own.get("outflow_factor", 1.0) * evaluate(self.outflow_formula, own | {"h": level}, xp) + 0 * level
        return xp.maximum(flow, 0.0)


class Steady(NamedTuple):
    """A steady state: each vessel's level in m (upstream first), the flow in m³/s, and the loop's two signals."""

    levels: tuple[float, ...]
    inflow: float
    input: float
    output: float


@dataclass(frozen=True)
class Tank:
    """The process from the controller's output, through valve, pipe and one or two vessels, to the measurement.

    Attributes
    ----------
    vessels
        In the order of flow. The last one's level is measured.
    coefficients
        Every number, in SI units, by its section and key in the file: ``tank.height``, ``tank.delay``,
        ``tank.outflow_coefficient``, ``upstream.spill``, ``valve.max_flow``, ``sensor.offset`` and so on. An area or
        an outflow that is a free formula also has a multiplier, ``area_factor`` or ``outflow_factor``; such an
        outflow's ``outlet_height`` only records where it begins.
    interacting
        Whether the flow between two vessels follows the difference of their levels.
    characteristic
        The valve's share of its largest flow as a formula in the opening x, or None without a valve.
    sensor_span
        The levels in m at which the sensor saturates, if it does.
    output_scale
        Output units for each metre.
    outlet_valve
        Whether the valve throttles the last vessel's outflow, whose formula is then the flow with the valve wide open.
        The inflow is steady at ``tank.inflow``, and the delay is that of the valve's action.
    """

    vessels: tuple[Vessel, ...]
    coefficients: Mapping[str, float]
    interacting: bool = False
    characteristic: Node | None = None
    sensor_span: tuple[float, float] | None = None
    output_unit: str = "m"
    output_scale: float = 1.0
    outlet_valve: bool = False

    def __hash__(self) -> int:
        return hash((self.vessels, frozenset(self.coefficients.items())))

    def varied(self, changes: Mapping[str, float]) -> Tank:
        """The same tank with some coefficients changed."""
        for name in changes:
            if name not in self.coefficients:
                raise InputError(f"This tank has no coefficient '{name}'. {suggest(name, self.coefficients)}")
        return replace(self, coefficients={**self.coefficients, **changes})

    @property
    def height(self) -> float:
        """The level in m at which the measured vessel overflows."""
        return self.coefficients["tank.height"]

    @property
    def delay(self) -> float:
        """The time in s that the valve's flow takes to be felt."""
        return self.coefficients["tank.delay"]

    @property
    def units(self) -> dict[str, str]:
        """The units of the controller's output (``input``), the measurement (``output``) and time."""
        return {"input": "%" if self.characteristic else "m^3/s", "output": self.output_unit, "time": "s"}

    @property
    def spans(self) -> dict[str, tuple[float, float]]:
        """The ranges of ``input`` and ``output``, in their units."""
        largest = FULL_TRAVEL if self.characteristic else self.capacity(self.height)
        low, high = self.sensor_span or (0.0, self.height)
        return {"input": (0.0, largest), "output": (self._scaled(low), self._scaled(high))}

    @property
    def output_zero(self) -> float:
        """The level in m at which a sensor without offset reads zero."""
        return self.sensor_span[0] if self.sensor_span and self.output_unit == "%" else 0.0

    def _scaled(self, level: Any) -> Any:
        return (level - self.output_zero) * self.output_scale

    def reading(self, level: Any) -> Any:
        """The steady measurement at a level in m."""
        return self._scaled(level + self.coefficients["sensor.offset"])

    def level_at(self, reading: Any) -> Any:
        """The level in m at a steady measurement."""
        return reading / self.output_scale + self.output_zero - self.coefficients["sensor.offset"]

    def level(self, value: object, name: str) -> float:
        """A user's level in m, from a number in m, a length with its unit, or a percentage of the sensor's span."""
        number, unit = split(value, name)
        if unit == "%" and self.output_unit != "%":
            raise InputError(f"{name} is in %, but this tank's level is read in {self.output_unit}. Give a length.")
        level = tidied(self.level_at(number)) if unit == "%" else quantity(value, "m", name)
        if not 0 <= level <= self.height:
            hint = "" if unit else ' A bare number is in metres; a unit may follow it, as in "240mm".'
            raise InputError(f"{name} {level:g} m is outside the tank, which is {self.height:g} m high.{hint}")
        return level

    def outflow(self, level: float) -> float:
        """The flow in m³/s out of the measured vessel, with any valve on its outlet wide open."""
        return float(self.vessels[-1].outflow(np.float64(level), self.coefficients))

    def throughput(self, level: float) -> float:
        """The flow in m³/s through the tank while it rests at a level in m."""
        return self.coefficients["tank.inflow"] if self.outlet_valve else self.outflow(level)

    def capacity(self, level: float) -> float:
        """The most that the controller can make flow, in m³/s, at a level in m."""
        if self.outlet_valve:
            return self.outflow(level)
        return self.coefficients.get("valve.max_flow") or INFLOW_HEADROOM * self.outflow(self.height)

    def inflow(self, control: Any, coefficients: Coefficients | None = None, xp: Any = np) -> Any:
        """The steady inflow in m³/s for a controller output."""
        numbers = coefficients or self.coefficients
        if self.outlet_valve:
            return numbers["tank.inflow"] + 0 * control
        if self.characteristic is None:
            return xp.maximum(control, 0.0)
        return numbers["valve.max_flow"] * self.valve_share(control, numbers, xp)

    def net_flow(self, control: Any, levels: Any) -> Any:
        """Inflow less outflow in m³/s, for a steady controller output."""
        share = self.valve_share(control, self.coefficients) if self.outlet_valve else 1.0
        return self.inflow(control) - share * self.vessels[-1].outflow(levels, self.coefficients)

    def valve_share(self, control: Any, numbers: Coefficients, xp: Any = np) -> Any:
        """The share of its largest flow that the valve passes at a controller output."""
        assert self.characteristic
        opening = xp.clip(control / FULL_TRAVEL, 0.0, 1.0)
        share, leak = (
            evaluate(self.characteristic, {"x": x, "rangeability": numbers.get("valve.rangeability")}, xp)
            for x in (opening, 0.0)
        )
        return share - leak * xp.maximum(1 - opening / SEAT, 0.0)

    def link_flow(self, upper: Any, lower: Any, coefficients: Coefficients, xp: Any = np) -> Any:
        """The flow in m³/s from the upstream vessel to the measured one, at their levels."""
        if not self.interacting:
            return self.vessels[0].outflow(upper, coefficients, xp)
        pipe = coefficients["upstream.outlet_height"]
        head = xp.maximum(upper, pipe) - xp.maximum(lower, pipe)
        return xp.sign(head) * self.vessels[0].outflow(pipe + xp.abs(head), coefficients, xp)

    def steady(self, level: float, name: str = "The level") -> Steady:
        """The steady state at a level in m. ``name`` says in messages where the level came from."""
        if problem := self.obstacle(level):
            low, high = self.reach
            raise InputError(
                f"{name} {level:g} m {problem}. This tank holds levels between {low:.4g} and {high:.4g} m."
            )
        flow = control = self.throughput(level)
        if self.characteristic:
            control = opening_for(self, flow / self.capacity(level))
        levels = [level]
        if len(self.vessels) > 1:
            top = self.coefficients["upstream.height"]
            levels.insert(0, threshold(lambda h: self.link_flow(h, level, self.coefficients) >= flow, 0.0, top))
        return Steady(tuple(levels), flow, control, self.reading(level))

    def obstacle(self, level: float) -> str | None:
        """Why the loop cannot rest at a level, or None if it can."""
        return self._too_low(level) or self._too_high(level)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """The levels in m between which the loop can rest."""
        low = threshold(lambda h: not self._too_low(h), 0.0, self.height)
        high = threshold(lambda h: bool(self._too_high(h)), 0.0, self.height)
        return round(low / self.height, 15) * self.height, tidied(high)

    def _too_low(self, level: float) -> str | None:
        if not level > 0:
            return "is not above the floor"
        if level > self.height:
            return None
        if self.outflow(level) <= 0:
            return "is not above the outlet, so nothing flows out"
        if self.outlet_valve and self.throughput(level) > self.capacity(level):
            return f"lets out only {self.capacity(level):.4g} m^3/s with the valve wide open, less than flows in"
        if not self.outlet_valve and self._is_seated(level):
            return _SEATED
        if self.sensor_span and level + self.coefficients["sensor.offset"] < self.sensor_span[0]:
            return "is below the sensor's span"
        return None

    def _too_high(self, level: float) -> str | None:
        if level > self.height:
            return "is above the top of the tank"
        flow, numbers = self.throughput(level), self.coefficients
        if level == self.height and self.vessels[-1].area(np.float64(level), numbers) <= 0:
            return "is the very top, where the tank has no surface"
        if self.outlet_valve and self._is_seated(level):
            return _SEATED
        if self.characteristic and not self.outlet_valve and flow > numbers["valve.max_flow"]:
            return f"needs {flow:.4g} m^3/s, more than the valve's max_flow"
        if len(self.vessels) > 1 and self.link_flow(numbers["upstream.height"], level, numbers) <= flow:
            return "would make the upstream tank overflow"
        if self.sensor_span and level + numbers["sensor.offset"] > self.sensor_span[1]:
            return "is above the sensor's span"
        return None

    def _is_seated(self, level: float) -> bool:
        if self.characteristic is None:
            return False
        least = self.valve_share(SEAT * FULL_TRAVEL, self.coefficients)
        return bool(least * self.capacity(level) > self.throughput(level))


@lru_cache(maxsize=_KEPT_OPENINGS)
def opening_for(tank: Tank, share: float) -> float:
    """The controller output at which the valve passes this share of its largest flow."""
    low, high = 0.0, FULL_TRAVEL
    for _ in range(1 + _BISECTIONS // 8):  # as ``threshold``, eight bisections at a time
        openings = np.linspace(low, high, 2**8 + 1)
        index = min(1 + int((tank.valve_share(openings[1:], tank.coefficients) < share).sum()), 2**8)
        low, high = openings[index - 1 : index + 1].tolist()
    return high


def threshold(holds: Callable[[Any], Any], low: float, high: float) -> float:
    """The least value from ``low`` to ``high`` from which on ``holds`` is true, or ``high``."""
    for _ in range(_BISECTIONS):
        middle = np.float64(low + high) / 2
        low, high = (low, float(middle)) if holds(middle) else (float(middle), high)
    return high
