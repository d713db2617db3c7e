"""Read hand-written TOML into typed values. A key that is not known is an error, never ignored."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from .errors import InputError, suggest
from .quantities import quantity, shown
from .text import blanked, decode

_FORMAT = 1  # the newest that this version reads
# What a word processor or a web page makes of quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f−", '"""\'\'  -', "\u200b\ufeff")
_HINTS = (
    (r"=\s*[-+]?[0-9]+,[0-9]", "Use a decimal point, not a comma."),
    (r"=\s*[-+]?(\.[0-9]|[0-9]+\.(?![0-9]))", "Write a digit on both sides of a decimal point, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false, in lower case."),
    (r'=\s*"[^"]*\\', "Put text that has backslashes in single quotes."),
    (r"=\s*[^\s\"'\[{][^\"'#]*[A-Za-z%]", 'Put text, a formula or a number with its unit in quotes, as in "240 mm".'),
    (r"", 'Each line is [section] or key = value, with text in "quotes", and no key may come twice.'),
)


def read_document(source: bytes | str | Mapping[str, object], what: str, keys: Collection[str]) -> CheckedTable:
    """The top table of a TOML file, from its content or from data already parsed.

    Parameters
    ----------
    what
        The file's kind for messages, as in "tank file".
    keys
        The keys and sections that it may have, besides ``format``.
    """
    data = parsed(source, what)
    # The format comes first: a newer file's new keys are not spelling mistakes.
    stated = CheckedTable(data, what, data).integer("format", _FORMAT, low=1) if isinstance(data, Mapping) else _FORMAT
    if stated > _FORMAT:
        raise InputError(f"The {what} has format {stated}, and this version reads up to {_FORMAT}. Update Loopwright.")
    return CheckedTable(data, what, (*keys, "format"))


class CheckedTable:
    """A table whose values are checked as they are taken.

    Each getter takes a ``default``; without one the key is required. For a key that is optional and has no default,
    test ``key in table`` first.
    """

    def __init__(self, data: object, what: str, keys: Collection[str], section: str = "") -> None:
        self.what, self.section = what, section
        self.place = f"[{section}] of the {what}" if section else f"the {what}"
        if not isinstance(data, Mapping):
            raise InputError(f"Expected keys and values in {self.place}, not {shown(data)}.")
        self.data: Mapping[str, Any] = data
        self.allow(keys)

    def __contains__(self, key: str) -> bool:
        return self.data.get(key) is not None

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any key but these. Call it again to narrow them once a ``shape`` or a ``kind`` is known."""
        for key in self.data:
            if not isinstance(key, str) or key not in keys:
                raise InputError(f"There is no key {shown(key)} in {self.place}. {suggest(str(key)[:80], keys)}")

    def name(self, key: str) -> str:
        """What messages call the key."""
        return f"'{key}' in {self.place}"

    def error(self, key: str, problem: str) -> InputError:
        """An error about a key; ``problem`` continues the sentence."""
        return InputError(f"{self.name(key)} {problem}.")

    def value(self, key: str, default: Any = None) -> Any:
        """The value as it stands."""
        if key not in self and default is None:
            raise self.error(key, "is missing. Add it")
        return self.data[key] if key in self else default

    def number(
        self,
        key: str,
        unit: str | None = "",
        default: float | None = None,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        above: bool = False,
    ) -> float:
        """A number in ``unit``; text may carry its own. It lies from ``low`` (excluded if ``above``) to ``high``."""
        if key not in self and default is not None:
            return default
        number = quantity(self.value(key), unit, self.name(key))
        if number < low or (above and number == low) or number > high:
            rule = f"at most {high:g}" if number > high else f"{'above' if above else 'at least'} {low:g}"
            raise self.error(key, f"must be {rule}{f' {unit}' if unit else ''}, not {shown(self.data[key])}")
        return number

    def integer(self, key: str, default: int | None = None, *, low: float = -math.inf, high: float = math.inf) -> int:
        """A whole number."""
        number = float(self.number(key, "", default, low=low, high=high))
        if not number.is_integer():
            raise self.error(key, f"must be a whole number, not {number:g}")
        return int(number)

    def pair(
        self, key: str, unit: str | None = "", default: tuple[float, float] | None = None, *, rising: bool = True
    ) -> tuple[float, float]:
        """Two different numbers, ``[low, high]``; in either order unless ``rising``."""
        value = self.value(key, default)
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise self.error(key, f"takes two values, as in [0, 10], not {shown(value)}")
        first, second = (quantity(item, unit, self.name(key)) for item in value)
        if first == second or (rising and first > second):
            raise self.error(key, f"takes {'a low value and then a higher one' if rising else 'two different values'}")
        return first, second

    def text(self, key: str, default: str | None = None, choices: Collection[str] = ()) -> str:
        """Text. One of ``choices`` matches in any case, with a space or an underscore for a dash."""
        value = self.value(key, default)
        if not isinstance(value, str):
            raise self.error(key, f"must be text in quotes, not {shown(value)}")
        if not choices:
            return value
        known = {_loose(choice): choice for choice in choices}
        if _loose(value) not in known:
            raise InputError(f"{self.name(key)} cannot be {shown(value)}. {suggest(value[:80], choices)}")
        return known[_loose(value)]

    def flag(self, key: str, default: bool | None = None) -> bool:
        """True or false."""
        value = self.value(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, without quotes, not {shown(value)}")
        return value

    def table(self, key: str, keys: Collection[str] | None, *, required: bool = False) -> CheckedTable:
        """A section, which is empty if it is absent. With ``keys`` None it may hold any key."""
        if required and key not in self:
            raise InputError(f"There is no [{self._inner(key)}] section in the {self.what}. Add it.")
        data = self.value(key, {})
        return CheckedTable(data, self.what, data if keys is None else keys, self._inner(key))

    def tables(self, key: str, keys: Collection[str]) -> list[CheckedTable]:
        """A list of sections, written [[key]]."""
        items = self.value(key, [])
        if not isinstance(items, list | tuple):
            raise self.error(key, f"must be a list of sections, each headed [[{self._inner(key)}]]")
        return [
            CheckedTable(item, self.what, keys, f"{self._inner(key)} {count}") for count, item in enumerate(items, 1)
        ]

    def _inner(self, key: str) -> str:
        return f"{self.section}.{key}" if self.section else key


def _loose(word: str) -> str:
    return re.sub(r"[\s_]+", "-", word.strip().lower())


def parsed(source: bytes | str | Mapping[str, object], what: str) -> Mapping[str, object]:
    """A TOML file's data, with its keys unchecked."""
    if not isinstance(source, bytes | str):
        return source
    text = decode(source if isinstance(source, bytes) else source.encode(errors="replace"))
    problem = ""
    for attempt in (text, text.translate(_TYPOGRAPHY)):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            problem = str(error) if isinstance(error, tomllib.TOMLDecodeError) else "a value is too large"
    lines, place = text.rstrip().split("\n"), re.search(r"at line ([0-9]+)", problem)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:80]
    hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
    raise InputError(f"The {what} is not valid TOML: {problem[:120]}. {hint}\n  {blanked(line)}")
