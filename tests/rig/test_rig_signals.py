"""The ways out that need a real process: signals, a terminal, a full disk and kill -9."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import pytest
from support.rigs import SAFE_VOLTS, column, design, example, rows, saved, wait_until, wired

from loopwright import rig

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these are POSIX signals and terminals")
LONG = {"sample_time": 0.05, "step": {"baseline": 0.1, "hold": 600}, "programme": {"duration": 600}}
# Becomes the session's leader and takes the terminal on standard input, as a login does.
LOGIN = "import fcntl, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0)"
NO_CORE = "import resource; resource.setrlimit(resource.RLIMIT_CORE, (0, 0))"
# Finds out which signals kill by sending each to a child, and then ends a run in another child with each of those.
EVERY_SIGNAL = """
import os, signal, sys, tomllib
from loopwright import rig
from loopwright.rig.devices.virtual import VirtualDevice

def in_child(action):
    if not (child := os.fork()):
        try:
            action()
        finally:
            os._exit(0)
    status = os.waitpid(child, os.WUNTRACED)[1]
    if os.WIFSTOPPED(status):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    return status

def run(number):
    VirtualDevice.write = lambda self, volts: os.kill(os.getpid(), number)
    VirtualDevice.make_safe = lambda self, volts: print(number, volts, flush=True)
    rig.step(data, log=f"{sys.argv[2]}/{number}.csv")

data = tomllib.load(open(sys.argv[1], "rb"))
rig.step(data, log=f"{sys.argv[2]}/first.csv")
for number in map(int, sorted(signal.valid_signals())):
    if in_child(lambda: os.kill(os.getpid(), number)):
        print("fatal", number, flush=True)
        in_child(lambda: run(number))
"""


@contextmanager
def started(bench, log, *words, prelude="pass", changes=None, **streams):
    data = wired(bench, **LONG | (changes or {}))
    command, *rest = words
    arguments = ["rig", command, saved(data, log.with_name("rig.toml")), *rest, "--log", log]
    code = f"import sys; {prelude}; from loopwright.cli import program; sys.exit(program())"
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    with subprocess.Popen(
        [sys.executable, "-c", code, *arguments], start_new_session=True, text=True, **pipes
    ) as child:
        try:
            yield child
        finally:
            child.kill()


class Terminal:
    def __init__(self):
        self._near, self._far = os.openpty()
        self.streams = dict.fromkeys(("stdin", "stdout", "stderr"), self._far)
        self._text = ""
        os.set_blocking(self._near, False)

    @property
    def text(self):
        with suppress(OSError):
            self._text += os.read(self._near, 65536).decode()
        return self._text

    def type(self, keys):
        os.write(self._near, keys.encode())

    def close(self):
        for descriptor in {self._near, self._far} - {None}:
            os.close(descriptor)
        self._near = self._far = None


@pytest.fixture(autouse=True)
def usual_signals():
    """A shell's background job, or nohup, would hand these tests and their children signals that are ignored."""
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: signal.SIG_DFL, signal.SIGQUIT: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def terminal():
    terminal = Terminal()
    yield terminal
    terminal.close()


@pytest.mark.parametrize(
    ("bench", "name", "status"),
    [
        ("ni", "SIGINT", 130),
        ("ni", "SIGTERM", -15),
        ("serial", "SIGTERM", -15),
        ("serial", "SIGHUP", -1),
        ("serial", "SIGTSTP", 1),
        ("tcp", "SIGINT", 130),
        ("tcp", "SIGTERM", -15),
        ("tcp", "SIGABRT", -6),
        ("rtu", "SIGTSTP", 1),
        ("rtu", "SIGIO", -29),
    ],
    indirect=["bench"],
)
def test_a_signal_leaves_the_output_safe(bench, log, name, status):
    with started(bench, log, "step", "--yes", prelude=NO_CORE) as child:
        wait_until(lambda: 3.0 in bench.written)
        child.send_signal(getattr(signal, name))
        _, errors = child.communicate(timeout=60)
    assert (child.returncode, bench.written[-2:]) == (status, [3.0, SAFE_VOLTS])
    assert name in errors
    assert "Traceback" not in errors
    assert name in rows(log)[-1]["event"]


def test_nohup_does_not_keep_a_run_going(rtu, log):
    with started(rtu, log, "step", "--yes", prelude="import signal; signal.signal(1, signal.SIG_IGN)") as child:
        wait_until(lambda: 3.0 in rtu.written)
        child.send_signal(signal.SIGHUP)
        child.communicate(timeout=60)
    assert (child.returncode, rtu.written[-2:]) == (1, [3.0, SAFE_VOLTS])


def test_ctrl_c_reaches_a_python_caller_after_the_safe_output(tcp, log, clock):
    tcp.on_write = lambda volts: os.kill(os.getpid(), signal.SIGINT) if volts == 3 else None
    with pytest.raises(KeyboardInterrupt):
        rig.step(wired(tcp), log=log, yes=True)
    assert tcp.written[-2:] == [3.0, SAFE_VOLTS]


def test_every_signal_that_kills_and_is_no_crash_gets_the_safe_output(tmp_path):
    data = example("virtual", control={"safe": 10}, step={"hold": 2, "baseline": 2})
    words = [sys.executable, "-c", f"{NO_CORE}\n{EVERY_SIGNAL}", saved(data, tmp_path / "rig.toml"), tmp_path]
    lines = subprocess.run(words, capture_output=True, text=True, start_new_session=True).stdout.splitlines()
    fatal = {int(line.split()[1]) for line in lines if line.startswith("fatal")}
    lost = {number for number in fatal if f"{number} {SAFE_VOLTS}" not in lines}
    assert {signal.SIGABRT, signal.SIGIO, signal.SIGUSR1, signal.SIGSYS} <= fatal
    assert {signal.Signals(number).name[3:] for number in lost} == {"KILL", "STOP", "SEGV", "BUS", "FPE", "ILL"}


def test_a_storm_of_interrupts_cannot_break_the_safe_write(serial, log):
    waiting = threading.Event()
    serial.plant.write = lambda volts: (waiting.set(), time.sleep(0.3)) if volts == SAFE_VOLTS else None
    with started(serial, log, "step", "--yes") as child:
        wait_until(lambda: 3.0 in serial.written)
        for _ in range(40):
            child.send_signal(signal.SIGINT)
            time.sleep(0.005)
        _, errors = child.communicate(timeout=60)
    assert (waiting.is_set(), serial.written[-2:], rows(log)[-1]["control"]) == (True, [3.0, SAFE_VOLTS], "10")
    assert "DANGER" not in errors


@pytest.mark.parametrize("bench", ["ni", "rtu"], indirect=True)
def test_a_closed_terminal(bench, log, terminal):
    with started(bench, log, "step", prelude=LOGIN, **terminal.streams) as child:
        wait_until(lambda: "Type yes" in terminal.text)
        assert (bench.written, "watchdog" in terminal.text) == ([], True)
        terminal.type("yes\n")
        wait_until(lambda: "OUT 60 %" in terminal.text)
        terminal.close()
        child.wait(60)
    assert bench.written[-2:] == [3.0, SAFE_VOLTS]


@pytest.mark.parametrize("bench", ["serial", "tcp"], indirect=True)
def test_a_closed_pipe(bench, log):
    with started(bench, log, "step", "--yes") as child:
        child.stderr.close()
        child.wait(60)
    assert (bench.written[-1], rows(log)[-1]["event"][:13]) == (SAFE_VOLTS, "trip terminal")


def test_any_answer_but_yes_moves_nothing(serial, log, terminal):
    with started(serial, log, "step", prelude=LOGIN, **terminal.streams) as child:
        terminal.type("\n")
        assert child.wait(60) == 1
    assert (serial.written, log.exists()) == ([], False)


@pytest.mark.parametrize("bench", ["serial", "tcp"], indirect=True)
def test_the_operators_keys(bench, log, terminal):
    stored = log.with_name("design.json")
    stored.write_text(json.dumps(design()))
    with started(bench, log, "run", stored, "--yes", prelude=LOGIN, **terminal.streams) as child:
        wait_until(lambda: "SP 60 %" in terminal.text)
        terminal.type("+m\x1b[A\x1bOQ+++++")  # with Up and F2
        wait_until(lambda: "manual  SP 61 %" in terminal.text and bench.written[-1] > 2.23)
        terminal.type("q")
        wait_until(lambda: "operator ended" in terminal.text)
        assert child.wait(60) == 0
    assert bench.written[-2:] == pytest.approx([2.25, SAFE_VOLTS], abs=0.02)
    assert "key a" not in log.read_text()


@pytest.mark.parametrize("bench", ["serial", "rtu"], indirect=True)
def test_a_full_disk(bench, log):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); sys.dont_write_bytecode = True"
    with started(bench, log, "step", "--yes", "--json", prelude=limit) as child:
        output, _ = child.communicate(timeout=60)
    assert (child.returncode, json.loads(output)["trip"], bench.written[-2:]) == (1, "log", [3.0, SAFE_VOLTS])
    assert log.read_text().endswith("manual,\n")


def test_after_kill_9_the_log_is_there_and_the_watchdog_closes_the_valve(ni, log):
    device = {"input": "Mod1/ai0", "output": "Mod2/ao0", "watchdog": 2}
    with started(ni, log, "step", "--yes", changes={"device": device}) as child:
        wait_until(lambda: len(ni.written) >= 40)
        child.kill()
        child.wait(60)
    sent = len(ni.written)
    wait_until(lambda: ni.expired and ni.written[-1] == SAFE_VOLTS)
    assert sent - len(column(log, "control")) <= 20  # one second's samples
