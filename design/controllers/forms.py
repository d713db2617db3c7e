"""A PID controller's settings in the forms that engineers and industrial controllers use."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from loopwright.symbolic.transfer import Real

    from .terms import Terms


_Gain = TypeVar("_Gain", float, "Real")
_EQUAL_TIMES = 1e-9  # a series controller with Ti = Td must not be lost to rounding


def action(terms: Terms) -> str:
    """``reverse`` if the output falls when the measurement rises (positive gains), else ``direct``."""
    return "reverse" if (terms.ki or terms.kp or terms.kd) >= 0 else "direct"


def filter_moved(kp: _Gain, ki: _Gain, kd: _Gain, lag: _Gain) -> tuple[_Gain, _Gain]:
    """Kp and Kd for which Kp + ki/s + Kd·s/(lag·s + 1) equals (kp + ki/s + kd·s)/(lag·s + 1)."""
    return kp - ki * lag, kd - (kp - ki * lag) * lag


def standard(terms: Terms) -> dict[str, float | None] | None:
    """Kc·(1 + 1/(Ti·s) + Td·s), where Kc is not zero. Ti is None without integral action."""
    if not terms.kp:
        return None
    return {"kc": terms.kp, "ti": terms.kp / terms.ki if terms.ki else None, "td": terms.kd / terms.kp + 0.0}


def series(terms: Terms) -> dict[str, float | None] | None:
    """Kc·(1 + 1/(Ti·s))·(Td·s + 1) with Ti ≥ Td, where the controller's zeros are real and its orders are 1."""
    if not terms.kp or (terms.lam, terms.mu) != (1, 1):
        return None
    discriminant = 1 - 4 * (terms.ki / terms.kp) * (terms.kd / terms.kp)
    if discriminant < -_EQUAL_TIMES:
        return None
    gain = terms.kp * (1 + math.sqrt(max(discriminant, 0.0))) / 2
    return {"kc": gain, "ti": gain / terms.ki if terms.ki else None, "td": terms.kd / gain + 0.0}


def every_form(terms: Terms) -> dict[str, Mapping[str, float | None] | None]:
    """The parallel, the standard and the series form, by name."""
    return {"parallel": terms.gains, "standard": standard(terms), "series": series(terms)}
