"""The user's word on how a log is read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Choices:
    """None leaves a point to the file. The names are those of the options."""

    input: str | None = None
    output: str | None = None
    setpoint: str | None = None
    mode: str | None = None
    load_column: str | None = None
    time: str | None = None
    dt: float | None = None
    log_time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    start: object = None
    stop: object = None
    initial_input: float | None = None
    step: Sequence[tuple[object, object]] | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    also_log: Sequence[object] | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Choices:
        """The choices among a command's checked options."""
        return cls(**{each.name: values.get(each.name) for each in fields(cls)})
