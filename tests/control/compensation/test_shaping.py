import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stillplane_control.arrays import rms
from stillplane_control.compensation.calibration.response import measure_response
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.steering.drive import settle_s
from stillplane_control.compensation.steering.reach import better_place, busiest_window
from stillplane_control.compensation.steering.shaping import PathShaper, within_limits
from stillplane_control.devices import FocusLimits, FocusPath, FocusTrace
from stillplane_control.errors import DeviceError
from stillplane_twin.devices.piezo import Piezo
from stillplane_twin.settings import FocusSettings

LIMITS = FocusLimits(0, 400, 10_000)
TIMES_S = np.arange(0, 2, 0.002)
LIVELY = FocusPath(TIMES_S, 200 + 20 * np.sin(40 * TIMES_S**2))


@pytest.mark.parametrize("drive", [(5, 110, 1.0), (15, 110, 1.0), (2, 200, 0.4)])
def test_a_measured_response_lets_the_drive_follow_a_heartbeat(drive):
    settings = FocusSettings(dead_time_ms=drive[0], natural_rad_per_s=drive[1], damping=drive[2])
    piezo = Piezo(settings)
    piezo.play(0, LIVELY)
    timing = measure_response(LIVELY, FocusTrace(TIMES_S, TIMES_S, piezo.position_um(TIMES_S)))
    measured = 1e3 * timing.dead_time_s, timing.natural_rad_per_s, timing.damping
    assert measured == pytest.approx(drive, rel=0.05)

    def wanted_um(times_s):
        return 200 + 15 * np.sin(2 * np.pi * 8.3 * times_s)

    piezo, shaper = Piezo(settings), PathShaper(timing, LIMITS, 200)
    for now_s in np.arange(0, 1, 1 / 30):
        times_s = shaper.times_s(now_s + 0.003)
        piezo.play(now_s, shaper.shape(times_s, wanted_um(times_s)))
    late_s = TIMES_S[250:500]
    assert rms(piezo.position_um(late_s) - wanted_um(late_s)) < 0.1


def test_one_path_leads_the_drive_through_two_slow_frames():
    piezo, shaper = Piezo(FocusSettings()), PathShaper(Timing(0, 0.005, 110, 1), LIMITS, 200, 1.0)
    times_s = shaper.times_s(0.003)
    path = shaper.shape(times_s, 200 + 20 * np.sin(9 * times_s))
    piezo.play(0, path)
    late_s = np.arange(0.2, 2.15, 0.002)
    assert path.times_s[-1] > late_s[-1]
    assert np.abs(piezo.position_um(late_s) - 200 - 20 * np.sin(9 * late_s)).max() < 0.1


def test_a_drive_that_does_not_move_is_reported():
    with pytest.raises(DeviceError, match="servo"):
        measure_response(LIVELY, FocusTrace(TIMES_S, TIMES_S, np.full(len(TIMES_S), 200.0)))


def test_the_papers_drive_settles_in_65_ms():
    assert settle_s(Timing(0, 0.005, 110, 1)) == pytest.approx(0.065, abs=0.001)


@given(arrays(float, 30, elements=st.floats(-2000, 2000)))
def test_no_path_leaves_the_travel_or_outruns_the_drive(depths_um):
    kept_um = within_limits(depths_um, 0.002, LIMITS)
    assert LIMITS.beyond_um(kept_um).max() <= 0
    assert np.abs(np.diff(kept_um)).max() <= 0.002 * LIMITS.speed_um_per_s


def test_the_travel_is_placed_where_most_time_is_spent():
    depths_um = np.sort(np.r_[np.linspace(-900, 500, 300), np.full(700, 500.0)])
    assert busiest_window(depths_um, 2) == (500, pytest.approx(0.701))
    deeper_um, before, after = better_place(depths_um, LIMITS)
    assert 380 < 500 + deeper_um < 400
    assert (before, after) == pytest.approx((0.085, 0.78), abs=0.01)
    assert better_place(np.linspace(50, 300, 100), LIMITS) is None
