"""Work that takes seconds, such as a fit, kept from holding up the loop and its trips.

``python -m loopwright.rig.running.background`` does one job from standard input, so that a loop in real time shares no
interpreter with it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Generic, TypeVar

from loopwright.jaxsim import runtime

_Result = TypeVar("_Result")
_NICENESS = 10


class Background(Generic[_Result]):
    """One job in a process of its own, or at once where the rig's time can wait for it.

    ``job`` must pickle. ``result`` is None until it has ended; if the process fails, ``failed`` makes one of the cause.
    """

    def __init__(self, job: Callable[[], _Result], failed: Callable[[str], _Result], real_time: bool) -> None:
        self.result = None if real_time else job()
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._cancelled = threading.Lock(), False
        if real_time:
            threading.Thread(target=self._work, args=(job, failed), name="rig background", daemon=True).start()

    def _work(self, job: Callable[[], _Result], failed: Callable[[str], _Result]) -> None:
        command, pipe, errors = [sys.executable, "-P", "-m", __name__], subprocess.PIPE, b""
        try:
            with self._lock:
                if self._cancelled:
                    return
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True)
            answer, errors = self._process.communicate(pickle.dumps((job, runtime.store)))
            self.result = pickle.loads(answer)
        except Exception as error:
            cause = errors.decode(errors="replace").strip().rpartition("\n")[2] or error
            self.result = failed(f"The process that fits the model failed: {cause}")

    def cancel(self) -> None:
        """End the job, if it is still going on."""
        with self._lock:
            self._cancelled = True
            if self._process is not None:
                self._process.kill()


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    with redirect_stdout(sys.stderr):
        work, runtime.store = pickle.load(sys.stdin.buffer)  # without the store, each job would compile its kernels
        result = work()
    pickle.dump(result, sys.stdout.buffer)
