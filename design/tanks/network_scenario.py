"""A programme of setpoints and loads for several loops, in which each value names its signal."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from loopwright.base.errors import InputError, suggest
from loopwright.base.quantities import quantity, shown, tidied
from loopwright.base.tables import CheckedTable, read_document
from loopwright.symbolic.tanks.network import Network
from loopwright.symbolic.tanks.tank import FULL_TRAVEL

from ..nonlinear.rounding import round_down, round_within
from ..nonlinear.scenario import KEYS, LEAD_IN, MAX_SEED, Events, read_events

_STEPS = (0.05, -0.05, 0.01, -0.01, 0.002, -0.002)  # of a tank's height: the first that the valves can hold is taken
_LOAD_SHARE = 0.1  # of a valve's flow


@dataclass(frozen=True)
class Programme:
    """As a ``Scenario``, with the ``setpoints`` by sensor and the ``loads`` by valve or by tank, in SI units."""

    setpoints: Mapping[str, Events]
    loads: Mapping[str, Events]
    duration: float | None
    noise: float | None
    seed: int
    sample_time: float | None

    @property
    def times(self) -> list[float]:
        return sorted({time for events in (*self.setpoints.values(), *self.loads.values()) for time, _ in events})

    def to_dict(self) -> dict[str, object]:
        """The programme as a scenario file holds it."""
        groups = {"setpoints": self.setpoints.items(), "loads": self.loads.items()}
        rows = {key: sorted((t, f"{n}={x!r}") for n, events in own for t, x in events) for key, own in groups.items()}
        return asdict(self) | rows


def read_programme(
    network: Network, source: bytes | Mapping[str, object], overrides: Mapping[str, object]
) -> Programme:
    """The programme in a scenario file's content or in a dict. ``overrides`` replace its keys."""
    keys = [key for key in KEYS if key != "level"]
    table = CheckedTable({**read_document(source, "scenario", keys).data, **overrides}, "scenario", (*keys, "format"))
    pairs = zip(network.sensors, network.fittings, strict=True)
    levels = {name: partial(fitting.level, name=f"The setpoint of {name}") for name, fitting in pairs}
    places = (*(valve.name for valve in network.valves), *network.names)
    programme = Programme(
        _named(table, "setpoints", levels, "14cm"),
        _named(table, "loads", dict.fromkeys(places, partial(quantity, unit="m^3/s", name="A load")), "-2mL/s"),
        table.number("duration", "s", low=0, above=True) if "duration" in table else None,
        table.number("noise", "m", low=0) if "noise" in table else None,
        table.integer("seed", 0, low=0, high=MAX_SEED),
        table.number("sample_time", "s", low=0, above=True) if "sample_time" in table else None,
    )
    if programme.duration and (last := max(programme.times, default=0.0)) >= programme.duration:
        raise table.error("duration", f"must be longer than the last event's time, {last:g} s")
    return programme


def _named(
    table: CheckedTable, key: str, readers: Mapping[str, Callable[[object], float]], example: str
) -> dict[str, Events]:
    rows, groups = table.value(key, []), dict[str, list[object]]()
    for row in rows if isinstance(rows, list | tuple) else [rows]:
        if not (isinstance(row, list | tuple) and len(row) == 2 and "=" in str(row[1])):
            raise InputError(
                f"With several loops, each of the {key} is a time and then a name with its value, as in "
                f"10s {next(iter(readers))}={example}, not {shown(row)}."
            )
        name, _, value = (part.strip() for part in str(row[1]).rpartition("="))
        if name not in readers:
            raise InputError(f"The {key} cannot name {shown(name)}. {suggest(name[:80], readers)}")
        groups.setdefault(name, []).append((row[0], value))
    tables = {name: CheckedTable({key: own}, "scenario", [key]) for name, own in groups.items()}
    return {name: read_events(own, key, "s", readers[name]) for name, own in tables.items()}


def completed(programme: Programme, network: Network, dwell: float) -> Programme:
    """With a duration. If it has no events, each setpoint steps in turn and then each valve has a load."""
    if programme.times:
        return replace(programme, duration=programme.duration or programme.times[-1] + dwell)
    count, rest, setpoints, loads = 2 * len(network.valves), network.rest, dict[str, Events](), dict[str, Events]()
    dwell = programme.duration / (count + LEAD_IN) if programme.duration else dwell
    times, measured = (tidied(dwell * (LEAD_IN + k)) for k in range(count + 1)), [*network.sensors.values()]
    for (name, tank), time in zip(network.sensors.items(), times, strict=False):
        for share in _STEPS:
            levels, height = rest.levels.copy(), network.heights[tank]
            levels[tank] = round_within(levels[tank] + np.sign(share) * round_down(abs(share) * height), (0.0, height))
            with suppress(InputError):
                rest, setpoints[name] = network.holding(levels[measured]), ((time, float(levels[tank])),)
                break
    for valve, fitting, flow, time in zip(network.valves, network.fittings, rest.flows, times, strict=False):
        size = float(f"{_LOAD_SHARE * flow:.2g}")
        loads[valve.name] = ((time, -size if flow + size < fitting.inflow(FULL_TRAVEL) else size),)
    return replace(programme, setpoints=setpoints, loads=loads, duration=programme.duration or next(times))
