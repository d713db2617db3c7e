"""Which part of a long record is fitted."""

import math

import numpy as np

from loopwright.design.identification import Record
from loopwright.design.identification.stretches import informative


def test_a_long_relay_test_is_kept_whole_wherever_in_a_cycle_its_largest_move_is():
    random, kept, level, inputs, outputs = np.random.default_rng(0), math.exp(-1 / 370), 0.0, [1.4] * 180, []
    for _ in range(7000):
        outputs.append(level + 0.07 * random.standard_normal())
        inputs.append(-0.8 if outputs[-1] > 1 else 1.4 if outputs[-1] < -1 else inputs[-1])
        level = kept * level + (1 - kept) * 5 * inputs[-181]
    for first in range(1000, 2000, 100):
        drive, output = np.array(inputs[180 + first :][:5000]), np.array(outputs[first:][:5000])
        drive[1500:] *= 1.01  # so that the largest move is not the first
        fitted = informative(Record.of(np.arange(5000.0), drive, output), drive)
        assert (fitted.covered, fitted.breaks) == (5000, ())
