"""``assess``: which of a site's loops need work, and whether new settings helped."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from loopwright.base.errors import InputError
from loopwright.base.storable import Json

from ..inputs.log_process import FIT_OPTIONS
from ..inputs.sources import Formula, Upload
from ..options.declaration import Command, Option, checked
from ..options.paths import FilePath, target
from ..options.public import public
from ..results.csv_text import csv_text
from ..results.outputs import OUTPUT_OPTIONS, Outputs
from ..results.reports.html import Report
from ..results.result import Result
from ..results.summaries import assessment as summary
from ..system.files import write_file
from ..system.progress import progress, while_waiting
from ..system.workers import finished
from .tune import OPTIONS as TUNE_OPTIONS
from .tune import tuned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopwright.design.assessment.diagnosis import Examined
    from loopwright.design.assessment.loop import Loop
    from loopwright.design.assessment.site import Assessed

_POOL_ROWS, _POOL_MODELS = 100_000, 2  # less work is done before more processes have started
_Done = TypeVar("_Done")
_LOG = Option("log", object, "a wide table, a list of tags, or several files", "LOG", repeat=True, alias="logs")
_HELP = {
    "input": "the column of the controller's output, in a log of one loop without tags",
    "output": "the column of the measurement in such a log",
    "start": "assess from this time on: a number, a clock time or a date",
    "stop": "assess up to this time",
}

OPTIONS = (
    Option("before", object, "an earlier log of the same loops to compare with; may be repeated", "LOG", repeat=True),
    Option("automatic", str, "the codes that mean automatic in the columns of modes, such as 1,2", "CODES"),
    Option("jobs", int, "processes to use; by default one for each core", "N", low=1, high=256, local=True),
    *(
        replace(option, help=_HELP.get(option.name, option.help), group="reading a log")
        for option in FIT_OPTIONS
        if option.name in _HELP or (option.group == "reading a log" and option.name != "also_log")
    ),
    Option("csv", object, "write the table to a CSV file", "FILE.csv", local=True, group="output"),
    *OUTPUT_OPTIONS,
)


class Assessment(Result):
    """``loops`` by falling need of work, each with its ``findings`` and its ``action``, and their ``oscillations``."""

    _subject = "reading"
    status: str
    message: str
    loops: list[Json]
    oscillations: list[Json]
    left_out: list[Json]
    warnings: list[str]
    notices: list[Json]

    def __init__(self, data: Mapping[str, object], rows: list[Assessed], loops: Sequence[Loop]) -> None:
        super().__init__(data)
        self._rows, self._loops = rows, {loop.tag: loop for loop in loops}

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._rows, self._loops, self._data, verbose))

    def to_csv(self) -> str:
        """The ranked table, with a row for each loop."""
        return csv_text(summary.sheet(self._rows))

    def figures(self) -> list[Figure]:
        from ..results.plots.assessment import figures

        return figures(self._rows, self._loops)

    def _report(self) -> Report:
        from ..results.reports.assessment import report

        return report(self._rows, self._loops, self._data)


@public(OPTIONS, aliased=(_LOG,))
def assess(
    log: object,
    *,
    before: object = None,
    automatic: str | None = None,
    jobs: int | None = None,
    input: str | None = None,
    output: str | None = None,
    setpoint: str | None = None,
    mode: str | None = None,
    time: str | None = None,
    dt: float | None = None,
    log_time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    start: object = None,
    stop: object = None,
    csv: FilePath | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Assessment:
    """Rank a site's loops by their need of work, from routine data, with a cause and one next action for each.

    Parameters
    ----------
    log
        A file, a pandas table or a mapping of arrays; or a list of them. Loops are found from tags such as FIC101.PV
        and FIC101.OP. A setpoint and a mode are optional.
    before
        The same loops in an earlier log. If that is ``log`` itself, its rows before ``start`` are taken.
    """
    values = checked(OPTIONS, locals())
    outputs, table = Outputs.checked(values), None if values["csv"] is None else target(values["csv"], "csv", (".csv",))
    sources, earlier = _LOG.checked(log), values["before"]
    if not sources:
        raise InputError("Give at least one log.", "log")
    for folder in (each for each in [*sources, *(earlier or ())] if _is_folder(each)):
        raise InputError(f"{folder} is a folder. Give its files, as in {Path(folder, '*.csv')}.", "log")
    if table and str(table.resolve()) in map(_real_path, [*sources, *(earlier or ())]):
        raise InputError("--csv is one of the logs. Choose another file.", "csv")
    from loopwright.design.assessment.change import change
    from loopwright.design.assessment.site import judged, with_changes

    from ..inputs.logs.choices import Choices
    from ..inputs.logs.site import read_site
    from ..inputs.logs.table import key

    choices, codes = Choices.of(values), values["automatic"].split(",") if values["automatic"] else []
    with while_waiting("Reading"):
        site = read_site(sources, choices, codes)
        is_same = earlier and list(map(_real_path, earlier)) == list(map(_real_path, sources))
        past = earlier and read_site(
            earlier, replace(choices, start=None, stop=choices.start if is_same else None), codes
        )
    olds = {key(loop.tag): loop for loop in past.loops} if past else {}
    # Loops that are named after their files are matched in order.
    if past and list(past.columns.values()) == list(site.columns.values()) and not olds.keys() & map(key, site.columns):
        olds = {key(tag): loop for tag, loop in zip(site.columns, past.loops, strict=True)}
    # The service has a worker for each core already.
    jobs = 1 if isinstance(sources[0], Upload) else values["jobs"]
    is_long = sum(loop.output.size for loop in site.loops) > _POOL_ROWS
    found = _each(_examined, {loop.tag: (loop,) for loop in site.loops}, "loops", jobs or (None if is_long else 1))
    moved = {loop.tag: (loop, found[loop.tag]) for loop in site.loops if found[loop.tag].family}
    found |= _each(_modelled, moved, "models", jobs or (None if len(moved) > _POOL_MODELS else 1))
    rows, events = judged(site.loops, found)
    changes = {loop.tag: change(olds.get(key(loop.tag)), loop) for loop in progress(site.loops, "changes") if past}
    rows = [replace(row, columns=site.columns[row.tag]) for row in with_changes(rows, changes)]
    data = {
        "status": "assessed",
        "message": summary.headline(rows),
        "loops": rows,
        "oscillations": events,
        "left_out": [{"name": name, "reason": reason} for name, reason in site.left_out.items()],
        "warnings": list(dict.fromkeys(site.warnings + [text for each in found.values() for text in each.warnings])),
    }
    result = Assessment(data, rows, site.loops)
    if table:
        write_file(table, result.to_csv())
    return outputs.written(result)


def _is_folder(source: object) -> bool:
    is_path = isinstance(source, str | os.PathLike) and not isinstance(source, Formula)
    return is_path and os.path.isdir(str(source))  # noqa: PTH112  Path.is_dir raises on a name that is too long


def _real_path(source: object) -> object:
    """The same for two names of one file, or for one table given twice."""
    return os.path.realpath(source) if isinstance(source, str | os.PathLike) and "\0" not in str(source) else id(source)


def _each(
    work: Callable[..., _Done], tasks: Mapping[str, tuple[object, ...]], label: str, jobs: int | None
) -> dict[str, _Done]:
    """The work's result for each tag's arguments, in their order."""
    done = dict(progress(finished(work, tasks, jobs), label, len(tasks)))
    return {tag: done[tag] for tag in tasks}


def _examined(loop: Loop) -> Examined:
    from threadpoolctl import threadpool_limits

    from loopwright.design.assessment.diagnosis import examined

    with threadpool_limits(1, "blas"):  # the matrices are so small that further threads only wait
        return examined(loop)


def _modelled(loop: Loop, found: Examined) -> Examined:
    """The same with the design that ``tune`` makes from the loop's record, if it makes one."""
    import numpy as np

    from loopwright.design.assessment.diagnosis import Retuning, with_model

    from ..system.kernel_cache import use_stored_kernels

    use_stored_kernels()  # this may be a worker's process
    measured = np.where(found.checks.sound, loop.measurement, np.nan)
    named = {"time": loop.step * np.arange(measured.size), "output": loop.output, "measurement": measured}
    log = {
        f"{name} ({unit})" if (unit := loop.units[name]) not in (None, "sample") else name: v
        for name, v in named.items()
    }
    log |= {name: v for name, v in (("setpoint", loop.setpoint), ("auto", loop.automatic)) if v is not None}
    keywords = {"controller": found.family, "input": "output", "output": "measurement"}
    try:
        design = tuned(log, checked(TUNE_OPTIONS, keywords), advised=False)
    except InputError:  # the record gives no model
        return found
    except Exception as error:  # a fault on one loop must not cost the site its other results
        fault = f"Loopwright failed to model {loop.tag} ({type(error).__name__}: {error}). Please report it."
        return replace(found, warnings=(fault,))
    if design.controller is None:
        return found
    return with_model(found, Retuning(replace(design, series=None), summary.settings_words(design)))


_EXAMPLES = ("week.csv --report loops.html --csv loops.csv", "this-week.csv --before last-week.csv")
COMMANDS = (Command("assess", "rank a site's loops by their need of work", assess, (_LOG,), OPTIONS, _EXAMPLES),)
