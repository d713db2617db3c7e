import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import process_logs as logs

import loopwright
from loopwright import InputError
from loopwright.commands import commands
from loopwright.design.identification.models import MODELS
from loopwright.inputs.log_process import read_log_process
from loopwright.inputs.logs.table import MAX_BYTES
from loopwright.inputs.sources import Upload

EXAMPLES = Path(__file__).parents[2] / "examples"
TRUTH = {"gain": 2, "time_constant": 40, "delay": 7.3}
HEATER = {"input": "Q1", "output": "T1"}


def upload(*columns, header="Time (s),OP (%),PV (mm)"):
    return Upload("log.csv", logs.csv_bytes(header, *columns))


@pytest.mark.parametrize(
    ("name", "options", "parameters", "rmse"),
    [
        ("heater-step.csv", HEATER, {"gain": 0.688, "time_constant": 146.2, "delay": 19.0}, 0.259),
        (
            "heater-step.csv",
            HEATER | {"model": "sopdt"},
            {"gain": 0.695, "time_constant": 141.4, "time_constant_2": 19.7, "delay": 0},
            0.210,
        ),
        ("reaction-curve.csv", {"model": "auto"}, {"gain": 1.998, "time_constant": 349.1, "delay": 47.7}, 0.285),
    ],
)
def test_reference_fits(shared, name, options, parameters, rmse):
    result = loopwright.identify(shared / "data" / name, **options)
    assert result.parameters == pytest.approx(parameters, rel=0.005)
    assert result.fit["rmse"] == pytest.approx(rmse, rel=0.005)


def test_cascaded_tanks_fitted_on_one_record_hold_on_the_other(shared):
    columns = {"input": "uEst", "output": "yEst", "check_input": "uVal", "check_output": "yVal"}
    result = loopwright.identify(shared / "data/cascaded-tanks.csv", tank=EXAMPLES / "cascaded-tanks.toml", **columns)
    assert result.fit["rmse"] <= 0.26
    assert result.check["rmse"] <= 0.36
    assert not any("closed-loop" in warning for warning in result.warnings)
    assert [len(figure.axes) for figure in result.figures()] == [3, 3]


CYLINDER = {
    "tank": {"area": 0.05, "height": 1.0, "outflow_coefficient": 1e-3, "delay": 2},
    "valve": {"max_flow": 1e-3},
    "sensor": {"span": [0, 1]},
}


@pytest.fixture(scope="module")
def cylinder_log():
    """A cylinder with outflow 7e-4·√h, a valve of 1.2e-3 m³/s and 6 s of delay. The sensor gives 4 to 20 mA."""
    time = np.arange(0.0, 1200.0, 2.0)

    def valve(t):
        return np.array([30.0, 45.0, 20.0, 35.0])[np.maximum(t // 300, 0).astype(int)]

    def rate(t, level):
        return (1.2e-3 * valve(np.array(t - 6)) / 100 - 7e-4 * np.sqrt(level)) / 0.05

    level = solve_ivp(rate, (0, 1200), [0.1], t_eval=time, rtol=1e-8, atol=1e-10, max_step=5).y[0]
    return upload(time, valve(time), 4 + 16 * level + logs.coloured(600, 0, 0.01, 0), header="Time,OP,PV (mA)")


def test_a_tanks_coefficients_are_recovered(cylinder_log):
    result = loopwright.identify(cylinder_log, tank=CYLINDER, output_span=(4, 20))
    expected = {"tank.outflow_coefficient": 7e-4, "valve.max_flow": 1.2e-3, "tank.delay": 6}
    assert result.parameters == pytest.approx(expected, rel=0.02)
    assert result.fit["rmse"] == pytest.approx(0.01, rel=0.1)
    assert "in the file" in result.summary()


def test_a_fitted_tank_is_a_plant_with_uncertainty(cylinder_log):
    options = {"tank": CYLINDER, "output_span": (4, 20), "fit": ["max_flow", "outflow_coefficient", "delay"]}
    nominal, *others = read_log_process(cylinder_log, options | {"level": 0.25, "uncertainty": True}).plants
    gains = [plant.gain for plant in others]
    assert nominal.gain == pytest.approx(1.2e-3 * 2 * np.sqrt(0.25) / 7e-4, rel=0.01)
    assert min(gains) < nominal.gain < max(gains)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tank": CYLINDER}, "in mA.*'output_span'"),
        ({"tank": CYLINDER, "output_span": (4, 5)}, "outside the span of 4 to 5"),
        ({"tank": CYLINDER, "output_span": (4, 20), "fit": "lag"}, "valve.lag or sensor.lag"),
        ({"tank": CYLINDER, "model": "sopdt"}, "Leave out 'model'"),
        ({"fit": "delay"}, "'tank'"),
        ({"two_point": True, "model": "ipdt"}, "first-order"),
        ({"time": "Time", "dt": 1}, "not both"),
        ({"input": "PV", "output": "PV"}, "different columns"),
        ({"check_input": "OP"}, "'check_output'"),
        ({"start": "noon"}, "'start' must be"),
        ({"stop": 10}, "too few"),
    ],
)
def test_bad_options(cylinder_log, options, message):
    with pytest.raises(InputError, match=message):
        loopwright.identify(cylinder_log, **options)


def test_the_command_prints_its_guess_and_draws(cli, tmp_path):
    status, output, _ = cli("identify", EXAMPLES / "step-test.csv", "--plot", tmp_path / "fit.svg")
    assert status == 0
    assert "input 'OP (%)' (guessed)" in output
    assert (tmp_path / "fit.svg").read_text(encoding="utf-8").count("<path") > 10
    _, data, _ = cli("identify", EXAMPLES / "step-test.csv", "--json")
    assert data == loopwright.identify(EXAMPLES / "step-test.csv").to_dict()


def test_every_model_is_offered():
    (option,) = (option for option in commands()["identify"].options if option.name == "model")
    assert set(option.choices) == {*MODELS, "auto"}


def test_a_log_that_begins_at_the_step_is_refused_until_the_earlier_input_is_given(cli, tmp_path):
    path = tmp_path / "late.csv"
    path.write_bytes(upload(*(column[20:] for column in logs.step_test())).content)
    status, data, _ = cli("identify", path, "--json", "--plot", tmp_path / "late.svg")
    assert (status, data["status"], data["plant"]) == (1, "refused", None)
    with pytest.raises(InputError, match="input never moves"):
        read_log_process(path, {})
    assert loopwright.identify(path, initial_input=30).parameters == pytest.approx(TRUTH, rel=1e-4)


def test_start_and_stop_cut_out_an_upset():
    time, inputs, output = logs.step_test()
    log = upload(time + 1000, inputs, np.where((time < 20) | (time > 300), 0, output))
    assert loopwright.identify(log, start=1020, stop=1300).parameters == pytest.approx(TRUTH, rel=1e-4)


def test_a_check_on_a_changed_process_warns():
    time, inputs, output = logs.step_test(noise=0.05)
    log = upload(time, inputs, output)
    assert loopwright.identify(log, check=upload(*logs.step_test(noise=0.05, seed=1))).check["rmse"] < 0.06
    assert "second record poorly" in loopwright.identify(log, check=upload(time, inputs, 1.5 * output)).warnings[0]


def test_a_rig_log_needs_no_flags():
    setpoint = 5.0 * (np.arange(400) >= 30)
    time, control, measured = logs.closed_loop(logs.pi_controller(), setpoint)
    rows = [f"{t},{r},{y},{u},auto," for t, r, y, u in zip(time, setpoint, measured, control, strict=True)]
    text = "\n".join(
        [
            "time,setpoint,measurement,control,mode,event",
            rows[0] + "start control_unit=% measurement_unit=mm",
            *rows[1:],
            "400,5.0,4",
        ]
    )
    result = loopwright.identify(Upload("run.csv", text.encode()))
    assert result.parameters == pytest.approx({"gain": 2, "time_constant": 40, "delay": 5}, rel=0.04)
    assert result.fit["samples"] == 400
    assert result.units == {"time": "s", "input": "%", "output": "mm"}
    assert "closed-loop" in result.warnings[0]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 200 MB"):
        loopwright.identify(tmp_path / "huge.csv")


def test_a_delay_that_the_log_cannot_show_is_not_counted_on():
    time = np.arange(0.0, 400.0, 2.0)
    inputs = (time >= 20) * 1.0
    process = read_log_process(
        upload(time, inputs, logs.superposed(logs.first_order(40), time, inputs, 0)), {"as_fitted": True}
    )
    assert (process.context.model.parameters["delay"], process.plants[0].delay) == (0, 2)
    assert "one sample" in process.warnings[0]


def test_tune_holds_its_limit_over_the_models_uncertainty():
    log = upload(*logs.step_test(noise=1.0))
    design = loopwright.tune(log, controller="pi", ms=1.5, uncertainty=True, as_fitted=True).to_dict()
    assert design["units"] == {"input": "%", "output": "mm", "time": "s"}
    assert len(json.dumps(design["model"])) < 2000
    ends, gains = design["model"]["uncertainty"], design["controller"]["parameters"]
    s = 1j * np.geomspace(1e-3, 10, 20_000)
    worst = ends["gain"]["high"] * np.exp(-ends["delay"]["high"] * s) / (ends["time_constant"]["low"] * s + 1)
    assert 1.45 < np.max(1 / abs(1 + worst * (gains["kp"] + gains["ki"] / s))) <= 1.501
