"""A tank file where a command takes a plant."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.design.studies.process import Process

from ..options.declaration import Option
from . import sources

if TYPE_CHECKING:
    from loopwright.design.nonlinear.model import Nonlinear
    from loopwright.design.nonlinear.scenario import Scenario
    from loopwright.symbolic.tanks.tank import Tank

LEVEL = Option("level", object, "the tank's level, in m or with a unit (240mm, 50%)", "H", group="tanks")
LEVELS = Option(
    "levels", object, "hold the limits at every level between these", ("LOW", "HIGH"), count=2, group="tanks"
)
TANK_OPTIONS = (LEVEL, LEVELS)
SCENARIO = Option(
    "scenario", object, "refine the design on a nonlinear run of this programme", "FILE.toml", group="tanks"
)
_KEPT_FILES = 8  # the page sends its tank again with every move of the slider


def tank_content(source: object) -> bytes | Mapping[str, object]:
    """The content of a path or an upload, or a dict with a tank file's sections as it is."""
    from loopwright.design.tanks.tank_file import MAX_BYTES

    return source if isinstance(source, Mapping) else sources.load(source, "tank file", MAX_BYTES).content


def load_tank(source: object) -> Tank:
    """The tank of a path, an upload, or a dict with a tank file's sections."""
    from loopwright.design.tanks.tank_file import read_tank

    if isinstance(content := tank_content(source), bytes):
        return _remembered(content)
    text = _exact_json(content)
    return read_tank(content) if text is None else _remembered(text)


@lru_cache(maxsize=_KEPT_FILES)
def _remembered(content: bytes | str) -> Tank:
    """The tank of a file's bytes, or of its sections as JSON text."""
    from loopwright.design.tanks.tank_file import read_tank

    return read_tank(content if isinstance(content, bytes) else json.loads(content))


def _exact_json(sections: Mapping[str, object]) -> str | None:
    """The sections as JSON, if that loses nothing."""
    try:
        text = json.dumps(sections)
        return text if json.loads(text) == sections else None
    except (TypeError, ValueError, RecursionError):
        return None


def load_scenario(process: Nonlinear, source: object, overrides: Mapping[str, object] | None = None) -> Scenario:
    """The scenario of a path, an upload or a dict; for None, an empty one. ``overrides`` replace its keys."""
    from loopwright.design.nonlinear.scenario import read_scenario

    return read_scenario(process, scenario_content(source), overrides)


def scenario_content(source: object) -> bytes | Mapping[str, object]:
    from loopwright.design.nonlinear.scenario import MAX_BYTES

    if source is None or isinstance(source, Mapping):
        return source or {}
    return sources.load(source, "scenario", MAX_BYTES).content


def read_tank_process(source: object, level: object, levels: Sequence[object] | None) -> Process:
    """The tank's linear model at ``level``, or its models over ``levels`` with the nominal one first."""
    from loopwright.design.tanks.model import linearised, process_at

    models = linearised(load_tank(source))
    return process_at(models, *chosen_levels(models.tank, level, levels))


def flow_process(source: object, level: object) -> Process:
    """A tank behind a flow loop: from the valve's flow, in percent of its largest, to the measurement."""
    from loopwright.design.tanks.model import linearised, process_at

    tank = load_tank(source)
    nominal = chosen_levels(tank, level, None)[0]
    models, largest = linearised(tank), tank.capacity(tank.height)
    context = process_at(models, nominal).context
    context = replace(
        context,
        units=tank.units | {"input": "%"},
        spans=tank.spans | {"input": (0.0, 100.0)},
        operating_point={"input": 100 * tank.throughput(nominal) / largest, "output": tank.reading(nominal)},
    )
    note = f"The inner measurement is taken to be the valve's flow in percent of {largest:.4g} m^3/s."
    return Process((models.behind_flow_loop(nominal, largest / 100),), context, (Notice(note, "tank"),))


def held_level(tank: Tank, value: object, option: Option) -> float:
    """The level in m given for an option, if the tank can rest there."""
    try:
        level = tank.level(value, option.flag)
        tank.steady(level, option.flag)
    except InputError as error:
        raise InputError(str(error), option.name) from None
    return level


def chosen_levels(
    tank: Tank, given: object, levels: Sequence[object] | None
) -> tuple[float, tuple[float, float] | None]:
    """The nominal level in m, and the range if one is asked for."""
    level = None if given is None else held_level(tank, given, LEVEL)
    if levels is None:
        if level is None:
            low, high = tank.reach
            raise InputError(
                "A tank behaves differently at each level. Give --level H, or --levels LOW HIGH for a range. "
                f"This one holds levels between {low:.4g} and {high:.4g} m.",
                "level",
            )
        return level, None
    low, high = (held_level(tank, value, LEVELS) for value in levels)
    if not low < high:
        raise LEVELS.error("takes a low level and then a higher one")
    if level is not None and not low <= level <= high:
        raise LEVEL.error(f"must lie within --levels, from {low:g} to {high:g} m")
    return (low + high) / 2 if level is None else level, (low, high)
