"""Tell a log file's format, and hand it to that format's reader."""

import re

from loopwright.base.errors import InputError
from loopwright.base.text import decode

from .codesys import CODESYS_MARK, read_codesys
from .delimited import read_delimited
from .labelled import is_labelled, read_labelled
from .labview import LVM_MARK, TDMS_MARK, read_lvm, read_tdms
from .layout import HEAD_ROWS
from .listed import read_listed
from .matlab import is_matlab, read_matlab
from .monitor import unstamped, with_stamps
from .parquet import PARQUET_MARK, read_parquet
from .table import Table, check_size, shown
from .workbook import read_workbook

NOISY = 0.05  # the share of lines that may be noise
_COLOUR = re.compile(r"\x1b\[[\d;]{0,12}[mK]")  # a terminal's codes
# Modelica's tables begin with "#1", and declare their size between the comments and the rows.
_MODELICA = re.compile(r"^(?:double|float) +\w+ *\( *\d+ *, *\d+ *\)", re.MULTILINE)
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "bar": "|", "space": " "}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old-style or password-protected Excel file. Save it as .xlsx or CSV, without a password",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"TDSh": "the index of a TDMS file. Give the .tdms file itself",
}


def read_table(
    content: bytes, sheet: str | None = None, encoding: str | None = None, separator: str | None = None
) -> Table:
    """The table in a file. Its content tells its format, since names often lie."""
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, sheet)
    if content.startswith(TDMS_MARK):
        return read_tdms(content, sheet)
    for mark, kind in _FOREIGN.items():
        if content.startswith(mark):
            raise InputError(f"It is {kind}.")
    if sheet is not None:
        raise InputError("It is not a workbook, and has no sheets. Leave out --sheet.", "sheet")
    if content.startswith(PARQUET_MARK) and b"\0" in content:
        return read_parquet(content)
    if is_matlab(content):
        return read_matlab(content)
    try:
        text = decode(content.decode(encoding).encode() if encoding else _without_noise(content))
    except (LookupError, ValueError):
        raise InputError(
            f"It is not text in the encoding {shown(encoding or '')}. Check --encoding.", "encoding"
        ) from None
    text = text.rstrip("\0")  # a power cut leaves the end of a file as zeros
    if "\0" in text:
        raise InputError(
            "It is not text, a workbook, or a TDMS, MATLAB or Parquet file, or it is damaged. Export it as CSV."
        )
    return read_lvm(text) if text.startswith(LVM_MARK) else _read_text(text, _separator(separator))


def _without_noise(content: bytes) -> bytes:
    """Text without the few lines with zero bytes that a serial port gives as a device starts. They are reported."""
    kept = content.rstrip(b"\0")
    if not 0 < kept.count(b"\0") < kept.count(b"\n") / 2:  # UTF-16 has one in each line end, and other files have more
        return content
    lines = kept.split(b"\n")
    if sum(b"\0" in line for line in lines) > NOISY * len(lines):
        return content
    return b"\n".join(b"noise" if b"\0" in line else line for line in lines)


def _read_text(text: str, separator: str | None) -> Table:
    check_size(text.count("\n") - HEAD_ROWS)
    if trace := CODESYS_MARK.search(text[:100]):
        return read_codesys(text, trace[1])
    text, stamps = unstamped(_COLOUR.sub("", _MODELICA.sub("", text) if text.startswith("#1") else text))
    if stamps is None and (listed := read_listed(text, separator)):
        return listed
    if separator is None and is_labelled(text):
        table = read_labelled(text, stamps is not None)
    else:
        table = read_delimited(text, separator)
    return table if stamps is None else with_stamps(table, stamps)


def _separator(given: str | None) -> str | None:
    mark = given and _SEPARATORS.get(given.lower(), given)
    if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
        raise InputError(
            f"--separator must be comma, semicolon, tab, bar, space or one such mark, not {shown(mark)}.", "separator"
        )
    return mark
