"""Where input comes from: a formula, a file on this machine, or an upload."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from pathlib import Path

from loopwright.base.errors import InputError

from ..results.result import Result

TANK_SUFFIXES = (".toml",)
DESIGN_SUFFIXES = (".json",)
LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".lvm", ".tdms", ".mat", ".parquet")


class Formula(str):
    """Text that is never taken for a path. The service wraps every string of a request in it."""

    __slots__ = ()


@dataclass(frozen=True)
class Upload:
    """A file's content. Its name only tells its kind, and labels messages."""

    name: str
    content: bytes


def kind_of(source: object) -> str:
    """``tank``, ``log``, ``result`` (a design or an identified model) or ``formula``."""
    if is_arrays(source):
        return "log"
    if isinstance(source, Mapping):
        return "result" if "plant" in source else "tank"
    if isinstance(source, Result):
        return "result"
    ending = suffix(source)
    if ending is None:
        return "log" if _names_a_file(source) else "formula"
    return "tank" if ending in TANK_SUFFIXES else "result" if ending in DESIGN_SUFFIXES else "log"


def _names_a_file(source: object) -> bool:
    """Whether text without a known suffix is the path of a file that exists. A file called "s" does not hide "1/s"."""
    if not isinstance(source, str) or isinstance(source, Formula):
        return False
    try:
        return not re.fullmatch(r"[\d\s.s*+^()-]*", Path(source).name) and Path(source).is_file()
    except OSError:  # a long formula is too long a name
        return False


def suffix(source: object) -> str | None:
    """The lower-case suffix if ``source`` stands for a file, else None. It never looks at the disk."""
    if isinstance(source, Upload):
        return Path(source.name).suffix.lower()
    if isinstance(source, os.PathLike):
        return Path(source).suffix.lower()
    if isinstance(source, str) and not isinstance(source, Formula):
        return next(
            (end for end in TANK_SUFFIXES + DESIGN_SUFFIXES + LOG_SUFFIXES if source.lower().endswith(end)), None
        )
    return None


def is_arrays(source: object) -> bool:
    """Whether it is a data frame, an array of records, or a mapping of arrays other than a tank or a design."""
    if not isinstance(source, Mapping):
        return hasattr(source, "columns") or bool(getattr(getattr(source, "dtype", None), "names", None))
    arrays = {name for name, each in source.items() if isinstance(each, Sized) and not isinstance(each, str)}
    is_nested = any(isinstance(each, Mapping) for each in source.values())
    return bool(arrays) and not is_nested and ("plant" in arrays or "plant" not in source)


def load(source: object, what: str, max_bytes: int, enough: int | None = None) -> Upload:
    """The content of a path or an upload. ``what`` names it in messages, as in "tank file".

    A file is read no further than is ``enough``.
    """
    if isinstance(source, Upload):
        _check_size(source.name, len(source.content), what, max_bytes)
        return source
    if isinstance(source, Formula) or not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the {what} as a file.")
    path = Path(source)
    try:
        _check_size(str(path), path.stat().st_size, what, max_bytes)
        with path.open("rb") as file:
            content = file.read(enough or max_bytes + 1)  # a pipe has no size to check beforehand
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise InputError(f"Cannot read the {what} {path}: {reason}. Check the path.") from None
    _check_size(str(path), len(content), what, max_bytes)
    return Upload(str(path), content)


def _check_size(name: str, size: int, what: str, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"The {what} {name} is larger than the limit of {max_bytes / 1e6:g} MB. Use a part of it.")
