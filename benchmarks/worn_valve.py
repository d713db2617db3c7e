"""``identify`` on each of a refinery's records of one worn valve. The tests take three of them.

Run ``python benchmarks/worn_valve.py [FOLDER]``. The records are other people's, and are not part of the project: by
default they are looked for in ``../shared/data/sticky-valve``. It exits with 1 if any record is misjudged.
"""

import argparse
import sys
from pathlib import Path

import loopwright


def is_refused(result: loopwright.Result) -> bool:
    try:
        loopwright.tune(result)
    except loopwright.InputError as error:
        return "play takes up most of the input's travel" in str(error)
    return False


def is_right(path: Path) -> bool:
    result = loopwright.identify(path)
    plays = [finding["size"] for finding in result.findings if finding["kind"] in ("backlash", "stiction")]
    gain, delay = result.parameters["gain"], result.parameters["delay"]
    right = len(plays) == 1 and 2 <= plays[0] <= 3.5 and gain > 0 and delay < 300 and is_refused(result)
    figures = [*(f"play {size:.3g}" for size in plays), f"gain {gain:.3g}", f"delay {delay:.3g}"]
    print(path.name, *figures, "right" if right else "WRONG", sep=" | ", flush=True)
    return right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = Path(__file__).resolve().parents[2] / "shared/data/sticky-valve"
    parser.add_argument("folder", type=Path, nargs="?", default=default)
    folder = parser.parse_args().folder
    if not (paths := sorted(folder.glob("*.txt"))):
        parser.exit(message=f"Skipped: there are no logs in {folder}.\n")
    return int(sum(map(is_right, paths)) < len(paths))


if __name__ == "__main__":
    sys.exit(main())
