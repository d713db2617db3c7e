"""What a design's summary says about its tank."""

from collections.abc import Iterable, Mapping
from typing import Any


def lines(data: Mapping[str, Any]) -> list[str]:
    """The lines for a design made from a tank file; none for any other."""
    return []


def table(columns: Mapping[str, str], rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Aligned lines: the headings of ``columns``, then each row's values for its keys."""
    cells = [list(columns.values()), *([_cell(row.get(key)) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells]


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
