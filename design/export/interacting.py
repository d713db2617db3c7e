"""The export of interacting loops: the whole as code, or one loop in any form. All are verified together again."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.base.storable import Json
from loopwright.symbolic.matrix import Matrix

from ..blocks import fields
from ..blocks.block import Block
from ..blocks.pid import Pid
from ..blocks.table import BLOCKS
from ..controllers.signals import NO_TIME_UNIT
from ..multiloop.description import manual_rows, names_of
from ..multiloop.judged import Judged
from ..multiloop.law import Law
from ..multiloop.plant import combinations_of
from ..multiloop.record import MultiloopRecord
from ..multiloop.running import Running, as_sampled, saturated
from ..multiloop.verdict import Verdict
from ..results import trust_words
from ..studies.block_sheet import as_block_runs
from . import targets
from .matrix_program import MatrixProgram

_RISE = 1.02  # times the design's Ms: less is within what a model can tell


def whole(
    record: MultiloopRecord, to: str, name: str, period: float | None, limits: tuple[float, float] | None
) -> Json:
    """The data of the result. Without ``limits``, each valve's are its span."""
    if not (period := period or record.sample_time):
        raise InputError(f"--to {to} needs the controller's period. Add --sample-time.", "sample_time")
    law = as_sampled(record.law, period)
    judged, unit = Judged(record.plants(period), law), record.time_unit or "s"
    data: Json = {"status": "exported", "trust": record.trust, "to": to, "time_unit": unit, "sample_time": period}
    data = {key: value for key, value in data.items() if value} | _together(record, judged, period)
    if data["status"] == "refused":
        return data
    low, high = np.array([limits or each.span or (-math.inf, math.inf) for each in record.inputs]).T
    warnings = [*data["warnings"], *_at_limits(record, judged, law), *[NO_TIME_UNIT] * (not record.time_unit)]
    if np.isinf(high).any():
        warnings.append("A valve has no limits, so nothing stops windup. Give them with --limits LOW HIGH.")
    together = not all(row.stable for row in manual_rows(judged))
    program = MatrixProgram(Running(law, record.valves, period, low, high), together)
    marked = [f"WARNING: {text}" for text in trust_words.other_warnings(record.trust, warnings)]
    suffix, writer = targets.LANGUAGES[to]
    text = writer(program, name, [*_notes(record, judged, f"{period:g} {unit}"), *marked])
    return data | {"warnings": warnings, "files": {name + suffix: text}}


def one_loop(record: MultiloopRecord, loop: int, request: targets.Request) -> Json:
    """The same for one loop, where the others are taken to run in the same kind of block."""
    assert record.loops and record.controller
    if (data := targets.export(request))["status"] == "refused":
        return data
    period, block = data["sample_time"], BLOCKS.get(request.to)
    matrix: Law | Matrix = record.paired(record.controller.matrix)
    if block:
        laws = [Pid.nearest(each.controller if block.rectangles else each.running) for each in record.loops]
        laws[loop] = fields.read(block, data["block"].fields, request.design.signals, period).pid
        decoupler = np.array(record.controller.decoupler)[record.valves] if record.controller.decoupler else None
        matrix = Law.of([as_block_runs(block, each, period) for each in laws], decoupler)
    elif period:
        matrix = as_sampled(record.law, period)
    found = _together(record, Judged(record.plants(period), matrix), period)
    if "together" not in found:
        return {key: value for key, value in data.items() if key in ("trust", "to", "time_unit")} | found
    warnings = [*found["warnings"], *data["warnings"], *_decoupler(record, loop, block)]
    return data | {"together": found["together"], "warnings": [*dict.fromkeys(warnings)]}


def _decoupler(record: MultiloopRecord, loop: int, block: Block | None) -> Iterator[Notice]:
    """A loop's column of the decoupler, in the unit of its output."""
    assert record.controller
    in_percent = block and "input" in block.scaled
    if table := record.controller.decoupler_percent if in_percent else record.controller.decoupler:
        moves = ", ".join(f"{valve.name} by {row[loop]:.4g}" for valve, row in zip(record.inputs, table, strict=True))
        unit = "percent of each valve's span" if in_percent else "the plant's units"
        yield Notice(f"A move of 1 in this controller's output must move {moves}, all in {unit}.", "decoupler")


def _together(record: MultiloopRecord, judged: Judged, period: float | None) -> Json:
    """A stored verdict is not trusted: the file may have been edited, and the sample time may be another."""
    everything, warnings = combinations_of(len(record.pairing))[0], list[str](record.warnings)
    at = f" at a sample time of {period:g} {record.time_unit or 's'}" if period else ""
    if reason := next((each.reason for each in judged.verdicts(everything) if each.reason), None):
        message = f"The loops are unstable together{at}: {reason}. Tune them again, with --sample-time."
        return {"status": "refused", "message": message, "warnings": warnings}
    peaks, before = judged.worst([everything]), record.metrics and (record.metrics.worst_ms or record.metrics.ms)
    if before and peaks.ms > _RISE * before:
        warnings.append(
            f"As they run{at}, the loops together have Ms {peaks.ms:.3g}, where the design has {before:.3g}. Tune them "
            "for that, with multiloop's --sample-time or --block."
        )
    return {"together": {"stable": True, "ms": peaks.ms, "mt": peaks.mt}, "warnings": warnings}


def _at_limits(record: MultiloopRecord, judged: Judged, law: Law) -> Iterator[str]:
    plant = judged.nominal.plant
    for free in combinations_of(plant.size)[1:]:
        if Verdict(plant, saturated(law, free).matrix).runs_away:
            held = names_of(record, [loop for loop in range(plant.size) if loop not in free])
            yield f"While the valve for {held} stays at a limit, the rest is unstable, and may run to its limits too."


def _notes(record: MultiloopRecord, judged: Judged, period: str) -> list[str]:
    """What a generated file says about itself."""
    assert record.controller
    notes = trust_words.sentences(record.trust)
    notes += [f"A {record.structure} controller for {len(record.pairing)} loops, exported by Loopwright.", ""]
    notes += [f"Plant: {record.plant}", f"Controller: {record.controller.expression}"]
    for arrays, signals in (("setpoint and measurement", record.outputs), ("manual and control", record.inputs)):
        named = (f"[{k}] {each.name}" + f" in {each.unit}" * bool(each.unit) for k, each in enumerate(signals))
        notes.append(f"In {arrays}: {', '.join(named)}.")
    peaks = judged.nominal.peaks
    return [
        *notes,
        f"Call it once every {period}. Signals are absolute; error = setpoint - measurement.",
        f"Verified at that sample time, with all loops closed: Ms {peaks.ms:.4g}, Mt {peaks.mt:.4g}.",
        "A valve in manual follows manual_output, and the measurement that it is paired with is not used.",
    ]
