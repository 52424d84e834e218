from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rig_kit import (
    eventually,
    open_focus,
    overhear,
    read_until_it_fails,
    rig_settings,
    tamper_once,
    triangle,
)
from stillplane_control.drivers.pi import probes
from stillplane_control.drivers.pi.pace import Pace
from stillplane_control.drivers.pi.pifoc import Pifoc
from stillplane_control.drivers.pi.stream import TargetStream
from stillplane_control.drivers.pi.wave import table_shape
from stillplane_control.errors import DeviceError


def fails_with(focus, words):
    with pytest.raises(DeviceError, match=words):
        read_until_it_fails(focus)


def test_opening_sends_no_target_logs_nothing_and_clears_an_old_error(emulator, caplog):
    caplog.set_level("DEBUG")
    emulator.controller.answer("NONSENSE")
    heard = overhear(emulator.servers["focus"])
    with open_focus(emulator) as bench:
        assert "E-754" in bench.drivers["focus"].axis.identity
        assert all("?" in command for command in heard)
    assert not caplog.records


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"max_um": 401}, "travels from 0 to 400 µm"), ({"axis": "Z"}, r"axes \['1'\]")],
)
def test_settings_are_held_against_the_device(emulator, keys, words):
    with pytest.raises(DeviceError, match=words):
        Pifoc(rig_settings(emulator, focus=keys).focus, emulator.live.clock)


def test_the_servo_is_switched_on_only_if_the_rig_file_says_so(emulator):
    emulator.controller.servo = False
    with pytest.raises(DeviceError, match="switch_servo_on"), open_focus(emulator):
        pass
    with open_focus(emulator, switch_servo_on=True):
        assert emulator.controller.servo


def test_an_inverted_axis_mirrors_within_the_limits(emulator):
    with open_focus(emulator, inverted=True, min_um=100, max_um=350) as bench:
        bench.drivers["focus"].step_to(110.0)
        eventually(lambda: emulator.controller.target_um() == 340)


@pytest.mark.parametrize("stale", ["1=400", "0"])
def test_a_stale_reply_is_never_taken_for_a_position(emulator, stale):
    with open_focus(emulator) as bench:
        focus = bench.drivers["focus"]
        tamper_once(emulator.servers["focus"], "MOV 1", lambda _: stale)
        focus.step_to(201.0)
        with pytest.raises(DeviceError, match="earlier question"):
            eventually(lambda: (abs(focus.read_back().measured_um - 200) > 2).any())


def test_after_a_time_out_it_stops_on_a_new_connection(emulator):
    with open_focus(emulator, timeout_s=1.0) as bench:
        focus = bench.drivers["focus"]
        focus.step_to(201.0)
        eventually(lambda: emulator.controller.target_um() == 201)
        tamper_once(emulator.servers["focus"], "POS?", lambda _: None)
        fails_with(focus, "no reply within 1 s")
        heard = overhear(emulator.servers["focus"])
        focus.stop()
        assert heard[-2:] == ["STP", "ERR?"]
        fails_with(focus, "no reply")


@pytest.mark.parametrize("reply", ["1=nan", "1=", "\xff\x80?", "1=1\n2=2", "1=2 3"])
def test_a_garbled_position_is_a_plain_failure(emulator, reply):
    with open_focus(emulator) as bench:
        tamper_once(emulator.servers["focus"], "POS?", lambda _: reply)
        fails_with(bench.drivers["focus"], "garbled")


def test_a_periodic_path_goes_to_the_wave_generator_and_is_restarted(emulator):
    heard = overhear(emulator.servers["focus"])
    with open_focus(emulator, wave={"restart_s": 0.05, "max_points": 50}) as bench:
        focus = bench.drivers["focus"]
        focus.follow(triangle(bench.clock))
        eventually(lambda: heard.count("WGO 1 1") >= 2)
        chunks = [command.split() for command in heard if command.startswith("WAV")]
        assert [chunk[2:6] for chunk in chunks[:2]] == [
            ["X", "PNT", "1", "10"],
            ["&", "PNT", "11", "10"],
        ]
        assert "WTR 1 40 1" in heard
        focus.step_to(210.0)
        eventually(lambda: emulator.controller.target_um() == 210)
        assert not emulator.controller.wave.running


def test_a_controller_that_hears_but_no_longer_answers_has_its_wave_stopped(emulator):
    server, wave = emulator.servers["focus"], emulator.controller.wave
    with open_focus(emulator, wave={"max_points": 20}, timeout_s=0.5) as bench:
        focus, answer = bench.drivers["focus"], server.answer
        focus.follow(triangle(bench.clock))
        eventually(lambda: wave.running)
        server.answer = lambda command: answer(command) and None
        with pytest.raises(DeviceError, match="no reply"):
            focus.stop()
        eventually(lambda: not wave.running)
        server.answer = answer


def test_the_rate_goes_to_generator_0_where_1_is_refused(emulator):
    server, heard = emulator.servers["focus"], overhear(emulator.servers["focus"])
    answer = server.answer
    server.answer = lambda command: answer(command.replace("WTR 1", "WTR 9"))
    with open_focus(emulator, wave={"max_points": 20}) as bench:
        bench.drivers["focus"].follow(triangle(bench.clock))
        eventually(lambda: "WGO 1 1" in heard)
    assert "WTR 0 100 1" in heard


def test_a_controller_without_a_wave_generator_is_streamed_to(emulator):
    del emulator.controller.commands["WGO"]
    heard = overhear(emulator.servers["focus"])
    with open_focus(emulator) as bench:
        bench.drivers["focus"].follow(triangle(bench.clock))
        eventually(lambda: len({command for command in heard if command[:4] == "MOV "}) > 30)
    assert not any(command.startswith("W") for command in heard)


def test_the_data_recorder_shows_the_dead_time(emulator):
    with open_focus(emulator) as bench:
        focus = bench.drivers["focus"]
        trace = focus.between_ticks(lambda: probes.record_step(focus.axis, 210, 0.02, bench.clock))
    assert trace.commanded_um == pytest.approx(210)
    assert trace.times_s[np.argmax(trace.measured_um > 200.2)] == pytest.approx(0.007, abs=0.0006)


def test_a_read_out_that_ends_with_its_header_is_a_failure(emulator):
    tamper_once(emulator.servers["focus"], "DRR?", lambda _: "# DIM = 2 \n# END_HEADER")
    with open_focus(emulator) as bench, pytest.raises(DeviceError, match="no data"):
        focus = bench.drivers["focus"]
        focus.between_ticks(lambda: probes.record_step(focus.axis, 210, 0.01, bench.clock))


def test_a_missing_library_names_the_setting(emulator, tmp_path):
    keys = {"driver": "pi-library", "serial_number": "1", "library": tmp_path / "PI_none.dll"}
    with pytest.raises(DeviceError, match=r"focus\.library"), open_focus(emulator, **keys):
        pass


def test_samples_are_stamped_mid_query_and_slow_ones_left_out():
    trips_s = [0.0002, 0.0002, 0.0015, 0.0004, 0.0009]
    times_s = iter(
        [index + part * trip_s for index, trip_s in enumerate(trips_s) for part in (0, 1)]
    )
    axis = Mock(depth_at=lambda _: 0.0)
    stream = TargetStream(axis, Pace(0.002, 0.0002), Mock(now_s=times_s.__next__))
    samples = [each for index in range(5) for each in stream.tick(0, "MOV" * (index == 4))]
    assert [time_s for time_s, *_ in samples] == pytest.approx([0.0001, 1.0001, 3.0002, 4.00045])


@given(st.floats(500, 1e6), st.integers(16, 65536))
def test_a_table_fits_and_keeps_the_period(cycles, max_points):
    points, rate = table_shape(cycles, max_points)
    assert points <= max_points
    assert abs(points * rate - cycles) <= rate / 2 + 1e-6
