"""One loop's signals on an even grid, and what is found in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopwright.base.cached import cached_property
from loopwright.base.storable import Storable
from loopwright.symbolic.transfer import Real

from ..identification.findings import amount
from ..identification.record import Flags

LEAST_ROWS = 100  # for any diagnosis: the valve's test alone fits some forty weights
_SPANS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))


@dataclass(frozen=True, eq=False)
class Loop:
    """The measurement, the controller's output and any setpoint and mode, with NaN in rows that lack a reading.

    Attributes
    ----------
    start, step
        The time of the first row, on a clock that all loops share, and the time between rows. If it ``is_dated``,
        that clock counts seconds from 1970.
    units
        Of ``time``, ``measurement`` and ``output``, where known.
    stored, unlogged
        The share of the rows with a reading of their own, and of those in gaps of the whole log.
    """

    tag: str
    start: float
    step: float
    measurement: Real
    output: Real
    setpoint: Real | None
    automatic: Flags | None
    units: dict[str, str | None]
    stored: float = 1.0
    unlogged: float = 0.0
    is_dated: bool = False

    @cached_property
    def error(self) -> Real:
        """The setpoint less the measurement. Without a setpoint, the usual measurement stands for it."""
        return np.asarray(
            (np.nanmedian(self.measurement) if self.setpoint is None else self.setpoint) - self.measurement
        )

    @property
    def hour(self) -> float:
        """In rows. A log that does not state its unit of time has its rates per unit."""
        return (3600.0 if self.units["time"] == "s" else 1.0) / self.step

    def date(self, row: int) -> str:
        """A row's date and time to the minute, in a loop that ``is_dated``."""
        return str(np.datetime64(round(self.start + self.step * row), "s"))[:-3].replace("T", " ")

    def lasting(self, time: float) -> str:
        """A length of time, in a unit that suits it."""
        unit, size = next(((unit, size) for unit, size in _SPANS if time >= 1.5 * size), ("s", 1.0))
        return amount(time / size, unit) if self.units["time"] == "s" else amount(time, self.units["time"])


@dataclass(frozen=True, kw_only=True)
class Finding(Storable):
    """docs/assess.md lists the kinds, and the numbers that each one has."""

    kind: str
    message: str
    share: float | None = None
    period: float | None = None
    strength: float | None = None
    size: float | None = None
    source: str | None = None
    fault: str | None = None


def runs(flags: Flags) -> NDArray[np.intp]:
    """A row for each run of true values, with its first index and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def within(size: int, spans: NDArray[np.intp]) -> Flags:
    """The rows that these runs cover."""
    return (
        np.cumsum(np.bincount(spans[:, 0], minlength=size + 1) - np.bincount(spans[:, 1], minlength=size + 1))[:-1] > 0
    )
