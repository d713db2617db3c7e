"""What a plant says before any tuning: its relative gains, the pairings that can work, and its zeros."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import permutations

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Complex, Polynomial, Real, Transfer, total

from ..plants.properties import survey
from .plant import Loops, Plant, combinations_of

Pairing = tuple[int, ...]  # for each output, the index of its input

_STEADY = 1e-7  # of the lowest corner: the s at which the steady state is read, which an integrator has too
_GROWS = 3.0  # times, over a decade towards s = 0: such a figure has no bound
_USABLE_LAG = 120.0  # degrees: a PI loop crosses over about where its path lags by this much
_REACH = (1e-4, 30.0)  # times the lowest and the highest corner: where zeros are looked for
_NEWTON_STEPS = 30
_MOST_ZEROS = 3  # delays can give endlessly many, and the slowest matter
_SAME = 1e-6  # relative: of two roots


class Interaction:
    """The facts of one plant."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.near = plant, plant.corners[0] * _STEADY * np.array([1, 10], dtype=complex)
        self.steady = plant.scaled(self.near).real

    @cached_property
    def is_singular(self) -> bool:
        """Whether some mix of the outputs cannot be held anywhere but at rest, by any steady inputs."""
        if not np.linalg.det(self.steady).all() or np.linalg.cond(self.steady[1]) > 1e14:
            return True
        sizes = abs(np.linalg.inv(self.steady)).max(axis=(1, 2))
        return bool(sizes[0] > _GROWS * sizes[1])

    @cached_property
    def relative_gains(self) -> Real:
        """Bristol's array in the steady state. An entry that grows without bound there is infinite."""
        if self.is_singular:
            return np.full(self.steady[0].shape, math.nan)
        near, far = _relative(self.steady)
        steady = np.round(near - (far - near) / 9, 9) + 0.0
        grows = abs(near) > np.maximum(_GROWS * abs(far), 1.0)
        return np.asarray(np.where(grows, np.copysign(math.inf, near), steady))

    def failing(self, pairing: Pairing) -> Loops | None:
        """The fewest loops that integral action makes unstable, though each works alone; None if there are none.

        The determinant of their gains, each over its loop's own, is then not positive (Niederlinski, 1971).
        """
        gains = self.steady[0][:, pairing]
        signed = gains * np.sign(np.diag(gains))
        dead = [(row,) for row, column in enumerate(pairing) if survey(self.plant.matrix[row][column]).origin_order > 0]
        choices = (loops for loops in combinations_of(len(gains))[::-1] if _is_singular(signed[np.ix_(loops, loops)]))
        return next(iter(dead), None) or next(choices, None)

    @cached_property
    def ranked(self) -> list[Pairing]:
        """Those that can work, the best first; then the others.

        The best has its relative gains nearest to 1, both in the steady state and with each gain weighted by its
        path's speed (Xiong, Cai and He, 2005).
        """
        pairings = list(permutations(range(self.plant.size)))
        if self.is_singular:
            return pairings
        speeds = [[_speed(path) for path in row] for row in self.plant.matrix]
        arrays = _relative(np.array([self.steady[0], self.steady[0] * speeds]))

        def rank(pairing: Pairing) -> tuple[int, float]:
            failing = self.failing(pairing)
            distance = abs(arrays - np.eye(len(pairing))[list(pairing)]).sum()
            return 0 if failing is None else 1 + (len(failing) == 1), float(f"{distance:.9g}")

        return sorted(pairings, key=rank)

    @cached_property
    def zeros(self) -> list[complex]:
        """Those of det G, one of each pair and the slowest first. Where delays mix, only the right half-plane's."""
        found = _rational_zeros(self.plant)
        found = self._searched()[:_MOST_ZEROS] if found is None else found
        found = [zero * (abs(zero) > self.near[0].real) for zero in found]  # one at the origin has rounding error
        return [complex(zero.real, zero.imag * (zero.imag > _SAME * abs(zero))) + 0 for zero in found]

    def shares(self, zero: complex) -> Real:
        """How much of a zero's limit falls on each output."""
        return np.asarray(abs(np.linalg.svd(self.plant.scaled(np.array([zero]))[0])[0][:, -1]) ** 2)

    def _searched(self) -> list[complex]:
        """By Newton's method, from all over the first quadrant."""
        low, high = self.plant.corners[0] * _REACH[0], self.plant.corners[-1] * _REACH[1]
        radii = np.geomspace(low, high, round(8 * math.log10(high / low)))
        s: Complex = (radii[:, None] * np.exp(1j * np.array([0.0, 0.6, 1.1, 1.5]))).ravel()
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                here, there = np.split(np.linalg.det(self.plant.scaled(np.r_[s, s * (1 + 1e-7)])), 2)
                step = 1e-7 * here / (here - there)
                s = s * (1 + step / np.maximum(2 * abs(step), 1.0))
        roots = s[(abs(step) < _SAME / 10) & (s.real > _SAME * abs(s)) & (abs(s) < high) & (there != 0)]
        found: list[complex] = []
        for root in sorted((complex(each.real, abs(each.imag)) for each in roots), key=abs):
            found += [root] * all(abs(root - other) > 100 * _SAME * abs(root) for other in found)
        return found


def _relative(gains: Real) -> Real:
    return np.asarray(gains * np.linalg.pinv(gains, rtol=0.0).mT)


def _is_singular(signed: Real) -> bool:
    """Whether a determinant is negative, or lost in rounding error."""
    return bool(np.linalg.det(signed) <= 1e-12 * np.prod(np.diag(signed)))


def _speed(path: Transfer) -> float:
    """A path that never lags so far counts as ten times as fast as its fastest corner."""
    return (survey(path).limit_frequency(_USABLE_LAG) or 10 * survey(path).corners[-1]) if path.gain else 0.0


def _rational_zeros(plant: Plant) -> list[complex] | None:
    """None unless the determinant is a ratio of polynomials behind one delay, and small enough to expand."""
    with suppress(InputError):
        determinant = total(_product(plant, order) for order in permutations(range(plant.size)))
        tops, bottoms = ([each for each, _ in side] for side in (determinant.top, determinant.bottom))
        if all(isinstance(each, Polynomial) for each in (*tops, *bottoms)):
            zeros, poles = ([root for each in side for root in each.roots.tolist()] for side in (tops, bottoms))  # type: ignore[union-attr]
            kept = (zero for zero in zeros if all(abs(zero - pole) > 100 * _SAME * abs(zero) for pole in poles))
            return sorted((zero for zero in kept if zero.imag >= 0), key=abs)
    return None


def _product(plant: Plant, order: Sequence[int]) -> Transfer:
    sign = Transfer(float(round(np.linalg.det(np.eye(plant.size)[list(order)]))))
    return math.prod((plant.matrix[row][column] for row, column in enumerate(order)), start=sign)
