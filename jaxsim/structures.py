"""Kernels for feedforward and for a cascade: costs, limits and their exact derivatives, with every delay exact."""

from typing import NamedTuple

import jax.numpy as jnp

from loopwright.symbolic.families import FAMILIES, Family

from .frequency_limits import ARC, FrequencyGrid, is_stable, least
from .inversion import mean_magnitudes, rule, step_response
from .kernels import linearised
from .loop import Array, Points, formulas, reciprocal, setpoint_share, squared
from .runtime import Compiled

_TINY = 1e-300


class Stages(NamedTuple):
    """Ever longer stretches of time: each one's complex frequencies ``s``, and how much of each step counts."""

    s: Array
    widths: Array


class Pair(NamedTuple):
    """A cascade's two plants at the frequencies ``s``, and the fixed filters of its two controllers there."""

    s: Array
    inner: Array
    outer: Array
    inner_filter: Array
    outer_filter: Array


class CascadeNumbers(NamedTuple):
    """A cascade's problem.

    Attributes
    ----------
    scale, weights
        Of the parameters, the inner controller's first; and the inner controller's setpoint weights.
    levels
        For the inner loop, the outer one and that at the valve: the aims for Ms, Mt, the noise gain and the jitter.
    noise
        For each controller, the weights with which |KS|² at the frequencies adds up to the square of its jitter.
    grid
        Has a row for the inner plant, and one for both in series.
    paths, shares
        From a load at the valve and from one between the plants to the outer measurement, without their delays; and
        the weights of their IAEs in the cost.
    """

    scale: Array
    weights: Array
    levels: Array
    grid: FrequencyGrid
    frequency: Pair
    stages: Stages
    time: Pair
    paths: Array
    shares: Array
    noise: Array


def step_iae(values: Array, stages: Stages) -> Array:
    """The IAE of the step response of a function that has these ``values`` at ``stages.s``."""
    response = step_response(values, rule(values.shape[-1] - 1).sharp, jnp)
    return (mean_magnitudes(response, jnp) * stages.widths).sum(axis=(-2, -1))


@Compiled
def linear_feedforward(_: None, x: Array, scale: Array, stages: Stages, load: Array, plant: Array) -> Array:
    """The IAE of ``load`` − F·``plant``, and its gradient. Both include the loop's sensitivity.

    ``x``·``scale`` holds F's steady gain, its gain at high frequency, the logarithm of its lag, and its delay.
    """

    def iae(point: Array) -> Array:
        steady, fast, log_lag, delay = point * scale
        lead_lag = fast + (steady - fast) * reciprocal(jnp.exp(log_lag) * stages.s + 1)
        return step_iae(load - plant * lead_lag * jnp.exp(-delay * stages.s), stages)

    return linearised(iae, x)


@Compiled
def linear_cascade(families: tuple[Family, Family], x: Array, numbers: CascadeNumbers) -> Array:
    """Rows of a value and its gradient: the cost's logarithm, each slack, and last 1 if the loops are stable."""

    def figures(point: Array) -> Array:
        return jnp.append(_log_cost(families, point, numbers), _slacks(families, point, numbers))

    inner, outer = _loops(families, x, numbers, numbers.frequency)[:2]
    # The envelope of the inner plant's delay serves both rows, since it turns all of either loop.
    grid = numbers.grid._replace(envelope=numbers.grid.envelope[:1])
    closed = grid._replace(points=Points(grid.points.s, jnp.stack([inner, inner + outer])))
    rows = linearised(figures, x)
    return jnp.concatenate([rows, jnp.full_like(rows[:1], is_stable(FAMILIES["p"], jnp.ones(1), closed))])


def _loops(families: tuple[Family, Family], x: Array, numbers: CascadeNumbers, pair: Pair) -> tuple[Array, ...]:
    """The two paths from the valve back to it, through the inner and the outer measurement; and the controllers."""
    own, others = jnp.split(x * numbers.scale, [len(families[0].parameters)])
    inner = formulas(families[0], own, Points(pair.s, pair.inner, pair.inner_filter))[1]
    outer = formulas(families[1], others, Points(pair.s, pair.outer, pair.outer_filter))[1]
    followed = setpoint_share(families[0], own, pair.s, numbers.weights)
    return pair.inner * inner, pair.inner * inner * followed * pair.outer * outer, inner, outer


def _log_cost(families: tuple[Family, Family], x: Array, numbers: CascadeNumbers) -> Array:
    inner, outer = _loops(families, x, numbers, numbers.time)[:2]
    errors = jnp.stack([numbers.paths[0], numbers.paths[1] * (1 + inner)]) * reciprocal(1 + inner + outer)
    return jnp.log(numbers.shares @ step_iae(errors, numbers.stages))


def _slacks(families: tuple[Family, Family], x: Array, numbers: CascadeNumbers) -> Array:
    inner, outer, *controllers = (part[ARC:-ARC] for part in _loops(families, x, numbers, numbers.frequency))
    loops = jnp.stack([inner, outer * reciprocal(1 + inner), inner + outer])
    size = jnp.sqrt(squared(loops) + _TINY)
    real = loops.real - numbers.grid.envelope[0, ARC:-ARC] * (loops.real + size)
    distance = jnp.sqrt(jnp.maximum(1 + 2 * real + size**2, _TINY))
    noise = jnp.sqrt(squared(jnp.stack([*controllers, controllers[0]])) + _TINY)
    peaks = jnp.stack([jnp.ones_like(size), size, noise], axis=1)
    slacks = least(distance[:, None] - peaks / numbers.levels[:, :-1, None], numbers.grid.smooth[ARC:-ARC])
    power = (numbers.noise * noise[:2] ** 2 / squared(1 + loops[:2])).sum(axis=-1)
    return jnp.append(slacks, 1 - jnp.sqrt(power + _TINY) / numbers.levels[:2, -1])
