"""The process of interacting loops, from a matrix, a tank file, a log or a stored result; and controllers for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.text import blanked
from loopwright.design.multiloop.plant import check_plant
from loopwright.design.multiloop.process import Interacting, Signal
from loopwright.design.multiloop.record import is_multiloop, read_multiloop
from loopwright.symbolic.matrix import Matrix, read_matrix

from ..options.declaration import flag_of
from . import sources
from .controllers import read_controller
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
    for index, (noise,) in enumerate(_for_each(values, "noise", count, 1)):
        outputs[index] = replace(outputs[index], noise=noise)
    return replace(process, inputs=tuple(inputs), outputs=tuple(outputs), time_unit=process.time_unit or unit)


def _process(source: object, values: Mapping[str, Any]) -> Interacting:
    kind = "formula" if isinstance(source, list | tuple) else sources.kind_of(source)
    if kind == "tank":
        return network_process(source)
    if kind == "log":
        raise NotImplementedError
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


def read_given(given: Sequence[object], count: int) -> list[Reader] | Matrix:
    """A reader for each loop's controller; or a whole matrix of them, from its rows, its text or a design."""
    first = given[0]
    if len(given) == 1 and sources.kind_of(first) == "result" and is_multiloop(data := stored_data(first)):
        controller = read_multiloop(data).controller
        assert controller
        given = controller.matrix
    elif len(given) == 1 and isinstance(first, str) and first.lstrip().startswith("["):
        return _sized(read_matrix(first, "controller"), count)
    if isinstance(given[0], list | tuple):
        return _sized(read_matrix(given, "controller"), count)
    if len(given) != count:
        raise InputError(f"--given takes a controller for each of the {count} loops, or one matrix of them.", "given")
    return [partial(read_controller, each, name="given") for each in given]


def _sized(matrix: Matrix, count: int) -> Matrix:
    if len(matrix) != count:
        raise InputError(f"--given is for {len(matrix)} loops, and the plant has {count}.", "given")
    return matrix
