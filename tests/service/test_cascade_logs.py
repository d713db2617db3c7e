"""Cascades from logs: two files, or both loops in one."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import oracle

import loopwright
from loopwright.commands import commands
from loopwright.inputs.cascade_sources import read_loops
from loopwright.inputs.two_loops import guessed_columns
from loopwright.options.declaration import checked

FAULTS = Path(__file__).parents[1] / "faults/26f0420"
OPTIONS = commands()["cascade"].options
FLAGS = {option.flag for option in OPTIONS}


@pytest.fixture(scope="module")
def pair():
    return loopwright.cascade(FAULTS / "inner.csv", FAULTS / "outer.csv", controller="pi")


def fitted(plant, others=(), reasons=()):
    """A result of ``identify``, written by hand."""
    trust = {"level": "care" if reasons else "good", "reasons": list(reasons)}
    leeway = {"plants": list(others), "sample_time": 0.2, "noise": 0.1, "input_reach": 60}
    return {"status": "identified", "trust": trust, "plant": plant, "leeway": leeway, "warnings": list(reasons)}


def both_loops(rows=400):
    """A flow loop (1.3, lag 5, delay 2) under a temperature (0.8, lag 40, delay 4), both in automatic."""
    random, table, flow, heat, sums = np.random.default_rng(1), np.zeros((rows, 6)), np.zeros(rows + 1), 0.0, [0.0, 0.0]
    for k in range(rows):
        wanted, outer, inner = 3.0 * (40 < k < 200) - 2.0 * (k > 300), *([heat, flow[k]] + 0.02 * random.normal(size=2))
        sums[0] += wanted - outer
        order = 2 * (wanted - outer) + 0.05 * sums[0]
        sums[1] += order - inner
        table[k] = outer, wanted, order, 0.4 * order, 0.4 * inner, 0.4 * (order - inner) + 0.08 * sums[1]
        flow[k + 1] = flow[k] - np.expm1(-1 / 5) * (1.3 * table[max(k - 2, 0), 5] - flow[k])
        heat -= np.expm1(-1 / 40) * (0.8 * flow[max(k - 4, 0)] - heat)
    names = ("TIC1.PV", "TIC1.SP", "TIC1.OP", "FIC2.SP", "FIC2.PV", "FIC2.OP")  # the flow is read in a unit of 0.4
    return {"Time (s)": np.arange(float(rows))} | dict(zip(names, 50 + table.T, strict=True))


def test_two_logs_give_a_cascade_that_is_right_on_the_true_plants_at_their_rate(pair):
    z = np.exp(1j * np.linspace(1e-4, 0.9999 * np.pi, 20_000))

    def pulse(lag):  # of exp(−0.3·s)/(lag·s + 1) every 2 s, by the modified z-transform
        pole, early = np.exp(-2 / lag), np.exp(-1.7 / lag)
        return ((1 - early) * z + early - pole) / (z * (z - pole))

    first, both = 1.2 * pulse(4), 1.2 * 0.8 * (100 * pulse(100) - 4 * pulse(4)) / 96 / z**3
    k1, k2 = (oracle.function(half["controller"]["expression"])((z - 1) / (z + 1)) for half in (pair.inner, pair.outer))
    inner, outer = k1 * first, k1 * k2 * both
    for loop, integrators in ((inner, 1), (outer / (1 + inner), 1), (inner + outer, 2)):
        assert max(abs(1 / (1 + loop)).max(), abs(loop / (1 + loop)).max()) <= 1.59
        phase = np.unwrap(np.angle(1 + loop))  # Nyquist's criterion
        assert phase[-1] - phase[0] == pytest.approx(integrators * np.pi / 2, abs=0.2)


def test_each_half_stores_what_its_log_gave(pair):
    assert pair.summary().startswith("Trust: good.") and pair.trust["level"] == "good"
    for half in (pair.inner, pair.outer):
        assert (half["sample_time"], half["noise"]) == (2, pytest.approx(0.05, rel=0.2))
        assert half["trust"]["level"] == "good" and half["model"]["fit"] and half["caution"]["ms"] <= 1.59
    # An export verifies the outer half again on its stored models, which must hold the closed inner loop.
    assert loopwright.export(pair, loop="outer").sampled["ms"] == pytest.approx(pair.outer["caution"]["ms"], abs=0.05)


def test_the_limits_hold_on_every_pair_of_models_and_the_whole_has_the_worse_trust():
    inners = [f"{gain}*exp(-0.5*s)/(2*s+1)" for gain in (1, 0.5, 2)]
    outers = ["exp(-2*s)/(20*s+1)", "1.3*exp(-3*s)/(20*s+1)"]
    found = loopwright.cascade(
        fitted(inners[0], inners[1:], ["Its gain varies."]), fitted(outers[0], outers[1:]), controller="pi"
    )
    k1, k2 = (f"({half['controller']['expression']})" for half in (found.inner, found.outer))
    peaks = [
        max(oracle.peaks(*loop, count=5000)[:2])
        for g1 in (f"({each}*exp(-0.1*s))" for each in inners)
        for g2 in (f"({each}*exp(-0.1*s))" for each in outers)
        for loop in ((g1, k1), (f"{g2}*{g1}*{k1}/(1+{g1}*{k1})", k2), (g1, f"{k1}*(1+{k2}*{g2})"))
    ]
    assert 1.57 < max(peaks) <= 1.5901
    assert found.summary().startswith("Trust: care. Inner loop: Its gain varies.\n")
    assert found.summary().count("gain varies") == 1
    assert [half["trust"]["level"] for half in (found.inner, found.outer)] == ["care", "good"]
    assert "Inner loop: Its gain varies." in loopwright.export(found, loop="outer").warnings


def test_one_file_gives_both_loops(tmp_path, cli):
    log = both_loops()
    np.savetxt(path := tmp_path / "both.csv", np.column_stack([*log.values()]), delimiter=",", header=",".join(log))
    status, found, _ = cli("cascade", path, "--given", "1+0.2/s", "0.8+0.02/s", "--as-fitted", "--json")
    assert status == 0 and "'FIC2.SP' follows 'TIC1.OP'" in found["guess"]
    gains = [found[loop]["model"]["parameters"]["gain"] for loop in ("inner", "outer")]
    assert gains == pytest.approx([1.3 * 0.4, 0.8 / 0.4], rel=0.03)


def test_the_loops_are_found_from_whichever_tags_were_logged():
    log, wanted = both_loops(), {"inner_input": "FIC2.OP", "inner_output": "FIC2.PV", "outer_output": "TIC1.PV"}
    assert guessed_columns(dict(reversed(log.items())), checked(OPTIONS, {}))[0] == wanted
    del log["TIC1.OP"]
    assert guessed_columns(log, checked(OPTIONS, {"outer_output": "TIC1.PV"}))[0] == wanted
    with pytest.raises(loopwright.InputError, match=r"no loop whose setpoint.*--outer-output"):
        read_loops(log, log, checked(OPTIONS, {}), FLAGS)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("inner.csv inner.csv", "--inner-output and --outer-output"),
        ("inner.csv --inner-output X", "no column 'X' for --inner-output"),
        ("inner.csv outer.csv --inner-input X", "no column 'X' for --inner-input"),
        ("1/s outer.csv --outer-setpoint X", "no column 'X' for --outer-setpoint"),
        ("1/s outer.csv --inner-input OP", "--inner-input applies only"),
        ("output-only.csv outer.csv", "save its fit as JSON with identify"),
        ("unrelated-cycle.csv outer.csv", "add --as-fitted"),
        ("inner.csv outer.csv --start 1e6", "--start and --stop"),
        ("1/s 1/s --dt 1", "--dt applies only"),
        ("1/s", "needs the outer plant"),
    ],
)
def test_an_error_names_only_flags_that_cascade_has(cli, monkeypatch, words, said):
    monkeypatch.chdir(FAULTS)
    status, _, errors = cli("cascade", *words.split())
    assert status == 2 and said in errors and set(re.findall(r"--[a-z-]+", errors)) <= FLAGS
