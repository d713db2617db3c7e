"""Find the table among rows of text: titles above it, its names and units, and summaries below."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from loopwright.base.errors import InputError

from .cells import is_label, is_stamp, is_unit, is_value
from .columns import UNNAMED, advances, is_called_time
from .table import TEXT, Column, Table, check_size, key, left_out, printable, shown, split_unit

Row = tuple[int, list[str]]  # a line number and its cells

HEAD_ROWS = 400  # the table must begin within about half of these
HEAD_CELLS = 100_000  # fewer rows are looked at if they are very wide
RUN = 3  # rows of values in succession that mark the start of the table
CHUNK_ROWS = 250  # few enough to be freed before Python's collector of cycles ever looks at them
FOOTER_ROWS = 12
SIDEWAYS = 20  # values in each of a few rows, without a header above them: such a table lies on its side
MAX_TITLES = 20_000  # kept in case they name blocks of rows
TAG = re.compile(r"[\w-]*[A-Za-z][\w-]*(?:[./:][\w-]+)*[./:][A-Za-z]\w*|[A-Z]{2,4}[-_]?\d{2,6}\w*", re.ASCII)
_UNIT_ROW = re.compile(r"(?:eng(?:ineering|\.)? ?)?units?:?|eu|uom|einheit(?:en)?", re.IGNORECASE)
_LIST_TITLE = re.compile(r"^[#%/ ]*(?:columns?|fields|format|header) ?: *(?=\S)", re.IGNORECASE)
_ROW_TITLES = ("tag", "tags", "tagname", "name", "desc", "description")
_NAME = re.compile(r"[^\s()\[\]]+(?: ?[(\[][^()\[\]]{1,24}[)\]])?")
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|gesamt|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|std ?(?:dev)?):?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Header:
    names: list[str]
    units: list[str]
    others: list[list[str]]
    lines: tuple[int, ...] = ()


def table_of(rows: Iterable[Row], aligned: bool = True, least: int = 2) -> Table:
    """The table in ``rows``, most of which hold at ``least`` so many values.

    Unless the rows are ``aligned``, one that lacks a cell does not show which.
    """
    filled = (row for row in rows if any(row[1]))
    head = _head(filled)
    first, used = _first_data_row(head, least)
    widths = Counter(len(cells) for _, cells in head[first:] if not _is_remark(cells))
    head[:first] = [(line, _over_values(cells, head[first:])) for line, cells in head[:first]] if head[first:] else head
    header = _header(head[:first], used, widths.most_common(1)[0][0] if widths else 0)
    width = len(header.names) if header.names else max(widths, default=0)
    if not aligned and used[-1] + 1 < width and all(each < width for each in widths):
        raise InputError("Its header has more words than its rows have values. Separate the columns by tabs or commas.")
    repeats = [cells for line, cells in head[:first] if line in header.lines]
    skipped: list[int] = []
    titles = {line: " ".join(cells) for line, cells in head[:first] if line not in header.lines}

    def body() -> Iterator[Row]:
        for row in itertools.chain(head[first:], filled):
            if row[1] in repeats or (len(row[1]) != width and _is_remark(row[1])):
                skipped.append(row[0])
                if len(titles) < MAX_TITLES and row[1] not in repeats:
                    titles[row[0]] = " ".join(row[1])
            else:
                yield row

    cells, lines = gathered(body(), width, aligned)
    end = _footer(cells)
    notes = left_out([line for line, _ in head[:first] if line not in header.lines], "text above the table")
    notes += left_out(skipped, "text between the rows")
    notes += [f"The summary from line {lines[end]} on was left out."] if end < len(lines) else []
    if not header.names:
        header = _names_in_rows(cells[:end])
    return Table([_column(header, k, cells[:end, k]) for k in range(width)], lines[:end], notes=notes, titles=titles)


def gathered(rows: Iterable[Row], width: int, aligned: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The rows' cells as an array of text, and their line numbers."""
    check_size(0, columns=width)
    source, count = iter(rows), 0
    blocks: list[np.ndarray] = [np.empty((0, width), dtype=TEXT)]
    numbers = [np.empty(0, dtype=np.int64)]
    while chunk := list(itertools.islice(source, CHUNK_ROWS)):
        count += len(chunk)
        check_size(count, count * width)
        cells = [row if len(row) == width else _fitted(line, row, width, aligned) for line, row in chunk]
        block = np.array(list(map(str.strip, itertools.chain.from_iterable(cells))), dtype=TEXT).reshape(-1, width)
        kept = np.any(block != "", axis=1)
        blocks.append(block if kept.all() else block[kept])
        numbers.append(np.array([line for line, _ in chunk])[kept])
    return np.concatenate(blocks), np.concatenate(numbers)


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment or a message, such as "Heater set to 50"."""
    first = cells[0].strip()
    if first[:1].isdigit() or not (is_label(first) or first.startswith(("--", "==", "**"))):
        return False
    values = [cell for cell in map(str.strip, cells) if is_value(cell)]
    return first.startswith("#") or (2 * len(values) < len(cells) and not any(map(is_stamp, values)))


def _fitted(line: int, cells: list[str], width: int, aligned: bool) -> list[str]:
    if len(cells) < width:
        return cells + [""] * (width - len(cells)) if aligned else ["?"] * width
    if any(is_value(cell.strip()) for cell in cells[width:]):
        raise InputError(
            f"Line {line} has {len(cells)} cells, but the table has {width} columns, so its values cannot be placed. "
            "Name every column, or check --separator; if commas are both separators and part of numbers, save it with "
            "semicolons."
        )
    return cells[:width]


def _head(rows: Iterator[Row]) -> list[Row]:
    head, count = [], 0
    for line, cells in rows:
        check_size(0, columns=len(cells))
        head.append((line, cells))
        count += len(cells)
        if len(head) >= HEAD_ROWS or count > HEAD_CELLS:
            break
    if not head:
        raise InputError("It is empty. Export the log again.")
    return head


def _picked(cells: list[str], used: list[int]) -> list[str]:
    return [cells[k].strip() if k < len(cells) else "" for k in used]


def _first_data_row(head: list[Row], least: int) -> tuple[int, list[int]]:
    """Where the values begin, and which columns hold them."""
    marks = [[k for k, cell in enumerate(cells) if is_value(cell.strip())] for _, cells in head]
    rich = [row for row in marks if len(row) >= least]
    if not rich and len(head) >= HEAD_ROWS:
        raise InputError(
            f"Its first {HEAD_ROWS} lines hold no rows of numbers in two or more columns. Remove the text above the "
            "table, export both the input and the output, or give --separator."
        )
    if not rich:
        raise InputError(
            "It holds no rows of numbers in two or more columns. A log needs a column for the input and one for the "
            "output; check that the export is complete, or give --separator."
        )
    if all(len(row) > max(SIDEWAYS, 3 * len(head)) for row in marks[1:] or marks) and len(marks[0]) > SIDEWAYS:
        raise InputError("Its signals run along the rows. Transpose it, so that each has a column.")
    late = rich[len(rich) // 2 :]
    counts = np.bincount(list(itertools.chain.from_iterable(late)))
    used = np.flatnonzero(counts >= counts.max() / 2).tolist()
    valued = [not set(row).isdisjoint(used) for row in marks]
    labelled = [any(map(is_label, _picked(cells, used))) or _is_packed(cells, used) for _, cells in head]
    clean = [v and not text and len(row) >= least for v, text, row in zip(valued, labelled, marks, strict=True)]
    run = next((k for k in range(len(head)) if all(clean[k : k + RUN])), valued.index(True))
    # Rows with bad cells just above that run belong to it. Anything above the last row of pure text does not.
    # A short remark between two rows is not such a row.
    remark = [k > 0 and clean[k - 1] and len(cells) <= used[-1] for k, (_, cells) in enumerate(head)]
    first = next((k + 1 for k in reversed(range(run)) if labelled[k] and not valued[k] and not remark[k]), 0)
    # Where the header comes again for each tag, the first tag may have too few rows to make a run.
    shapes = [(len(cells), cells[0]) for _, cells in head]
    return next((k for k in range(1, first) if clean[k] and shapes[k - 1] == shapes[first - 1]), first), used


def _over_values(cells: list[str], rows: list[Row]) -> list[str]:
    """A row above the table, without a title such as "Columns:", and moved if it is indented otherwise than the rows.

    One empty cell before the names is as often that of a row number, so then the column of time must show the shift.
    """
    cells = [_LIST_TITLE.sub("", cells[0]), *cells[1:]]
    named, filled = ([k for k, cell in enumerate(row) if cell.strip()] for row in (cells, rows[len(rows) // 2][1]))
    shift = named[0] - filled[0] if 1 < len(named) > len(filled) / 2 else 0
    if not shift or {k - shift for k in named} - set(filled) or (shift > 0 and named[-1] <= filled[-1]):
        return cells

    def under(name: str, k: int) -> Column:
        return Column(name.strip(), np.array([_picked(row, [k])[0] for _, row in rows], dtype=TEXT))

    times = [k for k in named if is_called_time(under(cells[k], k))]
    is_shown = abs(shift) > 1 or any(advances(under("", k - shift)) for k in times)
    if not is_shown or any(advances(under("", k)) for k in times) or any(is_value(cells[k].strip()) for k in named):
        return cells
    moved = [""] * -shift + cells[max(shift, 0) :]
    return moved + [""] * (filled[-1] + 1 - len(moved))


def _is_packed(cells: list[str], used: list[int]) -> bool:
    """Whether a row's only cell holds a name for each column."""
    return not any(cells[1:]) and any(cells[0].count(mark) >= used[-1] > 0 for mark in ",;\t|")


def _header(rows: list[Row], used: list[int], width: int) -> _Header:
    """The names, units and descriptions among the rows above a table whose rows have ``width`` cells."""

    def labels(row: Row) -> list[str]:
        return [cell for cell in _picked(row[1], used) if is_label(cell)]

    def rank(row: Row) -> tuple[int, bool, int]:
        # Tags such as FIC101.PV name columns better than their descriptions do.
        tags = 0 if row[1][0].startswith("#") else sum(bool(TAG.fullmatch(cell)) for cell in labels(row))
        return min(len(set(labels(row))), 2), len(row[1]) >= width and tags >= min(len(used) - 1, 2), len(labels(row))

    block = list(itertools.takewhile(lambda row: not any(map(is_value, _picked(row[1], used))), reversed(rows)))[:8]
    if all(len(labels(row)) < 2 or all(map(is_unit, labels(row))) for row in block):
        block = [(line, _unpacked(cells, range(used[-1] + 1, width + 1))) for line, cells in block]
    units: list[Row] = [row for row in block if _UNIT_ROW.fullmatch(row[1][0].strip()) and 0 in used][:1]
    for k, row in enumerate(block[:-1] if not units else ()):  # from the bottom up
        words = labels(row)
        if (
            words
            and 2 * sum(map(is_unit, words)) > len(words)
            and max(len(labels(r)) for r in block[k + 1 :]) >= len(words)
        ):
            units = [row]
            break
        if len(set(words)) == len(used) and not any(rank(above)[1] for above in block[k + 1 :]):
            break
    block = [row for row in block if row not in units]
    if not block:
        return _Header([], [], [])
    # Under tags that each span several columns, the row with a "Value" for each tells the columns apart.
    repeated = [row for row in block if sum(bool(UNNAMED.fullmatch(key(cell))) for cell in labels(row)) > 1]
    line, names = max(repeated or block, key=rank)
    if len(labels((line, names))) < 2 and (len(names) <= used[-1] or len(names) < 2):
        return _Header([], [], [])  # a title over columns without names
    others = [
        row
        for row in block
        if row[0] != line
        and ((len(row[1]) == len(names) and abs(row[0] - line) <= 2) or (len(row[1]) >= width and len(labels(row)) > 1))
    ]
    lines = (line, *(number for number, _ in units + others))
    return _Header(names, units[0][1] if units else [], [cells for _, cells in others], lines)


def _unpacked(cells: list[str], widths: range) -> list[str]:
    """A header that is all in one cell, as within one pair of quotes, as a name for each column."""
    if any(cells[1:]):
        return cells
    text = cells[0].strip()
    splits = [re.split(mark, text) for mark in ("\t", ";", ",", r"\|", r"\s{2,}")] + [_NAME.findall(text)]
    return next(([name.strip(' "') for name in names] for names in splits if len(names) in widths), cells)


def _names_in_rows(cells: np.ndarray) -> _Header:
    """The names of a table without a header whose rows repeat them, as in "pwm 40 temp 60"."""
    before = [set(column[:50].tolist()) for column in cells.T[:-1]]
    names = [name if len(texts) == 1 and is_label(name := texts.pop()) else "" for texts in before]
    return _Header(["", *(name.rstrip(":= ") for name in names)] if sum(map(bool, names)) > 1 else [], [], [])


def _column(header: _Header, k: int, cells: np.ndarray) -> Column:
    name, unit = (printable(_picked(row, [k])[0]) for row in (header.names, header.units))
    name = name.lstrip("#% ") if k == 0 and name[:1] in "#%" else name  # a header written as a comment
    if k == 0 and key(name).rstrip(":") in _ROW_TITLES and cells.size and is_stamp(cells[0]):
        name = "Time"  # the cell said what its row is, not its column
    unit = unit.strip("()[] ") if is_label(unit) and not _UNIT_ROW.fullmatch(unit) else ""
    texts = [printable(_picked(row, [k])[0]) for row in header.others]
    # A merged cell fills rightwards.
    groups = [next((printable(cell) for cell in row[k::-1] if cell.strip()), "") for row in header.others]
    aliases = list(filter(None, [*texts, *(f"{group} {name}" for group in groups if group)]))
    if UNNAMED.fullmatch(key(name)) and header.names.count(header.names[k]) > 1:  # under a tag, and not a title
        name = next((tag for tag, row in zip(groups, header.others, strict=True) if tag and any(row[1:])), name)
    name = name or next(filter(is_label, texts), "")
    written = [unit, split_unit(name)[1], *(each for text in texts if is_unit(each := split_unit(text)[1] or ""))]
    return Column(name or f"column {k + 1}", cells, next(filter(None, written), None), tuple(aliases))


def _footer(cells: np.ndarray) -> int:
    """The first of the last rows that sum the others up."""
    for row in range(max(len(cells) - FOOTER_ROWS, 1), len(cells)):
        for k, cell in enumerate(cells[row].tolist()):
            if _SUMMARY.fullmatch(cell) and (k == 0 or is_value(cells[0, k])) and cell not in cells[:row, k][-50:]:
                return row
    return len(cells)


def named_sheet(wanted: str, names: list[str], what: str) -> str:
    """The one of a file's sheets or groups that the user named."""
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise InputError(f"It has no {what} {shown(wanted)}. Choose from: {', '.join(map(shown, names[:20]))}.", "sheet")
