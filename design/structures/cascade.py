"""``cascade``: the inner controller, then the outer one, then both together; and a single loop beside them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from loopwright.base.notices import Warned
from loopwright.base.storable import Storable, nullable
from loopwright.jaxsim.runtime import in_float64
from loopwright.symbolic.transfer import Transfer

from ..controllers.controller import Controller
from ..optimisation.hedging import SEEN, worst_first
from ..optimisation.solvers.slsqp import descend
from ..plants.properties import survey
from ..plants.variants import held
from ..results.description import describe
from ..results.identified import Trust
from ..results.record import TWO_PART_FORMAT, Answer, Caution, DesignRecord, Objective
from ..specification.spec import STANDARD_MS, Spec
from ..studies.tuning import tune
from ..verification.error_responses import TRANSIENT
from ..verification.verdict import Verdict, verify
from .cascade_limits import CascadeLimits
from .cascade_problem import CascadeProblem
from .cascade_verdict import LOOPS, CascadeVerdict, LoadCosts, LoopPeaks, Plants, load_iae

_ROUNDS = 14
_WORTH_A_LOOP = 1.5  # a second loop that divides the IAE by less is not worth its sensor and its upkeep
_NOTABLY_WORSE = 0.9
_ACTIVE = 3e-3


@dataclass(frozen=True, kw_only=True)
class Sequential(Storable):
    """The controllers as tuned one after the other, before they were refined together."""

    inner: Controller
    outer: Controller
    iae: LoadCosts
    meets_limits: bool


@dataclass(frozen=True, kw_only=True)
class SingleLoop(Storable):
    """The best controller of the outer family from the outer measurement straight to the valve."""

    status: str
    controller: Controller | None = nullable()
    iae: LoadCosts | None = nullable()


@dataclass(frozen=True, kw_only=True)
class CascadeRecord(Warned):
    """Two designs, and what holds for them together. docs/structures.md has the keys."""

    format: int = TWO_PART_FORMAT
    status: str
    trust: Trust | None = None
    message: str | None = None
    guess: str | None = None
    plant: str
    plants: Mapping[str, str]
    inner: DesignRecord | None = nullable()
    outer: DesignRecord | None = nullable()
    loops: Mapping[str, LoopPeaks] | None = None
    iae: LoadCosts | None = None
    sequential: Sequential | None = None
    single: SingleLoop | None = None
    gain: LoadCosts | None = None


@in_float64
def cascade(plants: Plants, inner: Spec, outer: Spec) -> CascadeRecord:
    """The pair with the least IAE for loads in both loops. At the valve, the ``outer`` Ms and Mt apply."""
    first = tune([plants.inner], inner if inner.integrates else replace(inner, horizon=_transient(plants.inner)))
    if first.controller is None:
        return _refused(plants, first, "inner")
    second = _tuned_behind(plants, first.controller, replace(outer, disturbance=plants.outer, plausible=()))
    if second.controller is None:
        return _refused(plants, second, "outer")
    inner, outer = inner.as_quiet_as(first.limits), outer.as_quiet_as(second.limits)
    start = CascadeVerdict(plants, first.controller, second.controller)
    limits = CascadeLimits(start, inner, outer)
    best = _refined(start, limits) if start.stable else None
    if best is None:
        message = (
            "Each loop can meet its limits, but no pair was found that also meets them with the loop broken at the "
            "valve. Raise --ms."
        )
        return _record(plants, "infeasible", message=message)
    found = _described(best, "optimal")
    assert found.inner and found.outer
    parts = ((found.inner, inner, first.caution), (found.outer, outer, second.caution))
    halves = (_with_limits(best, row, *each) for row, each in enumerate(parts))
    before = Sequential(inner=first.controller, outer=second.controller, iae=start.costs, meets_limits=limits.met)
    return _compared(replace(found, inner=next(halves), outer=next(halves), sequential=before), plants, outer)


@in_float64
def judged(plants: Plants, inner: Controller, outer: Controller, single: Spec) -> CascadeRecord:
    """The verdict on a given pair, beside the best single loop for the specification ``single``."""
    verdict = CascadeVerdict(plants, inner, outer)
    reasons = [
        f"{LOOPS[name].capitalize()} is unstable: {row.reason}." for name, row in verdict.loops.items() if row.reason
    ]
    found = _described(verdict, "stable")
    if any(half and half.sampled and not half.sampled.stable for half in (found.inner, found.outer)):
        reasons.append(f"A loop is unstable when sampled every {plants.sample_time:g}.")
    return replace(found, status="unstable", message=reasons[0]) if reasons else _compared(found, plants, single)


def single_loop(plants: Plants, controller: Controller) -> tuple[Verdict, Verdict]:
    """One controller on both plants in series, under each of the two loads."""
    verdict = verify(held((plants.series,), plants.sample_time)[0], controller)
    return verdict, verdict.under(plants.outer)


def _tuned_behind(plants: Plants, inner: Controller, spec: Spec) -> Answer:
    """The outer controller on the closed inner loop. As a start, it need only hold on the worst pairs of models."""
    nominal, *others = (pair.behind(inner) for pair in plants.pairs)
    pilot = tune([nominal], spec)
    if not others or pilot.controller is None:
        return pilot
    worst = worst_first(others, pilot.controller, pilot.metrics.crossover_frequency, spec.level("ms") or STANDARD_MS)
    found = tune([nominal], replace(spec, plausible=tuple(worst[:SEEN])))
    return (
        replace(found, caution=replace(found.caution, models=len(others)))
        if found.controller and found.caution
        else found
    )


def _transient(plant: Transfer) -> float:
    """The horizon for an inner controller without integral action, whose offset the outer one removes."""
    facts = survey(plant)
    return TRANSIENT / (facts.limit_frequency(150) or facts.corners[-1]) + 4 * plant.delay


def _refined(start: CascadeVerdict, limits: CascadeLimits) -> CascadeVerdict | None:
    """The solver proposes and the verdict decides."""
    scales, current, best = start.costs, start, start if limits.met else None

    def cost(verdict: CascadeVerdict) -> float:
        return verdict.costs.valve / scales.valve + verdict.costs.outer / scales.outer

    for _ in range(_ROUNDS):
        problem = CascadeProblem(current, scales, limits.aims, limits.seen)
        proposal = descend(problem, problem.x)
        if not proposal.feasible or not (found := CascadeVerdict(start.plants, *problem.pair_at(proposal.x))).stable:
            break
        current = found if all(found.on(pair).stable for pair in found.suspects) else current
        if not limits.hold(found):
            continue
        best = current if best is None or cost(current) < cost(best) else best
        if not problem.is_on_edge(proposal.x):
            break
    return best


def _record(plants: Plants, status: str, message: str | None = None) -> CascadeRecord:
    texts = {"inner": plants.inner.text, "outer": plants.outer.text}
    return CascadeRecord(status=status, message=message, plant=plants.series.text, plants=texts)


def _refused(plants: Plants, answer: Answer, loop: str) -> CascadeRecord:
    message = answer.message or ""
    message = re.sub(r"--(mks|ms|controller|jitter|filter)\b", r"--inner-\1", message) if loop == "inner" else message
    message = re.sub(r"--inner-ms ([\d.]*\d)", r"\g<0> --ms \1", message)  # at the valve it is mostly the inner loop
    return _record(plants, answer.status, f"For the {loop} loop: {message}")


def _described(verdict: CascadeVerdict, status: str) -> CascadeRecord:
    plants, halves = verdict.plants, []
    for plant, half in ((plants.inner, verdict.inner), (verdict.outer_plant, verdict.outer)):
        design = describe(plant, [half], plants.sample_time, Spec.realisation, tuned=status == "optimal")
        # Neither half may pass for a working design while the pair is not one.
        failure = "The cascade that this controller belongs to is unstable."
        halves.append(design if verdict.stable else replace(design, status="unstable", message=failure))
    return replace(_record(plants, status), inner=halves[0], outer=halves[1], loops=verdict.loops, iae=verdict.costs)


def _with_limits(
    best: CascadeVerdict, row: int, design: DesignRecord, spec: Spec, caution: Caution | None
) -> DesignRecord:
    """One half with its limits. What caution costs is known from when it was tuned in turn."""
    design = replace(design, caution=caution and replace(caution, ms=float(best.worst[row, 0])))
    standings = (limit.standing([best.on(pair).halves[row] for pair in best.suspects]) for limit in spec.limits)
    rows = tuple(replace(row, active=row.is_within(_ACTIVE)) for row in standings)
    active = tuple(row.name for row in rows if row.active)
    return replace(design, limits=rows, active=active, objective=Objective(name="cascade", criterion="iae"))


def _compared(found: CascadeRecord, plants: Plants, spec: Spec) -> CascadeRecord:
    assert found.iae
    best = tune([plants.series], replace(spec, filter=None, plausible=tuple(pair.series for pair in plants.others)))
    if best.controller is None:
        return replace(found, single=SingleLoop(status=best.status))
    valve, outer = map(load_iae, single_loop(plants, best.controller))
    single = SingleLoop(status=best.status, controller=best.controller, iae=LoadCosts(valve=valve, outer=outer))
    gain = LoadCosts(valve=valve / found.iae.valve, outer=outer / found.iae.outer)
    return replace(found, single=single, gain=gain).warned("cascade", _doubts(gain))


def _doubts(gain: LoadCosts) -> Iterator[str]:
    if max(gain.valve, gain.outer) < _WORTH_A_LOOP:
        yield (
            "The cascade gains little or nothing over a single loop: the inner loop is not much faster than the "
            "outer plant. Use one loop, unless the inner one corrects a nonlinear or sticking valve."
        )
    elif gain.outer < _NOTABLY_WORSE:
        yield f"For a load in the outer loop the cascade is worse than a single loop, by {1 / gain.outer - 1:.0%}."
