"""The service in a process of its own, and Chromium to look at its page."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

PATIENCE = 180  # seconds, for a first start that compiles kernels on a loaded machine
# Without these Chromium looks for its maker's servers.
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Service(NamedTuple):
    address: str
    process: subprocess.Popen
    log: Path


@contextmanager
def serving(*flags, **environment):
    """``loopwright serve`` on a free loopback port, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "service.log")).open("w") as errors:
        command = [sys.executable, "-m", "loopwright", "serve", "--port", "0", *flags]
        variables = os.environ | {"LOOPWRIGHT_TOKEN": ""} | environment
        process = subprocess.Popen(command, cwd=folder, stderr=errors, env=variables)
        try:
            deadline = time.monotonic() + PATIENCE
            while not (address := re.search(r"(http://\S+)/ ", log.read_text())):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield Service(address[1], process, log)
        finally:
            process.terminate()
            process.wait(PATIENCE)


def chromium_path():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def chromium():
    """The headless browser found on PATH."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()
