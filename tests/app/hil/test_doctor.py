import numpy as np
import pytest

from rig_kit import bench_on, emulator_of, overhear, overhear_all, write_rig
from stillplane.__main__ import main
from stillplane._hil import doctor_frames
from stillplane._hil.doctor import examine


@pytest.fixture
def emulator(monkeypatch):
    monkeypatch.setattr(doctor_frames, "_WATCH_S", 0.3)
    with emulator_of({"trigger.heart": True, "motion.heart_span_um": 5}) as running:
        yield running


def test_a_healthy_rig_passes_and_nothing_is_moved_or_set(emulator, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    heard = overhear_all(emulator)
    assert main(["doctor", str(write_rig(tmp_path, emulator))]) == 0
    table = capsys.readouterr().out
    for fact in ("E-754", "HMF2550", "0 to 400 µm", "round trip", "(30.00 fps)", "on 'heart'"):
        assert fact in table
    assert "lit during flyback" in table
    assert {command for command in heard if "?" not in command} == {"*CLS"}


def test_when_asked_it_steps_probes_and_returns(emulator, tmp_path):
    heard = overhear(emulator.servers["focus"])
    rig = write_rig(tmp_path, emulator, focus={"settle_ms": 100})
    facts = {finding.check: finding.fact for _, finding in examine(rig, move=True)}
    assert facts["wave"].endswith("takes no change")
    assert facts["recorded step"].startswith("within 5 % after 4")
    targets_um = [float(command.split()[2]) for command in heard if command.startswith("MOV ")]
    assert (min(targets_um), max(targets_um), targets_um[-1]) == (190, 200, 200)


@pytest.mark.parametrize(
    ("route", "keys", "check", "words"),
    [
        ("scanimage", {}, "user function", "connected"),
        ("thorimage", {}, "file", "Image_001_001.raw"),
        ("prairie", {}, "raw stream", "3 samples a pixel"),
        ("prairie", {"reversed_lines": "none"}, "lines", "scanner.reversed_lines"),
    ],
)
def test_each_microscope_has_checks_of_its_own(route, keys, check, words, tmp_path, monkeypatch):
    monkeypatch.setattr(doctor_frames, "_WATCH_S", 0.1)
    with emulator_of(folder=tmp_path / "frames", frames=route) as emulator:
        emulator.twin.microscope.render = lambda _: np.tile(np.arange(64, dtype="u2"), (64, 1))
        with bench_on(emulator, only=["scanner"], scanner=keys) as bench:
            findings = {each.check: each for each in doctor_frames.check_frames(bench)}
    assert words in findings[check].fact + findings[check].remedy
    assert keys or "lines" not in findings


def test_prairies_channels_are_held_against_its_rate(tmp_path):
    with emulator_of(folder=tmp_path / "frames", frames="prairie") as emulator:
        findings = examine(write_rig(tmp_path, emulator, scanner={"channels": 2}))
    (failed,) = (finding for _, finding in findings if finding.status == "FAILED")
    assert "scanner.channels" in failed.fact + failed.remedy


@pytest.mark.parametrize(("route", "level"), [("scanimage", 30), ("prairie", 150)])
def test_a_laser_in_the_microscopes_software_is_asked_and_not_set(
    route, level, tmp_path, monkeypatch
):
    monkeypatch.setattr(doctor_frames, "_WATCH_S", 0.1)
    with emulator_of(folder=tmp_path / "frames", frames=route, laser=route) as emulator:
        findings = examine(write_rig(tmp_path, emulator, laser={"confirm_s": 5}))
    laser = {finding.check: finding for role, finding in findings if role == "laser"}
    assert {finding.status for finding in laser.values()} == {"ok"}
    assert (laser["imaging power"].fact, emulator.twin.laser.fraction) == (str(level), 1)


def test_every_fault_is_listed_with_its_remedy(emulator, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    emulator.controller.servo = False
    changes = {"focus": {"switch_servo_on": True}, "scanner": {"period_ms": 50}}
    assert main(["doctor", str(write_rig(tmp_path, emulator, **changes))]) == 3
    table, message = capsys.readouterr()
    assert "servo off" in table
    assert "Correct scanner.period_ms" in table
    assert "mend the focus, scanner" in message
    assert not emulator.controller.servo
