"""The responses of stable loops to a unit step at each output and at each input, in stages that grow coarser."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.inversion import mean_magnitudes, rule, step_response
from loopwright.symbolic.matrix import values_of
from loopwright.symbolic.transfer import Complex, Real

from ..verification.error_responses import TRANSIENT
from .verdict import Verdict

_GROWTH = 8  # of the time that a stage covers, from one to the next
_STEPS = 2 ** np.arange(9, 16)
_MAX_STAGES = 8
_TOLERANCE = 1e-3  # of an output's IAEs: between a stage, the same at half its resolution, and the stage before
_TAIL = 2e-4  # the share of them that may lie beyond an automatic horizon
_FLOOR = 1e-2  # of an output's largest response, over the first stage: the least area that a tolerance is taken of
_STEADY = 0.1  # the most that a final value changes over a decade of s


class Responses(NamedTuple):
    """``values`` run over (S, S·G, the inputs' moves under the loads; row; column; time). ``iae`` is for the first two.

    They have ``converged`` if all die out, and have done so by the ``horizon``.
    """

    time: Real
    values: Real
    iae: Real
    horizon: float
    converged: bool


def responses(verdict: Verdict, horizon: float | None = None) -> Responses:
    """Up to the ``horizon``; by default until they have settled."""
    assert verdict.origin
    rows, columns = verdict.plant.scales
    weights = np.array([np.outer(rows, 1 / rows), np.outer(rows, columns)])[..., None]
    # A value that still falls with s is on its way to zero.
    final, near = np.split(_transfers(verdict, verdict.origin * np.array([1, 10], dtype=complex))[:2].real, 2, axis=-1)
    settled = np.where(abs(near - final) < _STEADY * abs(final), final, 0.0)

    def area(time: Real, values: Real) -> Real:
        """The area between the responses and their ends in each time step, summed for each output free of units."""
        return np.asarray((weights * mean_magnitudes(values[:2] - settled) * np.diff(time)).sum(axis=2))

    transient = TRANSIENT / verdict.pace
    end = min(transient + 2 * min(verdict.plant.delays.max(), transient), horizon or math.inf)
    time, values = _stage(verdict, end, int(_STEPS[0]))
    total = _FLOOR * end * abs(weights * values[:2]).max(axis=(2, 3))
    time, values = time[:1], values[..., :1]
    for _ in range(_MAX_STAGES):
        start, before = time[-1], np.inf
        overlap = area(time[time >= start / 2], values[..., time >= start / 2]).sum(axis=-1)
        for steps in _STEPS.tolist():
            clock, found = _stage(verdict, end, steps)
            first = round(start / end * steps)
            added = area(clock[first:], found[..., first:]).sum(axis=-1)
            again = area(clock[first // 2 : first + 1], found[..., first // 2 : first + 1]).sum(axis=-1)
            if (np.maximum(abs(added - before), abs(again - overlap)) <= _TOLERANCE * (total + added)).all():
                break
            before = added
        time = np.r_[time[:-1], clock[first:]]
        values, total = np.concatenate([values[..., :-1], found[..., first:]], axis=-1), total + added
        left = np.cumsum(area(time, values)[..., ::-1], axis=-1)[..., ::-1]
        quiet = float(time[1:][(left > _TAIL * total[..., None]).any(axis=(0, 1))].max(initial=time[1]))
        if (died_out := quiet < 0.75 * end) or end >= (horizon or math.inf):
            break
        end *= _GROWTH
    last = horizon or quiet
    widths = np.diff(np.minimum(time, last))
    iae = mean_magnitudes(values[:2]) @ widths + abs(settled[..., 0]) * max(last - time[-1], 0.0)
    kept = 1 + np.count_nonzero(widths)
    return Responses(time[:kept], values[..., :kept], iae, last, died_out and quiet <= last and not settled.any())


def _transfers(verdict: Verdict, s: Complex) -> Complex:
    g, k = verdict.plant.lagged(s), values_of(verdict.controller, s)
    sensitivity = np.linalg.inv(np.eye(verdict.plant.size) + g @ k)
    loads = sensitivity @ g
    return np.moveaxis(np.array([sensitivity, loads, -k @ loads]), 1, -1)


def _stage(verdict: Verdict, end: float, steps: int) -> tuple[Real, Real]:
    quadrature = rule(steps)
    windows = np.array([quadrature.sharp, quadrature.sharp, quadrature.gentle])[:, None, None]
    return end * quadrature.time, step_response(_transfers(verdict, quadrature.s / end), windows)
