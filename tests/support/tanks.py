"""Tanks of every kind, each with its area and outflow written out by hand."""

import math
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
CONICAL, SPHERICAL = EXAMPLES / "conical-tank.toml", EXAMPLES / "spherical-tank.toml"
PLAIN = {"area": "pi*(1.5*h - h^2)", "outflow": "0.0125*sqrt(h - 0.06)", "height": 1.5}
DRUM = {"shape": "upright-cylinder", "radius": 0.5, "height": 1.0, "outflow_coefficient": 0.01}
_OUTLET = {"outflow_coefficient": 0.01, "outlet_height": 0.1}


def _torricelli(h):
    return 0.01 * math.sqrt(h - 0.1)


# name: (the [tank] section, area, outflow)
VESSELS = {
    "conical": (
        {"shape": "conical", "height": 2, "top_radius": 0.9, "bottom_radius": 0.1, **_OUTLET},
        lambda h: math.pi * (0.1 + 0.4 * h) ** 2,
        _torricelli,
    ),
    "spherical": (
        {"shape": "spherical", "diameter": 2, **_OUTLET},
        lambda h: math.pi * (1 - (1 - h) ** 2),
        _torricelli,
    ),
    "upright": (
        {"shape": "upright-cylinder", "radius": 0.5, "height": 2, **_OUTLET},
        lambda h: math.pi / 4,
        _torricelli,
    ),
    "lying": (
        {"shape": "lying-cylinder", "radius": 1, "length": 3, **_OUTLET},
        lambda h: 6 * math.sin(math.acos(1 - h)),
        _torricelli,
    ),
    "formula": (PLAIN, lambda h: math.pi * h * (1.5 - h), lambda h: 0.0125 * math.sqrt(h - 0.06)),
    "weir": (
        {"area": "1 + k*h", "outflow": "0.01*sqrt(h) + 0.05*(h - 0.7)^1.5", "height": 1.5, "coefficients": {"k": -0.2}},
        lambda h: 1 - 0.2 * h,
        lambda h: 0.01 * math.sqrt(h) + 0.05 * max(h - 0.7, 0) ** 1.5,
    ),
}


def in_series(interacting, **upstream):
    """A cone that feeds a sphere."""
    first = {"shape": "conical", "height": 4, "top_radius": 1.2, "outflow_coefficient": 0.02}
    return {"upstream": first | {"interacting": interacting} | upstream, "tank": VESSELS["spherical"][0]}


def series_rates(levels, inflow, interacting):
    """dh/dt of ``in_series``."""
    upper, lower = levels
    head = upper - lower if interacting else upper
    between = math.copysign(0.02 * math.sqrt(abs(head)), head)
    _, area, outflow = VESSELS["spherical"]
    return [(inflow - between) / (math.pi * (0.3 * upper) ** 2), (between - outflow(lower)) / area(lower)]
