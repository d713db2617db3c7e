import sys

import jax
import numpy as np
import pytest

from loopwright.jaxsim import runtime
from loopwright.jaxsim.loop import Points

X, WAVES = np.array([1.0, 2.0]), np.array([3 + 4j, 5 + 12j])


class Store(dict):
    def __bool__(self):
        return True

    put = dict.__setitem__


@pytest.fixture
def run(monkeypatch):
    """Runs a small kernel as a new process would, and tells whether it had to be traced."""
    monkeypatch.setattr(runtime, "store", Store())

    def once():
        traced = []

        def kernel(power, x, offset, waves):
            traced.append(True)
            return x**power + offset + abs(waves)

        runtime._device.cache_clear()
        runtime._warn_once.cache_clear()
        with jax.enable_x64(True):
            found = runtime.Compiled(kernel).bind(2, X, np.array(1e-12), WAVES)(X)
        assert found == pytest.approx([6 + 1e-12, 17 + 1e-12], abs=1e-14)
        return bool(traced)

    yield once
    runtime._device.cache_clear()


def test_a_stored_kernel_is_not_traced_again_and_no_shortcut_fails(run, caplog):
    assert run() and not run()
    assert runtime._device().client is not jax.devices("cpu")[0].client
    assert not caplog.messages


def test_a_kernel_on_trees_is_stored_for_each_static_value_and_shape(monkeypatch, caplog):
    monkeypatch.setattr(runtime, "store", Store())
    traced = []

    def kernel(power, points):
        traced.append(power)
        return Points(points.s**power, points.plant + 1)

    with jax.enable_x64(True):
        for power, s in ((2, X), (2, X), (3, X), (2, X[:1])):
            found = runtime.stored(statics=1)(kernel)(power, Points(s, 1e-12))
            assert (found.s == s**power).all() and found.plant == 1 + 1e-12
    assert traced == [2, 3, 2] and not caplog.messages


@pytest.mark.parametrize("is_gone", [False, True])
def test_a_loop_is_compiled_in_one_piece_or_else_the_plain_way(monkeypatch, caplog, is_gone):
    monkeypatch.setattr(runtime, "store", Store())
    runtime._warn_once.cache_clear()
    if is_gone:
        monkeypatch.setitem(sys.modules, "jax.experimental.scheduling_groups", None)

    def sums(values):
        return jax.lax.scan(lambda total, value: (total + value,) * 2, 0.0, values)[1]

    with jax.enable_x64(True):
        assert list(runtime.stored(stepping=True)(sums)(X)) == [1, 3]
    assert len(caplog.messages) == is_gone and ("in one piece" in caplog.text) == is_gone


def test_a_damaged_kernel_is_reported_and_replaced(run, caplog):
    run()
    runtime.store.update(dict.fromkeys(runtime.store, b"damaged"))
    assert run() and not run()
    assert len(caplog.messages) == 1 and "load a stored kernel" in caplog.text


def test_without_jaxs_experimental_parts_the_numbers_are_the_same_and_the_user_is_told(run, caplog, monkeypatch):
    run()
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    jax.devices()  # JAX makes its own client in the same way
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    monkeypatch.setattr(runtime, "_OPTIONS", {1: "no option at all"})
    assert run()
    for purpose in ("calling thread", "load a stored kernel", "options for small kernels", "store a kernel"):
        assert purpose in caplog.text


def test_an_option_that_has_gone_is_dropped_without_a_word(run, caplog, monkeypatch):
    options = {"xla_option_that_has_gone": True, "xla_cpu_prefer_vector_width": 512}
    monkeypatch.setattr(runtime, "_OPTIONS", options)
    assert run() and not caplog.messages
    assert list(options) == ["xla_cpu_prefer_vector_width"]
