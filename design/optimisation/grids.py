"""Turn plants into the kernels' arrays, a grid for each. Sizes come from short lists, so few kernels are compiled."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.costs import StagedGrid
from loopwright.jaxsim.frequency_limits import ARC, FrequencyGrid
from loopwright.jaxsim.inversion import rule
from loopwright.jaxsim.jitter import NoiseGrid
from loopwright.jaxsim.loop import Points
from loopwright.symbolic.asymptotes import at_infinity, by_delay, doubtful
from loopwright.symbolic.transfer import AXIS, Complex, Real, Transfer

from ..plants.measured import Measured
from ..plants.properties import survey
from ..plants.variants import unheld
from ..sampled.pulse import held_plant
from ..specification.reference_model import ReferenceModel

FREQUENCY_SIZES = (96, 320, 1280, 5120)
STEP_COUNTS = (256, 1024, 4096, 16384)
_STAGE_COUNTS = (1, 3, 6)
_STAGE_GROWTH = 8.0
_FOLLOWED_PER_POINT = 0.05  # radians of the delay's phase that each point lets the grid follow, after the first turn
_MARGIN = 100.0  # the grid reaches this far past the loop's outermost corners
_ALIKE = 1.6  # the ratio within which delays count as one
_DENSE = (7.0, 16.0)  # the grid is ten times denser from this far below crossover to this far above
_EVEN_PANELS = 16  # of a noise grid, spread evenly up to the Nyquist frequency, where most of the noise is
_GAUSS = (1 + np.array([-1.0, 1.0]) / math.sqrt(3)) / 2  # the two nodes in a panel of width 1
_ARC = np.exp(1j * np.linspace(0, np.pi / 2, ARC, endpoint=False))


class FixedParts(NamedTuple):
    """What the grids need of a specification. It holds no limit, so the points of a curve can share their grids."""

    filter: float | None
    predictor: Transfer | None = None
    reference: ReferenceModel | None = None
    disturbance: Transfer | None = None
    integrates: bool = True


class Resolution(NamedTuple):
    """Indices into the lists of grid sizes, and the longest and the shortest horizon that verification has needed.

    ``extensions`` counts how often the horizon grew, and ``coarser_cost`` is the solver's log cost before its time
    steps were last made finer.
    """

    frequency: int = 1
    time: int = 0
    horizon: float = 0.0
    transient: float = math.inf
    extensions: int = 0
    coarser_cost: float = math.inf

    def finer_frequencies(self) -> "Resolution | None":
        return self._replace(frequency=self.frequency + 1) if self.frequency + 1 < len(FREQUENCY_SIZES) else None

    def finer_steps(self) -> "Resolution | None":
        return self._replace(time=self.time + 1) if self.time + 1 < len(STEP_COUNTS) else None


@lru_cache(maxsize=8)
def frequency_grids(
    plants: tuple[Transfer, ...], parts: FixedParts, centre: tuple[float, float], size: int, include: tuple[float, ...]
) -> list[FrequencyGrid]:
    """Grids that are densest over the band ``centre``, along the first ripples of the delay, and at resonances."""
    surveys = [survey(plant) for plant in plants]
    predictor = [parts.predictor.delay] if parts.predictor else []
    delay = max([0.0, *predictor, *(delay for facts in surveys for delay in facts.delays)])
    marks = [*centre, *include, *(facts.corners[end] for facts in surveys for end in (0, -1))]
    marks += [1 / parts.filter] if parts.filter else []
    marks += survey(parts.disturbance).corners if parts.disturbance else ()
    followed = math.tau + _FOLLOWED_PER_POINT * size
    roots = [root for facts in surveys for root in facts.resonances]
    # The worst phase stands in only for a pure delay, which turns all of L. Delays that are alike share one ripple.
    pure = np.array([0.0 if predictor else delay if p.delay * _ALIKE > delay else p.delay for p in plants])
    ripples = {delay, *([pure[pure > 0].min()] if pure.any() else [])} - {0.0}
    omega = spread((min(marks) / _MARGIN, max(marks) * _MARGIN), centre, ripples, roots, size)
    s: Complex = np.concatenate([omega[0] * _ARC, 1j * omega, omega[-1] * _ARC[::-1]])
    envelope = np.minimum(np.maximum((abs(s) * pure[:, None] - followed) / math.pi + 1, 0.0), 1.0)
    skipped, radius = abs(s) * delay >= followed, None
    with np.errstate(all="ignore"):
        values = np.array([plant(s) for plant in plants])
        if not parts.predictor and all(facts.has_late_echo for facts in surveys):
            share = np.clip((abs(s) * delay - followed) / math.pi + 1, 0.0, 1.0)
            centres, radii = map(np.array, zip(*(_echo_disc(plant, s) for plant in plants), strict=True))
            share = share * (np.isfinite(centres) & (radii >= 0))
            values, radius = values + np.nan_to_num(share * (centres - values)), np.nan_to_num(share * radii)
        values[~np.isfinite(values)] = 0.0
        poles = np.array([_pole_phases(plant, s, skipped, centre[1]) for plant in plants])
    # The late ripple of a predictor or of other echoes has no single worst phase. It is left to verification.
    sampled = radius is None and bool(parts.predictor or any(facts.has_echoes for facts in surveys))
    smooth = ~(skipped & sampled) * 1.0
    return [
        FrequencyGrid(points, poles[None, k], envelope[None, k], smooth, None if radius is None else radius[None, k])
        for k, points in enumerate(_points(parts, s, values))
    ]


def _echo_disc(plant: Transfer, s: Complex) -> tuple[Complex, Real]:
    """The centre and the radius of the circle (a + b·z)/(c + d·z) that the plant runs round as its echo z turns."""
    (a, b), (c, d) = ((side[0.0], side[max(side)] * (len(side) - 1)) for side in by_delay(plant.undelayed, s))
    clearance = abs(c) ** 2 - abs(d) ** 2
    return (a * c.conj() - b * d.conj()) / clearance * np.exp(-plant.delay * s), abs(a * d - b * c) / clearance


@lru_cache(maxsize=8)
def noise_grids(
    plants: tuple[Transfer, ...], parts: FixedParts, centre: tuple[float, float], size: int, period: float, tustin: bool
) -> list[NoiseGrid]:
    """Gauss nodes up to the Nyquist frequency of the sample ``period``, for the continuous and the sampled loop.

    A controller that follows ``tustin``'s rule has at ω the value that its formula has at (2/h)·tan(ωh/2).
    """
    nyquist, delay = math.pi / period, max(plant.delay for plant in plants)
    roots = [root for plant in plants for root in survey(plant).resonances]
    ends = (min(centre[0], nyquist) / _MARGIN, nyquist)
    inner = spread(ends, centre, {delay}, roots, size // 2 - _EVEN_PANELS + 1)[:-1]
    edges = np.sort(np.concatenate([inner, np.linspace(0, nyquist, _EVEN_PANELS + 1)]))
    omega = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
    s: Complex = 1j * omega
    warped = 2j / period * np.tan(omega * period / 2) if tustin else s
    with np.errstate(all="ignore"):
        values = np.array([[plant(s), held_plant(unheld(plant, period), period)(s)] for plant in plants])
    values[~np.isfinite(values)] = 0.0
    points = _points(parts, np.array([s, warped]), values)
    if (mismatch := points[0].mismatch) is not None:  # the running predictor's model is behind a hold too
        points = [each._replace(mismatch=mismatch[0] * np.array([s**0, np.exp(-s * period / 2)])) for each in points]
    # The mean takes over during one whole turn, so that what is left of the ripple there cancels.
    phase = omega * np.array([plant.delay for plant in plants])[:, None, None] - _FOLLOWED_PER_POINT * size / 2
    envelope = np.clip(phase / math.tau, 0.0, 1.0) * (not parts.predictor)
    weights = np.repeat(np.diff(edges) / (2 * nyquist), 2)
    return [NoiseGrid(each, weights, envelope[None, k]) for k, each in enumerate(points)]


@lru_cache(maxsize=2)
def time_grids(
    plants: tuple[Transfer, ...], parts: FixedParts, transient: float, horizon: float, steps: int
) -> list[StagedGrid]:
    """Stages of ``steps`` steps, from one that covers the ``transient`` to one that ends at ``horizon``."""
    needed = 1 + math.log(max(horizon / (2 * transient), 1)) / math.log(_STAGE_GROWTH)
    count = next((count for count in _STAGE_COUNTS if count >= needed), _STAGE_COUNTS[-1])
    horizon = min(horizon, 2 * transient * _STAGE_GROWTH ** (count - 1))
    ends = horizon * (transient / horizon) ** (np.arange(count)[::-1] / max(count - 1, 1))
    ends[1:] = np.minimum(ends[1:], ends[:-1] * 2 * _STAGE_GROWTH)
    s = rule(steps).s / ends[:, None]
    clock, starts = ends[:, None] * rule(steps).time, np.concatenate([[0.0], ends[:-1]])[:, None]
    path, integrates = parts.disturbance, np.array(float(parts.integrates))
    load = path.undelayed(s)[None] if path else None
    mismatch = mismatch_of(parts.predictor, s) if parts.predictor else None

    def grid(plant: Transfer) -> StagedGrid:
        offsets = np.array([0.0, plant.delay, *([path.delay] if path else [])]).reshape(-1, 1, 1, 1)
        widths = np.maximum(np.minimum(clock[:, 1:], horizon - offsets) - np.maximum(clock[:, :-1], starts), 0.0)
        time, undelayed = clock + offsets, plant.undelayed(s)[None]
        reference = parts.reference.at(time[1]) if parts.reference else None
        points = Points(s, undelayed * np.exp(-plant.delay * s), mismatch)
        return StagedGrid(points, undelayed, time, widths, integrates, reference, load)

    return [grid(plant) for plant in plants]


def measured_grid(measured: Measured, parts: FixedParts) -> FrequencyGrid:
    """A response's points as a grid for the limits on the peaks. Repeats fill it up to one of the usual sizes."""
    count = len(measured.omega)
    size = next((size for size in FREQUENCY_SIZES[1:] if size >= count), FREQUENCY_SIZES[-1])
    rows = np.pad(np.linspace(0, count - 1, size).round().astype(int), ARC, mode="edge")
    values, none = measured.values[None, rows], np.zeros(len(rows))
    return FrequencyGrid(_points(parts, 1j * measured.omega[rows], values)[0], np.ones_like(values), none[None], none)


def surge_grids(grids: list[FrequencyGrid], disturbance: Transfer | None, surge: float) -> Iterator[NoiseGrid]:
    """Weights for ∫(du/dt)² dt after a load step of ``surge``, which is (surge²/π)·∫|KS·Gd|² dω (Parseval)."""
    points = on_the_axis(grids[0].points)
    omega = points.s.imag
    widths = omega * np.gradient(np.log(omega))
    # Below the grid the integrand is flat, and above it falls as 1/ω² at the slowest.
    widths[[0, -1]] = widths[[0, -1]] / 2 + omega[[0, -1]]
    for grid in grids:
        plant = grid.points.plant[:, ARC:-ARC]
        weights = surge**2 / math.pi * widths * abs(disturbance(points.s)[None] if disturbance else plant) ** 2
        yield NoiseGrid(points._replace(plant=plant), weights, grid.envelope[:, ARC:-ARC])


def on_the_axis(points: Points) -> Points:
    """A frequency grid's points without its arcs."""
    s, plant, mismatch = (None if part is None else part[..., ARC:-ARC] for part in points[:3])
    return Points(s, plant, mismatch, points.cut)


def mismatch_of(predictor: Transfer, s: Complex) -> Complex:
    """A Smith predictor's model without its delay, less the model with it."""
    return np.asarray(-predictor.undelayed(s) * np.expm1(-predictor.delay * s))


def _points(parts: FixedParts, s: Complex, plants: Complex) -> list[Points]:
    """For each plant. They share one ``s``, and so the controller's values there."""
    mismatch = mismatch_of(parts.predictor, s) if parts.predictor else None
    return [Points(s, plant[None], mismatch) for plant in plants]


def spread(
    ends: tuple[float, float], centre: tuple[float, float], delays: set[float], roots: list[complex], size: int
) -> Real:
    """Frequencies at equal steps of a smooth measure of how much happens, so that parabolas through them hold."""
    (low, high), followed = ends, math.tau + _FOLLOWED_PER_POINT * size
    fine = math.log(low) + math.log(high / low) * _shares(3 * size)
    roots = roots[:: 1 + len(roots) // 12]
    widths = [max(abs(root.real), AXIS * root.imag) for root in roots]
    if roots:
        offsets = np.sinh(np.linspace(-18, 18, 4 * size) + 0.01)
        near = np.concatenate([root.imag + width * offsets for root, width in zip(roots, widths, strict=True)])
        fine = np.unique(np.concatenate([fine, np.log(near[(near > low) & (near < high)])]))
    omega = np.exp(fine)
    first, last = centre[0] / _DENSE[0], centre[1] * _DENSE[1]
    measure = 0.1 * fine + 0.9 * np.log((1 + (omega / first) ** 2) / (1 + (omega / last) ** 2)) / 2
    share = 0.65 * (measure[-1] - measure[0])  # about 40% of the points follow a delay's ripple
    for delay in delays:
        phase = np.minimum(omega * delay / followed, 1e3)
        eighth = np.square(np.square(phase * phase))
        measure += share * phase / np.sqrt(np.sqrt(np.sqrt(1 + eighth)))  # three times quicker than two powers
    for root, width in zip(roots, widths, strict=True):
        measure += 0.6 * (np.arcsinh((omega - root.imag) / width) - np.arcsinh((omega - root.imag) / root.imag))
    return np.asarray(np.exp(np.interp(measure[0] + (measure[-1] - measure[0]) * _shares(size), measure, fine)))


@lru_cache(maxsize=16)
def _shares(count: int) -> Real:
    return np.linspace(0, 1, count)


def _pole_phases(plant: Transfer, s: Complex, skipped: np.ndarray, omega: float) -> Complex:
    """The phase of the doubtful denominator, over a stable one of its order so that it stops turning at infinity."""
    denominator = doubtful(plant)
    if not denominator.top:
        return np.ones(len(s), dtype=complex)
    values = np.where(skipped, by_delay(denominator, s).top[0.0], denominator(s))
    order = at_infinity(denominator).top[0.0].order
    return np.asarray(np.exp(1j * (np.nan_to_num(np.angle(values)) - order * np.angle(s + omega))))
