import math

import pytest
from support import oracle
from support.loop_figures import frequency_figures
from support.random_problems import Problem, checked_group, faults

from loopwright import analyze, tune


@pytest.mark.parametrize(
    ("plant", "controller", "name", "right"),
    [
        ("exp(-s)/((0.05*s^2+0.02*s+1)*(s+1))", "0.4+0.4/s", "delay_margin", 0.405),
        ("exp(-s)/((0.01*s^2+0.002*s+1)*(s+1))", "0.201+0.201/s", "delay_margin", 0.247),
        ("(1/(3*s+1)+0.5*exp(-0.6*s)/(s+1))*exp(-0.6*s)", "(1+1/s+0.5*s)/(0.01*s+1)", "gain_margin", 3.090),
        ("(45*s+1)*exp(-1.3*s)/(0.7*s+1)", "0.000606+0.004564/s", "iae_load", 221.08),
        (
            "-0.077*exp(-0.213*s)/(1.18*s+1-0.511*exp(-0.514*s))",
            "(-70.8279-175.569/s-3.08635*s^1.211)/(0.003986*s+1)^2",
            "gain_margin",
            2.2481,
        ),
        (
            "0.54*(1+1.15*s)*exp(-0.741*s)/((s+1)*(0.0522*s+1))",
            "(0.109461+0.297016/s+0.0186323*s)/(0.06*s+1)",
            "ise_load",
            0.99805,
        ),
    ],
)
def test_figures_that_a_coarse_look_gets_wrong(plant, controller, name, right):
    assert analyze(plant, controller).metrics[name] == pytest.approx(right, rel=2e-3)


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        ("-34*exp(-0.283*s)*(1+0.459*exp(-0.606*s))/(0.735*s+1)", "(-0.0921-0.119/s-0.00607*s)/(0.000332*s+1)"),
        ("94*(17*s+1)*exp(-0.89*s)/(1.9*s+1)", "(0.00032+0.00116/s^1.48+7.4e-07*s^1.35)/(0.0068*s+1)^2"),
    ],
)
def test_sharp_corners_of_the_control_signal_are_not_rounded_off(plant, controller):
    assert not faults(Problem(plant, 1.0, 0, {}), analyze(plant, controller))


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        ("27*exp(-2*s)*(1+0.123*exp(-0.842*s))/(1.35*s+1)", "(0.0170647+0.0274609/s+0.0448695*s)/(0.005635*s+1)"),
        ("0.71*exp(-0.8*s)/((29*s-1)*(0.152*s+1))", "(24.0509+17.9894/s+14.4541*s)/(0.04278*s+1)"),
        ("0.2*(1/(9.5*s+1)-0.76*exp(-0.77*s)/(s+1))*exp(-0.98*s)", "1.74+0.246/s"),
        ("-2.6*(3.4*s+1)*exp(-0.061*s)/(1.1*s+1)", "-0.08/(0.00097*s+1)"),
    ],
    ids=["narrow peaks of S", "a last swing that just leaves the band", "the ISE of a short spike", "and of jumps"],
)
def test_other_figures_that_need_a_closer_look(plant, controller):
    assert not faults(Problem(plant, 1.0, int("s-1" in plant), {}), analyze(plant, controller))


@pytest.mark.parametrize(
    ("plant", "controller", "horizon", "name", "right"),
    [
        (
            "0.18*(6*s+1)*exp(-0.44*s)/(1.5*s+1)",
            "(0.518084+5.9471/s+0.00373127*s)/(0.006853*s+1)",
            None,
            "settling_time",
            81.5435,
        ),
        (
            "-74*exp(-1.74*s)/((3.03*s+1)*((s/0.654)^2+0.133*s/0.654+1))",
            "-0.000616699/(0.003205*s+1)",
            None,
            "settling_time",
            86.15,
        ),
        (
            "48*(51*s+1)*exp(-1.7*s)/(1.5*s+1)",
            "(0.000116866+0.000279119/s+9.3541e-06*s)/(0.02463*s+1)",
            None,
            "ise_load",
            1.90961e6,
        ),
        ("46*exp(-0.683*s)/(8.16*s-1)", "0.1012155+0.00969117/s^1.0331076", 41, "control_peak_setpoint", 0.10766),
        (
            "-51/((6.22*s+1)*(s+1)^3)",
            "(-0.168869-0.0193628/s-0.316278*s^1.48655)/(0.0942632*s+1)^2",
            None,
            "control_peak_setpoint",
            0.17031,
        ),
    ],
    ids=["a late swing", "ringing beside an offset", "narrow echoes", "a corner between stages", "a round early top"],
)
def test_figures_in_time_have_the_oracles_values(plant, controller, horizon, name, right):
    assert analyze(plant, controller, horizon=horizon).metrics[name] == pytest.approx(right, rel=3e-3)


@pytest.mark.parametrize(
    ("plant", "controller", "name", "right"),
    [
        (
            "-51*(1+0.572*s)*exp(-0.319*s)/((s+1)*(0.0774*s+1))",
            "-0.01303584-0.057708/s",
            "control_variation_setpoint",
            0.0436127,
        ),
        (
            "6.3*exp(-0.744*s)/(32.5*s+1)",
            "(3.5495475+0.108516/s+0.740231*s)/(0.00144658*s+1)",
            "control_variation_setpoint",
            7.2055,
        ),
        (
            "1.7*(52*s+1)*exp(-0.213*s)/(1.8*s+1)",
            "(0.01038441+0.74536424/s)/(1+(0.01038441+0.74536424/s)*1.7*(52*s+1)/(1.8*s+1)*(1-exp(-0.2*s)))",
            "settling_time",
            1.86493,
        ),
        ("0.66*(1/(9.1*s+1)-0.54*exp(-1.1*s)/(s+1))*exp(-1.9*s)", "1.25528333+0.15663778/s", "rise_time", 28.8146),
        (
            "0.47*exp(-0.264*s)/(s*(2.61*s+1))",
            "(7.15722+1.9469e-08/s+9.40891*s^1.089)/(0.06146*s+1)^2",
            "iae_tracking",
            2.47911,
        ),
    ],
    ids=[
        "a wiggle on a flat top",
        "a jump against a steep slope",
        "a late echo at the band",
        "an early corner at 10%",
        "a long horizon",
    ],
)
def test_small_features_count_as_the_oracle_counts_them(plant, controller, name, right):
    assert analyze(plant, controller).metrics[name] == pytest.approx(right, rel=5e-3)


def test_two_resolutions_that_agree_by_chance_are_not_trusted():
    design = analyze("0.035*exp(-0.305*s)/(0.176*s^1.1+1)", "8.94012+1.55896/s")
    assert design.metrics["ise_load"] == pytest.approx(0.00871112, rel=3e-3)  # the oracle's


def test_spikes_that_come_round_with_each_delay_count_in_the_control_travel():
    # The oracle gives 4.15 at its highest effort, and is still rising. Without the late spikes it is 3.86.
    design = analyze("0.35*(22*s+1)*exp(-0.28*s)/(0.82*s+1)", "(0.028556+0.42922/s+0.00026739*s)/(0.0043173*s+1)")
    assert 4.15 < design.metrics["control_variation_load"] < 4.27


def test_spikes_beyond_the_finest_steps_draw_a_warning():
    # A simulation by Tustin's rule, with 400,000 steps to the delay, gives a travel of 3.29.
    plant, formula = "2.2*(28*s+1)*exp(-0.8*s)/(0.31*s+1)", "(0.000540066+0.00729725/s+1.11182e-06*s)/({}*s+1)"
    design = analyze(plant, formula.format(0.0004277))
    assert 3 < design.metrics["control_variation_load"] < 3.3 and "too narrow to resolve" in design.warnings[0]
    assert not analyze(plant, formula.format(0.01)).warnings


def test_a_rise_that_is_far_shorter_than_the_filter():
    # The output first rises as 1 − exp(−t/Tf), towards 22/0.44 = 50 times its final value.
    design = analyze("74*(22*s+1)*exp(-1.3*s)/(0.44*s+1)", "2e-6/(0.0007*s+1)")
    assert design.metrics["rise_time"] == pytest.approx(0.0007 * math.log(49.9 / 49.1), rel=5e-3)


def test_a_peak_late_in_the_ripple_of_two_delays_is_held_to_its_limit():
    plant = "(1/(0.3*s+1)+0.63*exp(-6.4*s)/(4.9*s+1))*exp(-0.057*s)"
    design = tune(plant, controller="pidf", objective="load", ms=1.93, mks=42)
    assert 41.9 < oracle.peaks(plant, design.controller["expression"], count=1_500_000)[2] <= 42


@pytest.mark.parametrize("lag", ["", "/(0.00001*s+1)"])
def test_a_loose_envelope_of_several_delays_leaves_the_delay_margin_as_it_is(lag):
    # At high frequency |L| = |x|/|1 + x − x·z| for x = Kp·(1 + 0.4·echo), which reaches 1.4·Kp and no more.
    model = f"(1+0.4*exp(-2.9*s)){lag}"
    plant = f"{model}*exp(-0.37*s)"
    calm, bold = (f"({kp}+0.1/s)/(1+({kp}+0.1/s)*{model}*(1-exp(-0.37*s)))" for kp in (0.6, 0.72))
    right = frequency_figures(plant, calm, 1.0, 0)["delay_margin"][0]
    assert analyze(plant, calm).metrics["delay_margin"] == pytest.approx(right, rel=5e-3) and right > 1
    assert analyze(plant, bold).metrics["delay_margin"] == 0


@pytest.mark.parametrize(
    ("model", "delay", "family", "objective", "ms"),
    [
        ("19*(1/(0.68*s+1)+0.41*exp(-2.8*s)/(s+1))", 0.089, "smith-pid", "load", 1.95),
        ("0.47*(1/(4.8*s+1)+0.25*exp(-16*s)/(s+1))", 0.059, "smith-pid", "load", 1.9),
        ("56*(1/(2.1*s+1)+0.2*exp(-5.6*s)/(s+1))", 0.073, "smith-pi", "setpoint", 2.09),
    ],
    ids=["a loose envelope", "a late crossover between the solver's frequencies", "a slack that jumps"],
)
def test_a_predictor_on_a_stable_plant_with_an_echo_is_not_refused(model, delay, family, objective, ms):
    plant = f"{model}*exp(-{delay}*s)"
    design = tune(plant, controller=family, objective=objective, ms=ms)
    right = frequency_figures(plant, design.controller["expression"], 1.0, 0, effort=4)
    assert right["delay_margin"][0] >= 0.2 * delay and right["ms"][0] <= ms


def test_the_check_notices_a_figure_that_is_one_percent_off():
    design = analyze("exp(-s)/(s+1)", "0.5+0.5/s")
    found = faults(Problem("1.01*exp(-s)/(s+1)", 1.0, 0, {}), design, efforts=(1,))
    assert {"gain_margin", "delay_margin", "ise_load"} <= {name for name, *_ in found}


@pytest.mark.parametrize("seed", [1, 12, 23, 30])
def test_random_problems_agree_with_the_oracle(seed):
    assert [each for each in checked_group(seed) if each.faults] == []


@pytest.mark.parametrize(
    ("plant", "options", "known"),
    [
        ("1/(s+1)^4", {"controller": "fopid", "objective": "load", "ms": 1.3, "mks": 2}, 4.325),
        (
            "-exp(-0.1*s)/(0.12*s^2+0.0076*s+1)",
            {"controller": "pid-serial", "objective": "setpoint", "ms": 1.46},
            43.49,
        ),
    ],
)
def test_optima_far_from_the_obvious_start_are_found(plant, options, known):
    assert tune(plant, **options).metrics["cost"] <= known


def test_a_very_strong_lead_is_not_refused():
    plant = "0.27*(38*s+1)*exp(-2*s)/(0.37*s+1)"
    formula = tune(plant, ms=1.81, gain_error=0.2).controller["expression"]
    assert oracle.is_stable(f"1.2*{plant}", formula) and oracle.peaks(f"1.2*{plant}", formula)[0] <= 1.81


def test_nor_is_a_predictor_on_a_sharp_resonance():
    plant = "-1.3*exp(-1.8*s)/((0.36*s+1)*((s/2.8)^2+2*0.0057*s/2.8+1))"
    formula = tune(plant, controller="smith-pi", objective="load", ms=1.2).controller["expression"]
    right = frequency_figures(plant, formula, 1.0, 0)
    assert right["ms"][0] <= 1.2 and min(right["delay_margin"][0], right["delay_margin_down"][0]) >= 0.2 * 1.8


def test_a_free_filter_that_cancels_a_lead_is_found():
    plant, known = "42*(2.8*s+1)*exp(-0.21*s)/(0.69*s+1)", "(0.056+0.025/s+0.0053*s)/(2.8*s+1)"
    assert max(oracle.peaks(plant, known)[:2]) <= 2.17
    design = tune(plant, controller="pidf", objective="load", ms=2.17)
    assert design.metrics["cost"] <= oracle.iae(plant, known, 100)[1]


def test_the_advice_on_a_derivative_above_its_filters_order_can_be_followed():
    options = {"controller": "fopid", "objective": "load", "ms": 1.6}
    (warning,) = tune("exp(-s)/s", filter=0.1, **options).warnings
    assert "Drop --filter" in warning and "--bound mu=0.1:1" in warning
    bounded = tune("exp(-s)/s", filter=0.1, bound=["mu=0.1:1"], **options)
    assert bounded.controller["parameters"]["mu"] == 1
    assert not bounded.warnings and not tune("exp(-s)/s", **options).warnings
