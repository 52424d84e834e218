import shutil

import numpy as np
import ome_types
import pytest
import tifffile

from stillplane_control.devices import FocusTrace
from stillplane_control.errors import InputError
from stillplane_control.recording.movie import MovieWriter
from stillplane_control.recording.reader import open_recording

MOVIE = np.random.default_rng(0).integers(0, 100, (5, 3, 4))
TIMES_S, DEPTHS_UM = 100 + np.arange(5) / 30, np.linspace(0, 400 / 3, 5)


def write(path, dtype="u2", focus=None, depths_um=DEPTHS_UM):
    with MovieWriter(path, pixel_um=397 / 512, line_s=63e-6) as movie:
        for frame in zip(MOVIE.astype(dtype), TIMES_S, depths_um, strict=True):
            movie.write(*frame)
        movie.focus = focus
    return path


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "f4", "i8"])
def test_a_movie_reads_back_as_a_sweep_with_no_flags(tmp_path, dtype):
    recording = open_recording(write(tmp_path / "a.ome.tif", dtype))
    sweep = recording.sweep()
    np.testing.assert_array_equal([*sweep.frames], MOVIE)
    np.testing.assert_array_equal([sweep.start_s, sweep.depth_um], [TIMES_S, DEPTHS_UM])
    assert (sweep.pixel_um, sweep.line_s, recording.notes) == (397 / 512, 63e-6, ())


def test_other_readers_accept_it_and_the_focus_survives(tmp_path):
    samples = np.random.default_rng(0).random((3, 70_000)).cumsum(axis=1)
    path = write(tmp_path / "a.ome.tif", focus=FocusTrace(*samples))

    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    assert pixels.physical_size_x == 397 / 512
    assert [plane.delta_t for plane in pixels.planes] == TIMES_S.tolist()
    assert [plane.position_z for plane in pixels.planes] == DEPTHS_UM.tolist()
    assert pixels.planes[0].position_z_unit.value == "µm"
    np.testing.assert_array_equal(tifffile.imread(path), MOVIE)
    focus = open_recording(path).sweep().focus
    np.testing.assert_array_equal([focus.times_s, focus.commanded_um, focus.measured_um], samples)


def test_unknown_depths_stay_unknown(tmp_path):
    assert open_recording(write(tmp_path / "a.ome.tif", depths_um=[np.nan] * 5)).z_um is None


def test_a_movie_that_was_never_closed_still_has_its_frames(tmp_path):
    with MovieWriter(tmp_path / "a.ome.tif", pixel_um=2, line_s=0) as movie:
        for pixels in MOVIE.astype("u2"):
            movie.write(pixels, 0, 0)
        shutil.copy(tmp_path / "a.ome.tif", tmp_path / "killed.ome.tif")
    recording = open_recording(tmp_path / "killed.ome.tif")
    np.testing.assert_array_equal([*recording.frames()], MOVIE)
    assert recording.pixel_um == 2


def test_no_file_is_replaced_and_no_empty_one_is_left(tmp_path):
    with pytest.raises(FileExistsError):
        write(write(tmp_path / "a.ome.tif"))
    MovieWriter(tmp_path / "b.ome.tif", pixel_um=2, line_s=0).close()
    assert [path.name for path in tmp_path.iterdir()] == ["a.ome.tif"]


def test_a_newer_format_is_refused(tmp_path):
    path = write(tmp_path / "a.ome.tif")
    path.write_bytes(path.read_bytes().replace(b'"format">1<', b'"format">2<'))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        open_recording(path)
