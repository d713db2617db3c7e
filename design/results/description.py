"""A verified loop as a design."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from loopwright.base.notices import Notice
from loopwright.symbolic.transfer import Real, Transfer

from ..blocks.pid import Pid
from ..controllers.controller import Controller
from ..plants.properties import survey
from ..plants.variants import held, unheld
from ..sampled.realisation_check import Realised, realised
from ..sampled.verdict import verify_sampled
from ..verification.cautions import cautions
from ..verification.characteristic import Samples
from ..verification.frequency_figures import Measure, Scan
from ..verification.verdict import Verdict, verify
from .record import DesignRecord, PlantFigures

_MOVED = 0.02  # a realisation that raises Ms or the load IAE by more than this is worth a warning


def describe(
    plant: Transfer, verdicts: list[Verdict], sample_time: float | None, realisation: str, tuned: bool
) -> DesignRecord:
    """The parts of a design that need no optimisation.

    ``plant`` is the nominal one as the user gave it; the verdicts' plants include the lag of a hold.
    """
    nominal = verdicts[0]
    controller, metrics = nominal.controller, nominal.metrics()
    design = DesignRecord(
        status="optimal" if tuned else "stable",
        plant=plant.text,
        controller=controller,
        metrics=metrics,
        warnings=(*_too_low(nominal, "these settings"), *cautions(nominal, metrics, sample_time, tuned)),
        sample_time=sample_time,
        disturbance=nominal.load.text if nominal.load else None,
    )
    if others := verdicts[1:]:
        figure = robust_stability(nominal, [other.plant for other in others]) if nominal.stable else math.nan
        design = replace(design, plants=tuple(_figures(v, sample_time) for v in verdicts), robust_stability=figure)
    if nominal.stable and sample_time:
        design = replace(design, sampled=verify_sampled(plant, controller, sample_time, realisation))
    if nominal.stable and controller.is_fractional:
        # With a sample time, the verdict's plant has the hold's lag in it.
        ideal = None if sample_time else nominal.under(None) if nominal.load else nominal
        check = realised(plant, controller, nominal.course.horizon, realisation, sample_time, ideal)
        design = replace(design, realisation=check).warned(
            "realisation" if check.stable else "unsafe", _doubts(check, sample_time)
        )
    return design


def too_low_today(plant: Transfer, today: Controller | None, sample_time: float | None) -> list[Notice]:
    """On an unstable plant, a warning that says which gain is too low for the controller in use."""
    return _too_low(verify(held((plant,), sample_time)[0], today), "today's settings") if today else []


def _too_low(verdict: Verdict, whose: str) -> list[Notice]:
    margins, controller = verdict.scan.margins, verdict.controller
    if not (margins and math.isfinite(margins.gain_down) and survey(verdict.plant).unstable_poles):
        return []
    least = f"the gain falls below {1 / margins.gain_down:.0%} of its value"
    if not (controller.formula or controller.is_fractional) and (gain := Pid.nearest(controller).kp):
        least += f". A Kc below {gain / margins.gain_down:.3g} in the plant's units is too low, with the same Ti and Td"
    return [Notice(f"The plant is unstable. With {whose} the loop runs away if {least}.", "unstable")]


def robust_stability(nominal: Verdict, others: list[Transfer]) -> float:
    """max |T|·|(G₁ − G)/G| (Rajesh, 2019, eq. 40). Below 1, it proves the loop stable on each G₁ of the ``others``."""

    def error(samples: Samples) -> tuple[Real, Real]:
        inside = (samples.omega > 0) & (samples.omega < math.inf)
        s = 1j * np.where(inside, samples.omega, np.clip(samples.omega, *nominal.scan.samples.omega[[0, -1]]))
        ratios = np.array([other(s) for other in others]) / nominal.plant(s)
        turning = np.array([[other.delay != nominal.plant.delay] for other in others]) & (samples.omega > 0)
        errors = abs(ratios - 1)
        return abs(samples.t) * errors.max(axis=0), samples.bounds[1] * np.where(turning, abs(ratios) + 1, errors).max(
            axis=0
        )

    return Scan(nominal.plant, nominal.controller.feedback, {"error": Measure(error)}).peaks["error"].value


def _figures(verdict: Verdict, sample_time: float | None) -> PlantFigures:
    metrics, plant = verdict.metrics(effort=False), verdict.plant
    text = unheld(plant, sample_time).text
    names = (each.name for each in fields(PlantFigures) if each.name != "plant")
    return PlantFigures(plant=text, **{name: getattr(metrics, name) for name in names})


def _doubts(check: Realised, sample_time: float | None) -> Iterator[str]:
    if not check.stable:
        yield f"{check.message} Do not run this controller; try the other --realisation, or whole orders."
    elif not sample_time and any((change or 0) > _MOVED for change in (check.ms_change, check.iae_load_change)):
        yield f"Realising the fractional terms raises Ms or the load IAE by more than {_MOVED:.0%}."
