"""The summaries of ``tank`` and ``simulate`` for several tanks, valves and sensors."""

from loopwright.base.storable import Json

from ..text import amount, rounded, warnings


def model_lines(data: Json) -> list[str]:
    """The steady state and the matrix; or LaTeX alone."""
    if data["form"] == "latex":
        return [f"G(s) = {data['latex']['plant']}"]
    inputs, outputs = data["inputs"], data["outputs"]
    rows = [row.split(", ") for row in data["plant"][1:-1].split("; ")]
    return [
        "At the operating point:",
        *(f"  The tank {each['name']} stands at {amount(each['level'], 'm')}." for each in data["tanks"]),
        *(f"  The valve {each['name']} is set to {amount(each['level'], each['unit'])}." for each in inputs),
        *(f"  The sensor {each['name']} reads {amount(each['level'], each['unit'])}." for each in outputs),
        "",
        "From each valve to each sensor, with time in seconds:",
        *(
            f"  {valve['name']} to {sensor['name']} ({sensor['unit']}/{valve['unit']}): {rounded(entry)}"
            for sensor, row in zip(outputs, rows, strict=True)
            for valve, entry in zip(inputs, row, strict=True)
        ),
        *warnings(data["warnings"]),
    ]
