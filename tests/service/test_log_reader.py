import datetime
import io
import random
import zipfile

import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter

from loopwright import InputError
from loopwright.inputs.logs import table as limits
from loopwright.inputs.logs.choices import Choices
from loopwright.inputs.logs.formats import read_table
from loopwright.inputs.logs.reading import read_log

TIME = [0.0, 30.0, 60.0, 90.0, 120.0]
INPUT = [0.0, 50.0, 50.0, 50.0, 12.5]
OUTPUT = [20.5, 998.25, 1020.75, -3.5, 21.0]
FIRST = datetime.datetime(2024, 3, 13, 23, 59)
MOMENTS = [FIRST + datetime.timedelta(seconds=seconds) for seconds in TIME]


def text(header="Time,OP,PV", row="{t},{u},{y}", times=TIME):
    rows = [row.format(t=t, u=u, y=y) for t, u, y in zip(times, INPUT, OUTPUT, strict=True)]
    return "\n".join([header, *rows, ""])


def stamped(style):
    return text(row='"{t}",{u},{y}', times=[moment.strftime(style) for moment in MOMENTS])


def read(content, sheet=None, encoding=None, **choices):
    return read_log(
        read_table(content.encode() if isinstance(content, str) else content, sheet, encoding), Choices(**choices)
    )


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def sheet_rows(times):
    return [
        ["Step test"],
        [],
        [None, "Time", "OP", "PV"],
        *([None, *row] for row in zip(times, INPUT, OUTPUT, strict=True)),
    ]


def tdms(*channels):
    buffer = io.BytesIO()
    with TdmsWriter(buffer) as writer:
        writer.write_segment([ChannelObject("rig", name, np.array(values), facts) for name, values, facts in channels])
    return buffer.getvalue()


def lvm_segment(clock, rows):
    header = f"Channels\t2\nDate\t2024/03/13\t2024/03/13\nTime\t{clock}\t{clock}\nX0\t0,0\t0,0\nDelta_X\t30,0\t30,0\n"
    values = "".join(f"\t{INPUT[k]}\t{OUTPUT[k]}\n" for k in rows).replace(".", ",")
    return f"{header}***End_of_Header***\nX_Value\tOP\tPV\tComment\n{values}\n"


LVM = "LabVIEW Measurement\t\nDecimal_Separator\t,\n***End_of_Header***\n\n"
WAVE = {"wf_increment": 30.0, "wf_start_offset": 0.0}
SAME = {
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": text("Time,OP (%),PV (°C)").encode("cp1252"),
    "old Mac": text().replace("\n", "\r"),
    "no last line end": text().rstrip(),
    "zeros after a power cut": text() + "\0" * 99,
    "tabs": text().replace(",", "\t"),
    "bars": text().replace(",", " | "),
    "spaces": text("# Time (s)   OP   PV (mm)", "  {t}   {u}  {y}"),
    "decimal commas": text().replace(",", ";").replace(".", ","),
    "decimal commas and spaces": text().replace(",", " ").replace(".", ","),
    "quoted decimal commas": text(row='"{t}","{u}","{y}"').replace(".", ","),
    "thousands": text(row='{t},{u},"{y:,}"'),
    "thousands points": text("Time;OP;PV", "{t};{u};{y:_}").replace(".", ",").replace("_", "."),
    "thousands spaces": text("Time;OP;PV", "{t};{u};{y:_}").replace(".", ",").replace("_", "\u202f"),
    "units in cells": text(row="{t} s,{u}%,{y} mm").replace("-", "−"),
    "negative in brackets": text().replace("-3.5", "(3.5)"),
    "trailing minus": text().replace("-3.5", "3.5-"),
    "sep line": "sep=;\n" + text().replace(",", ";"),
    "titles": 'Step test, "unit 3"\nExported,2024-03-14,10:00\nRange,0,100\n\n' + text(),
    "unit row": text("Time,OP,PV\ns,%,°C"),
    "unknown unit row": text("Time,OP,PV\nseconds,turns,furlongs"),
    "group row": text(",Loop 1,\nTime,OP,PV"),
    "empty rows": text().replace("\n", "\n \n,,\n"),
    "total": text() + "Total,162.5,2057\n",
    "repeated header": text().replace("\n90", "\nTime,OP,PV\n90"),
    "remarks": text("Time,OP,PV,note", '{t},{u},{y},"one, and\ntwo"'),
    "tags": text("Timestamp,LIC101.OP,LIC101.PV,LIC101.SP", "{t},{u},{y},5"),
    "output beside PV": text("time,Output,Process Value"),
    "CV beside MV": text("time,MV,CV"),
    "minutes": text("Time [min],OP,PV", times=[t / 60 for t in TIME]),
    "milliseconds": text("time_ms,OP,PV", times=[1000 * t for t in TIME]),
    "serial dates": text("Date,OP,PV", times=[45364 + t / 86400 for t in TIME]),
    "Unix milliseconds": text(times=[1710374340000 + 1000 * t for t in TIME]),
    "newest first": "\n".join(["Time,OP,PV", *text().splitlines()[:0:-1]]),
    "clock, newest first": "\n".join(["Time,OP,PV", *stamped("%H:%M:%S").splitlines()[:0:-1]]),
    "late row": "\n".join(text().splitlines()[k] for k in (0, 1, 3, 2, 4, 5)),
    "date and time apart": text("Date,Time,OP,PV", times=[f"{moment:%d/%m/%Y,%H:%M:%S}" for moment in MOMENTS]),
    "clock change": text(
        times=[
            "2024-10-27T02:59:00+02:00",
            "2024-10-27T02:59:30+02:00",
            *(f"2024-10-27T02:{t}+01:00" for t in ("00:00", "00:30", "01:00")),
        ]
    ),
    **{
        style: stamped(style)
        for style in (
            "%Y-%m-%dT%H:%M:%S.%fZ",
            "%d.%m.%Y %H:%M:%S,000",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%y %H:%M:%S",
            "%B %d, %Y %H:%M:%S",
            "%a %b %d %H:%M:%S %Y",
            "%d/%m/%y %H:%M:%S",
            "%H:%M:%S",
            "%M:%S.0",
        )
    },
    "xlsx": workbook(sheet_rows(TIME)),
    "xlsx dates": workbook([["Notes"]], sheet_rows(MOMENTS)),
    "xlsx clock": workbook(sheet_rows([moment.time() for moment in MOMENTS])),
    "xlsx durations": workbook(sheet_rows([datetime.timedelta(hours=23.99, seconds=t) for t in TIME])),
    "lvm segments": LVM + lvm_segment("10:00:00,5", [0, 1, 2]) + lvm_segment("10:01:30,5", [3, 4]),
    "TDMS waveforms": tdms(("OP", INPUT, WAVE), ("PV", OUTPUT, WAVE)),
    "TDMS stamps": tdms(("When", np.array(MOMENTS, "datetime64[us]"), {}), ("OP", INPUT, {}), ("PV", OUTPUT, {})),
}


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_reads_the_same(name):
    log = read(SAME[name])
    assert (log.time - log.time[0]).tolist() == pytest.approx(TIME, abs=1e-5)
    assert (log.input.tolist(), log.output.tolist()) == (INPUT, OUTPUT)
    assert log.warnings == []


UNCLEAR = {
    "names": (text("Time,A1,B1"), "'Time', 'A1', 'B1'.*--input", {"input": "a 1"}),
    "no header": (text().partition("\n")[2], "'column 1'", {"time": "1", "input": "2", "output": "3"}),
    "two loops": (text("Time,A.OP,A.PV,B.PV", "{t},{u},{y},7"), "--output", {"output": "a.pv"}),
    "same name": (text("Time,OP,PV,PV", "{t},{u},{y},7"), "--output", {"output": "3"}),
    "unnamed time": (text("Clock,OP,PV"), "'Clock' may be it", {"time": "clock"}),
    "two times": (text("Zeit,Elapsed,OP,PV", "{t},{t},{u},{y}"), "'Zeit' or 'Elapsed'", {"time": "Zeit"}),
    "mm:ss": (stamped("%M:%S"), "hours and minutes, or minutes and seconds", {"log_time_unit": "s"}),
    "serial": (text(times=[45364 + t / 86400 for t in TIME]), "spreadsheet's date", {"log_time_unit": "d"}),
    "coarse stamps": (stamped("%Y-%m-%d %H:%M"), "coarser than the sampling", {"dt": 30}),
    "second run": (text(times=[500, 530, 560, 0, 30]), "goes back at '0' .line 5", {"dt": 30}),
    "time unit": (text("Time (ticks),OP,PV"), "'ticks'", {"log_time_unit": "s"}),
    "sheets": (workbook(sheet_rows(TIME), sheet_rows(TIME)), "--sheet", {"sheet": "sheet2"}),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_what_is_unclear_is_asked_and_can_be_answered(name):
    content, question, answer = UNCLEAR[name]
    with pytest.raises(InputError, match=question):
        read(content)
    log = read(content, **answer)
    assert (log.time - log.time[0]).tolist() == pytest.approx(TIME, abs=1e-5)
    assert log.output.tolist() == OUTPUT


def test_day_and_month_are_not_guessed_when_both_are_plausible():
    content = text(times=[f"0{day}/02/2024" for day in range(1, 6)])
    with pytest.raises(InputError, match="day first or month first"):
        read(content)
    assert read(content, date_order="dmy").time[1] == 86400
    assert read(content, date_order="mdy").time[1] == 31 * 86400


def test_three_digits_after_a_comma_need_evidence():
    content = "Time;OP;PV\n0;0;1,234\n1;5;1,250\n"
    with pytest.raises(InputError, match=r"'1,234' \(line 2.*--decimal"):
        read(content)
    assert read(content, decimal="comma").output[0] == 1.234
    assert read(content, decimal="point").output[0] == 1234
    assert read(content.replace(";5;", ";5,5;")).output[0] == 1.234
    assert read("Time;OP;PV\n0;0,5;998\n1;5;1.250\n").output.tolist() == [998, 1250]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Time,OP,PV\n", "no rows of numbers"),
        (text().replace("1020.75", "1,020.75"), "Line 4 has 4 cells"),
        (text().replace("998.25", '"998,25"'), "line 3.*one decimal mark"),
        (text().replace("998.25", '"998.25'), "Line 3 opens a quotation mark"),
        (text(row="{t},{u},{y} mm").replace("-3.5 mm", "-3.5 cm"), "line 5.*one unit"),
        (text(row="{t},{u},Bad"), "PV"),
        (text(times=[f"0:00:0{k}:30" for k in range(5)]), "not a date or time"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Save it as .xlsx"),
        (SAME["xlsx"][:900], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "cell", ["Bad", "NaN", "", "#N/A", "inf", "9.9e37", "I/O Timeout", "about 5", "5 Uncertain", "1_0"]
)
@pytest.mark.parametrize("row", [0, 2])
def test_bad_cells_are_counted_and_reported(cell, row):
    log = read(text().replace(str(OUTPUT[row]), cell))
    np.testing.assert_array_equal(log.output, [np.nan if k == row else y for k, y in enumerate(OUTPUT)])
    assert log.counts["bad_cells"] == 1
    assert f"line {row + 2}" in log.warnings[0]


def test_every_digit_of_a_stamp_counts():
    stamps = ["09:59:59.5", "09:59:59.75", "10:00:00", "10:00:00.1234567", "10:17:43.001"]
    assert read(text(times=stamps)).time.tolist() == pytest.approx([0, 0.25, 0.5, 0.6234567, 1063.501], abs=1e-9)


def test_gaps_are_counted_and_reported():
    log = read(text(times=[0, 1, 2, 50, 51]))
    assert log.counts["gaps"] == 1
    assert "48 after 2" in log.warnings[0]


@pytest.mark.parametrize("tail", ["20,5", "20,5,4", "20,5,41.5,", "20,5,41.5,3"])
def test_a_torn_last_line_is_left_out(tail):
    log = read("time,setpoint,measurement,control\n" + "".join(f"{k},5,41.5,37.25\n" for k in range(20)) + tail)
    assert (log.names["input"], log.names["output"]) == ("control", "measurement")
    assert (log.input.tolist(), log.output.tolist()) == ([37.25] * 20, [41.5] * 20)


def test_without_times_the_sample_time_is_stated_or_warned_of():
    assert read(text("OP,PV,Ts", "{u},{y},").replace("20.5,", "20.5,30")).time.tolist() == TIME
    counted = read(text("OP,PV", "{u},{y}"))
    assert (counted.time.tolist(), counted.units["time"]) == ([0, 1, 2, 3, 4], "sample")
    assert "--dt" in counted.warnings[0]


def test_on_and_off_are_numbers():
    assert read("t,u,y\n0,OFF,1\n1,On,2\n2,TRUE,3\n").input.tolist() == [0, 1, 1]


def test_a_code_page_can_be_named():
    assert (
        read(text("Время,Клапан,Уровень").encode("cp1251"), encoding="cp1251", output="уровень").input.tolist() == INPUT
    )


def test_channels_with_their_own_times_are_merged():
    log = read(
        tdms(("OP", [1, 2], {"wf_increment": 3.0}), ("PV", [5, 6, 7], {"wf_increment": 2.0, "unit_string": "V"}))
    )
    assert log.time[np.isfinite(log.input)].tolist() == [0, 3]
    assert log.time[np.isfinite(log.output)].tolist() == [0, 2, 4]
    assert (log.units["output"], log.counts["bad_cells"]) == ("V", 0)


@pytest.mark.parametrize(("start", "stop"), [(60, "90"), ("00:00", "00:00:30"), ("2024-03-14", "14.03.2024 00:00:45")])
def test_start_and_stop(start, stop):
    log = read(stamped("%d.%m.%Y %H:%M:%S"), start=start, stop=stop)
    assert (log.output.tolist(), log.earlier_input) == (OUTPUT[2:4], 50)


def test_an_empty_window_shows_the_logs_extent():
    with pytest.raises(InputError, match="from 0 to 2"):
        read(SAME["minutes"], start=3)


def test_labviews_own_files(shared):
    log = read((shared / "data/decimal-comma.lvm").read_bytes(), input="excitation", output="response")
    assert (log.time[9], log.input[0], log.output[9]) == pytest.approx((9 * 3.90625e-5, 0.914018, 1.212775))
    assert log.units == {"time": "s", "input": "Newtons", "output": "m/s^2"}
    log = read((shared / "data/time-per-channel.lvm").read_bytes(), input="Voltage")
    assert (log.time[2], log.input[1], log.output[2]) == (3.90625e-5, -0.034882, 0.467541)


@pytest.mark.parametrize("name", ["tabs", "xlsx", "lvm segments", "TDMS waveforms"])
def test_too_many_rows_are_refused(name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 4)
    with pytest.raises(InputError, match="limit of 4 rows"):
        read(SAME[name])


def repacked(part, change, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(SAME["xlsx"])) as old, zipfile.ZipFile(buffer, "w", method, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return buffer.getvalue()


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread():
    with pytest.raises(InputError, match="unpacks to more than"):
        read(repacked("styles", lambda xml: xml + b" " * 31_000_000))
    with pytest.raises(InputError, match="damaged"):
        read(repacked("sheet2", lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml))
    with pytest.raises(InputError, match="damaged"):
        read(repacked("sheet2", lambda xml: xml, zipfile.ZIP_BZIP2))


PIECES = [
    *(bytes([mark]) for mark in b'\n\r\t,;"#.:-e 0\0\xff('),
    b"Bad",
    b"1e999",
    b"99:99",
    b"31/02/0000",
    b"X_Value",
    b"9" * 400,
    b"\xff" * 8,
]


def mangled(content, chance):
    data = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 6])):
        at = chance.randrange(len(data) + 1)
        piece = chance.choice([b"", chance.choice(PIECES), chance.randbytes(1), bytes(data[at // 2 : at])])
        data[at : at + chance.choice([0, len(piece), len(piece), 5, 999])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("error")
def test_mangled_files_are_read_or_refused_and_nothing_else():
    chance, outcomes = random.Random(4), []
    for name, original in list(SAME.items()) * 20:
        content = original.encode() if isinstance(original, str) else original
        content = repacked("sheet2", lambda xml: mangled(xml, chance)) if name == "xlsx" else mangled(content, chance)
        try:
            log = read(content)
        except InputError:
            outcomes.append("refused")
            continue
        assert log.time.shape == log.input.shape == log.output.shape
        assert np.all(np.diff(log.time) >= 0)
        outcomes.append("read")
    assert min(outcomes.count("read"), outcomes.count("refused")) > 100
