"""From a log to a judged model: the result of ``identify``, and the process that a design is made for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import notices
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Real

from ..identification import Record, diagnosis
from ..identification.judge import FOLLOWS
from ..results.identified import Identified, LogFacts, Quality, Series, Trust
from ..studies.process import Load, Process
from .log import Log, on_clock
from .subjects import FittedTank, Fitting, LinearModel, Subject

SERIES_POINTS = 1200  # kept for plots: about one for each pixel
CHECK_WORSE = 3.0  # times the fit's RMSE, beyond which a check that also explains little is warned of
_UNJUDGED = "This model was stored before models were judged against their logs. Fit the log again."
WAY_OUT = "To get the plain least-squares answer all the same, add --as-fitted."


def record_of(log: Log, initial_input: float | None = None) -> Record:
    """A log's signals as the fits take them."""
    before = log.earlier_input if initial_input is None else initial_input
    if before is None:
        return Record.of(log.time, log.input, log.output, log.setpoint, log.automatic)
    setpoint, automatic = (None if each is None else np.r_[each[:1], each] for each in (log.setpoint, log.automatic))
    time, input, output = np.r_[log.time[0], log.time], np.r_[before, log.input], np.r_[np.nan, log.output]
    return Record.of(time, input, output, setpoint, automatic)


def identified(log: Log, record: Record, asked: Fitting) -> tuple[Identified, Subject | None]:
    """The result, and the model unless it was refused."""
    found = Identified(
        findings=(), log=facts_of(log), warnings=notices("reading", log.warnings), series=series_of(record)
    )
    if refusal := diagnosis.unfit(record):
        return replace(found, message=refusal), None
    subject: Subject = FittedTank(asked, record, log) if asked.tank else LinearModel(asked, record, log)
    refusal, warnings, findings, reasons = subject.diagnosis
    series = series_of(subject.record, subject.simulated, record)
    if load := subject.load:
        series = replace(series, load=tuple(on_clock(record, load).input_at(np.array(series.time) - record.origin)))
        log = replace(log, names=log.names | {"load": load.name}, units=log.units | {"load": load.unit})
        log = replace(log, guessed=log.guessed + ["load"] * (log.load_signal is None))
    found = replace(
        found,
        model=subject.name,
        fit=quality_of(subject.record, subject.simulated),
        findings=tuple(findings),
        log=facts_of(log),
    ).warned("fit", warnings)
    found = replace(found, series=replace(series, whole=found.series) if found.finding("stretches") else series)
    if refusal and not asked.as_fitted:
        return replace(found, message=refusal), None
    found = subject.described(replace(found, status="identified", trust=Trust()))
    return _doubted(found, *filter(None, [refusal]), *reasons), subject


def checked(found: Identified, subject: Subject, log: Log, record: Record) -> Identified:
    """The result, with how its model runs on a second record."""
    assert found.fit and found.series
    bound = CHECK_WORSE * found.fit.rmse
    simulated = subject.predict(record, log)
    check = replace(quality_of(record, simulated), log=facts_of(log))
    warnings = [f"In the check: {warning}" for warning in log.warnings if warning not in found.warnings]
    series = replace(found.series, check=series_of(record, simulated))
    found = replace(found, check=check, series=series).warned("reading", warnings)
    if check.r_squared >= 1 - FOLLOWS**2 or check.rmse <= bound:
        return found
    return _doubted(
        found,
        f"The model fits the second record poorly: its RMSE there is {check.rmse:.3g}. The process has changed, is "
        "nonlinear, or was under another load.",
    )


def process_of(log: Log, record: Record, asked: Fitting) -> Process:
    """What a design takes from a log. A log that gives no model is bad input."""
    found, subject = identified(log, record, asked)
    if subject is None:
        way_out = [WAY_OUT] if found.fit else []
        raise InputError(" ".join([f"The log gives no model. {found.message}", *found.warnings, *way_out]), "plant")
    return with_fit(subject.process(), found, asked.as_fitted)


def with_fit(process: Process, found: Identified, as_fitted: bool) -> Process:
    """``process`` with the fit that it came from, and unless ``as_fitted`` with that fit's leeway."""
    leeway, found = found.leeway, found if found.trust else _doubted(found, _UNJUDGED)
    if leeway and leeway.objection and not as_fitted:
        others = (warning for warning in found.warnings if warning != leeway.objection)
        raise InputError(" ".join(["The log gives no settings.", leeway.objection, *others, WAY_OUT]), "plant")
    if leeway and process.plausible:  # a tank's are those at the levels that were asked for
        leeway = replace(leeway, plants=tuple(plant.text for plant in process.plausible))
    models = tuple(map(read_plant, leeway.plants)) if leeway else ()
    leeway = None if as_fitted else leeway
    context = replace(
        process.context,
        trust=found.trust,
        model=replace(found, series=None, leeway=leeway),
        series=found.series,
        noise=leeway.noise if leeway else None,
    )
    return replace(
        process,
        load=process.load or (Load(read_plant(found.disturbance), found.load_unit) if found.disturbance else None),
        context=context,
        warnings=(*found.warnings, *process.warnings),
        plausible=() if as_fitted else models,
        left_out=models if as_fitted else (),
    )


def _doubted(found: Identified, *reasons: str) -> Identified:
    warnings = tuple(dict.fromkeys([*found.warnings, *notices("trust", reasons)]))
    return replace(found, trust=(found.trust or Trust()).doubting(*reasons), warnings=warnings)


def quality_of(record: Record, simulated: Real) -> Quality:
    errors = record.output - simulated
    rmse = float(np.sqrt(np.mean(errors**2)))
    return Quality(rmse=rmse, r_squared=diagnosis.explained(record.output, errors), samples=errors.size)


def facts_of(log: Log) -> LogFacts:
    return LogFacts(
        name=log.name,
        columns=log.names,
        units=log.units,
        guessed=tuple(log.guessed),
        rows=log.counts["rows"],
        start=float(log.time[0]),
        stop=float(log.time[-1]),
        dates=log.dates,
        notes=tuple(log.notes),
        unknown=log.counts,
    )


def series_of(record: Record, simulated: Real | None = None, source: Record | None = None) -> Series:
    """``source`` has the input as it was logged, where ``record`` is what was fitted."""
    rows = np.unique(np.linspace(0, record.time.size - 1, SERIES_POINTS).astype(int))
    time = record.time[rows]
    return Series(
        time=tuple((record.origin + time).tolist()),
        input=tuple((source or record).input_at(time).tolist()),
        initial_input=float(record.levels[0]),
        output=tuple(record.output[rows].tolist()),
        simulated=None if simulated is None else tuple(simulated[rows].tolist()),
        setpoint=None if record.setpoint is None else tuple(record.setpoint[rows].tolist()),
    )
