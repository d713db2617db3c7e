"""Which column is which: the setpoint, the mode, the tags of control systems, and everyday names."""

import numpy as np
import pytest
from scipy.signal import lfilter

import loopwright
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


def lagged(signal, lag=20):
    return lfilter([0, 0, 1 / lag], [1, 1 / lag - 1], signal)


ROW = np.arange(300)
NOISE = np.random.default_rng(0).normal(size=(3, ROW.size))
STEPS = 40.0 * (ROW > 30) - 25 * (ROW > 170)
SIGNALS = {
    "u": STEPS,
    "y": 200 + 3 * lagged(STEPS) + 0.2 * NOISE[0],
    "slow": 200 + lagged(STEPS, 60) + 0.2 * NOISE[1],
    "u2": 30.0 * (ROW > 100),
    "off": 0.0 * ROW,
    "noise": 20 + NOISE[2],
    "followed": 200 + 3 * STEPS,
    "smooth": 200 + 5 * lagged(STEPS, 5) + 0.2 * NOISE[2],
}


def named(header, **choices):
    """A log whose header gives each column as name=signal."""
    pairs = [column.split("=") for column in header.split(",")]
    return load_log({"millis": 1000 * ROW} | {name: SIGNALS[signal] for name, signal in pairs}, Choices(**choices))


@pytest.mark.parametrize(
    "header",
    [
        "Temperature (C)=y,pwm_controller (percent)=u",
        "Q1=u,Q2=off,T1=y,T2=slow",
        "Heater 1=off,Heater 2=u,Temperature 1=slow,Temperature 2=y",
        "heater=u,humidity=slow,heaterTemp=y,ambient_temp=noise",
        "Duty Cycle=u,Voltage=u,motor_speed=y,error=slow",
        "Voltage=u,RPM=y",
        "pump=u,adc=y",
        "valve position=u,flow=y",
        "pwm=u,target=followed,oven temp=y,food temp=noise",
        "Heizung=u,Solltemperatur=followed,Temperatur=y",
        "válvula=u,nível=y",
        "Нагреватель=u,Температура=y",
        "a=y,b=u",
    ],
)
def test_everyday_names_are_guessed(header):
    log = named(header)
    assert (log.input.tolist(), log.output.tolist()) == (STEPS.tolist(), SIGNALS["y"].tolist())
    assert (log.time[1], log.guessed[:3]) == (1, ["time", "input", "output"])
    assert (log.setpoint is not None) == ("followed" in header)


@pytest.mark.parametrize(
    "header",
    [
        "Q1=u,Q2=u2,T1=y,T2=slow",  # two loops
        "pwm=u,speed=y,position=slow",
        "fan_pwm=u,fan_rpm=y,temp=slow",
        "pwm=u,temp=noise,encoder=y",  # the temperature is a bystander
        "a=followed,b=y",  # a setpoint is stepped too
        "target=followed,temp=y",
        "command=followed,feedback=y",
        "speed=u,pwm=y",  # the names and the data disagree
        "temp=u2,voltage=noise",
        "heater=smooth,water temp=slow",  # two temperatures
        "a=u,b=noise",
        "a=u,b=y,c=slow",
    ],
)
def test_a_doubtful_guess_is_a_question(header):
    with pytest.raises(InputError, match=r"--input.*--output"):
        named(header)


@pytest.mark.parametrize(
    ("header", "output", "input"),
    [
        ("B.OP=u2,B.PV=slow,A.OP=u,A.PV=y", "A.PV", "A.OP"),
        ("Q1=u2,Q2=u,T1=slow,T2=y", "T2", "Q2"),
        ("bed.pwm=u,bed.temp=y,nozzle.pwm=u2,nozzle.temp=slow", "bed.temp", "bed.pwm"),
    ],
)
def test_an_output_brings_the_input_of_its_own_loop(header, output, input):
    assert named(header, output=output).names["input"] == input
    assert named(header, input=input).names["output"] == output


def test_a_reference_that_the_output_does_not_follow_is_no_setpoint():
    for signal in ("off", "noise", "smooth"):
        assert named(f"pwm=u,temp=y,reference={signal}").setpoint is None


def test_a_design_prints_the_guess():
    log = {"t": ROW, "pwm": STEPS, "temp": SIGNALS["y"]}
    summary = loopwright.tune(log, controller="pi", objective="load", as_fitted=True).summary()
    assert "input 'pwm' (guessed), output 'temp' (guessed)" in summary
