"""From a log's table to its time, input and output."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from loopwright.base.errors import InputError
from loopwright.design.logs.log import Log
from loopwright.design.results.dates import Dates, moments
from loopwright.design.results.identified import STEPS
from loopwright.symbolic.transfer import Real

from . import columns, roles
from .choices import Choices
from .direction import direction
from .guessing import is_setpoint
from .loops import other_loops
from .modes import read_modes
from .numbers import signal_numbers
from .others import MOST_TRIED, Others
from .series import TimedValues, held_between_changes, merged
from .steps import stepped
from .table import Column, Table, key, shown
from .timeline import Timeline, rows_of
from .timing import clocks_of, own_clock, timelines_of

GAP = 5  # usual steps; a longer pause between rows is reported
COARSE = 0.3  # if this share of rows repeat the last time with a new value, the stamps have lost digits
SPARSE = 0.3  # if this share of a column's cells are blank, it is logged at its own times and they are no faults


@dataclass(eq=False)
class _Reader:
    """One reading of a table, and what there is to say about it."""

    table: Table
    choices: Choices
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    bad_cells: int = 0
    sparse: bool = False  # whether the input and the output have rows of their own

    def beside(self, role: str, output: Column, taken: list[Column]) -> tuple[Column, Real] | None:
        """The column of the setpoint or the mode, and its values. A fault in one that was guessed is a warning."""
        wanted, automatic = getattr(self.choices, role), ""
        if wanted and key(wanted) == "none" and all(key(column.name) != "none" for column in self.table.columns):
            return None
        if role == "mode" and wanted and "=" in wanted and all(column.name != wanted for column in self.table.columns):
            wanted, _, automatic = wanted.rpartition("=")
        column = (
            roles.beside(self.table, role, output, taken) if wanted is None else columns.named(self.table, wanted, role)
        )
        if column is None:
            return None
        if column in taken:
            raise InputError(f"The {role} needs a column of its own. {columns.listing(self.table)}", role)
        try:
            if role == "mode":
                return column, read_modes(column, automatic.split(",") if automatic else [])
            return column, signal_numbers(self.table, column, self.choices.decimal).values
        except InputError as error:
            if wanted is not None:
                raise InputError(str(error), role) from None
            if column.written.any():
                self.warnings.append(f"The {role} was not used. {error}")
            return None

    def series(
        self, column: Column, values: Real, clock: Column | None, timeline: Timeline, counted: bool
    ) -> TimedValues:
        """One signal in time order. If it is ``counted``, so are its bad cells."""
        written, timed = column.written, np.isfinite(timeline.times)
        if not np.any(np.isfinite(values) & timed):
            raise InputError(f"No row has both a time and a value of {shown(column.name)}. Check --time.", "time")
        start, stop = timeline.limits(self.choices.start, self.choices.stop)
        rows = rows_of(self.table, clock, column, timeline.times, (start, stop), self.notes)
        if (self.sparse or _is_sparse(column)) and not written[rows].all():
            rows = rows[written[rows]]
            if counted:
                self.notes.append(
                    f"Only {rows.size:,} of the {values.size:,} rows have a value of {shown(column.name)}."
                )
        if counted:
            used = rows[(timeline.times[rows] >= start) & (timeline.times[rows] <= stop)]
            self._count_bad(column, used[np.isnan(values[used])])
            if clock:
                self._count_bad(clock, np.flatnonzero(~timed & written))
        return TimedValues(timeline.times[rows], values[rows])

    def _count_bad(self, column: Column, rows: np.ndarray) -> None:
        if rows.size:
            count = f"{rows.size:,} bad or empty cell{'s were' if rows.size > 1 else ' was'}"
            warning = f"{count} left out, from {self.table.place(column, rows.min())} on."
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.bad_cells += rows.size


def read_log(table: Table, choices: Choices) -> Log:
    """The signals in a table."""
    reader = _Reader(table, choices, list(table.notes))
    if choices.step and choices.input is not None:
        raise InputError("--step stands for an input that was not logged. Give --step or --input, not both.", "step")
    names = {role: getattr(choices, role) for role in ("input", "output")}
    given = {role: columns.named(table, name, role) for role, name in names.items() if name is not None}
    loads = [columns.named(table, choices.load_column, "disturbance")] if choices.load_column else []
    if any(column in loads for column in given.values()):
        raise InputError(f"The load needs a column of its own. {columns.listing(table)}", "disturbance")
    candidates = clocks_of(table, choices, [*given.values(), *loads])
    clocks = [clock for each in candidates.values() for clock in each]
    if not clocks and choices.dt is None:
        _refuse_frequency_response(table)
    taken = [*clocks, *loads, *_named_beside(table, choices)]
    chosen = roles.signals(Others(table, choices, candidates), given, taken, reader.notes)
    if chosen.get("input") is chosen["output"] or any(column in clocks for column in chosen.values()):
        raise InputError(f"The input, the output and time must be different columns. {columns.listing(table)}")
    values, units = {}, {}
    for column in chosen.values():
        values[column], units[column] = signal_numbers(table, column, choices.decimal)
    for role in ("setpoint", "mode"):
        if found := reader.beside(role, chosen["output"], [*chosen.values(), *clocks, *loads]):
            chosen[role], values[found[0]] = found
    timed = [chosen["output"], *chosen.values()]
    clock = {c: own_clock(table, candidates, c, choices) for c in timed}
    timelines = timelines_of(table, clock, choices, reader.notes, reader.warnings)
    reader.sparse = any(map(_is_sparse, units))
    series = {c: reader.series(c, values[c], clock[c], timelines[c], c in units) for c in chosen.values()}
    if not given and not choices.step and roles.may_be_reversed(chosen["input"], chosen["output"]):
        chosen |= _directed(chosen, series, reader.notes)
    output, before = chosen["output"], choices.initial_input or 0.0
    timeline, used = timelines[output], {"time": clock[output], **chosen}
    if choices.step:
        chosen["input"] = Column(STEPS, np.empty(0))
        series[chosen["input"]] = stepped(choices.step, before, series[output].time, timeline)
    driven, measured = _matched(chosen, series, clock[output], reader.notes)
    time, inputs, outputs = merged(driven, measured)
    first, last = _window(time, timeline, choices)
    if choices.initial_input is None:
        reader.warnings += _late_input(chosen["input"], driven, measured.time[measured.time >= time[first]])
    earlier = np.r_[[before] if choices.step else [], inputs[:first][np.isfinite(inputs[:first])]]
    held = {role: series[chosen[role]].at(time)[first:last] for role in ("setpoint", "mode") if role in chosen}
    own = measured.time[(measured.time >= time[first]) & (measured.time <= time[last - 1])]
    gaps = _gaps(own - timeline.origin, dates := timeline.dates, reader.warnings)
    time = time[first:last] - timeline.origin
    others = Others(table, choices, candidates, {clock[c]: each for c, each in timelines.items()}, (time[0], time[-1]))
    load = others.signal(loads[0], output) if loads else None
    is_open = "setpoint" not in chosen and choices.setpoint is None
    if is_open and (
        found := _followed(others, output, [*chosen.values(), *taken], TimedValues(time, outputs[first:last]))
    ):
        used["setpoint"], held["setpoint"] = found
    named = {"time": None, "input": chosen["input"], **used} | ({"load": loads[0]} if loads else {})
    return Log(
        time,
        inputs[first:last],
        outputs[first:last],
        held.get("setpoint"),
        held["mode"] == 1 if "mode" in held else None,
        {role: column.name if column else None for role, column in named.items()},
        {"time": timeline.unit, "input": units.get(chosen["input"]), "output": units[output]}
        | ({"load": load.unit} if load else {}),
        [role for role, column in used.items() if column and getattr(choices, role) is None],
        {"rows": last - first, "bad_cells": reader.bad_cells, "gaps": gaps},
        float(earlier[-1]) if earlier.size else None,
        list(dict.fromkeys(reader.notes)),
        list(dict.fromkeys(reader.warnings)),
        {role: chosen[role].span for role in ("input", "output")},
        dates=dates,
        load_signal=load,
        others=partial(
            others.signals,
            output,
            [column for column in named.values() if column in table.columns and column not in clocks],
        ),
        loops=partial(other_loops, others, chosen["input"], output),
    )


def _named_beside(table: Table, choices: Choices) -> list[Column]:
    """The columns that the user has named as the setpoint and the mode. A fault in a name is reported later."""
    names = [name.rpartition("=")[0] or name for name in (choices.setpoint, choices.mode) if name]
    return [column for name in names if (column := columns.if_named(table, name))]


def _followed(others: Others, output: Column, taken: list[Column], measured: TimedValues) -> tuple[Column, Real] | None:
    """The one column with an everyday name for a setpoint that the output does follow, and its value in each row."""
    found = []
    for column in roles.everyday_setpoint(others.table, output, taken)[:MOST_TRIED]:
        with suppress(InputError):
            wanted = TimedValues(*others.signal(column, output)[2:]).at(measured.time)
            if np.isfinite(measured.values).any() and is_setpoint(wanted, measured.at(measured.time)):
                found.append((column, wanted))
    return found[0] if len(found) == 1 else None


def _is_sparse(column: Column) -> bool:
    return bool(np.mean(~column.written) > SPARSE)


def _refuse_frequency_response(table: Table) -> None:
    names = [f"{key(column.bare_name)} {key(column.unit or '')}" for column in table.columns]
    if any(re.search(r"^(?:freq|omega|ω)| (?:k?hz|rad/s)$", name) for name in names[:1]) and any(
        re.search(r"^phase| db$", n) for n in names
    ):
        raise InputError(
            "It holds a frequency response, with gain and phase against frequency. A log has an input and an output "
            "against time."
        )


def _directed(chosen: dict[str, Column], series: dict[Column, TimedValues], notes: list[str]) -> dict[str, Column]:
    """The input and the output as the data show them, where their names could mean either."""
    pair = [chosen["input"], chosen["output"]]
    time = max((series[column].time for column in pair), key=len)
    setpoint = series[chosen["setpoint"]].at(time) if "setpoint" in chosen else None
    found = direction(time, series[pair[0]].at(time), series[pair[1]].at(time), setpoint)
    if found is None:
        first, second = (shown(column.name) for column in pair)
        raise InputError(
            f"The data do not show whether {first} drives {second} or the other way round. If {first} is what you set, "
            f"such as a valve, give --input {first}. If it is what a controller measures, give --input {second}.",
            "input",
        )
    roles = {"input": pair[found.driver], "output": pair[1 - found.driver]}
    names = {role: shown(column.name) for role, column in roles.items()}
    notes.append(f"{names['input']} was taken as the process's input, since {found.reason.format(**names)}.")
    return roles


def _matched(
    chosen: dict[str, Column], series: dict[Column, TimedValues], clock: Column | None, notes: list[str]
) -> tuple[TimedValues, TimedValues]:
    """The input and the output, fit to share a time axis."""
    driven, measured = series[chosen["input"]], series[chosen["output"]]
    repeats = np.count_nonzero((np.diff(measured.time) == 0) & (np.abs(np.diff(measured.values)) > 0))
    if clock and repeats > COARSE * measured.time.size:
        raise InputError(
            f"The times in {shown(clock.name)} are coarser than the sampling: many rows share one. Export them with "
            "more digits, or give the sample time with --dt.",
            "time",
        )
    if np.array_equal(driven.time, measured.time):
        return driven, measured
    names = {role: shown(column.name) for role, column in chosen.items()}
    length = measured.time[-1] - measured.time[0]
    if driven.time[0] > measured.time[-1] or (driven.time.size > 1 and driven.time[-1] < measured.time[0]):
        apart = max(driven.time[0] - measured.time[-1], measured.time[0] - driven.time[-1])
        raise InputError(
            f"The times of {names['input']} and {names['output']} do not overlap: they lie {apart:.6g} apart. Export "
            "both for the same period, in the same time zone.",
            "time",
        )
    if filled := held_between_changes(measured, driven):
        notes.append(f"{names['output']} was logged only when it changed, and holds its value in between.")
    # A value logged on change may date from months before.
    long_before = not np.any((driven.time > measured.time[0] - length) & (driven.time < measured.time[0]))
    return driven.since(measured.time[0] - (0 if long_before else length)), filled or measured


def _late_input(column: Column, driven: TimedValues, measured: Real) -> list[str]:
    """The warning, if due, that the input begins well after the output. Logged on change, its first row is a step."""
    unmatched = np.count_nonzero(measured < driven.time[0])
    if unmatched <= GAP or not np.isfinite(driven.values[0]):
        return []
    return [
        f"{shown(column.name)} has no value in the output's first {unmatched:,} rows, and is taken to have been at "
        f"{driven.values[0]:g} there. If its first row is a change, give the value before it with --initial-input."
    ]


def _window(time: Real, timeline: Timeline, choices: Choices) -> tuple[int, int]:
    """The first row from ``start``, and the first past ``stop``."""
    start, stop = timeline.limits(choices.start, choices.stop)
    first, last = int(np.searchsorted(time, start)), int(np.searchsorted(time, stop, side="right"))
    if first >= last:
        raise InputError(f"No rows lie between --start and --stop. The log runs from {timeline.extent(time)}.", "start")
    return first, last


def _gaps(time: Real, dates: Dates | None, warnings: list[str]) -> int:
    steps = np.diff(time)
    gaps = int(np.count_nonzero(steps > GAP * np.median(steps[steps > 0]))) if np.any(steps > 0) else 0
    if gaps:
        longest = int(np.argmax(steps))
        warnings.append(
            f"The log has {gaps:,} gap{'s' * (gaps > 1)} in time, the longest of {steps[longest]:.4g}"
            f"{' s' * bool(dates)} after {moments(dates, time[longest])[0]}. The input is taken as constant there. "
            "If the clock was changed instead, give --dt."
        )
    return gaps
