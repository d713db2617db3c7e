"""Warnings as values, and the words for their remedies where there is no command line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from .storable import DamagedError, Json, Storable

SEVERITIES = ("danger", "warning", "note")
_DANGERS = ("unsafe",)
_NOTES = ("accuracy", "closed-loop", "converted", "simpler", "spikes")
# The user's own text, in quotes; or a flag, then a value to give it or placeholders for one.
FLAG = re.compile(
    r"(?<!\w)'[^']*'(?!\w)|(?<![\w-])--(?P<name>[a-z]+(?:-[a-z0-9]+)*)(?: (?P<value>"
    r"-?\d[\d.]*\d|\d|auto|none|both|load|setpoint|diagonal|decoupled|full|\w+=[\w.:]*\w|(?:smith-|fo)?p(?:id?|d)?|\w*opdt(?:-zero)?"
    r")\b(?!-))?(?: [A-Z]{2,}\b| [A-Z](?=[ .,]|$))*"
)


class Notice(str):
    """A warning. As text it is the sentence for the command line, which is what ``warnings`` holds in JSON.

    ``option`` is the keyword that mends it: by default the first that the text names. docs/designs.md lists the kinds.
    """

    kind: str
    option: str | None

    def __new__(cls, text: str, kind: str = "other", option: str | None = None) -> Self:
        notice, named = super().__new__(cls, text), (flag["name"] for flag in FLAG.finditer(text))
        notice.kind, notice.option = kind, option or next(filter(None, named), "").replace("-", "_") or None
        return notice

    @property
    def severity(self) -> str:
        """With "danger" the settings must not be run, and a "note" calls for no action."""
        return "danger" if self.kind in _DANGERS else "note" if self.kind in _NOTES else "warning"

    def after(self, words: str) -> Notice:
        """The same with ``words`` before it, which say what it is about."""
        return Notice(words + self, self.kind, self.option)

    def to_dict(self) -> Json:
        return {"kind": self.kind, "severity": self.severity, "option": self.option, "message": str(self)}

    @classmethod
    def from_dict(cls, data: object) -> Self:
        if not isinstance(data, str):
            raise DamagedError()
        return data if isinstance(data, cls) else cls(data)


def notices(kind: str, texts: Iterable[str]) -> tuple[Notice, ...]:
    """The texts as notices of this kind. One that has a kind already keeps it."""
    return tuple(text if isinstance(text, Notice) else Notice(text, kind) for text in texts)


def by_severity(texts: Iterable[str]) -> list[Notice]:
    """The gravest first."""
    return sorted(notices("other", texts), key=lambda notice: SEVERITIES.index(notice.severity))


def in_words(text: str) -> str:
    """``text`` for a reader who has no command line: each flag becomes the name of its option."""

    def named(flag: re.Match[str]) -> str:
        if flag["name"] in (None, "plot"):
            return "the plot of the fit" if flag["name"] else flag[0]
        return f"“{flag['name'].replace('-', ' ')}”" + f" set to {flag['value']}" * bool(flag["value"])

    def to_set(found: re.Match[str]) -> str:
        return f"{'Set' if found[1].istitle() else 'set'} {found[2]} to"

    return re.sub(r"(?i)\b(add|use) (“[^”]+”) set to", to_set, FLAG.sub(named, text))


@dataclass(frozen=True, kw_only=True)
class Warned(Storable):
    """A result with warnings. JSON has their texts in ``warnings``, and the values in ``notices``."""

    warnings: tuple[Notice, ...] = ()

    def warned(self, kind: str, texts: Iterable[str]) -> Self:
        """The same with more warnings."""
        return replace(self, warnings=(*self.warnings, *notices(kind, texts)))

    def to_dict(self) -> Json:
        return super().to_dict() | {"notices": [notice.to_dict() for notice in notices("other", self.warnings)]}

    @classmethod
    def from_dict(cls, data: object) -> Self:
        found = super().from_dict(data)
        unknown = dict(found.unknown)
        rows = stored if isinstance(stored := unknown.pop("notices", None), list) else []
        known = {str(row.get("message")): row for row in rows if isinstance(row, Mapping)}
        warnings = (
            Notice(text, str(row.get("kind")), row.get("option")) if (row := known.get(text)) else text
            for text in found.warnings
        )
        return replace(found, warnings=tuple(warnings), unknown=unknown)
