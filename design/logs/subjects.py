"""The two things that a log can be fitted with, a transfer function or a tank, behind one face."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Real, Transfer

from ..controllers.signals import BOTH, check_within, is_percent
from ..identification import Record, examine, fit
from ..identification.cleaning import noise_level
from ..identification.diagnosis import advice, diagnose, diagnose_tank, objection
from ..identification.evidence import Evidence
from ..identification.findings import Scales, measured_load
from ..identification.fitting import AUTO, Fit, as_fitted
from ..identification.measured_load import Joint, examine_with_load
from ..identification.models import MODELS
from ..identification.operating_points import operating_range
from ..identification.other_signals import found_load
from ..identification.two_point import two_point
from ..results.context import Context
from ..results.identified import Identified, Interval, Leeway, LoadFit
from ..studies.process import Process
from .log import Log, on_clock
from .other_loops import interaction

if TYPE_CHECKING:
    from loopwright.symbolic.tanks.tank import Tank

USUAL = "usual"  # in place of a model's name: fopdt, unless that misses grossly
GROSSLY = 0.1  # of the response's spread
OUTSIDE = 0.25  # of a span: readings further outside it than this are in another unit
_IN_SECONDS = "The log's times have no unit, and are taken to be in seconds, as a tank's. If not, give --log-time-unit."

Span = tuple[float, float]


@dataclass(frozen=True)
class Fitting:
    """How a log is to be fitted, and what a design will take from the fit.

    Attributes
    ----------
    needs_delay
        Whether the design needs a nominal plant that has a delay.
    measured_input
        Whether the input is a sensor's reading, which moves between the rows, and not a controller's held output.
    coefficients
        Those of the ``tank`` that are to be fitted; by default the usual ones.
    spans
        What the user says of the ends of the ``input`` and the ``output``.
    levels
        Gives the nominal level of a fitted tank, and any range; by default the log's mean level is taken.
    """

    model: str = AUTO
    two_point: bool = False
    as_fitted: bool = False
    uncertainty: bool = False
    needs_delay: bool = False
    measured_input: bool = False
    tank: Tank | None = None
    coefficients: Sequence[str] = ()
    spans: Mapping[str, Span | None] = field(default_factory=dict)
    levels: Callable[[Tank], tuple[float, Span | None]] | None = None


def _uncertainty(intervals: Mapping[str, tuple[float, float]]) -> dict[str, Interval]:
    return {name: Interval(low=low, high=high) for name, (low, high) in intervals.items()}


def _input_range(record: Record) -> Span:
    """The least input and the greatest. Values far outside its usual range were logged before a clamp."""
    low, high = record.usual_inputs
    room = 3 * (high - low) or np.inf
    levels = record.levels[(record.levels >= low - room) & (record.levels <= high + room)]
    levels = levels if np.ptp(levels) else record.levels  # a lone pulse is the test itself
    return float(levels.min()), float(levels.max())


def _reach(record: Record) -> float:
    """The least that the input's span can be."""
    low, high = _input_range(record)
    return max(high - low, -low, high)


def scales_of(asked: Fitting, record: Record, log: Log) -> Scales:
    span = asked.spans.get("input") or log.spans.get("input")
    room = abs(span[1] - span[0]) if span else 100.0 if is_percent(log.units["input"]) else _reach(record)
    return Scales(log.units["time"], log.units["input"], log.units["output"], room, log.dates)


class LinearModel:
    """A transfer function, with the path of a measured load if the log has one."""

    def __init__(self, asked: Fitting, record: Record, log: Log) -> None:
        record = record.advanced(record.step / 2) if asked.measured_input and record.is_busy else record
        read_off = two_point(record) if asked.two_point else None
        self._asked, self._scales, self.load = asked, scales_of(asked, record, log), log.load_signal
        self._joint: Joint | None = None
        may_integrate, doubts = asked.model in (AUTO, USUAL) or MODELS[asked.model].integrating, list[str]()
        if self.load:
            self._evidence, self._joint, doubts = examine_with_load(record, on_clock(record, self.load), may_integrate)
        else:
            self._evidence = examine(record)
            others = {each.name: each for each in log.others()} if self._evidence.is_disturbed and not read_off else {}
            signals = {name: on_clock(record, each) for name, each in others.items()}
            if explained := found_load(self._evidence, signals, may_integrate):
                name, (self._evidence, self._joint, doubts) = explained
                self.load = others[name]
        self._fit = read_off or self._fitted(fit)
        self.diagnosis = diagnose(self._evidence, self._fit, self._scales)
        if self.diagnosis.refusal and asked.as_fitted and not read_off:
            self._fit = self._fitted(as_fitted)
        self.diagnosis.reasons.extend(doubts)
        if self.load or self._evidence.is_disturbed:
            self.diagnosis.warnings.extend(interaction(log, record, self.load))
        self._units = {role: unit for role, unit in log.units.items() if unit and role != "load"}
        self._spans = log.spans if any(log.spans.values()) else None
        self.name, self.record, self.simulated = self._fit.model.name, self._fit.record, self._fit.simulated
        if self._joint and self.load:
            loaded = self._joint.response(self.record)
            self.record = replace(self.record, output=self.record.output + loaded)
            self.simulated = self.simulated + loaded
            self.diagnosis.findings.extend([measured_load(self.load.name)] * (log.load_signal is None))

    def _fitted(self, method: Callable[[Evidence, str], Fit]) -> Fit:
        model = self._asked.model
        unstable = self._evidence.best.account.model.unstable
        if model != USUAL:  # a stable lag in place of an unstable one would have the wrong sign
            return method(self._evidence, f"u{model}" if unstable and f"u{model}" in MODELS else model)
        if unstable or (self._joint and self._joint.load.model.integrating):
            return method(self._evidence, AUTO)
        first = method(self._evidence, "fopdt")
        return method(self._evidence, AUTO) if first.misfit > GROSSLY else first

    def predict(self, record: Record, log: Log) -> Real:
        """The free-running output on another record."""
        named = (each for each in log.others() if self.load and each.name == self.load.name)
        signal = (log.load_signal or next(named, None)) if self._joint else None
        loaded = self._joint.response(record, on_clock(record, signal)) if self._joint and signal else 0.0
        return np.asarray(self._fit.predict(replace(record, output=record.output - loaded)) + loaded)

    def described(self, found: Identified) -> Identified:
        """The result with this model in it."""
        fitted, evidence, output = self._fit, self._evidence, self.record.output
        tried = {name: each.rmse for name, each in evidence.ladder.fits.items()} | {self.name: fitted.rmse}
        leeway = Leeway(
            plants=evidence.plants,
            sample_time=evidence.source.sample_time,
            noise=evidence.noise,
            input_reach=_reach(evidence.source),
            headroom=self._scales.headroom(evidence.source),
            advice=advice(evidence, self._scales),
            objection=objection(evidence, self._scales),
            load_noise=noise_level(self.load.values) if self.load and self.load.values.size > 2 else None,
        )
        if (joint := self._joint) and self.load:
            path = LoadFit(model=joint.load.model.name, parameters=joint.member.parameters())
            found = replace(found, disturbance=joint.member.text(), load_unit=self.load.unit, load_fit=path)
        return replace(
            found,
            method="two-point" if self._asked.two_point else "least-squares",
            plant=fitted.plant,
            parameters=fitted.parameters,
            uncertainty=_uncertainty(fitted.intervals),
            started_at_rest=evidence.best.account.at_rest,
            candidates=tried if self._asked.model == AUTO else None,
            units=self._units,
            spans=self._spans,
            ranges={"input": _input_range(evidence.source), "output": (float(output.min()), float(output.max()))},
            operating_point=self._context.operating_point,
            leeway=leeway,
            operating_range=operating_range(evidence),
        )

    @property
    def _context(self) -> Context:
        found = self._fit.estimate
        (input, output), variation = found.rest, found.account.variation
        if variation.by == "level":
            knots = variation.knots(found.record)
            input = float(np.interp(input, np.maximum.accumulate(variation.curve(found.record, knots)), knots))
        return Context(units=self._units, spans=self._spans, operating_point={"input": input, "output": output})

    def process(self) -> Process:
        """What a design is made for."""
        found, uncertain = self._fit, self._asked.uncertainty
        low, high = found.intervals["gain"]
        if uncertain and low * high <= 0:
            raise InputError(
                f"The log leaves the gain between {low:.3g} and {high:.3g}, and no controller suits both signs. "
                "Log for longer, or with larger moves; if the process never settles, use --model ipdt.",
                "uncertainty",
            )
        # Without a delay the best gains are unbounded, and a log cannot vouch for one shorter than its sampling. The
        # plausible models see to that, unless they are left out or the design needs a nominal delay.
        shortest = self._evidence.source.sample_time * (self._asked.needs_delay or self._asked.as_fitted)
        members = [found.parameters, *(found.corners() if uncertain else [])]
        texts = [found.model.text(each | {"delay": max(each["delay"], shortest)}) for each in members]
        warning = (
            f"The fitted delay is shorter than the log's sample time, {shortest:.3g}, so the design assumes a delay of "
            "one sample."
        )
        warnings = (Notice(warning, "fit"),) if found.parameters["delay"] < shortest else ()
        return Process(tuple(map(read_plant, dict.fromkeys(texts))), self._context, warnings)


class FittedTank:
    """A nonlinear tank with fitted coefficients."""

    name = "tank"

    def __init__(self, asked: Fitting, record: Record, log: Log) -> None:
        from ..identification.tank_fit import fit_tank

        if log.units["time"] == "sample":
            raise InputError("A tank's coefficients are in seconds, and the log has no times. Give --dt.", "dt")
        assert asked.tank
        self._asked, self._given, self.load = asked, asked.tank, log.load_signal
        self._maps = {role: _conversion(asked.tank, role, log, asked.spans.get(role)) for role in BOTH}
        self._fit = fit_tank(self._converted(record), asked.tank, asked.coefficients)
        residuals = self._fit.residuals / self._maps["output"][0]
        self.record, self.simulated = record, record.output - residuals
        self.diagnosis = diagnose_tank(record, residuals, scales_of(asked, record, log))
        self.diagnosis.warnings.extend(self._fit.doubts())
        self.diagnosis.warnings.extend([] if log.units["time"] else [_IN_SECONDS])

    def _converted(self, record: Record) -> Record:
        (a, b), (c, d) = self._maps["input"], self._maps["output"]
        return replace(record, levels=a * record.levels + b, output=c * record.output + d)

    def predict(self, record: Record, log: Log) -> Real:
        scale, shift = self._maps["output"]
        return (self._fit.predict(self._converted(record)) - shift) / scale

    def described(self, found: Identified) -> Identified:
        fitted, process = self._fit, self._at(self._fit.usual_level, None)
        leeway = Leeway(
            plants=tuple(plant.text for plant in process.plausible),
            sample_time=self.record.sample_time,
            noise=noise_level(fitted.residuals),
            input_reach=_reach(fitted.record),
        )
        return replace(
            found,
            method="least-squares",
            plant=process.plants[0].text,
            parameters=fitted.parameters,
            uncertainty=_uncertainty(fitted.intervals),
            given={name: self._given.coefficients[name] for name in fitted.parameters},
            level=fitted.usual_level,
            units=process.context.units,
            operating_point=process.context.operating_point,
            leeway=leeway,
        )

    def process(self) -> Process:
        levels = self._asked.levels
        process = self._at(*(levels(self._fit.tank) if levels else (self._fit.usual_level, None)))
        return replace(process, plants=(*process.plants, *(process.plausible if self._asked.uncertainty else ())))

    def _at(self, level: float, extent: Span | None) -> Process:
        from ..tanks.model import NonlinearTank, process_at

        tank = self._fit.tank
        variants = [NonlinearTank(tank.varied(each)) for each in self._fit.extremes]
        extremes: list[Transfer] = [
            each.plant(h) for each in variants for h in extent or [level] if not each.tank.obstacle(h)
        ]
        return replace(process_at(NonlinearTank(tank), level, extent), plausible=tuple(extremes))


# A fitted model. Its records and outputs are in the log's units.
Subject = LinearModel | FittedTank


def _conversion(tank: Tank, role: str, log: Log, span: tuple[float, float] | None) -> tuple[float, float]:
    """The scale and shift that take a logged signal to the tank's unit."""
    from loopwright.base.quantities import convert

    (low, high), wanted, unit = tank.spans[role], tank.units[role], log.units[role]
    option, remedy = f"{role}_span", f"Give the logged values at {low:g} and {high:g} {wanted} with --{role}-span."
    usual = np.nanquantile(getattr(log, role), [0.02, 0.98])  # nothing has dropped a tank's spikes
    if span:
        if span[0] == span[1]:
            raise InputError(f"--{role}-span takes two different values.", option)
        check_within(role, usual.tolist(), span)
        scale = (high - low) / (span[1] - span[0])
        shift = low - scale * span[0]
    else:
        try:
            scale, shift = convert(1.0, unit, wanted, role) if unit else 1.0, 0.0
        except InputError:
            raise InputError(f"The log's {role} is in {unit}, and the tank's in {wanted}. {remedy}", option) from None
    least, most = scale * usual + shift
    # Without a valve the span of the inflow is only a guess from the outflow, which is yet to be fitted.
    slack = (high - low) * (OUTSIDE if role == "output" or tank.characteristic else 100.0)
    if min(least, most) < low - slack or max(least, most) > high + slack:
        raise InputError(
            f"The log's {role} runs from {least:.4g} to {most:.4g}, far outside this tank's {low:g} to {high:g} "
            f"{wanted}. {remedy}",
            option,
        )
    return scale, shift
