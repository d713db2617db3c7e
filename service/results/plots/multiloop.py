"""The figures of interacting loops."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from loopwright.design.multiloop.judged import Judged
from loopwright.design.multiloop.record import MultiloopRecord

from ..text import number
from .identification import matrix_figure
from .style import BLUE, GREEN, GREY, GUIDE, ORANGE, SIZE, Style, labelled, legend, new_figure, notice, shortened

_OWN: Style = {"color": BLUE, "linewidth": 2.0, "zorder": 3}
_RIVALS: dict[str, tuple[str, Style]] = {
    "alone": ("each loop tuned alone", {"color": GREY, "linewidth": 1.0}),
    "diagonal": ("a controller for each loop", {"color": GREEN, "linewidth": 1.0}),
    "decoupled": ("with a decoupler", {"color": ORANGE, "linewidth": 1.0}),
}
_VISIBLE = 0.02  # of an output's largest response: what is left once it looks settled
_AFTER = 1.3  # the plot goes on this much longer

_Curves = list[tuple[Judged, Style]]


def multiloop_figures(record: MultiloopRecord) -> list[Figure]:
    """Each output's response to each load, the valves' moves, the peaks over frequency, and a log's fit."""
    fit = [matrix_figure(record.model, record.series)] if record.model and record.series else []
    if not (record.controller and record.metrics and record.metrics.stable):
        return [notice(f"No design: {record.status}", record.message or ""), *fit]
    plants, horizon = record.plants(record.sample_time)[:1], record.metrics.horizon
    name = "this design" if record.status == "optimal" else "these controllers"
    curves = [(Judged(plants, record.paired(record.controller.matrix), horizon), _OWN | {"label": name})]
    for key, rival in {"alone": record.alone, **(record.structures or {})}.items():
        if rival and rival.stable and rival.matrix:
            label, style = _RIVALS[key]
            curves.append((Judged(plants, record.paired(rival.matrix), horizon), style | {"label": label}))
    return [_loads(record, curves, moves=False), _loads(record, curves, moves=True), _peaks(record, curves), *fit]


def _loads(record: MultiloopRecord, curves: _Curves, moves: bool) -> Figure:
    count, order = len(record.pairing), np.argsort(record.valves)
    title = f"Each {'valve' if moves else 'output'} after a unit load step at each input"
    figure, panels = new_figure(title, count, count, (SIZE[0], 2.0 + 2 * count), sharex=True, sharey="row")
    own = curves[0][0].responses
    swings = abs(own.values[1] - own.values[1, ..., -1:]).max(axis=1)
    end = _AFTER * own.time[(swings > _VISIBLE * swings.max(axis=1, keepdims=True)).any(axis=0)].max(initial=0.0)
    for index, axes in enumerate(panels):
        row, column = divmod(index, count)
        for judged, style in curves:
            time, values = judged.responses.time, judged.responses.values
            shown = values[2, order[row], order[column]] if moves else values[1, row, order[column]]
            axes.plot([0, *time], [0, *shown], **style)
        axes.axhline(0.0, **GUIDE)
        axes.set_xlim(-0.01 * end, min(end, own.time[-1]) or None)
        signal = (record.inputs if moves else record.outputs)[row]
        axes.set_title(f"Load at {shortened(record.inputs[column].name, 24)}" * (row == 0), fontsize=10)
        axes.set_ylabel(labelled(shortened(signal.name, 24), signal.unit) * (column == 0))
        axes.set_xlabel(labelled("Time", record.time_unit) * (row == count - 1))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, fontsize=9, frameon=False
    )
    return figure


def _peaks(record: MultiloopRecord, curves: _Curves) -> Figure:
    figure, panels = new_figure("The sensitivity of all loops together", 2, sharex=True)
    verdict = curves[0][0].nominal
    highest = min(30 * verdict.pace, 3.14 / record.sample_time if record.sample_time else np.inf)
    omega = np.geomspace(min(verdict.pace / 100, 1 / curves[0][0].responses.horizon), highest, 600)
    for judged, style in curves:
        for axes, name, sizes, peak in zip(
            panels, "st", judged.nominal.sizes(omega), judged.nominal.peaks, strict=False
        ):
            axes.semilogx(omega, sizes, **style | {"label": f"{style['label']}: M{name} {number(peak)}"})
    for axes, name in zip(panels, "st", strict=True):
        for row in record.limits or ():
            if row.name == f"m{name}":
                axes.axhline(row.limit, **GUIDE)
        axes.set(ylabel=f"Size of {name.upper()}", ylim=(0, None))
        legend(axes)
    panels[1].set_xlabel(f"Frequency (rad/{record.time_unit or 'unit of time'})")
    return figure
