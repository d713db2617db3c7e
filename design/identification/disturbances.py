"""What a plant and its noise leave unexplained: upsets, a start that is not at rest, a sensor with a filter.

Each is proposed in turn, and stays only if the record is clearly likelier with it.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from loopwright.symbolic.transfer import Real

from .estimate import Account, Estimate, Upset, combination, project
from .judge import improves, is_possible, misfits
from .noise import MAX_COLOUR, NoiseModel, faintest, whitener
from .record import Record
from .refinement import refine, renoised, settled
from .statistics import SIGNIFICANT
from .variation_search import variations

MAX_UPSETS = 6  # beyond these, upsets are left to the noise
HOPEFUL = 0.3  # of its price: a proposal that gains less before it is refined is dropped
LOAD_TIMES = 24  # tried across the record, and then about the best of them
BUSY_INPUT = 4  # moves, from which a starting state cannot stand in for the response
EARLIER = Upset("earlier")


def is_hopeful(rival: Estimate, found: Estimate) -> bool:
    """Whether a rough estimate with more unknowns has won enough of their price to be worth refining."""
    price = rival.price - found.price
    return found.score - rival.score + price > min(HOPEFUL * price, price)


def additions(found: Estimate) -> Iterator[Estimate]:
    """Estimates with one thing more than ``found``, each the best of its kind that was seen."""
    account = found.account
    misses = misfits(found)
    rough, upsets = ([*_start(found)], [EARLIER]) if misses else ([], [])
    if not account.noise.is_plain:  # a plain fit gets no help from what nobody logged
        rough += [*_colour(found), *(variations(found) if misses and not account.others else ())]
        if len(account.upsets) < MAX_UPSETS:
            upsets += [_cycle(found), *((_jump(found), _load(found)) if misses else ())]
    rough += [_upset(found, upset) for upset in upsets if upset not in account.upsets]
    hopeful = sorted((each for each in rough if is_hopeful(each, found)), key=lambda each: each.score)
    refined = (settled(found.record, each.account) for each in hopeful[: 3 if len(account.upsets) < 2 else 1])
    return (each for each in refined if _is_evident(each, found))


def _is_evident(rival: Estimate, found: Estimate) -> bool:
    """Whether what ``rival`` adds shows in the record by itself, and does not just stand in for the response."""
    record, account = rival.record, rival.account
    added = account.upsets[len(found.account.upsets) :]
    if not is_possible(rival):
        return False
    if rival.price <= found.price or (account.noise.colour and not found.account.noise.colour):
        return True
    if not improves(rival, [found], share=0.0, surely=False):
        return False
    if account.at_rest != found.account.at_rest or (
        added and added[0].kind != "jump" and added[0].at <= account.delay + record.step
    ):
        return _start_is_evident(found, rival)
    if not added or added[0].kind == "cycle":
        return True
    vouched = added[0].kind == "jump" and record.switches.size > BUSY_INPUT and not record.is_busy  # by other moves
    if not vouched and any(
        _follows_a_move(signal, added[0].at, new.delay * (added[0].kind == "jump"), old.pace)
        for (signal, new), (_, old) in zip(rival.paths, found.paths, strict=True)
    ):
        return False
    # A worn valve slips by small amounts.
    slips = account.valve and record.is_busy and abs(rival.upset_weights[-1][0]) < abs(found.gain) * account.valve.size
    return not slips


def _follows_a_move(record: Record, moment: float, delay: float, pace: float) -> bool:
    """Whether a time lies just about the answer to a step of the input, or of the setpoint that drives it."""
    moves, pace = record.switches[1:], min(pace, record.covered / 10)
    if record.is_busy:
        changes = np.abs(np.diff(record.setpoint)) if record.setpoint is not None else np.zeros(record.time.size - 1)
        moves = record.time[1:][changes > changes.max() / 10]
    return bool(
        np.any((moment > moves - pace / 10 - record.step) & (moment < moves + delay + max(pace / 3, 5 * record.step)))
    )


def _start_is_evident(resting: Estimate, moving: Estimate) -> bool:
    """A free state can mimic the response to an early move. A true one shows before that response begins."""
    record = resting.record
    if record.switches.size > BUSY_INPUT:
        return True
    early = record.time <= record.switches[min(1, record.switches.size - 1)] + min(
        resting.account.delay, moving.account.delay
    )
    if early.sum() < 3 or resting.gain * moving.gain < 0:
        return False
    before, after = (np.var(each.residuals[early]) * early.sum() for each in (resting, moving))
    return bool(before - after > SIGNIFICANT / 2 * moving.variance)


def without(account: Account) -> dict[str, Account]:
    """The account without each thing that it calls on, by the judge's name for that thing."""
    variation = account.variation

    def keeping(*dropped: str) -> Account:
        return account._replace(upsets=tuple(upset for upset in account.upsets if upset.kind not in dropped))

    linear = account._replace(variation=variation.without("gain"))
    options = {kind: keeping(kind) for kind in ("cycle", "jump", "load")} | {
        "start": keeping("earlier")._replace(at_rest=True),
        f"gain by {variation.by}": linear,
        "varying delay": account._replace(variation=variation.without("delay")),
        "varying lag": account._replace(variation=variation.without("lag")),
        "valve": account._replace(valve=None),
        "colour": account._replace(noise=account.noise._replace(colour=0.0)),
    }
    return {name: option for name, option in options.items() if option != account}


def simplifications(found: Estimate) -> Iterator[Estimate]:
    """Estimates with one thing less than ``found``."""
    account = found.account
    options = [account._replace(upsets=tuple(u for u in account.upsets if u != upset)) for upset in account.upsets]
    options += [option for name, option in without(account).items() if name not in ("cycle", "jump", "load")]
    return (settled(found.record, option) for option in dict.fromkeys(options))


def _upset(found: Estimate, upset: Upset) -> Estimate:
    trial = project(found.record, found.account._replace(upsets=(*found.account.upsets, upset)))
    # The noise has grown to cover an upset, and hides most of what it gains.
    return renoised(trial) if trial.deviance < found.deviance - 4 else trial


def _gains(found: Estimate, candidates: Real) -> Real:
    """By how much each further column would lower the sum of squares."""
    rows = whitener(found.record, found.account.noise)(candidates)
    rows -= combination(found.whitened, rows) @ found.whitened
    return np.asarray((rows @ found.innovations) ** 2 / (np.einsum("ij,ij->i", rows, rows) + 1e-300))


def _jump(found: Estimate) -> Upset:
    time = found.record.time
    changes = np.abs(np.diff(ndimage.median_filter(found.residuals, 5, mode="nearest")))
    times = time[1 + np.r_[np.argsort(changes)[-4:], np.argsort(np.abs(found.innovations))[-2:]]]
    return Upset("jump", float(times[np.argmax(_gains(found, (time >= times[:, None]) * 1.0))]))


def _load(found: Estimate) -> Upset:
    record, account = found.record, found.account
    since = np.r_[0.0, np.geomspace(record.step / 4, record.duration, 200)]
    response = account.model.forced(Record.unit_step(since), account.shape, 0.0)[0]

    def best(times: Real) -> float:
        return float(times[np.argmax(_gains(found, np.interp(record.time - times[:, None], since, response)))])

    spread = record.time[np.linspace(0, record.time.size - 2, LOAD_TIMES).astype(int)]
    surprise = record.time[np.argmax(np.abs(ndimage.uniform_filter1d(found.innovations, 5)))]
    moment = best(np.r_[spread, surprise - record.step * np.array([0.0, 2.0, 6.0])])
    near = record.step * record.time.size / LOAD_TIMES * np.array([-0.6, -0.3, -0.1, 0.0, 0.1, 0.3, 0.6])
    return Upset("load", max(best(moment + near), 0.0))


def _cycle(found: Estimate) -> Upset:
    record = found.record
    size = min(max(round(record.duration / record.step), record.time.size), 4 * record.time.size)
    grid = np.linspace(0.0, record.duration, size, endpoint=False)
    errors = np.interp(grid, record.time[1:], found.innovations)
    first = 3 * 4  # a cycle needs three turns to be told from a drift
    turns = (first + np.argmax(np.abs(np.fft.rfft(errors, 4 * size)[first:]))) / 4
    return Upset("cycle", float(record.duration / turns))


def _colour(found: Estimate) -> list[Estimate]:
    account, tried = found.account, []
    changes = np.diff(found.residuals)
    # The changes of white noise have a correlation of −1/2; those of filtered noise, (pole − 1)/2.
    pole = 1 + 2 * float(changes[1:] @ changes[:-1]) / (float(changes @ changes) or 1.0)
    if not account.noise.colour and pole > 2 / np.sqrt(changes.size):
        # The drift has grown to stand in for the sensor's filter, so it starts afresh too.
        for noise in (account.noise, NoiseModel(faintest(found.record), faintest(found.record))):
            coloured = account._replace(noise=noise._replace(colour=min(pole, MAX_COLOUR)))
            tried.append(renoised(project(found.record, coloured, found.columns)))
    return sorted(tried, key=lambda each: each.score)[:1]


def _start(found: Estimate) -> Iterator[Estimate]:
    if found.account.at_rest:
        moving = refine(found.record, found.account._replace(at_rest=False), with_noise=False, steps=2)
        yield renoised(moving) if moving.deviance < found.deviance - 2 else moving
