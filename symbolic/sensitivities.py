"""∂K/∂p for each controller family, derived by SymPy and handed out as numeric functions."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import sympy

from .families import Family

S = sympy.Symbol("s")
FILTER = sympy.Symbol("F")  # the fixed filter's value at s
MISMATCH = sympy.Symbol("M")  # a Smith predictor's model without its delay, less the model with it


class Derivation(NamedTuple):
    """A family's formulas: the feedback controller K, and ∂K/∂p for each parameter."""

    symbols: tuple[Any, ...]
    bare: Any
    inner: Any
    feedback: Any
    gradient: tuple[Any, ...]


@cache
def derive(family: Family) -> Derivation:
    """The formulas of ``family`` in s, its parameters, F and M."""
    symbols = {name: sympy.Symbol(name) for name in family.parameters}
    bare = family.formula(S, *(symbol for name, symbol in symbols.items() if name != "tf"))
    inner = bare / (symbols["tf"] * S + 1) ** family.filter_order if "tf" in symbols else bare * FILTER
    # The chain rule through the inner controller C keeps a predictor's sensitivities in their compact form.
    c = sympy.Dummy("C")
    outer = c / (1 + c * MISMATCH) if family.predictor else c
    slope = sympy.factor(outer.diff(c)).subs(c, inner) if family.predictor else 1
    gradient = tuple(slope * inner.diff(symbol) for symbol in symbols.values())
    return Derivation(tuple(symbols.values()), bare, inner, outer.subs(c, inner), gradient)


@cache
def numeric(family: Family, backend: Any, reciprocal: Callable[[Any], Any]) -> Callable[..., list[Any]]:
    """(s, F, M, *parameters) → [inner controller, K, *∂K/∂p].

    It is computed with the array library ``backend``, and divides by way of ``reciprocal``.
    """
    formulas = derive(family)

    def lowered(power: Any) -> Any:
        if not power.exp.is_number:  # as exp(a·log s), a fractional power shares its logarithm with its derivative
            return sympy.Function("exponential")(power.exp * sympy.log(power.base))
        return sympy.Function("reciprocal")(power.base) ** -power.exp if power.exp < 0 else power

    # Put together from real functions, these two take a fraction of the time of XLA's complex ones.
    def exponential(z: Any) -> Any:
        # XLA computes a quotient once, but a sine anew for each use. The tiny term keeps this a quotient.
        divisor = backend.exp(-z.real) + 1e-300
        return backend.cos(z.imag) / divisor + 1j * (backend.sin(z.imag) / divisor)

    def logarithm(z: Any) -> Any:
        return backend.log(z.real**2 + z.imag**2) / 2 + 1j * backend.arctan2(z.imag, z.real)

    outputs = [formulas.inner, formulas.feedback, *formulas.gradient]
    outputs = [output.replace(lambda part: part.is_Pow, lowered) for output in outputs]
    names = {"exponential": exponential, "log": logarithm, "reciprocal": reciprocal}
    return _function((S, FILTER, MISMATCH, *formulas.symbols), outputs, names)


@cache
def parallel_terms(family: Family) -> Callable[..., list[Any]]:
    """(*parameters) → [kp, ki, kd, λ, μ] such that the formula equals kp + ki/s^λ + kd·s^μ."""
    formulas = derive(family)
    terms = {"kp": 0, "ki": 0, "kd": 0, "lambda": 1, "mu": 1}
    for term in sympy.Add.make_args(sympy.expand(formulas.bare)):
        coefficient, order = term.as_coeff_exponent(S)
        if order == 0:
            terms["kp"] += coefficient
        elif order.could_extract_minus_sign():
            terms["ki"] += coefficient
            terms["lambda"] = -order
        else:
            terms["kd"] += coefficient
            terms["mu"] = order
    return _function(formulas.symbols, [sympy.S(term) for term in terms.values()], {})


def _function(arguments: tuple[Any, ...], outputs: list[Any], names: dict[str, Any]) -> Callable[..., list[Any]]:
    safe = {symbol: sympy.Symbol(f"{symbol}_") for symbol in arguments}  # "lambda" is a word of Python's
    renamed = [output.xreplace(safe) for output in outputs]
    function: Callable[..., list[Any]] = sympy.lambdify(
        list(safe.values()), renamed, [names, "math"], cse=True, docstring_limit=0
    )
    return function
