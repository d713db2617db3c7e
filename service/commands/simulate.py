"""``simulate``: a design on the nonlinear tank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright import sources
from loopwright.commands.tank import TANK
from loopwright.options import Command, Option, checked
from loopwright.outputs import OUTPUT_OPTIONS, Outputs, csv_text, target, write_file
from loopwright.result import Result
from loopwright.symbolic.errors import InputError
from loopwright.tank_process import SCENARIO, load_scenario, load_tank
from loopwright.tank_summary import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.realisation import Point
    from loopwright.design.tanks.simulation import Run
    from loopwright.jaxsim.tank_loop import Trace
    from loopwright.symbolic.tanks.linear import Linearisation
    from loopwright.symbolic.tanks.tank import Tank

_DESIGN = Option("design", object, "a design file, or a controller's formula in the tank's units", "DESIGN.json")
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
_TRACE_BUCKETS = 400  # the result keeps the extremes of each, so that thinning hides no oscillation
_EVENT_COLUMNS = {
    "time": "time (s)",
    "kind": "change",
    "setpoint": "setpoint (m)",
    "load": "load (m^3/s)",
    "iae": "IAE (m·s)",
    "overshoot": "overshoot (%)",
    "peak": "peak (m)",
    "settling_time": "settles in (s)",
}
_SHOWN_EVENTS = 30


class Simulation(Result):
    """A nonlinear run: its ``scenario``, its ``metrics``, the response to each of its ``events``, and its ``trace``."""

    def summary(self) -> str:
        data, figures, scenario = self._data, self._data["metrics"], self._data["scenario"]
        hidden = len(data["events"]) - _SHOWN_EVENTS
        lines = [
            f"Simulated {scenario['duration']:g} s from a level of {scenario['level']:g} m, "
            f"sampled every {scenario['sample_time']:g} s.",
            f"  IAE {figures['iae']:.5g} m·s; level from {figures['lowest_level']:.4g} to "
            f"{figures['highest_level']:.4g} m; final error {figures['final_error']:.2g} m",
            f"  The control moves {figures['control_variation']:.4g} {data['units']['input']} in all, and is at a "
            f"limit for {figures['time_saturated']:g} s.",
            *(["", *table(_EVENT_COLUMNS, data["events"][:_SHOWN_EVENTS])] if data["events"] else []),
            *([f"  and {hidden} more: see --json"] if hidden > 0 else []),
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in data["warnings"])])

    def figures(self) -> list[Figure]:
        from loopwright.plots.tanks import run_figure

        return [run_figure(self._data)]


def simulate(tank: object, design: object, **options: Any) -> Simulation:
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
    values = checked(_OPTIONS, options)
    outputs, file = Outputs.checked(values), None if values["csv"] is None else target(values["csv"], "csv", (".csv",))
    model = load_tank(tank)
    given = {option.name + "s" * option.repeat: values[option.name] for option in _PROGRAMME}
    scenario = load_scenario(model, values["scenario"], {key: v for key, v in given.items() if v is not None})
    from loopwright.design.realisation import design_method
    from loopwright.design.tanks import performance, simulation
    from loopwright.symbolic.tanks.linear import Linearisation

    models = Linearisation(model)
    stored, points, notes = _controller(models, design)
    scenario = replace(scenario, sample_time=scenario.sample_time or stored.get("sample_time"))
    scenario = simulation.completed(models, points, scenario, *_designed_levels(model, stored))
    run = simulation.prepare(models, points, scenario, design_method(stored))
    trace = simulation.simulate(run)
    columns, figures = _columns(model, run, trace), performance.metrics(model, run, trace)
    if file:
        write_file(file, csv_text([list(columns), *zip(*(part.tolist() for part in columns.values()), strict=True)]))
    data = {"scenario": scenario.to_dict(), "units": model.units, "height": model.height, "metrics": figures}
    data |= {
        "events": performance.events(run, trace),
        "warnings": [*notes, *performance.warnings(models, run, figures)],
    }
    return outputs.written(Simulation(data | {"trace": _thinned(columns)}))


def _controller(models: Linearisation, design: object) -> tuple[Mapping[str, Any], list[Point], list[str]]:
    """The design's data, its points, and warnings about how well it fits the tank."""
    from loopwright.design.controller import Controller
    from loopwright.design.realisation import Point, design_points
    from loopwright.designs import load_design

    tank = models.tank
    if not isinstance(design, Mapping | Result) and sources.suffix(design) is None:
        return {}, [Point(Controller.from_formula(design), models.plant(sum(tank.reach) / 2))], []
    stored = load_design(design)
    units = stored.get("units") or {}
    for signal, unit in tank.units.items():
        if units.get(signal) not in (None, unit):
            raise InputError(
                f"The design's {signal} is in {str(units[signal])[:20]} and the tank's in {unit}, so its gains do not "
                "apply. Tune it on this tank file.",
                "design",
            )
    assumed = (
        f"The design states no units. Its gains are taken to lead from {tank.output_unit} to {tank.units['input']}."
    )
    return stored, design_points(stored), [] if units.get("input") and units.get("output") else [assumed]


def _designed_levels(tank: Tank, design: Mapping[str, Any]) -> tuple[float, tuple[float, float] | None]:
    """The design's level and its range, as far as this tank can hold them."""
    from loopwright.design.tanks.rounding import round_level

    def held(level: object) -> bool:
        return isinstance(level, int | float) and abs(level) <= tank.height and not tank.obstacle(level)

    facts = design["tank"] if isinstance(design.get("tank"), Mapping) else {}
    level, extent = facts.get("level"), facts.get("levels")
    fits = isinstance(extent, list) and len(extent) == 2 and all(map(held, extent)) and extent[0] < extent[1]
    return facts["level"] if held(level) else round_level(tank, 0.5), tuple(facts["levels"]) if fits else None


def _columns(tank: Tank, run: Run, trace: Trace) -> dict[str, Any]:
    """Every signal; the first four are those of a rig's log."""
    signals = {"time": run.time, "setpoint": run.programme.setpoint, "measurement": trace.measurement}
    signals |= {"control": trace.control, "wanted_level": run.wanted, "level": trace.levels[-1]}
    signals |= {"upstream_level": trace.levels[0]} if len(trace.levels) > 1 else {}
    return signals | {"inflow": tank.inflow(trace.position), "load": run.programme.load}


def _thinned(columns: Mapping[str, Any]) -> dict[str, Any]:
    import numpy as np

    count = len(columns["time"])
    kept = {0, count - 1}
    for name in ("setpoint", "load"):
        changes = np.flatnonzero(np.diff(columns[name]))
        kept |= {*changes.tolist(), *(changes + 1).tolist()}
    for bucket in np.array_split(np.arange(count), min(count, _TRACE_BUCKETS)):
        kept |= {
            bucket[pick(columns[name][bucket])] for name in ("level", "control") for pick in (np.argmin, np.argmax)
        }
    return {name: values[sorted(kept)] for name, values in columns.items()}


COMMANDS = (Command("simulate", "run a design on the nonlinear tank", simulate, (TANK, _DESIGN), _OPTIONS),)
