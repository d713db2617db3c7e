"""Whether to believe a fit: reasons to refuse it, warnings, and which test would do better."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopwright.symbolic.transfer import Real

from ..results.identified import Finding
from . import statistics
from .evidence import Evidence
from .feedback import Feedback, feedback_in
from .findings import Units, amount, closed_loop, findings, model_findings, step_response
from .fitting import Fit
from .judge import misfit
from .plausible import INTERVAL, Member, Region
from .record import MIN_SAMPLES, Record

USELESS = 0.25  # share of the output's variance; a tank that explains less is refused
POOR = 0.9  # and a model that explains less than this is warned of
SYSTEMATIC = 0.12  # of the output's spread: a misfit this large, noise apart, is warned of
WANDERING, FEW = 0.5, 100  # one this large, over so few independent samples, could be a mere drift
SIGNIFICANT = 22.0  # of the deviance, that the input must explain. The search alone finds up to 18 in a random walk.
SETTLED = 0.95  # of a step response; a first-order lag needs three time constants
VAGUE = 0.25  # half-width of the gain's interval, relative to the gain
MISDESCRIBED = 0.05  # of the response's spread
CONVINCING = 0.7  # of the output's variance, that a refused model must explain for its valve to be believed
CLEAR_CHANGE = 8  # times the usual control error
SERIOUS = ("backlash", "stiction", "compressed", "spikes", "clipped", "jump", "nonlinear")
BOTH_WAYS = "Repeat the test with larger moves, up and down"


class Diagnosis(NamedTuple):
    """``refusal`` says why the model must not be used, and is None if it may be. Serious findings are warnings too."""

    refusal: str | None
    warnings: list[str]
    findings: list[Finding]


def unfit(record: Record) -> str | None:
    """Why no model can be had from this record, if that is plain before fitting."""
    if record.switches.size < 2 or record.switches[1] >= record.duration:
        return (
            f"The input never moves from {record.levels[0]:g}, so the log shows nothing of its effect. Log a step "
            "test from before the step, or give the value before the first row with --initial-input."
        )
    if not np.ptp(record.output):
        return (
            f"The output never moves from {record.output[0]:g}. Check the column and the sensor, or use a larger step."
        )
    return None


def explained(output: Real, residuals: Real) -> float:
    """R²: the share of the output's variance that a simulation reproduces."""
    return 1 - float(np.mean(residuals**2)) / (float(np.var(output)) or 1.0)


def judge(record: Record, residuals: Real, units: Units) -> Diagnosis:
    """The verdict on a tank, which has no model of the noise to go by."""
    feedback = feedback_in(record)
    found, share = list(closed_loop(feedback, units)), explained(record.output, residuals)
    warnings = _serious(found, feedback)
    if feedback and feedback.drive is None:
        return Diagnosis(_idle(feedback, record, units), warnings, found)
    drifts = _systematic(record, residuals) > WANDERING and statistics.independent_samples(residuals) < FEW
    if share < USELESS or drifts:
        remedy = "Use a larger step, or check the columns, the tank file and the part of the log."
        refusal = f"The fit is too poor to use: it explains {max(share, 0):.0%} of the output's variance. {remedy}"
        return Diagnosis(refusal, warnings, found)
    return Diagnosis(
        None, [*warnings, *_poor_fit(record, residuals, "look at --plot, and check the tank file and --fit")], found
    )


def diagnose(evidence: Evidence, found: Fit, units: Units) -> Diagnosis:
    """The verdict on a transfer function."""
    seen = findings(evidence, units)
    if refusal := _refusal(evidence, units):
        if explained(evidence.best.record.output, evidence.best.residuals) < CONVINCING:
            seen = [each for each in seen if each.kind not in ("backlash", "stiction")]
        return Diagnosis(refusal, _serious(seen, evidence.feedback), seen)
    seen += model_findings(evidence, units)
    warnings = _serious(seen, evidence.feedback)
    warnings += filter(None, [objection(evidence, units)])
    if other := _other_structure(evidence, found):
        seen.append(other)
    if other and found.misfit > MISDESCRIBED:
        return Diagnosis(None, [*warnings, other.message], seen)
    if explained(found.record.output, found.residuals) < POOR:  # a smaller drift is a finding, and no fault
        warnings += _poor_fit(found.record, found.residuals, "look at --plot")
    return Diagnosis(None, [*warnings, *_doubts(evidence, found, units)], seen)


def objection(evidence: Evidence, units: Units) -> str | None:
    """Why no controller should rest on a model that may still be reported."""
    valve, travel = evidence.best.account.valve, float(np.ptp(evidence.best.record.levels))
    if valve is None or valve.size < travel / 2:
        return None
    return (
        "The valve's play takes up most of the input's travel, so the plant's gain and lags are not known well enough "
        f"for settings. Make steps of {amount(float(f'{3 * valve.size:.1g}'), units.get('input'))} or more in manual, "
        "two up and two down."
    )


def advice(evidence: Evidence, units: Units) -> str:
    """What a better test would need, besides larger or more moves."""
    best, step = evidence.best, evidence.source.step
    account, wishes = best.account, []
    if not account.model.integrating and _reached(Member.of(best), best.record) < SETTLED:
        wishes.append(
            f"hold each move for {amount(min(3 * account.pace, 10 * best.record.duration), units.get('time'))}"
        )
    if account.delay < 2 * step:
        wishes.append(f"log more often than every {amount(step, units.get('time'))}")
    if evidence.cleaning.stored:
        wishes.append("turn the historian's compression off")
    return f"Also {', and '.join(wishes)}." if wishes else ""


def _serious(seen: list[Finding], feedback: Feedback | None) -> list[str]:
    """A relay is as good a test as any. A controller hides much of the plant."""
    kinds = SERIOUS if feedback and feedback.relay else ("closed-loop", *SERIOUS)
    return [each.message for each in seen if each.kind in kinds]


def _refusal(evidence: Evidence, units: Units) -> str | None:
    best, feedback, stored = evidence.best, evidence.feedback, evidence.cleaning.stored
    if feedback and feedback.drive is None:
        return _idle(feedback, evidence.source, units)
    if stored is not None and stored < MIN_SAMPLES:
        return (
            f"The historian kept only {stored} readings of the output, and drew lines between them. Turn its "
            "compression off, and repeat the test."
        )
    if evidence.significance < SIGNIFICANT and misfit(best) > 0.1:
        size = amount(3 * float(np.ptp(best.record.levels)), units.get("input"))
        return (
            f"The fit is too poor to use: noise, a drift or a load could explain the output as well. {BOTH_WAYS}: "
            f"about {size}, each held until the output clearly answers. Check the columns too."
        )
    if feedback and best.gain * feedback.sign < 0:
        return (
            "The fitted gain has the sign that the running controller could not have held, so the log shows a load and "
            "not the plant. Make a step test with the controller in manual."
        )
    if _sign_is_open(evidence):
        hold = amount(3 * _longest_hold(best.record), units.get("time"))
        return (
            "The log leaves the sign of the gain in doubt, and no controller suits both signs: the output may yet turn "
            f"the other way, or a load may have turned it. {BOTH_WAYS}, each held for {hold}."
        )
    return None


def _idle(feedback: Feedback, record: Record, units: Units) -> str:
    size = amount(float(f"{CLEAR_CHANGE * feedback.wander:.1g}"), units.get("output"))
    hold = "until the output has settled"
    if (gains := feedback.controller) and gains[0] * gains[1] > 0:
        hold = f"for about {amount(max(5 * gains[0] / gains[1], 40 * record.step), units.get('time'))}"
    column = " If the setpoint did change, name its column with --setpoint." * (record.setpoint is None)
    return (
        "The loop is in automatic and no change of setpoint shows, so the log tells of the controller, not the plant. "
        f"Change the setpoint by {size} up, down and back, and hold each {hold}; or make a step test in manual.{column}"
    )


def _sign_is_open(evidence: Evidence) -> bool:
    best, member = evidence.best, Member.of(evidence.best)
    if evidence.feedback and evidence.feedback.sign:
        return False  # the controller held the loop
    if any(each.gain * best.gain < 0 and each.score < best.score + INTERVAL for each in evidence.estimates):
        return True
    low, high = Region(best).intervals(best.account)["gain"]
    # An inverse response that has not come back in the record may be the whole response.
    unseen = (
        step_response(member, np.array([0.0, best.record.duration - _first_move(best.record, 0.0)]))[-1] * best.gain < 0
    )
    return bool(low * high <= 0 or unseen)


def _other_structure(evidence: Evidence, found: Fit) -> Finding | None:
    best = Member.of(evidence.best)
    model, name = best.account.model, found.model.name
    if found.misfit:
        verb = "does not describe this log: it misses" if found.misfit > MISDESCRIBED else "misses"
        message = (
            f"The model {name} {verb} {found.misfit:.1%} of the response. --model {model.name} fits it: {best.text(4)}."
        )
    elif model.unknowns < found.model.unknowns:
        message = f"The simpler --model {model.name} describes this log as well: {best.text(4)}."
    else:
        return None
    return Finding(kind="structure", message=message, model=model.name, size=found.misfit)


def _systematic(record: Record, residuals: Real) -> float:
    """The misfit as a share of the output's spread. White noise cancels in the product of neighbouring residuals."""
    return math.sqrt(max(float(np.mean(residuals[1:] * residuals[:-1])), 0.0)) / record.spread


def _poor_fit(record: Record, residuals: Real, remedy: str) -> Iterator[str]:
    share = max(explained(record.output, residuals), 0.0)
    if _systematic(record, residuals) > SYSTEMATIC:
        yield (
            f"The fit is poor: a simulation explains {share:.0%} of the output's variance, and what is left is not "
            f"just noise. Unless loads acted, the model is wrong: {remedy}."
        )
    elif share < POOR:
        yield f"The fit is poor: noise hides {1 - share:.0%} of the output's variance. A larger step would help."


def _doubts(evidence: Evidence, found: Fit, units: Units) -> Iterator[str]:
    member, (low, high) = Member.of(found.estimate), found.intervals["gain"]
    reached = _reached(member, found.record)
    if reached < SETTLED and found.model.rings(member.account.shape):
        yield "The response still oscillates as the log ends. A longer log would show the gain and the damping better."
    elif reached < SETTLED:
        yield (
            f"The response has not settled: in the time logged a step reaches {max(reached, 0):.0%} of its final "
            "value, so the gain is extrapolated. Log for longer; if the process never settles, use --model ipdt."
        )
    elif high - low > 2 * VAGUE * abs(found.estimate.gain):
        yield f"The gain is poorly known: {low:.3g} to {high:.3g}. Use larger or longer moves of the input."
    if found.parameters.get("time_constant", math.inf) < evidence.source.step:
        yield "The time constant is shorter than a sample, so the log cannot show it. Sample faster."


def _first_move(record: Record, delay: float) -> float:
    """Noise on the input is no move; nor is one too late to show, such as a valve closed as the log ends."""
    moves = np.abs(record.moves) * (record.switches < record.duration - delay - record.step)
    return float(record.switches[np.argmax(moves >= 0.1 * moves.max())])


def _longest_hold(record: Record) -> float:
    held = np.diff(record.switches[1:], append=record.duration)
    return record.duration / 4 if record.is_busy else float(held.max())


def _reached(member: Member, record: Record) -> float:
    """The share of its final value that a step response has reached for good, in the time that the record gives it."""
    account = member.account
    if account.model.integrating:
        return 1.0  # it has no final value
    end = max(record.duration - _first_move(record, account.delay), record.step)
    later = end + np.linspace(0.0, 4 * (account.pace - account.delay), 40)
    return float(1 - np.abs(step_response(member, later) / member.weights[0] - 1).max())
