"""The command line. It imports no numerical library until a command needs one."""

import argparse
import gc
import json
import os
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any, NoReturn

from loopwright.base.errors import InputError, suggest

from .commands import GROUPS, commands
from .options.declaration import Command, Option
from .results.result import REFUSALS
from .system.spelling import SPELLED
from .web.serve import SERVE

# argparse takes any word that starts with a dash for a flag. A leading space hides the sign of a formula from it.
_SHIELD = " "


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def program() -> int:
    """The ``loopwright`` executable."""
    # Imports make a million objects that live to the end. Scanning them again and again, and once more at exit,
    # would take a quarter of a short command's time.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELLED)
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except InputError as error:
        print(f"loopwright: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("loopwright: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return 141


def _run(words: list[str]) -> int:
    if words == ["--version"]:
        from importlib.metadata import version

        print(f"loopwright {version('loopwright')}")
        return 0
    parser = _parser()
    shielded = [_SHIELD + w if w.startswith("-") and not w.startswith("--") and w != "-h" else w for w in words]
    namespace, unknown = parser.parse_known_args(shielded or ["--help"])
    values = {name: _unshielded(value) for name, value in vars(namespace).items()}
    command: Command = values.pop("command")
    if unknown:
        raise _unknown(command, unknown[0].strip())
    as_json, verbose, _ = values.pop("json"), values.pop("verbose"), values.pop("version")
    arguments = [values.pop(argument.name) for argument in command.arguments]
    from .system.kernel_cache import use_stored_kernels

    use_stored_kernels()
    result = command.function(*arguments, **{name: value for name, value in values.items() if value is not None})
    if result is None:
        return 0
    data = result.to_dict()
    print(json.dumps(data, indent=2, allow_nan=False) if as_json else result.summary(verbose), flush=True)
    sys.stderr.writelines(f"{line}\n" for line in ([] if as_json else result._asides()))
    return int(data.get("status") in REFUSALS)


def _unknown(command: Command, word: str) -> InputError:
    if not word.startswith("--"):
        return InputError(f"'{word[:40]}' is one argument too many. Put a formula that has spaces in quotes.")
    flags = ["--json", "--verbose", *(option.flag for option in command.options)]
    return InputError(f"{command.name} has no flag {word[:40]}. {suggest(word.partition('=')[0], flags)}")


def _unshielded(value: Any) -> Any:
    if isinstance(value, list):
        return [_unshielded(item) for item in value]
    return value[1:] if isinstance(value, str) and value.startswith(_SHIELD + "-") else value


@cache
def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="loopwright",
        description="The best controller that meets a robustness limit, verified, with delays exact.",
        epilog='Start with: loopwright tune "exp(-s)/(s+1)" --ms 1.3',
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    branches = {"": parser.add_subparsers(title="commands", metavar="COMMAND", required=True)}
    for command in (*commands().values(), SERVE):
        group, _, name = command.name.rpartition(" ")
        if group not in branches:
            branch = branches[""].add_parser(group, help=GROUPS[group], description=GROUPS[group])
            branches[group] = branch.add_subparsers(title="commands", metavar="COMMAND", required=True)
        examples = "".join(f"\n  loopwright {command.name} {line}" for line in command.examples)
        places = (f"[{a.metavar}]" if a.optional else f"{a.metavar}{'...' * a.repeat}" for a in command.arguments)
        leaf = branches[group].add_parser(
            name,
            help=command.summary,
            usage=" ".join(["%(prog)s", *places, "[options]"]),
            description=command.summary + (examples and f"\n\nexamples:{examples}"),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        leaf.set_defaults(command=command)
        for argument in command.arguments:
            text = argument.help.replace("%", "%%")
            count = "?" if argument.optional else "+" if argument.repeat else None
            leaf.add_argument(argument.name, nargs=count, metavar=argument.metavar, help=text)
        leaf.add_argument("--json", action="store_true", help="print the result as one JSON object")
        leaf.add_argument("--verbose", action="store_true", help="print every form of the settings, and every figure")
        sections: dict[str, argparse._ActionsContainer] = {"options": leaf}
        for option in command.options:
            if option.group not in sections:
                sections[option.group] = leaf.add_argument_group(option.group)
            sections[option.group].add_argument(option.flag, **_settings(option))
    return parser


def _settings(option: Option) -> dict[str, Any]:
    text = option.help + (f": {', '.join(option.choices)}" if option.choices else "")
    if option.kind is bool:
        return {"action": "store_true", "default": None, "help": text.replace("%", "%%")}
    text += "" if option.default in (None, (), 0) else f" (default {option.default})"
    return {
        "action": "extend" if option.listed else "append" if option.repeat or option.kind is dict else "store",
        "nargs": "+" if option.listed else option.count if option.count > 1 else None,
        "metavar": option.metavar or ("NAME" if option.choices else "X"),
        "help": text.replace("%", "%%"),
    }
