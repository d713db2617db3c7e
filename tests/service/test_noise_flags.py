import pytest

from loopwright import InputError, analyze, compare, tradeoff, tune

PLANT = "2*exp(-3*s)/((30*s+1)*(4*s+1))"
NOISY = {"noise": 0.4, "sample_time": 1, "objective": "load"}


def names(design):
    return [row["name"] for row in design["limits"]]


def test_the_default_limit_is_a_hundredth_of_a_known_span_and_none_lifts_it(cli):
    words = ("tune", PLANT, "--noise", 0.4, "--sample-time", 1, "--objective", "load", "--units", "%", "bar")
    _, quiet, _ = cli(*words, "--json")
    assert (quiet["limits"][-1]["name"], quiet["limits"][-1]["limit"], quiet["noise"]) == ("jitter", 1, 0.4)
    _, lifted, _ = cli(*words, "--jitter", "None", "--json")
    assert lifted["controller"] == tune(PLANT, sample_time=1, objective="load").controller
    assert lifted["metrics"]["jitter"] > 2 and not lifted["warnings"]
    text = " ".join(cli(*words, "--verbose")[1].split())
    assert "% from sensor noise of 0.4 bar" in text and "10% more jitter lowers IAE by" in text


def test_without_a_span_the_user_is_told_that_nothing_limits_it():
    design = tune(PLANT, **NOISY)
    assert names(design.to_dict()) == ["ms", "mt"] and "not limited" in design.warnings[0]
    assert "jitter" not in tune(PLANT, sample_time=1, objective="load").metrics


def test_analyze_reports_it_from_the_flag_or_from_the_design():
    # Under a gain of 3 that is too weak to move this plant, the output is three times the noise.
    assert analyze("1e-6/(s+1)", "3", noise=0.2, sample_time=0.5).metrics["jitter"] == pytest.approx(0.6, rel=1e-5)
    design = tune(PLANT, jitter=0.5, **NOISY)
    assert analyze(PLANT, design).metrics["jitter"] == pytest.approx(0.5, rel=2e-3)
    assert analyze(PLANT, design, noise=0.8).metrics["jitter"] == pytest.approx(1.0, rel=2e-3)
    assert analyze(PLANT, "50+9/s", noise=0.8).metrics["jitter"] is None


def test_a_curve_and_a_comparison_hold_it():
    points = tradeoff(PLANT, jitter=1, points=4, **NOISY).points
    assert all(point["metrics"]["jitter"] <= 1 and "jitter" in point["active"] for point in points)
    assert points[1]["metrics"]["cost"] == pytest.approx(
        tune(PLANT, ms=points[1]["at"], jitter=1, **NOISY).metrics["cost"], rel=2e-3
    )
    rows = compare(PLANT, current="1.2+0.04/s", jitter=0.3, **NOISY).rows
    current, optimum = rows[-2:]
    assert current["ms"] < 1.59 and not current["meets_limits"] and optimum["meets_limits"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jitter": 1}, "noise"),
        ({"jitter": 0, "noise": 1}, "above 0"),
        ({"jitter": "off"}, "or none"),
        ({"noise": -1}, "at least"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        tune(PLANT, **options)
