"""``multiloop.running`` written out as statements, with manual mode and a guard against lost measurements.

``setpoint`` and ``measurement`` are arrays by output; ``manual``, ``manual_output`` and ``control`` by input.
"""

from __future__ import annotations

import numpy as np

from ..multiloop.running import SWEEPS, Running
from .program import FINITE, Lines, Statements, Variable, when


class MatrixProgram(Statements):
    """If the loops must run ``together``, a lost measurement holds every valve, and else only its own."""

    def __init__(self, c: Running, together: bool) -> None:
        super().__init__(c.sample_time, ("setpoint", "measurement"), count := len(c.valves))
        self._count, array, bound = count, Variable(size=count), float(FINITE)
        tables = {"valve": c.valves, "keep": c.keep, "newer": c.newer, "older": c.older, "rate": c.rate}
        tables |= dict(zip(("kp", "ki", "kd"), c.gains, strict=True))
        tables |= {"output_low": c.low.clip(-bound), "output_high": c.high.clip(None, bound)}
        for name, values in tables.items():
            self._constant(name, np.asarray(values))
        self.state |= dict.fromkeys(("wanted", "last_measurement", "last_error", "filtered", "speed"), array)
        self.state["acting"] = Variable("BOOL", count)
        self.scratch |= dict.fromkeys(("shift", "turn", "area", "increment"), array)
        self.scratch |= {"k": Variable("DINT"), "usable": Variable("BOOL")}
        self._scalars(self.scratch, "err", "own", "excess", "refused")
        self.opening = self._opening(together)
        self.running = [*self._terms(), *self._shared_out(c), *self._outputs()]

    def _each(self, lines: Lines, counter: str = "i") -> Lines:
        return self._for(counter, self._count, lines)

    def _opening(self, together: bool) -> Lines:
        is_number, lines = f"ABS(setpoint[i]) + ABS(measurement[i]) < {FINITE}", []
        if together:
            self.scratch["sound"] = Variable("BOOL")
            lines = ["(* Some of these loops are unstable without the others, so a lost measurement holds them all. *)"]
            lost = when(f"NOT manual[valve[i]] AND NOT ({is_number})", ["sound := FALSE;"])
            lines += ["sound := TRUE;", *self._each(lost)]
        steady = ["last_measurement[i] := measurement[i];", "last_error[i] := setpoint[i] - measurement[i];"]
        steady += ["filtered[i] := last_error[i];", "speed[i] := 0.0;"]
        each = [
            *when("NOT started", ["wanted[i] := control[valve[i]];", "acting[i] := FALSE;"]),
            f"usable := NOT manual[valve[i]] AND {'sound' if together else is_number};",
            *when("usable AND NOT acting[i]", steady),
            "acting[i] := usable;",
        ]
        start = (
            "(* A loop acts if it is in automatic and its inputs are numbers. It starts as if it had been steady. *)"
        )
        return [*lines, start, *self._each(each), "started := TRUE;"]

    def _terms(self) -> Lines:
        acting = [
            "err := setpoint[i] - measurement[i];",
            "shift[i] := (keep[i] - 1.0) * filtered[i] + newer[i] * err + older[i] * last_error[i];",
            "turn[i] := (keep[i] - 1.0) * speed[i] - rate[i] * (measurement[i] - last_measurement[i]);",
            "area[i] := sample_time * (filtered[i] + shift[i] / 2.0);",
            "filtered[i] := filtered[i] + shift[i];",
            "speed[i] := speed[i] + turn[i];",
            "last_error[i] := err;",
            "last_measurement[i] := measurement[i];",
        ]
        idle, entry = [f"{name}[i] := 0.0;" for name in ("shift", "turn", "area")], f"[i * {self._count} + j]"
        sums = [
            f"wanted[i] := wanted[i] + kp{entry} * shift[j] + kd{entry} * turn[j];",
            f"increment[i] := increment[i] + ki{entry} * area[j];",
        ]
        return [
            "(* What each filtered error, its derivative and its integral have gained in this sample. *)",
            *self._each(when("acting[i]", acting, idle)),
            "(* What that adds at each loop's valve. *)",
            *self._each(["increment[i] := 0.0;", *self._each(sums, "j")]),
        ]

    def _shared_out(self, c: Running) -> Lines:
        if np.array_equal(c.through, np.eye(self._count)):
            return []
        self._constant("through", c.through)
        self.scratch["taken"] = Variable(size=self._count)
        back = [f"increment[j] := increment[j] - through[j * {self._count} + i] * (refused - taken[i]);"]
        one = [*self._refused("increment[i] + taken[i]"), *self._each(back, "j"), "taken[i] := refused;"]
        return [
            "(* Anti-windup: what a valve at its limit refuses is taken back from the other valves too. *)",
            *self._each(["taken[i] := 0.0;"]),
            *self._for("sweep", SWEEPS, self._each(when("acting[i]", one))),
        ]

    def _outputs(self) -> Lines:
        automatic = [*self._refused("increment[i]"), "wanted[i] := wanted[i] + own - refused;"]
        automatic += [f"control[k] := {_in_range('wanted[i]')};"]
        by_hand = [f"control[k] := {_in_range('manual_output[k]')};"]
        held = [*when(f"manual[k] AND ABS(manual_output[k]) < {FINITE}", by_hand), "wanted[i] := control[k];"]
        return [
            "(* No integrator moves its valve beyond a limit. A loop that does not act tracks its valve. *)",
            *self._each(["k := valve[i];", *when("acting[i]", automatic, held)]),
        ]

    @staticmethod
    def _refused(increment: str) -> Lines:
        return [
            f"own := {increment};",
            f"excess := wanted[i] + own - {_in_range('wanted[i] + own')};",
            "refused := LIMIT(MIN(own, 0.0), excess, MAX(own, 0.0));",
        ]


def _in_range(value: str) -> str:
    return f"LIMIT(output_low[i], {value}, output_high[i])"
