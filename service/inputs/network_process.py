"""A tank file with several valves, where a command takes interacting loops."""

from __future__ import annotations

from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.base.quantities import tidied

from .sources import Upload
from .tank_process import tank_content

if TYPE_CHECKING:
    from loopwright.design.multiloop.process import Interacting
    from loopwright.symbolic.tanks.network import Network

_IDEAL = (
    "The tank file has no delay and no lag, so the model allows faster control than real pipes, pumps and sensors do. "
    "Add 'delay' or 'lag' to each valve, and any 'lag' to each sensor."
)


def read_once(source: object) -> tuple[object, bool]:
    """The tank file in a form that can be read again, which a pipe cannot; and whether it is for several loops."""
    from loopwright.design.tanks.tank_file import is_network

    content = tank_content(source)
    return Upload("tank.toml", content) if isinstance(content, bytes) else content, is_network(content)


def load_network(source: object) -> Network:
    """The tanks of a path, an upload, or a dict with a tank file's sections."""
    from loopwright.design.tanks.network_file import read_network
    from loopwright.design.tanks.tank_file import is_network, read_tank

    if not is_network(content := tank_content(source)):
        read_tank(content)  # a file of neither kind gets the error that says what is wrong with it
        raise InputError("This tank file has one valve and one sensor. Tune that loop with 'loopwright tune'.", "plant")
    return read_network(content)


def network_process(source: object) -> Interacting:
    """The matrix of a tank file's loops at its operating point, with what the file says of their signals."""
    return process_of(load_network(source))


def process_of(network: Network) -> Interacting:
    from loopwright.design.multiloop.process import Interacting, Signal
    from loopwright.symbolic.tanks.network_matrix import derive_matrix

    inputs = tuple(
        Signal(name=valve.name, unit=valve.unit, span=valve.span, level=tidied(valve.span[0] + opening / valve.scale))
        for valve, opening in zip(network.valves, network.rest.openings, strict=True)
    )
    outputs = tuple(
        Signal(
            name=name,
            unit=each.output_unit,
            span=each.spans["output"],
            level=tidied(each.reading(network.rest.levels[tank])),
            noise=each.coefficients["sensor.noise"] * each.output_scale or None,
        )
        for (name, tank), each in zip(network.sensors.items(), network.fittings, strict=True)
    )
    is_real = any(
        each.coefficients[key] for each in network.fittings for key in ("tank.delay", "valve.lag", "sensor.lag")
    )
    warnings = () if is_real else (Notice(_IDEAL, "tank"),)
    return Interacting(derive_matrix(network), inputs, outputs, "s", sample_time=network.sample_time, warnings=warnings)
