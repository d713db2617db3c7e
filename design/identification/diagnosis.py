"""Whether to believe a fit: reasons to refuse it, warnings, and which test would do better."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopwright.base.notices import Notice
from loopwright.symbolic.transfer import Real

from ..results.identified import Finding
from . import statistics
from .control_law import HISTORY
from .estimate import Estimate
from .evidence import Evidence
from .feedback import Feedback, feedback_in
from .findings import Scales, amount, closed_loop, findings, model_findings, step_response
from .fitting import Fit
from .judge import CLOSE, FOLLOWS, STRAYS, features, lead_of, misfit, short_misfit, strays
from .plausible import INTERVAL, Member, intervals_of
from .record import MIN_SAMPLES, Record
from .statistics import SIGNIFICANT
from .variation import STOPPED, move_starts

SETTLED = 0.95  # of a step response; a first-order lag needs three time constants
VAGUE = 0.25  # half-width of the gain's interval, relative to the gain
NOTABLE = 1.6  # the ratio of gains, delays or lags from which a process that varies is warned of
WIDE = 2.5  # the ratio of gains, delays or lags from which one controller is sluggish over much of the range
CLEAR_CHANGE = 8  # times the usual control error
SERIOUS = ("backlash", "stiction", "compressed", "spikes", "clipped", "frozen", "jump", "nonlinear", "unstable")


class Diagnosis(NamedTuple):
    """``refusal`` says why the model must not be used, if so, and ``reasons`` why only with care.

    Serious findings are warnings too.
    """

    refusal: str | None
    warnings: list[str]
    findings: list[Finding]
    reasons: list[str]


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


def diagnose_tank(record: Record, residuals: Real, units: Scales) -> Diagnosis:
    """The verdict on a tank, which has no model of the noise to go by."""
    feedback = feedback_in(record)
    found, missed = list(closed_loop(feedback, units)), statistics.systematic(residuals) / record.spread
    warnings, refusal = _serious(found, feedback), None
    share = max(explained(record.output, residuals), 0.0)
    if feedback and feedback.drive is None:
        refusal = _idle(feedback, record, units)
    elif missed > 1.5 * FOLLOWS or share < 1 - STRAYS:
        remedy = "Use a larger step, or check the columns, the tank file and the part of the log."
        refusal = f"The fit is too poor to use: it explains {share:.0%} of the output's variance. {remedy}"
    poor = [] if refusal else _poor_fit(record, residuals, "look at --plot, and check the tank file and --fit")
    return Diagnosis(refusal, [*warnings, *poor], found, poor if missed > FOLLOWS else [])


def diagnose(evidence: Evidence, found: Fit, units: Scales, has_choice: bool = True) -> Diagnosis:
    """The verdict on a transfer function. ``has_choice`` says whether the user can ask for another structure."""
    seen, best = findings(evidence, units), evidence.best
    if refusal := _refusal(evidence, units):
        if misfit(best) > 2 * FOLLOWS or evidence.significance < SIGNIFICANT:
            seen = [each for each in seen if each.kind not in ("backlash", "stiction")]
        return Diagnosis(refusal, _serious(seen, evidence.feedback), seen, [])
    seen += model_findings(evidence, units)
    mild = not _varies_by(best, NOTABLE)
    warnings = _serious([each for each in seen if not (mild and each.kind == "nonlinear")], evidence.feedback)
    reasons = [*_care(evidence, seen, units)]
    if other := _other_structure(evidence, found):
        seen.append(other)
    if other and found.misfit > CLOSE:
        return Diagnosis(None, [*warnings, other.message], seen, [*reasons, other.message])
    loose = strays(best) or min(2 * misfit(best), short_misfit(best)) > FOLLOWS
    poor = _poor_fit(found.record, found.residuals, "look at --plot", loose)
    reasons += poor if loose else []
    return Diagnosis(None, [*warnings, *poor, *_doubts(evidence, found, units, has_choice)], seen, reasons)


def _varies_by(found: Estimate, ratio: float) -> bool:
    return bool(np.any(found.cases.max(axis=0) > ratio * found.cases.min(axis=0)))


def _care(evidence: Evidence, seen: list[Finding], units: Scales) -> Iterator[str]:
    """What calls for care, though the model may be used."""
    best, account = evidence.best, evidence.best.account
    grave = {"stiction": True, "unstable": True, "backlash": account.model.integrating}
    grave["nonlinear"] = _varies_by(best, WIDE)
    yield from (each.message for each in seen if grave.get(each.kind))
    yield from filter(None, [objection(evidence, units)])
    if evidence.significance < SIGNIFICANT and (best.rmse > 2 * CLOSE * best.record.spread or features(best)):
        yield f"The model follows the log, but noise or a drift could look the same. {_more_moves(best.record, units)}."
    feedback = evidence.feedback
    drive = feedback.drive if feedback and not feedback.relay and evidence.source.setpoint is None else None
    if drive is not None and np.abs(drive[HISTORY:] - drive[:-HISTORY]).max() < np.ptp(drive) / 3:
        yield (
            "The loop is in automatic, and its setpoint is inferred to have moved gradually. A load or a sticking "
            "valve would look the same. Name the setpoint's column with --setpoint, or make a step test."
        )
    kinds, in_automatic = {each.kind for each in seen}, feedback if feedback and not feedback.relay else None
    if in_automatic and "oscillating" in kinds:
        yield (
            "The loop is in automatic, and the model rings by itself. A cycle that comes from another loop would look "
            "the same. Check the model with a step test in manual."
        )
    moves = in_automatic.drive[1:] if in_automatic and in_automatic.drive is not None else None
    if moves is not None and not np.ptp(moves) and account.model.zero:
        yield (
            "The loop is in automatic, and nothing moves it but the error in the first rows. The model's zero may "
            "then show the controller, and not the plant. Step the setpoint, or make a step test."
        )
    if evidence.disagreement > WIDE:
        yield (
            "Two models fit the log, one its fast changes and one its slow ones, and they differ by a factor of "
            f"{evidence.disagreement:.1f}. The settings must hold on both, so they may be slow. "
            f"{_more_moves(best.record, units)}."
        )
    # A move that follows a load closely, and undoes a part of it, looks like a lead without a delay. A lead that is
    # much shorter than the minor lags only shapes an S-curve.
    minor, step = account.pace - account.model.memory(account.shape), evidence.source.step
    at_once = lead_of(best) > max(step, minor / 2) and step > max(account.delay, evidence.estimates[0].account.delay)
    if (lead := evidence.anticipation) or (at_once and not evidence.feedback and not best.record.is_busy):
        when = (
            f"about {amount(lead, units.time)} before the input does" if lead else "with the input, without any delay"
        )
        yield (
            f"The output starts to move {when}. If the input was moved to counter a load, the model shows that load "
            "and not the plant, and the action may be wrong. Check the action, or repeat the test from a steady state."
        )


def objection(evidence: Evidence, units: Scales) -> str | None:
    """Why no controller should rest on a model that may still be reported."""
    valve, travel = evidence.best.account.valve, float(np.ptp(evidence.best.record.levels))
    if valve is None or valve.size < travel / 2:
        return None
    size = amount(min(float(f"{3 * valve.size:.1g}"), units.room / 2), units.input)
    return (
        "The valve's play takes up most of the input's travel, so the plant's gain and lags are not known well enough "
        f"for settings. Make steps of {size} or more in manual, two up and two down."
    )


def _more_moves(record: Record, units: Scales) -> str:
    """How to repeat a test, within the range that the input has."""
    if (factor := min(units.headroom(record), 3.0)) < 1.5:
        return "Repeat the test with more moves, up and down"
    size = amount(factor * float(np.ptp(record.levels)), units.input)
    return f"Repeat the test with larger moves, up and down over about {size}"


def advice(evidence: Evidence, units: Scales) -> str:
    """What a better test would need, besides larger or more moves."""
    best, step = evidence.best, evidence.source.step
    account, wishes = best.account, []
    if _reached(Member.of(best), best.record) < SETTLED:
        wishes.append(f"hold each move for {amount(min(3 * account.pace, 10 * best.record.duration), units.time)}")
    if account.delay < 2 * step:
        wishes.append(f"log more often than every {amount(step, units.time)}")
    if evidence.cleaning.stored:
        wishes.append("turn the historian's compression off")
    return f"Also {', and '.join(wishes)}." if wishes else ""


def _serious(seen: list[Finding], feedback: Feedback | None) -> list[str]:
    """A relay is as good a test as any. A controller hides much of the plant."""
    kinds = SERIOUS if feedback and feedback.relay else ("closed-loop", *SERIOUS)
    return [Notice(each.message, each.kind) for each in seen if each.kind in kinds]


def _refusal(evidence: Evidence, units: Scales) -> str | None:
    best, feedback, stored = evidence.best, evidence.feedback, evidence.cleaning.stored
    if feedback and feedback.drive is None:
        return _idle(feedback, evidence.source, units)
    if stored is not None and stored < MIN_SAMPLES:
        return (
            f"The historian kept only {stored} readings of the output, and drew lines between them. Turn its "
            "compression off, and repeat the test."
        )
    # A smooth response to few moves is no surprise to a model of drift. Then only a close simulation vouches for it.
    loose = misfit(best) > 2 * CLOSE or explained(best.record.output, best.residuals) < 1 - FOLLOWS**2
    drifts = evidence.significance < SIGNIFICANT and loose
    moved = best.record.output - best.upset_response
    if drifts or np.std(best.response) < (1 - STRAYS) * np.std(best.record.levelled(moved)):
        return (
            "The fit is too poor to use: noise, a drift or a load could explain the output as well. "
            f"{_more_moves(best.record, units)}, each held until the output clearly answers. Check the columns too."
        )
    # A controller hides a load from the output, and vouches for the sign. Then the input's effect only has to be plain.
    held = feedback and feedback.sign and not best.account.noise.is_plain and evidence.significance > 5 * SIGNIFICANT
    if min(misfit(best), short_misfit(best)) > STRAYS and not held:
        return (
            "The fit is too poor to use: no model follows the log, so something other than the input moved the output. "
            "Look at --plot, and leave out any upset with --start and --stop."
        )
    if evidence.within_row and best.record.is_busy and misfit(best) > FOLLOWS:
        return (
            "The input and the output move together within each row, and no model follows the log. A controller was "
            "probably moving the input, and a fit would show its inverse. Make a step test in manual."
        )
    factors = best.account.variation.factors(best.record)
    if factors.min() < -STOPPED * factors.max():
        return (
            "The gain changes its sign within the range that was logged, and no controller suits both signs. Fit the "
            "working range alone, with --start and --stop."
        )
    if feedback and best.gain * feedback.sign < 0:
        return (
            "With a gain of the fitted sign, the controller that was running would have been unstable. So the log "
            "shows a load and not the plant. Make a step test with the controller in manual."
        )
    if _sign_is_open(evidence):
        hold = amount(3 * _longest_hold(best.record), units.time)
        return (
            "The log leaves the sign of the gain in doubt, and no controller suits both signs: the output may yet turn "
            f"the other way, or a load may have turned it. "
            f"{_more_moves(best.record, units)}, each held for {hold}."
        )
    return None


def _idle(feedback: Feedback, record: Record, units: Scales) -> str:
    size = amount(float(f"{CLEAR_CHANGE * feedback.wander:.1g}"), units.output)
    hold = "until the output has settled"
    if (gains := feedback.controller) and gains[0] * gains[1] > 0:
        hold = f"for about {amount(max(5 * gains[0] / gains[1], 40 * record.step), units.time)}"
    column = " If the setpoint did change, name its column with --setpoint." * (record.setpoint is None)
    return (
        "The loop is in automatic and no change of setpoint shows, so the log shows the controller, not the plant. "
        f"Change the setpoint by {size} up, down and back, and hold each {hold}; or make a step test in manual.{column}"
    )


def _sign_is_open(evidence: Evidence) -> bool:
    best, member = evidence.best, Member.of(evidence.best)
    if evidence.feedback and evidence.feedback.sign:
        return False  # the controller held the loop
    if any(each.gain * best.gain < 0 and each.score < best.score + INTERVAL for each in evidence.estimates):
        return True
    opposed = (each for each in evidence.others if each.gain * best.gain < 0)
    if misfit(best) > CLOSE and any(short_misfit(each) < FOLLOWS and not strays(each) for each in opposed):
        return True
    # A starting state can stand in for the response in a plain fit, and not in the quick changes.
    fits = dict.fromkeys([best, *evidence.estimates[:1]])
    unsure = all(math.prod(intervals_of(each, each)["gain"]) <= 0 for each in fits)
    # An inverse response that no hold lets come back may be the whole response, with a drift behind it.
    record = best.record
    seen = _longest_hold(record) if move_starts(record).size else record.duration - _first_move(record, 0.0)
    unseen = lead_of(best) < 0 and step_response(member, np.array([0.0, seen]))[-1] * best.gain < 0
    return bool(unsure or unseen)


def _other_structure(evidence: Evidence, found: Fit) -> Finding | None:
    best = Member.of(evidence.best)
    model, name = best.account.model, found.model.name
    if found.misfit:
        verb = "does not describe this log: it misses" if found.misfit > CLOSE else "misses"
        message = (
            f"The model {name} {verb} {found.misfit:.1%} of the response. --model {model.name} fits it: {best.text(4)}."
        )
    elif model.unknowns < found.model.unknowns:
        message = f"The simpler --model {model.name} describes this log as well: {best.text(4)}."
    else:
        return None
    return Finding(kind="structure", message=message, model=model.name, size=found.misfit)


def _poor_fit(record: Record, residuals: Real, remedy: str, loose: bool = False) -> list[str]:
    """A warning, if a simulation misses much. A smaller drift is a finding, and no fault."""
    share = max(explained(record.levelled(record.output), residuals), 0.0)
    if share >= 1 - FOLLOWS**2 and not loose:
        return []
    if statistics.systematic(residuals) < FOLLOWS * float(np.std(residuals)):
        return [f"The fit is poor: noise hides {1 - share:.0%} of the output's variance. A larger step would help."]
    return [
        f"The fit is poor: a simulation explains {share:.0%} of the output's variance, and what is left is not just "
        f"noise. Unless loads acted, the model is wrong: {remedy}."
    ]


def _doubts(evidence: Evidence, found: Fit, units: Scales, has_choice: bool) -> Iterator[str]:
    member, (low, high) = Member.of(found.estimate), found.intervals["gain"]
    reached = _reached(member, found.record)
    if reached < SETTLED and found.model.rings(member.account.shape):
        yield "The response still oscillates as the log ends. A longer log would show the gain and the damping better."
    elif reached < SETTLED:
        yield (
            f"The response has not settled: in the time logged a step reaches {max(reached, 0):.0%} of its final "
            "value, so the gain is extrapolated. Log for longer"
            f"{'; if the process never settles, use --model ipdt' * has_choice}."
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
    if account.model.integrating or account.model.unstable:
        return 1.0  # it has no final value
    end = max(record.duration - _first_move(record, account.delay), record.step)
    later = end + np.linspace(0.0, 4 * (account.pace - account.delay), 40)
    return float(1 - np.abs(step_response(member, later) / member.weights[0] - 1).max())
