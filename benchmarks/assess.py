"""``assess`` on real loops, on noise, on unchanged loops and on simulated sites, and its speed.

Run ``python benchmarks/assess.py PART [FIRST]``, where PART is real, noise, pairs, site or speed, and FIRST the first
seed. ``site`` also takes the number of sites, and ``speed`` takes the loops, the days and the share of loops whose
setpoint moves.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import loopwright

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import routine

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def real() -> None:
    if not DATA.is_dir():
        sys.exit(f"Skipped: there is no {DATA}.")
    counts = Counter()
    for row in map(json.loads, (DATA / "routine" / "index.jsonl").read_text().splitlines()):
        (loop,) = loopwright.assess(DATA / "routine" / f"{row['name']}.csv").loops
        counts[row["valve_fault"], "valve" in routine.kinds(loop)] += 1
        print(f"{row['name']:16}{'valve fault' if row['valve_fault'] else '':13}{loop['diagnosis']}")
    print(f"Found {counts[True, True]} of {counts[True, True] + counts[True, False]} valve faults.")
    print(f"False alarms: {counts[False, True]} of {counts[False, True] + counts[False, False]}.")
    for event in loopwright.assess(DATA / "plant-wide.csv").oscillations:
        print(event["message"])


def noise(first: int = 0) -> None:
    counts = Counter()
    for seed in range(first, first + 500):
        (columns,) = routine.noisy(seed, (500, 1500, 8640)[seed % 3])
        counts.update(routine.kinds(loopwright.assess(routine.tagged(columns)).loops[0]))
    print(f"Findings in 500 sound loops: {dict(counts) or 'none'}")


def pairs(first: int = 0) -> None:
    verdicts, covered = Counter(), Counter()
    for seed in range(first, first + 200):
        before, after = map(routine.tagged, routine.noisy(seed, (500, 1500, 8640)[seed % 3], runs=2))
        change = loopwright.assess(after, before=before).loops[0]["change"]
        verdicts[change["verdict"]] += 1
        covered.update(name for name in ("error", "travel") if change[name]["low"] <= 1 <= change[name]["high"])
    print(f"200 pairs of an unchanged loop: {dict(verdicts)}. Intervals that hold 1: {dict(covered)}")


def site(first: int = 0, count: int = 12) -> None:
    outcomes, settings = Counter(), []
    for seed in range(first, first + count):
        table, truth = routine.site(seed, 8640)
        for loop in loopwright.assess(table).loops:
            true = truth[loop["tag"]]
            outcomes[true["fault"], outcome := routine.outcome(loop, true)] += 1
            if outcome != "right":
                print(f"seed {seed}: {true['fault']} taken as {loop['diagnosis']}; setpoint moved: {true['moved']}")
            settings += [routine.new_settings(loop, true)] if "design" in loop else []
    for fault in routine.FAULTS:
        print(f"{fault:10}", {outcome: n for (kind, outcome), n in outcomes.items() if kind == fault})
    print(f"Right: {sum(n for (_, outcome), n in outcomes.items() if outcome == 'right')} of {outcomes.total()}.")
    ms = np.array(settings)
    print(f"{len(ms)} new settings. On the true plants their Ms is {ms.min():.2f} to {ms.max():.2f}.")


def speed(loops: int = 100, days: int = 7, moved: float = 0.25) -> None:
    faults = (routine.FAULTS + ("healthy",) * 2) * (loops // 10)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.csv"
        table = pd.DataFrame(routine.site(0, 8640 * days, faults, moved)[0])
        table.index = pd.Timestamp("2025-03-03") + pd.to_timedelta(table.pop("Time (s)"), "s").rename("Time")
        table.to_csv(path)
        del table
        start, peak, seconds = time.perf_counter(), 0, {}
        process = psutil.Popen([sys.executable, "-m", "loopwright", "assess", path], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                seconds |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            except psutil.Error:
                pass
            time.sleep(0.2)
        print(
            f"{loops} loops, {days} days, {path.stat().st_size / 1e6:.0f} MB, status {process.returncode}: "
            f"{time.perf_counter() - start:.0f} s, {sum(seconds.values()):.0f} CPU s of which "
            f"{seconds[process.pid]:.0f} in the main process, {peak / 1e9:.2f} GB in all processes"
        )


if __name__ == "__main__":
    {part.__name__: part for part in (real, noise, pairs, site, speed)}[sys.argv[1]](*map(json.loads, sys.argv[2:]))
