"""The README's three paths and their guides, command by command, on small frames."""

import json
import re
import signal
import tomllib
from contextlib import chdir, contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from app.small import DOCS, README, commands, skip_run_reports, succeed, summary
from ctrl_c import press_ctrl_c, start_command
from made_up_files import numbered, save_scanimage
from rig_kit import eventually, patient
from stillplane._hil import doctor_frames
from stillplane._scenario_text import toml_value


def small(side_px, *others):
    settings = f"scanner.width_px={side_px}", f"scanner.height_px={side_px}", *others
    return [f"--set={setting}" for setting in settings]


@pytest.fixture
def seen(monkeypatch):
    """In place of the browser, a user who presses Look and then Ctrl-C. Gives what they saw."""
    images, opener = [], build_opener(ProxyHandler({}))

    def visit(address):
        def ask(path, body=None):
            with opener.open(address.replace("/?", f"/{path}?"), body) as reply:
                return reply.read()

        try:
            ask("command", b'{"name": "look"}')
            eventually(lambda: json.loads(ask("state"))["word"] == "Looking")
            images.append(eventually(lambda: ask("live.jpg")))
        finally:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("webbrowser.open", visit)
    return images


def test_with_only_a_laptop(seen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_run_reports(monkeypatch)
    run, hold = commands(README)[0], commands(DOCS / "console.md")[0]
    # So few pixels need a plain wall and a gentle breath. `stillplane check` runs it as it is.
    wall = 'specimen={ kind = "wall", diameter_um = 368 }'
    breath = 'motion={ kind = "breath", frequency_hz = 1.7, span_um = 50 }'
    quick = small(128, wall, breath, "track.survey_s=4", "duration_s=0.5")
    assert "Report: " in succeed(*run, *quick).out
    assert summary(*tmp_path.glob("reports/runs/*"))["valid_fraction"] > 0.5
    assert "Report: " in succeed(*hold, *small(64)).out
    assert len(seen) == 1


@pytest.mark.xdist_group("app")
def test_with_a_movie_and_a_stack(measured, monkeypatch):
    """`measured` is what the first command made."""
    monkeypatch.setattr("stillplane._workers.usable_cores", lambda: 1)
    skip_run_reports(monkeypatch)
    path = commands(DOCS / "measure.md", "measured/scenario.toml")
    brief = "track={ survey_s = 5, max_survey_s = 5, rehearsal_s = 0.5 }", "duration_s=0.5"
    quick = small(128, "specimen.mean_photons=20", *brief)
    with chdir(measured.parent):
        for arguments in path[1:]:
            one_value_an_axis = (word.partition(",")[0] for word in arguments)
            succeed(*one_value_an_axis, *quick)
    (predicted,) = measured.parent.glob("reports/runs/*/summary.json")
    assert summary(predicted.parent)["attenuation"] > 0.8


@contextmanager
def emulating(arguments):
    with start_command(*arguments) as emulator:
        try:
            assert b"--hil" in emulator.stdout.readline()
            yield
        finally:
            press_ctrl_c(emulator)
        assert b"truth.csv" in emulator.stdout.read()


def filled_in(example, rig):
    """Give the keys that the example shows, commented out or not, the values of this rig."""
    tables = re.split(r"(?m)^(?=(?:# )?\[)", example)
    for index, table in enumerate(tables):
        for key, value in rig.get(table[1:].partition("]")[0], {}).items():
            line = f"{key} = {toml_value(value)}"
            table, shown = re.subn(rf"(?m)^(?:# )?{key} = .*", lambda _, line=line: line, table)
            assert shown or key in ("timeout_s", "follows_paths"), key
            tables[index] = table = table if shown else f"{table}{line}\n"
    return "".join(tables)


def test_at_a_scanimage_rig(seen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(doctor_frames, "_WATCH_S", 0.3)
    emulate, *rehearsal = commands(DOCS / "rig.md", "emulate")
    example, inspect, function, *first_day = commands(DOCS / "rig.md", "--example")
    assert all([word.removeprefix("emulator/") for word in each] in first_day for each in rehearsal)
    assert commands(README)[-1] in first_day

    save_scanimage("grab.tif", numbered(3), 1, hRoiManager_linePeriod=63e-6)
    assert re.search(
        r"period_ms +100\s+line_time_us +63\s+times_s +0, 0.1, 0.2", succeed(*inspect).out
    )
    assert Path(succeed(*function).out.strip()).is_file()
    with emulating([*emulate, *small(64)]):
        rig = patient(tomllib.loads(Path("emulator/rig.toml").read_text("utf-8")))
        Path("rig.toml").write_text(filled_in(succeed(*example).out, rig), "utf-8")
        checked, moved, held = (succeed(*arguments).out for arguments in first_day)
    assert "user function" in checked
    assert "10 µm and back" in moved
    assert "Report: " in held
    assert len(seen) == 1
