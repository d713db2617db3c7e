"""The verdict on controllers that the user gives for interacting loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.symbolic.asymptotes import high_order
from loopwright.symbolic.matrix import ZERO, Matrix

from ..blocks.pid import as_run
from ..plants.properties import survey
from ..results.record import in_context
from ..specification.fitness import NOTABLE_RISE
from ..specification.spec import STANDARD_MS, Spec
from ..studies import given as single
from ..studies.given import Given
from ..studies.process import Process
from . import description, loops
from .judged import Judged
from .pairing import Interaction, Pairing
from .plant import Plant
from .process import Interacting
from .record import MultiloopRecord, law_of
from .running import as_sampled

Reader = Callable[[Process], Given]  # settings can only be read for a loop's own plant and signals


def judged(
    process: Interacting, spec: Spec, pairing: Pairing | None, given: Sequence[Reader] | Matrix
) -> MultiloopRecord:
    """``given`` is a reader for each loop's controller, or a whole matrix with a row for each input."""
    readers, rows = [each for each in given if callable(each)], [each for each in given if isinstance(each, tuple)]
    used = np.array([[bool(path.gain) for path in row] for row in rows])
    if rows and (used.sum(axis=0) == 1).all() and (used.sum(axis=1) == 1).all():
        pairing = tuple(used.argmax(axis=0).tolist())  # such a matrix is one controller for each loop
    record = description.plant_record(process, Interaction(Plant(process.plant)), pairing, spec)
    record = replace(record, sample_time=spec.sample_time)
    if readers:
        record, matrix = _with_loops(record, readers, spec)
        if not pairing and record.valves != sorted(record.valves):
            record = record.warned("settings", [_crossed(process, spec, record, readers)])
    else:
        matrix = tuple(rows[valve] for valve in record.valves)
        across = used[record.valves][~np.eye(len(rows), dtype=bool)].any()
        record = replace(record, structure="full" if across else "diagonal")
    found = Judged(record.plants(record.sample_time), _runnable(matrix, record.sample_time), spec.horizon)
    record = replace(description.with_verdict(record, found), status="stable")
    if reason := found.nominal.reason:
        paired = record.pairing in record.workable_pairings or record.structure == "full"
        hints = [design.message for design in record.loops or () if design.message and "acting" in design.message]
        hint = f" {record.pairing_reason}" if not paired else " A loop has the wrong action." * bool(hints)
        return replace(record, status="unstable", message=f"The loops are unstable together: {reason}.{hint}")
    if record.metrics and record.metrics.ms > NOTABLE_RISE * (most := spec.level("ms") or STANDARD_MS):
        text = f"Together these loops have Ms {record.metrics.ms:.3g}, well above {most:g}."
        record = record.warned("interaction", [f"{text} Leave out --given to tune them."])
    return description.with_cautions(record)


def _crossed(process: Interacting, spec: Spec, record: MultiloopRecord, readers: Sequence[Reader]) -> Notice:
    """The loops may be installed in their signals' order, which is not the best pairing."""
    direct = sorted(record.pairing)
    text = f"If the loops are installed in the order of their signals, give {description.flag_for(record, direct)}."
    with suppress(InputError):
        if judged(process, spec, tuple(sorted(record.valves)), readers).status == "unstable":
            return Notice(f"{text} They are then unstable.", "settings")
    return Notice(text, "settings")


def _with_loops(record: MultiloopRecord, readers: Sequence[Reader], spec: Spec) -> tuple[MultiloopRecord, Matrix]:
    paths = [row[loop] for loop, row in enumerate(record.plants(None)[0].matrix)]
    if not all(path.gain for path in paths):
        raise InputError(f"{record.pairing_reason} Give another --pairing.", "pairing")
    contexts = [loops.context_of(record, loop) for loop in range(len(paths))]
    read = [reader(Process((path,), own)) for reader, path, own in zip(readers, paths, contexts, strict=True)]
    if len(periods := {record.sample_time} - {None} or {each.sample_time for each in read} - {None}) > 1:
        raise InputError("The controllers have different sample times. Give one for all, with --sample-time.", "given")
    period = next(iter(periods), None)
    designs = tuple(
        in_context(single.judged((path,), each._replace(sample_time=period), spec.horizon, own.noise), own)
        for path, each, own in zip(paths, read, contexts, strict=True)
    )
    running = [as_run(each.controller, period, each.integration).feedback for each in read]
    matrix = tuple(
        tuple(path if mine else ZERO for mine in row) for path, row in zip(running, np.eye(len(paths)), strict=True)
    )
    designs = tuple(
        replace(each, warnings=(loops.role_of(record, k), *each.warnings)) for k, each in enumerate(designs)
    )
    return replace(record, loops=designs, sample_time=period), matrix


def _runnable(matrix: Matrix, sample_time: float | None) -> Matrix:
    """The controllers as they run, if the verdict can judge them."""
    paths = [path for row in matrix for path in row if path.gain]
    if any(survey(path).delays or survey(path).unstable_poles != 0 for path in paths):
        raise InputError("--given takes no controller that has a delay, a predictor or an unstable pole.", "given")
    if not (sample_time and any(high_order(path) > 0 for path in paths)):
        return matrix
    if not (law := law_of(matrix)):
        raise InputError("A controller that is improper cannot be sampled. Add its filter.", "given")
    return as_sampled(law, sample_time).matrix
