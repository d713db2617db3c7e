"""Figures of a process that varies: its operating points, a design over its range, and a run under limits."""

import numpy as np
from matplotlib.figure import Figure

from loopwright.base.quantities import SECONDS
from loopwright.base.storable import Json
from loopwright.design.results.identified import Identified
from loopwright.design.results.record import DesignRecord

from ..summaries.identification import figure_units, follows
from ..summaries.simulation import iae_unit
from . import style
from .comparison import KINDS

_SHOWN_FROM = {"d": 3, "h": 4, "min": 30, "s": 0}  # how many of a unit a run must last to be shown in it


def run_figure(data: Json, title: str | None = None) -> Figure:
    """The output and the setpoint, the controller's output, and the flows or the load, against time."""
    trace, today = (
        {name: np.array(values, dtype=float) for name, values in run.get("trace", {}).items()}
        for run in (data, data.get("current", {}))
    )
    (unit, scale), is_tank = _clock(data["units"]["time"], trace["time"][-1]), "height" in data
    time, ratios = trace["time"] / scale, (2, 1, 1)[: 2 + bool(is_tank or trace["load"].any())]
    title = title or f"Nonlinear simulation: IAE {data['metrics']['iae']:.4g} {iae_unit(data)}".strip()
    figure, panels = style.new_figure(
        title, len(ratios), size=(9, 1 + 2 * len(ratios)), sharex=True, height_ratios=ratios
    )
    (level, control), name = panels[:2], "level" if is_tank else "output"
    for axes, key in ((level, "level"), (control, "control")):
        if today:
            axes.plot(today["time"] / scale, today[key], label="today", color=KINDS["current"]["color"], linewidth=1)
        axes.plot(
            time, trace[key], label="new" if today else name, color=style.BLUE, linewidth=1.6 - 0.6 * (axes is control)
        )
    if "upstream_level" in trace:
        level.plot(time, trace["upstream_level"], color=style.GREEN, linewidth=1, label="upstream level")
    level.step(time, trace["wanted_level"], where="post", label="setpoint", **style.GUIDE)
    if is_tank and data["metrics"]["highest_level"] > 0.95 * data["height"]:
        level.axhline(data["height"], color=style.ORANGE, linewidth=0.9, label="top")
    for limit in (data["limits"]["low"], data["limits"]["high"]):
        if limit is not None and np.isclose(np.r_[trace["control"], today.get("control", [])], limit).any():
            control.axhline(limit, **style.GUIDE)
    level.set_ylabel(style.labelled(name, data["level_unit"]))
    control.set_ylabel(style.labelled("control", data["units"]["input"]))
    style.legend(level)
    for flow in panels[2:]:
        for key, colour in (("inflow", style.BLUE), ("outflow", style.GREEN)):
            if key in trace:
                flow.plot(time, trace[key], color=colour, linewidth=1, label=key)
        if trace["load"].any():
            flow.step(time, trace["load"], where="post", color=style.ORANGE, label="load")
        flow.set_ylabel("flow (m³/s)" if is_tank else style.labelled("load", data["load_unit"]))
        style.legend(flow, ncols=3)
    panels[-1].set_xlabel(style.labelled("time", unit))
    return figure


def network_figure(data: Json) -> Figure:
    """Each loop's level beside its valve, and below them every tank's level and the loads."""
    trace, loops = {name: np.array(values, dtype=float) for name, values in data["trace"].items()}, data["loops"]
    (unit, scale), rows = _clock("s", trace["time"][-1]), len(loops) + 1
    figure, panels = style.new_figure("Nonlinear simulation", rows, 2, size=(11, 1 + 2.1 * rows), sharex=True)
    time, (levels, loads) = trace["time"] / scale, panels[-2:]
    for loop, level, control in zip(loops, panels[::2], panels[1::2], strict=False):
        level.plot(time, trace[f"output {loop['sensor']}"], label="level")
        level.step(time, trace[f"setpoint {loop['sensor']}"], where="post", label="setpoint", **style.GUIDE)
        level.set_ylabel(style.labelled(style.shortened(loop["sensor"], 20), loop["unit"]))
        control.plot(time, moves := trace[f"control {loop['valve']}"], linewidth=1)
        control.set_ylabel(style.labelled(style.shortened(loop["valve"], 20), loop["control_unit"]))
        for limit in (limit for limit in loop["limits"] if np.isclose(moves, limit).any()):
            control.axhline(limit, **style.GUIDE)
    for axes, kind, label in ((levels, "level ", "level (m)"), (loads, "load ", "load (m³/s)")):
        for count, name in enumerate(name for name in trace if name.startswith(kind)):
            dashes = "-" if count < len(style.COLOURS) else ":"
            axes.plot(time, trace[name], dashes, linewidth=1, label=style.shortened(name.removeprefix(kind), 20))
        axes.set(xlabel=style.labelled("time", unit), ylabel=label)
        style.legend(axes, ncols=2)
    style.legend(panels[0])
    return figure


def _clock(unit: str, duration: float) -> tuple[str, float]:
    """The unit of time in which to show a run, and how many of its own make one of that."""
    if unit != "s":
        return unit, 1.0
    return next((name, SECONDS[name]) for name, count in _SHOWN_FROM.items() if duration >= count * SECONDS[name])


def step_figures(design: DesignRecord) -> list[Figure]:
    """The setpoint step that was asked for, if any."""
    step = design.setpoint_step
    if not (step and step.run):
        return []
    size = f"{step.size:g} {design.signals.unit('output')}".strip()
    return [run_figure(step.run, f"A setpoint step of {size}, under the output's limits")]


def design_figures(design: DesignRecord) -> list[Figure]:
    """For a design over a range: Ms and Mt at each level, with a schedule's gains; or a characteriser's table."""
    signals = design.signals
    if table := design.characteriser:
        figure, (axes,) = style.new_figure("The characteriser", 1, size=(style.SIZE[0], 4.5))
        axes.plot(table.controller, table.valve, marker="o")
        if table.logged:
            axes.axhspan(*table.logged, color=style.SKY, alpha=0.25, label="logged")
        axes.set_xlabel(style.labelled("controller's output", signals.unit("input")))
        axes.set_ylabel(style.labelled("valve", signals.unit("input")))
        style.legend(axes)
        return [figure]
    if not (checks := design.checks):
        return []
    points = design.schedule.points if design.schedule else ()
    names = [name for name in ("kp", "ki", "kd") if any(point.gains[name] for point in points)]
    size = (style.SIZE[0], 3.5 + 1.5 * len(names))
    figure, (peaks, *panels) = style.new_figure("The design over its range", 1 + len(names), size=size, sharex=True)
    for name in ("ms", "mt"):
        peaks.plot([row.level for row in checks], [getattr(row, name) for row in checks], label=name.capitalize())
    for limit in {row.limit for row in design.limits or () if row.name in ("ms", "mt")}:
        peaks.axhline(limit, **style.GUIDE)
    peaks.set_ylabel("peak")
    style.legend(peaks)
    for axes, name in zip(panels, names, strict=True):
        axes.plot([point.level for point in points], [point.gains[name] for point in points], marker="o")
        axes.set_ylabel(name)
    [peaks, *panels][-1].set_xlabel(
        "level (m)" if design.tank else style.labelled("measurement", signals.unit("output"))
    )
    return [figure]


def range_figures(found: Identified) -> list[Figure]:
    """The gain, the lag and the delay at each operating point, against the input and against the measurement."""
    if not (varying := found.operating_range):
        return []
    units, names = figure_units(found), {"gain": "gain", "time_constant": "lag", "delay": "delay"}
    names = {key: name for key, name in names.items() if getattr(varying.points[0], key) is not None}
    figure, panels = style.new_figure("The model at each operating point", len(names), 2, sharex="col", sharey="row")
    for index, axes in enumerate(panels):
        (key, name), signal = [*names.items()][index // 2], ("input", "output")[index % 2]
        rows = sorted((getattr(p, signal), getattr(p, key)) for p in varying.points if getattr(p, signal) is not None)
        label, (x, y) = signal.replace("output", "measurement"), np.array(rows).T
        is_cause = varying.depends_on[name] in (label, "both", "either")
        axes.plot(x, y, marker="o", color=style.BLUE if is_cause else style.GREY)
        axes.set_ylim(1.1 * min(y.min(), 0.0), 1.1 * max(y.max(), 0.0) or (0.0 if y.any() else 1.0))
        axes.set_ylabel("" if index % 2 else style.labelled(name, units[key]))
        axes.set_xlabel(style.labelled(label, units[signal]) if index >= len(panels) - 2 else "")
        axes.set_title("" if index % 2 else follows(name, varying.depends_on[name]), loc="left", fontsize="medium")
    return [figure]
