"""A matrix of plants as the search and the verdict take it: its values, its frequencies, and scales free of units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.symbolic.asymptotes import by_delay
from loopwright.symbolic.matrix import Matrix, values_of
from loopwright.symbolic.transfer import Complex, Real, Transfer

from ..plants.properties import survey
from ..sampled.pulse import held_plant

Loops = tuple[int, ...]  # those that are in automatic


@dataclass(frozen=True)
class Plant:
    """With a ``sample_time``, it lies between a hold and a sampler."""

    matrix: Matrix
    sample_time: float | None = None

    @property
    def size(self) -> int:
        return len(self.matrix)

    @cached_property
    def paths(self) -> list[Transfer]:
        return [path for row in self.matrix for path in row if path.gain]

    @cached_property
    def corners(self) -> list[float]:
        return sorted(corner for path in self.paths for corner in survey(path).corners) or [1.0]

    @cached_property
    def resonances(self) -> list[complex]:
        return [root for path in self.paths for root in survey(path).resonances]

    @cached_property
    def delays(self) -> Real:
        """The longest in each path, with a sample for the hold."""
        longest = [[max(survey(path).delays, default=0) if path.gain else 0 for path in row] for row in self.matrix]
        return np.asarray(np.array(longest, dtype=float) + (self.sample_time or 0.0))

    @cached_property
    def scales(self) -> tuple[Real, Real]:
        """Factors for the rows and for the columns, which bring the gains of all paths nearest to 1.

        They are fitted to the logarithms (Curtis and Reid, 1972), so the scaled plant is the same in any units.
        """
        omega = math.exp(np.mean([math.log(survey(path).corners[0]) for path in self.paths] or [0.0]))
        sizes = abs(values_of(self.matrix, np.array([omega * (0.1 + 1j)]))[0])
        rows, columns = np.nonzero(sizes)
        unit = np.eye(self.size)
        logs = np.linalg.lstsq(np.hstack([unit[rows], unit[columns]]), -np.log(sizes[rows, columns]))[0]
        return np.exp(logs[: self.size]), np.exp(logs[self.size :])

    def scaled(self, s: Complex) -> Complex:
        """The values of the formulas, times the ``scales``."""
        return np.asarray(values_of(self.matrix, s) * np.outer(*self.scales))

    def values(self, s: Complex) -> Complex:
        """On or near the imaginary axis. With a sample time they are those of the pulse transfer functions."""
        period = self.sample_time
        rows = ((held_plant(path, period) if period and path.gain else path for path in row) for row in self.matrix)
        return values_of(rows, s)

    def lagged(self, s: Complex) -> Complex:
        """Anywhere. A hold counts as a delay of half a sample."""
        return np.asarray(values_of(self.matrix, s) * np.exp(-s * (self.sample_time or 0.0) / 2)[:, None, None])

    def warped(self, s: Complex) -> Complex:
        """Where a controller's formula has the values that it has at ``s`` as it runs, by Tustin's rule."""
        return np.asarray(2 / period * np.tanh(s * period / 2)) if (period := self.sample_time) else s

    def split(self, s: Complex, followed: Real | float = 0.0) -> tuple[Complex, Real]:
        """The part without any delay, and a bound on the magnitude of the rest.

        A path counts wholly to the first where its delay is no longer than can be ``followed``.
        """
        prompt, late = np.array([[_split(path, s) for path in row] for row in self.matrix]).transpose(2, 3, 0, 1)
        values, whole = self.values(s), self.delays <= np.reshape(followed, (-1, 1, 1))
        if self.sample_time:
            prompt, late = 0 * prompt, np.maximum(abs(prompt) + late.real, abs(values))
        return np.where(whole, values, prompt), np.where(whole, 0.0, late.real)

    def paired(self, pairing: Sequence[int]) -> Plant:
        """With its inputs in the order of their outputs."""
        return Plant(tuple(tuple(row[column] for column in pairing) for row in self.matrix), self.sample_time)

    def part(self, loops: Loops) -> Plant:
        """What is left of a ``paired`` plant when the other loops are in manual."""
        return self if len(loops) == self.size else Plant(part_of(self.matrix, loops), self.sample_time)


def part_of(matrix: Matrix, loops: Loops) -> Matrix:
    """The rows and the columns of these loops."""
    return tuple(tuple(matrix[row][column] for column in loops) for row in loops)


def combinations_of(count: int) -> list[Loops]:
    """Each choice of loops in automatic, with all of them first."""
    return [loops for size in range(count, 0, -1) for loops in combinations(range(count), size)]


def check_plant(matrix: Matrix) -> None:
    """Refuse a plant whose closed loop the verdict cannot judge."""
    for row, paths in enumerate(matrix, 1):
        for column, path in enumerate(paths, 1):
            if path.gain and (survey(path).unstable_poles != 0 or survey(path).origin_order < -1):
                fault = "is unstable or undamped" if survey(path).unstable_poles != 0 else "integrates more than once"
                raise InputError(
                    f"The path from input {column} to output {row} {fault}, and multiloop takes only stable and "
                    "integrating plants. Close that loop first, with tune, and give the plant with it closed.",
                    "plant",
                )
    for kind, lines in (("input moves output", matrix), ("output is moved by input", zip(*matrix, strict=True))):
        for number, line in enumerate(lines, 1):
            if not any(path.gain for path in line):
                raise InputError(f"No {kind} {number}: all its paths are zero. Check the plant.", "plant")


def _split(path: Transfer, s: Complex) -> tuple[Complex, Real]:
    top, bottom = by_delay(path, s)
    if len(bottom) == 1:
        late = sum((abs(part) for delay, part in top.items() if delay), np.zeros(len(s)))
        return top.get(0.0, 0 * s) / bottom[0.0], late / abs(bottom[0.0])
    clearance = 2 * abs(bottom[0.0]) - sum(map(abs, bottom.values()))
    return 0 * s, sum(map(abs, top.values())) / np.maximum(clearance, 1e-9 * abs(bottom[0.0]))
