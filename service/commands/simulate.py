"""``simulate``: a design on the nonlinear tank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.storable import Json
from loopwright.design.studies.process import Process

from ..inputs.loads import FLOW
from ..inputs.tank_process import SCENARIO, load_scenario, load_tank
from ..options.declaration import Command, Option, checked
from ..options.paths import FilePath, target
from ..options.public import public
from ..results.csv_text import csv_text
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.result import Result
from ..results.summaries import simulation as summary
from ..system.files import write_file
from .tank import TANK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.results.record import DesignRecord
    from loopwright.symbolic.tanks.linear import Linearisation

_DESIGN = Option("design", object, "a design file, settings by name, or a formula in the tank's units", "DESIGN.json")
_GROUP = "programme (numbers are in SI units, or carry their own, as in 5min, 240mm, -20L/h)"
# Each of these replaces the scenario's key of the same name, or of its plural.
_PROGRAMME = (
    Option("level", object, "the level at the start; by default the design's", "H", group=_GROUP),
    Option("setpoint", object, "a new setpoint; repeatable", ("TIME", "LEVEL"), count=2, repeat=True, group=_GROUP),
    Option(
        "load", object, "a flow that joins the inflow; repeatable", ("TIME", "FLOW"), count=2, repeat=True, group=_GROUP
    ),
    Option("duration", object, "the length of the run; by default until the last event has settled", "T", group=_GROUP),
    Option("noise", object, "the standard deviation of the sensor's error, as a length", "H", group=_GROUP),
    Option("seed", int, "of the noise", "N", low=0, group=_GROUP),
    Option("sample_time", object, "by default the design's, or else a short one", "T", group=_GROUP),
)
_OPTIONS = (
    replace(SCENARIO, help="a file with the programme; the flags below replace its keys", group=_GROUP),
    *_PROGRAMME,
    Option("csv", object, "write every sample to a CSV file", "FILE.csv", local=True, group="output"),
    *OUTPUT_OPTIONS,
)


class Simulation(Result):
    """A nonlinear run: its ``scenario``, its ``metrics``, the response to each of its ``events``, and its ``trace``."""

    _subject = "tank"
    scenario: Json
    units: dict[str, str]
    height: float
    metrics: dict[str, float]
    events: list[Json]
    trace: dict[str, list[float]]
    warnings: list[str]
    notices: list[Json]

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._data))

    def figures(self) -> list[Figure]:
        from ..results.plots.tanks import run_figure

        return [run_figure(self._data)]


@public(_OPTIONS)
def simulate(
    tank: object,
    design: object,
    *,
    scenario: object = None,
    level: object = None,
    setpoint: Sequence[object] | Sequence[Sequence[object]] | None = None,
    load: Sequence[object] | Sequence[Sequence[object]] | None = None,
    duration: object = None,
    noise: object = None,
    seed: int | None = None,
    sample_time: object = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Simulation:
    """Run a controller or a gain schedule on the nonlinear tank, with the algorithm that runs on a rig.

    Parameters
    ----------
    tank
        The path of a tank file, or a dict with its sections.
    design
        A design (a result of ``tune``, its dict or its file), or a controller's formula in the tank's units.
    scenario
        The path of a scenario file, or a dict with its keys.
    level, setpoint, load, duration, noise, seed, sample_time
        Replace the scenario's. ``setpoint`` and ``load`` are lists of (time, value). Without either, the programme is
        a step of the setpoint and back (or a tour of the design's range), and then a load.
    csv, plot, report
        Files to write.
    """
    values = checked(_OPTIONS, locals())
    outputs, file = Outputs.checked(values), None if values["csv"] is None else target(values["csv"], "csv", (".csv",))
    model = load_tank(tank)
    given = {option.name + "s" * option.repeat: values[option.name] for option in _PROGRAMME}
    scenario = load_scenario(model, values["scenario"], {key: v for key, v in given.items() if v is not None})
    from loopwright.design.sampled.feedforward import SampledFeedforward
    from loopwright.design.tanks import performance, signals, simulation
    from loopwright.symbolic.tanks.linear import linearised

    models = linearised(model)
    stored, notes = _design(models, design)
    scenario = replace(scenario, sample_time=scenario.sample_time or stored.sample_time)
    scenario = simulation.completed(models, stored.points, scenario, *simulation.designed_levels(model, stored.tank))
    run = simulation.prepare(models, stored.points, scenario, stored.method)
    if stored.feedforward and stored.load_unit == FLOW:
        run = run.fed_forward(SampledFeedforward.of(stored.feedforward, float(run.time[1])))
    elif stored.feedforward:
        notes.append("The design's feedforward was left out, as its load is not a tank's inflow.")
    trace = simulation.simulate(run)
    columns, figures = signals.named(model, run, trace), performance.metrics(model, run, trace)
    if file:
        write_file(file, csv_text([list(columns), *zip(*(part.tolist() for part in columns.values()), strict=True)]))
    data = {"scenario": scenario.to_dict(), "units": model.units, "height": model.height, "metrics": figures}
    data |= {
        "events": performance.events(run, trace),
        "warnings": [*notes, *performance.warnings(models, run, trace)],
    }
    return outputs.written(Simulation(data | {"trace": signals.thinned(columns)}))


def _design(models: Linearisation, design: object) -> tuple[DesignRecord, list[str]]:
    """The design, and warnings about how well it fits the tank."""
    from loopwright.design.results.context import Context
    from loopwright.design.results.record import DesignRecord

    from ..inputs.controllers import read_controller

    tank = models.tank
    plant = models.plant(sum(tank.reach) / 2)
    given = read_controller(design, Process((plant,), Context(units=tank.units, spans=tank.spans)), "design")
    if (stored := given.design) is None:
        typed = DesignRecord(
            plant=plant.text, controller=given.controller, sample_time=given.sample_time, integration=given.integration
        )
        return typed, [*filter(None, [given.controller.entered]), *given.warnings]
    units = stored.known_units
    for signal, unit in tank.units.items():
        if units.get(signal) not in (None, unit):
            raise InputError(
                f"The design's {signal} is in {units[signal][:20]} and the tank's in {unit}, so its gains do not "
                "apply. Tune it on this tank file.",
                "design",
            )
    assumed = (
        f"The design states no units. Its gains are taken to lead from {tank.output_unit} to {tank.units['input']}."
    )
    return stored, [*given.warnings] if units.get("input") and units.get("output") else [assumed, *given.warnings]


COMMANDS = (Command("simulate", "run a design on the nonlinear tank", simulate, (TANK, _DESIGN), _OPTIONS),)
