"""Loopwright: the best controller that meets a robustness limit, verified, with delays exact."""

from loopwright import rig
from loopwright.commands import rig as _rig
from loopwright.commands.analyze import analyze
from loopwright.commands.batch import batch
from loopwright.commands.compare import compare
from loopwright.commands.derive import derive
from loopwright.commands.examples import examples
from loopwright.commands.export import export
from loopwright.commands.identify import identify
from loopwright.commands.serve import serve
from loopwright.commands.simulate import simulate
from loopwright.commands.tank import tank
from loopwright.commands.tradeoff import tradeoff
from loopwright.commands.tune import tune
from loopwright.designs import Design
from loopwright.result import Result
from loopwright.symbolic.errors import InputError

rig.check, rig.step, rig.run, rig.validate = _rig.check, _rig.step, _rig.run, _rig.validate

__all__ = [
    "Design",
    "InputError",
    "Result",
    "analyze",
    "batch",
    "compare",
    "derive",
    "examples",
    "export",
    "identify",
    "rig",
    "serve",
    "simulate",
    "tank",
    "tradeoff",
    "tune",
]
