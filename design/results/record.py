"""A design as a typed value, and the one reader of its file. ``to_dict`` writes it; docs/designs.md has the format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self, TypeVar

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.base.notices import Warned
from loopwright.base.storable import DamagedError, Json, Storable, nullable, unstored
from loopwright.jaxsim.sampled import Coefficients
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Transfer

from ..blocks.pid import as_run
from ..controllers.controller import SAVE_ONE, Controller
from ..controllers.feedforward import Feedforward
from ..controllers.signals import Signals
from ..sampled.fractional_filters import OUSTALOUP
from ..sampled.realisation import UNLIMITED, Limits, Point, realise_schedule
from ..sampled.realisation_check import Realised
from ..sampled.verdict import SampledVerdict, verify_coefficients, worst_of
from ..specification.limits import Standing
from ..specification.spec import References
from ..verification.metrics import LoopFigures, Metrics
from .context import Context, LevelCheck, TrialFigures
from .identified import Identified, Leeway
from .operating_range import Alternatives, Characteriser
from .sheet import BlockSheet, Current

FORMAT = 1
TWO_PART_FORMAT = 2  # with feedforward or a second loop, which a reader of the first format would drop
CHARACTERISED_FORMAT = 3  # with a characteriser, which a reader of the first two would drop
MULTILOOP_FORMAT = 4  # of interacting loops, whose plant and controller are matrices
SLIGHT_CAUTION, _DEAR = 0.1, 0.5  # of the cost: caution that is not worth another test, and that is worth a warning
_Context = TypeVar("_Context", bound=Context)
_Stored = TypeVar("_Stored", bound=Storable)


@dataclass(frozen=True, kw_only=True)
class Objective(Storable):
    """What was minimised: a ``criterion``, scaled by ``references`` for "both"; or the miss of a reference model."""

    name: str = ""
    criterion: str | None = None
    references: References | None = None
    model: str | None = None
    weights: Mapping[str, float] | None = None
    terms: Mapping[str, float] | None = None
    surge: float | None = None  # these two for "averaging"
    swing: float | None = None


@dataclass(frozen=True, kw_only=True)
class Price(Storable):
    """The slope of the cost in these ``limits`` together, and the share of it that 0.1 more would save."""

    limits: tuple[str, ...] = ()
    slope: float = math.nan
    saving: float = math.nan

    @classmethod
    def of(cls, rows: Sequence[Standing], mt_follows: bool, cost: float) -> Price:
        limits = ("ms", "mt")[: 1 + mt_follows]  # where Mt follows Ms, the trade-off curve's slope has both prices
        slope = sum(row.price for row in rows if row.name in limits)
        return cls(limits=limits, slope=slope, saving=abs(math.expm1(min(0.1 * slope / cost, 0.0))))


@dataclass(frozen=True, kw_only=True)
class Caution(Storable):
    """The limits hold on this many ``models`` that a log cannot rule out.

    ``ms`` is the highest among them, and ``cost`` the share that this adds to the cost of a design for one model.
    """

    models: int
    ms: float = math.nan
    cost: float = math.nan
    message: str | None = None

    def explained(self, leeway: Leeway, nonlinear: bool) -> Caution:
        """The same with its message. What is in doubt shrinks with a test's size, and with the root of its length."""
        held = f"The limits hold on all {self.models} models that the log cannot rule out"
        if not self.cost >= SLIGHT_CAUTION:
            return replace(self, message=f"{held}, at a cost of {self.cost:.0%}." if self.cost >= 0 else f"{held}.")
        factor = min(max(round(self.cost / SLIGHT_CAUTION), 2), 4)
        moves = f"{factor**2} times as many moves"
        if factor <= (leeway.headroom or math.inf):
            moves = f"moves {'twice' if factor == 2 else f'{factor} times'} as large, or {factor**2} times as many,"
        test = f"A test with {moves} would remove most of that cost. {leeway.advice}"
        if nonlinear:
            test = "One controller has to suit the whole range. If the loop stays near one level, test only there."
        return replace(self, message=f"{held}, which raises the cost by {self.cost:.0%}. {test}".strip())


@dataclass(frozen=True, kw_only=True)
class SolverReport(Storable):
    """``history`` has the ``cost`` and the ``violation`` at each iteration, and ``runs`` a swarm's statistics."""

    name: str = ""
    starts: int | None = None
    iterations: int | None = None
    evaluations: int | None = None
    history: Mapping[str, tuple[float, ...]] | None = None
    runs: Mapping[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Plainer(Storable):
    """The best design with whole orders, or the best PID; and the share of its cost that the design is to ``gain``."""

    family: str
    status: str
    expression: str | None = None
    cost: float | None = None
    gain: float | None = None


@dataclass(frozen=True, kw_only=True)
class PlantFigures(LoopFigures):
    """The loop on one of several plants."""

    plant: str
    stable: bool | None = nullable()
    ms: float = math.nan
    mt: float = math.nan
    iae_setpoint: float = math.nan
    iae_load: float = math.nan
    iae_tracking: float = math.nan
    overshoot: float = math.nan
    delay_margin: float = math.nan

    @classmethod
    def from_dict(cls, data: object) -> Self:
        return super().from_dict({"plant": data} if isinstance(data, str) else data)


@dataclass(frozen=True, kw_only=True)
class SchedulePoint(Storable):
    """The controller that a schedule uses alone at the measurement ``output``.

    ``level`` is a tank's in m, or else that measurement. ``plausible`` are the models there that a log cannot rule out.
    """

    output: float
    input: float
    level: float
    plant: str
    plausible: tuple[str, ...] | None = None
    controller: Controller
    metrics: Metrics = field(default_factory=Metrics)
    gains: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Schedule(Storable):
    """One from a log has its ``checks`` and its ``trial`` here, as a tank's has them with the tank."""

    points: tuple[SchedulePoint, ...]
    checks: tuple[LevelCheck, ...] | None = None
    trial: TrialFigures | None = None


@dataclass(frozen=True, kw_only=True)
class SetpointStep(Storable):
    """A step of this ``size`` from the measurement ``start``, under the output's ``limits``. ``run`` is for plots."""

    size: float
    start: float
    limits: tuple[float, float]
    overshoot: float = math.nan
    linear_overshoot: float = math.nan
    settling_time: float = math.nan
    time_saturated: float = math.nan
    run: Json | None = unstored()


@dataclass(frozen=True, kw_only=True)
class Refinement(Storable):
    """A scenario as its file holds it, and its IAE in m·s with the tuned gains and with the refined ones."""

    scenario: Mapping[str, object]
    iae_before: float
    iae_after: float


@dataclass(frozen=True, kw_only=True)
class NoDesign(Warned, Context):
    """The answer "no". It carries no controller, so nothing in it can be mistaken for a solution."""

    format: int = FORMAT
    status: str = "infeasible"
    message: str = ""
    plant: str
    controller: None = nullable()
    metrics: None = nullable()
    conflict: tuple[str, ...] | None = None
    least_ms: float | None = None
    least_mt: float | None = None
    at: float | None = None  # these two on a trade-off curve
    chart_cost: float | None = None


@dataclass(frozen=True, kw_only=True)
class DesignRecord(Warned, Context):
    """A controller for a plant, with all that is known of the loop."""

    format: int = FORMAT
    status: str = "stable"
    message: str | None = None
    plant: str
    controller: Controller
    metrics: Metrics = field(default_factory=Metrics)
    plants: tuple[PlantFigures, ...] | None = None
    robust_stability: float | None = None
    disturbance: str | None = None
    feedforward: Feedforward | None = None
    sample_time: float | None = None
    integration: str | None = None
    sampled: SampledVerdict | None = None
    realisation: Realised | None = None
    objective: Objective | None = None
    limits: tuple[Standing, ...] | None = None
    active: tuple[str, ...] | None = None
    price: Price | None = None
    caution: Caution | None = None
    solver: SolverReport | None = None
    integer: Plainer | None = None
    pid: Plainer | None = None
    schedule: Schedule | None = None
    characteriser: Characteriser | None = None
    alternatives: Alternatives | None = None
    setpoint_step: SetpointStep | None = None
    refinement: Refinement | None = None
    block: BlockSheet | None = None
    current: Current | None = None
    at: float | None = None  # these two on a trade-off curve
    chart_cost: float | None = None

    @cached_property
    def running(self) -> Controller:
        """The controller to verify and to run: a block's own arithmetic is part of it."""
        return as_run(self.controller, self.sample_time, self.integration)

    @cached_property
    def points(self) -> list[Point]:
        """The points of the schedule, or the one controller."""
        if self.schedule is None:
            return [Point(self.running, read_plant(self.plant))]
        return [Point(row.controller, read_plant(row.plant), float(row.output)) for row in self.schedule.points]

    @property
    def signals(self) -> Signals:
        """With the unit of a load that has a path of its own, which the load's IAE is counted in."""
        found = super().signals
        unknown = {"load": "unit of load"} if self.disturbance and not self.load_unit else {}
        return replace(found, units={**found.units, **unknown})

    @property
    def is_averaging(self) -> bool:
        return self.objective is not None and self.objective.name == "averaging"

    @property
    def other_plants(self) -> list[Transfer]:
        """The plants besides the nominal one on which the limits hold."""
        return [read_plant(row.plant) for row in self.plants or () if row.plant != self.plant] + self.plausible

    @property
    def plausible(self) -> list[Transfer]:
        """The models that its log cannot rule out, as its controller has them. A schedule's points hold theirs."""
        if self.characteriser:
            return list(map(read_plant, self.characteriser.plants))
        return [] if self.schedule else self.logged_plants

    @property
    def logged_plants(self) -> list[Transfer]:
        """The same for a single controller that drives the valve itself."""
        return list(map(read_plant, self.model.leeway.plants)) if self.model and self.model.leeway else []

    @property
    def checks(self) -> tuple[LevelCheck, ...]:
        """Those of a design over a range."""
        return next((each.checks for each in (self.tank, self.schedule) if each and each.checks), ())

    @property
    def load_path(self) -> Transfer | None:
        """The load's own path to the output, if it has one."""
        return read_plant(self.disturbance) if self.disturbance else None

    @property
    def worst_ms(self) -> float:
        """Over its plants, the models that its log leaves open, and its loop as it is sampled."""
        running = (figures.ms for figures in (self.sampled, self.block, self.caution) if figures)
        checks = self.schedule.checks if self.schedule else None
        return max([self.metrics.ms, *(row.ms for row in self.plants or checks or ()), *running])

    @property
    def loops(self) -> list[Point]:
        """Every loop that the design answers for: the points of its schedule, or its controller on each plant."""
        if not self.schedule:
            return self.points + [Point(self.running, plant) for plant in self.other_plants]
        rows = zip(self.points, self.schedule.points, strict=True)
        return self.points + [p._replace(plant=read_plant(text)) for p, row in rows for text in row.plausible or ()]

    @property
    def method(self) -> str:
        """The realisation with which the design was verified."""
        return self.realisation.method if self.realisation else OUSTALOUP

    def coefficients(self, sample_time: float, limits: Limits = UNLIMITED, method: str | None = None) -> Coefficients:
        """The controller or the schedule as it runs, by default with the design's own realisation."""
        table = self.characteriser.lines if self.characteriser else None
        return realise_schedule(self.points, sample_time, limits, method or self.method, table)

    def verified_at(self, sample_time: float, method: str | None = None) -> SampledVerdict:
        """The worst figures of all its loops, as they run at this sample time."""
        running = self.coefficients(sample_time, method=method)
        return worst_of([verify_coefficients(loop.plant, running, loop.level) for loop in self.loops])

    def behind(self, table: Characteriser, plausible: Sequence[Transfer]) -> Self:
        """The same as the controller of a characteriser, behind which it has these plants."""
        table = replace(table, plants=tuple(plant.text for plant in plausible))
        return replace(self, characteriser=table, format=CHARACTERISED_FORMAT)

    def with_advice(self) -> Self:
        """The same with its caution put in words, which are a warning too where it costs much."""
        if not (self.caution and self.model and self.model.leeway):
            return self
        caution = self.caution.explained(
            self.model.leeway, bool(self.model.finding("nonlinear") and not self.characteriser)
        )
        return replace(self, caution=caution).warned(
            "uncertainty", [str(caution.message)] if caution.cost > _DEAR else []
        )


Answer = DesignRecord | NoDesign


def in_context(design: _Context, context: Context) -> _Context:
    """``design`` with all that ``context`` knows of its process."""
    known = {each.name: value for each in fields(Context)[1:] if (value := getattr(context, each.name)) is not None}
    return replace(design, **known)


def read_design(data: object) -> Answer:
    """The design in JSON data. Keys that this version does not know are kept."""
    if isinstance(data, Mapping) and "inner" in data and "outer" in data and "controller" not in data:
        raise InputError(
            "This is a cascade, which holds two designs. Use its 'inner' or its 'outer', as with --loop in export."
        )
    has_controller = isinstance(data, Mapping) and data.get("controller") is not None
    design: Answer = (
        _read(DesignRecord, data) if has_controller else _read(NoDesign, {**_checked(data), "metrics": None})
    )
    if isinstance(design, NoDesign):
        return design
    if design.sample_time is not None and design.sample_time <= 0:
        raise InputError(f"The design's 'sample_time' must be a number above zero. {SAVE_ONE}")
    if any(low >= high for low, high in design.signals.spans.values()):
        raise InputError(f"The design's 'spans' must have the lower value first. {SAVE_ONE}")
    if design.feedforward and (not design.disturbance or design.controller.predictor):
        raise InputError("The design's feedforward needs a 'disturbance', and goes with no predictor. Tune it again.")
    if not design.points or not all(math.isfinite(point.level) for point in design.points):
        raise InputError("The design's schedule needs points, each with an output, a plant and a controller.")
    return design


def read_plant_of(data: object) -> tuple[Transfer, Context]:
    """The plant of any stored result that has one, with its units, spans and operating point."""
    stored = _checked(data)
    context = {
        key: stored.get(key) or None for key in ("plant", "units", "spans", "operating_point", "load_unit", "measured")
    }
    return read_plant(stored["plant"]), _read(Context, context)


def read_fit_of(data: object) -> Identified | None:
    """The fit to a log that stored data are, or that a stored design was made from."""
    stored = _checked(data)
    if "controller" in stored:
        return _read(Context, {key: stored.get(key) for key in ("plant", "model")}).model
    return _read(Identified, stored) if stored.keys() & {"fit", "leeway", "warnings"} else None


def _checked(data: object) -> Mapping[str, object]:
    if not isinstance(data, Mapping) or not isinstance(data.get("plant"), str):
        raise InputError(f"This is not a design: it has no plant. {SAVE_ONE}")
    if data["plant"].lstrip().startswith("[") and ";" in data["plant"]:
        raise InputError(
            "This is for several loops that interact, and here one loop is needed. Use multiloop, or with a design "
            "export and simulate."
        )
    # A design in two parts, of which this version knows no second one, would be misread too.
    known = (FORMAT, TWO_PART_FORMAT) if data.get("feedforward") or "inner" in data else (FORMAT,)
    if data.get("format") == CHARACTERISED_FORMAT and not data.get("characteriser"):
        raise InputError("The design has lost its characteriser, and must not run without it. Tune it again.")
    if data.get("format", FORMAT) not in (*known, CHARACTERISED_FORMAT):
        raise InputError(
            f"The design has format {repr(data['format'])[:20]}, and this version reads {FORMAT}, or "
            f"{TWO_PART_FORMAT} for feedforward and cascades, or {CHARACTERISED_FORMAT} with a characteriser. "
            "Upgrade Loopwright."
        )
    return data


def _read(kind: type[_Stored], data: object) -> _Stored:
    try:
        return kind.from_dict(_checked(data))
    except DamagedError as error:
        raise InputError(f"The design's '{error}' is damaged. {SAVE_ONE}") from None
