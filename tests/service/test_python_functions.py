"""Loopwright as a Python user, an editor and a type checker see it."""

import inspect
import json
import math
import os
import re
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import loopwright
from loopwright.commands import commands
from loopwright.design.results.record import read_design
from loopwright.options.public import with_keywords
from loopwright.web.serve import SERVE

COMMANDS = commands() | {"serve": SERVE}
SCRIPT = """import loopwright
design = loopwright.tune("1/s", phase_margin=60, bound={"kp": (0, 2)}, also=["2/s"], plot="design.png")
margin: float = design.metrics["ms"] + design.responses()["time"][-1]
passed: bool = loopwright.rig.validate("run.csv", design).passed
loopwright.tune("1/s", phase_margn=60)
design.metrcs
loopwright.tune("1/s", ms="tight")
loopwright.rig.run("rig.toml", design, adpt=True)
"""
# The script meets no type of these libraries, and reading them would double the checker's time.
UNREAD = """[mypy]
[mypy-jax.*,jaxlib.*,matplotlib.*,pint.*,fastapi.*,starlette.*,uvicorn.*,pandas.*,pydantic.*,pyvisa.*,openpyxl.*]
follow_imports = skip
follow_imports_for_stubs = True
"""


@pytest.mark.parametrize("name", COMMANDS)
def test_a_signature_is_its_table_of_options(name):
    function, options = reduce(getattr, name.split(), loopwright), COMMANDS[name].options
    parameters = list(inspect.signature(function).parameters.values())[len(COMMANDS[name].arguments) :]
    wanted = {option.name: None if option.default == () else option.default for option in options}
    assert {each.name: each.default for each in parameters} == wanted, "run: uv run python .ci/signatures.py"
    for option in options:
        assert re.search(rf"^(\w+, )*{option.name}(, \w+)*\n    \S", function.__doc__, re.MULTILINE), option.name


def test_a_type_checker_finds_the_wrong_lines_and_no_others(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "mypy.ini").write_text(UNREAD)
    command = [sys.executable, "-m", "mypy", "--strict", "--cache-dir", os.devnull, "script.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False).stdout
    assert re.findall(r"script.py:(\d+): error", output) == ["5", "6", "7", "8"], output


def test_a_design_declares_each_key_of_its_file():
    from loopwright.design.results.record import Context, DesignRecord, NoDesign

    keys = {key for kind in (Context, DesignRecord, NoDesign) for key in kind.__annotations__}
    assert (keys | {"warnings", "notices"}) - {"at", "chart_cost", "series"} == set(loopwright.Design.__annotations__)


def test_an_error_names_the_keyword_in_python_and_the_flag_in_a_shell(cli):
    with pytest.raises(loopwright.InputError, match=r"^'phase_margin' must be above 0") as caught:
        loopwright.tune("1/s", phase_margin=-1)
    assert caught.value.field == "phase_margin"
    assert "--phase-margin must be above 0" in cli("tune", "1/s", "--phase-margin", "-1")[2]
    with pytest.raises(loopwright.InputError, match="Did you mean 'phase_margin'"):
        loopwright.tune("1/s", phase_margn=60)


@pytest.mark.parametrize(
    ("message", "wanted"),
    [
        ("--c1 is a setting of the swarm. Add --solver pso.", "'c1' is a setting of the swarm. Add solver='pso'."),
        ("Give --level H, or --levels LOW HIGH for a range.", "Give level=H, or levels=(LOW, HIGH) for a range."),
        ("Try --ms 1.75. Add --yes to confirm.", "Try ms=1.75. Add yes=True to confirm."),
        ("Save one with: loopwright tune PLANT --json > DESIGN.json", None),
        ("Cannot read '--x'.\n  1 --s\n    ^", None),
    ],
)
def test_flags_become_keywords(message, wanted):
    assert with_keywords(message) == (wanted or message)


def test_the_examples_can_be_asked_for_twice():
    assert loopwright.examples().files == loopwright.examples().files != {}


def test_the_help_of_tune_opens_with_examples(cli, capsys):
    with pytest.raises(SystemExit):
        cli("tune", "--help")
    opening = "\n".join(capsys.readouterr().out.splitlines()[:24])
    assert 0 < opening.index('loopwright tune "exp') < opening.index("--ms MS") and "--swarm" not in opening


def test_unknown_keys_survive_at_every_depth():
    data = loopwright.analyze("1/(s+1)", "2+2/s", sample_time=0.01).to_dict() | {"site": {"tag": "LIC-1"}}
    for part in ("controller", "metrics", "sampled"):
        data[part]["note"] = [part, None]
    assert read_design(json.loads(json.dumps(data))).to_dict() == data


def test_whole_numbers_may_be_saved_with_a_point():
    data = json.loads((Path(__file__).parents[1] / "release/82b55e3/fractional.json").read_text("utf-8"))
    assert read_design(json.loads(json.dumps(data), parse_int=float)).to_dict() == read_design(data).to_dict()


def test_a_null_is_read_as_infinite_or_as_undefined():
    stable, unstable = (read_design(loopwright.analyze(g, "2+2/s").to_dict()) for g in ("1/(s+1)", "-1/(s+1)"))
    assert stable.metrics.gain_margin == math.inf  # L = 2/s never reaches -180°
    assert math.isnan(stable.metrics.phase_crossover_frequency) and math.isnan(unstable.metrics.gain_margin)


def test_arrays_and_a_system_match_closed_forms():
    design = loopwright.analyze("1/(s+1)", "2+2/s")  # L = 2/s
    steps, found = design.responses(), design.frequency_response([0.5, 2])
    time, s = steps["time"], np.array([0.5j, 2j])
    assert steps["setpoint_output"] == pytest.approx(1 - np.exp(-2 * time), abs=5e-3)
    assert steps["load_output"] == pytest.approx(np.exp(-time) - np.exp(-2 * time), abs=5e-3)
    assert np.array([found["loop"], found["s"], found["ks"]]) == pytest.approx(
        np.array([2 / s, s / (s + 2), 2 * (s + 1) / (s + 2)])
    )
    assert design.frequency_response()["omega"][0] < 2 < design.frequency_response()["omega"][-1]
    assert design.to_control()(1j) == pytest.approx(2 - 2j)
    assert design.to_control(sample_time=0.1)(-1) == pytest.approx(2)  # Tustin's integrator is zero at z = -1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: loopwright.analyze("-1/(s+1)", "2+2/s").responses(), "unstable"),
        (lambda: loopwright.analyze("1/s", "1").frequency_response([0, 1]), "above zero"),
        (lambda: loopwright.analyze("1/s", "1").to_control("forward"), "'feedforward'"),
        (lambda: loopwright.analyze("exp(-s)", "0.2/s", predictor="exp(-s)").to_control(), "'sample_time'"),
        (lambda: loopwright.Design({"status": "unbounded", "plant": "1/s"}).responses(), "no controller"),
    ],
)
def test_arrays_that_do_not_exist_are_refused(call, words):
    with pytest.raises(loopwright.InputError, match=words):
        call()
