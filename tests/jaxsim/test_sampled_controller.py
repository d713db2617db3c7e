"""The sampled controller's behaviour, against closed forms and SciPy's discretisation."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal
from support.compiling import briefly_used
from support.sampled_cases import CASES, CONTROLLERS, METHOD_CASES, PID, PLANT, coefficients, eventful_run, smith

from loopwright import InputError
from loopwright.design.controllers.controller import Controller, Weights
from loopwright.design.sampled.realisation import Limits, Point, realise, realise_schedule
from loopwright.jaxsim import sampled
from loopwright.jaxsim.runtime import in_float64


def open_loop(c, setpoints, measurements):
    state, outputs = sampled.init(c, 0, 0, 0), []
    for setpoint, measurement in zip(setpoints, measurements, strict=True):
        control, state = sampled.step(c, state, setpoint, measurement)
        outputs.append(control)
    return np.array(outputs)


def closed_loop(c, setpoints, lag=1.0, delay=20, load=0.0):
    state, level, line, levels = sampled.init(c, 0, 0, 0), 0.0, [0.0] * delay, []
    for setpoint in setpoints:
        control, state = sampled.step(c, state, setpoint, level)
        line.append(control + load)
        level += -math.expm1(-c.sample_time / lag) * (line.pop(0) - level)
        levels.append(level)
    return np.array(levels), state


@pytest.mark.parametrize("order", [1, 2])
def test_pid_with_weights_is_tustins_rule(order):
    r, y = np.random.default_rng(0).normal(size=(2, 80))
    c = realise(Controller("pid", PID, 0.3, order, weights=Weights(0.7, 0.4)), PLANT, 0.1)
    bottom = [0.3, 1, 0] if order == 1 else [0.09, 0.6, 1, 0]
    forward, back = (signal.bilinear(top, bottom, fs=10) for top in ([0.08, 0.35, 0.5], [0.2, 0.5, 0.5]))
    assert open_loop(c, r, y) == pytest.approx(signal.lfilter(*forward, r) - signal.lfilter(*back, y), abs=1e-10)


@pytest.mark.parametrize("lag", [0.0, 1e-4, 0.049])
def test_a_derivative_with_too_short_a_filter_is_a_backward_difference(lag):
    y = np.random.default_rng(1).normal(size=30)
    c = realise(Controller("pd", {"kp": 1.0, "kd": 2.0}, lag), PLANT, 0.1)
    assert open_loop(c, 0 * y, y) == pytest.approx(-y - 20 * np.diff(y, prepend=0))


@pytest.mark.parametrize("method", ["oustaloup", "grunwald-letnikov"])
@pytest.mark.parametrize(("lam", "mu"), [(0.7, 0.3), (1.3, 0.8), (1.8, 1.4)])
def test_fractional_terms_follow_the_power_laws_of_a_ramp(method, lam, mu):
    time = np.arange(401) * 0.005
    c = realise(Controller("fopid", PID | {"lambda": lam, "mu": mu}), PLANT, 0.005, method=method)
    late = time[200:]
    exact = 0.5 * late + 0.5 * late ** (1 + lam) / math.gamma(2 + lam) + 0.2 * late ** (1 - mu) / math.gamma(2 - mu)
    assert open_loop(c, 0 * time, -time)[200:] == pytest.approx(exact, rel=5e-3)


def test_a_short_memory_leaves_no_offset_even_below_order_one():
    controller = Controller("fopi", {"kp": 0.3, "ki": 0.4, "lambda": 0.7})
    levels, _ = closed_loop(
        realise(controller, PLANT, 0.5, method="grunwald-letnikov"), np.ones(8000), delay=2, load=0.5
    )
    assert levels[-1] == pytest.approx(1, abs=1e-6)


def test_precision_survives_a_sample_time_of_1e_5_time_constants():
    h, count = 1e-5, 3000
    c = realise(Controller("pid", {"kp": 2.0, "ki": 1.0, "kd": 3.0}, 1.0, 2), PLANT, h)
    t = (count - 0.5) * h  # Tustin's rule sees a step half a sample early
    exact = t + 2 * t * math.exp(-t)  # (3s² + 2s + 1)/(s²(s + 1)²) = 1/s² + 2/(s + 1)²
    assert open_loop(c, np.zeros(count), -np.ones(count))[-1] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("name", "method"), METHOD_CASES)
def test_start_manual_and_limits(name, method):
    c = coefficients(name, method)
    assert sampled.step(c, sampled.init(c, 0.9, 0.4, 0.6), 0.9, 0.4)[0] == pytest.approx(0.6, abs=1e-12)
    start, rows = eventful_run(c)
    control = np.append(start[2], rows[:, 4])
    assert control.min() >= 0 and control.max() <= 1.2 and abs(np.diff(control)).max() <= 0.1 + 1e-12
    assert rows[rows[:, 2] > 0, 4][-20:] == pytest.approx(0.9)


@pytest.mark.parametrize("name", CASES)
def test_leaving_manual_moves_the_output_by_no_more_than_one_sample_of_integration(name):
    c = coefficients(name, limits=())
    state = sampled.init(c, 0.5, 0.5, 0.2)
    for _ in range(400):
        _, state = sampled.step(c, state, 0.9, 0.5, True, 0.7)
    assert sampled.step(c, state, 0.9, 0.5)[0] == pytest.approx(0.7, abs=0.6 * 0.4 * 0.05 * 2)


@pytest.mark.parametrize("name", ["pi", "pid", "fopi", "fopid", "fopid-low", "smith-pi", "custom", "schedule"])
def test_the_time_spent_at_a_limit_leaves_no_trace(name):
    c = coefficients(name, limits=(0.0, 1.0))
    short, long = (closed_loop(c, [2.0] * held + [0.5] * 300)[0][-300:] for held in (500, 2000))
    assert long == pytest.approx(short, abs=0.01)
    assert long[-1] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("delay", [1.0, 1.03, 0.02])
def test_the_predictor_is_exact_for_any_delay(delay):
    c = realise(smith("smith-pi", {"kp": 1.0, "ki": 1.0}, f"2*exp(-{delay}*s)/(3*s+1)"), PLANT, 0.1)
    state = sampled.init(c, 0, 0, 0)
    for index in range(40):
        _, state = sampled.step(c, state, 0, 0, True, 1.0)
        t = 0.1 * index
        assert state.prediction == pytest.approx(2 * (math.exp(-max(t - delay, 0) / 3) - math.exp(-t / 3)), abs=1e-12)


def test_a_diffusive_model_is_fitted_closely():
    c = realise(smith("smith-pi", {"kp": 1.0, "ki": 1.0}, "exp(-5*s)*exp(-sqrt(s))"), PLANT, 0.05)
    state = sampled.init(c, 0, 0, 0)
    for _ in range(41):
        _, state = sampled.step(c, state, 0, 0, True, 1.0)
    assert state.prediction == pytest.approx(math.erfc(0.5 / math.sqrt(2)), rel=2e-3)


@pytest.mark.parametrize(
    ("controller", "sample_time", "words"),
    [
        (smith("smith-pi", PID, "exp(-s)/s"), 0.1, "integrating or unstable"),
        (smith("smith-pi", PID, "exp(-s)/(s-1)"), 0.1, "integrating or unstable"),
        (smith("smith-pi", PID, "exp(-s)/(s+1)+exp(-3*s)/(s+2)"), 0.1, "not rational"),
        (CONTROLLERS["smith-pi"], 1e-6, "sample time of at least"),
        (Controller.from_formula("(s+1)/(s-2)"), 0.1, "stable"),
        (CONTROLLERS["pi"], math.nan, "above zero"),
    ],
)
def test_what_cannot_run_is_refused(controller, sample_time, words):
    with pytest.raises(InputError, match=words):
        realise(controller, PLANT, sample_time)


def test_a_schedule_has_the_interpolated_gain_whatever_the_level_of_the_setpoint():
    points = [Point(Controller("p", {"kp": kp}, weights=Weights(0.2, 0)), PLANT, y) for kp, y in ((1, 40), (3, 60))]
    c = realise_schedule(points, 0.1)
    for level, gain in ((10, 1), (45, 1.5), (90, 3)):
        control, _ = sampled.step(c, sampled.init(c, level, level, 50), level, level + 1e-5)
        assert (50 - control) / 1e-5 == pytest.approx(gain, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new"), [("pid", "pidf"), ("pi", "fopid"), ("smith-pi", "smith-pid"), ("pi", "smith-pi")]
)
def test_changing_coefficients_in_a_transient_makes_no_bump(old, new):
    _, state = closed_loop(coefficients(old, limits=()), np.ones(35))
    c = coefficients(new, limits=())
    control, _ = sampled.step(c, sampled.change_over(c, state), state.setpoint, state.measurement)
    assert control == pytest.approx(state.control, abs=1e-12)


@pytest.mark.parametrize("name", ["fopid", "schedule-smith"])
@in_float64
def test_jax_runs_the_same_algorithm_and_differentiates_it(name):
    import jax
    import jax.numpy as jnp

    c = coefficients(name, limits=Limits(0.0, 1.2, 2.0))
    start, rows = eventful_run(c, 120)

    def outputs(kp):
        tuned = c._replace(kp=kp)

        def body(state, row):
            return sampled.step(tuned, state, row[0], row[1], row[2] > 0, row[3], xp=jnp)[::-1]

        controls = jax.lax.scan(body, sampled.init(tuned, *start, xp=jnp), rows)[1]
        return controls.sum(), controls

    run = briefly_used(jax.value_and_grad(outputs, has_aux=True))
    (_, controls), gradient = run(c.kp)
    assert np.asarray(controls) == pytest.approx(rows[:, 4], abs=1e-10)
    assert float(gradient.sum()) == pytest.approx(
        float(run(c.kp + 1e-7)[0][0] - run(c.kp - 1e-7)[0][0]) / 2e-7, rel=1e-5
    )


def test_the_rig_can_run_and_verify_it_without_jax():
    code = "import sys, loopwright.design.sampled.verdict; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("rate", [1.0, 0.3])
@pytest.mark.parametrize("name", ["pi", "fopi"])
def test_noise_that_meets_the_rate_limit_does_not_slow_the_integral(name, rate):
    gains = {"kp": 1.0, "ki": 0.02} | ({"lambda": 1.1} if name == "fopi" else {})
    c = realise(Controller(name, gains), PLANT, 0.1, Limits(rate=rate))
    y, order = np.random.default_rng(0).normal(-0.1, 0.1, 2000), gains.get("lambda", 1.0)
    exact = 0.1 + 0.02 * 0.1 * 195**order / math.gamma(1 + order)  # in the middle of the last 10 s
    assert open_loop(c, 0 * y, y)[-100:].mean() == pytest.approx(exact, rel=0.08)


def test_a_long_slew_winds_the_integrator_up_by_one_samples_travel():
    c = realise(Controller("pi", {"kp": 10.0, "ki": 1.0}), PLANT, 0.1, Limits(rate=0.5))
    errors = np.r_[np.ones(150), np.zeros(300)]  # the output needs 200 samples to reach the proportional term
    last_increment = 0.1 / 2  # Tustin's rule, once the error has gone
    assert open_loop(c, errors, 0 * errors)[-1] == pytest.approx(0.5 * 0.1 + last_increment)
