"""Logs on which a likelihood, or one linear model, gives harmful settings, a needless refusal or an invented finding.

Every file was made from the plant that its test names.
"""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import misleading_logs as made
from support import process_logs as logs
from support.misleading_logs import Truth

import loopwright
from loopwright import InputError
from loopwright.inputs.sources import Upload

FAULTS = Path(__file__).parents[1] / "faults/26f0420"
FLAGS = {"two-valves": {"output": "A.PV"}}


@cache
def fitted(name):
    return loopwright.identify(FAULTS / f"{name}.csv", model="auto", **FLAGS.get(name, {}))


def findings(result):
    return {finding["kind"]: finding for finding in result.findings}


def peaks(design, truths):
    return [truth.ms(design.controller["expression"], design.sample_time) for truth in truths]


def step_log(**columns):
    time, inputs, output = logs.step_test(noise=0.1)
    return {"time": time, "OP (%)": inputs, "PV": output} | columns


# The true plants, and the highest Ms that a limit of 1.59 may come to on them.
HOLDS = {
    "staircase": ([Truth(0.5, (30,), 6), Truth(2, (30,), 6)], 1.6),
    "titration": ([Truth(0.81, (40,), 12)], 1.8),  # no step shows the very top of the curve
    "equal-percentage": ([Truth(np.log(50) * 50**-0.1, (20,), 4)], 1.7),
    "heat-and-cool": ([Truth(2.4, (300, 30), 20), Truth(0.6, (300, 30), 20)], 1.6),
    "valve-at-stop": ([Truth(1.5, (60, 10), 8)], 1.6),
    "varying-delay": ([Truth(1.5, (30,), 10), Truth(1.5, (30,), 30)], 1.6),
    "two-valves": ([Truth(12.8, (16.7,), 1)], 1.6),
    "thermostat-cold-start": ([Truth(0.18, (450, 50), 16)], 1.6),
    "stale-first-rows": ([Truth(0.18, (430, 70), 11)], 1.6),
    "oven-step": ([Truth(5, (220, 110), 10)], 1.6),
    "oven-pulse": ([Truth(6, (430, 12), 22)], 1.7),
    "coarse-box-ringing": ([Truth(0.18, (400, 95), 5)], 1.6),
}


@pytest.mark.parametrize("name", HOLDS)
def test_the_settings_hold_on_every_plant_that_the_log_went_through(name):
    truths, most = HOLDS[name]
    design = loopwright.tune(fitted(name))
    assert 1.2 < max(peaks(design, truths)) <= most
    assert not findings(fitted(name)).keys() & {"backlash", "stiction", "oscillating", "inverse-response"}


@pytest.mark.parametrize(
    ("name", "gains", "lag", "delay"),
    [
        ("staircase", [0.5, 0.5, 2], 30, 6),
        ("heat-and-cool", [2.4, 2.4, 0.6, 0.6, 2.4, 1.5, 0.6], 300, 20),
        ("valve-at-stop", [1.5 * 8 / 25, 1.5 * 13 / 30, 1.5], 60, 8),
    ],
)
def test_the_gain_of_each_step_is_reported(name, gains, lag, delay):
    result, found = fitted(name), findings(fitted(name))
    assert list(found) == ["nonlinear"]
    assert [step["gain"] for step in found["nonlinear"]["steps"]] == pytest.approx(gains, rel=0.02)
    assert (result.parameters["time_constant"], result.parameters["delay"]) == pytest.approx((lag, delay), rel=0.03)
    assert result.trust == {"level": "care", "reasons": [found["nonlinear"]["message"]]}


def test_the_gains_of_an_equal_percentage_valve_are_its_secants():
    steps = findings(fitted("equal-percentage"))["nonlinear"]["steps"]
    ends = np.array([[step["before"], step["after"]] for step in steps])
    secants = np.diff(100 * 50 ** (ends / 100 - 1)) / np.diff(ends)
    assert [step["gain"] for step in steps] == pytest.approx(secants.ravel(), abs=0.1)


def test_a_valve_at_its_stop():
    assert fitted("valve-at-stop").parameters["gain"] == pytest.approx(1.5, rel=0.01)
    assert "met a stop at 58," in findings(fitted("valve-at-stop"))["nonlinear"]["message"]


def test_a_delay_that_follows_the_input():
    steps = findings(fitted("varying-delay"))["nonlinear"]["steps"]
    assert [step["delay"] for step in steps] == pytest.approx([10, 30, 10, 20], abs=0.5)
    assert [step["gain"] for step in steps] == pytest.approx([1.5] * 4, rel=0.01)


def test_a_gain_that_follows_the_direction():
    time, inputs = np.arange(700.0), np.repeat([0.0, 5, 0, 5, 0, 5, 0], 100)
    felt = np.cumsum(np.diff(inputs, prepend=0) * np.where(np.diff(inputs, prepend=0) > 0, 2.0, 1.0))
    output = logs.superposed(logs.first_order(15), time, felt, 4) + logs.coloured(700, 0, 0.05, 0)
    found = findings(loopwright.identify({"t": time, "u": inputs, "y": output}))
    assert list(found) == ["nonlinear"]
    assert [step["gain"] for step in found["nonlinear"]["steps"]] == pytest.approx([2, 1] * 3, rel=0.02)


def test_a_gain_that_changes_its_sign_is_refused():
    time, inputs = np.arange(600.0), np.repeat([0.0, 1, 2, 3, 4, 5], 100)
    output = logs.superposed(logs.first_order(15), time, inputs * (6 - inputs), 4) + logs.coloured(600, 0, 0.03, 0)
    assert "gain changes its sign" in loopwright.identify({"t": time, "u": inputs, "y": output}).message


def test_another_valves_steps_are_a_measured_load():
    result = fitted("two-valves")
    assert result.parameters == pytest.approx({"gain": 12.8, "time_constant": 16.7, "delay": 1}, rel=0.01)
    assert (findings(result)["measured-load"]["column"], result.log["columns"]["load"]) == ("B.OP", "B.OP")


def test_a_second_sensor_is_no_load():
    case = made.made(made.a_second_valve, 3)
    columns = {name: values for name, values in case.columns.items() if name != "Steam"}
    result = loopwright.identify(case._replace(columns=columns).upload, model="auto")
    assert "measured-load" not in findings(result)
    assert result.parameters["gain"] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("name", "growth", "delay", "ms"), [("reactor", 40, 10, 2.2), ("fast", 20, 7, 4.5)])
def test_an_unstable_plant_is_fitted_as_such(name, growth, delay, ms):
    result = fitted(f"unstable-{name}")
    assert (result.model, result.trust["level"]) == ("ufopdt", "care")
    assert result.parameters == pytest.approx({"gain": 1, "time_constant": growth, "delay": delay}, rel=0.01)
    assert findings(result)["unstable"]["size"] == pytest.approx(1, rel=0.01)
    design = loopwright.tune(result, ms=ms, controller="pi" if name == "fast" else "pid")
    assert peaks(design, [Truth(-1, (-growth,), delay)])[0] <= ms
    assert design.controller["parameters"]["kp"] > 1


def test_so_it_is_where_a_first_order_model_is_asked_for():
    case = made.made(made.unstable, 1)
    assert loopwright.identify(case.upload).parameters["gain"] == pytest.approx(-case.truths[0].gain, rel=0.1)


def test_moves_that_answer_a_load_are_never_trusted():
    trust = fitted("operator-reacts").trust
    assert trust["level"] == "care"
    assert "moved to counter a load" in trust["reasons"][0]


def test_an_output_that_runs_ahead_of_its_input_is_not_trusted():
    time, inputs = np.arange(600.0), np.repeat([0.0, 5, -5, 0], 150)
    output = logs.superposed(logs.first_order(40), time, inputs, -5) + logs.coloured(600, 0, 0.02, 0)
    reasons = loopwright.identify({"t": time, "u": inputs, "y": output}, model="auto").trust["reasons"]
    assert "before the input does" in reasons[-1]


@pytest.mark.parametrize("power", [1.3, 1.6])
def test_an_s_curve_of_no_standard_shape_is_not_taken_for_the_answer_to_a_load(power):
    time, inputs = np.arange(900.0), np.repeat([0.0, 30], [100, 800])
    output = 145 - 120 * np.exp(-((np.maximum(time - 100, 0) / 150) ** power)) + logs.coloured(900, 0, 0.1, 0)
    assert loopwright.identify({"t": time, "u": inputs, "y": output}, model="auto").trust["reasons"] == []


def test_a_controller_that_the_rows_hide_is_not_taken_for_the_plant():
    """A level under P control, whose valve the historian reads at other moments, and with another signal added."""
    level = logs.coloured(750, 0.7, 1, 0)
    inputs = 2 * (level + np.roll(level, -1)) / 2 + logs.coloured(750, 0.98, 2, 1)
    assert loopwright.identify({"t": np.arange(750.0), "OP": inputs, "PV": level}).status == "refused"


def test_a_refusal_has_no_trust_and_a_way_out():
    path = FAULTS / "unrelated-cycle.csv"
    assert fitted("unrelated-cycle").to_dict().keys() & {"trust", "leeway"} == set()
    with pytest.raises(InputError, match=r"could explain the output as well.*as_fitted"):
        loopwright.tune(path)
    design = loopwright.tune(path, as_fitted=True, controller="pi")
    assert (design.status, design.trust["level"]) == ("optimal", "care")
    assert "too poor" in design.trust["reasons"][0]


def test_as_fitted_needs_care_where_the_one_model_is_not_enough():
    assert loopwright.tune(step_log(), as_fitted=True, controller="pi").trust["level"] == "good"
    reasons = loopwright.tune(fitted("varying-delay"), as_fitted=True, controller="pi").trust["reasons"]
    assert "On a model that the log cannot rule out" in reasons[-1]


def test_hum_is_one_small_cycle():
    result = loopwright.identify(FAULTS / "hum.csv", model="sopdt")
    (cycle,) = result.findings
    assert 6 <= cycle["size"] <= 20
    expected = {"gain": 1, "time_constant": 6, "time_constant_2": 0.8, "delay": 1}
    assert result.parameters == pytest.approx(expected, rel=0.03)


def test_todays_controller_has_the_setpoint_weight_of_the_log():
    design = loopwright.tune(fitted("p-on-measurement"), controller="pi")
    today = design.current["controller"]
    assert (today["parameters"]["kp"], today["parameters"]["ki"]) == pytest.approx((0.9, 0.9 / 18), rel=0.01)
    assert today["setpoint_weights"]["proportional"] == 0
    assert design.current["metrics"]["overshoot"] < 4
    assert design.trust == {"level": "good", "reasons": []}
    log = Upload("log.csv", logs.under_pi_control(0.9, 18).encode())
    assert findings(loopwright.identify(log))["closed-loop"]["controller"]["setpoint_weight"] == 1


@pytest.mark.parametrize(("rows", "values"), [([0], [0.0]), ([0, 1, 2], [-40.0] * 3), ([20, 21], [60.0, 55.0])])
def test_bad_first_rows_and_a_glitch_at_the_step_do_not_decide_the_plant(rows, values):
    log = step_log()
    log["PV"][rows] = values
    result = loopwright.identify(log, model="auto")
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 40, "delay": 7.3}, rel=0.02)
    assert (findings(result)["spikes"]["count"], result.trust["level"]) == (len(rows), "good")


def test_advice_stays_within_the_inputs_range():
    noise = logs.coloured(400, 0.99, 1, 0)
    small, full = ({"t": np.arange(400.0), "OP (%)": size * logs.on_off(400, 40), "PV": noise} for size in (10, 100))
    assert "over about 30%" in loopwright.identify(small).message
    assert "with more moves" in loopwright.identify(full).message
    time, inputs, output = logs.step_test(noise=3)
    design = loopwright.tune({"t": time, "OP (%)": 10 * (inputs - 30), "PV": output}, jitter="none")
    assert re.search(r"A test with \d+ times as many moves", design.caution["message"])


def test_a_model_that_an_older_release_stored_needs_care():
    design = loopwright.tune(Path(__file__).parents[1] / "release/26f0420/loaded-model.json", controller="pi")
    assert "Fit the log again" in design.trust["reasons"][0]


@pytest.mark.parametrize("seed", range(2))
def test_a_badly_worn_valve_gives_no_settings(seed):
    with pytest.raises(InputError, match="play takes up most of the input's travel"):
        loopwright.tune(made.made(made.a_badly_worn_valve, seed).upload)


def test_the_action_comes_from_the_gains_of_the_parts_whatever_the_fit_started_from():
    case = made.made(made.heat_and_cool, 20)
    assert case.verdict(loopwright.tune(case.upload, controller="pi"))[1] < 1.6


def test_a_thermostat_in_whole_degrees_is_closed_loop_data():
    assert list(findings(fitted("thermostat-cold-start"))) == ["closed-loop", "coarse"]


def test_an_inverse_response_that_never_comes_back_within_a_hold_leaves_the_sign_in_doubt():
    time, inputs = np.arange(400.0), np.repeat([0.0, 5, -5, 5, -5, 5, -5, 0], 50)
    drifting = logs.superposed(lambda t: 1 - np.exp(-t / 6) - t / 100, time, inputs, 2)
    found = loopwright.identify({"t": time, "u": inputs, "y": drifting + logs.coloured(400, 0, 0.1, 0)})
    assert "sign of the gain in doubt" in found.message


@pytest.mark.parametrize("kind", [made.staircase, made.heats_faster_than_it_cools, made.oven_step, made.unstable])
def test_others_of_their_kind(kind):
    case = made.made(kind, 20)
    assert case.verdict(loopwright.tune(case.upload))[1] < 1.7


def test_a_pulse_of_one_sample_from_zero_sets_the_scale_of_the_input():
    time, inputs = np.arange(40.0), 5.0 * (np.arange(40) == 13)
    output = logs.superposed(lambda t: 2 * (1 - np.exp(-t / 4)), time, inputs, 3) + logs.coloured(40, 0, 0.01, 0)
    design = loopwright.tune({"t": time, "u": inputs, "y": output}, controller="pi")
    assert design.metrics["jitter"] < 0.01 * 5
    assert peaks(design, [Truth(2, (4,), 3)])[0] < 1.65
