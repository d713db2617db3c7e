"""The summary of ``tradeoff``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..text import number, opening, table, warnings, wrapped
from .controllers import GAINS, figure_cells, gain_cells, headings, rows_table, units_of

if TYPE_CHECKING:
    from loopwright.design.results.record import Answer
    from loopwright.design.studies.tradeoff import TradeoffRecord

SWEEPS = {"ms": "Ms limit", "mks": "noise limit", "balance": "setpoint share", "swing": "swing"}
POINT_FIGURES = ("ms", "mt", "mks", "iae_setpoint", "iae_load", "cost")


def lines(data: TradeoffRecord) -> list[str]:
    """A table for each family's curve, and one for the controllers that are marked beside them."""
    refusal = wrapped(f"{data.status.capitalize()}. {data.message}") if data.message else []
    found = opening(data.trust, refusal, usable=not refusal)
    for curve in data.curves:
        title = f"Optimal {curve.family.upper()} controllers for {data.plant}"
        found += [title, "", *_table(data.sweep, curve.points), ""]
    if data.markers:
        found += ["For comparison", "", *rows_table(data.markers, data.curves[0].points[0].signals, limits=False)]
    return found + warnings(data.warnings, data.trust)


def _table(sweep: str, points: list[Answer]) -> list[str]:
    used = {name for point in points if point.controller for name in point.controller.parameters}
    orders = [name for name in ("lambda", "mu", "tf") if name in used]
    rows = []
    for point in points:
        row = {"at": number(point.at), "cost": point.status}
        if point.controller is not None:
            row |= gain_cells(point.controller) | {name: number(point.controller.parameters[name]) for name in orders}
            row |= figure_cells(point.metrics, *POINT_FIGURES) | {
                "price": f"{point.price.saving:.1%}" if point.price else "-"
            }
        rows.append(row)
    units = units_of(points[0].signals, *GAINS, *orders, *POINT_FIGURES)
    if sweep == "swing":
        columns = {**headings("kp", "ki", "ms", "mt"), "cost": "roughness"}
        return table({"at": "swing", **columns}, rows, units | {"at": points[0].signals.unit("output")})
    return table(
        {"at": SWEEPS[sweep], **headings(*GAINS, *orders, *POINT_FIGURES), "price": "0.1 Ms saves"}, rows, units
    )
