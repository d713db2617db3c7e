"""How kernels are run: in float64 without touching the host program's JAX settings, and compiled once."""

import hashlib
import inspect
import logging
import math
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar
from uuid import uuid4

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


class Store(Protocol):
    """Keeps compiled kernels from one process to the next."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, content: bytes) -> None: ...


#: Without a store, kernels are compiled once in each process.
store: Store | None = None
#: Entered while a kernel compiles, to tell the user about the wait.
notice: Callable[[], AbstractContextManager[object]] = nullcontext
# The first two halve the time to compile a small kernel, which then runs as fast. The last takes a tenth off its run.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_prefer_vector_width": 512,
}
_compiling = threading.Lock()
_warn_once = cache(logging.getLogger("loopwright").warning)


def in_float64(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Run ``function`` with JAX in double precision, for this thread and this call only."""

    @wraps(function)
    def wrapper(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        import jax

        with jax.enable_x64(True):
            return function(*arguments, **keywords)

    return wrapper


class Compiled:
    """Like ``jax.jit`` for a kernel that takes a static value and then NumPy arrays, and returns one array.

    JAX's own cache is keyed by the traced program, so each process would still import SymPy, derive and trace. This
    one is keyed by the static value's ``repr`` and the arrays' shapes, and a kernel from the ``store`` skips all that.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self.kernel = kernel
        self._ready: dict[Hashable, Callable[..., Any]] = {}

    def bind(self, static: Hashable, example: Any, *fixed: Any) -> Callable[[Any], Any]:
        """The kernel as a function of its first array alone, which has the shape of ``example``."""
        import jax
        import numpy as np

        leaves, tree = jax.tree_util.tree_flatten(fixed)
        layout = tuple((leaf.dtype.kind == "c", leaf.shape) for leaf in leaves)
        # Each argument costs a transfer at every call, so all go in two: the real numbers and the complex ones.
        real = np.concatenate([leaf for leaf in leaves if leaf.dtype.kind != "c"], axis=None, dtype=float)
        waves = np.concatenate([leaf for leaf in leaves if leaf.dtype.kind == "c"], axis=None)
        key = (static, example.shape, tree, layout)
        if (executable := self._ready.get(key)) is None:

            def kernel(first: Any, *packed: Any) -> Any:
                return self.kernel(static, first, *jax.tree.unflatten(tree, _unpacked(layout, packed)))

            with _compiling:
                executable = _load_or_compile(f"{self.kernel.__name__} {key}", kernel, [example, real, waves])
            self._ready[key] = executable
        return lambda first: np.asarray(executable(first, real, waves))


def stored(
    statics: int = 0, stepping: bool = False
) -> Callable[[Callable[_Arguments, _Value]], Callable[_Arguments, _Value]]:
    """Like ``Compiled`` for a longer kernel, which takes ``statics`` static values and then any trees of arrays.

    It returns NumPy arrays, so JAX cannot transform it. It is compiled again when its own file changes. A
    ``stepping`` kernel is a long loop over a few numbers, and is compiled in one piece.
    """

    def decorated(kernel: Callable[..., _Value]) -> Callable[..., _Value]:
        ready: dict[Hashable, Callable[..., Any]] = {}

        @wraps(kernel)
        def call(*arguments: Any) -> Any:
            import jax
            import numpy as np

            static, (leaves, tree) = arguments[:statics], jax.tree.flatten(arguments[statics:])
            leaves = [np.asarray(leaf) for leaf in leaves]
            key = (static, tree, *((leaf.dtype.str, leaf.shape) for leaf in leaves))
            if key not in ready:

                def flat(*arrays: Any) -> Any:
                    return kernel(*static, *jax.tree.unflatten(tree, arrays))

                source = hashlib.sha256(Path(inspect.getfile(kernel)).read_bytes()).hexdigest()
                with _compiling:
                    ready[key] = _load_or_compile(f"{kernel.__name__} {source} {key}", flat, leaves, stepping)
            return jax.tree.map(np.asarray, ready[key](*leaves))

        return call

    return decorated


def _unpacked(layout: tuple[tuple[bool, tuple[int, ...]], ...], packed: tuple[Any, ...]) -> Iterator[Any]:
    used = [0, 0]
    for which, shape in layout:
        start, used[which] = used[which], used[which] + math.prod(shape)
        yield packed[which][start : used[which]].reshape(shape)


@contextmanager
def shortcut(purpose: str) -> Iterator[None]:
    """Try a part of a library that any release may change. The plain way then gives the same numbers, only later."""
    try:
        yield
    except Exception as error:
        _warn_once(f"Loopwright is slower than it should be, as it could not {purpose}: {error!r}")


@cache
def _device() -> Any:
    """A CPU device that runs kernels in the calling thread.

    These kernels take about 50 µs, and JAX's own device spends several times that on handing them to another thread.
    Its setting for this is global, so they get a client of their own.
    """
    import jax

    with shortcut("run kernels in the calling thread"):
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False)
        return client.devices()[0]
    return jax.devices("cpu")[0]


def _load_or_compile(name: str, function: Callable[..., Any], leaves: list[Any], whole: bool = False) -> Any:
    import jax

    device = _device()
    if store and (content := store.get(name)):
        with shortcut("load a stored kernel"):
            from jax.experimental.serialize_executable import deserialize_and_load

            code, takes, gives = pickle.loads(content)  # JAX unpickles the code too; the store is trusted
            loaded: Any = deserialize_and_load(code, takes, gives, backend=device.client, execution_devices=[device])
            jax.tree.leaves(loaded(*leaves))[0].block_until_ready()
            return loaded
    if store:
        # What JAX loads from its own cache loses its machine code when serialised again. A new name misses that cache.
        function.__name__ = f"kernel_{uuid4().hex}"
    here = jax.sharding.make_single_device_sharding(device)  # type: ignore[no-untyped-call, unused-ignore]

    def compiled(function: Callable[..., Any]) -> Any:
        return _compiled(jax.jit(function, in_shardings=here, out_shardings=here).lower(*leaves))

    with notice():
        executable = None
        if whole:
            with shortcut("compile a loop in one piece"):
                executable = compiled(_in_one_piece(function))
        executable = executable or compiled(function)
    if store:
        with shortcut("store a kernel"):
            from jax.experimental.serialize_executable import serialize

            store.put(name, pickle.dumps(serialize(executable)))
    return executable


def _in_one_piece(function: Callable[..., Any]) -> Callable[..., Any]:
    """XLA dispatches each operation of a loop apart, which takes ten times as long as a step's arithmetic.

    It makes one function only of the smallest loops, and marks those as this does.
    """
    from jax.experimental.scheduling_groups import xla_metadata_call

    marked = xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")  # type: ignore[no-untyped-call]
    return wraps(function)(lambda *arrays: marked(*arrays))


def _compiled(lowered: Any) -> Any:
    """XLA's options come and go with its releases. One that it refuses by name is left out from then on."""
    with shortcut("use JAX's options for small kernels"):
        while True:
            try:
                return lowered.compile(_OPTIONS)
            except Exception as error:
                if not (refused := [name for name in _OPTIONS if name in str(error)]):
                    raise
                del _OPTIONS[refused[0]]
    return lowered.compile()
