"""Loopwright: the best controller that meets a robustness limit, verified, with delays exact."""

from loopwright.base.errors import InputError

from . import rig
from .commands.analyze import analyze
from .commands.assess import assess
from .commands.batch import batch
from .commands.cascade import cascade
from .commands.compare import compare
from .commands.derive import derive
from .commands.examples import examples
from .commands.export import export
from .commands.identify import identify
from .commands.multiloop import multiloop
from .commands.simulate import simulate
from .commands.tank import tank
from .commands.tradeoff import tradeoff
from .commands.tune import tune
from .results.designs import Design
from .results.result import Result
from .web.serve import serve

__all__ = [
    "Design",
    "InputError",
    "Result",
    "analyze",
    "assess",
    "batch",
    "cascade",
    "compare",
    "derive",
    "examples",
    "export",
    "identify",
    "multiloop",
    "rig",
    "serve",
    "simulate",
    "tank",
    "tradeoff",
    "tune",
]
