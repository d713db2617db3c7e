"""A design of interacting loops as a typed value, and the reader of its file. Loops and signals count from 1."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.base.notices import Warned
from loopwright.base.storable import DamagedError, Storable, nullable, unstored
from loopwright.symbolic.matrix import Matrix, read_matrix
from loopwright.symbolic.reading import read_transfer

from ..controllers.controller import Controller
from ..results.identified import MatrixFit, Series, Trust
from ..results.record import MULTILOOP_FORMAT, DesignRecord, Objective, Price, SolverReport
from ..specification.limits import Standing
from .law import GAINS, Law
from .plant import Plant, check_plant
from .process import Signal

Table = tuple[tuple[float, ...], ...]
_AGAIN = "Save one with: loopwright multiloop PLANT --json > DESIGN.json"


@dataclass(frozen=True, kw_only=True)
class Figures(Storable):
    """Those of the loops together. An unstable system has none. ``iae_loads`` has a row for each output."""

    stable: bool | None = nullable()
    ms: float = math.nan
    mt: float = math.nan
    mks: float = math.nan
    worst_ms: float | None = None  # over the models that a log cannot rule out
    jitter: tuple[float, ...] | None = None
    iae_load: float = math.nan
    iae_setpoint: float = math.nan
    iae_loads: Table | None = None
    horizon: float | None = nullable()
    converged: bool | None = None
    cost: float | None = None


@dataclass(frozen=True, kw_only=True)
class Rival(Figures):
    """Another way to control the plant, with its ``matrix`` of controllers."""

    status: str
    matrix: tuple[tuple[str, ...], ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Manual(Storable):
    """What is left with these loops in ``manual``, at worst over a log's models."""

    manual: tuple[int, ...]
    stable: bool
    ms: float = math.nan
    mt: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Zero(Storable):
    """One in the right half-plane limits the ``bandwidth`` of a mix of the outputs, in which they have ``shares``."""

    real: float
    imaginary: float
    bandwidth: float | None = None
    shares: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class MatrixController(Storable):
    """Each matrix has a row for each input and a column for each output, and ``filters`` are by output."""

    family: str = ""
    matrix: tuple[tuple[str, ...], ...]
    expression: str = ""
    parameters: Mapping[str, Table] | None = None
    filters: tuple[float, ...] | None = None
    decoupler: Table | None = None
    decoupler_percent: Table | None = None


@dataclass(frozen=True, kw_only=True)
class MultiloopRecord(Warned):
    """docs/multiloop.md explains the keys."""

    format: int = MULTILOOP_FORMAT
    status: str = "infeasible"
    message: str | None = None
    trust: Trust | None = None
    plant: str
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    time_unit: str | None = None
    sample_time: float | None = None
    structure: str = "diagonal"
    rga: Table = ()
    pairing: tuple[int, ...]
    pairing_reason: str = ""
    workable_pairings: tuple[tuple[int, ...], ...] = ()
    zeros: tuple[Zero, ...] = ()
    controller: MatrixController | None = nullable()
    loops: tuple[DesignRecord, ...] | None = None
    metrics: Figures | None = nullable()
    manual: tuple[Manual, ...] | None = None
    alone: Rival | None = None
    structures: Mapping[str, Rival] | None = None
    objective: Objective | None = None
    limits: tuple[Standing, ...] | None = None
    price: Price | None = None
    solver: SolverReport | None = None
    plausible: tuple[str, ...] | None = None
    model: MatrixFit | None = None
    series: tuple[Series, ...] | None = unstored()

    @property
    def valves(self) -> list[int]:
        """For each output, the index of its input."""
        return [number - 1 for number in self.pairing]

    def plants(self, sample_time: float | None) -> tuple[Plant, ...]:
        """The plant, and those that a log cannot rule out, each with its inputs in the order of the loops."""
        matrices = [read_matrix(text) for text in (self.plant, *(self.plausible or ()))]
        return tuple(Plant(matrix, sample_time).paired(self.valves) for matrix in matrices)

    def paired(self, rows: tuple[tuple[str, ...], ...]) -> Matrix:
        """A matrix of controllers with its rows in the order of the loops."""
        return tuple(tuple(map(read_transfer, rows[valve])) for valve in self.valves)

    @cached_property
    def law(self) -> Law:
        """The controller as it can be run, with its inputs in the order of the loops."""
        assert self.controller
        if not (found := law_of(self.paired(self.controller.matrix))):
            raise InputError("Only PID controllers with one filter for each measurement can be run. Tune the loops.")
        return found


def law_of(matrix: Matrix) -> Law | None:
    """None unless all are PID controllers, and those of each measurement have one filter."""
    gains, filters = np.zeros((3, len(matrix), len(matrix))), list[float]()
    for column, paths in enumerate(zip(*matrix, strict=True)):
        own = {row: Controller.from_formula(path) for row, path in enumerate(paths) if path.gain}
        if any(each.formula or each.is_fractional or each.filter_order > 1 for each in own.values()):
            return None
        filters += {each.filter for each in own.values()} or {0.0}
        for row, each in own.items():
            gains[:, row, column] = each.terms[:3]
    return Law(gains, np.eye(len(matrix)), np.array(filters)) if len(filters) == len(matrix) else None


def is_multiloop(data: object) -> bool:
    """Whether stored data are a result of ``multiloop``."""
    return isinstance(data, Mapping) and "pairing" in data and "inputs" in data


def read_multiloop(data: object) -> MultiloopRecord:
    """A design that has a controller."""
    if not (isinstance(data, Mapping) and is_multiloop(data)):
        raise InputError(f"This is not a design for interacting loops. {_AGAIN}")
    if data.get("format", MULTILOOP_FORMAT) != MULTILOOP_FORMAT:
        raise InputError(f"The design has format {repr(data['format'])[:20]}. Upgrade Loopwright.")
    try:
        record = MultiloopRecord.from_dict(data)
        if not record.controller:
            raise InputError(f"This design has no controller: it is {record.status}. Tune again with other limits.")
        _check(record, record.controller)
    except DamagedError as error:
        raise InputError(f"The design's '{error}' is damaged. {_AGAIN}") from None
    return replace(record, loops=record.loops or None)


def _check(record: MultiloopRecord, controller: MatrixController) -> None:
    matrices = [read_matrix(text) for text in (record.plant, *(record.plausible or ()))]
    count, decouplers = len(matrices[0]), (controller.decoupler, controller.decoupler_percent)
    sound = {
        "plausible": all(len(matrix) == count for matrix in matrices),
        "pairing": sorted(record.valves) == [*range(count)],
        "inputs": len(record.inputs) == count,
        "outputs": len(record.outputs) == count,
        "spans": all(each.span[0] < each.span[1] for each in (*record.inputs, *record.outputs) if each.span),
        "loops": not record.loops or len(record.loops) == count,
        "controller.matrix": [*map(len, controller.matrix)] == [count] * count,
        "controller.decoupler": all([*map(len, each)] == [count] * count for each in decouplers if each),
        "sample_time": record.sample_time is None or record.sample_time > 0,
    }
    if fault := next((key for key, holds in sound.items() if not holds), None):
        raise DamagedError(fault)
    for matrix in matrices:
        check_plant(matrix)
    for name, table in (controller.parameters or {}).items():
        if name not in GAINS or [*map(len, table)] != [count] * count:
            raise DamagedError("controller.parameters")
        if not np.allclose(np.array(table)[record.valves], record.law.gains[GAINS.index(name)], rtol=1e-6, atol=0):
            raise InputError(
                "The design's parameters and its matrix describe different controllers. To change a design, save the "
                "new controllers with: loopwright multiloop PLANT --given A B --json"
            )
