"""Whether a record was made under feedback, judged from its signals."""

import numpy as np

from loopwright.design.identification.estimate import combination
from loopwright.design.identification.record import Record
from loopwright.symbolic.transfer import Real

ROWS = 20_000  # of a long record, the most that are looked at
BUSY = 0.1  # a controller moves its output at more than this share of the samples; a test seldom does
LAGS = 4  # enough for a PID law with a filter
KEPT = 0.9  # of the rows: the rest may hold setpoint changes and saturation
EXPLAINED = 0.5  # the output must cut the error in predicting the input's next move to this share
SAME_LEVEL = 0.05  # of the output's range: how closely a relay's switching levels repeat
MIN_SWITCHES = 6


def looks_closed(record: Record, setpoint: Real | None = None) -> bool:
    """Whether the input seems to be computed from the output, by a linear controller or by a relay."""
    moves = record.switches.size - 1
    if moves <= BUSY * record.time.size or np.unique(record.levels).size == 2:
        return _is_relay(record)
    if setpoint is not None and np.unique(setpoint[np.isfinite(setpoint)]).size in range(2, moves // 10):
        return True
    first = min(int(np.searchsorted(record.time, record.switches[1])), max(record.time.size - ROWS, 0))
    rows = slice(max(first - LAGS, 0), first + ROWS)
    return _follows(record.input_at(record.time[rows]), record.output[rows])


def _follows(inputs: Real, outputs: Real) -> bool:
    """Whether the output helps to predict the input's moves, beyond the input's own past (after Granger, 1969)."""
    if inputs.size < 15 * LAGS:
        return False

    def past(values: Real, lags: range) -> list[Real]:
        return [values[LAGS - lag : values.size - lag] - values.mean() for lag in lags]

    moves = np.diff(inputs)[LAGS - 1 :]
    own = [np.ones(moves.size), *past(inputs, range(1, LAGS + 1))]
    alone = _typical_error(np.array(own), moves)
    helped = _typical_error(np.array(own + past(outputs, range(LAGS + 1))), moves)
    # A smooth test signal predicts itself down to the rounding error, where the ratio means nothing.
    return alone > 1e-6 * float(np.std(inputs)) and helped < EXPLAINED * alone


def _typical_error(rows: Real, target: Real) -> float:
    kept = np.ones(target.size, dtype=bool)
    for _ in range(3):
        errors = np.abs(target - combination(rows[:, kept], target[kept]) @ rows)
        kept = errors <= np.quantile(errors, KEPT)
    return float(np.sqrt(np.mean(errors[kept] ** 2)))


def _is_relay(record: Record) -> bool:
    """Whether an on/off input switches at fixed levels of the output, and not at fixed times or once it has settled."""
    if np.unique(record.levels).size > 3 or record.switches.size <= MIN_SWITCHES:
        return False
    switches, tolerance = record.switches[2:], SAME_LEVEL * np.ptp(record.output)
    levels = np.interp(switches, record.time, record.output)
    halfway = np.interp(switches[1:] - np.diff(switches) / 4, record.time, record.output)
    spans = np.diff(record.switches[1:])
    timed = max(np.ptp(spans[::2]), np.ptp(spans[1::2])) < 1.5 * record.step
    repeats = max(np.std(levels[::2]), np.std(levels[1::2])) < tolerance / 2
    return bool(repeats and not timed and np.median(np.abs(levels[1:] - halfway)) > 2 * tolerance)
