"""Among a log's other signals, find one that explains what the input does not."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError

from . import scan
from .estimate import project
from .evidence import SIGNIFICANT, Evidence, significance
from .judge import AS_WELL, FOLLOWS, misfit
from .measured_load import Joint, examine_with_load, first_guess, thinned
from .record import Record
from .refinement import settled
from .statistics import systematic
from .structures import CUTOFFS, lively

MOST_FITTED = 3  # signals that get a joint fit; the others are only scanned


def found_load(
    evidence: Evidence, signals: Mapping[str, Record], may_integrate: bool
) -> tuple[str, tuple[Evidence, Joint, list[str]]] | None:
    """The name of such a signal, and what `examine_with_load` makes of it. Each record has a signal as its input."""
    if not signals:
        return None
    record, best = thinned(evidence.cleaning.record), evidence.best
    left = replace(best.record, output=best.record.output - best.response)
    unexplained = systematic(evidence.plain.residuals)
    promise = {name: _left_by(left, signal) for name, signal in signals.items() if signal.switches.size > 1}
    causes = (name for name in sorted(promise, key=promise.__getitem__) if not _is_effect(evidence, signals[name]))
    joints = {name: first_guess(record, signals[name]) for name, _ in zip(causes, range(MOST_FITTED), strict=False)}
    for name in sorted(joints, key=lambda name: joints[name].score)[:1]:
        if joints[name].significance > SIGNIFICANT:
            with suppress(InputError):  # it moves too much like the input, or has no evident effect after all
                found = examine_with_load(evidence.source, signals[name], may_integrate)
                explained = found[0].best
                if AS_WELL * systematic(explained.residuals) < unexplained or misfit(explained) < FOLLOWS < misfit(
                    best
                ):
                    return name, found
    return None


def _left_by(record: Record, signal: Record) -> float:
    """What a first-order response to a signal leaves of an output."""
    driven = replace(record, switches=signal.switches, levels=signal.levels)
    return min(project(driven, start).rmse for start in scan.scan(driven, scan.lags(driven)))


def _is_effect(evidence: Evidence, signal: Record) -> bool:
    """Whether a signal answers to the test, as a second sensor does. As a load it would take the plant's place."""
    source, feedback = evidence.source, evidence.feedback
    drive = source.input_at(source.time) if not feedback or feedback.drive is None else feedback.drive
    record = Record.of(source.time, drive, signal.input_at(source.time))
    record = thinned(replace(record, switches=np.maximum(record.switches - record.step, 0.0)))
    starts = scan.scan(record, scan.lags(record), cutoffs=CUTOFFS[::2], longest=record.covered / 10)
    return any(significance(settled(record, lively(record, start))) > SIGNIFICANT for start in starts)
