"""The service on loopback: from slider to redrawn plots, and eight clients at once.

Run ``python benchmarks/service.py`` on a quiet machine with chromium on PATH. It exits with 1 if a target is missed.
"""

import itertools
import statistics
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.serving import PATIENCE, chromium, serving

SLIDER_TARGET = 150  # ms
CLIENTS, SECONDS = 8, 30
WARM_UP = 10  # seconds of the same load first, in which every worker fills its caches
GROWTH_TARGET = 0.02  # of the memory of the server and its workers
SCENES = {
    "the opening example": "",
    "with today's settings": "#today-kc=0.6&today-ti=9",
    "a conical tank": "#source=tank",
}
POSITIONS = [f"{1.2 + 0.03 * step:.2f}" for step in range(41)]
# From the slider's event until the frame that holds the new design has been painted.
MOVE = """(ms) => new Promise((resolve) => {
    const [slider, results] = ["slider", "results"].map((id) => document.getElementById(id));
    const observer = new MutationObserver(() => {
        if (results.dataset.ms !== ms) return;
        observer.disconnect();
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)));
    });
    observer.observe(results, { attributeFilter: ["data-ms"] });
    const start = performance.now();
    slider.value = ms;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
})"""
PLANTS = ("exp(-s)/(s+1)", "2exp(-4s)/((10s+1)(3s+1))", "0.2exp(-3s)/s", "(1-2s)/(s+1)^3")
REQUESTS = [
    *(
        ("/v1/tune", {"plant": plant, "controller": family, "ms": ms})
        for plant, family, ms in itertools.product(PLANTS, ("pi", "pid"), (1.3, 1.6, 2.0))
    ),
    *(("/v1/analyze", {"plant": plant, "controller": "0.2+0.01/s"}) for plant in PLANTS),
    ("/v1/compare", {"plant": PLANTS[0]}),
    ("/v1/tradeoff", {"plant": PLANTS[0], "points": 5}),
    ("/page/design", {"plant": PLANTS[1]}),
    ("/v1/tune", {"plant": "1/2s"}),
]


def report(label, figure, target, is_met):
    print(f"{label:<46}{figure:<38}{target:<16}{'ok' if is_met else 'MISSED'}", flush=True)
    return is_met


def slider(browser, address, label, state):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(f"{address}/{state}")
    page.wait_for_selector("#tradeoff text:text-is('AMIGO')", timeout=1000 * PATIENCE)
    times = [page.evaluate(MOVE, ms) for ms in POSITIONS]
    page.close()
    median = statistics.median(times)
    figure = f"median {median:.0f} ms, slowest {max(times):.0f} ms"
    return report(f"Slider to plots, {label}", figure, f"< {SLIDER_TARGET} ms", median < SLIDER_TARGET)


def answers(address, indices):
    with httpx.Client(base_url=address, timeout=PATIENCE, trust_env=False) as http:
        for index in indices:
            route, keywords = REQUESTS[index % len(REQUESTS)]
            response = http.post(route, json=keywords)
            yield index % len(REQUESTS), (response.status_code, response.content)


def crowd(address, expected, seconds):
    """How many answers came with each status and were, byte for byte, those that one client got or not."""
    end = time.monotonic() + seconds

    def client(number):
        indices = itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(5 * number))
        return Counter((answer[0], answer == expected[index]) for index, answer in answers(address, indices))

    with ThreadPoolExecutor(CLIENTS) as clients:
        return sum(clients.map(client, range(CLIENTS)), Counter())


def megabytes(server):
    return sum(process.memory_info().rss for process in (server, *server.children())) / 1e6


def load(service):
    expected, server = dict(answers(service.address, range(len(REQUESTS)))), psutil.Process(service.process.pid)
    crowd(service.address, expected, WARM_UP)
    before, counts = megabytes(server), crowd(service.address, expected, SECONDS)
    after, total = megabytes(server), counts.total()
    different = sum(count for (_, is_same), count in counts.items() if not is_same)
    faults = sum(count for (status, _), count in counts.items() if status >= 500)
    print(f"{CLIENTS} clients for {SECONDS} s: {total} requests, {total / SECONDS:.0f} a second")
    growth = after / before - 1
    memory = f"{before:.0f} MB to {after:.0f} MB ({growth:+.1%})"
    return [
        report("  Answers unlike one client's", str(different), "0", not different),
        report("  Statuses of 500 and above", str(faults), "0", not faults),
        report(
            f"  Memory, with {len(server.children())} workers",
            memory,
            f"< +{GROWTH_TARGET:.0%}",
            growth < GROWTH_TARGET,
        ),
    ]


def main():
    with serving() as service:
        with chromium() as browser:
            met = [slider(browser, service.address, *scene) for scene in SCENES.items()]
        return int(not all([*met, *load(service)]))


if __name__ == "__main__":
    sys.exit(main())
