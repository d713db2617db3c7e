"""All that a record says of its plant: the best model, those that it cannot rule out, and what else went on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from loopwright.base.cached import cached_property
from loopwright.symbolic.transfer import Real

from . import plausible, scan
from .cleaning import Cleaned, cleaned, noise_level
from .disturbances import BUSY_INPUT
from .estimate import RESOLUTION, Account, Estimate
from .feedback import Feedback, feedback_in
from .judge import CLOSE, equals, features, is_near, is_rival, judged, misfit
from .models import Unmoved
from .noise import Noise
from .plausible import Member
from .record import MIN_SAMPLES, Record
from .refinement import FINE, refine, settled
from .selection import explain, least_squares, pruned, valve_alone
from .stretches import informative
from .structures import CUTOFFS, Ladder, lively

SIGNIFICANT = 22.0  # of the deviance, that an effect must explain. The search alone finds up to 18 in a random walk.
MOSTLY = 0.8  # of a record: where less is fitted, the stretches are shown
BLURRED = 0.3  # of the delay
MISSED_START = 4.0  # times the variance of the other innovations


@dataclass(frozen=True, eq=False)
class Evidence:
    """Build one with `examine`.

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
        delay = max(best.account.delay, step)
        if best.account.valve and self.best.record.is_busy:  # nor is it plain just when a worn valve gave way
            delay = best.account.delay * (1 + BLURRED) + step
        late = [best._replace(account=best.account._replace(delay=delay))] * (delay > best.account.delay)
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
        found, record = self.likely, self.likely.record
        if self.feedback or record.is_busy or found.account.delay > record.step:
            return 0.0
        early = min(found.account.pace / 4, float(record.switches[1]))
        starts = (found.account._replace(delay=share * early) for share in (0.3, 0.7))
        rival = min((refine(record.advanced(early), each) for each in starts), key=lambda each: each.deviance)
        lead = early - rival.account.delay
        return lead if lead > 1.5 * record.step and rival.deviance < found.deviance - plausible.RULED_OUT else 0.0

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


def examine(source: Record, explained: Real | None = None) -> Evidence:
    """Search a record for its plant. Any record gives some model: `diagnosis` says whether to believe it.

    ``explained`` is the part of the output that a measured load accounts for.
    """
    with threadpool_limits(1, "blas"):  # the matrices are so small that further threads only wait, and burn time
        return _examined(source, explained)


def _examined(source: Record, explained: Real | None) -> Evidence:
    cleaning = cleaned(source if explained is None else replace(source, output=source.output - explained))
    # A law needs even rows, and a controller acts on spikes too, so feedback is judged on the record as it came.
    feedback = feedback_in(source)
    drive = source.input_at(source.time) if feedback is None or feedback.drive is None else feedback.drive
    record = informative(cleaning.record, np.interp(cleaning.record.time, source.time, drive))
    sign = feedback.sign if feedback else 0.0
    if feedback and feedback.drive is None:
        ladder = valve_alone(record, sign)
        plain = Ladder(record, sign).best
        return Evidence(source, cleaning, feedback, ladder, ladder.best, [ladder.best], [], plain, ladder.best)
    within_row = not feedback and _answers_within_the_row(record, source.step)
    record = record.advanced(source.step) if within_row else record
    found = _searched(source, cleaning, feedback, record)
    if blind := _blind_time(found.likely):
        found = _searched(source, cleaning, feedback, record.after(blind))
    if cleaning.stored and _is_exact(found.best, source, cleaning.resolution):  # as an integrator's straight lines are
        cleaning = cleaning._replace(stored=None)
    return replace(found, cleaning=cleaning, within_row=within_row, blind=blind)


def _searched(source: Record, cleaning: Cleaned, feedback: Feedback | None, record: Record) -> Evidence:
    """Both searches propose, and the judge decides."""
    sign = feedback.sign if feedback else 0.0
    simple, plains = least_squares(record, sign)
    ladder, earlier = explain(simple, plains[0])
    likelies = pruned(ladder, earlier, plains)
    chosen, plain, likely = judged(plains, likelies)
    best = refine(record, chosen.account, tolerance=FINE)
    others = [likelies[0]] * (likelies[0] is not likely)
    if chosen is not plain:
        rivals = (each for each in likelies if chosen.score <= each.score < best.score + plausible.RULED_OUT)
        estimates = plausible.not_ruled_out(best, (e for e in rivals if e.gain * sign >= 0 and is_near(e, best)))
        twin = refine(record, best.account._replace(noise=Noise()))
        others += [twin, *[plain] * (plain.rmse < twin.rmse)]
    elif likely is not plain and likely.gain * best.gain > 0 and is_rival(likely, best) and significance(likely) > SIGNIFICANT:
        estimates = [likely]  # it knows the quick changes, about which a plain fit's few independent errors say little
    else:
        estimates, others = [best], others + [likely] * (likely is not plain)
    others += equals(plain, plains) if chosen is plain or misfit(plain) < CLOSE else []
    others = [each for each in others if each is not chosen and is_rival(each, best)]
    best = _quickest(best) if best.account.valve and record.is_busy else best
    home = next((each for each in (simple, ladder) if each.fits.get(chosen.account.model.name) is chosen), None)
    ladder = home or Ladder(record, sign, best)
    return Evidence(source, cleaning, feedback, ladder, best, estimates, others, plain, likely)


def _is_exact(found: Estimate, source: Record, resolution: float) -> bool:
    """Whether the model alone gives every row to within its rounding."""
    if found.account.upsets or not found.account.at_rest:
        return False
    return (
        float(np.std(source.output - found.weights @ found.account.columns(source)))
        < 2 * resolution + RESOLUTION * source.spread
    )


def _quickest(found: Estimate) -> Estimate:
    """The fastest plant that fits as well. A ramp through the valve's play must not pass for a delay."""
    record, best = found.record, found
    for of_lags, share in product((1.0, 0.7, 0.5, 0.3, 0.15, 0.0), (0.5, 0.0)):
        shape = tuple(max(of_lags * lag, record.step) for lag in found.account.shape)
        account = best.account._replace(shape=shape, delay=share * of_lags * found.account.delay)
        rival = refine(record, account, with_noise=False, held=1 + len(shape))
        if rival.deviance < found.deviance + plausible.REGION:
            best = rival
    return best


def _answers_within_the_row(record: Record, step: float) -> bool:
    """Whether the input of a row was applied before its output was read, as in a log of means."""

    def first_order(record: Record) -> Estimate:
        starts = scan.scan(record, scan.lags(record), cutoffs=CUTOFFS[1:], longest=10 * step)
        return min((settled(record, lively(record, start)) for start in starts), key=lambda each: each.deviance)

    early = first_order(record.advanced(step))
    return early.account.delay < step and early.deviance < first_order(record).deviance - SIGNIFICANT


def _blind_time(found: Estimate) -> float:
    """How long the output evidently answers to moves from before the record, which no later input tells; else 0."""
    record, account = found.record, found.account
    blind = 1.1 * account.delay + record.step
    early = record.time[1:] < blind
    if (
        record.switches.size <= BUSY_INPUT
        or blind > record.duration / 3
        or early.sum() < 3
        or (~early).sum() < 2 * MIN_SAMPLES
    ):
        return 0.0
    patched = any(upset.kind in ("load", "jump") and upset.at < account.delay - record.step for upset in account.upsets)
    missed = (
        np.mean(found.innovations[early] ** 2)
        > MISSED_START * (np.mean(found.innovations[~early] ** 2) + found.variance) / 2
    )
    return blind if patched or missed else 0.0
