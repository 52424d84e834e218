"""Connects to a `frame_sender`, for frames, trigger pulses and a sensor's samples."""

import math
import socket
from contextlib import suppress

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock, TriggerEvent
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.gathering import Gatherer
from stillplane_control.drivers.frames.messages import WAKE_S, StreamSource
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

_RECONNECT_S = 1.0  # one try holds up closing for so long
_LATEST_PULSE_S = 0.5  # a pulse that seems later is on a clock that was set anew


class FrameStream(StreamSource):
    """A `Scanner`, and a `Trigger` for the pulses that come with the frames."""

    _remedy = "Check that the microscope is scanning, and sends as docs/rig-frames.md says."

    def __init__(self, settings: ScannerSettings, clock: Clock) -> None:
        super().__init__(settings, clock, f"The frame stream at {settings.host}:{settings.port}")
        self._frames_are_stamped = False
        self._gatherer = Gatherer(self._depth, self._offer_in_turn)
        if settings.channel:
            self._remedy += f" A frame needs its channel {settings.channel}."
        try:
            self._use(socket.create_connection((settings.host, settings.port), settings.timeout_s))
        except (OSError, ValueError) as error:
            raise DeviceError(f"{self.name} cannot be reached ({error}). {self._remedy}") from error
        self._thread.start()

    def events(self) -> list[TriggerEvent]:
        events = []
        with self._changed:
            while self._pulses:
                device_s, by_arrival_s, channel = self._pulses.popleft()
                events.append(TriggerEvent(self._pulse_s(device_s, by_arrival_s), channel))
        return sorted(events, key=lambda event: event.time_s)

    def _pulse_s(self, device_s: float, by_arrival_s: float) -> float:
        clock = self._dater.stretch.clock  # not yet known while a frame waits for its channels
        if not (self._frames_are_stamped and clock.is_known):
            return by_arrival_s
        time_s = clock.to_host_s(device_s)
        return time_s if abs(time_s - by_arrival_s) < _LATEST_PULSE_S else by_arrival_s

    def _connect(self) -> None:
        again_s = self._clock.now_s() + WAKE_S
        with suppress(OSError):
            link = socket.create_connection(
                (self._settings.host, self._settings.port), _RECONNECT_S
            )
            if link.getsockname() == link.getpeername():  # a free port can answer itself
                link.close()
            else:
                self._use(link)
        if self._socket is None:
            self._clock.sleep_until(again_s)

    def _pump(self) -> None:
        super()._pump()
        self._gatherer.finish_if_overdue(self._clock.now_s())

    def _on_acquisition(
        self, channel: int, first_number: int, began_s: float, period_s: float
    ) -> None:
        self._gatherer.finish()
        super()._on_acquisition(channel, first_number, began_s, period_s)

    def _on_frame(self, channel: int, pixels: Image, arrival: Arrival) -> None:
        self._gatherer.add(arrival.number, channel, pixels, arrival, self._clock.now_s())
        if channel == self._depth:
            self._frames_are_stamped = math.isfinite(arrival.start_s + arrival.sent_s)
