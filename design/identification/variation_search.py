"""Look for a gain, a delay or lags that vary."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .estimate import Estimate, combination, project, variance_of
from .noise import whitener
from .refinement import refine
from .variation import Variation, cuts, move_starts

TRENDS = (-0.5, -0.15, 0.15, 0.5)  # of the delay and the lags, from which a search starts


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
    trends = ["delay"] * (account.delay > 2 * record.step) + ["lag"] * bool(account.shape and held)
    for name in trends if record.switches.size > 2 else ():
        if not getattr(old, name):
            tried = (project(record, account._replace(variation=old._replace(**{name: each}))) for each in TRENDS)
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
