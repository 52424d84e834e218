import numpy as np
import pytest
from attrs import evolve

from benchmarks.paper_reference import (
    FREQUENCY_HZ,
    bright_points,
    centre_um,
    dense_fit,
    drawn_sweep,
)
from stillplane_control.analysis.paper import fit_paper, masks
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.recording.reader import open_recording
from stillplane_control.settings import PaperSettings, Target


@pytest.fixture(scope="module")
def sweep():
    return drawn_sweep()


def fit(sweep, seed=0, **settings):
    return fit_paper(sweep, FREQUENCY_HZ, PaperSettings(**settings), seed=seed)


@pytest.mark.parametrize(("azimuth_deg", "harmonics"), [(20, 6), (90, 4)])
def test_the_coefficients_equal_those_of_dense_least_squares(azimuth_deg, harmonics):
    sweep = drawn_sweep((49, 67), 16, 12, azimuth_deg=azimuth_deg)
    points = bright_points(sweep)
    barycentre_um, quadric = dense_fit(points, harmonics)

    found = fit(sweep, harmonics=harmonics)

    assert found.points_used == len(points)
    np.testing.assert_allclose(found.model.barycentre_um, barycentre_um, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found.model.quadric, quadric, rtol=1e-6, atol=1e-13)
    # The comparison covers the ring only if the ring changes the result.
    assert not np.allclose(dense_fit(points, harmonics, (0, 10))[1], quadric, 1e-2, 1e-8)


def test_the_drawn_vessel_is_found(sweep):
    model = fit(sweep).model
    vessel = model.cylinders(sweep.start_s)
    np.testing.assert_allclose(vessel.centre_um[:, 2], centre_um(sweep.start_s), atol=4)
    np.testing.assert_allclose(vessel.diameters_um, 240, atol=12)
    np.testing.assert_allclose(vessel.azimuth_deg, 20, atol=2)
    np.testing.assert_allclose(vessel.tilt_deg, 4, atol=1)
    expected_um = centre_um(sweep.start_s) - 0.425 * 240
    np.testing.assert_allclose(model.target_um(sweep.start_s, Target()), expected_um, atol=7)


def test_the_axis_of_a_vessel_along_the_lines_does_not_flip():
    sweep = drawn_sweep((70, 70), azimuth_deg=90)
    assert np.ptp(fit(sweep).model.cylinders(sweep.start_s).axis[:, 0]) < 0.01


def test_the_cloud_is_a_sample_of_the_wall(sweep):
    cloud = fit(sweep).cloud
    assert len(cloud) > 5000
    assert {*map(tuple, cloud.round(6))} <= {*map(tuple, bright_points(sweep).round(6))}


def test_a_subsample_has_the_size_asked_for_and_follows_the_seed(sweep):
    first, again, other = (fit(sweep, seed, max_points=20_000) for seed in (1, 1, 2))
    assert first.points_used == 20_000
    np.testing.assert_array_equal(first.model.quadric, again.model.quadric)
    assert not np.array_equal(first.model.quadric, other.model.quadric)
    depth_um = first.model.cylinders(sweep.start_s).centre_um[:, 2]
    np.testing.assert_allclose(depth_um, centre_um(sweep.start_s), atol=5)
    assert fit(sweep, max_points=10**12).points_used == fit(sweep).points_used


def test_masks_that_do_not_fit_in_memory_are_made_again(sweep, monkeypatch):
    expected, calls = fit(sweep).model.quadric, []
    monkeypatch.setattr(masks, "MAX_HELD_BYTES", 50_000)
    found = fit_paper(sweep, FREQUENCY_HZ, PaperSettings(), on_frame=lambda: calls.append(1))
    np.testing.assert_array_equal(found.model.quadric, expected)
    assert len(calls) == len(sweep.frames)


def redrawn(sweep, bright_at):
    y, x = sweep.pixel_um * (np.indices((70, 70)) - 34.5)
    return evolve(sweep, frames=[1000 * bright_at(x, y, z - 200) for z in sweep.depth_um])


@pytest.mark.parametrize(
    ("bright_at", "message"),
    [
        (lambda x, y, z: x > 1e9, "No vessel was found: only 0 pixels"),
        (lambda x, y, z: x < 1e9, "No vessel was found"),
        (lambda x, y, z: np.sin(977 * x * y + 31 * z) > 0.9, "No vessel was found"),
        (lambda x, y, z: abs(np.hypot(np.hypot(x, y), z) - 120) < 10, "do not lie along an axis"),
        (lambda x, y, z: abs(np.hypot(x, y) - 120) < 10, "degenerate"),
        (lambda x, y, z: abs(x - 3) < 1, "degenerate"),
        (lambda x, y, z: abs(x * x - z * z - 4000) < 1500, "degenerate"),
    ],
    ids=["dark", "saturated", "noise", "ball", "upright", "sheet", "saddle"],
)
def test_what_is_no_vessel_yields_no_model(sweep, bright_at, message):
    with pytest.raises(AnalysisError, match=message):
        fit(redrawn(sweep, bright_at))


def test_a_film_at_one_height_is_degenerate(sweep):
    with pytest.raises(AnalysisError, match="shows at 1 of the sweep's heights"):
        fit(evolve(sweep, depth_um=np.zeros_like(sweep.depth_um)))


@pytest.mark.parametrize("period_s", [0.004, 0.25], ids=["too short", "in step with the motion"])
def test_too_little_phase_coverage_yields_no_model(period_s):
    with pytest.raises(AnalysisError, match="Too little phase coverage"):
        fit(drawn_sweep(period_s=period_s))


@pytest.mark.parametrize("frequency_hz", [0, -1, np.nan, np.inf])
def test_a_senseless_frequency_is_refused(sweep, frequency_hz):
    with pytest.raises(InputError, match="frequency"):
        fit_paper(sweep, frequency_hz, PaperSettings())


def test_the_motion_is_recovered_from_another_renderers_recording(shared_data):
    folder = shared_data / "recordings"
    times_s, truth_um = np.loadtxt(folder / "phantom_sweep_truth.csv", delimiter=",", skiprows=1).T
    found = fit(open_recording(folder / "phantom_sweep.ome.tif").sweep())
    vessel = found.model.cylinders(times_s)
    assert found.points_used == 3_035_363
    assert np.std(vessel.centre_um[:, 2] - truth_um) < 2.5
    np.testing.assert_allclose(vessel.azimuth_deg, -12, atol=1)
