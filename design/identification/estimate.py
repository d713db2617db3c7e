"""One account of a record, and how likely the record is under it.

The gain, the zero, the sizes of the upsets and the starting state enter the output linearly, so they are solved for at
each trial of the other numbers (variable projection; Golub and Pereyra, 1973).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lapack

from loopwright.base.cached import cached_property
from loopwright.symbolic.transfer import Real

from .models import MODELS, Fractional, Model, Shape
from .noise import NoiseModel, whitener
from .record import Record
from .valve import Valve, behind
from .variation import Variation, straightened

COLLINEAR = 1e-12  # added to the scaled normal equations, below which they hold only rounding error
RESOLUTION = 2e-4  # of the output's spread: no sensor is trusted further, or exact data would buy every extra term
# Twice the log-likelihood that anything other than plant and noise must gain, beyond the price of its unknowns.
SCEPTICISM = 5.0
# The errors of a plain fit are far from independent. However many samples it has, they count as no more than these.
INDEPENDENT = 100
IRREGULAR = 2.0  # times the price again, for further lags behind a valve whose uneven slips look like them


class Upset(NamedTuple):
    """Something that moved the output and was not logged.

    It is a ``jump`` of the reading or a step of the ``load`` at the time ``at``, a ``cycle`` of the load with the
    period ``at``, or an ``earlier`` input that differed from the first row's.
    """

    kind: Literal["jump", "load", "cycle", "earlier"]
    at: float = 0.0


class Path(NamedTuple):
    """The way from the input of ``signal`` to the output."""

    signal: Record
    account: Account


class Account(NamedTuple):
    """An explanation of a record, without the numbers that enter it linearly. ``others`` are further inputs' paths."""

    model: Model
    shape: Shape
    delay: float
    noise: NoiseModel = NoiseModel()
    valve: Valve | None = None
    upsets: tuple[Upset, ...] = ()
    at_rest: bool = True
    variation: Variation = Variation()
    others: tuple[Path, ...] = ()

    def columns(self, record: Record) -> Real:
        """What the weights multiply, one to a row: the responses of the model, its start, other paths and upsets."""
        rows, timed = self._forced(record, self.driven(record))
        rows += [] if self.at_rest else self.model.free(timed.elapsed, self.shape)
        rows += self.model.ends(record, self.shape)
        rows += [row for path in self.others for row in _path_columns(record, path)]
        for upset in self.upsets:
            rows += self.upset_columns(record, upset)
        return np.array(rows)

    def driven(self, record: Record) -> Record:
        """The record with its input as the linear model gets it: behind a worn valve, or with the gain of each part."""
        if self.valve:
            return behind(record, self.valve)
        return (
            straightened(record, self.variation.of_gain._replace(behind=self.behind)) if self.variation.by else record
        )

    @property
    def behind(self) -> float:
        """The share of the curve behind the lags. Only a process that settles has one curve for both its signals."""
        return 0.0 if self.model.integrating or self.model.unstable else self.variation.behind

    def forced(self, record: Record, driven: Record) -> list[Real]:
        """The model's responses to the input of ``driven``, with the delay and the lags that go with ``record``."""
        return self._forced(record, driven)[0]

    def _forced(self, record: Record, driven: Record) -> tuple[list[Real], Record]:
        timed, delay = self.variation.timed(record, driven, self.delay)
        rows = list(_responses(self.model, timed, self.shape, delay))
        return self.variation.bent(record, rows) if self.behind else rows, timed

    def cases(self, record: Record, gain: float) -> Real:
        """Those of its variation."""
        cases = self.variation.cases(record, 0.0 if self.model.integrating else math.copysign(1.0, gain))
        cases[:, 0] /= cases[:, 2] ** self.model.integrating
        return cases

    def upset_columns(self, record: Record, upset: Upset) -> list[Real]:
        if upset.kind == "cycle":
            phase = 2 * np.pi / upset.at * record.time
            return [np.sin(phase), np.cos(phase)]
        if upset.kind == "jump":
            return [(record.time >= upset.at).astype(float)]
        return _stepped(record, self.model, self.shape, self.delay if upset.kind == "earlier" else upset.at)

    def has(self, kind: str) -> bool:
        return any(upset.kind == kind for upset in self.upsets)

    @property
    def extras(self) -> int:
        """How many things besides plant and noise it calls on."""
        varies = self.variation != Variation()
        return len(self.upsets) + bool(self.valve) + (not self.at_rest) + bool(self.noise.colour) + varies

    @property
    def pace(self) -> float:
        """About how long the output takes to answer."""
        return self.delay + self.model.pace(self.shape)


@lru_cache(maxsize=16)  # a trial of an upset, or of another path, leaves these as they were
def _responses(model: Model, record: Record, shape: Shape, delay: float) -> list[Real]:
    return model.forced(record, shape, delay)


@lru_cache(maxsize=4)
def _unit_step(record: Record) -> Record:
    return Record.unit_step(record.time)


@lru_cache(maxsize=64)
def _stepped(record: Record, model: Model, shape: Shape, moment: float) -> list[Real]:
    return model.forced(_unit_step(record), shape, moment)


@lru_cache(maxsize=16)
def driven_by(record: Record, signal: Record) -> Record:
    """The record with the input of ``signal``."""
    return replace(record, switches=signal.switches, levels=signal.levels)


@lru_cache(maxsize=16)  # most trials of a fit change one path, and keep the others
def _path_columns(record: Record, path: Path) -> Real:
    return path.account.columns(driven_by(record, path.signal))


@dataclass(frozen=True, eq=False)
class Estimate:
    """An account with its best weights.

    Attributes
    ----------
    columns, whitened
        The account's responses, before and after the noise's filter.
    innovations
        The errors in predicting each sample from those before it, scaled to the sensor's noise.
    """

    record: Record
    account: Account
    weights: Real
    columns: Real
    whitened: Real
    innovations: Real
    log_volume: float

    @cached_property
    def variance(self) -> float:
        """Of the innovations."""
        return variance_of(self.record, self.innovations)

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, apart from a constant."""
        return self.innovations.size * math.log(self.variance) + self.log_volume

    @property
    def independent(self) -> int:
        """How many independent samples the innovations count as."""
        return min(self.innovations.size, INDEPENDENT) if self.account.noise.is_plain else self.innovations.size

    @property
    def unknowns(self) -> int:
        account = self.account
        times = sum(upset.kind != "earlier" for upset in account.upsets)
        actuator = 2 + bool(account.valve.slip) if account.valve else account.variation.unknowns
        times += sum(1 + len(path.account.shape) for path in account.others)
        return 1 + len(account.shape) + self.weights.size + times + actuator + bool(account.noise.colour)

    @property
    def score(self) -> float:
        """Schwarz's (1978) criterion. Lower is better."""
        return self.deviance * self.independent / self.innovations.size + self.price

    @cached_property
    def price(self) -> float:
        """What the unknowns add to the score. It is raised for a short record, and for all but the plant."""
        samples, account = self.independent, self.account
        price = math.log(samples) * samples / max(samples - self.unknowns - 2, 1)
        doubt = SCEPTICISM * (account.extras + bool(account.valve))
        doubt += SCEPTICISM * (account.model.rings(account.shape) + account.model.unstable + account.has("load") / 2)
        doubt += 2 * SCEPTICISM * isinstance(account.model, Fractional)  # it can imitate much, and few plants are so
        doubt += SCEPTICISM / 2 * (account.variation.by == "move")  # on a staircase the levels say the same, and more
        doubt += SCEPTICISM * account.variation.kinked  # most curves are smooth
        if account.model.zero and -self.weights[1] * self.gain > self.gain**2 * self.record.covered / 2:
            doubt += 2 * SCEPTICISM  # an inverse response too slow to come back in the record, as any drift could be
        if account.valve and self.record.is_busy:
            doubt += IRREGULAR * price * max(account.model.unknowns - MODELS["fopdt"].unknowns, 0)
        return price * self.unknowns + doubt

    @property
    def gain(self) -> float:
        return float(self.weights[0])

    @property
    def steady_gain(self) -> float:
        return -self.gain if self.account.model.unstable else self.gain

    @property
    def rest(self) -> tuple[float, float]:
        """A straightened input and an output at which the model stays still, in the midst of the record."""
        account, model = self.account, self.account.model
        record = account._replace(variation=account.variation._replace(behind=0.0)).driven(self.record)
        if model.integrating:
            length = account.variation.timed(self.record, record, account.delay)[0].elapsed[-1]
            drift = 0.0 if account.at_rest else self.weights[model.weights] / length
            return float(record.levels[0] - drift / self.gain), float(record.output.mean())
        level = np.mean(record.output - self.weights @ self.columns)
        move = record.mean_moves(np.array([0.0, record.duration]))[0]
        return float(record.levels[0] + move), float(level + self.steady_gain * move)

    @property
    def cases(self) -> Real:
        """Rows of factors on the gain, the delay and the lags, which span all that was logged."""
        return self.account.cases(self.record, self.gain)

    @property
    def upset_weights(self) -> list[Real]:
        """The weights of each upset."""
        counts = [{"jump": 1, "cycle": 2}.get(upset.kind, self.account.model.weights) for upset in self.account.upsets]
        return np.split(self.weights, self.weights.size - np.cumsum(counts[::-1], dtype=int)[::-1])[1:]

    @property
    def paths(self) -> list[Path]:
        """That of the record's own input, and the others."""
        return [Path(self.record, self.account._replace(others=())), *self.account.others]

    @cached_property
    def slices(self) -> list[slice]:
        """Where each path has its weights."""
        sizes = [len(_path_columns(self.record, path)) for path in self.account.others]
        own = self.weights.size - sum(sizes) - sum(each.size for each in self.upset_weights)
        return [slice(*ends) for ends in pairwise(accumulate([0, own, *sizes]))]

    @cached_property
    def residuals(self) -> Real:
        """The output less all that the account explains, in a free-running simulation."""
        return self.record.levelled(self.record.output - self.weights @ self.columns)

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def upset_response(self) -> Real:
        """The part of the output that is due to the upsets."""
        first = self.weights.size - sum(each.size for each in self.upset_weights)
        return np.asarray(self.weights[first:] @ self.columns[first:])

    @property
    def response(self) -> Real:
        """The part of the output that is due to the input."""
        count = self.account.model.weights
        return np.asarray(self.weights[:count] @ self.columns[:count])


def variance_of(record: Record, innovations: Real) -> float:
    return float(innovations @ innovations) / innovations.size + (RESOLUTION * record.spread) ** 2


def combination(rows: Real, targets: Real) -> Real:
    """The weights with which ``rows`` come closest to a target, or to each of several, one to a row."""
    gram = rows @ rows.T
    diagonal = gram.ravel("K")[:: len(rows) + 1]
    diagonal += COLLINEAR * diagonal + 1e-300
    return np.asarray(lapack.dposv(gram, rows @ targets.T)[1].T)


def project(record: Record, account: Account, columns: Real | None = None) -> Estimate:
    """The best estimate with this account. Its ``columns`` may be given, where only the noise has changed."""
    columns = account.columns(record) if columns is None else columns
    whiten = whitener(record, account.noise)
    rows, output = whiten.with_output(columns)
    weights = combination(rows, output)
    volume = whiten.log_volume + growth(record, account)
    return Estimate(record, account, weights, columns, rows, output - weights @ rows, volume)


def growth(record: Record, account: Account) -> float:
    """What an unstable pole adds to the deviance: run backwards, it hides how its errors grow from sample to sample."""
    return 2 * record.covered / account.shape[0] if account.model.unstable else 0.0
