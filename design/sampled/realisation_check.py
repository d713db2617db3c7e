"""What is lost when a fractional controller is made finite: the loop verified again with the controller that runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.storable import nullable
from loopwright.jaxsim.sampled import Coefficients
from loopwright.symbolic.transfer import Complex, Transfer

from ..controllers.controller import Controller
from ..verification.error_responses import Course
from ..verification.metrics import LoopFigures
from ..verification.stages import Stage, joined
from ..verification.step_responses import integrals
from ..verification.verdict import Verdict, verify
from . import fractional_filters as fractional
from .fractional_filters import GRUNWALD_LETNIKOV, OUSTALOUP
from .pulse import controller_response
from .realisation import realise
from .verdict import verify_coefficients

# Radians at crossover in one sample, where the user gives no sample time. The first leaves Oustaloup's band whole;
# the second is the shortest at which the Grünwald–Letnikov memory is not cut.
_SAMPLE_ANGLE = {
    OUSTALOUP: 2 / fractional.BAND_MARGIN,
    GRUNWALD_LETNIKOV: fractional.MEMORY_RADIANS / fractional.MAX_MEMORY,
}


@dataclass(frozen=True, kw_only=True)
class Realised(LoopFigures):
    """A design's ``realisation``: the ``method``, with its ``band`` and ``order`` or its ``memory`` in samples.

    A stable loop has figures, and each ``…_change`` is the realised figure over the ideal one, less 1. Otherwise a
    ``message`` says what is wrong; ``stable`` is None if the controller cannot be realised at all.
    """

    method: str = OUSTALOUP
    sample_time: float = math.nan
    band: tuple[float, float] | None = None
    order: int | None = None
    memory: int | None = None
    stable: bool | None = nullable()
    message: str | None = None
    ms: float | None = None
    mt: float | None = None
    delay_margin: float | None = None
    ms_change: float | None = None
    iae_setpoint: float | None = None
    iae_setpoint_change: float | None = None
    iae_load: float | None = None
    iae_load_change: float | None = None


def realised(
    plant: Transfer,
    controller: Controller,
    horizon: float | None = None,
    method: str = OUSTALOUP,
    sample_time: float | None = None,
    ideal: Verdict | None = None,
) -> Realised:
    """The loop with the controller made finite. Pass the ``ideal`` verdict if it is at hand."""
    loop = fractional.crossovers(plant, controller)
    h = sample_time or float(f"{_SAMPLE_ANGLE[method] / loop.high:.1g}")
    band = fractional.oustaloup_band(loop, h)
    if method == OUSTALOUP:
        found = Realised(sample_time=h, band=band, order=fractional.section_count(band))
    else:
        found = Realised(method=method, sample_time=h, memory=fractional.memory_length(loop, h))
    try:
        c = realise(controller, plant, h, method=method)
        sampled = verify_coefficients(plant, c)
    except InputError as error:
        return replace(found, message=str(error))
    if not sampled.stable:
        return replace(found, stable=False, message=f"The realised loop is unstable: {sampled.reason}.")
    found = replace(found, stable=True, ms=sampled.ms, mt=sampled.mt, delay_margin=sampled.delay_margin)
    ideal = ideal or verify(plant, controller, horizon)
    if not ideal.stable:
        return found
    before, after = ideal.integrals(), integrals(_course(plant, c, ideal.course))["iae"]
    change = {signal: after[signal] / value - 1 if value else math.nan for signal, value in before.items()}
    found = replace(found, iae_setpoint=after["setpoint"], iae_setpoint_change=change["setpoint"])
    found = replace(found, iae_load=after["load"], iae_load_change=change["load"])
    return replace(found, ms_change=sampled.ms / ideal.scan.peaks["ms"].value - 1)


def _course(plant: Transfer, c: Coefficients, ideal: Course) -> Course:
    """The error responses on the ideal loop's own time steps, with the hold's lag and without its aliases."""

    def feedback(s: Complex) -> Complex:
        angle = s * c.sample_time
        return np.asarray(controller_response(c, s).feedback * -np.expm1(-angle) / angle)

    stages = [Stage(plant, feedback, stage.horizon, stage.steps) for stage in ideal.stages]  # type: ignore[arg-type]
    return ideal._replace(errors=joined(stages, [stage.errors for stage in stages])[1])
