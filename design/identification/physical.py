"""Fit a tank's physical coefficients to a record, by least squares on its nonlinear simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from loopwright.design.identification import search, statistics
from loopwright.design.identification.record import Record
from loopwright.jaxsim import tank as stepper
from loopwright.jaxsim.runtime import in_float64
from loopwright.jaxsim.tank_replay import replay
from loopwright.symbolic.errors import InputError, suggest
from loopwright.symbolic.tanks.tank import Tank, threshold
from loopwright.symbolic.transfer import Real

# What a drawing and a data sheet tell least well. These are fitted unless the user names others.
USUAL = ("outflow_coefficient", "outflow_factor", "max_flow", "delay")
OFFSET = ("sensor.offset",)
PLATEAU = 0.02  # a reading that spends this share of the record at its highest value may be an overflow
BRIMS = (0.9, 0.7)  # of the highest simulated level: where to start looking for an overflow that the file lacks
STEP_RANGE = (1024, 2**17)  # steps of a simulation; powers of two, so that few kernels are compiled
MAX_TAPS = 2048  # of the delay line, which is copied at every step
RATIO = 1e3  # the furthest that a positive coefficient may move from the file's value
NUDGE = 1e-4  # of the differences; well above the roughness of the stepper's tables
TOLERANCE = 1e-5  # relative gain in the sum of squares at which to stop
MAX_TRIALS = 60
_TIMES = ("delay", "lag", "stroke_time")
_MAY_VANISH = (*_TIMES, "offset", "spill", "outlet_height", "bottom_radius")
VAGUE = 2.0  # the ratio of an interval's ends from which a coefficient counts as unknown
_START = "start."  # with a vessel's name, its level at the first sample

Numbers = dict[str, float]


@dataclass(frozen=True, eq=False)
class TankFit:
    """A tank with fitted coefficients. ``parameters`` and their 95% ``intervals`` are in SI units."""

    record: Record
    tank: Tank
    parameters: Numbers
    intervals: dict[str, tuple[float, float]]
    residuals: Real
    extremes: tuple[Numbers, ...]

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def usual_level(self) -> float:
        """The record's mean level in m, brought within the levels that the tank can hold."""
        low, high = self.tank.reach
        margin = 0.01 * (high - low)
        return float(np.clip(self.tank.level_at(self.record.output.mean()), low + margin, high - margin))

    def doubts(self) -> list[str]:
        """A warning if the record leaves some of the coefficients open."""
        open_ = [
            name
            for name, (low, high) in self.intervals.items()
            if name.partition(".")[2] not in _MAY_VANISH and 0 < VAGUE * low < high
        ]
        remedy = "Fit fewer coefficients with --fit, or log moves over a wider range of levels."
        return [f"The log does not settle {', '.join(open_)}. {remedy}"] if open_ else []

    def predict(self, record: Record) -> Real:
        """The free-running output on another record. Only the starting levels are taken from that record's output."""
        return _predicted(self.tank, record)


@dataclass(frozen=True, eq=False)
class _Trial:
    numbers: Numbers
    free: tuple[str, ...]
    residuals: Real
    jacobian: Real
    point: Real

    @property
    def cost(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True, eq=False)
class _Problem:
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
        levels = [numbers[_START + vessel.name] for vessel in self.tank.vessels]
        start = stepper.at_rest(model, levels, record.levels[0])
        readings, upstream = map(np.asarray, replay(model, start, record.levels[0] + record.mean_moves(edges)))
        return np.interp(record.time, edges[:-1], readings), upstream[edges[:-1] <= record.duration]

    def extent(self, name: str) -> tuple[float, float, float] | None:
        """The scale and bounds of a number that may be zero; None for one that is varied by factors."""
        section, _, key = name.partition(".")
        if name.startswith(_START):
            height = self.tank.coefficients[f"{key}.height"]
            return height, 0.0, (RATIO if key == "upstream" else 1.0) * height
        height = self.tank.coefficients.get(f"{section}.height", self.tank.height)
        extents = {key: (self.pace, 0.0, self.room if key == "delay" else self.record.duration) for key in _TIMES}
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

    def solve(self, numbers: Numbers, names: Sequence[str]) -> _Trial:
        """The nearest optimum over ``names`` and the starting levels."""
        free = (*names, *(_START + vessel.name for vessel in self.tank.vessels))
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
        return _Trial(numbers | self.decoded(free, found.x), free, found.fun, found.jac.T, found.x)

    def first_guess(self) -> Numbers:
        """The file's coefficients, with levels that agree with the first sample."""
        tank, numbers = self.tank, dict(self.tank.coefficients)
        level = float(np.clip(tank.level_at(self.record.output[0]), 0.0, tank.height))
        numbers[_START + "tank"] = level
        if len(tank.vessels) > 1:
            flow, top = tank.outflow(level), numbers["upstream.height"]
            numbers[_START + "upstream"] = threshold(
                lambda h: tank.link_flow(h, level, numbers) >= flow, 0.0, 0.95 * top
            )
        return numbers


def fit_tank(record: Record, tank: Tank, names: Sequence[str] = ()) -> TankFit:
    """The tank whose simulation comes closest to ``record``, which is in the tank's own units.

    Parameters
    ----------
    names
        The coefficients to fit. By default: the outflows, the valve's flow and the delay; and the sensor's offset and
        the levels of overflow if they clearly improve the fit.
    """
    chosen = list(dict.fromkeys(_coefficient(tank, name) for name in names))
    view = search.view(record)
    time_constant, delay = search.scan(view, at_rest=False)
    room = min(3 * max(delay, tank.delay) + 10 * view.step, max(view.duration, tank.delay))
    problem = _Problem(
        tank, view, max(room, tank.delay), max(delay, 0.1 * min(time_constant, view.duration), view.step)
    )
    free = chosen or [name for name in tank.coefficients if name.partition(".")[2] in USUAL]
    guess = problem.first_guess()
    starts = [guess, guess | {"tank.delay": delay}] if "tank.delay" in free else [guess]
    best = min((problem.solve(start, free) for start in starts), key=lambda trial: trial.cost)
    if not chosen:
        best = _widened(problem, best, free)
    fitted = [name for name in best.free if not name.startswith(_START)]
    parameters = {name: _without_dust(problem, name, best.numbers[name]) for name in fitted}
    points = np.clip(best.point + statistics.deviations(best.jacobian, best.residuals), *problem.bounds(best.free))
    draws = [problem.decoded(fitted, point[: len(fitted)]) for point in points]
    intervals = statistics.intervals(parameters, draws)
    extremes = tuple(min(draws, key=lambda draw: abs(draw[name] - end)) for name in fitted for end in intervals[name])
    result = tank.varied(parameters)
    residuals = -best.residuals * view.spread if view is record else record.output - _predicted(result, record)
    return TankFit(record, result, parameters, intervals, residuals, extremes)


def _coefficient(tank: Tank, name: str) -> str:
    """A coefficient's full name, from that or from its key alone."""
    # An outflow formula's outlet_height only records where it begins, and noise is no part of the response.
    derived = {f"{v.name}.outlet_height" for v in tank.vessels if f"{v.name}.outflow_factor" in tank.coefficients}
    known = [key for key in tank.coefficients if key not in {*derived, "sensor.noise"}]
    wanted = name.strip().lower()
    found = [key for key in known if wanted in (key, key.partition(".")[2])]
    if len(found) != 1:
        hint = f"Write {' or '.join(found)}." if found else suggest(wanted, known)
        raise InputError(f"--fit '{name[:40]}' does not name one coefficient of this tank. {hint}", "fit")
    return found[0]


def _widened(problem: _Problem, best: _Trial, free: list[str]) -> _Trial:
    """The fit with the sensor's offset, and then with overflows, if they are better."""
    offset = problem.solve(best.numbers, [*free, *OFFSET])
    start, brims = {}, []
    output = problem.record.output
    if np.mean(output == output.max()) > PLATEAU:
        start["tank.height"] = max(
            problem.tank.varied({OFFSET[0]: offset.numbers[OFFSET[0]]}).level_at(output.max()), NUDGE
        )
    if len(problem.tank.vessels) > 1 and (highest := float(problem.simulate(offset.numbers)[1].max())):
        brims = [start | {"upstream.height": share * highest, "upstream.spill": 0.5} for share in BRIMS]
    overflows = [problem.solve(offset.numbers | each, [*free, *OFFSET, *each]) for each in brims or [start] if each]
    for rival in [offset, *sorted(overflows, key=lambda trial: trial.cost)[:1]]:
        added = len(rival.free) - len(best.free)
        if statistics.is_better(rival.residuals, best.residuals, added, 1.0, lenient=True):
            best = rival
    return best


def _without_dust(problem: _Problem, name: str, value: float) -> float:
    """``value``, or zero if it is only the optimiser approaching that bound."""
    extent = problem.extent(name)
    return 0.0 if extent and extent[1] == 0 and value < NUDGE * extent[0] else value


def _predicted(tank: Tank, record: Record) -> Real:
    whole = _Problem(tank, record, tank.delay, record.step)
    head = replace(whole, record=record if record.time.size <= search.VIEW_SIZE else record.part(0, search.VIEW_SIZE))
    return whole.simulate(head.solve(head.first_guess(), ()).numbers)[0]
