from types import SimpleNamespace

import numpy as np

from stillplane_control.analysis.track.tissue.depths import Depths
from stillplane_control.analysis.track.tissue.strays import strayed_um


def test_frames_of_a_bout_that_the_motion_lacks_are_moved_and_no_others():
    rows = np.arange(64.0)
    frame, row = np.repeat(np.arange(200), 16), np.tile(rows[2::4], 200)
    binned = SimpleNamespace(grid=SimpleNamespace(rows=rows), start_s=np.arange(201) / 30)
    depths = Depths(binned, frame, row, 0 * row, np.full(len(row), 0.2**2), 0.0, 0.0)
    bout_um = (abs(frame - 100) < 10) * (2 + row / 64)
    noise_um = np.random.default_rng(1).normal(0, 0.2, len(row))

    found_um = strayed_um(depths, bout_um + noise_um)

    assert np.abs(found_um[91:110] - (2 + rows / 64)).max() < 0.35
    assert not found_um[:91].any()
    assert not found_um[110:].any()
