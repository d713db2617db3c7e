"""Read a tank file with several tanks, valves and sensors. docs/tanks.md describes the format."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from loopwright.base.errors import InputError, suggest
from loopwright.base.quantities import quantity, shown, split
from loopwright.base.tables import CheckedTable, parsed, read_document
from loopwright.symbolic.matrix import SIZES
from loopwright.symbolic.tanks.network import Link, Network, Valve
from loopwright.symbolic.tanks.shapes import GRAVITY, SEAT
from loopwright.symbolic.tanks.tank import FULL_TRAVEL, Tank
from loopwright.symbolic.transfer import Real

from .tank_file import OUTLETS, SENSOR_KEYS, VALVE_KEYS, VESSEL_KEYS, read_sensor, read_valve, read_vessel

DRAIN = "drain"  # where a flow leaves the tanks
MAX_SECTIONS = 12  # of each kind; SymPy then takes a few seconds at most
_MAX_NAME = 40  # characters
_THIRDS = 2e-3  # shares may miss their sum by this much, so that 0.333 stands for a third
_KEYS = {
    "tanks": VESSEL_KEYS["tanks"],
    "pipes": ("between", *OUTLETS, "discharge_coefficient", "coefficients"),
    "valves": ("feeds", "setting", "unit", "span", "delay", *VALVE_KEYS),
    "sensors": ("tank", "level", *SENSOR_KEYS),
}


def read_network(source: bytes | str | Mapping[str, object]) -> Network:
    """The tanks that a file's content describes, or the same data as a dict."""
    data = parsed(source, "tank file")
    if listed := next((key for key, value in data.items() if isinstance(value, list)), None):
        raise InputError(
            f"The tank file has a list, {shown(listed)}. Give each part a section with its name, as in [tanks.left], "
            "[valves.pump] and [sensors.left]."
        )
    document = read_document(data, "tank file", (*_KEYS, "sample_time", "gravity"))
    tanks, pipes, valves, sensors = (_sections(document, kind, keys) for kind, keys in _KEYS.items())
    if len(valves) != len(sensors) or len(valves) not in SIZES:
        raise InputError(
            f"The tank file has {len(valves)} [valves.NAME] and {len(sensors)} [sensors.NAME], and needs as many of "
            f"one as of the other, from {SIZES[0]} to {SIZES[-1]}. A single loop is written [tank], [valve], [sensor]."
        )
    if twice := next((name for name in tanks if name in (DRAIN, *valves)), None):
        raise InputError(f"A tank cannot be called '{twice}', as {'the way out' if twice == DRAIN else 'a valve'} is.")
    names, gravity = list(tanks), document.number("gravity", "m/s^2", GRAVITY, low=0, above=True)
    numbers: dict[str, float] = {}
    vessels = tuple(read_vessel(table, numbers, gravity=gravity) for table in tanks.values())
    heights, links = [numbers[f"{vessel.name}.height"] for vessel in vessels], []
    for own, vessel, table in zip(np.eye(len(names)), vessels, tanks.values(), strict=True):
        if "drains_to" in table or any(key in table for key in OUTLETS):
            shares = _shares(table, "drains_to", names, DRAIN)
            if shares @ own or not any(key in table for key in OUTLETS):
                raise table.error("drains_to", "needs an outlet, such as 'outlet_area', that leads to another tank")
            links.append(Link(vessel, own, shares - own))
    links += [_pipe(table, names, max(heights), numbers, gravity) for table in pipes.values()]
    _check_ways_out(names, links)
    measured = {name: _tank(table, "tank", table.value("tank", name), names) for name, table in sensors.items()}
    if len(set(measured.values())) < len(measured):
        raise InputError("Two sensors measure the same tank, so their loops would fight. Give each its own 'tank'.")
    parts = tuple(_valve(name, table, names) for name, table in valves.items())
    fittings = tuple(map(_fitting, valves.values(), sensors.values(), (heights[i] for i in measured.values())))
    return Network(
        vessels,
        tuple(links),
        numbers,
        np.array([table.number("inflow", "m^3/s", 0.0, low=0) for table in tanks.values()]),
        parts,
        measured,
        fittings,
        *_operating_point(list(valves.values()), list(sensors.values()), parts, fittings),
        document.number("sample_time", "s", low=0, above=True) if "sample_time" in document else None,
    )


def _sections(document: CheckedTable, kind: str, keys: Collection[str]) -> dict[str, CheckedTable]:
    group = document.table(kind, None)
    if len(group.data) > MAX_SECTIONS:
        raise InputError(f"The tank file has {len(group.data)} {kind}, and the limit is {MAX_SECTIONS}.")
    for name, value in group.data.items():
        if not isinstance(value, Mapping):
            raise InputError(f"Give each of the {kind} a section with its name, as in [{kind}.left].")
        if not (name.isprintable() and 0 < len(name.strip()) == len(name) <= _MAX_NAME):
            raise InputError(f"{shown(name)} cannot be a name. Use 1 to {_MAX_NAME} printable characters.")
    return {name: group.table(name, keys) for name in group.data}


def _tank(table: CheckedTable, key: str, name: object, names: Sequence[str]) -> int:
    if name not in names:
        raise InputError(f"{table.name(key)} must name a tank, not {shown(name)}. {suggest(str(name)[:80], names)}")
    return names.index(name)


def _shares(table: CheckedTable, key: str, names: Sequence[str], default: str | None = None) -> Real:
    """Each tank's share of a flow, from one tank's name or from shares by name."""
    value, shares = table.value(key, default), np.zeros(len(names) + 1)
    given = table.table(key, None) if isinstance(value, Mapping) else None
    for name in given.data if given else [value]:
        shares[_tank(table, key, name, [*names, DRAIN])] = given.number(name, low=0, high=1) if given else 1.0
    if abs(shares.sum() - 1) > _THIRDS:
        hint = f". What leaves the tanks is the share '{DRAIN}'" * bool(shares.sum() < 1)
        raise table.error(key, f"has shares that add up to {shares.sum():.4g}, and must add up to 1{hint}")
    return np.asarray(shares[:-1] / shares.sum())


def _pipe(table: CheckedTable, names: Sequence[str], height: float, numbers: dict[str, float], gravity: float) -> Link:
    """A pipe is read as the outlet of a vessel whose level is the difference of two tanks' levels."""
    pair = table.value("between")
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise table.error("between", 'takes the names of two tanks, as in ["left", "right"]')
    first, second = (np.eye(len(names))[_tank(table, "between", name, names)] for name in pair)
    data = {key: value for key, value in table.data.items() if key != "between"} | {"area": 1.0, "height": height}
    vessel = read_vessel(CheckedTable(data, table.what, data, table.section), numbers, gravity=gravity)
    return Link(vessel, first - second, second - first)


def _check_ways_out(names: Sequence[str], links: Sequence[Link]) -> None:
    drained = np.zeros(len(names), dtype=bool)
    for _ in names:
        for link in links:
            if link.shares.sum() < -1e-9 or link.shares[drained].any():
                drained |= link.ends != 0
    if not drained.all():
        raise InputError(
            f"Nothing that enters the tank '{names[int(drained.argmin())]}' can leave, so it has no steady level. "
            "Give it an outlet such as 'outlet_area', or a pipe, that leads to the drain in the end."
        )


def _valve(name: str, table: CheckedTable, names: Sequence[str]) -> Valve:
    unit = table.text("unit", "%").strip()
    if not (unit.isprintable() and 0 < len(unit) <= _MAX_NAME):
        raise table.error("unit", 'must be that of the signal to the valve, such as "V"')
    span = table.pair("span", unit, (0.0, FULL_TRAVEL) if unit == "%" else None)
    return Valve(name, _shares(table, "feeds", names), unit, span)


def _fitting(valve: CheckedTable, sensor: CheckedTable, height: float) -> Tank:
    numbers = {"tank.height": height, "tank.delay": valve.number("delay", "s", 0.0, low=0)}
    return Tank((), numbers, False, read_valve(valve, False, numbers), *read_sensor(sensor, numbers))


def _operating_point(
    valves: list[CheckedTable], sensors: list[CheckedTable], parts: Sequence[Valve], fittings: Sequence[Tank]
) -> tuple[Real | None, Real | None]:
    """The valves' openings, or else the measured levels."""
    settings, levels = sum("setting" in table for table in valves), sum("level" in table for table in sensors)
    if sorted((settings, levels)) != [0, len(valves)]:
        raise InputError("Give the operating point once: a 'setting' for every valve, or a 'level' for every sensor.")
    if levels:
        pairs = zip(fittings, sensors, strict=True)
        return None, np.array([each.level(table.value("level"), table.name("level")) for each, table in pairs])
    return np.array(list(map(_opening, valves, parts))), None


def _opening(table: CheckedTable, valve: Valve) -> float:
    value, name, (low, high) = table.value("setting"), table.name("setting"), valve.span
    opening, unit = split(value, name)
    if unit != "%" or valve.unit == "%":
        opening = (quantity(value, valve.unit, name) - low) * valve.scale
    if not SEAT * FULL_TRAVEL <= opening < FULL_TRAVEL:
        least = low + SEAT * (high - low)
        raise table.error(
            "setting", f"must leave the valve room to move: from {least:g} to under {high:g} {valve.unit}"
        )
    return opening
