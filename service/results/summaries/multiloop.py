"""The summary of ``multiloop``."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopwright.design.blocks.table import BLOCKS
from loopwright.design.multiloop.description import pairs, zero_sentence
from loopwright.design.multiloop.process import Signal
from loopwright.design.multiloop.record import Figures, MatrixController, MultiloopRecord, Table
from loopwright.design.results.record import DesignRecord
from loopwright.design.results.sheet import BlockSheet

from ..text import amount, indented, number, opening, rounded, table, warnings, wrapped
from . import answer, block, settings
from .controllers import heading, headings

_STRUCTURES = {"diagonal": "a controller for each loop", "decoupled": "with a decoupler", "full": "full matrix"}
_OF_SETTINGS = ("block", "units", "settings", "converted")  # the kinds of a loop's own warnings that are shown
_SAME = 0.02  # relative: costs that differ by less are called the same


def lines(record: MultiloopRecord, verbose: bool) -> list[str]:
    """The settings first, then their figures beside the other ways, and then what the plant says."""
    controller, usable = record.controller, record.status in ("optimal", "stable")
    count = f"{len(record.pairing)} interacting loops"
    if not usable:
        end = " Do not use these controllers." * (record.status == "unstable")
        head = f"{record.status.upper() if end else record.status.capitalize()}. {record.message}{end}"
    elif record.status == "optimal" and controller:
        head = f"Optimal {controller.family.upper()} control of {count}, {_STRUCTURES[record.structure]}"
    else:
        head = f"Stable with all {count} closed, paired as {pairs(record, record.pairing)}"
    found = opening(record.trust, wrapped(head), usable)
    notes = list(record.warnings)
    if controller:
        found += ["", *(_loops(record, record.loops, verbose) if record.loops else _matrices(record, controller))]
        found += _decoupler(record, record.loops[0].block if record.loops else None)
    if record.metrics and usable:
        found += ["", *_figures(record, record.metrics), "", *_manual(record)]
        found += ["", *_by_output(record, "load IAE, for a step at", record.metrics.iae_loads or ())] * verbose
    own = [[each for each in design.warnings if each.kind in _OF_SETTINGS] for design in record.loops or ()]
    for texts, output in zip(own, record.outputs, strict=False):
        notes += [each if all(each in other for other in own) else each.after(f"{output.name}: ") for each in texts]
    return [*found, "", *plant_lines(record, verbose), *warnings(dict.fromkeys(notes), record.trust)]


def _loops(record: MultiloopRecord, designs: Sequence[DesignRecord], verbose: bool) -> list[str]:
    named = zip(record.outputs, record.valves, strict=True)
    titles = [f"Loop {k + 1}, {each.name} by {record.inputs[valve].name}" for k, (each, valve) in enumerate(named)]
    found: list[str] = []
    meanings = [
        [design.controller.entered, *settings.sentences(design.controller, design.signals)] for design in designs
    ]
    # What holds for all loops is said once, and so is the meaning of each action.
    texts = dict.fromkeys(text for own in meanings for text in own)
    shared = [text for text in texts if " action: " in text or all(text in own for own in meanings)]
    for title, design, own in zip(titles, designs, meanings, strict=True):
        if design.block:
            found += [*[""] * bool(found), title, *block.lines(design.block, design.signals, verbose)]
        else:
            rest = (text for text in own if text not in shared)
            found += [title, *settings.lines({"": design.controller}, design.signals), *indented(*rest)]
    return found if designs[0].block else [*found, "", *indented(*shared, *_period(record))]


def _period(record: MultiloopRecord) -> list[str]:
    return [f"All run every {amount(record.sample_time, record.time_unit)}."] if record.sample_time else []


def _matrix(title: str, rows: Sequence[Signal], columns: Sequence[str], values: Table) -> list[str]:
    cells = (
        {"": row.name} | {str(k): number(x) for k, x in enumerate(own)} for row, own in zip(rows, values, strict=True)
    )
    return table({"": title} | {str(k): name for k, name in enumerate(columns)}, cells)


def _by_output(record: MultiloopRecord, title: str, values: Table) -> list[str]:
    return _matrix(title, record.outputs, [each.name for each in record.inputs], values)


def _matrices(record: MultiloopRecord, controller: MatrixController) -> list[str]:
    if not controller.parameters:
        return wrapped(f"K(s) = {controller.expression}", "  ")
    names, found = [each.name for each in record.outputs], []
    for name, rows in controller.parameters.items():
        found += [*_matrix(f"{heading(name)}, from the error of", record.inputs, names, rows), ""]
    lags = ", ".join(
        f"{amount(lag, record.time_unit)} on {name}" for lag, name in zip(controller.filters or (), names, strict=False)
    )
    filters = [f"All terms are filtered, by {lags}."] * any(controller.filters or ())
    law = "Each input is the sum over the errors, setpoint less measurement, of (Kp + Ki/s + Kd·s)·error."
    return found + indented(law, *filters, *_period(record))


def _decoupler(record: MultiloopRecord, sheet: BlockSheet | None) -> list[str]:
    """In the unit of the outputs of the blocks, if there are any; and else in each unit in which it differs."""
    if not (record.controller and (own := record.controller.decoupler)):
        return []
    in_percent = record.controller.decoupler_percent or own
    tables = {"the plant's units": own, "percent of each valve's span": in_percent}
    if sheet:
        tables = dict([[*tables.items()]["input" in BLOCKS[sheet.name].scaled]])
    elif not all(each.span for each in record.inputs) or np.allclose(own, in_percent):
        tables.popitem()
    found, names = [], [f"loop {k + 1}" for k in range(len(own))]
    for unit, rows in tables.items():
        text = f"Each valve moves by these multiples of the moves of the controllers' outputs, all in {unit}."
        found += ["", *_matrix("decoupler", record.inputs, names, rows), *indented(text)]
    return found


def _figures(record: MultiloopRecord, metrics: Figures) -> list[str]:
    ways: dict[str, Figures] = {"this design" if record.status == "optimal" else "these controllers": metrics}
    ways |= {"each loop tuned alone": record.alone} if record.alone and record.alone.matrix else {}
    ways |= {_STRUCTURES[name]: rival for name, rival in (record.structures or {}).items() if rival.matrix}
    keys = ["ms", *["worst_ms"] * bool(metrics.worst_ms), "mt", "mks", "iae_load", "iae_setpoint"]
    keys += ["cost"] * (is_weighted := bool(record.objective and record.objective.name == "both"))
    rows = [
        {"": name} | ({key: number(getattr(own, key)) for key in keys} if own.stable else {"ms": "unstable"})
        for name, own in ways.items()
    ]
    scope = ["The cost is each loop's error over the least that it has alone, averaged over the loops."] * is_weighted
    scope += [*_against(record, metrics), *_verified(record, metrics), *answer.price(record.price)]
    return [*table({"": "", **headings(*keys)}, rows), *indented(*scope)]


def _against(record: MultiloopRecord, metrics: Figures) -> list[str]:
    """What the other structures would change, by the cost that was minimised."""
    found, alone, name = [], record.alone, record.objective.name if record.objective else ""
    cost = {"load": heading("iae_load"), "setpoint": heading("iae_setpoint")}.get(name, "cost")
    if alone and not alone.matrix:
        found.append(f"Tuned alone, a loop's problem is {alone.status}.")
    for name, rival in (record.structures or {}).items():
        subject = f"--structure {name}"
        if not (rival.cost and metrics.cost):
            found.append(f"With {subject} the problem is {rival.status}.")
        elif abs(change := rival.cost / metrics.cost - 1) < _SAME:
            found.append(f"{'A decoupler would gain nothing' if change < 0 else f'{subject} would do as well'}.")
        else:
            subject = f"A decoupler ({subject})" if name == "decoupled" else subject
            found.append(f"{subject} would {'lower' if change < 0 else 'raise'} the {cost} by {abs(change):.0%}.")
    return found


def _verified(record: MultiloopRecord, metrics: Figures) -> list[str]:
    found = []
    if record.limits:
        where = ", also with any loops in manual" * (record.structure == "diagonal")
        where += f", on all {len(record.plausible)} models that the log cannot rule out" if record.plausible else ""
        found.append(f"Verified{where}: {', '.join(row.label for row in record.limits)}.")
    if metrics.jitter:
        moves = (
            f"{each.name} by {amount(x, each.unit, digits=2)}"
            for each, x in zip(record.inputs, metrics.jitter, strict=True)
        )
        found.append(f"Noise moves {', '.join(moves)}.")
    if any(each.span for each in (*record.inputs, *record.outputs)):
        found.append("The IAEs are in percent of the spans that are known.")
    return found


def _manual(record: MultiloopRecord) -> list[str]:
    rows = (
        {"": ", ".join(record.outputs[loop - 1].name for loop in row.manual)}
        | ({"ms": number(row.ms), "mt": number(row.mt)} if row.stable else {"ms": "UNSTABLE"})
        for row in record.manual or ()
    )
    return table({"": "with these in manual", **headings("ms", "mt")}, rows)


def plant_lines(record: MultiloopRecord, verbose: bool) -> list[str]:
    found = _by_output(record, "relative gains", record.rga) if not math.isnan(record.rga[0][0]) else []
    is_told = record.pairing_reason in (record.message or "")
    pairing = [f"Pairing: {pairs(record, record.pairing)}.", record.pairing_reason] * (not is_told)
    zeros = ", ".join(f"{each.real:.4g}" + f" ± {each.imaginary:.4g}j" * bool(each.imaginary) for each in record.zeros)
    found += indented(*pairing, zero_sentence(record), f"Zeros: {zeros}." * bool(verbose and zeros))
    if verbose or record.model:
        rows = zip(record.outputs, record.plant[1:-1].split("; "), strict=True)
        found += ["", "Model:"]
        for output, row in rows:
            paths = zip(record.inputs, row.split(", "), strict=True)
            found += [f"  {source.name} to {output.name}: {rounded(path)}" for source, path in paths]
    return found
