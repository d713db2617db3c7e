"""The commands. Each module lists its own in ``COMMANDS``, and imports heavy libraries only inside its functions."""

from importlib import import_module

from ..options.declaration import Command

# In the order of ``loopwright --help``.
_MODULES = (
    "tune",
    "analyze",
    "tradeoff",
    "compare",
    "cascade",
    "multiloop",
    "batch",
    "assess",
    "identify",
    "tank",
    "simulate",
    "export",
    "rig",
    "rig_autotune",
    "derive",
    "examples",
)
GROUPS = {"rig": "check, test, tune, run and validate a loop on a rig"}


def commands() -> dict[str, Command]:
    """Every command by name; a name in a group has two words, as in "rig run"."""
    return {c.name: c for module in _MODULES for c in import_module(f"{__name__}.{module}").COMMANDS}
