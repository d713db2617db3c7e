"""A logged load's own path to the output, fitted together with the input's.

Both responses and the noise are fitted to the output at once. The search for the plant then runs on the output less
the load's response, and the joint fit is made again with the structure, the valve and the upsets that it has found.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from . import scan
from .cleaning import cleaned
from .estimate import Account, Estimate, Path, combination, driven_by, project
from .evidence import Evidence
from .examination import examine
from .models import MODELS, pair
from .noise import NoiseModel, faintest
from .plausible import Member
from .record import Record
from .refinement import Coordinates, plant_slopes, refine, renoised, settled
from .selection import MAX_ROUNDS
from .statistics import SIGNIFICANT
from .stretches import BUDGET
from .structures import CUTOFFS
from .variation import level_cut

_SETTLED = 0.3  # of the noise: a load's response that changes less leaves the plant as it is
_CLOSE = 0.01  # of the deviance: the gain at which a joint fit stops
_ALIKE, _INSEPARABLE = 2.0, 10.0  # by how much not knowing the load's path widens the interval of the plant's gain
_SAME_SIGNAL = 0.99  # the correlation of the input with the load
_REMEDY = "Log a move of the input, or of the setpoint, while the load is steady."
_TOO_ALIKE = f"The input and the load move so alike that their effects cannot be told apart. {_REMEDY}"


@dataclass(frozen=True, eq=False)
class Joint:
    """An estimate whose one other path is that of the ``load``, driven by the logged ``signal``."""

    found: Estimate

    @classmethod
    def of(cls, record: Record, plant: Account, load: Account, signal: Record) -> Joint:
        return cls(project(record, plant._replace(others=(Path(signal, load),))))

    @property
    def plant(self) -> Account:
        return self.found.paths[0].account

    @property
    def load(self) -> Account:
        return self.found.paths[1].account

    @property
    def signal(self) -> Record:
        return self.found.paths[1].signal

    @property
    def member(self) -> Member:
        return Member(self.load, self.found.weights[self.found.slices[1]])

    @property
    def score(self) -> float:
        """Schwarz's criterion."""
        return self.found.deviance + math.log(self.found.innovations.size) * self.found.unknowns

    def response(self, record: Record, signal: Record | None = None) -> Real:
        """The load's part of the output at a record's times. To another log's ``signal`` it answers from rest."""
        weights, driven = self.member.weights, driven_by(record, signal or self.signal)
        if signal:
            offset = weights[0] * (signal.levels[0] - self.signal.levels[0])
            steady = offset * (record.time if self.load.model.integrating else 1.0)
            return np.asarray(
                weights[: self.load.model.weights] @ self.load._replace(at_rest=True).columns(driven) + steady
            )
        # The starting state counts from the first sample that was fitted.
        whole = replace(driven, time=np.r_[self.found.record.time[0], record.time])
        return np.asarray(weights @ self.load.columns(whole)[:, 1:])

    def refined(self) -> Joint:
        """The nearest optimum of both paths together, and then of the noise."""
        return Joint(renoised(refine(self.found.record, self.found.account, with_noise=False, tolerance=_CLOSE)))

    @property
    def significance(self) -> float:
        """By how much of the deviance it beats the same account without the load."""
        return renoised(project(self.found.record, self.plant)).deviance - self.found.deviance

    @property
    def entanglement(self) -> float:
        """By what factor the deviation of the plant's gain grows because the load's path is unknown too."""
        found, load = self.found, self.found.slices[1]
        coordinates, times = Coordinates(found.record, found.account, False), 1 + len(self.load.shape)
        slopes = plant_slopes(found, coordinates, coordinates.start)
        own = [slopes[:-times], found.whitened[1 : load.start], found.whitened[load.stop :]]

        def unexplained(rows: list[Real]) -> float:
            others = np.vstack(rows)
            return float(np.linalg.norm(found.whitened[0] - combination(others, found.whitened[0]) @ others))

        return unexplained(own) / max(unexplained([*own, slopes[-times:], found.whitened[load]]), 1e-300)


def examine_with_load(source: Record, signal: Record, may_integrate: bool) -> tuple[Evidence, Joint, list[str]]:
    """The evidence on the plant, the load's path, and warnings. ``signal`` has the load in place of an input.

    The path integrates only if the plant does, and ``may_integrate`` says that the plant will be reported so.
    """
    if signal.switches.size < 2:
        raise InputError("The load never changes, so its path cannot be fitted. Drop --disturbance.", "disturbance")
    record = cleaned(source).record.thinned(BUDGET)
    # Two paths from what is one signal may both be fitted well, and nothing tells which is the plant.
    moves, loads = (each.input_at(record.time) for each in (record, signal))
    if np.ptp(moves) and np.ptp(loads) and abs(np.corrcoef(moves, loads)[0, 1]) > _SAME_SIGNAL:
        raise InputError(_TOO_ALIKE, "disturbance")
    joint = _best_path(_curved_or_not(first_guess(record, signal)), integrates=may_integrate)
    for _ in range(MAX_ROUNDS):
        explained = joint.response(source)
        evidence = examine(source, explained)
        best = evidence.best.account
        # An upset may only stand for what the last round left of the load, so each has to earn its place again.
        accounts = dict.fromkeys([best, best._replace(upsets=())])
        starts = [Joint.of(record, account, joint.load, signal).refined() for account in accounts]
        joint = _best_path(min(starts, key=lambda each: each.score), may_integrate and best.model.integrating)
        if np.std(joint.response(source) - explained) < _SETTLED * evidence.noise:
            break
    if joint.significance < SIGNIFICANT:
        raise InputError(
            "The output shows no response to the load. Name another column, log larger changes of it, or drop "
            "--disturbance.",
            "disturbance",
        )
    factor = joint.entanglement
    if factor > _INSEPARABLE:
        raise InputError(_TOO_ALIKE, "disturbance")
    doubt = f"The input and the load move alike, so the model is about {factor:.0f} times as uncertain as stated."
    return evidence, joint, [f"{doubt} {_REMEDY}"] if factor > _ALIKE else []


def _curved_or_not(linear: Joint) -> Joint:
    """The guess, or a better one with a gain for each stair. Beside a linear plant, a path may stand for its curve."""
    record, plant = linear.found.record, linear.plant
    if record.is_busy or not (stairs := level_cut(record)).edges:
        return linear
    found = settled(record, plant._replace(variation=stairs))
    rest = replace(driven_by(record, linear.signal), output=record.output - found.weights[0] * found.columns[0])
    paths = scan.scan(rest, scan.lags(record), cutoffs=CUTOFFS[::2])
    start = min((Joint.of(record, found.account, path, linear.signal) for path in paths), key=lambda each: each.score)
    return min(linear, start.refined(), key=lambda each: each.score)


def first_guess(record: Record, signal: Record) -> Joint:
    """Two first-order paths. Each is scanned for in what the other leaves, once starting with either."""
    sides, guesses = (record, driven_by(record, signal)), []
    for cutoff in CUTOFFS[::2]:
        for first in (0, 1):
            accounts: dict[int, Account] = {}
            rest = record.output
            for side in (first, 1 - first, first):
                (accounts[side],) = scan.scan(replace(sides[side], output=rest), scan.lags(record), cutoffs=(cutoff,))
                accounts[side] = accounts[side]._replace(noise=NoiseModel(drift=max(cutoff, faintest(record))))
                columns = np.vstack(
                    [accounts[each].columns(sides[each]) for each in (side, 1 - side) if each in accounts]
                )
                rest = record.output - project(record, accounts[side], columns).weights[0] * columns[0]
            guess = Joint.of(record, accounts[0], accounts[1], signal)
            guesses.append(Joint(renoised(guess.found)))
    return min(
        (each.refined() for each in sorted(guesses, key=lambda each: each.score)[:2]), key=lambda each: each.score
    )


def _best_path(joint: Joint, integrates: bool) -> Joint:
    """The joint fit with the structure for the load's path that scores best."""
    record, plant, old = joint.found.record, joint.plant, joint.load
    slow = min(old.model.memory(old.shape), 10 * record.duration)
    quick = max(min(old.delay / 2, slow / 3), record.step / 2)
    shorter = max(old.delay - quick, 0.0)
    shapes = {"fopdt": ((slow,), old.delay), "sopdt": (pair(slow, quick), shorter)}
    shapes |= {"ipdt": ((), old.delay), "ifopdt": ((quick,), shorter)} if integrates else {}
    loads = [Account(MODELS[name], shape, delay) for name, (shape, delay) in shapes.items()]
    loads += [old] if integrates or not old.model.integrating else []
    best = min((Joint.of(record, plant, load, joint.signal).refined() for load in loads), key=lambda each: each.score)
    if best.load.at_rest and not best.load.model.integrating:
        moving = Joint.of(record, best.plant, best.load._replace(at_rest=False), joint.signal).refined()
        best = min(best, moving, key=lambda each: each.score)
    return best
