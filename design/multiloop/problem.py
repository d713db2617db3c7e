"""The controller of several loops as one formulation for the driver."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.jaxsim.frequency_limits import ARC
from loopwright.jaxsim.matrix import matrix_cost
from loopwright.symbolic.transfer import Complex, Real, Transfer

from ..optimisation.driver import Drift, Formulation, Judgement
from ..optimisation.grids import STEP_COUNTS, FixedParts, Resolution, spread, time_grids
from ..optimisation.smooth import LocalModel, Proposal, Rigour, Smooth, Start
from ..specification.aims import Aim
from ..specification.limits import Limit
from ..specification.spec import Method
from ..verification.error_responses import TRANSIENT
from .judged import Judged
from .law import Law
from .limits import Cases
from .plant import Loops, Plant, combinations_of
from .variables import REACH, Form, Variables, crossovers

_ARC = np.exp(1j * np.linspace(0, np.pi / 2, ARC, endpoint=False))
_GRID_SIZES = (128, 256, 768, 2048)  # by resolution; the first is for guesses
_MARGIN = 100.0  # the grid reaches this far past the outermost corners
_DRIFT = 3.0  # times: a crossover that has moved further needs new grids
_ESCAPED = 300.0  # times the plant's highest corner: a loop that acts there is held back by nothing in the model
_LONGER = 3.0  # times the start's horizon, which leaves room for a slower integral action
_COST_AGREEMENT = 5e-3  # between the solver's cost and the verified one


@dataclass(frozen=True)
class Coupled(Formulation["CoupledProblem"]):
    """The least sum of IAEs with these ``weights`` on the first of the paired ``plants``, within the limits on all.

    The limits are on Ms, Mt and perhaps the noise gain; then, with ``noise``, on each input's jitter. For a diagonal
    structure they also hold with any loops in manual. ``running`` is what a block makes of a law.
    """

    plants: tuple[Plant, ...]
    form: Form
    limits: Sequence[Limit] = field()
    weights: Real
    horizon: float | None = None
    noise: Real | None = None
    running: Callable[[Law], Law] = lambda law: law
    method: Method = field(default_factory=Method)
    rigour: Rigour = Rigour.DESIGN
    _judged: dict[bytes, Judged] = field(default_factory=dict)

    @property
    def choices(self) -> list[Loops]:
        return combinations_of(self.plants[0].size)[: None if self.form.structure == "diagonal" else 1]

    def judged(self, law: Law) -> Judged:
        if (key := law.packed.tobytes()) not in self._judged:
            self._judged[key] = Judged(self.plants, self.running(law), self.horizon)
        return self._judged[key]

    def problem(self, start: Start, aims: Sequence[Aim], resolution: Resolution) -> CoupledProblem:
        return CoupledProblem(self, Law.unpacked(start.parameters), aims, resolution)

    def values(self, found: Judged) -> list[float]:
        """The worst value for each limit; infinite if any case is unstable."""
        worst = found.worst(self.choices)
        jitters = [] if self.noise is None else found.jitter(self.noise, self.choices).tolist()
        return [*worst[: len(self.limits) - len(jitters)], *jitters]

    def cost(self, found: Judged) -> float:
        return float((self.weights * found.responses.iae).sum())

    def judge(self, found: Start) -> Judgement:
        if self.rigour is Rigour.GUESS:
            return Judgement([], True, [0.0] * len(self.limits))
        judged = self.judged(Law.unpacked(found.parameters))
        if not all(verdict.stable for loops in self.choices for verdict in judged.verdicts(loops)):
            return Judgement([], False, [math.inf])
        excesses = [limit.breach(value) for limit, value in zip(self.limits, self.values(judged), strict=True)]
        is_modelled = bool(judged.law and np.array_equal(judged.law.packed, found.parameters))
        return Judgement([], True, excesses, math.nan if any(excesses) else self.cost(judged), is_modelled)

    def drift(self, problem: CoupledProblem, proposal: Proposal, found: Start) -> Drift | None:
        if not proposal.feasible:
            return None
        paces = crossovers(self.plants[0], Law.unpacked(found.parameters))
        is_held = self.plants[0].sample_time or len(self.limits) > 2
        if not is_held and paces.max() > _ESCAPED * self.plants[0].corners[-1]:
            return Drift.ESCAPED
        if problem.variables.has_left(proposal.x) or abs(np.log(paces / problem.paces)).max() > math.log(_DRIFT):
            return Drift.MOVED
        return Drift.FADED if problem.variables.has_faded(proposal.x) else None

    def sharper(
        self, problem: CoupledProblem, proposal: Proposal, judgement: Judgement, resolution: Resolution, tightened: bool
    ) -> Resolution | None:
        if abs(proposal.log_cost - math.log(judgement.cost)) <= _COST_AGREEMENT or resolution.time > 1:
            return None
        needed = self.judged(problem.variables.law(proposal.x)).responses.horizon
        if needed > problem.horizon > resolution.horizon:
            return resolution._replace(horizon=_LONGER * needed)
        return resolution.finer_steps()


class CoupledProblem(Smooth):
    """The law near ``start``."""

    def __init__(self, task: Coupled, start: Law, aims: Sequence[Aim], resolution: Resolution) -> None:
        self._task, self._start, plant = task, start, task.plants[0]
        self.variables = own = Variables(plant, start, task.form)
        self.x, self.lower, self.upper, self.paces = own.x, own.lower, own.upper, own.paces
        delays, size = plant.delays[plant.delays > 0].tolist(), _GRID_SIZES[resolution.frequency]
        band = (float(self.paces.min()), float(self.paces.max()))
        marks = [*band, *plant.corners, *(1 / lag for lag in start.filters if lag)]
        high = math.pi / plant.sample_time * (1 - 1e-6) if plant.sample_time else max(marks) * _MARGIN
        # The ripple of the longest delay is followed, and that of the shortest if it is of another order.
        ripples = {max(delays), *(each for each in [min(delays)] if each * REACH < max(delays))} if delays else set()
        omega = spread((min(*marks, high) / _MARGIN, high), band, ripples, plant.resonances, size)
        path = np.r_[omega[0] * _ARC, 1j * omega]
        self._path = plant.warped(path)
        self._cases = [Cases(task.plants, [*alike], path, aims, task.noise) for _, alike in groupby(task.choices, len)]
        self._resolution = resolution

    @cached_property
    def horizon(self) -> float:
        if self._task.horizon:
            return self._task.horizon
        judged = Judged(self._task.plants[:1], self._start)
        settled = judged.responses.horizon if judged.nominal.stable else TRANSIENT / self.paces.min()
        return max(_LONGER * settled, self._resolution.horizon)

    @cached_property
    def _cost(self) -> tuple[Complex, Callable[[Complex], Complex]]:
        """The frequencies of the time responses, and the kernel."""
        plant, steps = self._task.plants[0], STEP_COUNTS[self._resolution.time]
        transient = TRANSIENT / 2 / self.paces.max()
        transient = min(transient + 2 * min(plant.delays.max(), transient), self.horizon / 4)
        (grid,) = time_grids((Transfer(),), FixedParts(None), transient, self.horizon, steps)
        s, shape = grid.points.s.ravel(), (plant.size, plant.size, *grid.points.s.shape)
        values = np.moveaxis(plant.lagged(s), 0, -1).reshape(shape)
        kernel = matrix_cost.bind(None, values, values, grid.widths[0, 0], self._task.weights)
        return s, lambda controller: kernel(np.moveaxis(controller, 0, -1).reshape(shape))

    def start_at(self, x: Real) -> Start:
        return Start(self.variables.law(x).packed)

    def limits_at(self, x: Real) -> tuple[bool, Real, list[int]]:
        """Whether every case is stable, the slacks' rows and their owners."""
        law = self.variables.law(x)
        values, is_diagonal = law.values(self._path), self._task.form.structure == "diagonal"
        try:
            found = [cases.at(law, values, is_diagonal) for cases in self._cases]
        except np.linalg.LinAlgError:  # a point of the grid has hit a closed-loop pole
            return False, *self.limits_at(self.x)[1:]
        rows = [each for _, own in found for each in own]
        slacks, gradients, leverage = (np.concatenate([each[part] for each in rows]) for part in range(3))
        table = np.column_stack([slacks, self.variables.gradients(x, gradients), leverage])
        return all(stable for stable, _ in found), table, [owner for each in rows for owner in each.owners]

    def at(self, x: Real) -> LocalModel:
        law, (s, kernel) = self.variables.law(x), self._cost
        with np.errstate(all="ignore"):
            stable, slacks, owners = self.limits_at(x)
            found = kernel(law.values(s))
            gradient = law.gradients(np.moveaxis(found[1:].reshape(*law.decoupler.shape, -1), -1, 0), s)
        return LocalModel(stable, np.c_[found[:1].real, self.variables.gradients(x, gradient[None])], slacks, owners)
