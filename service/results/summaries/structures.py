"""Feedforward and cascade in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..text import amount, number, rounded, wrapped

if TYPE_CHECKING:
    from loopwright.design.controllers.feedforward import Feedforward
    from loopwright.design.results.record import DesignRecord


def load_lines(design: DesignRecord) -> list[str]:
    """The load's own path and the feedforward; no lines for a design that has neither."""
    if not design.disturbance:
        return []
    unit = f" (in {design.load_unit})" if design.load_unit else ""
    found = wrapped(f"The load{unit} reaches the output through {rounded(design.disturbance)}", "  ")
    return found + (_feedforward(design, design.feedforward) if design.feedforward else [])


def feedforward_lines(design: DesignRecord) -> list[str]:
    """The feedforward's settings, if the design has one."""
    if not (found := design.feedforward):
        return []
    change = f"{1 - found.iae / found.iae_without:.0%}"
    return [
        f"  Feedforward  {'  '.join(f'{name}={text}' for name, text in feedforward_settings(design, found).items())}",
        f"  Subtract gain·(lead·s + 1)/(lag·s + 1)·exp(−delay·s)·load from the output: {change} less error.",
    ]


def feedforward_settings(design: DesignRecord, found: Feedforward) -> dict[str, str]:
    """The gain and the three times, with their units as far as those are known."""
    output, time = design.signals.unit("input"), design.signals.unit("time")
    unit = (
        f"{output or 'units of output'} per {design.load_unit or 'unit of load'}" if output or design.load_unit else ""
    )
    return {"gain": amount(found.gain, unit)} | {
        key: amount(getattr(found, key), time) for key in ("lead", "lag", "delay")
    }


def _feedforward(design: DesignRecord, found: Feedforward) -> list[str]:
    left = f", which leaves {max(found.benefit_left, 0):.0%} of the benefit" * math.isfinite(found.benefit_left)
    return [
        f"  load IAE {number(found.iae)}, against {number(found.iae_static)} with the static gain alone and "
        f"{number(found.iae_without)} without feedforward",
        f"  load IAE up to {number(found.iae_gain_error)} if the load's gain is 20% off, and up to "
        f"{number(found.iae_time_error)} if its times are{left}",
        *([f"  jitter {number(found.jitter)} from noise of {number(found.noise)} on the load"] if found.noise else []),
        *(f"  {sentence}" for sentence in on_other_models(found)),
    ]


def on_other_models(found: Feedforward) -> list[str]:
    """A sentence on the worst of the models that a log cannot rule out, if there are any."""
    if found.least_benefit is None:
        return []
    return [f"On the worst model that the log cannot rule out, it changes the load IAE by {-found.least_benefit:+.0%}."]
