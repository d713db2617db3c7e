"""One export from end to end: verify the design again, then write it in the form asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.base.quantities import tidied
from loopwright.base.storable import Json
from loopwright.jaxsim.sampled import Coefficients

from ..blocks.block import NoSuchFormError
from ..blocks.table import BLOCKS
from ..controllers.controller import CUSTOM, Controller
from ..controllers.signals import BOTH, NO_TIME_UNIT
from ..results import trust_words
from ..results.record import DesignRecord
from ..sampled.feedforward import SampledFeedforward
from ..sampled.realisation import UNLIMITED, Limits
from ..specification.fitness import DELAY_DOUBT, NOTABLE_RISE
from ..studies.block_sheet import filled
from ..verification.frequency_figures import Scan
from . import FORMS, languages, linear
from .program import Program
from .settings import SettingsScale, feedforward_settings, settings

#: form → the suffix of its file, and its writer.
LANGUAGES = {
    "c": (".c", languages.c_source),
    "st": (".st", languages.structured_text),
    "scl": (".scl", languages.scl_source),
}
_FEW_SAMPLES = 0.5  # a delay margin under this many samples is used up by the time that a step takes to compute
_FEEDBACK_ALONE = "--to {} holds the feedback alone. The feedforward is in the settings, the C and the structured text."
_NO_TABLE = "--to {} holds the linear controller alone. It must not drive the valve without the design's characteriser."


@dataclass(frozen=True)
class Request:
    """What to export. The design has the unit of time and the spans that the user added."""

    design: DesignRecord
    to: str
    name: str
    method: str
    given_time: float | None  # the sample time, if the user gave one
    limits: Limits
    assumptions: tuple[str, ...] = ()  # warnings about what neither the design nor a flag says

    @property
    def sample_time(self) -> float | None:
        return self.given_time or self.design.sample_time

    @property
    def time_unit(self) -> str:
        return self.design.known_units.get("time", "s")

    @cached_property
    def coefficients(self) -> Coefficients:
        if self.sample_time is None:
            raise InputError(f"--to {self.to} needs the controller's period. Add --sample-time.", "sample_time")
        return self.design.coefficients(self.sample_time, self.limits, self.method)


def export(request: Request) -> Json:
    """The data of the result. Its ``status`` is "exported", or "refused" with a ``message``."""
    design, block = request.design, BLOCKS.get(request.to)
    signals = design.signals
    # Bad input is reported before any verdict.
    if request.to in _SAMPLED:
        _ = request.coefficients
    signals.scale(block.scaled if block else BOTH if request.to == "band" else ())
    data: Json = {
        "status": "exported",
        **({"trust": design.trust} if design.trust else {}),
        "to": request.to,
        "time_unit": request.time_unit,
        "sample_time": request.sample_time,
        "units": {"input": signals.units.get("input"), "output": signals.units.get("output")},
        "spans": {signal: signals.spans.get(signal) for signal in BOTH},
    }
    data |= _verdict(request)
    data["warnings"] = [*inherited(design), *data["warnings"]]
    if data["status"] == "refused":
        return data
    data["warnings"] += [text for text in request.assumptions if text not in data["warnings"]]
    if forward := design.feedforward:
        data["feedforward"] = feedforward_settings(forward, signals.seconds, design.load_unit)
        data["warnings"] += [_FEEDBACK_ALONE.format(request.to)] * (request.to in ("sos", "python-control"))
    if design.characteriser:
        data["characteriser"] = replace(design.characteriser, plants=())
        data["warnings"] += [Notice(_NO_TABLE.format(request.to), "unsafe")] * (request.to in ("sos", "python-control"))
    try:
        return data | _WRITERS.get(request.to, _block if block else _settings)(request, data)
    except NoSuchFormError as error:
        return data | {"status": "refused", "message": str(error)}


def inherited(design: DesignRecord) -> list[str]:
    """The design's warnings, but for those on a block's fields or the unit of time, which an export finds anew."""
    stale = (NO_TIME_UNIT, *(design.block.warnings if design.block else ()))
    return [text for text in design.warnings if text not in stale]


def _verdict(request: Request) -> Json:
    """A stored verdict is not trusted: the file may have been edited since."""
    loops = request.design.loops
    scans = [Scan(loop.plant, loop.controller.feedback) for loop in loops]
    if reason := next((found.reason for found in scans if found.reason), None):
        return _refusal(f"The design is unstable: {reason}. Tune it again.")
    # A system for python-control moves no valve, and studying such a design is a good use of one.
    if request.to != "python-control" and any(found.margins and not found.margins.delay for found in scans):
        return _refusal(
            "The design has no delay margin: the least error in the delay makes it unstable. "
            "Tune it again with a filter, or with --delay-margin."
        )
    warnings = _thin_margin(scans, [loop.plant.delay for loop in loops])
    if request.sample_time is None or request.to in BLOCKS:  # a block samples in its own way
        return {"warnings": warnings}
    sampled, period = request.design.verified_at(request.sample_time, request.method), _period(request)
    if not sampled.stable:
        message = f"The loop is unstable at a sample time of {period}: {sampled.reason}. Use a shorter --sample-time."
        return _refusal(message) | {"sampled": sampled}
    ms = max(found.peaks["ms"].value for found in scans)
    if sampled.ms > NOTABLE_RISE * ms:
        warnings.append(
            f"Sampling every {period} raises Ms from {ms:.3g} to {sampled.ms:.3g}. Sample faster if you can."
        )
    if sampled.delay_margin < _FEW_SAMPLES * request.sample_time:
        warnings.append("The delay margin is under half a sample: a late output can make this loop unstable.")
    return {"sampled": sampled, "warnings": warnings}


def _thin_margin(scans: list[Scan], delays: list[float]) -> list[str]:
    """A Smith predictor can have a small Ms, and yet go unstable if the delay is a little longer or shorter."""
    shares = [
        min(found.margins.delay, found.margins.delay_down) / delay
        for found, delay in zip(scans, delays, strict=True)
        if found.margins and delay
    ]
    if (least := min(shares, default=DELAY_DOUBT)) >= DELAY_DOUBT:
        return []
    return [f"An error of {100 * least:.2g}% in the plant's delay makes this loop unstable. Tune with --delay-error."]


def _refusal(message: str) -> Json:
    return {"status": "refused", "message": message, "warnings": []}


def _period(request: Request) -> str:
    return f"{request.sample_time:g} {request.time_unit}"


def _settings(request: Request, data: Json) -> Json:
    request = replace(request, design=replace(request.design, controller=request.design.controller.recognised()))
    first = request.design.points[0].controller
    if first.family == CUSTOM:
        raise NoSuchFormError("This controller is not a PID form, so it has no settings. Export --to c, st or sos.")
    wanted = tuple(FORMS) if request.to == "settings" else (request.to,)
    rows, signals = [], request.design.signals
    percent = None if signals.request(BOTH) else signals.scale(BOTH)
    scale = SettingsScale(signals.seconds, percent, assumed=signals.percent is None)
    for point in request.design.points:
        point = point if request.design.schedule else point._replace(controller=request.design.controller)
        found, predictor = settings(point.controller, scale), point.controller.predictor
        row = {"output": point.level} if len(request.design.points) > 1 else {}
        rows.append(
            row
            | {key: found[key] for key in ("action", *wanted)}
            | ({"predictor": predictor.text} if predictor else {})
        )
    if request.to != "settings" and not all(row[request.to] for row in rows):
        raise NoSuchFormError(
            f"This controller has no {request.to} form, which takes whole orders, gains of one sign"
            f"{' and Ti of at least 4·Td' if request.to == 'series' else ' and a proportional term'}. "
            "Export --to settings to see the forms that it has."
        )
    notes = signals.assumptions(BOTH, "The band") if percent and "band" in wanted else []
    notes += [signals.request(BOTH)] * (percent is None)
    notes += _cautions(first, rows)
    return {"settings": rows, "limits": request.limits._asdict(), "warnings": data["warnings"] + notes}


def _block(request: Request, data: Json) -> Json:
    sheet = filled(request.design, BLOCKS[request.to], request.given_time, request.limits)
    period = tidied(sheet.scan_time / request.design.signals.seconds)
    return {"block": sheet, "sample_time": period, "warnings": [*data["warnings"], *sheet.warnings]}


def _cautions(controller: Controller, rows: list[Json]) -> Iterator[str]:
    forms = [form for row in rows for name in FORMS if name != "series" and (form := row.get(name))]
    if controller.predictor is not None:
        yield "These settings belong inside a Smith predictor. In a plain PID block they can be unstable."
    if any("lambda" in form for form in forms):
        yield "A PID block has no fractional orders. To run this controller, export --to c or --to st."
    if any(form["filter_on"] == "all" for form in forms):
        yield "The filter cannot be moved to the derivative alone. Enter it as the filter on the measurement."


def _code(request: Request, data: Json) -> Json:
    warnings, (suffix, writer) = list(data["warnings"]), LANGUAGES[request.to]
    if request.limits[:2] == UNLIMITED[:2]:
        warnings.append("The output has no limits, so nothing stops windup. Give them with --limits LOW HIGH.")
    notes = [f"Call it once every {_period(request)}. Signals are absolute; error = setpoint - measurement."]
    running = None
    if forward := request.design.feedforward:
        running = SampledFeedforward.of(forward, float(request.coefficients.sample_time))
        unit = f", in {request.design.load_unit}," if request.design.load_unit else ""
        notes.append(f"Feedforward: changes of measured_load{unit} are subtracted through {forward.expression}")
    header = _notes(request, data) + notes + _marked(request, warnings)
    text = writer(Program(request.coefficients, running), request.name, header)
    return {"warnings": warnings, "files": {request.name + suffix: text}}


def _sections(request: Request, _: Json) -> Json:
    linear.single_point(request.design)
    return {"sections": linear.sections(request.coefficients)}


def _python_control(request: Request, data: Json) -> Json:
    systems = linear.systems(request.design, request.sample_time, request.method)
    text = linear.python_source(systems, _notes(request, data) + _marked(request, data["warnings"]))
    return {"systems": systems, "files": {f"{request.name}.py": text}}


def _notes(request: Request, data: Json) -> list[str]:
    """What a generated file says about itself."""
    notes = trust_words.sentences(request.design.trust)
    notes += [f"A {request.design.points[0].controller.family} controller, exported by Loopwright.", ""]
    for controller, plant, level in request.design.points:
        notes += [f"At a measurement of {level:g}:"] * (len(request.design.points) > 1)
        notes += [f"Plant: {plant.text}", f"Controller: {controller.feedback.text}"]
    if table := request.design.characteriser:
        pairs = ", ".join(f"{x:.10g} to {y:.10g}" for x, y in zip(table.controller, table.valve, strict=True))
        notes += [f"Characteriser, from the controller to the valve: {pairs}"]
    signals = request.design.signals
    for signal, name in zip(BOTH, ("the output to the plant", "the setpoint and the measurement"), strict=True):
        notes += [f"Unit of {name}: {signals.unit(signal)}"] * (signal in signals.units)
        notes += [f"Span of {name}: {span[0]:g} to {span[1]:g}"] if (span := signals.spans.get(signal)) else []
    notes += [f"Unit of time: {request.time_unit}"] * ("time" in signals.units)
    if sampled := data.get("sampled"):
        notes.append(f"Verified at a sample time of {_period(request)}: Ms {sampled.ms:.4g}, Mt {sampled.mt:.4g}.")
    return notes


def _marked(request: Request, warnings: list[str]) -> list[str]:
    return [f"WARNING: {warning}" for warning in trust_words.other_warnings(request.design.trust, warnings)]


_WRITERS: dict[str, Callable[[Request, Json], Json]] = {
    "sos": _sections,
    **dict.fromkeys(LANGUAGES, _code),
    "python-control": _python_control,
}
_SAMPLED = ("sos", *LANGUAGES)
