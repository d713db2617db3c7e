"""Loopwright: the best controller that meets a robustness limit, verified, with delays exact."""

from loopwright.commands.derive import derive
from loopwright.result import Result
from loopwright.symbolic.errors import InputError

__all__ = [
    "InputError",
    "Result",
    "derive",
]
