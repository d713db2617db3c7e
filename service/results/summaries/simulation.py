"""The summary of ``simulate``."""

from loopwright.base.storable import Json

from ..text import amount, table, warning_sentences

SHOWN_EVENTS = 30


def iae_unit(data: Json) -> str:
    return "·".join(units) if all(units := (data["level_unit"], data["units"]["time"])) else ""


def lines(data: Json) -> list[str]:
    """The whole run's figures and those of its first events; and the same with today's settings."""
    scenario, time = data["scenario"], data["units"]["time"]
    start = "a level" if "height" in data else "rest at an output"
    opening = (
        f"Simulated {amount(scenario['duration'], time)} from {start} of "
        f"{amount(scenario['level'], data['level_unit'])}, sampled every {amount(scenario['sample_time'], time)}."
    )
    today = ["", "With today's settings:", *_run_lines(data, data["current"])] if "current" in data else []
    return [opening, *_run_lines(data, data), *today, *warning_sentences(data["warnings"])]


def _run_lines(data: Json, run: Json) -> list[str]:
    figures, level, time, iae = run["metrics"], data["level_unit"], data["units"]["time"], iae_unit(data)
    columns = {
        "time": ("time", time),
        "kind": ("change", ""),
        "setpoint": ("setpoint", level),
        "load": ("load", data["load_unit"]),
        "iae": ("IAE", iae),
        "overshoot": ("overshoot", "%"),
        "linear_overshoot": ("if linear", "%"),
        "peak": ("peak", level),
        "settling_time": ("settles in", time),
    }
    headings, units = ({key: pair[index] or "" for key, pair in columns.items()} for index in (0, 1))
    hidden = len(run["events"]) - SHOWN_EVENTS
    return [
        f"  IAE {amount(figures['iae'], iae, digits=5)}; {'level' if 'height' in data else 'output'} from "
        f"{figures['lowest_level']:.4g} to {amount(figures['highest_level'], level)}; final error "
        f"{amount(figures['final_error'], level, digits=2)}",
        f"  The control moves {amount(figures['control_variation'], data['units']['input'])} in all, and is at a "
        f"limit for {amount(figures['time_saturated'], time)}.",
        *(["", *table(headings, run["events"][:SHOWN_EVENTS], units)] if run["events"] else []),
        *([f"  and {hidden} more: see --json"] if hidden > 0 else []),
    ]
