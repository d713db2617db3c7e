"""The one form that every log format is read into, and the limits on its size."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.base.text import blanked

# Within these, reading and fitting take about 2 GB at the most.
MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
MAX_COLUMNS = 2000
TEXT = np.dtypes.StringDType()

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall into step with no period
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{1,24})[)\]]")


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells, as text or, where the format has types, as floats.

    Attributes
    ----------
    aliases
        What other header rows call it.
    span
        The ends of its instrument's range, where the log states them.
    """

    name: str
    cells: NDArray[Any]
    unit: str | None = None
    aliases: tuple[str, ...] = ()
    span: tuple[float, float] | None = None

    @property
    def bare_name(self) -> str:
        """The name without its unit."""
        return split_unit(self.name)[0]

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    @property
    def written(self) -> NDArray[np.bool_]:
        """Which cells are not empty."""
        return np.asarray(self.cells != "" if self.is_text else ~np.isnan(self.cells))

    def sample(self, size: int = 200, evenly: bool = False) -> list[str]:
        """Some of the cells that are not empty, from all along the column.

        Unless taken ``evenly`` they come at uneven steps, or of tags that take turns they could all be of one.
        """
        stride = self._filled.size // size + 1
        steps = np.arange(0, self._filled.size, stride)
        shifts = 0 if evenly else (np.arange(steps.size) * _GOLDEN % 1 * stride).astype(int)
        return list(map(str, self.cells[self._filled.take(steps + shifts, mode="clip")].tolist()))

    def mostly(self, test: Callable[[str], bool]) -> bool:
        """Whether it holds text, of which most cells pass a test."""
        cells = self.sample(40) if self.is_text else []
        return 2 * sum(map(test, cells)) > len(cells)

    @cached_property
    def _filled(self) -> NDArray[np.int32]:
        return np.flatnonzero(self.cells != "" if self.is_text else np.isfinite(self.cells)).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, or the columns of several such ``parts``, each of which has its own times.

    Attributes
    ----------
    lines
        Each row's number in the file, for messages.
    decimal
        The decimal mark, if the file declares it.
    notes
        What was left out or assumed in reading.
    clocks
        The columns of time, where the layout leaves no doubt about them.
    titles
        The text of lines above and between the rows, by their numbers.
    row_word, file
        How a message points to a row: "line" or "row", and the file's name if there are several.
    """

    columns: list[Column]
    lines: NDArray[np.int64]
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    parts: list[Table] = field(default_factory=list)
    clocks: list[Column] | None = None
    titles: dict[int, str] = field(default_factory=dict)
    row_word: str = "line"
    file: str = ""

    def home(self, column: Column) -> Table:
        """The part that holds a column."""
        return self._homes.get(column, self)

    @cached_property
    def _homes(self) -> dict[Column, Table]:
        return {column: part for part in self.parts for column in part.columns}

    def place(self, column: Column, row: int) -> str:
        """A cell and where it is, for a message."""
        home = self.home(column)
        where = f"{home.row_word} {home.lines[row]}{f' of {home.file}' if home.file else ''}"
        return f"{shown(str(column.cells[row]))} ({where}, column {shown(column.name)})"


def joined(parts: list[Table], notes: list[str], columns: list[Column] | None = None) -> Table:
    """One table of several parts. ``columns`` are those to offer the user, by default all."""
    offered = [column for part in parts for column in part.columns] if columns is None else columns
    check_size(0, sum(part.lines.size * len(part.columns) for part in parts), len(offered))
    return Table(offered, np.empty(0, dtype=np.int64), notes=notes, parts=parts)


def left_out(lines: Sequence[int], what: str) -> list[str]:
    """The note, if one is due, on lines that were not read."""
    if len(lines) < 2:
        return [f"Line {line} was left out: {what}." for line in lines]
    if lines[-1] - lines[0] == len(lines) - 1:
        return [f"Lines {lines[0]} to {lines[-1]} were left out: {what}."]
    return [f"{len(lines):,} lines were left out, from line {lines[0]} on: {what}."]


def check_size(rows: int, cells: int = 0, columns: int = 0) -> None:
    """Refuse a table that is too large."""
    for count, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (cells, MAX_CELLS, "cells"),
        (columns, MAX_COLUMNS, "columns"),
    ):
        if count > limit:
            raise InputError(f"It has more than the limit of {limit:,} {what}. Export only the part that you need.")


def split_unit(name: str) -> tuple[str, str | None]:
    """``"Level (mm)"`` as its name and its unit."""
    match = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", name)) if len(name) < 200 else None
    return (match[1], match[2].strip()) if match and match[1] else (name, None)


def key(name: str) -> str:
    """A name without what may differ between two spellings of it: case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    """The words of a name or a tag, in lower case: ``TIC101.procValue`` has tic101, proc and value."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})", " ", name.replace("mV", "millivolt"))
    return re.findall(r"[^\W_]+", spaced.casefold())


def printable(text: str) -> str:
    """Text from a file on one line, without the control characters that a terminal would obey."""
    return " ".join(blanked(text[:200]).split())


def shown(text: str) -> str:
    """Text from a file, quoted for a message."""
    text = printable(text)
    return f"'{text}'" if len(text) <= 40 else f"'{text[:39]}…'"
