"""A process log where a command takes a plant, and the options that ``identify`` shares with those commands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError

from ..options.declaration import Option
from . import sources

if TYPE_CHECKING:
    from loopwright.design.results.identified import Identified

_READING, _FITTING = "reading a log", "fitting a log"
_RATIONAL = ("fopdt", "sopdt", "topdt", "ipdt", "ifopdt", "isopdt")
_MODELS = (*_RATIONAL, "sopdt-zero", "topdt-zero", "ifopdt-zero", "isopdt-zero", "fractional", "auto")
# None of these has a default in the table, so that a command can tell whether one was given.
FIT_OPTIONS = (
    Option("input", str, "the column of the process's input, by name or position", "COL", group=_READING),
    Option("output", str, "the column of the measured output", "COL", group=_READING),
    Option("setpoint", str, "the column of the setpoint", "COL", group=_READING),
    Option(
        "mode", str, "the column of manual or automatic; COL=3,4 names the codes of automatic", "COL", group=_READING
    ),
    Option("time", str, "the column of times", "COL", group=_READING),
    Option("dt", float, "the time between rows, in place of a time column", "T", low=0, above=True, group=_READING),
    Option(
        "log_time_unit",
        str,
        "the unit of the log's times, or of --dt",
        choices=("ns", "us", "ms", "s", "min", "h", "d"),
        group=_READING,
    ),
    Option("date_order", str, "how to read a date such as 01/02/2024", choices=("dmy", "mdy", "ymd"), group=_READING),
    Option("decimal", str, "the decimal mark in a number such as 1,234", choices=("point", "comma"), group=_READING),
    Option(
        "separator", str, "what separates columns: comma, semicolon, tab, bar, space or a mark", "MARK", group=_READING
    ),
    Option(
        "also_log",
        object,
        "a file with more signals of the same log; may be repeated",
        "LOG",
        repeat=True,
        group=_READING,
    ),
    Option("sheet", str, "the sheet of a workbook, or the group of a TDMS file", "NAME", group=_READING),
    Option("encoding", str, "a text file's encoding, if neither Unicode nor cp1252", "NAME", group=_READING),
    Option("start", object, "fit from this time on: a number, a clock time or a date", "T", group=_FITTING),
    Option("stop", object, "fit up to this time", "T", group=_FITTING),
    Option("initial_input", float, "the input before the first row, if the log begins at the step", group=_FITTING),
    Option(
        "step",
        object,
        "a move of the input, for a log that holds only the output; may be repeated",
        ("TIME", "SIZE"),
        count=2,
        repeat=True,
        group=_FITTING,
    ),
    Option(
        "model",
        str,
        "the model's structure; by default fopdt for identify, and else auto",
        choices=_MODELS,
        group=_FITTING,
    ),
    Option("two_point", bool, "read a first-order model off a single step, at 35.3% and 85.3%", group=_FITTING),
    Option("tank", object, "fit the physical coefficients of this tank", "TANK.toml", group=_FITTING),
    Option(
        "fit",
        str,
        "a coefficient of the tank to fit, such as tank.delay; may be repeated",
        "NAME",
        repeat=True,
        group=_FITTING,
    ),
    Option(
        "input_span",
        float,
        "the logged values at the two ends of the tank's valve",
        ("LOW", "HIGH"),
        count=2,
        group=_FITTING,
    ),
    Option(
        "output_span",
        float,
        "the logged values at the two ends of the tank's sensor",
        ("LOW", "HIGH"),
        count=2,
        group=_FITTING,
    ),
)
UNCERTAINTY = Option("uncertainty", bool, "also hold the limits at the corners of the 95% intervals", group=_FITTING)
LOG_OPTIONS = (*FIT_OPTIONS, UNCERTAINTY)
AS_FITTED = Option(
    "as_fitted", bool, "design on one fitted model, without the log's doubts, noise and sample time", group=_FITTING
)


def read_log_process(source: object, values: Mapping[str, Any]) -> sources.Process:
    """The model identified from a log, with what else a design takes from that log."""
    from loopwright.design.identification.fitting import AUTO

    from .log_fit import identified
    from .log_models import USUAL

    chooses = values.get("model") is None and values.get("tank") is None and not values.get("two_point")
    found, subject = identified(
        source, {**values, "model": USUAL if values.get("as_fitted") else AUTO} if chooses else values
    )
    if subject is None:
        raise InputError(" ".join([f"The log gives no model. {found.message}", *found.warnings]), "plant")
    return from_log(subject.process(values), found, bool(values.get("as_fitted")))


def from_log(process: sources.Process, found: Identified, as_fitted: bool) -> sources.Process:
    """``process`` with the fit that it came from, and unless ``as_fitted`` with that fit's leeway."""
    from loopwright.symbolic.reading import read_plant

    leeway = None if as_fitted else found.leeway
    if leeway and leeway.objection:
        others = (warning for warning in found.warnings if warning != leeway.objection)
        raise InputError(" ".join(["The log gives no settings.", leeway.objection, *others]), "plant")
    if leeway and process.plausible:  # a tank's are those at the levels that were asked for
        leeway = replace(leeway, plants=tuple(plant.text for plant in process.plausible))
    context = replace(
        process.context,
        model=replace(found, series=None, leeway=leeway),
        series=found.series,
        noise=leeway.noise if leeway else None,
    )
    plausible = tuple(map(read_plant, leeway.plants)) if leeway else ()
    load = sources.Load(read_plant(found.disturbance), found.load_unit) if found.disturbance else None
    return replace(
        process,
        load=process.load or load,
        context=context,
        warnings=(*found.warnings, *process.warnings),
        plausible=plausible,
    )
