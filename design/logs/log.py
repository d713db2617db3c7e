"""A log as a reader gives it, whatever its file was like."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.symbolic.transfer import Real

from ..identification.record import Record
from ..results.dates import Dates


class Signal(NamedTuple):
    """A column's good values, in time order, over the part of the log that was read and on its clock."""

    name: str
    unit: str | None
    time: Real
    values: Real


@dataclass(frozen=True, eq=False)
class Log:
    """A log's rows in time order, with NaN for bad values and where only the other signal has a row.

    Attributes
    ----------
    setpoint, automatic
        In every row, or None if the log has no such column. A bad cell keeps the value before it.
    names, units
        Of the ``time``, ``input`` and ``output``, where known. ``names`` also has any ``setpoint`` and ``mode``.
    guessed
        Those of the roles whose column was not named by the user.
    counts
        ``rows`` in the part read, ``bad_cells`` among those used, and ``gaps`` in time.
    earlier_input
        The input just before ``start``, where rows were cut there; or before the first of the steps that were given.
    notes, warnings
        Sentences on how the file was read, and on what may spoil a fit.
    spans
        Of the ``input`` and ``output``, where the log states them.
    name
        The file's name, for messages.
    load_signal
        The measured load, if one was named.
    others
        Reads the file's other signals that vary, the nearest in the table first. It never raises.
    loops
        Likewise the input and the output of each other loop that its tags show.
    """

    time: Real
    input: Real
    output: Real
    setpoint: Real | None
    automatic: NDArray[np.bool_] | None
    names: dict[str, str | None]
    units: dict[str, str | None]
    guessed: list[str]
    counts: dict[str, int]
    earlier_input: float | None
    notes: list[str]
    warnings: list[str]
    spans: dict[str, tuple[float, float] | None] = field(default_factory=dict)
    name: str = ""
    dates: Dates | None = None
    load_signal: Signal | None = None
    others: Callable[[], list[Signal]] = list
    loops: Callable[[], list[tuple[Signal, Signal]]] = list


def on_clock(record: Record, signal: Signal) -> Record:
    """A record whose input is another logged signal, on the clock of ``record``."""
    time, values = signal.time - record.origin, signal.values
    first = max(int(np.searchsorted(time, 0.0, side="right")) - 1, 0)
    changed = first + np.flatnonzero(np.r_[True, np.diff(values[first:]) != 0])
    return replace(record, switches=np.r_[0.0, time[changed[1:]]], levels=values[changed])
