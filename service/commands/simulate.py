"""``simulate``: a design at work on any plant, under the output's limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.storable import Json
from loopwright.design.results.context import Context
from loopwright.design.studies.process import Process

from ..inputs.controllers import read_controller
from ..inputs.log_process import AS_FITTED, FIT_OPTIONS
from ..inputs.network_process import load_network, process_of, read_once
from ..inputs.process import DELAY, check_source_options, read_process
from ..inputs.sources import kind_of
from ..inputs.stored import stored_data
from ..inputs.tank_process import SCENARIO, load_scenario, load_tank, scenario_content
from ..options.declaration import Command, Option, checked, grouped
from ..options.paths import FilePath, target
from ..options.public import public
from ..options.tuning import CURRENT, OUTPUT_LIMITS, PLANT, RATE, SETPOINT_STEP, SPEC_OPTIONS
from ..results.csv_text import csv_text
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.result import Result
from ..results.summaries import simulation as summary
from ..system.files import write_file

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from loopwright.design.nonlinear.model import Nonlinear
    from loopwright.design.results.record import DesignRecord
    from loopwright.symbolic.transfer import Real

_PLANT = replace(PLANT, name="tank", alias="plant")  # the first releases took only a tank
_DESIGN = Option("design", object, "a design file, settings by name, or a formula in the plant's units", "DESIGN.json")
_GROUP = "programme (numbers are in the plant's units, and a tank's in SI; or they carry their own, as in 5min, 240mm)"
# Each of these replaces the scenario's key of the same name, or of its plural.
_PROGRAMME = grouped(
    _GROUP,
    Option("level", object, "where the loop rests at the start: by default the design's, or 0", "H"),
    Option(
        "setpoint",
        object,
        "a new setpoint, for several loops as SENSOR=LEVEL; repeatable",
        ("TIME", "LEVEL"),
        count=2,
        repeat=True,
    ),
    Option(
        "load",
        object,
        "a load that joins the input, or a tank's inflow, for several loops as VALVE=FLOW or TANK=FLOW; repeatable",
        ("TIME", "SIZE"),
        count=2,
        repeat=True,
    ),
    Option("duration", object, "the length of the run; by default until the last event has settled", "T"),
    Option("noise", object, "the standard deviation of the sensor's error; a tank's as a length", "H"),
    Option("seed", int, "of the noise", "N", low=0),
    Option("sample_time", object, "by default the design's, or else a short one", "T"),
)
# A log's --setpoint column is left to be found, since the flag is the programme's here.
_OF_THE_PLANT = (
    DELAY,
    *(option for option in SPEC_OPTIONS if option.name in ("disturbance", "time_unit", "units")),
    *(option for option in FIT_OPTIONS if option.name not in ("setpoint", "tank", "fit", "input_span", "output_span")),
    AS_FITTED,
)
_OPTIONS = (
    OUTPUT_LIMITS,
    RATE,
    replace(CURRENT, help="today's settings, to run beside the design; by default those that it or the log holds"),
    replace(SCENARIO, help="a file with the programme; the flags below replace its keys", group=_GROUP),
    *_PROGRAMME,
    *_OF_THE_PLANT,
    Option("csv", object, "write every sample to a CSV file", "FILE.csv", local=True, group="output"),
    *OUTPUT_OPTIONS,
)


class Simulation(Result):
    """A nonlinear run: its ``scenario``, its ``metrics``, the response to each of its ``events``, and its ``trace``."""

    _subject = "tank"
    scenario: Json
    units: dict[str, str]
    level_unit: str
    load_unit: str
    limits: Json
    height: float
    current: Json
    metrics: dict[str, float]
    events: list[Json]
    trace: dict[str, list[float]]
    warnings: list[str]
    notices: list[Json]

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._data))

    def figures(self) -> list[Figure]:
        from ..results.plots.runs import run_figure

        return [run_figure(self._data)]


class NetworkSimulation(Simulation):
    """A run of several loops: the figures of its ``loops`` and its ``tanks``, its ``events``, and its ``trace``."""

    loops: list[Json]
    tanks: list[Json]

    def summary(self, verbose: bool = False) -> str:
        from ..results.summaries.network import run_lines

        return "\n".join(run_lines(self._data))

    def figures(self) -> list[Figure]:
        from ..results.plots.runs import network_figure

        return [network_figure(self._data)]


@public(_OPTIONS, [_PLANT])
def simulate(
    tank: object,
    design: object,
    *,
    limits: Sequence[float] | None = None,
    rate: float | None = None,
    current: object = None,
    scenario: object = None,
    level: object = None,
    setpoint: Sequence[object] | Sequence[Sequence[object]] | None = None,
    load: Sequence[object] | Sequence[Sequence[object]] | None = None,
    duration: object = None,
    noise: object = None,
    seed: int | None = None,
    sample_time: object = None,
    delay: float | None = None,
    disturbance: object = None,
    time_unit: str | None = None,
    units: Sequence[str] | None = None,
    input: str | None = None,
    output: str | None = None,
    mode: str | None = None,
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
    initial_input: float | None = None,
    step: Sequence[object] | Sequence[Sequence[object]] | None = None,
    model: str | None = None,
    two_point: bool | None = None,
    as_fitted: bool | None = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Simulation:
    """Run a design on any plant, with the algorithm that runs on a rig: sampled, limited, and with its anti-windup.

    Parameters
    ----------
    tank
        The plant, which may also be given as ``plant``: a formula or a system, which starts at rest at zero; a tank
        file or a dict with its sections; or a log or its stored model, with its nonlinearity and its valve's play.
    design
        A design (a result of ``tune``, its dict or its file), settings by name, or a controller's formula. For a
        tank file with several valves, a design of ``multiloop``.
    scenario
        The path of a scenario file, or a dict with its keys.
    level, setpoint, load, duration, noise, seed, sample_time
        Replace the scenario's. ``setpoint`` and ``load`` are lists of (time, value). Without either, the programme is
        a step of the setpoint and back (or a tour of the design's range), and then a load. With several loops each
        value names its signal, as in "level1=14 cm", and by default each setpoint steps and each valve has a load.
    csv, plot, report
        Files to write.
    """
    values = checked(_OPTIONS, locals())
    outputs, file = Outputs.checked(values), None if values["csv"] is None else target(values["csv"], "csv", (".csv",))
    from loopwright.design.multiloop.record import is_multiloop
    from loopwright.design.nonlinear.study import simulated, today_of
    from loopwright.design.results.record import DesignRecord

    given = {option.name + "s" * option.repeat: values[option.name] for option in _PROGRAMME}
    given = {key: value for key, value in given.items() if value is not None}
    tank, several = read_once(tank) if kind_of(tank) == "tank" else (tank, False)
    if several:
        return outputs.written(_several(tank, design, values, given, file))
    if kind_of(design) == "result" and is_multiloop(stored_data(design)):
        raise InputError(
            "This design is for several loops, which are simulated only on a tank file with as many valves. For a "
            "matrix, 'loopwright multiloop PLANT --given DESIGN.json --plot FILE' draws the linear responses.",
            "plant",
        )
    models, process = _plant(tank, {option.name: values[option.name] for option in _OF_THE_PLANT})
    stored, notes = _design(process, design, "design")
    models = _limited(models, stored, values)
    programme = load_scenario(models, values["scenario"], given)
    today = _design(process, values["current"], "current")[0] if values["current"] is not None else today_of(stored)
    if not today and process.running and process.running != stored.controller:
        today = DesignRecord(plant=stored.plant, controller=process.running)
    where = models.designed_levels(stored)
    data, columns = simulated(models, stored, programme, *where, today)
    _write(file, columns)
    reasons = process.context.trust.reasons if process.context.trust else ()
    met = process.context.model and process.context.model.operating_range and process.context.model.finding("nonlinear")
    notes += [reason for reason in reasons if not met or reason != met.message]
    return outputs.written(Simulation(data | {"warnings": [*notes, *data["warnings"]]}))


def _write(file: Path | None, columns: Mapping[str, Real]) -> None:
    if file:
        write_file(file, csv_text([list(columns), *zip(*(part.tolist() for part in columns.values()), strict=True)]))


def _several(
    source: object, design: object, values: Mapping[str, Any], given: Mapping[str, object], file: Path | None
) -> NetworkSimulation:
    from loopwright.design.multiloop.record import read_multiloop
    from loopwright.design.tanks.network_run import simulated
    from loopwright.design.tanks.network_scenario import read_programme

    for option in (OUTPUT_LIMITS, RATE, CURRENT, _PROGRAMME[0], *_OF_THE_PLANT):
        if values[option.name] is not None:
            raise option.error("does not apply to a tank file with several valves")
    network = load_network(source)
    record = read_multiloop(stored_data(design) if kind_of(design) == "result" else None)
    programme = read_programme(network, scenario_content(values["scenario"]), given)
    data, columns = simulated(network, process_of(network), record, programme)
    _write(file, columns)
    return NetworkSimulation(data)


def _plant(source: object, values: Mapping[str, Any]) -> tuple[Nonlinear, Process]:
    from loopwright.design.nonlinear.curved import Curved
    from loopwright.design.tanks.model import linearised

    if kind_of(source) != "tank":
        process = read_process(source, {**values, "sample_time": True})  # the run is sampled, so a hold is allowed for
        if len(process.plants) > 1:
            raise InputError("A run has one plant. Give the one to simulate.", "plant")
        return Curved.of(process), process
    check_source_options("tank", values)
    for option in _OF_THE_PLANT:
        if values[option.name] is not None:
            raise option.error("does not apply to a tank file, which has its own units and whose load is its inflow")
    models = linearised(tank := load_tank(source))
    return models, Process((models.plant(sum(tank.reach) / 2),), Context(units=tank.units, spans=tank.spans))


def _limited(models: Nonlinear, design: DesignRecord, values: Mapping[str, Any]) -> Nonlinear:
    own = models.limits[:2] if models.limits.high - models.limits.low < float("inf") else design.span("input")
    low, high = values["limits"] or own
    if low >= high:
        raise OUTPUT_LIMITS.error("takes the lower value first")
    return models.fitted(models.limits._replace(low=low, high=high, rate=values["rate"] or models.limits.rate))


def _design(process: Process, source: object, name: str) -> tuple[DesignRecord, list[str]]:
    """The design, and warnings about how well it fits the plant."""
    from loopwright.design.results.record import DesignRecord

    given, own = read_controller(source, process, name), process.context.known_units
    if (stored := given.design) is None:
        running = {"sample_time": given.sample_time, "integration": given.integration}
        typed = DesignRecord(plant=process.plants[0].text, controller=given.controller, **running)  # type: ignore[arg-type]
        return typed, [*filter(None, [given.controller.entered]), *given.warnings]
    units = stored.known_units
    for signal, unit in own.items():
        if units.get(signal) not in (None, unit):
            raise InputError(
                f"The design's {signal} is in {units[signal][:20]} and the plant's in {unit[:20]}, so its gains do not "
                "apply. Tune it on this plant.",
                name,
            )
    if own.keys() >= {"input", "output"} and not units.keys() >= {"input", "output"}:
        assumed = f"The design states no units. Its gains are taken to lead from {own['output']} to {own['input']}."
        return stored, [assumed, *given.warnings]
    return stored, [*given.warnings]


def with_setpoint_step(
    design: DesignRecord, plant: object, process: Process | None, size: float | None
) -> DesignRecord:
    """A design of ``tune`` or ``analyze`` with the step that was asked for, if any. A tank needs no ``process``."""
    if size is None or design.status == "unstable":
        return design
    from loopwright.design.nonlinear.curved import Curved
    from loopwright.design.nonlinear.study import with_step
    from loopwright.design.tanks.model import linearised

    if not size:
        raise SETPOINT_STEP.error("must not be zero")
    if design.tank and kind_of(plant) == "tank":
        return with_step(design, linearised(load_tank(plant)), design.tank.level, size)
    assert process
    models = Curved.of(process)
    return with_step(design, models, (design.operating_point or {}).get("output", 0.0), size)


_EXAMPLES = (
    '"5*exp(-10*s)/(300*s+1)" design.json --limits 0 100 --setpoint 0 200 --plot start.png',
    "staircase.csv schedule.json --csv run.csv",
    "conical-tank.toml design.json --setpoint 5min 350mm",
    "quadruple-tank.toml design.json --setpoint 10s level1=14cm --load 5min pump2=-2mL/s",
)
COMMANDS = (
    Command(
        "simulate", "run a design on any plant, under its limits", simulate, (_PLANT, _DESIGN), _OPTIONS, _EXAMPLES
    ),
)
