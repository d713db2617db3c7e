"""A design as a block's fields, and the verdict on what the block will run: its law, its scan, the digits printed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from loopwright.base.quantities import SECONDS, tidied

from ..blocks import fields
from ..blocks.block import Block, NoSuchFormError
from ..blocks.pid import Pid, is_exact
from ..controllers.controller import CUSTOM, Controller
from ..controllers.signals import Signals, is_bounded
from ..plants.variants import held
from ..results.record import DesignRecord
from ..results.sheet import BlockSheet
from ..sampled.fractional_filters import OUSTALOUP
from ..sampled.jitter import sampled_jitter, sampled_scan
from ..sampled.realisation import Limits
from ..specification.fitness import NOTABLE_RISE
from ..specification.limits import Limit, Standing, scan_measures
from ..verification.error_responses import pace
from ..verification.frequency_figures import Scan
from ..verification.verdict import verify

ONE_OF_SEVERAL = "multiloop"  # the kind of the warning that marks a design as one of several loops
_UNSEEN_SCAN = 0.005  # radians at the crossover: such a scan time moves Ms by about 0.1%
_SCANS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # seconds: the periods that tasks usually have
_BREACH = 0.005  # of a limit: an excess below this is within what a model can tell, and no reason to tune again
_OVERSHOOT_BREACH = 0.1  # percent of the step
_NOISIER, _SLOWER = 1.5, 1.05  # times the design's noise gain and load IAE: what is worth a warning
_SAME_WEIGHT = 0.01
_FIGURES = {"ms": "Ms", "mt": "Mt", "mks": "the noise gain", "jitter": "the jitter", "overshoot": "the overshoot"}


def filled(
    design: DesignRecord, block: Block, sample_time: float | None, limits: Limits, tuned: bool = False
) -> BlockSheet:
    """The sheet at this scan time, or else at the design's. ``tuned`` if the design was just made for this block, so
    that tuning again is no remedy.

    Raises NoSuchFormError if the block cannot hold the controller, or would make the loop unstable.
    """
    design = replace(design, controller=design.controller.recognised())
    signals, pid = design.signals, _law(design, block)
    if table := design.characteriser:  # the block's output lies ahead of it
        low, high = (float(table.lines.inverse.at(each)) for each in limits[:2])
        limits = Limits(low, high, limits.rate / table.steepest)
    wanted, source = (sample_time, "") if sample_time else _usual_scan(design, block)
    entries = fields.written(block, pid, wanted, signals, limits, design.feedforward)
    running, printed, _ = fields.read(block, entries.values, signals, wanted)
    period = printed or wanted
    seconds = tidied(period * signals.seconds)
    words = [block.name, *(f"{name}={fields.spelled(value)}" for name, value in entries.values.items())]
    units = {
        field.name: fields.unit_of(block, field, signals) for field in block.fields if field.name in entries.values
    }
    sheet = BlockSheet(
        name=block.name,
        title=block.title,
        fields=entries.values,
        units={name: unit for name, unit in units.items() if unit},
        scan_time=seconds,
        settings=" ".join(words + [f"scan={fields.spelled(seconds)}s"] * (not block.field("scan"))),
    )
    sheet = _judged(sheet, design, block, as_block_runs(block, running, period), period)
    warnings = [*_losses(design, block, sheet, entries, tuned), *_changes(design, block, sheet, pid, running, tuned)]
    if source:
        warnings.append(
            f"{source}, so the settings are verified at {seconds:g} s. If the block runs at another, give it with "
            "--sample-time."
        )
    elif not math.isclose(period, wanted):
        warnings.append(f"The block cannot scan every {wanted * signals.seconds:g} s. It is verified at {seconds:g} s.")
    if not (is_bounded(limits[:2]) or "input" in block.scaled):
        flag = "--input-span" if tuned else "--limits"
        warnings.append(f"The output's limits are not known, and the block needs them. Give them with {flag} LOW HIGH.")
    return sheet.warned("block", [*warnings, *fields.doubts(block, signals, block.scaled)])


def as_block_runs(block: Block, pid: Pid, period: float) -> Controller:
    """What the block makes of these settings, in the form that can be verified here."""
    return (pid.scanned(period) if block.rectangles else pid.sampled(period)).controller()


def _law(design: DesignRecord, block: Block) -> Pid:
    controller = design.controller
    obstacles = {
        "a formula outside the PID forms": controller.family == CUSTOM,
        "a Smith predictor": controller.predictor is not None,
        "fractional orders": controller.is_fractional,
        "a gain schedule": design.schedule is not None,
    }
    obstacle = next((name for name, applies in obstacles.items() if applies), None)
    if obstacle is None:
        pid, reset = Pid.nearest(controller if block.rectangles else design.running), block.field("ti")
        if pid.direct and block.one_way:
            raise NoSuchFormError(
                f"{block.title} cannot run a direct-acting controller: it only heats, and this plant's output falls "
                "as its input rises."
            )
        obstacles = {
            "gains of opposite signs": min(pid[:3]) < 0,
            "a derivative by an equation that is confirmed": bool(pid.kd and not block.has_derivative),
            "a controller without a proportional term": bool(reset and not pid.kp),
            "a controller without integral action": bool(reset and reset.low > 0 and not pid.ki),
        }
        obstacle = next((name for name, applies in obstacles.items() if applies), None)
    if obstacle:
        raise NoSuchFormError(f"{block.title} cannot run {obstacle}. {_remedy(design, block)} Or export --to c or st.")
    return pid


def _remedy(design: DesignRecord, block: Block) -> str:
    command = "multiloop" if any(each.kind == ONE_OF_SEVERAL for each in design.warnings) else "tune"
    return f"The best settings within what the block can do come from: {command} --block {block.name}."


def _usual_scan(design: DesignRecord, block: Block) -> tuple[float, str]:
    """The scan time where none is given, and where it comes from if that is not the user."""
    own, usual = design.sample_time, block.scan and tidied(block.scan / design.signals.seconds)
    if own and own != design.logged_every:
        return own, ""
    if usual:
        return usual, ""
    if own:
        return own, "The scan time is taken from the interval of the log, which may be a historian's"
    omega = pace(Scan(design.points[0].plant, design.controller.feedback))
    return unseen_scan(omega, design.signals), "No scan time is given"


def unseen_scan(omega: float, signals: Signals) -> float:
    """A usual scan time that is short beside a loop of this pace, in the plant's unit."""
    longest = _UNSEEN_SCAN / omega * signals.seconds
    return max((each for each in _SCANS if each <= longest), default=SECONDS["ms"]) / signals.seconds


def _judged(sheet: BlockSheet, design: DesignRecord, block: Block, running: Controller, period: float) -> BlockSheet:
    rows = design.limits or ()
    limits = tuple(map(Limit.stated_as, rows))
    plants = held(tuple(loop.plant for loop in design.loops), period)
    scans = [sampled_scan(plant, running, period, OUSTALOUP) for plant in plants]
    reason = next((found.reason for found in scans if found.reason), None)
    judged = partial(verify, controller=running, horizon=design.metrics.horizon, extra=scan_measures(limits))
    verdicts = [judged(plant, load=design.load_path) for plant in plants if not reason]
    if reason := reason or next((verdict.scan.reason for verdict in verdicts if not verdict.stable), None):
        raise NoSuchFormError(
            f"In {block.title}, scanned every {sheet.scan_time:g} s, the loop is unstable: {reason}. "
            + _remedy(design, block)
        )
    peaks = {name: max(found.peaks[index] for found in scans) for index, name in enumerate(("ms", "mt"))}
    peaks["mks"] = max(verdict.scan.peaks["mks"].value for verdict in verdicts)
    if design.noise:
        steepest = design.characteriser.steepest if design.characteriser else 1.0
        peaks["jitter"] = design.noise * steepest * max(map(sampled_jitter, scans))
    standings = [
        replace(limit.standing(verdicts), **({"value": peaks[row.name]} if row.name in peaks else {}))  # type: ignore[arg-type]
        for row, limit in zip(rows, limits, strict=True)
    ]
    broken = tuple(row for row, limit in zip(standings, limits, strict=True) if _is_broken(row, limit))
    metrics = verdicts[0].metrics()
    figures = {name: getattr(metrics, name) for name in ("iae_tracking", "iae_load", "overshoot")}
    return replace(sheet, **peaks, **figures, broken=broken)  # type: ignore[arg-type]


def _is_broken(row: Standing, limit: Limit) -> bool:
    excess = abs(row.value - row.limit) if row.name == "crossover" else limit.rules.sense * (row.value - row.limit)
    return not excess <= (_OVERSHOOT_BREACH if row.name == "overshoot" else _BREACH * row.limit)


def _losses(
    design: DesignRecord, block: Block, sheet: BlockSheet, entries: fields.Entries, tuned: bool
) -> Iterator[str]:
    """What the block costs in robustness."""
    for name, wanted in entries.wanted.items():
        yield f"{name} should be {wanted:g}, and the block's range ends at {fields.spelled(entries.values[name])}."
    if entries.wanted and sheet.iae_load > _SLOWER * design.metrics.iae_load:
        yield f"The load IAE rises from {design.metrics.iae_load:.4g} to {sheet.iae_load:.4g}."
    faults = [
        f"{_FIGURES.get(row.name, 'the value')} is {row.value:.4g}, which misses {row.label} by "
        f"{abs(row.value / row.limit - 1):.1%}"
        if math.isfinite(row.value)
        else f"{row.label} is not met"
        for row in sheet.broken
    ]
    if not design.limits and sheet.ms > NOTABLE_RISE * design.worst_ms:
        faults.append(f"Ms rises from {design.worst_ms:.4g} to {sheet.ms:.4g}")
    remedy = "" if tuned else f" {_remedy(design, block)}"
    if faults:
        yield f"As {block.title} runs these settings, {', and '.join(faults)}.{remedy}"
    elif entries.wanted and remedy:
        yield remedy.strip()


def _changes(
    design: DesignRecord, block: Block, sheet: BlockSheet, pid: Pid, running: Pid, tuned: bool
) -> Iterator[str]:
    """Where the block's law is not the design's."""
    controller, quiet = design.controller, any(row.name in ("jitter", "mks") for row in design.limits or ())
    if not is_exact(controller):
        yield (
            f"{block.title} is not given the design's filter on the whole controller. These settings are verified "
            "without it, so do not add it to the measurement."
        )
    if (
        running.kd
        and not running.lag
        and not quiet
        and (tuned or not sheet.mks <= _NOISIER * design.metrics.mks < math.inf)
    ):
        gain = f"{sheet.mks:.4g} {design.signals.gain_unit}".strip()
        before = f", where the design has {design.metrics.mks:.4g}" * (math.isfinite(design.metrics.mks) and not tuned)
        yield (
            f"The derivative has no filter here, so the noise gain is {gain} at this scan time{before}. If "
            f"the measurement is noisy, {'tune' if tuned else f'use tune --block {block.name}'} with --noise, or with "
            "--controller pi."
        )
    pairs = [(pid.b, running.b, "proportional")] + [(pid.c, running.c, "derivative")] * bool(running.kd)
    for wanted, given, term in pairs:
        if abs(max(wanted, 0.0) - given) > _SAME_WEIGHT:
            yield (
                f"{block.title} gives the setpoint a weight of {given:g} in the {term} term, not {wanted:.2g}. That "
                f"leaves the response to loads alone. A setpoint step overshoots by {sheet.overshoot:.1f}%."
            )
    if block.on_measurement and not running.b:
        yield block.on_measurement
