"""An augmented Lagrangian minimised by optax's Adam, from many starts at once, in one compiled call."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from loopwright.jaxsim.kernels import Numbers, Structure, values
from loopwright.jaxsim.loop import Array
from loopwright.jaxsim.runtime import stored

from ...specification.spec import Method
from ..scaled_problem import Problem, Proposal

STARTS = 8
ITERATIONS = 600
_UPDATE_EVERY = 10  # steps between updates of the multipliers
_PENALTY = 30.0  # weight of a squared violation, against a log cost whose gradient is about 1
_RATES = (0.06, 3e-4)  # Adam's first and last step, relative to each variable
_LEAST_SIZE = 0.5  # a variable smaller than this takes the steps of one this size
_SCATTER = 0.5  # of the further starts about the first, as a logarithm
_OUTSIDE = 1e3  # any point within the limits ranks before any outside them


class _State(NamedTuple):
    x: Array
    safe: Array  # the last stable point
    optimiser: Any
    multipliers: Array
    best: Array
    best_rank: Array


def solve(problem: Problem, method: Method) -> Proposal:
    """The best point within the limits that any start passed."""
    count, iterations = method.starts or STARTS, method.iterations or ITERATIONS
    noise = np.random.default_rng(method.seed).normal(0, _SCATTER, (count, len(problem.x)))
    noise[0] = 0
    spread = np.minimum(problem.upper - problem.lower, 1.0) ** 2
    starts = np.clip(problem.x + spread * noise * np.maximum(problem.x, _LEAST_SIZE), problem.lower, problem.upper)
    settings, box = (problem.structure, iterations, optax.__version__), (problem.lower, problem.upper)
    points, ranks, costs, violations = _descend_all(settings, starts, problem.x, *box, problem.numbers)
    winner = int(ranks.argmin())
    history = list(zip(np.exp(costs[winner]).tolist(), violations[winner].tolist(), strict=True))
    return Proposal(points[winner], float(ranks[winner]), bool(ranks[winner] < _OUTSIDE), count * iterations, history)


@stored(statics=1)
def _descend_all(
    settings: tuple[Structure, int, str], starts: Array, safe: Array, lower: Array, upper: Array, numbers: Numbers
) -> Any:
    structure, iterations, _ = settings  # the last is optax's version, on which the stored code depends
    adam = optax.adam(optax.exponential_decay(_RATES[0], iterations, _RATES[1] / _RATES[0]), b1=0.8, b2=0.95)

    def lagrangian(x: Array, multipliers: Array) -> tuple[Array, Any]:
        found = values(structure, x, numbers)
        pressure = jnp.maximum(multipliers - _PENALTY * found.slacks, 0.0)
        return found.costs.max() + (pressure**2).sum() / (2 * _PENALTY), (found, pressure)

    def step(state: _State, index: Array) -> tuple[_State, Any]:
        gradient, (found, pressure) = jax.grad(lagrangian, has_aux=True)(state.x, state.multipliers)
        usable = found.stable & jnp.isfinite(gradient).all()
        cost, violation = found.costs.max(), jnp.maximum(-found.slacks.min(), 0.0)
        rank = jnp.where(usable, jnp.where(violation > 0, _OUTSIDE + violation, cost), jnp.inf)
        change, optimiser = adam.update(jnp.where(usable, gradient, 0.0), state.optimiser)
        # An unstable loop's gradient means nothing, so the step is halved back toward the last stable point.
        change = change * jnp.maximum(abs(state.x), _LEAST_SIZE)  # steps are relative, so a far start is no handicap
        x = jnp.where(usable, jnp.clip(state.x + change, lower, upper), (state.x + state.safe) / 2)
        return _State(
            x,
            jnp.where(usable, state.x, state.safe),
            optimiser,
            jnp.where(usable & (index % _UPDATE_EVERY == _UPDATE_EVERY - 1), pressure, state.multipliers),
            jnp.where(rank < state.best_rank, state.x, state.best),
            jnp.minimum(rank, state.best_rank),
        ), (cost, violation)

    def descend(x: Array) -> Any:
        multipliers = jnp.zeros(jax.eval_shape(lambda: values(structure, x, numbers).slacks).shape)
        first = _State(x, safe, adam.init(x), multipliers, safe, jnp.array(jnp.inf, dtype=float))
        last, history = jax.lax.scan(step, first, jnp.arange(iterations))
        return last.best, last.best_rank, *history

    return jax.vmap(descend)(starts)
