"""The routes of a real service: their results, their ways to take files, and their answers to bad requests."""

import base64
import json
import re
import tomllib
from pathlib import Path

import pytest

import loopwright
from loopwright.commands import commands
from loopwright.web import limits
from loopwright.web.schema import EXAMPLES

ROOT = Path(__file__).resolve().parents[3]
LOG, TANK = ROOT / "examples/step-test.csv", ROOT / "examples/spherical-tank.toml"
PLANT = "exp(-s)/(s+1)"
PROMISED = {"tune", "analyze", "tradeoff", "compare", "identify", "tank", "simulate", "export", "derive"}


def test_every_command_but_rig_batch_and_serve_has_a_route(http):
    paths = http.get("/openapi.json").json()["paths"]
    expected = {name for name in commands() if name.split()[0] not in ("rig", "batch", "serve")}
    assert expected >= PROMISED
    assert set(paths) == {"/health", *(f"/v1/{name}" for name in expected)}
    for path in ("rig", "rig/run", "rig run", "batch", "serve"):
        assert http.post(f"/v1/{path}", json={}).status_code == 404


def test_the_description_has_the_flags_but_none_that_write_files(http):
    body = http.get("/openapi.json").json()["paths"]["/v1/tradeoff"]["post"]["requestBody"]
    schema = body["content"]["application/json"]["schema"]
    assert schema["required"] == ["plant"]
    assert {"ms_min", "mks", "solver", "level"} <= set(schema["properties"])
    assert not {"plot", "report", "csv"} & set(schema["properties"])
    assert schema["properties"]["ms"]["exclusiveMinimum"] == 1
    assert schema["properties"]["points"]["maximum"] == 200


@pytest.mark.parametrize("name", sorted(PROMISED - {"identify"}))
def test_a_route_returns_what_its_function_does(http, name):
    response = http.post(f"/v1/{name}", json=EXAMPLES[name])
    assert response.status_code == 200, response.text
    assert response.json() == getattr(loopwright, name)(**EXAMPLES[name]).to_dict()


def test_the_published_optimum_comes_back(http):
    """Grimholt and Skogestad (2018), the load-optimal PID at Ms = 1.3."""
    keywords = {"plant": PLANT, "ms": 1.3, "filter": 0.001, "objective": "load", "horizon": 25}
    found = http.post("/v1/tune", json=keywords).json()["controller"]["parameters"]
    assert found == pytest.approx({"kp": 0.5227, "ki": 0.5327, "kd": 0.2172}, rel=0.01)


def test_the_answer_no_is_a_result(http):
    response = http.post("/v1/tune", json={"plant": "1/(s+1)", "controller": "pi"})
    assert (response.status_code, response.json()["status"]) == (200, "unbounded")


def test_a_log_reads_alike_however_it_is_sent(http):
    content = LOG.read_bytes()
    inline = {"filename": LOG.name, "content": content.decode()}
    encoded = {"filename": LOG.name, "base64": base64.encodebytes(content).decode()}
    uploaded = http.post("/v1/identify", files={"log": (LOG.name, content)}, data={"input": "2", "start": "10"}).json()
    assert uploaded["parameters"]["gain"] == pytest.approx(1.8, rel=0.01)  # the model that the log was made with
    assert uploaded["parameters"] == pytest.approx(loopwright.identify(LOG, input="2", start=10).parameters)
    for file in (inline, encoded):
        assert http.post("/v1/identify", json={"log": file, "input": "2", "start": 10}).json() == uploaded
    assert http.post("/v1/identify", json=EXAMPLES["identify"]).json()["parameters"]["gain"] == pytest.approx(2, 0.01)


def test_a_tank_is_a_dict_or_text_or_a_file(http):
    text, expected = TANK.read_text(), loopwright.tank(TANK, level=0.9).to_dict()
    for tank in (tomllib.loads(text), text, {"filename": "t.toml", "content": text}):
        assert http.post("/v1/tank", json={"tank": tank, "level": 0.9}).json() == expected
        analysis = http.post("/v1/analyze", json={"plant": tank, "level": "900mm", "controller": "0.05"}).json()
        assert analysis["plant"] == expected["process"]
    assert http.post("/v1/tank", files={"tank": ("t.toml", text)}, data={"level": "0.9"}).json() == expected


def test_a_form_carries_lists_objects_and_switches(http):
    keywords = {"also": [PLANT], "units": ["%", "K"], "bound": {"kp": [0, 0.7]}, "polish": False, "ms": 1.5}
    fields = {"also": PLANT, "units": ["%", "K"], "bound": '{"kp": [0, 0.7]}', "polish": "false", "ms": "1.5"}
    by_form = http.post("/v1/tune", data=fields, files={"plant": (None, PLANT)}).json()
    assert by_form["controller"]["parameters"]["kp"] == pytest.approx(0.7)
    assert by_form == http.post("/v1/tune", json={"plant": PLANT, **keywords}).json()


def test_a_design_goes_back_in_as_a_dict_or_a_file(http):
    design = http.post("/v1/tune", json={"plant": PLANT, "controller": "pi"}).json()
    judged = http.post("/v1/analyze", json={"plant": design, "controller": design}).json()
    assert judged["metrics"]["ms"] == pytest.approx(1.59, abs=0.002)
    upload = {"design": ("pi.json", json.dumps(design))}
    assert "loop.c" in http.post("/v1/export", files=upload, data={"to": "c", "sample_time": "0.02"}).json()["files"]


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("route", "keywords", "field", "words"),
    [
        ("tune", {}, "plant", "needs 'plant'"),
        ("tune", {"plant": "1/2s"}, "plant", "could mean"),
        ("tune", {"plant": "1/(s+\ud800)"}, "plant", "Unexpected"),
        ("tune", {"plant": PLANT, "ms": 0.9}, "ms", "above 1"),
        ("tune", {"plant": PLANT, "ms": float("nan")}, "ms", "finite"),
        ("tune", {"plant": PLANT, "ms": [1.5]}, "ms", "must be a number"),
        ("tune", {"plant": PLANT, "horizn": 5}, "horizn", "Did you mean 'horizon'"),
        ("tune", {"plant": PLANT, "plot": "x.png"}, "plot", "touches no files"),
        ("tune", {"plant": PLANT, "solver": "pso", "particles": 501}, "particles", "at most 500"),
        ("tune", {"plant": nested(20)}, None, "nested"),
        ("tune", {"plant": [0] * 200_001}, None, "200,000 values"),
        ("tradeoff", {"plant": PLANT, "points": 201}, "points", "at most 200"),
        ("identify", {"log": str(LOG)}, "log", "opens no paths"),
        ("identify", {"log": {"filename": "a.csv"}}, "log", "A file is written"),
        ("identify", {"log": {"filename": "a.csv", "base64": "é?"}}, "log", "not valid Base64"),
        ("export", {"design": {"plant": PLANT, "sample_time": 10**400}}, "design", "not finite"),
        ("assess", {"jobs": 2}, "jobs", "its own number of processes"),
        ("export", {"design": {}, "output": "x.c"}, "output", "touches no files"),
    ],
)
def test_bad_input_is_named(http, route, keywords, field, words):
    response = http.post(f"/v1/{route}", content=json.dumps(keywords))
    assert response.status_code == 422
    assert words in response.json()["message"]
    assert response.json().get("field") == field


FORM = {"content-type": "multipart/form-data; boundary=b"}


@pytest.mark.parametrize(
    ("request_parts", "status"),
    [
        ({"content": b""}, 400),
        ({"content": b'{"plant": '}, 400),
        ({"content": b"\xff\xfe\xfd"}, 400),
        ({"content": b"[" * 100_000}, 400),
        ({"content": b'{"ms": ' + b"9" * 5000 + b"}"}, 400),
        ({"json": [PLANT]}, 400),
        ({"json": {"plant": PLANT}, "params": {"ms": 1.2}}, 400),
        ({"content": b"no parts", "headers": FORM}, 400),
        ({"content": b"", "headers": {"content-type": "multipart/form-data"}}, 400),
        ({"files": {"plant": (None, PLANT)}, "data": {"ms": ["1.2", "1.3"]}}, 422),
        ({"files": {"plant": (None, PLANT), "ms": ("ms.csv", b"1.5")}}, 422),
        ({"data": {"plant": PLANT}}, 415),
    ],
)
def test_a_malformed_request_gets_a_message(http, request_parts, status):
    response = http.post("/v1/tune", **request_parts)
    assert response.status_code == status
    assert response.json()["message"].endswith(".")


def test_a_large_body_is_refused_whether_or_not_it_is_announced(http):
    part = b'--b\r\nContent-Disposition: form-data; name="log"; filename="a.csv"\r\n\r\n'
    for body, headers, words in (
        (b" " * 8_000_001, {}, "8 MB"),
        (iter([b" " * 1_000_000] * 9), {}, "8 MB"),
        (iter([part, *[b"1" * 1_000_000] * 33]), FORM, "32 MB"),
    ):
        response = http.post("/v1/identify", content=body, headers=headers)
        assert response.status_code == 413
        assert words in response.json()["message"]


def test_unknown_routes_and_methods_get_a_message(http):
    for path, status in (("/v1/tune", 405), ("/v2/tune", 404), ("/static/%2e%2e/app.py", 404)):
        response = http.get(path)
        assert (response.status_code, "/docs" in response.json()["message"]) == (status, True)


def test_the_guard_stands_before_every_route(http):
    assert http.get("/", headers={"host": "other.test"}).status_code == 400
    foreign = http.post("/v1/derive", json={"family": "pi"}, headers={"origin": "http://other.test"})
    assert foreign.status_code == 403
    assert "access-control-allow-origin" not in foreign.headers


def test_no_page_names_another_site(http):
    files = [f"/static/{file.name}" for file in (ROOT / "service/web/static").iterdir() if file.name != "index.html"]
    for path in ("/", "/docs", *files):
        response = http.get(path)
        assert response.status_code == 200
        assert response.headers["content-security-policy"].startswith("default-src 'self';")
        assert not re.search(r"https?://(?!www\.w3\.org/)", response.text), path  # those are names of namespaces


def test_the_manual_states_the_limits_in_force():
    manual = (ROOT / "docs/service.md").read_text()
    sizes = [f"{size / 1e6:g} MB" for size in (limits.MAX_JSON_BYTES, limits.MAX_FORM_BYTES)]
    for words in (*sizes, *(f"`{name}` {most:,}" for name, most in limits.CEILINGS.items())):
        assert words in manual


def test_a_cascade_has_the_result_of_its_function(http):
    body = {"inner": "exp(-0.5*s)/(2*s+1)", "outer": "exp(-2*s)/(20*s+1)", "given": ["1.5+1/s", "2+0.2/s"]}
    found = http.post("/v1/cascade", json=body).json()
    assert (found["status"], found["loops"]) == ("stable", loopwright.cascade(**body).loops)
    assert http.post("/v1/export", json={"design": found, "loop": "outer"}).json()["settings"][0]["parallel"]["kp"] == 2


def test_a_site_s_logs_are_uploaded_together(http):
    (example,) = EXAMPLES["assess"]["log"]
    texts = [example["content"].replace("TIC1", tag) for tag in ("TIC1", "TIC2")]
    files = [("log", (f"{k}.csv", text)) for k, text in enumerate(texts)] + [("before", ("old.csv", texts[0]))]
    response = http.post("/v1/assess", files=files)
    assert response.status_code == 200, response.text
    assert {loop["tag"]: loop["change"]["verdict"] for loop in response.json()["loops"]} == {
        "TIC1": "unclear",
        "TIC2": "unclear",
    }
    assert http.post("/v1/assess", json={"log": ["site.csv"]}).status_code == 422
