"""Whether the loop that was asked for interacts strongly with other loops in the same log."""

from __future__ import annotations

import shlex

import numpy as np

from loopwright.base.notices import Notice
from loopwright.base.quantities import number

from ..controllers.signals import BOTH
from ..identification import Record
from ..identification.interaction import ALIKE, outline, own_shares, prepared, steady_gains
from ..identification.stretches import OUTLINE
from .log import Log, Signal, on_clock

STRONG = 1.5  # the factor on a loop's gain from closing the others, which uses up much of a usual gain margin
MOST = 3  # other loops, since `multiloop` takes four


def interaction(log: Log, record: Record, load: Signal | None) -> list[Notice]:
    """The warning, if the relative gain is far from 1. A loop whose valve is the ``load`` is looked at first."""
    loops = sorted(log.loops(), key=lambda loop: not load or loop[0].name != load.name)
    loops = [loop for loop in loops if on_clock(record, loop[0]).switches.size > 1][:MOST]
    sources = [record, *(on_clock(record, valve) for valve, _ in loops)]
    if not loops or (first := outline(sources)) is None:
        return []
    kept = [0, *(k for k in range(1, len(sources)) if first[k])]
    loops, sources, matrix = [loops[k - 1] for k in kept[1:]], [sources[k] for k in kept], [[first[k] for k in kept]]
    pace = min(max(path.account.pace for path in first if path), record.duration / 10) + record.step
    if not loops or min(own_shares(prepared(sources, OUTLINE)[0], pace)) < ALIKE:
        return []
    for _, sensor in loops:
        time = sensor.time - record.origin
        own = [Record(time[time >= 0], sensor.values[time >= 0], each.switches, each.levels) for each in sources]
        if (row := outline(own)) is None:
            return []
        matrix.append(row)
    gains = steady_gains(matrix, record.duration)
    if not np.linalg.det(gains) or 1 / STRONG < (relative := gains[0, 0] * np.linalg.inv(gains)[0, 0]) < STRONG:
        return []
    inputs, outputs = ([log.names[role] or "", *(loop[k].name for loop in loops)] for k, role in enumerate(BOTH))
    message = (
        f"This loop interacts strongly with that of {' and of '.join(map(repr, outputs[1:]))}: its relative gain is "
        f"about {number(relative, digits=2)}. Loops that are tuned one at a time may be unstable together. Tune them "
        f"with loopwright multiloop on this log, with --inputs {shlex.join(inputs)} --outputs {shlex.join(outputs)}."
    )
    return [Notice(message, "interaction")]
