"""The summaries of ``tank`` and ``simulate`` for several tanks, valves and sensors."""

from loopwright.base.storable import Json
from loopwright.design.multiloop.record import MultiloopRecord

from ..text import amount, indented, number, table, warnings
from .multiloop import plant_lines
from .simulation import SHOWN_EVENTS


def model_lines(data: Json) -> list[str]:
    """The steady state, the interaction and the matrix; or LaTeX alone."""
    if data["form"] == "latex":
        return [f"G(s) = {data['latex']['plant']}"]
    signals = {"levels": [each | {"unit": "m"} for each in data["tanks"]]}
    signals |= {"valves": data["inputs"], "sensors": data["outputs"]}
    steady = (
        f"The {kind}: {', '.join(each['name'] + ' ' + amount(each['level'], each['unit']) for each in rows)}."
        for kind, rows in signals.items()
    )
    return [
        "The steady state, whose units are also the model's, with time in seconds",
        *(line for text in steady for line in indented(text)),
        "",
        *plant_lines(MultiloopRecord.from_dict(data), verbose=True),
        *warnings(data["warnings"]),
    ]


def run_lines(data: Json) -> list[str]:
    """Each loop's figures for the whole run, and for the first events."""
    scenario, loops, events = data["scenario"], data["loops"], data["events"]
    found = [f"Simulated {amount(scenario['duration'], 's')}, sampled every {amount(scenario['sample_time'], 's')}."]
    for loop in loops:
        found += indented(
            f"{loop['sensor']} by {loop['valve']}: IAE {amount(loop['iae'], loop['unit'] + '·s')};",
            f"peak {amount(loop['peak'], loop['unit'], digits=3)};",
            f"final error {amount(loop['final_error'], loop['unit'], digits=2)};",
            f"at a limit for {amount(loop['time_saturated'], 's')}",
        )
    columns, units = {"time": "time", "change": "change"}, {"time": "s"}
    signals = {f"setpoint {loop['sensor']}": loop["unit"] for loop in loops}
    rows = [
        {"time": each["time"]}
        | {"change": ", ".join(f"{n} {amount(x, signals.get(n, 'm^3/s'))}" for n, x in each["changes"].items())}
        | {f"{key} {k}": number(x, digits=3) for key in ("iae", "peak") for k, x in enumerate(each[key])}
        for each in events[:SHOWN_EVENTS]
    ]
    for key, heading, time in (("iae", "IAE", "·s"), ("peak", "peak", "")):
        columns |= {f"{key} {k}": f"{heading} {loop['sensor']}" for k, loop in enumerate(loops)}
        units |= {f"{key} {k}": loop["unit"] + time for k, loop in enumerate(loops)}
    found += ["", *table(columns, rows, units)] * bool(rows)
    found += [f"  and {len(events) - len(rows)} more: see --json"] * (len(events) > len(rows))
    return [*found, *warnings(data["warnings"])]
