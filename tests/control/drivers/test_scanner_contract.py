"""What every Scanner and Trigger promises."""

from contextlib import ExitStack

import numpy as np
import pytest

from rig_kit import bench_on, emulator_of, small_twin

MICROSCOPES = ["scanimage", "prairie", "thorimage"]
PULSED = {"trigger.heart": True, "motion.heart_span_um": 10, "motion.heart_hz": 10}


@pytest.fixture
def devices(request, tmp_path):
    if request.param == "twin":
        rig = small_twin(PULSED).rig
        yield rig.scanner, rig.trigger, rig.clock
        return
    changes = {}
    if request.param == "micromanager":
        config = request.getfixturevalue("demo_config")
        changes = {"scanner": {"driver": "micromanager"}, "micromanager": config}
    with ExitStack() as stack:
        overrides = PULSED if request.param == "stream" else {}
        route = "stream" if changes else request.param
        emulator = stack.enter_context(emulator_of(overrides, tmp_path / "frames", frames=route))
        bench = stack.enter_context(bench_on(emulator, only=["scanner", "trigger"], **changes))
        yield bench.guarded["scanner"], bench.guarded.get("trigger"), bench.clock


@pytest.mark.parametrize(
    "devices", ["twin", "stream", "folder", "micromanager", *MICROSCOPES], indirect=True
)
def test_frames_fit_the_format_and_grow_across_restarts(devices):
    scanner, _, clock = devices
    scanner.stop()
    frames = []
    for _ in range(2):
        started_s = clock.now_s()
        scanner.start()
        frames += [scanner.next_frame() for _ in range(5)]
        assert started_s <= frames[-5].start_s < frames[-1].start_s < clock.now_s()
        scanner.stop()
        scanner.stop()
        clock.sleep_until(clock.now_s() + 0.1)
    assert (np.diff([frame.number for frame in frames]) > 0).all()
    assert (np.diff([frame.start_s for frame in frames]) > 0).all()
    assert frames[5].number > frames[4].number + 1
    assert {frame.pixels.shape for frame in frames} == {(scanner.format.height, 64)}
    assert {frame.line_s for frame in frames} == {scanner.format.line_s}


@pytest.mark.parametrize(
    "devices", ["twin", "stream", "micromanager", "scanimage", "prairie"], indirect=True
)
def test_a_consumer_that_falls_behind_loses_the_oldest_frames(devices):
    scanner, _, clock = devices
    scanner.start()
    frame = scanner.next_frame()
    for _ in range(10):  # more than once only if the source itself was starved
        clock.sleep_until(clock.now_s() + 0.5)
        last, frame = frame, scanner.next_frame()
        if frame.number > last.number + 3:
            break
    assert frame.number > last.number + 3
    assert getattr(scanner, "skipped", 1) > 0


@pytest.mark.parametrize("route", ["stream", "folder", *MICROSCOPES])
def test_every_channel_arrives_as_it_was_scanned_and_with_its_name(route, tmp_path):
    signed, names = route in ("stream", "folder", "scanimage"), ("T <cells>", "Gefäße", "Ca")
    scanned = (np.arange(3 * 64 * 64).reshape(3, 64, 64) - 50 * signed).astype(np.int16)
    channels = {"channels.labels": ["cells", "specimen", "activity"], "channels.names": names}
    with emulator_of(channels, tmp_path, frames=route) as emulator:
        emulator.twin.microscope.render_channels = lambda _: tuple(scanned)
        with bench_on(emulator, only=["scanner"]) as bench:
            bench.guarded["scanner"].start()
            frames = [bench.guarded["scanner"].next_frame() for _ in range(3)]
    frame = max(frames, key=lambda each: np.sum(each.channels))
    np.testing.assert_array_equal(frame.channels, scanned)
    assert frame.pixels is frame.channels[1]
    assert frame.channel_names == names


@pytest.mark.parametrize("devices", ["twin", "stream"], indirect=True)
def test_pulses_come_once_and_in_order(devices):
    _, trigger, clock = devices
    events = []
    while len(events) < 5:
        clock.sleep_until(clock.now_s() + 0.1)
        events += trigger.events()
    assert {event.channel for event in events} == {"heart"}
    assert np.median(np.diff([event.time_s for event in events])) == pytest.approx(0.1, abs=0.01)
    assert events[-1].time_s <= clock.now_s()
