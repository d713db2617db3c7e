"""Work that is shared among the cores."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

_Key = TypeVar("_Key")
_Done = TypeVar("_Done")


def finished(
    work: Callable[..., _Done], tasks: Mapping[_Key, tuple[object, ...]], jobs: int | None
) -> Iterator[tuple[_Key, _Done]]:
    """Each task's key with the work's result for its arguments, as they end. By default all cores take part."""
    from joblib import Parallel, cpu_count, delayed

    count = max(min(jobs or cpu_count(), len(tasks)), 1)
    pool = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    with warnings.catch_warnings():
        # joblib replaces a worker that has grown by 300 MB, as one may by loading JAX. No task is lost by that.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        yield from pool(delayed(_keyed)(key, work, arguments) for key, arguments in tasks.items())


def _keyed(key: _Key, work: Callable[..., _Done], arguments: tuple[object, ...]) -> tuple[_Key, _Done]:
    return key, work(*arguments)
