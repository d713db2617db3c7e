"""What a design stores about its tank."""

from loopwright.base.notices import Notice
from loopwright.symbolic.tanks.linear import Linearisation
from loopwright.symbolic.tanks.tank import Tank

from ..results.context import Context, TankFacts
from ..studies.process import Process

RANGE_PLANTS = 9  # levels that stand for a range
_NO_DELAY = (
    "The tank file has no delay, so the model allows faster control than a real pipe, pump and sensor do. "
    "Add 'delay' to [tank], and any 'lag' to [valve] and [sensor]."
)


def surroundings(tank: Tank, level: float, extent: tuple[float, float] | None) -> tuple[Context, tuple[Notice, ...]]:
    """The context of a design made at ``level``, and the warnings that it inherits."""
    steady = tank.steady(level)
    context = Context(
        units=tank.units,
        spans=tank.spans,
        operating_point={"input": steady.input, "output": steady.output},
        noise=tank.coefficients["sensor.noise"] * tank.output_scale or None,
        tank=TankFacts(level=level, steady_inflow=steady.inflow, levels=extent),
    )
    return context, () if tank.delay else (Notice(_NO_DELAY, "tank"),)


def process_at(models: Linearisation, nominal: float, extent: tuple[float, float] | None = None) -> Process:
    """The process at the ``nominal`` level, and over any range of levels, all in m."""
    levels = [nominal, *(models.spread(*extent, RANGE_PLANTS) if extent else ())]
    return Process(tuple(map(models.plant, dict.fromkeys(levels))), *surroundings(models.tank, nominal, extent))
