"""Logs of plants with several inputs and outputs, simulated apart from the product."""

import numpy as np

# Each path is a gain, a lag and a delay in rows. Without a lag it integrates.
WOOD_BERRY = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]  # Wood and Berry (1973)
LUYBEN = [(0.375, 8.29), (-0.075, 23.6)]  # Kc and Ti for that column (Luyben, 1986)


def in_turn(count, hold=100):
    """A pulse on each signal, one after the other."""
    return np.vstack([np.zeros((30, count)), np.kron(np.eye(count), np.repeat([1.0, 0.0], hold)[:, None])])


def switched(count, rows=500, hold=30):
    return np.cumsum(np.random.default_rng(1).random((rows, count)) < 1 / hold, axis=0) % 2 * 1.0


def simulated(plant, moves, noise=0.1, drift=0.0, controllers=None):
    """The columns of a log. With PI ``controllers`` the ``moves`` are those of the setpoints."""
    chance, count = np.random.default_rng(0), len(plant)
    inputs, states = moves.copy(), np.zeros((count, count))
    outputs = chance.normal(0, noise, moves.shape) + np.cumsum(chance.normal(0, drift, moves.shape), axis=0)
    for row in range(len(moves)):
        outputs[row] += states.sum(axis=1)
        for k, (kc, ti) in enumerate(controllers or ()):
            errors = moves[: row + 1, k] - outputs[: row + 1, k]
            inputs[row, k] = kc * (errors[-1] + errors.sum() / ti)
        for i, j in np.ndindex(count, count):
            gain, lag, delay = plant[i][j] or (0.0, 1.0, 0)
            drive = gain * inputs[row - delay, j] if row >= delay else 0.0
            states[i, j] += (drive - states[i, j]) * -np.expm1(-1 / lag) if lag else drive
    log = {"time": np.arange(len(moves), dtype=float)}
    for k, tag in enumerate("ABCD"[:count]):
        log |= {f"{tag}.OP": 50 + inputs[:, k], f"{tag}.PV": 40 + outputs[:, k]}
        log |= {f"{tag}.SP": 40 + moves[:, k]} if controllers else {}
    return log
