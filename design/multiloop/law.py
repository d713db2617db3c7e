"""The controller of several loops as numbers. Its inputs are in the order of the outputs that they are paired with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopwright.symbolic.matrix import ZERO, Matrix
from loopwright.symbolic.transfer import Complex, Real

from ..controllers.controller import Controller
from ..controllers.terms import Terms

STRUCTURES = ("diagonal", "decoupled", "full")
GAINS = ("kp", "ki", "kd")


class Law(NamedTuple):
    """K = decoupler·(Kp + Ki/s + Kd·s)·diag(1/(filter·s + 1)). ``gains`` holds the three matrices."""

    gains: Real
    decoupler: Real
    filters: Real

    @classmethod
    def of(cls, controllers: Sequence[Controller], decoupler: Real | None = None) -> Law:
        """One PID controller for each loop."""
        terms, unit = [each.terms for each in controllers], np.eye(len(controllers))
        gains = np.array([each[:3] for each in terms]).T[:, None] * unit
        return cls(gains, unit if decoupler is None else decoupler, np.array([each.filter for each in terms]))

    @classmethod
    def unpacked(cls, numbers: Real) -> Law:
        count = next(size for size in range(1, len(numbers)) if 4 * size**2 + size == len(numbers))
        matrices = numbers[:-count].reshape(4, count, count)
        return cls(matrices[:3], matrices[3], numbers[-count:])

    @property
    def packed(self) -> Real:
        return np.concatenate(self, axis=None)

    @property
    def whole(self) -> Law:
        """With the decoupler multiplied in."""
        return Law(self.decoupler @ self.gains, np.eye(len(self.filters)), self.filters)

    def within(self, structure: str) -> Law:
        """The same controller as one of a structure that is no simpler than its own."""
        return self.whole if structure == "full" else self

    @property
    def matrix(self) -> Matrix:
        rows = self.whole.gains.transpose(1, 2, 0).tolist()
        lags = self.filters.tolist()
        return tuple(
            tuple(
                Terms(*gains)._replace(filter=lag).transfer if any(gains) else ZERO
                for gains, lag in zip(row, lags, strict=True)
            )
            for row in rows
        )

    def controllers(self, family: str) -> list[Controller]:
        """Each loop's own, ahead of the decoupler."""
        rows = zip(np.einsum("tii->it", self.gains).tolist(), self.filters.tolist(), strict=True)
        return [
            Controller(
                family, {name: gain + 0.0 for name, gain in zip(GAINS, own, strict=True) if name[1] in family}, lag
            )
            for own, lag in rows
        ]

    def values(self, s: Complex) -> Complex:
        """K at each frequency."""
        kp, ki, kd = self.decoupler @ self.gains
        s = s[:, None, None]
        return np.asarray((kp + ki * (1 / s) + kd * s) * (1 / (self.filters * s + 1)))

    def gradients(self, slopes: Complex, s: Complex) -> Real:
        """The gradient of Re Σ ``slopes``·K in the ``packed`` numbers. The sum includes the last axis of ``s``."""
        lagged = slopes / (self.filters * s[..., None, None] + 1)
        flat = lagged.reshape(*s.shape, -1)
        whole = (np.stack([s**0, 1 / s, s], axis=-2) @ flat).real.reshape(*s.shape[:-1], *self.gains.shape)
        filters = -(lagged * self.values(s.ravel()).reshape(slopes.shape) * s[..., None, None]).real.sum(axis=(-3, -2))
        parts = (self.decoupler.T @ whole, (whole @ self.gains.mT).sum(axis=-3), filters)
        return np.concatenate([part.reshape(*s.shape[:-1], -1) for part in parts], axis=-1)
