"""What a single cell looks like: a value, a missing value, a unit or a label."""

import re
import unicodedata
from functools import lru_cache

LONGEST_VALUE = 64  # characters; it also bounds the time that any pattern here can take
SECONDS = {
    spelling: seconds
    for seconds, spellings in (
        (1e-9, "ns nanoseconds"),
        (1e-6, "us μs usec micros microseconds"),
        (1e-3, "ms msec millis millisecond milliseconds"),
        (1.0, "s sec secs sek seg second seconds"),
        (60.0, "min mins minute minutes"),
        (3600.0, "h hr hrs hour hours"),
        (86400.0, "d day days"),
    )
    for spelling in spellings.split()
}
STATES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0, "open": 1.0, "closed": 0.0}
# A number with any grouping and decimal mark, and perhaps a unit after it. The tag 21FIC101.PV is not one.
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:[ '’]\d{3})*(?:[.,]\d+)*[.,]?|[.,]\d+))(?P<exponent>[eE][+-]?\d+)?"
    r" ?(?P<unit>(?!\S*\d[\d._])(?:[%°]|[^\W\d_])[^\s,;|:]{0,11})?"
)
_NEGATIVE = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")  # as accountants write it
_STAMP = re.compile(
    r"[^;|\t]*?\d:\d\d(?::\d\d)?(?:[.,:]\d+|;\d{3})? ?(?:[ap]\.?m\.?)? ?"
    r"(?:[a-z]{1,4})? ?(?:[+-]\d\d:?(?:\d\d)?)?(?: \d{4})?"
    r"|\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}",
    re.IGNORECASE,
)
_MISSING = re.compile(
    r"[-–—=?*.`:]*|#[a-z/0]+[!?]?|[+-]?(?:nan|inf|infinity)|n/?a|nat|null|none|bad(?: .*)?|err(?:or)?|no data"
    r"|i/o timeout|comm fail|<na>",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°].*|[mkcμ]?(?:m|v|a|w|g|l|n|pa|bar|hz|m\^?3)(?:/(?:s|min|h|hr))?|deg ?[cf]?|[cfk]|psi[ag]?"
    r"|rpm|gpm|lpm|ppm|ph|pct|percent|volts?|t/h|units?|[hms]{1,2}(?::[hms]{2})+|[dmy]+[-/.][dmy]+[-/.][dmy]+.*",
    re.IGNORECASE,
)


def tidy(cell: str) -> str:
    """A cell with plain digits, spaces and signs, and without a spreadsheet's mark for text."""
    if len(cell) <= LONGEST_VALUE and not cell.strip("0123456789.:"):
        return cell
    text = unicodedata.normalize("NFKC", cell[: LONGEST_VALUE + 1]).replace("−", "-").strip().lstrip("'")
    negative = text.endswith((")", "-")) and _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def _is_plain(cell: str) -> bool:
    """Whether it has only digits and at most one point, as most cells do. Those need no pattern."""
    return cell.isascii() and cell.replace(".", "", 1).isdigit()


def is_number(cell: str) -> bool:
    if len(cell) > LONGEST_VALUE:
        return False
    return _is_plain(cell) or cell.lower() in STATES or bool(NUMBER.fullmatch(tidy(cell)))


def is_stamp(cell: str) -> bool:
    """Whether it is a date, a clock time or both."""
    return len(cell) <= LONGEST_VALUE and not _is_plain(cell) and bool(_STAMP.fullmatch(tidy(cell)))


def is_value(cell: str) -> bool:
    return len(cell) <= LONGEST_VALUE and _is_value(cell)


@lru_cache(maxsize=4096)  # the first lines are looked at for each separator and each layout
def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_label(cell: str) -> bool:
    """Whether it is text other than a value or a word for a missing one."""
    return not is_value(cell) and not _MISSING.fullmatch(tidy(cell))


def is_unit(cell: str) -> bool:
    text = tidy(cell)
    return text.lower() in SECONDS or (not re.match(r"\w.*[(\[]|\w{2,} .*[%°]", text) and bool(_UNIT.fullmatch(text)))
