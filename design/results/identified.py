"""What ``identify`` found in a log, as a typed value. A design that was made from a log keeps it as its ``model``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from loopwright.base.notices import Warned
from loopwright.base.storable import Storable, nullable

from .dates import Dates
from .operating_range import OperatingRange, Values

if TYPE_CHECKING:
    from ..controllers.controller import Controller

STEPS = "given steps"  # in place of the name of the input's column
_TAGS = (
    r"(?<![a-z\d])((?:\d+[-_]?)?[a-z][dfhirq]{0,2}[ct][-_]?\d{2,}[a-z]?)(?![a-z\d])",  # as in ISA 5.1: 21-LIC-201A
    r"([\w-]*\d[\w-]*)[./:_](?:pv|op|mv)(?![a-z\d])",  # any numbered name that has a controller's parameters
)


@dataclass(frozen=True, kw_only=True)
class RunningController(Storable):
    """(kp + ki/s + kd·s)/(filter·s + 1) in the log's units, which is ``expression``.

    ``setpoint_weight`` is the setpoint's share in the proportional term, if the log shows it.
    """

    kp: float
    ki: float
    kd: float
    filter: float
    expression: str
    setpoint_weight: float | None = None

    @property
    def controller(self) -> Controller:
        from ..controllers.controller import Controller, Weights

        weights = Weights() if self.setpoint_weight is None else Weights(self.setpoint_weight)
        gains = {"kp": self.kp, "ki": self.ki} | ({"kd": self.kd} if self.kd else {})
        return Controller("pid" if self.kd else "pi", gains, self.filter, weights=weights)


@dataclass(frozen=True, kw_only=True)
class Step(Storable):
    """A move of the input from ``before`` to ``after``, and the gain and the delay with which the output answered.

    Where the input moves all the time, a zone of its range stands for a move, and has no ``time``.
    """

    time: float | None = None
    before: float
    after: float
    gain: float
    delay: float | None = None
    time_constant: float | None = None


@dataclass(frozen=True, kw_only=True)
class Trust(Storable):
    """How far to rely on a log's model: "good", or "care" with the ``reasons``, which are among the warnings too."""

    level: str = "good"
    reasons: tuple[str, ...] = ()

    def doubting(self, *reasons: str) -> Trust:
        """The same with more reasons for care."""
        return Trust(level="care", reasons=tuple(dict.fromkeys([*self.reasons, *reasons]))) if reasons else self


@dataclass(frozen=True, kw_only=True)
class Finding(Storable):
    """Something in a log besides the plant. docs/models.md lists the kinds, and the numbers that each one has."""

    kind: str
    message: str
    size: float | None = None
    slip: float | None = None
    time: float | None = None
    period: float | None = None
    count: int | None = None
    model: str | None = None
    controller: RunningController | None = None
    stretches: tuple[Values, ...] | None = None
    steps: tuple[Step, ...] | None = None
    column: str | None = None


@dataclass(frozen=True, kw_only=True)
class Interval(Storable):
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True, kw_only=True)
class LogFacts(Storable):
    """How a log was read. The reader's counts of rows are further keys."""

    name: str = ""
    columns: Mapping[str, str | None] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    guessed: tuple[str, ...] = ()
    rows: int = 0
    start: float = math.nan
    stop: float = math.nan
    dates: Dates | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Quality(Storable):
    """Of a free-running simulation. That of a check names its ``log``."""

    rmse: float = math.nan
    r_squared: float = math.nan
    samples: int = 0
    log: LogFacts | None = None


@dataclass(frozen=True, kw_only=True)
class Series(Storable):
    """The fitted samples, thinned for plots. Where those are stretches of a long log, ``whole`` is all of it."""

    time: Values = ()
    input: Values = ()
    initial_input: float = math.nan
    output: Values = ()
    simulated: Values | None = nullable()
    setpoint: Values | None = None
    load: Values | None = None
    whole: Series | None = None
    check: Series | None = None


@dataclass(frozen=True, kw_only=True)
class Leeway(Storable):
    """What a design takes from a log besides the model.

    Attributes
    ----------
    plants
        The transfer functions that span what the log cannot rule out.
    noise, load_noise
        The deviations of the noise on the measurement, and on a measured load.
    input_reach
        The least that the input's span can be, given its logged values.
    headroom
        How many times larger the input's moves could have been.
    advice
        What a better test would need, besides larger or more moves.
    objection
        Why no design should rest on the model, if that is so.
    """

    plants: tuple[str, ...]
    sample_time: float
    noise: float
    input_reach: float
    headroom: float | None = None
    advice: str = ""
    objection: str | None = None
    load_noise: float | None = None


@dataclass(frozen=True, kw_only=True)
class LoadFit(Storable):
    """The structure and the numbers of a measured load's path, whose formula is the result's ``disturbance``."""

    model: str
    parameters: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class OutputFit(Storable):
    """One output's fit. ``paths`` has a formula for each input, which is "0" where the output does not answer."""

    paths: tuple[str, ...]
    fit: Quality
    findings: tuple[Finding, ...]
    log: LogFacts


@dataclass(frozen=True, kw_only=True)
class MatrixFit(Storable):
    """What a result keeps of a log. The ``log`` of an output also names the input at the same place in the list."""

    outputs: tuple[OutputFit, ...]


@dataclass(frozen=True, kw_only=True)
class Identified(Warned):
    """A model and all that is known of it; or, with the status "refused", a ``message`` that says why there is none."""

    status: str = "refused"
    trust: Trust | None = None
    message: str | None = None
    plant: str | None = nullable()
    parameters: Mapping[str, float] | None = nullable()
    model: str | None = None
    method: str | None = None
    disturbance: str | None = None
    load_unit: str | None = None
    load_fit: LoadFit | None = None
    fit: Quality | None = None
    uncertainty: Mapping[str, Interval] | None = None
    started_at_rest: bool | None = None
    candidates: Mapping[str, float] | None = None
    given: Mapping[str, float] | None = None
    level: float | None = None
    units: Mapping[str, str | None] | None = None
    spans: Mapping[str, tuple[float, float] | None] | None = None
    ranges: Mapping[str, tuple[float, float]] | None = None  # of the logged input, and of the output that was fitted
    operating_point: Mapping[str, float] | None = None
    operating_range: OperatingRange | None = None
    findings: tuple[Finding, ...] | None = None
    leeway: Leeway | None = None
    check: Quality | None = None
    log: LogFacts = field(default_factory=LogFacts)
    series: Series | None = None

    def finding(self, kind: str) -> Finding | None:
        """The first finding of a kind."""
        return next((each for each in self.findings or () if each.kind == kind), None)

    @property
    def logged_inputs(self) -> tuple[float, ...]:
        """The least and the greatest; nothing if the user gave the input's moves, and not its level."""
        return () if self.log.columns.get("input") == STEPS else (self.ranges or {}).get("input", ())

    @property
    def tag(self) -> str | None:
        """The loop's tag, if the name of the output's column or of the input's holds one."""
        names = [self.log.columns.get(role) or "" for role in ("output", "input")]
        return next((tags[-1] for form in _TAGS for name in names if (tags := re.findall(form, name, re.I))), None)

    @property
    def running(self) -> Controller | None:
        """The controller under which the log was made, if it was recovered."""
        loop = self.finding("closed-loop")
        return loop.controller.controller if loop and loop.controller else None
