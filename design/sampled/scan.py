"""One pass round the unit circle of a sampled loop: its stability, peaks and gain crossovers.

The characteristic function is χ = 1 + C·(Gd + M), where C is the inner controller and M what a Smith predictor adds.
Its poles outside the circle are the plant's, so the loop is stable if χ turns about the origin once for each. The
path is s = γ + jω with a minute γ, which leaves integrators and undamped modes inside.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.jaxsim.sampled import Coefficients
from loopwright.symbolic.asymptotes import at_origin, corners
from loopwright.symbolic.transfer import Complex, Polynomial, Real, Sum, Transfer

from ..verification.frequency_figures import unstable_poles
from ..verification.stability import MAX_CHANGE, PER_DECADE, around, resonances
from .fractional_filters import Band
from .pulse import controller_response, held_plant

_OFFSET = 1e-7  # γ, as a share of the loop's slowest frequency
_MARGINAL = 1e5  # a peak of |S| this high is a pole on the circle
_RIPPLE_STEP = 0.4  # radians of the delay's phase between points that follow its ripple
_HARMLESS = 0.3  # ripple below this can neither circle the origin nor make |L| = 1
_UNSEEN = 2e-3  # ripple below this is left out of the peaks
_HOPELESS = 1000 * math.pi  # radians of delay with |L| > 1: no plant within the order limit gives as much back
_MAX_POINTS = 1_500_000
_NARROWEST = 1e-12  # relative width of a step
_ZOOM, _ZOOMS, _CONTENDERS = 8, 2, 20  # the highest local peaks and the crossovers are bracketed 64 times closer


class _Points(NamedTuple):
    omega: Real
    characteristic: Complex
    t: Complex
    ripple: Real  # the delayed part of χ against the rest
    undelayed: Complex  # the plant without its delay


class SampledScan:
    """The loop of ``plant`` and the coefficients ``c``; of a schedule, about the measurement ``level``."""

    def __init__(self, plant: Transfer, c: Coefficients, level: float = 0.0) -> None:
        self.plant, self.c, self.level = plant, c, level
        self.sample_time = float(c.sample_time)
        self.nyquist = math.pi / self.sample_time
        self._held = held_plant(plant, self.sample_time)
        samples = 0 if c.predictor is None else int(c.predictor.delay.max())
        self._delay = max(self._held.longest_delay, samples * self.sample_time) + self.sample_time
        with np.errstate(all="ignore"):
            self._offset, drifts = self._origin()
            self.points = self._at(self._first_grid())
            self.reason = (
                "an integrator is cancelled, so a signal in the loop drifts away" if drifts else self._decide()
            )

    @property
    def stable(self) -> bool:
        return self.reason is None

    @cached_property
    def peaks(self) -> tuple[float, float]:
        """Ms and Mt of a stable loop, at the sampling instants."""
        with np.errstate(all="ignore"):
            for _ in range(_ZOOMS):
                self._follow_peaks()
            for _ in range(_ZOOMS):
                marked = np.diff(self.points.t.real > 0.5)
                for values in (abs(1 - self.points.t), abs(self.points.t)):
                    tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
                    tops = tops[np.argsort(values[tops + 1])[-_CONTENDERS:]]
                    marked[tops] = marked[tops + 1] = True
                self._divide(np.where(marked, _ZOOM, 1))
        return float(abs(1 - self.points.t).max()), float(abs(self.points.t).max())

    def crossovers(self) -> tuple[Real, Real]:
        """The frequencies at which |L| = 1, and the phase lag that would take L to −1 at each."""
        _ = self.peaks  # refines the points about the crossovers
        omega, t = self.points.omega, self.points.t
        steps = np.flatnonzero(np.diff(t.real > 0.5))
        share = (0.5 - t.real[steps]) / (t.real[steps + 1] - t.real[steps])
        between = t[steps] + share * (t[steps + 1] - t[steps])
        return omega[steps] + share * np.diff(omega)[steps], np.angle(between / (between - 1)) % math.tau

    def noise_response(self, omega: Real) -> Complex:
        """KS: from noise on the measurement to minus the controller's output."""
        s = self._offset + 1j * omega
        inner, _, pending = controller_response(self.c, s, self.level)
        return np.asarray(inner / (1 + inner * (self._held(s) + pending)))

    def _at(self, omega: Real) -> _Points:
        s = self._offset + 1j * omega
        plant, (inner, model, pending) = self._held(s), controller_response(self.c, s, self.level)
        characteristic = 1 + inner * (plant + pending)
        ripple = abs(inner) * (abs(plant) + abs(model - pending)) / abs(1 + inner * model)
        undelayed = plant * np.exp(s * self.plant.delay)
        return _Points(omega, characteristic, inner * plant / characteristic, ripple, undelayed)

    def _origin(self) -> tuple[float, bool]:
        """γ, and whether a pole and a zero at s = 0 cancel between plant and controller."""
        ratios = abs(self.c.ki / self.c.kp)
        probe = _OFFSET * min(self.nyquist, *corners(self.plant), *ratios[ratios > 0], math.inf)
        s = np.array([probe, probe / 10], dtype=complex)
        near, nearer = abs(controller_response(self.c, s, self.level).feedback)
        order = round(math.log10(near / nearer)) if nearer else math.inf
        plant_order = at_origin(self.plant)[1]
        slope = plant_order + order
        # Where the loop's gain passes 1 on its way to s = 0 lies the slowest closed-loop pole.
        decades = -np.log10(near * abs(self.plant(probe))) / slope if 0 < abs(slope) < math.inf else math.inf
        return probe * min(1.0, _OFFSET * 10 ** float(np.clip(decades, -30, 30))), bool(plant_order * order < 0)

    def _first_grid(self) -> Real:
        roots = resonances(self.plant)
        for bank in (self.c.lag, *([] if self.c.predictor is None else [self.c.predictor.model])):
            poles = np.log1p(np.linalg.eigvals(bank.a).ravel() + 0j) / self.sample_time
            roots += [pole for pole in poles.tolist() if pole.imag > 3 * abs(pole.real)]
        parts = [Band(self._offset / 4, self.nyquist).grid(PER_DECADE), np.linspace(0, self.nyquist, 65)]
        return np.unique(np.concatenate([*parts, *(self._folded(around(root)) for root in roots)]))

    def _folded(self, omega: Real) -> Real:
        """The aliases of ``omega`` between 0 and the Nyquist frequency."""
        return np.asarray(abs(omega - 2 * self.nyquist * np.rint(omega / (2 * self.nyquist))))

    def _decide(self) -> str | None:
        outside, hidden = self._plant_poles()
        if hidden:
            return "an undamped mode of the plant is not fed back at this sample time"
        while (pieces := self._rough()).max() > 1:
            above = np.minimum(self.points.ripple[1:], self.points.ripple[:-1]) > 1
            if self.c.predictor is None and np.diff(self.points.omega)[above].sum() * self.plant.delay > _HOPELESS:
                return "the loop gain stays above 1 over hundreds of turns of the delay's phase"
            if pieces.sum() > _MAX_POINTS:
                raise InputError(
                    "The loop's gain stays near 1 over too many turns of the delay's phase to verify it at this "
                    "sample time. Give the controller a filter, or use a longer sample time.",
                    "sample_time",
                )
            self._divide(pieces)
        values = self.points.characteristic
        if not abs(1 - self.points.t).max() < _MARGINAL:
            return "a closed-loop pole lies on the unit circle"
        count = outside - round(float(np.angle(values[1:] / values[:-1]).sum()) / math.pi)
        return (
            f"{count} of its closed-loop poles {'lies' if count == 1 else 'lie'} outside the unit circle"
            if count
            else None
        )

    def _plant_poles(self) -> tuple[int, bool]:
        """How many lie right of the path, and whether one on the axis is left where it is."""
        sums = tuple(pair for pair in self.plant.bottom if isinstance(pair[0], Sum))
        count = unstable_poles(Transfer(bottom=sums)) if sums else 0
        if count is None:
            raise InputError("The plant has undamped modes that cannot be located. Write them as polynomial factors.")
        undamped = []
        for factor, exponent in self.plant.bottom:
            if isinstance(factor, Polynomial):
                count += round(exponent * int((factor.roots.real > self._offset).sum()))
                undamped += [r.imag for r in factor.roots.tolist() if r.imag > 0 and abs(r.real) <= self._offset]
        if not undamped:
            return count, False
        omega = self._folded(np.array(undamped))
        merged = np.minimum(omega, self.nyquist - omega) < _OFFSET * np.array(undamped)  # the pair has become one pole
        return count, bool(merged.any() or (abs(1 - self._at(omega).t) > _UNSEEN).any())

    def _rough(self) -> NDArray[np.int64]:
        """The pieces that each step needs so that χ cannot circle the origin unseen."""
        omega, characteristic, _, ripple, undelayed = self.points
        size = np.maximum(ripple[1:], ripple[:-1])
        followed = np.diff(omega) * self._delay <= 2 * _RIPPLE_STEP
        jumps = _changes(characteristic) > np.where(followed, MAX_CHANGE, 1.0)
        jumps |= (_changes(undelayed) > MAX_CHANGE) & (size > _UNSEEN)
        pieces = np.maximum(np.where(np.convolve(jumps, [True] * 3, "same"), 4, 1), self._turns(size > _HARMLESS, 64))
        return np.where(np.diff(omega) > _NARROWEST * np.maximum(omega[1:], self._offset), pieces, 1)

    def _turns(self, wanted: NDArray[np.bool_], most: int) -> NDArray[np.int64]:
        pieces = np.clip(np.ceil(np.diff(self.points.omega) * self._delay / _RIPPLE_STEP), 1, most)
        return np.where(wanted, pieces, 1).astype(np.int64)

    def _follow_peaks(self) -> None:
        """Follow the ripple wherever its envelope rises above a peak found so far."""
        t, ripple = self.points.t, np.minimum(self.points.ripple, _HARMLESS)
        swing = np.where(ripple > _UNSEEN, ripple / (1 - ripple), 0.0)
        wanted = (swing > max(abs(1 - t).max() - 1, 0.0)) | (swing > abs(t).max())
        pieces = self._turns(wanted[1:] | wanted[:-1], 256)
        if pieces.sum() <= _MAX_POINTS:
            self._divide(pieces)

    def _divide(self, pieces: NDArray[np.int64]) -> None:
        steps = np.repeat(np.arange(len(pieces)), pieces - 1)
        if steps.size:
            rank, omega = np.arange(len(steps)) - np.searchsorted(steps, steps) + 1, self.points.omega
            more = self._at(omega[steps] + np.diff(omega)[steps] * rank / pieces[steps])
            self.points = _Points(*(np.insert(old, steps + 1, new) for old, new in zip(self.points, more, strict=True)))


def _changes(values: Complex) -> Real:
    return np.asarray(abs(np.diff(values)) / np.minimum(abs(values[1:]), abs(values[:-1])))
