"""From a log with several inputs and as many outputs to a judged matrix of plants."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice, notices
from loopwright.base.storable import Storable
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Transfer

from ..identification import Record
from ..identification.diagnosis import diagnose
from ..identification.feedback import Feedback, feedback_in
from ..identification.findings import amount, closed_loop
from ..identification.fitting import Fit
from ..identification.interaction import Paths, Row, own_shares, plausible_matrices, prepared, steady_gains
from ..identification.judge import CLOSE, misfit, short_misfit
from ..identification.plausible import intervals_of
from ..identification.stretches import OUTLINE
from ..results.identified import Finding, LogFacts, Quality, Series, Trust
from .identifying import WAY_OUT, facts_of, quality_of, record_of, series_of
from .log import Log
from .subjects import Fitting, Span, scales_of

# The share of an input's effect that is its own. No real plant is linear to the first, and few are to the second.
TOGETHER, ALIKE = 0.02, 2 * CLOSE
UNSURE = 0.5  # of the determinant: if it may be this much smaller, the relative gains may be twice as large

Plants = tuple[tuple[Transfer | None, ...], ...]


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


@dataclass(frozen=True)
class LoggedMatrix:
    """A log's plants, with a row for each output and None for a path that does not show.

    Attributes
    ----------
    plausible
        Matrices that the log cannot rule out. They may have a small path where ``plants`` has none.
    input_points, output_points
        The means over the log.
    noise
        The deviation of each output's noise.
    series
        Each output with its simulation, and with the input at the same place in the list.
    """

    plants: Plants
    plausible: tuple[Plants, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    input_units: tuple[str | None, ...]
    output_units: tuple[str | None, ...]
    input_spans: tuple[Span | None, ...]
    output_spans: tuple[Span | None, ...]
    input_points: tuple[float, ...]
    output_points: tuple[float, ...]
    time_unit: str | None
    sample_time: float
    noise: tuple[float, ...]
    trust: Trust
    warnings: tuple[Notice, ...]
    model: MatrixFit
    series: tuple[Series, ...]


def matrix_of(logs: Sequence[Log], initial: Sequence[float | None], as_fitted: bool) -> LoggedMatrix:
    """The matrix from one reading for each input and output. A log that gives no model is bad input."""
    inputs, outputs = (tuple(log.names[role] or "" for log in logs) for role in ("input", "output"))
    sources = _sources(logs, initial)
    feedbacks = [_feedback([row[k] for row in sources], k) for k in range(len(logs))]
    drives = _drives(sources, feedbacks)
    step = max(row[0].sample_time for row in sources)
    refusals = [*_idle(inputs, feedbacks)] or [*_together(inputs, drives, step, TOGETHER)]
    _refuse(refusals, as_fitted)
    rows = [Row.of(each) for each in sources]
    pace = float(np.median([min(row.best.account.pace, row.best.record.covered / 10) for row in rows])) + step
    refusals = refusals or [*_together(inputs, drives, pace, TOGETHER)]
    _refuse(refusals, as_fitted)
    reasons, warnings, fits, noise = [*_together(inputs, drives, pace, ALIKE)], list[Notice](), [], []
    for index, (log, row, (feedback, _)) in enumerate(zip(logs, rows, feedbacks, strict=True)):
        evidence, main = row.evidence(), row.records.index(row.best.record)
        best, about = evidence.best, f"From '{inputs[main]}' to '{outputs[index]}': "
        scales = scales_of(Fitting(), best.record, logs[main])._replace(output=log.units["output"], dates=log.dates)
        verdict = diagnose(evidence, Fit(best, best.record, best.residuals, intervals_of(best, best)), scales, False)
        refusals += [about + verdict.refusal] if verdict.refusal else []
        reasons += [about + each for each in verdict.reasons or _loose(row)]
        warnings += [*notices("reading", log.warnings), *(n.after(about) for n in notices("fit", verdict.warnings))]
        loop = [*closed_loop(feedback, scales._replace(input=log.units["input"]))]
        warnings += [Notice(f"For '{inputs[index]}': {each.message}", each.kind) for each in loop]
        rows[index] = row = replace(row, best=row.plain) if verdict.refusal else row
        quality = quality_of(row.best.record, row.best.record.output - row.best.residuals)
        texts = tuple(path.text() if path else "0" for path in row.paths)
        fits.append(OutputFit(paths=texts, fit=quality, findings=(*loop, *verdict.findings), log=facts_of(log)))
        noise.append(evidence.noise)
    _refuse(refusals, as_fitted)
    plausible, least = _left_open(rows)
    if least < UNSURE:
        (refusals if least <= 0 else reasons).append(_unsure(inputs, rows, least, logs[0].units["time"]))
    _refuse(refusals, as_fitted)
    trust = Trust().doubting(*refusals, *reasons)
    # Rows do not show when within a sample an input acted, so no shorter delay can be counted on.
    others = dict.fromkeys(_texts(each, step) for each in plausible if not as_fitted)
    return LoggedMatrix(
        plants=_plants(_texts([row.paths for row in rows], step * as_fitted)),
        plausible=tuple(map(_plants, others)),
        inputs=inputs,
        outputs=outputs,
        input_units=tuple(log.units["input"] for log in logs),
        output_units=tuple(log.units["output"] for log in logs),
        input_spans=tuple(log.spans.get("input") for log in logs),
        output_spans=tuple(log.spans.get("output") for log in logs),
        input_points=tuple(float(each.input_at(each.time).mean()) for each in sources[0]),
        output_points=tuple(float(row.best.record.output.mean()) for row in rows),
        time_unit=logs[0].units["time"],
        sample_time=step,
        noise=tuple(noise),
        trust=trust,
        warnings=tuple(dict.fromkeys([*notices("trust", trust.reasons), *warnings])),
        model=MatrixFit(outputs=tuple(fits)),
        series=tuple(
            series_of(row.records[k], row.best.record.output - row.best.residuals) for k, row in enumerate(rows)
        ),
    )


def _refuse(refusals: Sequence[str], as_fitted: bool) -> None:
    if refusals and not as_fitted:
        raise InputError(" ".join(["The log gives no model.", *refusals, WAY_OUT]), "plant")


def _sources(logs: Sequence[Log], initial: Sequence[float | None]) -> list[list[Record]]:
    """For each output, its record with each input."""
    records = [record_of(log, before) for log, before in zip(logs, initial, strict=True)]
    # Where each tag has dates of its own, each reading counts its time from another moment.
    zeros = [log.dates.at(0.0) for log in logs if log.dates]
    shifts = [(zero - zeros[0]).total_seconds() for zero in zeros] or [0.0] * len(logs)
    origins = [record.origin + shift for record, shift in zip(records, shifts, strict=True)]
    sources = [
        [
            replace(record, switches=np.r_[0.0, np.maximum(each.switches[1:] + its - own, 0.0)], levels=each.levels)
            for each, its in zip(records, origins, strict=True)
        ]
        for record, own in zip(records, origins, strict=True)
    ]
    for index, log in enumerate(logs):
        if any(row[index].switches.size < 2 or row[index].switches[1] >= row[index].duration for row in sources):
            raise InputError(
                f"The log gives no model. '{log.names['input']}' never moves, so the log shows nothing of its effect. "
                f"{_test([log.names['input'] or ''])} If it was stepped at the first row, give the inputs before that "
                "with --initial-inputs.",
                "inputs",
            )
        if not np.ptp(records[index].output):
            raise InputError(
                f"The log gives no model. '{log.names['output']}' never moves. Check the column and the sensor, or "
                "use larger steps.",
                "outputs",
            )
    return sources


def _feedback(records: Sequence[Record], index: int) -> tuple[Feedback | None, Record]:
    """The controller that moved an input, and the record of its loop. The loop need not have the input's place."""
    found = [(feedback_in(each), each) for each in [records[index], *records[:index], *records[index + 1 :]]]
    return next((each for each in found if each[0] and each[0].controller), found[0])


def _drives(sources: Sequence[Sequence[Record]], feedbacks: Sequence[tuple[Feedback | None, Record]]) -> list[Record]:
    """What moved each input from outside: in automatic its setpoint, if that is known, and else the input itself."""
    drives = list(sources[0])
    for index, (feedback, loop) in enumerate(feedbacks):
        if feedback and feedback.drive is not None:
            drives[index] = replace(drives[index], switches=loop.time, levels=feedback.drive)
    return prepared(drives, OUTLINE)[0]


def _test(inputs: Sequence[str]) -> str:
    first, *later = (f"'{name}'" for name in inputs)
    rest = f" Then do the same with {', and with '.join(later)}." if later else ""
    return f"Step {first} alone, up and down, with the other inputs held in manual, until the outputs settle.{rest}"


def _idle(inputs: Sequence[str], feedbacks: Sequence[tuple[Feedback | None, Record]]) -> Iterator[str]:
    for name, (feedback, loop) in zip(inputs, feedbacks, strict=True):
        if feedback and feedback.drive is None and (feedback.controller or loop.setpoint is not None):
            yield (
                f"'{name}' is in automatic and no change of its setpoint shows, so it only follows the other signals. "
                f"{_test([name])} Or step that loop's setpoint."
            )


def _together(inputs: Sequence[str], drives: Sequence[Record], pace: float, share: float) -> Iterator[str]:
    if tied := [name for name, own in zip(inputs, own_shares(drives, pace), strict=True) if own < share]:
        names = " and ".join(f"'{name}'" for name in tied)
        how = f"{'only' if share == TOGETHER else 'mostly'} together{'' if tied[1:] else ' with another input'}"
        result = "cannot be told apart" if share == TOGETHER else "are hard to tell apart"
        yield f"{names} moved {how}, so their effects {result}. {_test(tied)}"


def _loose(row: Row) -> list[str]:
    """Each path is linear, so a gain that varies shows only as a misfit."""
    if (missed := min(misfit(row.best), short_misfit(row.best))) < 2 * CLOSE:
        return []
    return [
        f"The simulation misses {missed:.0%} of the output's moves, besides its noise. Either loads acted, or the "
        "process is not linear over these moves: look at --plot."
    ]


def _left_open(rows: Sequence[Row]) -> tuple[list[list[Paths]], float]:
    """The plausible matrices, and the least of their steady determinants as a share of the best one's."""
    duration = rows[0].best.record.covered
    if not (best := np.linalg.det(steady_gains([row.paths for row in rows], duration))):
        return [], 0.0
    matrices = plausible_matrices(rows)
    return matrices, min(float(np.linalg.det(steady_gains(each, duration)) / best) for each in matrices)


def _unsure(inputs: Sequence[str], rows: Sequence[Row], least: float, unit: str | None) -> str:
    if unseen := [name for k, name in enumerate(inputs) if not any(row.paths[k] for row in rows)]:
        return f"No output shows a response to '{unseen[0]}'. Check the column, or make larger moves. {_test(unseen)}"
    pace = max(min(path.account.pace for path in row.paths if path) for row in rows)
    hold = amount(float(f"{min(5 * pace, rows[0].best.record.covered):.2g}"), unit)
    doubt = (
        "The log leaves the sign of the steady gains' determinant in doubt, and integral action that suits one sign is "
        "unstable with the other."
        if least <= 0
        else f"The steady gains' determinant is poorly known: it may be only {least:.0%} of the model's."
    )
    return (
        f"{doubt} Either the inputs act on the outputs almost alike, or the test was too small or too short. Step each "
        f"input alone, by more than here and with the others held in manual, and hold each step for {hold} or longer."
    )


def _texts(matrix: Sequence[Paths], delay: float) -> tuple[tuple[str | None, ...], ...]:
    """The formulas, each with this ``delay`` at the least."""
    late = ((p and p._replace(account=p.account._replace(delay=max(p.account.delay, delay))) for p in r) for r in matrix)
    return tuple(tuple(path.text() if path else None for path in row) for row in late)


def _plants(texts: Sequence[Sequence[str | None]]) -> Plants:
    return tuple(tuple(read_plant(text) if text else None for text in row) for row in texts)
