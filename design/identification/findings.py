"""What went on in a record besides the plant's response, in words and figures."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.base.quantities import number

from ..controllers.terms import Terms
from ..results.dates import Dates, moments
from ..results.identified import Finding, RunningController, Step
from .estimate import Estimate
from .evidence import Evidence
from .feedback import MIN_SWITCHES, Feedback
from .judge import CLOSE
from .plausible import Member
from .record import Record
from .statistics import systematic
from .variation import move_ends, move_starts

STICKS = 0.25  # of the play: a valve that jumps by more has stiction
COARSE = 0.02  # of the output's range
LISTED = 7  # moves whose gains a message gives one by one
RINGING = 0.55  # a pair with more damping may just stand for several lags


class Scales(NamedTuple):
    """The units of a log, and the ``room`` that its input has: its span, or else the least that this can be."""

    time: str | None = None
    input: str | None = None
    output: str | None = None
    room: float = math.inf
    dates: Dates | None = None

    def moment(self, time: float, digits: int = 10) -> str:
        return "time " * (not self.dates) + moments(self.dates, time, digits=digits)[0]

    @property
    def gain(self) -> str | None:
        return f"{self.output}/{self.input}" if self.input and self.output else None

    def headroom(self, record: Record) -> float:
        """How many times larger the input's moves could have been."""
        return self.room / float(np.ptp(record.levels))


def amount(value: float, unit: str | None) -> str:
    """A figure in three digits, with its unit."""
    return number(value, digits=3) + {None: "", "": "", "%": "%", "sample": " samples"}.get(unit, f" {unit}")


def closed_loop(feedback: Feedback | None, units: Scales) -> Iterator[Finding]:
    if feedback and feedback.relay:
        yield Finding(kind="closed-loop", message="The log is closed-loop data, under on/off control or a relay.")
    elif feedback and feedback.controller:
        kp, ki, kd, lag = feedback.controller
        weight = feedback.setpoint_weight
        expression = Terms(kp, ki, kd, filter=lag).text
        running = RunningController(kp=kp, ki=ki, kd=kd, filter=lag, expression=expression, setpoint_weight=weight)
        gain = f"{units.input}/{units.output}" if units.input and units.output else None
        times = [f"{name} {amount(a / b, units.time)}" for name, a, b in (("Ti", kp, ki), ("Td", kd, kp)) if a * b > 0]
        weights = [] if weight is None or weight == 1 else [f"setpoint weight {weight:g}"]
        settings = ", ".join([f"Kc {amount(kp, gain)}", *times, *weights])
        message = f"The log is closed-loop data, under {settings}."
        yield Finding(kind="closed-loop", message=message, controller=running)
    elif feedback:
        message = "The log is closed-loop data: the input follows the output. The controller's settings do not show."
        yield Finding(kind="closed-loop", message=message)


def findings(evidence: Evidence, units: Scales) -> list[Finding]:
    """All but those on the plant and its loads: they hold even where the record gives no model."""
    return [*closed_loop(evidence.feedback, units), *_valve(evidence, units), *_readings(evidence, units)]


def model_findings(evidence: Evidence, units: Scales) -> list[Finding]:
    """Those that hold only if the best model does."""
    return [
        *_plant(evidence, units),
        *_variation(evidence, units),
        *_upsets(evidence, units),
        *_stretches(evidence, units),
    ]


def measured_load(column: str) -> Finding:
    message = f"The column '{column}' explains what the input does not, so it was fitted as a measured load."
    return Finding(kind="measured-load", message=message, column=column)


def _valve(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    best = evidence.best
    if (valve := best.account.valve) is None:
        return
    size = amount(valve.size, units.input)
    if valve.slip > STICKS or _cycles(evidence):
        message = (
            f"The valve sticks: its signal must turn back by {size} before it moves. Under integral action such a "
            "loop cycles, and tuning will not cure that. Have the valve serviced."
        )
        yield Finding(kind="stiction", message=message, size=valve.size, slip=valve.slip)
        return
    effect = "This loop will cycle" if best.account.model.integrating else "Small corrections will be slow"
    message = (
        f"The valve has {size} of play (backlash), which is kept out of the model. {effect}, and tuning will not cure "
        "that. Have the valve serviced."
    )
    yield Finding(kind="backlash", message=message, size=valve.size, slip=valve.slip)


def _cycles(evidence: Evidence) -> bool:
    """Whether a worn valve in a loop keeps turning back, more often than the changes of setpoint ask of it."""
    if not (feedback := evidence.feedback) or feedback.relay:
        return False
    changes = np.abs(np.diff(feedback.drive)) if feedback.drive is not None else np.zeros(1)
    ways = np.sign(np.diff(evidence.best.account.driven(evidence.best.record).levels))
    asked = np.count_nonzero(changes > changes.max() / 10)
    return bool(np.count_nonzero(ways[1:] != ways[:-1]) > 2 * asked + MIN_SWITCHES)


def _readings(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    cleaning, source, unit = evidence.cleaning, evidence.source, units.output
    if cleaning.stored:
        message = (
            f"The output was compressed, or is read less often than it is logged: only {cleaning.stored:,} of its "
            f"{source.time.size:,} rows are readings, and only those were fitted."
        )
        yield Finding(kind="compressed", message=message, count=cleaning.stored)
    if spikes := cleaning.spikes:
        (time, value), count = spikes[0], len(spikes)
        which = f"{count:,} spikes. The first reads" if count > 1 else "a spike, which reads"
        message = f"The output has {which} {value:g} at {units.moment(time)}."
        yield Finding(kind="spikes", message=f"{message} Spikes were not fitted.", count=count, time=time)
    if cleaning.clipped:
        message = f"The output stays at an end of its range in {cleaning.clipped:,} rows, which were not fitted."
        yield Finding(kind="clipped", message=message, count=cleaning.clipped)
    if cleaning.frozen:
        message = f"The output is frozen at one value in {cleaning.frozen:,} rows, which were not fitted."
        yield Finding(kind="frozen", message=message, count=cleaning.frozen)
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


def _plant(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    member = Member.of(evidence.best)
    account, parameters = member.account, member.parameters()
    if account.model.unstable:
        least = 1 / abs(parameters["gain"])
        gain = amount(least, units.gain and f"{units.input}/{units.output}")
        message = (
            f"The process is unstable: it runs away in manual, and with any gain Kc below {gain}. It was fitted in "
            "closed loop."
        )
        yield Finding(kind="unstable", message=message, size=least)
    if (lead := parameters.get("lead", 0.0)) < 0:
        time = np.linspace(0.0, account.delay + 3 * (account.pace - account.delay - lead), 400)
        response = step_response(member, time) * np.sign(parameters["gain"])
        if response.min() < -CLOSE * response.std():
            back = float(time[np.flatnonzero(response < 0)[-1]])
            message = (
                f"The output first moves the wrong way, for {amount(back, units.time)} after a step. That "
                "limits how fast any controller can be."
            )
            yield Finding(kind="inverse-response", message=message, time=back)
    if parameters.get("damping", 1.0) < RINGING:
        damping = parameters["damping"]
        period = 2 * math.pi * parameters["time_constant"] / math.sqrt(1 - damping**2)
        every = amount(period, units.time)
        message = f"The process oscillates, with a period of {every} and a damping of {damping:.2g}."
        yield Finding(kind="oscillating", message=message, period=period)


def _steps(best: Estimate) -> list[Step]:
    """Each move of a step test with its own model. Any other input has its zones."""
    record, variation = best.record, best.account.variation
    if not (starts := move_starts(record)).size:
        zones = zip(pairwise(variation.ends(record).tolist()), variation.factors(record).tolist(), strict=True)
        return [Step(before=low, after=high, gain=best.gain * factor) for (low, high), factor in zones]
    lag = Member.of(best).parameters().get("time_constant", 0.0)
    return [
        Step(
            time=record.origin + float(record.switches[start]),
            before=float(record.levels[start - 1]),
            after=float(record.levels[end]),
            gain=best.gain * gain / slower**best.account.model.integrating,
            delay=best.account.delay * later,
            time_constant=lag * slower or None,
        )
        for start, end, (gain, later, slower) in zip(
            starts, move_ends(record), variation.of_moves(record).tolist(), strict=True
        )
    ]


def _variation(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    best, record = evidence.best, evidence.best.record
    if not (variation := best.account.variation).unknowns:
        return
    steps, (gains, later, slower) = _steps(best), best.cases.T
    parts = ["The process is nonlinear."]
    if variation.by:
        each = (f"{amount(step.gain, None)} from {step.before:.4g} to {step.after:.4g}" for step in steps)
        unit = f", in {units.gain}{' for each unit of time' * best.account.model.integrating}," if units.gain else ""
        low, high = (amount(best.gain * end, None) for end in (gains.min(), gains.max()))
        parts.append(f"Its gain{unit} {f'is between {low} and {high}' if steps[LISTED:] else 'is ' + ', '.join(each)}.")
    if (stop := variation.stop(record)) is not None:
        ends, share = variation.ends(record), max(variation.factors(record)[stop], 0.0)
        level = ends[-2] + share * (ends[-1] - ends[-2]) if stop else ends[1] - share * (ends[1] - ends[0])
        parts.append(
            f"That is as if the valve met a stop at {amount(level, units.input)}, with a gain of "
            f"{amount(best.gain, None)} until then."
        )
    lags = Member.of(best).parameters().get("time_constant", 0.0) * slower
    lag = ("lag", variation.lag, variation.lag_of, lags, units.time)
    if best.account.model.integrating:
        lag = ("gain", tuple(-term for term in variation.lag), variation.lag_of, abs(best.gain) / slower, None)
    delay = ("delay", variation.delay, variation.delay_of, best.account.delay * later, units.time)
    for name, terms, signal, values, unit_of in (each for each in (delay, lag) if each[1]):
        low, high = (amount(value, unit_of) for value in (values.min(), values.max()))
        cause = "input" if signal == "input" else "measurement"
        if np.abs(terms[1:]).sum() > abs(terms[0]):
            parts.append(f"Its {name} varies between {low} and {high} with the {cause}.")
        else:
            parts.append(
                f"Its {name} grows from {low} to {high} as the {cause} {'rises' if terms[0] > 0 else 'falls'}."
            )
    low, high = (amount(end, units.input) for end in (record.levels.min(), record.levels.max()))
    parts.append(f"A design allows for that between the inputs {low} and {high}, and not beyond them.")
    size = float(np.ptp(gains) / (gains.max() + gains.min()))
    yield Finding(kind="nonlinear", message=" ".join(parts), size=size, steps=tuple(steps))


def _upsets(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    best = evidence.best
    record, output = best.record, units.output
    for upset, weights in zip(best.account.upsets, best.upset_weights, strict=True):
        size, time = float(weights[0]), record.origin + upset.at
        if upset.kind == "jump":
            message = (
                f"The reading jumps by {amount(size, output)} at {units.moment(time)}. That is kept out of the model."
            )
            yield Finding(kind="jump", message=message, size=size, time=time)
        elif upset.kind == "load":
            size /= best.gain or 1.0
            message = (
                f"A load that was not logged shows from about {units.moment(time, 6)}, like a step of "
                f"{amount(size, units.input)} in the input. It is kept out of the model."
            )
            yield Finding(kind="load", message=message, size=size, time=time)
        elif upset.kind == "cycle" and (size := float(np.hypot(*weights))) > evidence.noise / 2:
            message = (
                f"A load cycles with a period of {amount(upset.at, units.time)}, and moves the output by "
                f"±{amount(size, output)}. It is kept out of the model."
            )
            yield Finding(kind="load", message=message, size=size, period=upset.at)
    wander = systematic(best.residuals)
    if wander > max(CLOSE * np.std(record.levelled(best.response)), evidence.noise):
        message = (
            f"The output also strays from the model by about {amount(wander, output)}: either a load drifted, or the "
            "process is not quite linear."
        )
        yield Finding(kind="load", message=message, size=wander)


def _stretches(evidence: Evidence, units: Scales) -> Iterator[Finding]:
    record, source = evidence.best.record, evidence.source
    if evidence.in_stretches:
        spans = tuple(
            (record.origin + float(record.time[p][0]), record.origin + float(record.time[p][-1])) for p in record.pieces
        )
        ends = moments(units.dates, *np.ravel(spans[:3]))
        named = ", ".join(map("{} to {}".format, ends[::2], ends[1::2])) + " and more" * (len(spans) > 3)
        count = f"{len(spans)} stretches" if len(spans) > 1 else "stretch"
        share = record.covered / source.duration
        message = f"The fit uses the {count} with the largest moves, {share:.1%} of the log: {named}."
        yield Finding(kind="stretches", message=message, stretches=spans)
