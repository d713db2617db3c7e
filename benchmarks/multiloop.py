"""Interacting loops. Run ``python benchmarks/multiloop.py [--count 1000]``.

The problems with a best known design, and other people's logs, are read from ``../shared`` where that exists.
"""

import argparse
import json
import resource
import sys
import time
from pathlib import Path

import numpy as np
from scaling import show

import loopwright

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
sys.path.insert(0, str(ROOT / "tests"))
from support import interacting as oracle  # noqa: E402

OPTIONS = ("pairing", "structure", "controller", "filter", "ms", "horizon")


def timed(plant, **options):
    start = time.perf_counter()
    return loopwright.multiloop(plant, **options), time.perf_counter() - start


def best_known() -> None:
    for problem in json.loads((SHARED / "interacting-designs.json").read_text()):
        options = {name: problem[name] for name in OPTIONS} | {"objective": "load"}
        timed(problem["plant"], **options)
        # No cache has seen this plant.
        design, spent = timed([[f"1.000001*{path}" for path in row] for row in problem["plant"]], **options)
        excess = design.metrics["iae_load"] / problem["best_known"]["iae_load"] - 1
        show(problem["name"], f"{excess:+.2%}, {spent:.2f} s", f"+1%, {2 if len(design.pairing) == 2 else 10} s")


def logs() -> None:
    folder = SHARED / "data" / "two-loops"
    cases = [
        (folder / f"{row['name']}.csv", row["reference"]) for row in map(json.loads, (folder / "index.jsonl").open())
    ]
    for path, reference in [*cases, (SHARED / "faults" / "26f0420" / "two-valves.csv", oracle.WOOD_BERRY)]:
        try:
            design, spent = timed(path)
        except loopwright.InputError as error:
            print(path.stem, "is refused:", error)
            continue
        found = loopwright.multiloop(reference, given=design, sample_time=design.sample_time)
        figures = f"{found.status}, Ms {found.metrics['ms'] or np.inf:.2f}"
        show(path.stem, f"trust {design.trust['level']}, {figures}, {spent:.1f} s", "stable on its reference")


def verdicts(count: int) -> None:
    disputed, stable, worst = 0, 0, np.zeros(2)
    for seed in range(count):
        loops = oracle.random_loops(seed)
        found = loopwright.multiloop(loops.plant, given=loops.controller).metrics
        disputed += found["stable"] != oracle.is_stable(loops)
        stable += found["stable"]
        if found["stable"] and seed % 5 == 0:
            expected = oracle.peak_sensitivity(loops), oracle.load_iae(loops, found["horizon"], 40_000).sum()
            worst = np.maximum(worst, abs(np.array([found["ms"], found["iae_load"]]) / expected - 1))
    show(f"verdicts on {count} random loops", f"{disputed} disputed; {stable} are stable", "0")
    show("Ms and load IAE of every fifth", f"off by at most {worst[0]:.2%} and {worst[1]:.2%}", "0.5%")


def four_loops() -> None:
    plant = next(loops.plant for loops in map(oracle.random_loops, range(3, 99)) if len(loops.paths) == 4)
    for structure in ("diagonal", "full"):
        design, spent = timed(plant, structure=structure)
        show(f"4 × 4, {structure} PID", f"{design.status}, {spent:.0f} s", "")
    show("peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB", "1000 MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=1000)
    if SHARED.is_dir():
        best_known()
        logs()
    quiet = loopwright.multiloop(oracle.WOOD_BERRY, structure="full", mks=0.74, objective="load")
    show("Wood–Berry, full PID, noise gain 0.74", f"load IAE {quiet.metrics['iae_load']:.1f}", "under 137")
    four_loops()
    verdicts(parser.parse_args().count)
