"""The manual's commands run as written, on a phantom made small."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

from app.small import SCENARIO, succeed
from stillplane import Scenario, _scenario
from stillplane._cli import app
from stillplane._cli.options import load
from stillplane_control.schema import build

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"(?:^|&& )(?:\.venv/bin/)?stillplane ([^>&|\n]*)", script, re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def desk(tmp_path, monkeypatch):
    phantom = tmp_path / "bundled" / "phantom.toml"
    phantom.parent.mkdir()
    phantom.write_text(SCENARIO, encoding="utf-8")
    monkeypatch.setattr(_scenario, "bundled_scenarios", lambda: {"phantom": phantom})
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["first-run.md", "scenarios.md", "tuning.md", "python.md"])
def test_the_commands_and_code_of_a_page_run(name, desk):
    steps, scripts = commands(DOCS / name), blocks(DOCS / name, "python")
    assert steps or scripts
    for arguments in steps:
        succeed(*arguments)
    for script in scripts:
        exec(script, defined := {})
        if "test_scenario" in defined:
            defined["test_scenario"](Path("mine.toml"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_has_real_flags_and_keys(page):
    for arguments in commands(page):
        _, bound, _ = app.parse_args(arguments)
        name = bound.arguments.get("scenario")
        if name in _scenario.bundled_scenarios():
            assert load(name, bound.arguments.get("assignments")).name == name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)"#]+)', page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_scenario_is_valid():
    (text,) = blocks(DOCS / "scenarios.md", "toml")
    assert build(Scenario, tomllib.loads(text), "the example").motion.span_um == 200


def test_the_page_of_keys_is_current():
    page = runpy.run_path(str(DOCS / "write_keys.py"))["keys_page"]()
    assert (DOCS / "keys.md").read_text("utf-8") == page, "run python docs/write_keys.py"
