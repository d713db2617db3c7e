"""PI and PID on 133 plants after Åström and Hägglund's test batch, against AMIGO and SIMC.

Run ``python benchmarks/plants.py``.
"""

import statistics
import sys
import time
from collections import defaultdict

import loopwright

LIMIT = 1.4
NOISE = 100.0  # the noise limit where the optimum is unbounded
RULES = ("AMIGO", "SIMC")
_MIDDLE = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500)
_DELAYS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
_TENTHS = [count / 10 for count in range(1, 12)]
PLANTS = [
    *(f"exp(-s)/(1+{lag}*s)" for lag in (*_MIDDLE, 1000)),
    *(f"exp(-s)/(1+{lag}*s)^2" for lag in (0.01, *_MIDDLE)),
    *(f"1/((s+1)*(1+{lag}*s)^2)" for lag in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10)),
    *(f"1/(s+1)^{order}" for order in range(3, 9)),
    *(f"1/((1+s)*(1+{a}*s)*(1+{a}^2*s)*(1+{a}^3*s))" for a in _TENTHS[:9]),
    *(f"(1-{a}*s)/(s+1)^3" for a in _TENTHS),
    *(f"exp(-{delay}*s)/(s*(1+{1 - delay:.2f}*s))" for delay in _DELAYS),
    *(f"{lag}*exp(-{delay}*s)/((1+{lag}*s)*(1+{1 - delay:.2f}*s))" for lag in (1, 2, 5, 10) for delay in _DELAYS),
    *(f"1/((s+1)*(({lag}*s)^2+1.4*{lag}*s+1))" for lag in _TENTHS[:10]),
]


def main() -> int:
    faults = []
    for family in ("pi", "pid"):
        gains, within, limited, start = defaultdict(list), defaultdict(int), 0, time.perf_counter()
        for plant in PLANTS:
            options = {"controller": family}
            result = loopwright.compare(plant, ms=LIMIT, **options)
            if result.optimum["status"] == "unbounded":
                options["mks"], limited = NOISE, limited + 1
                result = loopwright.compare(plant, ms=LIMIT, **options)
            rows = {row["name"]: row for row in result.rows}
            if not rows.get("Optimum", {}).get("meets_limits"):
                faults.append(f"{family} on {plant}: {result.optimum['status']}")
                continue
            for name in RULES:
                rule = rows[name]
                within[name] += rule["meets_limits"]
                if rule["meets_limits"] and rule["cost"] < rows["Optimum"]["cost"]:
                    faults.append(f"{family} on {plant}: worse than {name}")
                own = loopwright.tune(plant, ms=rule["ms"], mt=max(rule["mt"], 1), **options)
                gains[name].append(1 - own.metrics["cost"] / rule["cost"])
        print(f"{family}: {len(PLANTS)} plants, {limited} with a noise limit, {time.perf_counter() - start:.0f} s")
        for name, values in gains.items():
            print(
                f"  {name}: meets the limits on {within[name]}; at its own Ms and Mt the optimum costs a median of "
                f"{statistics.median(values):.1%} less (least {min(values):.2%}, most {max(values):.1%})"
            )
    print("\n".join(faults) or "Every one is solved and verified, and none is worse than a rule that meets the limits.")
    return len(faults)


if __name__ == "__main__":
    sys.exit(bool(main()))
