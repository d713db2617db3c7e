"""``tune LOG``: its defaults, and its settings on the plant that made the log."""

import json

import numpy as np
import pytest
from support import process_logs as logs
from support import site_logs as site

import loopwright
from loopwright import InputError
from loopwright.inputs.sources import Upload

# Each condition once, and each plant at least once. The benchmark has them all.
# A faulty valve makes the longest search, so it goes with the plants whose logs are short.
KINDS = ["ringing", "overshooting", "wrong way", "heater", "slow batch", "level", "fast flow", "many lags"]
CASES = list(zip([*KINDS, "fast flow", "many lags", "wrong way"], site.CONDITIONS, strict=True))


def step_log(noise=0.5, header="Time (s),OP (%),PV (mm)"):
    return Upload("log.csv", logs.csv_bytes(header, *logs.step_test(noise=noise)))


@pytest.fixture(scope="module")
def design():
    return loopwright.tune(step_log())


@pytest.mark.parametrize(("kind", "condition"), CASES)
def test_settings_work_on_the_true_plant(kind, condition):
    plant, log = site.made(kind, condition, seed=10)
    design = site.tuned(log)
    if condition == "nothing but loads":
        assert design is None
    else:
        verdict, _, ratio = site.judged(plant, design)
        assert verdict == "good"
        assert ratio < 1.5
        assert design.trust["level"] == "good" or condition == "sticking valve"


def test_the_log_gives_the_noise_the_sample_time_and_the_limit_on_the_jitter(design):
    assert design.noise == pytest.approx(0.5, rel=0.1)
    assert design.sample_time == 1
    assert {row["name"]: row["limit"] for row in design.limits} == {"ms": 1.59, "mt": 1.59, "jitter": 1}


def test_the_limits_hold_on_every_model_that_the_log_leaves_open(design):
    s = 1j * np.geomspace(1e-4, np.pi, 20_000)
    gain = eval(design.controller["expression"].replace("^", "**")) * np.exp(-s / 2)
    models = [eval(text.replace("^", "**"), {"s": s, "exp": np.exp}) for text in design.model["leeway"]["plants"]]
    peaks = [np.abs(1 / (1 + model * gain)).max() for model in models]
    assert len(peaks) == design.caution["models"] > 4
    assert max(peaks) == pytest.approx(1.59, rel=0.005)
    assert design.metrics["ms"] < 1.55


def test_caution_has_a_stated_cost_that_a_better_test_wins_back(design):
    options = {"noise": design.noise, "jitter": 1, "sample_time": 1}
    bold = loopwright.tune(design.plant, **options)
    assert design.caution["cost"] == pytest.approx(design.metrics["cost"] / bold.metrics["cost"] - 1, abs=0.01)
    assert "as large" in loopwright.tune(step_log(1.5)).caution["message"]
    assert loopwright.tune(step_log(0.1)).caution["cost"] < design.caution["cost"] / 2


def test_as_fitted_is_the_design_for_the_fitted_formula():
    fitted = loopwright.tune(step_log(), as_fitted=True).to_dict()
    assert fitted["controller"] == loopwright.tune(loopwright.identify(step_log()).plant).controller
    assert not fitted.keys() & {"noise", "sample_time", "caution"}
    with pytest.raises(InputError, match="applies only when the plant is a process log"):
        loopwright.tune("1/(s+1)^3", as_fitted=True)


def test_flags_override_what_the_log_gives():
    design = loopwright.tune(step_log(), controller="pi", sample_time=5, noise=2, jitter="none")
    assert (design.sample_time, design.noise, [row["name"] for row in design.limits]) == (5, 2, ["ms", "mt"])


def test_an_input_of_unknown_span_is_taken_to_reach_no_further_than_it_did():
    design = loopwright.tune(step_log(header="t,u,y"), controller="pi")
    assert design.limits[-1]["limit"] == pytest.approx(0.4)


def test_every_way_in_gives_the_same_answer(design, cli, tmp_path):
    (tmp_path / "log.csv").write_bytes(step_log().content)
    (tmp_path / "loops.csv").write_text("name,plant\nTIC,log.csv\n")
    stored = json.loads(json.dumps(loopwright.identify(step_log(), model="auto").to_dict()))
    others = [
        cli("tune", tmp_path / "log.csv", "--json")[1],
        loopwright.batch(tmp_path / "loops.csv", jobs=1).loops[0]["design"],
        loopwright.tune(stored).to_dict(),
        loopwright.tune(design).to_dict(),
        loopwright.compare(step_log()).optimum,
    ]
    for other in others:
        assert other["controller"]["parameters"] == pytest.approx(design.controller["parameters"], rel=1e-6)
        assert other["warnings"] == design.warnings


def test_a_model_is_shown_once_in_four_digits(design):
    summary = design.summary()
    assert summary.count("exp(") == 1
    assert f"{design.model['parameters']['gain']:.4g}*exp(" in summary


def test_the_running_controller_stands_beside_the_new_one():
    time, control, measured = logs.closed_loop(logs.pi_controller(1.5, 0.04), 5.0 * (np.arange(600) // 150 % 2))
    design = loopwright.tune({"time": time, "OP": control, "PV": measured})
    today = design.current["controller"]["parameters"]
    assert (today["kp"], today["ki"]) == pytest.approx((1.5, 0.04), rel=0.01)
    assert design.metrics["iae_load"] < design.current["metrics"]["iae_load"]


def test_analyze_warns_where_a_plausible_model_does_much_worse():
    assert "cannot rule out" in " ".join(loopwright.analyze(step_log(1.5), "2.8+0.05/s").warnings)
    assert "cannot rule out" not in " ".join(loopwright.analyze(step_log(0.05), "1+0.025/s").warnings)
