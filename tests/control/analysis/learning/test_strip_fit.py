import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stillplane_control.analysis.learning.tissue.strip_fit import Equations, fit_rhythm, fit_still
from stillplane_control.analysis.registration.binned import BANDS, Grid
from stillplane_control.analysis.registration.warp import SHIFTS, Warp

EDGES_S = np.arange(60)[:, None] + np.linspace(0, 0.9, 33)


def breath_um(times_s, rate_hz):
    return 15 * np.cos(2 * np.pi * rate_hz * times_s) + 4 * np.sin(4 * np.pi * rate_hz * times_s)


def equations(rate_hz, slope_weight):
    """A fifth of the pairs look alike by chance."""
    rng = np.random.default_rng(0)
    times_s = EDGES_S[rng.integers(60, size=(2, 1500)), rng.integers(33, size=1500)]
    moved_um = np.subtract(*breath_um(times_s, rate_hz)) + rng.normal(0, 1, 1500)
    moved_um[::5] = rng.normal(0, 30, 300)
    rises_um = np.diff(breath_um(EDGES_S, rate_hz).mean(axis=0))
    return Equations(times_s, moved_um, EDGES_S, rises_um, np.full(32, slope_weight))


def miss_um(fitted, rate_hz):
    return np.std(fitted.depth_um(EDGES_S) - breath_um(EDGES_S, rate_hz))


@settings(max_examples=8, deadline=None)
@given(st.floats(1.1, 1.4))
def test_pairs_give_a_rhythm_from_a_rate_near_its_own(rate_hz):
    seen = equations(rate_hz, 0.0)
    fitted = fit_rhythm(seen, rate_hz + 0.002)
    assert fitted.cost < fit_still(seen).cost
    assert miss_um(fitted, rate_hz) < max(0.5, 2 * fitted.error_um(EDGES_S))


def test_only_slopes_show_a_breath_in_step_with_the_frames():
    blind, sloping = (fit_rhythm(equations(2.0, weight), 2.0) for weight in (0.0, 25.0))
    assert miss_um(blind, 2.0) > 5
    assert max(miss_um(sloping, 2.0), sloping.error_um(EDGES_S)) < 0.5


@given(st.integers(32, 1024), st.floats(0.005, 2))
def test_any_scan_has_bands_that_its_rows_can_fill(height, scan_s):
    grid = Grid(height, 256, 1.0).scanned_at(scan_s / height)
    assert grid.bands == BANDS or (scan_s > 0.25 and grid.bands <= len(grid.rows))
    warp = Warp(grid, (0, 0, 1, 1))
    shifted, quick = np.zeros((2, warp.size))
    shifted[SHIFTS], quick[warp.quick] = 1, 1
    if quick.any():
        np.testing.assert_allclose(warp.sideways_um(quick), warp.sideways_um(shifted), atol=1e-9)
