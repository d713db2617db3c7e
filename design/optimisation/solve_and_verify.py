"""From one start to a verified optimum: the solver proposes, verification decides, and what it finds goes back."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from loopwright.jaxsim.costs import TIME_LIMITS
from loopwright.symbolic.transfer import Transfer

from ..controllers.controller import Controller
from ..plants.variants import held
from ..sampled.jitter import Noise, sampled_scan
from ..specification.limits import Limit, scan_measures
from ..verification.verdict import Verdict, verify
from .grids import FREQUENCY_SIZES, STEP_COUNTS
from .scaled_problem import FEASIBLE, Basin, Problem, Proposal, Resolution, default_aims
from .solvers import SOLVERS
from .task import Rigour, Start, Task

_MAX_ROUNDS = 24
_LONGER = 1.1  # horizons that differ by less than this are the same
_LARGEST_STEP = 0.1  # of a limit's level: the most that an aim moves in one round
_WORTH_RELAXING = 4e-3  # relative: an aim that was tightened by more may have gone too far
_DRIFT = 3.0  # grids serve a crossover this many times from the one that they were made for
_SAME_GRIDS = 0.2  # relative: and a new start, this far from it
_WANDERING = 2  # moves, after which time steps are no longer made coarser
_MISSED = 1.5e-3  # relative: a larger excess means that the solver's grid missed a peak
_SLIGHT = {Rigour.DESIGN: 0.0, Rigour.COST: 1e-3, Rigour.GUESS: 2e-2}  # relative: the excess that is let pass
_COST_AGREEMENT = 2e-3  # between the solver's cost and the verified one
# The same for a cost with rise and settling times in it, or where only the cost is wanted: an optimum is flat.
_ROUGH_AGREEMENT = 2e-2
# By how much a solver's log cost may exceed the one to beat, after verification has corrected it 0, 1 or more times.
_BENEFIT_OF_DOUBT = (0.02, 0.02, -1e-3)
_WARY = 1e-3  # relative: a limit that holds the solver back with this much to spare is judged too harshly


class _Retry(Enum):
    """What a round has changed, so that another is worth solving."""

    MOVED = auto()  # the problem is set up again around a point that has left its box
    FADED = auto()  # the same, where only the integral action was fading away
    FINER_GRID = auto()
    NEW_AIMS = auto()
    ANOTHER_PLANT = auto()
    LONGER_HORIZON = auto()


class _Stop(Enum):
    """Why no further round can help. The best design that was verified so far, if any, is the outcome."""

    CONVERGED = auto()
    FINEST_GRID = auto()
    CORNERED = auto()  # the next aims could not be met by any controller


_MOST = {_Retry.MOVED: 12, _Retry.FADED: 2, _Retry.LONGER_HORIZON: 4}  # in one descent


@dataclass
class Effort:
    """What the solver has spent."""

    evaluations: int = 0
    starts: int = 0
    history: list[tuple[float, float]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@dataclass
class Outcome:
    """Where a descent ended: ``optimal`` (and then verified), ``infeasible``, ``unbounded`` or ``beaten``.

    A task that asks for no more than a guess ends as ``guessed``.
    """

    status: str
    start: Start | None = None
    cost: float = math.inf
    verdicts: list[Verdict] = field(default_factory=list)
    problem: Problem | None = None
    proposal: Proposal | None = None
    effort: Effort = field(default_factory=Effort)
    resolution: Resolution = Resolution()  # noqa: RUF009 - a named tuple is immutable
    proposed: Start | None = None  # the solver's first optimum, before verification had it moved

    @property
    def grid_crossover(self) -> float:
        """The crossover for a start near this end: if possible that of its own grids, which then serve again."""
        assert self.start
        used = self.problem.start.omega if self.problem else self.start.omega
        return used if abs(self.start.omega / used - 1) < _SAME_GRIDS else self.start.omega


class Judgement(NamedTuple):
    """A verdict for each plant, and for each limit by how much the worst loop breaks it: 0 where all meet it."""

    verdicts: list[Verdict]
    stable: bool
    excesses: list[float]

    @property
    def meets_limits(self) -> bool:
        return self.stable and not any(self.excesses)


def judge(task: Task, controller: Controller, plants: tuple[Transfer, ...] | None = None) -> Judgement:
    """Whether ``controller`` is stable and within the limits on the task's plants, or on other ``plants``."""
    extra, noise = scan_measures(task.spec.limits), Noise.of(task.spec)
    horizon, load = task.spec.horizon, task.spec.disturbance
    verdicts = [verify(plant, controller, horizon, extra, noise, load) for plant in plants or task.plants]
    stable = all(verdict.stable for verdict in verdicts)
    return Judgement(verdicts, stable, excesses(task, verdicts, nominal=not plants) if stable else [math.inf])


def excesses(task: Task, verdicts: list[Verdict], nominal: bool = True) -> list[float]:
    """For each limit, by how much the worst of these stable loops breaks it; 0 where all meet it."""

    def excess(limit: Limit) -> float:
        judged = verdicts[: int(nominal)] if limit.rules.nominal else verdicts
        # The peaks of the task's own plants are reported anyway.
        doubtful = (verdict for verdict in judged if nominal or not verdict.scan.is_far_below(limit.key, limit.level))
        return max((limit.breach(limit.rules.measure(verdict, limit)) for verdict in doubtful), default=0.0)

    return [0.0 if index in task.muted else excess(limit) for index, limit in enumerate(task.spec.limits)]


def sampled_peaks(task: Task, controller: Controller) -> dict[str, float]:
    """The worst Ms and Mt of the true sampled loop.

    The models that a log cannot rule out count too: where a delay is under a sample, the hold's lag flatters some.
    """
    spec = task.spec
    assert spec.sample_time
    plausible = set(held(spec.plausible, spec.sample_time)) & {*task.plants, *task.checks}
    plants = plausible.union(task.plants[: len(task.unsampled)])
    scans = [sampled_scan(plant, controller, spec.sample_time, spec.realisation) for plant in plants]
    peaks = [scan.peaks if scan.stable else (math.inf, math.inf) for scan in scans]
    return dict(zip(("ms", "mt"), map(max, zip(*peaks, strict=True)), strict=True))


def sampled_excesses(task: Task, controller: Controller) -> list[float]:
    """For each limit, by how much the true sampled loop breaks it. That loop is held to the limits on Ms and Mt."""
    worst = sampled_peaks(task, controller)
    return [limit.breach(worst.get(limit.kind, limit.level)) for limit in task.spec.limits]


def measured_excesses(task: Task, controller: Controller) -> list[float]:
    """For each limit on a peak, by how much the loop breaks it at the points of a measured frequency response."""
    spec = task.spec
    peaks = spec.measured.peaks(controller.feedback, spec.sample_time) if spec.measured else {}
    return [limit.breach(peaks.get(limit.kind, limit.level)) for limit in spec.limits]


def descend(
    task: Task, start: Start, resolution: Resolution | None = None, known: list[Outcome] | None = None
) -> Outcome:
    """Optimise from ``start``. If the solver arrives where a ``known`` descent ended, that is the outcome."""
    return _Descent(task, start, resolution or Resolution(), known or []).run()


class _Descent:
    def __init__(self, task: Task, start: Start, resolution: Resolution, known: list[Outcome]) -> None:
        self.task, self.start, self.resolution = task, start, resolution
        ended = {
            id(end): (other, end) for other in known if other.problem for end in (other.start, other.proposed) if end
        }
        self.known = {
            Basin(task.spec.family, end, other.status != "infeasible"): other for other, end in ended.values()
        }
        self.method = task.spec.method
        self.aims = default_aims(task)
        self.too_loose: list[float] = []  # the last aims whose design broke a limit
        self.safe: list[float] = []  # and the last that met them all
        self.coarser_cost = math.inf  # the solver's log cost before its time steps were last made finer
        self.effort = Effort(starts=1)
        self.retries: Counter[_Retry] = Counter()
        self.best = Outcome("infeasible", start, effort=self.effort)

    def run(self) -> Outcome:
        solve = import_module(f".solvers.{SOLVERS[self.method.solver]}", __package__).solve
        origin, first, reviews, restarted = self.start, None, 0, 0
        for _ in range(_MAX_ROUNDS):
            problem = Problem(self.task, self.start, self.resolution, self.aims, list(self.known))
            proposal: Proposal = solve(problem, self.method)
            self.effort.evaluations += proposal.evaluations
            self.effort.history += proposal.history
            self.effort.details |= proposal.details
            found = problem.start_at(proposal.x)
            parameters = found.parameters.tolist()
            if twin := next((other for basin, other in self.known.items() if basin.holds(parameters)), None):
                return replace(twin, effort=self.effort)
            edges = problem.variables.on_edge(proposal.x)
            if proposal.feasible and self._has_escaped(edges, found):
                return Outcome("unbounded", found, 0.0, effort=self.effort)
            if (move := self._move(edges, proposal, found)) and self.retries[move] < _MOST[move]:
                self.retries[move] += 1
                self.start = found
                if self.retries[_Retry.MOVED] > _WANDERING:  # the coarse time steps of a slow loop may send it back
                    self.resolution = self.resolution._replace(transient=problem.transient)
                continue
            if self.method.runs > 1:  # later rounds start at the optimum, so they are no sample
                self.method = replace(self.method, runs=1)
            # Mending may still lead it to another descent's verified design.
            self.known = {basin: other for basin, other in self.known.items() if other.verdicts}
            unverified = Outcome("infeasible", found, problem=problem, effort=self.effort, resolution=self.resolution)
            if not proposal.feasible and reviews > restarted and not self.best.verdicts:
                # A slack can jump, and then no slope leads back inside a tighter aim.
                self.start, restarted = origin, reviews
                continue
            if not proposal.feasible:
                return self.best if self.best.verdicts else unverified
            if proposal.log_cost > math.log(self.task.to_beat) + _BENEFIT_OF_DOUBT[min(reviews, 2)]:
                if self.best.verdicts:
                    break
                return replace(unverified, status="beaten", cost=math.exp(proposal.log_cost))
            if self.task.rigour is Rigour.GUESS and self._is_plausible(found):
                return replace(unverified, status="guessed", cost=math.exp(proposal.log_cost))
            if self.task.rigour is Rigour.GUESS and math.isfinite(self.task.to_beat):
                return replace(unverified, status="beaten")  # a second guess is not worth mending
            first, reviews = first or found, reviews + 1
            if isinstance(step := self._review(problem, proposal, found), _Stop):
                break
            self.retries[step] += 1
        self.best.proposed = first
        return self.best

    def _is_plausible(self, found: Start) -> bool:
        """Whether the loop is stable and about within the limits, which is all that a guess must be."""
        if self.task.is_smooth:
            return True
        _, stable, broken = judge(self.task, self.task.spec.controller(found.parameters))
        return stable and not self._is_broken(broken)

    def _is_broken(self, excesses: list[float]) -> bool:
        slight = _SLIGHT[self.task.rigour]
        return any(excess > slight * limit.level for excess, limit in zip(excesses, self.task.spec.limits, strict=True))

    def _has_escaped(self, edges: dict[str, float], found: Start) -> bool:
        """Whether the gain is still growing in a loop that already acts beyond every feature of the problem."""
        if max(edges.values(), default=0.0) <= 1:
            return False
        inner = replace(self.task.spec.controller(found.parameters), predictor=None).feedback
        s = 1j * self.task.ceiling
        return bool(abs(inner(s) * self.task.plants[0](s)) > 1)

    def _move(self, edges: dict[str, float], proposal: Proposal, found: Start) -> _Retry | None:
        """How the proposal has left the region that its problem was set up for, if it has."""
        drifted = not 1 / _DRIFT < found.omega / self.start.omega < _DRIFT
        if drifted or not all(name == "ti" or (name == "ki" and x < 1) for name, x in edges.items()):
            return _Retry.MOVED
        return _Retry.FADED if edges and proposal.feasible else None

    def _review(self, problem: Problem, proposal: Proposal, found: Start) -> _Retry | _Stop:
        """Verify a proposal, and change what the next round needs."""
        task, controller = self.task, self.task.spec.controller(found.parameters)
        if task.rigour is Rigour.COST and task.is_smooth:
            task = replace(task, muted=frozenset(range(len(self.aims))))
        verdicts, stable, broken = judge(task, controller)
        if not stable:
            return self._refine("frequency", FREQUENCY_SIZES)
        self.start = found
        if self._is_broken(broken):
            return self._tighten(broken)
        if any(between := [max(judge(task, controller, (plant,)).excesses) for plant in task.checks]):
            self.task = replace(task, plants=(*task.plants, task.checks[int(np.argmax(between))]))
            return _Retry.ANOTHER_PLANT
        if task.unsampled and any(broken := sampled_excesses(task, controller)):
            return self._tighten(broken, coarse=False)
        if task.spec.measured and any(broken := measured_excesses(task, controller)):
            return self._tighten(broken, coarse=False)
        return self._keep(problem, proposal, verdicts)

    def _tighten(self, broken: list[float], coarse: bool = True) -> _Retry | _Stop:
        """Aim further inside the ``broken`` limits; or first refine the grid, if it may be too ``coarse``."""
        aims, missed, cornered = [], False, False
        for aim, limit, excess in zip(self.aims, self.task.spec.limits, broken, strict=True):
            in_time = limit.kind in TIME_LIMITS
            step = excess if in_time else min(excess, _LARGEST_STEP * limit.level)
            aims.append(aim - limit.rules.sense * (step + limit.rules.inset(limit.level)) if excess else aim)
            missed |= not in_time and limit.kind != "jitter" and excess > _MISSED * limit.level
            # |S| is 1 at infinite frequency and |T| is 1 at zero, whatever the controller.
            cornered |= limit.kind in ("ms", "mt") and aims[-1] < 1 <= limit.level
            # Nor can a response that ends at the setpoint aim below it: its peak needs finer time steps.
            if limit.kind == "overshoot" and aims[-1] <= 0:
                self.resolution = self.resolution._replace(time=max(self.resolution.time, 1))
                return self._refine("time", STEP_COUNTS)
        if coarse and (missed or cornered) and self.resolution.frequency + 1 < len(FREQUENCY_SIZES):
            return self._refine("frequency", FREQUENCY_SIZES)
        self.too_loose = self.aims
        if self.safe:
            return self._bisect()
        self.aims = aims
        return _Stop.CORNERED if cornered else _Retry.NEW_AIMS

    def _bisect(self) -> _Retry | _Stop:
        """Aim between what was too loose and what is safe, while those differ enough to matter."""
        pairs = list(zip(self.too_loose, self.safe, strict=True))
        if all(abs(loose - safe) <= _WORTH_RELAXING * abs(loose) for loose, safe in pairs):
            return _Stop.CONVERGED
        self.aims = [(loose + safe) / 2 for loose, safe in pairs]
        return _Retry.NEW_AIMS

    def _keep(self, problem: Problem, proposal: Proposal, verdicts: list[Verdict]) -> _Retry | _Stop:
        """Keep a verified design. It is final unless the solver's cost was not the true one."""
        self.known = {}  # with a design of its own, it no longer ends at another's
        spec, cost = self.task.spec, self.task.cost(verdicts)
        if cost < self.best.cost:
            self.best = Outcome("optimal", self.start, cost, verdicts, problem, proposal, self.effort, self.resolution)
        roughly = spec.reference or self.task.rigour is not Rigour.DESIGN
        if abs(proposal.log_cost - math.log(cost)) <= (_ROUGH_AGREEMENT if roughly else _COST_AGREEMENT):
            if not (roughly or self.too_loose) and _is_wary(problem, proposal, verdicts):
                return self._refine("frequency", FREQUENCY_SIZES)
            self.safe = self.aims if self.too_loose else []
            return self._bisect()
        if spec.surge:
            return self._refine("frequency", FREQUENCY_SIZES)
        horizon = max(verdict.course.horizon for verdict in verdicts if verdict.plant not in self.task.hedges)
        longer = _Retry.LONGER_HORIZON
        if spec.horizon is None and horizon > _LONGER * problem.horizon and self.retries[longer] < _MOST[longer]:
            self.resolution = self.resolution._replace(horizon=horizon)
            return longer
        if (transient := verdicts[0].course.stages[0].horizon) < min(problem.transient, problem.horizon) / 2:
            self.resolution = self.resolution._replace(transient=transient)
            return _Retry.FINER_GRID
        # Where an endless tail is cut at two different horizons, finer steps would not close the gap.
        cut_short = _LONGER * horizon < problem.horizon and not all(verdicts[0].course.settled)
        # Nor would they where the last finer ones changed nothing.
        idle, self.coarser_cost = abs(proposal.log_cost - self.coarser_cost) < _COST_AGREEMENT / 2, proposal.log_cost
        return _Stop.CONVERGED if cut_short or idle else self._refine("time", STEP_COUNTS)

    def _refine(self, grid: str, sizes: tuple[int, ...]) -> _Retry | _Stop:
        """Go to the next size of a grid, if there is one."""
        if (index := getattr(self.resolution, grid) + 1) == len(sizes):
            return _Stop.FINEST_GRID
        self.resolution = self.resolution._replace(**{grid: index})
        return _Retry.FINER_GRID


def _is_wary(problem: Problem, proposal: Proposal, verdicts: list[Verdict]) -> bool:
    """Whether the worst case of an echo's ripple holds the solver back, though the ripple itself stays clear."""
    if problem.numbers.frequency.radius is None or (model := proposal.local_model) is None:
        return False
    pressed = {owner for owner, slack in zip(model.owners, model.slacks, strict=True) if slack < -FEASIBLE * 100}
    return any(not problem.task.spec.limits[owner].standing(verdicts).is_within(_WARY) for owner in pressed)
