"""The summary of ``assess``, and its table for a spreadsheet."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

from loopwright.base.storable import Json

from ..text import amount, number, paragraphs, table, warnings
from . import answer, settings

if TYPE_CHECKING:
    from loopwright.design.assessment.loop import Loop
    from loopwright.design.assessment.site import Assessed
    from loopwright.design.results.record import DesignRecord

_NAMED = 12  # columns that were left out for one reason; --verbose names them all
_LABELS = {"none": "no fault found", "unknown": "cannot tell", "oscillating": "cycles, cause unknown"}


def label(row: Assessed) -> str:
    """The diagnosis in a word or two."""
    source = next((each.source for each in row.findings if each.source), None)
    return f"disturbed by {source}" if row.diagnosis == "disturbed" else _LABELS.get(row.diagnosis, row.diagnosis)


def headline(rows: list[Assessed]) -> str:
    counts = Counter(row.diagnosis for row in rows)
    faulty = len(rows) - counts["none"] - counts["unknown"] - counts["disturbed"]
    parts = [f"{faulty} of {len(rows)} loop{'s' * (len(rows) > 1)} need{'s' * (faulty == 1)} work."]
    parts += [f"No fault found: {counts['none']}."] * bool(counts["none"])
    parts += [f"Disturbed by another loop: {counts['disturbed']}."] * bool(counts["disturbed"])
    parts += [f"With too little data to tell: {counts['unknown']}."] * bool(counts["unknown"])
    verdicts = Counter(row.change.verdict for row in rows if row.change)
    changes = ", ".join(f"{verdicts[each]} {each}" for each in ("better", "worse", "unclear"))
    return " ".join(parts + [f"Against the earlier log: {changes}."] * bool(verdicts))


def settings_words(design: DesignRecord) -> str:
    """The settings to enter, what they mean, and what they gain."""
    entered = ", ".join(settings.cells(design.controller, design.signals).values())
    form = settings.sentences(design.controller, design.signals, percent=False)[0]
    scale = "The gain is in the log's units, not in percent of span."
    words = " ".join([f"{entered}.", form, scale, *answer.benefit(design)])
    return words.replace(" Ms ", " Ms (the most by which the loop amplifies a disturbance) ", 1)


def cells(rows: list[Assessed], loops: Mapping[str, Loop]) -> list[dict[str, str]]:
    """The ranked table, with its headings as keys."""
    return [
        {
            "loop": row.tag,
            "diagnosis": label(row),
            "manual": f"{row.facts.manual:.0%}",
            "at limit": f"{row.facts.saturated:.0%}",
            "mean error": amount(row.facts.error, row.units["measurement"], digits=3),
            f"travel{rate}": number(row.facts.travel, "-", 3),
            f"reversals{rate}": number(row.facts.reversals, "-", 3),
            "cycle": loops[row.tag].lasting(row.cycle.period) if row.cycle and row.cycle.period else "-",
        }
        | ({"change": row.change.verdict} if row.change else {})
        for rate in ["/h" if all(row.units["time"] == "s" for row in rows) else ""]
        for row in rows
    ]


def sentences(row: Assessed) -> list[str]:
    """A loop's findings and its change."""
    change = [f"{row.change.verdict.capitalize()}. {row.change.message}"] if row.change else []
    return [*(each.message for each in row.findings), *change]


def shared(data: Json) -> list[str]:
    """A sentence for each oscillation that is in several loops."""
    return [event["message"] for event in data["oscillations"] if event["loops"][1:]]


def left_out(data: Json, most: int | None = None) -> list[str]:
    """A sentence for each reason."""
    names = defaultdict(list)
    for each in data["left_out"]:
        names[each["reason"]].append(each["name"])
    more = {
        reason: f" and {len(found) - most} more" if most and found[most:] else "" for reason, found in names.items()
    }
    return [f"Left out: {', '.join(found[:most])}{more[reason]}. {reason}" for reason, found in names.items()]


def lines(rows: list[Assessed], loops: Mapping[str, Loop], data: Json, verbose: bool) -> list[str]:
    """The table, the shared cycles, and then what to do. Among several, sound loops are left to ``verbose``."""
    ranked = cells(rows, loops)
    found = [*paragraphs([data["message"]]), "", *table({name: name for name in ranked[0]}, ranked)]
    found += ["", *paragraphs(shared(data), "  ")] * bool(shared(data))
    shown = [row for row in rows if verbose or not rows[1:] or row.diagnosis != "none" or row.design or row.change]
    for row in shown:
        found += [
            "",
            f"{row.tag}: {label(row)}",
            *paragraphs((f"  {s}" for s in [*sentences(row), f"Next: {row.action}"]), "    "),
        ]
    notes = ["--verbose also shows the loops with no fault found."] * (len(shown) < len(rows))
    notes += left_out(data, None if verbose else _NAMED)
    return [*found, *[""] * bool(notes), *paragraphs(notes, "  "), *warnings(data["warnings"])]


def sheet(rows: list[Assessed]) -> list[list[object]]:
    """The headings, and a row for each loop with its figures in full."""
    found = []
    for rank, row in enumerate(rows, 1):
        own: dict[str, object] = {"rank": rank, "tag": row.tag, "diagnosis": row.diagnosis, "action": row.action}
        own |= {each.name: getattr(row.facts, each.name) for each in fields(row.facts)[1:]}
        own |= {name: getattr(row.cycle, name, None) for name in ("period", "strength")}
        own |= {"source": next((each.source for each in row.findings if each.source), None)}
        if row.change:
            own["verdict"] = row.change.verdict
            for name, ratio in (("error", row.change.error), ("travel", row.change.travel)):
                own |= {f"{name}_{end}": getattr(ratio, end, None) for end in ("ratio", "low", "high")}
        found.append(own | {"findings": " ".join(each.message for each in row.findings)})
    return [list(found[0]), *(list(each.values()) for each in found)]
