"""A tank against a record as a least-squares problem: its simulation, its scaled unknowns, and one descent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from loopwright.jaxsim import tank as stepper
from loopwright.jaxsim.runtime import in_float64, stored
from loopwright.symbolic.tanks.tank import Tank, threshold
from loopwright.symbolic.transfer import Real

from .record import Record

STEP_RANGE = (1024, 2**17)  # steps of a simulation; powers of two, so that few kernels are compiled
MAX_TAPS = 2048  # of the delay line, which is copied at every step
RATIO = 1e3  # the furthest that a positive coefficient may move from the file's value
NUDGE = 1e-4  # of the differences; well above the roughness of the stepper's tables
TOLERANCE = 1e-5  # relative gain in the sum of squares at which to stop
MAX_TRIALS = 60
TIMES = ("delay", "lag", "stroke_time")
START = "start."  # with a vessel's name, its level at the first sample

Numbers = dict[str, float]


@stored(stepping=True)
def _replay(model: stepper.SteppedTank, start: stepper.TankState, controls: Any) -> tuple[Any, Any]:
    """The reading and the first vessel's level before each step, with one controller output for each."""

    def advance(state: stepper.TankState, control: Any) -> tuple[stepper.TankState, tuple[Any, Any]]:
        return model.step(state, control, xp=jnp), (model.measure(state, xp=jnp), state.levels[0])

    return jax.lax.scan(advance, start, controls)[1]


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent ended. ``point`` and the rows of ``jacobian`` follow the ``free`` names."""

    numbers: Numbers
    free: tuple[str, ...]
    residuals: Real
    jacobian: Real
    point: Real

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class TankProblem:
    """A tank and a record. ``room`` is the longest delay, and ``pace`` the scale of unknown times."""

    tank: Tank
    record: Record
    room: float
    pace: float

    @in_float64
    def simulate(self, numbers: Mapping[str, float]) -> tuple[Real, Real]:
        """The reading at each sample, and the first vessel's level at each step."""
        record = self.record
        samples = record.duration / record.step
        dt = max(
            record.step / np.ceil(STEP_RANGE[0] / (samples + 2)),
            record.duration / (STEP_RANGE[1] - 2),
            self.room / (MAX_TAPS - 2),
        )
        needed = (record.duration / dt + 1, self.room / dt + 2)
        steps, taps = (2 ** int(np.ceil(np.log2(count) - 1e-9)) for count in needed)
        edges = dt * np.arange(steps + 1)
        model = stepper.discretise(self.tank, dt, numbers, longest_delay=(taps - 1.5) * dt)
        levels = [numbers[START + vessel.name] for vessel in self.tank.vessels]
        start = stepper.at_rest(model, levels, record.levels[0])
        readings, upstream = _replay(model, start, record.levels[0] + record.mean_moves(edges))
        return np.interp(record.time, edges[:-1], readings), upstream[edges[:-1] <= record.duration]

    def extent(self, name: str) -> tuple[float, float, float] | None:
        """The scale and bounds of a number that may be zero; None for one that is varied by factors."""
        section, _, key = name.partition(".")
        if name.startswith(START):
            height = self.tank.coefficients[f"{key}.height"]
            return height, 0.0, (RATIO if key == "upstream" else 1.0) * height
        height = self.tank.coefficients.get(f"{section}.height", self.tank.height)
        extents = {key: (self.pace, 0.0, self.room if key == "delay" else self.record.duration) for key in TIMES}
        extents |= {"spill": (1.0, 0.0, 1.0), "offset": (height, -height, height)}
        extents |= {"outlet_height": (height, 0.0, 0.9 * height), "bottom_radius": (height, 0.0, RATIO * height)}
        return extents.get(key, None if self.tank.coefficients[name] else (1.0, -np.inf, np.inf))

    def decoded(self, names: Sequence[str], point: Real) -> Numbers:
        """The numbers at a point of the search, whose coordinates are all near 1."""
        values = {}
        for name, x in zip(names, point.tolist(), strict=True):
            extent = self.extent(name)
            values[name] = (x - 1) * extent[0] if extent else self.tank.coefficients[name] * float(np.exp(x - 1))
        return values

    def bounds(self, names: Sequence[str]) -> Real:
        extents = [self.extent(name) or (1.0, -np.log(RATIO), np.log(RATIO)) for name in names]
        return np.array([(low / scale + 1, high / scale + 1) for scale, low, high in extents]).T

    def solve(self, numbers: Numbers, names: Sequence[str]) -> Descent:
        """The nearest optimum over ``names`` and the starting levels."""
        free = (*names, *(START + vessel.name for vessel in self.tank.vessels))
        start = [
            1
            + (
                numbers[name] / extent[0]
                if (extent := self.extent(name))
                else np.log(numbers[name] / self.tank.coefficients[name])
            )
            for name in free
        ]

        def misfit(point: Real) -> Real:
            with np.errstate(all="ignore"):  # a trial may leave a user's formula without a value
                errors = (
                    self.simulate(numbers | self.decoded(free, point))[0] - self.record.output
                ) / self.record.spread
            return np.nan_to_num(errors, nan=RATIO, posinf=RATIO, neginf=-RATIO)

        low, high = self.bounds(free)
        inside = np.clip(start, low + 10 * NUDGE, high - 10 * NUDGE)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = least_squares(
                misfit, inside, bounds=(low, high), diff_step=NUDGE, ftol=TOLERANCE, max_nfev=MAX_TRIALS
            )
        return Descent(numbers | self.decoded(free, found.x), free, found.fun, found.jac.T, found.x)

    def first_guess(self) -> Numbers:
        """The file's coefficients, with levels that agree with the first sample."""
        tank, numbers = self.tank, dict(self.tank.coefficients)
        level = float(np.clip(tank.level_at(self.record.output[0]), 0.0, tank.height))
        numbers[START + "tank"] = level
        if len(tank.vessels) > 1:
            flow, top = tank.outflow(level), numbers["upstream.height"]
            numbers[START + "upstream"] = threshold(
                lambda h: tank.link_flow(h, level, numbers) >= flow, 0.0, 0.95 * top
            )
        return numbers
