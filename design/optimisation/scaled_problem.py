"""A task in the solvers' terms: scaled variables in a box around a start, and the arrays for the kernels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.jaxsim.costs import TIME_LIMITS
from loopwright.jaxsim.frequency_limits import ARC, STRETCHES
from loopwright.jaxsim.kernels import (
    PEAKS,
    REFERENCE,
    Numbers,
    Structure,
    by_plant,
    linear_costs,
    linear_peaks,
    linear_slacks,
)
from loopwright.symbolic.asymptotes import corners, doubtful
from loopwright.symbolic.families import Family
from loopwright.symbolic.transfer import Real

from ..controllers.controller import Terms
from ..plants.properties import survey
from ..specification.limits import Limit
from ..verification.error_responses import TRANSIENT
from .grids import FREQUENCY_SIZES, STEP_COUNTS, frequency_grid, measured_grid, surge_grid, time_grid
from .task import Start, Task
from .variables import REACH, Variables

FEASIBLE = -1e-6  # a slack above this counts as met; the aims lie further inside the limits than that
_NO_LIMIT = 1e150  # finite, so that its derivative is too
_ROOM_PER_AIM = 0.5  # of |L| below 1, for each share by which the aim for a delay margin is raised
_ALIKE = 0.08  # controllers that differ by less than this at every frequency lie in one optimum's basin
_PROBES = (1e-3, 0.03, 0.2, 1.0, 5.0, 30.0)  # the frequencies for that, over the crossover
_STEPS_PER_RADIAN = 4.0  # at crossover, at least
_TAIL_LENGTHS = 8.0  # time constants of the slowest mode that an automatic horizon covers

Kernel = Callable[[Real], Real]


class Resolution(NamedTuple):
    """Indices into the lists of grid sizes, and the longest and the shortest horizon that verification has needed."""

    frequency: int = 1
    time: int = 0
    horizon: float = 0.0
    transient: float = math.inf


class Basin:
    """The controllers that are like the one at which a descent ended.

    They are compared by their frequency response, since very different parameters can give the same controller.
    """

    def __init__(self, family: Family, end: Start, feasible: bool) -> None:
        # Where the limits cannot be met, integral action only fades away, and how far is of no interest.
        self.family, self.probes = family, [1j * end.omega * probe for probe in _PROBES[0 if feasible else 2 :]]
        self.values = list(self._response(end.parameters.tolist()))

    def holds(self, parameters: list[float]) -> bool:
        pairs = zip(self._response(parameters), self.values, strict=True)
        return all(abs(value - own) < _ALIKE * abs(own) for value, own in pairs)

    def _response(self, parameters: list[float]) -> Iterator[complex]:
        values = dict(zip(self.family.parameters, parameters, strict=True))
        lag, formula = values.pop("tf", 0.0), self.family.formula
        return (formula(s, *values.values()) / (lag * s + 1) ** self.family.filter_order for s in self.probes)


class LocalModel:
    """The problem at one point, from tables with a row for each cost's logarithm and for each slack.

    A row holds the value and its gradient. A slack's row ends with its ``leverage``, the derivative in the log level
    of its limit, whose index is in ``owners``. ``cost`` and ``slack`` are the worst ones.
    """

    def __init__(self, stable: bool, costs: Real, slacks: Real, owners: list[int]) -> None:
        self._tables, self.owners = (costs, slacks), owners
        self.costs, self.gradients = costs[:, 0], costs[:, 1:]
        self.slacks, self.jacobian, self.leverage = slacks[:, 0], slacks[:, 1:-1], slacks[:, -1]
        self.cost: float = max(self.costs.tolist())
        self.slack: float = min(self.slacks.tolist(), default=math.inf)
        self.stable = stable and math.isfinite(np.vdot(costs, costs) + np.vdot(slacks, slacks))

    def meets(self, tolerance: float = -FEASIBLE) -> bool:
        """Whether the loops are stable and within the aims."""
        return self.stable and self.slack >= -tolerance

    def finite(self) -> LocalModel:
        """An unstable point with numbers that a solver can step back from."""
        return LocalModel(False, np.nan_to_num(self._tables[0]), np.nan_to_num(self._tables[1]), self.owners)


class Smooth(Protocol):
    """All that SLSQP needs of a problem: a start ``x`` in a box, which variables are ``free``, and local models."""

    x: Real
    lower: Real
    upper: Real
    free: NDArray[np.bool_]

    def at(self, x: Real) -> LocalModel: ...


@dataclass
class Proposal:
    """A solver's answer. ``history`` holds the cost and the violation of the limits at each iteration.

    A solver that has Lagrange ``multipliers`` gives them with the ``local_model`` that they belong to.
    """

    x: Real
    log_cost: float
    feasible: bool
    evaluations: int
    history: list[tuple[float, float]]
    multipliers: Real | None = None
    local_model: LocalModel | None = None
    details: dict[str, Any] = field(default_factory=dict)


def limit_table(limits: Sequence[Limit], aims: Sequence[float]) -> Real:
    """A row of three numbers for each limit: its aim and its arguments."""
    rows = [(aim, *_arguments(limit, aim), 0.0, 0.0)[:3] for limit, aim in zip(limits, aims, strict=True)]
    return np.array(rows, dtype=float)


def _arguments(limit: Limit, aim: float) -> tuple[float, ...]:
    """A delay margin jumps at a crossover that the grid has missed, so a tighter aim also keeps |L| further from 1."""
    if limit.kind != "delay_margin":
        return limit.arguments
    return (_ROOM_PER_AIM * max(aim - _first_aim(limit), 0.0) / limit.level,)


def peak_table(limits: Sequence[Limit], table: Real) -> Real:
    """The rows of ``table`` for Ms, Mt and the noise gain; one that is absent gets a level never reached."""
    rows = {limit.kind: row for limit, row in zip(limits, table.tolist(), strict=True)}
    return np.array([rows.get(kind, (_NO_LIMIT, 0.0, 0.0)) for kind in PEAKS])


@lru_cache(maxsize=32)
def _peak_rows(kinds: tuple[str, ...], muted: frozenset[int]) -> tuple[NDArray[np.int64], tuple[int, ...]]:
    """Which rows of the kernel for the peaks count, and the index of the limit of each."""
    heeded = [index for index, kind in enumerate(kinds) if kind in PEAKS and index not in muted]
    rows = [PEAKS.index(kinds[index]) * STRETCHES + row for index in heeded for row in range(STRETCHES)]
    return np.array(rows, dtype=np.int64), tuple(sorted(heeded * STRETCHES))


def _stacked(tables: list[Real]) -> Real:
    return tables[0] if len(tables) == 1 else np.concatenate(tables)


def default_aims(task: Task) -> list[float]:
    """The levels that a solver aims for, just inside the limits."""
    return [_first_aim(limit) for limit in task.spec.limits]


def _first_aim(limit: Limit) -> float:
    return limit.level - limit.rules.sense * limit.rules.inset(limit.level)


class Problem:
    """What a solver gets. The variables are about 1 in size whatever the plant's units."""

    def __init__(
        self, task: Task, start: Start, resolution: Resolution, aims: Sequence[float], known: Sequence[Basin] = ()
    ) -> None:
        self.task, self.start, self.resolution, self.known = task, start, resolution, known
        spec = task.spec
        kinds = tuple(limit.kind for limit in spec.limits)
        self.structure = Structure(spec.family, REFERENCE if spec.reference else spec.criterion, kinds)
        size = FREQUENCY_SIZES[max(resolution.frequency, 2 if spec.predictor or task.survey.has_echoes else 1)]
        frequency = frequency_grid(task.plants, task.fixed_parts, (start.omega, start.omega), size, task.landmarks)
        self._omega = frequency.points.s.imag[ARC:-ARC]
        lag, terms = abs(frequency.points.filter[ARC:-ARC]), spec.controller(start.parameters).terms
        self._plant_size = abs(frequency.points.plant[0, ARC:-ARC]) * lag
        delay = max([0.0, *(delay for plant in task.plants for delay in survey(plant).delays)])
        transient = TRANSIENT / start.omega + 4 * delay
        self.horizon = spec.horizon or max(transient, resolution.horizon, self._slowest(terms))
        self.transient = transient = min(transient, resolution.transient)
        reads_shape = bool(spec.reference or set(kinds) & set(TIME_LIMITS))
        least = _STEPS_PER_RADIAN * start.omega * min(transient, self.horizon)
        steps = STEP_COUNTS[max(resolution.time, reads_shape, sum(count < least for count in STEP_COUNTS[:-1]))]
        time = time_grid(task.costed, task.fixed_parts, transient, self.horizon, steps)
        self.variables = variables = Variables(task, start, terms, self._omega, self._plant_size, lag)
        self.x, self.lower, self.upper = np.array([variables.start, variables.lower, variables.upper])
        self.free = self.upper > self.lower
        shares = spec.reference.weights if spec.reference else (*task.weights, 0, 0)
        weights, limits = np.array([*shares, *spec.weights], dtype=float), limit_table(spec.limits, aims)
        noise = task.noise_grid((start.omega, start.omega), size)
        surge = surge_grid(frequency, spec.disturbance, spec.surge) if spec.surge else None
        self.numbers = Numbers(variables.table, limits, weights, frequency, time, noise, surge)

    def at(self, x: Real) -> LocalModel:
        """Costs, slacks and their gradients at ``x``."""
        (rows, owned), stable = _peak_rows(self.structure.limits, self.task.muted), True
        blocks, owners = [], list(owned * len(self._peak_kernels))
        for index, kernel in enumerate(self._peak_kernels):
            table = kernel(x)
            blocks.append(table.take(rows, axis=0))
            stable &= bool(table[-1, 0]) or index >= len(self.task.plants)  # measured points cannot tell
        for index, kernel in self._other_kernels:
            blocks.append(kernel(x))
            owners += [index] * len(blocks[-1])
        return LocalModel(stable, _stacked([kernel(x) for kernel in self._cost_kernels]), _stacked(blocks), owners)

    @cached_property
    def _cost_kernels(self) -> list[Kernel]:
        scaling, _, weights = self.numbers[:3]
        grids = by_plant(self.numbers.cost_grid)
        return [linear_costs.bind(self.structure[:2], self.x, scaling, weights, grid) for grid in grids]

    @cached_property
    def _peak_kernels(self) -> list[Kernel]:
        """For each plant, and then for the points of a measured response."""
        spec, grids = self.task.spec, by_plant(self.numbers.frequency)
        if spec.measured:
            grids.append(measured_grid(spec.measured.delayed((spec.sample_time or 0.0) / 2), self.task.fixed_parts))
        levels = peak_table(spec.limits, self.numbers.limits)
        return [linear_peaks.bind(spec.family, self.x, self.numbers.scaling, levels, grid) for grid in grids]

    @cached_property
    def _other_kernels(self) -> list[tuple[int, Kernel]]:
        """For each other limit and each plant, with the limit's index."""
        spec, (scaling, limits, weights) = self.task.spec, self.numbers[:3]
        return [
            (index, linear_slacks.bind((spec.family, limit.kind), self.x, scaling, limits[index], weights, grid))
            for index, limit in enumerate(spec.limits)
            if limit.kind not in PEAKS and index not in self.task.muted
            for grid in by_plant(self.numbers.grid_for(limit.kind))[: 1 if limit.rules.nominal else None]
        ]

    def without_cost(self) -> Problem:
        """The same with a cost of 1 everywhere, for a search that only seeks the limits."""
        bare = copy(self)
        bare._cost_kernels = [lambda x: np.zeros((1, 1 + len(x)))]
        return bare

    def is_known(self, x: Real) -> bool:
        """Whether ``x`` is so near to where an earlier descent ended that this one will end there too."""
        return any(end.holds(self.variables.unscaled(x.tolist())) for end in self.known)

    def relaxed(self, index: int, step: float) -> Problem:
        """The same problem with ``step`` added to the aim for one limit."""
        other = Problem(self.task, self.start, self.resolution, self.numbers.limits[:, 0].tolist())
        other.numbers.limits[index, 0] += step  # afterwards, so that the arguments stay those of the old aim
        return other

    def start_at(self, x: Real) -> Start:
        """``x`` as the start of the next problem."""
        parameters = self.variables.parameters(x)
        terms, omega = self.task.spec.controller(parameters).terms, self._omega
        integral, derivative = terms.ki * 1j**-terms.lam * omega**-terms.lam, terms.kd * 1j**terms.mu * omega**terms.mu
        size = abs(terms.kp + integral + derivative) * self._plant_size
        if "tf" in self.variables.names:  # a free filter may be long enough to move the crossover
            size /= np.hypot(terms.filter * omega, 1) ** terms.filter_order
        above = size > 1
        (falls,) = (above[:-1] > above[1:]).nonzero()
        if len(falls):
            return Start(np.array(parameters), float(omega[falls[0]]))
        escapes = above[-1] and self.variables.on_edge(x)
        return Start(np.array(parameters), self.start.omega * (REACH if escapes else 1.0))

    def _slowest(self, terms: Terms) -> float:
        """A horizon that covers the slow modes which the start, with its ``terms``, is likely to leave."""
        task = self.task
        times = [task.spec.reference.settling_time / 3] if task.spec.reference else []
        times += [limit.arguments[0] / 4 for limit in task.spec.limits if limit.kind == "settling_time"]
        if terms.ki:
            times.append(((abs(terms.kp) + 1 / self._plant_size[0]) / abs(terms.ki)) ** (1 / terms.lam))
        if task.spec.predictor:  # a predictor leaves the plant's own poles in the load response
            times.append(1 / task.survey.corners[0])
        if load := task.spec.disturbance:  # and no controller moves the stable poles of a load's own path
            stable = tuple(pair for pair in load.bottom if pair not in doubtful(load).top)
            lags = corners(replace(load, delay=0.0, top=(), bottom=stable))
            times += [load.delay, 1 / min(lags, default=math.inf)]
        return _TAIL_LENGTHS * max(times, default=0.0)
