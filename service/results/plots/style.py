"""The look that all figures share. Nothing here touches pyplot or matplotlib's global settings."""

from __future__ import annotations

import re
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatterMathtext, NullFormatter

from loopwright.base.text import blanked

Style = dict[str, Any]  # keywords for matplotlib

# Okabe and Ito's palette, which readers with any kind of colour blindness can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, YELLOW = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, YELLOW, SKY)
GREY, INK = "#8a8f98", "#22262b"
SIZE = (9.0, 6.0)  # inches
GUIDE: Style = {"color": GREY, "linewidth": 0.9, "linestyle": "--"}  # setpoints, limits and the like
_PAD = 0.1  # inches: keeps figures apart when they are tiled on one sheet
_LONG_NUMBER = re.compile(r"\d+\.\d{8,}(e[-+]?\d+)?")
_SMALL = 9  # points: ticks and legends


class Sheet(Figure):
    """A figure whose every text is literal: a user's "$" or backslash never starts mathtext."""

    def draw(self, renderer: RendererBase) -> None:
        for axes in self.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
                    low, high = sorted(axis.get_view_interval())
                    axis.set_major_formatter(FuncFormatter(_tick))
                    axis.set_minor_formatter(FuncFormatter(_minor_tick) if high < 150 * low else NullFormatter())
        for text in self.findobj(Text):
            text.set_parse_math(False)
            text.set_text("\n".join(map(blanked, text.get_text().split("\n"))))
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        from .files import render

        return render([self], "png")


def new_figure(
    title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = SIZE, **grid: Any
) -> tuple[Figure, list[Axes]]:
    """A titled figure and its styled axes, row by row. ``grid`` goes to ``Figure.subplots``, as in ``sharex=True``."""
    figure = Sheet(figsize=size, layout=ConstrainedLayoutEngine(w_pad=_PAD, h_pad=_PAD), facecolor="white")
    figure.suptitle(shortened(title, int(10 * size[0])), color=INK, fontsize=12, fontweight="bold")
    panels = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e4e6ea", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=_SMALL, color=GREY)
    return figure, panels


def legend(axes: Axes, **settings: Any) -> None:
    """A legend of the labelled lines, if there are any. ``settings`` go to ``Axes.legend``."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**{"fontsize": _SMALL, "framealpha": 0.9, "edgecolor": "#e4e6ea", **settings})


def member(index: int, count: int, label: str | None = None) -> Style:
    """The style of one of ``count`` like curves. The first stands out; too many others share a grey and a label."""
    if index == 0:
        return {"color": BLUE, "linewidth": 2.0, "zorder": 3, "label": label and shortened(label)}
    if count <= len(COLOURS):
        return {"color": COLOURS[index], "linewidth": 1.0, "label": label and shortened(label)}
    return {"color": GREY, "linewidth": 0.8, "label": f"the {count - 1} others" if label and index == 1 else None}


def notice(title: str, message: str) -> Figure:
    """A figure that says why there is nothing to draw."""
    figure, (axes,) = new_figure(title, size=(SIZE[0], 2.5))
    axes.set_axis_off()
    axes.text(0.5, 0.5, textwrap.fill(shortened(message, 700), 95), ha="center", va="center", color=INK)
    return figure


def labelled(name: str, unit: str | None) -> str:
    """An axis label, with its unit if that is known."""
    is_named = f"[{unit}]" in name or f"({unit})" in name
    return f"{name} ({shortened(unit, 24)})" if unit and not is_named else name


def shortened(text: object, length: int = 40) -> str:
    """A user's text on one line of at most ``length`` characters, with long decimals rounded."""
    line = _LONG_NUMBER.sub(lambda match: f"{float(match[0]):.5g}", " ".join(str(text).split()))
    line = line if len(line) <= length else line[: length - 1] + "…"
    return " " + line if line.startswith("_") else line  # matplotlib hides a label that starts with an underscore


def _tick(value: float, _: int) -> str:
    return f"{value:g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def _minor_tick(value: float, position: int) -> str:
    return _tick(value, position) if f"{value:.1e}".startswith(("2.0", "5.0")) else ""
