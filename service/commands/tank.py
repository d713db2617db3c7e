"""``tank``: a tank's mass balance, steady state and linear model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.quantities import tidied
from loopwright.base.storable import Json

from ..inputs.network_process import load_network, process_of, read_once
from ..inputs.tank_process import LEVEL, LEVELS, chosen_levels, load_tank
from ..options.declaration import Command, Option, checked
from ..options.paths import FilePath
from ..options.public import public
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.result import Result
from ..results.summaries import tank as summary
from ..results.text import rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.tanks.model import NonlinearTank
    from loopwright.symbolic.tanks.network import Network

TANK = Option("tank", object, "a tank file", "TANK.toml")
_OPTIONS = (
    replace(LEVEL, help=LEVEL.help + "; by default the middle one", group="options"),
    replace(LEVELS, help="the range of the table; by default the middle 80% of what the tank holds", group="options"),
    Option("points", int, "levels in the table", "N", default=9, low=2, high=1000),
    Option("latex", bool, "print LaTeX alone", default=False),
    *OUTPUT_OPTIONS,
)
_NETWORK_KEYS = ("plant", "inputs", "outputs", "rga", "pairing", "pairing_reason", "zeros", "time_unit", "warnings")


class TankModel(Result):
    """A tank's formulas, its linear model at one level, and its gain and time constant over a range."""

    plant: str
    process: str
    form: str
    level: float
    upstream_level: float
    steady_inflow: float
    input: float
    output: float
    delay: float
    gain: float | None
    time_constant: float | None
    process_gain: float | None
    time_constants: list[float]
    reach: list[float]
    range: list[Json]
    units: dict[str, str]
    formulas: dict[str, str]
    latex: dict[str, str]
    spans: Json
    symbols: Json

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._data))

    def figures(self) -> list[Figure]:
        from ..results.plots.tanks import tank_figure

        return [tank_figure(self._data)]


class NetworkModel(TankModel):
    """The matrix of several tanks in ``plant``, and the steady state of its ``tanks``, ``inputs`` and ``outputs``."""

    tanks: list[Json]
    inputs: list[Json]
    outputs: list[Json]
    rga: list[list[float | None]]
    pairing: list[int]
    pairing_reason: str
    zeros: list[Json]
    time_unit: str
    warnings: list[str]
    notices: list[Json]

    def summary(self, verbose: bool = False) -> str:
        from ..results.summaries.network import model_lines

        return "\n".join(model_lines(self._data))

    def figures(self) -> list[Figure]:
        return []


@public(_OPTIONS)
def tank(
    tank: object,
    *,
    level: object = None,
    levels: Sequence[object] | None = None,
    points: int = 9,
    latex: bool = False,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> TankModel:
    """Derive a tank's mass balance, steady state and linear model.

    Parameters
    ----------
    tank
        The path of a tank file, or a dict with its sections.
    level
        In m, or text with a unit. By default, the middle of the levels that the tank can hold.
    levels, points
        The ends of the table of gains and time constants, and its number of rows.
    latex
        Whether the summary holds LaTeX alone.
    plot, report
        Files to write.

    Returns
    -------
    TankModel
        ``plant`` leads from the inflow in m³/s to the level in m, about ``steady_inflow``. ``process`` adds the valve,
        the delay and the sensor, and is what ``tune`` works on. For a file with several valves, ``plant`` is the matrix
        that ``multiloop`` works on.
    """
    values = checked(_OPTIONS, locals())
    outputs, (tank, several) = Outputs.checked(values), read_once(tank)
    if several:
        return outputs.written(_network_model(load_network(tank), values))
    model = load_tank(tank)
    import numpy as np

    from loopwright.design.tanks.levels import round_level, working_range
    from loopwright.design.tanks.model import linearised

    if values["level"] is None and values["levels"] is None:
        values["level"] = round_level(model, 0.5)
    level, extent = chosen_levels(model, values["level"], values["levels"])
    levels = [tidied(h) for h in np.linspace(*(extent or working_range(model)), values["points"])]
    models = linearised(model)
    linear = models.at(level)
    data = {"plant": linear.text, **_row(models, level), "time_constants": linear.lags}
    data |= {"upstream_level": linear.steady.levels[0]} if len(model.vessels) > 1 else {}
    data |= {"process": models.plant(level).text, "delay": model.delay, "units": model.units, "spans": model.spans}
    data |= {"reach": model.reach, "range": [_row(models, h) for h in levels]}
    return outputs.written(
        TankModel(data | _formulas(models, level) | {"form": "latex" if values["latex"] else "text"})
    )


def _network_model(network: Network, values: Mapping[str, object]) -> NetworkModel:
    import sympy

    from loopwright.design.multiloop.description import plant_record
    from loopwright.design.multiloop.pairing import Interaction
    from loopwright.design.multiloop.plant import Plant, check_plant
    from loopwright.design.specification.spec import Spec
    from loopwright.symbolic.families import FAMILIES
    from loopwright.symbolic.grammar import parse
    from loopwright.symbolic.tanks.formula import to_sympy

    if given := next((name for name in ("level", "levels", "plot") if values[name] is not None), None):
        raise InputError(f"--{given} is for a single loop. These tanks have one operating point, in the file.", given)
    process = process_of(network)
    tanks = zip(network.names, network.rest.levels.tolist(), network.heights.tolist(), strict=True)
    rows = [[to_sympy(parse(rounded(each.text)), {"s": sympy.Symbol("s")}) for each in row] for row in process.plant]
    check_plant(process.plant)
    facts = plant_record(process, Interaction(Plant(process.plant)), None, Spec(FAMILIES["pi"])).to_dict()
    data = {key: value for key, value in facts.items() if key in (*_NETWORK_KEYS, "notices")}
    data |= {"tanks": [{"name": name, "level": level, "height": height} for name, level, height in tanks]}
    data |= {"latex": {"plant": sympy.latex(sympy.Matrix(rows))}, "form": "latex" if values["latex"] else "text"}
    return NetworkModel(data)


def _row(models: NonlinearTank, level: float) -> Json:
    linear = models.at(level)
    gain = None if linear.integrators else linear.gain
    return {
        "level": level,
        "steady_inflow": linear.steady.inflow,
        "gain": gain,
        "time_constant": gain and sum(linear.lags),
        "input": linear.steady.input,
        "output": linear.steady.output,
        "process_gain": gain and gain * linear.valve_gain * models.tank.output_scale,
    }


def _formulas(models: NonlinearTank, level: float) -> Json:
    import sympy

    derived, numbers = models.formulas(level), models.tank.coefficients
    texts = {
        name: str(formula).replace("**", "^").replace("Abs(", "abs(") for name, formula in derived.formulas.items()
    }
    return {
        "formulas": texts,
        "symbols": {symbol.name: {"key": key, "value": numbers[key]} for symbol, key in derived.symbols.items()},
        "latex": {name: sympy.latex(formula) for name, formula in derived.formulas.items()},
    }


COMMANDS = (Command("tank", "derive a tank's mass balance, steady state and linear model", tank, (TANK,), _OPTIONS),)
