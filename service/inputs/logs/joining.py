"""A log whose signals lie in several files, or on several sheets."""

from collections import Counter
from dataclasses import replace

from . import columns
from .quality import is_quality
from .table import Column, Table, joined, key


def signals_in(table: Table) -> list[Column]:
    """The columns that hold no time, quality or number of a row."""
    timing = {column for part in table.parts or [table] for column in columns.timing(part)}
    timing |= set(filter(columns.counts_unix_time, table.columns))
    return [c for c in table.columns if c not in timing and not is_quality(c) and not columns.is_counter(c)]


def together(files: list[tuple[str, str, Table]]) -> Table:
    """One table of several, each given with its name and the stem of that.

    A column called "Value", or as in another of the tables, is called after the stem.
    """
    counts = Counter(name for *_, table in files for name in {key(column.name) for column in table.columns})
    parts, offered, notes = [], [], []
    for name, stem, table in files:
        own = table.parts or [table]
        signals = signals_in(table)
        numeric = list(filter(columns.is_signal, signals)) or signals
        renamed: dict[Column, Column] = {}
        for column in signals:
            alone = column is numeric[-1] and (len(numeric) == 1 or all(map(columns.is_unnamed, numeric)))
            if columns.is_unnamed(column) or counts[key(column.name)] > 1:
                if alone or not column.name.startswith("column "):
                    called = stem if alone else f"{stem}/{column.name}"
                    renamed[column] = replace(column, name=called, aliases=(column.name, name, *column.aliases))
            elif alone:
                renamed[column] = replace(column, aliases=(stem, name, *column.aliases))
        parts += [replace(part, columns=[renamed.get(c, c) for c in part.columns], file=name) for part in own]
        offered += [renamed.get(column, column) for column in table.columns]
        notes += [f"In {name}: {note}" for note in table.notes]
    return joined(parts, notes, offered)
