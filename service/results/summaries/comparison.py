"""The summary of ``compare``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..text import amount, opening, rounded, warnings, wrapped
from .controllers import rows_table

if TYPE_CHECKING:
    from loopwright.design.studies.comparison import ComparisonRecord


def lines(data: ComparisonRecord) -> list[str]:
    """The table of controllers, and what the rules and the optimum rest on."""
    plant = rounded(data.plant) if data.optimum.model else data.plant
    head = opening(data.trust, [f"Controllers for {plant}"], data.optimum.controller is not None)
    found = [*head, "", *rows_table(data.judged, data.optimum.signals), ""]
    return found + [line for note in notes(data) for line in wrapped(note, "  ")] + warnings(data.warnings, data.trust)


def notes(data: ComparisonRecord) -> list[str]:
    """Sentences on what the rules and the optimum rest on."""
    signals = data.optimum.signals
    found = [f"{row.name}: {row.message}." for row in data.rows if row.controller is None]
    if model := data.reduced:
        found.append(f"The rules use the model {rounded(model['plant'])} ({model['method']}).")
    if cycle := data.ultimate:
        gain, period = amount(cycle["gain"], signals.gain_unit), amount(cycle["period"], signals.unit("time"))
        found.append(f"Ziegler-Nichols uses the ultimate gain {gain} and period {period}.")
    optimum = data.optimum
    if optimum.controller is not None:
        limits = ", ".join(limit.label for limit in optimum.limits or ())
        found.append(f"The optimum is for {limits}.")
        if time := optimum.controller.terms.filter:
            found.append(
                f"Its filter time is {amount(time, signals.unit('time'))}; the rules' derivatives have the same."
            )
        if any(row.controller.filter for row in data.judged):
            found.append(
                "The table has each filter on all terms. For a block that filters only the derivative, use export."
            )
    else:
        found.append(f"No optimum. {optimum.message}")
    return found
