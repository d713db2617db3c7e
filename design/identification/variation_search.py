"""Look for a gain, a delay or lags that vary."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise, product
from typing import Any

import numpy as np

from .estimate import Account, Estimate, combination, project, variance_of
from .judge import SLIGHT, improves, misfit, misfits, runs_freely
from .models import MODELS, pair
from .noise import whitener
from .record import Record
from .refinement import refine
from .scan import SCAN_RANGE
from .variation import Variation, cuts, has_inner_levels, level_cut, move_starts

TRENDS = (-0.5, -0.15, 0.15, 0.5)  # of the delay and the lags, from which a search starts
ROUNDS = 10  # each adds or changes one thing that varies
WORTH_A_ROUND = 1.0  # of the score


def varied(plain: Estimate) -> Estimate | None:
    """The least-squares fit of a process that varies, if that is clearly better than this ``plain`` one.

    The likelihood is slow to find it: its noise has grown to cover what varies, and its delay may skip a move.
    """
    if misfit(plain) < SLIGHT:
        return None
    tried = [improved(each) for each in _by_moves(plain.record)]
    tried += [improved(plain)] if not tried or misfits(tried[0]) else []
    found = min(tried, key=lambda each: each.score)
    return found if found.account.variation.unknowns and improves(found, [plain]) else None


def improved(found: Estimate) -> Estimate:
    """The best estimate that one change after another to what varies leads to."""
    for _ in range(ROUNDS):
        rough = sorted([*variations(found), *_by_output(found), *_amended(found)], key=lambda each: each.score)
        refined = (refine(found.record, each.account) for each in islice(filter(runs_freely, rough), 2))
        rival = min(filter(runs_freely, refined), key=lambda each: each.score, default=found)
        if rival.score > found.score - WORTH_A_ROUND:
            break
        found = rival
    return found


def _by_moves(record: Record) -> Iterator[Estimate]:
    """The first-order model that fits a step test best when each move has its own gain, and answers before the next."""
    moments = record.switches[move_starts(record)]
    if moments.size < 2:
        return
    hold, short = float(np.median(np.diff(moments, append=record.duration))), record.thinned(4 * SCAN_RANGE[0])

    def left(lag: float, delay: float) -> float:
        responses = np.expm1(-np.maximum(short.time - moments[:, None] - delay, 0.0) / lag)
        rows = np.vstack([responses, np.ones(short.time.size)])
        return float(np.var(short.output - combination(rows, short.output) @ rows))

    times = np.geomspace(record.step / 2, hold, 10).tolist()
    lag, delay = min(product(times, times[:-1]), key=lambda pair: left(*pair))
    yield project(record, Account(MODELS["fopdt"], (lag,), delay))


def variations(found: Estimate) -> Iterator[Estimate]:
    """Rough estimates like ``found``, each with one more thing that varies."""
    record, account = found.record, found.account
    old = account.variation
    if account.valve:  # its play already gives each move a gain and a delay of its own
        return
    held = _is_held(found)
    for cut in cuts(record):
        if (held or cut.by == "level") and (gains := evident_gains(found, cut)).edges and gains[:2] != old[:2]:
            yield project(record, account._replace(variation=old.with_gains(gains)))
    if not old.delay and account.delay > 2 * record.step and record.switches.size > 2:
        yield _best(found, [old._replace(delay=(each, *(0.0,) * has_inner_levels(record))) for each in TRENDS])
    if not old.lag and account.shape and held:
        yield _best(found, [old._replace(lag=(each,)) for each in TRENDS])


def _is_held(found: Estimate) -> bool:
    """Whether the moves are held until the output has answered. Only then does each show a gain or a lag of its own."""
    holds = np.diff(found.record.switches[move_starts(found.record)], append=found.record.duration)
    return bool(holds.size > 1 and np.median(holds) > found.account.pace)


def _best(found: Estimate, starts: list[Variation]) -> Estimate:
    """A few steps from the best of these starts."""
    tried = [found.account._replace(variation=start) for start in starts]
    start = min(tried, key=lambda each: project(found.record, each).deviance) if tried[1:] else tried[0]
    return refine(found.record, start, with_noise=False, steps=2)


def _by_output(found: Estimate) -> Iterator[Estimate]:
    """One in which the lags follow the output. On a single rise and fall, that could imitate any other structure."""
    old, record = found.account.variation, found.record
    if not (old.lag or found.account.valve) and has_inner_levels(record) and record.switches.size > 2:
        yield _best(found, [old._replace(lag=(each, 0.0), lag_of="output") for each in TRENDS])
        if not (old.unknowns or found.account.model.integrating) and (levels := level_cut(record)).edges:
            # In a tank the gain and the lag grow together, and neither alone explains much.
            both = levels._replace(lag=(0.0, 0.0), lag_of="output", behind=1.0)
            yield refine(record, found.account._replace(variation=both), with_noise=False, steps=4)


def _amended(found: Estimate) -> Iterator[Estimate]:
    """Those in which something that varies has a finer shape, follows the other signal, or is steady after all."""
    old, record = found.account.variation, found.record
    starts = [old.without(part) for part in ("gain", "delay", "lag") if old.without(part) != old]
    if has_inner_levels(record):
        starts += [each for part in ("delay", "lag") for each in exchanged(found, part)]
        starts += [old._replace(lag=(*old.lag, 0.0))] * (0 < len(old.lag) < 3)
        if old.by == "level" and not found.account.model.integrating:
            kind = 0.5 if 0 < old.behind < 1 else old.behind
            starts += [old._replace(behind=share) for share in (0.0, 0.5, 1.0) if share != kind]
        starts += [old._replace(kinked=not old.kinked)] * (old.by == "level" and len(old.gains) > 2)
    yield from (_best(found, [start]) for start in starts)
    # A trend would otherwise be made to stand in for a second lag.
    account, small = found.account, max(found.account.delay / 3, record.step)
    if old.unknowns and (name := {"fopdt": "sopdt", "ipdt": "ifopdt"}.get(account.model.name)):
        shape = pair(account.shape[0], small) if account.shape else (small,)
        longer = account._replace(model=MODELS[name], shape=shape, delay=max(account.delay - small, 0.0))
        yield refine(record, longer, with_noise=False, steps=2, with_variation=False)


def exchanged(found: Estimate, part: str) -> list[Variation]:
    """The variation in which the "delay" or the "lag" follows the other signal, if it varies at all."""
    old = found.account.variation
    other = "output" if getattr(old, f"{part}_of") == "input" else "input"
    terms = tuple(term * (1 if index % 2 or found.gain > 0 else -1) for index, term in enumerate(getattr(old, part)))
    changes: dict[str, Any] = {part: (*terms, 0.0)[: max(len(terms), 2)], f"{part}_of": other}
    return [old._replace(**changes)] if terms else []


def evident_gains(found: Estimate, cut: Variation) -> Variation:
    """The gain of each part. Neighbours are joined, the most alike first, until every difference left is evident."""
    record, account = found.record, found.account
    count, trend = account.model.weights, account.variation.without("gain")
    if account.behind and cut.by == "level":
        ends = cut.ends(record)
        values = account.variation.curve(record, ends) - record.levels[0]
        responses = [
            np.clip(found.response / found.gain, *sorted(part)) * found.gain * width / (part[1] - part[0] or np.inf)
            for part, width in zip(pairwise(values), np.diff(ends), strict=True)
        ]
    else:
        forced = account._replace(variation=trend).forced
        responses = [found.weights[:count] @ forced(record, replace(record, levels=part)) for part in cut.parts(record)]
    *rows, output = whitener(record, account.noise)(np.array([*responses, record.output]))
    edges, others = list(cut.edges), list(found.whitened[count:])
    while True:
        table = np.array(rows + others)
        weights = combination(table, output)
        if not edges:
            return Variation()
        steps = np.diff(np.eye(len(table))[: len(rows)], axis=0)
        gram = table @ table.T
        if not (largest := gram.diagonal()[: len(rows)].max()):  # a wild estimate may respond in none of the parts
            return Variation()
        spreads = np.diag(steps @ np.linalg.solve(gram + 1e-9 * largest * np.eye(len(table)), steps.T))
        evidence = (steps @ weights) ** 2 / spreads / variance_of(record, output - weights @ table)
        weakest = int(np.argmin(evidence))
        if evidence[weakest] * found.independent / output.size > math.log(found.independent):
            return cut._replace(edges=tuple(edges), gains=tuple(weights[: len(rows)].tolist()))
        rows[weakest : weakest + 2] = [rows[weakest] + rows[weakest + 1]]
        del edges[weakest]
