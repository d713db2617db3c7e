"""The named shapes and valve characteristics. Each is one formula; everything else is derived from it."""

from typing import NamedTuple


class Shape(NamedTuple):
    """A vessel's free surface ``area`` at the level h, in terms of its ``dimensions`` and its height.

    A ``round`` one is at most twice its radius high, and that is its height by default.
    """

    area: str
    dimensions: tuple[str, ...]
    round: bool = False


SHAPES = {
    "conical": Shape("pi*(bottom_radius + (top_radius - bottom_radius)*h/height)^2", ("top_radius", "bottom_radius")),
    "spherical": Shape("pi*(2*radius*h - h^2)", ("radius",), round=True),
    "upright-cylinder": Shape("pi*radius^2", ("radius",)),
    "lying-cylinder": Shape("2*length*sqrt(2*radius*h - h^2)", ("radius", "length"), round=True),
}
SHAPE_ALIASES = {
    "cone": "conical",
    "sphere": "spherical",
    "vertical-cylinder": "upright-cylinder",
    "horizontal-cylinder": "lying-cylinder",
}

GRAVITY = 9.80665  # m/s², standard
# Torricelli's law. An outlet of area a and discharge coefficient Cd has outflow_coefficient = Cd·a·√(2g).
TORRICELLI = "outflow_coefficient*sqrt(h - outlet_height)"

# The share of the largest flow that passes at the opening x, from 0 to 1.
CHARACTERISTICS = {"linear": "x", "equal-percentage": "rangeability^(x - 1)"}
# A characteristic that still passes flow at x = 0 falls to nothing over this much travel, as a plug meets its seat.
SEAT = 0.01
