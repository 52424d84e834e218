"""A program that is refused a device changes nothing for the one that has it."""

import socket
from contextlib import closing

import pytest

from rig_kit import bench_on, emulator_of, eventually, open_focus, overhear, rig_settings, write_rig
from stillplane._hil.doctor import examine
from stillplane_control.drivers.daq.card import Card
from stillplane_control.errors import DeviceBusyError, DeviceError

SENSOR = {"driver": "nidaq", "input": "Dev1/ai1"}


@pytest.mark.parametrize("role", ["focus", "laser", "sensor"])
def test_each_task_of_a_card_in_use_is_refused_and_the_first_program_goes_on(role):
    with (
        emulator_of(focus="nidaq") as emulator,
        bench_on(emulator, only=["focus", "laser"]) as first,
    ):
        first.drivers["laser"].set_power(1.0)
        with pytest.raises(DeviceBusyError), bench_on(emulator, only=[role], sensor=SENSOR):
            pass
        assert emulator.twin.laser.fraction == pytest.approx(1)
        first.drivers["focus"].step_to(205.0)
        eventually(lambda: (first.drivers["focus"].read_back().measured_um > 204.8).any())


def test_an_output_that_the_microscope_holds_is_refused_before_the_first_move():
    with emulator_of(focus="nidaq") as emulator:
        with closing(Card("Theirs", rig_settings(emulator).daq, 10.0)) as card:
            task = card.new_task()
            task.ao_channels.add_ao_voltage_chan("Dev1/ao0")
            card.reserve(task)
            with pytest.raises(DeviceBusyError, match="Another program"), open_focus(emulator):
                pass
        with open_focus(emulator):
            pass


def test_a_pi_controller_that_another_stillplane_has_is_not_even_called(emulator):
    with open_focus(emulator):
        for _ in range(2):
            with pytest.raises(DeviceBusyError, match="another Stillplane"), open_focus(emulator):
                pass
    with open_focus(emulator):
        pass


def test_nor_is_the_stream_of_its_microscope_switched(tmp_path):
    with emulator_of(folder=tmp_path, frames="prairie") as emulator, open_focus(emulator):
        heard = overhear(emulator.outlet.server)
        findings = dict(examine(write_rig(tmp_path, emulator)))
    assert "another Stillplane" in findings["focus"].fact
    assert "not tried" in findings["scanner"].fact
    assert not heard


def test_a_serial_port_in_use_is_refused(emulator, serial_port):
    with serial_port(emulator.controller.answer) as port:
        keys = {"driver": "pi-serial", "serial_port": port}
        with open_focus(emulator, **keys) as first:
            with pytest.raises(DeviceBusyError, match="in use"), open_focus(emulator, **keys):
                pass
            eventually(lambda: len(first.drivers["focus"].read_back().times_s))


def test_one_that_takes_the_connection_and_ignores_it_has_another_client(emulator):
    heard = overhear(emulator.servers["focus"])
    with (
        socket.create_connection(("127.0.0.1", emulator.servers["focus"].port)),
        pytest.raises(DeviceBusyError, match="the laser was left as it is"),
        open_focus(emulator, timeout_s=0.2),
    ):
        pass
    assert eventually(lambda: heard[1:] and heard) == ["ERR?", "*IDN?"]


def test_one_that_is_switched_off_is_not_busy(emulator):
    emulator.servers["focus"].close()
    with pytest.raises(DeviceError, match="was refused") as failure, open_focus(emulator):
        pass
    assert not isinstance(failure.value, DeviceBusyError)
