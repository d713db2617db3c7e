"""Tank files with several valves. The balances that check them are written out here."""

import copy
import csv
import tomllib

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigvals
from support.tanks import CONICAL, EXAMPLES

import loopwright
from loopwright.commands import commands
from loopwright.inputs.network_process import network_process
from loopwright.symbolic.matrix import ZERO, read_matrix, values_of
from loopwright.web.keywords import safe_keywords

QUADRUPLE = EXAMPLES / "quadruple-tank.toml"
AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981)  # in cm
DRAINS = np.eye(4, k=2) - np.eye(4)
# Johansson's (2000) two settings: the pumps' gains and volts, and the shares of the lower tanks.
MINIMUM, OTHER = ((3.33, 3.35), 3.0, (0.7, 0.6)), ((3.14, 3.29), 3.15, (0.43, 0.34))
S = 1j * np.array([1e-4, 0.01, 0.1, 2.0])
# A cylinder with no outlet, joined at the floor to a cone, which drains in part into a tank with a weir.
COUPLED = {
    "sample_time": "2 s",
    "tanks": {
        "left": {"area": 0.02, "height": 0.6, "inflow": "10 mL/s"},
        "cone": {"shape": "conical", "top_radius": 0.15, "height": 0.6, "outflow_coefficient": 2e-4}
        | {"outlet_height": 0.05, "drains_to": {"$sump$": "25 %", "drain": 0.75}},
        "$sump$": {"area": 0.01, "height": 0.5, "outflow": "1e-4*sqrt(h) + 0.01*(h - 0.45)^1.5"},
    },
    "pipes": {"link": {"between": ["cone", "left"], "outflow_coefficient": 2e-4}},
    "valves": {
        "a": {"max_flow": 2e-4, "characteristic": "equal-percentage", "feeds": "left", "delay": 4},
        "b": {"max_flow": 1e-4, "feeds": "$sump$", "lag": 3},
    },
    "sensors": {
        "left": {"level": "45 cm", "span": [0.1, 0.6], "noise": "1 mm", "lag": 5},
        "=low": {"tank": "$sump$", "level": 0.25, "unit": "mm"},
    },
}


def changed(data, **changes):
    """A copy with other values at paths such as tanks__left__area. None removes a key."""
    data = copy.deepcopy(data)
    for path, value in changes.items():
        *sections, key = path.split("__")
        table = data
        for section in sections:
            table = table[section]
        table.pop(key) if value is None else table.update({key: value})
    return data


def quadruple(setting=MINIMUM):
    data, (gains, volts, shares) = tomllib.loads(QUADRUPLE.read_text()), setting
    for valve, gain, share in zip(data["valves"].values(), gains, shares, strict=True):
        feeds = dict(zip(valve["feeds"], (share, 1 - share), strict=True))
        valve.update(max_flow=f"{10 * gain} mL/s", setting=volts, feeds=feeds)
    return data


def johansson(setting):
    """The steady levels in cm, and the matrices A and B from volts."""
    gains, volts, (first, second) = setting
    pumps = np.array([[first, 0], [0, second], [0, 1 - second], [1 - first, 0]]) * gains
    levels = (np.linalg.solve(-DRAINS, pumps.sum(axis=1) * volts) / OUTLETS) ** 2
    return levels, DRAINS * OUTLETS / (2 * np.sqrt(levels)) / AREAS[:, None], pumps / AREAS[:, None]


def coupled_rates(levels, flows):
    left, cone, sump = levels
    link, out = 2e-4 * np.sign(left - cone) * abs(left - cone) ** 0.5, 2e-4 * max(cone - 0.05, 0) ** 0.5
    last = flows[1] + out / 4 - 1e-4 * max(sump, 0) ** 0.5 - 0.01 * max(sump - 0.45, 0) ** 1.5
    return np.array([(flows[0] + 1e-5 - link) / 0.02, (link - out) / (np.pi * (cone / 4) ** 2), last / 0.01])


def columns(path):
    names, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


@pytest.fixture(scope="module")
def design():
    return loopwright.multiloop(QUADRUPLE, given=["2+0.1/s", "3+0.1/s"])


@pytest.mark.parametrize(
    ("setting", "relative_gain", "zeros", "pairing"),
    [(MINIMUM, 1.40, [-0.0597, -0.0175], [1, 2]), (OTHER, -0.636, [-0.0562, 0.01276], [2, 1])],
)
def test_the_quadruple_tank(setting, relative_gain, zeros, pairing):
    found, (levels, a, b) = loopwright.tank(quadruple(setting)), johansson(setting)
    assert [100 * tank["level"] for tank in found.tanks] == pytest.approx(levels, rel=1e-9)
    paths = [np.linalg.solve(s * np.eye(4) - a, b)[:2] * np.exp(-s) / (2 * s + 1) for s in S]
    assert values_of(read_matrix(found.plant), S) == pytest.approx(np.array(paths), rel=1e-8)
    pencil = eigvals(np.block([[a, b], [np.eye(2, 6)]]), np.diag([1, 1, 1, 1, 0, 0]))  # Rosenbrock's
    own = sorted(pencil[abs(pencil) < 1].real)
    assert sorted(zero["real"] for zero in found.zeros) == pytest.approx(own, rel=1e-6)
    assert own == pytest.approx(zeros, rel=2e-3)
    assert (found.rga[0][0], found.pairing) == (pytest.approx(relative_gain, abs=5e-4), pairing)


def test_the_example_is_listed_and_printed(cli):
    assert QUADRUPLE.name in loopwright.examples().files
    status, text, _ = cli("tank", QUADRUPLE)
    assert status == 0 and "tank1 0.1226 m, tank2 0.1278 m, tank3 0.01634 m, tank4 0.01409 m" in text
    assert "pump1 to level1: 5.191*exp(-1*s)/((62.36*s+1)*(2*s+1))" in text  # the upper tanks are not on this path
    assert cli("tank", QUADRUPLE, "--latex")[1].count(r"\frac") == 4


def test_a_route_takes_the_text_of_the_file():
    keywords = safe_keywords(commands()["multiloop"], {"plant": QUADRUPLE.read_text()})
    assert network_process(keywords["plant"]) == network_process(QUADRUPLE)


def test_pipes_shapes_and_formulas_at_given_levels():
    process = network_process(COUPLED)
    # The pipe and the cone's outlet are alike and pass the same flow, so they share the head of 0.4 m.
    levels, through = np.array([0.45, 0.25, 0.25]), 2e-4 * 0.2**0.5
    flows = np.array([through - 1e-5, 0.5e-4 - through / 4])
    openings = [100 * (1 + np.log(flows[0] / 2e-4) / np.log(50)), flows[1] * 1e6]
    assert [each.level for each in process.inputs] == pytest.approx(openings)
    assert [(each.name, each.unit, each.span, each.level, each.noise) for each in process.outputs] == [
        ("left", "%", (0, 100), pytest.approx(70), pytest.approx(0.2)),
        ("=low", "mm", (0, 500), pytest.approx(250), None),
    ]
    a = np.transpose([coupled_rates(levels + d, flows) - coupled_rates(levels - d, flows) for d in 1e-6 * np.eye(3)])
    b = np.array([[flows[0] * np.log(50) / 100 / 0.02, 0], [0, 0], [0, 1e-6 / 0.01]])
    paths = [
        np.linalg.solve(s * np.eye(3) - a / 2e-6, b)[::2]
        * np.outer([200 / (5 * s + 1), 1000], [np.exp(-4 * s), 1 / (3 * s + 1)])
        for s in S
    ]
    assert values_of(process.plant, S) == pytest.approx(np.array(paths), rel=1e-6)
    assert process.plant[0][1] is ZERO and process.sample_time == 2


_BY_LEVEL = {"valves__pump1__setting": None, "valves__pump2__setting": None, "sensors__level1__level": "18 cm"}
_JOINED = {"link": {"between": ["tank3", "tank4"], "outlet_area": "1 cm^2"}}
_TWINS = {"tanks__tank4__outlet_area": "0.071 cm^2", "valves__pump2__max_flow": "33.3 cm^3/s", "pipes": _JOINED}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"valves__pump1__feeds__tank4": 0.2}, "add up to 0.9"),
        ({"tanks__tank3__drains_to": "tank9"}, "must name a tank, not 'tank9'"),
        ({"tanks__tank1__drains_to": "tank3"}, "'tank1' can leave"),
        ({"tanks__tank1__outlet_area": None}, "'tank1' can leave"),
        ({"tanks__tank3__drains_to": "tank3"}, "leads to another tank"),
        ({"tanks__tank1__outlet_area": None, "tanks__tank1__outflow": "5 mL/s"}, "must start from zero"),
        ({"sensors__level2": None}, r"2 \[valves.NAME\] and 1 \[sensors.NAME\]"),
        ({"sensors__level2__tank": "tank1"}, "the same tank"),
        ({"sensors__level1__span": [0, 0.1]}, "'level1' is outside its span"),
        ({"sensors__level1__level": 0.1}, "operating point once"),
        ({"valves__pump1__setting": "6 V"}, "'tank1' overflows"),
        ({"valves__pump1__setting": 30}, "from 0.1 to under 10 V"),
        ({"valves__pump1__feeds": "tank1"}, "'tank4' runs dry"),
        (_BY_LEVEL | {"sensors__level2__level": "1 cm"}, "'pump2' would have to pass -"),
        (_TWINS | {"valves__pump2__feeds": {"tank2": 0.7, "tank3": 0.3}}, r"Nothing flows through \[pipes.link\]"),
        ({"tanks": [{"name": "one"}]}, r"as in \[tanks.left\]"),
    ],
)
def test_a_bad_file_is_refused_with_its_reason(changes, words):
    with pytest.raises(loopwright.InputError, match=words):
        network_process(changed(quadruple(), **changes))


def test_each_kind_of_file_names_its_command(cli):
    assert "'loopwright multiloop'" in cli("tune", QUADRUPLE)[2]
    assert "'loopwright tune'" in cli("multiloop", CONICAL)[2]
    assert "one operating point" in cli("tank", QUADRUPLE, "--level", 0.1)[2]


@pytest.mark.parametrize(("setting", "gains"), [(MINIMUM, [[2, 0], [0, 3]]), (OTHER, [[0, 0.2], [0.1, 0]])])
def test_small_moves_follow_the_linear_loops(setting, gains, tmp_path):
    (levels, a, b), pairing = johansson(setting), np.argmax(gains, axis=0) + 1
    given = [f"{gain}*(1+0.005/s)" for gain in np.max(gains, axis=0)]
    tuned = loopwright.multiloop(quadruple(setting), given=given, pairing=pairing.tolist())
    programme = {"setpoint": (0, f"level1={levels[0] + 1e-3} cm"), "load": (100, "pump2=-0.002 mL/s")}
    run = loopwright.simulate(
        quadruple(setting), tuned, **programme, duration=200, sample_time=1, csv=tmp_path / "r.csv"
    )
    # The states are the levels and the pumps' lags, and the inputs the pumps and the load in mL/s.
    lagged = np.block([[a, b], [np.zeros((2, 4)), -np.eye(2) / 2]])
    moves = np.block([[np.zeros((4, 2)), b[:, 1:] / setting[0][1]], [np.eye(2, 3) / 2]])
    sampled = control.ss(lagged, moves, np.eye(2, 6), 0).sample(1)
    state, area, before, sent, wanted = np.zeros(6), np.zeros(2), np.zeros(2), np.zeros(2), []
    for time in range(201):
        wanted.append(error := [1e-3, 0] - state[:2])
        area, before = area + (error + before) / 2, error
        state = sampled.A @ state + sampled.B @ [*sent, -0.002 * (time >= 100)]
        sent = gains @ (error + 0.005 * area)
    found = columns(tmp_path / "r.csv")
    errors = [found[f"setpoint level{k}"] - found[f"output level{k}"] for k in (1, 2)]
    assert np.transpose(errors) == pytest.approx(np.array(wanted), abs=1e-5)
    assert [loop["iae"] for loop in run.loops] == pytest.approx(np.abs(wanted[:-1]).sum(axis=0), rel=0.01)
    assert run.warnings == []


def test_large_moves_follow_scipy(tmp_path):
    """The run's controls are replayed. The pipe's flow reverses, the cone overflows, and both valves saturate."""
    data = changed(COUPLED, valves__b__lag=None)
    tuned = loopwright.multiloop(data, given=["4+0.1/s", "0.5+0.01/s"])
    run = loopwright.simulate(
        data,
        tuned,
        setpoint=[(10, "left=20 %"), (10, "=low=0.48")],
        load=(200, "cone=0.3 L/s"),
        duration=400,
        csv=tmp_path / "r.csv",
        plot=tmp_path / "r.svg",
    )
    found = columns(tmp_path / "r.csv")
    levels = np.transpose([found[f"level {name}"] for name in data["tanks"]])
    opening = np.r_[[tuned.inputs[0]["level"]] * 2, found["control a"]] / 100  # two samples late
    flows = np.c_[2e-4 * (50 ** (opening - 1) - np.maximum(1 - 100 * opening, 0) / 50)[:-2], 1e-6 * found["control b"]]

    def rates(_, h, k):
        free = coupled_rates(h, flows[k]) + np.array([0, found["load cone"][k] / (np.pi * (h[1] / 4) ** 2), 0])
        return np.where((h >= [0.6, 0.6, 0.5]) & (free > 0), 0, free)

    wanted = [levels[0]]
    for k in range(len(levels) - 1):
        wanted.append(solve_ivp(rates, (0, 2), wanted[-1], args=(k,), rtol=1e-6, atol=1e-8).y[:, -1])
    assert levels == pytest.approx(np.array(wanted), abs=1e-3)
    assert max(levels[:, 1] - levels[:, 0]) > 0.05 and "The tank cone overflows" in " ".join(run.warnings)
    assert run.loops[0]["time_saturated"] == 2 * (found["control a"][:-1] == 0).sum() > 0
    assert found["control b"].max() == 100
    assert (found["measurement left"] - found["output left"])[:5].std() > 0.02  # the file's noise is 0.2%


def test_the_default_programme(design):
    run = loopwright.simulate(QUADRUPLE, design, sample_time=1)
    changes = [name for event in run.events for name in event["changes"]]
    assert changes == ["setpoint level1", "setpoint level2", "load pump1", "load pump2"]
    assert all(abs(loop["final_error"]) < 0.01 for loop in run.loops) and not run.warnings
    assert "level2 by pump2: IAE" in run.summary()
    assert loopwright.simulate(QUADRUPLE, design, scenario=run.scenario).loops == run.loops


def test_a_cycle_and_an_empty_tank_are_warned_of(design):
    slow = loopwright.simulate(QUADRUPLE, design, setpoint=(0, "level1=13cm"), duration=1500, sample_time=25)
    assert "are unstable" in slow.warnings[0] and "cycles" in slow.warnings[1]
    dry = loopwright.simulate(QUADRUPLE, design, load=(0, "tank3=-30 mL/s"), duration=60, sample_time=1)
    assert "tank3 is drained" in dry.warnings[0] and dry.tanks[2]["lowest_level"] == 0


@pytest.mark.parametrize(
    ("plant", "keywords", "words"),
    [
        (changed(quadruple(), sensors__level2__unit="mm"), {}, "'level2' in cm and the tank file in mm"),
        (quadruple() | {"valves": dict(reversed(quadruple()["valves"].items()))}, {}, "'pump1' where the tank file"),
        ("[1/(s+1), 0; 0, 1/(s+1)]", {}, "only on a tank file"),
        (QUADRUPLE, {"setpoint": (0, 0.1)}, "as in 10s level1=14cm"),
        (QUADRUPLE, {"load": (0, "pump=1e-6")}, "cannot name 'pump'"),
        (QUADRUPLE, {"duration": "9 d"}, "Give a shorter"),
        (QUADRUPLE, {"limits": (0, 5)}, "does not apply"),
    ],
)
def test_a_run_that_does_not_fit_is_refused(design, plant, keywords, words):
    with pytest.raises(loopwright.InputError, match=words):
        loopwright.simulate(plant, design, **keywords)


def test_a_design_of_another_size_is_refused():
    three = loopwright.multiloop("[1/(s+1), 0, 0; 0, 1/(s+1), 0; 0, 0, 1/(s+1)]", given=["1/s"] * 3)
    with pytest.raises(loopwright.InputError, match="3 loops, and the tanks 2"):
        loopwright.simulate(QUADRUPLE, three)
