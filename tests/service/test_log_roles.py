"""Which column is which: the setpoint, the mode, and the tags of control systems."""

import pytest

from loopwright import InputError
from loopwright.inputs.logs.choices import Choices
from loopwright.inputs.logs.loading import load_log
from loopwright.inputs.sources import Upload


def read(text, **choices):
    return load_log(Upload("log.csv", text.encode()), Choices(**choices))


def with_modes(name, cells):
    return f"time,OP,PV,{name}\n" + "".join(f"{k},{k % 2},{k / 2},{cell}\n" for k, cell in enumerate(cells.split(",")))


@pytest.mark.parametrize(
    ("name", "cells", "mode"),
    [
        ("Mode", "MAN,MAN,AUTO,CAS", None),
        ("TIC1.MODE", "Manual,,Automatic,Bad", None),
        ("A/M", "M,M,A,A", None),
        ("Mode", "AUT IMAN,MAN,AUT,RCAS", None),
        ("Auto", "0,0,1,1.0", None),
        ("TIC1.InAuto", "false,False,TRUE,true", None),
        ("IsManual", "1,1,0,0", "ismanual"),
        ("Mode", "1,1,0,0", "Mode=0"),
        ("State", "8,8,16,32", "4=16,32"),
    ],
)
def test_modes(name, cells, mode):
    log = read(with_modes(name, cells), mode=mode)
    assert (log.automatic.tolist(), log.warnings) == ([False, False, True, True], [])


@pytest.mark.parametrize("name", ["Mode", "Auto/Man"])
def test_zero_and_one_are_not_guessed(name):
    log = read(with_modes(name, "0,0,1,1"))
    assert log.automatic is None
    assert f"--mode '{name}=1'" in log.warnings[0]
    with pytest.raises(InputError, match="does not say whether '0' is manual"):
        read(with_modes(name, "0,0,1,1"), mode=name)


def test_the_setpoint_is_guessed_or_named_and_holds_over_bad_cells():
    assert read(with_modes("FIC1.SV", ",5,Bad,7")).setpoint.tolist() == [5, 5, 5, 7]
    assert read(with_modes("wanted", "5,5,6,7")).setpoint is None
    assert read(with_modes("SP", "5,5,6,7"), setpoint="none").setpoint is None
    assert read(with_modes("wanted", "5,5,6,7"), setpoint="4").setpoint.tolist() == [5, 5, 6, 7]


def test_a_refinerys_records_need_no_flags(shared):
    for path in sorted((shared / "data/sticky-valve").iterdir()):
        log = load_log(path, Choices())
        roles = [log.names[role].removeprefix("2411FIC20102.") for role in ("input", "output", "setpoint", "mode")]
        assert roles == ["MV", "PV", "SV", "MODE"]
        assert (log.time.size, log.time[-1], log.automatic.all()) == (751, 7500, True)
    log = load_log(shared / "data/flow-week.csv", Choices())
    assert (log.names["input"], log.names["output"], log.time[-1]) == ("FV_211", "FT_211", 7 * 86400 - 60)


def test_the_other_signals_leave_out_clocks_counters_and_what_is_used():
    header = "Time,Scan,uptime,OP,PV,SP,Feed (t/h),Limit,Note,Ambient,Ambient.Quality,Mixed"
    rows = [
        f"10:00:0{k},{k},{500 + 1000 * k},{k // 2},{k * k},{k // 3},{feed},7,ok,{20 + k % 2},{quality},{mixed}"
        for k, (feed, quality, mixed) in enumerate(
            zip([3, 4, "Bad", 3, 9], ["Good"] * 3 + ["Bad", "Good"], ["1 m", "2 m", "3 mm", "4 m", "1 m"], strict=True)
        )
    ]
    log = read("\n".join([header, *rows[::-1], ""]))
    said = [*log.notes, *log.warnings]
    assert [(name, unit, time.tolist(), values.tolist()) for name, unit, time, values in log.others()] == [
        ("Feed (t/h)", "t/h", [0, 1, 3, 4], [3, 4, 3, 9]),
        ("Ambient", None, [0, 1, 2, 4], [20, 21, 20, 20]),
    ]
    assert [*log.notes, *log.warnings] == said and log.load_signal is None


def test_a_load_with_its_own_times_is_on_the_outputs_clock():
    tags = {"OP": {10: 1, 12: 2}, "PV": {10: 5, 11: 5, 12: 6, 13: 7, 14: 8}, "Feed": {2: 1, 5: 3, 13: 4, 20: 9}}
    text = "Tag,Time,Value\n" + "".join(f"{n},10:00:{t:02},{v}\n" for n, rows in tags.items() for t, v in rows.items())
    log = read(text, load_column="Feed")
    for signal in (log.load_signal, *read(text).others()):
        assert (signal.name, signal.time.tolist(), signal.values.tolist()) == ("Feed", [0, 3], [3, 4])
    assert log.others() == []


def test_of_a_wide_file_only_the_nearest_columns_are_read():
    wide = {f"x{k}": [0, 1, 0, k] for k in range(200)}
    log = load_log(wide | {"t": [0, 1, 2, 3], "u": [0, 1, 1, 1], "y": [0, 0, 1, 2]}, Choices())
    assert [signal.name for signal in log.others()] == [f"x{k}" for k in range(199, 159, -1)]
