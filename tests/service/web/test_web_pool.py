"""The queue and the workers' lives, with workers that spin, wait or crash on request."""

import asyncio
import subprocess
import sys
from contextlib import asynccontextmanager

import httpx
import psutil
import pytest
from support import idle_worker
from support.serving import PATIENCE

from loopwright.web import limits
from loopwright.web.access import Access
from loopwright.web.app import application
from loopwright.web.limits import Rejection
from loopwright.web.pool import ANSWER_HEADER, Pool

PROGRAM = (sys.executable, "-P", idle_worker.__file__)


@pytest.fixture
def anyio_backend():
    return "asyncio"


pytestmark = pytest.mark.anyio


@asynccontextmanager
async def service(size, time_limit=PATIENCE):
    pool = Pool(size, time_limit, PROGRAM)
    transport = httpx.ASGITransport(application(pool, Access()))
    async with pool.running(), httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:

        def order(plant, **more):
            return asyncio.ensure_future(http.post("/v1/tune", json={"plant": plant, **more}))

        yield pool, order, http


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


async def worker_of(request):
    return (await request).json()["worker"]


async def test_a_long_solve_blocks_no_other_request(tmp_path):
    async with service(2) as (pool, order, http):
        long = order("wait", predictor=str(tmp_path / "go"))
        await until(lambda: pool.admitted)
        others = {await worker_of(order("quick")) for _ in range(3)}
        assert (await http.get("/health")).json() == {"workers": 2, "requests": 1}
        (tmp_path / "go").touch()
        assert await worker_of(long) not in others


async def test_curves_leave_a_worker_free_even_while_one_that_was_abandoned_is_replaced(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "ABANDONED_SECONDS", 0.05)
    async with service(2) as (pool, order, http):
        gone, endless = asyncio.Event(), {"plant": "wait", "predictor": str(tmp_path / "go")}
        first = asyncio.ensure_future(pool.run("", endless, gone.wait(), is_background=True))
        curves = [asyncio.ensure_future(http.post("/page/curve", json=endless)) for _ in range(10)]
        refused = await next(asyncio.as_completed(curves))
        assert (refused.status_code, pool.admitted) == (429, 9)  # half of the queue is kept for others
        free = await worker_of(order("quick"))
        gone.set()
        with pytest.raises(Rejection):
            await first
        assert await worker_of(order("quick")) == free
        await until(lambda: pool.ready == 2)
        assert (await order("quick")).status_code == 200
        (tmp_path / "go").touch()
        assert sorted(curve.status_code for curve in await asyncio.gather(*curves)) == [200] * 9 + [429]


@pytest.mark.parametrize(("plant", "status"), [("spin", 422), ("crash", 503)])
async def test_a_worker_that_overruns_or_crashes_is_replaced(plant, status):
    async with service(1) as (pool, order, _):
        first = await worker_of(order("quick"))
        pool.time_limit = 0.2 if plant == "spin" else PATIENCE
        assert (await order(plant)).status_code == status
        pool.time_limit = PATIENCE
        assert await worker_of(order("quick")) != first
        assert not psutil.pid_exists(first)


async def test_a_lone_worker_takes_no_curve_and_one_that_dies_while_idle_costs_no_request():
    async with service(1) as (pool, order, http):
        assert "--workers 2" in (await http.post("/page/curve", json={"plant": "quick"})).json()["message"]
        first = await worker_of(order("quick"))
        psutil.Process(first).kill()
        await until(lambda: not pool.ready)
        assert await worker_of(order("quick")) != first


async def test_a_full_queue_gives_429_and_then_drains(tmp_path):
    async with service(1) as (pool, order, _):
        held = [order("wait", predictor=str(tmp_path / "go")) for _ in range(9)]
        await until(lambda: pool.admitted == 9)
        refused = await order("quick")
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        (tmp_path / "go").touch()
        assert [response.status_code for response in await asyncio.gather(*held)] == [200] * 9
        assert (await order("quick")).status_code == 200
        assert pool.admitted == 0


async def test_a_long_wait_gives_503_but_bad_input_does_not_wait(monkeypatch, tmp_path):
    async with service(1) as (pool, order, _):
        long = order("wait", predictor=str(tmp_path / "go"))
        await until(lambda: pool.admitted)
        assert (await order("quick", particles=501)).status_code == 422
        monkeypatch.setattr(limits, "WAIT_SECONDS", 0.05)
        assert (await order("quick")).status_code == 503
        (tmp_path / "go").touch()
        assert (await long).status_code == 200


async def test_a_client_that_leaves_frees_its_place_and_its_worker(monkeypatch):
    monkeypatch.setattr(limits, "ABANDONED_SECONDS", 0.05)
    async with service(1) as (pool, order, _):
        first, gone = await worker_of(order("quick")), asyncio.Event()
        running = asyncio.ensure_future(pool.run("", {"plant": "spin"}, gone.wait()))
        await asyncio.sleep(0.01)
        with pytest.raises(Rejection):
            await pool.run("", {"plant": "crash"}, asyncio.sleep(0.05))  # leaves while it waits
        assert psutil.pid_exists(first)
        gone.set()
        with pytest.raises(Rejection):
            await running
        assert await worker_of(order("quick")) != first


async def test_a_worker_that_cannot_start_stops_the_start():
    with pytest.raises(ChildProcessError):
        async with Pool(1, 1, (sys.executable, "-c", "pass")).running():
            pass


def test_a_worker_ends_with_its_server():
    with subprocess.Popen(PROGRAM, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        assert worker.stdout.read(ANSWER_HEADER.size)
        worker.stdin.close()
        assert worker.wait(PATIENCE) == 0


async def test_no_thread_waits_on_a_workers_standard_input():
    # On Windows that would hang the import of NumPy.
    async with service(1) as (_, order, _):
        assert (await order("input")).json() == {"empty": True}
