"""The exported C and structured text, run against the Python controller."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from support.sampled_cases import METHOD_CASES, coefficients, eventful_run
from support.structured_text import FunctionBlock

from loopwright.design.controllers.feedforward import Feedforward
from loopwright.design.export.languages import c_source, scl_source, structured_text
from loopwright.design.export.program import Program
from loopwright.design.sampled.feedforward import SampledFeedforward
from loopwright.jaxsim.sampled import Table

HOSTILE = ["*/ oops /* (* *) {pragma} ??/", "ends with a backslash \\", "line\nbreak é \0", "/*/ (*) //"]
DRIVER = """
#define LOOP_DECLARATIONS_ONLY
#include "loop.c"
#include <stdio.h>
int main(void) {
    static loop_state state;
    double r, y, manual, u;
    if (scanf("%lf %lf %lf", &r, &y, &u) != 3) return 1;
    loop_init(&state, r, y, u);
    while (scanf("%lf %lf %lf %lf", &r, &y, &manual, &u) == 4)
        printf("%.17g\\n", manual > 0 ? loop_manual(&state, r, y, u) : loop_step(&state, r, y));
    return 0;
}
"""


@pytest.fixture
def run_c(tmp_path):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")

    def run(c, start, rows):
        (tmp_path / "loop.c").write_text(c_source(Program(c), "loop", HOSTILE), encoding="ascii")
        (tmp_path / "main.c").write_text(DRIVER)
        flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
        subprocess.run(["gcc", *flags, "main.c", "loop.c", "-o", "run", "-lm"], cwd=tmp_path, check=True)
        text = " ".join(repr(float(value)) for value in (*start, *np.asarray(rows)[:, :4].flat))
        done = subprocess.run([tmp_path / "run"], input=text, text=True, capture_output=True, check=True)
        return np.array(done.stdout.split(), dtype=float)

    return run


def run_block(block, start, rows):
    return [
        block(setpoint=r, measurement=y, manual=bool(manual), manual_output=u, initial_output=start[2])["CONTROL"]
        for r, y, manual, u, _ in rows.tolist()
    ]


@pytest.mark.parametrize(("name", "method"), METHOD_CASES)
def test_c_gives_the_python_controllers_output(run_c, name, method):
    c = coefficients(name, method)
    start, rows = eventful_run(c)
    assert {0.0, 1.2} <= set(rows[:, 4]), "the run must reach both limits"
    assert abs(run_c(c, start, rows) - rows[:, 4]).max() < 1e-9


@pytest.mark.parametrize("name", ["pid", "fopid"])
def test_c_agrees_without_limits_at_a_very_short_sample_time(run_c, name):
    c = coefficients(name, sample_time=1e-5, limits=())
    start, rows = eventful_run(c)
    assert abs(run_c(c, start, rows) - rows[:, 4]).max() < 1e-9


@pytest.mark.parametrize("limits", [(0.0, 1.2, 0.02), (-math.inf, math.inf, 0.02), (0.0, 1.2)])
@pytest.mark.parametrize("name", ["pid", "fopid"])
def test_both_languages_agree_under_a_rate_limit_as_tight_as_the_noise_and_under_none(run_c, name, limits):
    c = coefficients(name, limits=limits)
    start, rows = eventful_run(c, 300, primed=True)
    assert abs(run_c(c, start, rows) - rows[:, 4]).max() < 1e-9
    assert abs(run_block(FunctionBlock(structured_text(Program(c), "loop", [])), start, rows) - rows[:, 4]).max() < 1e-9


def test_c_holds_its_output_while_the_measurement_is_lost(run_c):
    c = coefficients("pid", limits=(0.0, 1.0))
    rows = [(0.5, 0.5, 0, 0), (0.5, math.nan, 0, 0), (0.5, math.inf, 1, 0.8), (0.5, 0.4, 1, math.nan), (0.5, 0.1, 0, 0)]
    assert run_c(c, (0.5, 0.5, 0.3), rows) == pytest.approx([0.3, 0.3, 0.8, 0.8, 0.8], abs=1e-12)


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_c_does_not_compile_where_a_double_has_32_bits():
    as_on_avr = ["gcc", "-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24", "-fsyntax-only", "-xc", "-"]
    done = subprocess.run(
        as_on_avr, input=c_source(Program(coefficients("pid")), "loop", []), text=True, capture_output=True
    )
    assert done.returncode and "needs a 64-bit double" in done.stderr


def test_a_coefficient_that_no_real_can_hold_is_not_written():
    c = coefficients("pid")
    assert FunctionBlock(structured_text(Program(c._replace(kd=c.kd * 1e-60)), "loop", [])).values["KD"] == 0
    with pytest.raises(ValueError, match="too large"):
        structured_text(Program(c._replace(kd=c.kd * 1e60)), "loop", [])


@pytest.mark.parametrize("writer", [structured_text, scl_source])
@pytest.mark.parametrize(("name", "method"), METHOD_CASES)
def test_structured_text_gives_the_python_controllers_output(name, method, writer):
    c = coefficients(name, method)
    if c.derivative.taps.size:  # a memory short enough to interpret quickly, and to wrap round within the run
        banks = {field: getattr(c, field) for field in ("integral", "derivative")}
        c = c._replace(**{field: bank._replace(taps=bank.taps[:, :50]) for field, bank in banks.items()})
    start, rows = eventful_run(c, 300, primed=True)
    block = FunctionBlock(writer(Program(c), "loop", HOSTILE), siemens=writer is scl_source)
    assert abs(run_block(block, start, rows) - rows[:, 4]).max() < 1e-9
    assert block(restart=True, initial_output=0.6, setpoint=0.9)["CONTROL"] == pytest.approx(0.6, abs=1e-12)


@pytest.mark.parametrize("forward", [{"lead": 1.8, "lag": 0.3, "delay": 0.73}, {"lag": 2.0}, {}])
def test_feedforward_acts_ahead_of_the_limits_in_both_languages(tmp_path, forward):
    c, time = coefficients("pid", sample_time=0.1, limits=(0.0, 1.0)), 0.1 * np.arange(400)
    running = SampledFeedforward.of(Feedforward(gain=0.5, **forward), 0.1)
    loads = 7 + np.interp(time, [1, 1.1, 15, 15.1], [0, 3, 3, 0.2])
    wanted = np.clip(0.6 + np.cumsum(running.shifts(loads - 7)), 0, 1)  # with no error, all else stands still
    assert wanted.min() == 0 and wanted[-1] == pytest.approx(0.5, abs=1e-4), "it saturates, and then recovers in full"
    loads[[100, 101]] = math.nan
    block = FunctionBlock(structured_text(Program(c, running), "loop", []))
    found = [block(setpoint=2, measurement=2, measured_load=d, initial_output=0.6)["CONTROL"] for d in loads.tolist()]
    assert found == pytest.approx(wanted, abs=1e-9)
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    driver = """#include <stdio.h>
        int main(void) { loop_state c; double d; loop_init(&c, 2, 2, 7, 0.6);
        while (scanf("%lf", &d) == 1) printf("%.17g ", loop_step(&c, 2, 2, d));
        }\n"""
    (tmp_path / "main.c").write_text(c_source(Program(c, running), "loop", []) + driver)
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "run"], cwd=tmp_path, check=True)
    done = subprocess.run([tmp_path / "run"], input=" ".join(map(str, loads)), text=True, capture_output=True)
    assert np.array(done.stdout.split(), dtype=float) == pytest.approx(wanted, abs=1e-9)


@pytest.mark.parametrize("name", ["pid", "fopid", "smith-pi"])
def test_both_languages_agree_behind_a_characteriser(run_c, name):
    c = coefficients(name, limits=(0.0, 1.2, 3.0))._replace(table=Table.of([0, 0.2, 0.7, 1], [0.1, 0.5, 0.8, 1.1]))
    start, rows = eventful_run(c, 300, primed=True)
    assert {0.0, 1.2} <= set(rows[:, 4]), "the run must reach both limits"
    assert abs(run_c(c, start, rows) - rows[:, 4]).max() < 1e-9
    for writer in (structured_text, scl_source):
        block = FunctionBlock(writer(Program(c), "loop", []), siemens=writer is scl_source)
        assert abs(run_block(block, start, rows) - rows[:, 4]).max() < 1e-9


def test_a_straight_characteriser_is_a_gain():
    c = coefficients("pid", limits=(0.0, 1.2))
    halved = c._replace(kp=c.kp / 2, ki=c.ki / 2, kd=c.kd / 2, table=Table.of([1, 1.3, 2], [0, 0.6, 2]))
    assert eventful_run(halved)[1] == pytest.approx(eventful_run(c)[1], abs=1e-9)
