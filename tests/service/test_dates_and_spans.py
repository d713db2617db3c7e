"""A log's dates and tag in what ``identify`` says, and its values against a stated span.

The logs are a first-order lag with a delay, stepped at known rows; the dates are those written into the file.
"""

from datetime import datetime, timedelta

import numpy as np
import pytest

import loopwright
from loopwright import InputError
from loopwright.design.results.dates import Dates, moments
from loopwright.design.results.identified import Finding, Identified, LogFacts, Series, Step
from loopwright.inputs.logs.choices import Choices
from loopwright.inputs.logs.loading import load_log
from loopwright.inputs.sources import Upload
from loopwright.results.plots.identification import figures
from loopwright.results.summaries.identification import step_table

START = datetime(2025, 3, 14, 23, 50)
PI = "0.5+0.01/s"


def upload(layout="%d/%m/%Y %H:%M:%S", start=START, period=5.0, missing=()):
    """The valve goes from 40 to 50 in row 40, and the level from 60 to 80. Row 150 has a spike of 400."""
    rows = np.arange(240)
    level = 60 + 20 * (1 - np.exp(-np.maximum(rows - 44, 0) / 12)) + np.random.default_rng(1).normal(0, 0.05, rows.size)
    level[150] = 400
    lines = [
        f"{start + timedelta(seconds=period * row):{layout}};{40 + 10 * (row >= 40)};{level[row]:.3f}"
        for row in rows.tolist()
        if row not in missing
    ]
    return Upload("level.csv", "\n".join(["Time;LIC201.OP;LIC201.PV", *lines]).encode())


@pytest.fixture(scope="module")
def fitted():
    return loopwright.identify(upload())


@pytest.fixture(scope="module")
def design(fitted):
    return loopwright.analyze(fitted, PI)


def test_findings_and_the_summary_name_dates_and_the_json_keeps_its_numbers(fitted):
    spike = next(each for each in fitted.findings if each["kind"] == "spikes")
    assert "at 15/03/2025 00:02:30." in spike["message"] and spike["time"] == 750
    assert "from 14/03/2025 23:50:00 to 15/03/2025 00:09:55\n" in fitted.summary()
    assert (fitted.log["start"], fitted.log["stop"], fitted.log["dates"]["zero"]) == (0, 1195, "2025-03-14T23:50:00")


@pytest.mark.parametrize(
    ("layout", "period", "named"),
    [
        ("%Y-%m-%dT%H:%M:%S+02:00", 5, "2025-03-04 09:00:00 to 09:19:55"),
        ("%m/%d/%y %I:%M:%S %p", 5, "03/04/25 09:00:00 to 09:19:55"),
        ("%d.%m.%Y %H:%M:%S", 5, "04.03.2025 09:00:00 to 09:19:55"),
        ("%Y%m%d %H:%M:%S", 5, "2025-03-04 09:00:00 to 09:19:55"),
        ("%d-%b-%Y %H:%M:%S", 5, "04 Mar 2025 09:00:00 to 09:19:55"),
        ("%b %d %H:%M:%S", 5, "04 Mar 09:00:00 to 09:19:55"),
        ("%Y-%m-%d %H:%M:%S.%f", 0.1, "2025-03-04 09:00:00.000 to 09:00:23.900"),
        ("%H:%M:%S", 5, "0 to 1195"),
    ],
)
def test_a_date_is_written_as_the_file_has_it_and_once_a_day(layout, period, named):
    with pytest.raises(InputError, match=f"The log runs from {named}"):
        loopwright.identify(upload(layout, datetime(2025, 3, 4, 9), period), start=1e6)


def test_a_gap_and_a_step_outside_the_log_have_dates():
    log = load_log(upload(missing=range(11, 30)), Choices.of({}))
    assert "the longest of 100 s after 14/03/2025 23:50:50." in log.warnings[0]
    with pytest.raises(InputError, match="runs from 14/03/2025 23:50:00 to 15/03/2025 00:09:55"):
        loopwright.identify(upload(), output="LIC201.PV", step=(5000, 1))


def test_moves_have_dates_and_a_damaged_date_is_refused(design):
    steps = tuple(Step(time=time, before=0, after=1, gain=1) for time in (60, 120, 900))
    log = LogFacts(dates=Dates(zero=START.isoformat()))
    _, rows, units = step_table(Identified(findings=(Finding(kind="nonlinear", message="", steps=steps),), log=log))
    assert [row["time"] for row in rows] == ["2025-03-14 23:51:00", "23:52:00", "2025-03-15 00:05:00"]
    assert (units["time"], moments(None, 560.0)) == ("", ["560"])
    with pytest.raises(InputError, match=r"model\.log\.dates' is damaged"):
        loopwright.export(design.to_dict() | {"model": {"log": {"dates": {"zero": "noon"}}}})


def test_the_plots_ticks_are_round_clock_times_or_the_starts_of_stretches(fitted):
    def ticks(figure):
        return {label.get_position()[0]: label.get_text() for label in figure.axes[-1].get_xticklabels()}

    assert ticks(fitted.figures()[0]) == {
        0: "23:50:00\n14/03/2025",
        300: "23:55:00",
        600: "00:00:00\n15/03/2025",
        900: "00:05:00",
    }
    found = Finding(kind="stretches", message="", stretches=((100, 200), (7200, 7300)))
    series = Series(time=(100, 200, 7200, 7300), input=(0, 1, 0, 1), output=(0, 1, 0, 1))
    model = Identified(findings=(found,), series=series, log=LogFacts.from_dict(fitted.log))
    assert ticks(figures(model)[0]) == {100: "23:51:40\n14/03/2025", 200: "01:50:00\n15/03/2025"}


@pytest.mark.parametrize(
    ("input", "output", "tag"),
    [
        ("LIC201.OP", "LIC201.PV", "LIC201"),
        ("Plant/Area12/TIC-101/OP", "Plant/Area12/TIC-101/PV", "TIC-101"),
        ("FIC101/PID1/OUT.CV", "FIC101/PID1/PV.CV", "FIC101"),
        ("21-PDIC-3004A.MV (%)", "21-PDIC-3004A.PV (bar)", "21-PDIC-3004A"),
        ("FIC101.PV", "lic201_pv", "lic201"),
        ("TIC101.OP", "Temperature", "TIC101"),
        ("FV_211", "FT_211", "FT_211"),
        ("Loop7.OP", "Loop7.PV", "Loop7"),
        ("Heater", "Temperature", None),
        ("OP (%)", "PV (°C)", None),
        ("Q1", "T1", None),
        ("Dev1/ao0", "Test01 CH01", None),
    ],
)
def test_the_loops_tag(input, output, tag):
    assert Identified(log=LogFacts(columns={"time": "t", "input": input, "output": output})).tag == tag


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"output_span": (0, 2.5)}, r"output runs from 59\.\d+ to 80\.\d+, outside the span of 0 to 2\.5"),
        ({"output_span": (0, 70)}, "outside the span of 0 to 70"),
        ({"output_span": (65, 100)}, "outside the span of 65 to 100"),
        ({"input_span": (4, 20)}, "input runs from 40 to 50, outside the span of 4 to 20"),
    ],
)
def test_a_span_that_the_log_leaves_is_refused_by_every_command(fitted, design, keywords, reason):
    commands = (
        loopwright.tune,
        loopwright.compare,
        loopwright.tradeoff,
        lambda *a, **k: loopwright.analyze(*a, PI, **k),
    )
    for command, source in [*((c, s) for c in commands for s in (fitted, design)), (loopwright.export, design)]:
        with pytest.raises(InputError, match=reason) as error:
            command(source, **keywords)
        assert [error.value.field] == list(keywords)


def test_the_log_itself_is_checked_too():
    with pytest.raises(InputError, match="outside the span of 0 to 70"):
        loopwright.analyze(upload(), PI, output_span=(0, 70), as_fitted=True)


def test_over_range_and_a_spike_pass(fitted):
    assert loopwright.analyze(fitted, PI, output_span=(0, 78), input_span=(0, 49)).spans["output"] == [0, 78]


def test_an_older_file_is_checked_by_its_samples_or_its_operating_point(fitted, design):
    with pytest.raises(InputError, match=r"runs from 59\.\d+ to 80"):
        loopwright.analyze(fitted.to_dict() | {"ranges": None}, PI, output_span=(0, 70))
    with pytest.raises(InputError, match=r"input rests at 4\d"):
        loopwright.export(design.to_dict() | {"model": None}, input_span=(4, 20))


def test_given_steps_say_nothing_of_the_inputs_level():
    found = loopwright.analyze(upload(), PI, output="LIC201.PV", step=(200, 10), input_span=(30, 70), as_fitted=True)
    assert found.spans["input"] == [30, 70]
