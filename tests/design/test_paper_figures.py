"""The recomputed figures of the three papers."""

import pytest

from loopwright import analyze, compare, tune

PLANT = "exp(-s)/(s+1)"
CASE = {"filter": 0.001, "horizon": 25}
CONICAL = "1.678*exp(-178*s)/(730.67*s+1)"
SPHERICAL = "146.62*exp(-4.64*s)/(237.14*s+1)"
FRACTIONAL = "147*exp(-2.974*s)/(71.29*s^0.76+0.27*s^0.46)"
METTU = "75.1336+83.2691/s^0.9974+70.9123*s^1.0016"
RAJESH = ("29.136+1.898/s", "28.655+4.965/s+8.944*s", "24.852+3.466/s^0.469+6.473*s^0.656")


@pytest.mark.parametrize(
    ("ms", "objective", "gains", "cost"),
    [
        (1.3, "load", (0.5225, 0.5331, 0.2175), 2.05985),
        (1.3, "both", (0.5254, 0.5277, 0.2125), 1.4182),
        (1.59, "setpoint", (0.8538, 0.6858, 0.2687), 1.5586),
        (1.59, "load", (0.8554, 0.8344, 0.3119), 1.4204),
    ],
)
def test_grimholt_and_skogestads_optima(ms, objective, gains, cost):
    design = tune(PLANT, ms=ms, objective=objective, **CASE)
    assert tuple(design.controller["parameters"].values()) == pytest.approx(gains, rel=5e-3)
    assert design.metrics["cost"] == pytest.approx(cost, rel=5e-3)


def test_grimholt_and_skogestads_printed_point():
    metrics = analyze(PLANT, "(0.5227+0.5327/s+0.2172*s)/(0.001*s+1)", horizon=25).metrics
    assert [metrics[name] for name in ("iae_setpoint", "ms", "mt")] == pytest.approx(
        [2.16509, 1.29999, 1.0033], rel=1e-4
    )
    assert (metrics["iae_setpoint"] / 1.56 + metrics["iae_load"] / 1.42) / 2 == pytest.approx(1.41924, rel=1e-4)


def test_rajeshs_ultimate_cycle():
    assert compare(CONICAL).ultimate == pytest.approx({"gain": 4.2306, "period": 653.2}, rel=1e-4)


@pytest.mark.parametrize("controller", RAJESH)
def test_rajeshs_controllers_are_stable_only_without_the_delay(controller):
    assert not analyze(CONICAL, controller).metrics["stable"]
    assert analyze("1.678/(730.67*s+1)", controller).metrics["stable"]


def test_rajeshs_reference_model_overshoots_by_more_than_stated():
    assert analyze("3.55/(s^2+2.66*s)", "1").metrics["overshoot"] == pytest.approx(4.4, abs=0.05)


def test_mettu_and_gantas_cohen_coon_controller():
    row = next(row for row in compare(SPHERICAL, filter=0).rows if row["name"] == "Cohen-Coon")
    assert tuple(row["controller"]["parameters"].values()) == pytest.approx((0.47223, 0.041035, 0.80772), rel=1e-4)
    assert row["stable"]
    assert (row["ms"], row["mt"]) == pytest.approx((4.20, 3.32), abs=0.005)


def test_mettu_and_gantas_fractional_controller_has_no_delay_margin():
    assert not analyze(FRACTIONAL, METTU).metrics["stable"]
    result = analyze(FRACTIONAL, METTU, predictor=FRACTIONAL)
    metrics = result.metrics
    assert metrics["stable"]
    assert (metrics["ms"], metrics["mt"], metrics["iae_setpoint"]) == pytest.approx((2.00, 1.00, 2.99), rel=3e-3)
    assert (metrics["delay_margin"], metrics["delay_margin_down"]) == (0, 0)
    assert any("Do not run" in warning for warning in result.warnings)
    assert not analyze(FRACTIONAL.replace("2.974", "2.975"), METTU, predictor=FRACTIONAL).metrics["stable"]
