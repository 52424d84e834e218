from xml.etree import ElementTree

import attrs
import numpy as np
import pytest

import stillplane
from app.small import command, summary
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_twin.devices.focus import TwinFocus

pytestmark = pytest.mark.xdist_group("app")


def phantom_misses(overrides=None):
    """Hold the bundled phantom to its own bounds, on half the lines and for one cycle."""
    quick = {"scanner.width_px": 256, "scanner.height_px": 256, "duration_s": 2}
    return stillplane.check(stillplane.load_scenario("phantom", quick | (overrides or {})))


def test_the_phantom_passes_as_it_is():
    assert phantom_misses() == []


def test_a_10_ms_timing_error_fails():
    assert any("residual_rms_um" in miss for miss in phantom_misses({"track.timing_offset_ms": 10}))


def test_a_flipped_sign_fails(monkeypatch):
    begin, follow = Acquisition.begin, TwinFocus.follow

    def follow_upside_down(focus, path):
        mean_target_um = 245 - 0.425 * 368
        flipped_um = np.clip(2 * mean_target_um - path.depths_um, 0, 400)
        follow(focus, attrs.evolve(path, depths_um=flipped_um))

    def flip_once_learned(acquisition, phase, *arguments):
        if phase == "lock":
            monkeypatch.setattr(TwinFocus, "follow", follow_upside_down)
        begin(acquisition, phase, *arguments)

    monkeypatch.setattr(Acquisition, "begin", flip_once_learned)
    assert any("residual_rms_um" in miss for miss in phantom_misses())


def test_a_passing_check_says_so(checked):
    assert summary(checked)["passed"]
    assert "meets its expectations" in (checked / "report.html").read_text(encoding="utf-8")


def test_a_miss_and_a_failed_run_reach_junit_and_the_exit_status(small, tmp_path):
    text = small.read_text(encoding="utf-8").replace("[expect]", 'method = "paper"\n[expect]')
    missing, failing = tmp_path / "missing.toml", tmp_path / "failing.toml"
    missing.write_text(text, encoding="utf-8")
    failing.write_text(f"specimen.peak_photons = 0\n{text}", encoding="utf-8")
    junit = tmp_path / "new" / "junit.xml"
    ended = command(
        "check", missing, failing, "--workers", 1, "--junit", junit, "--out", tmp_path / "out"
    )
    assert ended.status == 1
    assert "<b>x</b>: valid_fraction is 0.33" in ended.out
    suite = ElementTree.parse(junit).find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "errors")] == ["2", "1", "1"]
    assert [case[0].tag for case in suite] == ["failure", "error"]
    assert suite[0].get("name") == "<b>x</b>"


def test_a_check_that_could_not_fail_is_refused(small, tmp_path):
    ended = command("check", small, "--set", "expect={}", "--out", tmp_path)
    assert (ended.status, "[expect]" in ended.err) == (2, True)
