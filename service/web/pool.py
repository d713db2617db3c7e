"""Worker processes behind a bounded queue. A solve cannot be interrupted, so one that overruns is killed."""

import asyncio
import logging
import pickle
import struct
import sys
from collections.abc import AsyncIterator, Awaitable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from . import limits
from .limits import Rejection

JOB_HEADER = struct.Struct("!Q")  # the length of the pickled route and keywords
ANSWER_HEADER = struct.Struct("!HQ")  # the HTTP status, and the length of the JSON body
WORKER = (sys.executable, "-P", "-m", "loopwright.web.worker")  # -P: never import from the current folder
_RESTART_PAUSE = 1.0  # seconds, so that a worker that cannot start does not hog the machine
_STOPPED = (asyncio.IncompleteReadError, OSError)
_LOG = logging.getLogger("loopwright.web")

Answer = tuple[int, bytes]


@dataclass(eq=False)
class _Job:
    request: bytes
    is_background: bool
    taken: "asyncio.Future[None]"
    answer: "asyncio.Future[Answer]"
    abandoned: "asyncio.Future[Any]"


class Pool:
    """``size`` workers, each of which answers one job at a time within ``time_limit`` seconds.

    A job in the background waits for all others, and never takes the last worker that is left to them.
    """

    def __init__(self, size: int, time_limit: float, program: Sequence[str] = WORKER) -> None:
        self.size, self.time_limit, self._program = size, time_limit, program
        self.ready = self.admitted = self._in_background = 0
        self._waiting: list[_Job] = []
        # Last in, first out: a user who drags the slider keeps the worker whose caches know the plant.
        self._idle: list[asyncio.Future[_Job]] = []

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start the workers and wait until they are warm; stop them at the end."""
        started = [asyncio.get_running_loop().create_future() for _ in range(self.size)]
        keepers = [asyncio.create_task(self._keep(each)) for each in started]
        try:
            await asyncio.gather(*started)
            yield
        finally:
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)

    @contextmanager
    def place(self, is_background: bool = False) -> Iterator[None]:
        """Hold a place in the queue. It is taken before the body is read, so that memory is bounded too."""
        if is_background and self.size == 1:
            raise Rejection(422, "It needs a worker of its own. Start the service with --workers 2.")
        if self.admitted >= self.size * (1 + limits.QUEUE_PER_WORKER) // (2 if is_background else 1):
            raise Rejection(429, "The service is busy and its queue is full. Try again in a moment.")
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1

    async def run(
        self, route: str, keywords: Mapping[str, object], departure: Awaitable[object], is_background: bool = False
    ) -> Answer:
        """A worker's answer. ``departure`` completes if the client leaves."""
        abandoned, future = asyncio.ensure_future(departure), asyncio.get_running_loop().create_future
        try:
            job = _Job(pickle.dumps((route, keywords)), is_background, future(), future(), abandoned)
            await self._hand_over(job)
            return await job.answer
        finally:
            abandoned.cancel()

    async def _hand_over(self, job: _Job) -> None:
        self._waiting.append(job)
        self._dispatch()
        try:
            await _first(job.taken, job.abandoned, timeout=limits.WAIT_SECONDS)
        finally:
            if is_late := job.taken.cancel():
                self._waiting.remove(job)
        if is_late:
            raise Rejection(503, f"No worker became free within {limits.WAIT_SECONDS:g} s. Try again in a moment.")

    def _dispatch(self) -> None:
        self._idle = [slot for slot in self._idle if not slot.done()]  # a worker may stop while it is idle
        for job in sorted(self._waiting, key=lambda job: job.is_background):
            if self._idle and (not job.is_background or self._in_background < self.ready - 1):
                self._waiting.remove(job)
                self._in_background += job.is_background
                self._idle.pop(0 if job.is_background else -1).set_result(job)
                job.taken.set_result(None)

    async def _keep(self, started: "asyncio.Future[None]") -> None:
        """Keep one worker alive, replacing it whenever it is killed or stops."""
        while True:
            try:
                async with _spawned(self._program) as process:
                    await _received(process)  # it speaks first, once it is warm
                    if not started.done():
                        started.set_result(None)
                    await self._serve(process)
            except _STOPPED:
                if not started.done():
                    started.set_exception(ChildProcessError("A worker could not start."))
                    return
                _LOG.warning("A worker could not start. Trying again.")
                await asyncio.sleep(_RESTART_PAUSE)

    async def _serve(self, process: asyncio.subprocess.Process) -> None:
        """Give a worker jobs for as long as it is fit for them."""
        ended = asyncio.create_task(process.wait())
        self.ready += 1
        was_background = False
        try:
            while True:
                slot: asyncio.Future[_Job] = asyncio.get_running_loop().create_future()
                self._idle.insert(0 if was_background else len(self._idle), slot)
                self._dispatch()
                await _first(slot, ended)
                if slot.cancel():
                    return
                is_fit, was_background = await self._work(process, slot.result()), slot.result().is_background
                self._in_background -= was_background
                if not is_fit:
                    return
        finally:
            self.ready -= 1
            ended.cancel()

    async def _work(self, process: asyncio.subprocess.Process, job: _Job) -> bool:
        """Settle the job's answer, and tell whether the worker can take another."""
        exchange = asyncio.create_task(_exchanged(process, job.request))
        try:
            async with asyncio.timeout(self.time_limit):
                await _first(exchange, job.abandoned)
                answer = await asyncio.wait_for(exchange, limits.ABANDONED_SECONDS)
        except TimeoutError:
            failure = Rejection(
                422,
                f"The solve was stopped at the time limit of {self.time_limit:g} s. Ask for less, use the command "
                "line, or start the service with a longer --time-limit.",
            )
        except _STOPPED:
            failure = Rejection(503, "The worker stopped before it answered, and is being replaced. Try again.")
        else:
            if not job.answer.done():
                job.answer.set_result(answer)
            return True
        finally:
            exchange.cancel()
            await asyncio.wait([exchange])  # it must have let go of the pipe before that is drained
        if not job.answer.done():
            job.answer.set_exception(failure)
        return False


async def _first(*futures: "asyncio.Future[Any]", timeout: float | None = None) -> None:
    await asyncio.wait(futures, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)


@asynccontextmanager
async def _spawned(program: Sequence[str]) -> AsyncIterator[asyncio.subprocess.Process]:
    pipe = asyncio.subprocess.PIPE
    # In a session of its own it misses the terminal's Ctrl-C, and is stopped by the server instead.
    process = await asyncio.create_subprocess_exec(*program, stdin=pipe, stdout=pipe, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        assert process.stdout
        await process.stdout.read()  # a pipe that is left full would keep wait() from returning
        await process.wait()


async def _exchanged(process: asyncio.subprocess.Process, request: bytes) -> Answer:
    assert process.stdin
    process.stdin.write(JOB_HEADER.pack(len(request)) + request)
    await process.stdin.drain()
    return await _received(process)


async def _received(process: asyncio.subprocess.Process) -> Answer:
    assert process.stdout
    status, length = ANSWER_HEADER.unpack(await process.stdout.readexactly(ANSWER_HEADER.size))
    return status, await process.stdout.readexactly(length)
