"""``jaxsim.sampled`` written out for given coefficients, in the subset of structured text that also maps onto C.

Parts that a controller does not have are left out, and long memories are ring buffers. The statements read
``setpoint``, ``measurement``, ``manual`` and ``manual_output``, and with feedforward ``measured_load``. They leave
their result in ``control``.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from loopwright.jaxsim.sampled import Coefficients, Filter, Predictor
from loopwright.symbolic.transfer import Real

from ..sampled.feedforward import SampledFeedforward

INDENT = "    "
FINITE = "1.0E30"  # no NaN or infinity compares below this, and it fits the 32 bits in which some compilers read it

Lines = list[str]


class Variable(NamedTuple):
    """A variable of an IEC 61131-3 type; an array if it has a ``size``."""

    kind: str = "LREAL"
    size: int | None = None


class Statements:
    """One sample's work, as ``constants``, a lasting ``state``, ``scratch`` variables and statements.

    The ``opening`` statements check the inputs and start the controller if need be; ``running`` follows them. With a
    ``width``, the ``signals`` and the control are arrays of that many loops.
    """

    opening: Lines
    running: Lines

    def __init__(self, sample_time: float, signals: tuple[str, ...], width: int | None = None) -> None:
        self.signals, self.width = signals, width
        self.constants: dict[str, Real] = {"sample_time": np.asarray(sample_time, dtype=float)}
        self.state = {"control": Variable(size=width), "started": Variable("BOOL")}
        self.scratch: dict[str, Variable] = {}

    def _for(self, counter: str, count: int, lines: Lines) -> Lines:
        if count == 1:  # written out, so that a plain PID controller reads like one
            return [re.sub(rf"\b{counter}\b", "0", line) for line in lines]
        self.scratch[counter] = Variable("DINT")
        return [f"FOR {counter} := 0 TO {count - 1} DO", *indented(lines), "END_FOR;"]

    def _constant(self, name: str, values: Real | float) -> str:
        self.constants[name] = np.ravel(values) if np.ndim(values) else np.asarray(values)
        return name

    @staticmethod
    def _scalars(group: dict[str, Variable], *names: str) -> None:
        group.update(dict.fromkeys(names, Variable()))


class Program(Statements):
    """That of one loop."""

    def __init__(self, c: Coefficients, feedforward: SampledFeedforward | None = None) -> None:
        super().__init__(c.sample_time, ("setpoint", "measurement", *(["measured_load"] if feedforward else [])))
        self._c, self._count = c, len(c.levels)
        self._resets: Lines = []
        self._output_name = "demand" if c.table else "control"  # of the control law, ahead of any characteriser
        self._scalars(self.state, "last_setpoint", "last_measurement", "integrator", "last_slope")
        self._scalars(self.scratch, "increment", "wanted", "excess", "refused")
        # First, since it collects what a start has to reset.
        self.running = [*(self._feedforward(feedforward) if feedforward else []), *self._running()]
        self.opening = [*self._guard(), *self._blend(), *self._start()]

    def _guard(self) -> Lines:
        by_hand = [*self._limited("manual_output"), "started := FALSE;"]
        lost = [*when(f"manual AND ABS(manual_output) < {FINITE}", by_hand), "RETURN;"]
        return [
            "(* An input that is not a finite number leaves the output alone; manual mode needs no measurement. *)",
            *when(f"NOT (ABS(setpoint) + ABS(measurement) < {FINITE})", lost),
            *when(f"manual AND NOT (ABS(manual_output) < {FINITE})", ["RETURN;"]),
        ]

    def _blend(self) -> Lines:
        if self._count == 1:
            return []
        self._constant("levels", self._c.levels)
        self._scalars(self.scratch, "passed")
        self._branched("share")
        turn = [
            "passed := LIMIT(0.0, (measurement - levels[b]) / (levels[b + 1] - levels[b]), 1.0);",
            "share[b] := share[b] - passed;",
            "share[b + 1] := passed;",
        ]
        return [
            "(* The schedule: each point's share at this measurement. *)",
            "share[0] := 1.0;",
            *self._for("b", self._count - 1, turn),
        ]

    def _start(self) -> Lines:
        c = self._c
        steady = (c.lag.c * c.lag.rest).sum(axis=1) + c.lag.d
        through = c.integral.d * (c.integral.taps[:, 0] if c.integral.taps.size else 1.0)
        gain = self._gains("start_gain", steady * (c.kp + c.ki * through * c.sample_time / 2))
        lines = [*self._demand(), *self._sum("first_gain", gain)]
        lines += [f"integrator := {self._output_name} - first_gain * (setpoint - measurement);"]
        lines += ["last_setpoint := setpoint;", "last_measurement := measurement;", "last_slope := 0.0;"]
        return [
            "(* A bumpless start: as if the loop had been steady at these values. *)",
            *when("NOT started", [*lines, *self._resets, "started := TRUE;"]),
        ]

    def _running(self) -> Lines:
        c = self._c
        lines, prediction = ([], "") if c.predictor is None else (self._prediction(c.predictor), " - prediction")
        lines += ["(* The proportional, integral and derivative terms. *)"]
        output, error = self._output("err", "lag", c.lag, f"setpoint - measurement{prediction}", at_error=True)
        lines += output + self._advance("err", "lag", c.lag)
        direct = f"{self._gains('kp', c.kp)} * {error}"
        if c.kd.any():
            change = f"{self._constant('derivative_weight', c.derivative_weight)} * (setpoint - last_setpoint)"
            change += " - (measurement - last_measurement)" + (prediction and " - (prediction - last_prediction)")
            output, speed = self._output("speed", "der", c.derivative, change)
            lines += output + self._advance("speed", "der", c.derivative)
            direct += f" + {self._gains('kd', c.kd)} * {speed}"
        if c.proportional_weight != 1:
            output, moved = self._output("moved", "lag", c.lag, "setpoint - last_setpoint")
            lines += output + self._advance("moved", "lag", c.lag) + self._sum("kick", f"{self._at('kp')} * {moved}")
            weight = self._constant("proportional_weight", c.proportional_weight)
            lines += [f"integrator := integrator + ({weight} - 1.0) * kick;"]
        output, integrand = self._output("area", "frac", c.integral, error)
        lines += (
            output + self._sum("direct_part", direct) + self._sum("slope", f"{self._gains('ki', c.ki)} * {integrand}")
        )
        lines += self._finish(error)
        if c.predictor is not None:
            size = c.predictor.history.size
            lines += [f"newest := (newest + {size - 1}) MOD {size};", f"history[newest] := {self._output_name};"]
            lines += ["last_prediction := prediction;"]
        return [*lines, "last_setpoint := setpoint;", "last_measurement := measurement;", "last_slope := slope;"]

    def _feedforward(self, f: SampledFeedforward) -> Lines:
        self.state |= {"last_load": Variable(), "load_known": Variable("BOOL")}
        self._scalars(self.scratch, "load_move")
        is_number = f"ABS(measured_load) < {FINITE}"
        self._resets += ["last_load := measured_load;", f"load_known := {is_number};"]
        moved = when("load_known", ["load_move := measured_load - last_load;"])
        lines = [
            "(* Feedforward, ahead of the limits and the anti-windup. A load that is not a number counts as steady. *)",
            "load_move := 0.0;",
            *when(is_number, [*moved, "last_load := measured_load;", "load_known := TRUE;"]),
        ]
        if f.delay or f.share:
            size, share = f.delay + 2, self._constant("load_share", f.share)
            self.state |= {"load_moves": Variable(size=size), "load_head": Variable("DINT")}
            self._resets += ["load_head := 0;", *self._for("i", size, ["load_moves[i] := 0.0;"])]
            newer, older = (f"load_moves[(load_head + {age}) MOD {size}]" for age in (f.delay, f.delay + 1))
            lines += [f"load_head := (load_head + {size - 1}) MOD {size};", "load_moves[load_head] := load_move;"]
            lines += [f"load_move := (1.0 - {share}) * {newer} + {share} * {older};"]
        shift = f"{self._constant('load_gain', f.gain)} * load_move"
        if f.boost:
            self._scalars(self.state, "load_gap")
            self._scalars(self.scratch, "gap_move")
            self._resets += ["load_gap := 0.0;"]
            kept, closing = self._constant("load_kept", f.kept), self._constant("load_closing", 1 - f.decay)
            lines += [f"gap_move := {kept} * load_move - {closing} * load_gap;", "load_gap := load_gap + gap_move;"]
            shift += f" + {self._constant('load_boost', f.boost)} * gap_move"
        return [*lines, f"integrator := integrator - ({shift});"]

    def _finish(self, error: str) -> Lines:
        output = self._output_name
        manual = [*self._limited("manual_output"), *self._demand(), f"integrator := {output} - direct_part;"]
        manual += self._zeroed("area")
        automatic = [
            *(self._characterised() if self._c.table else self._limited("wanted")),
            "(* Anti-windup: the integrator gives back what went beyond a limit. *)",
            f"excess := wanted - {output};",
            f"refused := {_of_increment('excess')};",
        ]
        if math.isfinite(self._c.rate):
            automatic += self._lead()
            manual += ["head_start := 0.0;"]
        automatic += ["integrator := integrator + increment - refused;"]
        if advance := self._advance("area", "frac", self._c.integral):
            automatic += self._sum("push", f"{self._at('ki')} * {error}")
            automatic += when("NOT (ABS(refused) > 0.0 AND excess * push > 0.0)", advance)
        return [
            "increment := sample_time / 2.0 * (slope + last_slope);",
            "wanted := direct_part + integrator + increment;",
            *when("manual", manual, automatic),
        ]

    def _characterised(self) -> Lines:
        self._scalars(self.scratch, "asked", "within")
        return [
            "(* The characteriser. The limits act behind it, and reach the integrator through its inverse. *)",
            *self._looked_up("asked", "wanted", forward=True),
            *self._limited("asked"),
            *self._demand(),
            *self._looked_up("wanted", "asked"),
            *(self._looked_up("within", self._in_range("asked")) if math.isfinite(self._c.rate) else []),
        ]

    def _demand(self) -> Lines:
        """Statements that give ``demand`` the controller's output at which a characteriser sends ``control``."""
        return self._looked_up("demand", "control") if self._c.table else []

    def _looked_up(self, target: str, value: str, forward: bool = False) -> Lines:
        assert self._c.table
        self._scalars(self.scratch, target)
        self.scratch["line"] = Variable("DINT")
        names = self._constant("table_in", self._c.table.knots), self._constant("table_out", self._c.table.values)
        (x, y), inner = names if forward else names[::-1], self._c.table.knots.size - 2
        search = self._for("i", inner, when(f"{x}[i + 1] < {value}", ["line := i + 1;"])) if inner else []
        slope = f"({y}[line + 1] - {y}[line]) / ({x}[line + 1] - {x}[line])"
        return ["line := 0;", *search, f"{target} := {y}[line] + ({value} - {x}[line]) * {slope};"]

    def _lead(self) -> Lines:
        self._scalars(self.state, "head_start")
        self._scalars(self.scratch, "outside", "gained")
        self._resets += ["head_start := 0.0;"]
        within = "within" if self._c.table else self._in_range("wanted")
        return [
            "(* It may gain one sample's travel on the rate limit, or noise would slow it down. *)",
            f"outside := {_of_increment(f'wanted - {within}')};",
            "gained := refused - outside;",
            *when("excess * head_start > 0.0", ["gained := head_start + gained;"]),
            "head_start := LIMIT(-most_change, gained, most_change);",
            "refused := outside + (gained - head_start);",
        ]

    def _limited(self, value: str) -> Lines:
        c = self._c
        if math.isfinite(c.rate):
            reach = self._constant("most_change", c.rate * c.sample_time)
            value = f"LIMIT(control - {reach}, {value}, control + {reach})"
        return [f"control := {self._in_range(value)};"]

    def _in_range(self, value: str) -> str:
        c = self._c
        for function, name, bound in (("MAX", "output_low", c.low), ("MIN", "output_high", c.high)):
            if math.isfinite(bound):
                value = f"{function}({value}, {self._constant(name, bound)})"
        return value

    def _prediction(self, predictor: Predictor) -> Lines:
        size, model = predictor.history.size, predictor.model
        self.state |= {"history": Variable(size=size), "newest": Variable("DINT"), "last_prediction": Variable()}
        self._resets += [
            "newest := 0;",
            "last_prediction := 0.0;",
            *self._for("i", size, [f"history[i] := {self._output_name};"]),
        ]
        delay = self._gains("delay_samples", predictor.delay)
        delayed, earlier = (f"history[(newest + {delay}{more}) MOD {size}]" for more in ("", " + 1"))
        pending, extra = f"history[newest] - {delayed}", ""
        if predictor.remainder.any():
            self._constant("model_rem", predictor.remainder)
            extra = f" + model_rem[{self._row(model.b.shape[1], 'i')}] * ({delayed} - {earlier})"
        self._branched("ahead_v")
        lines = self._each([f"{self._at('ahead_v')} := {pending};"]) + self._advance("ahead", "model", model, extra)
        output, value = self._output("ahead", "model", model, self._at("ahead_v"))
        return [
            "(* The Smith predictor: what the outputs within the delay will add. *)",
            *lines,
            *output,
            *self._sum("prediction", value),
        ]

    def _output(self, name: str, table: str, bank: Filter, source: str, at_error: bool = False) -> tuple[Lines, str]:
        """Statements that compute a filter's output from ``source``, and the name that then holds it."""
        order, memory = bank.b.shape[1], bank.taps.shape[1]
        result = self._branched(name)
        if not (order or memory):
            gain = "" if (bank.d == 1).all() else f"{self._gains(f'{table}_d', bank.d)} * "
            return self._each([f"{result} := {f'{gain}({source})' if gain else source};"]), result
        value = self._branched(f"{name}_v")
        lines = [] if source == value else [f"{value} := {source};"]
        if memory:
            self._constant(f"{table}_taps", bank.taps)
            self.state |= {f"{name}_past": Variable(size=bank.taps.size), f"{name}_head": Variable("DINT")}
            past = f"{name}_past[{self._row(memory, f'({name}_head + i) MOD {memory}')}]"
            lines += [
                f"{self._branched(f'{name}_new')} := {value};",
                f"{value} := {table}_taps[{self._row(memory, '0')}] * {value};",
            ]
            lines += self._for(
                "i", memory - 1, [f"{value} := {value} + {table}_taps[{self._row(memory, 'i + 1')}] * {past};"]
            )
            self._resets += [f"{name}_head := 0;"]
        lines += [f"{result} := {self._gains(f'{table}_d', bank.d)} * {value};"]
        if order:
            self._constant(f"{table}_c", bank.c)
            self.state[f"{name}_x"] = Variable(size=bank.b.size)
            row = self._row(order, "i")
            lines += self._for("i", order, [f"{result} := {result} + {table}_c[{row}] * {name}_x[{row}];"])
        if at_error:
            rest = self._constant(f"{table}_rest", bank.rest)
            self._resets += self._for("i", bank.b.size, [f"{name}_x[i] := {rest}[i] * (setpoint - measurement);"])
        else:
            self._resets += self._zeroed(name)
        return self._each(lines), result

    def _advance(self, name: str, table: str, bank: Filter, extra: str = "") -> Lines:
        """Statements that move a filter's state on by one sample."""
        order, memory = bank.b.shape[1], bank.taps.shape[1]
        lines: Lines = []
        if memory:
            lines += [f"{name}_head := ({name}_head + {memory - 1}) MOD {memory};"]
            lines += self._each([f"{name}_past[{self._row(memory, f'{name}_head')}] := {self._at(f'{name}_new')};"])
        if order:
            a, b = self._constant(f"{table}_a", bank.a), self._constant(f"{table}_b", bank.b)
            self.scratch["change"] = Variable(size=max(order, self.scratch.get("change", Variable()).size or 0))
            row, x = self._row(order, "i"), f"{name}_x"
            entry = f"{a}[{self._row(order * order, f'i * {order} + j' if order > 1 else '0')}]"
            inner = self._for("j", order, [f"change[i] := change[i] + {entry} * {x}[{self._row(order, 'j')}];"])
            changes = self._for("i", order, [f"change[i] := {b}[{row}] * {self._at(f'{name}_v')}{extra};", *inner])
            lines += self._each(changes + self._for("i", order, [f"{x}[{row}] := {x}[{row}] + change[i];"]))
        return lines

    def _zeroed(self, name: str) -> Lines:
        arrays = [array for array in (f"{name}_x", f"{name}_past") if array in self.state]
        return [
            line for array in arrays for line in self._for("i", self.state[array].size or 0, [f"{array}[i] := 0.0;"])
        ]

    def _sum(self, target: str, term: str) -> Lines:
        """Statements that blend ``term`` over the branches."""
        self._scalars(self.scratch, target)
        if self._count == 1:
            return [f"{target} := {term};"]
        return [f"{target} := 0.0;", *self._each([f"{target} := {target} + share[b] * ({term});"])]

    def _each(self, lines: Lines) -> Lines:
        return lines if self._count == 1 else self._for("b", self._count, lines)

    def _at(self, name: str) -> str:
        return name if self._count == 1 else f"{name}[b]"

    def _row(self, length: int, index: str) -> str:
        return index if self._count == 1 else f"b * {length} + {index}"

    def _branched(self, name: str) -> str:
        self.scratch[name] = Variable(size=None if self._count == 1 else self._count)
        return self._at(name)

    def _gains(self, name: str, values: Real) -> str:
        return self._at(self._constant(name, values[0] if self._count == 1 else values))


def indented(lines: Iterable[str]) -> Lines:
    """The lines, one level in."""
    return [INDENT + line if line else line for line in lines]


def _of_increment(excess: str) -> str:
    return f"LIMIT(MIN(increment, 0.0), {excess}, MAX(increment, 0.0))"


def when(condition: str, lines: Lines, otherwise: Lines | None = None) -> Lines:
    """An IF statement."""
    rest = ["ELSE", *indented(otherwise)] if otherwise else []
    return [f"IF {condition} THEN", *indented(lines), *rest, "END_IF;"]
