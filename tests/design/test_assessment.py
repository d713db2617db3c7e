"""Diagnoses from routine data. Each expected value is one that the simulation was given."""

import math

import numpy as np
import pytest
from scipy import signal
from support import routine
from support.routine import STEP, Plant, kinds, tagged

import loopwright
from loopwright.design.assessment.diagnosis import examined
from loopwright.inputs.logs.choices import Choices
from loopwright.inputs.logs.site import read_site

FLOW, HEATER = Plant(1.5, 2.0, 0.0, 1), Plant(-2.0, 20.0, 2.0, 4)
KC, TI = HEATER.simc()
MARGIN = HEATER.gain_margin(KC, KC / TI)
ROWS = 2000


def run(plant=FLOW, seed=0, rows=ROWS, gain=1.0, load=0.0, **faults):
    rng, (kc, ti) = np.random.default_rng(seed), plant.simc()
    noise, wander = 0.03 * rng.standard_normal(rows), 0.3 * routine.coloured(rng, rows, 0.998)
    return routine.run(plant, gain * kc, ti, noise, wander + load, **faults)


def assessed(columns, roles=("PV", "SP", "OP", "MODE"), **keywords):
    (loop,) = loopwright.assess(tagged({role: columns[role] for role in roles}), **keywords).loops
    return loop


def finding(loop, kind):
    (found,) = (each for each in loop["findings"] if each["kind"] == kind)
    return found


def spell(first, end):
    return (np.arange(ROWS) >= first) & (np.arange(ROWS) < end)


def test_the_error_and_the_valve_s_work_of_a_known_wave():
    """A sine of size A has a mean size of 2A/π, and in each period it travels 4A and turns twice."""
    wave = np.sin(2 * np.pi * (np.arange(1800) + 0.25) / 36)  # ten periods in an hour
    loop = assessed({"PV": 50 + 2 * wave, "SP": np.full(1800, 50.0), "OP": 40 - 3 * wave}, ("PV", "SP", "OP"))
    facts, cycle = loop["facts"], finding(loop, "oscillating")
    assert (facts["error"], facts["travel"], facts["reversals"]) == pytest.approx((4 / math.pi, 120, 20), rel=0.01)
    assert (cycle["period"], cycle["strength"], cycle["size"]) == pytest.approx((360, 1, 2), rel=0.01)


@pytest.mark.parametrize("roles", [("PV", "SP", "OP", "MODE"), ("PV", "OP")])
@pytest.mark.parametrize(
    ("kind", "fault"),
    [("manual", {"manual": spell(600, 1400)}), ("saturated", {"load": -60.0 * spell(600, 1400)})],
)
def test_time_in_manual_and_at_a_limit(kind, fault, roles):
    loop = assessed(run(**fault), roles)
    assert (loop["diagnosis"], kinds(loop)) == (kind, {kind})
    assert finding(loop, kind)["share"] == pytest.approx(0.4, abs=0.01)


def test_a_frozen_reading_comes_before_the_limit_that_it_drives_the_output_to():
    loop = assessed(run(frozen=spell(600, 1400), setpoint=0.5))
    assert kinds(loop) == {"sensor"}
    assert finding(loop, "sensor")["share"] == pytest.approx(0.4, abs=0.01)
    assert "dead" in finding(assessed(run() | {"PV": np.zeros(ROWS)}), "sensor")["message"]


@pytest.mark.parametrize("filled", ["held", "lines"])
def test_a_compressed_reading_gets_no_cause(filled):
    columns = run(band=3.0, jump=2.0)
    kept = columns["PV"][::8]
    columns["PV"] = kept.repeat(8) if filled == "held" else np.interp(np.arange(ROWS), np.arange(0, ROWS, 8), kept)
    loop = assessed(columns)
    assert kinds(loop) <= {"sensor", "oscillating"}
    assert loop["facts"]["stored"] == pytest.approx(1 / 8, rel=0.15)
    assert "without compression" in loop["action"]


def test_coarse_readings_are_no_fault():
    columns = run(HEATER)
    assert not kinds(assessed({"PV": columns["PV"].round(1), "OP": columns["OP"].round()}, ("PV", "OP")))


@pytest.mark.parametrize("plant", [FLOW, HEATER])
def test_a_sticking_valve_with_its_size(plant):
    """The output must turn back by the band and the jump together, less the jump that the stem has made."""
    assert finding(assessed(run(plant, band=3.0, jump=1.5)), "valve")["size"] == pytest.approx(3.0, rel=0.3)


def test_a_tight_loop_rings_near_its_ultimate_period():
    loop = assessed(run(HEATER, gain=MARGIN / 1.15))
    assert (loop["diagnosis"], loop["action"][:14]) == ("tight", "Halve the gain")
    s = 2j * np.pi * STEP / finding(loop, "oscillating")["period"]
    assert HEATER.response(s) * KC * MARGIN * (1 + 1 / (TI * s)) == pytest.approx(-1, abs=0.2)


def test_a_steady_cycle_from_outside_has_no_cause_but_a_test():
    loop = assessed(run(HEATER, load=2 * np.sin(np.arange(ROWS) / 7)))
    assert kinds(loop) == {"oscillating"}
    assert loop["action"].startswith("Cannot tell why it cycles. Put it in manual")


def test_a_slow_recovery_from_loads_is_sluggish_and_a_quick_one_is_not():
    load = routine.steps(np.random.default_rng(0), ROWS, 6.0, 4)
    assert [kinds(assessed(run(gain=gain, load=load))) for gain in (0.05, 1.0)] == [{"sluggish"}, set()]


def test_a_loop_without_integral_action_has_an_offset():
    noise = 0.03 * np.random.default_rng(0).standard_normal(ROWS)
    loop = assessed(routine.run(FLOW, 0.4, math.inf, noise, 2.0))
    assert loop["diagnosis"] == "offset"
    assert loop["facts"]["offset"] == pytest.approx(-2.0 * 1.5 / (1 + 1.5 * 0.4), rel=0.01)


def test_new_settings_for_a_sluggish_loop_hold_on_the_true_plant():
    loop = assessed(run(rows=600, gain=0.1, setpoint=routine.steps(np.random.default_rng(0), 600, 10.0, 3)))
    assert (loop["diagnosis"], loop["action"][:9]) == ("sluggish", "Enter Kc=")
    assert "less error after a load" in loop["action"]
    assert routine.new_settings(loop, {"plant": FLOW}) < 1.75
    assert loop["design"]["controller"]["parameters"]["ki"] * STEP > 0.7 * np.divide(*FLOW.simc())


def test_an_echo_is_one_event_with_its_source_and_a_cycle_of_like_period_is_another():
    source = run(band=3.0, jump=2.0)
    echo = run(HEATER, seed=1, load=2 * (source["PV"] - 50))
    period = finding(assessed(source), "oscillating")["period"]
    apart = run(HEATER, seed=2, load=2 * np.sin(2 * np.pi * STEP * np.arange(ROWS) / (1.15 * period)))
    found = loopwright.assess(tagged(echo, "TIC1") | tagged(source, "FIC2") | tagged(apart, "TIC3"))
    assert [(set(each["loops"]), each["source"]) for each in found.oscillations] == [
        ({"FIC2", "TIC1"}, "FIC2"),
        ({"TIC3"}, None),
    ]
    assert [loop["tag"] for loop in found.loops] == ["FIC2", "TIC3", "TIC1"]
    assert finding(found.loops[2], "disturbed")["source"] == "FIC2"


def test_of_two_loops_that_ring_the_one_that_leads_is_the_source():
    source = run(HEATER, gain=MARGIN / 1.1, rows=4000)
    echo = run(seed=1, rows=4000, load=20 * signal.lfilter([0, 0, 0, 0.3], [1, -0.7], source["PV"] - 50))
    found = loopwright.assess(tagged(echo, "FIC1") | tagged(source, "TIC2"))
    assert {loop["tag"]: loop["diagnosis"] for loop in found.loops} == {"TIC2": "tight", "FIC1": "disturbed"}


def test_noise_of_any_colour_is_no_cycle_and_no_valve():
    assert [seed for seed in range(21) if kinds(assessed(routine.noisy(seed, 600)[0])) & {"oscillating", "valve"}] == []


def test_an_unchanged_loop_is_seldom_called_changed():
    pairs = (routine.noisy(seed, 600, runs=2) for seed in range(14))
    verdicts = [assessed(after, before=tagged(before))["change"]["verdict"] for before, after in pairs]
    assert verdicts.count("unclear") >= 13


def test_half_the_noise_is_half_the_error_and_half_the_travel():
    """The loop is linear."""
    before, after = (
        routine.run(FLOW, *FLOW.simc(), size * routine.coloured(np.random.default_rng(seed), ROWS, 0.9))
        for seed, size in enumerate((1.0, 0.5))
    )
    change = assessed(after, before=tagged(before))["change"]
    assert change["verdict"] == "better"
    assert all(0.4 < change[name]["low"] < 0.5 < change[name]["high"] < 0.6 for name in ("error", "travel"))
    assert assessed(before, before=tagged(after))["change"]["verdict"] == "worse"


def test_a_slower_logger_is_no_change():
    columns = run()
    slower = tagged({role: values[::3] for role, values in columns.items()}, step=3 * STEP)
    change = assessed(columns, before=slower)["change"]
    assert (change["verdict"], change["travel"]["ratio"]) == ("unclear", pytest.approx(1.0, rel=0.01))


@pytest.mark.parametrize("periods", [3, 12])
def test_regular_changes_of_setpoint_are_no_oscillation(periods):
    setpoint = 2.0 * (np.arange(ROWS) * 2 * periods // ROWS % 2)
    (loop,) = read_site([tagged(run(HEATER, setpoint=setpoint))], Choices(), []).loops
    found = examined(loop)
    assert (found.own_cycle, found.cause) == (None, None)


def test_a_wild_reading_is_left_out():
    columns = run()
    error = np.abs(columns["PV"] - 50).mean()
    columns["PV"][700] = -9999
    assert assessed(columns)["facts"]["error"] == pytest.approx(error, rel=0.01)


def test_a_level_that_nothing_moved_but_its_first_error_gives_no_trusted_model():
    """The plant integrates. A fit of these rows finds the controller's inverse."""
    columns = routine.noisy(216, 500)[0]
    trust = loopwright.identify(tagged({role: columns[role] for role in ("PV", "SP", "OP")})).trust
    assert trust["level"] == "care" and "first rows" in trust["reasons"][0]


def test_a_neighbours_cycle_gives_no_trusted_model_that_rings():
    """The plant is one lag. The echo of a tight loop is added to its valve's position."""
    table, truth = routine.site(212, 8640)
    assert truth["XIC108"]["fault"] == "disturbed" and not truth["XIC108"]["plant"].second
    trust = loopwright.identify(tagged({role: table[f"XIC108.{role}"] for role in ("PV", "SP", "OP")})).trust
    assert trust["level"] == "care" and "rings by itself" in trust["reasons"][0]


def test_an_unstable_loop_that_swings_from_row_to_row_is_tight():
    plant = Plant(1.5, 2.0, 0.0, 0)
    columns = routine.run(plant, 3.5, 2.0, 0.03 * np.random.default_rng(0).standard_normal(ROWS))
    assert np.ptp(columns["OP"][-20:]) == 100
    assert assessed(columns)["diagnosis"] in ("tight", "saturated") and "oscillating" in kinds(assessed(columns))


@pytest.mark.parametrize("seed", range(3))
def test_setpoint_steps_that_were_not_logged_are_no_worn_valve(seed):
    """The steps fall between the rows, and the small moves of the output only offset the load."""
    plant, rows, rng = Plant(0.08, 45.0, 0.0, 5), 15_000, np.random.default_rng(seed)
    noise, load = 0.01 * rng.standard_normal(rows), 1.5 * routine.coloured(rng, rows, 0.995)
    columns = routine.run(plant, 12.0, 40.0, noise, load, routine.steps(rng, rows, 0.7, 3))
    assert "valve" not in kinds(assessed({role: values[::5] for role, values in columns.items()}, ("PV", "OP")))


def test_a_little_less_error_for_far_more_travel_is_a_trade():
    before, rng = run(), np.random.default_rng(1)
    after = before | {"PV": 50 + 0.85 * (before["PV"] - 50), "OP": before["OP"] + rng.standard_normal(ROWS)}
    change = assessed(after, before=tagged(before))["change"]
    assert change["error"]["high"] < 1 and change["travel"]["ratio"] > 3 and change["verdict"] == "unclear"


def test_a_loop_that_has_become_worse_is_told_so():
    before = run(HEATER)
    loop = assessed(before | {"PV": 50 + 3 * (before["PV"] - 50)}, before=tagged(before))
    assert loop["change"]["verdict"] == "worse" and loop["action"].startswith("It does worse than before")
