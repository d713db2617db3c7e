"""The verdict on several loops: stability from the winding of det(I + G·K), and the peaks. It knows no solver."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.symbolic.asymptotes import corners
from loopwright.symbolic.matrix import Matrix, values_of
from loopwright.symbolic.transfer import Complex, Real

from ..plants.properties import survey
from ..verification.stability import PER_DECADE, RIPPLE_STEP, around
from .plant import Loops, Plant, part_of
from .scaling import largest, least_sizes, ratios

# The path starts this far below the lowest corner, or further down while a slow closed-loop pole may lie there.
_DEPTHS = (1e-6, 1e-9, 1e-12)
_GROWS = 3.0  # times, over a decade: a pole at the origin gives 10, and none gives 1 or less
_FAR = 1e6  # times the highest corner: the path's end
_ARC = np.exp(1j * np.linspace(0, np.pi / 2, 32, endpoint=False))
_FADED = 0.9  # a loop gain whose delayed part stays below this can wind no more
_FAINT = 0.1  # and one below this turns the phase too little to be followed
_CLOSER = 16  # times as many points, where a bound stands in for a ripple
_MAX_CHANGE = 0.5  # of the eigenvalues of I + G·K together, from one sample to the next
_MAX_RIPPLES, _MORE_RIPPLES = 40_000, 4_000  # samples that follow the delays: for the count, and then for the peaks
_BISECTIONS = 32  # a closed-loop pole that needs more lies on the axis
_CANDIDATES, _RIVALS = 6, 0.95  # so many local peaks, within this share of the highest, are searched closely
_ZOOM, _ZOOMS = np.linspace(0, 1, 11), 3
_SAME = 1e-4  # relative: a bound this near to a peak adds nothing to it
_NO_MARGIN = "the loop gain stays above 1 at high frequency, so that the least error in a delay makes it unstable"


class Peaks(NamedTuple):
    ms: float = math.nan
    mt: float = math.nan
    mks: float = math.nan


class Verdict:
    """On the loops u = −K·y of a stable or integrating ``plant``. K has no delay and no unstable pole."""

    def __init__(self, plant: Plant, controller: Matrix) -> None:
        self.plant, self.controller = plant, controller
        self._unit, self._paths = np.eye(plant.size), [path for row in controller for path in row if path.gain]
        marks = [*plant.corners, *(corner for path in self._paths for corner in corners(path))]
        self._lowest, self._highest = min(marks), max(marks) * _FAR
        if period := plant.sample_time:
            self._lowest, self._highest = min(self._lowest, 1 / period), math.pi / period * (1 - 1e-9)
        # No product in the determinant is delayed by more than the sum of each row's longest delay.
        self._step = RIPPLE_STEP / plant.delays.max(axis=1).sum() if plant.delays.any() else math.inf

    def part(self, loops: Loops) -> Verdict:
        """With the other loops in manual: their valves are held, and their measurements are not used."""
        whole = len(loops) == self.plant.size
        return self if whole else Verdict(self.plant.part(loops), part_of(self.controller, loops))

    @property
    def stable(self) -> bool:
        return self.reason is None

    @property
    def reason(self) -> str | None:
        """Why the loop is unstable, or None."""
        drifts = "a closed-loop pole lies at zero, so that a valve or an output drifts without end"
        return self.runs_away or (None if self.origin else drifts)

    @property
    def runs_away(self) -> str | None:
        """The same, but for a mere drift."""
        return self._wound[1]

    @cached_property
    def origin(self) -> float | None:
        """A frequency so low that the closed loop has its steady values there; None if it has none."""
        rows, columns = self.plant.scales
        for depth in _DEPTHS:
            g, k = self._open(np.array([1.0, 10.0], dtype=complex) * depth * self._lowest)
            g, k = g * np.outer(rows, columns), k / np.outer(columns, rows)
            s = np.linalg.pinv(self._unit + g @ k, rtol=0.0)
            sizes = np.array([abs(each).max(axis=(1, 2)) for each in (s, s @ g, k @ s, k @ s @ g)])
            if (sizes[:, 0] <= _GROWS * sizes[:, 1]).all():
                return depth * self._lowest
        return None

    @cached_property
    def peaks(self) -> Peaks:
        """Of a stable loop."""
        if not self.stable:
            return Peaks()
        grid, found = self._grid, np.array(self._peaks_on(self._wound[0]))
        if self._step == math.inf:
            return Peaks(*found.tolist())
        # Ripple that the count could skip is followed wherever its bound could beat a peak.
        skipped = np.flatnonzero(~self._followed & (np.diff(grid) > self._step))
        beats = np.zeros(len(grid), dtype=bool)
        if (ends := np.union1d(skipped, skipped + 1)).size:
            beats[ends] = (self._bounds(grid[ends], PER_DECADE) > found[:, None] * (1 + _SAME)).any(axis=0)
        skipped = skipped[beats[skipped] | beats[skipped + 1]]
        affordable = np.cumsum(np.diff(grid)[skipped]) <= _MORE_RIPPLES * self._step
        if affordable.any():
            found = np.maximum(found, self._peaks_on(self._filled(skipped[affordable])))
        if (rest := skipped[~affordable]).size:  # there the bound counts, with all but the longest delays followed
            closer = np.geomspace(grid[rest], grid[rest + 1], _CLOSER).ravel()
            found = np.maximum(found, self._bounds(closer, PER_DECADE * _CLOSER).max(axis=1))
        return Peaks(*found.tolist())

    def sizes(self, omega: Real, matter: Real | float = 0.0) -> Real:
        """Rows for Ms, Mt and the noise gain at these frequencies. The first two are bounds below ``matter``."""
        with np.errstate(all="ignore"):
            stack, noise = self._closed(*self._on_axis(omega))
        return np.vstack([least_sizes(stack, matter)[0].max(axis=0), largest(noise)])

    def jitter(self, noise: Real) -> Real:
        """The deviation of each input of a sampled loop, for white noise with these deviations at the sensors."""
        omega = np.unique(np.r_[self._wound[0], np.linspace(self._wound[0][0], self._highest, 1024)])
        power = abs(self._closed(*self._on_axis(omega))[1]) ** 2 @ np.square(noise)
        return np.asarray(np.sqrt(np.trapezoid(power, omega, axis=0) / self._highest))

    @cached_property
    def pace(self) -> float:
        """About the highest frequency at which any loop acts."""
        omega = self._grid
        size = abs(np.einsum("fii->fi", self._closed(*self._on_axis(omega))[0][0, 1])).max(axis=1)
        acting = omega[size - size[-1] >= (size.max() - size[-1]) / 2]
        return float(min(acting[-1], self.plant.corners[-1] * 1e4)) if size.any() else self.plant.corners[0]

    def _open(self, s: Complex) -> tuple[Complex, Complex]:
        return self.plant.values(s), values_of(self.controller, self.plant.warped(s))

    def _on_axis(self, omega: Real) -> tuple[Complex, Complex]:
        return self._open(np.asarray(1j * omega))

    def _closed(self, g: Complex, k: Complex) -> tuple[Complex, Complex]:
        """S and T at the outputs and at the inputs, free of units; and K·S."""
        rows, columns = self.plant.scales
        at_outputs = np.linalg.inv(self._unit + g @ k)
        sides = [at_outputs * ratios(rows)]
        if any(path.gain for index, row in enumerate(self.controller) for path in (*row[:index], *row[index + 1 :])):
            sides.append(np.linalg.inv(self._unit + k @ g) / ratios(columns))  # else a diagonal K makes them alike
        return np.array([[side, self._unit - side] for side in sides]), k @ at_outputs

    @cached_property
    def _grid(self) -> Real:
        low = self.origin or _DEPTHS[0] * self._lowest
        roots = [*self.plant.resonances, *(root for path in self._paths for root in survey(path).resonances)]
        even = np.geomspace(low, self._highest, round(PER_DECADE * math.log10(self._highest / low)))
        omega = np.unique(np.concatenate([even, *map(around, roots)]))
        return np.asarray(omega[(omega >= low) & (omega <= self._highest)])

    def _filled(self, gaps: NDArray[np.intp]) -> Real:
        """The grid, with samples that follow every delay in these of its gaps."""
        grid = self._grid
        return np.unique(np.concatenate([grid, *(np.arange(grid[gap], grid[gap + 1], self._step) for gap in gaps)]))

    def _envelope(self, omega: Real, per_decade: int = 0) -> tuple[Complex, Complex, Real]:
        """The plant but for the delays that such a grid cannot follow, the controller, and a bound on that rest."""
        s = np.asarray(1j * omega)
        prompt, late = self.plant.split(s, RIPPLE_STEP * per_decade / math.log(10) / omega)
        return prompt, values_of(self.controller, self.plant.warped(s)), late

    def _ripple(self, per_decade: int) -> Real:
        """A bound on the loop gain through that rest, with the loops closed on the other part."""
        prompt, k, late = self._envelope(self._grid, per_decade)
        gain = abs(np.linalg.pinv(self._unit + prompt @ k, rtol=0.0)) @ late @ abs(k)
        return np.asarray(abs(np.linalg.eigvals(gain)).max(axis=-1))

    @cached_property
    def _late(self) -> Real:
        """The grid from where the delayed part of the loop gain stays small. It is empty if that never comes."""
        gain = self._ripple(0)
        level = _FADED if self.plant.sample_time else max(_FADED, min((1 + gain[-1]) / 2, 1.0))
        return self._grid[np.flatnonzero(gain >= level).max(initial=-1) + 1 :]

    @cached_property
    def _followed(self) -> NDArray[np.bool_]:
        """The gaps of the grid, before that, in which the count of the poles needs more samples."""
        wide = (np.diff(self._grid) > self._step) & (self._grid[1:] <= self._late.min(initial=math.inf))
        matters = self._ripple(PER_DECADE) > _FAINT if wide.any() else np.zeros(len(self._grid), dtype=bool)
        return np.asarray(wide & (matters[:-1] | matters[1:]))

    def _bounds(self, omega: Real, per_decade: int) -> Real:
        """The ``sizes`` at the worst phase of each delay that such a grid cannot follow."""
        prompt, k, late = self._envelope(omega, per_decade)
        stack, noise = self._closed(prompt, k)
        rows, columns = self.plant.scales
        turning = [late @ abs(k) * ratios(rows), abs(k) @ late / ratios(columns)][: len(stack)]
        plain = abs(stack[:, 0])
        added = np.linalg.solve(self._unit - plain @ np.array(turning), plain) - plain
        sizes = least_sizes(stack, math.inf)[0]
        peaks = sizes + abs(np.linalg.eigvals(added)).max(axis=-1)[:, None]
        return np.vstack([peaks.max(axis=0), largest(noise) + largest(abs(k) @ (added[0] / ratios(rows)))])

    @cached_property
    def _wound(self) -> tuple[Real, str | None]:
        """The frequencies that show all that the loop does, and what they show of poles right of the origin."""
        grid, late = self._grid, self._late
        if not (late.size or self.plant.sample_time):
            return grid, _NO_MARGIN
        if np.diff(grid)[self._followed].sum() > _MAX_RIPPLES * self._step:
            return grid, "the loop gain stays high over thousands of turns of a delay's phase"
        omega = self._filled(np.flatnonzero(self._followed))
        omega = omega[omega <= late.min(initial=math.inf)]
        path, turn = self._turn(np.r_[grid[0] * _ARC, 1j * omega], delayed=True)
        if late.size:
            # From here on the delayed part is left out. No eigenvalue of its share reaches −1 while it fades.
            (g,), (k,) = self._open(path[-1:])
            prompt = self._unit + self._envelope(late[:1])[0][0] @ k
            turn -= np.angle(np.linalg.eigvals(np.linalg.solve(prompt, self._unit + g @ k))).sum()
        if late.size and not self.plant.sample_time:
            rest, more = self._turn(np.r_[1j * late, late[-1] * _ARC[::-1]], delayed=False)
            path, turn = np.r_[path, rest], turn + more
        omega = np.union1d(path.imag[path.real == 0], late)
        if math.isnan(turn):
            return omega, "a closed-loop pole lies on the imaginary axis, so an oscillation never dies out"
        count = round(-turn / math.pi)
        poles = "1 closed-loop pole lies" if count == 1 else f"{count} closed-loop poles lie"
        return omega, f"{poles} in the right half-plane" if count else None

    def _turn(self, path: Complex, delayed: bool) -> tuple[Complex, float]:
        """The path with all the samples that it needs, and the angle through which det(I + G·K) turns along it."""

        def at(s: Complex) -> Complex:
            g, k = self._open(s) if delayed else (self.plant.split(s)[0], values_of(self.controller, s))
            return np.asarray(self._unit + g @ k)

        values = at(path)
        for _ in range(_BISECTIONS):
            if not (phases := np.linalg.slogdet(values).sign).all() or len(path) > 3 * _MAX_RIPPLES:
                break
            # Two poles between neighbours would leave the determinant's phase as it was, but not these two traces.
            change = np.linalg.solve(values[:-1], values[1:]) - self._unit
            sizes = np.maximum(abs(np.einsum("fii->f", change)), abs(np.einsum("fij,fji->f", change, change)) ** 0.5)
            turns = np.angle(phases[1:] / phases[:-1])
            if not (coarse := np.flatnonzero(np.maximum(sizes, abs(turns)) > _MAX_CHANGE)).size:
                return path, float(turns.sum())
            between = (path[coarse] + path[coarse + 1]) / 2
            path, values = np.insert(path, coarse + 1, between), np.insert(values, coarse + 1, at(between), axis=0)
        return path, math.nan

    def _peaks_on(self, omega: Real) -> list[float]:
        sizes = self.sizes(omega, math.inf)
        if self.plant.size > 2:  # each bound that is above a true value is then worked out too
            known = self.sizes(omega[sizes[:2].argmax(axis=1)])[:2].max(axis=1, keepdims=True)
            sizes = self.sizes(omega, known * (1 + _SAME**2))
        peaks, kinds, places = sizes.max(axis=1), list[int](), list[int]()
        for kind, row in enumerate(sizes):
            inner = 1 + np.flatnonzero((row[1:-1] > row[:-2]) & (row[1:-1] >= row[2:]))
            best = [place for place in inner[np.argsort(-row[inner])[:_CANDIDATES]] if row[place] > _RIVALS * row.max()]
            kinds, places = kinds + [kind] * len(best), places + best
        low, high = (omega[np.array(places, dtype=int) + side] for side in (-1, 1))
        for _ in range(_ZOOMS * bool(places)):
            near = low[:, None] + (high - low)[:, None] * _ZOOM
            values = self.sizes(near.ravel()).reshape(3, *near.shape)[kinds, range(len(kinds))]
            np.maximum.at(peaks, kinds, values.max(axis=1))
            top = values.argmax(axis=1).clip(1, len(_ZOOM) - 2)
            low, high = (near[range(len(kinds)), top + side] for side in (-1, 1))
        # An unfiltered derivative's noise gain is still rising at the path's end.
        rises = omega[-1] == self._highest and sizes[2, -1] > _GROWS * np.interp(omega[-1] / 10, omega, sizes[2])
        return [*peaks[:2].tolist(), math.inf if rises and not self.plant.sample_time else float(peaks[2])]
