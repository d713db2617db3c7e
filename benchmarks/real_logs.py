"""``tune LOG`` on logs from real rigs. It is told only the columns, and any input before the log.

Run ``python benchmarks/real_logs.py [FOLDER] [--cases] [--only NAME]``. The logs are other people's, and are not part
of the project: by default they are looked for in ``../shared/data/rigs``, beside their ``index.jsonl``.

Nobody knows the true plant behind a real log. Each has a reference instead: a plain least-squares fit, model-labelled
and checked against a plot. It is rough near the crossover, so the tests are lenient. They catch gross faults only.
"""

from __future__ import annotations

import argparse
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

Array = np.ndarray
FRAGILE = 2.5  # Ms on the reference, for a design that was asked to keep 1.59
MISFIT = 2.0  # the factor between the two models' gains, where the design crosses over
SLUGGISH = 0.1  # integral gain × gain × response time; the most cautious rules give about 0.5
VERDICTS = ("good", "refused", "harmful", "wrong model", "sluggish")


def transfer(text: str) -> Callable[[Array], Array]:
    code = compile(text.replace("^", "**"), "<formula>", "eval")
    return lambda s: eval(code, {"__builtins__": {}, "s": s, "exp": np.exp}) + 0 * s


def step(text: str, horizon: float, steps: int = 4096) -> Array:
    """By convolution quadrature."""
    radius = 1e-10 ** (1 / (2 * steps))
    z = radius * np.exp(-1j * np.pi * np.arange(steps + 1) / steps)
    s = (1.5 - 2 * z + 0.5 * z * z) * steps / horizon
    return np.fft.irfft(transfer(text)(s) / s)[:steps] * radius ** -np.arange(steps) * steps / horizon


def peak(plant: str, controller: str, duration: float, period: float) -> float:
    """Ms with the hold's lag; infinite for an unstable loop."""
    s = 1e-7 / duration + 1j * np.r_[0, np.geomspace(1e-10 / duration, 300 / period, 30_000)]
    with np.errstate(all="ignore"):
        distance = 1 + np.nan_to_num(transfer(plant)(s) * transfer(controller)(s) * np.exp(-s * period / 2))
    phase = np.unwrap(np.angle(distance))
    stable = distance[0].real > 0 and abs(phase[-1] - phase[0]) < np.pi / 2
    return float(1 / abs(distance[s.imag <= np.pi / period]).min()) if stable else np.inf


def score(entry: dict, times: Array, design: dict) -> dict:
    duration, period, reference = float(np.ptp(times)), float(np.median(np.diff(times))), entry["reference"]
    controller, response = design["controller"]["expression"], step(reference, duration / 2)
    reached = int(np.argmax(abs(response) >= 0.63 * abs(response).max()))
    pace = max((reached + 1) * duration / 2 / len(response), 3 * period)
    s = 1j * np.geomspace(1e-3 / duration, np.pi / period, 2000)
    model = transfer(design["plant"])(s)
    crossover = np.argmax(abs(model * transfer(controller)(s)) < 1)
    ratio = abs(model / transfer(reference)(s))[crossover]
    misfit, slow = float(max(ratio, 1 / ratio)), np.array([1e-6 / duration])
    action = float(abs(transfer(controller)(slow) * slow)[0] * abs(step(reference, 1.5 * pace)[-1]) * pace)
    ms = peak(reference, controller, duration, period)
    faults = {
        "harmful": ms > FRAGILE,
        "wrong model": misfit > MISFIT and not entry.get("nonlinear"),
        "sluggish": action < SLUGGISH,
    }
    verdict = next((name for name, found in faults.items() if found), "good")
    return {"verdict": verdict, "ms": ms, "misfit": misfit, "action": action, "plant": design["plant"]}


def product(path: Path, entry: dict) -> dict:
    import loopwright

    options = {"initial_input": entry["initial_input"]} if "initial_input" in entry else {}
    try:
        return loopwright.tune(str(path), input="input", output="output", **options).to_dict()
    except loopwright.InputError as error:
        return {"status": "refused", "message": str(error)}


def trial(folder: Path, entry: dict, tuner: Callable[[Path, dict], dict] = product) -> dict:
    path, start = folder / f"{entry['name']}.csv", time.process_time()
    design = tuner(path, entry)
    seconds = time.process_time() - start
    if design["status"] != "optimal":
        return {"name": entry["name"], "verdict": "refused", "message": design["message"][:110], "seconds": seconds}
    times = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=0)
    return {"name": entry["name"], **score(entry, times, design), "trust": design["trust"]["level"], "seconds": seconds}


def entries(folder: Path) -> list[dict]:
    return [json.loads(line) for line in (folder / "index.jsonl").read_text().splitlines()]


def tally(cases: list[dict]) -> dict:
    counts = {name: sum(case["verdict"] == name for case in cases) for name in VERDICTS}
    counts["trusted"] = sum(case.get("trust") == "good" for case in cases)
    return {
        "logs": len(cases),
        **counts,
        "most seconds": round(max(c["seconds"] for c in cases), 1),
        "median seconds": round(statistics.median(c["seconds"] for c in cases), 2),
    }


def main(tuner: Callable[[Path, dict], dict] = product) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path(__file__).resolve().parents[2] / "shared/data/rigs"
    )
    parser.add_argument("--cases", action="store_true", help="print every case")
    parser.add_argument("--only", default="", help="the logs whose names hold this")
    arguments, cases = parser.parse_args(), []
    if not arguments.folder.is_dir():
        parser.exit(message=f"Skipped: there are no logs in {arguments.folder}.\n")
    for entry in entries(arguments.folder):
        if arguments.only in entry["name"]:
            cases.append(trial(arguments.folder, entry, tuner))
            if arguments.cases:
                print(
                    *(f"{key} {value:.3g}" if isinstance(value, float) else value for key, value in cases[-1].items()),
                    sep=" | ",
                    flush=True,
                )
    print(tally(cases))


if __name__ == "__main__":
    main()
