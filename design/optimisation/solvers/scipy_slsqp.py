"""SciPy's SLSQP behind one small function.

On three variables, ``scipy.optimize.minimize`` spends as long on its wrappers as on our kernels, and importing it takes
a quarter of a short script's time. So in the releases whose calling convention is known, the compiled routine is called
as ``minimize`` would call it. Any other release goes through ``minimize``, and takes the same steps.
"""

import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from loopwright.jaxsim.runtime import shortcut
from loopwright.symbolic.transfer import Real

KNOWN_RELEASES = ("1.16.", "1.17.", "1.18.")
_MODULE = "scipy.optimize._slsqplib"
_NEEDS_VALUES, _NEEDS_SLOPES = 1, -1
_BLANK = dict.fromkeys(("alpha", "f0", "gs", "h1", "h2", "h3", "h4", "t", "t0"), 0.0) | dict.fromkeys(
    ("exact", "inconsistent", "reset", "iter", "line", "meq", "mode"), 0
)


class Linear(NamedTuple):
    """A cost, and ``rows`` that must not be negative, with their derivatives."""

    cost: float
    gradient: Real
    rows: Real
    jacobian: Real


class Programme(NamedTuple):
    """A problem in a box. ``halts`` is asked once at each accepted point, which ``at`` has just been given."""

    at: Callable[[Real], Linear]
    halts: Callable[[Linear], bool]
    start: Real
    lower: Real
    upper: Real


class Ending(NamedTuple):
    """The rows' Lagrange ``multipliers`` are zero after a halt."""

    converged: bool
    multipliers: Real


def minimise(programme: Programme, tolerance: float, iterations: int) -> Ending:
    """Run SLSQP. The caller has seen every point, so none is returned."""
    if routine := _routine():
        return _directly(routine, programme, tolerance, iterations)
    return _by_minimize(programme, tolerance, iterations)


def _directly(routine: Callable[..., None], programme: Programme, tolerance: float, iterations: int) -> Ending:
    at, halts, start, lower, upper = programme
    z = np.minimum(np.maximum(start, lower), upper)
    found = at(z)
    m, n = found.jacobian.shape
    state = _BLANK | {"acc": tolerance, "tol": 10 * tolerance, "itermax": iterations, "m": m, "n": n}
    box = [np.where(np.isfinite(end), end, np.nan) for end in (lower, upper)]
    multipliers, indices = np.zeros(m + 2 * n + 2), np.zeros(2 * (m + 2 * n + 2), np.int32)  # room for 64 bits each
    space = np.zeros(n * (n + 1) // 2 + 3 * m * n + 9 * m + 10 * n * n + 37 * n + 28)
    rows, jacobian = np.zeros(max(m, 1)), np.zeros((max(m, 1), n), order="F")
    wanted = _NEEDS_SLOPES
    while wanted in (_NEEDS_VALUES, _NEEDS_SLOPES):
        if wanted == _NEEDS_VALUES:
            found = at(z)
        elif halts(found):
            return Ending(False, np.zeros(m))
        else:
            gradient, jacobian[:m] = np.array(found.gradient), found.jacobian
        if wanted == _NEEDS_VALUES or not state["mode"]:
            rows[:m] = found.rows
        routine(state, found.cost, gradient, jacobian, rows, z, multipliers, *box, space, indices)
        wanted = int(state["mode"])
    return Ending(not wanted, multipliers[:m])


class _Halt(Exception):
    """Ends a call of ``minimize`` early."""


def _by_minimize(programme: Programme, tolerance: float, iterations: int) -> Ending:
    from scipy.optimize import Bounds, minimize

    at, halts, start, lower, upper = programme

    def gradient(z: Real) -> Real:
        if halts(found := at(z)):
            raise _Halt(len(found.rows))
        return np.array(found.gradient)

    try:
        result = minimize(
            lambda z: at(z).cost,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints={"type": "ineq", "fun": lambda z: at(z).rows, "jac": lambda z: at(z).jacobian},
            options={"ftol": tolerance, "maxiter": iterations},
        )
    except _Halt as halt:
        return Ending(False, np.zeros(halt.args[0]))
    return Ending(bool(result.success), np.asarray(result.multipliers))


@cache
def _routine() -> Any:
    """The compiled routine, loaded without the rest of its package and tried once; or None."""
    if not scipy.__version__.startswith(KNOWN_RELEASES):
        return None
    with shortcut("call SciPy's SLSQP directly"):
        if not (module := sys.modules.get(_MODULE)):
            spec: Any = PathFinder.find_spec(_MODULE, [str(Path(scipy.__file__).with_name("optimize"))])
            spec.loader.exec_module(module := module_from_spec(spec))
            sys.modules[_MODULE] = module
        one = np.ones(1)
        least_above_zero = Programme(lambda z: Linear(z[0], one, z + 0, one[None]), lambda _: False, one, -one, one)
        if not _directly(module.slsqp, least_above_zero, 1e-6, 5).converged:
            raise ArithmeticError("it failed on a trivial problem")
        return module.slsqp
    return None
