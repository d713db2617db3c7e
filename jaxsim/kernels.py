"""What the solvers call: the cost, the constraints and their exact derivatives, compiled once for each structure."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from loopwright.jaxsim.costs import TIME_LIMITS, TimeGrid, error_integrals, reference_terms
from loopwright.jaxsim.frequency_limits import ARC, FREQUENCY_LIMITS, FrequencyGrid, curve, is_stable
from loopwright.jaxsim.loop import Array, reciprocal, setpoint_output, squared
from loopwright.symbolic.families import Family

REFERENCE = "reference"  # the criterion that follows a reference model


class Structure(NamedTuple):
    """All that a compiled kernel depends on, besides array sizes. ``limits`` are kinds, the frequency-domain first."""

    family: Family
    criterion: str
    limits: tuple[str, ...]


class Numbers(NamedTuple):
    """The rest of a problem.

    Attributes
    ----------
    scale, twist
        The parameters are scale·x·exp(twist·(x − 1)). The twist holds a fractional term's size at crossover still
        while its order changes.
    limits
        For each limit, its level and two arguments.
    weights
        Of the cost's terms: (setpoint, load, 0, 0), or the reference model's four; then the two setpoint weights.
    """

    scale: Array
    twist: Array
    limits: Array
    weights: Array
    frequency: FrequencyGrid
    time: TimeGrid


class Values(NamedTuple):
    """For each plant, the logarithm of the cost and a row of slacks; and whether all the loops are stable."""

    costs: Array
    slacks: Array
    stable: Array


def parameters_of(x: Array, numbers: Numbers) -> Array:
    """The controller's parameters at the scaled point ``x``."""
    return numbers.scale * x * jnp.exp((numbers.twist * (x - 1)).sum(axis=-1))


def log_costs(structure: Structure, x: Array, numbers: Numbers) -> Array:
    """The logarithm of each plant's cost, which makes a solver's tolerances relative."""
    if structure.criterion == REFERENCE:
        terms = reference_terms(*_output(structure, x, numbers), numbers.time)
    else:
        terms = error_integrals(structure.family, structure.criterion, parameters_of(x, numbers), numbers.time)
    return jnp.log((numbers.weights[: len(terms), None] * terms).sum(axis=0))


def slack_blocks(structure: Structure, x: Array, numbers: Numbers) -> list[Array]:
    """For each limit, its slacks."""
    loop = curve(structure.family, parameters_of(x, numbers), numbers.frequency)
    relative = _output(structure, x, numbers)[1] if set(structure.limits) & set(TIME_LIMITS) else None
    return [
        TIME_LIMITS[kind](relative, numbers.time, limit) if kind in TIME_LIMITS else FREQUENCY_LIMITS[kind](loop, limit)
        for kind, limit in zip(structure.limits, numbers.limits, strict=True)
    ]


def values(structure: Structure, x: Array, numbers: Numbers) -> Values:
    """The problem at one point, for solvers that transform it themselves."""
    stable = is_stable(structure.family, parameters_of(x, numbers), numbers.frequency)
    return Values(
        log_costs(structure, x, numbers), jnp.concatenate(slack_blocks(structure, x, numbers), axis=-1), stable
    )


@partial(jax.jit, static_argnums=0)
def linearised(structure: Structure, x: Array, numbers: Numbers) -> Array:
    """The problem at one point as one table, since each array handed back costs time.

    Its columns are a value, its gradient, and the index of the limit that it belongs to. Its rows are the stability
    flag, the plants' log costs, and then the slacks.
    """

    def slacks(point: Array) -> tuple[Array, tuple[Array, Array]]:
        blocks = slack_blocks(structure, point, numbers)
        flat = jnp.concatenate([block.ravel() for block in blocks])
        return flat, (flat, jnp.concatenate([jnp.full(block.size, float(index)) for index, block in enumerate(blocks)]))

    jacobian, (slack, owners) = jax.jacfwd(slacks, has_aux=True)(x)
    gradients, costs = jax.jacrev(lambda point: (log_costs(structure, point, numbers),) * 2, has_aux=True)(x)
    stable = is_stable(structure.family, parameters_of(x, numbers), numbers.frequency)
    return jnp.concatenate(
        [
            jnp.full((1, len(x) + 2), stable * 1.0),
            jnp.column_stack([costs, gradients, -jnp.ones_like(costs)]),
            jnp.column_stack([slack, jacobian, owners]),
        ]
    )


@partial(jax.jit, static_argnums=0)
def swarm(structure: Structure, points: Array, numbers: Numbers) -> tuple[Array, Array, Array]:
    """For many points at once: the worst log cost, the least slack, and stability."""
    found = jax.vmap(lambda x: values(structure, x, numbers))(points)
    return found.costs.max(axis=-1), found.slacks.min(axis=(-2, -1)), found.stable


@partial(jax.jit, static_argnums=0)
def screen(structure: Structure, candidates: Array, limits: Array, grid: FrequencyGrid) -> Array:
    """A first look at many controllers, in the frequency domain alone.

    Each row holds stability, lower bounds on the setpoint and load IAE, and the least slack of each limit. The bounds
    are the peaks of the errors' spectra, since |E(jω)| ≤ ∫|e| dt.
    """

    def look(parameters: Array) -> Array:
        loop = curve(structure.family, parameters, grid)
        spectrum = squared(reciprocal(1 + loop.loop)) / loop.omega**2
        bounds = [spectrum.max(), (spectrum * squared(grid.points.plant[..., ARC:-ARC])).max()]
        slacks = [
            FREQUENCY_LIMITS[kind](loop, limit).min() for kind, limit in zip(structure.limits, limits, strict=True)
        ]
        return jnp.stack([is_stable(structure.family, parameters, grid) * 1.0, *map(jnp.sqrt, bounds), *slacks])

    return jax.vmap(look)(candidates)


def _output(structure: Structure, x: Array, numbers: Numbers) -> tuple[Array, Array]:
    """The setpoint response, and the same over its final value."""
    grid = numbers.time
    output = setpoint_output(
        structure.family, parameters_of(x, numbers), grid.points, grid.undelayed, numbers.weights[4:]
    )
    return output, output if structure.family.has_integral else output / output[:, -1:, -1:]
