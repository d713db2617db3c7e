"""A cascade for two processes: each loop takes from its log what a single design would, and stores it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice, notices
from loopwright.symbolic.families import FAMILIES

from ..controllers.controller import Controller
from ..optimisation.automatic_choices import with_jitter
from ..results.identified import Trust
from ..results.record import DesignRecord
from ..specification.spec import Spec
from ..studies.analysis import warned_of_doubts
from ..studies.process import Process
from .cascade import CascadeRecord, cascade, judged
from .cascade_verdict import Plants

_MODEL_ALONE = "A cascade is verified on the model fitted to a frequency response, and not on its points."
_TWO_RATES = "The logs have different sample times, so both controllers are for the longer, {:g}. Give --sample-time."


def studied(
    processes: Sequence[Process], specs: Sequence[Spec], given: Sequence[Controller], time_unit: str | None
) -> CascadeRecord:
    """The best cascade, or the verdict on the ``given`` one. Each sequence has the inner loop first."""
    notes = [_MODEL_ALONE] * any(process.context.measured for process in processes)
    inner, outer = _linked(processes[0], processes[1], time_unit)
    rates = {rate for process in (inner, outer) if (rate := process.context.logged_every)}
    period = specs[0].sample_time or max(rates, default=None)
    notes += (
        [_TWO_RATES.format(period)] if len({f"{rate:.3g}" for rate in rates}) > 1 and not specs[0].sample_time else []
    )
    first, second = (
        with_jitter(process.posed(replace(spec, sample_time=period)))
        for process, spec in zip((inner, outer), specs, strict=True)
    )
    plants = Plants(
        inner.plants[0], outer.plants[0], period, (inner.plausible, outer.plausible), (first.noise, second.noise)
    )
    if given:
        found = judged(
            plants, given[0], given[1], replace(second, family=FAMILIES["pid" if given[1].terms.kd else "pi"])
        )
    else:
        found = cascade(plants, first, second)
    if not (found.inner and found.outer):
        warnings = (*_named(inner.warnings, outer.warnings), *notices("cascade", notes))
        return replace(found, trust=_worse(inner.context.trust, outer.context.trust), warnings=warnings)
    halves = (
        _attached(found.inner, inner),
        _attached(found.outer, _behind(outer, inner, plants, found.inner.controller)),
    )
    trust = _worse(halves[0].trust, halves[1].trust)
    reasons = (*notices("trust", trust.reasons if trust else ()), *notices("cascade", notes))
    warnings = tuple(dict.fromkeys([*_named(inner.warnings, outer.warnings), *reasons, *found.warnings]))
    # A half is exported alone, and rests on the other's model too.
    own, other = (half.trust.reasons if half.trust else () for half in halves)
    inside, outside = halves[0].warned("trust", _named((), other)), halves[1].warned("trust", _named(own, ()))
    return replace(found, trust=trust, inner=inside, outer=outside, warnings=warnings)


def _named(inner: Sequence[str], outer: Sequence[str]) -> list[Notice]:
    """Warnings, or reasons for care, with the loop that each is about."""
    parts = (("Inner loop: ", inner), ("Outer loop: ", outer))
    return [notice.after(words) for words, texts in parts for notice in notices("trust", texts)]


def _worse(inner: Trust | None, outer: Trust | None) -> Trust | None:
    return (inner or outer) and Trust().doubting(*_named((inner or Trust()).reasons, (outer or Trust()).reasons))


def _attached(half: DesignRecord, process: Process) -> DesignRecord:
    """Controllers that were only judged were not made to hold on the plausible models."""
    half = process.attached(half)
    return half if half.limits else warned_of_doubts(half, process.plausible)


def _behind(outer: Process, inner: Process, plants: Plants, controller: Controller) -> Process:
    """The outer process as its controller sees it: each of its models holds the closed inner loop."""
    plausible = plants.others_behind(controller)
    left_out = replace(plants, plausible=(inner.left_out, outer.left_out)).others_behind(controller)
    if (model := outer.context.model) and model.leeway:
        model = replace(model, leeway=replace(model.leeway, plants=tuple(plant.text for plant in plausible)))
    return replace(outer, context=replace(outer.context, model=model), plausible=plausible, left_out=left_out)


def _linked(inner: Process, outer: Process, time_unit: str | None) -> list[Process]:
    """Both in one set of units, in which the outer controller's output is the inner measurement's setpoint.

    A cascade has its own two loads, and neither a tank's levels nor measured points apply to its halves.
    """
    first, second = inner.context.known_units, outer.context.known_units
    times = {unit for unit in (first.get("time"), second.get("time"), time_unit) if unit}
    between = {unit for unit in (first.get("output"), second.get("input")) if unit}
    for units, what in ((times, "Time is"), (between, "The inner measurement is")):
        if len(units) > 1:
            raise InputError(
                f"{what} given in both {' and '.join(sorted(units))}. Use one unit for both plants.", "outer"
            )
    time, link = next(iter(times), None), next(iter(between), None)
    known = (
        {"input": first.get("input"), "output": link, "time": time},
        {"input": link, "output": second.get("output"), "time": time},
    )
    contexts = (
        replace(own.context, units=units if any(units.values()) else None, tank=None, measured=None)
        for units, own in zip(known, (inner, outer), strict=True)
    )
    return [replace(own, context=next(contexts), load=None) for own in (inner, outer)]
