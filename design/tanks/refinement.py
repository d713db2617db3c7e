"""Refine a design's gains on a nonlinear run, with JAX's gradient of its IAE, while every limit keeps holding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from loopwright.base.errors import InputError
from loopwright.jaxsim import tank_loop
from loopwright.jaxsim.runtime import in_float64, stored
from loopwright.symbolic.families import Family
from loopwright.symbolic.sensitivities import parallel_terms
from loopwright.symbolic.tanks.linear import Linearisation
from loopwright.symbolic.transfer import Real

from ..sampled.realisation import Point
from ..specification.spec import Spec
from .coverage import Coverage
from .simulation import Run
from .slacks import Slacks

MAX_STEPS = 50_000  # a gradient stores every step, and a search takes about a hundred gradients
# Orders and filter times shape the controller's filters, which are built outside JAX. They stay as tuned.
_GAINS = ("kp", "ki", "kd", "kc", "ti", "td")
_REACH = math.log(5.0)  # a scenario that never tests a term must not be allowed to remove it
_ANCHOR = 1e-3  # cost of moving a gain by a factor e: keeps those that the scenario does not feel where they were
_ITERATIONS = 40
_TOLERANCE = 1e-4  # relative, of the cost and the limits; noise and saturation make the cost rough below this
_ROUNDS = 5
_RETREATS = (0.99, 0.9, 0.75, 0.5, 0.25)  # shares of the way from the tuned gains, if the rounds leave a limit broken
_DIFFERENCE = 1e-4  # of a gain's logarithm; verified peaks are good to about 1e-7


class Refined(NamedTuple):
    """The verified points, and the scenario's IAE in m·s with the tuned gains and with these."""

    points: list[Point]
    coverage: Coverage
    before: float
    after: float
    evaluations: int


@in_float64
def refine(models: Linearisation, spec: Spec, points: Sequence[Point], knots: Sequence[float], run: Run) -> Refined:
    """The gains near those of ``points`` with the least IAE in ``run``, within the limits over the ``knots``."""
    return _Search(models, spec, list(points), list(knots), run).result()


def scenario_iae(family: Family, substeps: int, parameters: Any, loop: tuple[Any, ...], wanted: Any) -> Any:
    """The IAE of the true level. ``parameters`` has a row for each point; ``loop`` is what ``tank_loop.run`` takes."""
    model, start, controller, programme = loop
    kp, ki, kd = (gain + jnp.zeros(len(parameters)) for gain in parallel_terms(family)(*parameters.T)[:3])
    trace = tank_loop.run(model, start, controller._replace(kp=kp, ki=ki, kd=kd), programme, substeps)
    return controller.sample_time * jnp.abs(trace.levels[-1] - wanted)[:-1].sum()


@stored(statics=2)
def _iae_and_gradient(*arguments: Any) -> Any:
    return jax.value_and_grad(scenario_iae, argnums=2)(*arguments)


class _Search:
    """The variables are the logarithms of the factors by which the free gains change."""

    def __init__(self, models: Linearisation, spec: Spec, points: list[Point], knots: list[float], run: Run) -> None:
        self.models, self.spec, self.points, self.knots, self.run = models, spec, points, knots, run
        names = spec.family.parameters
        self.tuned = np.array([[point.controller.parameters[name] for name in names] for point in points])
        self.free = np.isin(names, _GAINS) & (self.tuned != 0)
        self.evaluations = 0
        self.before = self._iae(np.zeros(self.free.sum()))[0]
        if not self.before > 0:
            raise InputError("Nothing happens in the scenario. Add a setpoint or a load to it.", "scenario")

    def result(self) -> Refined:
        x = np.zeros(self.free.sum())
        levels = [*self.knots, *((low + high) / 2 for low, high in pairwise(self.knots) if len(self.points) > 1)]
        margins = {limit: limit.rules.inset(limit.level) + _TOLERANCE * limit.level for limit in self.spec.limits}
        for _ in range(_ROUNDS):
            x = self._optimum(x, Slacks(self.models, self.spec, self.points, levels, margins))
            coverage = self._coverage(x)
            if not coverage.breaches or math.isinf(coverage.breaches[0].excess):
                break
            for limit, worst in {breach.limit: breach for breach in coverage.breaches[::-1]}.items():
                margins[limit] += min(worst.excess, 0.01 * limit.level)
                levels.append(worst.level)
        for share in (1.0, *_RETREATS):
            coverage, after = coverage if share == 1 else self._coverage(share * x), self._iae(share * x)[0]
            if after < self.before and not coverage.breaches:
                return Refined(self._points(share * x), coverage, self.before, after, self.evaluations)
        return Refined(self.points, self._coverage(0 * x), self.before, self.before, self.evaluations)

    def _optimum(self, x: Real, slacks: Slacks) -> Real:
        def cost(point: Real) -> tuple[float, Real]:
            iae, gradient = self._iae(point)
            return math.log(iae / self.before) + _ANCHOR * float(point @ point), gradient / iae + 2 * _ANCHOR * point

        def values(point: Real) -> Real:
            return slacks(self._points(point))

        def jacobian(point: Real) -> Real:
            moved = np.array([values(point + step) for step in _DIFFERENCE * np.eye(len(point))])
            return np.asarray((moved - values(point)).T / _DIFFERENCE)

        found = minimize(
            cost,
            x,
            jac=True,
            method="SLSQP",
            bounds=self._box(),
            constraints={"type": "ineq", "fun": values, "jac": jacobian},
            options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE},
        )
        return np.asarray(found.x) if np.isfinite(found.x).all() else x

    def _box(self) -> list[tuple[float, float]]:
        ranges = {bound.name: bound[1:] for bound in self.spec.bounds}
        ends = np.array([ranges.get(name, (-math.inf, math.inf)) for name in self.spec.family.parameters])
        factors = (
            np.array([np.broadcast_to(end, self.tuned.shape)[self.free] for end in ends.T]) / self.tuned[self.free]
        )
        low, high = np.log(np.clip(np.sort(factors, axis=0), math.exp(-_REACH), math.exp(_REACH)))
        return list(zip(np.minimum(low, 0.0), np.maximum(high, 0.0), strict=True))

    def _parameters(self, x: Real) -> Real:
        parameters = self.tuned.copy()
        parameters[self.free] *= np.exp(x)
        for name, low, high in self.spec.bounds:  # rounding must not carry a gain past a bound
            column = parameters[:, self.spec.family.parameters.index(name)]
            np.clip(column, low, high, out=column)
        return parameters

    def _points(self, x: Real) -> list[Point]:
        rows = (dict(zip(self.spec.family.parameters, row, strict=True)) for row in self._parameters(x).tolist())
        return [
            p._replace(controller=replace(p.controller, parameters=row))
            for p, row in zip(self.points, rows, strict=True)
        ]

    def _iae(self, x: Real) -> tuple[float, Real]:
        run, parameters = self.run, self._parameters(x)
        loop = (run.model, run.start, run.controller, run.programme)
        iae, gradient = _iae_and_gradient(self.spec.family, run.substeps, parameters, loop, run.wanted)
        self.evaluations += 1
        return float(iae), np.nan_to_num((np.asarray(gradient) * parameters)[self.free], posinf=0.0, neginf=0.0)

    def _coverage(self, x: Real) -> Coverage:
        return Coverage(self.models, self.spec, self._points(x), self.knots)
