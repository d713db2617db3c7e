"""The limits on several loops as smooth constraints, with their slopes in the controller's values.

Each closed-loop matrix M changes by A·ΔK·B. The best scales need no derivative, since a size is least at them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.frequency_limits import ARC, STRETCHES
from loopwright.symbolic.transfer import Complex, Real

from ..specification.aims import Aim
from .law import Law
from .plant import Loops, Plant
from .scaling import Singular, largest, least_sizes, ratios

_NEAR = 0.97  # of its aim: a size whose bound is lower is not worked out exactly
_FLAT = 1e-10  # a peak lower than this above its neighbours is rounding error


class Rows(NamedTuple):
    """Slacks as a ``LocalModel`` takes them, with the gradients in a law's ``packed`` numbers."""

    slacks: Real
    gradients: Real
    leverage: Real
    owners: list[int]


class Cases:
    """Each of some choices of equally many loops in automatic, on each plant. All is held in the plant's scales.

    The ``aims`` are for Ms, Mt and perhaps the noise gain; then, where there is ``noise``, for each input's jitter.
    """

    def __init__(
        self, plants: Sequence[Plant], choices: Sequence[Loops], s: Complex, aims: Sequence[Aim], noise: Real | None
    ) -> None:
        nominal, self._noise = plants[0], noise
        self._loops, self._s = np.array([*choices] * len(plants)), nominal.warped(s[ARC:])
        rows, columns = nominal.scales
        self._units = self._picked(np.outer(columns, rows)[None])
        values = [plant.values(s) * np.outer(rows, columns) for plant in plants]
        self._g = np.array([each[:, loops][:, :, loops] for each in values for loops in choices])
        self._levels, self._peaks = np.array([aim.level for aim in aims]), sum(a.limit.kind != "jitter" for a in aims)
        omega = s[ARC:].imag
        self._shares = np.diff(np.r_[0.0, (omega[1:] + omega[:-1]) / 2, omega[-1]]) / omega[-1]

    def _picked(self, matrices: Complex | Real) -> Complex:
        """Each case's part of a stack."""
        return np.asarray(np.moveaxis(matrices[:, self._loops[:, :, None], self._loops[:, None]], 1, 0))

    def at(self, law: Law, controller: Complex, is_diagonal: bool) -> tuple[bool, list[Rows]]:
        """Whether all are stable, and their slacks. ``controller`` has the law's values along the path."""
        k, unit = self._picked(controller) / self._units, np.eye(self._loops.shape[1])
        difference = unit + self._g @ k
        determinant = np.linalg.det(difference)
        # Each pole in the right half-plane takes half a turn off the phase.
        stable = bool((np.angle(determinant[:, 1:] / determinant[:, :-1]).sum(axis=1) > -np.pi / 2).all())
        k, s = k[:, ARC:], np.asarray(np.linalg.inv(difference[:, ARC:]), dtype=complex)
        loads = s @ self._g[:, ARC:]
        inputs = np.asarray(unit - k @ loads)
        paths = [(0, s, -loads, s), (1, unit - s, loads, s)]
        if not is_diagonal:
            paths += [(0, inputs, -inputs, loads), (1, unit - inputs, inputs, loads)]
        owners = np.array([path[0] for path in paths])
        matrices, left, right = (np.array([path[part] for path in paths]) for part in (1, 2, 3))
        sizes, scales = least_sizes(matrices, _NEAR * self._levels[owners, None, None])
        found = [self._peak_rows(law, owners, sizes, ratios(scales), matrices, left, right)]
        if len(self._levels) > 2:
            moves = np.asarray(k @ s)
            if self._peaks > 2:
                stacks = (np.broadcast_to(self._units, s.shape), moves, inputs, s)
                sizes = largest(moves * self._units)[None]
                found.append(self._peak_rows(law, np.array([2]), sizes, *(each[None] for each in stacks)))
            found += self._jitter_rows(law, moves, inputs, s)
        return stable, found

    def _peak_rows(self, law: Law, owners: np.ndarray, sizes: Real, *stacks: np.ndarray) -> Rows:
        """The highest point of each stretch, raised to the top of the parabola through its neighbours."""
        count = sizes.shape[-1]
        top = sizes.reshape(*sizes.shape[:2], STRETCHES, -1).argmax(axis=-1) + np.arange(0, count, count // STRETCHES)
        near = (top[..., None] + np.arange(-1, 2)).clip(0, count - 1)
        place = (np.arange(len(sizes))[:, None, None, None], np.arange(sizes.shape[1])[:, None, None], near)
        factors, matrices, left, right = (each[place] for each in stacks)
        found = Singular.of(matrices * factors)
        before, here, after = np.moveaxis(found.size, -1, 0)
        bend = 2 * here - before - after
        is_peak = (here >= before) & (here >= after) & (bend > _FLAT) & (top > 0) & (top < count - 1)
        offset = np.where(is_peak, (after - before) / (2 * np.maximum(bend, _FLAT)), 0.0)
        weights = np.stack([offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2], axis=-1)
        size, level = (weights * found.size).sum(axis=-1), self._levels[owners, None, None]
        # 1/|S| is a distance, which is close to linear in the gains.
        is_ms, safe = owners[:, None, None] == 0, np.maximum(size, _FLAT)
        slacks = np.where(is_ms, 1 / safe - 1 / level, 1 - size / level)
        weights *= -np.where(is_ms, 1 / safe**2, 1 / level)[..., None]
        slopes = left.mT @ (found.slopes * factors * weights[..., None, None]) @ right.mT
        gradients = self._gradients(law, np.moveaxis(slopes, 1, 0), np.moveaxis(self._s[near], 1, 0))
        leverage = np.where(is_ms, 1 / level, size / level)
        return Rows(
            slacks.ravel(),
            np.moveaxis(gradients, 0, 1).reshape(slacks.size, -1),
            leverage.ravel(),
            owners.repeat(slacks[0].size).tolist(),
        )

    def _jitter_rows(self, law: Law, moves: Complex, left: Complex, right: Complex) -> Iterator[Rows]:
        if self._noise is None:
            return
        weights = (self._units * self._noise[self._loops][:, None, None]) ** 2 * self._shares[:, None, None]
        pulls, owners = weights * moves.conj(), self._peaks + self._loops
        jitter, level = np.sqrt((pulls * moves).real.sum(axis=(1, 3))) + _FLAT, self._levels[owners]
        slopes = np.einsum("cfja,cfjb->cjfab", left, pulls @ right.mT) / -(jitter * level)[..., None, None, None]
        gradients = self._gradients(law, slopes, np.broadcast_to(self._s, slopes.shape[:3]))
        share = (jitter / level).ravel()
        yield Rows(1 - share, gradients.reshape(share.size, -1), share, owners.ravel().tolist())

    def _gradients(self, law: Law, slopes: Complex, s: Complex) -> Real:
        """From slopes in the scaled values of each case's part of K. The cases run along the first axis."""
        whole = np.zeros((*s.shape, *law.decoupler.shape), dtype=complex)
        for case, loops in enumerate(self._loops):
            whole[case][..., loops[:, None], loops] = slopes[case] / self._units[case, 0]
        return law.gradients(whole, s)
