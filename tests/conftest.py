import compileall
import gc
import json
import os
import pickle
from dataclasses import fields
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import loopwright
from loopwright.cli import main
from loopwright.design.identification import examination
from loopwright.system.kernel_cache import use_stored_kernels

use_stored_kernels()
# Idle threads of the linear algebra spin, and take the other worker's core. The variable is for child processes.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1, "blas")
gc.set_threshold(100_000)  # as the executable does

# The groups that take longest go first, so that neither worker is left alone with one at the end.
LONGEST = (
    "web",
    "test_misleading_logs",
    "test_release",
    "test_log_faults",
    "test_documented_commands",
    "test_log_designs",
    "test_rig_workflow",
    "test_rig_autotune",
    "test_rig_signals",
    "test_log_matrix",
    "test_rig_adaptation",
    "test_cascade_logs",
    "test_findings",
    "test_optimal_designs",
    "test_multiloop_command",
    "test_interacting_loops",
)


@pytest.fixture(scope="session", autouse=True)
def each_log_searched_once():
    """The search for a log's model takes seconds and depends on the samples alone, and many tests share a log."""
    search, found = examination._examined, {}

    def once(record, explained):
        key = pickle.dumps([*(getattr(record, field.name) for field in fields(record)), explained])
        if key not in found:
            found[key] = search(record, explained)
        return found[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(examination, "_examined", once)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's logs, which lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("other people's logs in ../shared are absent")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: (exit status, output, errors). With --json the output is parsed."""

    def run(*words, parse=True):
        status = main([str(word) for word in words])
        output, errors = capsys.readouterr()
        return status, json.loads(output) if parse and "--json" in words and output else output, errors

    return run


def pytest_configure(config):
    """Otherwise xdist starts with the groups that have the most tests, which are not the longest."""
    config.option.loadscopereorder = False


def pytest_sessionstart(session):
    """Where Python may not write bytecode, each of the tests' child processes would compile the package again."""
    if not hasattr(session.config, "workerinput"):
        compileall.compile_dir(Path(loopwright.__file__).parent, quiet=2)


def pytest_collection_finish():
    """The libraries' objects never die, so the garbage collector need not go through them again and again."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, which then compiles their kernels once. Some files share a service or logs."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
    places = {group: place for place, group in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(group_of(item), len(places)))


def group_of(item):
    return "web" if item.path.parent.name == "web" else item.path.stem.replace("operating_points", "misleading_logs")
