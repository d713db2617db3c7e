"""``tune LOG`` with no flags on simulated logs of awkward plants and tests, judged on the true plant.

Run ``python benchmarks/site_logs.py [FIRST END]`` for the seeds from FIRST up to END; by default 3 up to 6.
"""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support import misleading_logs as misleading
from support import site_logs as site

VERDICTS = ("good", "refused", "fragile", "chatters", "unstable")


class Case(NamedTuple):
    kind: str
    condition: str
    verdict: str
    ms: float
    ratio: float
    seconds: float
    trusted: bool


def tried(kind: str, condition: str, seed: int) -> Case:
    plant, log = site.made(kind, condition, seed)
    start = time.process_time()
    design = site.tuned(log)
    seconds = time.process_time() - start
    return Case(
        kind,
        condition,
        *(site.judged(plant, design) if design else ("refused", np.nan, np.nan)),
        seconds,
        _is_trusted(design),
    )


def misled(kind, seed: int) -> Case:
    """A design for a log that has no plant counts as unstable."""
    case, start = misleading.made(kind, seed), time.process_time()
    design = site.tuned(case.upload)
    seconds = time.process_time() - start
    verdict, ms = ("refused", np.nan) if not design else case.verdict(design) if case.truths else ("unstable", np.inf)
    return Case("", kind.__name__.replace("_", " "), verdict, ms, np.nan, seconds, _is_trusted(design))


def _is_trusted(design) -> bool:
    return bool(design) and design.trust["level"] == "good"


def row(name: str, cases: list[Case]) -> str:
    counts, designed = Counter(case.verdict for case in cases), [case for case in cases if case.verdict != "refused"]
    cells = [name, *(str(counts[verdict]) for verdict in VERDICTS)]
    cells += [
        str(sum(case.trusted and (case.verdict == "good") == good for case in designed)) for good in (True, False)
    ]
    if designed:
        ratio = np.median([case.ratio for case in designed])
        cells += [f"{max(case.ms for case in designed):.2f}", "-" if np.isnan(ratio) else f"{ratio:.2f}"]
    cells += ["-"] * 2 * (not designed) + [f"{np.median([case.seconds for case in cases]):.1f}"]
    return f"| {' | '.join(cells)} |"


def table(cases: list[Case], others: list[Case]) -> str:
    headings = ["", *map(str.capitalize, VERDICTS), "Trusted", "Wrongly", "Worst Ms", "Load IAE", "Seconds"]
    rows = [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    rows += [row(name.capitalize(), [c for c in cases if c.condition == name]) for name in site.CONDITIONS]
    tests = [case for case in cases if case.condition != "nothing but loads"]
    rows.append(row("All of those that hold a test", tests))
    names = dict.fromkeys(case.condition for case in others)
    return "\n".join(rows + [row(name.capitalize(), [c for c in others if c.condition == name]) for name in names])


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:3] or (3, 6)))
    cases = [tried(kind, each, seed) for seed in seeds for kind in site.PLANTS for each in site.CONDITIONS]
    print(table(cases, [misled(kind, 4 * seed + k) for kind in misleading.KINDS for seed in seeds for k in range(4)]))
