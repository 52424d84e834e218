"""The start of the carotid in docs/footage.md. `bench_experiment.py` runs its whole half hour."""

import numpy as np
import pytest
import tifffile

import carotid_lapse

pytestmark = pytest.mark.usefixtures("no_report")

KEYS = {"scanner.width_px": 256, "scanner.height_px": 256, "hold.compare_stack": False}


def test_leukocytes_in_a_time_lapse_of_a_free_carotid_have_their_true_speeds(tmp_path):
    twin, scenario, path = carotid_lapse.film(KEYS, tmp_path, volumes=5, interval_s=30)
    assert tifffile.imread(path).shape == (5, 15, 2, 256, 256)
    tracked, true = carotid_lapse.speeds_um_per_min(twin, scenario, path)
    assert len(true) > 40
    assert np.median(tracked) == pytest.approx(np.median(true), rel=0.1)
    assert np.median(np.abs(tracked - true)) < 0.2 * np.median(true)
