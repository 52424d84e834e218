"""One script on a caller's rig with a simulated clock, held against the twin's truth."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from attrs import evolve

import stillplane
from app.session.kit import log, small_node, true_misses_um, twin_of
from app.small import command, rows, succeed, summary
from stillplane_control.recording.reader import open_recording
from stillplane_control.recording.saved_run import read_run_record

pytestmark = pytest.mark.xdist_group("session")


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("session"), small_node(hold__keep_frames_min=0.05)
    twin, rest_um = twin_of(scenario)
    spans_s, threads, commanded = {}, set(), []
    follow = twin.focus.follow

    def noting(path):
        threads.add(threading.current_thread())
        commanded.append((path.times_s[0], path.depths_um.min(), path.depths_um.max()))
        follow(path)

    def timed(name, call, *arguments):
        began_s, result = twin.clock.now_s(), call(*arguments)
        spans_s[name] = began_s, twin.clock.now_s()
        return result

    twin.focus.follow = noting
    with stillplane.connect(scenario, rig=twin.rig, out=folder) as session:
        session.move_to(rest_um)
        timed("hold", session.hold)
        timed("wait", session.wait, 2)
        timed("nudge", session.nudge, 6)
        stack = timed("stack", session.stack, -20, 20, 2, 1, 2)
        session.region(0.2, 0.1, 0.9, 0.8)
        timed("region", session.wait, 1)
        session.region()
        timed("far", session.nudge, -66)
        timed("deep", session.wait, 1)
        session.release()
        released = SimpleNamespace(power=twin.laser.fraction, depth_um=session.depth_um)
        session.wait(3)
        timed("again", session.hold)
        timed("last", session.wait, 2)
    frames = log(folder)

    def during(name):
        return frames.rows((frames.time_s > spans_s[name][0]) & (frames.time_s < spans_s[name][1]))

    took_s = {name: end_s - began_s for name, (began_s, end_s) in spans_s.items()}
    return SimpleNamespace(**locals())


def test_the_plane_that_rested_in_focus_is_held_soon(done):
    assert done.took_s["hold"] <= 20
    held = done.during("wait")
    assert held.valid.mean() > 0.9
    assert np.abs(true_misses_um(done.twin, held)[held.valid]).max() < 1.5
    assert done.threads == {threading.current_thread()}
    assert done.twin.laser.fraction == 0


def test_learning_stays_within_the_reach(done):
    began_s, _ = done.spans_s["hold"]
    swept_um = [each[1:] for each in done.commanded if began_s < each[0] < began_s + 8]
    assert 25 < np.abs(np.subtract(swept_um, done.rest_um)).max() <= 60


def test_a_nudge_is_quick_and_no_frame_is_valid_at_the_wrong_plane(done):
    assert done.took_s["nudge"] <= 0.3
    first = done.frames.rows(done.frames.valid & (done.frames.time_s < done.spans_s["again"][0]))
    misses_um = true_misses_um(done.twin, first)
    assert {0, 6, -14, 26, -60} <= set(first.offset_um)
    assert np.abs(misses_um - np.median(misses_um)).max() < 1.0


def test_a_region_and_a_plane_beyond_the_reference_keep_the_lock(done):
    assert done.during("region").valid.mean() > 0.9
    assert done.during("deep").valid.mean() > 0.9
    assert set(done.during("deep").offset_um) == {-60}


def test_release_parks_where_the_plane_rests_and_the_next_hold_is_quicker(done):
    assert done.released.power == 0
    assert done.released.depth_um == pytest.approx(done.rest_um - 60, abs=2)
    assert done.took_s["again"] < done.took_s["hold"] - 5
    last = done.during("last")
    assert last.valid.mean() > 0.8
    assert set(last.offset_um) == {0}
    assert true_misses_um(done.twin, last)[last.valid].std() < 0.5


def test_a_stack_is_an_ome_tiff_of_valid_frames_that_lie_still(done):
    assert done.took_s["stack"] <= 6
    with tifffile.TiffFile(done.stack) as tiff:
        assert tiff.series[0].axes == "TZYX"
        assert 'PhysicalSizeZ="2.0"' in tiff.ome_metadata
        volumes = tiff.asarray().astype(float)[..., 8:-8, 8:-8]
    assert volumes.shape[:2] == (2, 21)
    used = rows(done.folder / "stack-001.csv")
    assert [float(row["offset_um"]) for row in used] == list(range(-14, 27, 2)) * 2
    assert {int(row["frame"]) for row in used} <= set(done.frames.number[done.frames.valid])
    alike = np.corrcoef(volumes.reshape(42, -1))[:21, 21:]
    assert alike.argmax(axis=1).tolist() == list(range(21))
    assert alike.diagonal().min() > 0.7


def test_the_summary_and_report_tell_of_holds_and_stacks(done):
    figures = summary(done.folder)
    assert [hold["learning_s"] < 20 for hold in figures["holds"]] == [True, True]
    assert [(each["volumes"], each["missing_planes"]) for each in figures["stacks"]] == [(2, 0)]
    report = (done.folder / "report.html").read_text("utf-8")
    assert "Without compensation, in xz" in report
    assert "Steady, in xz" in report


def test_only_the_last_frames_are_kept(done):
    parts = [read_run_record(each) for each in sorted((done.folder / "kept").iterdir())]
    numbers = np.concatenate([part.numbers for part in parts])
    assert 90 <= len(numbers) <= 180
    assert numbers[-1] == done.frames.number[-1]
    assert sum(1 for part in parts for _ in open_recording(part.movie).frames()) == len(numbers)


def test_bad_frames_are_all_but_the_valid_ones_of_the_plane(done, tmp_path):
    frames = done.frames
    good = frames.number[frames.valid & (frames.offset_um == 0)]
    bad = np.load(done.folder / "bad_frames.npy")
    assert sorted([*bad, *good]) == list(range(frames.number[-1] + 1))
    first, path = done.during("deep").number[0], tmp_path / "bad_frames.npy"
    flags = ("--first", first, "--count", 50, "--offset-um", -60)
    succeed("bad-frames", done.folder, path, *flags)
    assert set(range(35, 50)) <= set(np.load(path)) < set(range(20, 50))
    assert command("bad-frames", done.folder, path).status == 2
    assert "frames.csv" in command("bad-frames", tmp_path, tmp_path / "other.npy").err


def test_a_result_on_the_twin_depends_only_on_the_seed(tmp_path, no_report):
    scenario, results = small_node(scanner__width_px=64, scanner__height_px=64), []
    for folder in (tmp_path / "one", tmp_path / "two"):
        with stillplane.connect(scenario, out=folder) as session:
            session.hold()
            stack = tifffile.imread(session.stack(4, -4, 4, frames_per_plane=2))
        results.append(((folder / "frames.csv").read_text(), stack.tobytes(), summary(folder)))
    assert results[0] == results[1]
    assert results[0][2]["residual_rms_um"] < 1
    assert results[0][2]["stacks"][0]["worst_plane_um"] < 1


def test_run_takes_stacks_from_a_scenario_key(tmp_path):
    scenario = small_node(duration_s=1, track__survey_s=6, stack__repeats=1, stack__step_um=10)
    result = stillplane.run(scenario, out=tmp_path)
    assert tifffile.imread(tmp_path / "stack-001.ome.tif").shape == (5, 96, 96)
    assert result.summary["stacks"][0]["worst_plane_um"] < 1
    assert result.summary["residual_rms_um"] < 0.6
    truth_um = {row["frame"]: float(row["residual_rms_um"]) for row in rows(tmp_path / "truth.csv")}
    assert max(truth_um[row["frame"]] for row in rows(tmp_path / "stack-001.csv")) < 1
    assert "Without compensation, in xz" in result.report.read_text("utf-8")
    with pytest.raises(stillplane.InputError, match="takes no stacks"):
        stillplane.run(evolve(scenario, method="gate"), out=tmp_path / "gate")
