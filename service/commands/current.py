"""Today's controller beside a new design."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.design.studies.process import Process

from ..inputs.controllers import Given, read_controller
from ..inputs.units import timed
from .analyze import judged

if TYPE_CHECKING:
    from loopwright.design.results.record import DesignRecord


def with_current(design: DesignRecord, source: object, block: str | None = None) -> DesignRecord:
    """``design`` with the controller ``source`` judged on its plants; by default the one in its log."""
    from loopwright.design.results.description import too_low_today
    from loopwright.design.results.sheet import Current
    from loopwright.design.studies.analysis import highest_ms
    from loopwright.symbolic.reading import read_plant

    plants = tuple(map(read_plant, dict.fromkeys([design.plant, *(row.plant for row in design.plants or ())])))
    if source is not None:
        # A block's settings were made for a plant in seconds, unless it states another unit.
        given = read_controller(source, Process(plants, timed(design, block and "s")), "current", block)
        design = timed(design, given.time_unit)
    elif design.model and (running := design.model.running):
        given = Given(running)
    else:
        return design
    given = given._replace(sample_time=given.sample_time or design.sample_time)
    found = judged(plants, given, None, design.noise, load=design.load_path)
    current = Current(
        source="log" if source is None else "given",
        status=found.status,
        controller=found.controller,
        metrics=found.metrics,
        ms=max(found.worst_ms, highest_ms(found, design.plausible)),
        sample_time=given.sample_time,
        integration=given.integration,
    )
    doubts = (f"Today's settings: {warning}" for warning in given.warnings if warning not in design.warnings)
    return replace(design, current=current).warned(
        [*too_low_today(plants[0], found.running, found.sample_time), *doubts]
    )
