"""The closed loop as a differentiable function of the controller's parameters.

The plant enters as arrays of values, so one compiled kernel serves every plant. Derivatives come from SymPy's ∂K/∂p
and ∇S = −G·S²·∇K (Grimholt and Skogestad, 2018), handed to JAX as a custom rule. Every function here can be jitted,
vmapped and differentiated; call them with float64 enabled.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from loopwright.symbolic.families import FAMILIES, Family

from .inversion import rule, step_response
from .runtime import stored

Array = Any  # a JAX or NumPy array, or a tracer


class Points(NamedTuple):
    """Complex frequencies ``s``, and the values there of all that does not depend on the parameters.

    ``filter`` is the controller's fixed filter, and ``mismatch`` a Smith predictor's G₀ − Gₘ.
    """

    s: Array
    plant: Array
    filter: Array = 1.0
    mismatch: Array = 0.0

    def of_plant(self, row: slice) -> "Points":
        return self._replace(plant=self.plant[row])


class Gang(NamedTuple):
    """The gang of four."""

    s: Array
    t: Array
    gs: Array
    ks: Array


def squared(values: Array) -> Array:
    """|values|²."""
    return values.real**2 + values.imag**2


def reciprocal(values: Array) -> Array:
    """1/values, several times faster than XLA's complex division. It holds for magnitudes within 1e±150."""
    return jnp.conj(values) * (1 / squared(values))


def formulas(family: Family, parameters: Array, points: Points) -> list[Array]:
    """[the inner controller C, the feedback controller K, *∂K/∂p] at the points."""
    from loopwright.symbolic.sensitivities import numeric  # SymPy loads only when a kernel is traced

    values = numeric(family, jnp, reciprocal)(points.s, points.filter, points.mismatch, *parameters)
    return [jnp.broadcast_to(value, jnp.shape(points.plant)).astype(complex) for value in values]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def closed_loop(family: Family, parameters: Array, points: Points) -> tuple[Array, Array]:
    """K and S = 1/(1 + GK)."""
    controller = formulas(family, parameters, points)[1]
    return controller, reciprocal(1 + points.plant * controller)


@partial(closed_loop.defjvp, symbolic_zeros=True)
def _closed_loop_change(family: Family, primals: Any, tangents: Any) -> Any:
    (parameters, points), (step, moved) = primals, tangents
    if not all(isinstance(part, jax.custom_derivatives.SymbolicZero) for part in moved):
        raise NotImplementedError("the closed loop is differentiated in its parameters, not in its points")
    _, controller, *gradient = formulas(family, parameters, points)
    sensitivity = reciprocal(1 + points.plant * controller)
    change = sum(slope * step[index] for index, slope in enumerate(gradient))
    return (controller, sensitivity), (change, -points.plant * sensitivity**2 * change)


def gang_of_four(family: Family, parameters: Array, points: Points) -> Gang:
    """S, T, GS and KS."""
    controller, sensitivity = closed_loop(family, parameters, points)
    noise = controller * sensitivity
    return Gang(sensitivity, points.plant * noise, points.plant * sensitivity, noise)


@stored(statics=1)
def blended_gang(family: Family, parameters: Array, filters: Array, shares: Array, points: Points) -> Gang:
    """The gang at each level of a schedule, whose inner controller is a blend by ``shares`` of those at its knots."""
    inner = jax.vmap(lambda row, lag: formulas(family, row, Points(points.s, lag, lag))[0])(parameters, filters)
    # A unit gain, with the blend as its filter, puts the predictor around that blend.
    return gang_of_four(FAMILIES["smith-pi"], jnp.array([1.0, 0.0]), points._replace(filter=(shares @ inner)[:, None]))


def setpoint_share(family: Family, parameters: Array, s: Array, weights: Array) -> Array:
    """Kr/K: the part of the controller that the setpoint passes, for ``weights`` on the P and D terms."""
    from loopwright.symbolic.sensitivities import parallel_terms

    kp, ki, kd, lam, mu = parallel_terms(family)(*parameters)
    integral, derivative = ki * s**-lam, kd * s**mu
    return (weights[0] * kp + integral + weights[1] * derivative) * reciprocal(kp + integral + derivative)


def error_responses(family: Family, parameters: Array, points: Points, load: Array) -> Array:
    """The error after a unit setpoint step and after a unit load step, stacked.

    ``points`` are at ``rule(steps).s / horizon``. ``load`` is the load's path without its pure delay, so its
    response starts where the delay ends.
    """
    sensitivity = closed_loop(family, parameters, points)[1]
    window = rule(sensitivity.shape[-1] - 1).sharp
    return step_response(jnp.stack([sensitivity, load * sensitivity]), window, jnp)


def setpoint_output(family: Family, parameters: Array, points: Points, undelayed: Array, weights: Array) -> Array:
    """The output after a unit setpoint step, from the end of the plant's delay on, by the rule that does not ring."""
    values = gang_of_four(family, parameters, points).ks * undelayed
    values = values * setpoint_share(family, parameters, points.s, weights)
    return step_response(values, rule(values.shape[-1] - 1).gentle, jnp)
