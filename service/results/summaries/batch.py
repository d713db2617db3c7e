"""The summary of ``batch``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from loopwright.base.text import blanked
from loopwright.design.results import trust_words

from ..text import number, table, warnings, wrapped
from .controllers import FIGURES, GAINS, figure_cells, gain_cells, headings

if TYPE_CHECKING:
    from loopwright.design.results.record import DesignRecord

    from ..batch_rows import BatchRow

_COLUMNS = {"name": "loop", "trust": "trust"} | headings("status", "family", *GAINS, "filter", "units", *FIGURES)
_NAME_LENGTH = 40  # characters; a longer name would push the figures off the screen


def lines(rows: list[BatchRow], message: str, doubts: list[str]) -> list[str]:
    """A row for each loop, and below the table what went wrong with any."""
    cells, notes = [], []
    for row in rows:
        name = blanked(row.name)[:_NAME_LENGTH]
        figures = _design_cells(row.tuned) if row.tuned else {}
        cells.append({"name": name, "status": row.status, **trust_words.cells(row.trust), **figures})
        reasons = [] if trust_words.is_good(row.trust) else trust_words.sentences(row.trust)
        for note in (*reasons, *row.notes):
            notes += wrapped(f"Line {row.line}, {name}: {note.splitlines()[0]}", "  ")
    columns = {key: text for key, text in _COLUMNS.items() if key != "trust" or any(row.trust for row in rows)}
    return [*table(columns, cells), *([""] if notes else []), *notes, "", *wrapped(message), *warnings(doubts)]


def _design_cells(design: DesignRecord) -> dict[str, str]:
    controller = design.controller
    settings = {"family": controller.family, **gain_cells(controller), "filter": number(controller.terms.filter)}
    settings["units"] = ", ".join(filter(None, [design.signals.gain_unit, design.signals.unit("time")])) or "-"
    return settings | figure_cells(design.metrics, *FIGURES)
