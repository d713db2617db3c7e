"""Text with a name beside each value, as in ``pwm:40,temp:60.02``, with other lines in between."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .cells import is_number, is_stamp, is_value
from .columns import clocks, is_called_time
from .delimited import TORN, lines_of
from .table import TEXT, Column, Table, check_size, left_out, printable, split_unit

SAMPLED = 300  # lines, from all along the file, since a long preamble may come first
REPEATS = 3  # a name on fewer of those lines is a setting in a preamble
RARE = 0.1  # the most of the pauses between two times that blocks of settings may fill
MOST_NAMES = 200  # past these, a name that comes only once is not kept
_WORD = r"(?:[^\W\d]|@)[\w.\-/@]{0,40}+"
_STAMP = (
    r"(?:\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}[ T_]|[A-Z][a-z]{2} [ \d]\d )?\d\d?:\d\d:\d\d(?:[.,]\d+)?"
    r"(?: ?[AP]M\b)?(?:Z|[+-]\d\d:?\d\d)?"
)
_UNIT = r"(?: ?(?:[%°][^\s,;|\"}]{0,3}|(?:[mk]?(?:s|m|V|A|W|Pa|bar|Hz)|us|min|deg ?[CF]?|[CFK]|rpm|psi)\b(?! ?[:=])))?"
_END = r"(?=[\s,;|&\"'})\]]|$)"
_PAIR = re.compile(
    # A name may have several words unless it is written as in a program, name=value.
    rf"(?<![\w.\-/])({_WORD}(?:(?: {_WORD}){{1,2}}(?!=))?(?: ?[(\[][^()\[\]]{{1,12}}[)\]])?)"
    rf"[\"']? {{0,9}}[:=][ \t]{{0,20}}[\"']?"
    rf"(?:({_STAMP}|[-+−]?[.,]?\d+(?:[.,]\d+)*+(?:[eE][-+]?\d+)?{_UNIT}{_END}"
    rf"|[^\s,;|&\"'{{}}:=]{{1,40}}+(?! ?[:=])(?! {_WORD} ?:))|(?=.))"
)
_LEAD = re.compile(r"(?:([^\W\d]+) )?[(\[]? *(?<![\w.])(\d+(?:[.,]\d+)?(?: ?m?s\b)?)(?![\w.])")
_NO_SECTION = re.compile(r"info|debug|warn(?:ing)?|error|trace|root", re.IGNORECASE)
_COUNT = re.compile(r"samples?|steps?|rows?|lines?|iter\w*|loop|cycle|reading|n|no|sensor|channel|zone", re.IGNORECASE)
_OPENING = ("", "")  # stands for the time that opens a line, among the sections and names of values
_SHAPE = str.maketrans("123456789", "0" * 9)
_CONTEXT = 30  # lines with which the last one is compared
_CHUNK = 20_000

Name = tuple[str, str]  # a section, such as "bed" in "bed: temp=60", and the name itself
Line = tuple[int, str]  # its number and its text
Span = tuple[int, int]


@dataclass(eq=False)
class _Values:
    """The cells under one name, and their lines, in blocks."""

    lines: list[np.ndarray] = field(default_factory=list)
    cells: list[np.ndarray] = field(default_factory=list)


def is_labelled(text: str) -> bool:
    """Whether more lines have named values than have the bare values of a table."""
    names: Counter[str] = Counter()
    labelled = tabular = 0
    for start in {text.rfind("\n", max(k - 5000, 0), k) + 1 for k in range(0, len(text), len(text) // SAMPLED + 1)}:
        line = text[start : start + 5000].partition("\n")[0]
        found = {name for name, value in _PAIR.findall(line) if is_number(value)}
        bare = re.sub(_STAMP, " 0 ", _PAIR.sub(" ", line) if found else line)
        if sum(map(is_value, re.split(r"[\s;|\"]+|,(?!\d+[;:\s\]])", bare))) > 1:
            tabular += 1
        elif found:
            labelled += 1
            names.update(found)
    return labelled > tabular and max(names.values()) >= REPEATS


def read_labelled(text: str, stamped: bool) -> Table:
    """A column for each name. If the lines were ``stamped`` by a monitor, each is a row of its own."""
    torn = _is_torn(text)
    values, filled = _gathered(lines_of(text[: text.rfind("\n")] if torn else text))
    notes = [TORN] if torn else []
    values = _without_settings(values)
    opening = values.pop(_OPENING, None)
    values = _signals(values)
    lines = np.flatnonzero(
        np.bincount(np.concatenate([np.empty(0, int), *(block for each in values.values() for block in each.lines)]))
    )
    check_size(lines.size, lines.size * len(values))
    bare = Counter(name for _, name in values)
    table = Table([_column(name, each, lines, bare[name[1]] > 1) for name, each in values.items()], lines)
    first = _column(("", "Time"), opening, lines, False) if opening and not clocks(table, []) else None
    if first and 2 * np.count_nonzero(first.cells != "") > lines.size:
        table.columns.insert(0, first)
        if not is_stamp(first.sample(1, evenly=True)[0]):
            notes.append("The number that opens each line was taken as its time.")
    table.notes.extend(left_out(filled[~np.isin(filled, lines)].tolist(), "no named values") + notes)
    times = clocks(table, [])
    return table if stamped and not times else _by_sample(table, times)


def _is_torn(text: str) -> bool:
    """Whether the last line has no end, and a shape that none just before it has: the capture stopped within it."""
    *before, last = (line.translate(_SHAPE) for line in text[-20_000:].split("\n")[-_CONTEXT:])
    return bool(last.strip()) and last not in before and any(line.startswith(last) for line in before)


def _without_settings(values: dict[Name, _Values]) -> dict[Name, _Values]:
    """Without blocks of configuration, as a device writes when it starts. In those, names come again without a time.

    A setting may itself be called time, so the clock is the one whose values rise for longest.
    """
    lines = {name: np.concatenate(each.lines) for name, each in values.items()}
    if len({each.size for each in lines.values()}) < 2:
        return values
    cells = {name: np.concatenate(each.cells) for name, each in values.items()}
    called = [name for name in values if is_called_time(Column(name[1], cells[name]))]
    rises = {n: _longest_rise(cells[n], lines[n]) for n in (*called, _OPENING) if n in values}
    if not rises:
        return values
    clock = max(rises, key=lambda name: rises[name].size)
    untimed = {name: ~np.isin(each, lines[clock]) for name, each in lines.items()}
    # A line of configuration may open with a number too, but lacks the name that the samples' lines have.
    shared = {name: np.count_nonzero(np.isin(rises[clock], each)) for name, each in lines.items() if name != clock}
    usual = max(shared, key=shared.__getitem__, default=clock)
    timed = np.intersect1d(lines[clock], lines[usual]) if shared.get(usual) else np.sort(lines[clock])
    pauses = {name: np.searchsorted(timed, each) for name, each in lines.items()}
    blocks = np.unique(np.concatenate([np.flatnonzero(np.bincount(pauses[n][untimed[n]]) > 1) for n in values]))
    if blocks.size > RARE * timed.size:
        return values
    strays = [name for name in called if lines[name].size < RARE * timed.size]
    settings = {name: untimed[name] & (np.isin(pauses[name], blocks) | (name in strays)) for name in values}
    return {n: _Values([lines[n][~out]], [cells[n][~out]]) for n, out in settings.items() if not out.all()}


def _longest_rise(cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The lines on which the cells rise, in their longest run without a fall. Of two numbers the longer is greater."""
    order = np.argsort(lines)
    cells, lines = cells[order], lines[order]
    longer = np.sign(np.diff(np.strings.str_len(np.strings.partition(cells, np.array(".", dtype=TEXT))[0])))
    moves = np.where(longer, longer, (cells[1:] > cells[:-1]).astype(int) - (cells[1:] < cells[:-1]))
    runs = np.cumsum(moves < 0)
    return np.asarray(lines[1:][(moves > 0) & (runs == np.argmax(np.bincount(runs, moves > 0, minlength=1)))])


def _signals(values: dict[Name, _Values]) -> dict[Name, _Values]:
    """Without the settings in a preamble or a summary. A number given once among the others may be a step."""
    lines = {name: np.concatenate(each.lines) for name, each in values.items()}
    repeated = [each for each in lines.values() if each.size > 1]
    first, last = min(map(np.min, repeated), default=0), max(map(np.max, repeated), default=0)
    usual = {name for (_, name), each in lines.items() if each.size > 1}  # out of its section, it is on a torn line
    once = {name for name, each in lines.items() if first < each[0] < last and name[1] not in usual}
    return {
        name: each
        for name, each in values.items()
        if lines[name].size > 1 or (name in once and is_number(each.cells[0][0]))
    }


def _gathered(lines: Iterable[str]) -> tuple[dict[Name, _Values], np.ndarray]:
    """The values by name, and the numbers of the lines that are not blank."""
    values: dict[Name, _Values] = {}
    filled, cells = [np.empty(0, int)], 0
    numbered = (each for each in enumerate(lines, 1) if not each[1].isspace())
    while chunk := list(itertools.islice(numbered, _CHUNK)):
        found: dict[Name, tuple[list[int], list[str]]] = {}
        for spans, group in _alike(chunk):
            for name, (start, end) in spans.items():
                numbers, texts = found.setdefault(name, ([], []))
                numbers += [number for number, _ in group]
                texts += [line[start:end] for _, line in group]
            cells += len(spans) * len(group)
            check_size(0, cells)
        for name, (numbers, texts) in found.items():
            if len(numbers) > 1 or name in values or len(found) + len(values) < MOST_NAMES:
                each = values.setdefault(name, _Values())
                each.lines.append(np.array(numbers))
                each.cells.append(np.array(texts, dtype=TEXT))
        check_size(0, columns=len(values))
        filled.append(np.array([number for number, _ in chunk]))
    return values, np.concatenate(filled)


def _alike(lines: list[Line]) -> Iterator[tuple[dict[Name, Span], list[Line]]]:
    """Groups of lines that differ only in the digits of their values, and where those stand. Each is parsed once."""
    shapes: defaultdict[str, list[Line]] = defaultdict(list)
    for each, shape in zip(lines, "".join(line for _, line in lines).translate(_SHAPE).split("\n"), strict=False):
        shapes[shape].append(each)
    for shape, group in shapes.items():
        numbered = [match.span(1) for match in _PAIR.finditer(shape) if "0" in match[1]] if len(group) > 1 else []
        named: defaultdict[tuple[str, ...], list[Line]] = defaultdict(list)  # T1 and T2 have one shape
        for each in group if numbered else ():
            named[tuple(each[1][start:end] for start, end in numbered)].append(each)
        for same in named.values() or [group]:
            yield _spans(same[0][1]), same


def _spans(line: str) -> dict[Name, Span]:
    """Where each name's value stands in a line."""
    matches, section = list(_PAIR.finditer(line)), ""
    time = _opening_time(line[: matches[0].start()]) if matches else None
    spans = {_OPENING: time} if time else {}
    counts: Counter[Name] = Counter()
    for match in matches:
        name = match[1]
        if match[2] is not None:
            spans[section, name + "'" * counts[section, name]] = match.span(2)  # a name may come twice on one line
            counts[section, name] += 1
            check_size(0, columns=len(spans))
        elif not _NO_SECTION.fullmatch(name):
            section = name.rpartition(" ")[2] if _NO_SECTION.match(name) else name
    return spans


def _opening_time(opening: str) -> Span | None:
    """The stamp or the number before a line's first name, unless a word says that it counts something else."""
    if ":" in opening and (stamp := re.search(_STAMP, opening[:100])):
        return stamp.span()
    match = _LEAD.search(opening[:100])
    return None if not match or _COUNT.fullmatch(match[1] or "") or "#" in opening else match.span(2)


def _column(name: Name, values: _Values, lines: np.ndarray, shared: bool) -> Column:
    cells, own = np.full(lines.size, "", dtype=TEXT), np.concatenate(values.lines)
    kept = np.isin(own, lines)
    cells[np.searchsorted(lines, own[kept])] = np.concatenate(values.cells)[kept]
    section, bare = map(printable, name)
    full = f"{section}.{bare}" if section else bare
    aliases = (full, bare, split_unit(bare)[0].rpartition(" ")[2])
    return Column(full if shared else bare, cells, split_unit(bare)[1], aliases)


def _by_sample(table: Table, times: list[Column]) -> Table:
    """Join the lines of one sample. The next begins at a time or, in a log without any, where a name comes again."""
    filled = np.array([column.cells != "" for column in table.columns]).reshape(len(table.columns), table.lines.size)
    if not table.columns or np.all(filled[np.argmax(filled.sum(axis=1))]):
        return table
    opens = filled[table.columns.index(times[0])] if times else np.zeros(table.lines.size, dtype=bool)
    rare = 2 * filled.sum(axis=1) < np.count_nonzero(opens)
    firsts: list[int] = []
    seen = -1
    for row, bits in enumerate(np.packbits(filled, axis=0).T):
        names = int.from_bytes(bits.tobytes())
        # A value that is given only when it changes may come before the first time.
        if names & seen or (opens[row] and not (len(firsts) == 1 and rare[filled[:, :row].any(axis=1)].all())):
            firsts.append(row)
            seen = 0
        seen |= names
    sample = np.searchsorted(firsts, np.arange(table.lines.size), side="right") - 1
    columns = []
    for column, rows in zip(table.columns, filled, strict=True):
        cells = np.full(len(firsts), "", dtype=TEXT)
        cells[sample[rows]] = column.cells[rows]
        columns.append(Column(column.name, cells, column.unit, column.aliases))
    return Table(columns, table.lines[firsts], notes=table.notes)
