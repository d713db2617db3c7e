"""The report of ``compare``."""

from __future__ import annotations

from loopwright.design.studies.comparison import ComparisonRecord

from ..plots.comparison import figures
from ..summaries import settings
from ..summaries.comparison import notes, readings, rival_figures
from ..summaries.controllers import heading, unit_of
from ..text import rounded
from . import html
from .html import Report, paragraphs, section

_TITLE = "Controllers compared"


def report(data: ComparisonRecord) -> Report:
    """The settings and the figures of each controller, and their responses."""
    signals = data.optimum.signals
    cells, keys = rival_figures(data.judged)
    cells = [own | settings.number_cells(row.controller) for own, row in zip(cells, data.judged, strict=True)]
    names = [key for key in ("form", *settings.ORDER, "action") if any(key in row for row in cells)]
    entered, results = (
        html.table(
            ["", *(f"{heading(key)}\n{unit_of(key, signals)}" for key in part)],
            ([row.get(key, "-") for key in ("name", *part)] for row in cells),
        )
        for part in (names, keys)
    )
    meaning = " ".join(settings.sentences(data.judged[-1].controller, signals, percent=False) if data.judged else [])
    trust = data.trust if data.optimum.controller else None
    body = [
        html.header(_TITLE, [f"Plant: {rounded(data.plant)}"], trust=trust),
        html.warnings(data.warnings, trust),
        section("Settings", entered, paragraphs([meaning, *readings(data.judged), *notes(data)], note=True)),
        section("What they do", results),
        section("Responses", *map(html.image, figures(data))),
    ]
    return Report(_TITLE, "\n".join(body))
