"""What went on in a record besides the plant's response, in words and figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..controllers.controller import Terms
from ..results.identified import Finding, RunningController
from .evidence import Evidence
from .feedback import Feedback
from .plausible import Member
from .record import Record

Units = Mapping[str, str | None]

STICKS = 0.25  # of the play: a valve that jumps by more has stiction
WANDERS = 0.05  # of the response's spread: a drift that is larger is worth a word
COARSE = 0.02  # of the output's range
RINGING = 0.55  # a pair with more damping may just stand for several lags
INVERSE = 0.02  # of the response by the end of the lags: a smaller dip the wrong way is just a delay


def amount(value: float, unit: str | None) -> str:
    """A figure in three digits, with its unit."""
    text = (
        np.format_float_positional(value, 3, fractional=False, trim="-") if 1e-4 < abs(value) < 1e7 else f"{value:.3g}"
    )
    return text + {None: "", "": "", "%": "%", "sample": " samples"}.get(unit, f" {unit}")


def closed_loop(feedback: Feedback | None, units: Units) -> Iterator[Finding]:
    if feedback and feedback.relay:
        yield Finding(kind="closed-loop", message="The log is closed-loop data, under on/off control or a relay.")
    elif feedback and feedback.controller:
        kp, ki, kd, lag = feedback.controller
        expression = Terms(kp, ki, kd, filter=lag).text
        running = RunningController(kp=kp, ki=ki, kd=kd, filter=lag, expression=expression)
        gain = f"{units['input']}/{units['output']}" if units.get("input") and units.get("output") else None
        times = [
            f"{name} {amount(a / b, units.get('time'))}" for name, a, b in (("Ti", kp, ki), ("Td", kd, kp)) if a * b > 0
        ]
        settings = ", ".join([f"Kc {amount(kp, gain)}", *times])
        message = f"The log is closed-loop data, under {settings}."
        yield Finding(kind="closed-loop", message=message, controller=running)
    elif feedback:
        message = "The log is closed-loop data: the input follows the output. The controller's settings do not show."
        yield Finding(kind="closed-loop", message=message)


def findings(evidence: Evidence, units: Units) -> list[Finding]:
    """All but those on the plant and its loads: they hold even where the record gives no model."""
    return [*closed_loop(evidence.feedback, units), *_valve(evidence, units), *_readings(evidence, units)]


def model_findings(evidence: Evidence, units: Units) -> list[Finding]:
    """Those that hold only if the best model does."""
    return [*_plant(evidence, units), *_upsets(evidence, units), *_stretches(evidence, units)]


def _valve(evidence: Evidence, units: Units) -> Iterator[Finding]:
    best = evidence.best
    if (valve := best.account.valve) is None:
        return
    size = amount(valve.size, units.get("input"))
    if valve.slip > STICKS:
        message = (
            f"The valve sticks: its signal must turn back by {size} before it moves, and it then jumps. Under integral "
            "action such a loop cycles, and tuning will not cure that. Have the valve serviced."
        )
        yield Finding(kind="stiction", message=message, size=valve.size)
        return
    cycles = best.account.model.integrating or (evidence.feedback and evidence.feedback.drive is None)
    effect = "This loop will cycle" if cycles else "Small corrections will be slow"
    message = (
        f"The valve has {size} of play (backlash), which is kept out of the model. {effect}, and tuning will not cure "
        "that. Have the valve serviced."
    )
    yield Finding(kind="backlash", message=message, size=valve.size)


def _readings(evidence: Evidence, units: Units) -> Iterator[Finding]:
    cleaning, source, unit = evidence.cleaning, evidence.source, units.get("output")
    if cleaning.stored:
        message = (
            f"The output was compressed, or is read less often than it is logged: only {cleaning.stored:,} of its "
            f"{source.time.size:,} rows are readings, and only those were fitted."
        )
        yield Finding(kind="compressed", message=message, count=cleaning.stored)
    if spikes := cleaning.spikes:
        (time, value), count = spikes[0], len(spikes)
        message = f"The output has {count:,} spike{'s' * (count > 1)}, the first of {value:g} at time {time:.10g}."
        yield Finding(kind="spikes", message=f"{message} Spikes were not fitted.", count=count, time=time)
    if cleaning.clipped:
        message = f"The output stays at an end of its range in {cleaning.clipped:,} rows, which were not fitted."
        yield Finding(kind="clipped", message=message, count=cleaning.clipped)
    if not cleaning.stored and cleaning.resolution > COARSE * np.ptp(cleaning.record.output):
        message = f"The output is read in coarse steps of {amount(cleaning.resolution, unit)}, which count as noise."
        yield Finding(kind="coarse", message=message, size=cleaning.resolution)
    if evidence.within_row:
        yield Finding(kind="timing", message="The output answers within the row in which the input changes.")


def step_response(member: Member, time: np.ndarray) -> np.ndarray:
    """To a unit step at time 0."""
    model, account = member.account.model, member.account
    responses = model.forced(Record.unit_step(time), account.shape, account.delay)
    return np.asarray(member.weights[: model.weights] @ np.array(responses))


def _plant(evidence: Evidence, units: Units) -> Iterator[Finding]:
    member = Member.of(evidence.best)
    account, parameters = member.account, member.parameters()
    if (lead := parameters.get("lead", 0.0)) < 0:
        time = np.linspace(0.0, account.delay + 3 * (account.pace - account.delay - lead), 400)
        response = step_response(member, time) * np.sign(parameters["gain"])
        if response.min() < -INVERSE * response.max():
            back = float(time[np.flatnonzero(response < 0)[-1]])
            message = (
                f"The output first moves the wrong way, for {amount(back, units.get('time'))} after a step. That "
                "limits how fast any controller can be."
            )
            yield Finding(kind="inverse-response", message=message, time=back)
    if parameters.get("damping", 1.0) < RINGING:
        damping = parameters["damping"]
        period = 2 * math.pi * parameters["time_constant"] / math.sqrt(1 - damping**2)
        every = amount(period, units.get("time"))
        message = f"The process oscillates, with a period of {every} and a damping of {damping:.2g}."
        yield Finding(kind="oscillating", message=message, period=period)


def _upsets(evidence: Evidence, units: Units) -> Iterator[Finding]:
    best = evidence.best
    record, output = best.record, units.get("output")
    for upset, weights in zip(best.account.upsets, best.upset_weights, strict=True):
        size, time = float(weights[0]), record.origin + upset.at
        if upset.kind == "jump":
            message = f"The reading jumps by {amount(size, output)} at time {time:.10g}. That is kept out of the model."
            yield Finding(kind="jump", message=message, size=size, time=time)
        elif upset.kind == "load":
            size /= best.gain or 1.0
            message = (
                f"A load that was not logged shows from about time {time:.6g}, like a step of "
                f"{amount(size, units.get('input'))} in the input. It is kept out of the model."
            )
            yield Finding(kind="load", message=message, size=size, time=time)
        elif upset.kind == "cycle":
            size = float(np.hypot(*weights))
            message = (
                f"A load cycles with a period of {amount(upset.at, units.get('time'))}, and moves the output by "
                f"±{amount(size, output)}. It is kept out of the model."
            )
            yield Finding(kind="load", message=message, size=size, period=upset.at)
    wander = math.sqrt(max(float(np.mean(best.residuals**2)) - evidence.noise**2, 0.0))
    if wander > max(WANDERS * np.std(record.levelled(best.response)), evidence.noise):
        message = (
            f"The output also wanders by about {amount(wander, output)}, which the fit allows for as a drifting load. "
            "If no load acted, the process is nonlinear."
        )
        yield Finding(kind="load", message=message, size=wander)


def _stretches(evidence: Evidence, units: Units) -> Iterator[Finding]:
    record, source = evidence.best.record, evidence.source
    if evidence.in_stretches:
        spans = tuple(
            (record.origin + float(record.time[p][0]), record.origin + float(record.time[p][-1])) for p in record.pieces
        )
        named = ", ".join(f"{start:.10g} to {stop:.10g}" for start, stop in spans[:3]) + " and more" * (len(spans) > 3)
        count = f"{len(spans)} stretches say" if len(spans) > 1 else "One stretch says"
        share = record.covered / source.duration
        message = f"{count} most about the plant, and the fit uses that {share:.1%} of the log: {named}."
        yield Finding(kind="stretches", message=message, stretches=spans)
