"""Check every reported figure on random problems against a brute-force oracle. Run ``python benchmarks/figures.py``."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from joblib import cpu_count

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.random_problems import GROUP, TOLERANCE, Checked, checked_group


def group(seed: int) -> list[Checked]:
    return list(checked_group(seed))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help=f"problems, {GROUP} on each plant")
    parser.add_argument("--seed", type=int, default=0, help="of the first plant")
    parser.add_argument("--jobs", type=int, default=cpu_count(), help="processes; by default one for each core")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.count // GROUP)
    rows: list[Checked] = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for seed, found in zip(seeds, pool.map(group, seeds), strict=True):
            rows += found
            for row in found:
                for name, stated, right in row.faults:
                    print(f"seed {seed}: {name} is {stated}, not {right[0]:.6g}, in {row.call}", flush=True)
            if len(rows) % 1000 == 0:
                print(f"{len(rows):,} checked", file=sys.stderr, flush=True)
    wrong, designs = sum(bool(row.faults) for row in rows), rows[::GROUP]
    print(", ".join(f"{count:,} {status}" for status, count in Counter(row.status for row in rows).most_common()))
    print(f"{wrong} of {len(rows):,} answers break a limit or have a figure off by more than {TOLERANCE:.1%}")
    median, rare = np.percentile([row.seconds for row in designs], [50, 99])
    print(f"tune, in CPU time warm: median {median:.3f} s, one in a hundred over {rare:.2f} s. The slowest:")
    for row in sorted(designs, key=lambda row: -row.seconds)[:5]:
        print(f"{row.seconds:6.2f} s  {row.call}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
