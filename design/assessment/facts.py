"""What a loop's record shows without any model: manual, limits, a faulty signal, the error and the valve's work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from loopwright.base.quantities import number
from loopwright.base.storable import Storable
from loopwright.symbolic.transfer import Real

from ..identification.cleaning import cleaned
from ..identification.findings import amount
from ..identification.record import Flags, Record
from ..identification.statistics import SINGLE_PRECISION
from .loop import LEAST_ROWS, Finding, Loop, runs, within

NOTABLE = 0.05  # of the time: over an hour a day
STILL = 30  # rows. A signal that changes in every other row repeats so often once in a billion.
LIVELY = 10  # rows beside a standstill, which show whether the signal changes that often
RECURRING = 10  # standstills of like length are a valve's or a logger's habit, and no failure
UNUSUAL = 10  # times as long as that habit, since a logger that stores only changes has pauses of very uneven length
BY_HAND = 0.005  # of the rows: an output that changes in fewer is not a controller's
ROUNDED = 0.05  # of its value: smaller moves that are all alike are those of an output logged in whole percent
AT_LIMIT = 0.002  # of the output's range, for a signal that is read back with some noise
PINNED = 3  # rows. An output that only turns at its extreme stays for fewer.
COMPRESSED = 1 / 3  # of the rows. With fewer readings a record is unfit for analysis (Thornhill and others, 2004).
SEARCHED = 5000  # rows, in which compression is looked for


@dataclass(frozen=True, kw_only=True)
class Facts(Storable):
    """Shares of the time; then in automatic the mean of |error| and of the error, and the valve's work in an hour."""

    duration: float
    sample_time: float
    missing: float
    frozen: float
    manual: float
    saturated: float
    stored: float
    error: float
    offset: float
    travel: float
    reversals: float


class Checked(NamedTuple):
    """In ``sound`` rows the reading is true. In ``free`` ones the controller acts on it, and is not held at a limit."""

    facts: Facts
    findings: list[Finding]
    sound: Flags
    free: Flags


def checked(loop: Loop) -> Checked:
    """A loop's facts, and the findings among them."""
    measured, output = loop.measurement, loop.output
    known = np.isfinite(loop.error) & np.isfinite(output)
    still = _left_alone(output, loop.automatic is not None)
    limited = _limited(output, still)
    manual = known & ((still & ~limited) | (False if loop.automatic is None else ~loop.automatic))
    # Behind a shut valve a flow does stay at zero.
    shut = (output <= 0) & (measured == np.nanmin(measured)) & (measured < np.nanmax(measured))
    frozen = known & _frozen(measured, output) & ~shut
    digit = _coarse(loop, frozen)
    frozen &= not digit
    sound = known & ~frozen
    closed = sound & ~manual
    held = runs(limited)
    free = closed & ~within(output.size, held[held[:, 1] - held[:, 0] >= STILL])
    moves = np.diff(output)[closed[1:] & closed[:-1]]
    ways, hours = np.sign(moves[moves != 0]), moves.size / loop.hour or math.nan
    errors = loop.error[closed] if closed.any() else np.array([math.nan])
    facts = Facts(
        duration=measured.size * loop.step,
        sample_time=loop.step,
        missing=float(np.mean(~known)),
        frozen=float(frozen.mean()),
        manual=float(manual.sum() / max(known.sum(), 1)),
        saturated=float(np.sum(known & ~manual & limited) / max(known.sum(), 1)),
        stored=min(loop.stored, np.mean(np.abs(np.diff(measured)) > 0).item() if digit else _stored(measured, free)),
        error=float(np.abs(errors).mean()),
        offset=math.nan if loop.setpoint is None else float(errors.mean()),
        travel=float(np.abs(moves).sum() / hours),
        reversals=np.count_nonzero(ways[1:] != ways[:-1]) / hours,
    )
    # A frozen reading drives the output to a limit, which is then no fault of its own.
    own = replace(facts, saturated=float(np.sum(closed & limited) / max(known.sum(), 1)))
    return Checked(facts, list(_findings(loop, own, frozen, closed & limited, digit)), sound, free)


def _standstills(values: Real) -> tuple[np.ndarray, Flags]:
    """The long runs of one value, and for each whether the signal is lively beside it."""
    changes = np.abs(np.diff(values))
    spans = runs(changes == 0) + np.array([0, 1])
    spans = spans[spans[:, 1] - spans[:, 0] >= STILL]
    # A reading that flickers in its last digit, or that settles, may well stand still.
    digit = np.min(changes[changes > 0], initial=np.inf)
    moved = changes > 1.5 * np.maximum(digit, SINGLE_PRECISION * np.abs(values[1:]))
    beside = (moved[max(first - LIVELY, 0) : first] if first else moved[end : end + LIVELY] for first, end in spans)
    return spans, np.array([2 * rows.sum() >= LIVELY for rows in beside], dtype=bool)


def _frozen(measured: Real, output: Real) -> Flags:
    """The rows in which a reading stands far longer than is its habit, though noise or the output would move it."""
    spans, lively = _standstills(measured)
    swings = np.array([np.fmax.reduce(output[a:b]) - np.fmin.reduce(output[a:b]) for a, b in spans])
    is_driven = 2 * swings > np.nanmax(output) - np.nanmin(output)
    habit = np.sort(np.r_[np.zeros(RECURRING), np.diff(runs(np.diff(measured) == 0)).ravel()])[-RECURRING]
    is_dead = np.nanmin(measured) == np.nanmax(measured)
    is_long = spans[:, 1] - spans[:, 0] > UNUSUAL * habit
    return within(measured.size, spans[(lively | is_driven) & is_long]) | bool(is_dead)


def _coarse(loop: Loop, frozen: Flags) -> float:
    """The reading's last digit, if it stands only because the log has rounded off what the controller sees; else 0."""
    changes, moves = np.abs(np.diff(loop.measurement)), np.diff(loop.output)[frozen[1:]]
    changes, ways = changes[changes > 0], np.sign(moves[np.abs(moves) > 0])
    # A controller that is blind ramps or rests. One that sees keeps turning back, and holds its setpoint.
    if not changes.size or np.count_nonzero(np.diff(ways)) < max(RECURRING, moves.size / LIVELY):
        return 0.0
    is_rounded = max(np.median(changes), np.median(np.abs(loop.error[frozen]))) <= 1.5 * changes.min()
    return float(changes.min()) if is_rounded else 0.0


def _left_alone(output: Real, has_modes: bool) -> Flags:
    """The rows in which no controller moves the output."""
    changes = np.abs(np.diff(output))
    changes = changes[changes > 0]
    is_rounded = changes.size > 1 and np.median(changes) <= min(
        1.5 * changes.min(), ROUNDED * np.nanmax(np.abs(output))
    )
    if not (has_modes or is_rounded) and changes.size < BY_HAND * output.size:
        return np.ones(output.size, dtype=bool)
    spans, lively = _standstills(output)
    is_most = 2 * (spans[:, 1] - spans[:, 0]) > output.size
    return within(output.size, spans[lively | (is_most & (not is_rounded))])


def _limited(output: Real, still: Flags) -> Flags:
    """The rows in which the output is held at its lowest or its highest value, unless a hand has put it there."""
    limited = np.zeros(output.size, dtype=bool)
    low, high, changes = np.nanmin(output), np.nanmax(output), np.abs(np.diff(output, prepend=np.nan))
    if 0 < np.count_nonzero(changes > 0) < RECURRING and still.all():  # a test by hand, which may well start at 0
        return limited
    for end, is_stop in ((low, low == 0 or -10 <= low < 0 < high), (high, 100 <= high <= 110)):
        spans = runs(np.abs(output - end) <= AT_LIMIT * (high - low))
        spans = spans[spans[:, 1] - spans[:, 0] >= PINNED]
        rows = within(output.size, spans)
        # A controller runs into its limit at its usual pace, or starts there. A hand sets a value at one go.
        usual = np.nanmax(changes[~still & ~rows], initial=0.0)
        is_reached = usual > 0 and not np.all(changes[spans[:, 0]] > 2 * usual) and np.any(rows & still)
        # A wide swing that is clipped has more rows at its end than just short of it. So has a narrow, rounded one.
        is_wide, near = 2 * (high - low) > abs(high), np.sum(np.abs(output - end) <= (high - low) / 10)
        is_regular = is_wide and len(spans) >= RECURRING and 2 * rows.sum() > near
        limited |= rows & bool(is_stop or is_reached or is_regular)
    return limited


def _stored(measured: Real, rows: Flags) -> float:
    """The share of the rows that are readings, and not held or on a straight line between two."""
    first, end = max(runs(rows).tolist(), key=lambda span: span[1] - span[0], default=(0, 0))
    values = measured[first:end][:SEARCHED]
    if values.size < LEAST_ROWS:
        return 1.0
    return (cleaned(Record.of(np.arange(values.size), values, values)).stored or values.size) / values.size


def _findings(loop: Loop, facts: Facts, frozen: Flags, limited: Flags, digit: float) -> Iterator[Finding]:
    if facts.frozen >= NOTABLE / 5:  # a frozen reading blinds the controller, so far less of it matters
        value = f"{number(loop.measurement[frozen][-1], digits=6)} {loop.units['measurement'] or ''}".strip()
        is_dead = np.nanmin(loop.measurement) == np.nanmax(loop.measurement)
        how = f"dead: it reads {value} throughout" if is_dead else f"frozen for {facts.frozen:.0%} of the time"
        yield Finding(kind="sensor", message=f"The measurement is {how}.", share=facts.frozen, fault="frozen")
    if facts.missing - loop.unlogged >= NOTABLE:
        message = f"The log has no good reading for {facts.missing:.0%} of the time."
        yield Finding(kind="sensor", message=message, share=facts.missing, fault="missing")
    if facts.stored < COMPRESSED:
        message = (
            f"The measurement is compressed, or is read less often than it is logged: {facts.stored:.0%} of its rows "
            "are readings. That hides a sticking valve, and makes it look like poor tuning."
        )
        if digit:
            message = (
                f"The log's reading is too coarse: it moves in steps of {amount(digit, loop.units['measurement'])}, "
                "which hide what the controller acts on. Export it with more digits."
            )
        yield Finding(kind="sensor", message=message, share=1 - facts.stored, fault="compressed")
    if facts.manual >= NOTABLE:
        is_logged = loop.automatic is not None and np.mean(~loop.automatic) > facts.manual / 2
        how = "The loop is in manual" if is_logged else "The output stands still, as in manual,"
        yield Finding(kind="manual", message=f"{how} for {facts.manual:.0%} of the time.", share=facts.manual)
    if facts.saturated >= NOTABLE and np.unique(loop.output[np.isfinite(loop.output)]).size == 2 and facts.reversals:
        message = "The output only switches between two values."
        yield Finding(kind="saturated", message=message, share=facts.saturated, fault="on-off")
    elif facts.saturated >= NOTABLE:
        level = float(np.quantile(loop.output[limited], 0.5, method="lower"))
        message = (
            f"The output is at a limit for {facts.saturated:.0%} of the time, mostly at "
            f"{amount(level, loop.units['output'])}."
        )
        yield Finding(kind="saturated", message=message, share=facts.saturated, size=level)
