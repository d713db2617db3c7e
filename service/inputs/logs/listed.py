"""Signals that are listed apart from the table, with a name, a time and a value on each line: ``pwm: 30.0 0.3``."""

import re
from dataclasses import replace

import numpy as np

from .delimited import read_delimited
from .everyday import Meaning, meaning
from .table import TEXT, Column, Table, check_size, joined, printable

_GAP = r"(?: *[\t;] *| +|, +)"
# Two numbers, with a decimal point or else between marks that leave room for a decimal comma.
_NUMBER, _ANY_NUMBER = (rf"([-+]?\d+(?:{mark}\d*)?(?:[eE][-+]?\d+)?)" for mark in (r"\.", "[.,]"))
_ENTRY = re.compile(
    rf"^ *([^\W\d][\w.]{{0,40}}+)(?: ?[:=]{_GAP}?|{_GAP}|,)"
    rf"(?:{_NUMBER},{_NUMBER}|{_ANY_NUMBER}{_GAP}{_ANY_NUMBER})[ \t,;]*$",
    re.MULTILINE,
)
_ROW = re.compile(r"^ *[-+]?\d[\d.eE+-]*+(?:[ \t,;]++[-+]?\d[\d.eE+-]*+)++[ \t,;]*$", re.MULTILINE)


def read_listed(text: str, separator: str | None) -> Table | None:
    """The lists and the table of the other lines, whose first column is the time; None if there are no lists."""
    if not _ENTRY.search(text) or not _ROW.search(text):
        return None
    lists: dict[str, list[tuple[int, str, str]]] = {}
    line, position = 1, 0
    for match in _ENTRY.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        lists.setdefault(match[1], []).append((line, match[2] or match[4], match[3] or match[5]))
        check_size(0, columns=len(lists))
    lists = {name: rows for name, rows in lists.items() if _is_list(name, [time for _, time, _ in rows])}
    rest = _ENTRY.sub(lambda match: "" if match[1] in lists else match[0], text)
    if not lists or 2 * len(_ROW.findall(rest)) <= len(re.findall(r"^ *\w", rest, re.MULTILINE)):
        return None
    table = read_delimited(rest, separator)
    filled = [column for column in table.columns if column.written.any()]
    if len(filled) < 2 or (len(filled) > 2 and not any(_is_set(name) and rows[1:] for name, rows in lists.items())):
        return None  # it has its own input, and the lines are settings
    parts = [replace(table, columns=filled, clocks=filled[:1])]
    for name, rows in lists.items():
        lines, times, values = zip(*rows, strict=True)
        clock = replace(filled[0], cells=np.array(times, TEXT))
        parts.append(Table([clock, Column(printable(name), np.array(values, TEXT))], np.array(lines), clocks=[clock]))
    notes = [f"Each line that begins with '{name}' was read as a time and a value." for name in lists]
    return joined(parts, table.notes + notes, [*filled, *(part.columns[1] for part in parts[1:])])


def _is_list(name: str, firsts: list[str]) -> bool:
    """Whether the first numbers rise, as times do. One line alone is a setting, such as a range, or else a step."""
    times = [float(first.replace(",", ".")) for first in firsts]
    return times == sorted(times) and (times[0] < times[-1] or (len(times) == 1 and _is_set(name)))


def _is_set(name: str) -> bool:
    return meaning(Column(name, np.empty(0))) is Meaning.COMMAND
