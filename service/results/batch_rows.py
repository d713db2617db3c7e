"""One loop's result in a batch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from loopwright.base.storable import Storable, nullable
from loopwright.design.results import trust_words

if TYPE_CHECKING:
    from loopwright.design.results.identified import Trust
    from loopwright.design.results.record import Answer, DesignRecord


@dataclass(frozen=True, kw_only=True)
class BatchRow(Storable):
    """A row of the list with its design. With the status "error" it has none, and ``message`` says why."""

    line: int
    name: str
    plant: str
    status: str = "error"
    message: str | None = nullable()
    design: Answer | None = nullable()

    @property
    def tuned(self) -> DesignRecord | None:
        return self.design if self.design and self.design.controller is not None else None

    @property
    def trust(self) -> Trust | None:
        """In the row's settings, if it has any from a log."""
        return self.tuned.trust if self.tuned else None

    @property
    def notes(self) -> list[str]:
        """The message and the design's warnings, but for the reasons of its ``trust``."""
        warnings = trust_words.other_warnings(self.trust, self.design.warnings if self.design else ())
        return [*filter(None, [self.message]), *warnings]
