"""What went on in a record besides the plant is found, measured, and kept out of the model."""

import numpy as np
import pytest
from scipy import signal
from support import process_logs as logs
from support import site_logs as site

from loopwright.design.identification import Record, examine, fit
from loopwright.design.identification.diagnosis import diagnose
from loopwright.design.identification.findings import Scales

PLANT = site.Plant(np.array([2.0]), np.array([20.0, 1.0]), 4.0, 1.0, 0.05, wait=80.0)
TRUTH = {"gain": 2, "time_constant": 20, "delay": 4}
STEPS = np.repeat([0.0, 5, 10, 5, -5, -10, 0], 80)


def examined(log, **columns):
    """The parameters, the refusal, and the findings by kind."""
    evidence = examine(Record.of(np.arange(log["OP"].size), log["OP"], log["PV"], **columns))
    found = fit(evidence, "auto")
    refusal, _, findings, _ = diagnose(evidence, found, Scales())
    return found.parameters, refusal, {finding.kind: finding for finding in reversed(findings)}


def stepped(moves=STEPS, plant=PLANT, **options):
    return site.run(plant, np.random.default_rng(1), moves.size, lambda row, _: moves[row], **options)


def controlled(setpoints, kp=0.8, ki=0.04, kd=0.0, **options):
    errors = [0.0]

    def control(row, reading):
        errors.append(setpoints[row] - reading)
        return kp * errors[-1] + ki * sum(errors) + kd * (errors[-1] - errors[-2])

    return site.run(PLANT, np.random.default_rng(1), setpoints.size, control, **options)


def test_backlash():
    parameters, _, found = examined(stepped(valve=lambda wanted, stem: np.clip(stem, wanted - 1.2, wanted + 1.2)))
    assert parameters == pytest.approx(TRUTH, rel=0.03)
    assert found["backlash"].size == pytest.approx(2.4, rel=0.05)


def test_a_loop_that_cycles_on_a_sticking_valve_is_told_that_tuning_will_not_cure_it():
    setpoints = np.zeros(1500)
    log = controlled(setpoints, load=0.7, valve=lambda wanted, stem: wanted if abs(wanted - stem) > 2 else stem)
    found = examined(log, setpoint=setpoints)[2]
    assert found["stiction"].size == pytest.approx(2, rel=0.1)
    assert "tuning will not cure" in found["stiction"].message


def test_so_is_one_whose_valve_slips_by_only_a_little_of_its_play():
    def valve(wanted, stem):
        return wanted - np.copysign(1.3, wanted - stem) if abs(wanted - stem) > 1.7 else stem

    setpoints = np.zeros(2500)
    log = controlled(setpoints, ki=0.06, load=0.7, valve=valve)
    assert np.ptp(log["OP"][1500:]) > 3  # it cycles for good
    assert examined(log, setpoint=setpoints)[2]["stiction"].size == pytest.approx(3, rel=0.15)


def test_a_curved_valve_widens_the_set_of_models():
    log = stepped(valve=lambda wanted, _: wanted + 0.015 * wanted**2)
    assert examined(log)[2]["nonlinear"].size == pytest.approx(0.3, rel=0.05)
    gains = [member.weights[0] for member in examine(Record.of(np.arange(560), log["OP"], log["PV"])).members]
    assert (min(gains), max(gains)) == pytest.approx((1.4, 2.6), rel=0.05)


def test_a_load_step():
    parameters, _, found = examined(stepped(load=3.0 * (np.arange(560) >= 285)))
    assert parameters == pytest.approx(TRUTH, rel=0.02)
    assert (found["load"].size, found["load"].time) == pytest.approx((3, 289), rel=0.02)


def test_a_cyclic_load():
    parameters, _, found = examined(stepped(load=2 * np.sin(2 * np.pi * np.arange(560) / 47)))
    assert parameters == pytest.approx(TRUTH, rel=0.03)
    assert found["load"].period == pytest.approx(47, rel=0.01)


@pytest.mark.parametrize("drawn", ["in lines", "in steps"])
def test_compression(drawn):
    log, kept = stepped(), [0]
    for row, value in enumerate(log["PV"]):
        kept += [row] * bool(abs(value - log["PV"][kept[-1]]) > 1)
    rows = np.arange(560)
    latest = np.array(kept)[np.searchsorted(kept, rows, side="right") - 1]
    log["PV"] = np.interp(rows, kept, log["PV"][kept]) if drawn == "in lines" else log["PV"][latest]
    parameters, _, found = examined(log)
    assert parameters == pytest.approx(TRUTH, rel=0.05)
    assert found["compressed"].count == pytest.approx(len(kept), rel=0.1)


def test_a_smooth_signal_is_not_taken_for_compressed():
    _, inputs, output = logs.step_test(1000)
    assert examined({"OP": inputs, "PV": output})[2] == {}


@pytest.mark.parametrize("hold", [150, 15])
def test_nor_are_an_integrators_own_straight_lines(hold):
    time, inputs = np.arange(500.0), np.repeat(np.arange(40.0) % 3 - 1, hold)[:500]
    parameters, refusal, found = examined({"OP": inputs, "PV": logs.superposed(lambda t: 0.1 * t, time, inputs, 3.5)})
    assert (parameters, refusal, found) == (pytest.approx({"gain": 0.1, "delay": 3.5}, rel=1e-3), None, {})


def test_a_ramp_that_moves_nothing_is_no_feedback():
    _, refusal, found = examined({"OP": np.arange(700) / 700, "PV": logs.coloured(700, 0, 1, 0)})
    assert ("too poor" in refusal, found) == (True, {})


def test_spikes_on_a_steep_slope():
    log = stepped()
    log["PV"][[90, 250, 330]] += [15, -9999, 8]
    parameters, _, found = examined(log)
    assert parameters == pytest.approx(TRUTH, rel=0.02)
    assert (found["spikes"].count, found["spikes"].time) == (3, 90)


@pytest.mark.parametrize("logged", [True, False])
def test_a_running_pid_is_recovered_with_or_without_its_setpoint(logged):
    setpoints = np.repeat([0.0, 5, -5, 0], 150)
    parameters, refusal, found = examined(controlled(setpoints, kd=1.5), setpoint=setpoints if logged else None)
    running = found["closed-loop"].controller
    assert refusal is None
    assert (running.kp, running.ki, running.kd) == pytest.approx((0.8, 0.04, 1.5), rel=0.02)
    assert parameters == pytest.approx(TRUTH, rel=0.03)


def test_steps_by_hand_in_a_log_that_is_otherwise_in_automatic():
    automatic, total = (np.arange(900) < 300) | (np.arange(900) >= 600), [0.0]

    def control(row, reading):
        total[0] -= 0.04 * reading * automatic[row]
        return total[0] - 0.8 * reading if automatic[row] else total[0] + 5 * (row // 100 % 2)

    log = site.run(PLANT, np.random.default_rng(1), 900, control, logs.coloured(900, 0.99, 0.3, 0))
    parameters, refusal, found = examined(log, setpoint=np.zeros(900), automatic=automatic)
    assert refusal is None
    assert parameters == pytest.approx(TRUTH, rel=0.06)
    assert found["closed-loop"].controller.kp == pytest.approx(0.8, rel=0.02)


def test_the_stretches_of_a_long_log_hold_its_moves():
    inputs = 5.0 * (np.arange(50_000) >= 12_000) - 8.0 * (np.arange(50_000) >= 41_000)
    kept = np.exp(-1 / 20)
    output = signal.lfilter([0] * 5 + [2 - 2 * kept], [1, -kept], inputs + logs.coloured(50_000, 0.999, 0.3, 1))
    parameters, _, found = examined({"OP": inputs, "PV": output + logs.coloured(50_000, 0, 0.05, 2)})
    first, second = found["stretches"].stretches
    assert 11_000 < first[0] < 12_000 < first[1] < 13_000 < 40_000 < second[0] < 41_000 < second[1] < 42_000
    assert parameters == pytest.approx(TRUTH, rel=0.06)


def test_an_inverse_response_that_has_not_come_back_leaves_the_sign_in_doubt():
    drum = site.Plant(np.array([-0.6, 0.01]), np.array([8.0, 1.0, 0.0]), 2.0, 1.0, 0.01, wait=100.0)
    assert "sign of the gain in doubt" in examined(stepped(np.repeat([0.0, 10.0], [15, 50]), drum))[1]


def test_intervals_cover_the_truth_under_a_drifting_load():
    moves, hits = np.repeat([0.0, 5, -5, 5, 0], 60), []
    for seed in range(9):
        log = site.run(
            PLANT, np.random.default_rng(seed), 300, lambda row, _: moves[row], logs.coloured(300, 0.98, 1, seed)
        )
        intervals = fit(examine(Record.of(np.arange(300), log["OP"], log["PV"]))).intervals
        hits += [low <= TRUTH[name] <= high for name, (low, high) in intervals.items()]
    assert np.mean(hits) >= 0.88
