"""``compare``: classical rules, the present controller and the optimum in one table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from loopwright.commands.analyze import read_controller
from loopwright.design_summary import number, warnings, wrapped
from loopwright.options import Command, Option, checked
from loopwright.outputs import OUTPUT_OPTIONS, Outputs
from loopwright.process import SOURCE_OPTIONS, read_process, with_process
from loopwright.result import Result
from loopwright.tank_summary import table
from loopwright.tuning_options import PLANT, SPEC_OPTIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.controller import Controller

CURRENT = Option("current", object, "the controller in use today: a formula or a design file", "CONTROLLER")
OPTIONS = (CURRENT, *SPEC_OPTIONS, *SOURCE_OPTIONS, *OUTPUT_OPTIONS)
_FIGURES = {"ms": "Ms", "mt": "Mt", "iae_setpoint": "setpoint IAE", "iae_load": "load IAE", "cost": "cost"}


class Comparison(Result):
    """``rows`` of controllers with their figures, the ``reduced`` model that the rules used, and the ``optimum``."""

    def summary(self) -> str:
        data = self._data
        lines = [f"Controllers for {data['plant']}", "", *rows_table(data["rows"]), ""]
        lines += [f"{row['name']}: {row['message']}." for row in data["rows"] if not row["controller"]]
        if model := data["reduced"]:
            lines += wrapped(f"The rules use the model {model['plant']} ({model['method']}).", "  ")
        if cycle := data["ultimate"]:
            lines.append(
                f"Ziegler-Nichols uses the ultimate gain {number(cycle['gain'])} and period {number(cycle['period'])}."
            )
        optimum = data["optimum"]
        if optimum["controller"]:
            limits = ", ".join(limit["label"] for limit in optimum["limits"])
            lines += wrapped(f"The optimum is for {limits}.", "  ")
            if time := optimum["controller"]["filter"]:
                lines.append(f"Its filter time is {number(time)}; the rules' derivatives have the same.")
        else:
            lines += wrapped(f"No optimum. {optimum['message']}", "  ")
        return "\n".join(lines + warnings(data))

    def figures(self) -> list[Figure]:
        from loopwright.plots.comparison import figures

        return figures(self._data)


def gain_cells(controller: Mapping[str, Any]) -> dict[str, str]:
    """A controller's parallel gains for a table."""
    gains = controller.get("forms", {}).get("parallel") or controller["parameters"]
    return {name: number(gains.get(name), "-") for name in ("kp", "ki", "kd")}


def rows_table(rows: list[dict[str, Any]], limits: bool = True) -> list[str]:
    """Judged controllers, one to a line."""
    cells = [
        {"name": row["name"], **gain_cells(row["controller"]), "stable": "yes" if row["stable"] else "NO"}
        | {key: number(row[key], "∞" if row["stable"] and key != "cost" else "-") for key in _FIGURES}
        | {"limits": "met" if row["meets_limits"] else "broken"}
        for row in rows
        if row["controller"]
    ]
    columns = {"name": "", "kp": "Kp", "ki": "Ki", "kd": "Kd", "stable": "stable", **_FIGURES}
    return table(columns | ({"limits": "limits"} if limits else {}), cells) if cells else []


def read_current(values: Mapping[str, Any]) -> Controller | None:
    """The user's present controller, if given. ``--predictor`` belongs to the optimum, not to it."""
    return (
        None
        if values["current"] is None
        else read_controller(values["current"], {**values, "predictor": None}, "current")[0]
    )


def compare(plant: object, *, current: object = None, **options: Any) -> Comparison:
    """Ziegler–Nichols, Cohen–Coon, SIMC, AMIGO and lambda tuning beside the present controller and the optimum.

    Parameters
    ----------
    plant
        As for ``tune``.
    current
        The controller in use today, as for ``analyze``.
    **options
        The keywords of ``tune``, which specify the optimum. The rules are PID if its family has a derivative, else PI.
    """
    values = checked(OPTIONS, {"current": current} | options)
    outputs = Outputs.checked(values)
    from loopwright.specification import read_spec

    spec, process, present = read_spec(values), read_process(plant, values), read_current(values)
    from loopwright.design import comparison

    data = comparison.compare(process.plants, spec, present)
    data["optimum"] = with_process(data["optimum"], process)
    return outputs.written(Comparison(data | {"warnings": data["optimum"]["warnings"]}))


COMMANDS = (
    Command("compare", "set classical rules and your controller beside the optimum", compare, (PLANT,), OPTIONS),
)
