"""The frequency-domain verdict on a loop: stability, peaks refined between grid points, and margins."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.symbolic.asymptotes import at_origin
from loopwright.symbolic.transfer import Real, Transfer

from . import stability
from .characteristic import Contour, Samples
from .margins import (
    NEARLY_TOUCHED,
    Margins,
    axis_bound,
    axis_steps,
    grazing_steps,
    may_cross,
    read_margins,
    unit_steps,
    unproven_gain,
)

# Past this phase of the delay, in radians, a slowly changing envelope is touched by the ripple to within 1e-5.
# Where it need not touch, the ripple is followed further, and from there on sampled in windows.
_ENVELOPE_FROM = {True: 300.0, False: 1000.0}
_ENVELOPE_DRIFT = 0.01  # over one turn of the phase: an envelope that changes faster is not trusted
_LAST_CROSSOVER = 5000.0  # radians: a loop that may cross over later than this has no delay margin to speak of
_WINDOW = np.arange(0.0, 8.0, stability.RIPPLE_STEP)  # radians: a little over one turn
_WINDOWS = 128  # in one round, for each measure
_FARTHEST = 1e8  # radians: beyond this float64 cannot place a sample within a turn, and every envelope is flat
_FURTHER = np.logspace(0.25, 4, 16)  # of the highest frequency: room for windows where an envelope never falls off
_ROUNDS = 7  # of looking closer
_TOP = 0.995  # of an envelope's highest value
_CONTENDER = 0.9  # a sampled local maximum this near the highest may be the true peak
_CLEAR = 1.01  # on top of a bound that is read from coarse samples
_SHARP = 2.5  # a peak of |S| this high is narrower than the steps that follow the ripple
_MAX_CONTENDERS = 200
_ZOOM = 12  # pieces for a step beside a peak or a crossover; a parabola through those is good to about 1e-6


class Measure(NamedTuple):
    """A magnitude to maximise over the band from ``low`` to ``high``: samples → (its values, its envelope)."""

    function: Callable[[Samples], tuple[Real, Real]]
    low: float = 0.0
    high: float = math.inf


class Peak(NamedTuple):
    """The supremum of a magnitude, and the frequency at which it is reached (possibly 0 or ∞)."""

    value: float
    omega: float


MEASURES = {
    name: Measure(lambda samples, row=row: (samples.sizes[row], samples.bounds[row]))  # type: ignore[misc]
    for row, name in enumerate(("ms", "mt", "mks"))
}


class Scan:
    """What the frequency response says of a plant under a feedback controller.

    Stability is decided at once: ``reason`` tells why the loop is unstable. The ``peaks`` (ms, mt, mks and any
    ``extra`` ones) and the ``margins`` of a stable loop are found when they are first asked for.
    """

    def __init__(self, plant: Transfer, controller: Transfer, extra: Mapping[str, Measure] | None = None) -> None:
        self._extra = dict(extra or {})
        with np.errstate(all="ignore"):
            self.contour = Contour(plant, controller)
            edges = [edge for measure in self._extra.values() for edge in (measure.low, measure.high)]
            #: The samples that decide stability. They follow every feature of the loop, but no peak closely.
            self.outline, self.reason, self.unstable_poles = stability.decide(self.contour, edges)
        self.stable = self.reason is None

    @cached_property
    def samples(self) -> Samples:
        """Dense at every peak and crossover."""
        contour, samples = self.contour, self.outline
        with np.errstate(all="ignore"):
            for turn in range(_ROUNDS if self.stable else 0):
                pieces = grazing_steps(samples) * _ZOOM
                if contour.longest_delay and len(steps := self._ripple_that_matters(samples, first=not turn)):
                    pieces[steps] = np.maximum(pieces[steps], stability.ripple_pieces(samples, steps, 512))
                (steps,) = pieces.nonzero()
                if not len(steps) or len(pieces) + pieces.sum() > stability.MAX_SAMPLES:
                    break
                samples = stability.divided(contour, samples, steps, pieces[steps])
            if self.stable and not contour.is_tight and may_cross(self._ends)[1]:
                samples = samples.joined(contour(samples.omega[-1] * _FURTHER))
            for turn in range(2 if self.stable and contour.longest_delay and not contour.turns else 0):
                samples = _with_windows(contour, samples, MEASURES | self._extra, turn)
            if samples is not self.outline and np.any(samples.sizes[0] > _SHARP):
                samples = stability.resolved(contour, samples, patient=False)[0]
            marked, tops = axis_steps(samples) | unit_steps(samples), _contenders(self._profiles(samples))
            marked[tops - 1] = marked[tops] = True
            return stability.divided(contour, samples, marked.nonzero()[0], _ZOOM)

    @cached_property
    def peaks(self) -> dict[str, Peak]:
        contour, samples, found = self.contour, self.samples, {}
        bounded = contour.far_ripple < 1 and (contour.is_tight or not contour.far_ripple)
        with np.errstate(all="ignore"):
            rows = zip(self._profiles(samples), self._rows(self._ends)[1].tolist(), strict=True)
            for (name, measure), (values, ends) in zip((MEASURES | self._extra).items(), rows, strict=True):
                peak = max(_summit(samples.omega, values), *_at_ends(ends, bounded), key=itemgetter(0))
                found[name] = _or_envelope(samples, measure, peak) if self.stable and not contour.is_tight else peak
        return found

    def is_far_below(self, name: str, level: float) -> bool:
        """Whether the outline alone shows that the peak of Ms, Mt or the noise gain is below ``level``.

        Between two samples a magnitude rises by less than it changes from either to the next.
        """
        return name in MEASURES and bool(self._ceilings[name] < level)

    @cached_property
    def _ceilings(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            sizes = np.where(self.outline.exact, self.outline.sizes, self.outline.bounds)
            highest = sizes[:, 1:-1] + abs(sizes[:, 1:-1] - np.minimum(sizes[:, :-2], sizes[:, 2:]))
            tops = np.maximum(highest.max(axis=1), self._ends.bounds.max(axis=1))
        return dict(zip(MEASURES, _CLEAR * tops, strict=True))

    @cached_property
    def margins(self) -> Margins | None:
        with np.errstate(all="ignore"):
            return read_margins(self.contour, self.samples, self._ends) if self.stable else None

    @cached_property
    def _ends(self) -> Samples:
        return self.contour.ends()

    def _rows(self, samples: Samples) -> tuple[Real, Real]:
        """A row of values for each measure, and a row of its envelope; zero outside its band."""
        if not self._extra:
            return samples.sizes, samples.bounds
        values, bounds = zip(*(_in_band(measure, samples) for measure in self._extra.values()), strict=True)
        return np.array([*samples.sizes, *values]), np.array([*samples.bounds, *bounds])

    def _profiles(self, samples: Samples) -> Real:
        """A row for each measure: its values where the ripple is followed, and elsewhere a tight envelope."""
        values, bounds = self._rows(samples)
        tight = self.stable and self.contour.is_tight
        return np.asarray(np.fmax(np.where(samples.exact, values, bounds) if tight else values, 0.0))

    def _ripple_that_matters(self, samples: Samples, first: bool) -> NDArray[np.int64]:
        """The steps that skip ripple in which a peak or a margin could hide.

        At ``first`` only those under the top of a tight envelope: what is found there usually rules out the rest.
        """
        contour, (steps,) = self.contour, (~samples.short).nonzero()
        following = steps + 1
        start, last = samples.omega[steps] * samples.delay, samples.omega[following] * samples.delay
        values, bounds = (
            np.concatenate([rows, [row]]) for rows, row in zip(self._rows(samples), _on_axis(samples), strict=True)
        )
        before, after = bounds.take(steps, axis=1), bounds.take(following, axis=1)
        touched = np.array([contour.is_tight] * (len(bounds) - 1) + [contour.turns])[:, None]
        top = np.maximum(before, after)
        trusted = start > np.where(touched, _ENVELOPE_FROM[True], _ENVELOPE_FROM[False])
        trusted &= abs(after - before) <= top * ((last - start) * (_ENVELOPE_DRIFT / math.tau))
        known = np.fmax.reduce(np.concatenate([values, np.where(trusted & touched, top, 0.0)], axis=1), axis=1)
        doubtful = ~trusted & (top > known[:, None])
        if first and contour.turns and np.count_nonzero(doubtful):
            doubtful &= top >= _TOP * np.where(doubtful, top, 0.0).max(axis=1, keepdims=True)
        wanted = np.logical_or.reduce(doubtful)
        crossing = may_cross(samples)
        crossing = (crossing[steps] | crossing[following]) & (last < _LAST_CROSSOVER)
        if np.count_nonzero(crossing) and not (contour.is_tight and may_cross(self._ends)[1]):
            wanted |= crossing
        return np.asarray(steps[wanted])


def unstable_poles(plant: Transfer) -> int | None:
    """The number of the plant's poles right of the imaginary axis, or None if some are on it other than at s = 0."""
    with np.errstate(all="ignore"):
        contour = Contour(plant * Transfer(order=-min(0.0, at_origin(plant)[1])), Transfer(0.0))
        return stability.decide(contour).unstable_poles


def _in_band(measure: Measure, samples: Samples) -> tuple[Real, Real]:
    """A measure's values and envelope, or zero outside its band."""
    values, bound = measure.function(samples)
    if measure.low == 0 and measure.high == math.inf:
        return values, bound
    inside = (samples.omega >= measure.low) & (samples.omega <= measure.high)
    return np.where(inside, values, 0.0), np.where(inside, bound, 0.0)


def _at_ends(values: list[float], bounded: bool) -> list[Peak]:
    low, high = [0.0 if math.isnan(value) else value for value in values]
    return [Peak(low, 0.0), Peak(high, math.inf)] if bounded or math.isinf(high) else [Peak(low, 0.0)]


def _on_axis(samples: Samples) -> tuple[Real, Real]:
    """|L| where L is real and between −1 and 0, which is one over a gain margin; and its envelope."""
    values = np.zeros(len(samples.omega))
    (steps,) = (axis_steps(samples) & (samples.s.real[:-1] > 1)).nonzero()
    # The lower end of each step, since too high a value would excuse later crossings from being looked at.
    loop = samples.sizes[1] / samples.sizes[0]
    values[steps] = np.minimum(loop[steps], loop[steps + 1])
    return values, axis_bound(samples)


def _with_windows(contour: Contour, samples: Samples, measures: Mapping[str, Measure], turn: int) -> Samples:
    """Single turns of the ripple, scattered wherever an envelope that need not be touched could hold a peak.

    The other delays have a different phase in each, so together they meet about every combination that occurs.
    """
    skipped, phase = ~samples.short, samples.omega * contour.longest_delay
    starts = []
    for measure in (*(() if contour.is_tight else (*measures.values(), Measure(unproven_gain))), Measure(_on_axis)):
        values, bound = (np.fmax(part, 0.0) for part in _in_band(measure, samples))
        room = np.maximum(bound[1:], bound[:-1]) - values.max() * (1 + NEARLY_TOUCHED / 2)
        weights = np.where(skipped & (room > 0), np.minimum(room, 1.0) * np.diff(np.log(phase)), 0.0)
        if (total := np.cumsum(weights))[-1]:
            # The fractional parts of square roots follow no rhythm that a delay could share.
            count = np.arange(_WINDOWS)
            shares = (count + np.sqrt(7.3 * count + 2 + turn) * 1e3 % 1) / _WINDOWS
            starts.append(np.interp(shares * total[-1], np.append(0.0, total), phase))
    if not starts:
        return samples
    start = np.concatenate(starts)
    omega = (np.where(start < _FARTHEST, start, start % _FARTHEST)[:, None] + _WINDOW) / contour.longest_delay
    return samples.joined(contour(np.setdiff1d(omega, samples.omega)))


def _or_envelope(samples: Samples, measure: Measure, peak: Peak) -> Peak:
    """The top of the envelope over skipped ripple, if ``peak`` is so near it that some turn may reach it."""
    bound = np.fmax(_in_band(measure, samples)[1], 0.0)
    bound[samples.exact] = 0.0
    top = Peak(float(bound.max()), float(samples.omega[bound.argmax()]))
    return top if peak.value < top.value <= peak.value * (1 + NEARLY_TOUCHED) else peak


def _contenders(profiles: Real) -> NDArray[np.int64]:
    """The samples at which a row has a local maximum that may be its peak."""
    before, inner, after = profiles[:, :-2], profiles[:, 1:-1], profiles[:, 2:]
    highest = np.maximum.reduce(profiles, axis=1, keepdims=True)
    # The factor leaves out plateaus, whose rounding noise has maxima everywhere.
    rises = (inner >= np.maximum(before, after)) & (inner > (1 + 1e-9) / 2 * (before + after))
    rows, tops = np.divmod((rises & (inner >= _CONTENDER * highest)).ravel().nonzero()[0], inner.shape[1])
    if len(tops) > _MAX_CONTENDERS:
        own = (tops[rows == row] for row in range(len(profiles)))
        tops = np.concatenate([part[np.argsort(inner[row, part])[-_MAX_CONTENDERS:]] for row, part in enumerate(own)])
    return tops + 1


def _summit(omega: Real, values: Real) -> Peak:
    """The highest value, moved to the top of the parabola through it and its neighbours."""
    index = int(values.argmax())
    peak = Peak(float(values[index]), float(omega[index]))
    if not 0 < index < len(values) - 1:
        return peak
    (before, _, after), (left, _, right) = values[index - 1 : index + 2].tolist(), omega[index - 1 : index + 2].tolist()
    if not min(before, after) > _CONTENDER * peak.value or not left < peak.omega < right:  # a band's edge, or a jump
        return peak
    rise, fall = (peak.value - before) / (peak.omega - left), (after - peak.value) / (right - peak.omega)
    curvature = (fall - rise) / (right - left)
    slope = rise + curvature * (peak.omega - left)
    if curvature >= 0:
        return peak
    return Peak(peak.value - slope**2 / (4 * curvature), peak.omega - slope / (2 * curvature))
