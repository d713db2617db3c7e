"""Each of several loops as an ordinary design, and as a named block runs it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from loopwright.base.notices import Notice
from loopwright.symbolic.grammar import number_text
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.transfer import Transfer

from ..blocks import fields
from ..blocks.block import Block, NoSuchFormError
from ..blocks.pid import Pid
from ..results.context import Context
from ..results.record import DesignRecord, in_context
from ..sampled.realisation import Limits
from ..specification.limits import Standing
from ..specification.spec import Spec
from ..studies import finishing
from ..studies.analysis import analyze
from ..studies.block_sheet import ONE_OF_SEVERAL, as_block_runs
from .law import Law
from .record import MultiloopRecord


def role_of(record: MultiloopRecord, loop: int) -> Notice:
    """Which signals a loop's design joins, since it may be stored and exported apart from the others."""
    output, valve = record.outputs[loop].name, record.inputs[record.valves[loop]].name
    text = f"This is loop {loop + 1} of {len(record.pairing)} that interact. It controls {output} by {valve}."
    if record.structure == "decoupled":
        text += " Its output goes through the decoupler, and must not drive that valve alone."
    return Notice(f"{text} Change it only together with the others.", ONE_OF_SEVERAL)


def context_of(record: MultiloopRecord, loop: int) -> Context:
    """What is known of one loop's two signals."""
    signals = {"input": record.inputs[record.valves[loop]], "output": record.outputs[loop]}
    units = {role: signal.unit for role, signal in signals.items()} | {"time": record.time_unit}
    spans = {role: signal.span for role, signal in signals.items()}
    return Context(
        units=units if any(units.values()) else None,
        spans=spans if any(spans.values()) else None,
        operating_point={role: each.level for role, each in signals.items() if each.level is not None} or None,
        noise=signals["output"].noise,
        trust=record.trust,
    )


class BlockLaw:
    """Turns a law into the one that a block runs, once its settings are typed in as they are printed."""

    def __init__(self, block: Block, record: MultiloopRecord, spec: Spec) -> None:
        self._block, self._period, self._family = block, spec.sample_time or 0.0, spec.family.name
        self._signals = [context_of(record, loop).signals for loop in range(len(record.pairing))]

    def __call__(self, law: Law) -> Law:
        block, period, found = self._block, self._period, []
        for controller, signals in zip(law.controllers(self._family), self._signals, strict=True):
            pid = Pid.nearest(finishing.unscanned(controller, period) if block.rectangles else controller)
            if (pid.kp or not block.field("ti")) and not (pid.direct and block.one_way):  # else its sheet says why not
                printed = fields.written(block, pid, period, signals, Limits()).values
                controller = as_block_runs(block, fields.read(block, printed, signals, period).pid, period)
            found.append(controller)
        return Law.of(found, law.decoupler)


def designs(
    record: MultiloopRecord, law: Law, limits: Sequence[Standing], block: Block | None, spec: Spec
) -> tuple[DesignRecord, ...]:
    """Each on its plant while the other controllers are in manual. Without a decoupler, it keeps the limits."""
    found, plants, count = [], record.plants(None)[0].matrix, len(spec.limits)
    for loop, controller in enumerate(law.controllers(spec.family.name)):
        context, plant = context_of(record, loop), _behind(plants[loop], law.decoupler[:, loop].tolist())
        design = in_context(
            analyze((plant,), controller, spec.horizon, record.sample_time, noise=context.noise), context
        )
        if record.structure == "diagonal":
            own = (*limits[:count], *limits[count:][loop : loop + bool(context.noise)])
            design = replace(design, limits=tuple(replace(row, value=getattr(design.metrics, row.name)) for row in own))
        design = replace(design, warnings=(role_of(record, loop), *design.warnings))
        if block:
            try:
                design = _in_block(design, block, spec)
            except NoSuchFormError as error:
                raise NoSuchFormError(f"Loop {loop + 1}: {error}") from None
        found.append(design)
    return tuple(found)


def _in_block(design: DesignRecord, block: Block, spec: Spec) -> DesignRecord:
    if not design.metrics.stable:
        raise NoSuchFormError("It is unstable while the other blocks are in manual. Use --structure diagonal.")
    design = finishing.weighted(finishing.as_entered(block, design), spec.weights, False, block=block)
    return finishing.with_sheet(design, finishing.sheet_of(design, block))


def _behind(paths: Sequence[Transfer], shares: Sequence[float]) -> Transfer:
    """An output's response to a controller that moves the valves in these shares."""
    terms = [(share, path) for share, path in zip(shares, paths, strict=True) if share and path.gain]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return read_plant("+".join(f"({number_text(share)})*({path.text})" for share, path in terms) or "0")
