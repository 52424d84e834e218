"""A filter that is out of step with a heart or a free breath is put right from the depths alone."""

import numpy as np
import pytest

from stillplane_control.compensation.prediction.breath_check import PHASES, BreathCheck
from stillplane_control.compensation.prediction.heart_check import HeartCheck

FRAMES_S = np.arange(8 * 90).reshape(-1, 8) / 240


def breath_um(phases):
    return -60 * np.maximum(np.cos(phases), 0) ** 2


def heart_um(times_s):
    return 4 * np.cos(2 * np.pi * 7.6 * times_s + 1)


def heart_sightings(foreseen_um):
    check = HeartCheck(8.3, 4j, 1 / 30)
    seen = (check.note(t, heart_um(t) + breath_um(7 * t), foreseen_um(t)) for t in FRAMES_S)
    return [each for each in seen if each]


def test_a_lost_heart_is_found_beside_a_breath():
    found = heart_sightings(lambda times_s: 2 * np.cos(44 * times_s))[0]
    assert found.rad_per_s == pytest.approx(2 * np.pi * 7.6, rel=0.02)
    apart = found.phase + np.pi / 2 - (2 * np.pi * 7.6 * found.time_s + 1)
    assert np.cos(apart) > np.cos(0.2)


def test_a_heart_that_is_followed_is_left_alone():
    assert heart_sightings(heart_um) == []


def breath_sightings(off):
    check = BreathCheck(1.1, 200 + breath_um(PHASES), 1 / 30)
    seen = (check.note(t, 205 + breath_um(7 * t), 7 * t + off) for t in FRAMES_S[:, 4])
    return [each for each in seen if each]


def test_a_breath_is_placed_once_and_then_left_to_a_filter_in_step():
    (found,) = breath_sightings(0.2)
    assert np.cos(found.phase - 7 * found.time_s) > np.cos(0.15)
    assert found.baseline_um == pytest.approx(5, abs=1.5)


def test_a_filter_that_stays_out_of_step_is_started_again():
    assert len(breath_sightings(1.5)) > 1
