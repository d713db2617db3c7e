"""A matrix of plants from a log with several inputs. The expected values are those that the logs were made from."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.matrix_logs import LUYBEN, WOOD_BERRY, in_turn, simulated, switched

import loopwright
from loopwright.base.errors import InputError
from loopwright.inputs.log_matrix import logged_matrix
from loopwright.results.plots.identification import matrix_figure

REAL = Path(__file__).parents[3] / "shared" / "data" / "two-loops"
S = np.array([0.02j, 0.1j])


def assert_near(plants, truth, share):
    for plant, path in zip(
        np.ravel(np.array(plants, dtype=object)), (each for row in truth for each in row), strict=True
    ):
        if path is None:
            assert not plant.gain
        else:
            gain, lag, delay = path
            assert plant(S) == pytest.approx(gain * np.exp(-delay * S) / (lag * S + 1 if lag else S), rel=share)


def determinant(plants):
    return np.linalg.det([[each(np.array([1e-9j]))[0].real for each in row] for row in plants])


def test_steps_in_turn():
    found = logged_matrix(simulated(WOOD_BERRY, in_turn(2)), {})
    assert_near(found.plant, WOOD_BERRY, 0.03)
    assert [each.name for each in (*found.inputs, *found.outputs)] == ["A.OP", "B.OP", "A.PV", "B.PV"]
    assert [each.noise for each in found.outputs] == pytest.approx([0.1, 0.1], rel=0.15)
    assert found.trust.level == "good" and "Guessed inputs: 'A.OP'" in found.warnings[0]
    determinants = [determinant(each) for each in found.plausible]
    assert min(determinants) < 12.8 * -19.4 + 18.9 * 6.6 < max(determinants) < 0
    assert type(found.model).from_dict(json.loads(json.dumps(found.model.to_dict()))).outputs[1].fit.r_squared > 0.99
    assert [axes.get_ylabel() for axes in matrix_figure(found.model, found.series).axes][1:3] == ["B.PV", "A.OP"]


def test_three_loops_with_a_level_and_missing_paths():
    plant = [[(0.2, None, 3), (-0.1, None, 6), None], [(5, 20, 5), (12, 30, 2), None], [None, (-4, 15, 4), (9, 10, 1)]]
    assert_near(logged_matrix(simulated(plant, switched(3, 300), drift=0.005), {}).plant, plant, 0.1)


def test_setpoint_steps_in_automatic():
    found = logged_matrix(simulated(WOOD_BERRY, 5 * in_turn(2, 80), 0.03, controllers=LUYBEN), {})
    assert_near(found.plant, WOOD_BERRY, 0.05)
    assert found.model.outputs[1].findings[-1].controller.kp == pytest.approx(-0.075, rel=0.01)


@pytest.mark.parametrize(
    ("moves", "controllers", "reason"),
    [
        (in_turn(2)[:, [0, 0]] * [1, 0.5], None, "moved only together.*Step 'A.OP' alone.*other inputs held"),
        (in_turn(2) * [1, 0], None, "'B.OP' never moves.*Step 'B.OP' alone"),
        (in_turn(2) * [5, 0], LUYBEN, "'B.OP' is in automatic and no change of its setpoint"),
        (in_turn(2)[:, [0, 0]] * 5, LUYBEN, "moved only together"),
    ],
)
def test_the_test_that_is_needed(moves, controllers, reason):
    with pytest.raises(InputError, match=reason):
        logged_matrix(simulated(WOOD_BERRY, moves, 0.03, controllers=controllers), {})


def test_the_sign_of_the_determinant_must_show():
    log = simulated([[(1, 20, 2), (2, 30, 4)], [(1, 25, 3), (2, 15, 2)]], in_turn(2, 60), 0.03)
    with pytest.raises(InputError, match="sign of the steady gains' determinant"):
        logged_matrix(log, {})
    found = logged_matrix(log, {"as_fitted": True})
    assert found.plausible == () and "determinant" in found.trust.reasons[0]


@pytest.mark.parametrize(
    ("names", "values", "reason"),
    [
        ("a b c d", {}, "do not show 2 to 4 loops"),
        ("a b c d", {"inputs": ["a"], "outputs": ["b", "d"]}, "not 1 and 2"),
        ("a b c d", {"inputs": ["a", "b"], "outputs": ["b", "d"]}, "a column of its own"),
        ("u1 y1 u2 y2", {"initial_inputs": [0]}, "each of the 2 inputs"),
        ("input1 output1 input2 output2", {}, "'input2' never moves"),
        ("FV-101 FT-101 FV-102 FT-102", {}, "'FV-102' never moves"),
        ("Q1 T1 Q2 T2", {"outputs": ["T2", "T1"]}, "'Q2' never moves"),
    ],
)
def test_columns(names, values, reason):
    log = simulated(WOOD_BERRY, in_turn(2, 20) * [1, 0])
    with pytest.raises(InputError, match=reason):
        logged_matrix(dict(zip(["time", *names.split()], log.values(), strict=True)), values)


@pytest.mark.skipif(not REAL.exists(), reason="other people's logs are not part of the project")
def test_real_tanks_in_automatic():
    found = logged_matrix(REAL / "quadtank-b-nonmin-2x2.csv", {"start": 30, "stop": 410})
    gains = [[each(np.array([1e-9j]))[0].real for each in row] for row in found.plant]
    assert gains == pytest.approx(np.array([[0.4367, 0.8766], [1.119, 0.4721]]), rel=0.1)  # the log's reference


def test_a_log_is_fitted_up_to_an_upset_that_spoils_the_rest():
    log = simulated(WOOD_BERRY, np.vstack([in_turn(2, 40), np.zeros((60, 2))]))
    log["A.PV"][200:] += 60 + np.cumsum(np.random.default_rng(2).normal(0, 8, 50))
    found = logged_matrix(log, {})
    assert_near(found.plant, WOOD_BERRY, 0.05)
    assert found.trust.level == "care" and "only the part before time 1" in found.trust.reasons[-1]


@pytest.mark.parametrize(("back", "warned"), [((6.6, 10.9, 7), True), (None, False)])
def test_one_loop_warns_of_strong_interaction(back, warned):
    log = simulated([WOOD_BERRY[0], [back, WOOD_BERRY[1][1]]], in_turn(2, 60))
    notices = [each for each in loopwright.identify(log, output="A.PV").notices if each["kind"] == "interaction"]
    assert len(notices) == warned
    for each in notices:  # the column's relative gain is 2.01
        assert "about 2." in each["message"] and "multiloop" in each["message"]
        assert "--inputs A.OP B.OP --outputs A.PV B.PV" in each["message"]


def test_a_design_from_a_log_keeps_its_limit_on_the_true_column():
    design = loopwright.multiloop(simulated(WOOD_BERRY, in_turn(2)), controller="pi")
    column = [[f"{gain}*exp(-{delay}*s)/({lag}*s+1)" for gain, lag, delay in row] for row in WOOD_BERRY]
    assert design.trust["level"] == "good" and design.metrics["worst_ms"] == pytest.approx(1.59, abs=0.01)
    assert 1.4 < loopwright.multiloop(column, given=design).metrics["ms"] < 1.62
    assert loopwright.export(design, to="st").trust == design.trust


def test_a_slow_drift_is_no_integrator():
    """A column whose relative gain is 35. An integrator with a slow zero would cross its pairing."""
    column = [[(0.878, 75, 2), (-0.864, 75, 2)], [(1.082, 75, 2), (-1.096, 75, 2)]]
    log = simulated(column, 2 * in_turn(2, 300), 0.05)
    log["A.PV"] += 0.08 * np.sin(log["time"] / 150)
    log["B.PV"] += 0.1 * np.cos(log["time"] / 210)
    found = logged_matrix(log, {"as_fitted": True})
    steady = [[path(np.array([1e-9j]))[0] for path in row] for row in found.plant]
    assert steady == pytest.approx(np.array(column)[..., 0], rel=0.1) and found.trust.level == "care"


def test_a_frozen_sensor_is_left_out_and_is_not_taken_for_a_missing_path():
    log = simulated(WOOD_BERRY, in_turn(2, 60))
    log["A.PV"][170:205] = log["A.PV"][170]
    found = logged_matrix(log, {})
    assert_near(found.plant, WOOD_BERRY, 0.05)
    assert any("frozen at one value in 35 rows" in text for text in found.warnings)
    for reading in (log["A.PV"][145], np.nan):
        log["A.PV"][145:250] = reading
        with pytest.raises(InputError, match=r"'A.PV' is missing or frozen after the moves of 'B.OP'"):
            logged_matrix(log, {})
