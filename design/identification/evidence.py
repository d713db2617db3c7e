"""All that a record says of its plant: the best model, those that it cannot rule out, and what else went on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopwright.base.cached import cached_property

from . import plausible
from .cleaning import Cleaned, noise_level
from .estimate import Account, Estimate
from .feedback import Feedback
from .judge import CLOSE, features, misfit
from .models import Unmoved
from .plausible import Member
from .record import Record
from .refinement import refine, settled
from .statistics import SIGNIFICANT
from .stretches import MOSTLY
from .structures import Ladder, lively

BLURRED = 0.3  # of the delay


@dataclass(frozen=True, eq=False)
class Evidence:
    """Build one with `examination.examine`.

    Attributes
    ----------
    source
        The whole record. What was fitted is ``best.record``.
    best, plain, likely
        The model that the judge believes, and the best one by least squares and by likelihood.
    estimates, others
        The models that the record cannot rule out. Nor can it rule out the surroundings of the ``estimates``.
    within_row
        Whether the output of a row already answers to that row's input.
    blind
        The time at the start in which the output answers to input from before the record, and was left out.
    """

    source: Record
    cleaning: Cleaned
    feedback: Feedback | None
    ladder: Ladder
    best: Estimate
    estimates: list[Estimate]
    others: list[Estimate]
    plain: Estimate
    likely: Estimate
    within_row: bool = False
    blind: float = 0.0

    @property
    def in_stretches(self) -> bool:
        """Whether only a part of a long record was worth fitting."""
        return self.best.record.covered + self.blind < MOSTLY * self.cleaning.record.covered

    @cached_property
    def members(self) -> list[Member]:
        """The transfer functions that span what the record leaves open, the best first."""
        best, step = Member.of(self.best), self.source.step
        # Rows do not show when within a sample the input acted, so no shorter delay can be counted on.
        delay = step
        if best.account.valve and self.best.record.is_busy:  # nor is it plain just when a worn valve gave way
            delay = best.account.delay * (1 + BLURRED) + step
        steepest = max(best.cases(self.best.record), key=lambda each: abs(each.weights[0]))
        late = [steepest._replace(account=steepest.account._replace(delay=delay))] * (delay > steepest.account.delay)
        return plausible.members(self.best, self.estimates, self.others, step) + late

    @property
    def plants(self) -> tuple[str, ...]:
        """The members as formulas."""
        return tuple(dict.fromkeys(member.text() for member in self.members))

    @cached_property
    def significance(self) -> float:
        """That of the likeliest estimate, or if that falls short, of the plain one with a model of the noise."""
        if (found := significance(self.likely)) >= SIGNIFICANT:
            return found
        return max(found, significance(settled(self.plain.record, lively(self.plain.record, self.plain.account))))

    @cached_property
    def disagreement(self) -> float:
        """By what factor the gains of the best and the likeliest model differ, near a loop's crossover."""
        if self.likely not in [*self.estimates, *self.others]:
            return 1.0
        best, likely = Member.of(self.best), Member.of(self.likely)
        omega = plausible.critical_frequencies(likely, self.source.step, self.best.record.covered)[:1]
        return float(np.exp(abs((best.logarithm(omega) - likely.logarithm(omega)).real[0])))

    @property
    def is_disturbed(self) -> bool:
        """Whether something besides the input may have moved the output."""
        excuses = features(self.best) & {"load", "jump", "cycle", "gain by move", "valve"}
        return bool(excuses) or misfit(self.best) > CLOSE or self.significance < SIGNIFICANT

    @cached_property
    def anticipation(self) -> float:
        """By how long the output of a test in manual moves before the input does; else 0."""
        found, record = self.best, self.best.record
        if self.feedback or record.is_busy or found.account.delay > record.step:
            return 0.0
        early = min(found.account.pace / 3, float(record.switches[1]))
        starts = (found.account._replace(delay=share * early) for share in (0.3, 0.7))
        rival = min((refine(record.advanced(early), each) for each in starts), key=lambda each: each.deviance)
        lead = early - rival.account.delay
        if lead <= 1.5 * record.step or rival.score >= found.score - plausible.RULED_OUT:
            return 0.0
        # An early start also mends a wrong shape after the move. So the rows just before it must show the start.
        moves = np.append(record.switches[1:], np.inf)
        before = moves[np.searchsorted(moves, record.time)] - record.time <= 2 * lead
        return lead if np.std(rival.residuals[before]) < np.std(found.residuals[before]) else 0.0

    @cached_property
    def noise(self) -> float:
        """The deviation of the sensor's noise. Rounding counts as noise, and so does a load that is as fast."""
        best = self.likely
        scatter = float(np.sqrt(np.mean(best.innovations**2) / (1 - best.account.noise.colour**2)))
        return max(scatter, noise_level(best.residuals), self.cleaning.resolution / np.sqrt(12))


def significance(found: Estimate) -> float:
    """By how much of the deviance an estimate beats one in which the input has no effect."""
    account = found.account
    upsets = tuple(upset for upset in account.upsets if upset.kind in ("jump", "cycle"))
    shape = (min(account.model.memory(account.shape), found.record.covered),)
    unmoved = Account(Unmoved("none", 1), shape, 0.0, account.noise, None, upsets, account.at_rest)
    return settled(found.record, unmoved).deviance - found.deviance
