"""All the loops in a site's logs, found from their tags."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loopwright.base.errors import InputError
from loopwright.design.assessment.loop import Loop, runs, within
from loopwright.design.identification.record import MIN_SAMPLES, Flags
from loopwright.design.results.dates import Dates
from loopwright.symbolic.transfer import Real

from . import columns, roles
from .choices import Choices
from .joining import signals_in
from .loading import GIVEN, MAX_FILES, about, load_log, load_table
from .modes import read_modes
from .numbers import signal_numbers
from .reading import GAP, SPARSE
from .stamps import DAY
from .table import MAX_ROWS, Column, Table, key, shown
from .timeline import SWAPPED, rows_of
from .timing import clocks_of, own_clock, timelines_of

EVEN = 0.7  # of the steps between rows are near the usual one, in a log that has a row for each scan
SCAN = 0.05  # in any other, the quantile of the steps that is taken as the scan
WILD = 20  # times the range of the usual readings. No process goes there and back within a few rows.
CODES = 999, 9999, 99999, 999999, 32767, 32768, 65535  # what loggers write, with either sign, in place of a reading
SHORT, RARE = 25, 0.02  # rows, and share of all: lines across so few are not taken for a standstill or for compression
HOUR, NIGHT = 3600.0, 4  # clocks are put back by an hour, on a Sunday before four
_INSTRUMENT = re.compile(r"(\d*[a-z])[a-z]{1,3}[-.]?(\d+[a-z]?)")  # FT-211, FV-211 and FIC-211 are one loop
_NO_LOOP = "No loop with both a measurement and an output has that tag."
_OUTSIDE = "No rows lie between --start and --stop. Check both against the log's times."
_DATE = "date"


class _Series(NamedTuple):
    """A column in time order, with NaN for its bad cells. ``clock`` is the unit of its times, or `_DATE`."""

    tag: str
    word: str
    file: str
    name: str
    time: Real
    values: Real
    unit: str | None
    clock: str | None


@dataclass
class Site:
    """The loops, the ``columns`` of each by role, and the reason for each column or loop that was ``left_out``.

    ``mended`` names the columns for each kind of bad cell, and ``modes`` says of each whether it is ever automatic.
    """

    loops: list[Loop] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    mended: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    modes: list[bool] = field(default_factory=list)


def read_site(sources: Sequence[object], choices: Choices, automatic: list[str]) -> Site:
    """Every loop in these files or tables. If their names show none, they are read as ``identify`` reads them."""
    site, found, files = Site(), list[_Series](), list[str]()
    if not (choices.input or choices.output or choices.setpoint or choices.mode):
        for source in sources:
            name, table = load_table(source, choices)
            files.append(name if name not in files else f"{name} ({len(files) + 1})")
            with about(name):
                found += _tagged(files[-1], table, choices, automatic, site)
            del table  # a site's week is most of the memory that is used
    if automatic and site.modes and not any(site.modes):
        codes = " or ".join(map(shown, automatic))
        raise InputError(f"No column of modes holds {codes}. Give --automatic a code that is in the log.", "automatic")
    if not _gathered(found, site) and _OUTSIDE not in site.left_out.values():
        site = Site()
        try:
            _gathered(_untagged(sources, choices, site), site)
        except InputError as error:
            hint = "No loop was found from tags such as FIC101.PV and FIC101.OP. " * bool(files)
            raise InputError(
                f"{hint}{error}".split(" If the other is")[0].split(" If the input was")[0], error.field
            ) from None
    if not site.loops:
        reasons = [f"{name}: {reason}" for name, reason in site.left_out.items() if reason != _NO_LOOP]
        raise InputError(" ".join(["No loop can be assessed.", *reasons[:3]]), "log")
    site.warnings += [f"{what}: {', '.join(names)}." for what, names in site.mended.items()]
    return site


def _tagged(file: str, table: Table, choices: Choices, automatic: list[str], site: Site) -> Iterator[_Series]:
    """The columns whose names hold a word for a loop's signal. One without a tag, or a lone "Value", has its file's."""
    signals, stem = signals_in(table), _stem(file)
    # A separator after each row makes an empty column.
    signals = [c for c in signals if c.written.any() or not columns.is_unnamed(c)] or signals[:1]
    lone = signals[0] if len(signals) == 1 and columns.is_unnamed(signals[0]) else None
    names = {column: stem if column is lone else column.name for column in signals}
    named = {c: found for c in signals if (found := roles.tag_and_word(replace(c, name=names[c])))}
    candidates = clocks_of(table, choices, list(named))
    clocks = {column: own_clock(table, candidates, column, choices) for column in named}
    site.left_out |= {names[c]: _NO_LOOP for c in signals if c not in named and c not in clocks.values()}
    timelines = timelines_of(table, clocks, choices, [], site.warnings) if named else {}
    axes: dict[Column | None, tuple[np.ndarray, np.ndarray, Real, str | None]] = {}
    for column, (tag, word) in named.items():
        if (clock := clocks[column]) not in axes:
            line = timelines[column]
            (start, stop), dates = line.limits(choices.start, choices.stop), line.dates
            times = _once(line.times, _epoch(dates) - line.origin, site) if dates else line.times
            own = times[rows := rows_of(table, clock, column, times, (start, stop), [])]
            time = own - line.origin + _epoch(dates) if dates else own
            axes[clock] = rows, (own >= start) & (own <= stop), time, _DATE if dates else line.unit
        rows, wanted, time, kind = axes[clock]
        try:
            values, unit = (
                (read_modes(column, automatic), None)
                if word in roles.MODES
                else signal_numbers(table, column, choices.decimal)
            )
        except InputError as error:
            remedy = "Its codes do not say which is automatic. Name them with --automatic."
            site.left_out[names[column]] = remedy if "--mode" in str(error) else f"{str(error).split('. ')[0]}."
            continue
        site.modes += [bool(np.any(values == 1))] if word in roles.MODES else []
        # A value that is logged on change holds until the next, and from before the start.
        kept = column.written[rows]
        kept = (kept | (np.mean(~kept) <= SPARSE)) & (wanted | (not roles.roles_of([word, "op", "mv"])))
        if kept.any():
            own = time if kept.all() else time[kept]  # most columns share theirs
            yield _Series(tag or stem, word, file, names[column], own, values[rows][kept], unit, kind)
    if axes and not any(wanted.any() for _, wanted, *_ in axes.values()) and (choices.start or choices.stop):
        site.left_out[file] = _OUTSIDE


def _once(times: Real, epoch: float, site: Site) -> Real:
    """With NaN for the second pass through the hour that is repeated when summer time ends."""
    rows = np.flatnonzero(np.isfinite(times))
    rows = rows[::-1] if rows.size and times[rows[0]] > times[rows[-1]] else rows
    clock = times[rows] + epoch
    steps, latest = np.diff(clock), np.maximum.accumulate(clock)
    for k in np.flatnonzero(steps < -SWAPPED * np.median(np.abs(steps))) if steps.size else ():
        is_sunday = clock[k] // DAY % 7 == 3  # 1970 began on a Thursday
        if is_sunday and clock[k] % DAY < NIGHT * HOUR and -steps[k] <= HOUR:
            times = times.copy()
            times[rows[k + 1 :][latest[k + 1 :] == latest[k]]] = np.nan
            site.warnings.append("The clock was put back at the end of summer time. The repeated hour was left out.")
            break
    return times


def _untagged(sources: Sequence[object], choices: Choices, site: Site) -> Iterator[_Series]:
    """A loop for each log, or else one for them together."""
    try:
        logs = [load_log(source, choices) for source in sources]
    except InputError:
        if not 1 < len(sources) <= MAX_FILES:
            raise
        logs = [load_log(sources[0], replace(choices, also_log=sources[1:]))]
    for log in logs:
        pair = f"{shown(log.names['output'] or '')} was taken as the measurement, and {shown(log.names['input'] or '')}"
        site.warnings += [f"{pair} as the controller's output. Other columns were left out."] * ("input" in log.guessed)
        site.warnings += [warning for warning in log.warnings if "--dt for seconds" in warning]
        time, clock = (log.time + _epoch(log.dates), _DATE) if log.dates else (log.time, log.units["time"])
        found = {"output": log.output, "input": log.input, "setpoint": log.setpoint, "mode": log.automatic}
        for word, (role, values) in zip(("pv", "op", "sp", "mode"), found.items(), strict=True):
            if values is not None:
                good, name = np.isfinite(values), log.names[role] or ""
                yield _Series(
                    _stem(log.name),
                    word,
                    log.name,
                    name,
                    time[good],
                    values[good].astype(float),
                    log.units.get(role),
                    clock,
                )


def _stem(file: str) -> str:
    return file.replace(GIVEN, "loop") if file.startswith(GIVEN) else Path(file).stem


def _epoch(dates: Dates) -> float:
    return (dates.at(0.0).replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def _gathered(found: Iterable[_Series], site: Site) -> bool:
    """Add the loops that these signals make, and say whether their names make any."""
    tags, groups = defaultdict[str, list[_Series]](list), defaultdict[object, list[_Series]](list)
    for series in found:
        tags[key(series.tag)].append(series)
    for name, group in tags.items():  # tags that make no loop by themselves may be the instruments of one
        match = None if roles.roles_of([series.word for series in group]) else _INSTRUMENT.fullmatch(name)
        groups[match.groups() if match else name] += group
    is_any = False
    for tag, part in (record for group in groups.values() for record in _records(group)):
        chosen = roles.roles_of([series.word for series in part])
        site.left_out |= {series.name: _NO_LOOP for series in part if series.word not in chosen.values()}
        signals = {role: _joined([each for each in part if each.word == word]) for role, word in chosen.items()}
        if signals:
            is_any = True
            try:
                site.loops.append(_loop(tag, signals, site))
                site.columns[tag] = {role: series.name for role, series in signals.items()}
                gaps = site.loops[-1].unlogged
                site.warnings += [f"The log has gaps for {gaps:.0%} of its time, which were left out."] * (gaps >= 0.01)
            except InputError as error:
                site.left_out[tag] = str(error)
    return is_any


def _records(group: list[_Series]) -> list[tuple[str, list[_Series]]]:
    """One record of a loop, or one for each file unless their times follow one another with short pauses."""
    lead = next((series for series in group if roles.roles_of([series.word, "op"])), group[0])
    parts = sorted(
        {each.file: each for each in group if each.word == lead.word}.values(), key=lambda each: each.time[0]
    )
    covered = sum(np.ptp(series.time) for series in parts)
    if all(a.clock == b.clock and 0 <= b.time[0] - a.time[-1] < covered for a, b in pairwise(parts)):
        return [(lead.tag, group)]
    files = dict.fromkeys(series.file for series in group)
    return [(f"{lead.tag} in {file}", [series for series in group if series.file == file]) for file in files]


def _joined(parts: list[_Series]) -> _Series:
    """One signal from several files. Of two columns for it in one file, the first serves."""
    parts = list({series.file: series for series in parts[::-1]}.values())
    time, values = np.concatenate([part.time for part in parts]), np.concatenate([part.values for part in parts])
    order = np.argsort(time, kind="stable")
    return parts[0]._replace(time=time[order], values=values[order])


def _loop(tag: str, signals: dict[str, _Series], site: Site) -> Loop:
    """The signals at the measurement's scan. Each holds its value, but the measurement not across a gap."""
    measured = signals["measurement"]
    steps = np.diff(np.unique(measured.time))
    if steps.size < MIN_SAMPLES:
        raise InputError(f"{shown(measured.name)} has readings at only {steps.size + 1} times. Log it for longer.")
    if len({series.clock for series in signals.values()}) > 1:
        raise InputError("The times of its signals are in different forms. Export them alike.")
    scan, usual, long = np.quantile(steps, [SCAN, 0.5, 1 - SCAN], method="lower")
    near = np.abs(steps - usual) < usual / 2
    step = float(steps[near].mean() if near.mean() > EVEN else scan)
    if (count := round(np.ptp(measured.time) / step) + 1) > MAX_ROWS:
        raise InputError("Its times lie too far apart for its rate of logging. Choose a part with --start and --stop.")
    time = measured.time[0] + step * np.arange(count)
    rows = {role: np.searchsorted(each.time, time + 0.49 * step, side="right") - 1 for role, each in signals.items()}
    found = {role: np.where(rows[role] < 0, np.nan, each.values[rows[role]]) for role, each in signals.items()}
    lost = np.diff(measured.time, append=measured.time[-1])[rows["measurement"]] > GAP * long
    for role, values in found.items():
        false = _coded(values) | (role == "measurement" and _wild(values))
        if false.any():
            site.mended["Values far beyond all readings, such as −9999, were dropped"].append(signals[role].name)
        values[false] = np.nan
        if (short := _short(np.isnan(values))).any():
            site.mended["Short runs of bad cells were bridged"].append(signals[role].name)
            values[short] = np.interp(time[short], time[~np.isnan(values)], values[~np.isnan(values)])
    found["measurement"][lost] = np.nan
    found = {role: _bridged(values) for role, values in found.items()}
    good = np.isfinite(found["measurement"])
    if np.count_nonzero(good & np.isfinite(found["output"])) < MIN_SAMPLES:
        raise InputError("Its measurement and its output have no times in common. Export both for the same period.")
    has_setpoint = "setpoint" in found and 2 * np.isfinite(found["setpoint"][good]).mean() > 1
    units = {role: signals[role].unit for role in ("measurement", "output")}
    return Loop(
        tag=tag,
        start=float(time[0]),
        step=step,
        measurement=found["measurement"],
        output=found["output"],
        setpoint=found["setpoint"] if has_setpoint else None,
        automatic=found["mode"] != 0 if "mode" in found else None,
        units={"time": "s" if measured.clock == _DATE else measured.clock, **units},
        stored=min(measured.time.size / good.sum(), 1.0),
        unlogged=float(lost.mean()) * np.array_equal(measured.time, signals["output"].time),
        is_dated=measured.clock == _DATE,
    )


def _coded(values: Real) -> Flags:
    """A logger's −9999 and the like, in any number of rows, unless true values come near it."""
    coded = np.isin(np.trunc(np.abs(values)), CODES)
    rest = values[~coded & np.isfinite(values)]
    if not (coded.any() and rest.size):
        return np.zeros(values.size, dtype=bool)
    return np.asarray(coded & (np.maximum(rest.min() - values, values - rest.max()) > np.abs(values) / 2))


def _wild(values: Real) -> Flags:
    """A few rows far beyond all usual readings, or a longer run of one such value other than a shutdown's zero."""
    low, high = np.nanquantile(np.r_[values, np.nanmax(values, initial=0.0)], [0.02, 0.98])
    beyond = np.maximum(low - values, values - high)
    spans = runs((beyond > WILD * (high - low)) & (high > low))
    # A true upset dies away, so the row after it is still far out.
    is_over = ~(np.r_[beyond, 0.0][spans[:, 1]] > high - low)
    is_false = [end - first <= GAP or (values[first] and not np.ptp(values[first:end])) for first, end in spans]
    return within(values.size, spans[is_over & np.array(is_false, dtype=bool)])


def _short(bad: Flags) -> Flags:
    """The short runs of bad rows between good ones, if they are rare."""
    spans = runs(bad)
    short = within(bad.size, spans[(spans[:, 1] - spans[:, 0] <= SHORT) & (spans[:, 0] > 0) & (spans[:, 1] < bad.size)])
    return short & bool(short.mean() <= RARE)


def _bridged(values: Real) -> Real:
    """With the last good value in the first few bad rows after it, so that a lost scan does not cut a record."""
    rows = np.arange(values.size)
    last = np.maximum.accumulate(np.where(np.isfinite(values), rows, 0))
    return np.where(rows - last <= GAP, values[last], np.nan)
