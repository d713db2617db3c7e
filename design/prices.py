"""The price of each limit: how fast the optimal cost falls as the limit is relaxed, from the Lagrange multipliers."""

import math
from typing import Any

import numpy as np

from loopwright.design.descent import Outcome
from loopwright.design.solvers import slsqp
from loopwright.design.task import Task

_ACTIVE = 3e-3  # a limit whose verified value is this near its level is active, whatever its price
_NEGLIGIBLE = 1e-4  # relative change of the cost for one step of relaxation
_STEP = 1e-6  # the slacks are smooth in their levels, so a small difference is their derivative


def priced_limits(task: Task, outcome: Outcome) -> list[dict[str, Any]]:
    """Each limit with its verified value, whether it is ``active``, and its ``price``: d(cost)/d(limit)."""
    limits = task.spec.limits
    slopes = _log_slopes(outcome, len(limits))
    rows = []
    for limit, slope in zip(limits, slopes, strict=True):
        row = limit.to_dict(outcome.verdicts)
        relaxation = limit.rules.step[0](limit.level) * limit.rules.sense if limit.rules.step else 0.0
        saving = abs(math.expm1(min(slope * relaxation, 0.0)))
        touches = abs(row["value"] - row["limit"]) <= _ACTIVE * abs(row["limit"])
        active = touches or limit.rules.nominal or abs(slope * limit.level) > _NEGLIGIBLE
        row |= {"active": active, "price": slope * outcome.cost if limit.rules.step else None}
        rows.append(
            row | ({"relaxation": limit.rules.step[1], "saving": saving} if limit.rules.step and active else {})
        )
    return rows


def robustness_price(task: Task, outcome: Outcome, limits: list[dict[str, Any]]) -> dict[str, Any]:
    """The slope of the trade-off curve: the price of Ms, together with that of Mt where Mt follows it."""
    names = ("ms", "mt")[: 1 + task.spec.mt_follows]
    slope = sum(row["price"] for row in limits if row["name"] in names)
    return {"limits": names, "slope": slope, "saving": abs(math.expm1(min(0.1 * slope / outcome.cost, 0.0)))}


def _log_slopes(outcome: Outcome, count: int) -> list[float]:
    """d(ln cost)/d(level) = −Σ μ·∂slack/∂level over each limit's constraints."""
    problem, proposal = outcome.problem, outcome.proposal
    if problem is None or proposal is None:
        return [0.0] * count
    # A solver without multipliers stops near the optimum, whose multipliers SLSQP then finds. Its point is not used.
    optimum = proposal if proposal.multipliers is not None else slsqp.descend(problem, proposal.x)
    if optimum.multipliers is None or optimum.slacks is None:
        return [0.0] * count
    table = problem.numbers.limits
    _, moved, owners = problem.slacks_at(optimum.x, table * [1 + _STEP, 1, 1])
    changes = np.bincount(owners, optimum.multipliers * (optimum.slacks - moved[:, 0]), count)
    return [float(slope) + 0.0 for slope in changes / (_STEP * table[:, 0])]
