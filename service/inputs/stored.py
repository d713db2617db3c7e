"""Stored designs and models, read back from a file, an upload, a dict or the result itself."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

from loopwright.base.errors import InputError
from loopwright.base.text import decode

from ..results.result import Result
from . import sources

if TYPE_CHECKING:
    from loopwright.design.results.record import DesignRecord

MAX_BYTES = 5_000_000


def load_design(source: object) -> DesignRecord:
    """A design that has a controller."""
    return design_in(stored_data(source))


def design_in(data: object, loop: str | None = None) -> DesignRecord:
    """The same in stored data; of a cascade, its "inner" or its "outer" ``loop``."""
    from loopwright.design.controllers.controller import SAVE_ONE
    from loopwright.design.results.record import read_design

    if loop:
        if not (isinstance(data, Mapping) and loop in data):
            raise InputError("--loop applies only to a cascade. Leave it out.", "loop")
        if data[loop] is None:
            raise InputError("This cascade has no controllers. Tune it again with other limits.")
        if data.get("status") == "unstable":
            raise InputError("This cascade is unstable, so neither of its controllers may run. Tune it again.")
        data = data[loop]
    design = read_design(data)
    if isinstance(data, Mapping) and data.get("status") in ("infeasible", "unbounded"):
        raise InputError(f"This design has no controller: it is {design.status}. Tune again with other limits.")
    if design.controller is None:
        raise InputError(f"The design has no controller. {SAVE_ONE}")
    return design


def stored_data(source: object) -> object:
    """The JSON data of ``source``, not yet checked. A result gives what its file would, so that both read alike."""
    from loopwright.design.controllers.controller import SAVE_ONE

    if isinstance(source, Result | Mapping):
        return source.to_dict() if isinstance(source, Result) else source
    upload = sources.load(source, "design", MAX_BYTES)
    try:
        return json.loads(decode(upload.content))
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{upload.name} is not a design: it is not valid JSON{where}. {SAVE_ONE}") from None
