import json
import subprocess
import sys

import pytest
import sympy

import loopwright
from loopwright.commands import commands
from loopwright.symbolic.families import FAMILIES

PLANT = "exp(-s)/(s+1)"
# A design as the first release stores it, cut down to the keys that the interface fixes.
STORED = {
    "format": 1,
    "status": "optimal",
    "plant": PLANT,
    "controller": {
        "family": "pid",
        "parameters": {"kp": 0.5225, "ki": 0.5331, "kd": 0.2175},
        "expression": "(0.5225+0.5331/s+0.2175*s)/(0.001*s+1)",
    },
    "metrics": {
        "stable": True,
        "ms": 1.3,
        "mt": 1.003,
        "iae_setpoint": 2.165,
        "iae_load": 2.06,
        "horizon": 25,
        "cost": 2.06,
    },
}


def fresh(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_json_is_the_functions_result(cli):
    status, data, errors = cli("tune", PLANT, "--ms", 1.3, "--json")
    assert (status, errors) == (0, "")
    assert data == loopwright.tune(PLANT, ms=1.3).to_dict()
    assert STORED.keys() <= data.keys() and STORED["metrics"].keys() <= data["metrics"].keys()


def test_the_verbose_summary_has_what_an_engineer_needs(cli):
    _, text, _ = cli("tune", "-2exp(-s)/(10s+1)", "--controller", "pi", "--ms", 1.4, "--verbose")
    wanted = "parallel standard series direct Ms Mt IAE ISE ITAE overshoot rise settling control Active Price"
    assert all(word in text for word in [*wanted.split(), "gain margin", "phase margin", "delay margin"])


@pytest.mark.parametrize(("plant", "expected"), [("1/(s+1)", "unbounded"), ("exp(-0.9*s)/(s-1)", "infeasible")])
def test_no_is_exit_status_one(cli, plant, expected):
    status, data, _ = cli("tune", plant, "--controller", "pi", "--ms", 1.2, "--json")
    assert (status, data["status"], data["controller"]) == (1, expected, None)
    assert data["message"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["s+1"], "improper"),
        (["exp(+s)"], "not causal"),
        (["K/(s+1)"], "Unknown name 'K'"),
        (["__import__('os').getcwd()"], "Unknown name"),
        (["s+" * 5000 + "1"], "limit is 2,000"),
        (["missing.toml", "--level", "1"], "Cannot read"),
        ([PLANT, "--ms", "1"], "--ms must be above 1"),
        ([PLANT, "--ms", "nan"], "finite"),
        ([PLANT, "--ms", "1,5"], "decimal point"),
        ([PLANT, "--horizon", "0.5"], "before the plant's delay"),
        ([PLANT, "--filter", "-1"], "at least 0"),
        ([PLANT, "--controller", "pdi"], "Did you mean"),
        ([PLANT, "--horizn", "3"], "Did you mean '--horizon'"),
        ([PLANT, "+", "1"], "quotes"),
        ([PLANT, "--fix", "kx=1"], "no parameter 'kx'"),
        ([PLANT, "--bound", "kp=2:1"], "low end"),
        ([PLANT, "--particles", "9"], "--solver pso"),
        ([PLANT, "--level", "1"], "tank file"),
        ([PLANT, "--predictor", PLANT], "Smith"),
        ([PLANT, "--gain-margin", "0.5"], "above 1"),
        ([], "required"),
    ],
)
def test_bad_input_is_one_message_and_exit_status_two(cli, words, cause):
    status, output, errors = cli("tune", *words)
    assert (status, output) == (2, "")
    assert cause in errors
    assert errors.count("loopwright:") == 1


def test_a_function_refuses_an_unknown_keyword():
    with pytest.raises(ValueError, match="Did you mean 'sample_time'"):
        loopwright.tune(PLANT, sampletime=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_design_opens_however_it_was_saved(cli, tmp_path, encoding):
    path = tmp_path / "design.json"
    path.write_text(json.dumps(STORED, indent=1), encoding, newline="\r\n")
    _, data, _ = cli("analyze", path, path, "--json")
    assert data["controller"]["filter"] == 0.001
    assert data["metrics"]["iae_load"] == pytest.approx(2.06, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "Upgrade"),
        (
            {"controller": STORED["controller"] | {"parameters": {"kp": 5, "ki": 0.5331, "kd": 0.2175}}},
            "different controllers",
        ),
        ({"controller": None, "status": "infeasible"}, "no controller"),
        ({"sample_time": "fast"}, "sample_time"),
        ({"sample_time": 10**400}, "sample_time"),
        ({"controller": STORED["controller"] | {"filter": 10**400}}, "needs a number"),
    ],
)
def test_a_damaged_design_is_refused(change, cause):
    with pytest.raises(loopwright.InputError, match=cause):
        loopwright.analyze(PLANT, STORED | change)


def test_derive_prints_the_papers_sensitivities(cli):
    _, data, _ = cli("derive", "pid-serial", "--json")
    printed = {"kc": "(ti*s+1)*(td*s+1)/(ti*s)", "ti": "-kc*(td*s+1)/(ti**2*s)", "td": "kc*(ti*s+1)/ti"}  # eqs. 39-41
    for name, formula in printed.items():
        found = sympy.parse_expr(data["sensitivities"][name].replace("^", "**")).subs("F", 1)
        assert sympy.simplify(found - sympy.parse_expr(formula)) == 0
    assert all(r"\frac{\partial K}" in cli("derive", family, "--latex")[1] for family in FAMILIES)


def test_help_and_bad_formulas_load_no_heavy_library():
    names = [[], ["serve"], *(name.split() for name in commands())]
    code = f"""
import contextlib, sys
from loopwright.cli import main
for name in {names}:
    with contextlib.suppress(SystemExit):
        main([*name, "--help"])
print("after help:", sorted({{"jax", "sympy", "numpy"}} & sys.modules.keys()))
main(["tune", "exp(+s)"])
print("after an error:", sorted({{"jax", "sympy"}} & sys.modules.keys()))
"""
    assert fresh(code).endswith("after help: []\nafter an error: []\n")


def test_the_library_leaves_jaxs_settings_alone():
    code = """
import jax, loopwright
before = dict(jax.config.values)
loopwright.tune("exp(-s)/(s+1)", controller="pi", objective="load")
print(before == dict(jax.config.values), jax.numpy.ones(1).dtype)
"""
    assert fresh(code) == "True float32\n"


def test_examples_are_copied_without_overwriting(cli, tmp_path):
    assert cli("examples", "--to", tmp_path)[0] == 0
    (tmp_path / "conical-tank.toml").write_text("# mine")
    assert cli("examples", "--to", tmp_path)[0] == 2
    assert (tmp_path / "conical-tank.toml").read_text() == "# mine"


@pytest.mark.parametrize("points", [[], [{"output": float("nan"), "plant": PLANT, "controller": STORED["controller"]}]])
def test_a_damaged_schedule_is_refused(points):
    with pytest.raises(loopwright.InputError, match="schedule"):
        loopwright.export(STORED | {"schedule": {"points": points}}, to="c", sample_time=0.1)
