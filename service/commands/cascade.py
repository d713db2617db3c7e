"""``cascade``: two controllers, of which the outer one sets the inner one's setpoint."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.storable import Json

from ..inputs.cascade_sources import LOG_OPTIONS, in_one_unit, read_loops, reworded
from ..inputs.controllers import Given
from ..inputs.sources import kind_of
from ..inputs.stored import load_design
from ..inputs.tank_process import LEVEL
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

    from loopwright.design.specification.spec import Spec
    from loopwright.design.structures.cascade import CascadeRecord

_SHARED = {option.name: replace(option, group="options") for option in SPEC_OPTIONS}
_INNER = Option("inner", object, "the plant from the valve to the inner measurement, or a log of both", "INNER")
_OUTER = Option(
    "outer", object, "the plant from there to the outer measurement, or a tank file", "OUTER", optional=True
)
OPTIONS = (
    Option("controller", str, "the outer family", "FAMILY", "pid", ("pi", "pid")),
    Option("inner_controller", str, "the inner family", "FAMILY", "pi", ("p", "pi", "pid")),
    replace(_SHARED["ms"], help="the limit on the peak of |S|, wherever the loop is broken"),
    _SHARED["mt"],
    replace(_SHARED["mks"], help="the limit on the outer controller's noise gain"),
    replace(_SHARED["jitter"], help="the most that noise may move the outer controller's output, as in tune"),
    replace(_SHARED["filter"], help="the outer controller's filter; 0 for none; by default about Td/10"),
    replace(_SHARED["ms"], name="inner_ms", default=None, help="another limit on Ms for the inner loop alone"),
    replace(_SHARED["mks"], name="inner_mks", help="the limit on the inner controller's noise gain"),
    replace(_SHARED["jitter"], name="inner_jitter", help="the most that noise may move the inner controller's output"),
    replace(_SHARED["filter"], name="inner_filter", help="the inner controller's filter"),
    replace(_SHARED["sample_time"], help="the time between samples, in both controllers; by default a log's"),
    _SHARED["time_unit"],
    Option("given", object, "judge these two controllers, each a formula or a design", ("INNER", "OUTER"), count=2),
    replace(LEVEL, group="options"),
    *LOG_OPTIONS,
    *OUTPUT_OPTIONS,
)
_FLAGS = {option.flag for option in OPTIONS}


class Cascade(Result):
    """``inner`` and ``outer`` are designs, or None if there is none. docs/structures.md explains the rest."""

    format: int
    status: str
    trust: Json
    message: str
    guess: str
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
    notices: list[Json]

    def __init__(self, record: CascadeRecord) -> None:
        super().__init__(record)
        self._record = record

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._record, verbose))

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
    outer: object = None,
    *,
    controller: str = "pid",
    inner_controller: str = "pi",
    ms: float = 1.59,
    mt: float | None = None,
    mks: float | None = None,
    jitter: object = None,
    filter: float | None = None,
    inner_ms: float | None = None,
    inner_mks: float | None = None,
    inner_jitter: object = None,
    inner_filter: float | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    given: Sequence[object] | None = None,
    level: object = None,
    inner_input: str | None = None,
    inner_output: str | None = None,
    inner_setpoint: str | None = None,
    inner_mode: str | None = None,
    outer_input: str | None = None,
    outer_output: str | None = None,
    outer_setpoint: str | None = None,
    outer_mode: str | None = None,
    time: str | None = None,
    dt: float | None = None,
    log_time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    also_log: object = None,
    sheet: str | None = None,
    encoding: str | None = None,
    start: object = None,
    stop: object = None,
    as_fitted: bool | None = None,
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
        A log of both loops is given as ``inner`` alone, or as both.

    Returns
    -------
    Cascade
        With ``status`` "optimal", "infeasible" or "unbounded"; for ``given`` controllers, "stable" or "unstable".
    """
    values = checked(OPTIONS, locals())
    outputs = Outputs.checked(values)
    specs, given = _specs(values), [_controller(source) for source in values["given"] or ()]
    processes, guess = read_loops(inner, outer, values, _FLAGS)
    processes, controllers, unit = in_one_unit(processes, given, values["time_unit"])
    from loopwright.design.structures.cascade_study import studied

    try:
        found = studied(processes, specs, controllers, unit)
    except InputError as error:
        raise InputError(reworded(str(error), _FLAGS), error.field) from None
    return outputs.written(
        Cascade(replace(found, guess=guess, message=found.message and reworded(found.message, _FLAGS)))
    )


def _specs(values: Mapping[str, Any]) -> list[Spec]:
    """The inner loop's specification, and the outer one's. A limit on the noise gain replaces the default jitter."""
    from ..options.specification import read_spec

    outer = checked(SPEC_OPTIONS, values) | {"objective": "load"}
    inner = outer | {name: values[f"inner_{name}"] for name in ("controller", "mks", "jitter", "filter")}
    inner["ms"] = values["inner_ms"] or values["ms"]
    return [
        read_spec(own | ({"jitter": "none"} if own["mks"] and own["jitter"] is None else {})) for own in (inner, outer)
    ]


def _controller(source: object) -> Given:
    from loopwright.design.controllers.controller import CUSTOM, Controller

    try:
        design = None if kind_of(source) == "formula" else load_design(source)
        controller = design.controller if design else Controller.from_formula(source)
    except InputError as error:
        raise InputError(str(error), "given") from None
    if controller.family == CUSTOM or controller.predictor or not controller.feedback.gain:
        raise InputError("--given takes two controllers of PID form, with gains and without a predictor.", "given")
    return Given(controller, design)


_EXAMPLES = ('"exp(-0.5*s)/(2*s+1)" "exp(-2*s)/(20*s+1)" --controller pi', "flow-test.csv level-test.csv", "both.csv")
COMMANDS = (
    Command("cascade", "tune an inner and an outer loop together", cascade, (_INNER, _OUTER), OPTIONS, _EXAMPLES),
)
