"""Loopwright: the best controller that meets a robustness limit, verified, with delays exact."""

from loopwright import rig
from loopwright.commands import rig as _rig
from loopwright.commands.derive import derive
from loopwright.commands.simulate import simulate
from loopwright.commands.tank import tank
from loopwright.result import Result
from loopwright.symbolic.errors import InputError

rig.check, rig.step, rig.run, rig.validate = _rig.check, _rig.step, _rig.run, _rig.validate

__all__ = [
    "InputError",
    "Result",
    "derive",
    "rig",
    "simulate",
    "tank",
]
