"""What a design holds for the console: a block's fields, and the controller in use today."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from loopwright.base.notices import Warned
from loopwright.base.storable import DamagedError, Storable, is_number

from ..blocks.table import BLOCKS
from ..controllers.controller import Controller
from ..specification.limits import Standing
from ..verification.metrics import Metrics


@dataclass(frozen=True, kw_only=True)
class BlockSheet(Warned):
    """A block's ``fields`` by the vendor's names, and the figures of the loop that it runs with just those digits.

    Attributes
    ----------
    scan_time
        In seconds.
    settings
        The fields as one text, which ``analyze`` and ``--current`` take.
    ms, mt, mks, jitter
        On the worst plant; all but ``mks`` are the true sampled loop's. The other figures are the nominal plant's.
    broken
        The design's limits that this loop does not meet.
    """

    name: str
    title: str
    fields: Mapping[str, object]
    units: Mapping[str, str]
    scan_time: float
    settings: str
    ms: float = math.nan
    mt: float = math.nan
    mks: float = math.nan
    jitter: float | None = None
    iae_tracking: float = math.nan
    iae_load: float = math.nan
    overshoot: float = math.nan
    broken: tuple[Standing, ...] = ()

    @classmethod
    def from_dict(cls, data: object) -> Self:
        sheet = super().from_dict(data)
        block = BLOCKS.get(sheet.name)
        gain = block and block.field("kp")
        values = (part for value in sheet.fields.values() for part in (value if isinstance(value, list) else [value]))
        if not sheet.fields or not all(isinstance(value, bool | str) or is_number(value) for value in values):
            raise DamagedError()
        if gain and not is_number(sheet.fields.get(gain.name)):
            raise DamagedError()
        return sheet


@dataclass(frozen=True, kw_only=True)
class Current(Storable):
    """Today's controller on a design's plant. Its ``source`` is "given" or "log"; ``ms`` is the worst plant's.

    Under averaging control it has the ``swing`` of the output and the ``roughness`` of the valve after the surge.
    """

    source: str = "given"
    status: str
    controller: Controller
    metrics: Metrics = field(default_factory=Metrics)
    ms: float = math.nan
    sample_time: float | None = None
    integration: str | None = None
    swing: float | None = None
    roughness: float | None = None
