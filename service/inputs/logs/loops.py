"""All the loops in a site's logs, found from their tags."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loopwright.base.errors import InputError
from loopwright.design.assessment.loop import Loop
from loopwright.design.identification.record import MIN_SAMPLES
from loopwright.design.results.dates import Dates
from loopwright.symbolic.transfer import Real

from . import columns, roles
from .choices import Choices
from .joining import signals_in
from .loading import MAX_FILES, about, load_log, load_table
from .modes import read_modes
from .numbers import signal_numbers
from .reading import GAP
from .table import MAX_ROWS, Column, Table, key, printable, shown
from .timeline import rows_of
from .timing import clocks_of, own_clock, timelines_of

SCAN = 0.1  # the quantile of the steps between rows that is the logger's scan, if it leaves some rows out
UNEVEN = 2.0  # times that scan. A longer usual step is not a clock's jitter.
_INSTRUMENT = re.compile(r"(\d*[a-z])[a-z]{1,3}[-.]?(\d+[a-z]?)")  # FT-211, FV-211 and FIC-211 are one loop


class _Series(NamedTuple):
    """A column in time order, with NaN for its bad cells. ``clock`` is the unit of its times, or "date"."""

    file: str
    name: str
    time: Real
    values: Real
    unit: str | None
    clock: str | None


@dataclass
class Site:
    """The loops, the ``columns`` of each by role, and each column or file that was ``left_out`` with the reason."""

    loops: list[Loop] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    is_tagged: bool = False

    def add(self, tag: str, signals: dict[str, _Series]) -> None:
        tag = next(
            name for k in range(len(self.loops) + 1) if (name := tag + f" ({k + 1})" * bool(k)) not in self.columns
        )
        try:
            self.loops.append(_loop(tag, signals))
            self.columns[tag] = {role: series.name for role, series in signals.items()}
        except InputError as error:
            self.left_out[tag] = str(error)


def read_site(sources: Sequence[object], choices: Choices, automatic: Sequence[str] = ()) -> Site:
    """Every loop in these files or tables. One whose names hold no tags is read as ``identify`` would read it."""
    site, tagged, names, unused = Site(), defaultdict[str, list[tuple[str, str, _Series]]](list), [], {}
    for source in sources if choices.input is choices.output is None else ():
        name, table = load_table(source, choices)
        names.append(name := name if name not in names else f"{name} ({len(names) + 1})")
        with about(name):
            for tag, word, series in _tagged(name, table, choices, automatic, site, unused.setdefault(name, [])):
                tagged[key(tag)].append((tag, word, series))
        del table  # a site's week is most of the memory that is used
    used = set()
    for group in _paired(tagged):
        for tag, part in _records(group):
            chosen = roles.roles_of([word for _, word, _ in part])
            if chosen:
                site.add(tag, {role: _joined([s for _, w, s in part if w == word]) for role, word in chosen.items()})
                used |= {series.file for *_, series in part}
            for _, word, series in part:
                unused[series.file] += [series.name] * (word not in chosen.values())
    site.left_out |= {
        column: "It belongs to no loop with a measurement and an output." for n in used for column in unused[n]
    }
    site.is_tagged = bool(used)
    rest = [source for k, source in enumerate(sources) if not names or names[k] not in used]
    _add_untagged(site, rest, choices)
    if not site.loops:
        reasons = " ".join(f"{name}: {reason}" for name, reason in list(site.left_out.items())[:2])
        raise InputError(
            f"No loop was found. A loop needs a measurement and an output under one tag, as in FIC101.PV and FIC101.OP. "
            f"{reasons}",
            "log",
        )
    return site


def _tagged(
    file: str, table: Table, choices: Choices, automatic: Sequence[str], site: Site, unused: list[str]
) -> Iterator[tuple[str, str, _Series]]:
    """The columns whose names hold a tag and a word for a loop's signal. A lone "Value" has its file's name."""
    signals = signals_in(table)
    lone = signals[0] if len(signals) == 1 and columns.is_unnamed(signals[0]) else None
    called = {column: replace(column, name=Path(file).stem) if column is lone else column for column in signals}
    named = {column: found for column in signals if (found := roles.tag_and_word(called[column]))}
    candidates = clocks_of(table, choices, list(named)) if named else {}
    clocks = {column: own_clock(table, candidates, column, choices) for column in named}
    unused += dict.fromkeys(column.name for column in signals if column not in named and column not in clocks.values())
    timelines = timelines_of(table, clocks, choices, [], site.warnings) if named else {}
    orders: dict[Column | None, tuple[np.ndarray, Real, Dates | None]] = {}
    for column, (tag, word) in named.items():
        line, clock = timelines[column], clocks[column]
        if clock not in orders:
            start, stop = line.limits(choices.start, choices.stop)
            rows, dates = rows_of(table, clock, column, line.times, (start, stop), []), line.dates
            # A value that is logged on change holds from before the start, so it is cut only at the measurement.
            orders[clock] = rows, line.times[rows] + (_epoch(dates) - line.origin if dates else 0.0), dates
        rows, time, dates = orders[clock]
        try:
            is_mode = roles.is_mode(word)
            values, unit = (
                (read_modes(column, list(automatic)), None)
                if is_mode
                else signal_numbers(table, column, choices.decimal)
            )
        except InputError as error:
            remedy = "Its codes do not say which is automatic. Name them with --automatic."
            site.left_out[called[column].name] = remedy if "--mode" in str(error) else str(error).split(". ")[0] + "."
            continue
        kept, (start, stop) = column.written[rows], line.limits(choices.start, choices.stop)
        if roles.roles_of([word, "op"]):
            kept &= (line.times[rows] >= start) & (line.times[rows] <= stop)
        series = (time, values[rows]) if kept.all() else (time[kept], values[rows][kept])
        yield tag, word, _Series(file, called[column].name, *series, unit, "date" if dates else line.unit)


def _epoch(dates: Dates) -> float:
    return (dates.at(0.0).replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def _paired(tagged: dict[str, list[tuple[str, str, _Series]]]) -> list[list[tuple[str, str, _Series]]]:
    """The signals by loop. Tags that make none by themselves are joined if they are instruments of one."""
    groups = defaultdict[object, list[tuple[str, str, _Series]]](list)
    for name, group in tagged.items():
        match = None if roles.roles_of([word for _, word, _ in group]) else _INSTRUMENT.fullmatch(name)
        groups[match.groups() if match else name] += group
    return list(groups.values())


def _records(group: list[tuple[str, str, _Series]]) -> list[tuple[str, list[tuple[str, str, _Series]]]]:
    """One record of a loop, or one for each file unless their times follow one another with short pauses."""
    tag = next((tag for tag, word, _ in group if roles.roles_of([word, "op"])), group[0][0])
    group = sorted((each for each in group if each[2].time.size), key=lambda each: each[2].time[0])
    parts = [series for _, word, series in group if word == group[0][1]]
    covered = sum(np.ptp(series.time) for series in parts)
    if len({series.file for series in parts}) < 2 or all(
        a.clock == b.clock and 0 <= b.time[0] - a.time[-1] < covered for a, b in pairwise(parts)
    ):
        return [(tag, group)]
    files = dict.fromkeys(series.file for *_, series in group)
    return [(f"{tag} in {file}", [each for each in group if each[2].file == file]) for file in files]


def _joined(parts: list[_Series]) -> _Series:
    """One signal from several files. Of two columns for it in one file, the first serves."""
    parts = list({series.file: series for series in parts[::-1]}.values())[::-1]
    if len(parts) == 1:
        return parts[0]
    time, values = (np.concatenate(each) for each in zip(*((part.time, part.values) for part in parts), strict=True))
    order = np.argsort(time, kind="stable")
    return parts[0]._replace(time=time[order], values=values[order])


def _add_untagged(site: Site, sources: list[object], choices: Choices) -> None:
    """A loop for each of these logs, or failing all else one for them together."""
    together = [(sources[0], replace(choices, also_log=sources[1:]))] if 1 < len(sources) <= MAX_FILES else []
    for source, chosen in [*((source, choices) for source in sources), *together]:
        if chosen.also_log and site.loops:
            break
        try:
            log = load_log(source, chosen)
        except InputError as error:
            if len(sources) == 1 and not site.loops and (choices.input or choices.output or not site.left_out):
                raise
            site.left_out.setdefault(printable(Path(str(getattr(source, "name", source))).name), str(error))
            continue
        site.left_out = {} if chosen.also_log else site.left_out
        site.warnings += [warning for warning in log.warnings if "--dt for seconds" in warning]
        time, clock = log.time + (_epoch(log.dates) if log.dates else 0.0), "date" if log.dates else log.units["time"]
        found = {"measurement": ("output", log.output), "output": ("input", log.input)}
        found |= {
            role: (role, v * 1.0) for role, v in (("setpoint", log.setpoint), ("mode", log.automatic)) if v is not None
        }
        signals = {
            role: _Series(log.name, log.names[own] or "", time[good], values[good], log.units.get(own), clock)
            for role, (own, values) in found.items()
            for good in [np.isfinite(values)]
        }
        site.add(Path(log.name).stem if log.name != "given in Python" else signals["measurement"].name, signals)


def _loop(tag: str, signals: dict[str, _Series]) -> Loop:
    """The signals at the measurement's scan. Each holds its value, but the measurement not across a gap."""
    measured = signals["measurement"]
    steps = np.diff(np.unique(measured.time))
    if steps.size < MIN_SAMPLES:
        raise InputError(f"{shown(measured.name)} has only {measured.time.size} readings. Log it for longer.")
    if len({series.clock for series in signals.values()}) > 1:
        raise InputError("The times of its signals are in different forms. Export them alike.")
    scan, usual, long = np.quantile(steps, [SCAN, 0.5, 1 - SCAN], method="lower")
    is_even = long < UNEVEN * scan or usual < UNEVEN * scan
    step = float(np.mean(steps[np.abs(steps - usual) < usual / 2]) if is_even else scan)
    if (count := round(np.ptp(measured.time) / step) + 1) > MAX_ROWS:
        raise InputError("Its times lie too far apart for its rate of logging. Choose a part with --start and --stop.")
    time = measured.time[0] + step * np.arange(count)
    rows = {
        role: np.searchsorted(series.time, time + 0.49 * step, side="right") - 1 for role, series in signals.items()
    }
    found = {role: np.where(rows[role] >= 0, series.values[rows[role]], np.nan) for role, series in signals.items()}
    pauses = np.diff(measured.time, append=measured.time[-1])[rows["measurement"]]
    found["measurement"][pauses > GAP * long] = np.nan
    setpoint, mode = found.get("setpoint"), found.get("mode")
    found = {role: _bridged(values) for role, values in found.items()}
    good = np.isfinite(found["measurement"])
    if np.count_nonzero(good & np.isfinite(found["output"])) < MIN_SAMPLES:
        raise InputError("Its measurement and its output have no times in common. Export both for the same period.")
    setpoint = found["setpoint"] if setpoint is not None and np.isfinite(setpoint[good]).mean() > 0.5 else None
    clock, stored = measured.clock, min(measured.time.size / good.sum(), 1.0)
    units = {"time": "s" if clock == "date" else clock} | {
        role: signals[role].unit for role in ("measurement", "output")
    }
    automatic = None if mode is None else found["mode"] != 0
    return Loop(
        tag,
        float(time[0]),
        step,
        found["measurement"],
        found["output"],
        setpoint,
        automatic,
        units,
        stored,
        clock == "date",
    )


def _bridged(values: Real) -> Real:
    """With the last good value in the first few bad rows after it, so that a lost scan does not cut a record."""
    rows = np.arange(values.size)
    last = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0))
    return np.where(rows - last <= GAP, values[last], np.nan)
