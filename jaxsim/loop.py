"""The closed loop, from the values of its plant and its controller at complex frequencies.

No formula enters here, so one compiled kernel serves every plant and every controller. Each function can be jitted,
vmapped and differentiated; call it with float64 enabled.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

Array = Any  # a JAX or NumPy array, or a tracer


class Cut(NamedTuple):
    """Where one of several loops is broken.

    ``closed`` has a 1 for each output whose loop is closed, and ``at`` a single 1 among the outputs, then the inputs.
    """

    closed: Array
    at: Array


class Points(NamedTuple):
    """Complex frequencies ``s``, and the values there of all that does not depend on the controller's parameters.

    ``plant`` has one row; with a ``cut``, one for each output of a cascade. ``mismatch`` is a Smith
    predictor's G₀ − Gₘ.
    """

    s: Array
    plant: Array
    mismatch: Array | None = None
    cut: Cut | None = None


class Loop(NamedTuple):
    """One loop: its ``gain`` L, its ``controller`` K, and the path Kr from the ``setpoint`` to the plant's input.

    The closed loop's poles are the zeros of 1 + ``characteristic``, which differs from L in a Smith predictor.
    """

    gain: Array
    controller: Array
    setpoint: Array
    characteristic: Array

    @property
    def sensitivity(self) -> Array:
        return reciprocal(1 + self.gain)


def squared(values: Array) -> Array:
    """|values|²."""
    return values.real**2 + values.imag**2


def reciprocal(values: Array) -> Array:
    """1/values, several times faster than XLA's complex division. It holds for magnitudes within 1e±150."""
    return jnp.conj(values) * (1 / squared(values))


def closed(laws: Array, points: Points) -> Loop:
    """The loop of the controllers in ``laws``. Each has a row for its feedback, and may have one for its setpoint."""
    if points.cut is not None:
        return _cascade(laws, points.plant, points.cut)
    inner, setpoint = laws[0, :1], laws[0, -1:]
    if points.mismatch is None:
        return Loop(points.plant * inner, inner, setpoint, points.plant * inner)
    around = reciprocal(1 + inner * points.mismatch)
    controller = inner * around
    return Loop(points.plant * controller, controller, setpoint * around, inner * (points.plant + points.mismatch))


def broken(plant: Array, controller: Array) -> Array:
    """The loop's gain when it is broken at each output, and then at each input, with all the rest closed.

    The first two axes are those of the matrices: outputs by inputs for the plant, and inputs by outputs for u = −K·y.
    """
    forward = product(controller, plant)
    at_inputs = inverse(identity(forward) + forward)
    passed = _diagonal(product(plant, product(at_inputs, controller)))
    inputs = _diagonal(product(forward, at_inputs)) * reciprocal(_diagonal(at_inputs))
    return jnp.concatenate([passed * reciprocal(1 - passed), inputs])


def _cascade(laws: Array, column: Array, cut: Cut) -> Loop:
    """A cascade is the row [K₁, Kr₁·K₂] on the column [G₁; G₁·G₂]."""
    (inner, follows), (outer, setpoint) = laws
    row = jnp.stack([inner * cut.closed[0], follows * outer * cut.closed[1]])
    at = cut.at.reshape(-1, *(1,) * inner.ndim)
    choices = (broken(column[:, None], row[None]), jnp.stack([inner, outer, inner]))
    gain, controller = (jnp.sum(at * each, axis=0, keepdims=True) for each in choices)
    return Loop(gain, controller, (setpoint * follows * reciprocal(1 + column[0] * inner))[None], gain)


def identity(like: Array) -> Array:
    """The identity for matrices whose first two axes are their rows and columns."""
    return jnp.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def product(left: Array, right: Array) -> Array:
    """Of two such matrices."""
    return (left[:, :, None] * right[None]).sum(axis=1)


def _diagonal(matrix: Array) -> Array:
    return jnp.stack([matrix[index, index] for index in range(len(matrix))])


def inverse(matrix: Array) -> Array:
    """By exchanging one variable after another. A pivot is 1 + L of one loop, which the limits keep away from zero."""
    for index in range(len(matrix)):
        pivot = reciprocal(matrix[index, index])
        row, column = matrix[index] * pivot, matrix[:, index]
        matrix = (matrix - column[:, None] * row).at[index].set(row).at[:, index].set(-column * pivot)
        matrix = matrix.at[index, index].set(pivot)
    return matrix
