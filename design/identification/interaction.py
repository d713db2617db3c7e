"""What a log with several inputs and outputs establishes: a row of paths for each output, and the matrices near it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from loopwright.symbolic.transfer import Real

from .cleaning import Cleaned, cleaned
from .estimate import Account, Estimate, Path, combination, project
from .evidence import Evidence
from .judge import CLOSE, FOLLOWS, is_rival, judged, misfit, short_misfit
from .models import MODELS
from .paths import BANK, alone, first_guess, pruned, responses, searched
from .plausible import REGION, WAYS, Member, Region, critical_frequencies
from .record import MIN_SAMPLES, Record
from .refinement import settled
from .statistics import OUTLIER, robust_deviation
from .stretches import BUDGET, OUTLINE
from .structures import CUTOFFS, Ladder, lively

STEADY = 0.01  # rad over the whole record: slow enough to stand for the steady state, and finite for an integrator
MISSED = 0.5  # of an output's spread: with several paths to spend, a fit that misses more may have found none of them
# The share of an input's effect that is its own. No real plant is linear to the first, and few are to the second.
TOGETHER, ALIKE = 0.02, 2 * CLOSE

Paths = list[Member | None]  # by input; None where the output does not answer


@dataclass(frozen=True, eq=False)
class Row:
    """The fits of one output. ``records`` has that output with each input, and ``best`` is the judge's choice."""

    records: list[Record]
    cleaning: Cleaned
    best: Estimate
    plain: Estimate
    likely: Estimate

    @classmethod
    def of(cls, sources: Sequence[Record]) -> Row:
        records, cleaning = prepared(sources, BUDGET // 2)
        with threadpool_limits(1, "blas"):
            plain, likelies = searched(records)
        return cls(records, cleaning, *judged([plain], likelies))

    def evidence(self) -> Evidence:
        """On the strongest path, as if the output had no other input."""
        best = alone(self.best)
        record = best.record
        likely = settled(record, lively(record, best.account)) if best.account.noise.is_plain else best
        return Evidence(record, self.cleaning, None, Ladder(record, 0.0, best), best, [best], [], best, likely)

    @property
    def paths(self) -> Paths:
        return paths_of(self.records, self.best)

    @property
    def is_disputed(self) -> bool:
        """Whether a loose fit may have been misled: by a large leap, or to a path that the likelihood does not see."""
        path = paths_of(self.records, self.likely)[self.records.index(self.best.record)]
        leaps = self._leap[1] > FOLLOWS * self.best.record.spread
        return leaps or path is None or bool(path.weights[0] * self.best.gain < 0)

    @property
    def upset(self) -> float | None:
        """The log's time just before the output's largest leap, if that leaves enough to fit."""
        record, row = self.best.record, self._leap[0]
        is_late = row > record.time.size / 10 + 2 * MIN_SAMPLES
        return record.origin + float(record.time[row - MIN_SAMPLES]) if is_late else None

    @property
    def _leap(self) -> tuple[int, float]:
        """The row and the size of the largest change that neither the inputs nor noise explain; else zeros."""
        changes = np.diff(self.likely.residuals + self.likely.upset_response)
        row = int(np.argmax(np.abs(changes)))
        return (row, abs(float(changes[row]))) if abs(changes[row]) > OUTLIER * robust_deviation(changes) else (0, 0.0)

    def furthest(self, quantity: Callable[[Paths], float], fall: float, absent: bool = False) -> Paths:
        """The plausible paths with the most of a quantity. With ``absent``, those that did not show may be small."""
        found, account = self.best, self.best.account
        if absent:
            like = Account(account.model, account.shape, account.delay)
            more = (Path(each, like) for each, path in zip(self.records, self.paths, strict=True) if path is None)
            found = project(found.record, account._replace(others=(*account.others, *more)))
        region = Region(found)
        (gradient,) = region.gradients(lambda member: np.array([quantity(paths_of(self.records, found, member))]))
        return paths_of(self.records, found, region.furthest(gradient, fall))

    def strongest(self, way: complex) -> Paths:
        """The plausible paths with the most gain or lag where a loop may cross over, each weighted by its effect."""
        record = self.best.record
        effects = {
            path.signal: np.std(each) / record.spread
            for path, each in zip(self.best.paths, responses(self.best), strict=True)
        }
        omegas = {k: critical_frequencies(p, record.step, record.covered)[:2] for k, p in enumerate(self.paths) if p}

        def reach(paths: Paths) -> float:
            logs = ((k, path.logarithm(omegas[k])) for k, path in enumerate(paths) if path)
            return float(sum(effects[self.records[k]] * (way * each).real.mean() for k, each in logs))

        return self.furthest(reach, REGION)

    @property
    def rival(self) -> Paths:
        """The paths by the other kind of fit, if the log cannot rule it out; else the best ones."""
        other = self.likely if self.best is self.plain else self.plain
        paths = paths_of(self.records, other)
        # No one controller suits both signs of a path, and an integrator changes what a steady state is.
        alike = all(
            a.weights[0] * b.weights[0] > 0 and a.account.model.integrating == b.account.model.integrating
            for a, b in zip(paths, self.paths, strict=True)
            if a and b
        )
        return paths if alike and is_rival(other, self.best) else self.paths


def missed(found: Estimate) -> float:
    """What its simulation misses, where a slow drift is no fault."""
    return min(misfit(found), short_misfit(found))


def outline(sources: Sequence[Record]) -> Paths | None:
    """A quick fit of first-order paths to one output, if that follows it."""
    if sources[0].time.size < len(sources) * MIN_SAMPLES or not np.ptp(sources[0].output):
        return None
    records, _ = prepared(sources, OUTLINE)
    with threadpool_limits(1, "blas"):
        found = pruned(first_guess(records, CUTOFFS[::2]))
    return paths_of(records, found) if missed(found) < MISSED else None


def prepared(sources: Sequence[Record], most: int) -> tuple[list[Record], Cleaned]:
    """Records of one output with each input, without its false samples, and thinned to ``most``."""
    cleaning = cleaned(min(sources, key=lambda each: each.switches[1]))
    record = cleaning.record.thinned(most)
    inputs = (each.input_averaged(record.time) if each.switches.size > 2 * most else each for each in sources)
    return [replace(record, switches=each.switches, levels=each.levels) for each in inputs], cleaning


def paths_of(records: Sequence[Record], found: Estimate, near: Member | None = None) -> Paths:
    """The paths of an estimate, or of a member ``near`` it, in the order of the records."""
    account, weights = near or Member.of(found)
    paths = zip([Path(found.record, account._replace(others=())), *account.others], found.slices, strict=True)
    members = {path.signal: Member(path.account, weights[own]) for path, own in paths}
    return [members.get(each) for each in records]


def steady_gains(matrix: Sequence[Paths], duration: float) -> Real:
    s = np.array(STEADY / duration + 0j)
    return np.array(
        [[p.weights[0] / p.account.model.denominator(s, p.account.shape).real if p else 0 for p in r] for r in matrix]
    )


def plausible_matrices(rows: Sequence[Row]) -> list[list[Paths]]:
    """Those with the least and the greatest determinant, with the most gain and lag, and of the rival fits."""
    duration = rows[0].best.record.covered
    gains = steady_gains([row.paths for row in rows], duration)

    def determinant(index: int, way: float) -> Paths:
        # Over its own value, the determinant is this linear function of one row. The rows share the fall.
        slopes = way * np.linalg.inv(gains)[:, index]
        return rows[index].furthest(lambda p: steady_gains([p], duration)[0] @ slopes, REGION / len(rows), True)

    matrices = [[determinant(index, way) for index in range(len(rows))] for way in (-1, 1)]
    return [*matrices, *([row.strongest(way) for row in rows] for way in WAYS[1:3]), [row.rival for row in rows]]


def own_shares(drives: Sequence[Record], pace: float) -> list[float]:
    """For each input, the share of its effect through a lag of ``pace`` that no quick filter of the others imitates."""
    lags = [pace, *np.geomspace(drives[0].step / 3, 2 * pace, BANK).tolist()]
    banks = [np.array([each.levelled(MODELS["fopdt"].forced(each, (lag,), 0.0)[0]) for lag in lags]) for each in drives]
    shares = []
    for index, (own, *_) in enumerate(banks):
        others = np.vstack(banks[:index] + banks[index + 1 :])
        shares.append(float(np.std(own - combination(others, own) @ others) / (np.std(own) or 1.0)))
    return shares
