"""Arrays with names, as Python, MATLAB and Parquet hold them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.base.errors import InputError

from .columns import clocks, likely_clocks
from .table import TEXT, Column, Table, check_size, joined, printable, shown, split_unit
from .workbook import cell_text

SHORT = 3  # rows; a loop that stores y(k+1), or a difference, leaves one vector this much shorter at most
LONG = 30  # rows; vectors with fewer, such as a model's coefficients, differ in length for other reasons


def read_arrays(source: Any) -> Table:
    """The table in a mapping of arrays, a data frame or an array of records."""
    if isinstance(source, Mapping):
        items = list(source.items())
    elif isinstance(source, np.ndarray):
        items = [(name, source[name]) for name in source.dtype.names or ()]
    else:
        names = list(getattr(source, "column_names", source.columns))  # Arrow's ``columns`` are not their names
        check_size(len(source), len(source) * len(names), len(names))
        # Only pandas can hold two columns of one name, and only it has ``items``.
        items = list(source.items()) if hasattr(source, "items") else [(name, source[name]) for name in names]
    check_size(0, columns=len(items))
    indexes = [getattr(values, "index", None) for _, values in items]
    indexes = [index if hasattr(index, "equals") else None for index in indexes]
    known: list[Any] = [index for index in indexes if index is not None]
    named = [(".".join(map(str, name)) if isinstance(name, tuple) else str(name), values) for name, values in items]
    if all(index is known[0] or index.equals(known[0]) for index in known):
        return with_range(table_of_arrays(_levels(known[0]) + named), known[0]) if known else table_of_arrays(named)
    parts = [table_of_arrays([*_levels(index), item]) for index, item in zip(indexes, named, strict=True)]
    return joined(parts, [note for part in parts for note in part.notes])


def _levels(index: Any) -> list[tuple[str, Any]]:
    """The columns in the index of a pandas table, unless it only numbers the rows."""
    levels = [] if index is None else [index.get_level_values(k) for k in range(index.nlevels)]
    return [
        (str(level.name or ("time" if level.dtype.kind in "Mm" else "index")), level)
        for level in map(_without_periods, levels)
        if level.name or level.dtype.kind not in "iu"
    ]


def _without_periods(values: Any) -> Any:
    """The periods of pandas as the times at which they begin; anything else as it is."""
    if not str(getattr(values, "dtype", "")).startswith("period["):
        return values
    return values.dt.to_timestamp() if hasattr(values, "dt") else values.to_timestamp()


def with_range(table: Table, index: Any) -> Table:
    """A table without times, with its index if that is a range without a name which does more than number the rows."""
    if getattr(index, "name", None) or getattr(index, "step", 1) <= 1 or likely_clocks(table, []):
        return table
    return replace(table, columns=[*table.columns, Column("index", np.asarray(index, dtype=float))])


def table_of_arrays(arrays: Iterable[tuple[str, Any]], ragged: bool = False) -> Table:
    """A table of vectors of one length; if ``ragged``, of a part for each length. A single number fills a column."""
    groups: dict[int, list[Column]] = {}
    unusable, cells = [], 0
    for name, values in arrays:
        column = _column(printable(name), values)
        if column is None:
            unusable.append(shown(name))
            continue
        groups.setdefault(column.cells.size, []).append(column)
        cells += column.cells.size
        check_size(column.cells.size, cells, sum(map(len, groups.values())))
    constants = groups.pop(1, [])
    listed = ", ".join(unusable[:10]) + ", …" * (len(unusable) > 10)
    if not any(groups):
        cause = f" These are empty or of another kind: {listed}." if unusable else ""
        raise InputError(f"It holds no vectors of real numbers.{cause} Give one each for time, input and output.")
    if len(groups) > 1 and not ragged:
        lengths = ", ".join(f"{shown(group[0].name)} has {size:,}" for size, group in list(groups.items())[:10])
        raise InputError(f"Its columns differ in length: {lengths}. Give each a value for every row.")
    notes = [f"What is not a vector of real numbers was left out: {listed}."] if unusable else []
    parts = []
    for size, group in _evened(groups, notes).items():
        padded = [Column(c.name, np.broadcast_to(c.cells, size), c.unit) for c in constants if not c.is_text]
        part = Table(group, np.arange(1, size + 1), ".", notes, row_word="row")
        group += [] if clocks(part, []) else [c for c in padded if c.bare_name.lower() in ("ts", "dt")]
        parts.append(part)
    used = {column.name for part in parts for column in part.columns}
    if single := [shown(column.name) for column in constants if column.name not in used]:
        notes.append(f"Single values were left out: {', '.join(single[:10])}{', …' * (len(single) > 10)}.")
    return parts[0] if len(parts) == 1 else joined(parts, notes)


def _evened(groups: dict[int, list[Column]], notes: list[str]) -> dict[int, list[Column]]:
    """Groups that are nearly of one length as one group, unless each has its own times."""
    evened: dict[int, list[Column]] = {}
    for size, group in sorted(groups.items()):
        least = max(evened, default=0)
        pair = ((evened.get(least, []), least), (group, size))
        if least < max(LONG, size - SHORT) or all(likely_clocks(Table(g, np.arange(n)), []) for g, n in pair):
            evened[size] = group
            continue
        notes.append(
            f"{shown(evened[least][0].name)} has {least:,} rows and {shown(group[0].name)} has {size:,}. They were "
            "taken to begin together, and the last rows of the longer were left out."
        )
        cut = [replace(column, cells=column.cells[:least]) for column in group]
        is_earlier = list(groups).index(size) < list(groups).index(least)
        evened[least] = cut + evened[least] if is_earlier else evened[least] + cut
    return {size: evened[size] for size in groups if size in evened}


def _column(name: str, values: Any) -> Column | None:
    check_size(len(values) if isinstance(values, list | tuple | range) else int(getattr(values, "size", 0) or 0))
    try:
        array = np.asarray(_without_periods(values))
    except ValueError:  # lists of uneven lengths
        return None
    if array.size == 0 or array.size != max(array.shape, default=1) or array.dtype.kind not in "biufMmOUTS":
        return None
    array, unit = array.reshape(-1), split_unit(name)[1]
    if array.dtype.kind == "m":
        cells, unit = array / np.timedelta64(1, "s"), "s"
    elif array.dtype.kind in "biuf":
        cells = array.astype(float)
    elif array.dtype.kind == "M":
        cells = np.strings.replace(array.astype(TEXT), "NaT", "")
    else:
        texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array.tolist())
        cells = np.array([cell_text(cell).strip().encode(errors="replace").decode() for cell in texts], dtype=TEXT)
    if np.ma.isMaskedArray(values):
        cells = np.where(np.ma.getmaskarray(values).reshape(-1), "" if cells.dtype == TEXT else np.nan, cells)
    return Column(name, cells, unit)
