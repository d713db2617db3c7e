"""A log with several inputs and outputs, where a command takes a matrix of plants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice

from ..options.declaration import Option, grouped
from .log_process import AS_FITTED, FIT_OPTIONS

if TYPE_CHECKING:
    from loopwright.design.multiloop.process import Interacting

    from .logs.table import Table

LOOPS = range(2, 5)
_SHARED = {"time", "dt", "log_time_unit", "date_order", "decimal", "separator", "also_log", "sheet", "encoding"}
MATRIX_LOG_OPTIONS = (
    *grouped(
        "reading a log",
        Option(
            "inputs",
            str,
            "the columns of the process's inputs; by default from the tags",
            "COL",
            repeat=True,
            listed=True,
        ),
        Option(
            "outputs",
            str,
            "the columns of the measured outputs, as many as the inputs",
            "COL",
            repeat=True,
            listed=True,
        ),
    ),
    *(option for option in FIT_OPTIONS if option.name in _SHARED | {"start", "stop"}),
    Option(
        "initial_inputs", float, "each input before the first row", "U", repeat=True, listed=True, group=AS_FITTED.group
    ),
    AS_FITTED,
)


def logged_matrix(source: object, values: Mapping[str, Any]) -> Interacting:
    """The judged matrix of plants in a log."""
    from loopwright.design.logs.matrix import matrix_of

    from .logs.choices import Choices
    from .logs.loading import about, load_table
    from .logs.reading import read_log

    choices = Choices.of({option.name: values.get(option.name) for option in MATRIX_LOG_OPTIONS})
    name, table = load_table(source, choices)
    with about(name):
        pairs, guess = _columns(table, values)
        initial = values.get("initial_inputs") or [None] * len(pairs)
        if len(initial) != len(pairs):
            raise InputError(f"--initial-inputs takes a value for each of the {len(pairs)} inputs.", "initial_inputs")
        logs = [
            replace(read_log(table, replace(choices, input=driven, output=measured, initial_input=before)), name=name)
            for (driven, measured), before in zip(pairs, initial, strict=True)
        ]
    found = matrix_of(logs, initial, bool(values.get("as_fitted")))
    return replace(found, warnings=(*guess, *found.warnings))


def _columns(table: Table, values: Mapping[str, Any]) -> tuple[list[tuple[str, str]], list[Notice]]:
    """The name of each input with that of an output, and a notice of any guess."""
    from .logs import columns
    from .logs.loops import loops_in
    from .logs.table import shown

    inputs, outputs = ([columns.named(table, n, key) for n in values.get(key) or ()] for key in ("inputs", "outputs"))
    if is_guess := not (inputs and outputs):
        loops = loops_in(table)
        given = inputs or outputs
        loops = [loop for column in given for loop in loops if loop[bool(outputs)] is column] if given else loops
        if len(loops) not in LOOPS or len(loops) < len(given):
            raise InputError(
                f"Its tags do not show {LOOPS[0]} to {LOOPS[-1]} loops. {columns.listing(table)} Name the valves with "
                "--inputs COL COL, and the measurements with --outputs COL COL.",
                "outputs" if inputs else "inputs",
            )
        inputs, outputs = map(list, zip(*loops, strict=True))
    if len(inputs) != len(outputs) or len(inputs) not in LOOPS:
        raise InputError(
            f"Give {LOOPS[0]} to {LOOPS[-1]} columns with --inputs, and as many with --outputs, not {len(inputs)} and "
            f"{len(outputs)}.",
            "inputs",
        )
    if len({*inputs, *outputs}) < 2 * len(inputs):
        raise InputError(f"Each input and each output needs a column of its own. {columns.listing(table)}", "inputs")
    driven, measured = (", ".join(shown(column.name) for column in each) for each in (inputs, outputs))
    guess = f"Guessed inputs: {driven}. Guessed outputs: {measured}. To choose others, use --inputs and --outputs."
    names = [column.name for column in table.columns]
    # Columns that share a name can only be told by their positions.
    own = {c: c.name if names.count(c.name) == 1 else str(table.columns.index(c) + 1) for c in inputs + outputs}
    return [(own[a], own[b]) for a, b in zip(inputs, outputs, strict=True)], [Notice(guess, "reading")] * is_guess
