"""``export``: a design as settings, second-order sections, C, structured text or a python-control system."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.quantities import SECONDS
from loopwright.base.storable import Json
from loopwright.design.blocks.table import BLOCKS
from loopwright.design.controllers.signals import NO_TIME_UNIT, Signals
from loopwright.design.export import FORMS
from loopwright.design.results import trust_words

from ..inputs.process import with_spans
from ..inputs.stored import design_in, stored_data
from ..options.declaration import Command, Option, checked, flag_of
from ..options.paths import FilePath, target
from ..options.public import public
from ..options.tuning import OUTPUT_LIMITS, RATE
from ..results.result import Result
from ..results.text import trust_lines, warning_sentences
from ..system.files import write_file

if TYPE_CHECKING:
    from loopwright.design.export.targets import Request
    from loopwright.design.results.record import DesignRecord

_TABLES = (".txt", ".csv")
# Each form, and the suffixes of its files. Without --to, a suffix stands for the first form that has it.
_SUFFIXES = {
    **dict.fromkeys(("settings", *FORMS, *BLOCKS), _TABLES),
    "sos": (".csv",),
    "c": (".c", ".h"),
    "st": (".st", ".iecst", ".txt"),
    "scl": (".scl",),
    "python-control": (".py",),
}
# Valid in C and in IEC 61131-3, which allows no doubled or final underscore.
_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9]){0,23}")
_DEFAULT_NAME = "loop"
_RANGE = ("LOW", "HIGH")

_DESIGN = Option("design", object, "a design, saved with: loopwright tune PLANT --json", "DESIGN.json")
_SAMPLE_TIME = Option(
    "sample_time", float, "in the design's unit of time; by default the design's own", "T", low=0, above=True
)
OPTIONS = (
    Option(
        "to",
        str,
        "the form or the block; by default all the settings, or what --output's suffix says",
        "FORM",
        choices=tuple(_SUFFIXES),
    ),
    Option(
        "loop", object, "which controller: inner or outer of a cascade, or the number of an interacting loop", "LOOP"
    ),
    Option("output", object, "the file to write", "FILE", local=True),
    _SAMPLE_TIME,
    OUTPUT_LIMITS,
    RATE,
    Option("realisation", str, "how fractional orders are run", choices=("oustaloup", "grunwald-letnikov")),
    Option("name", str, "the loop's name, for the sheet and for names in code", "NAME", default=_DEFAULT_NAME),
    Option("time_unit", str, "the unit of time, if the design has none", "UNIT", choices=tuple(SECONDS)),
    Option("input_span", float, "the span of the controller's output, if it is not in %", _RANGE, count=2),
    Option("output_span", float, "the span of the measurement's transmitter", _RANGE, count=2),
)


class Export(Result):
    """A design in another form. ``files`` holds the text of each file by name."""

    _subject = "export"
    status: str
    trust: Json
    message: str
    to: str
    time_unit: str
    output: str
    sample_time: float | None
    sampled: Json
    together: Json
    sections: Json
    systems: Json
    settings: list[Json]
    block: Json
    feedforward: Json
    characteriser: Json
    units: Json
    spans: Json
    limits: Json
    files: dict[str, str]
    warnings: list[str]
    notices: list[Json]

    def __init__(self, data: Json, table: str = "") -> None:
        super().__init__(data)
        self._table = table
        self._systems = data.get("systems", {})

    def summary(self, verbose: bool = False) -> str:
        data = self._data
        if data["status"] == "refused":
            return "\n\n".join([f"Not exported. {data['message']}", *warning_sentences(data["warnings"])])
        if self._is_piped:
            return str(next(iter(data["files"].values()))).replace("\r\n", "\n").rstrip()  # the file, fit for a pipe
        parts = [f"Wrote {data['output']}." if "output" in data else self._table]
        if sampled := data.get("sampled"):
            period = f"{data['sample_time']:g} {data['time_unit']}"
            parts.append(
                f"Stable at a sample time of {period}, with Ms {sampled['ms']:.4g} and Mt {sampled['mt']:.4g}."
            )
        if together := data.get("together"):
            parts.append(f"With all the loops closed, Ms is {together['ms']:.4g} and Mt {together['mt']:.4g}.")
        trust = "\n".join(trust_lines(self._trust))
        return "\n\n".join(filter(None, [trust, *parts, *self._warnings]))

    @property
    def _warnings(self) -> list[str]:
        return warning_sentences(trust_words.other_warnings(self._trust, self._data["warnings"]))

    @property
    def _is_piped(self) -> bool:
        return self._data["status"] != "refused" and "output" not in self._data and not self._table

    def _asides(self) -> list[str]:
        return [*trust_words.sentences(self._trust), *self._warnings] if self._is_piped else []

    def to_control(self, path: str = "feedback") -> Any:
        """The python-control system K, or with "feedforward" the setpoint path Kr, where u = Kr·r − K·y."""
        if path not in self._systems:
            raise InputError("Export with to='python-control', then ask for 'feedback' or 'feedforward'.")
        from loopwright.design.export.linear import as_control

        return as_control(self._systems[path])


@public(OPTIONS)
def export(
    design: object,
    *,
    to: str | None = None,
    loop: object = None,
    output: FilePath | None = None,
    sample_time: float | None = None,
    limits: Sequence[float] | None = None,
    rate: float | None = None,
    realisation: str | None = None,
    name: str = "loop",
    time_unit: str | None = None,
    input_span: Sequence[float] | None = None,
    output_span: Sequence[float] | None = None,
) -> Export:
    """A design in the form that another controller or program takes, after verifying it again.

    Parameters
    ----------
    design
        A result that has a controller, as of ``tune``, its ``to_dict()``, or the path of its JSON file.

    Returns
    -------
    Export
        With status "refused", and no file written, if the loop is unstable or the controller has no such form.
    """
    values = checked(OPTIONS, locals())
    values["to"], file = _destination(values["to"], values["output"])
    if not _NAME.fullmatch(values["name"]):
        raise InputError("--name takes a letter, then up to 23 letters or digits with single underscores.", "name")
    from loopwright.design.export import targets

    from ..results import export_text

    request, data = _exported(stored_data(design), values)
    if request is None:
        return Export(data if data["status"] == "refused" else _written(data, values["name"], file))
    if data["status"] == "refused":
        return Export(data)
    data["warnings"] = [*data["warnings"], *_idle_flags(request.design, values)]
    data.setdefault("files", {})
    signals, table = request.design.signals, ""
    if "sections" in data:
        data["files"][f"{request.name}.csv"] = export_text.sections_csv(
            data["sections"],
            data["warnings"] if "characteriser" in data else targets.inherited(request.design),
            request.design.trust,
        )
    if "settings" in data or "block" in data:
        table, rows = export_text.tables(data, signals)
        table = table if values["name"] == _DEFAULT_NAME else f"Loop {request.name}\n{table}"
        data["files"] |= {f"{request.name}.txt": Export(data, table).summary() + "\n", f"{request.name}.csv": rows}
    return Export(_written(data, request.name, file), table)


def _exported(stored: object, values: Mapping[str, Any]) -> tuple[Request | None, Json]:
    """The request for one loop, or None for all of several; and the result's data."""
    from loopwright.design.export import interacting, targets
    from loopwright.design.multiloop.record import is_multiloop, read_multiloop

    loop = None if values["loop"] is None else str(values["loop"]).strip().lower()
    if not is_multiloop(stored):
        if loop not in (None, "inner", "outer"):
            raise InputError("--loop takes inner or outer for a cascade, or a number for interacting loops.", "loop")
        request = _request(design_in(stored, loop), values)
        return request, targets.export(request)
    record = read_multiloop(stored)
    numbers = [str(number + 1) for number in range(len(record.loops or ()))]
    if record.loops and loop in numbers:
        request = _request(record.loops[numbers.index(loop)], values)
        return request, interacting.one_loop(record, numbers.index(loop), request)
    if loop or values["to"] not in targets.LANGUAGES:
        each = f", or one loop in any form with --loop 1 to {len(numbers)}" * bool(numbers)
        raise InputError(f"This design is for interacting loops. Export the whole --to c or st{each}.", "loop")
    if name := next((key for key in ("rate", "realisation", "input_span", "output_span") if values[key]), None):
        raise InputError(f"{flag_of(name)} does not apply to the code of interacting loops. Leave it out.", name)
    if values["limits"] and values["limits"][0] >= values["limits"][1]:
        raise InputError("--limits takes the lower value first.", "limits")
    record = replace(record, time_unit=_time_unit(record.time_unit, values["time_unit"]))
    _ = Signals({"time": record.time_unit or "s"}).seconds  # refuses a unit that is no time
    return None, interacting.whole(record, values["to"], values["name"], values["sample_time"], values["limits"])


def _written(data: Json, name: str, file: Path | None) -> Json:
    if not file:
        return data
    write_file(file, data["files"].get(name + file.suffix.lower()) or next(iter(data["files"].values())))
    return data | {"output": str(file)}


def _destination(to: str | None, output: object) -> tuple[str, Path | None]:
    if output is None:
        return to or "settings", None
    if to == "st" and str(output).lower().endswith(".scl"):
        to = "scl"  # Siemens' tools read no other dialect
    allowed = _SUFFIXES[to] if to else tuple(dict.fromkeys(end for ends in _SUFFIXES.values() for end in ends))
    file = target(output, "output", allowed)
    return to or next(form for form, ends in _SUFFIXES.items() if file.suffix.lower() in ends), file


def _request(design: DesignRecord, values: Mapping[str, Any]) -> Request:
    from loopwright.design.export.targets import Request
    from loopwright.design.sampled.realisation import Limits

    design = with_spans(design, values, fixed=False)
    if unit := _time_unit(design.known_units.get("time"), values["time_unit"]):
        design = replace(design, units={**design.known_units, "time": unit})
    _ = design.signals.seconds  # refuses a unit that is no time
    assumptions = (NO_TIME_UNIT,) * ("time" not in design.known_units and values["to"] != "python-control")
    low, high = values["limits"] or design.span("input")
    if low >= high:
        raise InputError("--limits takes the lower value first.", "limits")
    _SAMPLE_TIME.checked(design.sample_time)
    method, limits = values["realisation"] or design.method, Limits(low, high, values["rate"] or math.inf)
    return Request(design, values["to"], values["name"], method, values["sample_time"], limits, assumptions)


def _time_unit(stored: str | None, given: str | None) -> str | None:
    if not given or stored == "sample":  # --time-unit s would pass for the answer, and make every row one second long
        return stored
    if stored in SECONDS and stored != given:
        raise InputError(f"The design's unit of time is {stored}, not {given}. Leave out --time-unit.", "time_unit")
    return given


def _idle_flags(design: DesignRecord, values: Mapping[str, Any]) -> list[str]:
    """A warning for each flag that changes nothing, since the user would believe that it had."""
    to, reasons = values["to"], {}
    if to in ("sos", "python-control"):
        linear = f"--to {to} is the linear controller alone, in the plant's units"
        reasons = dict.fromkeys(("limits", "rate", "input_span", "output_span"), linear)
    elif to in BLOCKS and not BLOCKS[to].field("rate_percent"):
        reasons["rate"] = f"{BLOCKS[to].title} has no limit on its output's rate"
    if not any(point.controller.is_fractional for point in design.points):
        reasons["realisation"] = "this controller has no fractional orders"
    elif to in ("settings", *FORMS) and not (values["sample_time"] or design.sample_time):
        reasons["realisation"] = "without --sample-time nothing is realised"
    return [f"{flag_of(name)} has no effect here: {why}." for name, why in reasons.items() if values[name] is not None]


COMMANDS = (
    Command("export", "write a design as PID settings, C, structured text and more", export, (_DESIGN,), OPTIONS),
)
