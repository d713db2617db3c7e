"""Logs of known plants on which least squares, or trust in its best fit, gives a harmful controller."""

from pathlib import Path

import numpy as np
import pytest
from support.site_logs import Plant

import loopwright
from loopwright import InputError
from loopwright.symbolic.reading import read_plant

FAULTS = Path(__file__).parents[1] / "faults"
P = {"gain": 2, "time_constant": 30, "delay": 6}


def kinds(result):
    return [finding["kind"] for finding in result.findings]


@pytest.mark.parametrize(
    ("name", "model", "parameters", "found"),
    [
        ("heater-pulse", "sopdt", {"gain": 6, "time_constant": 6000, "time_constant_2": 1200}, []),
        ("short-baseline", "sopdt", {"gain": 2, "time_constant": 100, "time_constant_2": 40}, []),
        (
            "inverse-response",
            "sopdt-zero",
            {"gain": 2, "time_constant": 40, "lead": -24, "delay": 4},
            ["inverse-response"],
        ),
        ("named-from-the-controller", "fopdt", P, ["closed-loop"]),
        ("thermostat", "fopdt", P, ["closed-loop"]),
        ("random-input", "fopdt", {"gain": -0.2, "time_constant": 5, "delay": 0}, ["timing"]),
        ("sensor-shift", "fopdt", {"gain": 2}, ["timing", "jump"]),
        ("level-outlet-valve", "ipdt", {"gain": -0.002}, []),
    ],
)
def test_the_plant_is_found(name, model, parameters, found):
    result = loopwright.identify(FAULTS / f"{name}.csv", model="auto")
    assert (result.model, kinds(result), result.started_at_rest) == (model, found, True)
    assert {key: result.parameters[key] for key in parameters} == pytest.approx(parameters, rel=0.03, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "gain", "better"),
    [("heater-pulse", 6, "sopdt"), ("short-baseline", 2, "sopdt"), ("inverse-response", 2, "sopdt-zero")],
)
def test_a_first_order_fit_covers_the_gain_and_names_the_better_model(name, gain, better):
    result = loopwright.identify(FAULTS / f"{name}.csv")
    assert result.model == "fopdt"
    assert 0 < result.uncertainty["gain"]["low"] <= gain <= result.uncertainty["gain"]["high"]
    assert result.findings[-1]["model"] == better
    assert f"--model {better} " in " ".join(result.summary().split())


def test_the_jump_of_a_sensor_is_measured():
    jump = loopwright.identify(FAULTS / "sensor-shift.csv").findings[-1]
    assert (jump["size"], jump["time"]) == pytest.approx((15, 24000), rel=0.01)


def test_a_thermostat_is_called_on_off_control():
    assert "on/off" in loopwright.identify(FAULTS / "thermostat.csv").findings[0]["message"]


def test_ringing_is_not_called_unsettled():
    result = loopwright.identify(FAULTS / "still-ringing.csv", model="sopdt")
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 4, "damping": 0.1, "delay": 1}, rel=0.02)
    assert [warning.split(" as ")[0] for warning in result.warnings] == ["The response still oscillates"]


def test_a_cycling_load_under_a_fixed_setpoint_is_refused():
    result = loopwright.identify(FAULTS / "cycling-load.csv")
    assert (result.status, result.plant, kinds(result)) == ("refused", None, ["closed-loop"])
    with pytest.raises(InputError, match=r"Change the setpoint by [\d.]+ .*hold each for about \d"):
        loopwright.tune(FAULTS / "cycling-load.csv")


@pytest.mark.parametrize(
    ("name", "top", "bottom", "delay", "noise"),
    [
        ("heater-pulse", [6], np.polymul([6000, 1], [1200, 1]), 20, 0.0),
        ("inverse-response", [-48, 2], np.polymul([40, 1], [8, 1]), 4, 0.05),
        ("still-ringing", [2], [16, 0.8, 1], 1, 0.05),
        ("level-outlet-valve", [-0.002], [1, 0], 10, 0.3),
    ],
)
def test_the_settings_hold_on_the_true_plant(name, top, bottom, delay, noise):
    design = loopwright.tune(FAULTS / f"{name}.csv")
    plant = Plant(np.array(top), np.array(bottom), delay, design.sample_time, noise, wait=5000 * design.sample_time)
    verdict, ms, jitter = plant.verdict(design)
    assert verdict == "good"
    assert ms < 1.65
    assert jitter < 1.1


def test_an_oven_whose_varying_lag_is_not_evident_gets_a_steady_model(shared):
    """The reference is the plain fit in that folder's index. They are compared where its design crosses over."""
    log, s = shared / "data/rigs/reflow-profile.csv", 0.01j
    model = loopwright.identify(log, input="input", output="output", initial_input=0, model="auto")
    assert abs(read_plant(model.plant)(s)) == pytest.approx(abs(3.778 / (242.5 * s + 1) / (25.056 * s + 1)), rel=0.4)


@pytest.mark.parametrize("record", [0, 2, 4])  # benchmarks/worn_valve.py has all eight
def test_a_refinerys_worn_valve_is_found(shared, record):
    result = loopwright.identify(sorted((shared / "data/sticky-valve").glob("*.txt"))[record])
    (valve,) = (finding for finding in result.findings if finding["kind"] in ("backlash", "stiction"))
    assert 2 <= valve["size"] <= 3.5
    assert result.parameters["gain"] > 0
    assert result.parameters["delay"] < 300
    with pytest.raises(InputError, match="play takes up most of the input's travel"):
        loopwright.tune(result)


def test_a_week_of_a_flow_loop_without_a_test_is_refused(shared):
    result = loopwright.identify(shared / "data/flow-week.csv", input="FV_211", output="FT_211")
    assert (result.status, kinds(result)) == ("refused", ["closed-loop", "spikes"])  # one reading of 0
