"""A design of interacting loops at work on the nonlinear tanks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.base.quantities import same_unit
from loopwright.base.storable import Json
from loopwright.jaxsim.network import SteppedNetwork
from loopwright.symbolic.tanks.network import Network
from loopwright.symbolic.transfer import Real

from ..multiloop.judged import Judged
from ..multiloop.plant import Plant
from ..multiloop.process import Interacting
from ..multiloop.record import MultiloopRecord
from ..multiloop.running import Running, as_sampled
from ..nonlinear.rounding import round_down, round_up
from ..nonlinear.simulation import DWELL, LONGEST_DWELL, held_values
from ..verification.step_responses import SETTLING_BAND
from .network_figures import Course, figures
from .network_scenario import Programme, completed

MAX_STEPS = 250_000  # about a minute
_SAMPLE_PHASE = 0.05  # radians of the fastest loop in a sample: the hold then costs 1.4° of phase
_FEWEST_SAMPLES = 200


def simulated(
    network: Network, process: Interacting, design: MultiloopRecord, programme: Programme
) -> tuple[Json, dict[str, Real]]:
    """The run's figures, and every sample of its signals."""
    notes = list(_fit(process, design))
    plant = Plant(process.plant).paired(design.valves)
    linear = Judged([plant], design.law)
    programme = completed(programme, network, round_up(_dwell(linear, network)))
    assert programme.duration
    shortest = min(_SAMPLE_PHASE / linear.nominal.pace, programme.duration / _FEWEST_SAMPLES)
    period = programme.sample_time or design.sample_time or process.sample_time or round_down(shortest)
    programme = replace(programme, sample_time=period)
    course = _run(network, process, design, programme)
    if not Judged([replace(plant, sample_time=period)], as_sampled(design.law, period)).nominal.stable:
        text = f"The loops are unstable at the operating point, with a sample time of {period:g} s."
        notes.append(Notice(f"{text} Tune them on this tank file, and for this sample time.", "unsafe"))
    data, columns = figures(network, process, design.valves, course)
    return {"scenario": programme.to_dict(), **data, "warnings": [*notes, *data["warnings"]]}, columns


def _fit(process: Interacting, design: MultiloopRecord) -> Iterator[str]:
    """Refuse a design for other signals, and say what is assumed of it."""
    remedy = "Tune it on this tank file with 'loopwright multiloop'."
    if len(design.inputs) != len(process.inputs):
        raise InputError(f"The design has {len(design.inputs)} loops, and the tanks {len(process.inputs)}. {remedy}")
    if design.time_unit not in (None, "s"):
        raise InputError(f"The design counts time in {design.time_unit[:20]}, and the tanks in s. {remedy}", "design")
    for theirs, ours in ((design.inputs, process.inputs), (design.outputs, process.outputs)):
        for given, own in zip(theirs, ours, strict=True):
            if given.name != own.name and given.name in (each.name for each in ours):
                raise InputError(
                    f"The design has '{given.name}' where the tank file has '{own.name}'. {remedy}", "design"
                )
            if given.unit and given.unit != own.unit and not same_unit(given.unit, own.unit or ""):
                text = f"The design has '{own.name}' in {given.unit[:20]} and the tank file in {own.unit}"
                raise InputError(f"{text}, so its gains do not apply. {remedy}", "design")
    if not all(each.unit for each in (*design.inputs, *design.outputs)):
        yield "The design states no units. Its signals are taken to be the tank file's, in the same order."


def _dwell(linear: Judged, network: Network) -> float:
    """The time from one event to the next."""
    strokes = 2 * max(each.coefficients["valve.stroke_time"] for each in network.fittings)
    if not linear.nominal.stable:
        return strokes + max(LONGEST_DWELL / linear.nominal.pace, 1 / linear.nominal.plant.corners[0])
    time, values = linear.responses.time, linear.responses.values[:2]
    values = values * linear.nominal.plant.scales[0][:, None, None]  # the outputs in like units
    moving = abs(values - values[..., -1:]) > SETTLING_BAND * abs(values).max(axis=(1, 3), keepdims=True)
    return strokes + DWELL * float(time[moving.any(axis=(0, 1, 2))].max(initial=time[1]))


def _run(network: Network, process: Interacting, design: MultiloopRecord, programme: Programme) -> Course:
    period = programme.sample_time
    assert programme.duration and period
    tanks, count = SteppedNetwork(network), math.floor(programme.duration / period + 1e-9) + 1
    substeps = math.ceil(period / tanks.longest_step)
    if count < 2:
        raise InputError(
            f"The run ends before its second sample, at {period:g} s. Give a longer --duration.", "duration"
        )
    if count * substeps > MAX_STEPS:
        raise InputError(
            f"{programme.duration:g} s in steps of {period / substeps:.3g} s pass the limit of {MAX_STEPS:,} steps. "
            f"Give a shorter --duration{' or a longer --sample-time' * (substeps == 1)}.",
            "duration",
        )
    tanks.start(period / substeps)
    time: Real = np.arange(count, dtype=np.float64) * period
    sensors = list(zip(network.sensors.items(), network.fittings, strict=True))
    setpoints = np.transpose(
        [each.reading(held_values(programme.setpoints.get(n, ()), tanks.levels[k], time)) for (n, k), each in sensors]
    )
    loads = {name: held_values(events, 0.0, time) for name, events in programme.loads.items()}
    shares = {each.name: each.shares for each in network.valves}
    shares |= zip(network.names, np.eye(len(tanks.levels)), strict=True)
    levels = np.zeros((count, len(tanks.levels)))
    inflows = sum((np.outer(load, shares[name]) for name, load in loads.items()), np.zeros_like(levels))
    sizes = [each.coefficients["sensor.noise"] if programme.noise is None else programme.noise for _, each in sensors]
    noise = np.random.default_rng(programme.seed).standard_normal(setpoints.shape) * sizes
    (low, high), scales = np.transpose([each.span for each in network.valves]), [each.scale for each in network.valves]
    controller, resting = Running(design.law, design.valves, period, low, high), tanks.measure(0 * noise[0])
    controller.start(resting, resting, np.array([each.level for each in process.inputs]))
    measurements, controls = np.zeros_like(setpoints), np.zeros_like(setpoints)
    for k in range(count):
        levels[k], measurements[k] = tanks.levels, tanks.measure(noise[k])
        controls[k] = controller.step(setpoints[k], measurements[k])
        for _ in range(substeps):
            tanks.step((controls[k] - low) * scales, inflows[k])
    return Course(time, setpoints, measurements, controls, levels, loads, sizes)
