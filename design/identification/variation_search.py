"""Look for a gain, a delay or lags that vary."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from .estimate import Account, Estimate, combination, project, variance_of
from .judge import SLIGHT, improves, misfit
from .models import MODELS
from .noise import whitener
from .record import Record
from .refinement import refine
from .scan import SCAN_RANGE
from .variation import Variation, cuts, heights, move_ends, move_starts

TRENDS = (-0.5, -0.15, 0.15, 0.5)  # of the delay and the lags, from which a search starts


def varied(plain: Estimate) -> Estimate | None:
    """The least-squares fit of a process that varies, if that is clearly better than this ``plain`` one.

    The likelihood is slow to find it: its noise has grown to cover what varies, and its delay may skip a move.
    """
    if misfit(plain) < SLIGHT:
        return None
    found = min((_greedily(each) for each in (plain, *_by_moves(plain.record))), key=lambda each: each.score)
    return found if found.account.variation.unknowns and improves(found, [plain]) else None


def _greedily(found: Estimate) -> Estimate:
    for _ in Variation._fields:
        rough = sorted(variations(found), key=lambda each: each.score)[:2]
        rival = min((refine(found.record, each.account) for each in rough), key=lambda each: each.score, default=found)
        if rival.score >= found.score:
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
    # A move shows a gain or a lag of its own only if it is held until the output has answered.
    holds = np.diff(record.switches[move_starts(record)], append=record.duration)
    held = holds.size > 1 and np.median(holds) > account.pace
    for cut in cuts(record):
        if (held or cut.by == "level") and (gains := _gains(found, cut)).edges and gains[:2] != old[:2]:
            yield project(record, account._replace(variation=gains._replace(delay=old.delay, lag=old.lag)))
    trends = []
    if not old.delay and account.delay > 2 * record.step and record.switches.size > 2:
        bend = (0.0,) * bool(np.any(np.abs(heights(record)[move_ends(record)]) < 0.9) or record.is_busy)
        trends.append([old._replace(delay=(each, *bend)) for each in TRENDS])
    if not old.lag and account.shape and held:
        trends.append([old._replace(lag=each) for each in TRENDS])
    for starts in trends:
        tried = (project(record, account._replace(variation=start)) for start in starts)
        yield refine(record, min(tried, key=lambda each: each.deviance).account, with_noise=False, steps=2)


def _gains(found: Estimate, cut: Variation) -> Variation:
    """The gain of each part. Neighbours are joined, the most alike first, until every difference left is evident."""
    record, account = found.record, found.account
    count, trend = account.model.weights, account.variation._replace(by=None, edges=(), gains=())
    responses = [
        found.weights[:count] @ np.array(account._replace(variation=trend).forced(record, replace(record, levels=part)))
        for part in cut.parts(record)
    ]
    *rows, output = whitener(record, account.noise)(np.array([*responses, record.output]))
    edges, others = list(cut.edges), list(found.whitened[count:])
    while True:
        table = np.array(rows + others)
        weights = combination(table, output)
        if not edges:
            return Variation()
        steps = np.diff(np.eye(len(table))[: len(rows)], axis=0)
        gram = table @ table.T
        spreads = np.diag(
            steps @ np.linalg.solve(gram + 1e-9 * gram.diagonal()[: len(rows)].max() * np.eye(len(table)), steps.T)
        )
        evidence = (steps @ weights) ** 2 / spreads / variance_of(record, output - weights @ table)
        weakest = int(np.argmin(evidence))
        if evidence[weakest] * found.independent / output.size > math.log(found.independent):
            return cut._replace(edges=tuple(edges), gains=tuple(weights[: len(rows)].tolist()))
        rows[weakest : weakest + 2] = [rows[weakest] + rows[weakest + 1]]
        del edges[weakest]
