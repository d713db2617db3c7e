"""``analyze``: the verdict on a given controller, as a design. It needs neither JAX nor a solver."""

import math
from collections.abc import Sequence
from dataclasses import replace

from loopwright.symbolic.transfer import Transfer

from ..controllers.controller import Controller
from ..plants.properties import check_load_path
from ..plants.variants import held
from ..results.description import describe
from ..results.record import DesignRecord
from ..sampled.jitter import Noise
from ..verification.verdict import verify

_MUCH_WORSE = 1.15  # times the nominal Ms


def analyze(
    plants: Sequence[Transfer],
    controller: Controller,
    horizon: float | None = None,
    sample_time: float | None = None,
    realisation: str = "oustaloup",
    noise: float | None = None,
    load: Transfer | None = None,
) -> DesignRecord:
    """The figures of ``controller`` on ``plants``, of which the first is the nominal one."""
    jitter = Noise(noise, sample_time, realisation) if noise else None
    if load:
        check_load_path(plants[0], load)
    verdicts = [verify(plant, controller, horizon, None, jitter, load) for plant in held(tuple(plants), sample_time)]
    design = replace(describe(plants[0], verdicts, sample_time, realisation, tuned=False), noise=noise)
    reasons = [
        f"The closed loop is unstable{f' on {plant.text}' if index else ''}: {verdict.scan.reason}."
        for index, (plant, verdict) in enumerate(zip(plants, verdicts, strict=True))
        if not verdict.stable
    ]
    if design.sampled and not design.sampled.stable:
        reasons.append(f"The closed loop is unstable when sampled every {sample_time:g}.")
    return replace(design, status="unstable", message=reasons[0]) if reasons else design


def highest_ms(design: DesignRecord, plants: Sequence[Transfer]) -> float:
    """Of the design's controller on other plants; infinite if it is unstable on one, and 0 if there are none."""
    scans = [verify(plant, design.running).scan for plant in held(tuple(plants), design.sample_time)]
    return max((scan.peaks["ms"].value if scan.stable else math.inf for scan in scans), default=0.0)


def warned_of_doubts(design: DesignRecord, plausible: Sequence[Transfer]) -> DesignRecord:
    """``design`` with a warning, and less trust, if it does much worse on a model that a log cannot rule out."""
    worst = highest_ms(design, plausible)
    outcome = f"Ms reaches {worst:.3g}" if math.isfinite(worst) else "the loop is unstable"
    doubt = f"On a model that the log cannot rule out, {outcome}."
    doubts = [doubt] if design.metrics.stable and worst > _MUCH_WORSE * design.metrics.ms else []
    return replace(design, trust=design.trust and design.trust.doubting(*doubts)).warned(
        "trust" if math.isfinite(worst) else "unsafe", doubts
    )
