"""Each row's time in seconds, and the rows in time order."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from loopwright.base.errors import InputError
from loopwright.design.results.dates import Dates, moments
from loopwright.symbolic.transfer import Real

from . import columns
from .cells import SECONDS, tidy
from .numbers import read_numbers
from .stamps import DAY, Stamps, read_stamps
from .table import TEXT, Column, Table, key, shown

SERIAL_DAYS = (25_000, 75_000)  # a spreadsheet's numbers for the years 1968 to 2105
EPOCH_SECONDS = (9e8, 4e9)  # Unix time from 1998 to 2096
UNIX_DATENUM = 719_529  # MATLAB's number for 1 January 1970
WHOLE = 0.02  # minutes; a datenum written with five decimals is exact to 0.015
SWAPPED = 3  # samples; rows out of order by less than this arrived late, and by more belong to another run
MOST_RUNS = 20  # time that goes back more often belongs to shuffled rows
_TICKS = {"hh:mm": 60.0, "h:mm": 60.0, "mm:ss": 1.0, "m:ss": 1.0}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A time for each row, NaN where it has none.

    Attributes
    ----------
    unit
        "s"; "sample" if rows are only counted; None if the log does not say.
    scale
        What one of the log's own numbers is in ``times``.
    origin
        The time that is called 0: that of the first row for dates and clock times.
    """

    times: Real
    unit: str | None
    scale: float = 1.0
    origin: float = 0.0
    stamps: Stamps | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def dates(self) -> Dates | None:
        if not (self.stamps and self.stamps.first_day):
            return None
        zero = datetime.fromordinal(self.stamps.first_day) + timedelta(seconds=self.origin)
        steps = np.diff(np.unique(self.times[np.isfinite(self.times)]))
        return Dates(
            zero=zero.isoformat(), layout=self.stamps.layout, fractions=bool(steps.size and np.median(steps) < 1)
        )

    def extent(self, times: Real) -> str:
        """The first of these times and the last, as the user would give them."""
        return " to ".join(moments(self.dates, *(times[[0, -1]] - self.origin) / self.scale, digits=12))

    def limits(self, start: object, stop: object) -> tuple[float, float]:
        """The times of the user's ``start`` and ``stop``."""
        first = -np.inf if start is None else self.moment(start, "start")
        return first, np.inf if stop is None else self.moment(stop, "stop")

    def moment(self, value: object, option: str) -> float:
        """The time that the user means by a number in the log's own count, a clock time or a date."""
        try:
            found = math.nan if isinstance(value, bool) else float(str(value)) * self.scale + self.origin
        except ValueError:
            found = self.stamps.moment(str(value)) if self.stamps else math.nan
        if not math.isfinite(found):
            kinds = (
                "seconds from the first row, a clock time or a date"
                if self.stamps
                else "a number, as the log's times are"
            )
            raise InputError(f"--{option} must be {kinds}, not {shown(str(value))}.", option)
        return found


def read_timelines(
    clocks: list[tuple[Table, Column]], unit: str | None, order: str | None, decimal: str | None
) -> list[Timeline]:
    """The times in several columns. Stamps count from the first column's. The other arguments are the user's word."""
    clocks = clocks if unit else [_dated(table, column, decimal) for table, column in clocks]
    stamped = [columns.holds_stamps(column) for _, column in clocks]
    if all(stamped):
        return _stamped(clocks, unit, order)
    if any(stamped):
        first, second = (home.place(column, 0) for home, column in (clocks[stamped.index(k)] for k in (True, False)))
        raise InputError(f"The times {first} and {second} cannot be matched. Export both in one form.", "time")
    timelines = [_numbered(table, column, unit, decimal) for table, column in clocks]
    if any(each.unit is None for each in timelines) and any(each.scale != 1 for each in timelines):
        raise InputError("Only some of its times state their unit. Put it in each header, as in 'Time (ms)'.", "time")
    return timelines


def _dated(table: Table, column: Column, decimal: str | None) -> tuple[Table, Column]:
    """A column of MATLAB's datenums as one of stamps; any other as it is."""
    if tidy(columns.time_unit(column) or "").lower() in SECONDS or not columns.holds_datenums(column):
        return table, column
    days = read_numbers(table, column, decimal).values
    good = (columns.DATENUMS[0] < days) & (days < columns.DATENUMS[1])
    step = float(np.median(np.abs(np.diff(days[good])))) if good.sum() > 1 else 0.0
    minutes = step * DAY / 60
    # A clock in seconds has such numbers on its ninth day. Its step is whole milliseconds, and no whole minutes.
    is_usual = minutes <= 1 or (
        abs(minutes - round(minutes)) < WHOLE and not math.isclose(step, round(step, 3), abs_tol=1e-8)
    )
    if not is_usual and not re.search("date|datum", key(column.name)):
        if minutes > 60:
            return table, column
        raise InputError(
            f"{table.place(column, int(np.argmax(good)))} could be a MATLAB date, which counts days, or a count of "
            "seconds. Give --log-time-unit d or --log-time-unit s.",
            "log_time_unit",
        )
    ticks = np.round(np.where(good, days - UNIX_DATENUM, 0) * DAY * 1e4)  # a datenum is exact to 0.01 ms
    stamps = (100 * ticks).astype("datetime64[us]").astype(TEXT)
    dated = Column(column.name, np.where(good, stamps, np.where(column.written, "?", "")).astype(TEXT))
    return Table([dated], table.lines, row_word=table.row_word, file=table.file), dated


def _stamped(clocks: list[tuple[Table, Column]], unit: str | None, order: str | None) -> list[Timeline]:
    """Stamps are read together, since one column may show in which order the others give day and month."""
    table, first = clocks[0]
    texts = [days.cells + " " + c.cells if (days := columns.dates(home, c)) else c.cells for home, c in clocks]
    starts = np.cumsum([text.size for text in texts])[:-1].tolist()
    column = Column(first.name, np.concatenate(texts) if starts else texts[0], first.unit)
    whole = Table([column], np.concatenate([home.lines for home, _ in clocks]), row_word=table.row_word)
    tick = SECONDS[unit] if unit in ("s", "min") else _TICKS.get(key(column.unit or ""))
    stamps = read_stamps(whole, column, order, tick, starts)
    runs = np.split(stamps.seconds, starts)
    for (home, clock), run in zip(clocks, runs, strict=True):
        if fraction := columns.milliseconds(home, clock):
            run += read_numbers(home, fraction).values / 1000
    origin = float(np.nanmin(runs[0] if np.isfinite(runs[0]).any() else stamps.seconds))
    return [Timeline(run, "s", 1.0, origin, stamps, stamps.notes) for run in runs]


def _numbered(table: Table, column: Column, unit: str | None, decimal: str | None) -> Timeline:
    numbers = read_numbers(table, column, decimal)
    if 2 * np.count_nonzero(np.isfinite(numbers.values)) <= len(column.sample(column.cells.size + 1)):
        raise InputError(
            f"{table.place(column, 0)} is not a number, a clock time or a date. Choose another column with --time, or "
            "give the sample time with --dt.",
            "time",
        )
    written = unit or numbers.unit or columns.time_unit(column) or _evident_unit(table, column, numbers.values)
    if written is None:
        return Timeline(numbers.values, None)
    scale = SECONDS.get(tidy(written).lower().rstrip("."))
    if scale is None:
        raise InputError(
            f"The unit {shown(written)} of the column {shown(column.name)} is not a known unit of time. "
            "Give it with --log-time-unit.",
            "log_time_unit",
        )
    notes = [f"Time was converted from {written} to seconds."] if scale != 1 else []
    return Timeline(numbers.values * scale, "s", scale, notes=notes)


def _evident_unit(table: Table, column: Column, values: Real) -> str | None:
    """The unit of numbers that are dates in disguise."""
    good = np.flatnonzero(np.isfinite(values))
    low, high = values[good].min(), values[good].max()
    for unit in ("s", "ms", "us", "ns"):
        if EPOCH_SECONDS[0] < low * SECONDS[unit] and high * SECONDS[unit] < EPOCH_SECONDS[1]:
            return unit
    if SERIAL_DAYS[0] < low and high < SERIAL_DAYS[1] and (high - low) / good.size < 3600 / DAY * 1.01:
        if re.search("date|datum", key(column.name)):
            return "d"
        raise InputError(
            f"{table.place(column, good[0])} could be a spreadsheet's date, which counts days, or a count of seconds. "
            "Give --log-time-unit d or --log-time-unit s.",
            "log_time_unit",
        )
    return None


def rows_of(
    table: Table, clock: Column | None, signal: Column, times: Real, limits: tuple[float, float], notes: list[str]
) -> NDArray[np.intp]:
    """A signal's rows in time order. Lines that hold nothing of it, such as messages, may have any time."""
    if clock is None:
        return np.arange(times.size)
    try:
        return in_order(table, clock, times, notes, limits)
    except InputError:
        if signal.written.all():
            raise
        return in_order(table, clock, np.where(signal.written, times, np.nan), notes, limits)


def in_order(
    table: Table, column: Column, times: Real, notes: list[str], limits: tuple[float, float] = (-np.inf, np.inf)
) -> NDArray[np.intp]:
    """The rows that have a time, from the earliest to the latest. Time may go back outside the ``limits``."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        rows, steps = rows[::-1], -steps[::-1]
        notes.append("The rows run from the newest to the oldest, and were reversed.")
    if not np.any(steps < 0):
        return rows
    back = np.flatnonzero(steps < 0)
    if back.size == 1 and rows.size > 3 and 0 < times[rows[0]] - times[rows[-1]] <= SWAPPED * np.median(steps):
        notes.append("The newest rows had overwritten the first ones, as in a circular log, and were put last.")
        return np.roll(rows, -1 - back[0])
    late = SWAPPED * np.median(steps[steps > 0])
    runs = np.split(rows, np.flatnonzero(steps < -late) + 1)
    wanted = [run for run in runs if np.any((times[run] >= limits[0]) & (times[run] <= limits[1]))]
    if 1 < len(runs) <= MOST_RUNS and wanted and (len(wanted) == 1 or times[wanted[0]].max() >= limits[1]):
        rows, (begin, end) = wanted[0], table.home(column).lines[np.sort(wanted[0][[0, -1]])]
        notes.append(f"Time goes back in the file, so only {table.home(column).row_word}s {begin} to {end} were read.")
    behind = np.maximum.accumulate(times[rows]) - times[rows]
    if np.any(behind > late):
        raise InputError(
            f"Time goes back at {table.place(column, rows[np.argmax(behind > late)])}. If a second run begins there, "
            "or the clock was changed, give a --stop before it, split the file or give the sample time with --dt; if "
            "the rows are shuffled, sort them.",
            "time",
        )
    if behind.any():
        notes.append(f"Rows slightly out of time order were sorted: {np.count_nonzero(behind)}.")
    return rows[np.argsort(times[rows], kind="stable")]
