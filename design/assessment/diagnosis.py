"""One loop by itself: the facts first, and then any cause for which its record holds evidence."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..identification import Record
from ..identification.feedback import feedback_in
from ..identification.findings import amount
from ..results.record import DesignRecord
from . import tuning
from .cycles import HUMP, IN_STEP, Cycle, Spectrum
from .facts import COMPRESSED, Checked, checked
from .loop import LEAST_ROWS, Finding, Loop
from .stiction import worn_valve

FRAGILE = 2.5  # Ms. The usual range ends at 2, and a model's own error may add a quarter.
SLUGGISH = 3.0  # times the least error. Cautious rules, such as a closed-loop time of three delays, reach 2.5.
WORTH_ENTERING = 1.25  # times that error. A smaller gain is within a model's own error.
EXPLAINED = 0.5  # of the measurement's variance. A model that explains less has mostly fitted the loads.
RAMP = 0.9  # the correlation with time of an output that integrates a steady error
LEAP, CLEAR_STEP = 3, 50  # rows, and the move in them over the mean move in one: a wandering signal reaches about 10


class Retuning(NamedTuple):
    """A design from the loop's own record, with its settings and their benefit in ``words``."""

    design: DesignRecord
    words: str

    @property
    def is_trusted(self) -> bool:
        return bool(self.design.trust and self.design.trust.level == "good")

    @property
    def ms_today(self) -> float:
        today = self.design.current
        return np.nan if today is None else np.inf if today.status == "unstable" else today.metrics.ms

    @property
    def excess(self) -> float:
        """Today's error over the new one: the geometric mean for a load and for a step at the output."""
        if not self.design.current:
            return np.nan
        old, new = self.design.current.metrics, self.design.metrics
        return float(np.sqrt(old.iae_load / new.iae_load * old.iae_setpoint / new.iae_setpoint))

    @property
    def is_worth_entering(self) -> bool:
        return self.is_trusted and not (self.ms_today <= FRAGILE and self.excess <= WORTH_ENTERING)


@dataclass(frozen=True)
class Examined:
    """What a loop shows alone.

    Attributes
    ----------
    spectra, cycles
        Of the ``error``, the ``output`` and any ``setpoint``; none if the record is unfit for a diagnosis.
    worn
        The size of its valve's play, if that shows.
    cause
        The finding on its valve or its tuning. It is ``sure`` unless a neighbour's cycle could look the same.
    family
        That of its controller, if something moved the loop so that a model may be had. A loop that ``is_stepped``
        was moved by a person, and not by another controller, which might answer to the same loads.
    """

    checks: Checked
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    cycles: dict[str, list[Cycle]] = field(default_factory=dict)
    worn: float | None = None
    cause: Finding | None = None
    sure: bool = True
    family: str | None = None
    is_stepped: bool = False
    retuning: Retuning | None = None
    warnings: tuple[str, ...] = ()

    @property
    def own_cycle(self) -> Cycle | None:
        """The strongest cycle of the error, or of the output, that the setpoint does not ask for."""
        found = (each for name in ("error", "output") for each in self.cycles.get(name, ()))
        return next((each for each in found if not self.follows(each.period)), None)

    def follows(self, period: float) -> bool:
        """Whether the setpoint swings at this period, by enough to cause the error there in a sound loop."""
        error, setpoint = self.spectra["error"], self.spectra.get("setpoint")
        if (
            setpoint is None
            or HUMP * setpoint.share(period) * setpoint.variance <= error.share(period) * error.variance
        ):
            return False
        return bool(self.cycles["setpoint"]) or setpoint.coherence(error, period) >= IN_STEP


def examined(loop: Loop) -> Examined:
    """All that needs no model."""
    checks = checked(loop)
    free, error = checks.free, loop.error
    if checks.facts.stored < COMPRESSED:
        return Examined(checks, *_spectra(loop, checks))
    found = Examined(checks, *_spectra(loop, checks), worn_valve(loop, free))
    if worn := found.worn:
        play = amount(worn, loop.units["output"])
        message = (
            f"The valve sticks or has play: the output must turn back by about {play} before the measurement follows. "
            "A load that steps back and forth can look the same."
        )
        return replace(found, cause=Finding(kind="valve", message=message, size=worn))
    family, is_stepped = _excitation(loop, checks)
    found = replace(found, family=family, is_stepped=is_stepped)
    if cycle := found.own_cycle:
        if tuning.rings(found.spectra["error"], loop.output[free], cycle.period, loop.step):
            message = "The loop rings, and no other in the log leads it. Most likely its tuning is too tight."
            return replace(found, cause=Finding(kind="tight", message=message), sure=False)
    elif loop.setpoint is not None and free.sum() >= LEAST_ROWS and np.ptp(loop.output[free]):
        if tuning.is_one_sided(error[free]):
            offset = amount(abs(float(error[free].mean())), loop.units["measurement"])
            is_ramping = abs(np.corrcoef(np.flatnonzero(free), loop.output[free])[0, 1]) > RAMP
            why = "although the output keeps moving against it" if is_ramping else "and the output does not remove it"
            message = f"The error stays on one side, at about {offset}, {why}."
            return replace(found, cause=Finding(kind="offset", message=message, fault="ramp" if is_ramping else None))
        # The way back from a limit, from manual or from a frozen reading is no ordinary upset.
        if not checks.findings and (times := tuning.slow_recovery(error, free)):
            turn, fall = (loop.lasting(rows * loop.step) for rows in times)
            message = (
                f"The tuning is sluggish: after an upset the error turns in {turn}, but takes {fall} more to fall."
            )
            return replace(found, cause=Finding(kind="sluggish", message=message))
    return found


def with_model(found: Examined, retuning: Retuning) -> Examined:
    """The same, with the tuning judged on a model. One that needs care serves only if it is from steps."""
    ms, excess, cause = retuning.ms_today, retuning.excess, found.cause
    model = retuning.design.model
    if not (model and model.fit) or model.finding("oscillating"):  # such a process is mostly a neighbour's cycle
        return found
    if not (retuning.is_trusted or (found.is_stepped and model.fit.r_squared > EXPLAINED)):
        return found
    found = replace(found, retuning=retuning)
    if ms > FRAGILE and (retuning.is_trusted or found.own_cycle):
        how = (
            f"amplifies upsets up to {ms:.2g} times (its Ms), where 2 is the usual limit"
            if np.isfinite(ms)
            else "is unstable"
        )
        cause = Finding(kind="tight", message=f"The tuning is too tight: on the model from this log the loop {how}.")
    elif ms <= FRAGILE and excess > SLUGGISH:
        message = f"The tuning is sluggish: on the model from this log the error is {excess:.1f} times what it need be."
        cause = Finding(kind="sluggish", message=message)
    elif ms <= FRAGILE and not (cause and cause.kind == "offset"):
        cause = None
    return found if cause is found.cause else replace(found, cause=cause, sure=True)


def _spectra(loop: Loop, checks: Checked) -> tuple[dict[str, Spectrum], dict[str, list[Cycle]]]:
    rows = checks.free
    if rows.sum() < LEAST_ROWS:
        return {}, {}
    signals = {"error": loop.error, "output": loop.output, "setpoint": loop.setpoint}
    spectra = {name: Spectrum.of(v, rows, loop.start, loop.step) for name, v in signals.items() if v is not None}
    return spectra, {name: spectrum.cycles() for name, spectrum in spectra.items()}


def _excitation(loop: Loop, checks: Checked) -> tuple[str | None, bool]:
    """The controller's family if anything moved the loop from outside, and whether that was in steps."""
    if checks.sound.sum() < LEAST_ROWS or np.nanmin(loop.output) == np.nanmax(loop.output):
        return None, False
    time, measured = loop.step * np.arange(loop.output.size), np.where(checks.sound, loop.measurement, np.nan)
    feedback = feedback_in(Record.of(time, loop.output, measured, loop.setpoint, loop.automatic))
    if feedback is None or feedback.drive is None:
        return "pi" if feedback is None and checks.facts.manual else None, True
    drive = feedback.drive[1:]  # an error in the first row is an upset in routine data, and no start of the loop
    is_stepped = bool(np.abs(drive[LEAP:] - drive[:-LEAP]).max() > CLEAR_STEP * np.abs(np.diff(drive)).mean())
    # A setpoint that is only inferred wanders by the error of that inference, and leaps wherever the loop was open.
    if not np.ptp(drive) or (loop.setpoint is None and (checks.findings or not is_stepped)):
        return None, False
    return "pid" if feedback.controller and feedback.controller[2] else "pi", is_stepped
