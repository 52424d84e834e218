"""How a source turns its frames' stamps or arrivals into times on the host's clock."""

from types import SimpleNamespace

import numpy as np
import pytest

from rig_kit import TINY_SCAN
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.host_clock import HostClock

PERIOD_S, SCAN_S, TICK_S = 1 / 30, 0.032, 0.0156


class Scripted(FrameSource):
    def _pump(self):
        raise AssertionError("the test feeds it")

    def feed(self, *arguments):
        self._offer({0: np.zeros((8, 8))}, Arrival(*arguments))


def errors_s(stamp_delay_s=None, host=lambda time_s: time_s, uncounted_from=np.inf):
    """Play 40 s of a scanner whose clock is 200 ppm fast, over a link that jitters."""
    source, rng = (
        Scripted(TINY_SCAN, SimpleNamespace(now_s=lambda: 0.0), "test"),
        np.random.default_rng(0),
    )
    source.start()
    starts_s, frames = {}, []
    for number in range(1200):
        start_s = starts_s[number] = 1 + (number + (number >= uncounted_from)) * PERIOD_S / 1.0002
        sent_s = start_s + SCAN_S + 0.003
        stamps_s = () if stamp_delay_s is None else (start_s + stamp_delay_s, sent_s)
        arrival_s = host(sent_s + rng.exponential(0.001))
        source.feed(number, arrival_s, *(1e6 + 1.0002 * each for each in stamps_s))
        if number >= 3:
            frames.append(source.next_frame())
    assert (np.diff([frame.start_s for frame in frames]) > 0).all()
    assert frames[0].time_source == ("arrival" if stamp_delay_s is None else "hardware")
    return np.array([frame.start_s - starts_s[frame.number] for frame in frames])


def test_drift_and_jitter_go_but_a_stamp_delay_stays():
    assert errors_s(stamp_delay_s=0.012)[150:] == pytest.approx(0.012, abs=0.0002)


def test_arrival_times_are_late_by_the_quickest_delivery_alone():
    assert errors_s()[150:] == pytest.approx(0.003, abs=0.0002)


def test_a_frame_that_the_source_did_not_count_shifts_the_times_only_briefly():
    assert errors_s(uncounted_from=300)[500:] == pytest.approx(0.003, abs=0.0003)


@pytest.mark.parametrize("step_s", [TICK_S, -TICK_S])
def test_times_follow_a_host_clock_that_steps(step_s):
    errors = errors_s(0.0, host=lambda time_s: time_s + step_s * (time_s > 20))
    assert errors[660:] == pytest.approx(step_s, abs=0.001)


def test_times_stay_steady_on_a_host_clock_that_ticks_coarsely():
    assert np.ptp(errors_s(0.0, host=lambda time_s: time_s // TICK_S * TICK_S)[300:]) < 0.002


def test_the_host_clock_never_runs_backwards():
    clock = HostClock(iter([100.0, 101.0, 101.0 - TICK_S, 102.0]).__next__)
    assert [clock.now_s() for _ in range(3)] == [1, 1, 2]
