"""What the solvers call: costs, constraints and their exact derivatives.

Costs and each kind of limit are compiled apart, so a new combination of them compiles little or nothing. The
``Compiled`` kernels are called with one plant at a time, so neither does a new number of plants.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from loopwright.symbolic.families import Family

from .costs import TIME_LIMITS, TimeGrid, error_integrals, errors, reference_terms
from .frequency_limits import ARC, FREQUENCY_LIMITS, FrequencyGrid, curve, is_stable, least, peak_sizes
from .jitter import NoiseGrid, jitter_slacks, log_power
from .loop import Array, reciprocal, setpoint_output, squared
from .runtime import Compiled, stored

REFERENCE = "reference"  # the criterion that follows a reference model
PEAKS = ("ms", "mt", "mks")  # nearly every problem has these, so they share a kernel with the stability test


Grid = FrequencyGrid | TimeGrid | NoiseGrid


def by_plant(grid: Grid) -> list[Grid]:
    """A grid for each of its plants."""
    count = len(grid.points.plant)
    return [grid] if count == 1 else [grid.of_plant(slice(index, index + 1)) for index in range(count)]


class Structure(NamedTuple):
    """All that a whole problem's kernel depends on, besides array sizes. ``limits`` are kinds."""

    family: Family
    criterion: str
    limits: tuple[str, ...]


class Numbers(NamedTuple):
    """The rest of a problem.

    Attributes
    ----------
    scaling
        A row of scales, and then a matrix, the twist: the parameters are scale·x·exp(twist·(x − 1)). The twist holds
        a fractional term's size at crossover still while its order changes.
    limits
        For each limit, its level and two arguments.
    weights
        Of the cost's terms: (setpoint, load, 0, 0), or the reference model's four; then the two setpoint weights.
    """

    scaling: Array
    limits: Array
    weights: Array
    frequency: FrequencyGrid
    time: TimeGrid
    noise: NoiseGrid | None = None
    surge: NoiseGrid | None = None

    @property
    def cost_grid(self) -> TimeGrid | NoiseGrid:
        """The grid on which the cost is measured: for averaging control, that of the ``surge``."""
        return self.surge or self.time

    def grid_for(self, kind: str) -> Grid:
        """The grid on which a kind of limit is measured."""
        if kind == "jitter" and self.noise:
            return self.noise
        return self.time if kind in TIME_LIMITS else self.frequency


class Values(NamedTuple):
    """For each plant, the logarithm of the cost and a row of slacks; and whether all the loops are stable."""

    costs: Array
    slacks: Array
    stable: Array


def values(structure: Structure, x: Array, numbers: Numbers) -> Values:
    """The whole problem at one point, for solvers that transform it themselves."""
    family, parameters = structure.family, _parameters(x, numbers.scaling)
    blocks = [
        _slacks(family, kind, parameters, limit, numbers.weights, numbers.grid_for(kind))
        for kind, limit in zip(structure.limits, numbers.limits, strict=True)
    ]
    costs = _log_costs(family, structure.criterion, parameters, numbers.weights, numbers.cost_grid)
    return Values(costs, jnp.concatenate(blocks, axis=-1), is_stable(family, parameters, numbers.frequency))


@stored(statics=1)
def swarm(structure: Structure, points: Array, numbers: Numbers) -> tuple[Array, Array, Array]:
    """For many points at once: the worst log cost, the least slack, and stability."""
    found = jax.vmap(lambda x: values(structure, x, numbers))(points)
    return found.costs.max(axis=-1), found.slacks.min(axis=(-2, -1)), found.stable


@Compiled
def linear_costs(
    static: tuple[Family, str], x: Array, scaling: Array, weights: Array, grid: TimeGrid | NoiseGrid
) -> Array:
    """For a family and a criterion: one row, with the cost's logarithm and then its gradient."""

    def cost(point: Array) -> Array:
        return _log_costs(*static, _parameters(point, scaling), weights, grid)[0]

    return jnp.append(*jax.value_and_grad(cost)(x))[None]


@Compiled
def linear_peaks(family: Family, x: Array, scaling: Array, limits: Array, grid: FrequencyGrid) -> Array:
    """A row for each slack of ``PEAKS``, as in ``linear_slacks``; and a last row of 1 if the loops are stable."""
    rows = _with_levels(lambda parameters, levels: _peak_slacks(family, parameters, levels, grid), x, scaling, limits)
    return jnp.concatenate([rows, jnp.full_like(rows[:1], is_stable(family, _parameters(x, scaling), grid))])


@Compiled
def linear_slacks(
    static: tuple[Family, str], x: Array, scaling: Array, limit: Array, weights: Array, grid: Grid
) -> Array:
    """For a family and one more kind of limit: a row for each slack.

    It holds the slack, its gradient, and its derivative in the logarithm of the limit's level.
    """
    return _with_levels(lambda parameters, level: _slacks(*static, parameters, level, weights, grid), x, scaling, limit)


@Compiled
def screen(family: Family, candidates: Array, grid: FrequencyGrid) -> Array:
    """A first look at many controllers, in the frequency domain alone.

    Each row holds stability, lower bounds on the setpoint and load IAE, and each of ``PEAKS``. The bounds
    are the peaks of the errors' spectra, since |E(jω)| ≤ ∫|e| dt.
    """

    def look(parameters: Array) -> Array:
        loop = curve(family, parameters, grid)
        spectrum = squared(reciprocal(1 + loop.loop)) / loop.omega**2
        bounds = [spectrum.max(), (spectrum * squared(grid.points.plant[..., ARC:-ARC])).max()]
        peaks = [(size / jnp.maximum(loop.distance, 0.0)).max() for size in peak_sizes(loop)]
        return jnp.stack([is_stable(family, parameters, grid) * 1.0, *map(jnp.sqrt, bounds), *peaks])

    return jax.vmap(look)(candidates)


@Compiled
def screen_limit(static: tuple[Family, str], candidates: Array, limit: Array, grid: FrequencyGrid | NoiseGrid) -> Array:
    """Each candidate's least slack for one more kind of limit."""
    return jax.vmap(lambda parameters: _slacks(*static, parameters, limit, None, grid).min())(candidates)


def _parameters(x: Array, scaling: Array) -> Array:
    return scaling[0] * x * jnp.exp((scaling[1:] * (x - 1)).sum(axis=-1))


def linearised(function: Callable[[Array], Array], x: Array) -> Array:
    """Values and their Jacobian as one table, since each array handed back costs time."""
    jacobian, found = jax.jacfwd(lambda point: (function(point).ravel(),) * 2, has_aux=True)(x)
    return jnp.column_stack([found, jacobian])


def _with_levels(slacks: Callable[[Array, Array], Array], x: Array, scaling: Array, limits: Array) -> Array:
    def stretched(point: Array) -> Array:
        levels = limits[..., :1] * point[-1]
        return slacks(_parameters(point[:-1], scaling), jnp.concatenate([levels, limits[..., 1:]], axis=-1))

    return linearised(stretched, jnp.append(x, 1.0))


def _peak_slacks(family: Family, parameters: Array, limits: Array, grid: FrequencyGrid) -> Array:
    loop = curve(family, parameters, grid)
    return least(loop.distance - jnp.stack(peak_sizes(loop)) / limits[:, :1, None], loop.smooth)


def _log_costs(family: Family, criterion: str, parameters: Array, weights: Array, grid: TimeGrid | NoiseGrid) -> Array:
    """The logarithm makes a solver's tolerances relative."""
    if isinstance(grid, NoiseGrid):
        return log_power(family, parameters, grid)
    if criterion == REFERENCE:
        terms = reference_terms(*_output(family, parameters, weights, grid), grid)
    else:
        terms = error_integrals(family, criterion, parameters, grid)
    return jnp.log((weights[: len(terms), None] * terms).sum(axis=0))


def _slacks(family: Family, kind: str, parameters: Array, limit: Array, weights: Array, grid: Grid) -> Array:
    if isinstance(grid, TimeGrid):
        signal = errors(family, parameters, grid) if kind == "swing" else _output(family, parameters, weights, grid)
        return TIME_LIMITS[kind](signal[1], grid, limit)
    if isinstance(grid, NoiseGrid):
        return jitter_slacks(family, parameters, grid, limit)
    return FREQUENCY_LIMITS[kind](curve(family, parameters, grid), limit)


def _output(family: Family, parameters: Array, weights: Array, grid: TimeGrid) -> tuple[Array, Array]:
    """The setpoint response, and the same over its final value."""
    output = setpoint_output(family, parameters, grid.points, grid.undelayed, weights[4:])
    return output, output if family.has_integral else output / output[:, -1:, -1:]
