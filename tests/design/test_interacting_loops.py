"""Several loops: the verdict against an independent one, the plant's facts, the gradients and the designs."""

import numpy as np
import pytest
from support import interacting as oracle
from support.interacting import WOOD_BERRY, random_loops

import loopwright
from loopwright.design.multiloop.law import Law
from loopwright.design.multiloop.plant import Plant
from loopwright.design.multiloop.problem import Coupled
from loopwright.design.multiloop.responses import responses
from loopwright.design.multiloop.scaling import least_sizes
from loopwright.design.multiloop.variables import Form
from loopwright.design.multiloop.verdict import Verdict
from loopwright.design.optimisation.grids import Resolution
from loopwright.design.optimisation.smooth import Start
from loopwright.design.specification.aims import Aim
from loopwright.design.specification.limits import Limit, robustness
from loopwright.jaxsim.runtime import in_float64
from loopwright.symbolic.matrix import read_matrix

LUYBEN = ["Kc=0.375 Ti=8.29", "Kc=-0.075 Ti=23.6"]
# Johansson (2000), with the zero in the right half-plane.
FOUR_TANKS = "[1.5/(63*s+1), 2.5/((39*s+1)*(63*s+1)); 2.5/((56*s+1)*(91*s+1)), 1.6/(91*s+1)]"


def verdict(plant, controller, sample_time=None):
    return Verdict(Plant(read_matrix(plant), sample_time), read_matrix(controller, "controller"))


def wood_berry(design):
    """A design with one filter for both outputs, as the independent methods take it."""
    rows = [[(12.8, 1, 16.7), (-18.9, 3, 21)], [(6.6, 7, 10.9), (-19.4, 3, 14.4)]]
    paths = [[oracle.Path(gain, 0.0, delay, (lag, 1.0)) for gain, delay, lag in row] for row in rows]
    gains = np.array([design.controller["parameters"].get(name, np.zeros((2, 2))) for name in ("kp", "ki", "kd")])
    return oracle.Loops(paths, np.zeros(2, dtype=int), gains, design.controller["filters"][0] or 1e-5)


def test_stability_agrees_with_the_eigenvalues_of_a_state_space_model():
    cases = [random_loops(seed) for seed in range(40)]
    expected = [oracle.is_stable(each) for each in cases]
    assert [verdict(each.plant, each.controller).stable for each in cases] == expected
    assert 8 < sum(expected) < 32


@pytest.mark.parametrize("seed", [6, 10, 35])
def test_the_figures_of_random_loops_agree_with_independent_ones(seed):
    loops = random_loops(seed)
    found = verdict(loops.plant, loops.controller)
    assert found.peaks.ms == pytest.approx(oracle.peak_sensitivity(loops), rel=1e-3)
    expected = oracle.load_iae(loops, 100.0)
    assert responses(found, 100.0).iae[1] == pytest.approx(expected, abs=3e-3 * expected.max(), rel=3e-3)


def test_the_least_size_is_that_of_a_simplex_search():
    random = np.random.default_rng(0)
    for count in (2, 3, 4):
        matrices = random.normal(size=(4, count, count, 2)) @ [1, 1j] * 10 ** random.uniform(-1, 1, (4, count, count))
        assert least_sizes(matrices)[0] == pytest.approx([oracle.least_size(each) for each in matrices], rel=1e-3)


@pytest.mark.parametrize(("gain", "stable"), [(1.57, True), (1.572, False)])
def test_two_equal_poles_next_to_the_axis_are_both_counted(gain, stable):
    """k·exp(−s)/s is stable up to k = π/2."""
    found = verdict("[exp(-s)/s, 0; 0, exp(-s)/s]", f"[{gain}, 0; 0, {gain}]")
    assert found.reason == (None if stable else "4 closed-loop poles lie in the right half-plane")


@pytest.mark.parametrize(("gain", "stable"), [(1.99, True), (2.01, False)])
def test_a_sampled_loop_has_the_limit_of_its_difference_equation(gain, stable):
    """y[k+1] = y[k] + G·u[k] has poles at 1 − gain·λ, and G has the eigenvalues 1 and 0.5."""
    found = verdict("[0.75/s, 0.25/s; 0.25/s, 0.75/s]", f"[{gain}, 0; 0, {gain}]", sample_time=1.0)
    assert found.stable == stable
    assert not stable or found.peaks.ms == pytest.approx(2 / (2 - gain), rel=1e-3)


def test_integrators_that_pull_against_each_other_drift():
    found = verdict("[1/(s+1), 2/(3*s+1); 1/(2*s+1), 2/(s+1)]", "[0.3+0.1/s, 0; 0, 0.2+0.1/s]")
    assert "drifts" in found.reason


def test_a_fast_loop_beside_a_very_long_delay_keeps_its_own_figures():
    plant = "[exp(-0.5*s)/(2*s+1), 0; 0, exp(-9000*s)/(50000*s+1)]"
    alone = loopwright.analyze("exp(-0.5*s)/(2*s+1)", "2+1/s").metrics["ms"]
    assert verdict(plant, "[2+1/s, 0; 0, 1+2e-5/s]").peaks.ms == pytest.approx(alone, rel=1e-3)


@pytest.mark.parametrize(("structure", "in_block"), [("diagonal", False), ("decoupled", True), ("full", False)])
def test_the_gradients_are_those_of_central_differences(structure, in_block):
    limits = [*robustness(1.3, mks=1.0), *[Limit("jitter", 0.5)] * 2]
    law = Law(np.array([np.diag(each) for each in ([0.4, -0.07], [0.06, -0.01], [0.4, -0.2])]), np.eye(2), np.ones(2))
    plants, weights, signs = (Plant(read_matrix(WOOD_BERRY), 0.2),), np.ones((2, 2, 2)), np.array([1, -1])
    task = Coupled(plants, Form("pid", structure, signs, True, in_block), limits, weights, 300.0, noise=np.ones(2))
    problem = task.problem(Start(law.packed), [*map(Aim.inside, limits)], Resolution())
    x, step = problem.x + 0.05, 1e-6 * np.random.default_rng(0).normal(size=len(problem.x))
    here, ahead, behind = map(in_float64(problem.at), (x, x + step, x - step))
    assert here.gradients[0] @ step == pytest.approx((ahead.cost - behind.cost) / 2, rel=1e-4)
    assert here.jacobian @ step == pytest.approx((ahead.slacks - behind.slacks) / 2, abs=1e-11)


def test_luybens_settings_on_the_column():
    found = loopwright.multiloop(WOOD_BERRY, given=LUYBEN, horizon=300)
    assert (found.metrics["ms"], found.metrics["iae_load"]) == pytest.approx((1.949, 381.7), rel=3e-4)
    gain = 1 / (1 - 18.9 * 6.6 / (12.8 * 19.4))
    assert np.array(found.rga) == pytest.approx(np.array([[gain, 1 - gain], [1 - gain, gain]]))
    # With the other loop in manual, each is an ordinary loop.
    alone = [loopwright.analyze(WOOD_BERRY[k][k], LUYBEN[k]).metrics["ms"] for k in (1, 0)]
    assert [row["ms"] for row in found.manual] == pytest.approx(alone, rel=1e-4)


@pytest.mark.parametrize(
    ("structure", "controller", "lag", "ms", "best"),  # the best of a slow multi-start search
    [("diagonal", "pi", 0, 1.591, 176.45), ("decoupled", "pi", 0, 1.591, 136.36), ("full", "pid", 0.3, 1.405, 103.72)],
)
def test_the_designs_for_the_column_are_as_good_as_the_best_known(structure, controller, lag, ms, best):
    design = loopwright.multiloop(
        WOOD_BERRY, structure=structure, controller=controller, filter=lag, ms=ms, horizon=300, objective="load"
    )
    loops = wood_berry(design)
    assert oracle.is_stable(loops) and oracle.peak_sensitivity(loops) < ms * 1.0005
    assert oracle.load_iae(loops, 300.0).sum() == pytest.approx(design.metrics["iae_load"], rel=2e-3)
    assert design.metrics["iae_load"] < 1.01 * best
    if structure == "diagonal":
        assert all(loopwright.analyze(each["plant"], each).metrics["ms"] <= ms * 1.0001 for each in design.loops)
        assert design.structures["decoupled"]["iae_load"] == pytest.approx(136.36, rel=0.01)
    else:
        assert any("With y1 in manual, Ms rises to 2." in text for text in design.warnings)


def test_the_default_design_does_not_depend_on_units():
    plain = loopwright.multiloop(WOOD_BERRY)
    scaled = loopwright.multiloop(
        [[f"1000*{WOOD_BERRY[0][0]}", f"20*{WOOD_BERRY[0][1]}"], [WOOD_BERRY[1][0], f"0.02*{WOOD_BERRY[1][1]}"]]
    )
    for name, gains in plain.controller["parameters"].items():
        assert np.diag(scaled.controller["parameters"][name]) * [1000, 0.02] == pytest.approx(np.diag(gains), rel=1e-4)
    assert plain.alone["ms"] == pytest.approx(4.4, abs=0.05)


def test_loops_that_do_not_interact_get_their_own_designs():
    paths = ["exp(-s)/(5*s+1)", "-2*exp(-0.3*s)/s"]
    design = loopwright.multiloop([[0, paths[0]], [paths[1], 0]], controller="pi", structure="decoupled")
    assert design.pairing == [2, 1] and design.controller["decoupler"] == [[0, 1], [1, 0]]
    for loop, path in zip(design.loops, paths, strict=True):
        alone = loopwright.tune(path, controller="pi").controller["parameters"]
        assert loop["controller"]["parameters"] == pytest.approx(alone, rel=0.02)


def test_a_pairing_that_cannot_work_is_refused_with_the_one_that_can():
    found = loopwright.multiloop(FOUR_TANKS, pairing=[1, 2])
    assert found.status == "infeasible" and found.controller is None and "Use --pairing 2 1" in found.message
    # (39s + 1)(56s + 1) = 2.5²/(1.5·1.6)
    roots = sorted(np.roots([39 * 56, 39 + 56, 1 - 2.5**2 / 2.4]), key=abs)
    assert [zero["real"] for zero in found.zeros] == pytest.approx(roots)
    assert found.zeros[0]["bandwidth"] == pytest.approx(roots[0] * (1 - 1 / 1.59))


def test_a_zero_among_mixed_delays_is_found():
    """The determinant is (exp(−3s) − 0.5·exp(−s))/(s + 1)², which is zero at s = ln(2)/2 + jπk."""
    found = loopwright.multiloop("[exp(-s)/(s+1), 0.5/(s+1); exp(-s)/(s+1), exp(-2*s)/(s+1)]", given=["0.1", "0.1"])
    zeros = [complex(zero["real"], zero["imaginary"]) for zero in found.zeros]
    assert zeros[:2] == pytest.approx([np.log(2) / 2, np.log(2) / 2 + np.pi * 1j])


@pytest.mark.parametrize(
    ("plant", "options", "reason"),
    [
        ("[1/(s+1), 2/(3*s+1); 2/(2*s+1), 4/(s+1)]", {}, "cannot set the outputs independently"),
        (WOOD_BERRY, {"mks": 0.2}, f"at least {np.linalg.norm(np.linalg.inv([[12.8, -18.9], [6.6, -19.4]]), 2):.4g}"),
        # Every pairing of these gains has a negative relative gain.
        ([[f"{g}/(s+1)" for g in row] for row in ([1, 1, -0.1], [0.1, 2, -1], [-2, -3, 1])], {}, "No pairing works"),
    ],
)
def test_what_needs_no_search_is_refused_with_its_reason(plant, options, reason):
    found = loopwright.multiloop(plant, **options)
    assert found.status == "infeasible" and reason in found.message


def test_without_a_delay_the_gain_has_no_bound():
    plant = "[2/(5*s+1), 1/((2*s+1)*(5*s+1)); 1/((3*s+1)*(9*s+1)), 3/(9*s+1)]"
    assert loopwright.multiloop(plant, controller="pi").status == "unbounded"
