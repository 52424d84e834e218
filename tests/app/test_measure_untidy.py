"""Movies and stacks that are not what they seem, against the depths that they were made at."""

from functools import cache

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import stillplane
from stack_and_movie import depth_table, save_stack
from stillplane._measure import job
from stillplane._measure.inputs import open_inputs
from stillplane._measure.rhythms import rhythms_hz, sampling_rates_hz
from stillplane._run.spectrum import spectrum
from stillplane_control.arrays import rms

pytestmark = pytest.mark.xdist_group("app")

SIDE, PHOTONS = 96, 12
PLANES_UM = np.arange(0.0, 49, 2)
FLAGS = {"frame_rate_hz": 30, "pixel_um": 1, "z_step_um": 2}


@cache
def tissue(seed):
    grain = np.random.default_rng(seed).normal(size=(50, SIDE + 20, SIDE + 20))
    grain = ndimage.gaussian_filter(grain, (1.7, 1, 1))
    light = np.exp(0.4 * grain / grain.std())
    return PHOTONS * light / light.mean()


def film(depths_um, seed=0, averaged=1, aside_px=0):
    """A frame for each depth, or for each row of depths by line."""
    rng, (y, x) = np.random.default_rng(len(depths_um)), np.mgrid[10 : SIDE + 10, 10 : SIDE + 10]
    frames = []
    for z_um in depths_um:
        down, right = rng.uniform(-aside_px, aside_px, 2)
        places = [np.reshape(z_um, (-1, 1)) + 0 * x, y + down, x + right]
        light = ndimage.map_coordinates(tissue(seed), places, order=1)
        frames.append(rng.poisson(averaged * light) / averaged)
    return np.array(frames, np.float32)


def lines_s(count, rate_hz=30, scanned=1.0):
    return (np.arange(count)[:, None] + scanned * np.arange(SIDE) / SIDE) / rate_hz


def in_turn(*kinds):
    return np.stack(kinds, axis=1).reshape(-1, SIDE, SIDE)


BREATH_UM = 24 + 8 * np.sin(2 * np.pi * 1.3 * lines_s(40))


@pytest.fixture(scope="module")
def movie():
    return film(BREATH_UM)


@pytest.fixture(scope="module")
def stack():
    return film(PLANES_UM, averaged=10)


@pytest.fixture
def measured(tmp_path, monkeypatch):
    """Checks the depths and their errors, and returns the summary. No page or twin is written."""
    monkeypatch.setattr(job, "write_twin", lambda *_: [])
    monkeypatch.setattr(job, "measure_page", lambda *_: type("Page", (), {"write": id}))

    def check(movie, stack, true_um, within_um=0.15, **flags):
        options = stillplane.RecordingOptions(**FLAGS | flags)
        result = stillplane.measure(movie, stack, options=options, out=tmp_path / "out")
        rows = depth_table(result.folder)
        misses_um = rows["depth_um"] - true_um.reshape(-1, SIDE // 16).mean(axis=1)
        known = np.isfinite(misses_um)
        assert known.mean() > 0.9
        assert rms(misses_um[known]) < within_um
        assert np.mean(np.abs(misses_um[known]) < 2 * rows["error_um"][known]) > 0.85
        return result.summary | {"notes": " ".join(result.summary["notes"])}

    return check


def opened(movie, stack, stack_channel=None, **flags):
    options = stillplane.RecordingOptions(**FLAGS | flags)
    return open_inputs(movie, stack, options, stack_channel, None)


def test_a_tidy_pair_is_left_as_it_is(movie, stack):
    given = opened(movie, stack, line_time_us=300)
    assert given.notes == ()
    np.testing.assert_array_equal([*given.stack.frames_at(range(25))], stack)
    np.testing.assert_array_equal([*given.movie.frames_at(range(40))], movie)


@pytest.mark.parametrize(
    "depths_um", [PLANES_UM.repeat(2), PLANES_UM.repeat(7), np.tile(PLANES_UM, 3)]
)
def test_repeats_in_a_bare_stack_are_found(movie, depths_um):
    assert opened(movie, film(depths_um)).stack.depth_um.tolist() == depths_um.tolist()


def test_repeats_that_are_in_doubt_are_asked_about(movie, tmp_path):
    stated = save_stack(tmp_path / "stack.ome.tif", film(PLANES_UM.repeat(3)), 2.0, 1.0)
    with pytest.raises(stillplane.InputError, match=r"3 frames of each plane.*--z-step-um"):
        opened(movie, stated, z_step_um=None)
    assert opened(movie, stated, z_step_um=None, frames_per_height=1).stack.depth_um[-1] == 148
    moving = film(PLANES_UM[3:-3].repeat(8) + 6 * np.sin(np.arange(19 * 8) / 3))
    with pytest.raises(stillplane.InputError, match="Give --frames-per-height"):
        opened(movie, moving)


@pytest.mark.parametrize("other", ["other cells", "the same, dimmer"])
def test_channels_that_take_turns(movie, stack, other, measured):
    is_same = other != "other cells"
    both = in_turn(0.3 * stack if is_same else film(PLANES_UM, 1), stack)
    given = opened(movie, both, stack_channel=1).stack
    np.testing.assert_array_equal([*given.frames_at(range(len(given.depth_um)))], stack)
    mixed = in_turn(movie, 0.3 * movie if is_same else film(BREATH_UM, 1))
    with pytest.raises(stillplane.InputError, match="--channels 2"):
        measured(mixed, stack, BREATH_UM)


@pytest.mark.parametrize("lost", [0, np.nan, "noise", "copy"])
def test_a_lost_plane_is_named_and_left_out(movie, stack, lost, measured):
    noise = np.random.default_rng(0).normal(size=(SIDE, SIDE))
    holed = stack.copy()
    holed[12] = {"noise": noise, "copy": stack[11]}.get(lost, lost)
    assert "12 (at 24 µm)" in measured(movie, holed, BREATH_UM)["notes"]


def test_planes_beside_each_other_are_put_in_line(movie, measured):
    found = measured(movie, film(PLANES_UM, averaged=10, aside_px=6), BREATH_UM)
    assert found["psf_um"] == pytest.approx(4.2, abs=0.5)


@pytest.mark.parametrize("fill", [np.nan, 0, -7])
def test_borders_are_no_tissue(movie, stack, fill, measured):
    registered = movie.copy()
    for index, frame in enumerate(registered):
        frame[: index % 9], frame[:, SIDE - index % 7 :] = fill, fill
    found = measured(registered, stack, BREATH_UM)
    assert found["mean_photons"] == pytest.approx(PHOTONS, rel=0.2)


@pytest.mark.parametrize("shape", [(SIDE,), (SIDE, 1)])
def test_a_detectors_stripes_are_no_tissue(movie, stack, shape, measured):
    stripes = np.random.default_rng(1).normal(0, 25, shape)
    found = measured(movie + stripes, stack + stripes, BREATH_UM)
    assert found["mean_photons"] == pytest.approx(PHOTONS, rel=0.2)


@pytest.mark.parametrize(("stated", "span_um"), [(True, 0), (False, 8)])
def test_a_movie_of_several_planes(stack, stated, span_um, measured, tmp_path):
    depth_um = np.resize([10, 22, 34], (48,))[:, None]
    depth_um = depth_um + span_um / 2 * np.sin(2 * np.pi * 1.3 * lines_s(48))
    movie, flags = film(depth_um), {}
    if stated:
        volumes, movie = movie.reshape(-1, 3, SIDE, SIDE), tmp_path / "movie.tif"
        tifffile.imwrite(movie, volumes, imagej=True, metadata={"axes": "TZYX", "finterval": 0.1})
        flags = {"frame_rate_hz": None}
    found = measured(movie, stack, depth_um, **flags)
    assert found["depth_span_um"] == pytest.approx(span_um, abs=0.4)
    assert found["frequencies_hz"] == []


def test_a_motion_in_step_with_the_frames_is_no_set_of_planes(stack, measured):
    depth_um = 24 + 4 * np.sin(2 * np.pi * 7.5 * lines_s(40))
    found = measured(film(depth_um), stack, depth_um)
    assert found["frequencies_hz"] == pytest.approx([7.5], rel=0.02)


def test_a_time_lapse_has_no_aliases(stack, measured):
    depth_um = 24 + 6 * np.sin(2 * np.pi * 0.4 * lines_s(45, 3, scanned=0.1))
    found = measured(film(depth_um), stack, depth_um, frame_rate_hz=3)
    assert found["frequencies_hz"] == pytest.approx([0.4], rel=0.03)
    assert found["depth_span_um"] == pytest.approx(12, abs=0.3)


def test_pauses_between_bursts_make_no_rhythm():
    start_s = np.arange(240) // 10 + np.arange(240) % 10 / 30
    times_s = (start_s[:, None] + np.arange(16) / 480).ravel()
    found = spectrum(times_s, 6 * np.sin(2 * np.pi * 0.4 * times_s), 0 * times_s)
    assert len(rhythms_hz(found)) > 1
    assert rhythms_hz(found, sampling_rates_hz(start_s, 1)) == pytest.approx([0.4], rel=0.03)


def test_a_breath_within_one_slow_frame(stack, measured):
    depth_um = 4 + 40 * np.sin(np.pi * 0.7 * lines_s(8, 1)) ** 6
    found = measured(film(depth_um), stack, depth_um, 1.0, frame_rate_hz=1)
    assert found["depth_span_um"] == pytest.approx(40, abs=2)
    assert found["in_plane_fraction"] == 0


def test_gasps_too_quick_to_read_are_unknown_and_not_smoothed_away(stack, tmp_path):
    depth_um = 4 + 40 * np.exp(-(((1.7 * lines_s(10, 1) % 1 - 0.5) / 0.12) ** 2))
    options = stillplane.RecordingOptions(**FLAGS | {"frame_rate_hz": 1})
    found = stillplane.measure(film(depth_um), stack, options=options, out=tmp_path).summary
    assert "at least" in found["verdict"]
    misses_um = depth_table(tmp_path)["depth_um"] - depth_um.reshape(-1, SIDE // 16).mean(axis=1)
    assert rms(misses_um[np.isfinite(misses_um)]) < 1.5


def test_tissue_that_has_changed_in_four_days(shared_data, tmp_path):
    first, later = (shared_data / "pairs" / f"spines_day{day}.tif" for day in (0, 4))
    planes = np.rint(35 + 8 * np.sin(np.pi * np.arange(120) / 30)).astype(int)
    options = stillplane.RecordingOptions(frame_rate_hz=30, pixel_um=0.48)
    result = stillplane.measure(
        tifffile.imread(first)[planes], later, options=options, out=tmp_path
    )
    rows = depth_table(result.folder)
    misses_um = rows["depth_um"] - planes.repeat(16)
    assert np.mean(np.abs(misses_um - np.nanmedian(misses_um)) > 2 * rows["error_um"]) < 0.15
    assert result.summary["frequencies_hz"] == []


def test_a_clot_that_has_changed_much(shared_data, tmp_path):
    first, later = (shared_data / "pairs" / f"clot_{visit}.tif" for visit in "ba")
    planes = np.rint(5 + 3 * np.sin(2 * np.pi * np.arange(60) / 30)).astype(int)
    options = stillplane.RecordingOptions(frame_rate_hz=30, pixel_um=1, line_time_us=1)
    stillplane.measure(tifffile.imread(first)[planes], later, options=options, out=tmp_path)
    misses_um = depth_table(tmp_path)["depth_um"] - 2 * planes.repeat(16)
    assert np.isfinite(misses_um).mean() > 0.8
    assert np.nanstd(misses_um) < 0.65


def test_a_lone_neuron_against_its_other_dye(shared_data, tmp_path):
    dyes = tifffile.imread(shared_data / "volumes" / "neuron_2p.tif")
    planes = np.rint(19 + 4.5 * np.sin(2 * np.pi * 0.85 * np.arange(120) / 30)).astype(int)
    options = stillplane.RecordingOptions(frame_rate_hz=30, pixel_um=0.589, z_step_um=2)
    result = stillplane.measure(dyes[planes, 1], dyes[:, 0], options=options, out=tmp_path)
    assert rms(depth_table(tmp_path)["depth_um"] - 2 * planes.repeat(16)) < 0.4
    assert result.summary["frequencies_hz"] == []


def test_a_movie_and_its_stack_in_one_nwb_file(movie, stack, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "both.nwb", "w") as file:
        for name, data in {"movie": movie.transpose(0, 2, 1), "stack": stack.T[None]}.items():
            series = file.create_group(f"acquisition/{name}")
            series.attrs["neurodata_type"] = "TwoPhotonSeries"
            series["data"], series["timestamps"] = data, np.arange(len(data)) / 30
            series["imaging_plane/grid_spacing"] = [1e-6, 1e-6, 2e-6]
    for dataset in (None, "acquisition/movie/data"):
        given = open_inputs(path, path, stillplane.RecordingOptions(dataset=dataset), None, None)
        assert given.stack.depth_um.tolist() == PLANES_UM.tolist()
        np.testing.assert_array_equal(next(given.movie.frames_at([3])), movie[3])
