"""``tune`` for a tank: at a level, over a range or as a schedule, and then on a scenario; as the data of a design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from loopwright.design.description import describe
from loopwright.design.limits import Limit
from loopwright.design.spec import Spec
from loopwright.design.tanks import ranges
from loopwright.design.tanks.coverage import Coverage
from loopwright.design.tanks.ranges import Tuned
from loopwright.symbolic.errors import InputError
from loopwright.symbolic.tanks.linear import Linearisation

if TYPE_CHECKING:
    from loopwright.design.tanks.scenario import Scenario

_ACTIVE = 5e-3  # relative: a limit that some level comes this near to is active


@dataclass(frozen=True)
class Request:
    """Where a design must work. Levels are in m; a schedule has an ``extent``, and may leave ``level`` open."""

    level: float | None
    extent: tuple[float, float] | None = None
    scheduled: bool = False
    points: int | None = None
    scenario: Scenario | None = None


def tune_tank(models: Linearisation, spec: Spec, request: Request) -> tuple[dict[str, Any], float]:
    """The design's data, and its nominal level in m."""
    if request.scenario and (fixed := [limit for limit in spec.limits if limit.rules.nominal]):
        raise InputError(f"Refining on a scenario cannot keep '{fixed[0].label}'. Drop one of the two.", "scenario")
    tuned = _tuned(models, spec, request)
    if tuned.designs[tuned.nominal]["controller"] is None:
        return tuned.designs[tuned.nominal], tuned.nominal
    tuned = _refined(models, tuned, request) if request.scenario else tuned
    data = dict(tuned.designs[tuned.nominal])
    if tuned.coverage:
        pairs = zip(data["limits"], tuned.spec.limits, strict=True)
        data["limits"] = [
            row if limit.rules.nominal else _over_range(row, limit, tuned.coverage) for row, limit in pairs
        ]
        bounds = [name for name in data["active"] if name in spec.family.parameters]
        data["active"] = [row["name"] for row in data["limits"] if row["active"]] + bounds
    if tuned.coverage and request.extent:
        data["tank"] = {"checks": tuned.coverage.rows()}
    if request.scheduled:
        data |= _schedule(models, tuned)
    return data, tuned.nominal


def _tuned(models: Linearisation, spec: Spec, request: Request) -> Tuned:
    if request.extent is None:
        assert request.level is not None
        return ranges.at_level(models, spec, request.level)
    if request.scheduled:
        return ranges.schedule(models, spec, request.level, request.extent, request.points)
    return ranges.whole_range(models, spec, request.level or sum(request.extent) / 2, request.extent)


def _over_range(row: dict[str, Any], limit: Limit, coverage: Coverage) -> dict[str, Any]:
    """A limit's row as the user stated it, with its worst value at any level."""
    level = coverage.worst_level(limit)
    row = row | limit.to_dict(coverage.verdicts(level)) | {"level": level}
    return row | {"active": bool(row.get("active")) or abs(row["value"] - row["limit"]) <= _ACTIVE * abs(row["limit"])}


def _schedule(models: Linearisation, tuned: Tuned) -> dict[str, Any]:
    points, warnings = [], dict.fromkeys(tuned.designs[tuned.nominal]["warnings"], "")
    for level, point in zip(tuned.knots, ranges.points_of(models, tuned.designs), strict=True):
        design, steady, terms = tuned.designs[level], models.tank.steady(level), point.controller.terms
        place = {"output": steady.output, "input": steady.input, "level": level}
        gains = {"kp": terms.kp, "ki": terms.ki, "kd": terms.kd}
        points.append(place | {key: design[key] for key in ("plant", "controller", "metrics")} | {"gains": gains})
        for warning in design["warnings"]:
            warnings.setdefault(warning, f"At {level:g} m: ")
    return {"schedule": {"points": points}, "warnings": [place + warning for warning, place in warnings.items()]}


def _refined(models: Linearisation, tuned: Tuned, request: Request) -> Tuned:
    from loopwright.design.tanks import performance, refinement, simulation

    assert request.scenario
    spec, points = tuned.spec, ranges.points_of(models, tuned.designs)
    scenario = replace(request.scenario, sample_time=request.scenario.sample_time or spec.sample_time)
    scenario = simulation.completed(models, points, scenario, tuned.nominal, request.extent)
    run = simulation.prepare(models, points, scenario, spec.realisation, refinement.MAX_STEPS)
    found = refinement.refine(models, spec, points, tuned.knots, run)
    designs = {}
    for level, old in tuned.designs.items():
        levels = [level] if request.scheduled else dict.fromkeys([level, *tuned.knots])
        verdicts = [verdict for each in levels for verdict in found.coverage.verdicts(each)]
        # Prices and the solver's record belong to the linear optimum, which this no longer is.
        design = {"format": old["format"], "status": old["status"]}
        design |= describe(models.plant(level), verdicts, spec.sample_time, spec.realisation, tuned=True)
        design["metrics"]["cost"] = found.after
        designs[level] = design | {"objective": {"name": "scenario", "criterion": "iae"}, "active": []}
    run = simulation.prepare(models, found.points, scenario, spec.realisation, refinement.MAX_STEPS)
    nominal = designs[tuned.nominal]
    nominal["warnings"] += performance.warnings(
        models, run, performance.metrics(models.tank, run, simulation.simulate(run))
    )
    nominal["limits"] = [{"price": None} for _ in spec.limits]
    nominal["refinement"] = {
        "scenario": scenario.to_dict(),
        "iae_before": found.before,
        "iae_after": found.after,
        "evaluations": found.evaluations,
    }
    return tuned._replace(designs=designs, coverage=found.coverage)
