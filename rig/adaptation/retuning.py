"""One on-line correction (Rajesh, 2019): re-identify, retune toward the reference model, and take a bounded step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from loopwright.design.controllers.controller import Controller
from loopwright.design.identification import Fit, Record
from loopwright.design.results.record import DesignRecord
from loopwright.design.sampled.realisation import Limits, Point, realise
from loopwright.design.sampled.verdict import SampledVerdict, verify_coefficients
from loopwright.design.specification.limits import Limit
from loopwright.design.specification.reference_model import ReferenceModel
from loopwright.design.specification.spec import Bound, Spec
from loopwright.design.verification.step_responses import shape
from loopwright.design.verification.verdict import verify
from loopwright.jaxsim.sampled import Coefficients
from loopwright.symbolic.families import FAMILIES
from loopwright.symbolic.grammar import number_text
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Real, Transfer

from ..running.admission import objection
from ..validation.recording import noise_level
from ..validation.refitting import CLEAR_STEP, refit

MAX_FACTOR = 1.5  # by which one change may raise or lower a parameter
LEAST_FACTOR = 1.1  # a smaller change is within what the fit's own errors would ask for
MAX_DOUBT = 0.15  # relative half-width of the 95% intervals of a model that may be acted on
OLD_MODEL_ALLOWANCE = 1.25  # of the limit on Ms: the old model is now the less likely one, but must stay safe
_ON_LIMIT = 1.03  # of Ms: what sampling and rounding may add to a design that lies on its limit
_SAME_MS, _SAME_IAE = 0.07, 0.15  # relative: within these the plant has not changed, and retuning would only hunt
_ORDERS = ("lambda", "mu")  # stay as designed; they change the gains' units
_KEPT_LIMITS = ("ms", "mt", "mks", "gain_margin", "phase_margin")
_MOST_OVERSHOOT = 50.0  # percent, of a reference model


class Job(NamedTuple):
    """Recent data, the size of the setpoint steps in them, the user's design, and the one that runs now."""

    time: Real
    control: Real
    measurement: Real
    excitation: float
    original: DesignRecord
    current: DesignRecord
    sample_time: float
    limits: Limits
    on_the_way: bool = False  # whether the last bounded step fell short of its target
    setpoint: Real | None = None


class Correction(NamedTuple):
    """A verified change, or with no ``design`` the reason for none. ``iae`` is expected of a unit setpoint step."""

    message: str
    design: DesignRecord | None = None
    coefficients: Coefficients | None = None
    iae: float = math.nan
    noise: float = 0.0
    short: bool = False  # of its target


def propose(job: Job) -> Correction:
    """The next controller for these data. It never raises: a failure here must not end a run that is going well."""
    try:
        return _proposal(job)
    except Exception as error:
        return Correction(f"Retuning failed: {str(error) or type(error).__name__}")


def _proposal(job: Job) -> Correction:
    from loopwright.design.studies.tuning import tune

    record, (old,) = Record.of(job.time, job.control, job.measurement, job.setpoint), job.current.points
    noise = noise_level(record.output)
    model, explained, trust, plausible = refit(record, old.plant, noise)
    if doubt := _doubt(model, explained, noise, job.excitation):
        return Correction(doubt)
    if trust.reasons:
        return Correction(f"The new model needs care, so nothing is changed. {trust.reasons[0]}")
    plant, suits = read_plant(model.plant), Correction(f"The controller still suits the new model {_short(model)}")
    if not job.on_the_way and _behaves_alike(old, plant):
        return suits
    spec = replace(_spec(job, old.controller, plant), plausible=plausible)
    tuned = tune([plant], spec)
    if tuned.controller is None:
        return Correction(f"No design for the new model {model.plant}: {tuned.message}")
    target = tuned.controller
    for candidate in _candidates(old.controller, target):
        c = realise(candidate, plant, job.sample_time, job.limits, job.original.method)
        if verdict := _verified(job, c, old, plant, spec.level("ms") or math.inf):
            changes = " ".join(
                f"{name} {old.controller.parameters[name]:.4g} -> {value:.4g}"
                for name, value in candidate.parameters.items()
                if name not in _ORDERS
            )
            message = f"{changes} with Ms {verdict.ms:.3g} on the new model {_short(model)}"
            short = _factor(candidate, target) >= LEAST_FACTOR
            design = DesignRecord(plant=plant.text, controller=candidate)
            return Correction(message, design, c, verify(plant, candidate).integrals()["setpoint"], noise, short)
    if _factor(old.controller, target) < LEAST_FACTOR:
        return suits
    return Correction(f"No step is safe on both the old model and the new model {_short(model)}")


def _short(model: Fit) -> str:
    return model.model.text(model.parameters, 4)


def _behaves_alike(old: Point, plant: Transfer) -> bool:
    before, now = (verify(each, old.controller) for each in (old.plant, plant))
    return (
        now.stable
        and math.isclose(now.scan.peaks["ms"].value, before.scan.peaks["ms"].value, rel_tol=_SAME_MS)
        and math.isclose(now.integrals()["setpoint"], before.integrals()["setpoint"], rel_tol=_SAME_IAE)
    )


def _doubt(model: Fit, explained: bool, noise: float, excitation: float) -> str | None:
    if excitation < CLEAR_STEP * noise:
        return "The setpoint moved too little beside the noise to identify the plant."
    if not explained:
        return "No model explains the recent data. A disturbance may have acted."
    values, (least, most) = model.parameters, model.intervals["gain"]
    # What the loop feels of a slow plant is its gain over its lag, so the lags count only in their sum with the delay.
    lags = [name for name in values if name.startswith(("time_constant", "delay"))]
    spread = max(model.intervals[name][1] - model.intervals[name][0] for name in lags)
    if most - least > 2 * MAX_DOUBT * abs(values["gain"]) or spread > 2 * MAX_DOUBT * sum(
        map(values.__getitem__, lags)
    ):
        return "The recent data leave the model too uncertain to act on."
    return None


def _spec(job: Job, running: Controller, plant: Transfer) -> Spec:
    """The original design's limits and reference model, for the running controller's structure."""
    (original,) = job.original.points
    limits = [Limit(row.name, row.limit) for row in job.original.limits or () if row.name in _KEPT_LIMITS]
    if not any(limit.kind == "ms" for limit in limits):
        limits.append(Limit("ms", verify(original.plant, original.controller).scan.peaks["ms"].value))
    spec = Spec(
        FAMILIES[running.family],
        (),
        reference=_reference(job.original, original, plant),
        filter=None if "tf" in running.parameters else running.filter,
        filter_order=running.filter_order,
        bounds=tuple(Bound(name, value, value) for name, value in running.parameters.items() if name in _ORDERS),
        weights=running.weights,
        sample_time=job.sample_time,
        noise=job.original.noise,
        jitter=next((row.limit for row in job.original.limits or () if row.name == "jitter"), None),
        realisation=job.original.method,
    )
    return spec.with_limits(*limits)


def _reference(design: DesignRecord, original: Point, plant: Transfer) -> ReferenceModel:
    """The design's own reference model, or one with the overshoot and rise time that it promised, after the delay."""
    if (objective := design.objective) and objective.model:
        return ReferenceModel(read_plant(objective.model), tuple((objective.weights or {}).values()))
    promised = verify(original.plant, original.controller).shape
    overshoot = min(promised["overshoot"], _MOST_OVERSHOOT)
    unit_rise = shape(ReferenceModel.from_shape(overshoot, 1.0).response, 1.0)["rise_time"]
    model = ReferenceModel.from_shape(overshoot, promised["rise_time"] / unit_rise)
    return ReferenceModel(read_plant(f"{model.transfer.text}*exp(-{number_text(plant.delay)}*s)"))


def _candidates(old: Controller, target: Controller) -> Iterator[Controller]:
    """Steps toward ``target``, from the longest allowed down to the shortest worth taking."""
    for factor in (MAX_FACTOR, MAX_FACTOR**0.5, MAX_FACTOR**0.25):
        parameters = {
            name: value * min(max(target.parameters[name] / value, 1 / factor), factor) if value else 0.0
            for name, value in old.parameters.items()
        }
        candidate = replace(old, parameters=parameters)
        if _factor(old, candidate) >= LEAST_FACTOR:
            # A predictor's model cannot go part of the way; it follows if that is safe on both plants.
            yield from [replace(candidate, predictor=target.predictor)] if old.predictor else []
            yield candidate


def _factor(old: Controller, new: Controller) -> float:
    ratios = [new.parameters[name] / value for name, value in old.parameters.items() if value]
    return max((max(ratio, 1 / ratio) if ratio > 0 else math.inf for ratio in ratios), default=1.0)


def _verified(job: Job, c: Coefficients, old: Point, plant: Transfer, limit: float) -> SampledVerdict | None:
    """The figures on the new model, if the coefficients are fit to run on it and on the old one."""
    running = realise(old.controller, old.plant, job.sample_time, method=job.original.method)
    verdict = None
    for model, allowed in ((old.plant, OLD_MODEL_ALLOWANCE * limit), (plant, _ON_LIMIT * limit)):
        verdict, before = verify_coefficients(model, c), verify_coefficients(model, running)
        # One bounded step may not reach the limit; it is enough that it comes closer.
        if objection(verdict, model.delay) or (verdict.ms > allowed and before.stable and verdict.ms >= before.ms):
            return None
    return verdict
