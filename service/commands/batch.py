"""``batch``: tune a list of loops on all cores."""

from __future__ import annotations

import hashlib
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.storable import Json

from ..inputs.batch_list import ListedLoop, read_loops
from ..options.declaration import Command, Option, checked
from ..options.paths import FilePath, target
from ..options.public import public
from ..options.tuning import BLOCK, SPEC_OPTIONS
from ..results import outputs
from ..results.batch_rows import BatchRow
from ..results.result import Result
from ..results.summaries import batch as summary
from ..system.progress import progress
from ..system.workers import finished
from .batch_files import BatchFiles
from .tune import OPTIONS as TUNE_OPTIONS
from .tune import tuned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOOPS = Option("loops", object, "a CSV file with the columns name, plant, and any keyword of tune", "LOOPS.csv")
_SHARED = (*SPEC_OPTIONS, BLOCK)  # flags that every row takes, unless it has a value of its own
OPTIONS = (
    Option(
        "output", object, "the table of results; by default LOOPS-tuned.csv", "FILE.csv", local=True, group="output"
    ),
    Option("designs", object, "save each design in this folder", "FOLDER", local=True, group="output"),
    Option("jobs", int, "processes to use; by default one for each core", "N", low=1, high=256),
    *_SHARED,
    *outputs.OUTPUT_OPTIONS,
)


class Batch(Result):
    """``loops``, each with its ``line``, ``name``, ``status``, ``message`` and ``design``."""

    _subject = "reading"
    status: str
    message: str
    output: str
    resumed: int
    loops: list[Json]
    warnings: list[str]
    notices: list[Json]

    def __init__(self, data: Mapping[str, object], rows: list[BatchRow]) -> None:
        super().__init__(data)
        self._rows = rows

    def summary(self, verbose: bool = False) -> str:
        return "\n".join(summary.lines(self._rows, self._data["message"], self._data["warnings"]))

    def figures(self) -> list[Figure]:
        from ..results.plots.batch import figures

        return figures(self._rows)


@public(OPTIONS)
def batch(
    loops: object,
    *,
    output: FilePath | None = None,
    designs: FilePath | None = None,
    jobs: int | None = None,
    controller: str = "pid",
    ms: float = 1.59,
    mks: float | None = None,
    filter: float | None = None,
    objective: str = "both",
    horizon: float | None = None,
    criterion: str = "iae",
    disturbance: object = None,
    surge: object = None,
    swing: object = None,
    sample_time: float | None = None,
    noise: float | None = None,
    setpoint_weight: object = None,
    derivative_weight: float | None = None,
    predictor: object = None,
    realisation: str = "oustaloup",
    time_unit: str | None = None,
    units: Sequence[str] | None = None,
    also: object = None,
    gain_error: float = 0.0,
    delay_error: float = 0.0,
    mt: float | None = None,
    jitter: object = None,
    bound: Mapping[str, object] | Sequence[str] | None = None,
    fix: Mapping[str, object] | Sequence[str] | None = None,
    gain_margin: object = None,
    phase_margin: float | None = None,
    delay_margin: float | None = None,
    crossover: float | None = None,
    flat_phase: bool = False,
    s_band: Sequence[object] | Sequence[Sequence[object]] | None = None,
    t_band: Sequence[object] | Sequence[Sequence[object]] | None = None,
    circle: Sequence[float] | Sequence[Sequence[float]] | None = None,
    overshoot: float | None = None,
    settling_time: float | None = None,
    reference: object = None,
    reference_overshoot: float | None = None,
    reference_settling_time: float | None = None,
    reference_controller: object = None,
    reference_weights: Sequence[float] | None = None,
    solver: str = "slsqp",
    guess: Mapping[str, object] | Sequence[str] | None = None,
    seed: int = 0,
    starts: int | None = None,
    iterations: int | None = None,
    particles: int | None = None,
    swarm: str = "constriction",
    inertia: float | None = None,
    c1: float | None = None,
    c2: float | None = None,
    polish: bool = False,
    runs: int = 1,
    block: str | None = None,
    plot: FilePath | None = None,
    report: FilePath | None = None,
) -> Batch:
    """Tune every loop of a list. A bad row is reported and the rest go on.

    Results are written as they come. After an interruption the same call tunes only what is left.
    Keywords of ``tune`` fill the cells that the list leaves empty.

    Parameters
    ----------
    loops
        A CSV file with a ``plant`` column, optionally ``name``, and a column for any keyword of ``tune``.
    output
        The CSV file for the results; by default beside the list, with "-tuned" added to its name.
    """
    values = checked(OPTIONS, locals())
    pictures = outputs.Outputs.checked(values)
    listed, warnings = read_loops(loops, [option for option in TUNE_OPTIONS if not option.local])
    files = _files(Path(str(loops)), output, values["designs"])
    defaults = {option.name: values[option.name] for option in _SHARED if values[option.name] != option.default}
    wanted = [(_fingerprint(loop := row._replace(keywords=defaults | row.keywords)), loop) for row in listed]
    before = files.finished_before()
    done = {loop.line: replace(before[key], line=loop.line) for key, loop in wanted if key in before}
    files.begin(done.values())
    left = {(key, loop.line): (loop,) for key, loop in wanted if loop.line not in done}
    for (key, line), row in progress(finished(_tune_row, left, values["jobs"]), "loops", len(left)):
        files.add(key, row)
        done[line] = row
    rows = [done[loop.line] for loop in listed]
    files.finish(rows)
    counts = Counter(row.status for row in rows)
    data = {
        "status": "optimal" if counts["optimal"] == len(rows) else "failed",
        "message": f"Tuned {counts['optimal']} of {len(rows)} loops. The results are in {files.table}.",
        "output": str(files.table),
        "resumed": len(rows) - len(left),
        "loops": rows,
        "warnings": warnings,
    }
    return pictures.written(Batch(data, rows))


def _files(source: Path, output: object, designs: object) -> BatchFiles:
    table = target(output or source.with_name(f"{source.stem}-tuned.csv"), "output", (".csv",))
    if table.exists() and table.samefile(source):
        raise InputError("--output is the list itself. Choose another file.", "output")
    files = BatchFiles(table, None if designs is None else Path(str(designs)))
    try:
        if files.designs:
            files.designs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {files.designs}: {error.strerror}.", "designs") from None
    return files


def _fingerprint(loop: ListedLoop) -> str:
    """Changes with anything that the loop's result depends on, a file that it names included."""
    named = (loop.plant, str(loop.keywords.get("also_log", "")))
    stamp = sum(Path(file).stat().st_mtime_ns for file in named if os.access(file, os.R_OK))
    return hashlib.sha256(json.dumps([*loop[1:], stamp], sort_keys=True, default=str).encode()).hexdigest()


def _tune_row(loop: ListedLoop) -> BatchRow:
    from ..system.kernel_cache import use_stored_kernels

    use_stored_kernels()  # this may be a worker's process
    row = BatchRow(line=loop.line, name=loop.name, plant=loop.plant, message=loop.problem)
    if loop.problem:
        return row
    try:
        design = tuned(loop.plant, checked(TUNE_OPTIONS, loop.keywords))
    except InputError as error:
        return replace(row, message=str(error))
    except Exception as error:  # a fault on one loop must not cost the site its other results
        fault = f"Loopwright failed on this loop ({type(error).__name__}: {error}). Please report it."
        return replace(row, message=fault)
    return replace(row, status=design.status, message=design.message, design=design)


COMMANDS = (Command("batch", "tune a list of loops on all cores", batch, (_LOOPS,), OPTIONS),)
