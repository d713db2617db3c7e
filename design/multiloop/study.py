"""``multiloop``: the best controller for interacting loops, beside the loops tuned alone and the other structures."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from loopwright.base.cached import cached_property
from loopwright.base.errors import InputError
from loopwright.jaxsim.runtime import in_float64
from loopwright.symbolic.transfer import Real

from ..blocks.block import Block, NoSuchFormError
from ..controllers.controller import Controller
from ..optimisation.automatic_choices import check_finite_cost
from ..optimisation.driver import Outcome
from ..plants.properties import survey
from ..results.record import Answer, DesignRecord, Objective
from ..specification.limits import Limit, Standing
from ..specification.spec import Spec
from ..studies import finishing
from ..studies.block_sheet import unseen_scan
from ..studies.tuning import UNBOUNDED, solver_report, tune
from . import description, loops, search
from .judged import Judged
from .law import STRUCTURES, Law
from .pairing import Interaction, Pairing
from .plant import Plant
from .problem import Coupled
from .process import Interacting
from .record import MultiloopRecord, Rival
from .variables import Form

_ACTIVE = 3e-3  # a limit whose verified value is this near its level is active
_NO_LIMIT = 1e30  # on the jitter of a valve whose span is not known
_PLAIN_GAIN, _PLAIN_RESET = 0.5, 4.0  # of a stand-in PI: its loop gain at the plant's pace, and Ti in radians there


@in_float64
def designed(
    process: Interacting, spec: Spec, structure: str, pairing: Pairing | None, block: Block | None = None
) -> MultiloopRecord:
    """The best design, or the reason why there is none."""
    facts = Interaction(Plant(process.plant))
    record = replace(description.plant_record(process, facts, pairing, spec), structure=structure)
    if refusal := description.refusal(record, facts, spec):
        return replace(record, message=refusal)
    return _Study(process, record, spec, block).result(facts)


class _Study:
    """One specification on one pairing."""

    def __init__(self, process: Interacting, record: MultiloopRecord, spec: Spec, block: Block | None) -> None:
        self.process, self.block, self.asked = process, block, spec
        self.spec = replace(
            spec, sample_time=spec.sample_time or (None if block and block.scan else process.sample_time)
        )
        self.record = replace(record, sample_time=self.spec.sample_time)
        if block:
            self._narrow(block)
        self.plants = self.record.plants(self.record.sample_time)

    def _narrow(self, block: Block) -> None:
        """To the block's law and its scan time. Without any, that is one too short to matter."""
        context = loops.context_of(self.record, 0)
        if not (self.spec.sample_time or block.scan):
            pace = max(_pace(self.record.plants(None)[0], loop) for loop in range(len(self.record.pairing)))
            self.spec = replace(self.spec, sample_time=unseen_scan(pace, context.signals))
        self.spec = finishing.narrowed(self.spec, finishing.Finish(block), context)
        self.record = replace(self.record, sample_time=self.spec.sample_time)
        notes = finishing.notes_on(self.asked, finishing.Finish(block))
        if not (self.asked.sample_time or block.scan):
            seconds = (self.spec.sample_time or 0.0) * context.signals.seconds
            notes += [f"No scan time is given, so the settings are for {seconds:g} s. Give it with --sample-time."]
        self.record = self.record.warned("block", notes)

    @cached_property
    def noise(self) -> Real | None:
        """That of the sensors, if there is a limit on the jitter."""
        noise = np.array([signal.noise or 0.0 for signal in self.record.outputs])
        is_known = noise.any() and self.spec.sample_time
        if not is_known and self.spec.jitter is not None and self.spec.jitter < math.inf:
            raise InputError("A limit on the jitter needs the sensors' --noise and a --sample-time.", "jitter")
        return noise if is_known and min(self._jitters) < math.inf else None

    @property
    def _jitters(self) -> list[float]:
        return [self.spec.jitter or self.process.default_jitter(valve) for valve in self.record.valves]

    @cached_property
    def alone(self) -> list[Answer]:
        """What ``tune`` gives for each loop, with the others in manual."""
        found = []
        for loop, jitter in enumerate(self._jitters):
            nominal, *others = (plant.matrix[loop][loop] for plant in self.plants)
            spec = replace(self.spec, plausible=tuple(dict.fromkeys(path for path in others if path.gain)), jitter=None)
            if self.noise is not None and self.noise[loop] and jitter < math.inf:
                quiet = 0.0 if self.spec.jitter else jitter
                spec = replace(spec, noise=float(self.noise[loop]), jitter=jitter, quiet_below=quiet)
            check_finite_cost(nominal, spec)
            found.append(tune((nominal,), spec))
        return found

    @cached_property
    def first(self) -> Law:
        """The loops' own controllers. Where a loop has none, a plain PI stands in."""
        controllers, spec = [], self.spec
        for loop, answer in enumerate(self.alone):
            path, omega = self.plants[0].matrix[loop][loop], _pace(self.plants[0], loop)
            kp = survey(path).sign * _PLAIN_GAIN / float(abs(path((0.1 + 1j) * omega)))
            gains = {"kp": kp, "ki": kp * omega / _PLAIN_RESET * spec.family.has_integral}
            controllers.append(answer.controller or Controller("pi", gains, spec.filter or 0.0))
        law = Law.of(controllers)
        least = (spec.sample_time or 0.0) / 2 * spec.family.has_derivative
        return law._replace(filters=np.maximum(law.filters, least))

    @cached_property
    def weights(self) -> Real:
        """Of the IAEs after a step at each output, and at each input."""
        if self.spec.objective != "both":
            shares = np.array([self.spec.objective == name for name in ("setpoint", "load")])
            return np.asarray(description.span_weights(self.record) * shares[:, None, None])
        # Each output's errors count against the least that its own loop would have alone.
        references = []
        for loop, answer in enumerate(self.alone):
            own = answer.objective.references if isinstance(answer, DesignRecord) and answer.objective else None
            omega = _pace(self.plants[0], loop)
            size = float(abs(self.plants[0].matrix[loop][loop]((0.1 + 1j) * omega)))
            references.append((own.setpoint, own.load) if own else (1 / omega, size / omega))
        rows, columns = self.plants[0].scales
        steps = np.array([np.outer(rows, 1 / rows), np.outer(1 / columns, columns)])
        return np.asarray(steps / np.array(references).T[:, :, None] / (2 * len(rows)))

    def task(self, structure: str, signs: Real) -> Coupled:
        spec, limits = self.spec, [*self.spec.limits]
        if self.noise is not None:  # where tune has chosen a quieter valve for a loop, so does this
            for most, answer in zip(self._jitters, self.alone, strict=True):
                rows = answer.limits or () if isinstance(answer, DesignRecord) else ()
                limits.append(
                    Limit("jitter", next((row.limit for row in rows if row.name == "jitter"), min(most, _NO_LIMIT)))
                )
        is_held = self.noise is not None or (spec.family.has_derivative and spec.level("mks"))
        frees = spec.filter is None and bool(is_held or spec.family.name == "pidf")
        form = Form(spec.family.name, structure, signs, frees, bool(self.block))
        task = Coupled(self.plants, form, limits, self.weights, spec.horizon, self.noise, method=spec.method)
        return replace(task, running=loops.BlockLaw(self.block, self.record, spec)) if self.block else task

    def result(self, facts: Interaction) -> MultiloopRecord:
        record, asked = self.record, self.record.structure
        steady = self.plants[0].lagged(facts.near[:1])[0].real
        works = tuple(record.pairing) in record.workable_pairings or not self.spec.family.has_integral
        signs = np.sign(np.diag(steady) if works else np.diag(np.linalg.inv(steady)))
        # A decoupler is always tried, for what it would gain.
        tasks = [self.task(name, signs) for name in STRUCTURES[not works : 3 if asked == "full" else 2]]
        sets_filters = self.spec.filter is None and self.spec.family.has_derivative and not tasks[0].form.frees_filter
        outcomes = search.optima(tasks, self.first, None if facts.is_singular else steady, sets_filters)
        solved = {task.form.structure: (task, outcome) for task, outcome in zip(tasks, outcomes, strict=True)}
        task, outcome = solved.pop(asked)
        rivals = {name: self._rival(*each) for name, each in solved.items()}
        record = replace(record, alone=self._alone(task), structures=rivals)
        if outcome.status != "optimal":
            return replace(record, status=outcome.status, message=self._why_not(task, outcome, rivals))
        try:
            return self._optimal(record, task, outcome)
        except NoSuchFormError as error:
            return replace(record, message=str(error))

    def _optimal(self, record: MultiloopRecord, task: Coupled, outcome: Outcome) -> MultiloopRecord:
        judged = task.judged(search.law_in(outcome))
        names = [""] * len(self.spec.limits) + [f" at {record.inputs[valve].name}" for valve in record.valves]
        rows = [
            Standing(name=limit.kind, label=limit.label + name, limit=limit.level, value=value)
            for limit, value, name in zip(task.limits, task.values(judged), names, strict=False)
        ]
        record = description.with_verdict(record, judged, task.form.family)
        assert record.metrics and judged.law
        found = replace(
            record,
            status="optimal",
            metrics=replace(record.metrics, cost=outcome.cost),
            objective=Objective(name=self.spec.objective, criterion="iae"),
            limits=tuple(replace(row, active=row.is_within(_ACTIVE)) for row in rows if row.limit < _NO_LIMIT),
            price=search.price(task, outcome, self.spec.mt_follows),
            solver=solver_report(self.spec, outcome),
        )
        if record.structure != "full":
            found = replace(found, loops=loops.designs(record, judged.law, rows, self.block, self.spec))
        return description.with_cautions(found)

    def _rival(self, task: Coupled, outcome: Outcome) -> Rival:
        if outcome.status != "optimal":
            return Rival(status=outcome.status)
        return description.rival(self.record, task.judged(search.law_in(outcome)), "optimal", outcome.cost)

    def _alone(self, task: Coupled) -> Rival:
        if refused := [answer.status for answer in self.alone if not answer.controller]:
            return Rival(status=refused[0])
        judged = Judged(self.plants[:1], self.first, self.spec.horizon)
        stable = judged.nominal.stable
        return description.rival(
            self.record, judged, "stable" if stable else "unstable", task.cost(judged) if stable else None
        )

    def _why_not(self, task: Coupled, outcome: Outcome, rivals: dict[str, Rival]) -> str:
        if outcome.status == "unbounded":
            return UNBOUNDED
        labels = " and ".join(dict.fromkeys(limit.label for limit in task.limits))
        text = f"No {task.form.structure} {task.form.family.upper()} controller was found that meets {labels}"
        text += " on all the models that the log cannot rule out." if len(task.plants) > 1 else "."
        if outcome.start and (worst := task.judged(search.law_in(outcome)).worst(task.choices)).ms < math.inf:
            noise = f" and a noise gain of {worst.mks:.4g}" * bool(self.spec.level("mks"))
            text += f" The nearest has Ms {worst.ms:.5g}, Mt {worst.mt:.5g}{noise}."
        if others := [name for name, each in rivals.items() if each.status == "optimal"]:
            return f"{text} --structure {others[0]} meets them."
        return f"{text} Loosen the limits{', or test the loops for longer' * (len(task.plants) > 1)}."


def _pace(plant: Plant, loop: int) -> float:
    """About the frequency at which a loop of its own would cross over."""
    facts = survey(plant.matrix[loop][loop])
    return facts.limit_frequency(120) or facts.corners[-1]
