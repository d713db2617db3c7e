"""Logs that visit several operating points: their models, schedules and characterisers, judged on the true plants."""

import csv
import io
import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import misleading_logs as made
from support import rigs
from support.misleading_logs import Case, Truth
from support.structured_text import FunctionBlock
from support.true_ranges import VALVES, cone, equal_percentage, load_iae, scheduled, table_slope

import loopwright
from loopwright import InputError, rig

FAULTS = Path(__file__).parents[1] / "faults/26f0420"
STAIRS = np.repeat([30.0, 40, 50, 60, 70, 55, 35], 120)[90:]


@cache
def fitted(name):
    return loopwright.identify(FAULTS / f"{name}.csv", model="auto")


@cache
def characterised(name):
    return loopwright.tune(fitted(name), characteriser=True)


def staircase(**plant):
    columns = made.run(len(STAIRS), lambda row, _: STAIRS[row], start=30.0, **plant)
    columns["PV"] += np.random.default_rng(0).normal(0, 0.03, len(STAIRS))
    return loopwright.identify(Case(columns, []).upload, model="auto")


@pytest.fixture(scope="module")
def conical(tmp_path_factory):
    """The rig, its staircase from 150 to 400 mm, the model of that log, and its schedule."""
    steps = [
        {"at": 0, "setpoint": 66.7},
        *({"at": f"{at} min", "setpoint": to} for at, to in ((5, 80), (65, 60), (125, 42))),
    ]
    setup = rigs.example("virtual", sample_time="10 s", programme={"duration": "185 min", "steps": steps})
    log = tmp_path_factory.mktemp("cone") / "stairs.csv"
    test = rig.step(setup, log=log, levels=("150mm", "400mm"))
    model = loopwright.identify(log, model="auto")
    return setup, test, model, loopwright.tune(model, schedule=True)


def test_a_rigs_staircase_covers_the_stated_levels(conical):
    _, test, model, _ = conical
    assert (test.status, test.warnings) == ("done", [])
    assert model.ranges["output"] == pytest.approx([150 / 4.5, 400 / 4.5], abs=2)


def test_the_operating_points_are_the_tanks(conical):
    found = conical[2].operating_range
    assert len(found["points"]) >= 6
    for point in found["points"]:
        truth = cone(0.0045 * point["output"])
        assert (point["gain"], point["time_constant"]) == pytest.approx((truth.gain, *truth.lags), rel=0.06)
        assert point["delay"] == pytest.approx(178, abs=4)
    assert found["depends_on"] == {"gain": "both", "lag": "measurement", "delay": "neither"}
    assert "The lag depends on the measurement" in " ".join(conical[2].summary().split())


def test_a_schedule_from_the_log_is_as_good_as_one_from_the_drawing(conical):
    setup, _, _, design = conical
    tank = {section: setup["device"][section] for section in ("tank", "valve", "sensor")}
    drawn = loopwright.tune(tank, schedule=True, levels=("150mm", "400mm"), sample_time=10)
    for level in np.linspace(0.15, 0.4, 6):
        truth, (own, theirs) = cone(level), (scheduled(each, level / 0.0045) for each in (design, drawn))
        assert 1.4 < truth.ms(own, 10) < 1.05 * 1.59
        assert load_iae(truth, own) < 1.15 * load_iae(truth, theirs)
    assert (design.format, design.trust["level"]) == (1, "good")
    assert any("Beyond them it keeps the gains" in text for text in design.warnings)


def test_that_schedule_runs_on_the_rig_and_passes(conical, tmp_path):
    setup, _, _, design = conical
    assert rig.run(setup, design, log=tmp_path / "run.csv").status == "done"
    assert rig.validate(tmp_path / "run.csv", design).passed
    assert len(loopwright.export(design, to="parallel").settings) == len(design.schedule["points"])


def test_a_schedule_stays_within_the_log(conical):
    design = loopwright.tune(conical[2], schedule=True, controller="pi", objective="load", levels=(70, 100))
    outputs = [point["output"] for point in design.schedule["points"]]
    assert outputs[0] == 70 and 87 < outputs[-1] < 91
    assert any("reaches beyond the log" in text for text in design.warnings)
    with pytest.raises(InputError, match="The log covers those from 3"):
        loopwright.tune(conical[2], schedule=True, levels=(95, 100))


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ({"lags": lambda _: (15,), "delay": 4, "read": equal_percentage}, ("measurement", "neither", "neither")),
        ({"lags": lambda u: (900 / u,), "delay": lambda u: 420 / u}, ("neither", "input", "input")),
    ],
)
def test_it_says_on_which_signal_each_figure_depends(plant, expected):
    assert tuple(staircase(**plant).operating_range["depends_on"].values()) == expected


def test_a_linear_process_gets_one_controller_and_is_told_so():
    design = loopwright.tune(staircase(lags=(15,), delay=4), schedule=True, controller="pi")
    assert "schedule" not in design.to_dict() and "no change of gain, lag or delay" in " ".join(design.warnings)


@pytest.mark.parametrize("name", VALVES)
def test_behind_a_characteriser_the_true_loop_is_robust_over_all_that_was_logged(name):
    (slope, lags, delay, (low, high)), design = VALVES[name], characterised(name)
    assert fitted(name).operating_range["depends_on"]["gain"] == "input"
    table = design.characteriser
    assert len(table["valve"]) <= 11 and all(np.diff(table["valve"]) > 0) and all(np.diff(table["controller"]) > 0)
    gains = [slope(valve) * table_slope(design, valve) for valve in np.linspace(low + 0.01, high - 0.01, 400)]
    assert max(gains) / min(gains) < (2.5 if name == "titration" else 1.5)
    assert 1.4 < Truth(max(gains), lags, delay).ms(design.controller["expression"], design.sample_time) < 1.8


@pytest.mark.parametrize("name", ["equal-percentage", "heat-and-cool"])
def test_it_gains_what_a_plain_design_says_it_would(name):
    (slope, lags, delay, (low, _)), design, single = VALVES[name], characterised(name), loopwright.tune(fitted(name))
    plant = Truth(slope(low), lags, delay)
    own = load_iae(plant, f"{table_slope(design, low + 0.01)}*{design.controller['expression']}")
    share = own / load_iae(plant, single.controller["expression"])
    assert share < 0.35
    assert (single.alternatives["input"], single.alternatives["characteriser"]) == pytest.approx(
        (low, 1 - share), abs=0.03
    )
    assert "--characteriser would give about" in " ".join(single.summary().split())


def test_a_characterised_design_has_a_format_that_no_older_reader_takes():
    stored = json.loads(json.dumps(characterised("heat-and-cool").to_dict()))
    assert stored["format"] == 3 and loopwright.export(stored).characteriser["valve"] == [0, 50, 100]
    with pytest.raises(InputError, match="lost its characteriser"):
        loopwright.export({key: value for key, value in stored.items() if key != "characteriser"})
    with pytest.raises(InputError, match="'characteriser' is damaged"):
        loopwright.export(stored | {"characteriser": {"controller": [0, 30, 20], "valve": [0, 50, 100]}})


def test_the_table_is_in_the_sheets_and_the_code():
    design = characterised("heat-and-cool")  # a fifth of the controller's range gives the valve's lower half
    for form in ("settings", "rockwell-pide"):
        files = loopwright.export(design, to=form, output_span=(0, 200)).files
        assert "Characteriser" in files["loop.txt"] and "characteriser_valve_2" in files["loop.csv"]
    assert (
        "must not drive the valve"
        in next(csv.DictReader(io.StringIO(loopwright.export(design, to="sos").files["loop.csv"])))["warnings"]
    )
    moves = []
    for start in (30, 70):
        block = FunctionBlock(loopwright.export(design, to="st").files["loop.st"])
        block(setpoint=80, measurement=80, initial_output=start)
        moves.append(block(setpoint=81, measurement=80)["CONTROL"] - start)
    assert moves[0] / moves[1] == pytest.approx(2.4 / 0.6, rel=0.01)


def test_analyze_judges_a_characterised_design_behind_its_table():
    design = characterised("equal-percentage")
    again = loopwright.analyze(fitted("equal-percentage"), design)
    assert again.metrics["ms"] == pytest.approx(design.metrics["ms"], rel=1e-3) and again.format == 3
    assert "without its characteriser" in " ".join(loopwright.analyze("exp(-4*s)/(20*s+1)", design).warnings)


def test_a_design_over_a_range_is_not_judged_as_one_controller(conical):
    with pytest.raises(InputError, match="needs its characteriser"):
        loopwright.compare(fitted("heat-and-cool"), current=characterised("heat-and-cool"))
    with pytest.raises(InputError, match="needs its schedule"):
        loopwright.tradeoff(conical[2], current=conical[3])
    middle = loopwright.analyze(conical[2], conical[3])
    truth = cone(0.0045 * conical[3].operating_point["output"]).ms(middle.controller["expression"], 10)
    assert middle.metrics["ms"] == pytest.approx(truth, rel=0.03) and "Ms reaches" not in middle.summary()


@pytest.mark.parametrize(
    ("flags", "error"),
    [({"characteriser": True, "controller": "pi", "gain_error": 0.3}, 1.3), ({"controller": "fopi"}, 1)],
)
def test_the_limit_holds_where_the_valve_is_steepest(flags, error):
    (slope, lags, delay, _), design = VALVES["heat-and-cool"], loopwright.tune(fitted("heat-and-cool"), **flags)
    gain = error * slope(55) * (table_slope(design, 55) if "characteriser" in flags else 1)
    assert 1.5 < Truth(gain, lags, delay).ms(design.controller["expression"], design.sample_time) < 1.6
    assert design.caution["ms"] <= 1.59


def test_an_input_in_percent_that_is_also_negative_is_not_cut_off_at_zero():
    columns = made.run(len(STAIRS), lambda row, _: 2 * STAIRS[row] - 100, (15,), 4, start=-40.0)
    flags = {"controller": "pi", "objective": "load", "units": ("%", "%"), "sample_time": 1, "as_fitted": True}
    design = loopwright.tune(Case(columns, []).upload, **flags)
    block = FunctionBlock(loopwright.export(design, to="st").files["loop.st"])
    assert block(setpoint=20, measurement=20, initial_output=-30)["CONTROL"] == pytest.approx(-30)
    with pytest.raises(InputError, match="input_span"):
        loopwright.export(design, to="siemens-pid-compact")


def test_a_measured_load_is_found_beside_a_curved_valve():
    load = np.repeat([0.0, 5, 0, -5, 3, 0, 5, -4, 0], 85)[: len(STAIRS)]
    columns = made.run(len(STAIRS), lambda row, _: STAIRS[row], (15,), 4, equal_percentage, 30.0)
    columns["PV"] += made.run(len(STAIRS), lambda row, _: 0.4 * load[row], (30,), 10)["PV"]
    columns["PV"] += np.random.default_rng(0).normal(0, 0.03, len(STAIRS))
    model = loopwright.identify(Case(columns | {"Feed": load}, []).upload, input="OP", output="PV", disturbance="Feed")
    figures = [float(each) for each in re.findall(r"\d[\d.]*", model.disturbance)][:3]
    assert figures == pytest.approx([0.4, 10, 30], rel=0.03) and model.operating_range


def test_a_characteriser_runs_on_a_rig(tmp_path):
    """A wide drum with a small outlet is nearly linear, so the equal-percentage valve is what varies."""
    tank = {"shape": None, "top_radius": None, "bottom_radius": None, "outflow_coefficient": None, "delay": "8 s"}
    steps = [
        {"at": 0, "setpoint": 66.7},
        {"at": 200, "setpoint": 80},
        {"at": 600, "setpoint": 40},
        {"at": 1000, "setpoint": 25},
    ]
    setup = rigs.example(
        "virtual",
        sample_time="2 s",
        device={"tank": tank | {"area": "0.01", "outflow": "2.5e-4*h"}, "valve": {"stroke_time": None}},
        step={"moves": [1], "hold": 240},
        programme={"duration": 1400, "steps": steps},
    )
    rig.step(setup, log=tmp_path / "stairs.csv", levels=(20, 85))
    design = loopwright.tune(tmp_path / "stairs.csv", characteriser=True, controller="pi")
    assert design.model["operating_range"]["depends_on"]["gain"] == "input"
    assert rig.run(setup, design, log=tmp_path / "run.csv").status == "done"
    assert rig.validate(tmp_path / "run.csv", design).passed
    other = design.to_dict() | {"characteriser": {"controller": [0, 100], "valve": [0, 100]}}
    assert "another controller" in rig.validate(tmp_path / "run.csv", other).message
    with pytest.raises(InputError, match="characteriser"):
        rig.run(setup, design, log=tmp_path / "adapted.csv", adapt=True)


def test_a_logs_model_is_simulated_with_its_curve():
    """A proportional controller rests where its line meets the valve's true curve."""
    run = loopwright.simulate(fitted("equal-percentage"), "0.5", level=20, setpoint=[(0, 60)], duration=400, noise=0)
    start, (output, valve) = (
        100 + 100 * np.log(0.2) / np.log(50),
        (run.trace[name][-1] for name in ("level", "control")),
    )
    assert (valve, output) == pytest.approx((start + 0.5 * (60 - output), equal_percentage(valve)), rel=0.005)
    far = loopwright.simulate(fitted("equal-percentage"), characterised("equal-percentage"), setpoint=[(0, 85)])
    assert "leaves the range of the log" in " ".join(far.warnings)


@pytest.mark.parametrize(
    ("plant", "flags", "reason"),
    [
        ("exp(-s)/(s+1)", {"characteriser": True}, "a log of several operating points"),
        (FAULTS / "titration.csv", {"characteriser": True, "schedule": True}, "does not go with"),
        (FAULTS / "titration.csv", {"schedule": True, "as_fitted": True}, "Leave out as_fitted"),
    ],
)
def test_flags_that_cannot_go_together(plant, flags, reason):
    with pytest.raises(InputError, match=reason):
        loopwright.tune(plant, **flags)


@pytest.mark.parametrize(
    ("changes", "levels", "status", "words"),
    [
        ({"control": {"limits": [72, 79]}}, (30, 90), "done", "met its limit before 30"),
        ({"step": {"hold": "15 min"}}, (60, 93), "done", "to 9"),
        ({"device": {"loads": [["50 min", "150 L/h"], ["56 min", 0]]}}, (50, 72), "done", "taken back"),
        ({"step": {"hold": "3 min"}}, (30, 90), "tripped", "Lengthen 'hold'"),
        ({"device": {"sensor": {"noise": "3 mm"}}}, (40, 60), "done", r"from (38\.[5-9]|39|40|41\.[0-4])"),
    ],
)
def test_a_staircase_keeps_within_the_trips_and_says_what_it_could_not_do(tmp_path, changes, levels, status, words):
    setup = rigs.example("virtual", sample_time="10 s", **changes)
    found = rig.step(setup, log=tmp_path / "log.csv", levels=levels, stairs=2)
    assert found.status == status and found.trip in (None, "unsettled")
    assert re.search(words, " ".join([found.message, *found.warnings]))


def test_a_staircase_beyond_a_trip_is_refused(tmp_path):
    with pytest.raises(InputError, match="between the trips at 10 % and 95 %"):
        rig.step(rigs.VIRTUAL, log=tmp_path / "log.csv", levels=(30, 96))
