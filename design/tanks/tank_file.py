"""Read a tank file. docs/tanks.md describes the format."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.quantities import convert
from loopwright.base.tables import CheckedTable, parsed, read_document
from loopwright.symbolic.grammar import Node, parse
from loopwright.symbolic.tanks.formula import FUNCTIONS, names_in, parse_formula
from loopwright.symbolic.tanks.shapes import CHARACTERISTICS, GRAVITY, SHAPE_ALIASES, SHAPES, TORRICELLI
from loopwright.symbolic.tanks.tank import Tank, Vessel, threshold

MAX_BYTES = 100_000  # a tank file is a page of text
DEFAULT_RANGEABILITY = 50.0  # the usual catalogue figure for a globe valve
_CHECKED_LEVELS = 2001
_ROUNDING = 1e-9  # relative; unit conversions and cancellation leave this much

OUTLETS = ("outflow", "outflow_coefficient", "outlet_area", "outlet_radius", "outlet_diameter")
_OUTLET_KEYS = (*OUTLETS, "outlet_height", "discharge_coefficient")
_COMMON = ("shape", "height", *_OUTLET_KEYS, "coefficients")
_SIZES = {key for shape in SHAPES.values() for key in shape.dimensions}
_GEOMETRY = ("area", *sorted(_SIZES | {key.replace("radius", "diameter") for key in _SIZES}))
_EXTRA = {"tank": ("delay", "inflow"), "upstream": ("interacting", "spill"), "tanks": ("inflow", "drains_to")}
VESSEL_KEYS = {section: (*_COMMON, *_GEOMETRY, *extra) for section, extra in _EXTRA.items()}
VALVE_KEYS = ("characteristic", "max_flow", "rangeability", "stroke_time", "lag")
SENSOR_KEYS = ("span", "unit", "lag", "offset", "noise")
_RESERVED = {"h", "e", "pi", "s", "area_factor", "outflow_factor", "delay", "inflow", "spill", *FUNCTIONS, *_COMMON}


def is_network(source: bytes | str | Mapping[str, object]) -> bool:
    """Whether a tank file lists several tanks, for several loops."""
    data = parsed(source, "tank file")
    tanks = data.get("tanks", data.get("tank"))
    is_named = "tanks" in data and isinstance(tanks, Mapping) and all(isinstance(t, Mapping) for t in tanks.values())
    return is_named or isinstance(tanks, list)


def read_tank(source: bytes | str | Mapping[str, object]) -> Tank:
    """The tank that a file's content describes, or the same data as a dict."""
    if is_network(source := parsed(source, "tank file")):
        raise InputError(
            "This tank file is for several loops, and a single one is needed here. Tune them with "
            "'loopwright multiloop', and try the design with 'loopwright simulate'."
        )
    document = read_document(source, "tank file", ("tank", "upstream", "valve", "sensor"))
    sections = {
        name: document.table(name, VESSEL_KEYS[name], required=True)
        for name in (("upstream", "tank") if "upstream" in document else ("tank",))
    }
    numbers = {"tank.delay": sections["tank"].number("delay", "s", 0.0, low=0)}
    interacting = False
    if upstream := sections.get("upstream"):
        interacting = upstream.flag("interacting", False)
        numbers["upstream.spill"] = upstream.number("spill", "", 0.0, low=0, high=1)
    valve = document.table("valve", ("position", *VALVE_KEYS))
    on_outlet = _is_on_outlet(valve, sections, numbers)
    vessels = tuple(read_vessel(table, numbers, valve if on_outlet else None) for table in sections.values())
    characteristic = read_valve(valve, on_outlet, numbers) if "valve" in document else None
    sensor = read_sensor(document.table("sensor", SENSOR_KEYS), numbers)
    tank = Tank(vessels, numbers, interacting, characteristic, *sensor, on_outlet)
    if tank.obstacle(sum(tank.reach) / 2):
        reason = tank.obstacle(tank.height / 2) or "is out of reach"
        raise InputError(f"This tank can hold no level: half its height {reason}. Check the sizes and their units.")
    return tank


def _is_on_outlet(valve: CheckedTable, sections: Mapping[str, CheckedTable], numbers: dict[str, float]) -> bool:
    """Whether the valve sits on the outlet. The tank's steady inflow is then added to ``numbers``."""
    tank = sections["tank"]
    if valve.text("position", "inlet", ("inlet", "outlet")) == "inlet":
        if "inflow" in tank:
            raise tank.error(
                "inflow", 'is the feed of a tank whose [valve] has position = "outlet". Add that, or drop it'
            )
        return False
    if "upstream" in sections:
        raise valve.error(
            "position", 'can be "outlet" only for a single tank. Drop [upstream], and give its flow as the inflow'
        )
    if "inflow" not in tank:
        raise InputError("With the valve on the outlet, [tank] needs the steady 'inflow', as in \"60 m^3/h\".")
    if ("max_flow" in valve) == any(key in tank for key in OUTLETS):
        raise InputError(
            "Give the flow through the open outlet valve once: behind a pump as 'max_flow' in [valve], or by gravity "
            f"with one of these in [tank]: {', '.join(OUTLETS)}."
        )
    numbers["tank.inflow"] = tank.number("inflow", "m^3/s", low=0, above=True)
    return True


def read_vessel(
    table: CheckedTable, numbers: dict[str, float], outlet_valve: CheckedTable | None = None, gravity: float = GRAVITY
) -> Vessel:
    """The vessel of a section. Its numbers are added to ``numbers``."""
    own = _named_coefficients(table)
    shape, area = _geometry(table, own)
    pump = outlet_valve if outlet_valve and "max_flow" in outlet_valve else None
    is_closed = _kind(table) == "tanks" and not any(key in table for key in _OUTLET_KEYS)  # it may have a pipe
    outflow = _pump(table, pump, own) if pump else Node("number", 0) if is_closed else _outlet(table, own, gravity)
    vessel = Vessel(table.section, shape, area, outflow)
    if "g" in names_in(area) | names_in(vessel.outflow_formula):
        own.setdefault("g", gravity)
    own |= {"outlet_height": 0.0} if is_closed else {}
    numbers |= {f"{vessel.name}.{key}": value for key, value in own.items()}
    levels = own["height"] * np.linspace(0, 1, _CHECKED_LEVELS)
    _check_area(table, levels[1:-1], _sampled(table, "area", vessel.area, levels, numbers))
    if not is_closed:
        _check_outflow(table, levels, _sampled(table, "outflow", vessel.outflow, levels, numbers))
    if "outflow" in table:
        outlet = threshold(lambda h: vessel.outflow(h, numbers) > 0, 0.0, own["height"])
        numbers[f"{vessel.name}.outlet_height"] = outlet if outlet > _ROUNDING * own["height"] else 0.0
    return vessel


def _kind(table: CheckedTable) -> str:
    return table.section.partition(".")[0]


def _named_coefficients(table: CheckedTable) -> dict[str, float]:
    named, own = table.table("coefficients", None), {}
    for key in named.data:
        if not re.fullmatch(r"[A-Za-z_]{1,30}", key) or key.lower() in _RESERVED | _SIZES - {"radius", "length"}:
            raise named.error(key[:30], "cannot name a coefficient. Use letters only, and no name that has a meaning")
        if key.lower() in own:
            raise named.error(key, "differs from another name only in case, which formulas ignore. Rename it")
        own[key.lower()] = named.number(key, None)
    return own


def _geometry(table: CheckedTable, own: dict[str, float]) -> tuple[str, Node]:
    if ("shape" in table) == ("area" in table):
        raise InputError(f"Give either a 'shape' ({', '.join(SHAPES)}) or an 'area' formula in {table.place}.")
    allowed = (*_COMMON, *_EXTRA.get(_kind(table), ()))
    if "area" in table:
        table.allow((*allowed, "area"))
        own |= {"height": table.number("height", "m", low=0, above=True), "area_factor": 1.0}
        return "formula", _formula(table, "area", "m^2", own)
    name = table.text("shape", choices=(*SHAPES, *SHAPE_ALIASES))
    name = SHAPE_ALIASES.get(name, name)
    shape = SHAPES[name]
    table.allow((*allowed, *shape.dimensions, *(key.replace("radius", "diameter") for key in shape.dimensions)))
    if twice := set(shape.dimensions) & set(own):
        raise table.error(min(twice), "is a size of this shape, so it cannot be among the coefficients too")
    own |= {key: _dimension(table, key) for key in shape.dimensions}
    full = 2 * own["radius"] if shape.round else math.inf
    height = table.number("height", "m", full if shape.round else None, low=0, above=True, high=full * (1 + _ROUNDING))
    own["height"] = min(height, full)
    return name, parse_formula(shape.area, own)


def _dimension(table: CheckedTable, key: str) -> float:
    """A length; a radius may be given as a diameter. Only a cone's bottom may be a point, and by default it is."""
    diameter, is_bottom = key.replace("radius", "diameter"), key == "bottom_radius"
    if diameter != key and diameter in table:
        if key in table:
            raise table.error(key, f"says the same as '{diameter}'. Keep one")
        return table.number(diameter, "m", low=0, above=not is_bottom) / 2
    return table.number(key, "m", 0.0 if is_bottom else None, low=0, above=not is_bottom)


def _pump(table: CheckedTable, valve: CheckedTable, own: dict[str, float]) -> Node:
    for key in ("outlet_height", "discharge_coefficient"):
        if key in table:
            raise table.error(key, "does not apply behind a pump, which draws from the floor. Drop it")
    own |= {"max_flow": valve.number("max_flow", "m^3/s", low=0, above=True), "outlet_height": 0.0}
    return parse_formula("max_flow", own)


def _outlet(table: CheckedTable, own: dict[str, float], gravity: float) -> Node:
    given = [key for key in OUTLETS if key in table]
    if len(given) != 1:
        raise InputError(f"Describe the outlet in {table.place} with exactly one of: {', '.join(OUTLETS)}.")
    key = given[0]
    if "discharge_coefficient" in table and not key.startswith("outlet"):
        raise table.error("discharge_coefficient", f"goes with an outlet's size. Include it in '{key}' instead")
    if key == "outflow":
        if "outlet_height" in table:
            raise table.error("outlet_height", "does not apply to an outflow formula. Write it there: sqrt(h - 0.06)")
        own["outflow_factor"] = 1.0
        return _formula(table, key, "m^3/s", own)
    if key == "outflow_coefficient":
        own[key] = table.number(key, "m^2.5/s", low=0, above=True)
    else:
        is_area = key == "outlet_area"
        area = table.number(key, "m^2", low=0, above=True) if is_area else math.pi * _dimension(table, OUTLETS[3]) ** 2
        discharge = table.number("discharge_coefficient", "", 1.0, low=0, above=True, high=1)
        own["outflow_coefficient"] = discharge * area * math.sqrt(2 * gravity)
    own["outlet_height"] = table.number("outlet_height", "m", 0.0, low=0, high=own["height"])
    return parse_formula(TORRICELLI, own)


def _formula(table: CheckedTable, key: str, unit: str, own: Mapping[str, float]) -> Node:
    """A formula in h, or a constant that may carry its unit."""
    text = table.value(key)
    if isinstance(text, str):
        if all(re.search(rf"(?<![A-Za-z_]){letter}(?![A-Za-z_])", text) for letter in "hH"):
            raise table.error(key, "has both h and H, and formulas ignore case. Write 'height' for the tank's height")
        try:
            return parse_formula(text, {*own, "g"} - {"area_factor", "outflow_factor"})
        except InputError as error:
            if not re.fullmatch(r"\s*[-+.0-9eE]+\s*[^\W\d_][^-+*(]*", text):
                raise InputError(f"Cannot use {table.name(key)}, a formula in h in SI units. {error}") from None
    return Node("number", 0, value=table.number(key, unit, low=0, above=True))


def _sampled(table: CheckedTable, key: str, function: Any, levels: Any, numbers: Mapping[str, float]) -> Any:
    try:
        with np.errstate(all="raise", under="ignore"):
            values = function(levels[1:-1] if key == "area" else levels, numbers)
    except (FloatingPointError, OverflowError, ZeroDivisionError):
        values = np.array([math.inf])
    if not np.all(abs(values) < 1e30):
        raise table.error(key, f"has no finite value at some level from 0 to {levels[-1]:g} m. Check the formula")
    return values


def _check_area(table: CheckedTable, levels: Any, areas: Any) -> None:
    if np.any(areas <= 0):
        level = levels[np.argmax(areas <= 0)]
        raise table.error("area", f"is not positive at h = {level:.4g} m. Check the formula and the height")


def _check_outflow(table: CheckedTable, levels: Any, flows: Any) -> None:
    rises = np.diff(flows)
    if np.any(falls := rises < -_ROUNDING * flows.max()):
        raise table.error(
            "outflow", f"falls as the level rises past {levels[np.argmax(falls)]:.4g} m. Check the formula"
        )
    if not flows[-1] > 0:
        raise InputError(f"Nothing flows out of {table.place} even when it is full. Check its outlet.")
    if table.section != "tank" and (flows[0] > 0 or np.any((rises <= 0) & (flows[1:] > 0))):
        raise table.error("outflow", "must start from zero and rise with h, or that tank has no steady level")


def read_valve(table: CheckedTable, on_outlet: bool, numbers: dict[str, float]) -> Node:
    """The valve's characteristic. Its numbers are added to ``numbers``."""
    name = table.text("characteristic", "linear", CHARACTERISTICS)
    formula = parse(CHARACTERISTICS[name], ("x", "rangeability"))
    if not on_outlet:
        numbers["valve.max_flow"] = table.number("max_flow", "m^3/s", low=0, above=True)
    numbers |= {f"valve.{key}": table.number(key, "s", 0.0, low=0) for key in ("stroke_time", "lag")}
    if "rangeability" in names_in(formula):
        numbers["valve.rangeability"] = table.number("rangeability", "", DEFAULT_RANGEABILITY, low=2, high=1000)
    elif "rangeability" in table:
        raise table.error("rangeability", 'applies only with characteristic = "equal-percentage"')
    return formula


def read_sensor(table: CheckedTable, numbers: dict[str, float]) -> tuple[tuple[float, float] | None, str, float]:
    """The sensor's span, its unit, and how many of that make a metre."""
    numbers["sensor.lag"] = table.number("lag", "s", 0.0, low=0)
    numbers["sensor.offset"] = table.number("offset", "m", 0.0)
    numbers["sensor.noise"] = table.number("noise", "m", 0.0, low=0)
    unit = table.text("unit", "%" if "span" in table else "m").strip()
    span = table.pair("span", "m") if "span" in table or unit == "%" else None
    if span and unit == "%":
        return span, unit, 100 / (span[1] - span[0])
    return span, unit, 1 / convert(1.0, unit, "m", table.name("unit"))
