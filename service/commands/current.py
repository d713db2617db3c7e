"""Today's controller beside a new design."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.base.notices import notices
from loopwright.design.studies.process import Process

from ..inputs.controllers import Given, read_controller
from ..inputs.units import timed
from .analyze import judged

if TYPE_CHECKING:
    from loopwright.design.results.record import DesignRecord


def with_current(design: DesignRecord, source: object, block: str | None = None) -> DesignRecord:
    """``design`` with the controller ``source`` judged on its plants; by default the one in its log."""
    from loopwright.design.plants.variants import held
    from loopwright.design.results.description import too_low_today
    from loopwright.design.results.sheet import Current
    from loopwright.design.studies.analysis import highest_ms
    from loopwright.design.verification.verdict import verify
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
    if found.status != "unstable" and design.objective and (surge := design.objective.surge):
        verdicts = [verify(plant, found.running, load=design.load_path) for plant in held(plants, given.sample_time)]
        swing, roughness = (max(getattr(each, name) for each in verdicts) for name in ("swing", "roughness"))
        current = replace(current, swing=surge * swing, roughness=surge**2 * roughness)
    doubts = (
        each.after("Today's settings: ") for each in notices("settings", given.warnings) if each not in design.warnings
    )
    too_low = too_low_today(plants[0], found.running, found.sample_time)
    return replace(design, current=current).warned("settings", [*too_low, *doubts])
