"""``multiloop``: two to four loops that interact."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.storable import Json
from loopwright.design.blocks.table import BLOCKS

from ..inputs.log_matrix import MATRIX_LOG_OPTIONS
from ..options.declaration import Command, Option, checked, grouped
from ..options.paths import FilePath, target
from ..options.public import public
from ..options.tuning import BLOCK, SPANS, SPEC_OPTIONS
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.result import Result
from ..system.files import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.multiloop.record import MultiloopRecord
    from loopwright.design.specification.spec import Spec

_SHARED = {option.name: replace(option, group="options") for option in SPEC_OPTIONS}
_PLANT = Option("plant", object, 'a matrix "[a, b; c, d]" with a row for each output, a tank file, or a log', "PLANT")
_EACH: dict[str, Any] = {"repeat": True, "listed": True, "count": 1}
_FOR_A_DESIGN = ("structure", "controller", "mt", "mks", "filter", "objective", "jitter", "block")
OPTIONS = (
    Option(
        "structure",
        str,
        "a controller for each loop; the same, and a constant decoupler; or one from every output to every input",
        default="diagonal",
        choices=("diagonal", "decoupled", "full"),
    ),
    Option("pairing", int, "for each output, the number of its input; by default the best", "N", low=1, **_EACH),
    Option("controller", str, "the family", "FAMILY", "pid", ("p", "pi", "pd", "pid", "pidf")),
    replace(_SHARED["ms"], help="the limit on the peak of S, of all loops together: 1.3 is very robust, 2 aggressive"),
    *(_SHARED[name] for name in ("mt", "mks", "filter", "horizon")),
    replace(_SHARED["objective"], help="the errors to minimise", choices=("both", "load", "setpoint")),
    Option("given", object, "judge these: settings, a formula or a design for each loop; or one matrix", "K", **_EACH),
    *grouped(
        "how the controllers run",
        _SHARED["sample_time"],
        _SHARED["time_unit"],
        replace(BLOCK, help="the PID block that runs each loop"),
        *(
            replace(each, help=f"LOW HIGH of all {each.name[:-5]}s, or of each in turn", metavar="X", **_EACH)
            for each in SPANS
        ),
        replace(_SHARED["noise"], help="the deviation of the noise of all sensors, or of each", **_EACH),
        replace(_SHARED["jitter"], help="the most that noise may move each valve, as in tune; 'none' lifts the limit"),
    ),
    *MATRIX_LOG_OPTIONS,
    *OUTPUT_OPTIONS,
)


class Multiloop(Result):
    """``controller`` and ``metrics`` are None if there is no design. docs/multiloop.md explains the keys."""

    format: int
    status: str
    message: str
    trust: Json
    plant: str
    inputs: list[Json]
    outputs: list[Json]
    time_unit: str
    sample_time: float
    structure: str
    rga: list[list[float | None]]
    pairing: list[int]
    pairing_reason: str
    workable_pairings: list[list[int]]
    zeros: list[Json]
    controller: Json
    loops: list[Json]
    metrics: Json
    manual: list[Json]
    alone: Json
    structures: Json
    objective: Json
    limits: list[Json]
    price: Json
    solver: Json
    plausible: list[str]
    model: Json
    warnings: list[str]
    notices: list[Json]

    def __init__(self, record: MultiloopRecord) -> None:
        super().__init__(record)
        self._record = record

    def summary(self, verbose: bool = False) -> str:
        from ..results.summaries.multiloop import lines

        return "\n".join(lines(self._record, verbose))

    def figures(self) -> list[Figure]:
        from ..results.plots.multiloop import multiloop_figures

        return multiloop_figures(self._record)

    @public()
    def save(self, path: FilePath) -> None:
        """Write the design as a JSON file, which ``export`` and ``simulate`` take."""
        write_file(target(path, "path"), json.dumps(self._data, indent=2) + "\n")


@public(OPTIONS)
def multiloop(
    plant: object,
    *,
    structure: str = "diagonal",
    pairing: int | Sequence[int] | None = None,
    controller: str = "pid",
    ms: float = 1.59,
    mt: float | None = None,
    mks: float | None = None,
    filter: float | None = None,
    horizon: float | None = None,
    objective: str = "both",
    given: object = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    block: str | None = None,
    input_span: float | Sequence[float] | None = None,
    output_span: float | Sequence[float] | None = None,
    noise: float | Sequence[float] | None = None,
    jitter: object = None,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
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
    initial_inputs: float | Sequence[float] | None = None,
    as_fitted: bool | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Multiloop:
    """The best controller for two to four loops that interact, verified with all of them closed.

    Parameters
    ----------
    plant
        A matrix with a row for each output: the text "[a, b; c, d]", a list of rows or a python-control system. Or a
        tank file with several valves, a log with several inputs and outputs, or an earlier design.

    Returns
    -------
    Multiloop
        With ``status`` "optimal", "infeasible" or "unbounded"; for ``given`` controllers, "stable" or "unstable".
    """
    values = checked(OPTIONS, locals())
    files, spec = Outputs.checked(values), _spec(values)
    from ..inputs.interacting import read_given, read_interacting, read_pairing

    process = read_interacting(plant, values)
    order = read_pairing(values["pairing"], len(process.plant))
    if values["given"]:
        from loopwright.design.multiloop.given import judged

        controllers, design = read_given(values["given"], process)
        if design:
            spec, order = replace(spec, sample_time=spec.sample_time or design.sample_time), order or (*design.valves,)
        return files.written(Multiloop(judged(process, spec, order, controllers)))
    from loopwright.design.multiloop.study import designed

    found = designed(process, spec, values["structure"], order, BLOCKS.get(values["block"] or ""))
    return files.written(Multiloop(found))


def _spec(values: Mapping[str, Any]) -> Spec:
    from ..options.specification import read_spec

    for option in OPTIONS:
        if values["given"] and option.name in _FOR_A_DESIGN and values[option.name] != option.default:
            raise option.error("is for a new design, and --given only judges. Leave one out")
    if values["block"] and values["structure"] == "full":
        raise InputError("A full controller has no loops for blocks to run. Export it --to c or st.", "block")
    return read_spec(checked(SPEC_OPTIONS, {**values, "noise": None}))


_COLUMN = '"[12.8*exp(-s)/(16.7*s+1), -18.9*exp(-3*s)/(21*s+1); 6.6*exp(-7*s)/(10.9*s+1), -19.4*exp(-3*s)/(14.4*s+1)]"'
_EXAMPLES = (f"{_COLUMN} --controller pi", "quadruple-tank.toml", "test.csv --inputs A.OP B.OP --outputs A.PV B.PV")
COMMANDS = (Command("multiloop", "tune two to four loops that interact", multiloop, (_PLANT,), OPTIONS, _EXAMPLES),)
