"""A microscope stops and starts again, or its sender's numbers and times jump."""

import math
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from attrs import evolve

from rig_kit import TINY_SCAN, bench_on, emulator_of, eventually
from stillplane_control.devices import Pausing
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.messages import StreamSource
from stillplane_control.drivers.frames.stream import FrameStream
from stillplane_control.errors import DeviceError
from stillplane_control.frame_sender import FrameSender
from stillplane_control.host_clock import HostClock

PERIOD_S, SCAN_S = 1 / 30, 0.032


class Scripted(StreamSource):
    """Is sent frames whose true times are known, over a link that jitters."""

    def __init__(self):
        self.time_s, self.rng = 0.0, np.random.default_rng(0)
        super().__init__(TINY_SCAN, SimpleNamespace(now_s=lambda: self.time_s), "test")
        self.starts_s, self.frames = [], []
        self.start()

    def _connect(self):
        raise AssertionError("the test feeds it")

    def _on_frame(self, channel, pixels, arrival):
        self._offer_in_turn({channel: pixels}, arrival)

    def feed(self, pixels, *arrival):
        self._on_frame(0, pixels, Arrival(*arrival))

    def scan(self, from_s, numbers, stamp=None, sent=None, ready_s=0.0, size=(8, 8)):
        """`stamp` and `sent` turn true times into the sender's. Nothing leaves before `ready_s`."""
        for index, number in enumerate(numbers):
            start_s = from_s + index * PERIOD_S
            sent_s = max(start_s + SCAN_S, ready_s)
            self.time_s = max(sent_s + self.rng.exponential(0.0005), self.time_s)
            own_s = stamp(start_s) if stamp else math.nan, sent(sent_s) if sent else math.nan
            self.feed(np.full(size, len(self.starts_s)), number, self.time_s, *own_s)
            self.starts_s.append(start_s)
            while self.await_frame(0):
                self.frames.append(self.next_frame())

    def assert_all_on_time(self):
        assert [frame.start_s for frame in self.frames] == pytest.approx(self.starts_s, abs=0.0015)
        assert (np.diff([frame.number for frame in self.frames]) > 0).all()

    def places(self):
        return [(frame.acquisition, frame.number_in_acquisition) for frame in self.frames]


def since(origin_s):
    return lambda time_s: (time_s - origin_s) * 1.0002


SENDERS = {  # the clocks of the stamps and of sending, before a pause and after it
    "stamps from 0": ((since(1), None), (since(9.01), None)),
    "one clock": ((since(-50), since(-50)),) * 2,
    "a new clock": ((since(1), since(1)), (since(9), since(9))),
    "only the stamps from 0": ((since(1), since(1)), (since(9.01), since(1))),
    "a clock that stops": ((since(1), None), (since(6.01), None)),
    "no stamps": ((None, None),) * 2,
}


@pytest.mark.parametrize("first", [1, 91])
@pytest.mark.parametrize("ready_s", [0, 9.16])
@pytest.mark.parametrize(("before", "after"), SENDERS.values(), ids=SENDERS)
def test_frames_after_a_pause_are_dated_rightly_from_the_first(before, after, ready_s, first):
    source = Scripted()
    source.scan(1, range(1, 91), *before)
    source.scan(9.01, range(first, first + 30), *after, ready_s)
    source.assert_all_on_time()
    if first == 1:
        assert source.places()[89:92] == [(1, 90), (2, 1), (2, 2)]
        assert source.frames[90].number == 241, "the frames that the pause took are counted"


@pytest.mark.parametrize("jump_s", [0.3, -0.3, 0.02, -0.02, 1e4])
@pytest.mark.parametrize("sent", ["unknown", "jumps too", "goes on"])
def test_times_that_jump_cost_no_frame_its_date(jump_s, sent):
    before, after = since(0), since(-jump_s)
    source = Scripted()
    source.scan(1, range(90), before, None if sent == "unknown" else before)
    source.scan(4, range(90, 120), after, {"jumps too": after, "goes on": before}.get(sent))
    source.assert_all_on_time()
    assert source.places() == [(1, number) for number in range(1, 121)]


def test_a_link_that_stalls_is_no_new_acquisition():
    source = Scripted()
    source.scan(1, range(1, 91), since(0))
    source.scan(4, range(91, 120), since(0), ready_s=4.24)
    source.assert_all_on_time()
    assert [frame.number for frame in source.frames] == list(range(1, 120))


def test_acquisitions_may_follow_at_once_and_a_leap_of_numbers_is_no_loss():
    source = Scripted()
    for turn, first in enumerate([1, 1, 10**9]):
        source.scan(1 + turn, range(first, first + 30), since(0))
    source.assert_all_on_time()
    assert [frame.number for frame in source.frames] == list(range(1, 91))
    assert source.places()[30] == (2, 1)


def test_a_new_size_comes_with_its_format_but_only_in_a_new_acquisition():
    source = Scripted()
    source.scan(1, range(1, 9), since(1))
    source.scan(3, range(1, 9), since(3), size=(8, 16))
    assert (source.format.width, source.format.pixel_um) == (16, 0.5)
    assert source.frames[-1].pixels.shape == (8, 16)
    with pytest.raises(DeviceError, match="Only a new acquisition"):
        source.scan(3 + 8 * PERIOD_S, [9], since(3))


@pytest.mark.parametrize(
    ("pixel", "number", "times_s", "words"),
    [
        (math.nan, 31, (2.0, 2.1), "not all finite"),
        (0.0, 31, (math.inf, 2.1), "cannot be"),
        (0.0, 31, (2.0, -1e300), "cannot be"),
        (0.0, 2**63, (2.0, 2.1), "cannot be"),
        (0.0, 29, (2.0, 2.1), "runs backwards"),
    ],
)
def test_nonsense_is_refused_in_words(pixel, number, times_s, words):
    source = Scripted()
    source.scan(1, range(1, 31), since(0), since(0))
    with pytest.raises(DeviceError, match=words):
        source.feed(np.full((8, 8), pixel), number, 2.04, *times_s)


def test_a_sender_may_leave_between_acquisitions_but_not_for_good():
    def acquire(sender):
        eventually(lambda: sender.connected)
        sender.begin_acquisition(first_number=500)
        for number in range(502, 506):
            sender.send_frame(number, bytes(128), 8, 8)
        frames = [stream.next_frame() for _ in range(4)]
        return frames[0].acquisition, frames[0].number_in_acquisition

    keys = {"driver": "stream", "host": "127.0.0.1", "line_us": 1, "period_ms": 0.1}
    first, clock = FrameSender(0), HostClock()
    settings = evolve(TINY_SCAN, port=first.port, timeout_s=20, wait_s=2, **keys)
    with closing(FrameStream(settings, clock)) as stream:
        stream.start()
        clock.sleep_until(clock.now_s() + 0.01)
        with closing(first):
            assert acquire(first) == (1, 3)
        assert not stream.await_frame(0.1)
        with closing(FrameSender(first.port)) as second:
            assert acquire(second) == (2, 3)
        with pytest.raises(DeviceError, match="cut off"):
            stream.await_frame(60)


@pytest.mark.parametrize("route", ["stream", "folder", "scanimage", "prairie", "thorimage"])
def test_each_route_outlasts_the_emulators_pause(route, tmp_path):
    with emulator_of(folder=tmp_path, frames=route) as emulator:
        send = emulator.outlet.send

        def marking(frame):
            emulator.twin.microscope.render = lambda _: np.full((64, 64), frame.number, np.uint16)
            send(frame)

        emulator.outlet.send = marking
        with bench_on(emulator, only=["scanner"], scanner={"backlog_s": 10}) as bench:
            source = bench.drivers["scanner"]
            assert isinstance(source, Pausing)
            assert 20 <= source.patience_s < 21
            source.start()
            frames = [source.next_frame()]
            emulator.pause(0.8)
            silences = 0
            while frames[-1].acquisition == frames[0].acquisition or not silences:
                if source.await_frame(0.2):
                    frames.append(source.next_frame())
                else:
                    silences += 1
    scanned = np.array([frame.pixels[0, 0] for frame in frames], int)
    assert frames[-1].number_in_acquisition == 1
    numbers = emulator.outlet.client_numbers(scanned)
    assert [frame.number for frame in frames] == pytest.approx(numbers, abs=3), "a busy host's"
    assert set(numbers) <= set(emulator.residuals_um()[0])
    assert frames[-1].start_s == pytest.approx(scanned[-1] * PERIOD_S, abs=0.15)
