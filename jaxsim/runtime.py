"""How kernels are run: in float64 without touching the host program's JAX settings, and compiled once."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def in_float64(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Run ``function`` with JAX in double precision, for this thread and this call only."""

    @wraps(function)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        import jax

        with jax.enable_x64(True):
            return function(*arguments, **keywords)

    return wrapper


def keep_compiled_kernels() -> None:
    """Turn on JAX's persistent cache. Only a program that owns its process, such as the command line, may call this.

    It works through the environment, so that JAX is not imported for it and worker processes inherit it.
    """
    if "jax" in sys.modules:
        return
    from platformdirs import user_cache_path

    folder = os.environ.get("LOOPWRIGHT_CACHE") or str(user_cache_path("loopwright") / "kernels")
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return  # without a cache each run compiles its kernels again, and nothing else changes
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
