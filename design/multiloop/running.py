"""The controller of several loops as it runs, by Tustin's rule. ``export/matrix_program.py`` writes the same as code.

Each valve has an integrator. What a valve at its limit refuses is also taken back from the other valves, in the shares
in which its own loop's integral action moves them. So its loop stops, and the others keep their setpoints.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from loopwright.symbolic.transfer import Real

from .law import Law

SWEEPS = 8  # over the valves, to share out what several of them refuse at once


def as_sampled(law: Law, sample_time: float) -> Law:
    """No derivative is quicker than the difference of two samples, which lags by half of one."""
    differentiates = law.gains[2].any(axis=0)
    return law._replace(filters=np.where(differentiates, np.maximum(law.filters, sample_time / 2), law.filters))


def through(law: Law) -> Real:
    """How far each loop's integral action moves each valve, for each unit that it moves its own."""
    own = np.diag(ki := law.whole.gains[1])
    return np.where(own, ki / np.where(own, own, 1.0), np.eye(len(own)))


def saturated(law: Law, free: Sequence[int]) -> Law:
    """The law that the ``free`` valves follow while the others stay at their limits."""
    gains, shares = law.whole.gains, through(law)
    held = [loop for loop in range(len(shares)) if loop not in free]
    gains[1] -= shares[:, held] @ np.linalg.pinv(shares[np.ix_(held, held)]) @ gains[1, held]
    gains[1][:, held] = gains[:, held] = 0.0
    return law.whole._replace(gains=gains)


class Running:
    """``law`` has its inputs in the order of the loops, and ``valves`` are their places among the plant's inputs.

    The limits and all the controls are in the plant's order. The derivative acts on the measurement alone.
    """

    def __init__(self, law: Law, valves: Sequence[int], sample_time: float, low: Real, high: Real) -> None:
        law = as_sampled(law.whole, sample_time)
        self.valves, self.sample_time, self.gains, self.through = [*valves], sample_time, law.gains, through(law)
        self.low, self.high = (np.asarray(each, dtype=float)[self.valves] for each in (low, high))
        # The filter is f = keep·f + newer·e + older·(the e before), and the derivative d = keep·d − rate·Δy.
        whole, lags = 2 * law.filters + sample_time, law.filters > 0
        self.keep, self.rate = np.where(lags, 1 - 2 * sample_time / whole, 0.0), 2 / whole
        self.newer, self.older = np.where(lags, sample_time / whole, 1.0), np.where(lags, sample_time / whole, 0.0)

    def start(self, setpoints: Real, measurements: Real, controls: Real) -> None:
        """As if the loops had been steady at these values."""
        self._wanted = np.array(controls, dtype=float)[self.valves]
        self._measured = np.array(measurements, dtype=float)
        self._error = self._filtered = setpoints - self._measured
        self._speed = np.zeros(len(self.valves))

    def step(self, setpoints: Real, measurements: Real) -> Real:
        """The controls to hold until the next sample."""
        (kp, ki, kd), error = self.gains, np.subtract(setpoints, measurements)
        filtered = self.keep * self._filtered + self.newer * error + self.older * self._error
        speed = self.keep * self._speed - self.rate * (measurements - self._measured)
        wanted = self._wanted + kp @ (filtered - self._filtered) + kd @ (speed - self._speed)
        increment, taken = self.sample_time / 2 * ki @ (filtered + self._filtered), np.zeros(len(wanted))
        for _ in range(SWEEPS * bool(self._refused(wanted, increment).any())):
            for valve in range(len(wanted)):
                refused = self._refused(wanted, increment + taken)[valve]
                increment -= self.through[:, valve] * (refused - taken[valve])
                taken[valve] = refused
        self._wanted = wanted + increment - self._refused(wanted, increment)
        self._measured, self._error, self._filtered, self._speed = np.array(measurements), error, filtered, speed
        controls = np.empty(len(wanted))
        controls[self.valves] = self._wanted.clip(self.low, self.high)
        return controls

    def _refused(self, wanted: Real, increment: Real) -> Real:
        """The part of each integrator's increment that would take its valve beyond a limit, or further beyond."""
        excess = wanted + increment - (wanted + increment).clip(self.low, self.high)
        return np.asarray(excess.clip(np.minimum(increment, 0.0), np.maximum(increment, 0.0)))
