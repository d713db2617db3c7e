"""``rig autotune`` from rest to a validated design. benchmarks/autotune.py has more seeds."""

import json
import tomllib

import numpy as np
import pytest
from support.rigs import DRUM, SAFE_VOLTS, column, example, merged, saved, wired

import loopwright
from loopwright import rig
from loopwright.rig.config.reading import read_rig
from loopwright.rig.devices.modbus import ModbusConnection
from loopwright.rig.devices.virtual import VirtualDevice

S = 1j * np.geomspace(1e-5, 1, 5000)
# By hand. The drum's gain is its valve's flow over its area and its sensor's span.
CONE = 5.216 * np.exp(-178 * S) / (365.8 * S + 1)
INTEGRATOR = 120 / 3600 / (2.4 * 7) / 1.8 * np.exp(-5 * S) / (S * (3 * S + 1) * (2 * S + 1))
STEP_TEST = 7440  # seconds: the conical example's baseline and three holds


def true_ms(design, plant):
    controller = eval(design["controller"]["expression"].replace("^", "**"), {"s": S})
    return max(abs(1 / (1 + controller * plant * np.exp(-S * design["sample_time"] / 2))))


def quick(**changes):
    return example("virtual", sample_time=10, **changes)


@pytest.mark.parametrize(("bench", "sign"), [("tcp", 1), ("rtu", -1)], indirect=["bench"])
def test_the_cone_over_modbus_wired_either_way(bench, clock, tmp_path, monkeypatch, sign):
    monkeypatch.setattr(ModbusConnection, "real_time", False)  # the clock waits for each fit
    virtual = quick(device={"reverse": sign < 0}, programme={"duration": 2600, "steps": [{"setpoint": 70}]})
    data = wired(
        bench, sample_time=10, control={"initial": 50 + sign * 26.7}, step=None, programme=virtual["programme"]
    )
    bench.plant = VirtualDevice(read_rig(virtual, load=None).connection, clock)
    design = rig.autotune(data, log=tmp_path / "relay.csv", yes=True, max_delay=360)
    assert (design.status, design.autotune["ended"], design.autotune["sign"]) == ("optimal", "known", sign)
    assert (design.warnings[1:], bench.written[-1]) == ([], SAFE_VOLTS)  # the first is of the watchdog
    assert 1.4 < true_ms(design.to_dict(), sign * CONE) < 1.15 * 1.59
    assert column(design.log, "time")[-1] < STEP_TEST
    assert max(abs(np.array(column(design.log, "measurement")) - 66.67)) < 5
    bench.plant = VirtualDevice(read_rig(virtual, load=None).connection, clock)
    rig.run(data, design, log=tmp_path / "run.csv", yes=True)
    assert rig.validate(tmp_path / "run.csv", design).status == "passed"


def test_the_drum_from_the_command_line(cli, tmp_path):
    drum = merged(tomllib.loads(DRUM.read_text()), {"sample_time": 2.5, "programme": {"duration": 4500}})
    path, relay, run, stored = (tmp_path / name for name in ("rig.toml", "relay.csv", "run.csv", "design.json"))
    status, design, _ = cli("rig", "autotune", saved(drum, path), "--log", relay, "--ms", 1.5, "--json")
    assert (status, design["autotune"]["ended"]) == (0, "known")
    assert 1.25 < true_ms(design, INTEGRATOR) < 1.15 * 1.5
    assert loopwright.tune(relay, ms=1.5).controller == design["controller"]
    stored.write_text(json.dumps(design))
    assert cli("rig", "run", path, stored, "--log", run)[0] == cli("rig", "validate", run, stored)[0] == 0


def test_at_the_time_limit_it_says_what_the_doubt_costs(log):
    design = rig.autotune(quick(device={"sensor": {"noise": "2 mm"}}), log=log, max_delay=360, time_limit="35 min")
    assert (design.status, design.autotune["ended"], design.autotune["duration"]) == ("optimal", "time-limit", 2100)
    assert f"time limit before the model was known well enough. {design.autotune['reason']}" in design.warnings[0]
    assert true_ms(design.to_dict(), CONE) < 1.15 * 1.59
    assert "ITAE" in design.summary(verbose=True) and "ITAE" not in design.summary()


def test_a_test_too_short_for_any_model_gives_no_design(cli, log):
    path = saved(quick(), log.with_name("rig.toml"))
    status, output, _ = cli("rig", "autotune", path, "--log", log, "--time-limit", 1000, "--max-delay", "1 h")
    assert (status, "gave no design" in output, "time limit" in output) == (1, True, True)


def test_a_wish_that_no_longer_test_could_meet_ends_it(log):
    result = rig.autotune(quick(), log=log, max_delay=360, mks=0.1)  # integral action needs 1/5.2
    assert (result.status, result.controller, result.autotune["duration"] < STEP_TEST) == ("infeasible", None, True)
    assert "noise gain" in result.summary()
