"""A loop's trend: the whole record, and beside it a part in which single moves show."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from loopwright.design.assessment.facts import AT_LIMIT, checked
from loopwright.design.assessment.loop import Loop, runs
from loopwright.design.assessment.site import Assessed

from ..summaries.assessment import label
from . import style

_MOST = 24  # loops in one picture; the report has them all
_COLUMNS = 350  # in each of which a long trend keeps its lowest and its highest value
_CYCLES, _ROWS = 6, 400  # in the detail of a loop that cycles, and of any other


def figures(rows: list[Assessed], loops: Mapping[str, Loop]) -> list[Figure]:
    """The trends of the loops that need work the most."""
    return [trend(row, loops[row.tag], f"{row.tag}: {label(row)}") for row in rows[:_MOST]]


def trend(row: Assessed, loop: Loop, title: str) -> Figure:
    size = loop.output.size
    length = round(_CYCLES * row.cycle.period / loop.step) if row.cycle and row.cycle.period else _ROWS
    parts = [slice(0, size)]
    if 2 * length < size:  # the detail is more restless than most of the record, but is not its worst upset
        swings = np.nan_to_num(loop.output[: size // length * length].reshape(-1, length).std(axis=1))
        first = length * int(np.argsort(swings)[3 * swings.size // 4])
        if spans := _stretches(row, loop):  # or it shows how the longest stretch begins, or else how that ends
            begin, end = max(spans, key=lambda span: span[1] - span[0])
            first = min(max((begin or end) - length // 2, 0), size - length)
        parts.append(slice(first, first + length))
    widths = (3, 2)[: len(parts)]
    figure, panels = style.new_figure(title, 2, len(parts), (style.SIZE[0], 3.6), sharex="col", width_ratios=widths)
    for rows, top, bottom in zip(parts, panels, panels[len(parts) :], strict=False):
        _draw(top, loop, loop.measurement, rows, color=style.BLUE)
        if loop.setpoint is not None:
            _draw(top, loop, loop.setpoint, rows, color=style.INK, label="setpoint")
        _draw(bottom, loop, loop.output, rows, color=style.ORANGE)
        if loop.automatic is not None and not loop.automatic[rows].all():
            _draw(
                bottom,
                loop,
                np.where(loop.automatic, np.nan, loop.output),
                rows,
                color=style.GREEN,
                lw=3,
                label="manual",
            )
        if loop.is_dated:
            locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
            bottom.xaxis.set_major_locator(locator)
            bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
            bottom.set_xlabel(f"from {loop.date(rows.start)}")
        else:
            bottom.set_xlabel(style.labelled("time", _scale(loop)[0]))
    for axes, name in ((panels[0], "measurement"), (panels[len(parts)], "output")):
        axes.set_ylabel(style.labelled(name, loop.units[name]).replace(" (", "\n("))
        style.legend(axes, loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderaxespad=0, borderpad=0)
        for part in parts[1:]:
            axes.axvspan(*_times(loop, np.array([part.start, part.stop])), color=style.YELLOW, alpha=0.35, zorder=3)
            panels[1].set_title("the shaded part", fontsize=9, color=style.GREY)
    return figure


def _stretches(row: Assessed, loop: Loop) -> list[list[int]]:
    """The runs of rows in which the reading is frozen or the output at its limit, if that is the main finding."""
    flags = np.zeros(0, dtype=bool)
    for main in row.findings[:1]:
        if main.fault == "frozen":
            flags = ~checked(loop).sound & np.isfinite(loop.error + loop.output)
        elif main.kind == "saturated" and main.size is not None:
            flags = np.abs(loop.output - main.size) <= AT_LIMIT * (np.nanmax(loop.output) - np.nanmin(loop.output))
    return list(runs(flags).tolist())


def _scale(loop: Loop) -> tuple[str | None, float]:
    is_long = loop.units["time"] == "s" and loop.step * loop.output.size > 3 * 3600
    return ("h", 3600.0) if is_long else (loop.units["time"], 1.0)


def _times(loop: Loop, rows: np.ndarray) -> np.ndarray:
    time = loop.start + loop.step * rows
    return np.asarray((1000 * time).astype("datetime64[ms]") if loop.is_dated else time / _scale(loop)[1])


def _draw(axes: Axes, loop: Loop, values: np.ndarray, part: slice, **look: object) -> None:
    rows, values = np.arange(part.start, part.stop), values[part]
    if rows.size > 4 * _COLUMNS:
        starts = np.linspace(0, rows.size, _COLUMNS, endpoint=False).astype(int)
        rows, values = (
            rows[starts].repeat(2),
            np.c_[np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)].ravel(),
        )
    settings: style.Style = {"lw": 0.9, **look}
    axes.plot(_times(loop, rows), values, **settings)
    axes.ticklabel_format(axis="y", useOffset=False)
