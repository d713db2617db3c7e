"""``examples``: the example files that ship with the package."""

from importlib.resources import files
from pathlib import Path

from loopwright.base.errors import InputError

from ..options.declaration import Command, Option
from ..options.paths import FilePath
from ..options.public import public
from ..results.result import Result
from ..system.files import write_file

_TO = Option("to", object, "copy the files into this folder", "FOLDER", local=True)


class Examples(Result):
    """``files``, each example's text by its name, and the ``folder`` that they were copied to, if any."""

    files: dict[str, str]
    folder: str | None

    def summary(self, verbose: bool = False) -> str:
        folder = self._data["folder"]
        head = f"Copied to {folder}:" if folder else "Copy these with: loopwright examples --to FOLDER"
        return "\n".join([head, *(f"  {name}" for name in self._data["files"])])


@public([_TO])
def examples(*, to: FilePath | None = None) -> Examples:
    """The example tank, rig, log and loop-list files.

    Parameters
    ----------
    to
        A folder to copy them into. A file of the same name with other content is never overwritten.
    """
    entries = sorted(files("loopwright.example_files").iterdir(), key=lambda entry: entry.name)
    texts = {
        entry.name: entry.read_text(encoding="utf-8") for entry in entries if entry.name.endswith((".toml", ".csv"))
    }
    if to is not None:
        _copy(texts, Path(str(to)))
    return Examples({"files": texts, "folder": None if to is None else str(to)})


def _copy(texts: dict[str, str], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        present = [name for name in texts if (folder / name).exists()]
        changed = [name for name in present if (folder / name).read_text("utf-8", "replace") != texts[name]]
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder}: {error.strerror}.", "to") from None
    if changed:
        raise InputError(f"{folder / changed[0]} exists and differs from the example. Choose another folder.", "to")
    for name in texts.keys() - present:
        write_file(folder / name, texts[name])


COMMANDS = (Command("examples", "list or copy the example files", examples, (), (_TO,)),)
