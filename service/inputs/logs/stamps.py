"""Dates and clock times as seconds."""

import datetime
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from dateutil import parser

from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from .cells import LONGEST_VALUE, tidy
from .table import Column, Table

DAY = 86400.0
DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MAX_DATES = 40_000  # a century of days
UNBROKEN = 20  # a reading of the dates is plausible if no step is this many times the usual one
_CHUNK = 50_000
# The seconds that each character of :mm:ss.ffffff stands for.
_PLACE_VALUES = np.array([0, 600, 60, 0, 10, 1, 0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
_CLOCK_TAIL = _PLACE_VALUES.size
_CLOCK = re.compile(
    r"(.*?)(\d{1,2}|^\d{3,6}):(\d\d)(?::(\d\d))?(?:(?:[.,]|[:;](?=\d{3}))(\d+))?"
    r" ?([ap]\.?m\.?)? ?([a-z]{1,4})? ?([+-]\d\d(?::?\d\d)?)?( \d{4})?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/. ]+(\d\d?)[-/. ]+(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")
_ZONES = {"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of stamps, read.

    Attributes
    ----------
    seconds
        From the midnight, on the log's own clock, that begins ``first_day``. NaN where a cell holds no stamp.
    first_day
        The earliest date's ordinal, or None for clock times without dates.
    tick
        The seconds in the last field of a clock time with two fields: 60 for hh:mm, 1 for mm:ss.
    layout
        How its dates are written, for ``strftime``.
    """

    seconds: Real
    first_day: int | None
    order: str
    tick: float
    notes: list[str] = field(default_factory=list)
    layout: str = ""

    def moment(self, text: str) -> float:
        """The seconds of a date or clock time that the user typed; NaN if it is neither."""
        date, clock, _, _ = _split(tidy(text), self.tick)
        if date and self.first_day is not None:
            return (_ordinal(date, self.order) - self.first_day) * DAY + clock
        if date or not text.strip():
            return math.nan
        earliest = float(np.nanmin(self.seconds))
        return clock + DAY if clock < earliest and clock + DAY <= np.nanmax(self.seconds) else clock


def read_stamps(
    table: Table, column: Column, order: str | None = None, tick: float | None = None, starts: Sequence[int] = ()
) -> Stamps:
    """The stamps in ``column``. ``order`` and ``tick`` settle what the cells leave open.

    Where the times of several signals are read as one column, ``starts`` has the first row of each later one.
    """
    dates: dict[str, int] = {}
    parts = np.empty((column.cells.size, 4))
    for start in range(0, column.cells.size, _CHUNK):
        hours, run, past = _by_the_hour(column.cells[start : start + _CHUNK])
        split = [_split(cell, tick or 60.0) for cell in hours]
        parts[start : start + _CHUNK] = np.array(
            [(dates.setdefault(date, len(dates)), *rest) for date, *rest in split]
        )[run]
        parts[start : start + _CHUNK, 1] += past
        if len(dates) > MAX_DATES:
            raise InputError(
                f"The column '{column.name}' has over {MAX_DATES:,} different dates. Check --time.", "time"
            )
    which, clock, zone, fields = parts[:, 0].astype(int), parts[:, 1], parts[:, 2], parts[:, 3]
    timed = np.flatnonzero(fields > 0)
    zoned = zone[np.isfinite(zone)]
    if zoned.size:
        clock = clock - np.nan_to_num(zone - zoned[0])
    undated = (which == dates.get("", -1)) & (fields > 0)
    kinds = {
        2 * a.sum() > b.sum() for a, b in zip(np.split(undated, starts), np.split(fields > 0, starts), strict=True)
    }
    if len(kinds) > 1:
        raise InputError("One signal has dates and another only clock times. Export both with dates.", "time")
    if kinds.pop():
        return _undated(table, column, np.where(fields > 0, clock, np.nan), fields, tick, starts)
    readings = {
        each: np.array([_ordinal(date, each) for date in dates])[which] for each in ([order] if order else DATE_ORDERS)
    }
    stamps = _dated(table, column, readings, clock, starts)
    if 0 < zoned.size < timed.size:
        stamps.notes.append("Some times give no time zone, and were taken to be in that of the first which does.")
    date = next(date for date in dates if math.isfinite(_ordinal(date, stamps.order)))
    return replace(stamps, layout=_layout(tidy(date), stamps.order))


def _layout(date: str, order: str) -> str:
    """The fields in the file's own order, so that a date which could be read in two ways is never turned round."""
    numbers = re.findall(r"\d+", date)
    if not _NUMERIC_DATE.fullmatch(date):
        return "%d %b %Y" if numbers[1:] else "%d %b"
    fields = iter("ymd" if len(numbers[0]) == 4 else order)
    layout = re.sub(r"\d+", lambda number: "%" + next(fields).replace("y", "Y" if number[0][2:] else "y"), date)
    return layout if numbers[1:] else "%Y-%m-%d"


def _by_the_hour(cells: np.ndarray) -> tuple[list[str], np.ndarray, Real]:
    """Take the minutes and seconds out of each h:mm:ss.f, so that a run of cells within one hour is parsed once.

    Returns the text of each run, each cell's run, and its seconds past the hour.
    """
    width = min(int(np.strings.str_len(cells).max()), LONGEST_VALUE + 1) + _CLOCK_TAIL
    texts = cells.astype(f"U{width}")
    codes = texts.view(np.int32).reshape(-1, width)
    rows = np.arange(cells.size)[:, None]
    places = np.minimum(np.argmax(codes == ord(":"), axis=1)[:, None] + np.arange(_CLOCK_TAIL), width - 1)
    tail = codes[rows, places]
    digits = tail - ord("0")
    taken = (digits >= 0) & (digits <= 9)
    whole = np.all(taken[:, [1, 2, 4, 5]], axis=1) & np.all(tail[:, [0, 3]] == ord(":"), axis=1)
    taken[:, 6] = np.isin(tail[:, 6], [ord("."), ord(","), ord(";")])
    taken[:, 6:] = np.logical_and.accumulate(taken[:, 6:], axis=1)
    taken &= (whole & np.all(digits[:, [1, 4]] < 6, axis=1))[:, None] & (_PLACE_VALUES > 0)
    codes[rows, places] = np.where(taken, ord("0"), tail)
    fresh = np.r_[True, texts[1:] != texts[:-1]]
    return texts[fresh].tolist(), np.cumsum(fresh) - 1, (digits * taken) @ _PLACE_VALUES


def _split(cell: str, tick: float) -> tuple[str, float, float, int]:
    """A cell's date, its seconds into the day, its zone's offset or NaN, and its clock's fields (1 if mm:ss.f)."""
    if len(cell) > LONGEST_VALUE:
        return "", math.nan, math.nan, 0
    match = _CLOCK.fullmatch(cell if cell.isascii() else tidy(cell))
    if not match:
        return cell, 0.0, math.nan, 0
    date, first, second, third, fraction, half, zone, offset, year = match.groups()
    date = date.rpartition("#")[2]  # a PLC writes DT#2025-03-14-09:58:00
    date = (date + (year or "")).strip("' ,_-").removesuffix("T") if date else ""
    hours, minutes, seconds, fields = int(first), int(second), int(third or 0), 3
    if half:
        hours = hours % 12 + 12 * (half[0] in "pP")
    elif not third and not date:
        fields = 1 if fraction else 2
        if fraction or tick == 1:
            hours, minutes, seconds = 0, hours, minutes
    if int(second) > 59 or seconds > 60:
        return date, math.nan, math.nan, 0
    shift = 3600.0 * _ZONES.get(zone.lower(), 0) if zone else math.nan
    if offset:
        shift = float(offset[0] + "1") * (3600 * int(offset[1:3]) + 60 * int(offset[3:].lstrip(":") or 0))
    return date, 3600.0 * hours + 60 * minutes + seconds + (float("." + fraction) if fraction else 0.0), shift, fields


def _ordinal(date: str, order: str) -> float:
    """The day's number, or NaN if ``date`` is no date in this order."""
    try:
        if match := _NUMERIC_DATE.fullmatch(tidy(date)):
            texts = [text for text in match.groups() if text]
            fields = dict(zip("ymd" if len(texts[0]) == 4 else order, map(int, texts), strict=True))
            return datetime.date(fields["y"] + 2000 * (fields["y"] < 100), fields["m"], fields["d"]).toordinal()
        if not re.search(r"\d", date) or not re.search(r"[a-zA-Z]{3}", date):
            return math.nan
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about words that it takes for time zones
            return parser.parse(date, default=datetime.datetime(2000, 1, 1), dayfirst=True).toordinal()
    except (ValueError, ArithmeticError):
        return math.nan


def _undated(
    table: Table, column: Column, clock: Real, fields: Real, tick: float | None, starts: Sequence[int]
) -> Stamps:
    short = np.flatnonzero(fields == 2)
    if short.size and tick is None and not np.any(fields == 3):
        raise InputError(
            f"{table.place(column, short[0])} could be hours and minutes, or minutes and seconds. "
            "Give --log-time-unit min for the first, or --log-time-unit s for the second.",
            "log_time_unit",
        )
    period = 3600.0 if not np.any(fields == 3) and (tick == 1 or np.any(fields == 1)) else DAY
    written = clock.copy()
    longest, *others = sorted(np.split(clock, starts), key=lambda run: -np.count_nonzero(np.isfinite(run)))
    direction = _count_on(longest, period)
    low, high = np.fmin.reduce(longest), np.fmax.reduce(longest)
    for run in others:
        if _count_on(run, period) * direction < 0:
            raise InputError("Its clock times run forward for one signal and back for another. Export them with dates.")
        late = (np.fmin.reduce(run) - low) % period  # it begins within the longest one, or as near to it as can be
        run += low + late - period * (late - (high - low) > period - late) - np.fmin.reduce(run)
    turned = not np.allclose(clock, written, equal_nan=True)
    notes = ["The clock times start again from zero, and were counted on."] if turned else []
    return Stamps(clock - period * (np.fmin.reduce(clock) // period if turned else 0), None, "ymd", tick or 60.0, notes)


def _count_on(clock: Real, period: float) -> int:
    """Add a period, in place, wherever the clock goes round. Returns 1 if it runs forward, -1 if back, else 0."""
    good = np.flatnonzero(np.isfinite(clock))
    steps = np.diff(clock[good])
    # Only a jump of most of a period is the clock going round: a smaller one is left to be reported.
    round_ = (np.abs(steps) > 0.75 * period) & (np.abs(steps) < period)
    senses = np.sign(np.where(round_, -steps, steps))
    direction = 1 if senses.sum() >= 0 else -1
    turns = np.r_[0, np.cumsum(round_ & (senses == direction))] * direction
    clock[good] += period * (turns - turns.min())[: good.size]
    return direction if np.any(steps) else 0


def _dated(table: Table, column: Column, readings: dict[str, Real], clock: Real, starts: Sequence[int]) -> Stamps:
    counts = {order: np.count_nonzero(np.isfinite(days + clock)) for order, days in readings.items()}
    if not max(counts.values()):
        raise InputError(
            f"{table.place(column, 0)} is not a date or time that can be read. Write it like 2024-03-14 09:30:00, "
            "check --date-order, or give the sample time with --dt.",
            "time",
        )
    distinct: list[Stamps] = []
    for order, days in readings.items():
        if counts[order] == max(counts.values()):
            first = int(np.nanmin(days))
            reading = Stamps((days - first) * DAY + clock, first, order, 60.0)
            if not any(np.array_equal(reading.seconds, seen.seconds, equal_nan=True) for seen in distinct):
                distinct.append(reading)
    if len(distinct) == 1:
        return distinct[0]
    plausible = [reading for reading in distinct if _is_unbroken(reading.seconds, starts)]
    if len(plausible) == 1:
        plausible[0].notes.append(f"Dates were read {DATE_ORDERS[plausible[0].order]}: only so is time unbroken.")
        return plausible[0]
    row = int(np.nanargmax(np.abs(np.nan_to_num(distinct[0].seconds - distinct[1].seconds))))
    raise InputError(
        f"The date {table.place(column, row)} could be {' or '.join(DATE_ORDERS[each.order] for each in distinct)}, "
        f"which give different times. Give --date-order {' or '.join(each.order for each in distinct)}.",
        "date_order",
    )


def _is_unbroken(seconds: Real, starts: Sequence[int]) -> bool:
    for run in np.split(seconds, starts):
        steps = np.diff(run[np.isfinite(run)])
        if np.any(steps > 0) and np.any(steps < 0):
            return False
    steps = np.diff(np.unique(seconds[np.isfinite(seconds)]))
    longest = max(np.split(seconds, starts), key=len)
    usual = np.diff(np.unique(longest[np.isfinite(longest)]))
    return bool(usual.size and steps.max() <= UNBROKEN * np.median(usual))
