"""The largest singular value of D·M·D⁻¹ for the diagonal D that makes it least, for stacks of small matrices.

Any D gives an upper bound. So a search for D that ends early can overstate a peak, and can never hide one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.symbolic.transfer import Complex, Real

# The search minimises this norm of the singular values. It is smooth where two meet, and there 0.07% above the largest.
_POWER = 1000.0
_SWEEPS = 4
_TRACE = 1e-14  # of the diagonal's squares: added to the other entries, so that D is finite where some are zero
_NEWTON_STEPS = 30
_LONGEST_STEP = 2.0  # in the logarithm of D
_SETTLED = 1e-7  # the relative gain that one more step promises
_TINY = 1e-300


class Singular(NamedTuple):
    """M = left·diag(values)·rightᴴ, the smooth ``size`` that stands for the largest value, and each value's share."""

    left: Complex
    values: Real
    right: Complex
    size: Real
    shares: Real

    @classmethod
    def of(cls, matrices: Complex) -> Singular:
        left, values, right = np.linalg.svd(matrices)
        values = values + _TINY**0.25
        powers = (values / values[..., :1]) ** _POWER
        total = powers.sum(axis=-1)
        return cls(left, values, right.conj().mT, values[..., 0] * total ** (1 / _POWER), powers / total[..., None])

    @property
    def slopes(self) -> Complex:
        """Numbers c such that the size changes by Re Σ c·ΔM."""
        weights = self.size[..., None] * self.shares / self.values
        return np.asarray((self.left.conj() * weights[..., None, :]) @ self.right.mT)


def ratios(scales: Real) -> Real:
    """What D·M·D⁻¹ multiplies each entry by, for the diagonal ``scales`` of D."""
    return np.asarray(scales[..., :, None] / scales[..., None, :])


def largest(matrices: Complex) -> Real:
    """The largest singular value of each matrix."""
    if (count := matrices.shape[-1]) > 2:
        return np.asarray(np.sqrt(abs(np.linalg.eigvalsh(matrices.conj().mT @ matrices)[..., -1])))
    if count == 1:
        return np.asarray(abs(matrices[..., 0, 0]))
    a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
    total, area = abs(a) ** 2 + abs(b) ** 2 + abs(c) ** 2 + abs(d) ** 2, 2 * abs(a * d - b * c)
    return np.asarray((np.sqrt(total + area) + np.sqrt(np.maximum(total - area, 0.0))) / 2)


def balanced(matrices: Complex) -> Real:
    """The scales that make each row as long as its column (Osborne, 1960). For two loops they are the best ones."""
    count, scales = matrices.shape[-1], np.ones(matrices.shape[:-1])
    if count == 1:
        return scales
    squares = matrices.real**2 + matrices.imag**2
    squares = (squares + _TRACE * np.einsum("...ii", squares)[..., None, None] + _TINY**0.5) * (1 - np.eye(count))
    for index in [0] if count == 2 else [*range(count)] * _SWEEPS:
        into = np.einsum("...k,...k", squares[..., :, index], scales)
        scales[..., index] = np.sqrt(into / np.einsum("...k,...k", squares[..., index, :], 1 / scales))
    return np.sqrt(scales)


def least_sizes(matrices: Complex, matter: Real | float = 0.0) -> tuple[Real, Real]:
    """The sizes and their scales, for frequencies along the third axis from the end.

    Where a size and its neighbours are known to be below ``matter``, a bound stands in for it.
    """
    scales = balanced(matrices)
    sizes = largest(matrices * ratios(scales))
    if matrices.shape[-1] > 2 and (high := sizes > matter).any():
        chosen: NDArray[np.bool_] = high.copy()
        chosen[..., 1:] |= high[..., :-1]
        chosen[..., :-1] |= high[..., 1:]
        scales[chosen] = _refined(matrices[chosen], scales[chosen])
        sizes[chosen] = largest(matrices[chosen] * ratios(scales[chosen]))
    return sizes, scales


def _refined(matrices: Complex, scales: Real) -> Real:
    """By Newton's method in the logarithms of the scales, in which the problem is convex."""
    value, step, gain = _newton(matrices * ratios(scales))
    for _ in range(_NEWTON_STEPS):
        if not (active := np.flatnonzero(gain > _SETTLED)).size:
            break
        tried = scales[active] * np.exp(step[active])
        found = _newton(matrices[active] * ratios(tried))
        better = found[0] < value[active]
        step[active], gain[active], kept = step[active] / 4, gain[active] / 4, active[better]
        scales[kept], value[kept], step[kept], gain[kept] = (each[better] for each in (tried, *found))
    return scales


def _newton(matrices: Complex) -> tuple[Real, Real, Real]:
    """The size, the step, and the share of the size that the step promises to gain."""
    left, values, right, size, shares = Singular.of(matrices)
    count, squares = values.shape[-1], (values / values[:, :1]) ** 2
    own = abs(left) ** 2 - abs(right) ** 2  # the slope of each value's logarithm in each scale's
    gradient = (own @ shares[..., None])[..., 0]
    centred = own - gradient[..., None]
    curvature = _POWER * (centred * shares[:, None]) @ centred.mT
    # Each pair of singular values adds a term, as in the perturbation of eigenvalues.
    first, second = np.triu_indices(count, 1)
    gap = (shares[:, first] - shares[:, second]) / (squares[:, first] - squares[:, second] + 1e-14)
    p, q = (vectors[:, :, first].conj() * vectors[:, :, second] for vectors in (left, right))
    same, crossed = (2 * gap * (squares[:, first] + squares[:, second]))[:, None], 4 * gap[:, None]
    crossed = crossed * np.sqrt(squares[:, first] * squares[:, second])[:, None]
    curvature += ((same * p - crossed * q) @ p.conj().mT + (same * q - crossed * p) @ q.conj().mT).real
    # A common factor of all the scales changes nothing, and the matrix of ones stands in for its curvature.
    step = -np.linalg.solve(curvature + 1.0 + 1e-9 * np.eye(count), gradient[..., None])[..., 0]
    step *= _LONGEST_STEP / np.maximum(abs(step).max(axis=-1, keepdims=True), _LONGEST_STEP)
    return size, np.asarray(step), -(gradient * step).sum(axis=-1)
