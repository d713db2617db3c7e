"""What a design of interacting loops says: of the plant before any tuning, and of a controller that was judged."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from loopwright.base.notices import Notice
from loopwright.base.quantities import number
from loopwright.symbolic.matrix import Matrix, matrix_text
from loopwright.symbolic.transfer import Real

from ..controllers.controller import CUSTOM
from ..specification.fitness import NOTABLE_RISE
from ..specification.spec import STANDARD_MS, Spec
from .judged import Judged
from .law import GAINS
from .pairing import Interaction, Pairing
from .plant import combinations_of
from .process import Interacting
from .record import Figures, Manual, MatrixController, MultiloopRecord, Rival, Table, Zero, law_of

_ILL_CONDITIONED = 10.0  # a relative gain: an error of a tenth in one path can then reverse the determinant
_MOSTLY, _NO_SHARE = 0.9, 1e-9  # of a zero's limit, for one output
_FRAGILE = 1.3  # times the design's Ms: with loops in manual, more than this is worth a warning
_VANISHED = 2e-3  # an integral term this small beside the proportional one, at crossover, takes ages to act


def plant_record(process: Interacting, facts: Interaction, pairing: Pairing | None, spec: Spec) -> MultiloopRecord:
    """All that needs no controller."""
    workable = [each for each in facts.ranked if not facts.is_singular and facts.failing(each) is None]
    record = MultiloopRecord(
        trust=process.trust,
        plant=matrix_text(process.plant),
        inputs=process.inputs,
        outputs=process.outputs,
        time_unit=process.time_unit,
        rga=_table(facts.relative_gains),
        pairing=_numbered(pairing or facts.ranked[0]),
        workable_pairings=tuple(map(_numbered, workable)),
        zeros=tuple(_zero(facts, zero, spec.level("ms") or STANDARD_MS) for zero in facts.zeros),
        plausible=tuple(map(matrix_text, process.plausible)) or None,
        model=process.model,
        series=process.series or None,
        warnings=process.warnings,
    )
    return replace(record, pairing_reason=_why(record, facts)).warned("interaction", _plant_cautions(record))


def _numbered(indices: Sequence[int]) -> tuple[int, ...]:
    return tuple(index + 1 for index in indices)


def _table(values: Real) -> Table:
    return tuple(map(tuple, (values + 0.0).tolist()))


def _zero(facts: Interaction, zero: complex, ms: float) -> Zero:
    """S is 1 at a zero in the right half-plane, which with |S| ≤ Ms leaves a bandwidth of |z|·(1 − 1/Ms)."""
    if zero.real <= 0:
        return Zero(real=zero.real, imaginary=zero.imag)
    shares = tuple(facts.shares(zero).tolist())
    return Zero(real=zero.real, imaginary=zero.imag, bandwidth=abs(zero) * (1 - 1 / ms), shares=shares)


def pairs(record: MultiloopRecord, pairing: Sequence[int]) -> str:
    """A pairing in words."""
    named = zip(record.outputs, pairing, strict=True)
    return ", ".join(f"{output.name} by {record.inputs[number - 1].name}" for output, number in named)


def flag_for(record: MultiloopRecord, pairing: Sequence[int]) -> str:
    """The flag that chooses a pairing, with its meaning."""
    return f"--pairing {' '.join(map(str, pairing))} ({pairs(record, pairing)})"


def _why(record: MultiloopRecord, facts: Interaction) -> str:
    """Why this pairing was chosen, or what speaks against it."""
    if facts.is_singular:
        return "The steady gains are singular: the inputs cannot set the outputs independently."
    gains = [record.rga[loop][valve] for loop, valve in enumerate(record.valves)]
    stated = f"Its relative gains are {', '.join(number(gain, digits=3) for gain in gains)}"
    if (failing := facts.failing(tuple(record.valves))) is None:
        if len(record.workable_pairings) == 1:
            return f"{stated}. No other pairing works with integral action, whichever loops are in manual."
        if record.pairing == record.workable_pairings[0]:
            return f"{stated}. Of the pairings that work, it has them nearest to 1, with the paths' speeds counted."
        return f"{stated}. Less interaction is likely with {flag_for(record, record.workable_pairings[0])}."
    names = names_of(record, failing)
    if len(failing) == 1:
        return f"{record.inputs[record.valves[failing[0]]].name} has no lasting effect on {names}."
    return (
        f"{stated}. The loops of {names} reverse each other's steady gain, so with integral action they are unstable "
        "either together or alone."
    )


def refusal(record: MultiloopRecord, facts: Interaction, spec: Spec) -> str | None:
    """Why no search is needed, if so."""
    failing, workable = facts.failing(tuple(record.valves)), record.workable_pairings
    if spec.family.has_integral and facts.is_singular:
        return f"{record.pairing_reason} With integral action the valves would drift apart. Control fewer outputs."
    is_dead = failing is not None and len(failing) == 1
    if is_dead or (failing and spec.family.has_integral and (workable or record.structure == "diagonal")):
        remedy = "No pairing works with one controller for each loop. Use --structure decoupled or full."
        remedy = f"Use {flag_for(record, workable[0])}." if workable else remedy
        return f"The pairing {pairs(record, record.pairing)} cannot work. {record.pairing_reason} {remedy}"
    if spec.family.has_integral and (most := spec.level("mks")):
        steady = facts.plant.lagged(facts.near[:1])[0].real[:, record.valves]
        choices = combinations_of(len(steady))[: None if record.structure == "diagonal" else 1]
        if (least := max(np.linalg.norm(np.linalg.inv(steady[np.ix_(c, c)]), 2) for c in choices)) > most:
            return (
                f"With integral action the noise gain ‖KS‖∞ is at least {least:.4g}, the move that a unit step of the "
                "setpoints can need. Raise --mks above that."
            )
    return None


def zero_sentence(record: MultiloopRecord) -> str:
    """What the slowest zero in the right half-plane costs; empty if there is none."""
    if not (zero := next((each for each in record.zeros if each.bandwidth), None)):
        return ""
    assert zero.bandwidth and zero.shares
    named = [(share, each.name) for share, each in zip(zero.shares, record.outputs, strict=True) if share > _NO_SHARE]
    mix = " and ".join(name for _, name in named)
    mix = f"a mix of {mix}" + f", mostly {max(named)[1]}," * (max(named)[0] > _MOSTLY) if named[1:] else mix
    place = f"+{zero.real:.4g}" + f" ± {zero.imaginary:.4g}j" * bool(zero.imaginary)
    ms = 1 / (1 - zero.bandwidth / math.hypot(zero.real, zero.imaginary))
    time = f"{number(1 / zero.bandwidth, digits=3)} {record.time_unit or ''}".strip()
    return (
        f"The plant has a zero in the right half-plane, at {place}. With any controller and any pairing, "
        f"{mix} moves the wrong way at some time after a setpoint step, and at Ms {ms:.3g} its time constant is about "
        f"{time} or longer."
    )


def _plant_cautions(record: MultiloopRecord) -> Iterator[str]:
    if _ILL_CONDITIONED < (largest := float(np.abs(record.rga).max())) < math.inf:
        yield (
            f"A relative gain of {largest:.3g} means that the inputs act almost alike. An error of "
            f"{1 / largest:.1%} in the gain of one path can make any controller with integral action unstable."
        )


def span_weights(record: MultiloopRecord) -> Real:
    """What turns the IAEs after steps at the outputs, and at the inputs, into percent of the spans that are known."""
    outputs, inputs = (
        np.array([(each.span[1] - each.span[0]) / 100 if each.span else 1.0 for each in signals])
        for signals in (record.outputs, record.inputs)
    )
    return np.array([np.outer(1 / outputs, outputs), np.outer(1 / outputs, inputs[record.valves])])


def figures(record: MultiloopRecord, judged: Judged) -> Figures:
    if not judged.nominal.stable:
        return Figures(stable=False)
    found, everything, order = judged.responses, combinations_of(len(record.pairing))[:1], np.argsort(record.valves)
    setpoint, load = found.iae * span_weights(record)
    noise = np.array([signal.noise or 0.0 for signal in record.outputs])
    return Figures(
        stable=True,
        **judged.nominal.peaks._asdict(),
        worst_ms=judged.worst(everything).ms if judged.verdicts(everything[0])[1:] else None,
        jitter=tuple(judged.nominal.jitter(noise)[order].tolist()) if noise.any() and record.sample_time else None,
        iae_load=float(load.sum()),
        iae_setpoint=float(setpoint.sum()),
        iae_loads=_table(load[:, order]),
        horizon=found.horizon,
        converged=found.converged,
    )


def _by_input(record: MultiloopRecord, matrix: Matrix) -> Matrix:
    return tuple(matrix[loop] for loop in np.argsort(record.valves))


def rival(record: MultiloopRecord, judged: Judged, status: str, cost: float | None) -> Rival:
    found = replace(figures(record, judged), cost=cost, iae_loads=None)
    texts = tuple(tuple(path.text for path in row) for row in _by_input(record, judged.matrix))
    return Rival(status=status, matrix=texts, **{each.name: getattr(found, each.name) for each in fields(found)})


def with_verdict(record: MultiloopRecord, judged: Judged, family: str = "") -> MultiloopRecord:
    """``record`` with the controller and its figures, also with loops in manual."""
    matrix, order, law = _by_input(record, judged.matrix), np.argsort(record.valves), law_of(judged.matrix)
    family = family or ("".join(n[1] for n, g in zip(GAINS, law.gains, strict=True) if g.any()) if law else CUSTOM)
    controller = MatrixController(
        family=family,
        matrix=tuple(tuple(path.text for path in row) for row in matrix),
        expression=matrix_text(matrix),
        parameters=law and {n: _table(g[order]) for n, g in zip(GAINS, law.gains, strict=True) if n[1] in family},
        filters=law and tuple(law.filters.tolist()),
        decoupler=_table(judged.law.decoupler[order]) if judged.law and record.structure == "decoupled" else None,
    )
    if controller.decoupler:  # for outputs and valves in percent of the valves' spans, as most blocks have them
        spans = np.array([each.span[1] - each.span[0] if each.span else 100.0 for each in record.inputs])
        shares = np.array(controller.decoupler) * spans[record.valves] / spans[:, None]
        controller = replace(controller, decoupler_percent=_table(shares))
    return replace(record, controller=controller, metrics=figures(record, judged), manual=manual_rows(judged))


def manual_rows(judged: Judged) -> tuple[Manual, ...]:
    """One for each choice of loops in manual, the fewest first."""
    rows, count = [], len(judged.matrix)
    for closed in combinations_of(count)[1:]:
        worst, manual = judged.worst([closed]), _numbered([loop for loop in range(count) if loop not in closed])
        rows.append(Manual(manual=manual, stable=worst.ms < math.inf, ms=worst.ms, mt=worst.mt))
    return tuple(sorted(rows, key=lambda row: (len(row.manual), row.manual)))


def names_of(record: MultiloopRecord, loops: Sequence[int]) -> str:
    """The outputs of some loops."""
    return " and ".join(record.outputs[loop].name for loop in loops)


def with_cautions(record: MultiloopRecord) -> MultiloopRecord:
    """``record`` with what a user should know beyond its figures."""
    return record.warned("interaction", _cautions(record)) if record.metrics and record.metrics.stable else record


def _cautions(record: MultiloopRecord) -> Iterator[Notice | str]:
    metrics = record.metrics
    assert metrics

    def named(rows: Sequence[Manual]) -> str:
        return ", or ".join(names_of(record, [loop - 1 for loop in row.manual]) for row in rows)

    if unstable := [row for row in record.manual or () if not row.stable]:
        yield f"With {named(unstable)} in manual, the rest is unstable. Switch all the loops together."
    level = _FRAGILE * max(metrics.worst_ms or metrics.ms, STANDARD_MS)
    if fragile := [row for row in record.manual or () if row.stable and row.ms > level]:
        yield f"With {named(fragile)} in manual, Ms rises to {max(row.ms for row in fragile):.3g}."
    if (worst := metrics.worst_ms or 0.0) > NOTABLE_RISE * metrics.ms and not record.limits:
        outcome = f"Ms reaches {worst:.3g}" if worst < math.inf else "the loops are unstable"
        yield Notice(f"On a model that the log cannot rule out, {outcome}.", "trust" if worst < math.inf else "unsafe")
    if metrics.mks == math.inf:
        text = "The noise gain ‖KS‖∞ is unbounded, so noise is amplified without limit. Filter the derivative."
        yield Notice(text, "unfiltered", "filter")
    for output, design in zip(record.outputs, record.loops if record.limits and record.loops else (), strict=False):
        gains = design.controller.parameters
        if abs(gains.get("ki", math.inf)) <= _VANISHED * abs(gains["kp"]) * design.metrics.crossover_frequency:
            text = f"The integral action for {output.name} has all but vanished, so a load leaves an offset for long."
            yield Notice(f"{text} --objective load keeps more of it.", "offset")
    if not metrics.converged:
        text = f"The errors have not died out at the horizon {metrics.horizon:.4g}, and the IAEs are up to there."
        yield Notice(text, "offset")
    if record.loops and record.structure == "decoupled" and record.loops[0].block:
        yield Notice("The blocks must be joined to the valves through the decoupler.", "decoupler")
