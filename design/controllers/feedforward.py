"""Feedforward from a measured load d, as a value: u = … − F·d."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.storable import Storable
from loopwright.symbolic.grammar import number_text
from loopwright.symbolic.reading import read_transfer
from loopwright.symbolic.transfer import Transfer

SAME_FORMULA = 2e-3  # stored numbers may be rounded to four digits


@dataclass(frozen=True, kw_only=True)
class Feedforward(Storable):
    """F = gain·(lead·s + 1)/(lag·s + 1)·exp(−delay·s), and what it does for a unit load step.

    docs/structures.md defines the figures.
    """

    gain: float
    lead: float = 0.0
    lag: float = 0.0
    delay: float = 0.0
    expression: str = ""
    gain_limit: float | None = None
    iae: float = math.nan
    iae_without: float = math.nan
    iae_static: float = math.nan
    iae_gain_error: float = math.nan
    iae_time_error: float = math.nan
    benefit_left: float = math.nan
    least_benefit: float | None = None
    too_slow: bool = False
    noise: float | None = None
    jitter: float | None = None

    def __post_init__(self) -> None:
        if not self.expression:
            lead, lag = (f"({number_text(time)}*s+1)" for time in (self.lead, self.lag))
            parts = [
                (f"*{lead}", self.lead),
                (f"/{lag}", self.lag),
                (f"*exp(-{number_text(self.delay)}*s)", self.delay),
            ]
            object.__setattr__(self, "expression", number_text(self.gain) + "".join(p for p, time in parts if time))

    @property
    def transfer(self) -> Transfer:
        return read_transfer(self.expression, "feedforward")

    @property
    def fast_gain(self) -> float:
        """The gain at high frequency, and so the first jump after a unit step."""
        return self.gain * self.lead / self.lag if self.lag else self.gain

    @classmethod
    def from_dict(cls, data: object) -> Self:
        """The stored feedforward. Its numbers must agree with its expression."""
        stored = super().from_dict(data)
        times = (stored.lead, stored.lag, stored.delay)
        if not math.isfinite(stored.gain) or not all(time >= 0 for time in times) or (stored.lead and not stored.lag):
            raise InputError("The design's feedforward has a gain or a time that is not valid. Tune it again.")
        s = np.logspace(-3, 0.5, 8) / (max(times) or 1.0)
        own = cls(gain=stored.gain, lead=stored.lead, lag=stored.lag, delay=stored.delay).transfer(s)
        if np.any(abs(own - stored.transfer(s)) > SAME_FORMULA * abs(own)):
            raise InputError("The design's feedforward has numbers that its expression does not. Tune it again.")
        return stored
