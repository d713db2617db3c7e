"""Speed beside the python-control recipe, scaling, and memory. Run ``python benchmarks/speed.py``."""

import itertools
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import loopwright
from loopwright.design.stages import Stage
from loopwright.symbolic.reading import read_plant, read_transfer

CASE = {"filter": 0.001, "horizon": 25, "objective": "load"}
COMMAND = [sys.executable, "-m", "loopwright", "tune", "exp(-s)/(s+1)", "--ms", "1.3"]
# No cache has seen any of these plants, and each is the paper's to within 1%.
PLANTS = (f"exp(-s)/({1 + count * 1e-6}*s+1)" for count in itertools.count(1))


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median time of ``work``, after one run to warm it."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def process(command: list[str]) -> float:
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 7)


def megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def show(name: str, figure: str, target: str = "") -> None:
    print(f"{name:<46}{figure:<36}{target}", flush=True)


def memory() -> None:
    for count in range(1, 1001):
        loopwright.tune(f"exp(-s)/(({0.05 * 1.008**count}*s+1)*(0.2*s+1))")
        if count in (100, 1000):
            show(f"peak memory after {count} different plants", f"{megabytes():.0f} MB", "under 600 MB, and flat")


def against_the_recipe() -> None:
    import recipe

    usual = seconds(recipe.design, 7)
    show("the recipe, warm", f"{usual * 1e3:.0f} ms")
    warm = seconds(lambda: loopwright.tune(next(PLANTS), ms=1.3, **CASE), 200)
    show("warm tune on a new plant", f"{warm * 1e3:.1f} ms, {usual / warm:.0f} times faster", "must 40, aim 100")
    default = seconds(lambda: loopwright.tune(next(PLANTS), ms=1.3), 50)
    show("the same with filter, horizon, objective left out", f"{default * 1e3:.1f} ms")
    curve = seconds(lambda: loopwright.tradeoff(next(PLANTS), points=50, **CASE), 7)
    show("50-point curve, warm", f"{curve * 1e3:.0f} ms, {curve / usual:.2f} of the recipe", "must 1, aim 0.25")
    whole = process([sys.executable, recipe.__file__])
    show("the recipe's whole process", f"{whole:.2f} s")
    ours = process([*COMMAND, *(f"--{name}={value}" for name, value in CASE.items())])
    show("the whole tune process, second run", f"{ours:.2f} s, {ours / whole:.2f} of the recipe", "must 1, aim 0.5")
    show("loopwright --help", f"{process([*COMMAND[:3], '--help']):.2f} s")


def scaling() -> None:
    plant, controller = read_plant("exp(-s)/(s+1)"), read_transfer("0.5+0.5/s")

    def batch(count: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "loops.csv")
            path.write_text("\n".join(["plant", *itertools.islice(PLANTS, count)]))
            loopwright.batch(path, **CASE)

    works = {
        "time steps": (10_000, lambda count: Stage(plant, controller, 25, count)),
        "points of a curve": (50, lambda count: loopwright.tradeoff(next(PLANTS), points=count, **CASE)),
        "loops of a batch": (50, batch),
    }
    for name, (count, work) in works.items():
        few, many = (seconds(lambda size=size, work=work: work(size), 3) for size in (count, 10 * count))
        show(f"{10 * count} {name} over {count}", f"{many / few:.1f} times the time", "about 10")


if __name__ == "__main__":
    memory()  # first, before python-control and matplotlib are loaded
    against_the_recipe()
    scaling()
