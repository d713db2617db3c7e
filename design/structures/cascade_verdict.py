"""The verdict on two controllers in cascade. Like that on one loop, it sees only their formulas.

The valve moves by u = Kr·r − K₁·y₁, where K₁ is the inner controller and Kr its path from the setpoint r = −K₂·y₂.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.storable import Storable
from loopwright.jaxsim.inversion import rule, step_response
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Transfer

from ..controllers.controller import Controller
from ..plants.variants import held
from ..verification.frequency_figures import Scan
from ..verification.step_responses import Signal
from ..verification.verdict import Verdict, verify

_PLOTTED_STEPS = 8192
#: Where the loop is broken, in the order of the kernel's rows.
LOOPS = {
    "inner": "the inner loop alone",
    "outer": "the loop broken at the outer measurement",
    "valve": "the loop broken at the valve",
}


@dataclass(frozen=True, kw_only=True)
class LoopPeaks(Storable):
    """One of the three loops. ``reason`` says why it is unstable."""

    stable: bool
    ms: float
    mt: float
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class LoadCosts(Storable):
    """The outer measurement's IAE after a unit load at the ``valve``, and after one at the ``outer`` plant's input."""

    valve: float = math.nan
    outer: float = math.nan


@dataclass(frozen=True)
class Plants:
    """From the valve to the inner measurement and from there to the outer one. Each controller has its own hold."""

    inner: Transfer
    outer: Transfer
    sample_time: float | None = None

    @property
    def series(self) -> Transfer:
        """From the valve to the outer measurement."""
        return read_plant(f"({self.inner.text})*({self.outer.text})")

    @cached_property
    def lagged(self) -> tuple[Transfer, ...]:
        return held((self.inner, self.outer), self.sample_time)

    def behind(self, inner: Controller) -> Transfer:
        """What the outer controller acts on: the closed inner loop, and the outer plant."""
        plant = f"({self.lagged[0].text})"
        return read_plant(f"({self.outer.text})*{plant}*({inner.feedforward.text})/(1+{plant}*({inner.feedback.text}))")


class CascadeVerdict:
    """The three loops, and the two loads."""

    def __init__(self, plants: Plants, inner: Controller, outer: Controller) -> None:
        self.plants, (first, second) = plants, plants.lagged
        self.outer_plant = plants.behind(inner)
        self.inner = verify(first, inner)
        self.outer = verify(held((self.outer_plant,), plants.sample_time)[0], outer, load=plants.outer)
        self.at_valve: Scan = Scan(first, inner.feedback + inner.feedforward * outer.feedback * second)

    @property
    def scans(self) -> tuple[Scan, Scan, Scan]:
        return self.inner.scan, self.outer.scan, self.at_valve

    @property
    def stable(self) -> bool:
        """With both loops closed, and with the outer one in manual."""
        return all(each.stable for each in self.scans)

    @property
    def loops(self) -> dict[str, LoopPeaks]:
        return {
            name: LoopPeaks(
                stable=each.stable, ms=each.peaks["ms"].value, mt=each.peaks["mt"].value, reason=each.reason
            )
            for name, each in zip(LOOPS, self.scans, strict=True)
        }

    @cached_property
    def valve_load(self) -> Verdict:
        """The outer loop under what the inner loop lets through of a load at the valve."""
        first = self.plants.lagged[0]
        return self.outer.under(self.plants.outer * first / (Transfer() + first * self.inner.controller.feedback))

    @cached_property
    def costs(self) -> LoadCosts:
        if not self.stable:
            return LoadCosts()
        return LoadCosts(valve=load_iae(self.valve_load), outer=load_iae(self.outer))

    def valve_moves(self) -> tuple[Signal, Signal]:
        """The inner controller's output after each of the two loads."""
        first, whole = self.plants.lagged[0], self.at_valve.contour.controller
        share = self.inner.controller.feedforward * self.outer.controller.feedback * self.plants.outer
        quadrature, horizon = rule(_PLOTTED_STEPS), self.outer.course.horizon
        s = quadrature.s / horizon
        moves = step_response(-np.array([whole(s) * first(s), share(s)]) / (1 + first(s) * whole(s)), quadrature.gentle)
        time = np.linspace(0, horizon, _PLOTTED_STEPS + 1)
        return Signal(time, moves[0]), Signal(time, moves[1])


def load_iae(verdict: Verdict) -> float:
    """The IAE after a unit load step; infinite if it has no limit."""
    return verdict.integrals()["load"] if verdict.has_limit("load") else math.inf
