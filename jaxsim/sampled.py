"""The sampled controller: ``init`` and ``step``, pure, and the same on a rig and in a simulation.

The functions run on NumPy. Pass ``xp=jax.numpy`` to use them under ``lax.scan``, ``vmap`` or ``grad``; this module
itself never imports JAX. ``design.sampled.realisation`` builds the coefficients.

The controller is a bank with one branch for each point of its schedule, so arrays lead with an axis of branches; an
ordinary controller has one. The branches are blended linearly on the measurement, and share one integrator that holds
its value in units of the output. Changing gains therefore never make the output jump.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

Array = Any  # of NumPy or of JAX


class Filter(NamedTuple):
    """A weighted sum of the latest inputs, v, followed by y = c·x + d·v and x += a·x + b·v.

    Storing the change of the state, not its next value, keeps the precision of poles close to z = 1.
    """

    taps: Array  # (branches, memory), newest first; empty where v is the input itself
    a: Array  # (branches, order, order)
    b: Array  # (branches, order)
    c: Array  # (branches, order)
    d: Array  # (branches,)
    rest: Array  # (branches, order): the state under a steady v of 1


class Predictor(NamedTuple):
    """A Smith predictor's model under a zero-order hold, driven by the output less the delayed output."""

    model: Filter
    delay: Array  # (branches,): whole samples
    remainder: Array  # (branches, order): how the rest of the delay acts on the state
    history: Array  # zeros, as many as there are past outputs to keep


class Table(NamedTuple):
    """Straight lines between rising ``knots``. The first and the last line run on."""

    knots: Array
    values: Array

    @classmethod
    def of(cls, knots: Array, values: Array) -> Table:
        """From knots that may also fall. A single one gives a constant."""
        knots, values = (np.asarray(each, dtype=float)[np.argsort(knots)] for each in (knots, values))
        return cls(knots, values) if knots.size > 1 else cls(knots + np.arange(2), values.repeat(2))

    @property
    def inverse(self) -> Table:
        return Table(self.values, self.knots)

    def at(self, x: Array, xp: Any = np) -> Array:
        line = (self.knots[1:-1] < x).sum()
        knots, values = xp.asarray(self.knots), xp.asarray(self.values)
        return values[line] + (x - knots[line]) * ((values[line + 1] - values[line]) / (knots[line + 1] - knots[line]))

    def slope_at(self, value: float) -> float:
        """Where the table has this value; at a knot, the steeper side's."""
        lines = [np.searchsorted(self.values[1:-1], value, side) for side in ("left", "right")]
        return float((np.diff(self.values) / np.diff(self.knots))[lines].max())

    def padded(self, least: int = 32) -> Table:
        """The same with more knots on its last line, so that few kernels serve tables of all lengths."""
        shares = np.linspace(0, 1, -self.knots.size % least + 2)
        return Table(*(np.r_[each[:-2], each[-2] + shares * (each[-1] - each[-2])] for each in self))


class Coefficients(NamedTuple):
    """All that a sampled controller needs. ``kp``, ``ki``, ``kd`` and ``levels`` have one value for each branch."""

    kp: Array
    ki: Array
    kd: Array
    levels: Array  # the measurement at which each branch acts alone, rising
    proportional_weight: Array
    derivative_weight: Array
    sample_time: Array
    low: Array
    high: Array
    rate: Array  # the most that the output may move in one unit of time
    lag: Filter  # the filter of the proportional and integral terms
    integral: Filter  # s^(1 − λ), ahead of the integrator
    derivative: Filter  # from the change over one sample to the filtered s^μ
    predictor: Predictor | None
    table: Table | None = None  # a characteriser. The limits, and the outputs that are returned, lie behind it

    def sent(self, demand: Array, xp: Any) -> Array:
        """The output for what the controller's law asks."""
        return demand if self.table is None else self.table.at(demand, xp)

    def demand(self, control: Array, xp: Any) -> Array:
        """What the law must ask for an output."""
        return control if self.table is None else self.table.inverse.at(control, xp)


class Memory(NamedTuple):
    """The state of a ``Filter``."""

    inputs: Array
    x: Array


class State(NamedTuple):
    """What the controller carries from one sample to the next. Its size never changes."""

    control: Array  # the last output
    setpoint: Array
    measurement: Array
    prediction: Array
    integrator: Array
    slope: Array  # the integrator's last input
    lead: Array  # what the integrator has gained since the output last kept up with it
    error_lag: Memory
    setpoint_lag: Memory
    integral: Memory
    derivative: Memory
    model: Memory | None
    history: Array | None  # past outputs, newest first


def init(c: Coefficients, setpoint: Array, measurement: Array, control: Array, *, xp: Any = np) -> State:
    """The state of a loop that has been steady at these values. A first step on the same values returns ``control``.

    To have the controller answer a setpoint step at the first sample, give the measurement as the ``setpoint`` here.
    """
    setpoint, measurement, control = (xp.asarray(value, dtype=float) for value in (setpoint, measurement, control))
    zero = xp.zeros(())
    lags = (_steady(c.lag, setpoint - measurement, xp), _steady(c.lag, zero, xp))
    terms = (_steady(c.integral, zero, xp), _steady(c.derivative, zero, xp))
    demand = c.demand(control, xp)
    state = State(control, setpoint, measurement, zero, demand, zero, zero, *lags, *terms, None, None)
    if c.predictor is not None:
        state = state._replace(model=_steady(c.predictor.model, zero, xp), history=c.predictor.history + demand)
    return _aligned(c, state, xp)


def step(
    c: Coefficients,
    state: State,
    setpoint: Array,
    measurement: Array,
    manual: Array = False,
    manual_output: Array = 0.0,
    *,
    xp: Any = np,
) -> tuple[Array, State]:
    """One sample: the output to hold until the next, and the new state.

    While ``manual`` is true the output follows ``manual_output``, within the limits, and the controller tracks it.
    """
    setpoint, measurement = xp.asarray(setpoint, dtype=float), xp.asarray(measurement, dtype=float)
    shares = blend(c.levels, measurement, xp)
    prediction, model = _predicted(c.predictor, state, shares, xp)
    moved = setpoint - state.setpoint
    change = c.derivative_weight * moved - (measurement - state.measurement) - (prediction - state.prediction)
    each = xp.ones_like(shares)
    error, error_lag = _filtered(c.lag, state.error_lag, each * (setpoint - measurement - prediction), xp)
    lagged_move, setpoint_lag = _filtered(c.lag, state.setpoint_lag, each * moved, xp)
    integrand, integral = _filtered(c.integral, state.integral, error, xp)
    speed, derivative = _filtered(c.derivative, state.derivative, each * change, xp)

    # The setpoint's weight acts through the integrator, or a scheduled kp would multiply the setpoint's whole level.
    integrator = state.integrator + (c.proportional_weight - 1) * (shares @ (c.kp * lagged_move))
    direct = shares @ (c.kp * error + c.kd * speed)
    slope = shares @ (c.ki * integrand)
    increment = c.sample_time / 2 * (slope + state.slope)
    wanted = c.sent(direct + integrator + increment, xp)
    reach = c.rate * c.sample_time
    control = _clip(xp.where(manual, manual_output, wanted), state.control - reach, state.control + reach, xp)
    control = _clip(control, c.low, c.high, xp)

    asked, within, demand = (c.demand(each, xp) for each in (wanted, _clip(wanted, c.low, c.high, xp), control))
    excess = asked - demand
    refused, lead = _anti_windup(c, state.lead, asked - within, excess, increment, xp)
    lead = xp.where(manual, 0.0, lead)
    integrator = xp.where(manual, demand - direct, integrator + increment - refused)
    if integral.x.size or integral.inputs.size:
        # A fractional integral's memory would wind up too. It stands still while the error pushes against the limit.
        held = (refused != 0) & (excess * (shares @ (c.ki * error)) > 0)
        pairs = zip(state.integral, integral, strict=True)
        integral = Memory(*(xp.where(manual, 0.0, xp.where(held, old, new)) for old, new in pairs))
    history = None if state.history is None else xp.concatenate([demand[None], state.history[:-1]])
    memories = (error_lag, setpoint_lag, integral, derivative, model)
    return control, State(control, setpoint, measurement, prediction, integrator, slope, lead, *memories, history)


def change_over(c: Coefficients, state: State, *, xp: Any = np) -> State:
    """The state from which new coefficients ``c``, at the same sample time, carry on without a bump.

    Past outputs are kept, and so is each filter's memory where its size is unchanged.
    """
    fresh = init(c, state.setpoint, state.measurement, state.control, xp=xp)
    kept = {
        name: old
        for name, old, new in zip(State._fields, state, fresh, strict=True)
        if isinstance(old, Memory) and isinstance(new, Memory) and _shapes(old) == _shapes(new)
    }
    fresh = fresh._replace(**kept)
    if fresh.history is not None and state.history is not None:
        history = state.history[xp.minimum(xp.arange(fresh.history.size), state.history.size - 1)]
        fresh = fresh._replace(history=history)
    # The new model predicts another value; the derivative must not take the difference for a movement.
    prediction, _ = _predicted(c.predictor, fresh, blend(c.levels, state.measurement, xp), xp)
    return _aligned(c, fresh._replace(prediction=prediction), xp)


def blend(levels: Array, measurement: Array, xp: Any = np) -> Array:
    """Each branch's share at this measurement: linear between the levels, and constant beyond them."""
    if levels.size == 1:
        return xp.ones(1)
    passed = _clip((measurement - levels[:-1]) / (levels[1:] - levels[:-1]), 0.0, 1.0, xp)
    return xp.concatenate([xp.ones(1), passed]) - xp.concatenate([passed, xp.zeros(1)])


def _anti_windup(
    c: Coefficients, lead: Array, beyond: Array, excess: Array, increment: Array, xp: Any
) -> tuple[Array, Array]:
    """The part of this sample's increment that the integrator gives back, and its new lead.

    All that went beyond the range goes back. Against the rate limit the integrator may gain one sample's travel before
    it is stopped: noise meets that limit at up to every other sample, and would otherwise halve the integral action.
    """
    least, most, reach = xp.minimum(increment, 0.0), xp.maximum(increment, 0.0), c.rate * c.sample_time
    outside = _clip(beyond, least, most, xp)
    gained = xp.where(excess * lead > 0, lead, 0.0) + (_clip(excess, least, most, xp) - outside)
    lead = _clip(gained, -reach, reach, xp)
    return outside + (gained - lead), lead


def _aligned(c: Coefficients, state: State, xp: Any) -> State:
    """``state`` with the integrator at which unchanged inputs give an unchanged output."""
    free = c._replace(low=-math.inf, high=math.inf, rate=math.inf)
    wanted, _ = step(free, state, state.setpoint, state.measurement, xp=xp)
    return state._replace(integrator=state.integrator + (c.demand(state.control, xp) - c.demand(wanted, xp)))


def _steady(system: Filter, value: Array, xp: Any) -> Memory:
    return Memory(xp.zeros(system.taps.shape), system.rest * value)


def _shapes(memory: Memory) -> list[tuple[int, ...]]:
    return [part.shape for part in memory]


def _filtered(system: Filter, memory: Memory, value: Array, xp: Any) -> tuple[Array, Memory]:
    inputs, x = memory
    if inputs.size:
        inputs = xp.concatenate([value[:, None], inputs[:, :-1]], axis=1)
        value = (system.taps * inputs).sum(axis=1)
    if not x.size:
        return system.d * value, Memory(inputs, x)
    return (system.c * x).sum(axis=1) + system.d * value, Memory(inputs, x + _change(system, x, value))


def _change(system: Filter, x: Array, value: Array) -> Array:
    return (system.a * x[:, None, :]).sum(axis=2) + system.b * value[:, None]


def _predicted(predictor: Predictor | None, state: State, shares: Array, xp: Any) -> tuple[Array, Memory | None]:
    """What the outputs that are still inside the delay will add to the measurement."""
    if predictor is None or state.model is None or state.history is None:
        return xp.zeros(()), None
    model, x = predictor.model, state.model.x
    delayed, earlier = state.history[predictor.delay], state.history[predictor.delay + 1]
    pending = state.history[0] - delayed
    x = x + (_change(model, x, pending) + predictor.remainder * (delayed - earlier)[:, None])
    return shares @ ((model.c * x).sum(axis=1) + model.d * pending), state.model._replace(x=x)


def _clip(value: Array, low: Array, high: Array, xp: Any) -> Array:
    if xp is np and not (isinstance(value, np.ndarray) and value.ndim):  # one number, which needs no arrays
        return np.float64(low if value < low else high if value > high else value)
    # Unlike minimum and maximum, this passes on the whole gradient of a value that lies exactly on a bound.
    return xp.where(value < low, low, xp.where(value > high, high, value))[()]
