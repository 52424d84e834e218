"""Steering by a motion sensor. `stillplane check` holds `late-frames` at full size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillplane import AnalysisError
from stillplane_control.compensation.prediction.sensor.depth_map import fit_map
from stillplane_control.compensation.prediction.sensor.waveform import Waveform
from stillplane_control.devices import SensorTrace
from twin_runs import small_trial

TIMES_S = np.arange(0, 12, 0.001)
WATCHED = {"sensor.kind": "distance", "track.survey_s": 5, "motion.frequency_hz": 1}


def waveform_of(levels, block=5000):
    waveform = Waveform()
    for first in range(0, len(levels), block):
        waveform.extend(SensorTrace(TIMES_S[first : first + block], levels[first : first + block]))
    return waveform


def breath(times_s):
    return np.sin(3 * times_s + np.sin(times_s)) ** 4


@given(st.integers(300, 12_000))
def test_means_do_not_depend_on_how_samples_arrive(block):
    edges_s = np.array([1, 1.5, 7, 11.9])
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    assert waveform_of(TIMES_S, block).means(edges_s) == pytest.approx(middles_s, abs=1e-3)


def test_clipping_is_told_from_a_coarse_sensor_at_rest():
    noisy = breath(TIMES_S) + np.random.default_rng(0).normal(0, 0.01, len(TIMES_S))
    assert waveform_of(np.minimum(noisy, 0.6)).saturates()
    assert not waveform_of(noisy).saturates()
    assert not waveform_of(np.round(20 * breath(TIMES_S))).saturates()


@pytest.mark.parametrize(("volts", "lag_s"), [(2, 0.015), (-0.01, 0.04)])
def test_a_bowed_late_and_drifting_waveform_is_mapped_to_depth(volts, lag_s):
    felt, seen_s = breath(TIMES_S - lag_s), np.arange(1, 11, 0.01)
    waveform = waveform_of(5 + volts * (1 + TIMES_S / 600) * (felt + 0.3 * felt * (1 - felt)))
    depths_um = 200 - 100 * breath(seen_s)
    found = fit_map(waveform, np.column_stack([seen_s, depths_um, 0 * seen_s]), None)
    assert found.better_lag_s == pytest.approx(lag_s, abs=0.003)
    mapped_um = found.depth_um(waveform.around, seen_s)
    assert np.std(mapped_um - depths_um) < 0.3


@pytest.mark.slow
def test_a_distance_sensor_removes_most_of_a_quick_irregular_motion():
    quick = {
        "sensor.kind": "distance",
        "motion.frequency_hz": 10,
        "motion.span_um": 50,
        "motion.inhale_ms": 40,
        "motion.exhale_ms": 45,
        "target.tolerance_um": 100,
        "track.rehearsal_s": 4,
    }
    assert small_trial("free-breathing", quick).summary["attenuation"] > 0.8


@pytest.mark.parametrize(
    ("fault", "cause"), [("stops", "stopped"), ("saturates", "saturates"), ("slips", "disagrees")]
)
def test_a_faulty_sensor_is_dropped_and_the_frames_steer_on(fault, cause):
    faulty = {"sensor.fault": fault, "sensor.fault_at_s": 10.5, "duration_s": 7}
    trial = small_trial("phantom", WATCHED | faulty)
    assert any(cause in note and "dropped" in note for note in trial.summary["notes"])
    assert trial.frames.valid[-30:].all()
    assert trial.summary["wrongly_valid_fraction"] == 0


@pytest.mark.slow
def test_late_frames_of_a_free_breath_are_refused_without_a_sensor_that_sends():
    with pytest.raises(AnalysisError, match="motion sensor"):
        small_trial("late-frames", {"sensor.fault": "stops", "track.survey_s": 6})


def test_late_frames_of_a_mildly_free_breath_are_judged_and_a_sensor_is_advised():
    mild = {"motion.period_spread": 0.04, "motion.depth_spread": 0.04, "motion.sigh_fraction": 0}
    trial = small_trial("late-frames", mild | {"sensor.kind": "none", "track.survey_s": 6})
    assert trial.outcome.model.free_breath is not None
    assert trial.summary["wrongly_valid_fraction"] == 0
    assert "motion sensor" in trial.summary["notes"][-1]
