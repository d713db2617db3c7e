"""A load's own path and feedforward, against the slow reference and closed forms."""

import copy

import numpy as np
import pytest
from support import oracle

import loopwright
from loopwright.design.controllers.feedforward import Feedforward
from loopwright.design.sampled.feedforward import SampledFeedforward

PLANT, LOAD, PI = "exp(-2*s)/(1.8*s+1)", "exp(-s)/(s+1)", "0.45+0.25/s"


def iae(forward, plant=PLANT, load=LOAD, controller=PI, horizon=60):
    g, gd, k, f = map(oracle.function, (plant, load, controller, forward))
    time, error = oracle.step(lambda s: (gd(s) - g(s) * f(s)) / (1 + g(s) * k(s)), horizon, 2**14)
    return np.trapezoid(abs(error), time)


@pytest.fixture(scope="module")
def design():
    fixed = {"kp": 0.45, "ki": 0.25}
    return loopwright.tune(PLANT, controller="pi", fix=fixed, ms=1.6, disturbance=LOAD, feedforward=True)


def test_the_load_takes_its_own_path():
    load = "3*exp(-5*s)/(10*s+1)^2"
    found = loopwright.analyze(PLANT, PI, disturbance=load)
    assert found.metrics["iae_load"] == pytest.approx(iae("0", load=load, horizon=200), rel=2e-3)
    assert found.responses()["load_control"][-1] == pytest.approx(-3, rel=2e-3)
    assert found.format == 1


def test_a_load_at_the_output_is_a_setpoint_step():
    plant = "exp(-s)/(20*s+1)"
    found = loopwright.tune(plant, controller="pi", objective="load", disturbance="1")
    wanted = loopwright.tune(plant, controller="pi", objective="setpoint")
    assert found.controller["parameters"] == pytest.approx(wanted.controller["parameters"], rel=5e-3)


def test_the_best_lead_lag(design):
    found = design.feedforward
    assert (found["iae_without"], found["iae_static"]) == pytest.approx((4.262, 2.623), rel=1e-3)
    assert found["iae"] == pytest.approx(0.604, rel=0.01)
    assert found["iae"] == pytest.approx(iae(found["expression"]), rel=3e-3)
    assert found["too_slow"] and "begins 1 later" in design.warnings[0]
    assert f" {found['iae']:.4g}\n" in design.summary() and "Feedforward" in design.plot().get_suptitle()


def test_the_limit_on_its_gain():
    found = loopwright.analyze(PLANT, PI, disturbance=LOAD, feedforward_gain=3).feedforward
    assert found["iae"] == pytest.approx(0.814, rel=0.01)
    assert abs(oracle.function(found["expression"])(1j * np.logspace(-3, 6, 99))).max() <= 3 * (1 + 1e-9)


def test_what_an_error_in_the_model_leaves(design):
    found = design.feedforward
    gains = [f"{factor}*{LOAD}" for factor in (0.8, 1.2)]
    times = [f"exp(-{factor}*s)/({factor}*s+1)" for factor in (0.8, 1.2)]
    costs = [iae(found["expression"], load=load) for load in gains + times]
    assert (found["iae_gain_error"], found["iae_time_error"]) == pytest.approx(
        (max(costs[:2]), max(costs[2:])), rel=3e-3
    )
    least = min(1 - cost / iae("0", load=load) for cost, load in zip(costs, gains + times, strict=True))
    assert found["benefit_left"] == pytest.approx(least / (1 - 0.604 / 4.262), rel=3e-3)


def test_a_load_that_can_be_cancelled_is():
    found = loopwright.analyze(PLANT, PI, disturbance="-3*exp(-5*s)/(4*s+1)", feedforward=True).feedforward
    assert [found[key] for key in ("gain", "lead", "lag", "delay", "iae")] == pytest.approx([-3, 1.8, 4, 3, 0])
    assert not found["too_slow"]


def test_the_stored_form(design):
    data = design.to_dict()
    assert data["format"] == 2
    textbook = {"gain": 1, "lead": 1.8, "lag": 1, "delay": 0}
    judged = loopwright.analyze(PLANT, data | {"feedforward": textbook})
    assert (judged.format, judged.feedforward["iae"]) == (2, pytest.approx(1.828, rel=1e-3))
    edited = copy.deepcopy(data)
    edited["feedforward"]["lead"] *= 2
    with pytest.raises(loopwright.InputError, match="expression does not"):
        loopwright.analyze(PLANT, edited)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feedforward": True}, "Give 'disturbance'"),
        ({"disturbance": "1/s"}, "without end"),
        ({"disturbance": "1/(s-1)"}, "unstable or undamped"),
        ({"disturbance": "s+1"}, "improper"),
        ({"disturbance": LOAD, "feedforward": True, "predictor": PLANT}, "Smith predictor"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(loopwright.InputError, match=words):
        loopwright.analyze(PLANT, PI, **options)


def test_the_sampled_feedforward_follows_a_ramp_exactly():
    time = 0.25 * np.arange(60)
    running = SampledFeedforward.of(Feedforward(gain=2.0, lead=3.0, lag=0.5, delay=1.0), 0.25)
    since = np.maximum(time - 1, 0)
    assert -np.cumsum(running.shifts(time)) == pytest.approx(2 * (since + 2.5 * (1 - np.exp(-since / 0.5))))
    between = SampledFeedforward.of(Feedforward(gain=1.0, delay=0.6), 0.25)
    assert -np.cumsum(between.shifts(time)) == pytest.approx(np.maximum(time - 0.6, 0))


def test_every_export_carries_it_or_says_that_it_does_not(design):
    found, options = design.feedforward, {"time_unit": "min", "sample_time": 0.05}
    sheet = loopwright.export(design, **options)
    assert (sheet.feedforward["gain"], sheet.feedforward["lead_seconds"]) == pytest.approx(
        (found["gain"], 60 * found["lead"])
    )
    assert "Lead     105" in sheet.summary() and "feedforward_lag_seconds" in sheet.files["loop.csv"]
    assert "Lead     105" in loopwright.export(design, to="simple-pid", **options).summary()
    for form in ("c", "st", "scl"):
        assert "measured_load - " in loopwright.export(design, to=form, **options).summary()
    assert "feedback alone" in loopwright.export(design, to="sos", **options).warnings[-1]


def test_a_load_may_share_the_plants_unstable_pole():
    plant, load = "exp(-0.3*s)/(6*s-1)", "1/(6*s-1)"
    found, wanted = (
        loopwright.tune(plant, controller="pi", objective="load", disturbance=each) for each in (load, None)
    )
    assert found.controller["parameters"] == pytest.approx(wanted.controller["parameters"], rel=5e-3)
