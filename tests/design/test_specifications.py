import control
import numpy as np
import pytest
from support import oracle

from loopwright import InputError, analyze, tune

PLANT = "exp(-s)/(s+1)"
LOAD = {"objective": "load", "controller": "pi"}
OMEGA = np.logspace(-3, 2, 200_001)


def loop_of(design):
    return oracle.function(design.plant)(1j * OMEGA) * oracle.function(design.controller["expression"])(1j * OMEGA)


def setpoint_response(design, weight=1.0):
    gains, plant, feedback = (
        design.controller["parameters"],
        *map(oracle.function, (design.plant, design.controller["expression"])),
    )
    return oracle.step(
        lambda s: plant(s) * (weight * gains["kp"] + gains["ki"] / s) / (1 + plant(s) * feedback(s)),
        design.metrics["horizon"],
    )


def test_ise_and_itae_each_win_on_their_own_measure():
    designs = {name: tune(PLANT, ms=3, criterion=name, horizon=30, **LOAD) for name in ("iae", "ise", "itae")}
    for name, design in designs.items():
        assert design.metrics["cost"] == design.metrics[f"{name}_load"]
        assert all(
            design.metrics["cost"] < other.metrics[f"{name}_load"] for other in designs.values() if other is not design
        )


def test_monjes_specifications_hold_together():
    plant = "146.62*exp(-4.64*s)/(237.14*s+1)"
    bands = {"s_band": (0, 0.01, "-20dB"), "t_band": (10, "inf", "-20 dB")}
    design = tune(
        plant,
        objective="load",
        filter=0.5,
        gain_margin="10dB",
        phase_margin=60,
        crossover=0.08,
        flat_phase=True,
        **bands,
    )
    loop = loop_of(design)
    gains, phases, _, _, crossovers, _ = control.stability_margins(
        (abs(loop[::20]), np.degrees(np.unwrap(np.angle(loop)))[::20], OMEGA[::20]), returnall=True
    )
    assert min(gains) >= 10 ** (10 / 20) * 0.999
    assert min(phases) >= 59.99
    assert crossovers[0] == pytest.approx(0.08, rel=3e-3)
    assert abs(np.interp(crossovers[0], OMEGA, np.gradient(np.unwrap(np.angle(loop)), np.log(OMEGA)))) <= 0.0101
    assert abs(1 / (1 + loop))[OMEGA <= 0.01].max() <= 0.1
    assert abs(loop / (1 + loop))[OMEGA >= 10].max() <= 0.1


def test_a_circle_is_the_limit_that_it_draws():
    ms = 1.3
    circle = tune(PLANT, ms=5, circle=(-1, 1 / ms), **LOAD)
    assert abs(loop_of(circle) + 1).min() >= 1 / ms
    assert circle.metrics["cost"] == pytest.approx(tune(PLANT, ms=ms, mt=5, **LOAD).metrics["cost"], rel=2e-3)
    mt = 1.1  # Grimholt and Skogestad (2018), eq. 49
    circle = tune("exp(-s)/s", ms=5, circle=(-(mt**2) / (mt**2 - 1), mt / (mt**2 - 1)), **LOAD)
    assert circle.metrics["mt"] == pytest.approx(mt, rel=1e-3)


def test_overshoot_and_settling_time_hold_with_the_setpoint_weight():
    plant = "exp(-s)/(10*s+1)"
    full, half = (tune(plant, overshoot=3, settling_time=16, setpoint_weight=b, **LOAD) for b in (1.0, 0.4))
    for design, weight in ((full, 1.0), (half, 0.4)):
        time, output = setpoint_response(design, weight)
        assert output.max() <= 1.0302
        assert abs(output[time > 16] - 1).max() <= 0.0202
    assert half.metrics["cost"] < 0.8 * full.metrics["cost"]
    impossible = tune(plant, overshoot=3, settling_time=0.5, **LOAD)
    assert (impossible.status, impossible.conflict) == ("infeasible", ["settling_time"])


def test_limits_in_conflict_are_named():
    design = tune(PLANT, crossover=0.9, gain_margin=1.2, **LOAD)
    assert (design.status, design.conflict) == ("infeasible", ["ms", "crossover"])
    assert "Ms ≤ 1.59 and crossover frequency = 0.9" in design.message
    assert "gain margin" not in design.message


def test_limits_hold_over_errors_in_gain_and_delay():
    design = tune(PLANT, gain_error=0.2, delay_error=0.2, **LOAD)
    expression = design.controller["expression"]
    family = [f"{gain}*exp(-{delay}*s)/(s+1)" for gain in (0.8, 0.93, 1.2) for delay in (0.8, 1.07, 1.2)]
    assert max(oracle.peaks(plant, expression, count=20_000)[0] for plant in family) == pytest.approx(1.59, rel=5e-4)
    worst = max(oracle.iae(plant, expression, 80, 2**14)[1] for plant in family)
    assert design.metrics["cost"] == pytest.approx(worst, rel=2e-3)


def test_rajeshs_robust_stability_figure():
    other = "1.3*exp(-1.2*s)/(2*s+1)"
    result = analyze(PLANT, "0.4+0.3/s", also=other)
    loop, error = loop_of(result), oracle.function(other)(1j * OMEGA) / oracle.function(PLANT)(1j * OMEGA) - 1
    assert result.robust_stability == pytest.approx(abs(loop / (1 + loop) * error).max(), rel=1e-4)
    assert analyze(PLANT, "0.4+0.3/s", also="9*exp(-s)/(s+1)").status == "unstable"


def test_a_sampled_design_meets_its_limit_as_a_discrete_loop():
    period = 0.5
    design = tune(PLANT, sample_time=period, filter=0.3, objective="load")
    gains, s, z = design.controller["parameters"], control.tf("s"), control.tf([1, 0], [1], period)
    controller = control.c2d((gains["kp"] + gains["ki"] / s + gains["kd"] * s) / (0.3 * s + 1), period, "tustin")
    sensitivity = control.feedback(1, control.c2d(1 / (s + 1), period) / z**2 * controller)
    assert abs(sensitivity.poles()).max() < 1
    assert 1.55 < abs(sensitivity(np.exp(1j * np.linspace(1e-3, np.pi, 20_000)))).max() <= 1.59
    assert oracle.peaks("exp(-1.25*s)/(s+1)", design.controller["expression"])[0] == pytest.approx(
        design.metrics["ms"], rel=1e-4
    )
    assert design.sample_time == period


def test_a_predictor_stays_stable_over_its_delay_margin():
    def survives(design, delay):
        inner = "{kp}+{ki}/s".format(**design.controller["parameters"])
        return oracle.is_stable(f"(1-exp(-s)+exp(-{delay}*s))/(s+1)", inner)

    options = {"controller": "smith-pi", "objective": "load", "ms": 1.95}
    guarded, bare = tune(PLANT, **options), tune(PLANT, delay_margin=0, **options)
    assert all(survives(guarded, delay) for delay in np.linspace(0.8, 1.2, 9))
    assert "delay_margin" in guarded.active
    assert oracle.peaks(PLANT, guarded.controller["expression"])[0] == pytest.approx(guarded.metrics["ms"], rel=1e-4)
    assert not survives(bare, 1.2)  # an Ms limit alone is no guard
    assert any("delay" in warning for warning in bare.warnings)


def test_a_predictor_may_differ_from_the_plant():
    design = tune(PLANT, controller="smith-pi", objective="load", predictor="exp(-1.2*s)/(0.8*s+1)")
    expression = design.controller["expression"]
    assert design.controller["predictor"] == "exp(-1.2*s)/(0.8*s+1)"
    assert oracle.peaks(PLANT, expression)[0] <= 1.59
    assert oracle.iae(PLANT, expression, design.metrics["horizon"])[1] == pytest.approx(
        design.metrics["cost"], rel=1e-3
    )


@pytest.mark.parametrize(("plant", "reason"), [("exp(-s)/s", "offset"), ("exp(-0.2*s)/(s-1)", "internally unstable")])
def test_a_predictor_is_refused_where_it_is_unsound(plant, reason):
    design = tune(plant, controller="smith-pid")
    assert design.status == "infeasible"
    assert reason in design.message


def test_a_reference_model_that_can_be_matched_is_matched():
    # Under the PI controller (s + 1)·0.4/s, this plant's closed loop is exactly the model.
    model = "0.4*exp(-s)/(s+0.4*exp(-s))"
    design = tune(PLANT, controller="pi", reference=model, reference_weights=(1, 0, 0, 0))
    assert design.controller["parameters"] == pytest.approx({"kp": 0.4, "ki": 0.4}, rel=5e-3)
    assert not design.warnings


def test_the_reference_cost_is_the_weighted_sum_and_a_hasty_model_is_pointed_out():
    weights = (1, 0.1, 0.2, 0.05)
    design = tune(PLANT, controller="pi", reference_settling_time=2, reference_overshoot=5, reference_weights=weights)
    time, output = setpoint_response(design)
    _, wanted = oracle.step(oracle.function(design.objective["model"]), time[-1])
    assert wanted.max() == pytest.approx(1.05, abs=1e-4)
    info = control.step_info(output, time, final_output=1.0)
    terms = (np.trapezoid(abs(wanted - output), time), info["Overshoot"], info["RiseTime"], info["SettlingTime"])
    assert design.metrics["cost"] == pytest.approx(np.dot(weights, terms), rel=5e-3)
    assert any("faster than the delay allows" in warning for warning in design.warnings)


def test_a_reference_model_in_a_loop_of_its_own():
    model, slave = "3.55/(s^2+2.66*s+3.55)", "6.544+3.094/s+5.189*s"
    design = tune("exp(-0.1*s)/(s+1)", controller="pi", reference=model, reference_controller=slave)
    loop = oracle.function(model)(0.7j) * oracle.function(slave)(0.7j)
    assert oracle.function(design.objective["model"])(0.7j) == pytest.approx(loop / (1 + loop))
    with pytest.raises(InputError, match="unstable"):
        tune(PLANT, reference=model, reference_controller="100/s")


def test_slow_sampling_uses_the_robustness_that_it_is_allowed():
    assert 1.57 < tune(PLANT, sample_time=20, **LOAD).sampled["ms"] <= 1.59
