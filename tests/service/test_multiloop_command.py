"""``multiloop`` as a user meets it, and the export of its designs."""

import copy
import json
import math
import shutil
import subprocess

import control
import numpy as np
import pytest
from support.interacting import WOOD_BERRY
from support.structured_text import FunctionBlock

import loopwright
from loopwright.design.multiloop.record import read_multiloop
from loopwright.design.multiloop.running import Running

# The column with its inputs exchanged, so that a loop's number is not its valve's.
CROSSED = [row[::-1] for row in WOOD_BERRY]
GAINS, LAGS = np.array([[-18.9, 12.8], [-19.4, 6.6]]), np.array([[21, 16.7], [14.4, 10.9]])
DELAYS, PERIOD = np.array([[3, 1], [3, 7]]), 0.5
DRIVER = """
#include "loop.c"
#include <stdio.h>
int main(void) {
    static loop_state state;
    double r[2] = {0, 0}, y[2] = {0, 0}, u[2] = {0, 0};
    int m[2];
    loop_init(&state, r, y, u);
    while (scanf("%lf %lf %lf %lf %d %d %lf %lf", r, r + 1, y, y + 1, m, m + 1, u, u + 1) == 8) {
        loop_step(&state, r, y, m, u);
        printf("%.17g %.17g\\n", state.control[0], state.control[1]);
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def decoupled():
    return loopwright.multiloop(CROSSED, structure="decoupled", sample_time=PERIOD, time_unit="min")


def run(step, setpoints):
    """The outputs and the controls of the column under ``step(setpoints, measurements)``, exact at each sample."""
    parts, outputs, controls = np.zeros((2, 2)), [], [np.zeros(2)] * 20
    for setpoint in setpoints:
        outputs.append(parts.sum(axis=1))
        controls.append(np.array(step(setpoint, outputs[-1])))
        late = np.array([[controls[-1 - round(delay / PERIOD)][k] for k, delay in enumerate(row)] for row in DELAYS])
        parts += (GAINS * late - parts) * -np.expm1(-PERIOD / LAGS)
    return np.array(outputs), np.array(controls[20:])


def running(design, limit=math.inf):
    record = read_multiloop(design.to_dict())
    controller = Running(record.law, record.valves, PERIOD, [-limit] * 2, [limit] * 2)
    controller.start(*np.zeros((3, 2)))
    return controller.step


def block(design, to="st"):
    text = next(iter(loopwright.export(design, to=to, limits=(-0.3, 0.3)).files.values()))
    code = FunctionBlock(text, siemens=to == "scl")

    def step(setpoint, measurement, manual=(False, False), by_hand=(0.0, 0.0)):
        signals = {"setpoint": [*setpoint], "measurement": [*measurement]}
        return [*code(**signals, manual=manual, manual_output=by_hand)["CONTROL"]]

    return step


def test_the_command_line_takes_a_matrix_and_settings(cli):
    plant = "[" + "; ".join(", ".join(row) for row in WOOD_BERRY) + "]"
    status, found, _ = cli(
        "multiloop", plant, "--pairing", 1, 2, "--given", "0.375+0.0452/s", "-0.075-0.00318/s", "--json"
    )
    assert status == 0 and found["metrics"]["ms"] == pytest.approx(1.949, abs=2e-3)
    assert found["controller"]["matrix"] == [["0.375+0.0452/s", "0"], ["0", "-0.075-0.00318/s"]]
    status, text, _ = cli("multiloop", plant, "--pairing", 2, 1)
    assert status == 1 and "Use --pairing 1 2" in " ".join(text.split())
    _, text, _ = cli("multiloop", plant, "--given", "Kc=0.375 Ti=8", "Kc=0.075 Ti=23 action=reverse")
    assert text.startswith("UNSTABLE") and "wrong action" in " ".join(text.split())


@pytest.mark.parametrize(
    "plant",
    [
        "[[1/(s+1), 0.5/(2s+1)], [0, 2/(s+1)]]",
        "1/(s+1), 0.5/(2s+1)\n0, 2/(s+1)",
        control.tf([[[1], [0.5]], [[0], [2]]], [[[1, 1], [2, 1]], [[1], [1, 1]]]),
        control.ss(np.diag([-1, -0.5, -1]), [[1, 0], [0, 0.25], [0, 2]], [[1, 1, 0], [0, 0, 1]], 0),
    ],
)
def test_every_way_to_write_a_plant_reads_alike(plant):
    """With K = 1 + 1/s the loops are 1/s and 2/s, and a load at the first valve leaves the area 1/Ki."""
    found = loopwright.multiloop(plant, given=["1+1/s", "1+1/s"]).metrics
    assert found["iae_loads"][0][0] == pytest.approx(1, rel=2e-3) and found["iae_loads"][1][0] == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        ("1/(s+1)", {}, "for a single loop"),
        ("[1/(s+1), 1,5/(s+2); 0, 1/s]", {}, "rows have 3, 2 entries"),
        ("[1/(s+1), 1/(s+2), 1; 0, 1/s, 2]", {}, "2 rows and 3 columns"),
        ("[1/(s+1), 1/(s+; 0, 1/s]", {}, "In row 1, column 2"),
        ("[1/(s-1), 0; 0, 1/(s+1)]", {}, "input 1 to output 1 is unstable"),
        ("[1/(s+1), 0; 0, 1/s^2]", {}, "integrates more than once"),
        ("[1/(s+1), 0; 1/(s+2), 0]", {}, "moved by input 2"),
        (WOOD_BERRY, {"pairing": [1, 1]}, "each input's number once"),
        (WOOD_BERRY, {"given": ["1"]}, "each of the 2 loops"),
        (WOOD_BERRY, {"given": ["1", "-1"], "structure": "full"}, "only judges"),
        (WOOD_BERRY, {"given": ["exp(-s)", "-1"]}, "has a delay"),
        (WOOD_BERRY, {"block": "arduino", "structure": "full"}, "no loops for blocks"),
        (WOOD_BERRY, {"input_span": [0, 1, 2]}, "LOW HIGH for all 2"),
        (WOOD_BERRY, {"jitter": 0.1}, "needs the sensors'"),
    ],
)
def test_bad_input_names_its_cause(plant, options, cause):
    with pytest.raises(loopwright.InputError, match=cause):
        loopwright.multiloop(plant, **options)


def test_the_load_iae_counts_in_percent_of_the_spans():
    plant, given = "[1/(s+1), 0; 0, 2/(s+1)]", ["1+1/s", "1+1/s"]
    found = loopwright.multiloop(plant, given=given, input_span=[0, 10], output_span=[0, 2, 0, 50])
    assert found.metrics["iae_load"] == pytest.approx(10 / 2 + 10 / 50, rel=2e-3)


def test_the_limit_on_the_jitter_holds_in_a_noisy_run():
    design = loopwright.multiloop(CROSSED, sample_time=PERIOD, noise=[0.1, 0.3], jitter=0.02)
    step, random = running(design), np.random.default_rng(0)
    _, controls = run(lambda r, y: step(r, y + random.normal(size=2) * [0.1, 0.3]), np.zeros((6000, 2)))
    assert controls.std(axis=0) == pytest.approx(design.metrics["jitter"], rel=0.06)
    assert max(design.metrics["jitter"]) == pytest.approx(0.02, rel=0.01)


def test_the_running_controller_has_the_designs_load_iae(decoupled):
    step = running(decoupled)
    outputs, _ = run(lambda r, y: step(r, y) + np.array([1.0, 0.0]), np.zeros((800, 2)))
    assert abs(outputs).sum(axis=0) * PERIOD == pytest.approx(np.array(decoupled.metrics["iae_loads"])[:, 0], rel=0.01)


def test_a_valve_at_its_limit_winds_nothing_up_and_the_other_loop_keeps_its_setpoint(decoupled):
    """The first setpoint would need 0.63 of the second valve."""
    recoveries = []
    for held in (500, 1500):
        outputs, controls = run(running(decoupled, 0.3), [(4.0, 0.0)] * held + [(0.0, 0.0)] * 300)
        assert controls[held - 1, 1] == 0.3 and outputs[held - 1, 1] == pytest.approx(0, abs=1e-4)
        assert controls[held, 1] < 0.3
        recoveries.append(outputs[held:])
    assert recoveries[0] == pytest.approx(recoveries[1], abs=1e-3) and abs(recoveries[0][-1]).max() < 0.01


SETPOINTS = [(0.2, 0.1)] * 40 + [(4.0, 0.0)] * 80 + [(-9.0, 9.0)] * 40 + [(0.0, 0.0)] * 60


@pytest.mark.parametrize("to", ["st", "scl"])
def test_structured_text_gives_the_python_controllers_output(decoupled, to):
    setpoints = [(0.0, 0.0), *SETPOINTS]
    assert run(block(decoupled, to), setpoints)[1] == pytest.approx(
        run(running(decoupled, 0.3), setpoints)[1], abs=1e-9
    )


def test_c_gives_the_python_controllers_output(decoupled, tmp_path):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    loopwright.export(decoupled, output=tmp_path / "loop.c", limits=(-0.3, 0.3))
    (tmp_path / "main.c").write_text(DRIVER)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
    subprocess.run(["gcc", *flags, "main.c", "-o", "run", "-lm"], cwd=tmp_path, check=True)
    outputs, controls = run(running(decoupled, 0.3), SETPOINTS)
    text = "\n".join(
        f"{r[0]} {r[1]} {y[0]!r} {y[1]!r} 0 0 0 0" for r, y in zip(SETPOINTS, outputs.tolist(), strict=True)
    )
    done = subprocess.run([tmp_path / "run"], input=text, text=True, capture_output=True, check=True)
    assert np.array(done.stdout.split(), dtype=float) == pytest.approx(controls.ravel(), abs=1e-9)


def test_manual_mode_and_a_lost_measurement_hold_one_valve_and_end_without_a_bump(decoupled):
    step = block(decoupled)
    step((0.0, 0.0), (0.0, 0.0))
    by_hand = [step((0.0, 0.1), (5.0, 0.0), (False, True), (0.0, 0.2)) for _ in range(5)]
    assert [each[1] for each in by_hand] == [0.2] * 5 and by_hand[4][0] < by_hand[3][0]
    assert step((0.0, 0.1), (math.nan, 0.0))[1] == 0.2
    assert step((5.0, 0.1), (5.0, 0.0))[1] == pytest.approx(0.2, abs=2e-3)


def test_the_printed_fields_of_the_blocks_meet_the_limit_together():
    design = loopwright.multiloop(CROSSED, block="rockwell-pide", sample_time=PERIOD, time_unit="min")
    typed = [loop["block"]["settings"] for loop in design.loops]
    again = loopwright.multiloop(CROSSED, given=typed, time_unit="min")
    assert 1.58 < again.metrics["ms"] <= 1.59 and again.sample_time == PERIOD
    exported = loopwright.export(design, loop=2, to="rockwell-pide")
    assert exported.block["fields"] == design.loops[1]["block"]["fields"]
    assert exported.together["ms"] == pytest.approx(again.metrics["ms"], rel=1e-3)


def test_an_export_is_verified_with_all_loops_closed():
    """Each of these is stable alone, also at the long sample time."""
    design = loopwright.multiloop(WOOD_BERRY, given=["0.5+0.06/s", "-0.15-0.02/s"])
    assert loopwright.export(design.loops[0], to="c", sample_time=3).status == "exported"
    for options in ({}, {"loop": 1}):
        refused = loopwright.export(design, to="c", sample_time=3, **options)
        assert refused.status == "refused" and "unstable together" in refused.message


def test_a_loop_behind_a_decoupler_says_so(decoupled):
    assert any("through the decoupler" in text for text in loopwright.export(decoupled, loop=1).warnings)
    with pytest.raises(loopwright.InputError, match="one loop in any form with loop=1 to 2"):
        loopwright.export(decoupled)
    with pytest.raises(loopwright.InputError, match="several loops that interact"):
        loopwright.tune(decoupled)


def test_a_stored_design_is_judged_again_and_refused_if_damaged(decoupled):
    stored = json.loads(json.dumps(decoupled.to_dict()))
    assert loopwright.multiloop(CROSSED, given=stored, sample_time=PERIOD).metrics["ms"] == pytest.approx(
        1.59, abs=2e-3
    )
    edited = copy.deepcopy(stored)
    edited["controller"]["parameters"]["kp"][0][0] *= 2
    for data, cause in ((edited, "different controllers"), (stored | {"pairing": [1]}, "'pairing' is damaged")):
        with pytest.raises(loopwright.InputError, match=cause):
            loopwright.export(data, to="c")


def test_the_plot_shows_each_outputs_response_to_each_load(decoupled):
    panels = decoupled.figures()[0].axes
    areas = [np.trapezoid(abs(line.get_ydata()), line.get_xdata()) for line in (axes.lines[0] for axes in panels)]
    assert areas == pytest.approx(np.ravel(decoupled.metrics["iae_loads"]), rel=5e-3)
    assert decoupled.report().count("<figure>") == 3


def test_the_decoupler_for_blocks_is_in_the_unit_of_their_outputs():
    design = loopwright.multiloop(
        WOOD_BERRY, structure="decoupled", controller="pi", block="siemens-pid-compact", input_span=[0, 100, 0, 10]
    )
    # A move of 1% is 1 at the first valve, and 0.1 at the second.
    expected = np.array(design.controller["decoupler"]) * [[1, 0.1], [10, 1]]
    assert np.array(design.controller["decoupler_percent"]) == pytest.approx(expected)
    text = " ".join(str(design).split())
    assert f"u1 1 {expected[0, 1]:.4g} u2 {expected[1, 0]:.4g} 1 Each" in text and "in percent of each" in text
    warnings = " ".join(loopwright.export(design, loop=2, to="siemens-pid-compact").warnings)
    assert "controls y2 by u2" in warnings and f"u1 by {expected[0, 1]:.4g}, u2 by 1, all in percent" in warnings


def test_given_controllers_are_judged_in_the_pairing_that_they_have():
    """The relative gain is −1/3, so one loop has the wrong action, and is unstable alone."""
    plant = "[1/(5*s+1), 2/(10*s+1)^2; 2/(10*s+1)^2, 1/(5*s+1)]"
    found = loopwright.multiloop(plant, given="[2+0.4/s, 0; 0, -0.01-0.001/s]")
    assert found.pairing == [1, 2] and [row["stable"] for row in found.manual] == [False, True]
    assert loopwright.multiloop(plant, given=found).pairing == [1, 2]
    crossed = loopwright.multiloop(plant, given=["0.2+0.01/s"] * 2)
    assert "paired as y1 by u2" in str(crossed).splitlines()[0] and "then unstable" in crossed.warnings[0]


def test_fragile_given_controllers_get_a_warning():
    found = loopwright.multiloop(WOOD_BERRY, given=["Kc=0.9 Ti=5", "Kc=-0.15 Ti=10"])
    assert found.status == "stable" and "well above 1.59" in found.warnings[0]


def test_a_state_space_in_any_coordinates_has_its_own_paths():
    """A level and a lag, of which only the first input reaches the level."""
    system = control.ss(np.diag([0, -0.5, -0.2]), [[1, 0], [0, 0.5], [0.2, 0]], [[0.1, 0, 0], [0, 1, 1]], 0)
    turned = control.similarity_transform(system, np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0])
    options = {"given": ["2+0.1/s", "1+0.5/s"], "horizon": 200}
    expected = loopwright.multiloop("[0.1/s, 0; 1/(5*s+1), 1/(2*s+1)]", **options).metrics
    found = loopwright.multiloop(turned, **options).metrics
    assert (found["ms"], found["iae_load"]) == pytest.approx((expected["ms"], expected["iae_load"]), rel=1e-4)
