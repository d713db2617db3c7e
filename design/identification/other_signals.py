"""Among a log's other signals, find one that explains what the input does not."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from loopwright.base.errors import InputError

from . import scan
from .estimate import Estimate, driven_by, project
from .evidence import Evidence, significance
from .judge import AS_WELL, FOLLOWS, features, misfit, short_misfit
from .measured_load import Joint, examine_with_load, first_guess
from .record import Record
from .refinement import settled
from .statistics import SIGNIFICANT, systematic
from .stretches import OUTLINE
from .structures import CUTOFFS, lively

QUICK = 0.1  # of the plant's response time: a signal that the output follows faster is another reading of it
MOST_FITTED = 3  # signals that get a joint fit; the others are only scanned


def found_load(
    evidence: Evidence, signals: Mapping[str, Record], may_integrate: bool
) -> tuple[str, tuple[Evidence, Joint, list[str]]] | None:
    """The name of such a signal, and what `examine_with_load` makes of it. Each record has a signal as its input."""
    if not signals:
        return None
    record, best = evidence.cleaning.record.thinned(OUTLINE), evidence.best
    left = replace(best.record, output=best.record.output - best.response)
    promise = {name: _left_by(left, signal) for name, signal in signals.items() if signal.switches.size > 1}
    causes = (name for name in sorted(promise, key=promise.__getitem__) if not _is_effect(evidence, signals[name]))
    joints = {name: first_guess(record, signals[name]) for name in islice(causes, MOST_FITTED)}
    likely = [name for name, joint in joints.items() if _is_cause(joint, best)]
    if (name := min(likely, key=lambda name: joints[name].score, default=None)) is None:
        return None
    try:
        found = examine_with_load(evidence.source, signals[name], may_integrate)
    except InputError:  # it moves too much like the input, or has no evident effect after all
        return None
    helps = AS_WELL * systematic(found[0].best.residuals) < systematic(evidence.plain.residuals)
    return (name, found) if helps or misfit(found[0].best) < FOLLOWS < misfit(best) else None


def _is_cause(joint: Joint, alone: Estimate) -> bool:
    """A load has an evident effect that takes time, and leaves the plant as the log showed it well without the load."""
    found, plant = joint.found, joint.found.account
    if joint.significance < SIGNIFICANT or (joint.signal.is_busy and joint.load.pace < QUICK * plant.pace):
        return False
    if short_misfit(alone) > FOLLOWS or features(alone) - {"start", "load", "cycle"}:
        return True
    before = np.interp(found.record.time, alone.record.time, alone.response)
    return bool(np.std(np.diff(before - found.response)) < np.std(np.diff(before)) / 2)


def _left_by(record: Record, signal: Record) -> float:
    """What a first-order response to a signal leaves of an output."""
    driven = driven_by(record, signal)
    return min(project(driven, start).rmse for start in scan.scan(driven, scan.lags(driven)))


def _is_effect(evidence: Evidence, signal: Record) -> bool:
    """Whether a signal answers to the test, as a second sensor does. As a load it would take the plant's place."""
    if not signal.is_busy:  # someone stepped it
        return False
    source, feedback = evidence.source, evidence.feedback
    drive = source.input_at(source.time) if not feedback or feedback.drive is None else feedback.drive
    record = Record.of(source.time, drive, signal.input_at(source.time))
    record = record.advanced(record.step).thinned(OUTLINE)
    starts = scan.scan(record, scan.lags(record), cutoffs=CUTOFFS[::2], longest=record.covered / 10)
    return any(significance(settled(record, lively(record, start))) > SIGNIFICANT for start in starts)
