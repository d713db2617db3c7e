"""``cascade``: two controllers, of which the outer one sets the inner one's setpoint."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.storable import Json
from loopwright.design.studies.process import Process

from ..inputs.process import read_process
from ..inputs.sources import kind_of
from ..inputs.stored import load_design
from ..inputs.tank_process import LEVEL, flow_process
from ..options.declaration import Command, Option, checked
from ..options.paths import FilePath, target
from ..options.public import public
from ..options.tuning import SPEC_OPTIONS
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.result import Result
from ..results.summaries import cascade as summary
from ..system.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.controllers.controller import Controller
    from loopwright.design.results.context import Context
    from loopwright.design.specification.spec import Spec
    from loopwright.design.structures.cascade import CascadeRecord

_MODEL_ALONE = "A cascade is verified on the best model alone, without what its data leave open. Consider a lower --ms."
_SHARED = {option.name: replace(option, group="options") for option in SPEC_OPTIONS}
_INNER = Option("inner", object, "the plant from the valve to the inner measurement", "INNER")
_OUTER = Option("outer", object, "the plant from there to the outer measurement, or a tank file", "OUTER")
OPTIONS = (
    Option("controller", str, "the outer family", "FAMILY", "pid", ("pi", "pid")),
    Option("inner_controller", str, "the inner family", "FAMILY", "pi", ("p", "pi", "pid")),
    replace(_SHARED["ms"], help="the limit on the peak of |S|, wherever the loop is broken"),
    _SHARED["mt"],
    replace(_SHARED["mks"], help="the limit on the outer controller's noise gain; by default from its sensor's noise"),
    replace(_SHARED["filter"], help="the outer controller's filter; 0 for none; by default about Td/10"),
    replace(_SHARED["ms"], name="inner_ms", default=None, help="another limit on Ms for the inner loop alone"),
    replace(_SHARED["mks"], name="inner_mks", help="the limit on the inner controller's noise gain"),
    replace(_SHARED["filter"], name="inner_filter", help="the inner controller's filter"),
    replace(_SHARED["sample_time"], help="the time between samples, in both controllers"),
    _SHARED["time_unit"],
    Option("given", object, "judge these two controllers, each a formula or a design", ("INNER", "OUTER"), count=2),
    replace(LEVEL, group="options"),
    *OUTPUT_OPTIONS,
)


class Cascade(Result):
    """``inner`` and ``outer`` are designs, or None if there is none. docs/structures.md explains the rest."""

    format: int
    status: str
    message: str
    plant: str
    plants: dict[str, str]
    inner: Json
    outer: Json
    loops: Json
    iae: Json
    sequential: Json
    single: Json
    gain: Json
    warnings: list[str]

    def __init__(self, record: CascadeRecord) -> None:
        super().__init__(record)
        self._record = record

    def summary(self) -> str:
        return "\n".join(summary.lines(self._record))

    def figures(self) -> list[Figure]:
        from ..results.plots.structures import cascade_figures

        return cascade_figures(self._record)

    @public()
    def save(self, path: FilePath) -> None:
        """Write both designs as one JSON file, of which ``export`` takes either ``loop``."""
        write_file(target(path, "path"), json.dumps(self._data, indent=2) + "\n")


@public(OPTIONS)
def cascade(
    inner: object,
    outer: object,
    *,
    controller: str = "pid",
    inner_controller: str = "pi",
    ms: float = 1.59,
    mt: float | None = None,
    mks: float | None = None,
    filter: float | None = None,
    inner_ms: float | None = None,
    inner_mks: float | None = None,
    inner_filter: float | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    given: Sequence[object] | None = None,
    level: object = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Cascade:
    """Both controllers of a cascade, with the least IAE for loads in both loops, verified.

    The limits hold for the inner loop alone, and with the loop broken at the outer measurement and at the valve.

    Parameters
    ----------
    inner, outer
        The plants from the valve to the inner measurement, and from there to the outer one, each as for ``tune``. A
        tank file as ``outer`` stands for its level's response to the valve's flow, in percent of the largest.

    Returns
    -------
    Cascade
        With ``status`` "optimal", "infeasible" or "unbounded"; for ``given`` controllers, "stable" or "unstable".
    """
    values = checked(OPTIONS, locals())
    outputs = Outputs.checked(values)
    processes = _processes(inner, outer, values)
    specs = _specs(values, *(process.context for process in processes))
    contexts = _contexts(processes[0], processes[1], values["time_unit"])
    given = [_controller(source) for source in values["given"] or ()]
    from loopwright.design.results.record import in_context
    from loopwright.design.structures import cascade as study
    from loopwright.design.structures.cascade_verdict import Plants

    plants = Plants(processes[0].plants[0], processes[1].plants[0], values["sample_time"])
    if given:
        from loopwright.symbolic.families import FAMILIES

        rival = replace(specs[1], family=FAMILIES["pid" if given[1].terms.kd else "pi"])
        found = study.judged(plants, given[0], given[1], rival)
    else:
        found = study.cascade(plants, specs[0], specs[1])
    if found.inner and found.outer:
        found = replace(found, inner=in_context(found.inner, contexts[0]), outer=in_context(found.outer, contexts[1]))
    inherited = [warning for process in processes for warning in process.warnings]
    inherited += [_MODEL_ALONE for process in processes if process.plausible or process.context.measured]
    return outputs.written(Cascade(replace(found, warnings=(*dict.fromkeys(inherited), *found.warnings))))


def _specs(values: Mapping[str, Any], *contexts: Context) -> list[Spec]:
    """The inner loop's specification, and the outer one's. A sensor's known noise limits the noise gain by default."""
    from ..options.specification import read_spec

    outer = checked(SPEC_OPTIONS, values) | {"objective": "load"}
    inner = outer | {name: values[f"inner_{name}"] for name in ("controller", "mks", "filter")}
    inner["ms"] = values["inner_ms"] or values["ms"]
    for own, context in zip((inner, outer), contexts, strict=True):
        if own["mks"] is None and context.noise and math.isfinite(context.default_jitter):
            own["mks"] = float(f"{context.default_jitter / context.noise:.3g}")
    return [read_spec(inner), read_spec(outer)]


def _processes(inner: object, outer: object, values: Mapping[str, object]) -> list[Process]:
    if values["level"] is not None and kind_of(outer) != "tank":
        raise LEVEL.error("applies only when OUTER is a tank file")
    found = []
    for option, source in ((_INNER, inner), (_OUTER, outer)):
        try:
            if kind_of(source) != "tank":
                found.append(read_process(source, {"sample_time": values["sample_time"]}))
            elif option is _OUTER:
                found.append(flow_process(source, values["level"]))
            else:
                raise InputError("A tank file goes second. Give the flow loop's plant first.")
            if isinstance(source, list | tuple):
                raise InputError("A cascade takes one model for each loop. Give the nominal one.")
        except InputError as error:
            field = "level" if error.field == "level" else option.name
            raise InputError(f"For the {option.name} loop: {error}", field) from None
    return found


def _contexts(inner: Process, outer: Process, time_unit: str | None) -> tuple[Context, Context]:
    """What each design stores of its signals. The outer controller's output is the inner measurement's setpoint."""
    from loopwright.design.results.context import Context

    first, second = inner.context.known_units, outer.context.known_units
    times = {unit for unit in (first.get("time"), second.get("time"), time_unit) if unit}
    between = {unit for unit in (first.get("output"), second.get("input")) if unit}
    for units, what in ((times, "Time is"), (between, "The inner measurement is")):
        if len(units) > 1:
            raise InputError(
                f"{what} given in both {' and '.join(sorted(units))}. Use one unit for both plants.", "outer"
            )
    time, link = next(iter(times), None), next(iter(between), None)
    known = (
        {"input": first.get("input"), "output": link, "time": time},
        {"input": link, "output": second.get("output"), "time": time},
    )
    contexts = [
        Context(units=units if any(units.values()) else None, spans=own.spans, operating_point=own.operating_point)
        for units, own in zip(known, (inner.context, outer.context), strict=True)
    ]
    return contexts[0], contexts[1]


def _controller(source: object) -> Controller:
    from loopwright.design.controllers.controller import CUSTOM, Controller

    try:
        controller = Controller.from_formula(source) if kind_of(source) == "formula" else load_design(source).controller
    except InputError as error:
        raise InputError(str(error), "given") from None
    if controller.family == CUSTOM or controller.predictor or not controller.feedback.gain:
        raise InputError("--given takes two controllers of PID form, with gains and without a predictor.", "given")
    return controller


_EXAMPLES = ('"exp(-0.5*s)/(2*s+1)" "exp(-2*s)/(20*s+1)" --controller pi',)
COMMANDS = (
    Command("cascade", "tune an inner and an outer loop together", cascade, (_INNER, _OUTER), OPTIONS, _EXAMPLES),
)
