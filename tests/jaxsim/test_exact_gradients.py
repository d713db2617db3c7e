import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.compiling import briefly_used

from loopwright.design.optimisation.laws import Laws, Part
from loopwright.jaxsim import loop
from loopwright.jaxsim.inversion import mean_magnitudes, rule, step_response
from loopwright.symbolic.families import FAMILIES
from loopwright.symbolic.free_formula import read_formula

VALUES = {"kp": 0.6, "ki": 0.5, "kd": 0.2, "kc": 0.4, "ti": 0.9, "td": 0.3, "tf": 0.07, "lambda": 1.1, "mu": 0.8}
STEPS, HORIZON = 256, 20.0
S = np.concatenate([rule(STEPS).s / HORIZON, 1j * np.array([0.3, 1.1, 4.0])])
UNDELAYED = 1 / (S + 1)
PLANT, MISMATCH = UNDELAYED * np.exp(-S), (1 - np.exp(-1.1 * S)) / (0.9 * S + 1)
FORMULA = "(kp+ki/s^mu)*(s^2+2*tf*kc*s+kc^2)/(s+kc)^2*exp(-td*s)"


def written_out(name, p, xp):
    """Each family as the papers write it."""
    if name == FORMULA:
        notch = (S**2 + 2 * p["tf"] * p["kc"] * S + p["kc"] ** 2) / (S + p["kc"]) ** 2
        return (p["kp"] + p["ki"] / S ** p["mu"]) * notch * xp.exp(-p["td"] * S) / (0.05 * S + 1)
    if name == "pid-serial":
        inner = p["kc"] * (p["ti"] * S + 1) * (p["td"] * S + 1) / (p["ti"] * S)
    else:
        inner = p["kp"] + p.get("ki", 0) / S ** p.get("lambda", 1) + p.get("kd", 0) * S ** p.get("mu", 1)
    inner = inner / (p.get("tf", 0.05) * S + 1)
    return inner / (1 + inner * MISMATCH) if name.startswith("smith") else inner


def figures(controller, sensitivity, xp):
    """Both IAEs, and |S|, |T| and |KS| at three frequencies."""
    errors = step_response(xp.stack([sensitivity, UNDELAYED * sensitivity])[:, : STEPS + 1], rule(STEPS).sharp, xp)
    peaks = [abs(values[-3:]) for values in (sensitivity, 1 - sensitivity, controller * sensitivity)]
    return xp.concatenate([mean_magnitudes(errors, xp).sum(axis=1) * HORIZON / STEPS, *peaks])


@pytest.mark.parametrize("name", [*FAMILIES, FORMULA])
def test_sympys_gradients_agree_with_jax_and_with_central_differences(name):
    family = FAMILIES.get(name) or read_formula(name)
    labels = [family.label(parameter) for parameter in family.parameters]
    values = np.array([VALUES[label] for label in labels])
    laws, *slopes = Laws(Part(family, 0.05 * (name != "pidf"))).linear(S, False)(values)[: 1 + len(values)]

    def plain(p, xp=jnp):
        controller = written_out(name, dict(zip(labels, p, strict=True)), xp)
        return figures(controller, 1 / (1 + PLANT * controller), xp)

    def kernel(laws):
        closed = loop.closed(laws, loop.Points(S, PLANT[None], MISMATCH if family.predictor else None))
        return figures(closed.controller[0], closed.sensitivity[0], jnp)

    def all_three(p, laws, slopes):
        found, along = jax.linearize(kernel, laws)
        return found, jax.vmap(along, out_axes=1)(slopes), jax.jacfwd(plain)(p)

    with jax.enable_x64(True):
        found, exact, automatic = briefly_used(all_three)(values, laws, np.array(slopes))
    steps = 1e-6 * np.eye(len(values))
    central = np.array([(plain(values + step, np) - plain(values - step, np)) / 2e-6 for step in steps]).T
    assert np.asarray(found) == pytest.approx(plain(values, np), rel=1e-9)
    assert np.asarray(exact) == pytest.approx(np.asarray(automatic), rel=1e-7, abs=1e-9)
    assert np.asarray(exact) == pytest.approx(central, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 1), (2, 2), (3, 3)])
def test_a_matrix_loop_is_broken_at_each_signal(outputs, inputs):
    """With the others closed, one signal's 1/(1 + L) is its diagonal entry of the matrix S."""
    random = np.random.default_rng(outputs + inputs)
    plant, controller = (
        random.normal(size=(4, *shape, 2)) @ [1, 1j] for shape in ((outputs, inputs), (inputs, outputs))
    )
    matrices = [np.linalg.inv(np.eye(loops.shape[1]) + loops) for loops in (plant @ controller, controller @ plant)]
    wanted = np.hstack([np.diagonal(each, axis1=1, axis2=2) for each in matrices]).T
    with jax.enable_x64(True):
        found = briefly_used(loop.broken)(np.moveaxis(plant, 0, -1), np.moveaxis(controller, 0, -1))
    assert 1 / (1 + np.asarray(found)) == pytest.approx(wanted, rel=1e-9)
