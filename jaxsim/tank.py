"""The nonlinear tank, one time step at a time, with NumPy or with JAX.

The state is each vessel's volume V, since the balance dV/dt = inflow − outflow stays regular where the area is zero.
Near a pointed bottom or an outlet the time constant tends to zero, so the steps are implicit: the L-stable two-stage
rule of Alexander (1977), of second order. A stage solves V(h) + γ·Δt·outflow(h) = known for h. The left side rises
with h, so one look-up in a table solves it, and the table's two ends are the dry tank and the overflowing one.

A tank thus enters as arrays, not as code. Every function takes the array library as ``xp``; JAX is not imported.

    model = discretise(tank, 0.1)
    steady = tank.steady(0.3)
    state = at_rest(model, steady.levels, steady.input)
    state = model.step(state, control=55.0)
    model.measure(state)
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from loopwright.base.errors import InputError
from loopwright.symbolic.tanks.tank import FULL_TRAVEL, Coefficients, Tank, Vessel

MAX_DELAY_STEPS = 100_000
GAMMA = 1 - math.sqrt(0.5)
# Table rows below and above the outlet. Linear interpolation is then good to about 1e-7 of the height.
_ROWS = (256, 2048)
_BLOCK = 48  # rows; it divides their number
_VALVE_ROWS = 2001  # has a row where the plug meets the seat
_SLIVER = 1e-9  # of the height: keeps the rows below an outlet in the floor apart
_INSTANT = 1e-12  # of a step: stands for a lag or a stroke time of zero
_UNLIMITED = 1e30
_SEARCH = np.linspace(-1.0, 1.0, 17)  # trial flows between interacting vessels; two rounds narrow them 128 times


class Curves(NamedTuple):
    """A vessel, tabulated over its level. ``stages`` is V + γ·Δt·outflow."""

    levels: Any
    volumes: Any
    outflows: Any
    stages: Any


class TankState(NamedTuple):
    """``levels`` in m and ``volumes`` in m³, upstream first; the valve's ``position`` in the controller's unit."""

    levels: tuple[Any, ...]
    volumes: tuple[Any, ...]
    demand: Any  # the controller's output after the valve's rate limit, before its lag
    position: Any
    line: Any  # the valve's mean flow in each past step, newest first
    sensed: Any  # the level after the sensor's lag


class SteppedTank(NamedTuple):
    """A tank made ready for steps of ``dt`` seconds. For JAX it is a tree of arrays."""

    dt: Any
    vessels: tuple[Curves, ...]
    pipe: Any  # the height of the pipe between interacting vessels, else None
    spill: Any
    openings: Any  # the valve's table: controller output, and flow
    flows: Any
    travel: Any  # the most that the valve moves in a step
    valve_lag: Any  # in steps, as the next two
    sensor_lag: Any
    delay: Any
    taps: Any  # 0, 1, 2, ...: the ages of the flows on their way
    sensor: tuple[Any, Any, Any, Any]  # reading = scale·level + shift, from low to high
    feed: Any = None  # the steady inflow, if the valve is on the outlet. Its ``flows`` are then shares of the outflow

    def step(self, state: TankState, control: Any, load: Any = 0.0, xp: Any = np) -> TankState:
        """The state one step later, with the controller's output held. ``load`` in m³/s joins the inflow, undelayed."""
        demand, position, line, arriving = self.actuated(state, control, xp)
        if self.feed is None:
            levels, volumes = _advance(self, state.volumes, arriving + load, xp)
        else:
            levels, volumes = _advance(self, state.volumes, self.feed + load, xp, arriving)
        return TankState(levels, volumes, demand, position, line, self.sensed(state, levels[-1], xp))

    def actuated(self, state: TankState, control: Any, xp: Any = np) -> tuple[Any, Any, Any, Any]:
        """The valve's demand, position and line one step later, and the flow that arrives during the step."""
        demand, mean_demand = _stroked(self, state.demand, control, xp)
        # The valve's lag is solved exactly for the mean demand, so its mean position follows from its balance.
        position = mean_demand + (state.position - mean_demand) * xp.exp(-1 / self.valve_lag)
        mean_position = mean_demand - self.valve_lag * (position - state.position)
        sent = xp.interp(mean_position, self.openings, self.flows)
        line = xp.concatenate([xp.asarray([sent]), state.line[:-1]])
        return demand, position, line, xp.interp(self.delay, self.taps, line)

    def sensed(self, state: TankState, level: Any, xp: Any = np) -> Any:
        """What the sensor's lag shows one step later, solved exactly for a steady change to ``level``."""
        trail = self.sensor_lag * (level - state.levels[-1])
        fading = xp.expm1(-1 / self.sensor_lag)
        return level + (state.sensed - state.levels[-1]) * (1 + fading) + trail * fading

    def measure(self, state: TankState, noise: Any = 0.0, xp: Any = np) -> Any:
        """The sensor's reading in the tank's output unit. ``noise`` is an error in m."""
        scale, shift, low, high = self.sensor
        return xp.minimum(xp.maximum(scale * (state.sensed + noise) + shift, low), high)


def discretise(
    tank: Tank, dt: Any, coefficients: Coefficients | None = None, xp: Any = np, longest_delay: float | None = None
) -> SteppedTank:
    """The tables for steps of ``dt`` seconds.

    Parameters
    ----------
    coefficients
        Values that replace some of ``tank.coefficients``. With ``xp`` = ``jax.numpy`` they may be traced.
    longest_delay
        The delay in s that the state has room for; by default the tank's own. Give it when the delay is varied.
    """
    numbers = {**tank.coefficients, **(coefficients or {})}
    room = tank.delay if longest_delay is None else longest_delay
    if room > MAX_DELAY_STEPS * dt:
        raise InputError(f"The tank's delay is over {MAX_DELAY_STEPS:,} samples long. Use a longer sample time.")
    openings = np.linspace(0, FULL_TRAVEL, _VALVE_ROWS) if tank.characteristic else np.array([0, _UNLIMITED])
    stroke, valve_lag, sensor_lag = (
        xp.maximum(numbers.get(key, 0.0) / dt, _INSTANT) for key in ("valve.stroke_time", "valve.lag", "sensor.lag")
    )
    low, high = tank.spans["output"] if tank.sensor_span else (-_UNLIMITED, _UNLIMITED)
    return SteppedTank(
        dt,
        tuple(tabulated(vessel, numbers, dt, xp) for vessel in tank.vessels),
        numbers["upstream.outlet_height"] if tank.interacting else None,
        numbers.get("upstream.spill", 0.0),
        openings,
        (tank.valve_share if tank.outlet_valve else tank.inflow)(openings, numbers, xp),
        FULL_TRAVEL / stroke,
        valve_lag,
        sensor_lag,
        numbers["tank.delay"] / dt,
        np.arange(int(room / dt) + 2.0),
        (tank.output_scale, (numbers["sensor.offset"] - tank.output_zero) * tank.output_scale, low, high),
        numbers.get("tank.inflow"),
    )


def at_rest(model: SteppedTank, levels: Sequence[Any], control: Any, xp: Any = np) -> TankState:
    """The state at ``levels`` (upstream first), with valve, pipe and sensor settled at a controller output."""
    pairs = list(zip(levels, model.vessels, strict=True))
    inside = tuple(xp.clip(level, 0.0, curves.levels[-1]) for level, curves in pairs)
    volumes = tuple(xp.interp(level, curves.levels, curves.volumes) for level, curves in pairs)
    position = xp.clip(control, 0.0, model.openings[-1])
    line = xp.interp(position, model.openings, model.flows) + 0 * model.taps
    return TankState(inside, volumes, position, position, line, inside[-1])


def _advance(
    model: SteppedTank, volumes: Sequence[Any], inflow: Any, xp: Any = np, share: Any = None
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The vessels alone: their levels and volumes after one step of a steady ``inflow`` in m³/s.

    ``share`` is the part of the outflow that a valve on the outlet passes.
    """
    _, first = _stage(model, volumes, inflow, share, xp)
    drawn = (1 - GAMMA) * model.dt * xp.minimum(inflow, 0.0)
    starts = [
        # Extrapolating the first stage must not take out liquid that lies below the outlet.
        xp.maximum(old + (1 / GAMMA - 1) * (new - old), xp.minimum(new, curves.volumes[_ROWS[0]]) + drawn)
        for old, new, curves in zip(volumes, first, model.vessels, strict=True)
    ]
    return _stage(model, starts, inflow, share, xp)


def tabulated(vessel: Vessel, numbers: Coefficients, dt: Any, xp: Any) -> Curves:
    """A vessel's table for steps of ``dt`` seconds."""
    height = numbers[f"{vessel.name}.height"]
    outlet = xp.clip(numbers[f"{vessel.name}.outlet_height"], _SLIVER * height, (1 - _SLIVER) * height)
    # Rows crowd towards the floor, the outlet and the top, where areas and flows go as square roots.
    below, above = (np.sin(np.linspace(0, np.pi / 2, rows + 1)) ** 2 for rows in _ROWS)
    levels = xp.concatenate([outlet * below[:-1], outlet * (1 - above) + height * above])
    widths = xp.diff(levels)
    gauss = [levels[:-1] + widths * (0.5 + side / math.sqrt(12)) for side in (-1, 1)]
    slices = widths * sum(xp.maximum(vessel.area(points, numbers, xp), 0.0) for points in gauss) / 2
    volumes = xp.concatenate([xp.zeros(1), xp.cumsum(slices)])
    outflows = vessel.outflow(levels, numbers, xp)
    return Curves(levels, volumes, outflows, volumes + GAMMA * dt * outflows)


def _throttled(curves: Curves, supply: Any, time: Any, xp: Any) -> Any:
    """The level at which V + ``time``·outflow is ``supply``. Only the block of the table that holds it is made."""
    passed = (curves.volumes[_BLOCK:-1:_BLOCK] + time * curves.outflows[_BLOCK:-1:_BLOCK] <= supply).sum()
    rows = passed * _BLOCK + np.arange(_BLOCK + 1)
    return xp.interp(supply, curves.volumes[rows] + time * curves.outflows[rows], curves.levels[rows])


def _stroked(model: SteppedTank, start: Any, control: Any, xp: Any) -> tuple[Any, Any]:
    """Where the rate-limited valve is sent by the end of the step, and its mean over the step."""
    target = xp.minimum(xp.maximum(control, 0.0), model.openings[-1])
    move = xp.minimum(xp.maximum(target - start, -model.travel), model.travel)
    return start + move, start + move * (1 - abs(move) / model.travel / 2)


def _stage(
    model: SteppedTank, starts: Sequence[Any], inflow: Any, share: Any, xp: Any
) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Levels and volumes after an implicit Euler step of γ·Δt."""
    upper, lower = model.vessels[0], model.vessels[-1]
    supply = starts[0] + GAMMA * model.dt * inflow
    if share is not None:
        levels: tuple[Any, ...] = (_throttled(lower, supply, GAMMA * model.dt * share, xp),)
    elif len(starts) == 1:
        levels = (xp.interp(supply, lower.stages, lower.levels),)
    elif model.pipe is None:
        level = xp.interp(supply, upper.stages, upper.levels)
        passed = GAMMA * model.dt * xp.interp(level, upper.levels, upper.outflows)
        spilt = model.spill * xp.maximum(supply - upper.stages[-1], 0.0)
        levels = (level, xp.interp(starts[1] + passed + spilt, lower.stages, lower.levels))
    else:
        levels = _interacting(model, supply, starts[1], xp)
    return levels, tuple(xp.interp(h, c.levels, c.volumes) for h, c in zip(levels, model.vessels, strict=True))


def _interacting(model: SteppedTank, supply: Any, start: Any, xp: Any) -> tuple[Any, Any]:
    """The two levels whose difference drives just the flow that leaves them there."""
    upper, lower = model.vessels

    def levels_after(passed: Any) -> tuple[Any, Any]:
        spilt = model.spill * xp.maximum(supply - passed - upper.volumes[-1], 0.0)
        return (
            xp.interp(supply - passed, upper.volumes, upper.levels),
            xp.interp(start + passed + spilt, lower.stages, lower.levels),
        )

    def head_after(passed: Any) -> Any:
        first, second = levels_after(passed)
        return xp.maximum(first, model.pipe) - xp.maximum(second, model.pipe)

    # Any flow lessens the head, so the head with none bounds it. The trials are even in its root, as the flow is.
    most = head_after(0.0)
    sign, root, width = xp.where(most < 0, -1.0, 1.0), 0.5, 0.5
    for _ in range(2):
        roots = xp.minimum(xp.maximum(root, width), 1 - width) + width * _SEARCH
        heads = abs(most) * roots**2
        trials = sign * GAMMA * model.dt * xp.interp(model.pipe + heads, upper.levels, upper.outflows)
        excess = heads - sign * head_after(trials)
        root, width = xp.interp(0.0, excess, roots), 2 * width / (len(_SEARCH) - 1)
    return levels_after(xp.interp(0.0, excess, trials))
