"""The loops among a table's columns: each input with the output that shares its tag or its number."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import product

from loopwright.base.errors import InputError
from loopwright.design.logs.log import Signal

from . import columns, roles
from .everyday import Meaning, meaning
from .others import MOST_TRIED, Others
from .table import Column, Table, key


def loops_in(table: Table) -> list[tuple[Column, Column]]:
    """The input and the output of each, in the order of the columns. A tag with two of either is left out."""
    return _paired(table, roles.loop_of) or _paired(table, lambda column: tuple(re.findall(r"\d+", column.bare_name)))


def _paired(table: Table, tag_of: Callable[[Column], tuple[str, ...]]) -> list[tuple[Column, Column]]:
    by_tag: dict[tuple[str, ...], list[Column]] = {}
    for column in table.columns:
        by_tag.setdefault(tag_of(column), []).append(column)
    found = []
    for tagged in (each for each in by_tag.values() if each[1:]):
        signals = list(filter(columns.is_signal, tagged))
        pairs = roles.pairs({"input": signals, "output": signals}) or _everyday(signals)
        found += pairs * (len(pairs) == 1)
    return found


def other_loops(others: Others, driven: Column, measured: Column) -> list[tuple[Signal, Signal]]:
    """The signals of the loops beside this one, the nearest in the table first. Any that is faulty is skipped."""
    places, found = {column: k for k, column in enumerate(others.table.columns)}, []
    loops = (loop for loop in loops_in(others.table) if driven not in loop and measured not in loop)
    for valve, sensor in sorted(loops, key=lambda loop: abs(places[loop[1]] - places[measured]))[:MOST_TRIED]:
        with suppress(InputError):
            found.append((others.signal(valve, measured), others.signal(sensor, measured)))
    return found


def _everyday(signals: list[Column]) -> list[tuple[Column, Column]]:
    """By names such as Q1 and T1, or input2 and output2."""
    stems = {column: key(column.bare_name).rstrip("0123456789_") for column in signals}
    inputs = [c for c in signals if meaning(c) is Meaning.COMMAND or stems[c] in ("input", "in")]
    outputs = [c for c in signals if meaning(c) is Meaning.READING or stems[c] in ("output", "out")]
    return list(product(inputs, outputs))
