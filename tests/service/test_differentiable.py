"""The public JAX functions, against closed forms."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import oracle
from support.compiling import briefly_used

from loopwright import InputError
from loopwright.differentiable import iae, ise, itae, step_response, time_grid


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def test_the_integrals_and_their_gradients_in_a_gain_a_lag_and_a_delay():
    """The error 1 − y of a delayed lag is 1 until the delay ends, and then fades."""
    grid = time_grid(80)

    def integrals(gain, lag, delay):
        error = step_response(gain * (1 - jnp.exp(-delay * grid.s) / (lag * grid.s + 1)), grid)
        return jnp.stack([each(error, grid) for each in (iae, ise, itae)])

    def exact(gain, lag, delay):
        return jnp.stack(
            [gain * (delay + lag), gain**2 * (delay + lag / 2), gain * (delay**2 / 2 + lag * (delay + lag))]
        )

    def with_gradients(function):
        rows = np.array([[2.0, 0.5], [3.0, 5.0], [1.5, 4.0]])
        return np.array(briefly_used(jax.vmap(lambda *p: [function(*p), *jax.jacrev(function, (0, 1, 2))(*p)]))(*rows))

    assert with_gradients(integrals) == pytest.approx(with_gradients(exact), rel=0.01)


def test_leading_axes_and_an_integrator():
    grid = time_grid(10, 1000)
    found = step_response(np.array([[1 / (grid.s + 1)], [1 / (grid.s * (grid.s + 1))]]), grid)
    rise = 1 - np.exp(-grid.time)
    assert found.shape == (2, 1, 1001)  # the first steps hold a kink, which is smoothed
    assert found[:, 0, 20:] == pytest.approx(np.array([rise, grid.time - rise])[:, 20:], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: time_grid(0), "above zero"),
        (lambda: time_grid(10, 2.5), "whole number"),
        (lambda: step_response(np.ones(5), time_grid(1)), "needs 2049 entries"),
        (lambda: iae(time_grid(1).s, time_grid(1)), "step_response first"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        step_response(np.ones(2049), time_grid(1))


def test_the_documented_example_improves_on_its_start_and_is_stable():
    page = (Path(__file__).parents[2] / "docs/differentiable.md").read_text(encoding="utf-8")
    code, names = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {}
    exec(code.replace('jax.config.update("jax_enable_x64", True)', ""), names)
    found, worst = names["verdict"].controller["expression"], "1.2*exp(-1.2*s)/(3*s+1)"
    assert names["verdict"].status == "stable" and oracle.peaks(worst, found, count=20_000)[0] < 1.85
    assert oracle.iae("exp(-s)/(3*s+1)", found, 60, 2**12)[1] < 0.5 / 0.15  # the start's IAE is at least 1/Ki
