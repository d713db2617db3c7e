"""``tradeoff``: what robustness, low noise or a balance of objectives costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright import outputs
from loopwright.commands.compare import CURRENT, gain_cells, read_current, rows_table
from loopwright.design_summary import number, warnings, wrapped
from loopwright.options import Command, Option, checked
from loopwright.process import SOURCE_OPTIONS, read_process, with_process
from loopwright.progress import progress
from loopwright.result import Result
from loopwright.symbolic.errors import InputError
from loopwright.tank_summary import table
from loopwright.tuning_options import CONTROLLER, PLANT, SPEC_OPTIONS, positive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.spec import Spec
    from loopwright.symbolic.transfer import Transfer

_AXES = {"ms": "Ms limit", "mks": "noise limit", "balance": "setpoint share"}
_BALANCE = (0.02, 0.98)  # at the very ends one response is ignored, and may never settle
_FIGURES = {
    "ms": "Ms",
    "mt": "Mt",
    "mks": "noise gain",
    "iae_setpoint": "setpoint IAE",
    "iae_load": "load IAE",
    "cost": "cost",
}
_FAMILIES = Option("controller", object, "the family, or several as in pi,pid", "FAMILY", "pid")
_CURVE = (
    Option("sweep", str, "what varies", default="ms", choices=tuple(_AXES), group="curve"),
    Option("ms_min", float, "the least Ms", "MS", 1.2, low=1.0, above=True, high=1000.0, group="curve"),
    Option("ms_max", float, "the greatest Ms", "MS", 2.5, low=1.0, above=True, high=1000.0, group="curve"),
    positive("mks_min", "the least noise gain, for --sweep mks", "X", "curve"),
    positive("mks_max", "the greatest noise gain; by default that of the unlimited design", "X", "curve"),
    Option("points", int, "designs on each curve", "N", 25, low=1, high=2000, group="curve"),
    replace(CURRENT, group="curve"),
)
_CSV = Option("csv", object, "write the points to a CSV file", "FILE.csv", local=True, group="output")
OPTIONS = (
    *_CURVE,
    *(_FAMILIES if option is CONTROLLER else option for option in SPEC_OPTIONS),
    *SOURCE_OPTIONS,
    _CSV,
    *outputs.OUTPUT_OPTIONS,
)


class Tradeoff(Result):
    """``points``, a list of designs by rising limit (``at``); ``others`` for more families; ``markers`` for rules."""

    def summary(self) -> str:
        data = self._data
        lines = wrapped(f"{data['status'].capitalize()}. {data['message']}") if "message" in data else []
        for family, points in self._curves():
            lines += [
                f"Optimal {family.upper()} controllers for {data['plant']}",
                "",
                *_table(data["sweep"], points),
                "",
            ]
        if data["markers"]:
            lines += ["For comparison", "", *rows_table(data["markers"], limits=False)]
        return "\n".join(lines + warnings(data)).rstrip()

    def figures(self) -> list[Figure]:
        from loopwright.plots.tradeoff import figures

        return figures(self._data)

    def to_csv(self) -> str:
        """One row for each point of each curve."""
        pairs = [(family, point) for family, points in self._curves() for point in points]
        names = list(
            dict.fromkeys(name for _, point in pairs for name in (point["controller"] or {}).get("parameters", {}))
        )
        rows: list[list[Any]] = [
            ["family", f"{self._data['sweep']}_limit", "status", *names, "filter", *_FIGURES, "expression"]
        ]
        for family, point in pairs:
            controller, metrics = point["controller"] or {"parameters": {}}, point["metrics"] or {}
            settings = [*map(controller["parameters"].get, names), controller.get("filter")]
            rows.append(
                [
                    family,
                    point["at"],
                    point["status"],
                    *settings,
                    *map(metrics.get, _FIGURES),
                    controller.get("expression"),
                ]
            )
        return outputs.csv_text(rows)

    def _curves(self) -> Iterator[tuple[str, list[dict[str, Any]]]]:
        for curve in (self._data, *self._data["others"]):
            yield curve["family"], curve["points"]


def _table(sweep: str, points: list[dict[str, Any]]) -> list[str]:
    orders = {
        name: symbol
        for name, symbol in (("lambda", "λ"), ("mu", "μ"), ("tf", "Tf"))
        if any(name in (p["controller"] or {}).get("parameters", {}) for p in points)
    }
    rows = []
    for point in points:
        row = {"at": number(point["at"]), "cost": point["status"]}
        if controller := point["controller"]:
            row |= gain_cells(controller) | {name: number(controller["parameters"][name]) for name in orders}
            row |= {key: number(point["metrics"][key]) for key in _FIGURES} | {
                "price": f"{point['price']['saving']:.1%}"
            }
        rows.append(row)
    return table(
        {"at": _AXES[sweep], "kp": "Kp", "ki": "Ki", "kd": "Kd", **orders, **_FIGURES, "price": "0.1 Ms saves"}, rows
    )


def tradeoff(plant: object, *, ms_min: float = 1.2, ms_max: float = 2.5, points: int = 25, **options: Any) -> Tradeoff:
    """The optimal cost against Ms, each point a verified design.

    Parameters
    ----------
    plant
        As for ``tune``.
    ms_min, ms_max, points
        The limits on Ms at the curve's ends, and the number of evenly spaced designs.
    **options
        The keywords of ``tune``, where ``controller`` may be a list. ``sweep="mks"`` varies the noise gain instead,
        and ``sweep="balance"`` the weight between setpoint and load. ``current`` marks the controller in use today.
    """
    values = checked(OPTIONS, {"ms_min": ms_min, "ms_max": ms_max, "points": points} | options)
    files = outputs.Outputs.checked(values)
    csv = None if values["csv"] is None else outputs.target(values["csv"], "csv", (".csv",))
    from loopwright.specification import read_spec

    names = values["controller"].split(",") if isinstance(values["controller"], str) else values["controller"]
    families = dict.fromkeys(map(CONTROLLER.checked, names if isinstance(names, list | tuple) and names else [names]))
    specs = [read_spec(values | {"controller": family}) for family in families]
    process, current = read_process(plant, values), read_current(values)
    steps = _steps(values, process.plants, specs[0])
    from loopwright.design import tradeoff as curves

    data = curves.tradeoff(
        process.plants, specs, values["sweep"], steps, current, lambda items: progress(items, "curve")
    )
    for curve in (data, *data["others"]):
        curve["points"] = [with_process(point, process) for point in curve["points"]]
    result = Tradeoff(data | {"warnings": list(process.warnings)})
    if csv:
        outputs.write_file(csv, result.to_csv())
    return files.written(result)


def _steps(values: Mapping[str, Any], plants: Sequence[Transfer], spec: Spec) -> list[float]:
    import numpy as np

    sweep, count = values["sweep"], values["points"]
    if sweep == "balance":
        if spec.objective != "both" or spec.reference:
            raise InputError(
                "--sweep balance varies the objective itself. Drop --objective and any reference model.", "sweep"
            )
        return list(map(float, np.linspace(*_BALANCE, count)))
    low, high = values[f"{sweep}_min"], values[f"{sweep}_max"]
    if low is None or high is None:
        from loopwright.design.tradeoff import noise_range

        least, most = noise_range(plants, spec)
        high = high or max(most, (low or 0.0) * most / least)
        low = low or high * least / most
    if low > high or (low == high and count > 1):
        raise InputError(f"--{sweep}-min must be below --{sweep}-max.", f"{sweep}_min")
    return [float(f"{value:.12g}") for value in (np.linspace if sweep == "ms" else np.geomspace)(low, high, count)]


COMMANDS = (
    Command("tradeoff", "show what robustness costs, as a curve of optimal designs", tradeoff, (PLANT,), OPTIONS),
)
