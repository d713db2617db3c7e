"""Time and memory of ``loopwright identify`` on long logs, and how quickly an oversized one is refused.

Run ``python benchmarks/identify.py``. Each figure is for a whole process, imports included. Needs a Unix.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROWS = 1_000_000
TRUTH = {"gain": 2.0, "time_constant": 300.0, "delay": 40.0}
# A name, how the log is written, and the flags.
CASES = (
    ("steps", "plain", ()),
    ("steps, auto", "plain", ("--model", "auto")),
    ("noisy input, dates, decimal commas", "awkward", ()),
    ("noisy input, dates, decimal commas, auto", "awkward", ("--model", "auto")),
)


def write_log(path: Path, rows: int, style: str) -> None:
    import numpy as np
    from scipy.signal import lfilter

    chance = np.random.default_rng(0)
    inputs = np.repeat(chance.uniform(20, 80, rows // 2000 + 1), 2000)[:rows].round(2)
    if style == "awkward":
        inputs = (inputs + chance.normal(0, 0.2, rows)).round(2)
    kept = np.exp(-1 / TRUTH["time_constant"])
    delayed = np.r_[np.zeros(int(TRUTH["delay"])), inputs - inputs[0]][:rows]
    output = 100 + TRUTH["gain"] * lfilter([0, 1 - kept], [1, -kept], delayed) + chance.normal(0, 0.3, rows)
    times = np.arange(rows) if style == "plain" else np.datetime64("2024-03-01T00:00:00") + np.arange(rows)
    text = "Time,OP,PV\n" + "".join(f"{t},{u},{y:.4f}\n" for t, u, y in zip(times, inputs, output, strict=True))
    path.write_text(text if style == "plain" else text.replace(",", ";").replace(".", ","))


def measured(path: Path, *flags: str) -> tuple[float, float, float, int, str]:
    """Seconds on the clock and of CPU, peak GB, exit status and output."""
    start = time.perf_counter()
    words = [sys.executable, "-m", "loopwright", "identify", str(path), "--json", *flags]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, os.waitstatus_to_exitcode(status), output


def long_logs(folder: Path) -> None:
    print("A million rows. Targets: under 15 s and 1.5 GB, and at most about 10 times as long as a tenth of them.")
    for name, style, flags in CASES:
        runs = []
        for rows in (ROWS // 10, ROWS):
            path = folder / f"{style}-{rows}.csv"
            if not path.exists():  # in another process, since a child inherits its parent's peak memory
                writer = multiprocessing.Process(target=write_log, args=(path, rows, style))
                writer.start()
                writer.join()
            runs.append(measured(path, *flags))
        (tenth, *_), (seconds, cpu, peak, _, output) = runs
        found = json.loads(output)["parameters"]
        error = max(abs(found[key] / value - 1) for key, value in TRUTH.items())
        figures = f"{seconds:5.1f} s ({cpu:.1f} s of CPU) {peak:5.2f} GB {seconds / tenth:4.1f} times"
        print(f"  {name:<42}{figures}   error {error:.2%}")


def refusals(folder: Path) -> None:
    print("Past the size limit. Target: exit status 2, quickly.")
    for name, row, thousands in (("210 MB", b"0," * 104 + b"0\n", 1000), ("6 million rows", b"0,0,0\n", 6000)):
        with (folder / "large.csv").open("wb") as file:
            file.writelines(row * 1000 for _ in range(thousands))
        seconds, _, peak, status, _ = measured(folder / "large.csv")
        print(f"  {name:<42}{seconds:5.1f} s {peak:5.2f} GB  exit status {status}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        long_logs(Path(temporary))
        refusals(Path(temporary))
