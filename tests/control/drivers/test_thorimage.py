import os
from contextlib import closing, contextmanager

import numpy as np
import pytest
from attrs import evolve

from rig_kit import INSTANT_SCAN, bench_on, emulator_of, eventually
from stillplane_control.drivers.frames import raw_capture
from stillplane_control.drivers.frames import source as frame_source
from stillplane_control.drivers.frames.sharing import open_shared
from stillplane_control.drivers.frames.thorimage import ThorImage
from stillplane_control.errors import DeviceError
from stillplane_control.host_clock import HostClock
from stillplane_control.notices import await_notices

SCAN = evolve(INSTANT_SCAN, channels=2, channel=1)


def raw(*values):
    return np.repeat([(0, value) for value in values], 96).astype("<u2").tobytes()


def append(folder, data):
    folder.mkdir(exist_ok=True)
    with (folder / "Image_001_001.raw").open("ab") as file:
        file.write(data)


@contextmanager
def following(folder, **keys):
    clock = HostClock()
    with closing(ThorImage(evolve(SCAN, driver="thorimage", folder=folder, **keys), clock)) as each:
        each.start()
        clock.sleep_until(clock.now_s() + 0.02)
        yield each


def taken(source, count):
    frames = [source.next_frame() for _ in range(count)]
    return [frame.number for frame in frames], [frame.pixels.min() for frame in frames]


def test_it_joins_the_capture_that_grows_and_moves_on_to_the_next(tmp_path):
    append(tmp_path / "yesterday", raw(99, 99))
    append(tmp_path / "mouse", raw(0, 1, 2)[:-100])
    with following(tmp_path) as source:
        append(tmp_path / "mouse", raw(2, 3, 4, 5, 6)[384 - 100 : -10])
        assert taken(source, 4) == ([2, 3, 4, 5], [2, 3, 4, 5])
        append(tmp_path / "mouse_001", raw(10, 11))
        numbers, values = taken(source, 2)
    assert (values, numbers[0] > 5, numbers[1] - numbers[0]) == ([10, 11], True, 1)


def test_a_capture_that_is_overwritten_is_read_from_its_start(tmp_path):
    with following(tmp_path) as source:
        append(tmp_path, raw(1, 2, 3, 4))
        taken(source, 4)
        (tmp_path / "Image_001_001.raw").write_bytes(b"")
        eventually(lambda: source.path is None)
        append(tmp_path, raw(7))
        assert taken(source, 1)[1] == [7]


def test_the_size_that_the_experiment_states_must_be_the_rigs(tmp_path):
    (tmp_path / "Experiment.xml").write_text('<E><LSM pixelX="24" pixelY="8"/></E>')
    with following(tmp_path) as source, pytest.raises(DeviceError, match="8 × 24 pixels"):
        append(tmp_path, raw(1, 2, 3, 4))
        source.next_frame()


def made_at_full_length(folder, name="Image_001_001.raw", frames=5000):
    folder.mkdir(exist_ok=True)
    (path := folder / name).write_bytes(bytes(384 * frames))

    def write(index, data):
        with path.open("r+b") as file:
            file.seek(384 * index)
            file.write(data)

    return write


def test_a_file_of_full_length_gives_only_what_is_written_and_whole(tmp_path):
    with following(tmp_path) as source:
        write = made_at_full_length(tmp_path / "mouse")
        assert not source.await_frame(0.3)
        write(0, raw(1, 2, 3, 4, 5)[:-100])
        assert taken(source, 4) == ([0, 1, 2, 3], [1, 2, 3, 4])
        assert not source.await_frame(0.3)
        write(4, raw(5))
        assert taken(source, 1) == ([4], [5])


@pytest.mark.parametrize("dark", [3, 3000])
def test_frames_of_zeros_do_not_end_a_file_of_full_length(tmp_path, dark):
    with following(tmp_path) as source:
        write = made_at_full_length(tmp_path)
        write(0, raw(1, 2, 3, 4))
        taken(source, 4)
        source.await_frame(0.4)
        write(4 + dark, raw(7, 8))
        while not (frame := source.next_frame()).pixels.any():
            pass
    assert (frame.number_in_acquisition, frame.pixels.min()) == (5 + dark, 7)


def test_it_joins_a_running_capture_of_full_length_and_replays_nothing(tmp_path):
    write = made_at_full_length(tmp_path, "Stream_1.tmp")
    write(0, raw(1, 2, 0, 0, 3, 4))
    with following(tmp_path) as source:
        write(6, raw(5, 6, 7, 8))
        assert taken(source, 4) == ([6, 7, 8, 9], [5, 6, 7, 8])
        (tmp_path / "Stream_1.tmp").rename(tmp_path / "Image_001_001.raw")
        assert not source.await_frame(0.5)


def test_the_microscope_can_rename_and_delete_a_file_that_is_being_read(tmp_path):
    (path := tmp_path / "Maus Ω.tmp").write_bytes(b"\r\n\x1a.")
    with open_shared(path) as file:
        path.rename(tmp_path / "done.raw").unlink()
        assert file.read() == b"\r\n\x1a."
    with pytest.raises(FileNotFoundError):
        open_shared(path)


def test_a_brief_lock_is_waited_out_and_a_lasting_one_is_named(tmp_path, monkeypatch):
    denials = []

    def locked(path):
        if denials and denials.pop():
            raise PermissionError
        return open_shared(path)

    monkeypatch.setattr(raw_capture, "open_shared", locked)
    with following(tmp_path) as source:
        denials.append(True)
        append(tmp_path, raw(1, 2, 3, 4))
        assert taken(source, 4)[1] == [1, 2, 3, 4]
        assert not denials
        denials += [True] * 10**5
        with pytest.raises(DeviceError, match="cannot be read while it is written"):
            source.next_frame()


def test_frames_of_zeros_come_at_once_from_a_file_that_grows(tmp_path):
    with following(tmp_path) as source:
        append(tmp_path, raw(1, 2, 3, 4))
        taken(source, 4)
        append(tmp_path, raw(0, 0))
        assert taken(source, 2) == ([4, 5], [0, 0])


def test_a_capture_that_begins_in_the_dark_is_seen_and_counted_once_lit(tmp_path):
    with (
        emulator_of(folder=tmp_path, frames="thorimage", raw_file="full") as emulator,
        bench_on(emulator, only=["laser", "scanner"]) as bench,
    ):
        laser, source = bench.guarded["laser"], bench.guarded["scanner"]
        laser.set_power(1)
        source.start()
        assert (frame := source.next_frame()).number + 1 == frame.number_in_acquisition
        emulator.pause(0.6)
        laser.set_power(0)
        while (frame := source.next_frame()).acquisition == 1:
            pass
        assert (frame.pixels.any(), frame.number_in_acquisition) == (False, None)
        laser.set_power(1)
        while not (frame := source.next_frame()).pixels.any():
            pass
        saved = np.memmap(bench.drivers["scanner"].path, "<u2", "r").reshape(-1, 64, 64)
        np.testing.assert_array_equal(saved[frame.number_in_acquisition - 1], frame.pixels)
        assert frame.acquisition == 2


def test_a_file_that_is_copied_in_is_not_taken_for_a_scan(tmp_path):
    with following(tmp_path, period_ms=1000) as source, pytest.raises(DeviceError, match="Copy"):
        append(tmp_path, raw(*[1] * 500))
        source.next_frame()


def test_a_capture_that_is_cut_to_length_within_a_frame_is_not_read_again(tmp_path):
    with following(tmp_path) as source:
        made_at_full_length(tmp_path)(0, raw(1, 2, 3, 4, 5)[:-100])
        taken(source, 4)
        os.truncate(tmp_path / "Image_001_001.raw", 4 * 384)
        assert not source.await_frame(0.6)


def test_nor_is_one_that_is_cut_in_the_middle_of_a_look(tmp_path):
    made_at_full_length(tmp_path)(0, raw(1, 2, 3, 4, 5)[:-100])
    capture = raw_capture.RawCapture(tmp_path / "Image_001_001.raw", (2, 8, 12), 1, 0.1, 0.0)
    assert len(capture.read(0.0)) == 4
    measure = capture._measure  # noqa: SLF001
    capture._measure = lambda *given: (measure(*given), os.truncate(capture.path, 4 * 384))  # noqa: SLF001
    assert capture.read(0.1) == capture.read(0.2) == []


def test_a_capture_with_other_channels_is_refused(tmp_path):
    with following(tmp_path) as source, pytest.raises(DeviceError, match="other channels"):
        for channels in "37":
            (tmp_path / channels).mkdir()
            text = f'<E><LSM pixelX="12" pixelY="8"/><ChannelEnable Set="{channels}"/></E>'
            (tmp_path / channels / "Experiment.xml").write_text(text)
            append(tmp_path / channels, raw(1, 2, 3, 4))
            taken(source, 4)


def test_the_user_is_asked_to_start_the_capture_and_not_awaited_for_ever(
    tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(frame_source, "_PROMPT_AFTER_S", 0)
    with following(tmp_path, wait_s=0.5) as source, pytest.raises(DeviceError, match="capturing"):
        source.await_scanning()
    await_notices()
    assert [record.message[:19] for record in caplog.records] == ["Waiting for frames."]


def test_its_frames_steer_only_if_the_rig_file_says_so(tmp_path):
    settings = evolve(SCAN, driver="thorimage", folder=tmp_path)
    assert (settings.format.live, evolve(settings, live=True).format.live) == (False, True)
