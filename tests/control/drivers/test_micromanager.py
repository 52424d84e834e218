from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import evolve

from rig_kit import TINY_SCAN, bench_on, write_rig
from stillplane._hil import doctor_frames
from stillplane._hil.doctor import examine
from stillplane_control.drivers.lab import LabDevice
from stillplane_control.drivers.micromanager.camera import MicroManagerCamera
from stillplane_control.drivers.micromanager.light import ShutteredLaser
from stillplane_control.drivers.safety.calls import Calls
from stillplane_control.errors import DeviceError

PERIOD_S = 1 / 30
SCAN = evolve(TINY_SCAN, backlog_s=10, timeout_s=1e3)


class ScriptedCore:
    """Inserts an image a channel for each listed frame, and is the clock: time moves with them."""

    def __init__(self, frames, channels=1, stamps=lambda start_s: {}):
        self.time_s, self.running, self._channels = 0.0, False, channels
        self._images = [
            (frame, channel, stamps(1 + frame * PERIOD_S))
            for frame in frames
            for channel in range(channels)
        ]

    def __getattr__(self, name):
        answers = {"getImageHeight": 8, "getImageWidth": 8}
        return lambda *_: (answers | {"getNumberOfCameraChannels": self._channels}).get(name)

    def now_s(self):
        return self.time_s

    def getRemainingImageCount(self):  # noqa: N802
        if self.running and self._images:
            self.time_s = 1.032 + self._images[0][0] * PERIOD_S
        return self.running and len(self._images)

    def popNextImageAndMD(self):  # noqa: N802
        frame, channel, stamps = self._images.pop(0)
        own = {"ElapsedTime-ms": 1e3 * self.time_s, "CameraChannelIndex": channel, "ImageNumber": 0}
        return np.full((8, 8), 100 * channel + frame), own | stamps


def frames_of(core, count, **keys):
    with closing(MicroManagerCamera(core, evolve(SCAN, **keys), core)) as camera:
        camera.start()
        core.running = True
        return [camera.next_frame() for _ in range(count)]


def assert_on_time(frames):
    scanned_s = [1 + frame.pixels[0, 0] % 100 * PERIOD_S for frame in frames]
    assert [frame.start_s for frame in frames] == pytest.approx(scanned_s, abs=0.001)


@pytest.mark.parametrize("channel", [None, 1])
def test_all_channels_are_taken_and_depth_is_read_from_one(channel):
    frames = frames_of(ScriptedCore(range(6), channels=2), 6, channel=channel)
    assert [frame.pixels[0, 0] - frame.number for frame in frames] == [100 * (channel or 0)] * 6
    assert [[each[0, 0] for each in frame.channels] for frame in frames] == [
        [number, 100 + number] for number in range(6)
    ]


def test_an_image_that_is_lost_does_not_pair_the_channels_of_different_frames():
    core = ScriptedCore(range(20), channels=2)
    del core._images[2 * 10]  # noqa: SLF001
    frames = frames_of(core, 19)
    assert {frame.channels[1][0, 0] - frame.pixels[0, 0] for frame in frames} == {100}


def test_a_frame_lost_in_the_camera_leaves_a_gap_and_shifts_no_time():
    scanned = [*range(20), *range(21, 30), *range(33, 40)]
    frames = frames_of(ScriptedCore(scanned), len(scanned))
    assert [frame.number for frame in frames] == scanned
    assert_on_time(frames)


def test_frames_after_a_pause_are_on_time_at_any_phase():
    core = ScriptedCore([*range(20), *np.arange(170.4, 180)])
    frames = frames_of(core, 30)
    assert frames[20].start_s == pytest.approx(1 + 170.4 * PERIOD_S, abs=0.001)


def test_silence_is_borne_only_while_the_sequence_runs():
    core, asked = ScriptedCore([]), []
    core.sleep_until = lambda _: setattr(core, "time_s", core.time_s + 1)
    core.isSequenceRunning = lambda: asked.append(core.time_s) or len(asked) < 3
    with (
        closing(MicroManagerCamera(core, SCAN, core)) as camera,
        pytest.raises(DeviceError, match="ended its sequence"),
    ):
        camera.await_frame(1e6)
    assert len(asked) == 3


@pytest.mark.parametrize(
    ("key", "per_s"), [("Start", 1), ("Start-ms", 1e3), ("startUs", 1e6), ("T (ns)", 1e9)]
)
def test_a_start_time_is_read_in_the_unit_that_its_key_names(key, per_s):
    core = ScriptedCore(range(6), stamps=lambda start_s: {key: (start_s + 50) * per_s})
    frames = frames_of(core, 6, start_time_key=key)
    assert frames[0].time_source == "hardware"
    assert_on_time(frames)


def test_the_cores_own_stamp_is_an_arrival():
    frames = frames_of(ScriptedCore(range(6)), 6, start_time_key="ElapsedTime-ms")
    assert frames[0].time_source == "arrival"
    assert_on_time(frames)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"height_px": 32}, "64 × 64 pixels"),
        ({"start_time_key": "T"}, "no time(?!.*ElapsedTime)"),
        ({"channel": 1}, "gives 1 channel, but"),
    ],
)
def test_it_says_which_key_is_wrong(emulator, demo_config, keys, words):
    changes = {"scanner": {"driver": "micromanager", **keys}, "micromanager": demo_config}
    with (
        pytest.raises(DeviceError, match=words),
        bench_on(emulator, only=["scanner"], **changes) as bench,
    ):
        bench.drivers["scanner"].next_frame()


def test_the_shutter_is_open_only_while_the_laser_is_to_be_on(emulator, demo_config):
    changes = {"scanner": {"driver": "micromanager"}, "micromanager": demo_config}
    with bench_on(emulator, only=["laser", "scanner"], **changes) as bench:
        bench.guarded["scanner"].start()
        bench.guarded["scanner"].next_frame()
        states = [bench.core().getShutterOpen()]
        for fraction in (0.0, 1.0, 0.1, 0.0):
            bench.guarded["laser"].set_power(fraction)
            states.append(bench.core().getShutterOpen())
    assert states == [False, False, True, True, False]


def test_doctor_never_lights_the_sample(emulator, demo_config, tmp_path, monkeypatch):
    states, watch = [], doctor_frames._watch  # noqa: SLF001

    def watching(bench):
        frames = watch(bench)
        states.append(bench.core().getShutterOpen())
        return frames

    monkeypatch.setattr(doctor_frames, "_WATCH_S", 0.1)
    monkeypatch.setattr(doctor_frames, "_watch", watching)
    rig = write_rig(
        tmp_path, emulator, scanner={"driver": "micromanager"}, micromanager=demo_config
    )
    assert "shutter" in [finding.check for _, finding in examine(rig)]
    assert states == [False]


def test_the_shutter_closes_even_if_the_level_cannot_be_set():
    def broken(_):
        raise DeviceError

    moves = []
    core = ScriptedCore([])
    core.setShutterOpen = moves.append
    for fraction in (1.0, 0.0):
        with pytest.raises(DeviceError):
            ShutteredLaser(SimpleNamespace(set_power=broken), core).set_power(fraction)
    assert moves == [False]


def test_a_labs_laser_behind_the_shutter_is_still_asked_whether_it_is_dark():
    own = SimpleNamespace(set_power=float, confirm_dark=lambda: 1 / 0)
    laser = LabDevice("laser", own, Calls("The laser", timed=False))
    with pytest.raises(DeviceError, match="failed in confirm_dark"):
        ShutteredLaser(laser, ScriptedCore([])).confirm_dark()
