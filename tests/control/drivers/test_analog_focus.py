"""The real `nidaqmx` against the emulated card, in simulated time."""

import threading
from contextlib import ExitStack

import numpy as np
import pytest

from driven_clock import driven_card
from rig_kit import bench_on, emulator_of, open_focus
from stillplane._hil.doctor_focus import check_focus, try_focus
from stillplane_control.devices import FocusPath
from stillplane_control.drivers.safety.voltage import Outputs, VoltageGuard
from stillplane_control.errors import DeviceError
from stillplane_twin.wire.daq_card import Status

QUEUE_S = 0.03


class Rig:
    """The drive stands at 123 µm, where another program left it."""

    def __init__(self, stack):
        self.emulator = emulator = stack.enter_context(driven_card({"focus.sensor_noise_um": 0}))
        self.clock, self.piezo, self._stack = emulator.live.clock, emulator.twin.focus.piezo, stack
        self.piezo.step(0, 123.0)
        self.clock.sleep_until(0.5)

    def open(self, analog=None, **keys):
        keys["analog"] = self.emulator.rig_table()["focus"]["analog"] | (analog or {})
        self.bench = self._stack.enter_context(open_focus(self.emulator, **keys))
        self._stack.callback(self.clock.set_free)
        return self.bench.drivers["focus"]

    def output_um(self, duration_s):
        """Wait, and return what the card put out meanwhile, every millisecond."""
        times_s = self.clock.now_s() + np.arange(0, duration_s, 0.001)
        self.clock.sleep_until(times_s[-1])
        return times_s, self.piezo.commanded_um(times_s)

    def ramp(self):
        return FocusPath(self.clock.now_s() + np.array([0.0, 2.0]), np.array([123.0, 323.0]))

    def stick_at(self, depth_um):
        self.piezo.position_um = lambda times_s: np.full(len(times_s), depth_um)


@pytest.fixture
def rig():
    with ExitStack() as stack:
        yield Rig(stack)


@pytest.mark.parametrize("reads_its_output", [True, False])
def test_it_starts_where_the_drive_is(rig, reads_its_output):
    if not reads_its_output:
        rig.emulator.daq.channels.remove("Dev1/_ao0_vs_aognd")
    focus = rig.open(speed_um_per_s=500)
    assert rig.output_um(0.1)[1] == pytest.approx(123)
    focus.step_to(200.0)
    _, output_um = rig.output_um(0.4)
    assert output_um[[0, 25, -1]] == pytest.approx([123, 123, 200], abs=0.02)
    assert np.abs(np.diff(output_um)).max() == pytest.approx(0.5, abs=0.02)


def test_a_path_is_played_one_queue_late_and_read_back_on_time(rig):
    focus = rig.open()
    focus.follow(path := rig.ramp())
    times_s, output_um = rig.output_um(0.9)
    late_um = np.interp(times_s - QUEUE_S, path.times_s, path.depths_um)
    assert output_um[50:] == pytest.approx(late_um[50:], abs=0.07)
    trace = focus.read_back()
    assert trace.measured_um == pytest.approx(rig.piezo.position_um(trace.times_s), abs=0.07)
    assert focus.notes() == []


def test_a_dry_queue_holds_still_and_then_rejoins_the_path_within_the_speed_limit(rig):
    focus = rig.open(speed_um_per_s=1000)
    focus.follow(path := rig.ramp())
    rig.output_um(0.2)
    stalled_s = rig.clock.now_s()
    rig.clock.time_s += 0.3  # the host stalls
    rig.clock.sleep_until(stalled_s + 0.6)
    times_s = stalled_s + np.arange(0, 0.6, 0.001)
    output_um = rig.piezo.commanded_um(times_s)
    assert np.ptp(output_um[40:300]) == 0
    assert np.abs(np.diff(output_um)).max() < 1.02
    wanted_um = np.interp(times_s[-1] - QUEUE_S, path.times_s, path.depths_um)
    assert output_um[-1] == pytest.approx(wanted_um, abs=0.07)
    assert "ran dry 1 time," in focus.notes()[0]


@pytest.mark.parametrize(
    "status", [Status.MEMORY_UNDERFLOW, Status.DAC_UNDERFLOW, Status.FIFO_UNDERFLOW]
)
def test_after_an_underflow_it_goes_on_from_where_the_drive_is(rig, status):
    rig.piezo.sensed_um = lambda times_s: (
        rig.piezo.position_um(times_s) + 2
    )  # a monitor that is off
    rig.open(speed_um_per_s=1000)
    rig.bench.guarded["focus"].step_to(323.0)
    rig.output_um(0.1)
    rig.emulator.daq.underflow(status)
    _, output_um = rig.output_um(0.7)
    assert output_um[0] < 200, "30 µm of the queue were never played"
    assert np.abs(np.diff(output_um)).max() < 1.05
    assert output_um[-1] == pytest.approx(323, abs=0.02)
    rig.bench.guarded["focus"].read_back()
    assert "ran dry 1 time," in rig.bench.drivers["focus"].notes()[0]


def test_after_an_underflow_a_monitor_that_cannot_be_right_is_not_followed(rig):
    focus = rig.open()
    focus.follow(rig.ramp())
    rig.output_um(0.2)
    rig.emulator.daq.underflow(Status.MEMORY_UNDERFLOW)
    rig.stick_at(0.0)
    assert np.ptp(rig.output_um(0.6)[1]) == 0
    with pytest.raises(DeviceError, match="never sent"):
        focus.read_back()


def test_scales_zeros_and_inversion_are_kept_apart(rig):
    rig.piezo.sensed_um = lambda times_s: 400 - rig.piezo.position_um(times_s) / 2
    monitor = {"monitor_um_per_v": -80.0, "monitor_zero_v": 9.5}
    focus = rig.open({"zero_v": 1.0, **monitor}, max_um=300, inverted=True)
    focus.step_to(100.0)
    assert rig.output_um(0.3)[1][-1] == pytest.approx(240, abs=0.02)
    assert focus.read_back().measured_um[-1] == pytest.approx(100, abs=0.05)


def test_a_stuck_drive_is_let_go_in_time_though_nobody_reads_it(rig):
    focus = rig.open()
    rig.stick_at(123.0)
    focus.step_to(200.0)
    assert rig.output_um(0.15)[1][-1] == pytest.approx(200, abs=0.02)
    rig.clock.sleep_until(rig.clock.now_s() + 1.3)
    assert rig.output_um(0.05)[1] == pytest.approx(123, abs=0.02)
    with pytest.raises(DeviceError, match="short of"):
        focus.read_back()


def test_a_monitor_that_comes_unplugged_does_not_send_the_focus_to_its_end(rig):
    focus = rig.open()
    focus.step_to(125.0)
    rig.stick_at(0.0)
    assert rig.output_um(0.9)[1].min() > 122.9
    with pytest.raises(DeviceError, match="short of"):
        focus.read_back()


@pytest.mark.parametrize(
    ("analog", "keys", "words"),
    [
        ({"monitor_zero_v": 1.0}, {}, "123.0 µm, but the monitor says 83.0"),
        ({"limits_v": [5, 10]}, {"min_um": 200}, "rests at 3.075 V"),
        ({"limits_v": [3.125, 10]}, {"min_um": 125}, "outside focus.analog.limits_v"),
        ({"output": "Dev1/ao7"}, {}, "channel's name"),
    ],
)
def test_what_would_jump_or_cannot_work_is_refused_with_the_output_untouched(
    rig, analog, keys, words
):
    with pytest.raises(DeviceError, match=words):
        rig.open(analog, **keys)
    assert rig.output_um(0.1)[1] == pytest.approx(123)


@pytest.mark.parametrize("volts", [-0.01, 10.01, np.nan])
def test_no_voltage_beyond_the_limits_passes(rig, volts):
    rig.open()
    with pytest.raises(DeviceError, match="limits_v"):
        VoltageGuard(Outputs.of_the_focus(rig.bench.settings.focus), 1.0).passed(
            np.array([5.0, volts]), 5.0
        )


def test_doctor_tells_the_start_and_tries_the_queue(rig):
    rig.open(settle_ms=100)
    findings = {each.check: each for each in check_focus(rig.bench)}
    assert findings["start"].fact.startswith("3.075 V")
    rig.clock.carry(rig.bench.guarded["focus"], "stop")
    findings = {each.check: each for each in try_focus(rig.bench)}
    assert findings["queue"].fact == "ran dry 0 times"
    assert rig.output_um(0.05)[1] == pytest.approx(123, abs=0.02)


def test_a_server_that_hangs_is_given_up_on():
    with emulator_of(focus="nidaq") as emulator, ExitStack() as stack:
        laser = stack.enter_context(bench_on(emulator, only=["laser"], laser={"timeout_s": 1.0}))
        stack.callback((released := threading.Event()).set)
        answer = emulator.daq.answer
        emulator.daq.answer = lambda *call: released.wait() and answer(*call)
        with pytest.raises(DeviceError, match="DEADLINE_EXCEEDED"):
            laser.drivers["laser"].set_power(0.5)


def test_paths_that_follow_faster_than_the_ticks_are_played_without_a_gap(rig):
    focus = rig.open()
    began_s = rig.clock.now_s()
    for _ in range(60):
        times_s = rig.clock.now_s() + np.array([0.0, 0.05])
        focus.follow(FocusPath(times_s, 123 + 500 * (times_s - began_s)))
        rig.clock.sleep_until(times_s[0] + 0.002)
    _, output_um = rig.output_um(QUEUE_S)
    assert np.diff(output_um) == pytest.approx(0.5, abs=0.05)
