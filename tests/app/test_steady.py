"""`steady`, from a file to its results."""

from types import SimpleNamespace

import numpy as np
import ome_types
import pytest
import tifffile

import stillplane
from app.small import command, summary
from moving_tissue import bead_places_px, breath, breathing_movie, motion_px, volume_series
from stack_and_movie import STACK_UM, save_stack, small_pair

pytestmark = pytest.mark.xdist_group("app")

MOVIE = breathing_movie(frames=48, shape=(64, 80), shift_px=5)


def saved(path, pixels=MOVIE, axes="TCYX", **metadata):
    tifffile.imwrite(
        path, pixels, ome=True, photometric="minisblack", metadata={"axes": axes, **metadata}
    )
    return path


def written(folder, name="steady.ome.tif"):
    return tifffile.imread(folder / name), tifffile.imread(folder / f"mask-{name}") > 0


@pytest.fixture
def steady(tmp_path, monkeypatch):
    """Without the time of drawing a report."""
    monkeypatch.setattr("stillplane._report.steady._chart", lambda *_: None)
    monkeypatch.setattr("stillplane._report.steady._depth_chart", lambda *_: None)

    def call(movie, flags=None, **given):
        options = stillplane.RecordingOptions(**flags or {})
        out = tmp_path / f"out-{len([*tmp_path.iterdir()])}"
        return stillplane.steady(movie, options=options, out=out, **given)

    return call


def test_the_file_has_the_movies_frames_channels_type_and_facts(steadied):
    pixels = ome_types.from_tiff(steadied / "steady.ome.tif", validate=True).images[0].pixels
    assert [each.name for each in pixels.channels] == ["<b>Tissue</b>", "Beads µ"]
    assert (pixels.physical_size_x, pixels.physical_size_y) == (0.5, 0.75)
    assert pixels.time_increment == pytest.approx(0.04)
    movie, seen = written(steadied)
    assert (movie.shape, movie.dtype) == ((48, 2, 64, 80), np.uint16)
    assert motion_px(movie[:, 1], 12) < 0.12
    assert 0.85 < seen.mean() < 0.99
    assert not movie[:, 0][~seen].any()
    figures = summary(steadied)
    assert figures["removed_rms_px"] == pytest.approx(motion_px(MOVIE[:, 1], 12), rel=0.15)
    assert figures["steady_s"] > 0
    assert (figures["matched_fraction"], figures["fill_value"], figures["breaks"]) == (1, 0, 0)


def test_the_command_ends_with_a_few_figures_and_its_verdict(steadied):
    printed = (steadied.parent / "printed.txt").read_text("utf-8")
    assert printed.splitlines()[-2] == summary(steadied)["verdict"]
    assert "Common field" in printed
    assert "removed_rms_px" not in printed


def test_a_crop_holds_only_what_every_frame_saw(steady, steadied):
    result = steady(MOVIE.reshape(-1, 64, 80), {"channels": 2}, crop=True)
    (movie, seen), (whole, mask) = written(result.folder), written(steadied)
    left, top, width, height = result.summary["common_field"].values()
    np.testing.assert_array_equal(movie, whole[..., top : top + height, left : left + width])
    assert seen.all()
    assert width * height > 0.9 * mask.all(axis=0).sum()


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_motion_is_read_from_the_channel_named_in_any_type(steady, tmp_path, dtype):
    noise = np.random.default_rng(0).poisson(3, MOVIE[:, 0].shape)
    movie = np.stack([noise, MOVIE[:, 0], MOVIE[:, 1] / 20], axis=1).astype(dtype)
    movie[:, 1] -= 50 * (dtype == "i2")
    result = steady(saved(tmp_path / "a.ome.tif", movie), {"channel": 1})
    still, seen = written(result.folder)
    assert still.dtype == dtype
    assert motion_px(still[:, 2], 12) < 0.12
    assert still[:, 0][seen].mean() == pytest.approx(noise.mean(), rel=0.003)


def test_a_channel_of_noise_is_not_called_steady(steady):
    result = steady(np.random.default_rng(0).poisson(3, (30, 48, 48)).astype("u2"))
    assert result.summary["verdict"].startswith("No motion could be read")
    assert len(np.load(result.folder / "bad_frames.npy")) == 30


def test_a_frame_that_shows_nothing_is_kept_and_listed(steady):
    movie = MOVIE[:, 0].copy()
    movie[20] = np.random.default_rng(0).poisson(4, movie[20].shape)
    result = steady(movie)
    assert np.load(result.folder / "bad_frames.npy").tolist() == [20]
    assert result.summary["notes"][0].startswith("1 of the frames showed too little")
    assert written(result.folder)[0][20].mean() > 3


def test_a_file_cut_within_a_frame_keeps_the_channels_that_it_has(steady, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, MOVIE.reshape(-1, 64, 80)[:-1], metadata=None)
    result = steady(path, {"channels": 2})
    movie, _ = written(result.folder)
    assert movie[:, 1].any(axis=(1, 2)).tolist() == [True] * 47 + [False]
    assert "Channel 2 lacks 1 of the frames, and is 0 there." in result.summary["notes"]
    assert any("give --channels 2" in note for note in steady(path).summary["notes"])


@pytest.mark.parametrize(
    ("deeper", "within"),
    [(lambda times_s: times_s, 0.15), (lambda times_s: 2 * breath(times_s), 0.25)],
    ids=["drift", "breath"],
)
def test_volumes_are_steadied_in_depth(steady, tmp_path, deeper, within):
    series = volume_series(deeper)
    sizes = {"PhysicalSizeZ": 2.0, "TimeIncrement": 0.4}
    result = steady(saved(tmp_path / "a.ome.tif", series, "TZCYX", **sizes))
    volumes, seen = written(result.folder)
    assert volumes.shape == series.shape
    before, after = series[:, :, 2] / 100, np.ma.array(volumes[:, :, 2] / 100, mask=~seen)
    assert before.std(axis=0).mean() > 0.65
    assert after.std(axis=0).mean() < within
    assert np.diff(after.mean(axis=(0, 2, 3)))[1:-1].filled() == pytest.approx(1, abs=0.25)
    assert 0.7 < seen.mean() < 0.97
    assert motion_px(volumes[:, :, 1][seen[..., 4:-4, 4:-4].all(axis=(2, 3))], 12) < 0.4
    assert result.summary["depth_rms_um"] == pytest.approx(2 * before.std(axis=0).mean(), rel=0.35)
    pixels = ome_types.from_tiff(result.folder / "steady.ome.tif", validate=True).images[0].pixels
    assert (pixels.physical_size_z, pixels.time_increment) == (2.0, 0.4)


@pytest.mark.parametrize(("sigma_planes", "says"), [(1.0, "hardly moved"), (0.1, "too unlike")])
def test_planes_that_stay_at_their_depth_are_not_mixed(steady, tmp_path, sigma_planes, says):
    series = volume_series(lambda times_s: 0 * times_s, 6, 6, sigma_planes=sigma_planes)
    result = steady(saved(tmp_path / "a.ome.tif", series, "TZCYX"))
    volumes, seen = written(result.folder)
    np.testing.assert_array_equal(volumes[:, :, 2][seen], series[:, :, 2][seen])
    assert says in " ".join(result.summary["notes"])


def test_a_stack_marks_the_lines_that_left_the_plane(steady, tmp_path):
    _, movie, stack = small_pair()
    stack = save_stack(tmp_path / "z.ome.tif", stack.swapaxes(0, 1), 2.0, movie.pixel_um, "TZYX")
    result = steady(movie.save(tmp_path / "a.ome.tif"), stack=stack, psf_um=5)
    still, seen = written(result.folder)
    kept = seen.any(axis=2)
    away_um = np.abs(movie.depth_um - np.median(movie.depth_um[kept]))
    assert STACK_UM[0] < np.median(movie.depth_um[kept]) < STACK_UM[-1]
    assert kept[away_um < 1.5].mean() > 0.95
    assert kept[away_um > 3.5].mean() < 0.005
    assert not still[~seen].any()
    assert ((kept.mean(axis=1) > 0.2) & (kept.mean(axis=1) < 0.8)).any()


def write_run(folder, first=100):
    """The log of `MOVIE`: two frames are not valid, and the last 16 make a stack."""
    folder.mkdir()
    shifts_um = 0.5 * shifts_px()
    header = "frame,time_s,valid,estimated_residual_um,target_um,focus_um,shift_x_um,shift_y_um"
    rows = [
        f"{first + at},{at / 25},{int(at not in (5, 6))},0,0,0,{x},{y},1,locked,{offset},3,{at + 1}"
        for at, (y, x) in enumerate(shifts_um)
        for offset in [0 if at < 32 else 2 if at < 40 else 4]
    ]
    header += ",laser_power,state,offset_um,acquisition,number_in_acquisition"
    (folder / "frames.csv").write_text("\n".join([header, *rows, ""]))
    listed = [f"{first + at},0,{(at - 32) // 8},{2 + (at - 32) // 8 * 2}" for at in range(32, 48)]
    (folder / "stack-001.csv").write_text("\n".join(["frame,volume,plane,offset_um", *listed, ""]))
    return folder


def shifts_px():
    return (bead_places_px(MOVIE[:, 1], 12) - bead_places_px(MOVIE[:, 1], 12)[0]).mean(axis=1)


@pytest.mark.parametrize("placed", [{"first": 100}, {"acquisition": 3}])
def test_a_run_gives_its_verdicts_its_origin_and_its_stacks(steady, tmp_path, placed):
    path = saved(tmp_path / "a.ome.tif", PhysicalSizeX=0.5, PhysicalSizeY=0.5)
    result = steady(path, run=write_run(tmp_path / "run"), **placed)
    movie, seen = written(result.folder)
    assert np.flatnonzero(~seen.any(axis=(1, 2))).tolist() == [5, 6]
    stack, _ = written(result.folder, "stack-001.ome.tif")
    assert stack.shape == (2, 2, 64, 80)
    np.testing.assert_allclose(stack[1, 0, 8:-8, 8:-8], movie[40:, 0, 8:-8, 8:-8].mean(0), atol=2)
    together = np.stack([MOVIE[0, 1], movie[10, 1], stack[0, 1], stack[1, 1]])
    assert np.ptp(bead_places_px(together, 12).mean(axis=1), axis=0).max() < 0.3
    assert "does not move as" not in " ".join(result.summary["notes"])


def test_a_run_that_is_out_of_step_with_the_movie_is_noticed(steady, tmp_path):
    path = saved(tmp_path / "a.ome.tif", PhysicalSizeX=0.5, PhysicalSizeY=0.5)
    result = steady(path, run=write_run(tmp_path / "run"), first=92)
    assert "does not move as the run's log says" in " ".join(result.summary["notes"])


def test_a_runs_own_record_needs_no_numbers(steady, tracked):
    result = steady(tracked, run=tracked)
    log = np.genfromtxt(tracked / "frames.csv", delimiter=",", names=True)
    assert written(result.folder)[1].any(axis=(1, 2)).sum() == log["valid"].sum() > 0


@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("imagej_hyperstack_2ch.tif", ["Channel 1", "Channel 2"]),
        ("nikon.nd2", ["5-FAM/pH 9.0", "FM 4-64/2% CHAPS"]),
        ("thorimage_tzc", ["ChanA", "ChanB"]),
        ("zeiss.czi", ["LED555", "LED470"]),
        ("scanimage_v57_int16.tif", ["Channel 1", "Channel 2"]),
    ],
)
def test_microscopes_own_files(steady, shared_data, name, names):
    result = steady(shared_data / "microscope-files" / name)
    pixels = ome_types.from_tiff(result.folder / "steady.ome.tif", validate=True).images[0].pixels
    assert [each.name for each in pixels.channels] == names
    assert pixels.size_t * pixels.size_z == result.summary["frames"]


@pytest.mark.parametrize(
    ("pixels", "axes", "flags", "says"),
    [
        (MOVIE[0, 0], "YX", (), "a single frame"),
        (MOVIE[:, 0, :8], "TYX", (), "16 or more each way"),
        (MOVIE[:, 0], "ZYX", (), "give --z-is-time"),
        (MOVIE, "TCYX", ("--channel", 2), "There is no channel 2"),
        (MOVIE, "TCYX", ("--first", 2), "Give --run too"),
        (MOVIE, "TCYX", ("--psf-um", 2), "Give --stack too"),
        (MOVIE, "TCYX", ("--run", "nowhere"), "cannot be read as a frame log"),
        (MOVIE, "TCYX", ("--run", "run"), "vouches for none"),
    ],
)
def test_what_cannot_be_steadied_is_refused_by_its_cause(
    tmp_path, monkeypatch, pixels, axes, flags, says
):
    monkeypatch.chdir(tmp_path)
    write_run(tmp_path / "run")
    path = saved(tmp_path / "a.ome.tif", pixels, axes, PhysicalSizeZ=2)
    ended = command("steady", path, *flags, "--out", "out")
    assert ended.status == 2
    assert says in " ".join(ended.err.split())
    assert not (tmp_path / "out").exists()


def test_a_full_disk_is_named_before_the_work(steady, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(stillplane.DeviceError, match="Free some space"):
        steady(MOVIE[:, 0])
