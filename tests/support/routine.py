"""Loops in routine operation, each with a known fault or none. It shares no code with the product.

Time counts in rows. The valve is that of Choudhury, Thornhill and Shah (2005), which is not the one that is fitted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

STEP = 10.0  # seconds in a row
FAULTS = ("healthy", "manual", "saturated", "sensor", "valve", "tight", "sluggish", "disturbed")
_FREQUENCIES = np.geomspace(1e-5, np.pi, 4000)


@dataclass(frozen=True)
class Plant:
    """Two lags and a delay, in rows. If it is a ``level``, an integrator takes the place of the first lag."""

    gain: float
    lag: float
    second: float
    delay: int
    level: bool = False

    def response(self, s):
        first = self.lag * s + (not self.level)
        return self.gain * np.exp(-(self.delay + 0.5) * s) / first / (self.second * s + 1)

    def simc(self, slower=1.0):
        """Kc and Ti by Skogestad's rule (2003), with a closed-loop time of ``slower`` delays."""
        time = (1 + slower) * (self.delay + 0.5 + self.second / 2)
        lag = self.lag + self.second / 2
        return lag / self.gain / time, 4 * time if self.level else min(lag, 4 * time)

    def loop(self, kp, ki, kd=0.0, filter=0.0):
        s = 1j * _FREQUENCIES
        return self.response(s) * (kp + ki / s + kd * s) / (filter * s + 1)

    def gain_margin(self, *gains):
        loop = self.loop(*gains)
        phase = np.unwrap(np.angle(loop * 1j)) - np.pi / 2
        return 1 / abs(loop[np.flatnonzero(phase > -np.pi)[-1]])

    def ms(self, *gains):
        return np.abs(1 / (1 + self.loop(*gains))).max() if self.gain_margin(*gains) > 1 else np.inf


def random_plant(rng):
    """A flow, a temperature or a level, of either sign."""
    gain, kind = rng.uniform(0.5, 2.5) * int(rng.choice([-1, 1])), rng.integers(3)
    if kind == 0:
        return Plant(gain, rng.uniform(1, 4), 0.0, int(rng.integers(1, 3)))
    lag, delay = rng.uniform(10, 40), int(rng.integers(2, 8))
    return Plant(gain, lag, rng.uniform(0, 4), delay) if kind == 1 else Plant(gain, 2 * lag, 0.0, delay, True)


def coloured(rng, rows, pole):
    """Noise of unit deviation, from white at a ``pole`` of 0 to almost a random walk near 1."""
    start = [pole * rng.standard_normal()]
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(rows), zi=start)[0]


def steps(rng, rows, size, count):
    """A signal that steps so many times, at random, to either side of zero."""
    times = ((np.arange(count) + rng.uniform(0.2, 0.8, count)) * rows / count).astype(int)
    levels = np.r_[0, size * rng.uniform(0.4, 1, count) * (-1.0) ** np.arange(count)]
    return levels[np.searchsorted(times, np.arange(rows), side="right")]


def run(plant, kc, ti, noise, load=0.0, setpoint=0.0, band=0.0, jump=0.0, manual=False, frozen=False):
    """The columns PV, SP, OP and MODE under PI control, about 50. ``load`` is added to the valve's position."""
    given = (np.broadcast_to(each, noise.shape).tolist() for each in (noise, load, setpoint, manual, frozen))
    first, second = 1.0 if plant.level else np.exp(-1 / plant.lag), np.exp(-1 / plant.second) if plant.second else 0.0
    gain = plant.gain * (1 / plant.lag if plant.level else 1 - first)
    pipe, rows = [0.0] * plant.delay, []
    inner = state = output = error = reading = stem = way = 0.0
    for k, (added, upset, wanted, by_hand, stuck) in enumerate(zip(*given, strict=True)):
        reading = reading if stuck else state + added
        last, error, before = error, wanted - reading, output
        if not by_hand:
            output = min(max(output + kc * (error - last + error / ti), -50.0), 50.0)
        if way * (output - before) <= 0:
            way = 0.0
        if way or abs(output - stem) > (band + jump) / 2:
            way = 1.0 if output > stem else -1.0
            stem = output - way * (band - jump) / 2
        pipe.append(stem + upset)
        inner = second * inner + (1 - second) * pipe[k]
        state = first * state + gain * inner
        rows.append((reading, wanted, output))
    values = np.round(50 + np.array(rows).T, 3)
    return dict(zip(("PV", "SP", "OP"), values, strict=True)) | {
        "MODE": np.where(np.broadcast_to(manual, noise.shape), "MAN", "AUTO")
    }


def noisy(seed, rows=1500, runs=1):
    """So many runs of one sound loop, whose measurement carries noise from white to almost a random walk."""
    rng = np.random.default_rng(seed)
    plant, pole = random_plant(rng), (0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)[seed % 7]
    settings, through_plant = plant.simc(rng.uniform(1, 3)), seed % 2
    found = []
    for _ in range(runs):
        upset, white = coloured(rng, rows, pole), 0.02 * rng.standard_normal(rows)
        found.append(run(plant, *settings, white, upset) if through_plant else run(plant, *settings, white + upset / 2))
    return found


def faulty(rng, fault, rows, moved, neighbour=None):
    """A plant, its settings and its columns. If ``moved``, its setpoint is changed now and then."""
    plant = random_plant(rng)
    kc, ti = plant.simc(rng.uniform(1, 2))
    noise, load = rng.uniform(0.02, 0.08) * rng.standard_normal(rows), 0.5 * coloured(rng, rows, 0.998)
    spell = np.roll(np.arange(rows) < rng.uniform(0.25, 0.5) * rows, rng.integers(rows // 10, rows // 2))
    setpoint = steps(rng, rows, 2.0, max(3, rows // 4000)) if moved else 0.0
    extra = {}
    if fault in ("manual", "sensor"):
        extra = {"manual" if fault == "manual" else "frozen": spell}
    elif fault == "saturated":
        load = load + signal.lfilter([0.02], [1, -0.98], spell * 50.0 * (1.002 if plant.level else 1.1))
    elif fault == "valve":
        extra = {"band": (band := rng.uniform(1.5, 5)), "jump": band * rng.uniform(0.2, 1)}
    elif fault == "tight":
        kc *= plant.gain_margin(kc, kc / ti) / rng.uniform(1.05, 1.3)
    elif fault == "sluggish":
        slower = rng.uniform(5, 10)
        kc, ti = kc / slower, ti * (slower if plant.level else 1)
        load = load / 3 + (0.0 if moved else steps(rng, rows, 3.0, max(3, rows // 4000)))
    elif fault == "disturbed":
        error = neighbour["PV"] - neighbour["SP"]
        load = load + rng.uniform(1, 3) * np.roll(error, rng.integers(1, 6)) / error.std()
    return plant, (kc, ti), run(plant, kc, ti, noise, load, setpoint, **extra)


def site(seed, rows, faults=FAULTS, moved=0.5):
    """A wide table, and each tag's fault, plant and settings. A disturbed loop echoes the last one that can cycle."""
    rng = np.random.default_rng(seed)
    table, truth, sources = {"Time (s)": STEP * np.arange(rows)}, {}, []
    for number, fault in enumerate(faults):
        is_moved = rng.random() < moved
        source = sources[rng.integers(max(len(sources) - 2, 0), len(sources))] if fault == "disturbed" else None
        neighbour = source and {role: table[f"{source}.{role}"] for role in ("PV", "SP")}
        plant, settings, columns = faulty(rng, fault, rows, is_moved, neighbour)
        tag = f"XIC{101 + number}"
        table |= {f"{tag}.{role}": values for role, values in columns.items()}
        truth[tag] = {"fault": fault, "plant": plant, "settings": settings, "source": source, "moved": is_moved}
        sources += [tag] * (fault in ("valve", "tight"))
    return table, truth


def tagged(columns, tag="XIC101", step=STEP):
    return {"Time (s)": step * np.arange(columns["PV"].size)} | {f"{tag}.{role}": v for role, v in columns.items()}


def kinds(loop):
    return {finding["kind"] for finding in loop["findings"]}


def outcome(loop, true):
    """Whether a loop's diagnosis is right or wrong, or whether its fault was missed or left open."""
    found = {"none": "healthy"}.get(loop["diagnosis"], loop["diagnosis"])
    if found == true["fault"]:
        sources = {finding.get("source") for finding in loop["findings"]}
        return "right" if found != "disturbed" or true["source"] in sources else "wrong"
    return {"healthy": "missed", "oscillating": "cannot tell", "unknown": "cannot tell"}.get(found, "wrong")


def new_settings(loop, true):
    """The Ms of a loop's new settings on its true plant, for which time counts in rows."""
    controller = loop["design"]["controller"]
    kp, ki, kd = (controller["parameters"].get(name, 0.0) for name in ("kp", "ki", "kd"))
    return true["plant"].ms(kp, ki * STEP, kd / STEP, controller.get("filter", 0.0) / STEP)
