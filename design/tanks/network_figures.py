"""The figures of a run of several loops, and what in it deserves a warning. Errors are those of the true levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.base.notices import Notice
from loopwright.base.storable import Json
from loopwright.symbolic.tanks.network import Network
from loopwright.symbolic.transfer import Real

from ..multiloop.process import Interacting
from ..nonlinear.cycles import SHAKING, STILL, keeps_swinging
from ..nonlinear.model import TOUCH
from ..nonlinear.signals import thinned

_DRY = 1e-3  # of its height: a tank that drains comes ever nearer to its outlet, and this near it counts as there


class Course(NamedTuple):
    """A row for each sample. ``levels``, ``loads`` and the deviation of each sensor's ``noise`` are in SI units."""

    time: Real
    setpoints: Real
    measurements: Real
    controls: Real
    levels: Real
    loads: Mapping[str, Real]
    noise: Sequence[float]


def figures(
    network: Network, process: Interacting, valves: Sequence[int], course: Course
) -> tuple[Json, dict[str, Real]]:
    """Those of each loop, tank and event; and every signal by name. ``valves`` has each sensor's own."""
    period, pairs = float(course.time[1]), zip(network.fittings, network.sensors.values(), strict=True)
    outputs = np.transpose([fitting.reading(course.levels[:, tank]) for fitting, tank in pairs])
    sensors, inputs = ([each.name for each in side] for side in (process.outputs, process.inputs))
    groups = {"setpoint": course.setpoints, "measurement": course.measurements, "output": outputs}
    columns = {"time": course.time}
    columns |= {f"{kind} {name}": rows[:, k] for kind, rows in groups.items() for k, name in enumerate(sensors)}
    columns |= {f"control {name}": column for name, column in zip(inputs, course.controls.T, strict=True)}
    columns |= {f"level {name}": column for name, column in zip(network.names, course.levels.T, strict=True)}
    columns |= {f"load {name}": column for name, column in course.loads.items()}
    starts = {f"setpoint {each.name}": each.level for each in process.outputs} | {f"load {n}": 0 for n in course.loads}
    moved = {name: ~np.isclose(columns[name], np.r_[at, columns[name][:-1]], 1e-12, 0) for name, at in starts.items()}
    stretches = list(pairwise(sorted({0, *np.flatnonzero(np.any([*moved.values()], 0)).tolist(), len(course.time)})))
    errors, events, peaks = abs(outputs - course.setpoints), [], []
    for first, stop in stretches:
        # On its way to a new setpoint a level is not astray, so a peak counts from the range between the two.
        low, high = np.sort([course.setpoints[first - 1] if first else outputs[0], course.setpoints[first]], axis=0)
        peaks.append(abs(outputs[first : stop + 1] - outputs[first : stop + 1].clip(low, high)).max(axis=0))
        if changes := {name: columns[name][first] for name in moved if moved[name][first]}:
            iae = period * errors[:-1][first:stop].sum(axis=0)
            events.append({"time": course.time[first], "changes": changes, "iae": iae, "peak": peaks[-1]})
    loops = []
    for k, (sensor, index) in enumerate(zip(process.outputs, valves, strict=True)):
        valve, control = network.valves[index], course.controls[:, index]
        loops.append(
            {"sensor": sensor.name, "unit": sensor.unit, "valve": valve.name, "control_unit": valve.unit}
            | {"limits": valve.span, "iae": period * errors[:-1, k].sum(), "peak": max(each[k] for each in peaks)}
            | {
                "final_error": outputs[-1, k] - course.setpoints[-1, k],
                "control_variation": abs(np.diff(control)).sum(),
            }
            | {"time_saturated": period * np.isin(control[:-1], valve.span).sum()}
        )
    tanks = list(_tanks(network, course))
    moving = [name for name in columns if name.startswith(("output", "control"))]
    data = {"loops": loops, "tanks": tanks, "events": events, "trace": thinned(columns, starts, moving)}
    warnings = [*_cycles(network, valves, course, stretches), *_remarks(loops, tanks, course.controls[-1, valves])]
    for each, fitting, wanted in zip(process.outputs, network.fittings, course.setpoints.T, strict=True):
        if fitting.sensor_span and each.span and not each.span[0] <= wanted.min() <= wanted.max() <= each.span[1]:
            warnings.append(f"A setpoint of {each.name} is outside the sensor's span, so the reading never reaches it.")
    return data | {"warnings": warnings}, columns


def _tanks(network: Network, course: Course) -> Iterator[Json]:
    ends, _, sills = network.plumbing
    floors = np.where(ends, sills[:, None], np.inf).min(axis=0)  # the lowest outlet or pipe of each
    for name, level, height, floor in zip(network.names, course.levels.T, network.heights, floors, strict=True):
        yield {
            "name": name,
            "lowest_level": level.min(),
            "highest_level": level.max(),
            "time_overflowing": course.time[1] * (level[:-1] >= height * (1 - TOUCH)).sum(),
            "time_dry": course.time[1] * (level[:-1] <= floor + _DRY * height).sum(),
        }


def _cycles(
    network: Network, valves: Sequence[int], course: Course, stretches: Sequence[tuple[int, int]]
) -> Iterator[str]:
    for (name, tank), index, noise in zip(network.sensors.items(), valves, course.noise, strict=True):
        valve, still = network.valves[index], max(noise, STILL * network.heights[tank])
        for first, stop in (each for each in stretches if each[1] - each[0] > 3):
            late = slice((2 * first + stop) // 3, stop)
            control = course.controls[late, index]
            if keeps_swinging(course.levels[late, tank], still) or keeps_swinging(
                control, SHAKING * np.ptp(valve.span)
            ):
                yield Notice(
                    f"The loop of {name} cycles: up to {course.time[stop - 1]:g} s, {valve.name} keeps swinging from "
                    f"{control.min():.3g} to {control.max():.3g} {valve.unit}. Do not run these settings. Tune for "
                    "less gain, with a lower --jitter, --mks or --ms.",
                    "unsafe",
                )
                break


def _remarks(loops: Sequence[Json], tanks: Sequence[Json], last: Real) -> Iterator[str]:
    for tank in tanks:
        for key, what in (("time_overflowing", "overflows"), ("time_dry", "is drained to its outlet")):
            if tank[key]:
                yield f"The tank {tank['name']} {what} for {tank[key]:g} s."
    for loop, control in zip(loops, last, strict=True):
        if control in loop["limits"]:
            yield (
                f"The run ends with {loop['valve']} at its limit of {control:g} {loop['control_unit']}, and "
                f"{loop['sensor']} {abs(loop['final_error']):.3g} {loop['unit']} from its setpoint."
            )
