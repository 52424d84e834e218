"""A PI controller that follows the microscope's voltage, on a serial line in simulated time."""

from contextlib import ExitStack

import numpy as np
import pytest

from driven_clock import DrivenClock, DrivenSerialPort
from rig_kit import (
    emulator_of,
    eventually,
    hang_up,
    open_focus,
    overhear,
    read_until_it_fails,
    tamper_once,
)
from stillplane_control.devices import FocusPath, FocusTrace
from stillplane_control.drivers.pi.pifoc import Pifoc
from stillplane_control.drivers.safety.focus import GuardedFocus
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceError
from stillplane_control.notices import await_notices
from stillplane_twin.wire.wiring import Wiring

KEYS = {"min_um": 20, "max_um": 380, "speed_um_per_s": 2000, "rate_hz": 200}


class Rig:
    """The microscope asks for 150 µm."""

    def __init__(self, stack, monkeypatch, twin=None):
        self.emulator = emulator_of(twin, analog_input=True)
        self.clock = self.emulator.live.clock = DrivenClock()
        self.controller, self.piezo = self.emulator.controller, self.emulator.twin.focus.piezo
        self.controller.move_microscope(150.0)
        self.heard, self.sums, self._stack = [], [], stack
        DrivenSerialPort(self._answer, Wiring(focus="pi-serial"), self.clock, monkeypatch)

    def open(self, **keys):
        self.clock.sleep_until(self.clock.now_s() + 0.5)
        settings = FocusSettings(driver="pi-serial", serial_port="COM1", **KEYS | keys)
        self.drive = Pifoc(settings, self.clock)
        self._stack.callback(self.close)
        self.focus = GuardedFocus(self.drive, settings, self.clock)
        return self.focus

    def close(self):
        self.clock.set_free()
        self.drive.close()
        await_notices()

    def watch(self, duration_s):
        traces = []
        for _ in range(round(30 * duration_s)):
            self.clock.sleep_until(self.clock.now_s() + 1 / 30)
            traces.append(self.focus.read_back())
        return FocusTrace.joined(traces)

    def swing(self, amplitude_um=60):
        times_s = np.linspace(0, 2, 201)
        depths_um = 150 + amplitude_um * np.sin(np.pi * times_s)
        self.focus.follow(FocusPath(self.clock.now_s() + times_s, depths_um, repeats=True))

    def stick(self, low_um, high_um):
        position_um = self.piezo.position_um
        self.piezo.position_um = lambda times_s: position_um(times_s).clip(low_um, high_um)

    def fastest_um_per_s(self):
        times_s, sums_um = np.array(self.sums).T
        return (abs(sums_um[3:] - sums_um[:-3]) / (times_s[3:] - times_s[:-3])).max()

    def _answer(self, command):
        self.heard.append(command)
        reply = self.controller.answer(command)
        if command.startswith("AOS "):
            sum_um = self.controller.microscope_um + self.controller.offset_um
            self.sums.append((self.clock.now_s(), sum_um))
        return reply


@pytest.fixture
def rig(request, monkeypatch):
    with ExitStack() as stack:
        yield (made := Rig(stack, monkeypatch, getattr(request, "param", None)))
    assert not {"STP", "\x18"} & set(made.heard)


@pytest.mark.parametrize("inverted", [False, True])
def test_it_adds_to_the_offset_found_and_glides_back_to_it(rig, inverted):
    rig.controller.answer("AOS 1 7.5")
    focus = rig.open(inverted=inverted, speed_um_per_s=300)
    assert all("?" in command for command in rig.heard)
    home_um = 242.5 if inverted else 157.5
    assert rig.watch(0.1).commanded_um == pytest.approx(home_um, abs=0.05)
    focus.step_to(home_um + 40)
    assert rig.watch(0.4).measured_um[-1] == pytest.approx(home_um + 40, abs=0.1)
    assert rig.controller.offset_um == pytest.approx(-32.5 if inverted else 47.5, abs=0.05)
    rig.close()
    assert (rig.controller.offset_um, rig.controller.analog_input) == (7.5, 2)
    assert rig.fastest_um_per_s() < 1.1 * 300


@pytest.mark.parametrize("speed_um_per_s", [2, 40, 1e6])
@pytest.mark.parametrize("way", [-1, 1])
def test_parked_it_lets_the_microscope_move_and_the_travel_goes_along(rig, speed_um_per_s, way):
    rig.open().step_to(170.0)
    rig.watch(0.2)
    far_um = min(speed_um_per_s * 2, 15)
    for moved_um in np.minimum(np.arange(1, 61) * speed_um_per_s / 30, far_um):
        rig.controller.move_microscope(150 + way * moved_um)
        rig.watch(1 / 30)
    rig.watch(0.6)
    rig.focus.step_to(170.0)
    assert rig.watch(0.3).measured_um == pytest.approx(170, abs=0.5)
    assert rig.controller.offset_um == pytest.approx(20, abs=0.05)
    assert rig.focus.limits.max_um == pytest.approx(380 - way * far_um, abs=0.4)
    assert any("moved its own z" in note for note in rig.drive.notes())


@pytest.mark.parametrize(("after_s", "by_um"), [(0.1, 30), (0.5, -4), (0.9, 1), (1.4, -25)])
def test_on_a_path_it_finds_a_move_of_the_microscope_and_leaves_it(rig, after_s, by_um):
    rig.open()
    rig.swing()
    rig.watch(after_s)
    rig.controller.move_microscope(150 + by_um)
    rig.watch(3)
    assert rig.focus.limits.microscope_um == pytest.approx(by_um, abs=0.2)
    assert np.ptp([sum_um for _, sum_um in rig.sums[-400:]]) == pytest.approx(120, abs=0.1)
    assert rig.sums[-1][1] - rig.drive.summed.sent_um == pytest.approx(by_um, abs=1.5)


RINGS = {"focus.damping": 0.3, "focus.sensor_noise_um": 0.1}


@pytest.mark.parametrize("rig", [None, RINGS], indirect=True)
def test_neither_lag_nor_ringing_is_taken_for_the_microscope(rig):
    focus = rig.open(rate_hz=500)
    for depth_um in (250.0, 60.0, 150.0):
        focus.step_to(depth_um)
        rig.watch(0.4)
    rig.swing()
    for _ in range(25):
        rig.watch(0.1)
        assert focus.limits.microscope_um == pytest.approx(0, abs=0.15)


def test_the_limits_hold_for_the_sum_by_giving_up_the_offset_and_no_more(rig):
    focus = rig.open(max_um=220, speed_um_per_s=500)
    focus.step_to(200.0)
    rig.watch(0.5)
    for microscope_um, offset_um in (190, 30), (230, 0), (150, 50):
        rig.controller.move_microscope(microscope_um)
        rig.watch(0.4)
        rig.sums.clear()
        rig.watch(0.8)
        assert rig.controller.offset_um == pytest.approx(offset_um, abs=0.2)
        assert max(sum_um for _, sum_um in rig.sums) < max(220, microscope_um) + 0.5
    assert any("held back" in note for note in rig.drive.notes())


def test_a_path_is_held_back_where_the_microscope_has_left_no_room(rig):
    rig.open(max_um=220)
    rig.controller.move_microscope(180.0)
    rig.watch(0.4)
    rig.swing()
    rig.watch(2.2)
    assert max(sum_um for _, sum_um in rig.sums) == pytest.approx(220, abs=0.15)


def test_room_that_the_microscope_has_made_can_be_used(rig):
    focus = rig.open(min_um=150)
    rig.controller.move_microscope(250.0)
    rig.watch(0.5)
    focus.step_to(60.0)
    assert rig.watch(0.3).measured_um[-1] == pytest.approx(60, abs=0.2)
    with pytest.raises(DeviceError, match="refused"):
        focus.step_to(45.0)


def test_the_way_back_ends_at_a_limit_and_what_is_left_is_told(rig, caplog):
    rig.open(max_um=220).step_to(100.0)
    rig.watch(0.5)
    rig.controller.move_microscope(240.0)
    rig.watch(0.5)
    rig.close()
    assert rig.controller.offset_um == pytest.approx(-20, abs=0.2)
    assert "keeps an offset of about -20" in caplog.text


@pytest.mark.parametrize("reach_um", [0, 25])
@pytest.mark.parametrize("how", ["step", "swing", "creep"])
def test_a_stuck_drive_is_let_go_and_left_there(rig, reach_um, how, caplog):
    focus = rig.open()
    rig.stick(0, 150 + reach_um)
    if how == "swing":
        rig.swing()
    else:
        times_s = rig.clock.now_s() + np.array([0, 0.01 if how == "step" else 3])
        focus.follow(FocusPath(times_s, np.array([150.0, 210.0])))
    with pytest.raises(DeviceError, match="short of"):
        rig.watch(1.5 + reach_um / 20 * (how == "creep"))
    rig.close()
    assert rig.controller.offset_um == pytest.approx(reach_um, abs=0.4)
    assert not reach_um or "keeps an offset" in caplog.text


def test_an_input_that_another_program_detaches_is_named(rig):
    focus = rig.open()
    rig.controller.answer("STP"), rig.controller.answer("ERR?")
    focus.step_to(170.0)
    with pytest.raises(DeviceError, match="has been detached"):
        rig.watch(1.5)


@pytest.mark.parametrize("attached", [True, False])
def test_where_the_parameter_cannot_be_read_the_first_move_tells(rig, attached):
    del rig.controller.commands["SPA?"]
    rig.controller.analog_input = 2 * attached
    focus = rig.open()
    rig.controller.move_microscope(160.0)
    rig.watch(0.5)
    focus.step_to(170.0)
    assert rig.watch(0.4).measured_um[-1] == pytest.approx(170, abs=0.2)
    assert rig.controller.target_um() == pytest.approx(180 if attached else 170, abs=0.2)
    assert bool(rig.sums) == attached


def test_error_72_is_believed_where_the_parameter_denies_it(rig):
    rig.controller.commands["SPA?"] = lambda item, number: f"{item} {number}=0"
    rig.open().step_to(170.0)
    assert rig.watch(0.4).measured_um[-1] == pytest.approx(170, abs=0.2)
    assert rig.controller.offset_um == pytest.approx(20, abs=0.1)


def test_forced_it_sends_no_move_to_find_out(rig):
    del rig.controller.commands["SPA?"]
    rig.open(summed=True).step_to(170.0)
    rig.watch(0.1)
    assert rig.sums
    assert not any(command.startswith("MOV") for command in rig.heard)


@pytest.mark.parametrize(
    ("change", "keys", "words"),
    [
        (lambda _: None, {"summed": False}, "focus.summed = false forbids"),
        (lambda controller: controller.answer("STP"), {"summed": True}, "input detached"),
        (lambda controller: controller.commands.pop("AOS?"), {}, "has no AOS"),
        (lambda controller: controller.move_microscope(5.0), {}, "outside the rig's limits"),
    ],
)
def test_what_cannot_work_is_refused_with_nothing_set(rig, change, keys, words):
    change(rig.controller)
    with pytest.raises(DeviceError, match=words):
        rig.open(**keys)
    assert all("?" in command for command in rig.heard)


@pytest.mark.parametrize("fault", [hang_up, lambda _: None, lambda _: "1=\xf8"])
def test_after_a_failure_it_glides_back_on_a_new_connection_and_never_detaches(fault):
    with emulator_of(analog_input=True) as emulator:
        with open_focus(emulator, timeout_s=1.0) as bench:
            bench.drivers["focus"].step_to(210.0)
            eventually(lambda: emulator.controller.offset_um > 9.9)
            tamper_once(emulator.servers["focus"], "POS?", fault)
            with pytest.raises(DeviceError):
                read_until_it_fails(bench.drivers["focus"])
        assert (emulator.controller.offset_um, emulator.controller.analog_input) == (0, 2)


@pytest.mark.parametrize("tells", [True, False])
def test_an_input_that_is_attached_after_our_last_move_stays_attached(emulator, tells):
    if not tells:
        del emulator.controller.commands["SPA?"]
    heard = overhear(emulator.servers["focus"])
    with open_focus(emulator) as bench:
        bench.drivers["focus"].step_to(201.0)
        eventually(lambda: "MOV 1 201" in heard)
        bench.drivers["focus"].stop()
        emulator.controller.attach_analog_input()
    assert emulator.controller.analog_input == 2
