"""The laser's watchdog: knows what it has confirmed, and sees to it that it goes dark."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from stillplane_control.devices import Frame, Laser, PatientScanner, ScanFormat
from stillplane_control.drivers.lab import LabDevice
from stillplane_control.drivers.laser import ManualLaser
from stillplane_control.drivers.safety.shutdown import BLOCK_THE_BEAM
from stillplane_control.errors import DeviceError
from stillplane_control.notices import tell

_RETRY_S, _CONFIRM_S = 0.25, 1.0
_PROMPT_S = 0.5  # a sound laser has answered by then
_UNATTENDED_S = 2.0  # longer than the controller works between two frames
_POLL_S = 0.005
_BY_HAND = "The laser is set by hand, so it may be on. Close the shutter yourself."


class KeptLaser:
    """A `Laser` that retries a command to darken, and darkens if frames stop being taken.

    `laser` leads to `device`. If calls to that are timed, a thread does this inside the `with`
    block; else call `tend`. Times are the host's, since the rig's clock may be what has failed.
    """

    def __init__(self, laser: Laser, device: LabDevice) -> None:
        self._laser, self._overdue, self._watched = laser, device.calls.overdue, device.calls.timed
        self.manual = isinstance(device.own, ManualLaser)
        self._confirm_dark: Callable[[], None] | None = getattr(device, "confirm_dark", None)
        self._commanding, self._wake = threading.Lock(), threading.Event()
        self._wanted = 0.0
        self._latched = self._lapsed = self._confirmed_dark = self._closing = False
        self._fault = ""
        self._lit_s = self._confirmed_s = time.perf_counter()
        self._attended_until_s = math.inf
        self._thread = threading.Thread(target=self._watch, name="laser", daemon=True)

    def __enter__(self) -> Self:
        if self._watched:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._latched = self._closing = True
        self._wake.set()
        if self._watched:
            self._thread.join(_PROMPT_S)

    @property
    def lit(self) -> bool:
        """Whether it is meant to be on."""
        return bool(self._wanted and not (self._latched or self._lapsed))

    @property
    def dark(self) -> bool:
        """Whether the device has confirmed it. For a moment it is neither this nor `lit`."""
        return self._confirmed_dark and not (self.lit or self.manual)

    @property
    def doubt(self) -> str:
        """Why it may be on although it is meant to be dark; nothing if there is no such doubt."""
        if self.lit or self.dark:
            return ""
        if self.manual:
            return _BY_HAND
        if self._fault:
            return f"{BLOCK_THE_BEAM} {self._fault}"
        if time.perf_counter() > self._lit_s + _PROMPT_S:
            return f"{BLOCK_THE_BEAM} It has not confirmed the command to darken."
        return ""

    def set_power(self, fraction: float) -> None:
        self._note_if_lit()
        self._wanted, self._lapsed = fraction, False
        with self._commanding:
            self._send()

    def latch_dark(self) -> None:
        """Darken it, and keep it so until `unlatch`. This never raises, nor waits on a device."""
        self._note_if_lit()
        self._latched = True
        self._wake.set()
        self.tend()

    def unlatch(self) -> None:
        """It stays dark until it is next set."""
        self._wanted, self._latched = 0.0, False

    def await_dark(self, within_s: float) -> None:
        """After `latch_dark`, raise unless the command is confirmed in time."""
        end_s = time.perf_counter() + (within_s if self._watched else 0.0)
        self.tend()
        while not self._confirmed_dark and time.perf_counter() < end_s:
            time.sleep(_POLL_S)
        if not self._confirmed_dark:
            raise DeviceError(self.doubt or BLOCK_THE_BEAM)

    def attend(self, for_s: float) -> None:
        """Note that the controller is busy with frames, and will be back about this much later."""
        self._attended_until_s = time.perf_counter() + for_s + _UNATTENDED_S
        if self._lapsed and for_s < math.inf:
            self.set_power(self._wanted)

    def tend(self) -> None:
        """Do what the thread would, if there is none."""
        if not self._watched:
            self._keep_dark()

    def _note_if_lit(self) -> None:
        if self.lit:
            self._lit_s = time.perf_counter()

    def _send(self) -> None:
        if self._wanted:  # before the latch is read, so that whoever sets that finds it so
            self._confirmed_dark = False
        power, settled = self._wanted if self.lit else 0.0, not self._overdue
        try:
            self._laser.set_power(power)
        except DeviceError as error:
            self._lose(error)
            raise
        self._confirmed_dark, self._confirmed_s = not power and settled, time.perf_counter()
        self._fault = "" if settled else self._fault

    def _lose(self, error: DeviceError) -> None:
        is_news, self._confirmed_dark, self._fault = not self._fault, False, str(error)
        if is_news and not self.lit:
            tell(f"{BLOCK_THE_BEAM} {error}")

    def _watch(self) -> None:
        while not self._closing:
            self._wake.wait(_RETRY_S)
            self._wake.clear()
            if self.lit and time.perf_counter() > self._attended_until_s:
                self._note_if_lit()
                self._lapsed = True
            if not (self._closing or self.lit):
                self._keep_dark()

    def _keep_dark(self) -> None:
        with self._commanding, suppress(DeviceError):
            if self.lit:
                return
            if not self._confirmed_dark:
                self._send()
            elif self._confirm_dark and time.perf_counter() > self._confirmed_s + _CONFIRM_S:
                self._confirmed_s = time.perf_counter()
                try:
                    self._confirm_dark()
                except DeviceError as error:
                    self._lose(error)


class AttendedScanner:
    """A `PatientScanner` whose calls tell the laser that its light is being used."""

    def __init__(self, scanner: PatientScanner, laser: KeptLaser) -> None:
        self._scanner, self._laser = scanner, laser
        self.check_silence = scanner.check_silence

    @property
    def format(self) -> ScanFormat:
        return self._scanner.format

    @property
    def patience_s(self) -> float:
        return self._scanner.patience_s

    def start(self) -> None:
        self._laser.attend(0.0)
        self._scanner.start()

    def await_frame(self, within_s: float) -> bool:
        self._laser.attend(within_s)
        return self._scanner.await_frame(within_s)

    def next_frame(self) -> Frame:
        frame = self._scanner.next_frame()
        self._laser.attend(self.format.period_s)
        return frame

    def stop(self) -> None:
        self._scanner.stop()
        self._laser.attend(math.inf)
