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
_FORM = 'Write it with a row for each output, as in "[1/(5*s+1), 0.5/(8*s+1); 0, exp(-s)/(3*s+1)]".'


def read_matrix(source: object) -> Matrix:
    """The plant in a text "[a, b; c, d]", a list of rows, a SymPy matrix or a system of python-control."""
    rows = _rows(source)
    if len({len(row) for row in rows}) > 1:
        counts = ", ".join(str(len(row)) for row in rows[:8])
        raise InputError(f"The plant's rows have {counts} entries. Use a decimal point in numbers. {_FORM}", "plant")
    shape = (len(rows), len(rows[0]) if rows else 0)
    if shape == (1, 1):
        raise InputError(f"This plant is a single loop, which tune takes. For several: {_FORM}", "plant")
    if shape[0] != shape[1] or shape[0] not in SIZES:
        raise InputError(
            f"The plant has {shape[0]} outputs and {shape[1]} inputs, and needs {SIZES[0]} to {SIZES[-1]} of each. "
            + _FORM,
            "plant",
        )
    return tuple(tuple(_path(entry, i, j) for j, entry in enumerate(row)) for i, row in enumerate(rows))


def matrix_text(matrix: Matrix) -> str:
    """The text that ``read_matrix`` reads back."""
    return "[" + "; ".join(", ".join(entry.text for entry in row) for row in matrix) + "]"


def values_of(matrix: Iterable[Iterable[Any]], s: Complex) -> Complex:
    """The matrix at each of the frequencies ``s``, which run along the first axis."""
    return np.ascontiguousarray(np.array([[entry(s) for entry in row] for row in matrix]).transpose(2, 0, 1))


def _path(source: object, output: int, input: int) -> Transfer:
    try:
        path = read_transfer(source, "plant", MAX_LENGTH)
        return usable_plant(path) if path.gain else ZERO
    except InputError as error:
        raise InputError(f"In row {output + 1}, column {input + 1}: {error}", "plant") from None


def _rows(source: Any) -> list[list[object]]:
    if isinstance(source, str):
        text = re.sub(r"\]\s*[,;]?\s*\[", ";", source).strip().lstrip("[ \t\r\n").rstrip("] \t\r\n")
        lines = text.split(";") if ";" in text else text.splitlines()
        return [[entry.strip().strip("\"'") for entry in line.split(",")] for line in lines if line.strip()]
    if hasattr(source, "noutputs"):
        return [[source[i, j] for j in range(source.ninputs)] for i in range(source.noutputs)]
    rows = source.tolist() if hasattr(source, "tolist") else source
    if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
        return [list(row) for row in rows]
    raise InputError(f"The plant is no matrix. {_FORM} In Python, give a list of rows.", "plant")
