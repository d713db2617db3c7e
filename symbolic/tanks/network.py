"""Several tanks, valves and sensors as one value, with their mass balance and its steady state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError

from ..transfer import Real
from .shapes import SEAT
from .tank import FULL_TRAVEL, Tank, Vessel, opening_for

# Shares of a straight line that are mixed into each outflow, one search after the other. The first search is linear,
# and the line keeps a slope below an outlet, where a search would stall.
_STRAIGHTENED: tuple[float, ...] = (1.0, 1e-1, 1e-3, 1e-6, 0.0)
_SEARCH = {"xtol": 1e-13, "ftol": 1e-13, "x_scale": 1.0, "max_nfev": 200}
RESOLUTION = 1e-7  # of a height or of the largest flow: the steady state is found to better than this


class Link(NamedTuple):
    """An outlet or a pipe, whose flow is the ``vessel``'s outflow at a head of ``ends`` · levels.

    ``shares`` is what each tank gains of that flow: −1 for the one that it leaves.
    """

    vessel: Vessel
    ends: Real
    shares: Real


class Valve(NamedTuple):
    """Its signal runs over ``span`` from shut to wide open, and each tank gets one of the ``shares`` of its flow."""

    name: str
    shares: Real
    unit: str
    span: tuple[float, float]

    @property
    def scale(self) -> float:
        """The travel in % for each unit of the signal."""
        return FULL_TRAVEL / (self.span[1] - self.span[0])


class Rest(NamedTuple):
    """A steady state: each tank's level in m, and each valve's flow in m³/s and opening in %."""

    levels: Real
    flows: Real
    openings: Real


@dataclass(frozen=True, eq=False)
class Network:
    """Tanks that share their flows.

    Attributes
    ----------
    coefficients
        The numbers of the ``vessels`` and of the ``links``, as in a ``Tank``.
    feeds
        Each tank's steady inflow in m³/s from outside.
    sensors
        By name, the index of the tank that each measures.
    fittings
        Each valve with its delay, and the sensor of the same number, as a ``Tank`` without vessels.
    openings, wanted
        The operating point, by one of the two: the valves' openings in %, or the measured levels in m.
    """

    vessels: tuple[Vessel, ...]
    links: tuple[Link, ...]
    coefficients: Mapping[str, float]
    feeds: Real
    valves: tuple[Valve, ...]
    sensors: Mapping[str, int]
    fittings: tuple[Tank, ...]
    openings: Real | None
    wanted: Real | None
    sample_time: float | None = None

    @property
    def names(self) -> list[str]:
        return [vessel.name.partition(".")[2] for vessel in self.vessels]

    @cached_property
    def heights(self) -> Real:
        return np.array([self.coefficients[f"{vessel.name}.height"] for vessel in self.vessels])

    @cached_property
    def split(self) -> Real:
        """Each tank's share of each valve's flow, with a row for each tank."""
        return np.array([valve.shares for valve in self.valves]).T

    @cached_property
    def plumbing(self) -> tuple[Real, Real, Real]:
        """The links' ends as rows, their shares as columns, and the head in m at which each begins to flow."""
        vessels, ends, shares = zip(*self.links, strict=True)
        sills = [self.coefficients[f"{vessel.name}.outlet_height"] for vessel in vessels]
        return np.array(ends), np.array(shares).T, np.array(sills)

    @cached_property
    def rest(self) -> Rest:
        """The steady state at the operating point."""
        if self.openings is None:
            assert self.wanted is not None
            return self.holding(self.wanted)
        flows = np.array([each.inflow(opening) for each, opening in zip(self.fittings, self.openings, strict=True)])
        if not (found := self._balanced(flows)):
            raise InputError("No steady levels were found for these settings. Check the outlets and their units.")
        return self._checked(Rest(*found, self.openings), "At these settings")

    def holding(self, wanted: Real) -> Rest:
        """The steady state with the measured tanks at the ``wanted`` levels in m."""
        least, most = np.array([each.inflow(np.array([SEAT, 1.0]) * FULL_TRAVEL) for each in self.fittings]).T
        refusal = "no steady flows were found that hold them"
        # With pipes several sets of flows may hold the same levels, so each valve in turn leads a further search.
        for guess in (None, *most * (0.1 + 0.4 * np.eye(len(most)))):
            if found := self._balanced(guess, wanted):
                levels, flows = found
                if (fits := (least <= flows) & (flows < most)).all():
                    openings = np.array(list(map(opening_for, self.fittings, flows / most)))
                    return self._checked(Rest(levels, flows, openings), "At these levels")
                j = int(fits.argmin())
                refusal = (
                    f"the valve '{self.valves[j].name}' would have to pass {flows[j]:.4g} m^3/s, and "
                    f"it meters from {least[j]:.4g} to {most[j]:.4g}"
                )
        raise InputError(f"These levels are out of reach: {refusal}. Choose other levels.")

    def _balanced(self, flows: Real | None, wanted: Real | None = None) -> tuple[Real, Real] | None:
        """The levels and the valves' flows at which nothing accumulates. For ``wanted`` levels, ``flows`` are a guess.

        Neither is held to its range, so that the result says what is out of reach.
        """
        from scipy.optimize import least_squares

        count, measured = len(self.vessels), list(self.sensors.values())
        largest, tallest = max(each.inflow(FULL_TRAVEL) for each in self.fittings), self.heights.max()
        (ends, shares, sills), flow = self.plumbing, cache(self._flow)

        def state(x: Real) -> tuple[Real, Real]:
            levels = x[:count] * tallest
            if wanted is None:
                return levels, np.asarray(flows)
            levels[measured] = wanted
            return levels, x[measured] * largest

        def heads(roots: Real) -> Real:  # the root of each head is an unknown too, since a flow is smooth in that
            return np.asarray(sills + roots * abs(roots) * tallest)

        def errors(x: Real, straightened: float) -> Real:
            (levels, sent), roots = state(x), x[count:]
            passed = np.array([flow(*each, straightened) for each in enumerate(heads(roots))])
            net = self.feeds + self.split @ sent + shares @ passed
            return np.concatenate([net / largest, (ends @ levels - heads(roots)) / tallest])

        x, stages = np.full(count + len(self.links), 0.5), _STRAIGHTENED
        if wanted is not None and flows is not None and (near := self._balanced(flows)):
            above = (ends @ near[0] - sills) / tallest
            x, stages = np.r_[near[0] / tallest, np.sign(above) * abs(above) ** 0.5], stages[-2:]
            x[measured] = flows / largest
        for share in stages:
            x = least_squares(errors, x, args=(share,), method="lm", **_SEARCH).x
        return state(x) if abs(errors(x, 0.0)).max() < RESOLUTION else None

    def _flow(self, index: int, head: float, straightened: float) -> float:
        """A link's flow in m³/s in the direction of the head. Above the top it goes on in a straight line."""
        vessel = self.links[index].vessel
        top = self.coefficients[f"{vessel.name}.height"]
        flow, full = vessel.outflow(np.array([min(abs(head), top), top]), self.coefficients)
        line = full * abs(head) / top
        return float(np.sign(head) * (line if abs(head) > top else flow + straightened * (line - flow)))

    def _checked(self, rest: Rest, opening: str) -> Rest:
        for name, level, height in zip(self.names, rest.levels, self.heights, strict=True):
            if not RESOLUTION * height < level < height:
                fate = f"overflows its {height:g} m" if level >= height else "runs dry"
                raise InputError(f"{opening} the tank '{name}' {fate}. Choose others, or check the sizes and shares.")
        for (name, index), fitting in zip(self.sensors.items(), self.fittings, strict=True):
            (low, high), level = fitting.spans["output"], rest.levels[index]
            if fitting.sensor_span and not low < fitting.reading(level) < high:
                raise InputError(f"{opening} the sensor '{name}' is outside its span, at a level of {level:.4g} m.")
        return rest
