"""From an account to the nearest one of greatest likelihood, by Levenberg and Marquardt's method within bounds.

A search makes some hundred of these small fits, so the steps are taken here: SciPy's own would cost more than the
simulations do, and could not share one noise filter between the columns of the Jacobian.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache
from itertools import islice

import numpy as np

from loopwright.symbolic.transfer import Real

from .estimate import Account, Estimate, combination, driven_by, growth, project, variance_of
from .models import ORDER_RANGE, Fractional
from .noise import LOUDEST, MAX_COLOUR, NoiseModel, faintest, whitener
from .record import Record
from .valve import Valve
from .variation import Variation

SHORTEST_LAG = 0.02  # of a sample: a shorter time constant leaves no trace
LONGEST_LAG = 1000.0  # times the record's length: a longer time constant is an integrator
MAX_DELAY = 0.9  # of the time from the input's first move to the record's end
LEAST_DAMPING = 0.01
NUDGE = 1e-5  # of the differences that give the Jacobian, in coordinates near 1
LONGEST_STEP = 1.5  # in those coordinates
WIDEST_TREND = (2.5, 1.25, 0.6)  # the terms of the lags' trend: they then grow 150 times over the range
ROUGH, FINE = 0.2, 1e-4  # gains of deviance at which to stop: for ranking accounts, and for one that is reported
MAX_STEPS = 40


def longest_delay(record: Record) -> float:
    """The greatest delay that the record could show."""
    first_move = record.switches[min(1, record.switches.size - 1)]
    return max(MAX_DELAY * float(record.duration - first_move), record.step)


class Coordinates:
    """An account's nonlinear numbers as a vector in which 1 is a large step. The first ``plant`` are not the noise's.

    A time T stands as log(T + c), with c near the delay: so a small lag trades against the delay along a straight line,
    and a large one against the gain.
    """

    start: Real
    low: Real
    high: Real

    def __init__(self, record: Record, account: Account, with_noise: bool, with_variation: bool = True) -> None:
        with_noise = with_noise and not account.noise.is_plain
        self._account, self._with_noise, self._with_variation = account, with_noise, with_variation
        step, shortest = record.step, SHORTEST_LAG * record.step
        unit = self._unit = max(account.delay, 2 * step, 0.02 * min(account.pace, record.duration))
        lags = [
            (math.log(lag + unit), math.log(shortest + unit), math.log(LONGEST_LAG * record.duration + unit))
            for lag in account.shape
        ]
        if isinstance(account.model, Fractional):
            lags[1] = (account.shape[1], *ORDER_RANGE)
        entries = [(account.delay / unit, 0.0, longest_delay(record) / unit), *lags]
        for upset in account.upsets:
            if upset.kind == "load":
                entries.append((upset.at / unit, 0.0, record.duration / unit))
            elif upset.kind == "cycle":  # as the turns that it makes in the record
                entries.append((record.duration / upset.at, 1.0, record.duration / (2 * step)))
        self._turns = record.duration
        if (valve := account.valve) and not valve.slip:  # a valve that jumps has no slope to follow
            # The room that the signal has at the start, upwards and downwards, as shares of the play.
            entries += [
                ((1 + way * valve.offset) / 2, 1e-3, float(np.ptp(record.levels)) / valve.size) for way in (-1, 1)
            ]
        variation = account.variation if with_variation else Variation()
        entries += [(gain, -np.inf, np.inf) for gain in (variation.factors(record) if variation.by else ())]
        entries += [(share, -1.0, 1.0) for share in variation.delay]
        entries += [(term, -most, most) for term, most in zip(variation.lag, WIDEST_TREND, strict=False)]
        entries += [(variation.behind, NUDGE, 1 - NUDGE)] * (0 < variation.behind < 1)
        self._others = [Coordinates(driven_by(record, path.signal), path.account, False) for path in account.others]
        entries += [entry for each in self._others for entry in zip(each.start, each.low, each.high, strict=True)]
        self.plant = len(entries)
        if with_noise:
            faint = faintest(record)
            entries += [(math.log(max(each, faint)), math.log(faint), math.log(LOUDEST)) for each in account.noise[:2]]
            entries += [(account.noise.colour, 0.01, MAX_COLOUR)] * bool(account.noise.colour)
        start, self.low, self.high = np.array(entries).T
        self.start = np.minimum(np.maximum(start, self.low), self.high)

    def account(self, point: Real) -> Account:
        old, unit, values = self._account, self._unit, iter(point.tolist())
        delay = round(next(values), 12) * unit
        if isinstance(old.model, Fractional):
            shape = [math.exp(next(values)) - unit, next(values)]
        else:
            shape = [math.exp(next(values)) - unit for _ in old.shape]
            if len(shape) > 1 and not old.model.unstable:
                shape[1] = min(shape[1], shape[0] / (2 * LEAST_DAMPING) ** 2)
        upsets = old.upsets and tuple(
            upset
            if upset.kind not in ("load", "cycle")
            else upset._replace(at=next(values) * unit if upset.kind == "load" else self._turns / next(values))
            for upset in old.upsets
        )
        valve, noise = old.valve, old.noise
        if valve and not valve.slip:
            up, down = next(values), next(values)
            valve = Valve(valve.size * (up + down), 0.0, (down - up) / (up + down))
        variation = old.variation
        if self._with_variation and variation.unknowns:
            gains, later, slower = (tuple(islice(values, len(each))) for each in variation[2:5])
            behind = next(values) if 0 < variation.behind < 1 else variation.behind
            variation = variation._replace(gains=gains, delay=later, lag=slower, behind=behind)
        others = old.others and tuple(
            path._replace(account=each.account(np.fromiter(values, float, each.plant)))
            for path, each in zip(old.others, self._others, strict=True)
        )
        if self._with_noise:
            noise = NoiseModel(math.exp(next(values)), math.exp(next(values)), noise.memory, next(values, 0.0))
        return Account(old.model, tuple(shape), delay, noise, valve, upsets, old.at_rest, variation, others)

    def nudged(self, point: Real, axis: int) -> tuple[Account, float]:
        """The account a little further along one axis, inside the bounds, and the step to it."""
        moved = point.copy()
        step = NUDGE * (1 if axis < self.plant else 100) * (1 if point[axis] + 100 * NUDGE < self.high[axis] else -1)
        moved[axis] += step
        return self.account(moved), step


def plant_slopes(found: Estimate, coordinates: Coordinates, point: Real) -> Real:
    """How the whitened prediction changes along each of the plant's axes, with the weights held."""
    record, simulated = found.record, found.weights @ found.columns
    nudged = [coordinates.nudged(point, axis) for axis in range(coordinates.plant)]
    slopes = [(found.weights @ account.columns(record) - simulated) / step for account, step in nudged]
    return whitener(record, found.account.noise)(np.array(slopes))


def _quadratic(found: Estimate, coordinates: Coordinates, point: Real) -> tuple[Real, Real]:
    """Half the deviance's Hessian, after Gauss and Newton, and half its gradient with the sign turned."""
    record, errors = found.record, found.innovations
    rows, volumes = [*plant_slopes(found, coordinates, point)], np.zeros(point.size)
    residuals = (record.output - found.weights @ found.columns)[None]
    own = growth(record, found.account)
    if own:
        account, step = coordinates.nudged(point, 1)
        volumes[1] = (growth(record, account) - own) / step
    for axis in range(coordinates.plant, point.size):
        account, step = coordinates.nudged(point, axis)
        whiten = whitener(record, account.noise)
        volumes[axis] = (whiten.log_volume + own - found.log_volume) / step
        rows.append((errors - whiten(residuals)[0]) / step)
    slopes = np.array(rows)
    slopes -= combination(found.whitened, slopes) @ found.whitened
    pulls = slopes @ errors / found.variance
    # The variance is fitted too, which takes up the part of each slope that only rescales the innovations.
    hessian = slopes @ slopes.T / found.variance
    if np.count_nonzero(volumes):
        rescaling = pulls * (volumes != 0)
        hessian -= rescaling[:, None] * rescaling / errors.size
    return hessian, pulls - volumes / 2


def bounded_step(hessian: Real, pull: Real, low: Real, high: Real) -> Real:
    """About the least of x·hessian·x/2 − pull·x between ``low`` and ``high``: what crosses a bound is held there."""
    step, free, bounds = np.linalg.solve(hessian, pull), list(range(pull.size)), (low.tolist(), high.tolist())
    while True:  # on so few numbers, Python's own arithmetic is quicker than NumPy's
        ends = list(zip(step.tolist(), *bounds, strict=True))
        inside = {axis: min(max(x, a), b) for axis in free for x, a, b in [ends[axis]] if x < a or x > b}
        if not inside:
            return np.asarray(step)
        _, first = min((abs(x) / (abs(ends[axis][0]) + 1e-300), axis) for axis, x in inside.items())
        step[first] = inside[first]
        free.remove(first)
        if free:
            rows, held = hessian.take(free, 0), [axis for axis in range(pull.size) if axis not in free]
            step[free] = np.linalg.solve(rows.take(free, 1), pull.take(free) - rows[:, held] @ step.take(held))


def refine(
    record: Record,
    account: Account,
    with_noise: bool = True,
    tolerance: float = ROUGH,
    steps: int = MAX_STEPS,
    held: int = 0,
    with_variation: bool = True,
) -> Estimate:
    """The nearest optimum, or where ``steps`` steps lead.

    Without ``with_noise`` the noise stays as it is, and likewise the variation. So do the first ``held`` of the delay
    and the shape.
    """
    coordinates = Coordinates(record, account, with_noise, with_variation)
    coordinates.low[:held] = coordinates.high[:held] = coordinates.start[:held]
    point, damping = coordinates.start, 1e-4
    found = project(record, coordinates.account(point))
    tolerance *= found.innovations.size / found.independent
    for _ in range(steps):
        hessian, pull = _quadratic(found, coordinates, point)
        low, high = (
            np.maximum(coordinates.low - point, -LONGEST_STEP),
            np.minimum(coordinates.high - point, LONGEST_STEP),
        )
        while True:
            step = bounded_step(hessian + np.diag(damping * (np.abs(hessian.diagonal()) + 1) + 1e-9), pull, low, high)
            if damping > 1e3 or 0 <= step @ (2 * pull - hessian @ step) < tolerance / 4:
                return found
            trial = project(record, coordinates.account(point + step))
            if trial.deviance < found.deviance:
                break
            damping = max(10 * damping, 1e-3)
        gained, point, found, damping = found.deviance - trial.deviance, point + step, trial, damping / 10
        if gained < tolerance and damping < 1e-3:
            break
    return found


@lru_cache(maxsize=8)
def _reaches(faint: float) -> tuple[float, ...]:
    return tuple(np.geomspace(10 * faint, 2.0, 5).tolist())


def renoised(found: Estimate) -> Estimate:
    """The estimate with the best noise on a coarse grid, which finds a drift or load that was too faint to follow."""
    record, account = found.record, found.account
    if account.noise.is_plain:
        return found
    faint, memory = faintest(record), account.model.memory(account.shape)
    reaches = _reaches(faint)
    options = [(faint, faint), *((reach, faint) for reach in reaches), *((faint, reach) for reach in reaches)]
    # A drift and a load can stand in for each other, and neither has a slope to follow while it is faint.
    reach = max(*account.noise[:2], faint)
    options += [(faint, reach), (faint, reach / 2), (reach, faint), (0.7 * reach, 0.4 * reach)]
    residuals = found.residuals[None]

    @cache  # the grid holds some noises twice
    def deviance(noise: NoiseModel) -> float:
        whiten = whitener(record, noise)
        errors = whiten(residuals)[0]
        return len(errors) * math.log(variance_of(record, errors)) + whiten.log_volume

    noises = [NoiseModel(*option, memory, account.noise.colour) for option in [account.noise[:2], *options]]
    noise = min(noises, key=deviance)
    if noise.load > faint:  # a load may enter anywhere, and itself be slow or fast
        slow = min(memory, record.covered)
        noise = min((noise._replace(memory=each) for each in (slow, slow / 4, 4 * slow, math.inf)), key=deviance)
    rival = project(record, account._replace(noise=noise), found.columns)
    return rival if rival.deviance < found.deviance else found


def settled(record: Record, account: Account) -> Estimate:
    """The optimum of plant and noise together."""
    if max(account.noise[:2]) <= faintest(record):
        account = renoised(project(record, account)).account
    found = refine(record, account)
    again = renoised(found)
    return refine(record, again.account) if again.deviance < found.deviance - ROUGH else found
