"""The price of each limit: how fast the optimal cost falls as the limit is relaxed, from the Lagrange multipliers."""

import math
from dataclasses import replace

import numpy as np

from ..specification.limits import Limit, Standing
from .scaled_problem import Problem, Proposal
from .solve_and_verify import Outcome
from .solvers import slsqp
from .task import Task

_ACTIVE = 3e-3  # a limit whose verified value is this near its level is active, whatever its price
_BALANCED = 0.01  # of the cost's gradient: the most that the multipliers may leave unexplained
_PROBE = 0.1  # of a limit's step of relaxation, for the price at a kink
_NEGLIGIBLE = 1e-4  # relative change of the cost for one step of relaxation


def priced_limits(task: Task, outcome: Outcome) -> list[Standing]:
    """Each limit with its verified value, whether it is ``active``, and its ``price``: d(cost)/d(limit)."""
    limits = task.spec.limits
    slopes, binding = _log_slopes(outcome, limits)
    rows = []
    for index, (limit, slope) in enumerate(zip(limits, slopes, strict=True)):
        row = limit.standing(outcome.verdicts)
        relaxation = limit.rules.step[0](limit.level) * limit.rules.sense if limit.rules.step else 0.0
        saving = abs(math.expm1(min(slope * relaxation, 0.0)))
        active = (
            row.is_within(_ACTIVE) or limit.rules.nominal or abs(slope * limit.level) > _NEGLIGIBLE or index in binding
        )
        row = replace(row, active=bool(active), price=slope * outcome.cost if limit.rules.step else math.nan)
        rows.append(replace(row, relaxation=limit.rules.step[1], saving=saving) if limit.rules.step and active else row)
    return rows


def _log_slopes(outcome: Outcome, limits: tuple[Limit, ...]) -> tuple[list[float], set[int]]:
    """d(ln cost)/d(level) = −Σ μ·∂slack/∂level over each limit's constraints; and the limits that have a μ."""
    problem, proposal = outcome.problem, outcome.proposal
    if problem is None or proposal is None:
        return [0.0] * len(limits), set()
    # A solver without multipliers stops near the optimum, whose multipliers SLSQP then finds. Its point is not used.
    optimum = proposal if proposal.multipliers is not None else slsqp.descend(problem, proposal.x)
    if optimum.multipliers is None or (found := optimum.local_model) is None:
        return [0.0] * len(limits), set()
    changes = np.bincount(found.owners, optimum.multipliers * found.leverage, len(limits))
    # On a curve, a design may be carried on to a looser limit, which then no longer holds it back.
    kept = [old == new for old, new in zip(problem.task.spec.limits, limits, strict=True)]
    slopes = [0.0 - float(slope) for slope in kept * changes / problem.numbers.limits[:, 0]]
    pressed = optimum.multipliers > _NEGLIGIBLE
    binding = {owner for owner, presses in zip(found.owners, pressed, strict=True) if presses and kept[owner]}
    inside = (optimum.x > problem.lower + _ACTIVE) & (optimum.x < problem.upper - _ACTIVE)
    gradient = found.gradients[0, inside]
    residual = gradient - optimum.multipliers @ found.jacobian[:, inside]
    shared = len(found.costs) > 1 and pressed.any()  # among several costs, whose own multipliers are not known
    balanced = shared or residual @ residual <= _BALANCED**2 * max(float(gradient @ gradient), _BALANCED)
    if balanced and found.leverage[pressed].all():
        return slopes, binding
    # The optimum sits at a kink, of the IAE or of a delay margin, where one side's derivative gives the wrong price.
    touching = {
        owner for owner, slack in zip(found.owners, found.slacks, strict=True) if slack < _ACTIVE and kept[owner]
    }
    return [_probed(problem, optimum, index) if index in touching else 0.0 for index in range(len(limits))], binding


def _probed(problem: Problem, optimum: Proposal, index: int) -> float:
    """The slope from solving again with one limit a little looser and a little tighter."""
    limit = problem.task.spec.limits[index]
    if limit.rules.step is None:
        return 0.0
    step = _PROBE * limit.rules.step[0](limit.level) * limit.rules.sense
    looser, tighter = (slsqp.descend(problem.relaxed(index, change), optimum.x) for change in (step, -step))
    if not looser.feasible:
        return 0.0
    other, span = (tighter, 2 * step) if tighter.feasible else (optimum, step)
    return min(looser.log_cost - other.log_cost, 0.0) / span
