"""Who is served. The rules for other machines are tested as rules: nothing here listens beyond loopback."""

import signal
import socket

import httpx
import psutil
import pytest
from support.serving import PATIENCE, serving

from loopwright import InputError
from loopwright.web import server
from loopwright.web.access import access_for
from loopwright.web.limits import Rejection

TOKEN = "a-token-for-the-tests"


def status(access, method="POST", **headers):
    try:
        access.check(method, {name.replace("_", "-"): value for name, value in headers.items()})
    except Rejection as rejection:
        return rejection.status
    return 200


@pytest.fixture
def started(monkeypatch):
    """What ``serve`` would listen with, in place of listening."""
    calls = []
    monkeypatch.setattr(server, "run", lambda access, *_: calls.append(access))
    monkeypatch.delenv("LOOPWRIGHT_TOKEN", raising=False)
    return calls


@pytest.mark.parametrize(
    "flags",
    [
        ["--host", "0.0.0.0"],
        ["--host", "::"],
        ["--host", "192.0.2.7"],
        ["--host", "0"],
        ["--host", "plant.test"],
        ["--host", "localhost.plant.test"],
        ["--allow-host", "plant.test"],
        ["--host", "0.0.0.0", "--token", ""],
        ["--host", "0.0.0.0", "--token", "short"],
    ],
)
def test_beyond_loopback_it_does_not_start_without_a_good_token(cli, started, flags):
    code, _, errors = cli("serve", *flags)
    assert (code, started) == (2, [])
    assert "token" in errors


def test_it_starts_on_loopback_by_default_and_elsewhere_with_a_token(cli, started, monkeypatch):
    cli("serve")
    monkeypatch.setenv("LOOPWRIGHT_TOKEN", TOKEN)
    cli("serve", "--host", "0.0.0.0")
    assert [(access.host, access.token) for access in started] == [("127.0.0.1", None), ("0.0.0.0", TOKEN)]


@pytest.mark.parametrize("host", ["", " ", "127.0.0.1:80", "http://localhost"])
def test_a_host_that_is_no_address_is_refused(host):
    with pytest.raises(InputError, match="--host takes"):
        access_for(host, TOKEN)


def test_the_host_header_must_name_this_machine():
    local = access_for("127.0.0.1", None)
    for host in ("localhost", "LOCALHOST:8765", "127.0.0.1:9000", "[::1]:8765"):
        assert status(local, host=host) == 200
    for host in ("", "other.test", "localhost.other.test", "127.0.0.1.other.test", "a@localhost", "192.0.2.7"):
        assert status(local, "GET", host=host) == 400


def test_another_origin_may_not_post():
    local, host = access_for("127.0.0.1", None), "localhost:8765"
    assert status(local, host=host, origin="http://localhost:8765", sec_fetch_site="same-origin") == 200
    for origin in ("http://other.test", "http://localhost:3000", "null"):
        assert status(local, host=host, origin=origin) == 403
    assert status(local, host=host, sec_fetch_site="cross-site") == 403
    assert status(local, "GET", host=host, sec_fetch_site="cross-site") == 200  # a link to the page


def test_an_open_service_takes_its_own_names_and_its_token():
    access, bearer = access_for("0.0.0.0", TOKEN, ["Plant.test:443"]), f"Bearer {TOKEN}"
    assert status(access, host="192.0.2.7:8765", authorization=bearer) == 200
    assert status(access, host="plant.test", authorization=bearer, origin="https://plant.test") == 200
    assert status(access, host="other.test", authorization=bearer) == 400
    for wrong in ("", "Bearer ", TOKEN, bearer + "x", bearer[:-1], "Bearer é"):
        assert status(access, host="localhost", authorization=wrong) == 401


def test_a_port_in_use_is_bad_input(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        code, _, errors = cli("serve", "--port", taken.getsockname()[1])
    assert code == 2
    assert "in use" in errors


def test_a_real_service_asks_for_its_token_stops_a_long_solve_and_leaves_nothing_behind():
    swarm = {"plant": "exp(-s)/(s+1)", "solver": "pso", "particles": 500, "iterations": 5000, "runs": 30}
    with (
        serving("--workers", "1", "--time-limit", "1", LOOPWRIGHT_TOKEN=TOKEN) as service,
        httpx.Client(base_url=service.address, timeout=PATIENCE, trust_env=False) as http,
    ):
        assert http.post("/v1/tune", json=swarm).status_code == 401
        (first,) = psutil.Process(service.process.pid).children()
        stopped = http.post("/v1/tune", json=swarm, headers={"authorization": f"Bearer {TOKEN}"})
        assert stopped.status_code == 422
        assert "time limit of 1 s" in stopped.json()["message"]
        first.wait(PATIENCE)
        workers = psutil.Process(service.process.pid).children()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(PATIENCE) == 0
        assert not any(worker.is_running() for worker in workers)
        assert "Traceback" not in service.log.read_text()
