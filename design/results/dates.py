"""The moments of a log that has date stamps, as its file writes them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from loopwright.base.storable import DamagedError, Storable


@dataclass(frozen=True, kw_only=True)
class Dates(Storable):
    """Time 0 in ISO form on the log's own clock; the ``layout`` of its dates; whether rows are under a second apart."""

    zero: str
    layout: str = "%Y-%m-%d"
    fractions: bool = False

    def __post_init__(self) -> None:
        try:
            moments(self, 0.0)
        except ValueError:
            raise DamagedError() from None

    def at(self, time: float) -> datetime:
        return datetime.fromisoformat(self.zero) + timedelta(seconds=float(time))


def moments(dates: Dates | None, *times: float, digits: int = 10) -> list[str]:
    """Each time as a clock time, with its date if that is new. Without ``dates`` it is a number in these digits."""
    if dates is None:
        return [f"{time:.{digits}g}" for time in times]
    days = [dates.at(time).strftime(f"{dates.layout} ") for time in times]
    clocks = [dates.at(time).time().isoformat("milliseconds" if dates.fractions else "seconds") for time in times]
    return [day * (day != last) + clock for last, day, clock in zip(["", *days], days, clocks, strict=False)]
