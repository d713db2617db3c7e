"""Which column is the input, the output, the setpoint and the mode, by the names that control systems give them."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from loopwright.base.errors import InputError

from .columns import counts_unix_time, is_signal, listing, unitless
from .everyday import Meaning, akin, meaning
from .guessing import guessed
from .others import Others
from .quality import is_quality
from .table import Column, Table, key, shown, split_unit, words

_MEASURED = frozenset({"pv", "measurement", "measured", "measuredvalue", "processvalue", "processvariable", "istwert"})
_DRIVEN = frozenset(
    {"op", "co", "control", "controlleroutput", "controloutput", "controlsignal", "manipulatedvariable", "stellgrösse"}
    | {"input", "u", "stellwert", "lmn", "cveu"}
)
_INPUT, _OUTPUT = frozenset({"input", "in"}), frozenset({"output", "out"})
# Names for the process's input, with names for its output. CV, MV and "output" change sides with their partner.
_PAIRS = (
    (_DRIVEN | _OUTPUT | {"cv", "mv"}, _MEASURED),
    (_INPUT | {"u"}, _OUTPUT | {"y"}),
    (_DRIVEN, frozenset({"y"})),
    (frozenset({"mv"}), frozenset({"cv"})),
)
_SURE = {"input": _DRIVEN - _INPUT, "output": _MEASURED | {"y"}}
_BESIDE = {
    "setpoint": frozenset({"sp", "setpoint", "setpt", "sv", "setvalue", "sollwert"}),
    "mode": frozenset({"mode", "auto/man", "auto/manual", "man/auto", "a/m", "auto", "automatic", "betriebsart"}),
}
# Instruments as ISA 5.1 tags them: FV-211 or LCV101 is a valve, and FT-211 or LIT101 a transmitter.
_INSTRUMENTS = {
    "input": re.compile(r"\d*[a-z]d?c?v[-.]?\d+[a-z]?"),
    "output": re.compile(r"\d*[a-z]d?(?:i?t|i)[-.]?\d+[a-z]?"),
}
# The field of a parameter that a DCS adds to its name, as in PV.CV, where CV is the "current value".
_FIELD = re.compile(r"(?<![a-z])(pv|sp|sv|op|mv|out|mode)[./_ ](?:f_cv|cv|val|valuey?|actual)$", re.IGNORECASE)
# Among a site's loops, Foxboro's and PCS 7's names stand for the usual ones, and Experion's input block for its PID.
_MAKERS = {r"\.(?:MEAS|PV_IN)$": ".PV", r"\.SPT$": ".SP", r"\.(?:MA|QMAN_AUT)$": ".MODE", r"\.DACA\.PV$": ".PIDA.PV"}
_SHORT = ("in", "out", "co", "u", "y")  # as one word of a longer name, such as "flow out", these say nothing
MODES = _BESIDE["mode"] | {"man", "manual"}
_WORDS = _MEASURED.union(_PAIRS[0][0], _BESIDE["setpoint"], MODES, {"y"})
_MARKS = "./:_ -\\"
_BOUNDARY = re.compile(r"[./:_ \\-]|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)|(?<=[a-z])(?=[A-Z])")

Spelling = Callable[[Column], set[str]]


def signals(others: Others, given: dict[str, Column], taken: list[Column], notes: list[str]) -> dict[str, Column]:
    """The input's and the output's column, given none, one or both of them. ``taken`` columns are something else.

    Where the user gives the input's steps, there is only an output.
    """
    table, has_steps = others.table, bool(others.choices.step)
    missing = [role for role in _SURE if role not in given and not (has_steps and role == "input")]
    if not missing:
        return given
    rest = [column for column in table.columns if column not in taken and column not in given.values()]
    aside = _called(rest, _BESIDE["setpoint"] | _BESIDE["mode"], _within)
    setpoints = [column for column in _called(aside, _BESIDE["setpoint"], _within) if is_signal(column)]
    rest = [column for column in rest if column not in aside]
    free = [column for column in rest if is_signal(column) and not counts_unix_time(column)]
    found = []
    # A clear name on a column without numbers is chosen too, so that the message says what is wrong with it.
    for pool in () if has_steps else (free, rest):
        found = pairs({role: [given[role]] if role in given else pool for role in _SURE})
        found = [pair for pair in found if loop_of(pair[0]) == loop_of(pair[1])] or found if given else found
        if len(found) == 1 and not (given and _has_both_sides(free)):
            return dict(zip(_SURE, found[0], strict=True))
        if found:
            break
    if len(missing) == 1:
        candidates = _called(free, _SURE[missing[0]], _described) or free
        if len(candidates) == 1 and meaning(candidates[0]) is not Meaning.SETPOINT:
            return {**given, missing[0]: candidates[0]}
    usable = [column for column in free if not is_quality(column)]
    if not found and len(free) >= len(missing) and (everyday := guessed(others, given, usable + setpoints, notes)):
        return everyday
    raise _unclear(table, missing, rest, free)


def may_be_reversed(driven: Column, measured: Column) -> bool:
    """Whether two columns are called Input and Output, which to a controller's author mean the opposite."""
    for spelling in (_whole, _within, _described):
        sides = spelling(driven) | spelling(measured)
        if sides & ((_DRIVEN | _MEASURED | {"y", "mv"}) - _INPUT - {"control", "measured"}):
            return False
        if sides & _INPUT and sides & _OUTPUT:
            return True
    return False


def beside(table: Table, role: str, output: Column, taken: list[Column]) -> Column | None:
    """The column of the setpoint or the mode: that of the output's own loop, or the only one of no other loop."""
    rest = [column for column in table.columns if column not in taken]
    found = _called(rest, _BESIDE[role], _within) or _called(rest, _BESIDE[role], _described)
    others = {loop_of(column) for column in _called(rest, _MEASURED, _within)}
    found = [c for c in found if loop_of(c) == loop_of(output)] or [c for c in found if loop_of(c) not in others]
    return found[0] if len(found) == 1 else None


def everyday_setpoint(table: Table, output: Column, taken: list[Column]) -> list[Column]:
    """The columns that an everyday name, such as ``target``, makes the likeliest setpoints of an output."""
    return akin(
        [c for c in table.columns if c not in taken and meaning(c) is Meaning.SETPOINT and is_signal(c)], output
    )


def pairs(pools: dict[str, list[Column]]) -> list[tuple[Column, Column]]:
    """The inputs and outputs that go together, by the strictest reading of the names that finds any."""
    for spelling in (_whole, _within, _described):
        found = {
            (driven, measured): None
            for inputs, outputs in _PAIRS
            for measured in _called(pools["output"], outputs, spelling)[:50]
            for driven in _called(pools["input"], inputs, spelling)
            if driven is not measured
        }
        if found:
            return list(found)
    valves, transmitters = (
        [c for c in pools[role] if _INSTRUMENTS[role].fullmatch(key(c.bare_name))] for role in _SURE
    )
    return [(valve, transmitter) for valve in valves for transmitter in transmitters[:50]]


def _has_both_sides(columns: list[Column]) -> bool:
    return bool(_called(columns, _INPUT, _within) and _called(columns, _OUTPUT, _within))


def _unclear(table: Table, missing: list[str], rest: list[Column], free: list[Column]) -> InputError:
    if len(free) < len(missing):
        empty = [shown(column.name) for column in rest if not column.sample(1)][:5]
        cause = f"The column{'s' * (len(empty) > 1)} {' and '.join(empty)} {'are' if empty[1:] else 'is'} empty. "
        cause = cause if empty else ""
        cause += "".join(f"{note} " for note in table.notes if "left out" in note)
        return InputError(
            f"{cause}It has numbers for {'only one signal' if free or len(missing) < 2 else 'no signal'}, and a log "
            f"needs an input and an output. {listing(table)} If the other is in a second file, add it with --also-log. "
            "If the input was not logged, give its move with --step TIME SIZE.",
            "log",
        )
    meanings = {"input": "--input (what you set, such as a valve)", "output": "--output (what you measure)"}
    return InputError(
        f"The names do not make clear which column is the process's {' and which its '.join(missing)}. "
        f"{listing(table)} Choose with {' and '.join(meanings[role] for role in missing)}."
        + (" If the input was not logged, give its move with --step TIME SIZE." if "input" in missing else ""),
        missing[0],
    )


def _called(columns: Iterable[Column], names: frozenset[str], spelling: Spelling) -> list[Column]:
    return [column for column in columns if spelling(column) & names]


def _tag(column: Column) -> str:
    return _FIELD.sub(r"\1", column.bare_name)


def loop_of(column: Column) -> tuple[str, ...]:
    """What the tags of one loop have in common: TIC101 in TIC101.PV, and 2 in PV2."""
    *stem, last = words(_tag(column)) or [""]
    return (*stem, re.sub(r"\D", "", last))


def tag_and_word(column: Column) -> tuple[str, str] | None:
    """A loop's tag and the word for one of its signals: TIC101 and pv in TIC101.PV, PV_TIC101 or TIC101PV.

    The tag of a bare word is empty. An instrument has the word of its side: op for FV-211, and pv for FT-211.
    """
    name = _tag(replace(column, name=unitless(column)))
    for theirs, usual in _MAKERS.items():
        name = re.sub(theirs, usual, name, flags=re.IGNORECASE)
    cuts = [0, *(cut.start() for cut in _BOUNDARY.finditer(name))]
    for tag, word in [*((name[:k], name[k:]) for k in cuts), *((name[k:], name[:k]) for k in cuts[::-1])]:
        if (word := key(word.strip(_MARKS))) in _WORDS:
            return tag.strip(_MARKS), word
    sides = (word for role, word in (("input", "op"), ("output", "pv")) if _INSTRUMENTS[role].fullmatch(key(name)))
    return next(((name, word) for word in sides), None)


def roles_of(found: Collection[str]) -> dict[str, str]:
    """The word for each role among one loop's words; nothing unless they hold both an output and a measurement."""
    for driven, measured in (_PAIRS[0], *_PAIRS[2:]):  # Input and Output alone could mean either
        named = {"output": driven, "measurement": measured, **_BESIDE, "mode": MODES}
        # Beside an OP, a CV or an MV is something else.
        ranked = sorted(found, key=lambda word: word not in _DRIVEN)
        chosen = {role: word for role, names in named.items() for word in ranked[::-1] if word in names}
        if {"output", "measurement"} <= set(chosen):
            return chosen
    return {}


def _whole(column: Column) -> set[str]:
    return {key(_tag(column)), key(unitless(column))}


def _within(column: Column) -> set[str]:
    """Also the first or last word of a tag like TIC101.PV."""
    parts = words(_tag(column))
    ends = {re.sub(r"(?<=^[a-z]{2})\d$", "", word) for word in parts[:1] + parts[-1:]} - set(_SHORT)
    return _whole(column) | ends | {key(re.split(r"[./:]", _tag(column))[-1])}


def _described(column: Column) -> set[str]:
    """Also what the other rows of the header call it."""
    aliases = [split_unit(alias)[0] for alias in column.aliases]
    return _within(column) | {key(name) for alias in aliases for name in (alias, re.split(r"[./:_]", alias)[-1])}
