"""The two-point method of Sundaresan and Krishnaswamy (1978), as Rajesh (2019) uses it."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from loopwright.base.errors import InputError
from loopwright.symbolic.transfer import Real

from . import statistics
from .estimate import Account, project
from .fitting import Fit
from .models import MODELS
from .record import Record
from .stretches import BUDGET

SHARES = (0.353, 0.853)  # of the whole change, at the times t₁ and t₂
FINAL_SHARE = 0.05  # of the time after the step, over which the final value is averaged
STEP_NOISE = 0.1  # of the step: an input that strays further from its two levels is no single step
SHIFTS = 200


def two_point(record: Record) -> Fit:
    """A first-order model from a single step: delay = 1.3·t₁ − 0.29·t₂ and time constant = 0.67·(t₂ − t₁).

    The intervals show how the result varies when the residuals are shifted along the response. They leave out the
    method's own bias.
    """
    moment, size = _step(record)
    level, parameters = _read_off(record.time - moment, record.output, size)
    account = Account(MODELS["fopdt"], (parameters["time_constant"],), parameters["delay"])
    found = replace(project(record, account), weights=np.array([parameters["gain"]]))
    short = record.averaged(BUDGET)
    smooth = level + found.weights @ account.columns(short)
    shifts = np.linspace(0, smooth.size, SHIFTS, endpoint=False).astype(int)
    draws = [_read_off(short.time - moment, smooth + np.roll(short.output - smooth, k), size)[1] for k in shifts]
    return Fit(found, record, record.output - level - found.response, statistics.intervals(parameters, draws))


def _step(record: Record) -> tuple[float, float]:
    """The time and the size of the input's one step."""
    moves = record.moves
    after = np.abs(moves) > np.abs(moves).max() / 2
    first = int(np.argmax(after))
    size = float(np.median(moves[first:]))
    strays = max(np.abs(moves[:first]).max(initial=0.0), np.abs(moves[first:] - size).max())
    if not first or strays > STEP_NOISE * abs(size) or record.switches[first] >= record.duration:
        raise InputError(
            "The two-point method needs a single step, and this input is not one. Choose one step with --start and "
            "--stop, or leave out --two-point to fit any input.",
            "two_point",
        )
    return float(record.switches[first]), size - float(np.median(moves[:first]))


def _read_off(time: Real, output: Real, size: float) -> tuple[float, dict[str, float]]:
    """The starting level and the parameters. ``time`` counts from the step."""
    level = float(np.mean(output[: max(np.count_nonzero(time <= 0), 1)]))
    change = float(np.mean(output[time >= (1 - FINAL_SHARE) * time[-1]])) - level
    # Noise would cross each level early. The nearest curve that only rises crosses it once, without that bias.
    rise = isotonic_regression((output[time >= 0] - level) / (change or 1.0))
    middles = np.add.reduceat(time[time >= 0], rise.blocks[:-1]) / np.diff(rise.blocks)
    edges = time[time >= 0][rise.blocks[1:] - 1]
    # Noise is pooled into short runs, which stand at their middles; the first run is the delay, and stands at its end.
    early, late = np.interp(SHARES, rise.x[rise.blocks[:-1]], np.r_[edges[0], middles[1:]]).tolist()
    time_constant = max(0.67 * (late - early), 1e-6 * float(time[-1]))
    return level, {"gain": change / size, "time_constant": time_constant, "delay": max(1.3 * early - 0.29 * late, 0.0)}
