"""Files that a command writes beside its result. Their paths are checked before the work starts."""

from __future__ import annotations

import csv
import io
import math
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from loopwright.options import Option, flag_of
from loopwright.symbolic.errors import InputError

if TYPE_CHECKING:
    from loopwright.result import Result

_Result = TypeVar("_Result", bound="Result")

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")
OUTPUT_OPTIONS = (
    Option("plot", object, "draw the result in a PNG, SVG or PDF file", "FILE", local=True, group="output"),
    Option("report", object, "write a report that opens offline", "FILE.html", local=True, group="output"),
)
# A spreadsheet runs a cell that starts with one of these, in their ordinary or their full-width form.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


@dataclass(frozen=True)
class Outputs:
    """Where ``--plot`` and ``--report`` go.

    A command starts with ``outputs = Outputs.checked(values)`` and ends with ``return outputs.written(result)``.
    """

    plot: Path | None = None
    report: Path | None = None

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Outputs:
        """The paths among a command's option values, refused now if they could not be written later."""
        plot, report = values.get("plot"), values.get("report")
        return cls(
            None if plot is None else target(plot, "plot", PLOT_SUFFIXES),
            None if report is None else target(report, "report", REPORT_SUFFIXES),
        )

    def written(self, result: _Result) -> _Result:
        """``result``, after its files have been written."""
        if self.plot:
            result.plot(self.plot)
        if self.report:
            result.report(self.report)
        return result


def target(path: object, option: str, suffixes: Sequence[str] = ()) -> Path:
    """The path given for ``option``, if it ends in one of ``suffixes`` and can be written. Nothing is created."""
    flag = flag_of(option)
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path).strip():
        raise InputError(f"{flag} takes the name of a file.", option)
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises on a name that starts with "~"
    if suffixes and file.suffix.lower() not in suffixes:
        raise InputError(f"{flag} needs a file name that ends in {' or '.join(suffixes)}, not '{file.name}'.", option)
    try:
        problem = _problem(file)
    except OSError as error:
        problem = str(error.strerror)
    if problem:
        raise InputError(f"Cannot write {flag} {file}: {problem}. Choose another path.", option)
    return file


def _problem(file: Path) -> str | None:
    if not file.parent.is_dir():
        return "its folder does not exist"
    if file.is_dir():
        return "it is a folder"
    return None if os.access(file if file.exists() else file.parent, os.W_OK) else "permission denied"


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file. If that fails, as on a full disk, an older file of that name is left as it was."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".{os.urandom(6).hex()}.part")
    try:
        if path.exists() and not (path.is_file() and os.access(real.parent, os.W_OK)):
            path.write_bytes(data)  # a pipe, a device, or a file in a folder that takes no new ones
            return
        try:
            partial.write_bytes(data)
            if real.exists():
                shutil.copymode(real, partial)
            partial.replace(real)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV that a spreadsheet shows and never runs. Numbers keep their full precision."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_csv_cell(value) for value in row] for row in rows)
    return buffer.getvalue()


def _csv_cell(value: object) -> object:
    """``value`` for a CSV writer: empty if it is missing, and marked as text if it could pass for a formula."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value
