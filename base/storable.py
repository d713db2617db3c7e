"""Typed values that are stored as JSON objects. A class's fields are its format: one reader and one writer serve all.

A field that is None, and has None as its default, has no key. A number that is infinite or undefined (NaN) is null.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, Self, cast, get_args, get_origin, get_type_hints

Json = dict[str, Any]  # an object as ``--json`` prints it


class DamagedError(ValueError):
    """Stored data of the wrong type. The message is the path of its key, as in "schedule.points"."""


def nullable() -> Any:
    """The default None, for a field whose key is written even then."""
    return field(default=None, metadata={"always": True})


def unstored() -> Any:
    """The default None, for a field that lives in memory only."""
    return field(default=None, compare=False, repr=False, metadata={"unstored": True})


@dataclass(frozen=True, kw_only=True)
class Storable:
    """``unknown`` holds the keys that were read and are no field, so that they are written again."""

    unknown: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)

    def to_dict(self) -> Json:
        """The value as strict JSON data."""
        data = {
            name: strict(value)
            for name, always in _keys(cast(Any, type(self))).items()
            if (value := getattr(self, name)) is not None or always
        }
        return data | {key: strict(value) for key, value in self.unknown.items() if key not in data}

    @classmethod
    def from_dict(cls, data: object) -> Self:
        """The value of JSON data. A key that is null or absent leaves its field at its default."""
        if not isinstance(data, Mapping):
            raise DamagedError()
        values = {}
        for each, kind in _kinds(cast(Any, cls)):
            if data.get(each.name) is not None or each.default is each.default_factory is MISSING:
                try:
                    values[each.name] = _read(kind, data.get(each.name))
                except DamagedError as error:
                    raise DamagedError(".".join([each.name, *error.args])) from None
        return cls(**values, unknown={key: value for key, value in data.items() if key not in values})


def strict(value: Any) -> Any:
    """``value`` in plain JSON types, with None for numbers that are not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return str(value) if isinstance(value, str) else value
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    return value.to_dict() if hasattr(value, "to_dict") else strict(value.tolist())


def is_number(value: object) -> bool:
    """Whether a value from a file is a number that a float can hold."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < sys.float_info.max


def _stored(cls: type[Storable]) -> list[Field[Any]]:
    return [each for each in fields(cls)[1:] if "unstored" not in each.metadata]


@cache
def _keys(cls: type[Storable]) -> dict[str, bool]:
    """Each key, a class's own before those that it inherits, and whether it is written when its value is None."""
    always = {each.name: each.default is not None or "always" in each.metadata for each in _stored(cls)}
    return {name: always[name] for part in cls.__mro__[:-1] for name in part.__annotations__ if name in always}


@cache
def _kinds(cls: type[Storable]) -> list[tuple[Field[Any], Any]]:
    hints = get_type_hints(cls)
    return [(each, hints[each.name]) for each in _stored(cls)]


def _read(kind: Any, value: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind in (Any, object):
        return value
    if origin is UnionType:
        return None if value is None else _read(next(part for part in parts if part is not NoneType), value)
    if hasattr(kind, "from_dict"):
        return kind.from_dict(value)
    if kind is float and (value is None or is_number(value)):
        return math.nan if value is None else value
    if kind is int and is_number(value) and value == int(value):  # some programs write 1 as 1.0
        return int(value)
    if origin in (dict, Mapping) and isinstance(value, Mapping):
        return {key: _read(parts[1], item) for key, item in value.items()}
    if origin is tuple and isinstance(value, list | tuple) and (parts[-1] is ... or len(parts) == len(value)):
        return tuple(_read(parts[0], item) for item in value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise DamagedError()
