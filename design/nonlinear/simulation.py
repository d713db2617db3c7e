"""Set a controller to work on a nonlinear process: choose what the scenario leaves open, and run it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from loopwright.base.errors import InputError
from loopwright.jaxsim import nonlinear_loop
from loopwright.jaxsim.runtime import in_float64
from loopwright.jaxsim.sampled import Coefficients
from loopwright.symbolic.transfer import Real

from ..sampled.feedforward import SampledFeedforward
from ..sampled.fractional_filters import OUSTALOUP, crossovers
from ..sampled.realisation import Point, realise_schedule
from ..verification.step_responses import SETTLING_BAND
from ..verification.verdict import Verdict, verify
from .blending import frozen
from .model import Nonlinear
from .rounding import round_down, round_up
from .scenario import Events, Scenario, default_levels, with_default_programme

MAX_STEPS = 1_000_000
# Each step moves every stored past value on. This many moves take about as long as the most steps do.
MAX_MOVES = 5_000_000_000
_SAMPLE_PHASE = 0.02  # radians of the crossover frequency in a sample: the hold then costs 0.6° of phase
_STEP_SHARE = 0.1  # of the shortest time constant, for a step; the error is then about 1e-4 of a change
_MAX_SUBSTEPS = 20
DWELL = 1.5  # settling times from one event to the next
LONGEST_DWELL = 60.0  # radians of the crossover frequency: for a loop that never settles, or only creeps
_JUDGED_LEVELS = 7
_PIECE = 1024  # samples: a run is made in pieces of one length, so that few kernels serve all runs


class Run(NamedTuple):
    """A loop and its scenario, as the arrays that the kernel takes. ``scenario`` has nothing left open."""

    scenario: Scenario
    time: Real
    wanted: Real  # the setpoint as a level
    programme: nonlinear_loop.Stimulus
    model: nonlinear_loop.Stepped
    start: nonlinear_loop.PlantState
    controller: Coefficients
    substeps: int
    pace: float  # the lowest crossover frequency of the controller's own loops
    most_samples: int
    feedforward: SampledFeedforward | None = None

    def fed_forward(self, feedforward: SampledFeedforward | None) -> Run:
        """The same run with the load measured."""
        shift = feedforward.shifts(self.programme.load) if feedforward else None
        return self._replace(programme=self.programme._replace(shift=shift), feedforward=feedforward)

    @property
    def changes(self) -> list[int]:
        """The samples at which the setpoint or the load changes."""
        moves = np.diff(self.wanted, prepend=self.scenario.levels[0]), np.diff(self.programme.load, prepend=0.0)
        return np.flatnonzero(np.any(moves, axis=0)).tolist()


def prepare(
    models: Nonlinear,
    points: Sequence[Point],
    scenario: Scenario,
    method: str = OUSTALOUP,
    max_steps: int = MAX_STEPS,
    max_substeps: int = _MAX_SUBSTEPS,
) -> Run:
    """The run of a controller, or of a schedule's points, through a ``completed`` scenario."""
    assert scenario.level is not None and scenario.duration and scenario.sample_time
    sample_time = scenario.sample_time
    count = math.floor(scenario.duration / sample_time + 1e-9) + 1
    _check_size(models, count, max_steps, scenario)
    quickest = max(map(models.quickest, held_levels(models, scenario.levels)), default=0.0)
    substeps = max(1, min(math.ceil(sample_time * quickest / _STEP_SHARE), max_substeps, max_steps // count))
    model, start = models.stepped(sample_time / substeps, scenario.level)
    controller = realise_schedule(
        points, sample_time, models.limits, method, models.table.lines if models.table else None
    )
    memory = substeps * model.taps.size + sum(np.size(part) for part in jax.tree.leaves(controller))
    _check_size(models, count, MAX_MOVES // memory, scenario)
    time: Real = np.arange(count, dtype=np.float64) * sample_time
    wanted = held_values(scenario.setpoints, scenario.level, time)
    setpoint = models.reading(0.0) + models.scale * wanted
    programme = nonlinear_loop.Stimulus(setpoint, held_values(scenario.loads, 0.0, time), _noise(scenario, count))
    pace = min(crossovers(point.plant, point.controller).low for point in points)
    most = min(max_steps // substeps, MAX_MOVES // memory)
    return Run(scenario, time, wanted, programme, model, start, controller, substeps, pace, most)


def prolonged(run: Run, stop: int, duration: float) -> Run:
    """The first ``stop`` samples of a run, and then ``duration`` more of the same setpoint and load."""
    step = float(run.time[1])
    count = max(min(stop + math.ceil(duration / step), run.most_samples), stop)
    wanted, setpoint, load = (_padded(part[:stop], count) for part in (run.wanted, *run.programme[:2]))
    programme = nonlinear_loop.Stimulus(setpoint, load, _noise(run.scenario, count))
    longer = run._replace(time=np.arange(count, dtype=np.float64) * step, wanted=wanted, programme=programme)
    return longer.fed_forward(run.feedforward)


@in_float64
def simulate(run: Run) -> nonlinear_loop.Trace:
    """The loop's course, as NumPy arrays."""
    count, pieces = len(run.time), []
    programme = [
        _padded(part, count + -count % _PIECE).reshape(-1, _PIECE) for part in run.programme if part is not None
    ]
    states = nonlinear_loop.at_rest(run.model, run.start, run.controller, np)
    for piece in zip(*programme, strict=True):
        states, trace = nonlinear_loop.resume(
            run.substeps, run.model, run.controller, states, nonlinear_loop.Stimulus(*piece)
        )
        pieces.append(trace)
    result: nonlinear_loop.Trace = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)
    return result


def completed(
    models: Nonlinear,
    points: Sequence[Point],
    scenario: Scenario,
    level: float,
    extent: Sequence[float] | None = None,
) -> Scenario:
    """``scenario`` with everything chosen that it leaves open.

    ``level`` is where the design was made, and ``extent`` its range of levels if it has one. Without setpoints and
    loads, the programme is a default one. Times follow from the linear loops at the levels that it visits.
    """
    if scenario.level is None:
        scenario = replace(scenario, level=extent[0] if extent and not scenario.times else level)
    start = scenario.levels[0]
    tour = [] if scenario.times else default_levels(models, start, extent) if not models.obstacle(start) else [level]
    visited = held_levels(models, [models.passed(each) for each in (*scenario.levels, *tour)])
    verdicts = [verify(models.felt(each), frozen(points, models.reading(each))) for each in visited or [level]]
    if tour or not scenario.duration:
        travel = max((models.travel_time(*ends) for ends in pairwise([*scenario.levels, *tour])), default=0.0)
        dwell = round_up(travel + 2 * models.stroke_time + max(map(_dwell, verdicts)))  # a stroke there and back
        scenario = with_default_programme(scenario, models, tour, dwell) if tour else scenario
        scenario = replace(scenario, duration=scenario.duration or scenario.times[-1] + dwell)
    assert scenario.duration
    fastest = max(crossovers(verdict.plant, verdict.controller).high for verdict in verdicts)
    sample_time = scenario.sample_time or round_down(min(_SAMPLE_PHASE / fastest, scenario.duration / 200))
    noise = models.noise if scenario.noise is None else scenario.noise
    return replace(scenario, sample_time=sample_time, noise=noise)


def held_levels(models: Nonlinear, levels: Sequence[float]) -> list[float]:
    """Those of ``levels`` at which the loop can rest, rising; of very many, a selection that keeps both ends."""
    held = sorted({level for level in levels if not models.obstacle(level)})
    count = min(len(held), _JUDGED_LEVELS)
    return [held[index] for index in np.linspace(0, len(held) - 1, count).round().astype(int)]


def _dwell(verdict: Verdict) -> float:
    longest = LONGEST_DWELL / crossovers(verdict.plant, verdict.controller).low + verdict.plant.delay
    if not verdict.stable:
        return longest
    settled = []
    for time, value in verdict.steps.outputs:
        settled.append(time[abs(value - value[-1]) > SETTLING_BAND * abs(value).max()].max(initial=0.0))
    return float(min(DWELL * max(settled), longest)) or longest


def _check_size(models: Nonlinear, count: int, limit: int, scenario: Scenario) -> None:
    if not 2 <= count <= limit:
        remedy = "a shorter duration or a longer sample time" if count > limit else "a shorter sample time"
        duration, period = (models.amount(each or 0.0, "time") for each in (scenario.duration, scenario.sample_time))
        raise InputError(
            f"{duration} at a sample time of {period} are {count:,.7g} samples. This run can have from 2 to {limit:,}. "
            f"Give {remedy}.",
            "sample_time",
        )


def _padded(values: Real, count: int) -> Real:
    return np.pad(values, (0, count - len(values)), mode="edge")


def _noise(scenario: Scenario, count: int) -> Real:
    return (scenario.noise or 0.0) * np.random.default_rng(scenario.seed).standard_normal(count)


def held_values(events: Events, first: float, time: Real) -> Real:
    """At each time, the value of the latest event. One between samples counts from the next."""
    values = np.array([first, *(value for _, value in events)])
    return np.asarray(values[np.searchsorted([moment * (1 - 1e-12) for moment, _ in events], time, side="right")])
