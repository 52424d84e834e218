"""The built-in drivers against devices that answer late, without end, absurdly or not at all."""

import math
import socket
import threading
import time
from contextlib import ExitStack
from unittest.mock import Mock

import pytest
import pyvisa

from rig_kit import (
    bench_on,
    emulator_of,
    eventually,
    open_focus,
    read_until_it_fails,
    reply_late,
    tamper_once,
)
from stillplane_control.drivers import opening, paced_focus
from stillplane_control.drivers.pi import link
from stillplane_control.drivers.pi.channel import Channel
from stillplane_control.errors import DeviceError


@pytest.mark.parametrize(
    ("query", "reply", "words"),
    [
        ("POS?", "1=1e30", r"position of 1e\+30 µm"),
        ("MOV?", "1=-5000", "position of -5000 µm"),
        ("TMX?", "1=inf", "garbled"),
        ("SVO?", "1=7", "garbled"),
        ("VEL?", "1=1e-9", "VEL of 1e-09"),
        ("SAI?", "1" * 3000, "garbled"),
    ],
    ids=lambda value: value[:8],
)
def test_an_absurd_value_of_a_pi_controller_is_named(emulator, query, reply, words):
    emulator.controller.commands[query] = lambda *_: reply
    with pytest.raises(DeviceError, match=words), open_focus(emulator) as bench:
        read_until_it_fails(bench.drivers["focus"])


@pytest.mark.parametrize(("query", "reply"), [("WMS?", "1=0"), ("SPA?", "1 0x0e000200=1e-300")])
def test_a_wave_generator_that_makes_no_sense_is_done_without(emulator, query, reply):
    emulator.controller.commands[query] = lambda *_: reply
    with open_focus(emulator) as bench:
        assert bench.drivers["focus"].wave is None


def test_a_controller_that_babbles_slowly_is_given_up_on():
    channel = Channel(Mock(read=lambda: time.sleep(0.01) or "1=2 \n"), 0.02, 0.0)
    with pytest.raises(ValueError, match="1=2"):
        channel.greet("")


@pytest.mark.parametrize("fault", [reply_late, lambda *at: tamper_once(*at, lambda _: None)])
def test_a_missing_answer_is_a_time_out_though_others_were_under_way(fault):
    with (
        emulator_of(focus="pi-serial", latency_ms=16) as emulator,
        open_focus(emulator, timeout_s=0.7) as bench,
    ):
        assert bench.drivers["focus"].pace.under_way > 1
        fault(emulator.servers["focus"], "POS?")
        with pytest.raises(DeviceError, match=r"no reply within 0\.7 s"):
            read_until_it_fails(bench.drivers["focus"])


def deliver_late(server, late):
    """As a serial line does: ahead of the next answer, on whatever connection."""
    answer = server.answer

    def behind_it(command):
        if (reply := answer(command)) is None:
            return None
        server.answer = answer
        return f"{late}\n{reply}"

    server.answer = behind_it


def test_late_answers_of_a_pi_controller_are_passed_over_on_a_new_connection(emulator):
    with open_focus(emulator) as bench:
        focus = bench.drivers["focus"]

        def ask_anew():
            focus.axis.link.close()
            deliver_late(emulator.servers["focus"], "1=399\n0")
            depths_um = []
            focus.axis.link.insist(lambda: depths_um.append(focus.axis.depth_um()))
            return depths_um

        assert focus.between_ticks(ask_anew) == pytest.approx([200], abs=0.2)


def test_so_are_those_of_the_generator(emulator):
    with bench_on(emulator, only=["generator"]) as bench:
        generator = bench.drivers["generator"]
        generator.link.close()
        deliver_late(emulator.servers["generator"], "7\n1")
        assert generator.frequency_hz() == 0.5


def test_a_laser_that_hears_but_never_answers_is_still_told_to_go_dark(emulator):
    with bench_on(emulator, only=["laser"]) as bench:
        laser, server = bench.drivers["laser"], emulator.servers["laser"]
        laser.set_power(1.0)
        laser.link.close()
        answer = server.answer
        server.answer = lambda command: answer(command) and "?" * 600
        with pytest.raises(DeviceError, match="garbled"):
            laser.set_power(0.0)
        eventually(lambda: emulator.twin.laser.fraction == 0)


@pytest.mark.parametrize("reply", ["nan", "9.91E37", "0", "-3", "1e12", "5" * 600], ids=len)
def test_an_absurd_frequency_is_garbled(emulator, reply):
    with bench_on(emulator, only=["generator"]) as bench:
        tamper_once(emulator.servers["generator"], "FREQ?", lambda _: reply)
        with pytest.raises(DeviceError, match="garbled"):
            bench.drivers["generator"].frequency_hz()


@pytest.mark.parametrize(
    ("role", "owner", "name", "error"),
    [
        ("focus", socket, "create_connection", TimeoutError()),
        ("focus", socket, "create_connection", ConnectionRefusedError(10061, "Windows' words")),
        (
            "generator",
            pyvisa.ResourceManager,
            "open_resource",
            Exception("could not connect: -1073807339"),
        ),
    ],
)
def test_a_refusal_as_windows_reports_it_is_named(emulator, monkeypatch, role, owner, name, error):
    monkeypatch.setattr(owner, name, Mock(side_effect=error))
    with (
        pytest.raises(DeviceError, match="connection was refused"),
        bench_on(emulator, only=[role]),
    ):
        pass


def test_a_connect_that_hangs_is_given_up_and_closed_if_it_ever_ends(emulator, monkeypatch):
    released, gateway = threading.Event(), Mock()
    monkeypatch.setattr(opening, "LIMIT_S", 0.0)
    monkeypatch.setattr(link, "open_gateway", lambda _: released.wait() and gateway)
    with pytest.raises(DeviceError, match="hangs"), open_focus(emulator, timeout_s=0.05):
        pass
    released.set()
    eventually(lambda: gateway.close.called)


def test_a_library_that_hangs_holds_up_neither_stopping_nor_closing(emulator, monkeypatch):
    monkeypatch.setattr(paced_focus, "_IF_HUNG_S", 0.05)
    with ExitStack() as stack:
        released, hung = threading.Event(), threading.Event()
        stack.callback(released.set)
        focus = stack.enter_context(open_focus(emulator)).drivers["focus"]
        stack.callback(focus.axis.link.close)
        monkeypatch.setattr(focus, "_longest_job_s", 0.05)
        focus.axis.link.post = lambda _: hung.set() or released.wait()
        hung.wait()
        for call in (focus.stop, focus.close):
            with pytest.raises(DeviceError, match="hangs"):
                call()


@pytest.mark.parametrize(
    ("call", "change", "words"),
    [
        ("ReadAnalogScalarF64", lambda _: {"value": math.nan}, "nan V"),
        ("GetTimingAttributeDouble", lambda _: {"value": 0.0}, "clock of 0 Hz"),
        ("GetReadAttributeUInt32", lambda _: {"value": 2**32 - 1}, "waiting samples"),
        ("ReadAnalogF64", lambda was: was | {"read_array": was["read_array"] * 2}, "garbled"),
        *(
            ("ReadAnalogF64", lambda was, volts=volts: was | {"read_array": [volts]}, "no possible")
            for volts in (math.nan, math.inf, 1e6, 5.0)
        ),
    ],
)
def test_an_absurd_value_of_a_card_is_named(call, change, words):
    with emulator_of(focus="nidaq") as emulator:
        answer = emulator.daq.answer
        emulator.daq.answer = lambda name, request: (change if name == call else lambda was: was)(
            answer(name, request)
        )
        with pytest.raises(DeviceError, match=words), open_focus(emulator):
            pass
