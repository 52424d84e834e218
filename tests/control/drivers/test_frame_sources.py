import array
import ast
import io
import os
import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from attrs import evolve

from rig_kit import INSTANT_SCAN, eventually
from stillplane_control import frame_sender
from stillplane_control.drivers.frames.folder import WatchedFolder
from stillplane_control.drivers.frames.stream import FrameStream
from stillplane_control.drivers.micromanager.camera import MicroManagerCamera
from stillplane_control.errors import DeviceError
from stillplane_control.host_clock import HostClock


def started(source, clock):
    source.start()
    clock.sleep_until(clock.now_s() + 0.01)
    return closing(source)


def pixels(value, dtype=np.uint16):
    return (np.arange(96).reshape(8, 12) + value).astype(dtype)


def tiff_bytes(*values):
    content = io.BytesIO()
    with tifffile.TiffWriter(content) as tiff:
        for value in values:
            tiff.write(pixels(value), metadata=None)
    return content.getvalue()


def taken(source, count):
    return [
        (frame.number, frame.pixels[0, 0]) for frame in (source.next_frame() for _ in range(count))
    ]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "old_Time0000.tif").write_bytes(tiff_bytes(99))
    clock = HostClock()
    with started(
        WatchedFolder(evolve(INSTANT_SCAN, driver="folder", folder=tmp_path), clock), clock
    ) as each:
        yield each


@pytest.fixture
def streaming():
    clock = HostClock()
    with closing(frame_sender.FrameSender(0)) as sender:
        settings = evolve(INSTANT_SCAN, driver="stream", host="127.0.0.1", port=sender.port)
        with started(FrameStream(settings, clock), clock) as stream:
            eventually(lambda: sender.connected)
            yield sender, stream, clock


@pytest.mark.parametrize("code", ["B", "H", "h", "f"])
def test_the_stream_carries_each_pixel_type_without_stamps(code, streaming):
    sender, stream, clock = streaming
    sender.send_trigger("Atmung ü", sender.clock())
    for number in range(4):
        sender.send_frame(number, pixels(7, code), 8, 12, pixel_type=code.encode())
    frame, (event,) = stream.next_frame(), stream.events()
    np.testing.assert_array_equal(frame.pixels, pixels(7, code), strict=True)
    assert (frame.time_source, event.channel) == ("arrival", "Atmung ü")
    assert 0 < event.time_s < clock.now_s()


def test_the_stream_gathers_whichever_channels_a_frame_has(streaming):
    sender, stream, _ = streaming
    sent = [(0, 2), (2, 0), (0,), (2,), (0, 2)]
    for number, channels in enumerate(sent):
        for channel in channels:
            sender.send_frame(number, pixels(10 * channel + number), 8, 12, channel=channel)
    frames = [stream.next_frame() for _ in range(4)]
    values = [[each[0, 0] for each in frame.channels] for frame in frames]
    assert values == [[0, 20], [1, 21], [2], [4, 24]]
    assert frames[0].channel_names == ("Channel 1", "Channel 3")


def test_the_sender_needs_only_the_standard_library_and_no_new_syntax():
    nodes = list(ast.walk(ast.parse(Path(frame_sender.__file__).read_text(encoding="ascii"))))
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    assert imported <= sys.stdlib_module_names
    assert not any(
        isinstance(node, ast.JoinedStr | ast.AnnAssign | ast.NamedExpr) for node in nodes
    )
    assert not any(node.annotation for node in nodes if isinstance(node, ast.arg))


@pytest.mark.parametrize("kind", ["old array", "array", "bytes"])
def test_the_sender_sends_bytes_and_never_printed_text(kind, streaming):
    raw, (sender, stream, _) = pixels(7).tobytes(), streaming
    old = SimpleNamespace(tostring=lambda: raw)  # as Python 2's array, and NumPy before 1.9
    given = {"old array": old, "array": array.array("H", raw), "bytes": raw}[kind]
    for number in range(4):
        sender.send_frame(number, given, 8, 12)
    np.testing.assert_array_equal(stream.next_frame().pixels, pixels(7))


def test_a_share_that_caches_listings_and_sizes_delays_no_frame(folder, tmp_path, monkeypatch):
    (tmp_path / "a_08.tif").write_bytes(tiff_bytes(8))
    cached = os.listdir(tmp_path)  # noqa: PTH208
    monkeypatch.setattr(os, "listdir", lambda _: cached)
    with monkeypatch.context() as stale:
        stale.setattr(Path, "stat", lambda path: os.lstat(path) and SimpleNamespace(st_size=0))
        for index in (9, 10, 11):
            (tmp_path / f"a_{index:02}.tif").write_bytes(tiff_bytes(index))
        frames = taken(folder, 4)
    assert frames == [(index, index) for index in range(8, 12)]


def test_files_are_numbered_by_name_and_a_half_written_one_is_awaited(folder, tmp_path, caplog):
    (tmp_path / "notes.txt").write_text("not a frame")
    whole = tiff_bytes(1)
    with (tmp_path / "a_Time9.ome.tif").open("wb", buffering=0) as file:
        for part in (whole[:5], whole[5:100], whole[100:-10], whole[-10:]):
            file.write(part)
            HostClock().sleep_until(0.02)
    for index in (10, 12, 13):
        (tmp_path / f"a_Time{index}.ome.tif").write_bytes(tiff_bytes(index))
    assert taken(folder, 4) == [(9, 1), (10, 10), (12, 12), (13, 13)]
    assert not caplog.records


def test_a_file_that_stays_cut_short_counts_as_a_lost_frame(folder, tmp_path):
    for index in range(5):
        (tmp_path / f"a_{index}.tif").write_bytes(tiff_bytes(index)[: -10 if index == 2 else None])
    assert taken(folder, 4) == [(0, 0), (1, 1), (3, 3), (4, 4)]


def test_a_growing_stack_and_then_a_new_series(folder, tmp_path):
    with tifffile.TiffWriter(tmp_path / "10-00-00_Time0000.tif") as tiff:
        for value in range(5):
            tiff.write(pixels(value), metadata=None)
            tiff.filehandle.flush()
            HostClock().sleep_until(0.01)
        assert taken(folder, 5) == [(value, value) for value in range(5)]
    (tmp_path / "10-00-09_Time0000.tif").write_bytes(tiff_bytes(5, 6, 7, 8))
    assert taken(folder, 4) == [(value, value) for value in range(5, 9)]


@pytest.mark.parametrize(
    ("name", "pages", "places"),
    [
        ("a_C00_Time{:04}.tif", 1, [6, 7, 8, 9]),
        ("a_Ch1_{:06}.tif", 1, [5, 6, 7, 8]),
        ("a_{}.tif", 2, [None] * 8),
    ],
    ids=["Imspector", "Prairie View", "stacks"],
)
def test_a_series_that_is_joined_is_counted_from_its_start(folder, tmp_path, name, pages, places):
    for index in range(5, 9):
        (tmp_path / name.format(index)).write_bytes(tiff_bytes(*range(pages)))
    assert [folder.next_frame().number_in_acquisition for _ in places] == places


def test_two_channels_are_not_taken_for_twice_the_frames(folder, tmp_path):
    for channel in range(2):
        (tmp_path / f"a_C0{channel}_Time0000.tif").write_bytes(tiff_bytes(0))
    with pytest.raises(DeviceError, match=r"scanner\.pattern"):
        folder.next_frame()


@pytest.mark.parametrize(
    "files",
    [
        {f"a_Ch{1 + c}_{n:06}.tif": [10 * c + n] for n in range(4) for c in range(2)},
        {f"Chan{'AB'[c]}_001_{n}.tif": [10 * c + n] for n in range(4) for c in range(2)},
        {"a_0.tif": [0, 10, 1, 11], "a_1.tif": [2, 12, 3, 13]},
    ],
    ids=["Prairie View", "ThorImage", "pages"],
)
def test_a_channel_is_picked_by_its_files_name_or_from_alternating_pages(tmp_path, files):
    settings = evolve(INSTANT_SCAN, driver="folder", folder=tmp_path, channel=1, channels=2)
    with started(WatchedFolder(settings, clock := HostClock()), clock) as folder:
        for name, values in files.items():
            (tmp_path / name).write_bytes(tiff_bytes(*values))
        frames = [folder.next_frame() for _ in range(4)]
    for number, frame in enumerate(frames):
        assert (frame.number, frame.pixels[0, 0]) == (number, 10 + number)
        assert [each[0, 0] for each in frame.channels] == [number, 10 + number]


def test_a_channel_that_is_saved_later_is_awaited_and_one_that_ends_is_not(tmp_path):
    settings = evolve(INSTANT_SCAN, driver="folder", folder=tmp_path, channel=0)
    red, green = "a_PMT - PMT [red] _C00_Time{:04}.tif", "a_PMT - PMT [green] _C01_Time{:04}.tif"
    with started(WatchedFolder(settings, clock := HostClock()), clock) as folder:
        (tmp_path / green.format(0)).write_bytes(tiff_bytes(10, 11))
        for index in range(4):
            (tmp_path / red.format(index)).write_bytes(tiff_bytes(2 * index, 2 * index + 1))
        clock.sleep_until(clock.now_s() + 0.05)
        (tmp_path / green.format(1)).write_bytes(tiff_bytes(12, 13))
        frames = [folder.next_frame() for _ in range(8)]
    values = [[each[0, 0] for each in frame.channels] for frame in frames]
    assert values == [[0, 10], [1, 11], [2, 12], [3, 13], [4], [5], [6], [7]]
    assert frames[0].channel_names == ("red", "green")


def test_micro_manager_passes_a_cameras_own_start_times():
    from pymmcore_plus.experimental.unicore import CameraDevice, UniMMCore

    clock = HostClock()

    class Camera(CameraDevice):
        def get_exposure(self):
            return 10.0

        def set_exposure(self, exposure):
            pass

        def shape(self):
            return 8, 12

        def dtype(self):
            return np.uint16

        def start_sequence(self, n, get_buffer):
            for number in range(10**6):
                clock.sleep_until(clock.now_s() + 0.01)
                get_buffer((8, 12), np.uint16)[:] = number
                yield {"Start": 500 + 0.01 * number}

    core = UniMMCore()
    core.loadPyDevice("Scanner", Camera())
    core.initializeDevice("Scanner")
    core.setCameraDevice("Scanner")
    with started(
        MicroManagerCamera(core, evolve(INSTANT_SCAN, start_time_key="Start"), clock), clock
    ) as each:
        frame = each.next_frame()
    assert (frame.time_source, frame.pixels[0, 0]) == ("hardware", frame.number)


def test_a_stack_saved_at_once_is_dated_back_from_its_arrival(tmp_path):
    clock = HostClock()
    settings = evolve(INSTANT_SCAN, driver="folder", folder=tmp_path, period_ms=2, latency_ms=30)
    with started(WatchedFolder(settings, clock), clock) as folder:
        clock.sleep_until(0.2)
        (tmp_path / "stack.tif").write_bytes(tiff_bytes(*range(60)))
        starts_s = [folder.next_frame().start_s for _ in range(60)]
    assert np.diff(starts_s) == pytest.approx(0.002)
    assert 0.2 <= starts_s[-1] + 0.03 <= clock.now_s()
