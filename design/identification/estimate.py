"""One account of a record, and how likely the record is under it.

The gain, the zero, the sizes of the upsets and the starting state enter the output linearly, so they are solved for at
each trial of the other numbers (variable projection; Golub and Pereyra, 1973).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lapack

from loopwright.base.cached import cached_property
from loopwright.symbolic.transfer import Real

from .models import MODELS, Fractional, Model, Shape
from .noise import Noise, whitener
from .record import Record
from .valve import Valve, behind

COLLINEAR = 1e-12  # added to the scaled normal equations, below which they hold only rounding error
RESOLUTION = 2e-4  # of the output's spread: no sensor is trusted further, or exact data would buy every extra term
# Twice the log-likelihood that anything other than plant and noise must gain, beyond the price of its unknowns.
SCEPTICISM = 5.0
# A restless process has no end of upsets, and those are its noise. Beyond a few, each must gain this much a sample.
FEW_UPSETS, RESTLESS = 2, 0.04
IRREGULAR = 2.0  # times the price again, for further lags behind a valve whose uneven slips look like them


class Upset(NamedTuple):
    """Something that moved the output and was not logged.

    It is a ``jump`` of the reading or a step of the ``load`` at the time ``at``, a ``cycle`` of the load with the
    period ``at``, an ``earlier`` input that differed from the first row's, or a ``curve`` in the valve's characteristic
    about the input ``at``.
    """

    kind: Literal["jump", "load", "cycle", "earlier", "curve"]
    at: float = 0.0


class Account(NamedTuple):
    """An explanation of a record, without the numbers that enter it linearly."""

    model: Model
    shape: Shape
    delay: float
    noise: Noise = Noise()
    valve: Valve | None = None
    upsets: tuple[Upset, ...] = ()
    at_rest: bool = True

    def columns(self, record: Record) -> Real:
        """The responses that the weights multiply, one to a row: the model's, the starting state's, the upsets'."""
        driven = behind(record, self.valve) if self.valve else record
        rows = self.model.forced(driven, self.shape, self.delay)
        rows += [] if self.at_rest else self.model.free(record.elapsed, self.shape)
        for upset in self.upsets:
            rows += self.upset_columns(driven if upset.kind == "curve" else record, upset)
        return np.array(rows)

    def upset_columns(self, record: Record, upset: Upset) -> list[Real]:
        if upset.kind == "cycle":
            phase = 2 * np.pi / upset.at * record.time
            return [np.sin(phase), np.cos(phase)]
        if upset.kind == "curve":
            return self.model.forced(_squared(record, upset.at), self.shape, self.delay)
        if upset.kind == "jump":
            return [(record.time >= upset.at).astype(float)]
        return _stepped(record, self.model, self.shape, self.delay if upset.kind == "earlier" else upset.at)

    @property
    def extras(self) -> int:
        """How many things besides plant and noise it calls on."""
        return len(self.upsets) + bool(self.valve) + (not self.at_rest) + bool(self.noise.colour)

    @property
    def pace(self) -> float:
        """About how long the output takes to answer."""
        return self.delay + self.model.pace(self.shape)


@lru_cache(maxsize=4)
def _squared(record: Record, middle: float) -> Record:
    return replace(record, levels=(record.levels - middle) ** 2)


@lru_cache(maxsize=16)
def _stepped(record: Record, model: Model, shape: Shape, moment: float) -> list[Real]:
    return model.forced(Record.unit_step(record.time), shape, moment)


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
    def unknowns(self) -> int:
        account = self.account
        times = sum(upset.kind not in ("earlier", "curve") for upset in account.upsets)
        valve = 2 + bool(account.valve.slip) if account.valve else 0
        return 1 + len(account.shape) + self.weights.size + times + valve + bool(account.noise.colour)

    @cached_property
    def score(self) -> float:
        """Schwarz's (1978) criterion, with its price raised for a short record. Lower is better."""
        samples, account = self.innovations.size, self.account
        price = math.log(samples) * samples / max(samples - self.unknowns - 2, 1)
        doubt = SCEPTICISM * (account.extras + bool(account.valve))
        doubt += SCEPTICISM * (
            account.model.rings(account.shape) + any(upset.kind == "load" for upset in account.upsets) / 2
        )
        doubt += 2 * SCEPTICISM * isinstance(account.model, Fractional)  # it can imitate much, and few plants are so
        if account.model.zero and -self.weights[1] * self.gain > self.gain**2 * self.record.covered / 2:
            doubt += 2 * SCEPTICISM  # an inverse response too slow to come back in the record, as any drift could be
        doubt += RESTLESS * samples * max(len(account.upsets) - FEW_UPSETS, 0)
        if account.valve and self.record.is_busy:
            doubt += IRREGULAR * price * max(account.model.unknowns - MODELS["fopdt"].unknowns, 0)
        return self.deviance + price * self.unknowns + doubt

    @property
    def gain(self) -> float:
        return float(self.weights[0])

    @property
    def upset_weights(self) -> list[Real]:
        """The weights of each upset."""
        counts = [{"jump": 1, "cycle": 2}.get(upset.kind, self.account.model.weights) for upset in self.account.upsets]
        return np.split(self.weights, self.weights.size - np.cumsum(counts[::-1], dtype=int)[::-1])[1:]

    @cached_property
    def residuals(self) -> Real:
        """The output less all that the account explains, in a free-running simulation."""
        return self.record.levelled(self.record.output - self.weights @ self.columns)

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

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
    gram.flat[:: len(rows) + 1] += COLLINEAR * gram.diagonal() + 1e-300
    return np.asarray(lapack.dposv(gram, rows @ targets.T)[1].T)


def project(record: Record, account: Account, columns: Real | None = None) -> Estimate:
    """The best estimate with this account. Its ``columns`` may be given, where only the noise has changed."""
    columns = account.columns(record) if columns is None else columns
    whiten = whitener(record, account.noise)
    rows = whiten(np.concatenate([columns, record.output[None]]))
    weights = combination(rows[:-1], rows[-1])
    return Estimate(record, account, weights, columns, rows[:-1], rows[-1] - weights @ rows[:-1], whiten.log_volume)
