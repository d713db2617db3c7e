"""Seeded problems of all kinds, and the check of all that the product reports on them."""

import math
import time
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np

import loopwright
from loopwright.jaxsim import runtime
from loopwright.system.kernel_cache import use_stored_kernels

from .loop_figures import frequency_figures, time_figures
from .oracle import function, random_plant

TOLERANCE = 0.005
GROUP = 4  # problems on one plant: a design, and controllers near it
_EFFORTS = (1, 4, 16, 64)  # the oracle's, raised while it disagrees
_LIMIT_TOLERANCE = 2e-5  # the oracle's own error in a peak
_RINGING = 50.0  # the Ms of a loop that rings for so long that the oracle's own damping decides its responses
_FAMILIES = ("pi", "pid", "pid", "pid", "pid-serial", "pidf", "fopi", "fopid", "smith-pi", "smith-pid", "pd")


class Problem(NamedTuple):
    plant: str
    scale: float
    unstable_poles: int
    options: dict


class Checked(NamedTuple):
    """A call as text, its status and CPU time, and what is wrong with its answer."""

    call: str
    status: str
    seconds: float
    faults: list


def problem(seed):
    """A plant and the keywords of ``tune``."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    delay, lag, omega = f"exp(-{between(0.05, 2)}*s)", between(0.3, 10), between(2, 15)
    harder = [
        f"{delay}/(({lag}*s+1)*((s/{omega})^2+2*{between(0.005, 0.05)}*s/{omega}+1))",
        f"({between(2, 60)}*s+1)*{delay}/({between(0.3, 2)}*s+1)",
        f"(1/({lag}*s+1)+{random.choice([-1, 1]) * between(0.2, 0.8)}*exp(-{between(0.3, 20)}*s)/(s+1))*{delay}",
        f"(1/({lag}*s+1)+{between(0.2, 0.8)}*{delay}/(s+1))*{delay}",
    ]
    text, poles = (harder[random.integers(4)], 0) if random.random() < 0.25 else random_plant(random)
    gain = random.choice([-1, 1, 1]) * between(0.01, 100)
    family = str(random.choice(_FAMILIES))
    if family.startswith("smith") and (poles or "exp" not in text or "/(s*" in text):
        family = "pid"
    options = {"controller": family, "ms": round(random.uniform(1.15, 2.5), 2)}
    options["objective"] = str(random.choice(["both", "load", "load", "setpoint"]))
    extras = {
        "mks": (0.8 if family == "pidf" else 0.15, float(f"{between(2, 50) / abs(gain):.3g}")),
        "horizon": (1 if family == "pd" else 0.1, between(30, 300)),
        "gain_error": (0.06, 0.2),
        "delay_error": (0.04 * text.startswith("exp"), 0.2),
        "sample_time": (0.08, between(0.02, 0.3)),
        "phase_margin": (0.04, round(random.uniform(45, 70))),
        "gain_margin": (0.04, between(2, 5)),
        "criterion": (0.1, str(random.choice(["ise", "itae"]))),
    }
    options |= {name: value for name, (chance, value) in extras.items() if random.random() < chance}
    return Problem(f"{gain}*{text}".replace("+-", "-"), 1.0, poles, options)


def checked_group(seed):
    """Tune a problem, and judge controllers near its design. Each answer is checked."""
    case, random = problem(seed), np.random.default_rng([seed, 1])
    try:
        design, seconds = _timed(loopwright.tune, case.plant, **case.options)
    except loopwright.InputError:  # such as a predictor that cannot be sampled
        case.options.update(controller="pid", sample_time=None)
        design, seconds = _timed(loopwright.tune, case.plant, **case.options)
    found = faults(case, design) + broken_limits(case, design) if design.controller else []
    yield Checked(f"tune({case.plant!r}, **{case.options})", design.status, seconds, found)
    for index in range(1, GROUP):
        formula = _nearby(case, design.controller, random, grazing=index == 1)
        judged, seconds = _timed(loopwright.analyze, case.plant, formula)
        yield Checked(f"analyze({case.plant!r}, {formula!r})", judged.status, seconds, faults(case, judged))


def faults(case, design, efforts=_EFFORTS):
    """The figures of ``design`` that the oracle finds off by more than the tolerance: (name, stated, right)."""
    stated, plant = design.to_dict()["metrics"], _held(case.plant, design)
    if stated["stable"] and stated["overshoot"] is not None:
        stated["peak_output"] = 1 + stated["overshoot"] / 100
    formula = design.controller["expression"]

    def in_frequency(effort):
        figures = frequency_figures(plant, formula, case.scale, case.unstable_poles, effort)
        if stated.get("delay_margin_down") is None:  # it is also absent where it is longer than the delay
            figures.pop("delay_margin_down", None)
        return figures

    def in_time(effort):
        figures = time_figures(plant, formula, _setpoint_path(design.controller), stated["horizon"], case.scale, effort)
        return {name: ends for name, ends in figures.items() if stated.get(name) is not None}

    approximate = (stated["ms"] or math.inf) > _RINGING or any(
        "figures are approximate" in warning for warning in design.warnings
    )
    found = []
    for oracle in (in_frequency, in_time)[: 1 + (stated["stable"] and not approximate)]:
        figures = {}
        for effort in efforts:
            with np.errstate(all="ignore"):
                coarser, figures = figures, oracle(effort)
            if effort == _EFFORTS[-1] and oracle is in_time:
                figures = {name: _continued(coarser[name], ends) for name, ends in figures.items()}
            if not (
                off := [
                    (name, stated.get(name), ends)
                    for name, ends in figures.items()
                    if not _agrees(name, stated.get(name), ends)
                ]
            ):
                break
        found += off
    return found


def broken_limits(case, design):
    """The limits that the oracle finds broken, on the plant or at a corner of its errors."""
    options, found = case.options, []
    limits = {"ms": options["ms"], "mt": options["ms"], "mks": options.get("mks")}
    limits |= {name: -options[name] for name in ("phase_margin", "gain_margin") if name in options}
    for plant in [row["plant"] for row in design.to_dict().get("plants") or [{"plant": case.plant}]]:
        with np.errstate(all="ignore"):
            figures = frequency_figures(
                _held(plant, design), design.controller["expression"], case.scale, case.unstable_poles, 2
            )
        if not figures["stable"][0]:
            return [("stable on " + plant, True, figures["stable"])]
        for name, level in limits.items():
            if level and min(np.sign(level) * np.array(figures[name])) > level + _LIMIT_TOLERANCE * abs(level):
                found.append((f"the limit on {name}", abs(level), figures[name]))
    return found


def _continued(coarser, ends):
    """A range that also holds what the oracle would still gain, if each finer run gained half as much as the last."""
    values = [*ends, *(2 * end - before for before, end in zip(coarser, ends, strict=True) if math.isfinite(before))]
    return min(values), max(values)


def _agrees(name, stated, ends):
    low, high = ends
    if name == "stable":
        return stated == low
    if name == "gain_margin" and min(low, math.inf if stated is None else stated) > 1e6:
        return True  # beyond the oracle's grid
    return high == math.inf if stated is None else low * (1 - TOLERANCE) <= stated <= high * (1 + TOLERANCE)


def _held(plant, design):
    period = design.to_dict().get("sample_time")
    return f"({plant})*exp(-{period / 2}*s)" if period else plant


def _terms(controller):
    gains, orders = controller["forms"]["parallel"], controller["parameters"]
    return (*(gains.get(name, 0) for name in ("kp", "ki", "kd")), orders.get("lambda", 1), orders.get("mu", 1))


def _setpoint_path(controller):
    """Kr, by the weights that the design states."""
    if controller["family"] == "custom":
        return controller["expression"]
    kp, ki, kd, lam, mu = _terms(controller)
    b, c = controller["setpoint_weights"].values()
    integral = f"{ki}/s^{lam}"
    return f"({controller['expression']})*({b * kp}+{integral}+{c * kd}*s^{mu})/({kp}+{integral}+{kd}*s^{mu})"


def _nearby(case, controller, random, grazing):
    """A PID-type formula with other gains. If ``grazing``, a peak of |L| is put just over 1 where there is one."""
    size = 0.3 / function(case.plant)(0.3 / case.scale).real
    kp, ki, kd, lam, mu = _terms(controller) if controller else (size, 0.1 * size, 0, 1, 1)
    gains = np.array([kp, ki, kd]) * np.exp(random.normal(0, 0.4, 3))
    lag = controller and controller["filter"]
    lag = f"/({lag:.4g}*s+1)^{controller['filter_order']}" if lag else ""

    def formula(factor):
        return "({:.6g}+{:.6g}/s^{:.4g}".format(*gains[:2] * factor, lam) + f"+{gains[2] * factor:.6g}*s^{mu:.4g}){lag}"

    with np.errstate(all="ignore"):
        sizes = abs(function(f"{case.plant}*{formula(1)}")(1j * np.geomspace(0.1, 50, 8000) / case.scale))
    tops = sizes[1:-1][(sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] > sizes[2:])]
    factor = (1 + 10 ** random.uniform(-3.5, -1.5)) / tops.max() if grazing and len(tops) and tops.max() > 0.2 else 1
    return formula(factor).replace("+-", "-")


def _timed(call, *arguments, **options):
    """The result and the CPU time of a call, without the time that it spends on compiling or loading kernels."""
    times = []

    @contextmanager
    def clocked():
        start = time.process_time()
        yield
        times.append(time.process_time() - start)

    use_stored_kernels()
    with mock.patch.object(runtime, "_load_or_compile", clocked()(runtime._load_or_compile)), clocked():
        result = call(*arguments, **options)
    return result, times[-1] - sum(times[:-1])
