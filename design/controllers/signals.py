"""The units and spans of a loop's signals, which give a gain its meaning."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from loopwright.base.errors import InputError
from loopwright.base.notices import Notice
from loopwright.base.quantities import SECONDS
from loopwright.base.text import blanked

Span = tuple[float, float]
BOTH = ("input", "output")
PERCENT: Span = (0.0, 100.0)
NO_TIME_UNIT = Notice("The plant's unit of time is taken to be the second. If it is not, give --time-unit.", "units")
_NAMES = {"input": "the plant's input", "output": "the measurement"}
_LONGEST_UNIT = 24
_BEYOND = 10.0  # percent: control systems drive a valve up to 7% past its ends, to shut it tight
_OVER_RANGE = 0.05  # of a span: a transmitter reads up to 3.1% beyond it (NAMUR NE 43), and noise adds to that


def is_percent(unit: str | None) -> bool:
    """Not so for "%RH" or "% O2", whose transmitters have ranges of their own."""
    return (unit or "").strip().lower() in ("%", "percent", "pct")


def usual_span(unit: str | None, logged: Iterable[float]) -> Span | None:
    """0 to 100 for a percentage, unless a log shows it far outside that, as for an input that heats and cools."""
    return PERCENT if is_percent(unit) and all(-_BEYOND < each < 100 + _BEYOND for each in logged) else None


@dataclass(frozen=True)
class Signals:
    """What is known of the plant's ``input`` and ``output``: their units (and that of ``time``), spans and levels."""

    units: Mapping[str, str] = field(default_factory=dict)
    spans: Mapping[str, Span] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)

    def unit(self, signal: str) -> str:
        """A unit fit to print, or nothing."""
        return blanked(self.units.get(signal, ""))[:_LONGEST_UNIT]

    @property
    def gain_unit(self) -> str:
        """Of a controller's gain, as in "%/bar"; nothing if neither signal has a unit."""
        top, bottom = self.unit("input"), self.unit("output")
        parts = (f"({unit})" if "/" in unit else unit or "unit" for unit in (top, bottom))
        return "/".join(parts) if top or bottom else ""

    @property
    def seconds(self) -> float:
        """In the plant's unit of time, which is the second unless it is stated."""
        unit = self.units.get("time", "s")
        if unit == "sample":
            raise InputError(
                "The design counts time in samples, since its log had no times. Tune it again with --dt, the time "
                "between the log's rows."
            )
        if unit not in SECONDS:
            raise InputError(
                f"The design's unit of time is none of {', '.join(SECONDS)}. Give --time-unit.", "time_unit"
            )
        return SECONDS[unit]

    @property
    def percent(self) -> float | None:
        """What turns a gain into percent of span per percent of span, if both spans are known."""
        return self.scale(BOTH) if all(signal in self.spans for signal in BOTH) else None

    @property
    def second_gain(self) -> float | None:
        """The same, unless a gain is in percent of span as it stands."""
        return None if self.percent == 1 and self.gain_unit == "%/%" else self.percent

    def span(self, signal: str) -> Span | None:
        """A signal of which nothing is known is taken to be in percent, unless its level shows that it is not."""
        may_be_percent = signal not in self.units and PERCENT[0] <= self.levels.get(signal, 0.0) <= PERCENT[1]
        return self.spans.get(signal, PERCENT if may_be_percent else None)

    def scale(self, scaled: Iterable[str]) -> float:
        """What turns a gain into one for a block that takes the ``scaled`` signals in percent of their spans."""
        shares = dict.fromkeys(BOTH, 1.0)
        for signal in scaled:
            if (span := self.span(signal)) is None:
                raise InputError(self.request(scaled), f"{signal}_span")
            shares[signal] = 100 / (span[1] - span[0])
        return shares["input"] / shares["output"]

    def request(self, scaled: Iterable[str]) -> str:
        """A sentence that asks for those of these spans that cannot be assumed; empty if there are none."""
        missing = [signal for signal in scaled if self.span(signal) is None]
        names = (_NAMES[each] + (f" (in {self.unit(each)})" if each in self.units else "") for each in missing)
        flags = " and ".join(f"--{signal}-span LOW HIGH" for signal in missing)
        return f"A gain in percent needs the span of {' and of '.join(names)}. Give {flags}." if missing else ""

    def assumptions(self, scaled: Iterable[str], subject: str) -> list[str]:
        """A warning if ``subject`` takes any of these signals to be in percent without knowing it."""
        assumed = [signal for signal in scaled if signal not in self.spans and self.span(signal)]
        flags = " and ".join(f"--{signal}-span" for signal in assumed)
        text = f"{subject} takes the plant's {' and '.join(assumed)} to be in percent. If not, give {flags}."
        return [Notice(text, "units")] if assumed else []


def check_within(signal: str, values: Sequence[float], span: Span) -> None:
    """Refuse a span that the user gave, if these logged values of its signal lie clearly outside it."""
    (low, high), least, most = sorted(span), min(values), max(values)
    if max(low - least, most - high) > _OVER_RANGE * (high - low):
        found = f"runs from {least:.4g} to {most:.4g}" if least < most else f"rests at {least:.4g}"
        raise InputError(
            f"The logged {signal} {found}, outside the span of {low:g} to {high:g}. Give --{signal}-span for this "
            "loop, in the log's unit.",
            f"{signal}_span",
        )


def is_bounded(span: Span) -> bool:
    """Whether both ends are known."""
    return math.isfinite(span[1] - span[0])
