"""Made-up readings whose bands err for good, each by its layer of the stack."""

import numpy as np
import pytest
from scipy import ndimage

from stillplane_control.analysis.measure.depth_trace import StackScale, fit_trace
from stillplane_control.analysis.measure.readings import READING
from stillplane_control.analysis.measure.scan_time import scanned_share
from stillplane_control.arrays import rms

START_S = np.arange(150) / 30
TIMES_S = START_S[:, None] + (np.arange(16) + 0.5) / 16 / 30
SCALE = StackScale(0.0, 40.0, 2.0, 1.0, 0.0, 0.9)


def sine_um(times_s, hz=1.1):
    return 20 + 8 * np.sin(2 * np.pi * hz * times_s)


def readings_of(depth_um, flaw_um, seed):
    rng = np.random.default_rng(seed)
    flaws = ndimage.gaussian_filter1d(rng.normal(size=(41, 16)), 2, axis=0)
    flaws_um = flaw_um * flaws[np.rint(depth_um).astype(int), np.arange(16)] / flaws.std()
    readings = np.zeros(len(depth_um), READING)
    readings["depth_um"] = depth_um + flaws_um + rng.normal(0, 0.15, depth_um.shape)
    readings["variance_um2"] = 0.15**2
    readings["shown"] = readings["promised"] = readings["strength"] = 1
    return readings


@pytest.mark.parametrize("seed", range(3))
def test_flaws_are_no_motion_and_count_in_the_error(seed):
    true_um = sine_um(TIMES_S)
    clean, flawed = (
        fit_trace(readings_of(true_um, each, seed), TIMES_S, TIMES_S, SCALE) for each in (0, 0.8)
    )
    assert rms(flawed.depth_um - true_um) < 0.4
    assert np.mean(np.abs(flawed.depth_um - true_um) < 2 * flawed.error_um) > 0.95
    assert rms(flawed.error_um) > 2 * rms(clean.error_um)


def test_a_quick_breath_in_step_with_the_frames_is_no_flaw():
    true_um = 10 + 15 * np.exp(-(((1.5 * TIMES_S % 1 - 0.5) / 0.1) ** 2))
    trace = fit_trace(readings_of(true_um, 0, 0), TIMES_S, TIMES_S, SCALE)
    assert rms(trace.depth_um - true_um) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_flaws_do_not_hide_how_long_the_lines_took(seed):
    shares = [
        scanned_share(readings_of(sine_um(times_s), 0.8, seed), 30 * START_S, 1.0)
        for times_s in (TIMES_S, START_S[:, None] + 0 * TIMES_S)
    ]
    assert shares == [1, 0.05]


def test_level_frames_that_move_in_lone_steps():
    steps_um = 2 * np.rint(sine_um(START_S[:, None] + 0 * TIMES_S, 0.3) / 2)
    assert scanned_share(readings_of(steps_um, 0.8, 0), 30 * START_S, 1.0) == 0.05
