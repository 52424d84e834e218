"""The microscope stops scanning and starts again, or scans something else."""

import numpy as np
import pytest
from attrs import evolve

import stillplane
from app.session.kit import log, small_node, true_misses_um, twin_of
from app.small import rows, skip_run_reports, summary
from stillplane_control.recording.reader import open_recording

pytestmark = [pytest.mark.xdist_group("session"), pytest.mark.usefixtures("no_report")]


class Microscope:
    """The twin's scanner, which pauses at set times and counts each acquisition's frames."""

    def __init__(self, twin, *pauses_s):
        self.pauses_s, self.powers = list(pauses_s), []
        self._twin, self._counts = twin, (1, 0)
        self.format, self.start, self.stop = (
            twin.scanner.format, twin.scanner.start, twin.scanner.stop,
        )  # fmt: skip

    def pause(self, seconds):
        self.pauses_s.append((now_s := self._twin.clock.now_s(), now_s + seconds))
        return now_s + seconds

    def await_frame(self, within_s):
        clock = self._twin.clock
        if self.pauses_s and clock.now_s() >= self.pauses_s[0][0]:
            self.stop()
            clock.sleep_until(min(clock.now_s() + within_s, end_s := self.pauses_s[0][1]))
            self.powers.append(self._twin.laser.fraction)
            if clock.now_s() < end_s:
                return False
            del self.pauses_s[0]
            self._counts = self._counts[0] + 1, 0
            self.start()
        return True

    def next_frame(self):
        self._counts = acquisition, number = self._counts[0], self._counts[1] + 1
        frame = self._twin.scanner.next_frame()
        return evolve(frame, acquisition=acquisition, number_in_acquisition=number)


def test_a_hold_outlasts_a_pause_in_the_dark_and_its_frames_can_be_matched(tmp_path):
    twin, depth_um = twin_of(scenario := small_node())
    scope, ends_s = Microscope(twin), []
    with stillplane.connect(scenario, rig=evolve(twin.rig, scanner=scope), out=tmp_path) as session:
        session.move_to(depth_um)
        session.hold()
        for seconds in (5, 30):
            ends_s.append(scope.pause(seconds))
            session.wait(seconds - 1)
            assert (session.state, twin.laser.fraction) == ("waiting", 0)
            assert "not scanning" in session.reason
            session.wait(3)
            assert (session.state, twin.laser.fraction) == ("holding", 1)
    frames = log(tmp_path)
    for acquisition, end_s in enumerate(ends_s, 2):
        own = frames.rows(frames.acquisition == acquisition)
        assert own.number_in_acquisition.tolist() == list(range(1, len(own.number) + 1))
        assert (own.laser_power[0], own.valid[0]) == (0, False)
        assert end_s < own.time_s[0] < own.time_s[own.valid][0] < end_s + 1
    assert np.abs(true_misses_um(twin, frames.rows(frames.valid))).max() < 1
    assert "lost" not in {row["state"] for row in rows(tmp_path / "frames.csv")}
    grab = frames.rows(frames.acquisition == 2)
    bad = stillplane.bad_frames(tmp_path, acquisition=2)
    assert bad.tolist() == np.flatnonzero(~grab.valid).tolist() != []
    with pytest.raises(stillplane.InputError, match="1, 2, 3"):
        stillplane.bad_frames(tmp_path, acquisition=4)


def test_a_call_that_needs_frames_gives_up_and_the_session_goes_on(tmp_path):
    twin, _ = twin_of(scenario := small_node())
    scope = Microscope(twin, (0, 12), (14, 18))  # the second cuts the sweep
    with stillplane.connect(scenario, rig=evolve(twin.rig, scanner=scope), out=tmp_path) as session:
        with pytest.raises(stillplane.DeviceError, match="no frame for 8 s"):
            session.hold()
        assert (session.state, twin.laser.fraction) == ("dark", 0)
        session.hold()
        scope.pause(10)
        with pytest.raises(stillplane.DeviceError, match="no frame for 8 s"):
            session.nudge(2)
        session.wait(3)
        assert session.state == "holding"
    assert np.mean(scope.powers) < 0.02


def test_frames_that_come_in_bursts_are_no_pause(tmp_path):
    twin, _ = twin_of(scenario := small_node(scanner__late_s=0.3))
    scope, clock, powers = Microscope(twin), twin.clock, set()
    pauses = scope.await_frame

    def await_frame(within_s):
        if not (twin.scanner.delivered or scope.pauses_s):
            due_s = 1.2 * (clock.now_s() // 1.2 + 1.01)
            clock.sleep_until(min(due_s, clock.now_s() + within_s))
            powers.add(twin.laser.fraction)
            return clock.now_s() >= due_s
        return pauses(within_s)

    scope.await_frame = await_frame
    with stillplane.connect(scenario, rig=evolve(twin.rig, scanner=scope), out=tmp_path) as session:
        session.hold()
        session.wait(5)
        assert powers == {1}
        scope.pause(10)
        session.wait(4)
        assert (session.state, twin.laser.fraction) == ("waiting", 0)


def test_a_run_outlasts_a_pause_and_says_so(tmp_path, monkeypatch):
    skip_run_reports(monkeypatch)
    small = {"scanner.width_px": 96, "scanner.height_px": 96, "duration_s": 8}
    twin, _ = twin_of(scenario := stillplane.load_scenario("phantom", small))
    scope = Microscope(twin)
    take, judged = scope.next_frame, tmp_path / "frames.csv"

    def next_frame():
        if not scope.powers and not scope.pauses_s and judged.stat().st_size:
            scope.pause(5)
        return take()

    scope.next_frame = next_frame
    result = stillplane.run(scenario, rig=evolve(twin.rig, scanner=scope), out=tmp_path).summary
    assert result["valid_fps"] > 28
    assert [note for note in result["notes"] if "Scanning paused for 5." in note]
    assert np.ptp(log(tmp_path).time_s) == pytest.approx(13, abs=0.1)


def test_a_new_frame_size_loses_the_plane_and_begins_a_new_part_of_the_record(tmp_path):
    twin, _ = twin_of(scenario := small_node(hold__keep_frames_min=1))
    take = twin.scanner.next_frame
    with stillplane.connect(scenario, rig=twin.rig, out=tmp_path) as session:
        session.hold()
        twin.scanner.format = evolve(twin.scanner.format, height=64)
        twin.scanner.next_frame = lambda: evolve(frame := take(), pixels=frame.pixels[:64])
        session.wait(0.2)
        assert session.state == "field changed"
    parts = [open_recording(part) for part in sorted((tmp_path / "kept").iterdir())]
    assert [next(part.frames()).shape for part in parts] == [(96, 96), (64, 96)]
    assert summary(tmp_path)["holds"][0]["lost"] == "field changed"
