"""The README's and the walk-through's commands, run as written in an empty folder."""

import json
import re
import shlex
from pathlib import Path

import pytest

import loopwright
from loopwright.commands import commands
from loopwright.web.serve import SERVE

ROOT = Path(__file__).resolve().parents[2]
SETUP = "pip install -q uv && uv run "


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def run_all(cli, page):
    outputs = []
    for line in "".join(blocks(page, "sh")).splitlines():
        command, _, target = line.removeprefix(SETUP).partition(" > ")
        program, *words = shlex.split(command)
        if program == "pytest":  # that is this run
            assert line in (ROOT / ".ci" / "run").read_text()
            continue
        assert program == "loopwright"
        status, output, errors = cli(*words, parse=False)
        assert status == 0, (line, output, errors)
        if target:
            Path(target).write_text(output, encoding="utf-8")
        outputs.append(output)
    return outputs


def assert_shown(printed, shown):
    """The page's words are the program's, and so are its numbers to 2%. It may end early with "…"."""
    printed = "\n".join(printed.splitlines()[: shown.count("\n") - 1]) if "…" in shown else printed
    number, shown = r"\d+\.?\d*", shown.replace("…", "")
    assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
    found, wanted = ([float(value) for value in re.findall(number, text)] for text in (printed, shown))
    assert found == pytest.approx(wanted, rel=0.02)


def test_the_readme(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_shown(run_all(cli, "README.md")[0], *blocks("README.md", "text"))
    (code,) = blocks("README.md", "python")
    names = {}
    exec(code, names)
    assert names["design"].metrics["ms"] == pytest.approx(1.4, rel=1e-3)


def test_the_python_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*blocks("docs/python.md", "python"), {})
    assert loopwright.export("design.json").settings[0]["parallel"]["kp"] <= 0.3
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in (*commands(), "serve") if f"`{name.replace(' ', '.')}(" not in text] == []


def test_the_walk_through(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outputs = run_all(cli, "docs/walkthrough.md")
    for printed, shown in zip((outputs[3], outputs[5]), blocks("docs/walkthrough.md", "text"), strict=True):
        assert_shown(printed, shown)
    assert json.loads((tmp_path / "design.json").read_text())["metrics"]["jitter"] < 0.4
    assert any(output.startswith("Validation passed") for output in outputs)
    assert outputs[-2].startswith("Trust: ") and "\nSiemens PID_Compact" in outputs[-2] and "misses" not in outputs[-2]
    assert all((tmp_path / name).stat().st_size > 1000 for name in ("fit.png", "design.html", "run.png", "level.c"))


def test_the_docs_name_only_files_and_flags_that_exist():
    flags = {option.flag for command in (*commands().values(), SERVE) for option in command.options} | {
        "--json",
        "--help",
        "--verbose",
    }
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text(encoding="utf-8")
        assert set(re.findall(r"(?<=[ `])--[a-z][a-z0-9-]*", text)) <= flags, page
        for link in re.findall(r"\]\(([^)#]+)", text):
            assert (page.parent / link).exists(), (page, link)
        for path in re.findall(
            r"(?<![\w/])((?:tests|symbolic|jaxsim|design|rig|service|benchmarks|examples)/[\w/-]+\.\w+)", text
        ):
            assert (ROOT / path).exists(), (page, path)


def test_the_page_on_structures(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_all(cli, "docs/structures.md")
    assert all((tmp_path / name).stat().st_size > 1000 for name in ("smoothness.png", "loop.c", "cascade.png"))


def test_the_page_on_interacting_loops(cli):
    assert_shown(run_all(cli, "docs/multiloop.md")[0], blocks("docs/multiloop.md", "text")[0])
