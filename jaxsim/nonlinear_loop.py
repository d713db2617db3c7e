"""The sampled controller and any plant in one loop, under ``lax.scan``. Call it with float64 enabled."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from . import sampled
from .process import ProcessState, SteppedProcess
from .runtime import stored
from .tank import SteppedTank, TankState

Stepped = SteppedTank | SteppedProcess
PlantState = TankState | ProcessState


class Stimulus(NamedTuple):
    """For each sample: the setpoint in the output's unit, the load, and the sensor's error (a tank's in m³/s and m).

    ``shift`` is the change of a feedforward's output, if there is one.
    """

    setpoint: Any
    load: Any
    noise: Any
    shift: Any = None


class Trace(NamedTuple):
    """At each sample: the two signals, the valve's position, and each vessel's level (upstream first)."""

    measurement: Any
    control: Any
    position: Any
    levels: tuple[Any, ...]


States = tuple[Any, sampled.State]


def at_rest(model: Stepped, start: Any, controller: sampled.Coefficients, xp: Any = jnp) -> States:
    """The plant's state, and that of a controller which holds it there."""
    resting = model.measure(start, xp=xp)
    return start, sampled.init(controller, resting, resting, start.position, xp=xp)


def run(
    model: Stepped,
    start: PlantState,
    controller: sampled.Coefficients,
    programme: Stimulus,
    substeps: int = 1,
) -> Trace:
    """The loop's course from a state of rest. The plant takes ``substeps`` steps of ``model.dt`` for each sample.

    It can be differentiated with respect to the model, the controller and the programme.
    """
    return _scan(substeps, model, controller, at_rest(model, start, controller), programme)[1]


def _scan(
    substeps: int, model: Stepped, controller: sampled.Coefficients, states: States, programme: Stimulus
) -> tuple[States, Trace]:
    """The states after ``programme``, and the course that leads there."""

    def sample(states: States, now: Stimulus) -> tuple[States, Trace]:
        plant, memory = states
        measurement = model.measure(plant, now.noise, jnp)
        memory = memory if now.shift is None else memory._replace(integrator=memory.integrator + now.shift)
        control, memory = sampled.step(controller, memory, now.setpoint, measurement, xp=jnp)
        after = jax.lax.fori_loop(0, substeps, lambda _, state: model.step(state, control, now.load, jnp), plant)
        return (after, memory), Trace(measurement, control, plant.position, plant.levels)

    return jax.lax.scan(sample, states, programme)


resume = stored(statics=1, stepping=True)(_scan)
