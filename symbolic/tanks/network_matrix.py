"""The matrix of transfer functions of several tanks about their steady state, derived by SymPy."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from loopwright.base.errors import InputError

from ..grammar import number_text
from ..matrix import ZERO, Matrix
from ..reading import read_plant
from ..transfer import Transfer
from .balance import LEVEL, S
from .formula import pruned, to_sympy
from .network import RESOLUTION, Link, Network
from .tank import FULL_TRAVEL

_DIGITS = 10  # of each number: tanks that are alike then have equal factors, which cancel
_REAL = 1e-6  # a root whose imaginary part is a smaller share of it is half of a double one


def derive_matrix(network: Network) -> Matrix:
    """From each valve's signal to each sensor's reading, in their units.

    A·s·δh = J·δh + B·δq is solved in exact fractions, so that a path that does not exist is zero, and a tank that is
    not on a path is not in its transfer function.
    """
    numbers, levels = network.coefficients, network.rest.levels
    areas = [vessel.area(level, numbers) for vessel, level in zip(network.vessels, levels, strict=True)]
    system = sympy.diag(*map(_exact, areas)) * S
    for link in network.links:
        system -= _fractions(link.shares) * _fractions(link.ends).T * _exact(_slope(network, link))
    if system.subs(S, 0).det() == 0:
        raise InputError("A tank has no steady level here: nothing flows through it. Check the shares and the pipes.")
    left, right = (
        DomainMatrix.from_Matrix(each).convert_to(sympy.QQ[S]) for each in (system, _fractions(network.split))
    )
    tops, bottom = left.solve_den(right)
    paths = tops.to_Matrix() / sympy.QQ[S].to_sympy(bottom)
    return tuple(
        tuple(_entry(network, paths[tank, j], i, j) for j in range(len(network.valves)))
        for i, tank in enumerate(network.sensors.values())
    )


def _slope(network: Network, link: Link) -> float:
    """How much more a link passes for each metre of head."""
    own = link.vessel.own(network.coefficients)
    head = abs(float(link.ends @ network.rest.levels))
    head = head if head > RESOLUTION * own["height"] else 0.0
    formula = pruned(link.vessel.outflow_formula, own | {"h": np.float64(head)})
    slope = to_sympy(formula, {name: sympy.Float(value) for name, value in own.items()} | {"h": LEVEL}).diff(LEVEL)
    slope = own.get("outflow_factor", 1.0) * slope.subs(LEVEL, head)
    if not slope.is_real:
        raise InputError(
            f"Nothing flows through [{link.vessel.name}] at this operating point, where its flow has no finite slope "
            "and so no linear model. Choose settings or levels that give it a head."
        )
    return float(slope)


def _entry(network: Network, path: Any, output: int, input: int) -> Transfer:
    if path == 0:
        return ZERO
    valve, sensor = network.fittings[input], network.fittings[output]
    numbers, opening = valve.coefficients, network.rest.openings[input] / FULL_TRAVEL
    assert valve.characteristic
    share = to_sympy(valve.characteristic, {"x": LEVEL, "rangeability": _exact(numbers.get("valve.rangeability", 0))})
    flow = numbers["valve.max_flow"] * share.diff(LEVEL).subs(LEVEL, opening) / FULL_TRAVEL
    path = sympy.cancel(path)
    gain = path.subs(S, 0) * flow * network.valves[input].scale * sensor.output_scale
    top, bottom = map(_factors, sympy.fraction(path))
    bottom += [f"({_text(lag)}*s+1)" for lag in (numbers["valve.lag"], sensor.coefficients["sensor.lag"]) if lag]
    top += [f"exp(-{_text(valve.delay)}*s)"] * bool(valve.delay)
    powers = [factor + f"^{count}" * (count > 1) for factor, count in Counter(bottom).items()]
    return read_plant("*".join([_text(gain), *top]) + ("/({})" if powers[1:] else "/{}").format("*".join(powers)))


def _factors(polynomial: Any) -> list[str]:
    """Its factors of first order, and of second for a pair of roots, each 1 at s = 0. The slowest come first."""
    parts = sympy.Poly(polynomial, S).factor_list()[1]
    roots = [np.roots([float(c) for c in part.monic().all_coeffs()]) for part, count in parts for _ in range(count)]
    times = sorted((-1 / complex(root) for each in roots for root in each), key=abs, reverse=True)
    return [
        f"({_text(abs(time) ** 2)}*s^2+{_text(2 * time.real)}*s+1)".replace("+-", "-")
        if abs(time.imag) > _REAL * abs(time)
        else f"({_text(time.real)}*s+1)"
        for time in times
        if time.imag >= -_REAL * abs(time)
    ]


def _text(value: Any) -> str:
    return number_text(float(_exact(value)))


def _exact(value: Any) -> Any:
    return sympy.Rational(f"{float(value):.{_DIGITS}g}")


def _fractions(values: Any) -> Any:
    return sympy.Matrix(values).applyfunc(_exact)
