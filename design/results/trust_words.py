"""How far to trust a result from a log, in the words that every summary, report, sheet and the page share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .identified import Trust

COLUMNS = ("trust", "trust_reasons")


def sentences(trust: Trust | None, usable: bool = True) -> list[str]:
    """The level with its first reason, then any others. Beside a result that is not ``usable`` it is the model's."""
    if trust is None:
        return []
    first, *rest = trust.reasons or ["The model follows the log." * is_good(trust)]
    return [f"Trust{' in the model' * (not usable)}: {trust.level}. {first}".strip(), *rest]


def is_good(trust: Trust | None) -> bool:
    return trust is not None and trust.level == "good"


def other_warnings(trust: Trust | None, warnings: Iterable[str]) -> list[str]:
    """Those that the ``sentences`` do not have."""
    return [warning for warning in warnings if not (trust and warning in trust.reasons)]


def cells(trust: Trust | None) -> dict[str, str]:
    """The same for a spreadsheet's ``COLUMNS``."""
    return dict(zip(COLUMNS, (trust.level, " ".join(trust.reasons)), strict=True)) if trust else {}
