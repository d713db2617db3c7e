"""Which commands have a route, and a request's keywords made safe to pass to one."""

import base64
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from loopwright.base.errors import InputError

from ..commands import commands
from ..inputs import sources
from ..inputs.sources import Formula, Upload
from ..options.declaration import Command, Option, checked, refuse_unknown, unaliased
from . import limits

_NO_ROUTE = ("rig", "batch")  # they drive hardware, or read folders
_MAX_NAME = 200  # characters of an upload's name, which only labels messages
_TANK_SECTION = re.compile(r"^[ \t\ufeff]*\[[ \t]*\[?tanks?[ \t]*[].]", re.MULTILINE)
_TOML_KEYWORDS = ("tank", "scenario")
_INLINE = '{"filename": NAME, "content": TEXT}'


def routed() -> dict[str, Command]:
    """The commands that have a route, by name."""
    return {name: command for name, command in commands().items() if name.split()[0] not in _NO_ROUTE}


def offered(command: Command) -> list[Option]:
    """The keywords that a route takes, the required ones first, with the service's ceilings."""
    return [
        replace(option, high=min(option.high, limits.CEILINGS.get(option.name, option.high)))
        for option in (*command.arguments, *command.options)
        if not option.local
    ]


def safe_keywords(command: Command, given: Mapping[str, object]) -> dict[str, object]:
    """The keywords for the command's function. Every string is a ``Formula``, which is never opened as a path."""
    _check_extent(given := unaliased(command.arguments, given))
    for option in command.options:
        if option.local and option.name in given:
            reason = "sets its own number of processes" if option.name == "jobs" else "touches no files"
            raise InputError(f"The service {reason}, so it has no '{option.name}'. Leave it out.", option.name)
    options = {option.name: option for option in offered(command)}
    refuse_unknown(given, options)
    checked(options.values(), given)
    for argument in command.required:
        if given.get(argument.name) is None:
            raise InputError(f"The request needs '{argument.name}': {argument.help}.", argument.name)
    return {name: _safe(options[name], value) for name, value in given.items() if value is not None}


def _check_extent(given: Mapping[str, object]) -> None:
    level: list[Any] = [given]
    count = 0
    for _ in range(limits.MAX_DEPTH):
        nested = [item for item in level if isinstance(item, dict | list)]
        count += sum(map(len, nested))
        if count > limits.MAX_VALUES:
            raise InputError(f"The request holds more than {limits.MAX_VALUES:,} values. Send data as a file.")
        level = [value for item in nested for value in (item.values() if isinstance(item, dict) else item)]
    if level:
        raise InputError(f"The request is nested more than {limits.MAX_DEPTH} deep. Check its brackets.")


def _safe(option: Option, value: Any) -> Any:
    if option.kind is not object:
        return _plain(option, value)
    if isinstance(value, list):
        return [_safe(option, item) for item in value]
    if isinstance(value, Upload):
        return _upload(value.name, value.content)
    if isinstance(value, dict) and "filename" in value:
        return _inline_file(option, value)
    if isinstance(value, str) and (_TANK_SECTION.search(value) or (option.name in _TOML_KEYWORDS and "=" in value)):
        return Upload(f"{option.name}.toml", _encoded(value))
    if isinstance(value, str) and sources.suffix(value):
        raise InputError(
            f"The service opens no paths. Upload the file in a form, or give '{option.name}' as {_INLINE}.", option.name
        )
    return _plain(option, value)


def _plain(option: Option, value: Any) -> Any:
    if isinstance(value, int | float) and not abs(value) <= sys.float_info.max:  # Python's JSON reader lets them in
        raise InputError(f"'{option.name}' holds a number that is not finite. Use null for none.", option.name)
    if isinstance(value, str):
        return Formula(_encoded(value).decode())
    if isinstance(value, list):
        return [_plain(option, item) for item in value]
    if isinstance(value, dict):
        return {_plain(option, key): _plain(option, item) for key, item in value.items()}
    return value


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # JSON can spell half a surrogate pair, which no encoding takes


def _inline_file(option: Option, file: Mapping[str, Any]) -> Upload:
    is_complete = set(file) in ({"filename", "content"}, {"filename", "base64"})
    if not is_complete or not all(isinstance(text, str) for text in file.values()):
        raise InputError(f"A file is written {_INLINE}, or with 'base64' in place of 'content'.", option.name)
    if "content" in file:
        return _upload(file["filename"], _encoded(file["content"]))
    try:
        return _upload(file["filename"], base64.b64decode("".join(file["base64"].split()), validate=True))
    except ValueError:
        raise InputError("The file's 'base64' is not valid Base64. Encode it again.", option.name) from None


def _upload(name: str, content: bytes) -> Upload:
    return Upload(_encoded(name[-_MAX_NAME:]).decode(), content)
