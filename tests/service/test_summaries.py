"""What a summary shows: one set of settings, first, with figures that belong to those very settings."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support import process_logs as logs

import loopwright
from loopwright.base.notices import in_words
from loopwright.commands import commands
from loopwright.design.blocks.table import BLOCKS

AUTOMATIC = Path(__file__).parents[1] / "release/26f0420/automatic.csv"
FIGURES = {"Ms": "ms", "gain margin": "gain_margin", "phase margin": "phase_margin", "overshoot": "overshoot"}
FIGURES |= {"settling time": "settling_time", "load IAE": "iae_load", "jitter": "jitter"}
FAMILIES = ("pi", "pid", "pid-serial", "pidf", "fopid", "smith-pi")
CASES = [{"controller": name} for name in (*FAMILIES, "pid", "pid", "pi")] + [{"block": name} for name in BLOCKS]


def body(result):
    """The summary's lines before its warnings."""
    return re.split(r"\n\n(?:Danger|Warning|Note): ", result.summary())[0].splitlines()


def shown_figures(lines):
    """The first row of the table of figures, by the titles above it."""
    at = next(index for index, line in enumerate(lines) if "gain margin" in line)
    row = next(line for line in lines[at + 1 :] if re.search(r"\d°", line))
    titles, cells = re.split(r"\s{2,}", lines[at].strip()), re.findall(r"∞|\d[\d.e+-]*", row)
    return {title: float(cell.replace("∞", "inf")) for title, cell in zip(titles, cells, strict=True)}


def typed_again(lines, block):
    """The settings as the text has them, and the keywords for what it says beside them."""
    text = " ".join(" ".join(lines).split())
    beside = {"sample_time": float(found[1])} if (found := re.search(r"runs every (\d[\d.]*\d|\d)", text)) else {}
    beside |= {"predictor": found[1]} if (found := re.search(r"with the model (\S+)\. ", text)) else {}
    if block:
        names = {field.name for field in BLOCKS[block].fields} | {"Scan time"}
        rows = (re.split(r"\s{2,}", line.strip()) for line in lines)
        pairs = (f"{row[0]}={row[1].split()[0]}" for row in rows if row[0] in names)
        return re.sub(r"Scan time=(\S+)", r"scan=\1s", " ".join([block, *pairs])), beside
    (line,) = (line for line in lines if "action=" in line)
    if "λ=" not in line:
        return line, beside
    value = {"Kp": "0", "Kd": "0", "μ": "1"} | dict(re.findall(r"(\w+)=([\d.e+-]*\d)", line))
    formula = "({Kp}+{Ki}/s^{λ}+{Kd}*s^{μ})/({filter}*s+1)".format_map(value) + "^2" * ("twice" in text)
    weights = {"setpoint_weight": float(value.get("b", 1)), "derivative_weight": float(value.get("c", 0))}
    return "-" * ("action=direct" in line) + formula, beside | weights


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=lambda each: str(each))
def test_the_settings_in_the_text_give_the_figures_in_the_text(seed, case):
    random, block = np.random.default_rng(seed), case.get("block")
    gain, lag = random.uniform(0.5, 3) * random.choice([-1, 1]), random.uniform(20, 80)
    gain = abs(gain) if block and BLOCKS[block].one_way else gain
    plant = f"{gain:.3g}*exp(-{lag * random.uniform(0.15, 0.5):.3g}*s)/(({lag:.3g}*s+1)*({lag / 6:.3g}*s+1))"
    units = {"units": ["%", "degC"], "output_span": [0, 250], "time_unit": str(random.choice(["s", "min"]))}
    known = (units if block or seed % 2 else {}) | ({"noise": 0.05} if seed % 3 == 0 or seed % 7 == 0 else {})
    asked = {"sample_time": 0.25} if block or "noise" in known else {}
    asked |= {"filter": round(lag / 12, 1)} if not block and seed % 3 == 1 else {}
    asked |= {"setpoint_weight": 0.6} if not block and seed % 4 == 2 else {}
    lines = body(loopwright.tune(plant, objective="load", **case, **known, **asked))
    settings, beside = typed_again(lines, block)
    again, shown = loopwright.analyze(plant, settings, **known, **beside).metrics, shown_figures(lines)
    assert len(lines) <= (32 if block else 16) and len(shown) >= 6
    for title in shown.keys() - {"worst Ms"}:  # an overshoot has one decimal
        assert shown[title] == pytest.approx(again[FIGURES[title]], rel=0.01, abs=0.06 * (title == "overshoot")), title


def test_the_overshoot_is_that_of_the_form_that_the_text_describes():
    plant = "2.5*exp(-12*s)/((60*s+1)*(8*s+1))"
    lines = body(loopwright.tune(plant, filter=4))
    kc, ti, td, lag = (float(re.search(rf"{name}=(\S+)", lines[2])[1]) for name in ("Kc", "Ti", "Td", "filter"))
    assert "the filter acts on all terms; D acts on the measurement" in lines[3]
    path, whole = f"{kc}*(1+1/({ti}*s))/({lag}*s+1)", f"{kc}*(1+1/({ti}*s)+{td}*s)/({lag}*s+1)"
    _, response = oracle.step(oracle.function(f"({plant})*({path})/(1+({plant})*({whole}))"), 400)
    assert shown_figures(lines)["overshoot"] == pytest.approx(100 * (np.max(response) - 1), abs=0.1)


def test_every_result_shows_the_same_positive_settings_with_an_action(tmp_path):
    plant, quick = "-2*exp(-s)/(5*s+1)", {"objective": "load"}
    design = loopwright.tune(plant, **quick)
    kp, ki, kd = (design.controller["parameters"][name] for name in ("kp", "ki", "kd"))
    (loops := tmp_path / "loops.csv").write_text(f"name,plant,objective\nA,{plant},load\n")
    batch = loopwright.batch(loops, output=tmp_path / "out.csv", jobs=1)
    compared, curve = loopwright.compare(plant, **quick), loopwright.tradeoff(plant, ms_min=1.59, points=2, **quick)
    wanted = [f"{value:.4g}" for value in (-kp, kp / ki, kd / kp)]
    texts = [*map(str, (design, compared, batch, curve)), (tmp_path / "out.csv").read_text("utf-8-sig").split(",")[-1]]
    for text in [*texts, re.sub("<details>.*|<figure>.*?</figure>", "", design.report(), flags=re.DOTALL)]:
        assert all(re.search(rf"(?<![-\d]){re.escape(value)}", text) for value in wanted) and "direct" in text.lower()
        assert f"{kp:.4g}" not in text and f"{ki:.4g}" not in text


@pytest.mark.parametrize("block", [None, "siemens-pid-compact"])
def test_the_answer_from_a_log_is_short_and_has_todays_settings_and_the_benefit(block):
    design = loopwright.tune(AUTOMATIC, block=block, objective="load", model="fopdt")
    lines, saved = body(design), 1 - design.metrics["iae_load"] / design.current["metrics"]["iae_load"]
    assert lines[0].startswith("Trust: ") and len(lines) <= (32 if block else 20)
    assert sum("Kc=" in line for line in lines) == (1 if block else 2)
    assert float(re.search(r"(\d+)% less error after a load", " ".join(lines))[1]) == pytest.approx(100 * saved, abs=1)
    assert all(word in design.summary(verbose=True) for word in ("parallel", "ITAE", "RMSE", "Cost"))


def test_a_dated_log_gives_its_dates_and_its_reports_carry_the_tag():
    time, inputs, output = logs.step_test(noise=0.1)
    log = {"Time": np.datetime64("2025-03-03T08:00") + time.astype("m8[s]"), "TIC-12.OP": inputs, "TIC-12.PV": output}
    model, design = loopwright.identify(log), loopwright.analyze(log, "Kc=0.2 Ti=100s", model="fopdt")
    assert "(2025-03-03 08:00:00 to 08:" in str(design)
    assert all("<title>TIC-12: " in page and "<h1>TIC-12: " in page for page in (model.report(), design.report()))


def test_verbose_is_a_flag_of_every_command(cli):
    short, long = (cli("analyze", "exp(-s)/(s+1)", "0.5+0.5/s", *flag)[1] for flag in ([], ["--verbose"]))
    assert "Ki 0.5" in long and "Ki" not in short and cli("derive", "pi", "--verbose")[0] == 0


def test_under_averaging_control_the_load_iae_is_in_the_unit_beside_it():
    """Under PI control, the integral of the error after a load is Ti/Kc times the move of the valve that meets it."""
    tank = Path(__file__).parents[2] / "examples/surge-tank.toml"
    asked = {"level": "50%", "objective": "averaging", "surge": "15m^3/h", "swing": "30%", "current": "Kc=0.2 Ti=20h"}
    design, compared = loopwright.tune(tank, **asked), loopwright.compare(tank, **asked)
    (today,) = re.findall(r"Load IAE +(\S+) %·s/\(m\^3/s\)", design.summary(verbose=True))
    per_flow = design.operating_point["input"] / design.tank["steady_inflow"]
    assert float(today) == pytest.approx(72_000 / 0.2 * per_flow, rel=0.01)
    assert "break the limit on the swing" in " ".join(str(design).split())
    assert all("overshoot" not in str(each) and "roughness" in str(each) for each in (design, compared))


def test_a_warning_is_a_value_that_a_stored_design_keeps():
    design = loopwright.tune("exp(-s)/(s+1)", block="simple-pid", objective="load")
    stored = json.loads(json.dumps(design.to_dict()))
    assert [row["message"] for row in stored["notices"]] == stored["warnings"]
    assert {("units", "warning", "time_unit"), ("block", "warning", "sample_time")} <= {
        (row["kind"], row["severity"], row["option"]) for row in stored["notices"]
    }
    assert loopwright.Design(stored).notices == stored["notices"]
    page = html.unescape(design.report().partition("<body>")[2].partition("<details>")[0])
    assert "“sample time”" in page and "“input span”." in page and not re.search("--[a-z]|LOW HIGH", page)


def test_the_gravest_warning_comes_first():
    design = loopwright.analyze("exp(-s)/(s+1)", "0.1*s+0.3+0.3/s").to_dict()
    design["warnings"].append("Do not run it.")
    design["notices"].append({"kind": "unsafe", "message": "Do not run it."})
    assert re.findall("^(Danger|Warning): ", str(loopwright.Design(design)), re.MULTILINE) == ["Danger", "Warning"]


def test_no_flag_or_placeholder_is_left_in_words_and_a_users_text_is_kept():
    for option in {option for command in commands().values() for option in command.options}:
        places = " ".join(each for each in np.atleast_1d(option.metavar or "") if re.fullmatch("[A-Z]+", each))
        assert not re.search("--|[A-Z]{2}", in_words(f"Give {option.flag} {places}".strip() + "."))
    assert in_words("Use --controller pi for 'a --b'.") == "Set “controller” to pi for 'a --b'."
