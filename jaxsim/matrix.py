"""The cost of several loops, from the values of a matrix of plants and a matrix of controllers."""

import jax
import jax.numpy as jnp

from .inversion import mean_magnitudes, rule, step_response
from .loop import Array, identity, inverse, product
from .runtime import Compiled


@Compiled
def matrix_cost(_: None, controller: Array, plant: Array, widths: Array, weights: Array) -> Array:
    """The logarithm of a weighted sum of IAEs, and then numbers c such that it changes by Re Σ c·Δ``controller``.

    The matrices run over (row, column, stage, frequency), and ``widths`` is how much of each time step counts.
    ``weights`` has a matrix for the steps at the outputs, and one for those at the inputs.
    """

    def log_cost(values: Array) -> Array:
        sensitivity = inverse(identity(plant) + product(plant, values))
        paths = jnp.stack([sensitivity, product(sensitivity, plant)])
        errors = step_response(paths, rule(plant.shape[-1] - 1).sharp, jnp)
        return jnp.log((weights * (mean_magnitudes(errors, jnp) * widths).sum(axis=(-2, -1))).sum())

    value, slopes = jax.value_and_grad(log_cost)(controller)
    return jnp.append(value, slopes)
