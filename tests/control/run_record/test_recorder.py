import os
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import ome_types
import pytest

from app.small import rows, summary
from rig_kit import small_twin
from stillplane.__main__ import main
from stillplane_control.devices import FocusPath
from stillplane_control.errors import DeviceError, InputError
from stillplane_control.recording.movie import MovieWriter
from stillplane_control.recording.reader import open_recording
from stillplane_control.recording.saved_run import is_run_record, read_run_record
from stillplane_control.run_record import recorder as recorder_module
from stillplane_control.run_record.recorder import RunRecorder

CRASH = """
import os, signal, sys
import matplotlib  # as in conftest.py: no second process
from pathlib import Path
from stillplane.__main__ import main
from stillplane_control.run_record.recorder import RunRecorder

crash, out = sys.argv[1:]
on_frame, taken = RunRecorder.on_frame, []

def counting(recorder, frame):
    on_frame(recorder, frame)
    print(frame.number, flush=True)
    taken.append(frame.number)
    if crash == "kill" and len(taken) == 500:
        os.kill(os.getpid(), 9)  # on Windows too it ends the process outright
    if crash == "full" and len(taken) == 1:
        import resource
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500 * 96 * 96 * 2,) * 2)

RunRecorder.on_frame = counting
keys = ["scanner.width_px=96", "scanner.height_px=96"]
keys += ["paper.heights=60", "paper.frames_per_height=8"]
flags = [word for key in keys for word in ("--set", key)]
sys.exit(main(["run", "phantom", "--method", "paper", "--save-frames", "--out", out, *flags]))
"""


def record_ramp(folder, count=12, rig=None):
    with RunRecorder(rig or small_twin().rig, folder) as recorder:
        rig = recorder.rig
        rig.laser.set_power(1.0)
        rig.focus.follow(FocusPath(np.array([0.0, 1.0]), np.array([200.0, 100.0])))
        rig.scanner.start()
        recorder.on_phase("sweep", count)
        frames = []
        for _ in range(count):
            frames.append(rig.scanner.next_frame())
            recorder.on_frame(frames[-1])
        return frames, rig.focus.read_back()


def test_a_finished_run_leaves_all_it_saw_and_a_valid_ome_tiff(tmp_path):
    frames, trace = record_ramp(tmp_path)
    for path in (tmp_path, tmp_path / "record", tmp_path / "frames.ome.tif"):
        assert is_run_record(path)
        record = read_run_record(path)
    saved = list(open_recording(tmp_path).frames())
    np.testing.assert_array_equal(saved, [frame.pixels for frame in frames])
    assert record.start_s == pytest.approx([frame.start_s for frame in frames], abs=1e-6)
    assert {row["phase"] for row in rows(tmp_path / "record" / "frames.csv")} == {"sweep"}
    assert trace.times_s[0] == 0, "recording must not use up the controller's samples"
    assert record.focus.measured_um == pytest.approx(trace.measured_um, abs=1e-4)
    assert np.diff(record.depth_um)[3:-1] == pytest.approx(-100 / 30, abs=0.1)
    assert (tmp_path / "record" / "commands.csv").read_text().splitlines()[1:] == [
        "0.000000,laser.set_power,1",
        "0.000000,focus.follow,0 200 1 100",
    ]
    assert ome_types.from_tiff(record.movie).images[0].pixels.size_t == 12


def test_a_row_cut_short_is_left_out_and_damage_is_named(tmp_path):
    record_ramp(tmp_path)
    for name in ("frames.csv", "focus.csv"):
        path = tmp_path / "record" / name
        path.write_bytes(path.read_bytes()[:-12])
    assert len(list(open_recording(tmp_path).frames())) == 11
    os.truncate(tmp_path / "frames.ome.tif", 20000)
    assert "truncated: 2 of 11 frames" in open_recording(tmp_path).notes[0]
    (tmp_path / "record" / "record.json").write_text('{"format": 3}')
    with pytest.raises(InputError, match="upgrade"):
        read_run_record(tmp_path)


def test_a_run_that_would_not_fit_on_the_disk_never_starts(tmp_path):
    with pytest.raises(DeviceError, match="GB free"), ExitStack() as stack:
        stack.enter_context(RunRecorder(small_twin().rig, tmp_path, expected_frames=10**13))
    assert not any(tmp_path.iterdir())


def test_a_disk_that_hangs_ends_the_run(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(recorder_module, "_PATIENCE_S", 0.02)
    monkeypatch.setattr(MovieWriter, "write", lambda *_: released.wait())
    with (
        pytest.raises(DeviceError, match="nothing was taken"),
        RunRecorder(small_twin().rig, tmp_path) as recorder,
    ):
        recorder.rig.scanner.start()
        try:
            for _ in range(30):
                recorder.on_frame(recorder.rig.scanner.next_frame())
        finally:
            monkeypatch.setattr(recorder_module, "_PATIENCE_S", 60)
            released.set()


@pytest.mark.parametrize(("crash", "status"), [("kill", 9), ("full", 3)])
def test_all_but_the_last_second_of_a_crashed_run_can_be_analysed(tmp_path, crash, status):
    if crash == "full" and os.name != "posix":
        pytest.skip("needs a limit on file size")
    run, analysis = tmp_path / "run", tmp_path / "analysis"
    ended = subprocess.run(
        [sys.executable, "-c", CRASH, crash, run], capture_output=True, text=True
    )
    assert abs(ended.returncode) == status
    assert ("disk may be full" in ended.stderr) == (crash == "full")
    flags = ["--method", "paper", "--frequency-hz", "0.5", "--out", str(analysis)]
    assert main(["analyse", str(run), *flags]) == 0
    assert len(rows(analysis / "motion.csv")) >= len(ended.stdout.split()) - 30 > 400
    assert summary(analysis)["diameter_um"] == pytest.approx(368, rel=0.1)


def test_a_record_keeps_every_channel_and_is_read_by_the_one_of_depth(tmp_path):
    frames, _ = record_ramp(
        tmp_path, 3, small_twin({"channels.labels": ["cells", "specimen", "beads"]}).rig
    )
    recording = open_recording(tmp_path)
    np.testing.assert_array_equal(list(recording.frames()), [frame.pixels for frame in frames])
    every = recording.all_channels()
    assert every.names == ["cells", "specimen", "beads"]
    np.testing.assert_array_equal(list(every.frames_at(range(3))), [f.channels for f in frames])
    assert ome_types.from_tiff(tmp_path / "frames.ome.tif").images[0].pixels.size_c == 3
