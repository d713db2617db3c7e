"""Loopwright: the best controller that meets a robustness limit, verified, with delays exact."""

from loopwright.commands.derive import derive
from loopwright.commands.simulate import simulate
from loopwright.commands.tank import tank
from loopwright.result import Result
from loopwright.symbolic.errors import InputError

__all__ = [
    "InputError",
    "Result",
    "derive",
    "simulate",
    "tank",
]
