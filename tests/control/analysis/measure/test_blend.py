"""The second reading: peaks of correlation in changed tissue, and how far a trace follows them."""

import numpy as np
import pytest
from attrs import evolve
from scipy import ndimage

from stillplane_control.analysis.measure.blend import blended, worth_reading
from stillplane_control.analysis.measure.correlation import PEAK, Correlator
from stillplane_control.analysis.measure.depth_trace import DepthTrace, StackScale
from stillplane_control.analysis.measure.readings import DOWN, slants_um
from stillplane_control.analysis.measure.reference import Octaves, ReferenceStack
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import rms

TIMES_S = (np.arange(120)[:, None] + (np.arange(16) + 0.5) / 16) / 30
BREATH_UM = 20 + 8 * np.sin(2 * np.pi * 0.7 * TIMES_S)
TRUE_UM = BREATH_UM + 0.5 * np.sin(2 * np.pi * 11 * TIMES_S)
SCALE = StackScale(0.0, 40.0, 2.0, 1.0, 0.0, 0.9)
GAP = slice(50, 60)


def tissue(seed):
    grain = np.random.default_rng(seed).normal(size=(40, 96, 96))
    return ndimage.gaussian_filter(grain, (2, 1.2, 1.2)).astype(np.float32)


def correlator(changed):
    """With every second plane, up to 28 µm."""
    view = Volume(tissue(0)[:30:2] + changed * tissue(1)[:30:2], 0.0, 2.0, 1.0)
    reference = ReferenceStack.of(Octaves.of(view, view.grid, False), view.grid, 1.0, False)
    return Correlator(view, reference)


def peaks_in(changed, depths_um):
    """Of frames that lie 3 µm right of the stack."""
    frames, reader = np.roll(tissue(0)[depths_um], 3, axis=2), correlator(changed)
    peaks = reader.peaks([*frames], np.full((len(frames), 2), np.nan))
    peaks["depth_um"] = reader.calibrated_um(peaks["depth_um"])
    return peaks


def test_a_peak_needs_no_guess_and_its_error_shows_how_the_tissue_changed():
    depths_um = np.arange(4, 25)
    same, changed = (peaks_in(each, depths_um) for each in (0, 1.5))
    assert rms(same["depth_um"] - depths_um) < 0.15
    assert rms(changed["depth_um"] - depths_um) < 2 * rms(changed["error_um"]) < 1
    assert rms(changed["error_um"]) > 3 * rms(same["error_um"])
    assert np.median(changed["shift_um"], axis=0) == pytest.approx([3, 0], abs=0.2)


def test_a_peak_shows_the_slant_of_its_frame():
    rows = np.arange(96)
    frame = ndimage.map_coordinates(
        tissue(0), np.broadcast_arrays(13 + rows[:, None] / 48, rows[:, None], rows)
    )
    (peak,) = correlator(0.5).peaks([frame], np.zeros((1, 2)))
    assert peak["slant_um"] == pytest.approx(2, abs=2 * float(peak["slant_error_um"]))
    assert peak["slant_error_um"] < 0.7


def test_an_end_plane_is_no_peak():
    assert np.isnan(peaks_in(0, [0, 29, 31])["depth_um"]).all()


def lagging(error_um, gap=slice(0)):
    """A trace that keeps half of where the last frame lay, as a fit in changed tissue does."""
    middle_um = TRUE_UM - 0.5 * np.gradient(BREATH_UM, axis=0)
    blank = np.zeros(TIMES_S.shape)
    blank[gap] = np.nan
    shift_um = np.dstack([blank, blank])
    return DepthTrace(
        TIMES_S, middle_um + blank, error_um + blank, middle_um, shift_um, np.zeros((2, 2))
    )


def exact_peaks(error_um):
    peaks = np.zeros(len(TIMES_S), PEAK)
    peaks["depth_um"], peaks["error_um"] = TRUE_UM.mean(axis=1), error_um
    peaks["shares"], peaks["slant_error_um"] = 1 / 16, 1
    peaks["slant_um"] = slants_um(TRUE_UM, peaks["shares"])
    return peaks


def test_surer_peaks_take_the_lag_out_and_leave_the_heartbeat():
    trace, peaks = lagging(0.8), exact_peaks(0.1)
    assert worth_reading(trace, peaks, SCALE).all()
    assert rms(trace.depth_um - TRUE_UM) > 0.35
    assert rms(blended(trace, peaks, SCALE, 4.0).depth_um - TRUE_UM) < 0.02


@pytest.mark.parametrize("is_real", [False, True])
def test_motion_grows_down_the_field_only_if_the_peaks_agree(is_real):
    trace, peaks = lagging(0.8), exact_peaks(0.1)
    tilts_um = 0.2 * (2 * DOWN - 1) * (BREATH_UM - 20)
    trace = evolve(trace, depth_um=trace.depth_um + tilts_um, growth=np.array([[0, 0], [0.2, 0]]))
    if is_real:
        peaks["slant_um"] += slants_um(tilts_um, peaks["shares"])
    assert blended(trace, peaks, SCALE, 4.0).growth[1, 0] == pytest.approx(0.2 * is_real, abs=0.02)


def test_fits_that_claim_more_than_they_agree_with_the_peaks_count_for_less():
    found = blended(lagging(0.1), exact_peaks(0.1), SCALE, 4.0)
    assert rms(found.depth_um - TRUE_UM) < 0.05
    assert found.error_um.min() > 0.4


def test_a_peak_on_another_plane_that_looks_alike_moves_nothing():
    trace, peaks = lagging(0.8), exact_peaks(0.1)
    peaks["depth_um"][55] += 12
    assert np.abs(blended(trace, peaks, SCALE, 4.0).depth_um - TRUE_UM).max() < 0.7


def test_less_sure_peaks_change_nothing_and_only_gaps_are_read():
    trace, peaks = lagging(0.1, GAP), exact_peaks(0.4)
    assert np.flatnonzero(worth_reading(trace, peaks, SCALE)).tolist() == [*range(50, 60)]
    found = blended(trace, peaks, SCALE, 4.0)
    assert found.depth_um[:45] == pytest.approx(trace.depth_um[:45], abs=0.01)
    assert found.known.all()
    assert rms((found.depth_um - TRUE_UM)[GAP]) < 0.1
    assert found.error_um[GAP].min() > 0.3


def test_a_fit_on_another_plane_that_looks_alike_gives_way():
    trace = lagging(0.8)
    trace.depth_um[GAP] += 8
    trace.middle_um[GAP] += 8
    found = blended(trace, exact_peaks(0.1), SCALE, 4.0)
    assert np.abs(found.depth_um - TRUE_UM)[51:59].max() < 0.1
    assert found.error_um[GAP].min() > 3.5


def test_a_gap_stays_unknown_if_any_frame_in_it_has_no_peak():
    trace, peaks = lagging(0.8, GAP), exact_peaks(0.1)
    peaks["depth_um"][55] = np.nan
    np.testing.assert_array_equal(blended(trace, peaks, SCALE, 4.0).known, trace.known)


@pytest.mark.parametrize("name", ["depth_um", "shift_um"])
def test_peaks_are_followed_into_a_gap_until_they_jump(name):
    trace, peaks = lagging(0.8, GAP), exact_peaks(0.1)
    peaks[name][54:57] += 15
    found = blended(trace, peaks, SCALE, 4.0)
    assert np.flatnonzero(~found.mostly_known).tolist() == [*range(53, 58)]
    assert np.nanmax(np.abs(found.depth_um - TRUE_UM)) < 0.2
