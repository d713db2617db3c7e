"""``identify``: a model from a process log."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from loopwright.design_summary import warnings, wrapped
from loopwright.log_process import FIT_OPTIONS
from loopwright.options import Command, Option, checked
from loopwright.outputs import OUTPUT_OPTIONS, Outputs
from loopwright.result import Result
from loopwright.tank_summary import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOG = Option("log", object, "a CSV, TSV, xlsx, LabVIEW .lvm or TDMS file", "LOG")
_CHECKING = "checking on a second record"
_OPTIONS = (
    *FIT_OPTIONS,
    Option("check", object, "another log to run the fitted model on", "LOG", group=_CHECKING),
    Option("check_input", str, "its input column; without --check, in the fitted log", "COL", group=_CHECKING),
    Option("check_output", str, "its output column", "COL", group=_CHECKING),
    *OUTPUT_OPTIONS,
)
_TITLES = {
    "fopdt": "First order plus delay",
    "sopdt": "Second order plus delay",
    "ipdt": "Integrator plus delay",
    "fractional": "Fractional lag plus delay",
    "tank": "Tank",
}
_TIMES = ("time_constant", "time_constant_2", "delay")


class Identification(Result):
    """A model fitted to a log, with its uncertainty; or the reason why there is none."""

    def summary(self) -> str:
        data = self._data
        body = wrapped(f"No model. {data['message']}") if data["status"] == "refused" else _model_lines(data)
        return "\n".join([*body, "", *_log_lines(data["log"]), *warnings(data)])

    def figures(self) -> list[Figure]:
        from loopwright.plots.identification import figures

        return figures(self._data, _TITLES.get(self._data.get("model", ""), "No model"))


def _model_lines(data: Mapping[str, Any]) -> list[str]:
    plant = re.sub(r"\d+\.\d+(?:e[+-]?\d+)?", lambda match: f"{float(match[0]):.5g}", data["plant"])
    level = f", linearised at {data['level']:.4g} m" if "level" in data else ""
    method = " (two-point method)" if data["method"] == "two-point" else ""
    lines = [f"{_TITLES[data['model']]}{method}{level}: {plant}", "", *_parameter_lines(data), ""]
    unit = data["log"]["units"]["output"]
    for name in ("fit", "check"):
        if quality := data.get(name):
            rmse = _with_unit(quality["rmse"], unit)
            lines.append(
                f"{name.title():<8}RMSE {rmse}, R² {quality['r_squared']:.4f}, on {quality['samples']:,} samples"
            )
    if data.get("started_at_rest") is False:
        lines.append("Start   not at rest: the starting state was fitted too")
    if "candidates" in data:
        lines.append("Tried   " + ", ".join(f"{name} {rmse:.4g}" for name, rmse in data["candidates"].items()))
    return lines


def _parameter_lines(data: Mapping[str, Any]) -> list[str]:
    units = data["units"]
    gain = f"{units['output']}/{units['input']}" if "input" in units and "output" in units else None
    if gain and data["model"] == "ipdt":
        gain += f" per {units.get('time', 'unit of time')}"
    known = {"gain": gain} | dict.fromkeys(_TIMES, {"sample": "samples"}.get(units.get("time"), units.get("time")))
    given = data.get("given", {})
    rows = [
        {
            "name": name,
            "value": _with_unit(value, known.get(name)),
            "interval": "{low:.4g} to {high:.4g}".format(**data["uncertainty"][name]),
            "given": given.get(name),
        }
        for name, value in data["parameters"].items()
    ]
    headings = {"name": "", "value": "value", "interval": "95% interval"}
    return table(headings | ({"value": "in SI units", "given": "in the file"} if given else {}), rows)


def _with_unit(value: float, unit: str | None) -> str:
    return f"{value:.4g} {unit}" if unit else f"{value:.4g}"


def _log_lines(log: Mapping[str, Any]) -> list[str]:
    columns = [
        f"{role} '{name}'" + " (guessed)" * (role in log["guessed"]) for role, name in log["columns"].items() if name
    ]
    unit = " s" * (log["units"]["time"] == "s")
    return [
        f"Log     {log['name']}: {log['rows']:,} rows, from {log['start']:.10g} to {log['stop']:.10g}{unit}",
        f"Columns {', '.join(columns)}",
        *(f"Note    {note}" for note in log["notes"]),
    ]


def identify(log: object, **options: Any) -> Identification:
    """Fit a model to a process log, by least squares on a free-running simulation.

    Parameters
    ----------
    log
        The path of a CSV, TSV, xlsx, LabVIEW .lvm or TDMS file.
    **options
        The flags of ``loopwright identify``. The usual ones are ``input``, ``output`` and ``time`` (column names) or
        ``dt``; ``model`` ("fopdt", "sopdt", "ipdt", "fractional" or "auto"); ``start`` and ``stop``; and ``tank``.

    Returns
    -------
    Identification
        With ``plant``, ``parameters``, ``uncertainty``, ``fit`` and ``warnings``. If the log supports no model, its
        ``status`` is "refused" and ``message`` says why.
    """
    values = checked(_OPTIONS, options)
    outputs = Outputs.checked(values)
    from loopwright.log_fit import identified

    return outputs.written(Identification(identified(log, values).data))


COMMANDS = (Command("identify", "fit a model to a process log", identify, (_LOG,), _OPTIONS),)
