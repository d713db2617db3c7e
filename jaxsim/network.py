"""Several nonlinear tanks, one time step at a time, with NumPy.

The valves and the sensors are those of a single tank. The volumes follow Heun's rule, of second order, in steps that
shorten as the tanks quicken. Near an empty tank, or where a pipe's head changes sign, they quicken without bound. So no
link passes more in one step than would level its two ends, which keeps the steps stable and the volumes positive.
"""

from collections.abc import Callable, Sequence

import numpy as np

from loopwright.symbolic.tanks.network import Network
from loopwright.symbolic.transfer import Real

from .tank import TankState, discretise, tabulated

_TINY = 1e-30  # m³ and m: keeps an empty tank's mean area defined
_SPENT = 0.3  # of a link's head: the most that its flow may use up in one step
_SLIGHT = 1e-3  # of a tank's height: a smaller head shortens no step, and is no more exact than that
_MOST_PIECES = 50  # of one step


class SteppedNetwork:
    """The tanks from their operating point on. Call ``start`` before the first ``step``."""

    def __init__(self, network: Network) -> None:
        self.network, self.levels = network, network.rest.levels
        self._ends, self._shares, self._sills = network.plumbing
        tanks = [tabulated(vessel, network.coefficients, 0.0, np) for vessel in network.vessels]
        links = [tabulated(link.vessel, network.coefficients, 0.0, np) for link in network.links]
        self._level_of = _lookup([each.volumes for each in tanks], [each.levels for each in tanks])
        self._flow_of = _lookup([each.levels for each in links], [each.outflows for each in links])
        self._volumes = _lookup([each.levels for each in tanks], [each.volumes for each in tanks])(self.levels)
        self._full = np.array([each.volumes[-1] for each in tanks])
        self._crowding = abs(self._ends) * abs(self._ends).sum(axis=0)  # the links of one tank share its liquid
        self._slight = _SLIGHT * np.where(self._ends, network.heights, np.inf).min(axis=1)
        self._survey()

    def start(self, dt: float) -> None:
        """Settle the valves and the sensors, for steps of ``dt`` seconds."""
        network, self._dt = self.network, dt
        self._models = [discretise(each, dt) for each in network.fittings]
        self._states = [
            TankState((self.levels[tank],), (), opening, opening, flow + 0 * model.taps, self.levels[tank])
            for model, tank, flow, opening in zip(
                self._models, network.sensors.values(), *network.rest[1:], strict=True
            )
        ]

    def step(self, openings: Real, loads: Real) -> None:
        """One step with the valves sent to ``openings`` in %. ``loads`` in m³/s join the tanks' inflows."""
        parts = list(zip(self._models, self._states, openings, self.network.sensors.values(), strict=True))
        valves = [model.actuated(state, opening) for model, state, opening, _ in parts]
        inflows = self.network.split @ [valve[-1] for valve in valves] + self.network.feeds + loads
        left = self._dt
        while left > 0:
            dt = min(left, max(self.longest_step, self._dt / _MOST_PIECES))
            first = self._gained(*self._now[2:], inflows, dt)
            second = self._gained(*self._flows(self._volumes + first)[2:], inflows, dt)
            self._volumes = np.minimum(np.maximum(self._volumes + (first + second) / 2, 0.0), self._full)
            self._survey()
            left -= dt
        levels = self.levels
        self._states = [
            TankState((levels[tank],), (), *valve[:3], model.sensed(state, levels[tank]))
            for (model, state, _, tank), valve in zip(parts, valves, strict=True)
        ]

    def measure(self, noise: Real) -> Real:
        """The sensors' readings in their units. ``noise`` holds their errors in m."""
        return np.array([m.measure(*each) for m, *each in zip(self._models, self._states, noise, strict=True)])

    def _survey(self) -> None:
        """Follow a change of the volumes. ``longest_step`` is the time in s over which the flows change little."""
        self.levels, heads, flows, most = self._now = self._flows(self._volumes)
        pace = (abs(flows) / (most + _TINY))[heads > self._slight].max(initial=_TINY)
        self.longest_step = float(_SPENT / pace)

    def _flows(self, volumes: Real) -> tuple[Real, Real, Real, Real]:
        """The levels; and each link's head above its sill, its flow, and the volume that would use up the head."""
        levels = self._level_of(volumes)
        heads = np.maximum(abs(differences := self._ends @ levels) - self._sills, 0.0)
        most = heads / (self._crowding @ ((levels + _TINY) / (abs(volumes) + _TINY)))
        return levels, heads, np.sign(differences) * self._flow_of(abs(differences)), most

    def _gained(self, flows: Real, most: Real, inflows: Real, dt: float) -> Real:
        return np.asarray(dt * inflows + self._shares @ np.minimum(np.maximum(dt * flows, -most), most))


def _lookup(knots: Sequence[Real], values: Sequence[Real]) -> Callable[[Real], Real]:
    """Interpolation in one table for each argument. The tables are laid end to end, so that one search serves all."""
    tops, starts = np.array([each[-1] for each in knots]), 2.0 * np.arange(len(knots))
    x, y = np.concatenate(np.array(knots) / tops[:, None] + starts[:, None]), np.concatenate(values)
    return lambda at: np.interp(np.minimum(np.maximum(at / tops, 0.0), 1.0) + starts, x, y)
