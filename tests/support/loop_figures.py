"""Every figure of a loop by brute force, from the texts of its formulas. It shares no code or method with the product.

Each figure is a range, which is a single value unless rounding could decide it. ``effort`` multiplies the grids.
"""

from functools import cache

import numpy as np

from .oracle import DELAY, function

_TURN = np.arange(0, 13, 0.25)  # radians of the longest delay: two turns
_GRAZE = 2e-5  # a level that is reached or missed by less than this may count either way
_SMALL = 1e-4  # of a unit step: the same for a time response


def frequency_figures(plant, controller, scale, unstable_poles, effort=1):
    """Stability, and for a stable loop its peaks and margins. ``scale`` is about the plant's time scale."""
    g, k = function(plant), function(controller)
    delay = sum({float(text or 1) for text in DELAY.findall(plant + controller)})
    omega = np.geomspace(1e-8 / scale, 1e7 / scale, 3000 * effort)
    omega = np.concatenate([omega, np.geomspace(0.03 / scale, 50 / scale, 3000 * effort)])
    if delay:
        # The ripple is followed for a thousand radians, and then for two turns at a time.
        places = np.geomspace(1000 * effort, 1e7, 80 * effort)[:, None]
        omega = np.concatenate([omega, np.arange(0.1, 1000 * effort, 0.25) / delay, (places + _TURN).ravel() / delay])
    omega = np.unique(omega)

    def loop(omega):
        return np.nan_to_num(g(1j * omega) * k(1j * omega))

    values = loop(omega)
    for _ in range(6):  # wherever 1 + L turns fast, as at a sharp resonance
        rough = (abs(np.angle((1 + values[1:]) / (1 + values[:-1]))) > 0.3) & (np.diff(omega) * delay < 0.3)
        more = (omega[:-1, None][rough] + np.diff(omega)[rough, None] * np.arange(0.2, 0.9, 0.2)).ravel()
        omega, index = np.unique(np.append(omega, more), return_index=True)
        values = np.append(values, loop(more))[index]
    # A Smith predictor can have unstable poles of its own, which are the zeros of its denominator.
    own = function("(1+" + controller.partition("/(1+")[2] if "(1-exp(" in controller else "1")
    if not _is_stable(
        lambda s: (1 + np.nan_to_num(g(s) * k(s))) * np.nan_to_num(own(s), nan=1), omega, values, unstable_poles, delay
    ):
        return {"stable": (False, False)}
    near = np.diff(omega) * delay < 0.3
    figures = {"stable": (True, True)}
    tops = {"ms": lambda w, x: 1, "mt": lambda w, x: x, "mks": lambda w, x: k(1j * w)}
    for name, top in tops.items():

        def size(w, x=None, top=top):
            x = loop(w) if x is None else x
            return abs(top(w, x) / (1 + x))

        sizes = size(omega, values)
        peak = max(sizes.max(), size(_summits(size, omega, sizes, 0.9 * sizes.max())).max(initial=0))
        grows = name == "mks" and sizes[-1] > 1.2 * sizes[omega < omega[-1] / 100].max()
        figures[name] = (np.inf, np.inf) if grows else (peak, peak)
    either = [_margins(loop, omega, values, near, slack) for slack in (-_GRAZE, _GRAZE)]
    return figures | {name: tuple(sorted(each[name] for each in either)) for name in either[0]}


def _is_stable(characteristic, omega, values, unstable_poles, delay):
    """Nyquist's criterion, from the positive real axis round the origin and up."""
    if delay and abs(values[omega * delay > 1e5]).max() >= 1:
        return False
    arc = omega[0] * np.exp(1j * np.linspace(0, np.pi / 2, 40))
    phase = np.unwrap(np.angle(characteristic(np.append(arc, 1j * omega))))
    return round((phase[-1] - phase[0]) / np.pi) == unstable_poles


def _summits(size, omega, values, floor, ceiling=np.inf):
    """The frequencies of the highest local maxima between two values, each found by shrinking a bracket."""
    inner = values[1:-1]
    tops = np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]) & (inner > floor) & (inner < ceiling))
    tops = tops[np.argsort(inner[tops])[-40:]]
    best, width = omega[tops + 1], np.maximum(omega[tops + 2] - omega[tops + 1], omega[tops + 1] - omega[tops])
    for shrink in (1, 8, 64) if len(tops) else ():
        tried = best[:, None] + width[:, None] / shrink * np.linspace(-1, 1, 17)
        best = tried[np.arange(len(tops)), size(tried).argmax(axis=1)]
    return best


def _zeros(level, loop, omega, values, near):
    """The frequencies at which ``level(L)`` passes through zero, also where it only just gets there."""
    levels = level(values)
    ends = [_summits(lambda w, a=a: a * level(loop(w)), omega, a * levels, -0.1, 0) for a in (1, -1)]
    dense = np.append(near, False)[np.searchsorted(omega, extra := np.concatenate(ends)) - 1]
    omega, order = np.unique(np.append(omega, extra), return_index=True)
    levels, near = np.append(levels, level(loop(extra)))[order], np.concatenate([near, [False], dense])[order]
    steps = np.flatnonzero((levels[1:] * levels[:-1] < 0) & (abs(np.diff(levels)) < np.pi) & near[:-1])
    low, high, at_low, at_high = omega[steps], omega[steps + 1], levels[steps], levels[steps + 1]
    for _ in range(5):
        middle = (low + high) / 2
        there = level(loop(middle))
        same = there * at_low > 0
        low, at_low = np.where(same, middle, low), np.where(same, there, at_low)
        high, at_high = np.where(same, high, middle), np.where(same, at_high, there)
    return low + (high - low) * at_low / (at_low - at_high), levels[steps] > 0


def _margins(loop, omega, values, near, slack):
    crossovers, falling = _zeros(lambda x: np.log(abs(x)) + slack, loop, omega, values, near)
    lag = np.angle(-loop(crossovers)) % (2 * np.pi)
    # A crossing of the axis where L is tiny, or before the loop has any dynamics, is rounding.
    on_axis = loop(_zeros(lambda x: np.angle(-x) + slack, loop, omega, values, near & (omega[1:] > 1e3 * omega[0]))[0])
    sizes = abs(on_axis[abs(np.angle(-on_axis)) < 0.1])
    for end, before in ((values[0], values[1]), (values[-1], values[-2])):
        sizes = np.append(sizes, -end.real if abs(end.imag) + abs(end - before) < 1e-4 * abs(end) else 0)
    return {
        "gain_margin": 1 / sizes[(sizes < 1) & (sizes > 1e-12)].max(initial=0),
        "gain_margin_down": sizes[sizes > 1].min(initial=np.inf),
        "phase_margin": np.degrees(np.minimum(lag, 2 * np.pi - lag).min(initial=np.inf)),
        "delay_margin": (lag / crossovers).min(initial=np.inf) * (abs(values[-1]) < 1),
        "delay_margin_down": ((2 * np.pi - lag) / crossovers).min(initial=np.inf),
        "crossover_frequency": crossovers[falling].min(initial=np.inf),
    }


def step_responses(plant, controller, setpoint_path, horizon, steps):
    """Times, and the responses of S, GS, Kr·GS, Kr·S and T to a unit step.

    The method is Lubich's second-order convolution quadrature, with each delay as a shift of the samples.
    """
    h, radius = horizon / steps, 1e-9 ** (1 / (2 * steps))
    angle = np.log(radius) - 1j * np.pi * np.arange(steps + 1) / steps
    z = np.exp(angle)
    s = (1.5 - 2 * z + z * z / 2) / h

    @cache
    def late(delay):
        whole, part = divmod(delay / h, 1)
        return np.exp(whole * angle) * (1 - part + part * z)

    g, k, path = (np.nan_to_num(function(text)(s, late)) for text in (plant, controller, setpoint_path))
    sensitivity = 1 / (1 + g * k)
    transforms = np.array([np.ones_like(g), g, path * g, path, g * k]) * (sensitivity / s / h)
    return np.arange(steps + 1) * h, np.fft.irfft(transforms)[:, : steps + 1] / radius ** np.arange(steps + 1)


def time_figures(plant, controller, setpoint_path, horizon, scale, effort=1):
    """The integrals and the shape of a stable loop's step responses. Shorter runs give the start in more detail."""
    ends = [horizon]
    while ends[-1] > 30 * scale / effort**2 or len(ends) < 2:
        ends.append(ends[-1] / 8)
    runs = [step_responses(plant, controller, setpoint_path, end, 4096 * effort) for end in ends[::-1]]
    kept = [time > start for (time, _), start in zip(runs, [-1, *ends[:0:-1]], strict=True)]
    time, rows = (np.hstack([run[i][..., keep] for run, keep in zip(runs, kept, strict=True)]) for i in (0, 1))
    figures = {"load_peak": abs(rows[1]).max(), "iae_tracking": np.trapezoid(abs(1 - rows[2]), time)}
    for name, error, control in (("setpoint", rows[0], rows[3]), ("load", rows[1], rows[4])):
        integrands = {"iae": abs(error), "ise": error**2, "itae": time * abs(error)}
        figures |= {f"{criterion}_{name}": np.trapezoid(values, time) for criterion, values in integrands.items()}
        figures[f"control_peak_{name}"] = abs(control).max()
        figures[f"control_variation_{name}"] = abs(np.diff(control, prepend=0)).sum()
    g, k, path = (function(text)(1e-13 / scale).real for text in (plant, controller, setpoint_path))
    output = rows[2] / (g * path / (1 + g * k))

    def passing(level):
        return _first(time, output, level)

    def settling(band):
        return horizon if abs(output[-1] - 1) > band else _first(time[::-1], abs(output - 1)[::-1], band, 0.0)

    figures["peak_output"] = max(output.max(), 1)
    rise = (passing(0.9 - _SMALL) - passing(0.1 + _SMALL), passing(0.9 + _SMALL) - passing(0.1 - _SMALL))
    # Behind a delay, a rise can be shorter than a few of even the finest steps. Then only that is known of it.
    few = 10 * np.interp(passing(0.9), time[1:], np.diff(time))
    return {name: (value, value) for name, value in figures.items()} | {
        "rise_time": (0, few) if effort >= 64 and rise[1] < few else rise,
        "settling_time": (settling(0.02 + _SMALL), settling(0.02 - _SMALL)),
    }


def _first(time, values, level, otherwise=np.inf):
    """When ``values`` first reach ``level``."""
    if values.max() < level:
        return otherwise
    index = (values >= level).argmax()
    return np.interp(level, values[index - 1 : index + 1], time[index - 1 : index + 1]) if index else time[0]
