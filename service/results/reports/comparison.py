"""The report of ``compare``."""

from __future__ import annotations

from loopwright.design.studies.comparison import ComparisonRecord

from ..plots.comparison import figures
from ..summaries.comparison import notes
from ..summaries.controllers import heading, readings, rival_tables, unit_of
from ..text import rounded
from . import html
from .html import Report, paragraphs, section

_TITLE = "Controllers compared"


def report(data: ComparisonRecord) -> Report:
    """The settings and the figures of each controller, and their responses."""
    signals = data.optimum.signals
    cells, *parts = rival_tables(data.judged, signals)
    settings, results = (
        html.table(
            ["", *(f"{heading(key)}\n{unit_of(key, signals)}" for key in keys)],
            ([row[key] for key in ("name", *keys)] for row in cells),
        )
        for keys in parts
    )
    trust = data.trust if data.optimum.controller else None
    body = [
        html.header(_TITLE, [f"Plant: {rounded(data.plant)}"], trust=trust),
        html.warnings(data.warnings, trust),
        section("Settings", settings, paragraphs([*readings(data.judged), *notes(data)], note=True)),
        section("What they do", results),
        section("Responses", *map(html.image, figures(data))),
    ]
    return Report(_TITLE, "\n".join(body))
