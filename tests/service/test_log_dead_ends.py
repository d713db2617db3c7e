"""Files that hold a usable test in an awkward form. Those in tests/faults were made from 2*exp(-6*s)/(30*s+1)."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.log_layouts import INPUT, OUTPUT, ROWS, TIME, matlab

import loopwright
from loopwright import InputError
from loopwright.commands.tune import OPTIONS
from loopwright.inputs.batch_list import read_loops
from loopwright.inputs.logs.choices import Choices
from loopwright.inputs.logs.loading import load_log
from loopwright.inputs.sources import Formula, Upload, kind_of
from loopwright.options.declaration import checked
from loopwright.web.keywords import safe_keywords
from loopwright.web.routes import routes

FAULTS = Path(__file__).resolve().parents[1] / "faults/26f0420"
FLAGS = {
    "printer-long-config.log": ["--input", "bed.pwm", "--output", "bed.temp"],
    "switch-list.txt": [],
    "indented-header.txt": [],
    "clock-set-back.csv": ["--stop", "270"],
    "one-row-short.mat": [],
    "trend-valve.mos": ["--also-log", FAULTS / "trend-temp.mos"],
    "output-only.csv": ["--step", "0", "10"],
}
READINGS = [f"{t} {y}" for t, _, y in ROWS]


def read(content, **choices):
    content = "\n".join([*content, ""]).encode() if isinstance(content, list) else content
    return load_log(Upload("log", content) if isinstance(content, bytes) else content, Choices(**choices))


def held(log):
    """The input at each of the output's samples."""
    return pd.Series(log.input).ffill()[np.isfinite(log.output)].tolist()


def assert_whole(log, rows=TIME.size):
    measured = np.isfinite(log.output)
    assert (log.time[measured] - log.time[0]).tolist() == pytest.approx(TIME[:rows], abs=1e-6)
    assert (held(log), log.output[measured].tolist()) == (INPUT[:rows].tolist(), OUTPUT[:rows].tolist())


@pytest.mark.parametrize("name", FLAGS)
@pytest.mark.parametrize("command", ["identify", "tune"])
def test_each_file_gives_its_plant(cli, command, name):
    cheap = ["--controller", "pi", "--objective", "load", "--as-fitted"] * (command == "tune")
    status, result, errors = cli(command, FAULTS / name, *FLAGS[name], *cheap, "--json")
    assert status == 0, errors
    gain = 200 if name in ("printer-long-config.log", "switch-list.txt") else 2  # their input is a fraction
    found = (result["model"] if command == "tune" else result)["parameters"]
    assert found == pytest.approx({"gain": gain, "time_constant": 30, "delay": 6}, rel=0.03)


@pytest.mark.parametrize("form", ["Stats {t}: bed: temp={y} pwm={u}", "time={t} temp={y} pwm={u}"])
@pytest.mark.parametrize("place", [0, 25, 60])
def test_configuration_is_no_sample_wherever_it_stands(form, place):
    settings = [line for k in range(90) for line in (f"time = {k % 7}", f"speed: {k}", f"G1 {k % 3} x={k}")]
    lines = [form.format(t=t, u=u, y=y) for t, u, y in ROWS]
    assert_whole(read([*lines[:place], *settings, *lines[place:]], input="pwm", output="temp"))


@pytest.mark.parametrize(
    "lines",
    [
        ["pwm: 0 40.5", "pwm: 20 50.25", *READINGS],
        ["time temp", *READINGS, "heater 0 40.5", "heater 20 50.25"],
        ["pwm= 0 40.5", *READINGS[:10], "pwm= 20 50.25", *READINGS[10:]],
        [line.replace(" ", ",") for line in ("valve 0 40.5", "valve 20 50.25", *READINGS)],
        [line.replace(" ", ";").replace(".", ",") for line in ("pwm: 0 40.5", "pwm: 20 50.25", *READINGS)],
    ],
    ids=["above", "below", "between", "commas", "decimal commas"],
)
def test_a_list_of_switches_is_the_input(lines):
    assert_whole(read(lines))


def test_settings_above_a_whole_table_are_no_list():
    log = read(["Range,0,100", "Range,1,200", "Valve,0,100", "Time,OP,PV", *(f"{t},{u},{y}" for t, u, y in ROWS)])
    assert_whole(log)
    assert log.notes == ["Lines 1 to 3 were left out: text above the table."]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("\ttime\tOP\tPV", "{t}\t{u}\t{y}"),
        (",,,,,time,OP,PV", "{t},{u},{y},,,,,"),
        ("\t\t\ttime\tOP\tPV", "{t}\t{u}\t{y}\t7"),
        ("time\tOP\tPV", "\t{t}\t{u}\t{y}"),
        (",time,OP,PV,remark", "{t},{t},{u},{y}"),  # a row's number has no name, and nothing is to be moved
        ("# Columns: time, OP, PV", "{t},{u},{y}"),
    ],
)
def test_names_are_put_over_their_values(header, row):
    assert_whole(read([header, *(row.format(t=t, u=u, y=y) for t, u, y in ROWS)]))


def test_time_may_go_back_outside_the_part_that_is_fitted():
    rows = ["time,OP,PV", *(f"{t},{u},{y}" for t, u, y in ROWS)]
    again = [f"{t},1,2" for t in range(0, 30, 2)]
    assert_whole(log := read(rows + again, stop=100), 51)
    assert "only lines 2 to 61 were read" in log.notes[0]
    assert read([rows[0], *again, *rows[1:]], start=30).output.tolist() == OUTPUT[15:].tolist()
    for choices in ({"stop": 200}, {"start": 10}):
        with pytest.raises(InputError, match=r"goes back at '0' .line 62.*--stop"):
            read(rows + again, **choices)


@pytest.mark.parametrize("short", ["t", "u", "y"])
def test_vectors_that_differ_by_a_row_begin_together(short):
    vectors = {"t": TIME, "u": INPUT, "y": OUTPUT}
    assert_whole(log := read(matlab(vectors | {short: vectors[short][:-1]})), 59)
    assert f"'{short}' has 59 rows" in log.notes[0]


def test_trends_that_begin_apart_are_matched_by_unix_time():
    def trend(name, rows):
        lines = ["#1", "# Columns: Seconds_Elapsed, Unix_Time, Value", f"double tab({len(rows)}, 3)"]
        lines += [f"{t - rows[0][0]:g},{1_600_000_000 + int(t)},{value}" for t, value in rows]
        return Upload(name, "\n".join([*lines, ""]).encode())

    valve = trend("valve.mos", [(-10, 40.5), (-8, 40.5), *zip(TIME, INPUT, strict=True)])
    log = read(valve, also_log=[trend("temp.mos", list(zip(TIME, OUTPUT, strict=True)))], start=1_600_000_000)
    assert_whole(log)


def test_a_file_that_exists_is_a_log_unless_its_name_came_in_a_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("trend.mos", "trend", "s", "2"):
        Path(name).touch()
    assert [kind_of(text) for text in ("trend.mos", "trend")] == ["log"] * 2
    assert {kind_of(text) for text in ("s", "2", "other.mos", Formula("trend.mos"), "1/(s+1)" + "*1" * 3000)} == {
        "formula"
    }
    assert kind_of(safe_keywords(routes()["/v1/tune"], {"plant": "trend.mos"})["plant"]) == "formula"


def test_steps_make_the_input():
    lines = ["time,level,ambient", *(f"{t},{y},{20 + t % 3}" for t, _, y in ROWS)]
    assert_whole(log := read(lines, step=[(20, 9.75)], initial_input=40.5))
    assert (log.earlier_input, log.guessed) == (40.5, ["time", "output"])
    log = read(lines, step=[("5", "-1"), (0, 10)])
    assert (log.earlier_input, held(log)[:4], log.time[3]) == (0, [10, 10, 10, 9], 5)
    log = read(lines, step=[(0, 10), (50, 5)], initial_input=1, start=30)
    assert (log.earlier_input, held(log)[-1]) == (11, 16)


@pytest.mark.parametrize(
    ("header", "form", "when"),
    [
        ("Time (min)", lambda t: f"{t / 60:.6f}", 1 / 3),
        *(("Time", lambda t: f"2025-03-14 10:0{t // 60:.0f}:{t % 60:02.0f}", when) for when in (20, "10:00:20")),
        ("Time", lambda t: f"14.03.2025 10:0{t // 60:.0f}:{t % 60:02.0f}", datetime.datetime(2025, 3, 14, 10, 0, 20)),
    ],
)
def test_a_steps_time_is_given_as_for_start(header, form, when):
    log = read([f"{header},PV", *(f"{form(t)},{y}" for t, _, y in ROWS)], step=[(when, 1)])
    assert (log.time.size, held(log)) == (60, [0] * 10 + [1] * 50)


def test_a_step_at_0_may_come_one_sample_before_the_first_row():
    log = read(READINGS[1:], step=[(0, 10)])
    assert (log.time[:2].tolist(), log.input[0], log.earlier_input) == ([0, 2], 10, 0)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({}, "only one signal.*--step TIME SIZE"),
        ({"step": [(20, 1)], "input": "2"}, "--step or --input, not both"),
        ({"step": [(500, 1)]}, "outside the log, which runs from 0 to 118"),
        ({"step": [(-1, 1)]}, "outside the log"),
        ({"step": [(20, 0)]}, "size of 0"),
        ({"step": [(20, "big")]}, "--step must be a number, not 'big'"),
        ({"step": [("noon", 1)]}, "--step must be a number, as the log's times are"),
    ],
)
def test_faults_in_steps_are_named(choices, message):
    with pytest.raises(InputError, match=message):
        read(["time PV", *READINGS], **choices)


def test_steps_come_in_a_request():
    log = {"filename": "log.csv", "content": "\n".join(READINGS)}
    for step in ([20, 9.75], [["20", 5], [20, 4.75]]):
        keywords = safe_keywords(routes()["/v1/identify"], {"log": log, "step": step})
        assert loopwright.identify(**keywords).parameters["gain"] == pytest.approx(2, rel=0.03)


def test_a_batch_gives_steps_and_finds_a_log_of_any_suffix(tmp_path):
    (tmp_path / "trend.mos").touch()
    (tmp_path / "loops.csv").write_text("plant,step\ntrend.mos,0 10\n1/s,2025-03-14 10:00 5; 90 -5\n")
    loops, _ = read_loops(tmp_path / "loops.csv", OPTIONS)
    assert [(loop.plant, checked(OPTIONS, loop.keywords)["step"]) for loop in loops] == [
        (str(tmp_path / "trend.mos"), [("0", "10")]),
        ("1/s", [("2025-03-14 10:00", "5"), ("90", "-5")]),
    ]


DATENUM = 730_486 + (10 * 3600 + TIME) / 86400  # MathWorks: datenum(2000, 1, 1) is 730486
FRAME = pd.DataFrame({"OP": INPUT, "PV": OUTPUT})
PERIODS = pd.period_range("2025-03-14 10:00", periods=60, freq="2s")
INDEXED = {
    "named range": FRAME.set_index(pd.RangeIndex(0, 120, 2, name="time")),
    "range": FRAME.set_index(pd.RangeIndex(0, 120, 2)),
    "periods": FRAME.set_index(PERIODS),
    "a column of periods": FRAME.assign(time=PERIODS),
}
TIMED = {
    "datenum": matlab({"t": DATENUM, "u": INPUT, "y": OUTPUT}),
    "datenum under any name": matlab({"dn": DATENUM, "u": INPUT, "y": OUTPUT}),
    "datenum as text": ["Date,OP,PV", *(f"{d:.10f},{u},{y}" for d, u, y in zip(DATENUM, INPUT, OUTPUT, strict=True))],
    "tout": matlab({"tout": TIME, "u": INPUT, "y": OUTPUT}),
    "Tout": matlab({"tout": TIME, "valve": INPUT, "Tout_C": OUTPUT}),
    "no header": [f"{t},{u},{y}" for t, u, y in ROWS],
    "two forms": ["minutes,seconds,OP,PV", *(f"{t / 60},{t},{u},{y}" for t, u, y in ROWS)],
    **INDEXED,
    **{f"Parquet, {name}": frame.to_parquet() for name, frame in INDEXED.items()},
}


@pytest.mark.parametrize("name", TIMED)
def test_time_in_disguise(name):
    assert_whole(log := read(TIMED[name]))
    assert log.warnings == []


def test_a_bad_cell_or_grouped_digits_do_not_hide_a_datenum():
    rows = [f'"{d:,.10f}",{u},{y}' for d, u, y in zip(DATENUM, INPUT, OUTPUT, strict=True)]
    assert read(["t,OP,PV", "#N/A,1,2", *rows]).time.tolist() == pytest.approx(TIME)


def test_a_datenum_is_a_date_and_a_count_of_seconds_is_not():
    assert read(TIMED["datenum"], start="2000-01-01 10:01").time[0] == pytest.approx(60)
    for uptime in (730_000 + TIME, 730_000 + TIME / 10):
        assert read({"t": uptime, "u": INPUT, "y": OUTPUT}).time.tolist() == uptime.tolist()
    with pytest.raises(InputError, match=r"could be a MATLAB date.*--log-time-unit"):
        read({"t": 730_000 + TIME / 200, "u": INPUT, "y": OUTPUT})
