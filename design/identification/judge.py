"""Which of a search's models to believe. The judge knows no search, and goes by simulations alone.

A search goes by the likelihood, whose model of the noise can explain almost anything. So a model is believed only if

- each thing that it calls on besides a gain, lags and a delay clearly improves its simulation, and
- its free-running simulation follows the log about as well as plain least squares does, or a drift is in evidence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from loopwright.symbolic.transfer import Real

from . import statistics
from .estimate import Estimate
from .models import Fractional
from .noise import NoiseModel, whitener
from .plausible import RULED_OUT
from .record import MIN_SAMPLES
from .refinement import WIDEST_TREND
from .variation import STOPPED, move_starts

# Misfits, as shares of the output's spread.
SLIGHT = 0.015  # no real plant is modelled more closely, so to gain less is no evidence, unless nothing is left
CLOSE = 0.05  # a model that misses less describes the log
FOLLOWS = math.sqrt(0.1)  # a simulation that explains 90% of the variance follows the log
STRAYS = 0.75  # one that misses more explains under half
AS_WELL = 2.0  # times the plain fit's misfit, since that fit takes in about half of a real drift
ALIKE = 1.25  # times its misfit: so small a difference says nothing of which structure is right
FREE_RUNS = 4  # each on the output of the one before
HORIZON = 3  # response times, over which a drift adds little to a simulation's error


def lead_of(found: Estimate) -> float:
    """The time constant of its zero, or 0."""
    return float(found.weights[1] / (found.gain or np.inf)) if found.account.model.zero else 0.0


def _creeps(found: Estimate) -> bool:
    """Whether a lead outlasts the lags, or goes with one that outlasts the log. Such a pair can follow any drift."""
    model, shape, lead = found.account.model, found.account.shape, lead_of(found)
    return lead > max(model.pace(shape), found.record.step) or (
        lead > found.record.step and model.memory(shape) > found.record.covered
    )


def _is_late(found: Estimate) -> bool:
    """Whether the delay is so long that it may have matched the input's moves with other moves of the output."""
    record = found.record
    holds = np.diff(record.switches[move_starts(record)])
    return bool(found.account.delay > (np.median(holds) if holds.size else record.covered / 4))


# What a model may call on, from the most ordinary to the most far-fetched.
FEATURES: dict[str, Callable[[Estimate], object]] = {
    "start": lambda found: not found.account.at_rest or found.account.has("earlier"),
    "cycle": lambda found: found.account.has("cycle"),
    "zero": lambda found: found.account.model.zero,
    "gain by level": lambda found: found.account.variation.by == "level",
    "varying delay": lambda found: found.account.variation.delay,
    "varying lag": lambda found: found.account.variation.lag,
    "unstable": lambda found: found.account.model.unstable,
    "fractional": lambda found: isinstance(found.account.model, Fractional),
    "slow lead": _creeps,
    "inverse response": lambda found: lead_of(found) < 0,
    "ringing": lambda found: found.account.model.rings(found.account.shape),
    "valve": lambda found: found.account.valve,
    "gain by move": lambda found: found.account.variation.by == "move",
    "jump": lambda found: found.account.has("jump"),
    "load": lambda found: found.account.has("load"),
    "late": _is_late,
}
VARYING = ("gain by level", "varying delay", "varying lag", "gain by move")


def features(found: Estimate) -> frozenset[str]:
    """What it calls on."""
    return frozenset(name for name, has in FEATURES.items() if has(found))


def misfit(found: Estimate) -> float:
    """What a free-running simulation misses, noise and rounding apart, as a share of the output's spread."""
    record = found.record
    missed = statistics.systematic(found.residuals) ** 2 - record.resolution**2 / 12
    return math.sqrt(max(missed, 0.0)) / float(np.std(record.levelled(record.output)) or 1.0)


def short_misfit(found: Estimate) -> float:
    """The same for a simulation that runs freely over the horizon only."""
    output, errors = _over_horizon(found, np.array([found.record.output, found.residuals]))
    return statistics.systematic(errors) / (statistics.systematic(output) or 1e-300)


def misfits(found: Estimate) -> bool:
    """Whether a simulation misses enough for anything further to be evident."""
    return max(misfit(found), short_misfit(found)) > SLIGHT / 2


def strays(found: Estimate) -> bool:
    """Whether a simulation loses the log. The least drift carries off an integrator's, so there the horizon counts."""
    return (short_misfit if found.account.model.integrating else misfit)(found) > STRAYS


def _over_horizon(found: Estimate, rows: Real) -> Real:
    """The rows without what changes much more slowly than the model answers."""
    reach = 1 / max(HORIZON * found.account.pace / found.record.step, MIN_SAMPLES)
    return whitener(found.record, NoiseModel(reach, reach))(rows)


def improves(found: Estimate, rivals: Sequence[Estimate], share: float = 1.0, surely: bool = True) -> bool:
    """Whether a simulation is better than each rival's, running freely or over the horizon.

    It must gain more than a ``share`` of what it misses itself, and if ``surely``, more than chance would.
    """
    record = found.record
    rows = np.array([record.levelled(record.output), *(each.residuals for each in (found, *rivals))])

    def is_better(output: Real, own: Real, *others: Real) -> bool:
        theirs, rival = min(zip(others, rivals, strict=True), key=lambda pair: float(pair[0] @ pair[0]))
        repeats = features(found) - features(rival) == {"cycle"}  # which makes the smallest cycle evident
        left = statistics.systematic(own)
        least = max(share * left, 0.0 if repeats else min(SLIGHT * float(np.std(output)), left / CLOSE))
        if np.mean(theirs**2) - np.mean(own**2) <= least**2:
            return False
        return not surely or statistics.is_better(own, theirs, found.unknowns - rival.unknowns, 0.0)

    return not rivals or is_better(*rows) or is_better(*_over_horizon(found, rows))


def runs_freely(found: Estimate) -> bool:
    """Whether lags or a delay that follow the output do as well on the model's own output as on the logged one.

    They are fitted on the logged one, through which a cycle or a load could otherwise explain itself.
    """
    record, variation = found.record, found.account.variation
    if "output" not in (variation.lag_of, variation.delay_of):
        return True
    residuals, ends = found.residuals, [record.output.argmin(), record.output.argmax()]
    for _ in range(FREE_RUNS):
        own = np.clip(record.output - residuals, *record.output[ends])
        own[ends] = record.output[ends]  # the trends are laid out over this range
        residuals = record.levelled(record.output - found.weights @ found.account.columns(replace(record, output=own)))
    return bool(np.sqrt(np.mean(residuals**2)) < ALIKE * found.rmse + SLIGHT * record.spread)


def is_possible(found: Estimate) -> bool:
    """Whether a model is not absurd in itself."""
    factors = found.account.variation.factors(found.record)
    turns = factors.min() < -STOPPED * factors.max()  # only a step test by levels can show that a gain changes sign
    if turns and (not move_starts(found.record).size or found.account.variation.by == "move"):
        return False
    if max(map(abs, found.account.variation.lag[:1]), default=0.0) > 0.99 * WIDEST_TREND[0]:  # it found no optimum
        return False
    turns_made = sorted(found.record.duration / upset.at for upset in found.account.upsets if upset.kind == "cycle")
    if np.any(np.diff(turns_made) < 1):  # such cycles cannot be told apart, and only cancel each other
        return False
    # Upsets may not take the place of the input, where that moves all the time.
    moved = found.record.levelled(found.response)
    if (
        found.record.is_busy
        and found.account.has("load")
        and np.std(moved) < (1 - STRAYS) * np.std(found.upset_response)
    ):
        return False
    return not (_is_late(found) and short_misfit(found) > FOLLOWS) and runs_freely(found)


def unearned(found: Estimate, pool: Sequence[Estimate]) -> list[str]:
    """Those of its features that do not beat every candidate which gets by with more ordinary ones.

    To miss that a process varies does harm, so less is asked of that.
    """
    own, order, rated = features(found), list(FEATURES), [(each, features(each)) for each in pool]

    def rivals(name: str) -> list[Estimate]:
        allowed = (own | set(order[: order.index(name)])) - {name}
        # With several things in its place, a rival could imitate anything.
        return [each for each, its in rated if its <= allowed and len(its - own - {"start", "zero"}) < 2]

    return [name for name in order if name in own and not improves(found, rivals(name), 0.5 if name in VARYING else 1)]


def first_earned(candidates: Sequence[Estimate], pool: Sequence[Estimate]) -> Estimate | None:
    """The first candidate that is possible, and calls on nothing that the ``pool`` does without."""
    return next((each for each in candidates if is_possible(each) and not unearned(each, pool)), None)


def judged(plain: Sequence[Estimate], likely: Sequence[Estimate]) -> tuple[Estimate, Estimate, Estimate]:
    """The model to believe, the plain one and the likeliest, among fits of both kinds in the order of their rank."""
    # Least squares may take a drift for anything else, so the likelihood must see that too.
    ordinary = {"start", "zero"} | (features(likely[0]) - set(unearned(likely[0], likely)))
    ordinary |= set(VARYING) if ordinary & set(VARYING) else set()
    plain = [each for each in plain if features(each) <= ordinary] or plain
    simple, pool = first_earned(plain, plain) or plain[0], [*plain, *likely]
    found = first_earned(likely, pool) or simple
    most = max(AS_WELL * misfit(simple), SLIGHT)
    if misfit(found) <= most:
        return found, simple, found
    if not _drift_is_evident(found, simple):
        return simple, simple, found
    # The likelihood hardly sees the steady gain. It shows no drift if a model about as likely needs none.
    close = [each for each in likely if each.score < found.score + RULED_OUT and misfit(each) <= min(most, FOLLOWS)]
    return first_earned(close, pool) or found, simple, found


def _drift_is_evident(found: Estimate, plain: Estimate) -> bool:
    """Whether no plain fit follows the log well, or ``found`` follows it far better once slow changes are left out."""
    missed = misfit(plain)
    if missed > FOLLOWS:
        return True
    if strays(found) or (missed < CLOSE and found.account.has("load")):
        return False
    return missed > FOLLOWS / 2 or improves(found, [plain])


def is_rival(other: Estimate, best: Estimate) -> bool:
    """Whether a model that was fitted in another way is one that the log cannot rule out."""
    if other.account.noise.is_plain:
        return misfit(other) < FOLLOWS and not improves(best, [other])
    return short_misfit(other) < 1 and is_possible(other)


def is_near(other: Estimate, best: Estimate) -> bool:
    """Whether a model that is about as likely as the best one also follows the log about as well."""
    follows = misfit(other) < max(AS_WELL * misfit(best), FOLLOWS) or short_misfit(other) < FOLLOWS
    return follows and is_possible(other)


def equals(plain: Estimate, plains: Sequence[Estimate]) -> list[Estimate]:
    """The plain fits that follow a real, imperfect plant about as closely as the chosen one, and call on no more."""
    if not SLIGHT / 2 < misfit(plain) < FOLLOWS:
        return []
    return [each for each in plains if features(each) <= features(plain) and misfit(each) < ALIKE * misfit(plain)]
