"""Find out whether a loop on a nonlinear process comes to rest, or keeps swinging."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.nonlinear_loop import Trace
from loopwright.symbolic.transfer import Real

from .model import Nonlinear
from .simulation import Run, prolonged, simulate

SHAKING = 0.05  # of the input's span, as a standard deviation: more wears a valve out
STILL = 1e-4  # of the levels' range: a level that moves less than this is at rest
_FOLLOWED = 3  # stretches of a run, the most restless ones, that are followed beyond their end
_LONGER = 8  # times its own length, for which a stretch is followed
# And for at least so many radians of the crossover, and strokes of the valve, which can make the swings much slower.
_LEAST_PHASE, _LEAST_STROKES = 200.0, 30.0
_SUSTAINED = 0.7  # a swing that keeps this much of its size from one third of the time to the next does not die out
_CREEPING = 0.25  # of its largest error: a response that is this near, and no longer swings, is only creeping in
_LEAST_TURNS = 3  # from one side to the other: fewer are a slow approach


class Cycle(NamedTuple):
    """About a ``setpoint``, the level keeps moving within ``levels`` and the input within ``inputs``."""

    setpoint: float
    levels: tuple[float, float]
    inputs: tuple[float, float]

    def described(self, models: Nonlinear) -> str:
        (low, high), (lowest, highest) = self.inputs, self.levels
        return (
            f"at a setpoint of {models.amount(self.setpoint)} the input keeps swinging from {low:.3g} to "
            f"{models.amount(high, 'input', 3)}, and the {models.measured} from {lowest:.4g} to "
            f"{models.amount(highest, digits=4)}"
        )


def sustained_cycle(models: Nonlinear, run: Run, trace: Trace) -> Cycle | None:
    """The cycle that goes on for good after some event of the run.

    A few swings do not tell a cycle from a response that still rings. So a stretch that has not come to rest by its
    end is run on with the same setpoint and load.
    """
    # A stable loop passes only a part of the sensor's noise on to the level.
    floors = (
        max(run.scenario.noise or 0.0, STILL * models.height),
        SHAKING * (models.limits.high - models.limits.low),
    )

    def unrest(course: Trace, part: slice) -> Real:
        return np.divide([course.levels[-1][part].std(), course.position[part].std()], floors)

    least = max(_LEAST_PHASE / run.pace, _LEAST_STROKES * models.stroke_time)
    stretches = pairwise(sorted({0, *run.changes, len(run.time)}))
    restless = [(unrest(trace, slice((first + stop) // 2, stop)).max(), first, stop) for first, stop in stretches]
    for size, first, stop in sorted(restless, reverse=True)[:_FOLLOWED]:
        if size < _SUSTAINED:
            break
        errors = trace.levels[-1][first:stop] - run.wanted[first]
        late = errors[len(errors) // 2 :]
        if _turns(late) < 2 and abs(late).max() < _CREEPING * abs(errors).max():
            continue
        longer = prolonged(run, stop, max(_LONGER * (run.time[stop - 1] - run.time[first]), least))
        course, third = simulate(longer), (len(longer.time) - first) // 3
        level, position = course.levels[-1][first + third :], course.position[first + third :]
        if any(map(keeps_swinging, (level, position), floors)):
            return Cycle(float(run.wanted[first]), _extent(level), _extent(position))
    return None


def keeps_swinging(signal: Real, floor: float) -> bool:
    """Whether it swings about as much in its second half as in its first, with a deviation above ``floor``."""
    early, final = (half.std() for half in np.array_split(signal, 2))
    return bool(final > max(floor, _SUSTAINED * early) and _turns(signal) >= _LEAST_TURNS)


def _turns(signal: Real) -> int:
    """How often the signal goes from well above its mean to well below it, or back."""
    offsets = signal - signal.mean()
    return int(np.count_nonzero(np.diff(np.sign(offsets[abs(offsets) > signal.std() / 2]))))


def _extent(signal: Real) -> tuple[float, float]:
    return float(signal.min()), float(signal.max())
