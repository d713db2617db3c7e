"""A worker process: it warms the kernels, then answers the jobs on its standard input one at a time."""

import base64
import io
import json
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from loopwright.base.errors import InputError

from ..results.result import Result
from ..system.kernel_cache import use_stored_kernels
from .pool import ANSWER_HEADER, JOB_HEADER, Answer
from .routes import problem, routes

# The default family and PI, through everything that the page asks for when its slider moves.
_WARM_UP = [{"plant": "exp(-s)/(s+1)", "controller": family} for family in ("pid", "pi")]
_FAULT = "Loopwright failed on this request, which is a fault of its own. The service's log has the details."


class _Log(io.TextIOWrapper):
    def isatty(self) -> bool:
        return False  # so that no progress bar is drawn among the server's messages


def answer(route: str, keywords: Mapping[str, Any]) -> Answer:
    """The status and the JSON body for checked keywords."""
    command, values = routes()[route], dict(keywords)
    try:
        arguments = [values.pop(argument.name, None) for argument in command.arguments]
        result = command.function(*arguments, **values)
        data = result.to_dict() if isinstance(result, Result) else result
        return 200, json.dumps(data, allow_nan=False, default=_packed).encode()
    except InputError as error:
        return 422, problem(error)
    except Exception:
        traceback.print_exc()
        return 500, problem(Exception(_FAULT))


def _packed(array: Any) -> dict[str, str]:
    """One of the page's curves. As bytes it takes a tenth of the time that its digits would."""
    return {"float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def work(respond: Callable[[str, Mapping[str, Any]], Answer], warm_up: Callable[[], object]) -> None:
    """Speak the pool's protocol until the server closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    sys.stderr = _Log(os.fdopen(os.dup(2), "wb"), errors="replace", line_buffering=True)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # On Windows, loading NumPy's or SciPy's libraries looks at standard input, and waits for any read that is under
    # way on it (NumPy's issue 24290). So the pipe is read under another number, and standard input is left empty.
    requests = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    threading.Thread(target=_listen, args=(requests, jobs), daemon=True).start()
    warm_up()
    status, body = 200, b""
    while True:
        answers.write(ANSWER_HEADER.pack(status, len(body)) + body)
        answers.flush()
        status, body = respond(*pickle.loads(jobs.get()))


def _listen(pipe: BinaryIO, jobs: "queue.SimpleQueue[bytes]") -> None:
    """Read jobs in a thread, so that the worker ends with the server even in the middle of a solve."""
    with pipe:
        while len(header := pipe.read(JOB_HEADER.size)) == JOB_HEADER.size:
            jobs.put(pipe.read(*JOB_HEADER.unpack(header)))
    os._exit(0)


def _warm_up() -> None:
    use_stored_kernels()
    for keywords in _WARM_UP:
        routes()["/page/design"].function(**keywords)


if __name__ == "__main__":
    work(answer, _warm_up)
