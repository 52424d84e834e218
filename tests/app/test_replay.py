"""A faulty day explains itself, and its twin repeats it."""

import json
import shutil

import numpy as np
import pytest
from attrs import evolve

import stillplane
from app.small import ROOT, command, rows, skip_run_reports, succeed, summary
from faulty_days import DAYS, run_blind, scenario_of
from stillplane._diagnosis.causes import explained
from stillplane._diagnosis.record import read_record
from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._progress import progress_bars
from stillplane._replay.builder import TwinBuilder
from stillplane._replay.original import open_original
from stillplane._replay.seeds import Draw, typical
from stillplane._replay.tissue import change_notes
from stillplane._rig_twin.rig import drive_and_delays
from stillplane._run.trial import build_twin
from stillplane_control.analysis.model_file import load_model, save_model
from stillplane_control.compensation.outcome import Resonance

pytestmark = pytest.mark.xdist_group("app")


@pytest.fixture(scope="module")
def late(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        skip_run_reports(patch)
        scenario = scenario_of(DAYS["late-bouts"], {}, duration_s=12, seed=1)
        return run_blind(scenario, tmp_path_factory.mktemp("late"))


@pytest.fixture
def no_trials(monkeypatch):
    monkeypatch.setattr("stillplane._replay.matching.MOST_TRIALS", 0)
    monkeypatch.setattr("stillplane._replay.seeds.DRAWS", 0)


def test_late_frames_are_blamed_and_not_the_drive(late):
    figures = late[0].summary
    first = figures["causes"][0]
    assert (first["cause"], first["share"] > 0.8) == ("late frames", True)
    assert figures["valid_fraction"] < 0.8 < figures["valid_fraction"] + first["gain"]
    assert "late frames. Frames came 12" in figures["notes"][-1]


def test_no_cure_is_urged_for_frames_that_a_sessions_moves_cost(late):
    folder, figures = late[0].folder, {"method": "track", "notes": [], "frames": 100}
    scenario = stillplane.load_scenario(folder / "scenario.toml")
    for move_frames, notes in ((0, 1), (28, 0)):
        session = figures | {"valid_fraction": 0.7, "move_frames": move_frames}
        assert len(explained(session, folder, scenario)["notes"]) == notes


def test_the_folder_is_small_and_holds_no_frames(late):
    folder = late[0].folder
    assert sum(path.stat().st_size for path in folder.iterdir()) < 3e6
    assert len(rows(folder / "errors.csv")) == len(rows(folder / "frames.csv"))
    facts = json.loads((folder / "rig.json").read_text())
    assert facts["light"]["mean_photons"] == pytest.approx(4, rel=0.25)
    assert facts["versions"]["stillplane"]


def test_a_compact_model_is_far_smaller_and_nearly_the_same(tmp_path):
    model = load_model(ROOT / "tests/release/05dc134/gasps.json")
    for compact in (False, True):
        save_model(model, tmp_path / f"{compact}.json", compact)
    assert (tmp_path / "True.json").stat().st_size < 0.6 * (tmp_path / "False.json").stat().st_size
    again = load_model(tmp_path / "True.json")
    for old, new in zip(model.specimen.stacks, again.specimen.stacks, strict=True):
        assert (new.values - old.values).std() < 0.08 * np.diff(old.values, axis=1).std()


def test_the_twin_repeats_the_day_and_foretells_its_cure(late, no_trials, tmp_path, monkeypatch):
    original, true_um = late
    ended = succeed("replay", original.folder, "--out", tmp_path / "twin")
    twin = summary(tmp_path / "twin")
    assert twin["valid_fraction"] == pytest.approx(original.summary["valid_fraction"], abs=0.1)
    assert 1 / 1.5 < twin["residual_rms_um"] / true_um < 1.5
    assert "The twin repeats the original" in ended.out
    assert "What the record could not give" in (tmp_path / "twin/report.html").read_text("utf-8")
    moved = shutil.move(tmp_path / "twin", tmp_path / "moved")
    scenario = stillplane.load_scenario(moved / "scenario.toml")
    assert scenario.scanner.delivery_ms == pytest.approx(120, abs=1)
    assert scenario.specimen.volume.is_file()
    assert scenario.expect.valid_fraction.min > twin["valid_fraction"]
    skip_run_reports(monkeypatch)
    cured = stillplane.replay(original.folder, {"scanner.delivery_ms": 3}, out=tmp_path / "cured")
    assert cured.summary["valid_fraction"] > 0.9


def test_the_seed_that_is_kept_is_typical_or_like_the_original():
    figures = [(0.9, 0.4), (0.7, 0.11), (0.0, None), (0.72, 0.03), (0.5, 0.1)]
    draws = [Draw(stillplane.Scenario(seed=seed), *each) for seed, each in enumerate(figures)]
    assert [typical(draws, known).twin.seed for known in (None, 0.52, 0.0)] == [1, 4, 2]


def test_seeds_are_tried_and_told_unless_one_is_given(late, no_trials, tmp_path, monkeypatch):
    skip_run_reports(monkeypatch)
    monkeypatch.setattr("stillplane._replay.seeds.DRAWS", 2)
    ended = succeed("replay", late[0].folder, "--set", "duration_s=1", "--out", tmp_path / "a")
    twin = summary(tmp_path / "a")
    tried = {each["seed"]: each["residual_rms_um"] for each in twin["seeds"]}
    assert len(tried) == 2
    assert tried[twin["seed"]] == pytest.approx(twin["residual_rms_um"])
    assert "on 2 seeds" in ended.out
    given = stillplane.replay(late[0].folder, {"duration_s": 1, "seed": 7}, out=tmp_path / "b")
    assert (given.summary["seed"], given.summary["seeds"]) == (7, [])


def test_a_pan_that_the_twin_lacks_is_named(late, tmp_path):
    twin = build_twin(stillplane.load_scenario("phantom", {"pan.reach_um": 40}))
    with RecordWriter(tmp_path, twin.rig, None):
        pass
    folder = shutil.copytree(late[0].folder, tmp_path / "run")
    facts = json.loads((folder / "rig.json").read_text())
    facts["extras"] = read_record(tmp_path).facts.extras
    (folder / "rig.json").write_text(json.dumps(facts))
    with progress_bars(False) as bars:
        builder = TwinBuilder(open_original(folder), tmp_path, bars)
        builder.build(from_record=True)
    assert any("has no pan" in note for note in builder.missing)


def test_a_record_tells_whether_cells_crawled(late):
    record = read_record(late[0].folder)
    assert change_notes(record) == []
    errors = record.errors.copy()
    for slot in (2, 5):
        errors[f"depth_{slot}_um"] += 0.3
    assert "0.13 µm RMS apart" in change_notes(evolve(record, errors=errors))[0]


@pytest.mark.parametrize(
    ("hz", "growth", "share"), [(30.5, 0.3, None), (30.5, 0, 0.2), (45, 0.3, 0.2)]
)
def test_deformation_is_not_taken_for_a_ringing(hz, growth, share, late):
    record = read_record(late[0].folder)
    errors = record.errors.copy()
    for slot in range(8):
        errors[f"depth_{slot}_um"] += growth * (slot - 3.5) / 8 * np.nan_to_num(record.away_um)
    timing = evolve(record.facts.timing, ringing=Resonance(hz, 0.01, 0.2))
    record = evolve(record, facts=evolve(record.facts, timing=timing), errors=errors)
    assert drive_and_delays(record, stillplane.Scenario())["focus.objective_share"] == share


def test_a_run_on_the_twin_is_its_own_twin(tracked, tmp_path, monkeypatch):
    skip_run_reports(monkeypatch)
    again = stillplane.replay(tracked, out=tmp_path).summary
    assert again["residual_rms_um"] == summary(tracked)["residual_rms_um"]
    assert not again["from_record"]


@pytest.mark.slow
def test_a_session_on_a_callers_rig_is_explained_and_replayed(small, no_trials, tmp_path):
    scenario = stillplane.load_scenario(small, {"scanner.drop_fraction": 0.2, "motion.span_um": 30})
    rig = evolve(build_twin(scenario).rig, generator=None)
    with stillplane.connect(stillplane.Scenario(), rig=rig, out=tmp_path / "session") as session:
        session.move_to(100)
        session.hold()
        session.wait(5)
    assert summary(session.folder)["causes"][0]["cause"] == "late frames"
    assert "Why frames were not valid" in (session.folder / "report.html").read_text("utf-8")
    twin = stillplane.replay(session.folder, out=tmp_path / "twin").summary
    assert twin["valid_fraction"] == pytest.approx(twin["original"]["valid_fraction"], abs=0.1)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("rig.json", "{}", "rig.json is damaged"),
        ("rig.json", '{"format": 9}', "upgrade"),
        ("errors.csv", "frame\n", "errors.csv is damaged"),
        ("model.json", "[]", "is damaged"),
        ("summary.json", "no", "summary.json is damaged"),
    ],
)
def test_a_damaged_folder_is_refused(name, text, words, late, tmp_path):
    shutil.copytree(late[0].folder, tmp_path / "run")
    (tmp_path / "run" / name).write_text(text)
    ended = command("replay", tmp_path / "run", "--out", tmp_path / "out")
    assert (ended.status, words in ended.err) == (2, True)


def test_what_is_no_run_and_a_wrong_key_are_refused(late, tmp_path):
    assert "holds no record" in command("replay", tmp_path).err
    ended = command(
        "replay", late[0].folder, "--set", "scanner.delivry_ms=3", "--out", tmp_path / "a"
    )
    assert "did you mean scanner.delivery_ms" in ended.err
    assert not (tmp_path / "a").exists()
