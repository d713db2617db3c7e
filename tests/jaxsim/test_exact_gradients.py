import jax
import jax.numpy as jnp
import numpy as np
import pytest

from loopwright.jaxsim import loop
from loopwright.jaxsim.inversion import mean_magnitudes, rule, step_response
from loopwright.symbolic.families import FAMILIES

VALUES = {"kp": 0.6, "ki": 0.5, "kd": 0.2, "kc": 0.4, "ti": 0.9, "td": 0.3, "tf": 0.07, "lambda": 1.1, "mu": 0.8}
STEPS, HORIZON = 256, 20.0
S = np.concatenate([rule(STEPS).s / HORIZON, 1j * np.array([0.3, 1.1, 4.0])])
UNDELAYED = 1 / (S + 1)
POINTS = loop.Points(S, UNDELAYED * np.exp(-S), 1 / (0.05 * S + 1), (1 - np.exp(-1.1 * S)) / (0.9 * S + 1))


def written_out(name, values):
    """Each family as the papers write it."""
    p = dict(zip(FAMILIES[name].parameters, values, strict=True))
    if name == "pid-serial":
        inner = p["kc"] * (p["ti"] * S + 1) * (p["td"] * S + 1) / (p["ti"] * S)
    else:
        inner = p["kp"] + p.get("ki", 0) / S ** p.get("lambda", 1) + p.get("kd", 0) * S ** p.get("mu", 1)
    inner = inner / (p["tf"] * S + 1) if name == "pidf" else inner * POINTS.filter
    return inner / (1 + inner * POINTS.mismatch) if name.startswith("smith") else inner


def figures(controller, sensitivity, xp):
    """Both IAEs, and |S|, |T| and |KS| at three frequencies."""
    errors = step_response(xp.stack([sensitivity, UNDELAYED * sensitivity])[:, : STEPS + 1], rule(STEPS).sharp, xp)
    peaks = [abs(values[-3:]) for values in (sensitivity, 1 - sensitivity, controller * sensitivity)]
    return xp.concatenate([mean_magnitudes(errors, xp).sum(axis=1) * HORIZON / STEPS, *peaks])


@pytest.mark.parametrize("name", FAMILIES)
def test_sympys_gradients_agree_with_jax_and_with_central_differences(name):
    family = FAMILIES[name]
    values = np.array([VALUES[parameter] for parameter in family.parameters])

    def plain(p, xp=jnp):
        controller = written_out(name, p)
        return figures(controller, 1 / (1 + POINTS.plant * controller), xp)

    def kernel(p):
        return figures(*loop.closed_loop(family, p, POINTS), jnp)

    with jax.enable_x64(True):
        together = jax.jit(lambda p: (kernel(p), jax.jacrev(kernel)(p), jax.jacfwd(plain)(p))).lower(values)
        found, exact, automatic = together.compile({"xla_backend_optimization_level": 0})(values)  # it runs once
    steps = 1e-6 * np.eye(len(values))
    central = np.array([(plain(values + step, np) - plain(values - step, np)) / 2e-6 for step in steps]).T
    assert np.asarray(found) == pytest.approx(plain(values, np), rel=1e-9)
    assert np.asarray(exact) == pytest.approx(np.asarray(automatic), rel=1e-7, abs=1e-9)
    assert np.asarray(exact) == pytest.approx(central, rel=1e-4, abs=1e-5)


def test_the_gang_of_four_is_vmappable_and_in_double_precision():
    gains = np.array([[0.6, 0.5], [0.2, 0.1]])
    with jax.enable_x64(True):
        gang = jax.jit(jax.vmap(lambda p: loop.gang_of_four(FAMILIES["pi"], p, POINTS)))(gains)
    k = np.array([written_out("pi", row) for row in gains])
    g = POINTS.plant
    for found, top in zip(gang, (1, g * k, g, k), strict=True):
        assert np.asarray(found) == pytest.approx(top / (1 + g * k), rel=1e-12)
