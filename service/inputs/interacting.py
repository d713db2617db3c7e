"""The process of interacting loops, from a matrix, a tank file, a log or a stored result; and controllers for it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.quantities import same_unit
from loopwright.base.text import blanked
from loopwright.design.controllers.signals import check_within
from loopwright.design.multiloop.plant import check_plant
from loopwright.design.multiloop.process import Interacting, Signal
from loopwright.design.multiloop.record import MultiloopRecord, is_multiloop, read_multiloop
from loopwright.symbolic.matrix import Matrix, read_matrix

from ..options.declaration import flag_of
from . import sources
from .controllers import read_controller
from .log_matrix import MATRIX_LOG_OPTIONS, logged_matrix
from .network_process import network_process
from .stored import stored_data

if TYPE_CHECKING:
    from loopwright.design.multiloop.given import Reader


def read_interacting(source: object, values: Mapping[str, Any]) -> Interacting:
    """The process, with the spans, the noise and the unit of time that the options add."""
    process = _process(source, values)
    check_plant(process.plant)
    if (unit := values["time_unit"]) and process.time_unit not in (None, unit):
        raise InputError(f"The plant counts time in {process.time_unit}. Leave out --time-unit.", "time_unit")
    count = len(process.plant)
    inputs = _spanned(process.inputs, _for_each(values, "input_span", count, 2), "input_span")
    outputs = _spanned(process.outputs, _for_each(values, "output_span", count, 2), "output_span")
    for role, signals in (("input", inputs), ("output", outputs)):
        for signal, series in zip(signals, process.series if values[f"{role}_span"] else (), strict=False):
            check_within(role, getattr(series, role), signal.span or (-math.inf, math.inf))
    for index, (noise,) in enumerate(_for_each(values, "noise", count, 1)):
        outputs[index] = replace(outputs[index], noise=noise)
    return replace(process, inputs=tuple(inputs), outputs=tuple(outputs), time_unit=process.time_unit or unit)


def _process(source: object, values: Mapping[str, Any]) -> Interacting:
    kind = "formula" if isinstance(source, list | tuple) else sources.kind_of(source)
    for option in MATRIX_LOG_OPTIONS:
        if kind != "log" and values.get(option.name, option.default) != option.default:
            raise option.error("applies only when the plant is a process log")
    if kind == "tank" and (name := next((key for key in ("input_span", "output_span") if values[key]), None)):
        raise InputError(f"A tank file has spans of its own. Change the file, or drop {flag_of(name)}.", name)
    if kind == "tank":
        return network_process(source)
    if kind == "log":
        return logged_matrix(source, values)
    if kind == "result":
        return _stored(stored_data(source))
    plant = read_matrix(source)
    inputs, outputs = (tuple(Signal(name=f"{letter}{k + 1}") for k in range(len(plant))) for letter in "uy")
    return Interacting(plant, inputs, outputs)


def _stored(data: object) -> Interacting:
    """The plant of a design, with the models that its log left open."""
    if not is_multiloop(data):
        if not (isinstance(data, Mapping) and "plant" in data):
            raise InputError("This file has no plant. Give a matrix, a tank file, a log or a design.", "plant")
        return _process(sources.Formula(data["plant"]), {})
    record = read_multiloop(data)
    return Interacting(
        read_matrix(record.plant),
        record.inputs,
        record.outputs,
        record.time_unit,
        tuple(map(read_matrix, record.plausible or ())),
        record.sample_time,
        record.trust,
        record.model,
        tuple(notice for notice in record.warnings if notice.kind in ("trust", "fit", "reading")),
    )


def _for_each(values: Mapping[str, Any], name: str, count: int, width: int) -> list[Sequence[float]]:
    """An option's numbers for each signal. Those of one serve all."""
    if not (numbers := values[name]):
        return []
    if len(numbers) not in (width, width * count):
        what = "LOW HIGH" if width == 2 else "one value"
        raise InputError(f"{flag_of(name)} takes {what} for all {count} signals, or for each in turn.", name)
    return [(numbers * count)[start : start + width] for start in range(0, width * count, width)]


def _spanned(signals: Sequence[Signal], spans: Sequence[Sequence[float]], name: str) -> list[Signal]:
    if any(low >= high for low, high in spans):
        raise InputError(f"{flag_of(name)} takes the lower value of each span first.", name)
    given = [(spans[k][0], spans[k][1]) if spans else each.span for k, each in enumerate(signals)]
    return [replace(each, name=blanked(each.name), span=span) for each, span in zip(signals, given, strict=True)]


def read_pairing(numbers: Sequence[int] | None, count: int) -> tuple[int, ...] | None:
    """For each output, the index of its input."""
    if numbers and sorted(numbers) != [*range(1, count + 1)]:
        example = " ".join(map(str, range(count, 0, -1)))
        raise InputError(f"--pairing takes each input's number once, one for each output, as in {example}.", "pairing")
    return tuple(number - 1 for number in numbers) if numbers else None


def read_given(given: Sequence[object], process: Interacting) -> tuple[list[Reader] | Matrix, MultiloopRecord | None]:
    """A reader for each loop's controller, or a whole matrix of them; and the design that holds that, if any."""
    first, count = given[0], len(process.plant)
    if len(given) == 1 and sources.kind_of(first) == "result" and is_multiloop(data := stored_data(first)):
        design = read_multiloop(data)
        ours, theirs = (
            [each.time_unit, *(s.unit for s in (*each.inputs, *each.outputs))] for each in (design, process)
        )
        for mine, other in zip(ours, theirs, strict=False):
            if mine and other and not same_unit(mine, other):
                raise InputError(f"The given design counts in {mine} where the plant counts in {other}.", "given")
        return _sized(design.controller and design.controller.matrix, count), design
    if len(given) == 1 and (first.lstrip().startswith("[") if isinstance(first, str) else hasattr(first, "shape")):
        return _sized(first, count), None
    if isinstance(first, list | tuple):
        return _sized(given, count), None
    if len(given) != count:
        raise InputError(f"--given takes a controller for each of the {count} loops, or one matrix of them.", "given")
    return [partial(read_controller, each, name="given") for each in given], None


def _sized(source: object, count: int) -> Matrix:
    if len(matrix := read_matrix(source, "controller")) != count:
        raise InputError(f"--given is for {len(matrix)} loops, and the plant has {count}.", "given")
    return matrix
