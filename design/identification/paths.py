"""The search for the paths from several inputs to one output, which are fitted together.

Each input comes as a record of its own, with the same output. An estimate has the strongest path as its model, and
the rest as its ``others``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopwright.symbolic.transfer import Real

from . import scan
from .disturbances import EARLIER, MAX_UPSETS, additions
from .estimate import Account, Estimate, Path, project
from .judge import HORIZON, first_earned, improves, lead_of
from .models import MODELS
from .noise import NoiseModel, faintest
from .record import Record
from .refinement import FINE, refine, renoised, settled
from .selection import MAX_ROUNDS
from .statistics import SIGNIFICANT
from .structures import CUTOFFS, FIRST_STEPS, IN_THE_RUNNING, from_outline, lively

LAGS, LEADS = ("ipdt", "ifopdt", "sopdt"), ("sopdt-zero", "ifopdt-zero")  # tried for each path, besides fopdt
RAMP = 2.0  # times the record's length: the steady gain behind a longer lag is a guess, and would decide a determinant
SLOW_ZERO = 0.1  # of the record's length: what it takes longer to show, a drift could have done as well
BANK = 8  # lags from a sample to the record's length, whose sum can stand for almost any path


def responses(found: Estimate) -> list[Real]:
    """The part of the output that is due to each path's input."""
    counts = (path.account.model.weights for path in found.paths)
    return [found.weights[own][:n] @ found.columns[own][:n] for own, n in zip(found.slices, counts, strict=True)]


def alone(found: Estimate, index: int = 0) -> Estimate:
    """One path from rest, on the output less what the start and the other paths explain. The first keeps the upsets."""
    signal, account = found.paths[index]
    upsets = tuple(upset for upset in account.upsets if upset != EARLIER)
    output = responses(found)[index] + found.residuals
    for upset, weights in zip(found.account.upsets, found.upset_weights, strict=True):
        if upset in upsets:
            output = output + weights @ np.array(account.upset_columns(signal, upset))
    account = account._replace(noise=found.account.noise, upsets=upsets, at_rest=True)
    return project(replace(signal, output=output), account)


def first_guess(records: Sequence[Record], cutoffs: Sequence[float] = CUTOFFS) -> Estimate:
    """First-order paths. With no cutoff but 0 they are fitted by plain least squares.

    Inputs that move alike would each be credited with the whole output. So a linear fit of many lags shares the output
    out first, and each path is scanned for in its share.
    """
    record, fopdt = records[0], MODELS["fopdt"]
    lags = np.geomspace(record.step, record.covered, BANK).tolist()
    banks = [np.array([fopdt.forced(each, (lag,), 0.0)[0] for lag in lags]) for each in records]
    states = np.array([fopdt.free(record.elapsed, (lag,))[0] for lag in lags[::2]])
    resting = []
    for cutoff in cutoffs:
        noise = NoiseModel(max(cutoff, faintest(record)) * any(cutoffs))
        linear = project(record, Account(fopdt, (record.covered,), 0.0, noise), np.vstack([*banks, states]))
        shares = [linear.weights[k * BANK :][:BANK] @ bank + linear.residuals for k, bank in enumerate(banks)]
        scanned = [_outlines(each, share, (cutoff,))[0] for each, share in zip(records, shares, strict=True)]
        for accounts in (scanned, [Account(fopdt, (lags[BANK // 2],), record.step)] * len(records)):
            resting.append(_joined([*map(Path, records, accounts)], noise))
    # A start can stand in for the answer to an early move, so a process at rest gets a search of its own.
    guesses = []
    for starts in (resting, [_started(each) for each in resting]):
        rough = (renoised(refine(record, each.account, with_noise=False, steps=2 * FIRST_STEPS)) for each in starts)
        found = settled(record, min(rough, key=_score).account)
        for index in range(len(records)):
            found = min(found, _first_order(found, index), key=_score)
        guesses.append(_started(found))
    return _strongest_first(min(guesses, key=_score))


def searched(records: Sequence[Record]) -> tuple[Estimate, list[Estimate]]:
    """The best plain fit; and the likeliest estimates by their rank, with each number of upsets."""
    plain = pruned(_structured(first := first_guess(records, CUTOFFS[:1]), LAGS))
    seeds = first_guess(records), settled(first.record, lively(first.record, first.account))
    likely = [_structured(min(seeds, key=_score), LAGS + LEADS)]
    for _ in range(MAX_UPSETS):
        if (rival := min([likely[0], *additions(likely[0])], key=_score)) is likely[0]:
            break
        likely.insert(0, rival)
    if likely[1:]:
        likely[0] = _structured(likely[0], LAGS + LEADS)
    likely = [pruned(each) for each in likely]
    # With so many unknowns, least squares can take a drift for a path or a start. So it has to beat its own fit of the
    # structure that the likelihood sees, and not by a slow path of its own.
    twin = _ramping(refine(likely[-1].record, likely[-1].account._replace(noise=NoiseModel()), tolerance=FINE))
    seen = {path.signal for path in likely[-1].paths if _is_slow(path)}
    drifts = not _is_slow(plain.paths[0]) and any(_is_slow(p) and p.signal not in seen for p in plain.account.others)
    return plain if improves(plain, [twin]) and not drifts else twin, likely


def pruned(found: Estimate) -> Estimate:
    """The estimate without the paths whose effect is not evident."""
    while others := found.account.others:
        fewer = (found.account._replace(others=others[:k] + others[k + 1 :]) for k in range(len(others)))
        rival = min((refine(found.record, each) for each in fewer), key=_score)
        if rival.score > found.score and rival.deviance > found.deviance + SIGNIFICANT:
            break
        found = rival
    return _ramping(refine(found.record, found.account, tolerance=FINE))


def _is_slow(path: Path) -> bool:
    """Whether a step would not settle within the record."""
    return HORIZON * (path.account.delay + path.account.model.memory(path.account.shape)) > path.signal.covered


def _is_ramp(path: Path) -> bool:
    return path.account.model.memory(path.account.shape) > RAMP * path.signal.covered


def _is_drift(path: Estimate) -> bool:
    """Whether a slow zero only offsets a lag that never settles. That is a path which does settle, and a drift."""
    return _is_slow(path.paths[0]) and abs(lead_of(path)) > SLOW_ZERO * path.record.covered


def _ramping(found: Estimate) -> Estimate:
    """The estimate with an integrator for each lag that the record cannot tell from one."""
    for index, path in enumerate(found.paths):
        model, shape, delay = path.account[:3]
        if _is_ramp(path) and not model.integrating:
            name = "ifopdt-zero" if model.zero else "ifopdt" if shape[1:] else "ipdt"
            found = _fitted(found, index, [Account(MODELS[name], shape[1:], delay)])
    return found


def _score(found: Estimate) -> float:
    return found.score


def _joined(paths: Sequence[Path], noise: NoiseModel) -> Estimate:
    (record, own), *others = paths
    return project(record, own._replace(noise=noise, others=tuple(others)))


def _strongest_first(found: Estimate) -> Estimate:
    if any(upset != EARLIER for upset in found.account.upsets):  # they were fitted through the first path
        return found
    order = np.argsort([-np.std(each) for each in responses(found)]).tolist()
    return _joined([found.paths[k] for k in order], found.account.noise)


def _started(found: Estimate) -> Estimate:
    """The best of three starts: at rest, after other inputs than the first row's, and in any state."""

    def start(account: Account, at_rest: bool, earlier: bool) -> Account:
        upsets = [EARLIER] * earlier + [upset for upset in account.upsets if upset != EARLIER]
        return account._replace(at_rest=at_rest, upsets=tuple(upsets))

    options = [
        _joined([Path(signal, start(account, *how)) for signal, account in found.paths], found.account.noise)
        for how in ((True, False), (True, True), (False, False))
    ]
    return min((refine(found.record, each.account, with_noise=False, steps=1) for each in options), key=_score)


def _outlines(record: Record, output: Real, cutoffs: Sequence[float]) -> list[Account]:
    # A weak path could be matched with anything that happens much later.
    return scan.scan(replace(record, output=output), scan.lags(record), cutoffs=cutoffs, longest=record.covered / 4)


def _fitted(found: Estimate, index: int, starts: Sequence[Account]) -> Estimate:
    """The estimate with one path replaced by the best of these, and all paths fitted again."""
    record, paths, tried = found.record, found.paths, []
    signal, old = paths[index]
    for start in dict.fromkeys(starts):
        paths[index] = Path(signal, old._replace(model=start.model, shape=start.shape, delay=start.delay))
        tried.append(refine(record, _joined(paths, found.account.noise).account, with_noise=False, steps=1))
    best = refine(record, min(tried, key=_score).account, with_noise=False, steps=FIRST_STEPS)
    return settled(record, best.account) if best.score < found.score + IN_THE_RUNNING else best


def _first_order(found: Estimate, index: int) -> Estimate:
    signal, old = found.paths[index]
    cutoffs = CUTOFFS[: 1 if found.account.noise.is_plain else None]
    starts = _outlines(signal, responses(found)[index] + found.residuals, cutoffs)
    lag = min(old.model.memory(old.shape), 10 * signal.covered)
    # The scan knows no starting state, and holds the other paths, so it may miss a prompt response.
    prompt = (Account(MODELS["fopdt"], (each,), signal.step) for each in (lag, found.account.pace + signal.step))
    return _fitted(found, index, [*starts, *prompt, Account(MODELS["fopdt"], (lag,), old.delay)])


def _structured(found: Estimate, structures: Sequence[str]) -> Estimate:
    """The estimate with the best structure that the judge allows for each path, taken in turn."""
    for _ in range(MAX_ROUNDS):
        before = found.score
        for index in range(len(found.paths)):
            first = _first_order(found, index)
            signal, outline = first.paths[index]
            fits = [found, first]
            for model in (MODELS[name] for name in structures):
                starts = [Account(model, *start) for start in from_outline(model, outline, signal)]
                fits.append(_fitted(min(found, first, key=_score), index, starts))
            found = _allowed(sorted(fits, key=_score), index) or first
        found = _strongest_first(min(found, settled(found.record, _started(found).account), key=_score))
        if found.score > before - IN_THE_RUNNING:
            break
    return found


def _allowed(fits: Sequence[Estimate], index: int) -> Estimate | None:
    """The first that the judge allows. Beside a path that settles, an integrator has to earn its place too."""
    fits = [each for each in fits if not _is_drift(alone(each, index))]
    settling = [each for each in fits if not _is_ramp(each.paths[index])]
    paths = {
        alone(each, index): each
        for each in fits
        if each in settling or _is_ramp(each.paths[0]) or improves(each, settling)
    }
    earned = first_earned(list(paths), list(paths))
    return earned and paths[earned]
