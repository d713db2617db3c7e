"""A design as it will really run: sampled, and with its fractional terms realised."""

import math
from typing import Any

from loopwright.design.controller import Controller
from loopwright.design.sampled.realisation import realise
from loopwright.design.sampled.realisation_check import realised
from loopwright.design.sampled.scan import SampledScan
from loopwright.design.sampled.verdict import verify_sampled
from loopwright.design.task import Task
from loopwright.design.verification import Verdict
from loopwright.symbolic.transfer import Transfer

_MOVED = 0.02  # a realisation that raises Ms or the load IAE by more than this is worth a warning


def sampled_excesses(task: Task, controller: Controller) -> list[float]:
    """For each limit, by how much the true sampled loop breaks it. That loop is held to the limits on Ms and Mt."""
    spec = task.spec
    period = spec.sample_time or 0.0
    scans = [
        SampledScan(plant, realise(controller, plant, period, method=spec.realisation)) for plant in task.unsampled
    ]
    peaks = [scan.peaks if scan.stable else (math.inf, math.inf) for scan in scans]
    worst = dict(zip(("ms", "mt"), map(max, zip(*peaks, strict=True)), strict=True))
    return [
        0.0 if limit.holds(worst.get(limit.kind, limit.level)) else limit.excess(worst[limit.kind])
        for limit in spec.limits
    ]


def as_it_runs(
    plant: Transfer, verdict: Verdict, sample_time: float | None, method: str
) -> tuple[dict[str, Any], list[str]]:
    """A design's ``sampled`` and ``realisation`` objects, where they apply, and warnings about them."""
    controller = verdict.controller
    figures: dict[str, Any] = {}
    warnings = []
    if sample_time:
        figures["sampled"] = verify_sampled(plant, controller, sample_time, method).to_dict()
    if controller.is_fractional:
        ideal = None if sample_time else verdict  # with a sample time, the verdict's plant has the hold's lag in it
        check = figures["realisation"] = realised(plant, controller, verdict.course.horizon, method, sample_time, ideal)
        if not check["stable"]:
            warnings.append(
                f"{check['message']} Do not run this controller; try the other --realisation, or whole orders."
            )
        elif not sample_time and any((check.get(f"{name}_change") or 0) > _MOVED for name in ("ms", "iae_load")):
            warnings.append(f"Realising the fractional terms raises Ms or the load IAE by more than {_MOVED:.0%}.")
    return figures, warnings
