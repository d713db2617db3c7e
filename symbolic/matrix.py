"""A square matrix of transfer functions, with a row for each output. A path that does not exist is zero."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from loopwright.base.errors import InputError

from .grammar import MAX_LENGTH
from .reading import read_transfer, usable_plant
from .transfer import Complex, Transfer

Matrix = tuple[tuple[Transfer, ...], ...]

ZERO = Transfer(0.0, text="0")
SIZES = range(2, 5)


def read_matrix(source: object, role: str = "plant") -> Matrix:
    """The matrix in a text "[a, b; c, d]", a list of rows, a SymPy matrix or a python-control system."""
    rows, form = _rows(source, role), _form(role)
    if len({len(row) for row in rows}) > 1:
        counts = ", ".join(str(len(row)) for row in rows[:8])
        raise InputError(f"The {role}'s rows have {counts} entries. {form} Numbers take a decimal point.", role)
    shape = (len(rows), len(rows[0]) if rows else 0)
    if shape == (1, 1):
        raise InputError(f"This {role} is for a single loop, as in tune and analyze. For several: {form}", role)
    if shape[0] != shape[1] or shape[0] not in SIZES:
        sizes = f"{shape[0]} rows and {shape[1]} columns, and needs as many of each, from {SIZES[0]} to {SIZES[-1]}"
        raise InputError(f"The {role} has {sizes}. {form}", role)
    return tuple(tuple(_path(entry, role, i, j) for j, entry in enumerate(row)) for i, row in enumerate(rows))


def matrix_text(matrix: Matrix) -> str:
    """The text that ``read_matrix`` reads back."""
    return "[" + "; ".join(", ".join(entry.text for entry in row) for row in matrix) + "]"


def values_of(matrix: Iterable[Iterable[Any]], s: Complex) -> Complex:
    """The matrix at each of the frequencies ``s``, which run along the first axis."""
    return np.ascontiguousarray(np.array([[entry(s) for entry in row] for row in matrix]).transpose(2, 0, 1))


def _form(role: str) -> str:
    signal = "output" if role == "plant" else "input"
    return f'Write it with a row for each {signal}, as in "[1/(5*s+1), 0.5/(8*s+1); 0, 2/(3*s+1)]".'


def _path(source: object, role: str, row: int, column: int) -> Transfer:
    try:
        path = read_transfer(source, role, MAX_LENGTH)
        return ZERO if not path.gain else usable_plant(path) if role == "plant" else path
    except InputError as error:
        raise InputError(f"In row {row + 1}, column {column + 1}: {error}", role) from None


def _rows(source: Any, role: str) -> list[list[object]]:
    if isinstance(source, str):
        text = re.sub(r"\]\s*[,;]?\s*\[", ";", source).strip().lstrip("[ \t\r\n").rstrip("] \t\r\n")
        lines = text.split(";") if ";" in text else text.splitlines()
        return [[entry.strip().strip("\"'") for entry in line.split(",")] for line in lines if line.strip()]
    if hasattr(source, "noutputs"):
        return [[source[i, j] for j in range(source.ninputs)] for i in range(source.noutputs)]
    rows = source.tolist() if hasattr(source, "tolist") else source
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        return [list(row) for row in rows]
    raise InputError(f"The {role} is no matrix. {_form(role)} In Python, give a list of rows.", role)
