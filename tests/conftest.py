import json
from pathlib import Path

import pytest

from loopwright.cli import main
from loopwright.system.kernel_cache import use_stored_kernels

use_stored_kernels()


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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file's tests on one worker, which then compiles their kernels once. The web tests share one service."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("web" if item.path.parent.name == "web" else item.path.stem))
