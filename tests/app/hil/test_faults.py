"""Each fault ends `run --hil` with a plain message, status 3, a safe rig and a readable record."""

import errno
import itertools
import json
import signal
import socket
import time

import numpy as np
import pytest
from attrs import evolve

from rig_kit import emulator_of, eventually, hang_up, overhear, reply_late, tamper_once, write_rig
from stillplane.__main__ import main
from stillplane._hil import session
from stillplane_control import frame_sender
from stillplane_control.host_clock import HostClock
from stillplane_control.recording.movie import MovieWriter
from stillplane_control.recording.reader import open_recording
from stillplane_control.recording.saved_run import read_run_record
from stillplane_control.run_record.recorder import RunRecorder
from stillplane_twin.wire.daq_card import DaqError, Status

FRAMES_BEFORE_FAULT = 3


class Trial:
    """One run against an emulator, with something done to it once frames are flowing."""

    def __init__(self, emulator, folder, monkeypatch, capsys):
        self.emulator, self.folder, self.patch, self.capsys = emulator, folder, monkeypatch, capsys
        self.heard = []
        for role, server in emulator.servers.items():
            overhear(server, self.heard, role)

    def run(self, fault=None, settings=(), **rig):
        count, on_frame = itertools.count(1), RunRecorder.on_frame

        def sabotage(recorder, frame):
            on_frame(recorder, frame)
            if next(count) == FRAMES_BEFORE_FAULT and fault:
                assert self.emulator.twin.laser.fraction == pytest.approx(1)
                self.heard.clear()
                fault(self)

        self.patch.setattr(RunRecorder, "on_frame", sabotage)
        flags = [
            "--hil",
            write_rig(self.folder, self.emulator, **rig),
            "--out",
            self.folder / "run",
        ]
        flags += [word for key in settings for word in ("--set", key)]
        status = main(["run", "phantom", "--method", "paper", *map(str, flags)])
        return status, " ".join(self.capsys.readouterr().err.split())

    def assert_safe_and_recorded(self):
        twin = self.emulator.twin
        assert (twin.laser.fraction, twin.generator.output) == (0, False)
        steps = ("laser", "VOLT 0.08"), ("generator", "OUTP OFF"), ("focus", "STP")
        order = [self.heard.index(step) for step in steps]
        assert order == sorted(order)
        assert not any(command.startswith("MOV ") for _, command in self.heard[order[-1] :])
        assert len(list(open_recording(self.folder / "run").frames())) >= FRAMES_BEFORE_FAULT - 1
        assert main(["inspect", str(self.folder / "run")]) == 0

    def alter_frames(self, change):
        send = self.emulator.outlet.send
        self.emulator.outlet.send = lambda frame: change(send, frame)

    def resize_payload(self, size):
        sender = self.emulator.outlet.sender
        self.alter_frames(lambda _, frame: sender.send_frame(frame.number, bytes(size), 64, 64))


@pytest.fixture
def trial(request, tmp_path, monkeypatch, capsys):
    with emulator_of(folder=tmp_path / "frames", **getattr(request, "param", {})) as emulator:
        yield Trial(emulator, tmp_path, monkeypatch, capsys)


def stop_short(trial):
    piezo = trial.emulator.twin.focus.piezo
    position_um = piezo.position_um
    piezo.position_um = lambda times_s: position_um(times_s) + 7


def cut_within_a_frame(trial):
    send_all = socket.socket.sendall

    def cutting(link, data):
        if len(data) == 64 * 64 * 2:
            hang_up(send_all(link, data[:1000]))
        send_all(link, data)

    trial.patch.setattr(socket.socket, "sendall", cutting)


def fill_the_disk(trial):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    written = trial.folder / "run" / "record" / "frames.csv"
    eventually(lambda: written.read_text().count("\n") > FRAMES_BEFORE_FAULT)
    trial.patch.setattr(MovieWriter, "write", refuse)


FAULTS = {
    "cut focus": (lambda t: tamper_once(t.emulator.servers["focus"], "POS?", hang_up), "cut off"),
    "cut stream": (lambda t: t.emulator.outlet.close(), "cut off"),
    "garbled reply": (
        lambda t: tamper_once(t.emulator.servers["focus"], "POS?", lambda _: "1=2\xf8O.#"),
        "garbled",
    ),
    "stale reply": (
        lambda t: tamper_once(t.emulator.servers["focus"], "MOV 1", lambda _: "1=400"),
        "earlier question",
    ),
    "servo off": (lambda t: t.emulator.controller.answer("SVO 1 0"), "servo is off"),
    "stops short": (stop_short, "µm short of"),
    "frame cut off": (cut_within_a_frame, "truncated frame, 1000 of 8192 bytes"),
    "truncated frame": (lambda t: t.resize_payload(8000), "truncated frame"),
    "oversized frame": (lambda t: t.resize_payload(9000), "oversized frame"),
    "garbled stream": (lambda t: t.patch.setattr(frame_sender, "MAGIC", b"HTTP"), "starts with"),
    "backwards times": (
        lambda t: t.alter_frames(lambda send, frame: send(evolve(frame, stamp_s=-frame.stamp_s))),
        "runs backwards",
    ),
    "full disk": (fill_the_disk, "disk may be full"),
}


@pytest.mark.parametrize(("fault", "words"), FAULTS.values(), ids=FAULTS)
def test_a_fault_ends_the_run_safely(trial, fault, words):
    status, message = trial.run(fault, scanner={"wait_s": 0.5})
    assert (status, words in message) == (3, True), message
    trial.assert_safe_and_recorded()


def lose_the_monitor(trial):
    answer = trial.emulator.daq.answer

    def failing(name, request):
        if name == "ReadAnalogF64":
            raise DaqError(Status.INPUT_OVERWRITTEN)
        return answer(name, request)

    trial.emulator.daq.answer = failing


@pytest.mark.parametrize("trial", [{"focus": "nidaq"}], indirect=True)
@pytest.mark.parametrize(
    ("fault", "words", "is_dark"),
    [
        (stop_short, "short of", True),
        (lose_the_monitor, "overwritten", True),
        (lambda t: t.emulator.daq.close(), "BLOCK THE BEAM", False),
    ],
)
def test_a_fault_of_the_analog_focus_leaves_it_still(trial, fault, words, is_dark):
    status, message = trial.run(fault)
    assert (status, words in message) == (3, True), message
    twin, now_s = trial.emulator.twin, trial.emulator.live.clock.now_s()
    assert (twin.laser.fraction == 0, twin.generator.output) == (is_dark, False)
    assert np.ptp(twin.focus.piezo.commanded_um(now_s + np.linspace(0.04, 1))) == 0


def test_a_reply_that_comes_after_its_time(trial):
    def fault(_):
        reply_late(trial.emulator.servers["focus"], "POS?")

    status, message = trial.run(fault, focus={"timeout_s": 1.0})
    assert (status, "no reply within 1 s" in message) == (3, True), message
    trial.assert_safe_and_recorded()


@pytest.mark.parametrize(
    ("trial", "fault", "words"),
    [
        ({"frames": "scanimage"}, lambda t: t.emulator.outlet.close(), "cut off"),
        (
            {"frames": "prairie"},
            lambda t: tamper_once(t.emulator.outlet.server, "", hang_up),
            "cut",
        ),
        ({"controller": "E-709", "focus": "pi-serial", "latency_ms": 16}, stop_short, "short of"),
    ],
    indirect=["trial"],
)
def test_so_does_a_fault_of_another_device(trial, fault, words):
    status, message = trial.run(fault, scanner={"wait_s": 4})
    assert (status, words in message) == (3, True), message
    trial.assert_safe_and_recorded()


@pytest.mark.parametrize(
    "trial",
    [{"frames": each} for each in ("stream", "scanimage", "prairie", "thorimage")],
    indirect=True,
)
def test_frames_that_stop_coming(trial):
    status, message = trial.run(lambda t: t.alter_frames(lambda *_: None), scanner={"timeout_s": 1})
    assert (status, "no frame for 1" in message) == (3, True), message
    trial.assert_safe_and_recorded()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_even_if_it_comes_again_during_the_shutdown(trial, number):
    def interrupt(_):
        tamper_once(
            trial.emulator.servers["generator"], "OUTP OFF", lambda _: signal.raise_signal(number)
        )
        signal.raise_signal(number)

    assert trial.run(interrupt)[0] == 130
    trial.assert_safe_and_recorded()


@pytest.mark.parametrize("role", ["focus", "scanner", "generator"])
def test_a_refused_connection_leaves_the_other_devices_safe(trial, role):
    trial.emulator.twin.laser.fraction = 1.0
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        resource = {"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"}
        status, message = trial.run(**{role: resource if role == "generator" else {"port": port}})
    assert (status, str(port) in message, "refused" in message) == (3, True, True), message
    assert trial.emulator.twin.laser.fraction == 0
    assert trial.emulator.twin.generator.output == (role == "generator")
    assert not any((trial.folder / "run").iterdir())


def test_a_laser_that_cannot_be_darkened_is_called_out(trial):
    def fault(_):
        trial.emulator.servers["laser"].answer = lambda command: "?" if "?" in command else None
        trial.emulator.controller.answer("SVO 1 0")

    status, message = trial.run(fault)
    assert (status, "BLOCK THE BEAM" in message) == (3, True), message
    assert not trial.emulator.twin.generator.output
    assert ("focus", "STP") in trial.heard


def test_lost_frames_a_slow_consumer_and_a_stepping_clock_are_survived(
    tmp_path, monkeypatch, capsys
):
    steps_s = [0.0]
    clock = HostClock(lambda: time.perf_counter() + steps_s[0])
    monkeypatch.setattr(session, "HostClock", lambda: clock)

    def hardship(_):
        steps_s[0] = 0.0156
        time.sleep(0.6)

    quick = {"motion.frequency_hz": 5.0, "motion.span_um": 20, "scanner.rate_fps": 150}
    with emulator_of(quick | {"scanner.drop_fraction": 0.05}) as emulator:
        settings = "paper.heights=12", "paper.frames_per_height=30", "paper.harmonics=2"
        settings += "duration_s=0.5", "motion.frequency_hz=5"
        status, message = Trial(emulator, tmp_path, monkeypatch, capsys).run(hardship, settings)
    assert status == 0, message
    notes = json.loads((tmp_path / "run" / "summary.json").read_text())["notes"]
    assert any("frames were skipped" in note for note in notes)
    record = read_run_record(tmp_path / "run")
    assert 2 in np.diff(record.numbers)
    assert np.diff(record.numbers)[FRAMES_BEFORE_FAULT - 1] > 20, "the backlog is bounded"
