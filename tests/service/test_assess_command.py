"""``assess`` as a user meets it: layouts of a site's logs, its files, its refusals, and other people's loops."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import routine

import loopwright
from loopwright import InputError

TRUE = {"XIC101": "none", "XIC102": "manual", "XIC103": "sensor"}


@pytest.fixture(scope="module")
def wide():
    table = pd.DataFrame(routine.site(0, 400, ("healthy", "manual", "sensor"), moved=0)[0])
    return table.set_index(pd.Timestamp("2025-03-03") + pd.to_timedelta(table.pop("Time (s)"), "s").rename("Time"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(table, name, **keywords):
    table.to_csv(name, **keywords)
    return name


def listed(wide):
    rows = wide.reset_index().melt("Time", var_name="Tag", value_name="Value").sort_values("Time", kind="stable")
    return saved(rows[rows.Value != rows.groupby("Tag").Value.shift()], "tags.csv", index=False)


def renamed(wide, **words):
    return wide.rename(columns=lambda name: name[:7] + words.get(name[7:], name[7:]))


def diagnoses(result):
    return {loop["tag"]: loop["diagnosis"] for loop in result.loops}


LAYOUTS = {
    "pandas": lambda wide: wide,
    "no setpoint or mode": lambda wide: wide.filter(regex="PV|OP"),
    "prefixes": lambda wide: wide.rename(columns=lambda name: "_".join(name.split(".")[::-1])),
    "Foxboro": lambda wide: renamed(wide, PV="MEAS", SP="SPT", OP="OUT", MODE="MA"),
    "PCS 7": lambda wide: renamed(wide, PV="PV_IN", OP="LMN", MODE="QMAN_AUT"),
    "a separator after each row": lambda wide: saved(wide.assign(**{"": ""}), "wide.csv"),
    "tags on change": listed,
    "a file for each tag": lambda wide: [saved(wide[name].rename("Value"), f"{name}.csv") for name in wide],
    "a file for each tag, with a separator after each row": lambda wide: [
        saved(pd.DataFrame({"Value": wide[name], "": ""}), f"{name}.csv") for name in wide
    ],
    "a file for each loop": lambda wide: [
        saved(wide.filter(like=tag).rename(columns=lambda name: name[7:]), f"{tag}.csv", sep=";", decimal=",")
        for tag in TRUE
    ],
    "a file for each day": lambda wide: [saved(wide[200:], "b.csv"), saved(wide[:200], "a.csv")],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_loops_are_found_in_any_layout(wide, layout):
    result = loopwright.assess(LAYOUTS[layout](wide))
    assert (diagnoses(result), result.left_out) == (TRUE, [])
    manual = next(loop for loop in result.loops if loop["tag"] == "XIC102")["facts"]["manual"]
    assert manual == pytest.approx(np.mean(wide["XIC102.MODE"] == "MAN"), abs=0.01)


def test_instruments_make_a_loop_and_the_rest_is_named(wide):
    names = {"XIC101.PV": "FT-211", "XIC101.OP": "FV-211", "XIC101.SP": "FIC-211.SP", "XIC102.PV": "TI7.PV"}
    result = loopwright.assess(wide[list(names)].rename(columns=names))
    assert result.loops[0]["columns"] == {"measurement": "FT-211", "output": "FV-211", "setpoint": "FIC-211.SP"}
    assert [each["name"] for each in result.left_out] == ["TI7.PV"]
    assert "Left out: TI7.PV" in result.summary()


def test_codes_of_modes_are_not_guessed(wide):
    coded = wide.filter(like="XIC102").replace({"AUTO": 2, "MAN": 1})
    assert "--automatic" in loopwright.assess(coded).left_out[0]["reason"]
    assert "is in manual" in loopwright.assess(coded, automatic="2").loops[0]["findings"][0]["message"]


def test_a_gap_is_the_log_s_fault_and_bad_cells_are_the_sensor_s(wide):
    sound = wide.filter(like="XIC101")
    gap = loopwright.assess(sound.drop(sound.index[100:200]))
    assert (diagnoses(gap), gap.warnings) == (
        {"XIC101": "none"},
        ["The log has gaps for 25% of its time, which were left out."],
    )
    bad = sound.astype(object)
    bad.iloc[100:200, 0] = "I/O Timeout"
    assert diagnoses(loopwright.assess(saved(bad, "bad.csv"))) == {"XIC101": "sensor"}


def test_experion_s_input_block_belongs_to_its_controller(wide):
    result = loopwright.assess(renamed(wide.filter(regex="101.(PV|OP)"), PV="DACA.PV", OP="PIDA.OP"))
    assert result.loops[0]["columns"] == {"measurement": "XIC101.DACA.PV", "output": "XIC101.PIDA.OP"}


@pytest.mark.parametrize(("word", "value", "rows"), [("PV", -9999, 150), ("SP", -9999, 21), ("PV", -1234, 7)])
def test_a_logger_s_codes_are_no_readings(wide, word, value, rows):
    table = wide.filter(like="XIC101").copy()
    error = (table["XIC101.SP"] - table["XIC101.PV"]).abs().mean()
    table.loc[table.index[100 : 100 + rows], f"XIC101.{word}"] = value
    result = loopwright.assess(table)
    assert result.loops[0]["facts"]["error"] == pytest.approx(error, rel=0.2)
    assert f"were dropped: XIC101.{word}." in result.warnings[0]


def test_a_short_run_of_bad_cells_does_not_cut_the_record(wide):
    table = wide.filter(like="XIC101").astype(object)
    table.loc[table.index[100:108], "XIC101.OP"] = "Bad Input"
    result = loopwright.assess(saved(table, "bad.csv"))
    assert result.loops[0]["facts"]["missing"] == 0
    assert result.warnings == ["Short runs of bad cells were bridged: XIC101.OP."]


@pytest.mark.parametrize("order", [1, -1])
def test_the_end_of_summer_time(wide, order):
    times = pd.date_range("2025-10-26", periods=400, freq="min", tz="Europe/Berlin").tz_localize(None)
    result = loopwright.assess(saved(wide.filter(like="XIC101").set_index(times.rename("Time"))[::order], "log.csv"))
    assert result.loops[0]["facts"]["duration"] == (400 - 60) * 60
    assert "summer time" in result.warnings[0]


def test_a_reading_with_too_few_digits_is_not_frozen(wide):
    table = wide.filter(like="XIC101").assign(**{"XIC101.PV": 6.0, "XIC101.SP": 6.0})
    table.loc[table.index[[5, 390]], "XIC101.PV"] = 6.1
    (finding,) = loopwright.assess(table).loops[0]["findings"]
    assert (finding["fault"], "steps of 0.1," in finding["message"]) == ("compressed", True)


def test_a_dead_reading_that_drives_the_output_to_its_limit():
    columns = {"PV": np.full(400, 119.55), "SP": np.full(400, 120.0), "OP": np.minimum(50 + np.arange(400) / 2, 100)}
    (loop,) = loopwright.assess(routine.tagged(columns)).loops
    assert [each["message"] for each in loop["findings"]] == ["The measurement is dead: it reads 119.55 throughout."]
    assert loop["facts"]["saturated"] == 0.75


@pytest.mark.parametrize(("word", "value"), [("PV", 50.0), ("OP", 100.0)])
def test_the_detail_of_a_trend_shows_the_finding(word, value):
    noise = np.random.default_rng(0).normal(50, 1, (2, 2000))
    table = pd.DataFrame({"FIC1.PV": noise[0], "FIC1.OP": noise[1]}, pd.date_range("2025-03-03", None, 2000, "min"))
    table.loc["2025-03-03 20:00":"2025-03-04 01:00", f"FIC1.{word}"] = value
    whole, detail = loopwright.assess(table).figures()[0].axes[2:4]
    assert (whole.get_xlabel(), detail.get_xlabel()) == ("from 2025-03-03 00:00", "from 2025-03-03 16:40")


def test_the_command_its_table_and_its_report(cli, wide, tmp_path):
    hostile = "=<b>$x^$"
    log = saved(wide.rename(columns=lambda name: name.replace("XIC103", hostile)), "site.csv")
    status, output, _ = cli("assess", log, "--json", "--csv", "loops.csv", "--report", "loops.html")
    assert (status, output) == (0, loopwright.assess(log).to_dict())
    rows = list(csv.DictReader((tmp_path / "loops.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["tag"] for row in rows] == [f"'{hostile}", "XIC102", "XIC101"]
    page = (tmp_path / "loops.html").read_text(encoding="utf-8")
    assert ("2025-03-03 00:00 to 2025-03-03 01:06" in page, "XIC101: no fault found" in page) == (True, True)
    assert (page.count("<img"), "<b>" in page, "=&lt;b&gt;" in page) == (3, False, True)


def test_several_files_and_an_earlier_log_on_the_command_line(cli, wide):
    files = [saved(wide.filter(like=tag), f"{tag}.csv") for tag in ("XIC101", "XIC102")]
    status, output, _ = cli("assess", *files, "--before", files[0])
    assert status == 0
    assert "The error is 1.00 times what it was" in output
    assert "The earlier log does not have this loop." in output


def test_one_log_is_compared_with_its_own_earlier_part(wide):
    table = wide.filter(like="XIC101").copy()
    table.iloc[200:, 0] = 50 + 3 * (table.iloc[:200, 0].to_numpy() - 50)
    log = saved(table, "site.csv")
    change = loopwright.assess(log, before=log, start=1995).loops[0]["change"]
    assert change["error"]["ratio"] == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("given", "keywords", "cause"),
    [
        (lambda wide: wide.filter(like="PV"), {}, "No loop was found from tags"),
        (lambda wide: wide[:5], {}, "readings at only 5 times"),
        (lambda wide: wide, {"start": "2026-01-01"}, "No rows lie between"),
        (lambda wide: wide, {"automatic": "7"}, "No column of modes holds '7'"),
        (lambda wide: ".", {}, "is a folder. Give its files"),
        (lambda wide: [], {}, "at least one log"),
        (lambda wide: saved(wide, "site.csv"), {"csv": "site.csv"}, "is one of the logs"),
    ],
)
def test_bad_input_names_its_cause(wide, given, keywords, cause):
    with pytest.raises(InputError, match=cause):
        loopwright.assess(given(wide), **keywords)


def test_the_published_source_of_a_plant_wide_cycle(shared):
    """Thornhill, Cox and Paulonis (2003): about two hours, from LC2. Without setpoints no model is sought."""
    table = pd.read_csv(shared / "data/plant-wide.csv")
    (event,) = loopwright.assess(table.filter(regex=r"Time|(LC|TC)\d\.")).oscillations
    assert (event["source"], set(event["loops"])) == ("LC2", {"LC1", "LC2", "TC1", "TC2"})
    assert event["period"] == pytest.approx(7200, rel=0.15)


def test_real_valves_against_their_published_labels(shared):
    from loopwright.design.assessment.diagnosis import examined
    from loopwright.inputs.logs.choices import Choices
    from loopwright.inputs.logs.site import read_site

    folder = shared / "data/routine"
    labels = {
        row["name"]: row["valve_fault"] for row in map(json.loads, (folder / "index.jsonl").read_text().splitlines())
    }
    site = read_site([folder / f"{name}.csv" for name in labels], Choices(), [])
    flagged = [labels[loop.tag] for loop in site.loops if examined(loop).worn]
    assert flagged.count(True) >= 6
    assert flagged.count(False) <= 2


def test_an_action_explains_ms(monkeypatch):
    from loopwright.results.summaries import answer, assessment, settings

    monkeypatch.setattr(settings, "cells", lambda *_: {"kp": "Kp 1"})
    monkeypatch.setattr(settings, "sentences", lambda *_, percent: ["The form is ideal."])
    monkeypatch.setattr(answer, "benefit", lambda _: ["Today's Ms is above the limit."])
    words = assessment.settings_words(SimpleNamespace(controller=None, signals=None))
    assert words.endswith("Today's Ms (the most by which the loop amplifies a disturbance) is above the limit.")
