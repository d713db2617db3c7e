"""A log's other signals, such as a measured load, on the clock of its output."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from loopwright.base.errors import InputError
from loopwright.design.logs.log import Signal

from . import columns
from .choices import Choices
from .joining import signals_in
from .numbers import signal_numbers
from .series import Series
from .table import Column, Table, shown
from .timeline import Timeline, in_order
from .timing import own_clock, timelines_of

MOST_TRIED = 40  # columns; a historian's export may have thousands, and related tags stand near each other


@dataclass(frozen=True, eq=False)
class Others:
    """Reads further columns of a table whose input and output have been read.

    Attributes
    ----------
    candidates
        The columns that may hold the time, for each part of the table.
    timelines
        Those read so far, by their column of time.
    span
        The first and last time of the log.
    """

    table: Table
    choices: Choices
    candidates: dict[Table, list[Column]]
    output: Column
    timelines: dict[Column | None, Timeline]
    span: tuple[float, float]

    def signals(self, used: Collection[Column]) -> list[Signal]:
        """Every signal that varies but those ``used``, the nearest to them first. Any that is faulty is skipped."""
        places = {column: k for k, column in enumerate(self.table.columns)}
        taken = {*used, *(clock for each in self.candidates.values() for clock in each)}
        rest = [column for column in signals_in(self.table) if column not in taken]
        rest.sort(key=lambda column: min(abs(places[column] - places[each]) for each in used))
        found = []
        for column in [column for column in rest if columns.is_signal(column)][:MOST_TRIED]:
            with suppress(InputError):
                signal = self.signal(column)
                if np.ptp(signal.values) and not columns.keeps_time(signal.values, signal.time):
                    found.append(signal)
        return found

    def signal(self, column: Column) -> Signal:
        """One column. Its last value before the log begins is moved there, since it may be logged on change."""
        values, unit = signal_numbers(self.table, column, self.choices.decimal)
        clock, own = self._clock(column), self._clock(self.output)
        if clock is None or clock not in self.timelines:  # without a time, this checks that the rows match
            found = timelines_of(self.table, {self.output: own, column: clock}, self.choices, [], [])
            self.timelines[clock] = found[column]
        timeline = self.timelines[clock]
        rows = in_order(self.table, clock, timeline.times, []) if clock else np.arange(values.size)
        time = timeline.times[rows] - timeline.origin
        good = np.isfinite(values[rows]) & (time <= self.span[1])
        if not good.any():
            raise InputError(f"The column {shown(column.name)} has no value before the output ends. Choose another.")
        series = Series(time[good], values[rows][good]).since(self.span[0])
        return Signal(column.name, unit, series.time, series.values)

    def _clock(self, column: Column) -> Column | None:
        home = self.table.home(column)
        return own_clock(home, self.candidates[home], column, self.choices)
