"""Devices that pass every call on, and note it for the run record."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from attrs import evolve

from stillplane_control.compensation.outcome import Observer
from stillplane_control.devices import (
    SAMPLES_KEPT_S,
    FocusDrive,
    FocusLimits,
    FocusPath,
    FocusTrace,
    Frame,
    Laser,
    MotionGenerator,
    Rig,
    Stage,
    Waveform,
)
from stillplane_control.errors import DeviceError

Command = tuple[float, str, tuple[object, ...]]
"""When, which method of which device, and with what."""

_Note = Callable[..., None]
NO_SAMPLES = FocusTrace(*np.empty((3, 0)))


class Taps:
    """The tapped devices of a rig. A command is noted before it is tried."""

    def __init__(self, rig: Rig, keep: Callable[[Command], None]) -> None:
        def note(name: str, *values: object) -> None:
            with suppress(DeviceError):  # a clock that has failed must not keep the laser on
                keep((rig.clock.now_s(), name, values))

        self.focus = _Focus(rig.focus, note)
        self.laser = _Laser(rig.laser, note)
        self.generator = _Generator(rig.generator, note) if rig.generator else None
        self.stage = _Stage(rig.stage, note) if rig.stage else None


class FocusPoller(Observer):
    """Stands in for a recorder: the stall guard sees the position only when that is read."""

    def __init__(self, rig: Rig) -> None:
        self._focus = _Focus(rig.focus, lambda *_: None)
        self.rig = evolve(rig, focus=self._focus)

    def on_frame(self, frame: Frame) -> None:
        self.on_idle()

    def on_idle(self) -> None:
        self._focus.poll()
        self._focus.unrecorded()


class _Focus:
    """Reading the position uses the samples up, so each is kept for both controller and record."""

    def __init__(self, drive: FocusDrive, note: _Note) -> None:
        self._drive, self._note = drive, note
        self._unread: deque[FocusTrace] = deque()
        self._unrecorded: list[FocusTrace] = []

    @property
    def limits(self) -> FocusLimits:
        return self._drive.limits

    def step_to(self, depth_um: float) -> None:
        self._note("focus.step_to", depth_um)
        self._drive.step_to(depth_um)

    def follow(self, path: FocusPath) -> None:
        # Only its ends: what was really sent stands beside the read-back.
        ends = *path.times_s[:1], *path.depths_um[:1], *path.times_s[-1:], *path.depths_um[-1:]
        self._note("focus.repeat" if path.repeats else "focus.follow", *ends)
        self._drive.follow(path)

    def read_back(self) -> FocusTrace:
        self.poll()
        traces, self._unread = list(self._unread), deque()
        return FocusTrace.joined([NO_SAMPLES, *traces])

    def stop(self) -> None:
        self._note("focus.stop")
        self._drive.stop()

    def poll(self) -> None:
        trace = self._drive.read_back()
        if len(trace.times_s):
            self._unrecorded.append(trace)
            self._unread.append(trace)
            while self._unread[0].times_s[-1] < trace.times_s[-1] - SAMPLES_KEPT_S:
                self._unread.popleft()

    def unrecorded(self) -> list[FocusTrace]:
        traces, self._unrecorded = self._unrecorded, []
        return traces


class _Laser:
    def __init__(self, laser: Laser, note: _Note) -> None:
        self._laser, self._note = laser, note

    def set_power(self, fraction: float) -> None:
        self._note("laser.set_power", fraction)
        self._laser.set_power(fraction)


class _Generator:
    def __init__(self, generator: MotionGenerator, note: _Note) -> None:
        self._generator, self._note = generator, note

    def configure(self, waveform: Waveform, frequency_hz: float, amplitude_v: float) -> None:
        self._note("generator.configure", waveform, frequency_hz, amplitude_v)
        self._generator.configure(waveform, frequency_hz, amplitude_v)

    def frequency_hz(self) -> float:
        return self._generator.frequency_hz()

    def set_output(self, on: bool) -> None:
        self._note("generator.set_output", int(on))
        self._generator.set_output(on)


class _Stage:
    def __init__(self, stage: Stage, note: _Note) -> None:
        self._stage, self._note = stage, note

    def shift_sample(self, deeper_um: float) -> None:
        self._note("stage.shift_sample", deeper_um)
        self._stage.shift_sample(deeper_um)
