"""The figures of a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from loopwright.design.curves import curves as design_curves
from loopwright.design_summary import number
from loopwright.plots import frequency
from loopwright.plots.style import BLUE, GUIDE, INK, ORANGE, labelled, legend, member, new_figure, notice

Data = Mapping[str, Any]
_KICK_TIME = 0.02  # of the time shown
_KICK_HEIGHT = 4.0  # a control signal that starts this much higher than it ever is later runs off its panel
_NO_VIOLATION = 1e-7


def figures(data: Data) -> list[Figure]:
    """The responses, the frequency plots and the solver's convergence, as far as the design has them."""
    curves = design_curves(data)
    if not curves["loops"]:
        return [notice(f"No controller: {data['status']}", data.get("message") or ""), frequency.bode(data, curves)]
    plots = [frequency.nyquist, frequency.bode, frequency.sensitivities, frequency.gang_of_four]
    if any(loop["stable"] for loop in curves["loops"]):
        plots = [responses, frequency.sensitivities, frequency.nyquist, frequency.bode, frequency.gang_of_four]
    drawn = [plot(data, curves) for plot in plots]
    history = (data.get("solver") or {}).get("history") or {}
    return drawn + ([convergence(data["solver"])] if history.get("cost") else [])


def responses(data: Data, curves: Data) -> Figure:
    """The output and the control signal after a unit setpoint step and after a unit load step."""
    family, loops, units = data["controller"]["family"], curves["loops"], data.get("units") or {}
    name = "Controller" if family == "custom" else family.upper()
    warning = "UNSTABLE, see the summary. " * (data.get("status") == "unstable")
    figure, panels = new_figure(f"{warning}{name} on {data['plant']}", 2, 2, sharex=True)
    keys = ("setpoint_output", "load_output", "setpoint_control", "load_control")
    for axes, key in zip(panels, keys, strict=True):
        axes.axhline(float(key == "setpoint_output"), **GUIDE)
        for index, loop in enumerate(loops):
            style = member(index, len(loops), loop["label"] if loop["stable"] else f"UNSTABLE: {loop['label']}")
            signal = loop["responses"][key] if loop["stable"] else {"time": [], "value": []}
            axes.plot([0, *signal["time"]], [0, *signal["value"]], **style)
        axes.margins(x=0.01)
    if model := curves.get("reference"):
        wanted = panels[0].plot(model["time"], model["value"], color=INK, linestyle=":", label="reference model")
        legend(panels[0], handles=wanted, loc="lower right")
    _cut_kick(panels[2], [loop for loop in loops if loop["stable"]])
    metrics = data["metrics"]
    overshoot = "" if metrics.get("overshoot") is None else f": overshoot {metrics['overshoot']:.1f}%"
    area = "" if metrics.get("iae_load") is None else f": IAE {number(metrics['iae_load'])}"
    panels[0].set_title(f"Unit setpoint step{overshoot}", fontsize=10)
    panels[1].set_title(f"Unit load step{area}", fontsize=10)
    panels[0].set_ylabel(labelled("Change of output", units.get("output")))
    panels[2].set_ylabel(labelled("Change of control signal", units.get("input")))
    for axes in panels[2:]:
        axes.set_xlabel(labelled("Time", units.get("time")))
    if len(loops) > 1:
        handles, labels = panels[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure


def _cut_kick(axes: Axes, loops: list[Data]) -> None:
    """Keep a derivative's kick from flattening the rest of the control signal, and say what was cut off."""
    signals = [loop["responses"]["setpoint_control"] for loop in loops]
    later = np.concatenate([signal["value"][signal["time"] > _KICK_TIME * signal["time"][-1]] for signal in signals])
    peak, impulse = max(abs(signal["value"]).max() for signal in signals), any(loop["impulse"] for loop in loops)
    low, high = min(later.min(), 0.0), max(later.max(), 0.0)
    if peak > _KICK_HEIGHT * (high - low) > 0:
        axes.set_ylim(
            low - (0.05 if high > -low else 1) * (high - low), high + (1 if high > -low else 0.05) * (high - low)
        )
    elif not impulse:
        return
    text = "starts with an impulse" if impulse else f"peaks at {number(float(peak))}"
    axes.text(0.97, 0.95, text, transform=axes.transAxes, ha="right", va="top", fontsize=9, color=ORANGE)


def convergence(solver: Data) -> Figure:
    """The cost and the largest violation of a limit, at each iteration of the winning start."""
    figure, (cost, violation) = new_figure(f"Convergence of the solver ({solver['name']})", 2, sharex=True)
    costs, violations = (np.array(solver["history"][name], dtype=float) for name in ("cost", "violation"))
    iterations = np.linspace(1, max(solver.get("iterations") or 0, len(costs)), len(costs))
    marks = {"marker": "o", "markersize": 4 if len(costs) <= 60 else 0}
    cost.plot(iterations, costs, color=BLUE, **marks)
    cost.set_ylabel("Cost, as the solver sees it")
    finite = costs[np.isfinite(costs)]
    if finite.size and finite.max() > 30 * finite.min() > 0:
        cost.set_yscale("log")
    else:
        cost.ticklabel_format(axis="y", useOffset=False)
    violation.semilogy(iterations, np.maximum(violations, _NO_VIOLATION), color=ORANGE, **marks)
    violation.axhline(_NO_VIOLATION, **GUIDE, label="all limits met")
    top = 5 * max([1e-3, *violations[np.isfinite(violations)]])
    violation.set(xlabel="Iteration", ylabel="Largest excess over a limit", ylim=(_NO_VIOLATION / 3, top))
    violation.set_xlim(0.5, iterations[-1] + 0.5)
    violation.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(violation, loc="upper right")
    return figure
