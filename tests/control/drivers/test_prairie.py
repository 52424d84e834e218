import ctypes
import os
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import evolve

from rig_kit import emulator_of, eventually, overhear, tamper_once
from stillplane_control.drivers.frames import prairie_link
from stillplane_control.drivers.frames.prairie import PrairieView
from stillplane_control.drivers.frames.prairie_samples import decode
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError, InputError
from stillplane_twin.wire.outlets.prairie import PrairieOutlet

PERIOD_S = 1 / 30
SCAN = ScannerSettings(
    driver="prairie", height_px=64, width_px=64, pixel_um=1, line_us=500, period_ms=33.4,
    timeout_s=20, backlog_s=10,
)  # fmt: skip
GRADIENT = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)


class Microscope:
    """Scans when told to, on a clock that moves only then, and writes by address."""

    def __init__(self, folder):
        self.live = live = emulator_of().live
        live.twin.microscope.render = lambda number: GRADIENT + number
        self.outlet = PrairieOutlet(live, folder)
        self.outlet.write = self._write
        self.heard, self.time_s = overhear(self.outlet.server), 0.0

    def now_s(self):
        return self.time_s

    def sleep_until(self, _):
        pass

    @contextmanager
    def connected(self, **keys):
        settings = evolve(SCAN, port=self.outlet.server.port, **keys)
        with (
            closing(prairie_link.PrairieLink(settings)) as link,
            closing(PrairieView(settings, self, link)) as source,
        ):
            source.start()
            yield source

    def scan(self, numbers, late_s=0.0):
        for number in numbers:
            self.pass_time_to(1 + (number + 1) * PERIOD_S + late_s)
            self.outlet.send(SimpleNamespace(number=number, exposure=number))
            self.pass_time_to(self.time_s)

    def pass_time_to(self, time_s):
        """Return once the driver has dealt with all there is, and asked again."""
        self.time_s = time_s
        eventually(lambda: not self.outlet.ring)
        heard = len(self.heard)
        eventually(lambda: len(self.heard) > heard + 2)

    def _write(self, process, address, data):
        assert process == os.getpid()
        ctypes.memmove(address, data, len(data))


@pytest.fixture
def microscope(tmp_path):
    microscope = Microscope(tmp_path)
    with closing(microscope.outlet):
        yield microscope


def assert_whole_and_on_time(source, numbers):
    frames = [source.next_frame() for _ in numbers]
    assert [frame.number for frame in frames] == numbers
    for frame in frames:
        np.testing.assert_array_equal(frame.pixels, GRADIENT + frame.number)
        assert frame.start_s == pytest.approx(1 + frame.number * PERIOD_S, abs=0.002)


def test_frames_are_timed_by_their_count_and_no_scan_is_started_or_stopped(microscope):
    microscope.outlet.ring.append(np.zeros(1000, np.int16))  # left by another program
    with microscope.connected(password="two words") as source:
        microscope.scan(range(10))
        microscope.scan(range(10, 14), late_s=0.05)
        assert_whole_and_on_time(source, list(range(14)))
        assert source.notes() == []
    eventually(lambda: microscope.heard[-1] == "\x01-x")
    assert microscope.heard[0] == "two words"
    commands = {line.split("\x01")[1] for line in microscope.heard[1:]}
    assert commands == {"-gts", "-spp", "-dw", "-lbs", "-srd", "-rrd", "-dd", "-x"}


def test_after_dropped_data_it_finds_the_frames_and_their_times_again(microscope):
    with microscope.connected() as source:
        microscope.scan([*range(12), *range(14, 18)])
        microscope.outlet.ring.append(np.zeros(5000, np.int16))  # what is left of frame 18
        microscope.scan(range(19, 24))
        assert_whole_and_on_time(source, [*range(12), *range(14, 18), *range(19, 24)])
        assert "dropped data" in source.notes()[0]


def test_a_new_scan_goes_on_counting(microscope):
    with microscope.connected() as source:
        microscope.scan(range(5))
        microscope.outlet.ring.append(np.zeros(5000, np.int16))  # it was stopped within a frame
        microscope.pass_time_to(microscope.time_s)
        microscope.outlet._next_number = 60  # noqa: SLF001 - so that no loss is reported
        microscope.scan(range(60, 65))
        assert_whole_and_on_time(source, [*range(5), *range(60, 65)])


def test_a_new_size_is_asked_for_at_each_scan(microscope):
    with microscope.connected() as source:
        microscope.scan(range(5))
        microscope.outlet.state["linesperframe"] = 32
        microscope.live.twin.microscope.render = lambda number: GRADIENT[:32] + number
        microscope.outlet.begin_acquisition(SimpleNamespace(number=60))
        microscope.scan(range(60, 65))
        frames = [source.next_frame() for _ in range(10)]
        assert source.format.height == 32
    np.testing.assert_array_equal(frames[5].pixels, GRADIENT[:32] + 60)
    assert (frames[5].acquisition, frames[5].number_in_acquisition) == (2, 1)


@pytest.mark.parametrize(("before", "after"), [(1, 2), (2, 1), (4, 3)])
def test_a_scan_with_other_channels_gives_no_frame(microscope, before, after):
    optics = microscope.live.twin.microscope
    optics.render_channels = lambda _: [GRADIENT] * before
    with microscope.connected(channels=before) as source:
        microscope.scan(range(5))
        assert [source.next_frame().number for _ in range(5)] == list(range(5))
        optics.render_channels = lambda _: [GRADIENT] * after
        microscope.outlet.begin_acquisition(SimpleNamespace(number=60))
        microscope.scan(range(60, 69))
        assert not source.await_frame(0)
        microscope.time_s = 1 + 70 * PERIOD_S
        microscope.outlet.send(SimpleNamespace(number=69, exposure=69))
        with pytest.raises(DeviceError, match=f"as {after}.0 channels would"):
            source.next_frame()


def test_a_buffer_whose_read_went_unanswered_is_never_freed(microscope, monkeypatch):
    monkeypatch.setattr(prairie_link, "_STILL_LENT", lent := [])
    with microscope.connected() as source:
        tamper_once(microscope.outlet.server, "\x01-rrd", lambda _: "ACK\r\n999999999\r\nDONE\r")
        with pytest.raises(DeviceError, match="answered -rrd with"):
            source.next_frame()
    assert len(lent) == 1


def test_a_wrong_size_is_refused_before_anything_is_set(microscope):
    with pytest.raises(DeviceError, match="64 × 64 pixels"), microscope.connected(height_px=32):
        pass
    assert not any("-lbs" in line for line in microscope.heard)


def test_a_password_cannot_carry_a_command():
    with pytest.raises(InputError, match="control characters"):
        evolve(SCAN, password="0000\r\n\x01-ts")


@pytest.mark.parametrize(
    ("lines", "image"),
    [("none", [[15, 0], [1, 7]]), ("odd", [[15, 0], [7, 1]]), ("even", [[0, 15], [1, 7]])],
)
def test_blanks_are_left_out_of_a_pixels_mean(lines, image):
    counts = [[[10, 20, -8192], [-1, -5, -40960]], [[0, 3, 0], [-1, 7, -1]]]
    samples = (np.array(counts) + 8192).astype(np.int16)[..., None]
    assert decode(samples, evolve(SCAN, reversed_lines=lines)).tolist() == [image]
