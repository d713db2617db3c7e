"""The way in: from the files or arrays that the user gave to a `Log`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from loopwright.base.errors import InputError
from loopwright.design.logs.log import Log

from .. import sources
from .arrays import read_arrays
from .choices import Choices
from .formats import read_table
from .joining import together
from .reading import read_log
from .rig import for_fitting
from .table import MAX_BYTES, Table, check_size, printable
from .tagged import by_tag

MAX_FILES = 8
GIVEN = "given in Python"


def load_log(source: object, choices: Choices, purpose: str = "") -> Log:
    """The signals in a path, an upload or a table of arrays, and in ``choices.also_log``.

    Every error names the log. One about its columns adds the ``purpose``, such as " for the check".
    """
    name, table = load_table(source, choices)
    with about(name + purpose):
        return replace(read_log(table, choices), name=name)


def load_table(source: object, choices: Choices) -> tuple[str, Table]:
    """The log's name for messages, and the columns of all its files."""
    given = [source, *(choices.also_log or ())]
    if len(given) > MAX_FILES:
        raise InputError(f"A log may have at most {MAX_FILES} files. Give only those of one loop.", "also_log")
    files: list[tuple[str, Table]] = []
    for each in given:
        files.append(_file(each, choices))
        parts = [part for _, table in files for part in table.parts or [table]]
        name = " with ".join(name for name, _ in files)
        with about(name):
            check_size(0, sum(part.lines.size * len(part.columns) for part in parts))
    with about(name):
        return name, files[0][1] if len(files) == 1 else together(
            [(name, Path(name).stem, table) for name, table in files]
        )


@contextmanager
def about(name: str) -> Iterator[None]:
    """Name the log in any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot use the log {name}. {error}", error.field or "log") from None


def _file(source: object, choices: Choices) -> tuple[str, Table]:
    if sources.is_arrays(source):
        with about(GIVEN):
            return GIVEN, by_tag(for_fitting(read_arrays(source)), choices.time)
    if not isinstance(source, str | os.PathLike | sources.Upload):
        raise InputError(
            "Give the log as a file, as a pandas table, or as a mapping of names to arrays, such as "
            '{"time": t, "u": u, "y": y}.',
            "log",
        )
    upload = sources.load(source, "log", MAX_BYTES)
    name = printable(Path(upload.name).name)
    with about(name):
        table = read_table(upload.content, choices.sheet, choices.encoding, choices.separator)
        return name, by_tag(for_fitting(table), choices.time)
