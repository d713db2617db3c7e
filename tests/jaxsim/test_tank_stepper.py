import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.compiling import briefly_used
from support.tanks import DRUM, VESSELS, in_series, series_rates

from loopwright.design.tanks.tank_file import read_tank
from loopwright.jaxsim.tank import at_rest, discretise

ACCURATE = {"rtol": 1e-10, "atol": 1e-12}


def course(file, levels, rest, controls, dt, load=0.0):
    model = discretise(read_tank(file), dt)
    states = [at_rest(model, levels, rest)]
    for control in controls:
        states.append(model.step(states[-1], control, load))
    return model, states


@pytest.mark.parametrize("name", VESSELS)
def test_each_shape_follows_solve_ivp(name):
    section, area, outflow = VESSELS[name]
    _, states = course({"tank": section}, [0.3], 0.012, [0.012] * 200, 0.5)
    exact = solve_ivp(lambda _, h: (0.012 - outflow(h[0])) / area(h[0]), (0, 100), [0.3], dense_output=True, **ACCURATE)
    assert [state.levels[0] for state in states] == pytest.approx(exact.sol(np.arange(201) / 2)[0], abs=2e-5)


@pytest.mark.parametrize(("interacting", "start"), [(False, [1.0, 0.5]), (True, [1.5, 0.5]), (True, [0.6, 1.2])])
def test_two_tanks_follow_solve_ivp_even_when_the_flow_reverses(interacting, start):
    _, states = course(in_series(interacting), start, 0.012, [0.012] * 400, 0.25)
    exact = solve_ivp(lambda _, h: series_rates(h, 0.012, interacting), (0, 100), start, **ACCURATE)
    assert states[-1].levels == pytest.approx(exact.y[:, -1], abs=2e-5)


def test_valve_delay_and_sensor_follow_solve_ivp():
    valve = {"max_flow": 0.02, "characteristic": "equal-percentage", "rangeability": 30, "stroke_time": 20, "lag": 2}
    file = {"tank": DRUM | {"delay": 3.33}, "valve": valve, "sensor": {"span": [0.1, 0.9], "lag": 4, "offset": 0.01}}
    model, states = course(file, [0.2], 60.0, [150.0] * 400, 0.1)

    def change(time, y):
        position, level, sensed = y  # the position as the tank feels it, a delay later
        demand = min(60 + 5 * max(time - 3.33, 0), 100)
        inflow = 0.02 * 30 ** (position / 100 - 1)
        return [(demand - position) / 2, (inflow - 0.01 * math.sqrt(level)) / (math.pi / 4), (level - sensed) / 4]

    sensed = solve_ivp(change, (0, 40), [60, 0.2, 0.2], **ACCURATE).y[2, -1]
    assert model.measure(states[-1]) == pytest.approx((sensed + 0.01 - 0.1) / 0.008, abs=2e-3)


def test_a_pointed_cone_drains_on_time_and_fills_again():
    cone = {"shape": "conical", "height": 1, "top_radius": 1, "outflow_coefficient": 0.01}
    _, states = course({"tank": cone}, [1.0], 0.0, [0.0] * 140 + [0.005] * 200, 1.0)
    # π·h²·dh/dt = −c·√h, so h^2.5 falls at a steady rate.
    exact = np.maximum(1 - 2.5 * 0.01 / math.pi * np.arange(141), 0) ** 0.4
    assert [state.levels[0] for state in states[:141]] == pytest.approx(exact, abs=2e-3)
    assert states[140].levels[0] == pytest.approx(0, abs=1e-9)
    assert states[-1].levels[0] == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize("dt", [1.0, 50.0, 1e4])
def test_any_step_size_drains_to_the_outlet_and_no_further(dt):
    _, states = course({"tank": VESSELS["spherical"][0]}, [1.9], 0.0, [0.0] * 900, dt)
    levels = np.array([state.levels[0] for state in states])
    assert np.all(np.diff(levels) <= 1e-12)
    assert levels[-1] == pytest.approx(0.1, abs=1e-6)


def test_overflow_is_lost_and_a_draw_cannot_take_more_than_there_is():
    _, states = course({"tank": DRUM}, [0.9], 0.0, [1.0] * 50 + [0.0] * 20, 1.0)
    assert states[50].levels[0] == 1.0
    assert states[-1].levels[0] == pytest.approx((1 - 0.005 * 20 / (math.pi / 4)) ** 2, abs=1e-5)
    _, states = course({"tank": DRUM}, [0.5], 0.0, [0.0] * 9, 1.0, load=-1.0)
    assert states[-1].levels[0] == 0.0


def test_a_share_of_the_upper_overflow_reaches_the_lower_tank():
    file = {"upstream": DRUM | {"spill": 0.25}, "tank": DRUM | {"outflow_coefficient": 0.02}}
    _, states = course(file, [1.0, 0.5], 0.03, [0.03] * 300, 5.0)
    assert states[-1].levels[1] == pytest.approx(((0.01 + 0.25 * 0.02) / 0.02) ** 2, abs=1e-5)


def test_jax_differentiates_the_coefficients_through_dry_and_full_spells():
    file = {"tank": VESSELS["conical"][0] | {"delay": 2.4}, "sensor": {"lag": 3}}
    tank, controls = read_tank(file), np.repeat([0.0, 0.1, 0.005], 60)
    names = ("tank.outflow_coefficient", "tank.top_radius", "tank.delay", "sensor.lag")

    def with_jax(numbers):
        model = discretise(tank, 1.0, numbers, jnp, longest_delay=4)
        start = at_rest(model, [0.3], 0.0, jnp)
        return model.measure(jax.lax.scan(lambda x, u: (model.step(x, u, xp=jnp), 0), start, controls)[0], xp=jnp)

    def with_numpy(name, factor):
        model = discretise(tank.varied({name: tank.coefficients[name] * factor}), 1.0)
        state = at_rest(model, [0.3], 0.0)
        for control in controls:
            state = model.step(state, control)
        return model.measure(state)

    with jax.enable_x64(True):
        gradient = briefly_used(jax.grad(with_jax))({name: tank.coefficients[name] for name in names})
    for name in names:
        difference = (with_numpy(name, 1.001) - with_numpy(name, 0.999)) / (0.002 * tank.coefficients[name])
        assert float(gradient[name]) == pytest.approx(difference, rel=5e-3)
