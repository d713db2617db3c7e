"""What a design's summary says about its tank."""

from __future__ import annotations

from typing import TYPE_CHECKING

from loopwright.base.storable import Json

from ..text import indented, table
from . import settings
from .controllers import headings, units_of

if TYPE_CHECKING:
    from loopwright.design.controllers.signals import Signals
    from loopwright.design.results.record import DesignRecord, Schedule


def schedule_lines(design: DesignRecord) -> list[str]:
    """A schedule's table, and what it means."""
    assert design.schedule
    found = table(*schedule_table(design.schedule, design.signals))
    return found + indented(schedule_meaning(design))


def schedule_meaning(design: DesignRecord) -> str:
    """How to enter a schedule's table."""
    meaning = settings.sentences(design.controller, design.signals, percent=False, parallel=True)
    return " ".join(["Gain schedule, interpolated linearly on the reading.", *meaning])


def sentences(design: DesignRecord) -> list[str]:
    """Where on its tank a design works."""
    tank, units, point = design.tank, design.known_units, design.operating_point
    if not (tank and point):
        return []
    found = [
        f"Tank at {tank.level:.4g} m: it reads {point['output']:.4g} {units['output']} "
        f"with the input at {point['input']:.4g} {units['input']}."
    ]
    if (checks := tank.checks) and tank.levels:
        low, high = tank.levels
        ms, mt = (max(getattr(row, name) for row in checks) for name in ("ms", "mt"))
        found.append(f"Verified at {len(checks)} levels from {low:g} to {high:g} m: Ms ≤ {ms:.4f}, Mt ≤ {mt:.4f}.")
    if surge := tank.surge:
        found.append(
            f"After a surge of +{surge.rise:.4g} or -{surge.drop:.4g} m^3/s the nonlinear tank stays between "
            f"{surge.lowest:.4g} and {surge.highest:.4g} m."
        )
    if trial := tank.trial:
        overshoot = f", and overshoots by up to {trial.overshoot:.0f}%" * (not design.is_averaging)
        outcome = "it cycles" if trial.cycles else f"it comes to rest{overshoot}"
        found.append(f"Tried on the nonlinear tank, with its noise and stroke time: {outcome}.")
    if refinement := design.refinement:
        before, after = refinement.iae_before, refinement.iae_after
        found.append(
            f"Refined on the scenario: its IAE fell from {before:.5g} to {after:.5g} m·s ({1 - after / before:.1%})."
            if after < before
            else f"No gains within the limits did better on the scenario than the linear design (IAE {before:.5g} m·s)."
        )
    return found


def schedule_table(schedule: Schedule, signals: Signals) -> tuple[dict[str, str], list[Json], dict[str, str]]:
    """A schedule's columns, its rows and the columns' units."""
    # Every family is scheduled on its parallel gains, so those are what a control system must be given.
    rows = [
        {**vars(point), **vars(point.metrics), **settings.entry(point.controller, parallel=True).values}
        for point in schedule.points
    ]
    names = [name for name in settings.ORDER if any(name in row for row in rows)]
    columns = {"level": "level", "output": "reading", "input": "input"} | headings(*names, "ms", "mt")
    units = {"level": "m", "output": signals.unit("output"), "input": signals.unit("input")}
    return columns, rows, units | units_of(signals, *names)
