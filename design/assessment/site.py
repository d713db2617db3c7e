"""All loops together: each one's findings and its one next action, by falling need of work."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopwright.base.storable import Storable

from ..identification.diagnosis import CLEAR_CHANGE
from ..identification.findings import amount
from ..results.record import DesignRecord
from .change import Change
from .cycles import STRONG
from .diagnosis import Examined
from .events import Oscillation, oscillations, strength
from .facts import Facts
from .loop import Finding, Loop
from .tuning import is_integral

# How much each finding calls for work. A share of the time counts in full from a half on. A loop that is blind, or that
# makes a cycle, comes before one that is not in control; and one that only suffers from another comes last.
NEED = {
    "frozen": 10.0,
    "valve": 7.0,
    "tight": 6.0,
    "saturated": 5.5,
    "manual": 5.0,
    "oscillating": 3.0,
    "offset": 2.5,
    "sluggish": 2.5,
    "missing": 2.0,
    "compressed": 1.5,
    "disturbed": 1.0,
}
_ACTIONS = {
    "frozen": "Check the transmitter, its impulse lines and its wiring. Until then, do not rely on this loop.",
    "missing": "Find out why the readings are lost: check the transmitter's status and the historian's link.",
    "compressed": "Log this loop for a day without compression and with all its digits, and assess it again.",
    "manual": "Ask the operators why it is in manual, mend that, and return it to automatic.",
    "saturated": "Tuning cannot help. Check the limits, the valve's size and its supply, or change the setpoint.",
    "on-off": "If on/off control is meant and its cycle does no harm, leave it. If not, lower the gain a lot.",
    "valve": "Have the valve and its positioner serviced; tuning will not cure this. To confirm it, step the output in "
    "manual by {step} at a time, up and then down: the first steps back will not move the measurement.",
    "tight": "{detune}, as a trial. If the cycle does not fade, or the error grows, undo that. Then test the valve "
    "with small steps in manual, and look upstream.",
    "sluggish": "Unless it is meant to be slow, as in a surge tank, retune it: {test}.",
    "offset": "Unless it is meant to have an offset, switch integral action on, or shorten the integral time.",
    "ramp": "Cannot tell whether the valve is stuck or the load drifts. Step the output in manual, up and down: if "
    "the measurement follows both steps, the valve is sound.",
    "oscillating": "Cannot tell why it cycles. Put it in manual for {wait}: if the cycle goes on, it comes from "
    "outside. If it stops, test the valve with small steps, and if that is sound, retune.",
    "disturbed": "Leave this loop as it is, and see to {source} first.",
    "unknown": "Cannot tell: the log has too few rows in automatic. Log it for longer.",
    "none": "Nothing to do, though routine data can hide a fault. To check the valve and the tuning, {test}.",
}
_WORSE = "It does worse than before. If it was retuned, put the old settings back. If not, look for a load."
_ENTER = dict.fromkeys(("tight", "sluggish", "offset", "unknown"), "Enter") | {
    "manual": "Ask the operators why it is in manual. If that is for its tuning, enter",
    "none": "No fault shows, but you may enter",
}


@dataclass(frozen=True, kw_only=True)
class Assessed(Storable):
    """A loop. Its ``diagnosis`` is the kind of the finding that its ``action`` is for, or "none" or "unknown"."""

    tag: str
    diagnosis: str
    findings: tuple[Finding, ...]
    action: str
    facts: Facts
    units: dict[str, str | None]
    columns: dict[str, str] | None = None
    design: DesignRecord | None = None
    change: Change | None = None

    @property
    def cycle(self) -> Finding | None:
        return next((each for each in self.findings if each.kind == "oscillating"), None)


def judged(loops: Sequence[Loop], site: Mapping[str, Examined]) -> tuple[list[Assessed], list[Oscillation]]:
    """The loops by falling need of work, and their oscillations."""
    by_tag = {loop.tag: loop for loop in loops}
    events = [_described(event, by_tag[event.loops[0]], site) for event in oscillations(site)]
    worn = {tag for tag, found in site.items() if found.worn}
    rows = [
        _assessed(loop, site[loop.tag], [each for each in events if loop.tag in each.loops], worn) for loop in loops
    ]
    return [row for _, row in sorted(rows, key=lambda pair: -pair[0])], events


def with_changes(rows: Sequence[Assessed], changes: Mapping[str, Change]) -> list[Assessed]:
    """A loop that has become worse needs work, though it shows no fault."""
    found = [replace(row, change=changes.get(row.tag)) for row in rows]
    worse = {row.tag for row in found if row.change and row.change.verdict == "worse" and row.diagnosis == "none"}
    found = [replace(row, action=_WORSE) if row.tag in worse and not row.design else row for row in found]
    return sorted(found, key=lambda row: row.diagnosis == "none" and row.tag not in worse)


def _described(event: Oscillation, loop: Loop, site: Mapping[str, Examined]) -> Oscillation:
    cause = site[event.source].cause if event.source else None
    reason = {"valve": "whose valve is at fault", "tight": "whose tuning is too tight"}.get(
        cause.kind if cause else "", "where it is the purest"
    )
    source = f"Its likeliest source is {event.source}, {reason}." if event.source else "Its source does not show."
    message = f"A cycle of {loop.lasting(event.period)} is in {', '.join(event.loops)}. {source}"
    return replace(event, message=message)


def _assessed(loop: Loop, found: Examined, events: list[Oscillation], worn: set[str]) -> tuple[float, Assessed]:
    events = sorted(events, key=lambda event: -strength(found, event.period))
    echoes = [event for event in events if event.source not in (None, loop.tag)]
    own = [event for event in events if event not in echoes]
    # What looks like ringing is an echo if all its cycles come from elsewhere.
    cause = found.cause if found.sure or any(event.source == loop.tag for event in own) else None
    # So are slips that keep step with another valve's.
    if found.worn and any(event.source in worn and not found.follows(event.period) for event in echoes[:1]):
        cause = None
    findings = [*found.checks.findings, *filter(None, [cause]), *(_cycling(loop, found, event) for event in events)]
    for event in echoes:
        way = "through its setpoint, " * found.follows(event.period)
        message = f"The cycle of {loop.lasting(event.period)} comes from outside, {way}most likely from {event.source}."
        findings.append(Finding(kind="disturbed", message=message, source=event.source, period=event.period))

    def need(each: Finding) -> float:
        if each.kind == "oscillating" and not any(event.period == each.period for event in own):
            return 0.0
        extent = 0.2 + 0.8 * min(2 * each.share, 1.0) if each.share else 1.0
        return NEED.get(each.fault or "", NEED.get(each.kind, 0.0)) * extent + (each.strength or 0.0) / 10

    findings.sort(key=lambda each: -need(each))
    main = findings[0] if findings else None
    if main and main.kind == "oscillating":  # whatever keeps its cause from showing comes first
        main = next((each for each in findings if each.fault == "compressed"), main)
    diagnosis = main.kind if main else "none" if found.spectra else "unknown"
    retuning = found.retuning if found.retuning and found.retuning.is_worth_entering else None
    victims = sum(len(event.loops) - 1 for event in own if event.source)
    urgency = (need(findings[0]) if main else 0.0) + victims + (strength(found, own[0].period) / 10 if own else 0.0)
    row = Assessed(
        tag=loop.tag,
        diagnosis=diagnosis,
        findings=tuple(findings),
        action=_action(loop, found, main, diagnosis),
        facts=found.checks.facts,
        units=loop.units,
        design=retuning.design if retuning and diagnosis in _ENTER else None,
    )
    return urgency + bool(retuning) / 2, row


def _cycling(loop: Loop, found: Examined, event: Oscillation) -> Finding:
    name = next((name for name, each in found.spectra.items() if each.share(event.period) >= STRONG), "error")
    spectrum, unit = found.spectra[name], loop.units["output" if name == "output" else "measurement"]
    size = (2 * (share := spectrum.share(event.period)) * spectrum.variance) ** 0.5
    name = "measurement" if name == "error" and loop.setpoint is None else name
    message = (
        f"The {name} cycles by ±{amount(size, unit)} every {loop.lasting(event.period)}, which is {share:.0%} of its "
        "variance."
    )
    return Finding(kind="oscillating", message=message, period=event.period, strength=share, size=size)


def _action(loop: Loop, found: Examined, main: Finding | None, diagnosis: str) -> str:
    if (retuning := found.retuning) and retuning.is_worth_entering and diagnosis in _ENTER:
        return f"{_ENTER[diagnosis]} {retuning.words}"
    if retuning and retuning.is_trusted and diagnosis == "none":
        return "Nothing to do: on the model from this log, new settings would gain little."
    period = found.own_cycle.period if found.own_cycle else (main and main.period) or 0.0
    integral = period and is_integral(found.spectra["error"], found.spectra["output"], period)
    # Without a setpoint the error also holds its changes, and says nothing of how large a test must be.
    usual = CLEAR_CHANGE * float(np.nanmedian(np.abs(loop.error)))
    size = f" by {_roughly(usual, loop.units['measurement'])}" if loop.setpoint is not None and usual else ""
    return _ACTIONS[(main and main.fault) or diagnosis].format(
        step=_roughly(found.worn / 4, loop.units["output"]) if found.worn else "",
        detune="Make the integral time three times as long" if integral else "Halve the gain",
        test=f"step the setpoint up and down{size}, and assess that log",
        wait=loop.lasting(3 * period),
        source=main and main.source,
    )


def _roughly(value: float, unit: str | None) -> str:
    return amount(float(f"{value:.1g}"), unit)
