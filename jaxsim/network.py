"""Several nonlinear tanks, one time step at a time, with NumPy.

The valves and the sensors are those of a single tank. The volumes follow Heun's rule, of second order. Near an empty
tank, or where a pipe's head changes sign, a square root's slope has no bound. So no link passes more in one step than
would level its two ends, which keeps the steps stable and the volumes positive.
"""

from collections.abc import Callable, Sequence

import numpy as np

from loopwright.symbolic.tanks.network import Network
from loopwright.symbolic.transfer import Real

from .tank import TankState, discretise, tabulated

_TINY = 1e-30  # m³ and m: keeps an empty tank's mean area defined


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

    @property
    def longest_step(self) -> float:
        """In s: beyond this a flow at the operating point would be held back."""
        flows, most = self._flows(self._volumes)
        return float(np.min(most[flows != 0] / abs(flows[flows != 0])))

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
        self._volumes = (self._volumes + self._euler(self._euler(self._volumes, inflows), inflows)) / 2
        self._volumes = np.minimum(np.maximum(self._volumes, 0.0), self._full)
        self.levels = levels = self._level_of(self._volumes)
        self._states = [
            TankState((levels[tank],), (), *valve[:3], model.sensed(state, levels[tank]))
            for (model, state, _, tank), valve in zip(parts, valves, strict=True)
        ]

    def measure(self, noise: Real) -> Real:
        """The sensors' readings in their units. ``noise`` holds their errors in m."""
        return np.array([m.measure(*each) for m, *each in zip(self._models, self._states, noise, strict=True)])

    def _flows(self, volumes: Real) -> tuple[Real, Real]:
        """Each link's flow in m³/s, and the volume that would use up its head."""
        levels = self._level_of(volumes)
        heads = self._ends @ levels
        most = np.maximum(abs(heads) - self._sills, 0.0) / (
            self._crowding @ ((levels + _TINY) / (abs(volumes) + _TINY))
        )
        return np.sign(heads) * self._flow_of(abs(heads)), most

    def _euler(self, volumes: Real, inflows: Real) -> Real:
        flows, most = self._flows(volumes)
        moved = np.minimum(np.maximum(self._dt * flows, -most), most)
        return np.asarray(volumes + self._dt * inflows + self._shares @ moved)


def _lookup(knots: Sequence[Real], values: Sequence[Real]) -> Callable[[Real], Real]:
    """Interpolation in one table for each argument. The tables are laid end to end, so that one search serves all."""
    tops, starts = np.array([each[-1] for each in knots]), 2.0 * np.arange(len(knots))
    x, y = np.concatenate(np.array(knots) / tops[:, None] + starts[:, None]), np.concatenate(values)
    return lambda at: np.interp(np.minimum(np.maximum(at / tops, 0.0), 1.0) + starts, x, y)
