"""What every FocusDrive promises."""

from contextlib import ExitStack

import numpy as np
import pytest

from driven_clock import driven_card
from rig_kit import emulator_of, open_focus, small_twin
from stillplane_control.devices import FocusPath, FocusTrace
from stillplane_control.errors import DeviceError

QUICK = {"focus.natural_rad_per_s": 600, "focus.dead_time_ms": 1}


class Subject:
    def __init__(self, focus, clock, queue_s=0.0):
        self.focus, self.clock, self.queue_s = focus, clock, queue_s

    def path(self, offsets_s, depths_um, repeats=False):
        times_s = self.clock.now_s() + np.array(offsets_s, float)
        return FocusPath(times_s, np.array(depths_um, float), repeats)

    def watch(self, duration_s):
        """Read back until the samples reach that far, however slow the machine."""
        end_s, trace = self.clock.now_s() + duration_s, self.focus.read_back()
        fewest = len(trace.times_s) + 20
        while len(trace.times_s) < fewest or trace.times_s[-1] < end_s:
            self.clock.sleep_until(self.clock.now_s() + 0.03)
            trace = FocusTrace.joined([trace, self.focus.read_back()])
        return trace

    def rest(self):
        self.watch(0.06)
        return self.watch(0.03)


WIRINGS = {
    "E-816": {"controller": "E-816", "focus": "pi-serial"},
    "E-709": {"controller": "E-709", "focus": "pi-serial", "latency_ms": 16},
    "E-727": {"controller": "E-727"},
    "summed": {"analog_input": True},
    "summed-serial": {"controller": "E-709", "focus": "pi-serial", "analog_input": True},
}


@pytest.fixture(
    params=["twin", "tcp", "serial", "library", "guarded", "inverted", *WIRINGS, "nidaq"]
)
def drive(request):
    route = request.param
    if route == "twin":
        rig = small_twin(QUICK).rig
        yield Subject(rig.focus, rig.clock)
        return
    if route == "nidaq":
        with driven_card(QUICK) as card, open_focus(card) as bench:
            bench.clock.carry(bench.drivers["focus"], "stop")
            yield Subject(bench.drivers["focus"], bench.clock, queue_s=0.03)
            bench.clock.set_free()
        return
    with ExitStack() as stack:
        emulator = stack.enter_context(emulator_of(QUICK, **WIRINGS.get(route, {})))
        keys = {"inverted": route == "inverted"}
        if route == "serial":
            serve = request.getfixturevalue("serial_port")
            port = stack.enter_context(serve(emulator.controller.answer))
            keys = {"driver": "pi-serial", "serial_port": port}
        elif route == "library":
            keys = {
                "driver": "pi-library",
                "library": request.getfixturevalue("pi_library"),
                "serial_number": str(emulator.servers["focus"].port),
            }
        bench = stack.enter_context(open_focus(emulator, **keys))
        yield Subject(
            (bench.guarded if route == "guarded" else bench.drivers)["focus"], bench.clock
        )


def test_steps_and_reads_back_each_sample_once(drive):
    assert (drive.focus.limits.min_um, drive.focus.limits.max_um) == (0, 400)
    drive.focus.step_to(230.0)
    first, second = drive.watch(0.06), drive.watch(0.03)
    assert (np.diff(FocusTrace.joined([first, second]).times_s) > 0).all()
    assert second.commanded_um[-1] == 230
    assert second.measured_um[-1] == pytest.approx(230, abs=0.2)


@pytest.mark.parametrize(
    "wiring", [{}, {"analog_input": True}, {"focus": "nidaq"}, WIRINGS["E-816"]]
)
@pytest.mark.parametrize("keys", [{"min_um": 201}, {"max_um": 75, "inverted": True}])
def test_a_drive_that_rests_outside_the_limits_is_refused_and_stays(wiring, keys):
    with emulator_of(**wiring) as emulator:
        with pytest.raises(DeviceError, match="outside the rig's"), open_focus(emulator, **keys):
            pass
        now_s = np.array([emulator.live.clock.now_s()])
        assert emulator.twin.focus.piezo.commanded_um(now_s) == 200


def test_refuses_a_bad_target_whole(drive):
    for depth_um in (-0.1, 400.1, np.nan, np.inf):
        with pytest.raises(DeviceError, match="refused"):
            drive.focus.step_to(depth_um)
        with pytest.raises(DeviceError, match="refused"):
            drive.focus.follow(drive.path([0, 0.01, 9], [200, 210, depth_um]))
    assert drive.watch(0.03).commanded_um == pytest.approx(200, abs=0.05)


def test_a_later_path_takes_over_at_its_first_time_and_its_end_is_held(drive):
    first = drive.path([0, 10], [200, 300])
    second = FocusPath(first.times_s[0] + np.array([0.1, 0.2]), np.array([201.0, 195.0]))
    drive.focus.follow(first)
    drive.focus.follow(second)
    trace = drive.watch(0.3)
    wanted_um = np.interp(trace.times_s - first.times_s[0], [0, 0.1, 0.2], [200, 201, 195])
    assert np.quantile(np.abs(trace.commanded_um - wanted_um), 0.75) < 0.15
    assert trace.measured_um[-1] == pytest.approx(195, abs=0.2)


def test_a_repeating_path_plays_on_until_a_step_or_a_stop(drive):
    path = drive.path([0, 0.05, 0.1], [200, 204, 200], repeats=True)
    drive.focus.follow(path)
    drive.watch(0.1)
    trace = drive.watch(0.2)
    lag_s = drive.queue_s + 0.001 + 2 / 600
    phases_s = (trace.times_s - lag_s - path.times_s[0]) % 0.1
    wanted_um = np.interp(phases_s, [0, 0.05, 0.1], [200, 204, 200])
    assert np.median(np.abs(trace.measured_um - wanted_um)) < 0.5
    drive.focus.step_to(190.0)
    assert drive.rest().measured_um[-1] == pytest.approx(190, abs=0.2)
    drive.focus.follow(drive.path([0, 10], [190, 390]))
    drive.focus.stop()
    drive.focus.stop()
    assert np.ptp(drive.rest().measured_um) < 0.2
