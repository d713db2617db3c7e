"""``--feedforward``, for ``tune`` and ``analyze``."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError

from ..inputs.process import wants_feedforward

if TYPE_CHECKING:
    from loopwright.design.controllers.feedforward import Feedforward
    from loopwright.design.results.record import Answer, DesignRecord


def with_feedforward(
    design: DesignRecord, values: Mapping[str, Any], stored: Feedforward | None = None, room: float = math.inf
) -> DesignRecord:
    """``design`` with the best feedforward if the options ask for one, or else with a ``stored`` one, judged anew."""
    if not (wants_feedforward(values) or stored):
        return design
    if not design.disturbance:
        raise InputError("Feedforward needs the measured load's path to the output. Give --disturbance.", "disturbance")
    if design.status == "unstable":
        return design.warned("feedforward", ["An unstable loop gets no feedforward."])
    from loopwright.design.structures import feedforward

    noise, model = values.get("load_noise"), design.model
    if noise is None and model and model.leeway and model.disturbance == design.disturbance:
        noise = model.leeway.load_noise
    if stored and not wants_feedforward(values):
        return feedforward.judged(design, stored, stored.noise if noise is None else noise)
    return feedforward.with_feedforward(design, values["feedforward_gain"], noise, room)


def sharing_jitter(tuned: Callable[[Mapping[str, Any]], Answer], values: Mapping[str, Any]) -> Answer:
    """The ``tuned`` design with any feedforward. Their jitters add as squares, and each may claim half."""
    from ..options.specification import read_jitter

    design = tuned(values)
    if design.controller is None:
        return design
    limit = read_jitter(values["jitter"]) or design.default_jitter

    def left(spent: float | None) -> float:
        return math.sqrt(max(limit**2 - (spent or 0.0) ** 2, limit**2 / 2))

    whole = with_feedforward(design, values, room=left(design.metrics.jitter))
    if not (whole.feedforward and whole.feedforward.jitter and math.isfinite(limit)):
        return whole
    if (whole.metrics.jitter or 0.0) > limit:
        design = tuned({**values, "jitter": left(whole.feedforward.jitter)})
        if design.controller is None:
            return design
        whole = with_feedforward(design, values, room=left(design.metrics.jitter))
    total = partial(replace, limit=limit, label=f"jitter ≤ {limit:g}", value=whole.metrics.jitter)
    return replace(whole, limits=tuple(total(row) if row.name == "jitter" else row for row in whole.limits or ()))
