"""The report of ``assess``: what needs doing on its first page, and then the evidence for each loop."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from loopwright.base.storable import Json

from ...system.progress import progress
from ..plots.assessment import trend
from ..summaries import assessment as summary
from . import html

if TYPE_CHECKING:
    from loopwright.design.assessment.loop import Loop
    from loopwright.design.assessment.site import Assessed

_TITLE = "Control loops: which need work"
_KEY = (
    "Manual and at limit are shares of the time. The mean error is the usual distance from the setpoint, in the "
    "measurement's unit. Travel and reversals are those of the controller's output, and wear the valve."
)


def report(rows: list[Assessed], loops: Mapping[str, Loop], data: Json) -> html.Report:
    ranked, longest = summary.cells(rows, loops), max(rows, key=lambda row: row.facts.duration)
    dates = sorted(loop.date(row) for loop in loops.values() if loop.is_dated for row in (0, loop.output.size - 1))
    period = f", {dates[0]} to {dates[-1]}" if dates else ""
    extent = f"From {loops[longest.tag].lasting(longest.facts.duration)} of routine data{period}."
    table = html.table(list(ranked[0]), [list(each.values()) for each in ranked], {1: "words"})
    parts = [
        html.header(_TITLE, [data["message"], extent]),
        html.section("By need of work", table, html.paragraphs([_KEY], note=True)),
        html.section("Oscillations that loops share", html.paragraphs(summary.shared(data))),
    ]
    for rank, row in enumerate(progress(rows, "trends"), 1):
        words = html.paragraphs([*summary.sentences(row), f"Next: {row.action}"])
        parts.append(
            html.section(
                f"{rank}. {row.tag}: {summary.label(row)}", words, html.image(trend(row, loops[row.tag], row.tag))
            )
        )
    parts += [
        html.section("Not assessed", html.paragraphs(summary.left_out(data), note=True)),
        html.warnings(data["warnings"]),
    ]
    return html.Report(_TITLE, "\n".join(filter(None, parts)))
