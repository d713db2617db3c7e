"""One description of each command's keywords, from which its flags, its request model and its checks follow."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from loopwright.base.errors import InputError, suggest
from loopwright.base.quantities import shown


@dataclass(frozen=True)
class Option:
    """A keyword, which is also a flag (with dashes) and a JSON key.

    Attributes
    ----------
    kind
        ``float``, ``int``, ``str``, ``bool`` (a switch), ``dict`` (NAME=VALUE pairs), or ``object`` for a value that
        the command checks itself, such as a plant.
    count
        How many values make one use, as in ``--levels LOW HIGH``.
    repeat
        Whether it may be given several times; its value is then a list.
    listed
        Whether those values may also follow one flag, as in ``--pairing 2 1``.
    low, high
        The range of a number. ``low`` is excluded if ``above`` is set.
    local
        Whether it names a file to write, or otherwise belongs to the user's own machine. No route takes it.
    optional
        Whether a command's last argument may be left out.
    alias
        Another keyword for an argument.
    """

    name: str
    kind: type
    help: str
    metavar: str | tuple[str, ...] | None = None
    default: Any = None
    choices: tuple[str, ...] = ()
    count: int = 1
    repeat: bool = False
    low: float = -1e30
    high: float = 1e30
    above: bool = False
    local: bool = False
    optional: bool = False
    group: str = "options"
    alias: str | None = None
    listed: bool = False

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def checked(self, value: Any) -> Any:
        """``value`` in its proper type, or the default for None."""
        if value is None:
            return self.default
        if self.kind is dict:
            return self._pairs(value)
        if not self.repeat:
            return self._use(value)
        is_list = isinstance(value, list | tuple) and (self.count == 1 or all(_is_sequence(v) for v in value))
        return [self._use(use) for use in (value if is_list else [value])]

    def _use(self, value: Any) -> Any:
        if self.count == 1:
            return self._single(value)
        if not _is_sequence(value) or len(value) != self.count:
            raise self.error(f"takes {self.count} values")
        return tuple(map(self._single, value))

    def _single(self, value: Any) -> Any:
        if self.kind in (float, int):
            return self.number(value)
        if self.kind is not object and not isinstance(value, self.kind):
            raise self.error(f"must be {'true or false' if self.kind is bool else 'text'}, not {shown(value)}")
        if self.choices:
            value = value.strip().lower()
            if value not in self.choices:
                raise InputError(f"{self.flag} cannot be {shown(value)}. {suggest(value, self.choices)}", self.name)
        return value

    def number(self, value: Any) -> Any:
        """``value``, which may be text, as a number within the option's range."""
        try:
            if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
                raise ValueError
            number = float(value.replace("−", "-") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            hint = " (use a decimal point)" if isinstance(value, str) and "," in value else ""
            raise self.error(f"must be a number, not {shown(value)}{hint}") from None
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            raise self.error(f"must be a {'whole' if self.kind is int else 'finite'} number, not {shown(value)}")
        if number < self.low or (self.above and number == self.low):
            raise self.error(f"must be {'above' if self.above else 'at least'} {self.low:g}, not {number:g}")
        if number > self.high:
            raise self.error(f"must be at most {self.high:g}, not {number:g}")
        if 0 < abs(number) < 1e-30:
            raise self.error(f"is too small to use: {number:g}. Use other units")
        return int(number) if self.kind is int else number

    def _pairs(self, value: Any) -> dict[str, object]:
        if isinstance(value, Mapping):
            return {str(name): item for name, item in value.items()}
        texts = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(text, str) and "=" in text for text in texts):
            raise self.error(f"is written {self.metavar}")
        return {name.strip(): item.strip() for name, _, item in (text.partition("=") for text in texts)}

    def error(self, problem: str) -> InputError:
        """An error about this option."""
        return InputError(f"{self.flag} {problem}.", self.name)


@dataclass(frozen=True)
class Command:
    """A verb of the product. ``function`` takes ``arguments`` in order and ``options`` by keyword."""

    name: str
    summary: str
    function: Callable[..., Any]
    arguments: tuple[Option, ...] = ()
    options: tuple[Option, ...] = ()
    examples: tuple[str, ...] = ()  # command lines that open its help

    def __post_init__(self) -> None:
        # Without the ``public`` decorator, whose errors name keywords and not flags.
        object.__setattr__(self, "function", inspect.unwrap(self.function))

    @property
    def required(self) -> list[Option]:
        return [argument for argument in self.arguments if not argument.optional]


def flag_of(keyword: str) -> str:
    """A keyword as it is written on the command line."""
    return "--" + keyword.replace("_", "-")


def grouped(group: str, *options: Option) -> tuple[Option, ...]:
    """The options under one heading of ``--help``."""
    return tuple(replace(option, group=group) for option in options)


def checked(options: Iterable[Option], given: Mapping[str, object]) -> dict[str, Any]:
    """Every option's value, checked, with defaults filled in. A command passes its ``locals()``."""
    return {option.name: option.checked(given.get(option.name)) for option in options}


def unaliased(arguments: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    """``given`` with each argument under its own name."""
    names = {each.alias: each.name for each in arguments if each.name not in given}
    return {names.get(name, name): value for name, value in given.items()}


def refuse_unknown(given: Iterable[str], known: Collection[str]) -> None:
    """Raise an error for the first keyword that is not known."""
    for name in given:
        if name not in known:
            raise InputError(f"There is no option '{name}'. {suggest(name, known)}", name)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
