"""Simulated logs that mislead a linear fit, with the true plants over the range that each one covers.

The simulation is its own: a characteristic, then a delay that may follow the input, then lags that may follow it too.
"""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from loopwright.inputs.sources import Upload

from .process_logs import csv_bytes
from .site_logs import FRAGILE, _between


class Truth(NamedTuple):
    """gain·exp(−delay·s) over a product of (lag·s + 1). A negative lag is an unstable pole."""

    gain: float
    lags: tuple
    delay: float

    def ms(self, expression, dt):
        """Under this controller with its hold; infinite if the loop is unstable, by the argument principle."""
        slow = max(map(abs, self.lags))
        s = 1e-7 / slow + 1j * np.r_[0, np.geomspace(1e-10 / slow, 300 / dt, 30_000)]
        plant = self.gain * np.exp(-(self.delay + dt / 2) * s) / np.prod([lag * s + 1 for lag in self.lags], axis=0)
        distance = 1 + plant * eval(expression.replace("^", "**"), {"s": s, "exp": np.exp})
        phase = np.unwrap(np.angle(distance))
        turns = round((phase[-1] - phase[0]) / np.pi)
        return 1 / abs(distance[s.imag <= np.pi / dt]).min() if turns == (min(self.lags) < 0) else np.inf


class Case(NamedTuple):
    columns: dict
    truths: list
    dt: float = 1.0

    @property
    def upload(self):
        time = self.dt * np.arange(len(self.columns["OP"]))
        header = ",".join(["Time (s)", *self.columns])
        return Upload("log.csv", csv_bytes(header, time, *(np.round(each, 4) for each in self.columns.values())))

    def verdict(self, design):
        """A word for the design on the worst of the true plants, and its Ms there."""
        ms = max(truth.ms(design.controller["expression"], self.dt) for truth in self.truths)
        return "unstable" if np.isinf(ms) else "fragile" if ms > FRAGILE else "good", ms


def run(rows, control, lags, delay, curve=lambda u: u, start=0.0, load=None, read=lambda y: y, dt=1.0):
    """OP and PV under ``control(row, reading)``. ``lags`` and ``delay``, in rows, may be functions of the input."""
    sent, readings, flows = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    states = [curve(start)] * len(lags(start) if callable(lags) else lags)
    for row in range(rows):
        readings[row] = read(states[-1])
        u = sent[row] = control(row, readings[row])
        flows[row] = curve(u) + (0.0 if load is None else load[row])
        late = row - round(delay(u) if callable(delay) else delay)
        for _ in range(4):  # short steps, so that lags in series are nearly exact
            drive = flows[late] if late >= 0 else curve(start)
            for k, lag in enumerate(lags(u) if callable(lags) else lags):
                before = states[k]
                states[k] = drive + (before - drive) * np.exp(-dt / 4 / lag)
                drive = (before + states[k]) / 2
    return {"OP": sent, "PV": readings}


def _plant(chance):
    lag = _between(chance, 15, 50)
    return (lag, lag * _between(chance, 0.03, 0.3)), int(chance.integers(3, 12))


def _stepped(chance, levels, lags, delay, curve, hold, noise=0.004, **options):
    moves = np.r_[np.full(hold // 3, levels[0]), np.repeat(levels[1:], hold)]
    log = run(moves.size, lambda row, _: moves[row], lags, delay, curve, levels[0], **options)
    return log | {"PV": log["PV"] + chance.normal(0, noise * np.ptp(log["PV"]), moves.size)}


def _curved(chance, levels, curve):
    lags, delay = _plant(chance)
    log = _stepped(chance, levels, lags, delay, curve, round(chance.uniform(3, 7) * sum(lags)))
    points = np.linspace(min(levels), max(levels), 200)
    gains = np.diff(curve(points)) / np.diff(points)
    return Case(log, [Truth(gain, lags, delay) for gain in (gains.max(), np.median(gains)) if gain])


def _pi(kc, ti, setpoints, bias=0.0):
    total = [0.0]

    def control(row, reading):
        total[0] += (setpoints[row] - reading) / ti
        return bias + kc * (setpoints[row] - reading + total[0])

    return control


def staircase(chance):
    levels, ratio = 30 + 10.0 * np.arange(chance.integers(4, 7)), _between(chance, 2, 6) ** chance.choice([-1, 1])
    knee = levels[chance.integers(1, levels.size - 1)]
    return _curved(chance, levels, lambda u: np.minimum(u, knee) + ratio * np.maximum(u - knee, 0))


def equal_percentage(chance):
    up, rangeability = np.arange(20.0, 91, chance.choice([10, 14])), chance.uniform(20, 50)
    levels = np.r_[up, up[-2::-2]] if chance.integers(2) else up
    return _curved(chance, levels, lambda u: 100 * rangeability ** (u / 100 - 1))


def heat_and_cool(chance):
    ratio, size = _between(chance, 2, 6), chance.uniform(5, 12)
    levels = 50 + size * np.array([0, 1, 0, -1, 0, 1.3, -1.2, 0])[: chance.integers(4, 9)]
    return _curved(chance, levels, lambda u: np.minimum(u, 50) + ratio * np.maximum(u - 50, 0))


def valve_at_its_stop(chance):
    stop = chance.uniform(54, 62)
    return _curved(chance, [50.0, 75, 44, 50, 70][: chance.integers(4, 6)], lambda u: 1.5 * np.minimum(u, stop))


def curved_in_automatic(chance):
    (lags, delay), rate = _plant(chance), chance.uniform(0.02, 0.04)
    setpoints = np.repeat(np.exp(rate * np.array([0, 15, 30, 5, -15, 20])) / rate, round(10 * sum(lags)))
    control = _pi(0.1 * lags[0] / (delay + lags[1]), lags[0], setpoints)
    noise = {"read": lambda y: y + chance.normal(0, 0.1)}
    log = run(setpoints.size, control, lags, delay, lambda u: np.exp(rate * u) / rate, **noise)
    return Case(log | {"SP": setpoints}, [Truth(np.exp(rate * u), lags, delay) for u in (-15, 30)])


def delay_follows_the_flow(chance):
    (lags, delay), ratio = _plant(chance), chance.uniform(2, 4)
    levels = [50.0, 56, 44, 56, 50, 44][: chance.integers(4, 7)]
    delays = {u: 2 * delay * ratio ** ((56 - u) / 12) for u in levels}
    log = _stepped(chance, levels, lags, delays.get, lambda u: 1.5 * u, round(6 * sum(lags) + delays[44]))
    return Case(log, [Truth(1.5, lags, each) for each in delays.values()])


def heats_faster_than_it_cools(chance):
    (lags, delay), ratio = _plant(chance), chance.uniform(1.8, 4)
    at = {20.0: (ratio * lags[0], lags[1]), 60.0: lags}
    levels = [20.0, 60, 20, 60][: chance.integers(3, 5)]
    log = _stepped(chance, levels, at.get, delay, lambda u: 2 * u, round(4 * ratio * lags[0]))
    return Case(log, [Truth(2, each, delay) for each in at.values()])


def _oven(chance, moves, step):
    lags, delay = (_between(chance, 200, 600), _between(chance, 15, 120)), int(chance.integers(3, 25))
    log = run(moves.size, lambda row, _: moves[row], lags, delay, lambda u: 5 * u)
    wander = ndimage.gaussian_filter1d(chance.normal(size=moves.size), _between(chance, 8, 40))
    readings = 25 + log["PV"] + 0.01 * np.ptp(log["PV"]) * wander / wander.std()
    step *= np.ptp(readings)
    readings = step * np.round(readings / step + chance.normal(0, 0.1, moves.size))
    readings[0] *= chance.integers(2)  # a sensor's first reading is often false
    return Case(log | {"PV": readings}, [Truth(5, lags, delay)])


def oven_step(chance):
    return _oven(chance, 30.0 * (np.arange(900) >= chance.integers(20, 80)), 0.002)


def oven_pulse(chance):
    return _oven(chance, 100.0 * (abs(np.arange(900) - 140) < chance.integers(60, 110)), 0.002)


def whole_degrees(chance):
    return _oven(chance, np.repeat([0.0, 100, 50], [30, 700, 400]), _between(chance, 0.04, 0.09))


def thermostat_from_cold(chance):
    lags, delay = (_between(chance, 150, 400), _between(chance, 10, 40)), int(chance.integers(3, 12))
    setpoints = np.repeat(30 + np.array([0, -4, 7]), [300, 250, 250])
    whole = {"read": lambda y: np.round(24 + y + chance.normal(0, 0.05))}
    log = run(800, lambda row, y: 100.0 * (y < setpoints[row]), lags, delay, lambda u: 0.2 * u, **whole)
    return Case(log | {"SP": setpoints}, [Truth(0.2, lags, delay)])


def unstable(chance):
    growth, gain = _between(chance, 40, 150), _between(chance, 0.5, 2) * chance.choice([-1, 1])
    delay, lag = round(growth * chance.uniform(0.04, 0.1)), growth * chance.uniform(0.005, 0.04)
    setpoints = np.repeat([0.0, 2, -2, 1], round(6 * growth))
    control = _pi(chance.uniform(2, 3.5) / gain, 3 * growth, setpoints)
    noise = {"read": lambda y: y + chance.normal(0, 0.03)}
    log = run(setpoints.size, control, (-growth, lag), delay, lambda u: -gain * u, **noise)
    return Case(log | {"SP": setpoints}, [Truth(-gain, (-growth, lag), delay)])


def a_second_valve(chance):
    """Its own loop's measurement and a second sensor of ours are logged too, and are no causes."""
    (lags, delay), (other, later) = _plant(chance), _plant(chance)
    hold, size = round(5 * sum(lags)), chance.uniform(0.7, 2) * chance.choice([-1, 1])
    log = _stepped(chance, [0.0, 5, -5, 0, 0, 0, 0], lags, delay, lambda u: 2 * u, hold)
    moves = np.roll(log["OP"], chance.integers(hold + hold // 4, 3 * hold))
    second = run(moves.size, lambda row, _: moves[row], other, later, lambda u: 2 * size * u)["PV"]
    columns = {"PV": log["PV"] + second, "Neighbour": 0.5 * np.roll(log["PV"], 3) + second, "Steam": moves}
    return Case(log | columns | {"Spare": ndimage.uniform_filter1d(columns["PV"], 5)}, [Truth(2, lags, delay)])


def an_operator_reacts(chance):
    """Each move answers a load, and undoes only a part of it."""
    lags, delay = _plant(chance)
    hold, reaction = round(6 * sum(lags)), round(delay + sum(lags) * chance.uniform(0.1, 0.5))
    load = np.repeat([0.0, 6, -4, 2], hold)
    moves = -chance.uniform(0.5, 0.8) * np.r_[np.zeros(reaction), load[:-reaction]]
    noise = {"read": lambda y: y + chance.normal(0, 0.05)}
    log = run(moves.size, lambda row, _: moves[row], lags, delay, load=load, **noise)
    return Case(log, [Truth(1, lags, delay)])


def an_unrelated_cycle(chance):
    moves = np.repeat([50.0, 55, 45, 50], chance.integers(40, 100, 4))
    turns = _between(chance, 0.7, 4) * np.arange(moves.size) / moves.size + chance.uniform()
    return Case({"OP": moves, "PV": 50 + np.sin(2 * np.pi * turns) + chance.normal(0, 0.03, moves.size)}, [])


def a_badly_worn_valve(chance):
    """A flow loop whose controller ramps through the play, and moves the stem only a little."""
    play, gain, stem = chance.uniform(2, 5), _between(chance, 2, 8), [0.0]
    setpoints = np.repeat(gain * play * chance.uniform(0.08, 0.2) * np.array([0, 1, -1, 1, -1, 0]), 250)

    def valve(wanted):
        stem[0] = np.clip(stem[0], wanted - play / 2, wanted + play / 2)
        return gain * stem[0]

    noise = {"read": lambda y: y + chance.normal(0, 0.02 * gain)}
    log = run(1500, _pi(0.2 / gain, 3, setpoints), (2.0,), 1, valve, **noise)
    return Case(log | {"SP": setpoints}, [Truth(gain, (2.0,), 1)])


TUNABLE = (
    staircase,
    equal_percentage,
    heat_and_cool,
    valve_at_its_stop,
    curved_in_automatic,
    delay_follows_the_flow,
    heats_faster_than_it_cools,
    oven_step,
    oven_pulse,
    whole_degrees,
    thermostat_from_cold,
    unstable,
    a_second_valve,
)
KINDS = (*TUNABLE, an_operator_reacts, an_unrelated_cycle, a_badly_worn_valve)


def made(kind, seed):
    return kind(np.random.default_rng([seed, zlib.crc32(kind.__name__.encode())]))
