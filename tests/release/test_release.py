"""What each release wrote still opens whole, and what it offered is still there.

A folder named after the release holds what it wrote or shipped, and ``offered.json`` its names. Neither is ever made
again.
"""

import inspect
import json
import re
import shlex
import shutil
from functools import reduce
from pathlib import Path

import pytest

import loopwright
from loopwright.commands import commands
from loopwright.design.results.record import read_design
from loopwright.rig.config.reading import read_rig
from loopwright.web.routes import routes
from loopwright.web.serve import SERVE

RELEASES = [Path(__file__).with_name(name) for name in ("82b55e3", "26f0420")]
FILES = {path.name: path for release in RELEASES for path in release.iterdir() if path.name != "offered.json"}
OFFERS = [json.loads((release / "offered.json").read_text()) for release in RELEASES]
MODELS = ["model", "loaded-model"]
DESIGNS = sorted({path.stem for path in FILES.values() if path.suffix == ".json"} - {*MODELS, "cascade"})
PLANT = "exp(-s)/(s+1)"
QUICK = "--controller pi --objective load"
# For each set of keys in offered.json, a command that must still print them all.
COMMANDS = {
    "formula": f"tune {PLANT} --ms 1.3",
    "limits": f"tune {PLANT} {QUICK} --s-band 0 0.01 -20dB --bound kp=0:0.3 --units % degC --sample-time 0.1",
    "fractional": f"tune {PLANT} --controller fopid --objective load",
    "smith": "tune exp(-4*s)/(s+1) --controller smith-pi --objective load",
    "plants": f"tune {PLANT} {QUICK} --gain-error 0.2",
    "reference": f"tune {PLANT} --controller pi --reference-settling-time 6",
    "swarm": f"tune {PLANT} {QUICK} --solver pso --runs 2 --particles 10 --iterations 10",
    "infeasible": "tune exp(-0.9*s)/(s-1) --controller pi --ms 1.2",
    "rig-design": "tune step.csv --controller pi --sample-time 20",
    "tank": "tune conical-tank.toml --level 0.3 --controller pi",
    "schedule": f"tune conical-tank.toml --levels 0.25 0.3 --schedule-points 2 {QUICK}",
    "refined": f"tune conical-tank.toml {QUICK} --scenario conical-scenario.toml",
    "custom": f"analyze {PLANT} custom.json",
    "unstable": f"analyze {PLANT} 5+5/s --gain-error 0.1",
    "model": "identify step.csv",
    "tradeoff": f"tradeoff {PLANT} --points 3 --controller pi,pid --objective load --current 0.5+0.5/s",
    "compare": f"compare {PLANT} --current 5+5/s --objective load",
    "batch": "batch loops.csv --jobs 1",
    "tank-model": "tank conical-tank.toml --points 2",
    "simulate": "simulate conical-tank.toml schedule.json",
    "export": "export formula.json",
    "export-c": "export limits.json --to c",
    "export-sos": "export fractional.json --to sos --sample-time 0.05",
    "export-control": "export formula.json --to python-control",
    "derive": "derive pid",
    "examples": "examples",
    "rig-check": "rig check rig.toml",
    "rig-step": "rig step rig.toml --log new.csv",
    "rig-run": "rig run rig.toml rig-design.json --log new.csv",
    "rig-validate": "rig validate run.csv rig-design.json",
    "feedforward": f"tune {PLANT} {QUICK} --disturbance exp(-2*s)/(3*s+1) --feedforward",
    "cascade": "cascade exp(-0.5*s)/(2*s+1) exp(-2*s)/(20*s+1) --controller pi",
    "averaging": "tune surge-tank.toml --level 50% --objective averaging --surge 15m^3/h --swing 30%",
    "block": f"tune {PLANT} {QUICK} --block rockwell-pide --units % % --time-unit s --sample-time 0.1 --noise 0.1 "
    "--current 0.5+0.5/s",
    "automatic": f"tune automatic.csv {QUICK} --disturbance Feed --model fopdt",
    "loaded-model": "identify loaded.csv --disturbance Feed --model auto",
    "measured": f"tune response.csv {QUICK}",
    "export-block": "export block.json --to rockwell-pide",
    "export-loop": "export cascade.json --loop outer",
    "export-feedforward": "export feedforward.json",
    "autotune": f"rig autotune virtual-drum-rig.toml --log new.csv {QUICK}",
}
# Keys that tell what a fit found in one log. The command "automatic" holds a design to those of a finding.
FOUND = {"autotune": {f"model.findings.{key}" for key in ("kind", "message", "stretches")}}


def stored(name):
    return json.loads(FILES[f"{name}.json"].read_text(encoding="utf-8"))


def leaves(data, path=()):
    """Each value by the keys and indices that lead to it."""
    if not (isinstance(data, dict | list) and data):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {place: leaf for key, value in items for place, leaf in leaves(value, (*path, key)).items()}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_is_written_again_as_it_was_read(name):
    written = leaves(read_design(stored(name)).to_dict())
    assert {place: written.get(place, "lost") for place in leaves(stored(name))} == leaves(stored(name))
    assert re.search("^(Optimal|Stable|UNSTABLE|Infeasible)", loopwright.Design(stored(name)).summary(), re.MULTILINE)


@pytest.mark.parametrize("loop", ["inner", "outer"])
def test_each_half_of_a_cascade_is_written_again_and_exported(loop):
    half = stored("cascade")[loop]
    assert leaves(half).items() <= leaves(read_design(half).to_dict()).items()
    settings = loopwright.export(FILES["cascade.json"], loop=loop, time_unit="s").settings
    assert settings[0]["standard"]["kc"] == pytest.approx(half["controller"]["parameters"]["kp"], rel=1e-3)


def test_a_feedforward_has_the_figures_that_it_was_stored_with():
    path, then = FILES["feedforward.json"], stored("feedforward")["feedforward"]
    now = loopwright.analyze(path, path).feedforward
    assert (now["expression"], now["iae"]) == (then["expression"], pytest.approx(then["iae"], rel=2e-3))


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "infeasible"])
def test_a_design_has_the_figures_that_it_was_stored_with(name):
    path, then = FILES[f"{name}.json"], stored(name)["metrics"]
    now = loopwright.analyze(path, path, horizon=then["horizon"]).metrics
    for figure in ("stable", "ms", "iae_load", "overshoot"):
        assert now[figure] == (then[figure] and pytest.approx(then[figure], rel=2e-3, abs=0.01))


@pytest.mark.parametrize("name", MODELS)
def test_an_identified_model_is_still_a_plant(name):
    design, model = loopwright.analyze(FILES[f"{name}.json"], "0.01"), stored(name)
    assert [design.to_dict()[key] for key in ("plant", "units", "operating_point")] == [
        model[key] for key in ("plant", "units", "operating_point")
    ]


def test_a_rig_log_still_bears_out_its_design():
    assert loopwright.rig.validate(FILES["run.csv"], FILES["rig-design.json"]).status == "passed"


def test_the_log_of_a_relay_test_still_gives_its_plant():
    then, now = stored("autotune")["model"], loopwright.identify(FILES["relay.csv"], model="auto")
    assert now.parameters["gain"] == pytest.approx(then["parameters"]["gain"], rel=0.1)


def test_a_tank_and_a_scenario_give_the_run_that_was_stored():
    tank, refined = FILES["conical-tank.toml"], stored("refined")
    run = loopwright.simulate(
        tank,
        refined,
        scenario=FILES["conical-scenario.toml"],
        sample_time=refined["refinement"]["scenario"]["sample_time"],
    )
    assert run.metrics["iae"] == pytest.approx(refined["refinement"]["iae_after"], rel=1e-3)


@pytest.mark.parametrize("name", ["conical-tank", "spherical-tank", "cascaded-tanks", "surge-tank"])
def test_a_tank_file_opens(name):
    assert loopwright.tank(FILES[f"{name}.toml"]).steady_inflow > 0


@pytest.mark.parametrize("name", ["serial-rig", "ni-usb-6008-rig", "modbus-rig"])
def test_the_file_of_a_real_rig_opens(name):
    assert read_rig(FILES[f"{name}.toml"].read_bytes(), load=None).connection.hardware


@pytest.mark.parametrize("offered", OFFERS)
def test_every_name_method_and_route_is_there(offered):
    assert set(offered["names"]) <= set(loopwright.__all__)
    assert set(offered["routes"]) <= set(routes())
    for name, methods in offered.get("methods", {}).items():
        assert set(methods.split()) <= set(dir(getattr(loopwright, name)))


@pytest.mark.parametrize(("name", "then"), [each for offered in OFFERS for each in offered["commands"].items()])
def test_every_flag_keyword_and_choice_is_there(name, then):
    options = {option.name: option for option in (commands() | {"serve": SERVE})[name].options}
    parameters = list(inspect.signature(reduce(getattr, name.split(), loopwright)).parameters)
    assert parameters[: len(then["arguments"])] == then["arguments"]
    assert set(then["flags"].split()) <= {option.flag for option in options.values() if option.name in parameters}
    for keyword, choices in then["choices"].items():
        assert [options[keyword].checked(choice) for choice in choices.split()] == choices.split()


@pytest.mark.parametrize("name", COMMANDS)
def test_every_json_key_is_there(name, cli, tmp_path, monkeypatch):
    for path in FILES.values():
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    places = leaves(cli(*shlex.split(COMMANDS[name]), "--json")[1])
    names = [[key for key in place if isinstance(key, str)] for place in places]
    printed = {".".join(keys[: depth + 1]) for keys in names for depth in range(len(keys))}
    promised = {key for offered in OFFERS for key in offered["keys"].get(name, "").split()}
    assert promised and promised - printed - FOUND.get(name, set()) == set()
