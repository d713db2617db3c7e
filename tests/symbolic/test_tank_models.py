import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.compiling import briefly_used
from support.tanks import CONICAL, DRUM, PLAIN, SPHERICAL, VESSELS, in_series, series_rates

from loopwright import InputError
from loopwright.design.tanks.tank_file import read_tank
from loopwright.symbolic.reading import read_plant
from loopwright.symbolic.tanks.linear import Linearisation

S = np.array([1e-4, 3e-3j, 0.1j, 1 + 2j])
FILES = {name: {"tank": section} for name, (section, _, _) in VESSELS.items()} | {
    "series": in_series(False),
    "interacting": in_series(True),
    "pipe above the lower level": in_series(True, outlet_height=0.7),
    "interacting formulas": {"upstream": PLAIN | {"interacting": True}, "tank": DRUM | {"outflow_coefficient": 0.005}},
    "pumped": {"upstream": DRUM | {"height": 3, "interacting": True}, "tank": PLAIN | {"outflow": "4 L/s"}},
}


def rates(tank, levels, inflow):
    """dh/dt of each vessel from the formulas themselves, for levels inside the tank: the model that is stepped."""
    numbers = tank.coefficients
    between = [tank.link_flow(levels[0], levels[1], numbers, jnp)] if len(tank.vessels) > 1 else []
    flows = [inflow, *between, tank.vessels[-1].outflow(levels[-1], numbers, jnp)]
    return jnp.stack([(flows[i] - flows[i + 1]) / v.area(levels[i], numbers, jnp) for i, v in enumerate(tank.vessels)])


@pytest.mark.parametrize(("level", "gain", "pole"), [(0.9, 0.58946, 0.004027), (0.3, 0.88419, 0.011302)])
def test_spherical_tank_of_mettu_and_ganta(level, gain, pole):
    linear = Linearisation(read_tank(SPHERICAL.read_bytes())).at(level)
    assert read_plant(linear.text)(S) == pytest.approx(gain / (S + pole), rel=1e-3)
    assert linear.steady.inflow == pytest.approx(0.011478 * math.sqrt((level - 0.06) / 0.84), rel=1e-3)


def test_conical_tank_has_the_time_constant_of_rajesh_with_valve_and_sensor_gains():
    # q = Q·50^(u/100 − 1) and q = c·√h give dh/du = 2h·ln(50)/100, and 450 mm are 100%.
    gain = 2 * 0.4 * math.log(50) / 0.45
    plant = Linearisation(read_tank(CONICAL.read_bytes())).plant(0.4)
    assert plant(S) == pytest.approx(gain * np.exp(-178 * S) / (730.67 * S + 1), rel=1e-5)


@pytest.mark.parametrize("name", VESSELS)
def test_each_shape_matches_its_geometry(name):
    section, area, outflow = VESSELS[name]
    models = Linearisation(read_tank({"tank": section}))
    for level in (0.3, 0.9):
        linear, slope = models.at(level), (outflow(level + 1e-6) - outflow(level - 1e-6)) / 2e-6
        expected = (outflow(level), 1 / slope, area(level) / slope)
        assert (linear.steady.inflow, linear.gain, *linear.lags) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", FILES)
def test_symbolic_linearisation_is_the_jacobian_of_the_nonlinear_model(name):
    tank = read_tank(FILES[name])
    models = Linearisation(tank)
    with jax.enable_x64(True):
        jacobians = briefly_used(jax.jacfwd(lambda levels, inflow: rates(tank, levels, inflow), (0, 1)))
        for level in (0.4, 0.9):
            steady = tank.steady(level)
            a, b = map(np.asarray, jacobians(np.array(steady.levels), steady.inflow))
            expected = [np.linalg.solve(s * np.eye(len(a)) - a, b)[-1] for s in S]
            assert read_plant(models.at(level).text)(S) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("interacting", [False, True])
def test_two_tanks_rest_at_their_steady_state(interacting):
    steady = read_tank(in_series(interacting)).steady(0.8)
    assert series_rates(steady.levels, steady.inflow, interacting) == pytest.approx([0, 0], abs=1e-12)


def test_lags_and_a_sensor_in_millimetres_enter_the_process():
    file = {"tank": DRUM, "valve": {"max_flow": "20 L/s", "lag": 3}, "sensor": {"unit": "mm", "lag": "0.1 min"}}
    tank = read_tank(file)
    expected = 2e-4 * 100 * 1000 / ((25 * math.pi * S + 1) * (3 * S + 1) * (6 * S + 1))
    assert Linearisation(tank).plant(0.25)(S) == pytest.approx(expected)
    assert tank.steady(0.25)[2:] == pytest.approx((25, 250))
    assert tank.units == {"input": "%", "output": "mm", "time": "s"}


def test_levels_may_be_a_share_of_the_sensors_span():
    tank = read_tank({"tank": DRUM, "sensor": {"span": ["10 cm", "90 cm"], "offset": "2 cm"}})
    assert tank.level("25%", "x") == 0.28
    assert tank.reach == pytest.approx((0.08, 0.88))


def test_powers_of_powers_stay_cheap():
    area = "1+" + "(" * 12 + "0.5*h" + ")^8" * 12
    assert Linearisation(read_tank({"tank": PLAIN | {"area": area}})).plant(0.31)(1j) == pytest.approx(
        1 / (1j + 0.0125)
    )


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ({}, r"no \[tank\] section"),
        ({"tank": DRUM | {"shape": "conicl"}}, "Did you mean 'conical'"),
        ({"tank": DRUM | {"length": 2}}, "no key 'length'"),
        ({"tank": DRUM | {"diameter": 1}}, "says the same"),
        ({"tank": DRUM | {"outlet_area": 0.1}}, "exactly one of"),
        ({"tank": DRUM | {"shape": "spherical", "height": 1.2}}, "at most 1 m"),
        ({"tank": PLAIN | {"height": 2}}, "not positive at h = 1.5"),
        ({"tank": PLAIN | {"area": "9^9^9"}}, "no finite value"),
        ({"tank": PLAIN | {"area": "__import__('os')"}}, "Unknown name"),
        ({"tank": PLAIN | {"area": "pi*(0.2*h/H)^2"}}, "both h and H"),
        ({"tank": PLAIN | {"outflow": "2 - h"}}, "falls as the level rises"),
        ({"tank": PLAIN | {"outflow": "sqrt(h - 2)"}}, "Nothing flows out"),
        ({"tank": PLAIN | {"coefficients": {"h": 1}}}, "cannot name a coefficient"),
        ({"tank": PLAIN, "upstream": PLAIN | {"outflow": 0.01}}, "no steady level"),
        ({"tank": PLAIN, "valve": {"max_flow": 1, "rangeability": 30}}, "equal-percentage"),
        ({"tank": PLAIN, "sensor": {"span": [2, 3]}}, "can hold no level"),
    ],
)
def test_bad_tanks_are_refused(file, cause):
    with pytest.raises(InputError, match=cause):
        read_tank(file)
