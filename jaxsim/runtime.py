"""How kernels are run: in float64 without touching the host program's JAX settings, and compiled once."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar, cast
from uuid import uuid4

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class Store(Protocol):
    """Keeps compiled kernels from one process to the next."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, content: bytes) -> None: ...


#: Set by a program that owns its process. Without one, kernels are compiled once in each process.
store: Store | None = None
_compiling = threading.Lock()


def in_float64(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Run ``function`` with JAX in double precision, for this thread and this call only."""

    @wraps(function)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        import jax

        with jax.enable_x64(True):
            return function(*arguments, **keywords)

    return wrapper


def compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Like ``jax.jit`` for a kernel that takes a static value and then NumPy arrays, and returns one array.

    JAX's own cache is keyed by the traced program, so each process would still import SymPy, derive and trace. This
    one is keyed by the static value's ``repr`` and the arrays' shapes, and a kernel from the ``store`` skips all that.
    """
    import jax

    ready: dict[Hashable, Callable[..., Any]] = {}

    @wraps(kernel)
    def call(static: Hashable, *arguments: Any) -> Any:
        leaves, tree = jax.tree_util.tree_flatten(arguments)
        key = (static, tree, *[leaf.shape for leaf in leaves])
        if key not in ready:
            with _compiling:
                name = f"{kernel.__name__} {key} {[leaf.dtype for leaf in leaves]}"
                ready[key] = _load_or_compile(name, lambda *flat: kernel(static, *tree.unflatten(flat)), leaves)
        return ready[key](*leaves)

    return call


def _load_or_compile(name: str, function: Callable[..., Any], leaves: list[Any]) -> Callable[..., Any]:
    import jax
    from jax.experimental import serialize_executable

    if store and (content := store.get(name)):
        trees = jax.tree.structure((tuple(leaves), {})), jax.tree.structure(0)
        with suppress(Exception):  # whatever is wrong with a stored kernel, compiling it again mends it
            loaded: Any = serialize_executable.deserialize_and_load(
                content, *trees, execution_devices=jax.devices()[:1]
            )
            loaded(*leaves).block_until_ready()
            return cast(Callable[..., Any], loaded)
    if store:
        # What JAX loads from its own cache loses its machine code when serialised again. A new name misses that cache.
        function.__name__ = f"kernel_{uuid4().hex}"
    executable = jax.jit(function).lower(*leaves).compile()
    if store:
        with suppress(ValueError, NotImplementedError):  # a backend that cannot serialise
            store.put(name, serialize_executable.serialize(executable)[0])  # type: ignore[no-untyped-call]
    return executable
