"""From a log with several inputs and as many outputs to a judged matrix of plants."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice, notices
from loopwright.symbolic.matrix import read_matrix
from loopwright.symbolic.transfer import Real

from ..controllers.signals import usual_span
from ..identification import Record
from ..identification.cleaning import LONG_GAP, cleaned
from ..identification.diagnosis import Diagnosis, diagnose
from ..identification.feedback import Feedback, feedback_in
from ..identification.findings import Scales, amount, closed_loop
from ..identification.fitting import Fit
from ..identification.interaction import (
    ALIKE,
    MISSED,
    TOGETHER,
    Paths,
    Row,
    missed,
    own_shares,
    plausible_matrices,
    prepared,
    steady_gains,
)
from ..identification.judge import CLOSE
from ..identification.plausible import intervals_of
from ..identification.record import MIN_SAMPLES
from ..identification.stretches import OUTLINE
from ..multiloop.process import Interacting, Signal
from ..results.identified import MatrixFit, OutputFit, Trust
from .identifying import WAY_OUT, facts_of, quality_of, record_of, series_of
from .log import Log
from .subjects import Fitting, scales_of

UNSURE = 0.5  # of the determinant: if it may be this much smaller, the relative gains may be twice as large


def matrix_of(logs: Sequence[Log], initial: Sequence[float | None], as_fitted: bool) -> Interacting:
    """The matrix from one reading for each input and output. A log that gives no model is bad input."""
    records = [record_of(log, before) for log, before in zip(logs, initial, strict=True)]
    try:
        return _judged(logs, _sources(logs, records), as_fitted)
    except _Upset as upset:
        # Loads that no model explains spoil all that follows them, and the test may have been made before.
        with suppress(InputError):
            counts = (max(int(np.sum(each.origin + each.time < upset.moment)), MIN_SAMPLES) for each in records)
            early = [each.keeping(np.arange(count)) for each, count in zip(records, counts, strict=True)]
            found = _judged(logs, _sources(logs, early), as_fitted)
            moment = _scales(logs, 0, 0).moment(upset.moment, 6)
            reason = Notice(
                f"No model follows the whole log, so only the part before {moment} was fitted. Just after that an "
                "output moves in a way that the inputs do not explain. To choose another part, use --start and --stop.",
                "trust",
            )
            return replace(found, trust=(found.trust or Trust()).doubting(reason), warnings=(reason, *found.warnings))
        raise InputError(str(upset), "plant") from None


def _judged(logs: Sequence[Log], sources: list[list[Record]], as_fitted: bool) -> Interacting:
    inputs = tuple(log.names["input"] or "" for log in logs)
    feedbacks = [_feedback([row[k] for row in sources], k) for k in range(len(logs))]
    drives, step = _drives(sources, feedbacks), max(row[0].sample_time for row in sources)
    refusals = [*_unseen(logs, sources)] or [*_idle(inputs, feedbacks)] or [*_together(inputs, drives, step, TOGETHER)]
    _refuse(refusals, as_fitted)
    rows = [Row.of(each) for each in sources]
    pace = float(np.median([min(row.best.account.pace, row.best.record.covered / 10) for row in rows])) + step
    refusals = refusals or [*_together(inputs, drives, pace, TOGETHER)]
    _refuse(refusals, as_fitted)
    verdicts, noise = zip(*(_verdict(logs, k, row, *feedbacks[k]) for k, row in enumerate(rows)), strict=True)
    refusals += [each.refusal for each in verdicts if each.refusal]
    _refuse(refusals, as_fitted, [row for row, each in zip(rows, verdicts, strict=True) if each.refusal])
    rows = [replace(row, best=row.plain) if each.refusal else row for row, each in zip(rows, verdicts, strict=True)]
    reasons = [*_together(inputs, drives, pace, ALIKE)] * (not refusals)
    reasons += [reason for each in verdicts for reason in each.reasons]
    plausible, least = _left_open(rows)
    if least < UNSURE:
        (refusals if least <= 0 else reasons).append(_unsure(inputs, rows, least, logs[0].units["time"]))
    _refuse(refusals, as_fitted)
    warnings = [warning for each in verdicts for warning in notices("fit", each.warnings)]
    simulated = [row.best.record.output - row.best.residuals for row in rows]
    fits = (
        OutputFit(
            paths=tuple(path.text() if path else "0" for path in row.paths),
            fit=quality_of(row.best.record, simulated[k]),
            findings=tuple(verdicts[k].findings),
            log=facts_of(logs[k]),
        )
        for k, row in enumerate(rows)
    )
    trust = Trust().doubting(*refusals, *reasons)
    # Rows do not show when within a sample an input acted, so no shorter delay can be counted on.
    others = dict.fromkeys(_texts(each, step) for each in plausible if not as_fitted)
    return Interacting(
        plant=read_matrix(_texts([row.paths for row in rows], step * as_fitted)),
        plausible=tuple(map(read_matrix, others)),
        inputs=tuple(
            _signal(log, "input", each.input_at(each.time)) for log, each in zip(logs, sources[0], strict=True)
        ),
        outputs=tuple(
            replace(_signal(logs[k], "output", row.best.record.output), noise=noise[k]) for k, row in enumerate(rows)
        ),
        time_unit=logs[0].units["time"],
        sample_time=step,
        trust=trust,
        warnings=tuple(dict.fromkeys([*notices("trust", trust.reasons), *warnings])),
        model=MatrixFit(outputs=tuple(fits)),
        series=tuple(series_of(row.records[k], simulated[k]) for k, row in enumerate(rows)),
    )


class _Upset(InputError):
    """A refusal because no model follows an output, with the ``moment`` just before its largest leap."""

    moment = 0.0


def _refuse(refusals: Sequence[str], as_fitted: bool, unfollowed: Sequence[Row] = ()) -> None:
    if not refusals or as_fitted:
        return
    message = " ".join(["The log gives no model.", *refusals, WAY_OUT])
    if not (moments := [moment for row in unfollowed if (moment := row.upset) is not None]):
        raise InputError(message, "plant")
    upset = _Upset(message, "plant")
    upset.moment = min(moments)
    raise upset


def _scales(logs: Sequence[Log], input: int, output: int) -> Scales:
    log = logs[output]
    return Scales(log.units["time"], logs[input].units["input"], log.units["output"], dates=log.dates)


def _verdict(
    logs: Sequence[Log], index: int, row: Row, feedback: Feedback | None, loop: Record
) -> tuple[Diagnosis, float]:
    """A single loop's verdict on an output's strongest path, with that on the whole row; and the output's noise."""
    log, evidence, main = logs[index], row.evidence(), row.records.index(row.best.record)
    best, about = evidence.best, f"From '{logs[main].names['input']}' to '{log.names['output']}': "
    scales = _scales(logs, main, index)._replace(room=scales_of(Fitting(), best.record, logs[main]).room)
    fit = Fit(best, best.record, best.residuals, intervals_of(best, best))
    refusal, warnings, findings, reasons = diagnose(evidence, fit, scales, has_choice=False)
    refusal, reasons = refusal and about + refusal, [about + each for each in reasons]
    warnings = [*notices("reading", log.warnings), *(each.after(about) for each in notices("fit", warnings))]
    if (share := missed(row.best)) > 2 * CLOSE:  # each path is linear, so a gain that varies shows only here
        loose = (
            f"The simulation of '{log.names['output']}' misses {share:.0%} of its moves, besides the noise. Either "
            "loads acted, or the process is not linear: look at --plot, and choose a part with --start and --stop."
        )
        refusal, reasons = loose if share > MISSED or row.is_disputed else refusal, reasons or [loose]
    reasons += _ramps(logs, index, row)
    if feedback and loop.setpoint is None:  # a part of a multivariable controller may pass for a PID
        feedback = replace(feedback, controller=None)
    for each in closed_loop(feedback, _scales(logs, index, index)):
        findings.append(each)
        warnings.append(Notice(f"For '{log.names['input']}': {each.message}", each.kind))
    return Diagnosis(refusal, warnings, findings, reasons), evidence.noise


def _ramps(logs: Sequence[Log], index: int, row: Row) -> Iterator[str]:
    """An integrator decides the relative gains, and after moves one way only a drift looks the same."""
    ramps = {k: path.account.model.integrating for k, path in enumerate(row.paths) if path}
    for k in (k for k, integrates in ramps.items() if integrates and not all(ramps.values())):
        if np.ptp(np.sign(np.diff(row.records[k].levels))) < 2:
            name = logs[k].names["input"] or ""
            yield (
                f"'{logs[index].names['output']}' seems never to settle after a move of '{name}', though it does after "
                f"another input's. That may be a drift, and the relative gains depend on it. {_test([name])}"
            )


def _sources(logs: Sequence[Log], records: Sequence[Record]) -> list[list[Record]]:
    """For each output, its record with each input."""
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


def _unseen(logs: Sequence[Log], sources: Sequence[Sequence[Record]]) -> Iterator[str]:
    """Where an input makes nearly all its moves while an output has no true readings."""
    for log, row in zip(logs, sources, strict=True):
        record = cleaned(row[0]).record
        time, longest = np.r_[record.time, np.inf], max(LONG_GAP[0] * record.step, LONG_GAP[1] * row[0].duration)
        for source, each in zip(logs, row, strict=True):
            # A move counts if the readings go on for a while after it.
            after = time[np.minimum(np.searchsorted(time, each.switches[1:]) + MIN_SAMPLES, time.size - 1)]
            sizes, seen = abs(np.diff(each.levels)), after - each.switches[1:] < longest + MIN_SAMPLES * record.step
            if sizes @ seen < ALIKE * sizes.sum():
                name = source.names["input"] or ""
                yield f"'{log.names['output']}' is missing or frozen after the moves of '{name}'. {_test([name])}"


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


def _texts(matrix: Sequence[Paths], delay: float) -> tuple[tuple[str, ...], ...]:
    """The formulas, each with this ``delay`` at the least."""
    late = (
        (p and p._replace(account=p.account._replace(delay=max(p.account.delay, delay))) for p in r) for r in matrix
    )
    return tuple(tuple(path.text() if path else "0" for path in row) for row in late)


def _signal(log: Log, role: str, values: Real) -> Signal:
    """Its operating point is its mean."""
    span = log.spans.get(role) or usual_span(log.units[role], (values.min(), values.max()) if role == "input" else ())
    return Signal(name=log.names[role] or role, unit=log.units[role], span=span, level=float(values.mean()))
