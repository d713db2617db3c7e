"""A law's free numbers as variables of about 1 in size, in a box about their start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopwright.symbolic.transfer import Real

from ..controllers.forms import filter_moved
from .law import GAINS, Law
from .plant import Plant

REACH = 10.0  # a box holds this factor about its start, and is then set up again
_ACROSS = 0.3  # the usual size of a path between two loops, beside a loop's own
_LEAST = np.array([[0.1], [1e-3], [0.1]])  # the least scale of each term at crossover, beside the largest term
_SHORTEST_FILTER, _USUAL_FILTER = 1e-3, 0.1  # radians at crossover
_NONE = 1e-7  # a variable below this is zero, but for rounding error


def crossovers(plant: Plant, law: Law) -> Real:
    """For each loop, about where its gain first falls below 1 with the others in manual."""
    omega = np.geomspace(plant.corners[0] * 1e-6, plant.corners[-1] * 1e4, 240)
    gains = abs(
        np.einsum("fij,fji->if", plant.lagged(np.asarray((0.05 + 1j) * omega)), law.values(np.asarray(1j * omega)))
    )
    levels = np.log(np.minimum.accumulate(gains, axis=1) + 1e-300)
    # A gain that is below 1 all along counts where it has fallen to half.
    marks = np.where(levels[:, 0] > 0.1, 0.0, levels[:, 0] - math.log(2))
    return np.exp([np.interp(-mark, -row, np.log(omega)) for mark, row in zip(marks, levels, strict=True)])


class Form(NamedTuple):
    """Which numbers of a law are free, and the ``signs`` of the loops' gains."""

    family: str
    structure: str
    signs: Real
    frees_filter: bool = False
    in_block: bool = False


class Variables:
    """Unless the ``structure`` is full, each loop's gains keep its sign, and its integral action stays.

    For a block the gains are those of a controller that filters its derivative alone, so that it can run any of them.
    """

    def __init__(self, plant: Plant, start: Law, form: Form) -> None:
        family, structure, signs, frees_filter, self._in_block = form
        if self._in_block:
            kp, ki, kd = start.gains
            kp, kd = (np.where(each * signs > 0, each, 0.0) for each in filter_moved(kp, ki, kd, start.filters))
            start = start._replace(gains=np.array([kp, ki, kd]))
        self._start = start
        self.paces = crossovers(plant, self._whole(start))
        own, is_full = np.eye(plant.size, dtype=bool), structure == "full"
        terms = np.array([name[1] in family for name in GAINS])[:, None, None]
        free = Law(terms * (own | is_full), ~own * (structure == "decoupled"), np.full(plant.size, frees_filter))
        self.free, usual = free.packed.astype(bool), self._usual(plant, signs)
        self.scales = np.copysign(np.maximum(abs(usual.packed), abs(start.packed)), usual.packed)[self.free]
        self.x, self.upper = start.packed[self.free] / self.scales, np.full(len(self.scales), REACH)
        gains = np.where(own & (not is_full), np.array([0.0, 1 / REACH, 0.0])[:, None, None], -REACH)
        shortest = np.maximum(_SHORTEST_FILTER / self.paces, (plant.sample_time or 0.0) / 2) / usual.filters
        self.lower = np.minimum(Law(gains, np.full(own.shape, -REACH), shortest).packed[self.free], self.x)
        self._is_integral = Law(gains, np.zeros(own.shape), 0 * shortest).packed[self.free] > 0

    def _usual(self, plant: Plant, signs: Real) -> Law:
        """A size for each number, in its own unit."""
        gains, columns = self._start.gains, plant.scales[1]
        per_term, units = np.array([self.paces**0, self.paces, 1 / self.paces]), columns[:, None] / columns
        own = abs(np.einsum("tii->ti", gains))
        largest = np.maximum(own, _ACROSS * abs(gains / units).max(axis=1)) / per_term
        own = np.maximum(own, _LEAST * largest.max(axis=0) * per_term)
        shares = np.where(np.eye(plant.size), signs, _ACROSS * units)
        return Law(
            np.asarray(own[:, None] * shares), shares, np.maximum(self._start.filters, _USUAL_FILTER / self.paces)
        )

    def law(self, x: Real) -> Law:
        return self._whole(self._own(x))

    def gradients(self, x: Real, packed: Real) -> Real:
        """In the variables, from rows of gradients in the law's ``packed`` numbers."""
        if self._in_block:
            own, count = self._own(x), len(self.paces)
            gains = packed[:, : own.gains.size].reshape(-1, *own.gains.shape)
            kp, ki, kd = np.moveaxis(gains, 1, 0)
            filters = packed[:, -count:] + (kp * own.gains[1] + kd * own.gains[0]).sum(axis=1)
            gains = np.stack([kp + own.filters * kd, ki + own.filters * kp, kd], axis=1)
            packed = np.hstack([gains.reshape(len(packed), -1), packed[:, own.gains.size : -count], filters])
        return np.asarray(packed[:, self.free] * self.scales)

    def _whole(self, own: Law) -> Law:
        """With the filter on all the terms."""
        (kp, ki, kd), lag = own.gains, own.filters * self._in_block
        return own._replace(gains=np.array([kp + ki * lag, ki, kd + kp * lag]))

    def _own(self, x: Real) -> Law:
        numbers = self._start.packed
        numbers[self.free] = np.where(abs(x) < _NONE, 0.0, x) * self.scales
        return Law.unpacked(numbers)

    def has_left(self, x: Real) -> bool:
        """Whether ``x`` is on a side of the box that is no bound of the search."""
        return bool(np.isclose(abs(x), REACH).any())

    def has_faded(self, x: Real) -> bool:
        """Whether some integral action is as weak as this box allows."""
        return bool((np.isclose(x, self.lower) & self._is_integral).any())
