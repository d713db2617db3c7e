"""The verdict on controllers that the user gives for interacting loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.symbolic.asymptotes import high_order
from loopwright.symbolic.matrix import ZERO, Matrix

from ..blocks.pid import as_run
from ..plants.properties import survey
from ..results.record import in_context
from ..specification.spec import Spec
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
    record = description.plant_record(process, Interaction(Plant(process.plant)), pairing, spec)
    record, count = replace(record, sample_time=spec.sample_time), len(process.plant)
    if readers := [each for each in given if not isinstance(each, tuple)]:
        record, matrix = _with_loops(record, readers, spec)
        if not pairing and record.valves != sorted(record.valves):
            text = f"The controllers are taken for the best pairing: {description.pairs(record, record.pairing)}."
            record = record.warned("settings", [f"{text} For another, give --pairing."])
    else:
        rows = [row for row in given if isinstance(row, tuple)]
        matrix = tuple(rows[valve] for valve in record.valves)
        across = any(matrix[row][column].gain for row in range(count) for column in range(count) if row != column)
        record = replace(record, structure="full" if across else "diagonal")
    found = Judged(record.plants(record.sample_time), _runnable(matrix, record.sample_time), spec.horizon)
    record = replace(description.with_verdict(record, found), status="stable")
    if reason := found.nominal.reason:
        paired = record.pairing in record.workable_pairings or record.structure == "full"
        hints = [design.message for design in record.loops or () if design.message and "acting" in design.message]
        hint = f" {record.pairing_reason}" if not paired else " A loop has the wrong action." * bool(hints)
        return replace(record, status="unstable", message=f"The loops are unstable together: {reason}.{hint}")
    return description.with_cautions(record)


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
