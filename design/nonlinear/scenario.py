"""A programme of setpoints and loads, and its file format."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from loopwright.base.errors import InputError
from loopwright.base.quantities import SECONDS, quantity, shown, tidied
from loopwright.base.tables import CheckedTable, read_document

from .model import Nonlinear

MAX_BYTES = 200_000
MAX_EVENTS = 1000
MAX_SEED = 2**32 - 1
KEYS = ("level", "setpoints", "loads", "duration", "noise", "seed", "sample_time")
LEAD_IN = 0.1  # of a dwell: the rest before the first event

Events = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Scenario:
    """What happens to a loop, in its process's units. None leaves a value to be chosen.

    Attributes
    ----------
    level
        Where the loop rests at the start.
    setpoints, loads
        (time, value) by rising time; each value holds until the next. A tank's load is a flow that joins the inflow.
    noise
        The standard deviation of the sensor's error.
    """

    level: float | None = None
    setpoints: Events = ()
    loads: Events = ()
    duration: float | None = None
    noise: float | None = None
    seed: int = 0
    sample_time: float | None = None

    @property
    def levels(self) -> list[float]:
        """The starting level, if it is set, and every setpoint."""
        return ([] if self.level is None else [self.level]) + [level for _, level in self.setpoints]

    @property
    def times(self) -> list[float]:
        """When something changes."""
        return sorted({time for time, _ in (*self.setpoints, *self.loads)})

    def to_dict(self) -> dict[str, object]:
        """The scenario as its file holds it."""
        return {key: getattr(self, key) for key in KEYS}


def read_scenario(
    process: Nonlinear, source: bytes | str | Mapping[str, object], overrides: Mapping[str, object] | None = None
) -> Scenario:
    """The scenario in a file's content or in a dict. ``overrides`` replace its keys."""
    stored = read_document(source, "scenario", KEYS)
    table = CheckedTable({**stored.data, **(overrides or {})}, "scenario", (*KEYS, "format"))
    units = process.units
    time = units["time"] if units["time"] in SECONDS else ""
    scenario = Scenario(
        process.read_level(table.value("level"), "The starting level") if "level" in table else None,
        read_events(table, "setpoints", time, lambda value: process.read_level(value, "The setpoint")),
        read_loads(table, units["load"], time),
        table.number("duration", time, low=0, above=True) if "duration" in table else None,
        table.number("noise", units["level"], low=0) if "noise" in table else None,
        table.integer("seed", 0, low=0, high=MAX_SEED),
        table.number("sample_time", time, low=0, above=True) if "sample_time" in table else None,
    )
    if scenario.duration and scenario.times and scenario.times[-1] >= scenario.duration:
        last = process.amount(scenario.times[-1], "time")
        raise table.error("duration", f"must be longer than the last event's time, {last}")
    return scenario


def read_loads(table: CheckedTable, unit: str = "m^3/s", time: str = "s") -> Events:
    """Those under a table's key ``loads``; by default flows."""
    return read_events(table, "loads", time, lambda value: quantity(value, unit, "A load"))


def default_levels(process: Nonlinear, level: float, extent: Sequence[float] | None) -> list[float]:
    """The setpoints of the default programme: through a design's range, or a small step and back."""
    if extent:
        low, high = extent
        tour = [level, tidied((low + high) / 2), high, low]
        return [after for before, after in pairwise(tour) if after != before]
    return [tidied(level + process.usual_step(level)), level]


def with_default_programme(scenario: Scenario, process: Nonlinear, levels: Sequence[float], dwell: float) -> Scenario:
    """``scenario`` with a step to each of ``levels`` and a load, ``dwell`` apart or filling its duration."""
    dwell = scenario.duration / (len(levels) + 1 + LEAD_IN) if scenario.duration else dwell
    *times, last, end = (tidied(dwell * (LEAD_IN + count)) for count in range(len(levels) + 2))
    draw = float(f"{process.usual_load(levels[-1]):.2g}")
    setpoints = tuple(zip(times, levels, strict=True))
    return replace(scenario, setpoints=setpoints, loads=((last, draw),), duration=scenario.duration or end)


def read_events(table: CheckedTable, key: str, unit: str, read: Callable[[object], float]) -> Events:
    """The [time, value] pairs under a key, by rising time."""
    rows = table.value(key, [])
    if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        raise table.error(key, f'is a list of [time, value] pairs, as in [["5 min", 0.2]], not {shown(rows)}')
    if len(rows) > MAX_EVENTS:
        raise table.error(key, f"has {len(rows):,} entries, and the limit is {MAX_EVENTS:,}")
    events = sorted((quantity(time, unit, f"A time of the {key}"), read(value)) for time, value in rows)
    if events and events[0][0] < 0:
        raise InputError(f"A time of the {key} is negative. Times count from the start of the run.")
    for (before, _), (after, _) in pairwise(events):
        if before == after:
            raise InputError(f"There are two {key} at {f'{after:g} {unit}'.strip()}. Keep one.")
    return tuple(events)
