"""Columns by name, and which of them hold time."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from ...options.declaration import flag_of
from .cells import SECONDS, is_number, is_stamp
from .table import Column, Table, key, shown, split_unit, words

_TIME = frozenset(
    {"time", "t", "timestamp", "datetime", "date/time", "elapsed", "elapsedtime", "xvalue", "date", "epoch", "sec"}
    | {"timestring", "tstamp", "eventtime", "sourcetimestamp"}
    | {"zeit", "uhrzeit", "zeitstempel", "datum", "temps", "tiempo", "tempo", "tijd", "tid", "czas", "时间", "время"}
    | {name for name in SECONDS if len(name) > 3}
)
_SAMPLE_TIME = frozenset({"ts", "dt", "sampletime", "samplingtime", "sampleperiod", "deltat"})
_COUNTER = re.compile(r"column\d+|unnamed.*|index|idx|id|rows?|samples?|scan|record|no\.?|nr\.?|[nki#]")
_MILLISECONDS = frozenset({"millitm", "ms", "msec", "msecs", "millis", "millisecond", "milliseconds"})
UNNAMED = re.compile(
    r"column\d+|(?:var|tag|float|int|real|raw|num|v)?(?:val|values?)y?|(?:mess)?wert|valeur|valor|reading"
)
_LISTED = 30
STRAIGHT = 0.005  # of its range: a second clock keeps this near to a straight line, and a drifting signal does not


def named(table: Table, wanted: str, option: str) -> Column:
    """The column that the user means by a name, or by a position from 1."""
    spellings = (lambda c: [c.name], lambda c: [c.bare_name], lambda c: c.aliases, lambda c: [unitless(c)])
    matches = [[column for column in table.columns if column.name == wanted]]
    matches += [[c for c in table.columns if key(wanted) in map(key, spelled(c))] for spelled in spellings]
    if re.fullmatch(r"[0-9]{1,6}", wanted.strip()) and int(wanted):
        matches.append(table.columns[int(wanted) - 1 : int(wanted)])
    matches.append([column for column in table.columns if key(column.name) == key(split_unit(wanted)[0])])
    matches.append([column for column in table.columns if key(wanted) in _endings(column)])
    matches.append([column for column in table.columns if column.unit and key(wanted) == key(column.unit)])
    found = next(filter(None, matches), [])
    flag = flag_of(option)
    if len(found) > 1:
        positions = " or ".join(f"{table.columns.index(each) + 1} for {shown(each.name)}" for each in found[:_LISTED])
        raise InputError(f"Several columns are called {shown(wanted)}. Give {flag} a position: {positions}.", option)
    if not found:
        raise InputError(f"It has no column {shown(wanted)} for {flag}. {listing(table)}", option)
    return found[0]


def _endings(column: Column) -> list[str]:
    """What is left of a tag such as Line1/TIC101.PV without one or more of its first parts."""
    return [key(column.bare_name[mark.end() :]) for mark in re.finditer(r"[./:_\\\]]", column.bare_name)]


def listing(table: Table) -> str:
    more = ", …" if len(table.columns) > _LISTED else ""
    return f"Its columns are: {', '.join(shown(column.name) for column in table.columns[:_LISTED])}{more}."


def clocks(table: Table, taken: Iterable[Column]) -> list[Column]:
    """The columns that may hold time: one, or one for each channel. A column of dates alone counts last."""
    if table.clocks is not None:
        return table.clocks
    least = min(2, table.lines.size)
    filled = [column for column in table.columns if column not in taken and len(column.sample(4)) >= least]
    stamped = [column for column in filled if holds_stamps(column)]
    called = [column for column in filled if _is_called_time(column) and (column in stamped or is_numeric(column))]
    # T is as often a temperature.
    called = [
        column
        for column in called
        if key(column.bare_name).rpartition(".")[2] != "t" or column in stamped or _is_ordered(column, table)
    ]
    called = called or [column for column in _of_signals(table) if column in filled and is_numeric(column)]
    called = [column for column in called if not any(column is milliseconds(table, clock) for clock in stamped)]
    timed = [column for column in stamped if not holds_dates_alone(column)]
    counts = list(filter(_counts_unix_time, filled))
    return [column for column in called if not holds_dates_alone(column)] or timed or stamped or counts


def _of_signals(table: Table) -> list[Column]:
    """Columns such as "OP Time" and "PV Time", each beside its signal, if there are several."""
    found = [
        column
        for k, column in enumerate(table.columns)
        if any(is_time_of(column, other) for other in table.columns[max(k - 1, 0) : k + 2] if other is not column)
    ]
    return found if len(found) > 1 else []


def is_time_of(clock: Column, signal: Column) -> bool:
    """Whether a column is named after a signal, as "OP Time" is after "OP" and "OP Value"."""
    named = words(clock.bare_name)
    stem = [word for word in named if word not in _TIME and word != "stamp"]
    return 0 < len(stem) < len(named) and set(stem) <= set(words(signal.bare_name))


def _counts_unix_time(column: Column) -> bool:
    """Whether a column without a name, or called "ts", holds Unix time. Under other names that may be a total."""
    cells = column.sample(20) if re.fullmatch(r"column1|ts", key(column.name)) else []
    return bool(cells) and all(re.fullmatch(r"[12]\d{9}(?:\d{3}){0,3}(?:[.,]\d*)?", cell) for cell in cells)


def timing(table: Table) -> list[Column]:
    """The columns that make up the time."""
    found = clocks(table, [])
    extras = [each(table, clock) for clock in found for each in (dates, milliseconds)]
    return [column for column in table.columns if column in found or column in extras]


def dates(table: Table, clock: Column) -> Column | None:
    """The column of dates that belongs to a column of clock times, if there is one."""
    if not all(re.match(r"\d+:", cell) for cell in clock.sample(20) if is_stamp(cell)):
        return None
    days = [column for column in table.columns if holds_stamps(column) and holds_dates_alone(column)]
    return min(days, key=lambda day: abs(table.columns.index(day) - table.columns.index(clock) + 0.5), default=None)


def milliseconds(table: Table, clock: Column) -> Column | None:
    """The column that follows stamps in whole seconds with their milliseconds, if there is one."""
    for column in table.columns[table.columns.index(clock) + 1 :][:1]:
        if key(column.name) in _MILLISECONDS and not any(re.search(r":\d\d[.,]\d", cell) for cell in clock.sample(20)):
            return column if all(re.fullmatch(r"\d{1,3}(?:\.0)?", cell) for cell in column.sample()) else None
    return None


def sample_time(table: Table) -> Column | None:
    """A column that states the sample time."""
    found = [c for c in table.columns if key(c.bare_name) in _SAMPLE_TIME and len(set(c.sample())) == 1]
    return found[0] if len(found) == 1 else None


def holds_stamps(column: Column) -> bool:
    cells = column.sample(40) if column.is_text else []
    return 2 * sum(map(is_stamp, cells)) > len(cells)


def holds_dates_alone(column: Column) -> bool:
    return holds_stamps(column) and not any(":" in cell for cell in column.sample(40))


def advances(column: Column) -> bool:
    """Whether its numbers rise or fall at a roughly even rate, as times do."""
    try:
        values = [float(cell.replace(",", ".")) for cell in column.sample(20, evenly=True)]
    except ValueError:
        return False
    steps = [later - earlier for earlier, later in itertools.pairwise(values)]
    return (
        len(steps) > 1
        and all(step * steps[0] > 0 for step in steps)
        and (sorted(map(abs, steps))[len(steps) // 2] < 2 * min(map(abs, steps)))
    )


def keeps_time(values: Real, time: Real) -> bool:
    """Whether values only count up or down with the time or with the rows, as a clock or a counter does."""
    steps = np.diff(values)
    if steps.size < 2 or not np.ptp(time) or (np.any(steps < 0) and np.any(steps > 0)):
        return False
    lines = (np.interp(time, time[[0, -1]], values[[0, -1]]), np.linspace(values[0], values[-1], values.size))
    return any(np.abs(values - line).max() < STRAIGHT * np.ptp(values) for line in lines)


def _is_ordered(column: Column, table: Table) -> bool:
    """Whether a column called T advances as times do. At the left edge it may repeat and skip, as those of tags do."""
    if advances(column):
        return True
    return column.bare_name == "t" and not any(map(is_signal, table.columns[: table.columns.index(column)]))


def is_unnamed(column: Column) -> bool:
    """Whether its name, such as "Value", does not say what it holds."""
    return bool(UNNAMED.fullmatch(key(column.bare_name)))


def is_counter(column: Column) -> bool:
    """Whether it only numbers the rows."""
    first = [str(cell).removesuffix(".0") for cell in column.cells[:3].tolist()]
    return bool(_COUNTER.fullmatch(key(column.name))) and first in (["0", "1", "2"], ["1", "2", "3"])


def time_unit(column: Column) -> str | None:
    """The unit of time that a column's header gives, as in "Time (min)", "time_ms" or "Hours"."""
    last = words(column.name)[-1:]
    return column.unit or (last[0] if last and last[0] in SECONDS else None)


def unitless(column: Column) -> str:
    """The name without a last word that is a unit, as in "Temp °C"."""
    return re.sub(r"[\s,/_]*(?:%|°.?)$", "", column.name)


def _is_called_time(column: Column) -> bool:
    for name in (column.bare_name, column.bare_name.rpartition(".")[2], *column.aliases):
        parts = words(name)
        if key(name) in _TIME or "".join(word for word in parts if word not in SECONDS and word != "in") in _TIME:
            return True
    return False


def is_numeric(column: Column) -> bool:
    return any(map(is_number, column.sample(40)))


def is_signal(column: Column) -> bool:
    return len(column.sample(4)) > 1 and is_numeric(column) and not holds_stamps(column) and not is_counter(column)
