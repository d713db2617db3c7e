"""A worn valve: where its stem really is, given the signal that it was sent."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .record import Record


class Valve(NamedTuple):
    """Play and stiction in two parameters (He, Wang, Pottmann and Qin, 2007), in the input's unit.

    Attributes
    ----------
    size
        How far the signal must turn back before the stem follows.
    slip
        The share of ``size`` by which the stem then jumps: 0 is pure backlash, and at 1 it catches up with the signal.
    offset
        Where the signal stood within the play at the start, from −1 (it had been falling) to 1.
    """

    size: float
    slip: float = 0.0
    offset: float = 0.0


@lru_cache(maxsize=32)
def behind(record: Record, valve: Valve) -> Record:
    """The record with the stem's position as its input."""
    size, slip, offset = map(float, valve)  # NumPy's numbers would make the loop several times slower
    holds, drags = size * (1 + slip) / 2, size * (1 - slip) / 2
    position = float(record.levels[0]) - offset * holds
    rows, positions, back = [0], [position], -holds
    for row, wanted in _moves(record):
        if (gap := wanted - position) > holds:
            position = wanted - drags
        elif gap < back:
            position = wanted + drags
        else:
            continue
        rows.append(row)
        positions.append(position)
    moved = record.switches[np.fromiter(rows, np.intp, len(rows))]
    return replace(record, switches=moved, levels=np.fromiter(positions, float, len(rows)))


@lru_cache(maxsize=2)
def _moves(record: Record) -> list[tuple[int, float]]:
    return list(enumerate(record.levels[1:].tolist(), 1))
