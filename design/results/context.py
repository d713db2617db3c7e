"""What a design knows of its process, beyond the plant's formula."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from loopwright.base.storable import DamagedError, Storable, unstored

from ..controllers.signals import BOTH, Signals, is_bounded, usual_span
from .identified import Identified, Series, Trust

if TYPE_CHECKING:
    from ..plants.measured import Measured
    from ..specification.spec import Spec

JITTER_SHARE = 0.01  # of the input's span: about the least move that a good valve follows


@dataclass(frozen=True, kw_only=True)
class LevelCheck(Storable):
    """The verified peaks at one level of a tank, in m."""

    level: float
    ms: float
    mt: float


@dataclass(frozen=True, kw_only=True)
class TrialFigures(Storable):
    """Whether the loop ``cycles`` for good on the nonlinear tank, and its largest ``overshoot`` there in percent."""

    cycles: bool
    overshoot: float


@dataclass(frozen=True, kw_only=True)
class SurgeFigures(Storable):
    """The levels in m that the nonlinear tank reaches after a ``rise`` and a ``drop`` of its inflow, in m³/s."""

    rise: float
    drop: float
    highest: float
    lowest: float


@dataclass(frozen=True, kw_only=True)
class ResponseFit(Storable):
    """A measured frequency response, the model's relative ``error`` on it, and the loop's peaks at its points."""

    omega: tuple[float, ...]
    real: tuple[float, ...]
    imaginary: tuple[float, ...]
    error: float = math.nan
    ms: float | None = None
    mt: float | None = None

    @property
    def points(self) -> Measured:
        import numpy as np

        from ..plants.measured import Measured

        return Measured(np.array(self.omega), np.array(self.real) + 1j * np.array(self.imaginary))

    @classmethod
    def of(cls, points: Measured, error: float) -> ResponseFit:
        values = points.values
        return cls(omega=tuple(points.omega), real=tuple(values.real), imaginary=tuple(values.imag), error=error)

    @classmethod
    def from_dict(cls, data: object) -> Self:
        fit = super().from_dict(data)
        numbers = (*fit.omega, *fit.real, *fit.imaginary)
        if not len(fit.omega) == len(fit.real) == len(fit.imaginary) > 1 or not all(map(math.isfinite, numbers)):
            raise DamagedError()
        if not 0 < min(fit.omega) == fit.omega[0]:
            raise DamagedError()
        return fit


@dataclass(frozen=True, kw_only=True)
class TankFacts(Storable):
    """The nominal ``level`` in m, and the range of ``levels`` over which the limits hold."""

    level: float
    steady_inflow: float
    levels: tuple[float, float] | None = None
    checks: tuple[LevelCheck, ...] | None = None
    trial: TrialFigures | None = None
    surge: SurgeFigures | None = None


@dataclass(frozen=True, kw_only=True)
class Context(Storable):
    """The first three are by signal: ``input``, ``output`` and, for units, ``time``. ``model`` is a log's fit.

    ``trust`` says how far to rely on a design from that log.
    ``noise`` is the deviation of the sensor's noise, in the output's unit. ``series`` is the log itself, for plots.
    ``load_unit`` is that of a load which has a path of its own.
    """

    units: Mapping[str, str | None] | None = None
    spans: Mapping[str, tuple[float, float] | None] | None = None
    operating_point: Mapping[str, float] | None = None
    noise: float | None = None
    load_unit: str | None = None
    tank: TankFacts | None = None
    measured: ResponseFit | None = None
    trust: Trust | None = None
    model: Identified | None = None
    series: Series | None = unstored()

    @property
    def known_units(self) -> dict[str, str]:
        return {signal: unit for signal, unit in (self.units or {}).items() if unit}

    @property
    def signals(self) -> Signals:
        spans = {signal: span for signal in BOTH if is_bounded(span := self.span(signal))}
        load = {"load": self.load_unit} if self.load_unit else {}
        return Signals(self.known_units | load, spans, self.operating_point or {})

    @property
    def needs_care(self) -> bool:
        """Whether it is from a log and not known to be good. Older releases stored no ``trust``."""
        return self.trust.level != "good" if self.trust else self.model is not None

    @property
    def logged_every(self) -> float | None:
        """The sample time of the log that a design takes its defaults from."""
        return self.model.leeway.sample_time if self.model and self.model.leeway else None

    @property
    def default_jitter(self) -> float:
        """A share of the input's span, or of the least that a log allows for it; infinite where neither is known."""
        low, high = self.span("input")
        least = self.model.leeway.input_reach if self.model and self.model.leeway else math.inf
        return JITTER_SHARE * (least if math.isinf(high - low) else high - low)

    def with_noise(self, spec: Spec) -> Spec:
        """``spec`` with this noise and the default limit on the jitter, where it leaves them open."""
        noise = self.noise if spec.noise is None else spec.noise
        if not noise or spec.jitter is not None:
            return replace(spec, noise=noise)
        return replace(spec, noise=noise, jitter=self.default_jitter, quiet_below=self.default_jitter)

    def span(self, signal: str) -> tuple[float, float]:
        """The range of ``input`` or ``output``; an unknown end is infinite."""
        logged = self.model.logged_inputs if self.model and signal == "input" else ()
        usual = usual_span(self.known_units.get(signal), logged) or (math.nan, math.nan)
        low, high = (self.spans or {}).get(signal) or usual
        return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
