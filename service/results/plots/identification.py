"""A fitted model's simulation over the log that it came from."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopwright.design.results.dates import Dates, moments
from loopwright.design.results.identified import Identified, LogFacts, MatrixFit, Quality, Series
from loopwright.design.results.operating_range import Values

from ..summaries.identification import title
from .runs import range_figures
from .style import BLUE, GREEN, GREY, GUIDE, INK, ORANGE, SIZE, SKY, labelled, legend, new_figure, shortened

_TICKS = 8  # as many dates as fit side by side
_ROUND = (0.001, 0.01, 0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400)  # seconds


def figures(found: Identified, series: Series | None = None) -> list[Figure]:
    """The fit; in a long log, where its stretches lie; and any check on a second record.

    ``series`` serves where ``found`` has none of its own, as in a design.
    """
    if (series := series or found.series) is None:
        return []
    refused = " (refused)" if found.plant is None and found.fit else ""
    stretches = (finding.stretches if (finding := found.finding("stretches")) else None) or ()
    drawn = [_figure(f"{title(found.model)}{refused}: {found.log.name}", series, found.log, found.fit, stretches)]
    if series.whole:
        drawn.append(_figure(f"The stretches that were fitted: {found.log.name}", series.whole, found.log, None))
        for axes in drawn[-1].axes:
            for start, stop in stretches:
                axes.axvspan(start, stop, color=SKY, alpha=0.35, linewidth=1.5)
    if series.check and found.check and (log := found.check.log):
        drawn.append(_figure(f"Check on a second record: {log.name}", series.check, log, found.check))
    return drawn + range_figures(found)


def matrix_figure(model: MatrixFit, series: Sequence[Series]) -> Figure:
    """Each output with its simulation, over the inputs."""
    count, log = len(series), model.outputs[0].log
    size, heights = (SIZE[0], max(SIZE[1], 2.6 * count)), [2] * count + [1] * count
    figure, panels = new_figure(f"Fitted matrix: {log.name}", 2 * count, size=size, sharex=True, height_ratios=heights)
    for fit, each, above, below in zip(model.outputs, series, panels, panels[count:], strict=False):
        _output(above, np.array(each.time), each, fit.log, fit.fit)
        below.step([each.time[0], *each.time], [each.initial_input, *each.input], where="post", color=GREEN)
        below.set_ylabel(_label(fit.log, "input"))
    panels[-1].set_xlabel(labelled("time", None if log.dates else log.units["time"]))
    if log.dates:
        _date_ticks(panels[-1], log.dates, series[0].time, ())
    figure.align_ylabels()
    return figure


def _label(log: LogFacts, role: str) -> str:
    name, unit = shortened(log.columns[role], 24), log.units[role]
    return name if unit and unit in name[1:] else labelled(name, unit)


def _output(axes: Axes, time: np.ndarray, series: Series, log: LogFacts, quality: Quality | None) -> None:
    axes.plot(time, series.output, ".", color=GREY, markersize=3, label="log")
    axes.set_ylabel(_label(log, "output"))
    if series.setpoint:
        axes.step(time, series.setpoint, where="post", color=INK, linewidth=0.8, linestyle="--", label="setpoint")
    if quality and series.simulated:
        axes.plot(time, series.simulated, color=BLUE, label=f"model, RMSE {quality.rmse:.3g}")
    legend(axes)


def _figure(
    heading: str, series: Series, log: LogFacts, quality: Quality | None, stretches: tuple[Values, ...] = ()
) -> Figure:
    heights = [3, *[1] * (1 + bool(quality) + bool(series.load))]
    figure, panels = new_figure(heading, len(heights), sharex=True, height_ratios=heights)
    time = _side_by_side(np.array(series.time), stretches, panels)
    _output(panels[0], time, series, log, quality)
    if quality and series.simulated:
        panels[1].plot(time, np.subtract(series.output, series.simulated), color=ORANGE, linewidth=0.8)
        panels[1].axhline(0.0, **GUIDE)
        panels[1].set_ylabel("log − model")
    if series.load:
        panels[-2].step(time, series.load, where="post", color=INK, linewidth=0.9)
        panels[-2].set_ylabel(_label(log, "load"))
    first = series.input[0] if stretches else series.initial_input
    panels[-1].step([time[0], *time], [first, *series.input], where="post", color=GREEN)
    panels[-1].set_ylabel(_label(log, "input"))
    unit = None if log.dates else log.units["time"]
    panels[-1].set_xlabel(labelled("time, with the stretches end to end" if stretches[1:] else "time", unit))
    if log.dates:
        _date_ticks(panels[-1], log.dates, series.time, stretches)
    figure.align_ylabels()
    return figure


def _date_ticks(axes: Axes, dates: Dates, time: Values, stretches: tuple[Values, ...]) -> None:
    """Ticks at round clock times; or at the starts of stretches that lie end to end, as far as there is room."""
    step = next((each for each in _ROUND if each * _TICKS > time[-1] - time[0]), _ROUND[-1])
    first = time[0] + ((datetime.min - dates.at(time[0])) % timedelta(seconds=step)).total_seconds()
    ticks = np.array(stretches)[:, 0] if stretches[1:] else np.arange(first, time[-1] + step / 1e3, step)
    *places, end = _side_by_side(np.r_[ticks, time[-1]], stretches, [])
    shown = [0]
    for index, place in enumerate(places):
        shown += [index] * bool(place - places[shown[-1]] > (end - time[0]) / (_TICKS + 2))
    labels = ("\n".join(text.rsplit(" ", 1)[::-1]) for text in moments(dates, *ticks[shown]))
    axes.set_xticks(np.array(places)[shown], list(labels))


def _side_by_side(time: np.ndarray, stretches: tuple[Values, ...], panels: list[Axes]) -> np.ndarray:
    """The times without the gaps between the stretches, whose joins are drawn."""
    closed = time.copy()
    skipped = 0.0
    for (_, stop), (start, _) in pairwise(stretches):
        for axes in panels:
            axes.axvline(stop - skipped, color=GREY, linewidth=0.6)
        closed[time >= start] -= start - stop
        skipped += start - stop
    return closed
