"""From the loops' own controllers to the best law of a structure: the starts, a guess from each, and the filters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from loopwright.symbolic.transfer import Real

from ..optimisation.automatic_choices import FILTER_RATIO
from ..optimisation.driver import Outcome, drive
from ..optimisation.grids import Resolution
from ..optimisation.smooth import Rigour, Start
from ..plants.properties import survey
from ..results.record import Price
from ..specification.aims import Aim
from .law import Law
from .problem import Coupled

_DETUNINGS = (1.0, 0.7, 0.5, 0.35, 0.25, 0.12, 0.06, 0.02, 5e-3, 1e-3)
_YIELDS = (0.3, 2.0)  # of a loop that a start favours, and of the others
_NEARLY = -0.02  # a slack from which a solver needs no separate search for the limits
_FILTER_ROUNDS, _FILTER_SETTLED = 3, 2.0  # a filter within this factor of its target stays
_NO_GAIN = 1e-6  # a relative gain: no decoupler with a unit diagonal undoes one of zero
_BEATEN = 1e-3  # of a cost: less is within what verification can tell
_MORE_MS = 0.1
_COARSE = Resolution(frequency=0)


def optima(tasks: Sequence[Coupled], alone: Law, steady: Real | None, sets_filters: bool) -> Iterator[Outcome]:
    """The outcome for each of ever richer structures. ``steady`` has the plant's gains, unless they are singular."""
    simpler: list[Outcome] = []
    for task in tasks:
        starts = [law_in(each).within(task.form.structure) for each in simpler]
        if task.form.structure == "diagonal":
            starts += diagonal_starts(task, alone)
        elif steady is not None and not (starts and task.form.structure == "full"):
            starts += (law.within(task.form.structure) for law in _decoupled_start(task, alone, steady))
        outcome = best(task, starts or [detuned(task, alone)], sets_filters)
        # A simpler structure's optimum is one of this structure too, and stands unless it is clearly beaten.
        is_better = outcome.status == "optimal" and all(outcome.cost < (1 - _BEATEN) * each.cost for each in simpler)
        if is_better:
            simpler.append(outcome)
        elif simpler and outcome.status != "unbounded":
            outcome = replace(simpler[-1], start=Start(law_in(simpler[-1]).within(task.form.structure).packed))
        yield outcome


def diagonal_starts(task: Coupled, alone: Law) -> Iterator[Law]:
    """All loops detuned alike, and then with each favoured in turn. Which loop yields is what tells optima apart."""
    yield detuned(task, alone)
    for favoured in np.eye(len(alone.filters), dtype=bool):
        yield detuned(task, alone, np.where(favoured, *_YIELDS))


def _decoupled_start(task: Coupled, alone: Law, steady: Real) -> Iterator[Law]:
    """With the decoupler that undoes the ``steady`` gains, if there is one that leaves each loop its sign."""
    own = np.diag(inverse := np.linalg.inv(steady))
    relative = np.diag(steady) * own
    if (abs(relative) > _NO_GAIN).all() and (np.sign(own) == task.form.signs).all():
        yield detuned(task, Law(alone.gains * np.sign(relative), inverse / own, alone.filters))


def detuned(task: Coupled, law: Law, yields: Real | float = 1.0) -> Law:
    """The law with the first of ever lower gains that is about within the limits; or else with the nearest.

    Each loop's gain falls as the common factor to the power that it ``yields``.
    """
    plant, aims, found = task.plants[0], [*map(Aim.inside, task.limits)], []
    # On an integrator, a lower gain needs a longer integral time in proportion.
    powers = np.array([2.0 if survey(plant.matrix[loop][loop]).origin_order < 0 else 1.5 for loop in range(plant.size)])
    for factor in _DETUNINGS:
        own = factor**yields * np.ones(plant.size)
        tried = law._replace(gains=law.gains * np.array([own, own**powers, own])[:, None])
        with np.errstate(all="ignore"):
            problem = task.problem(Start(tried.packed), aims, _COARSE)
            stable, rows, _ = problem.limits_at(problem.x)
        found.append((stable, min(rows[:, 0].min(), _NEARLY), factor, tried))
        if found[-1][:2] == (True, _NEARLY):
            break
    return max(found, key=lambda each: (each[0], round(each[1], 2), each[2]))[3]


def best(task: Coupled, starts: Iterable[Law], sets_filters: bool) -> Outcome:
    """The verified optimum of the best guess that leads to one. If the gain grows without end from any, that."""
    rough, guesses = replace(task, rigour=Rigour.GUESS), []
    for start in starts:
        guesses.append(drive(rough, Start(start.packed), _COARSE))
        if guesses[-1].status == "unbounded":
            return guesses[-1]
    outcome = Outcome("infeasible")
    for guess in sorted(guesses, key=lambda each: each.cost)[:2]:
        if guess.status != "guessed" and outcome.start:
            break
        guess = _with_filters(rough, guess) if sets_filters else guess
        assert guess.start
        if (outcome := drive(task, guess.start)).status != "infeasible":
            break
    outcome.effort.starts = len(guesses)
    outcome.effort.evaluations += sum(guess.effort.evaluations for guess in guesses)
    return outcome


def _with_filters(task: Coupled, guess: Outcome) -> Outcome:
    """Together the loops may be much slower than alone. Each filter then grows to a tenth of its derivative time."""
    for _ in range(_FILTER_ROUNDS):
        if guess.status != "guessed" or not guess.start:
            break
        law = Law.unpacked(guess.start.parameters)
        kp, ki, kd = np.linalg.norm(law.whole.gains / task.plants[0].scales[1][:, None], axis=1)
        wanted = kd / np.maximum(kp, 0.5 * np.sqrt(ki * kd) + 1e-300) / FILTER_RATIO
        if not (short := wanted > _FILTER_SETTLED * law.filters).any():
            break
        start = detuned(task, law._replace(filters=np.where(short, wanted, law.filters)))
        guess = drive(task, Start(start.packed), _COARSE)
    return guess


def price(task: Coupled, optimum: Outcome, mt_follows: bool) -> Price | None:
    """What a little more Ms would save, from a guess at that design. Multipliers mislead where singular values meet."""
    assert optimum.start and optimum.solved
    names = ("ms", "mt")[: 1 + mt_follows]
    looser = [replace(limit, level=limit.level + _MORE_MS * (limit.kind in names)) for limit in task.limits]
    rough = replace(task, limits=looser, rigour=Rigour.GUESS)
    if (guess := drive(rough, optimum.start, _COARSE)).status != "guessed":
        return None
    saving = max(1 - guess.cost / math.exp(optimum.solved.proposal.log_cost), 0.0)
    return Price(limits=names, slope=-saving * optimum.cost / _MORE_MS, saving=saving)


def law_in(outcome: Outcome) -> Law:
    """Where a search ended."""
    assert outcome.start
    return Law.unpacked(outcome.start.parameters)
