"""Reads the messages that `frame_sender` and ScanImage's user function send over TCP."""

import math
import socket
import struct
from abc import abstractmethod
from collections import deque

import numpy as np

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.sensor.blocks import LONGEST_BLOCK_BYTES, BlockReader
from stillplane_control.drivers.sensor.samples import Samples
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError
from stillplane_control.frame_sender import (
    ACQUISITION,
    FRAMES,
    HEADER,
    MAGIC,
    NAMES,
    SAMPLES,
    TRIGGER,
)

_PIXEL_TYPES = {b"B": "u1", b"H": "<u2", b"h": "<i2", b"f": "<f4"}
_FAILURE = b"E"
_LONGEST_CHANNEL_BYTES, _LONGEST_FAILURE_BYTES, _LONGEST_NAMES_BYTES = 64, 500, 4096
_PULSES_KEPT = 4096
_PERIOD = struct.Struct("<d")
_FIRST_NUMBERS = 8  # an acquisition that follows at once may have lost so many
WAKE_S = 0.05  # how soon the thread notices that it is to end


class StreamSource(FrameSource):
    """Reads the stream's messages from a socket that a subclass connects.

    A sender that hangs up between two messages has `wait_s` to come back.
    """

    def __init__(self, settings: ScannerSettings, clock: Clock, name: str) -> None:
        super().__init__(settings, clock, name)
        self._socket: socket.socket | None = None
        self._pulses: deque[tuple[float, float, str]] = deque(maxlen=_PULSES_KEPT)
        self.sensor = Samples(name, clock)
        self._blocks = BlockReader(self.sensor, clock)
        self._cut_s = math.inf
        self._last: Arrival | None = None
        self._announced: tuple[int, float] | None = None
        self._acquisitions.announce(1)

    def close(self) -> None:
        super().close()
        if self._socket:
            self._socket.close()

    def _use(self, link: socket.socket) -> None:
        link.settimeout(WAKE_S)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._blocks = link, BlockReader(self.sensor, self._clock)

    @abstractmethod
    def _connect(self) -> None:
        """Try briefly to get a link, and `_use` it."""

    def _on_hang_up(self, link: socket.socket) -> None:
        link.close()
        self._socket, self._cut_s = None, min(self._cut_s, self._clock.now_s())

    def check_silence(self, waited_s: float) -> None:
        if waited_s > self._patience_s:
            self._check_link(0)
        super().check_silence(waited_s)

    def _check_link(self, patience_s: float) -> None:
        if self._socket is None and self._clock.now_s() > self._cut_s + patience_s:
            raise DeviceError(f"{self.name} was cut off. {self._remedy}")

    @abstractmethod
    def _on_frame(self, channel: int, pixels: Image, arrival: Arrival) -> None:
        """Take one channel of a frame."""

    def _offer_in_turn(self, channels: dict[int, Image], arrival: Arrival) -> None:
        """Offer a frame, as the first of an acquisition if the sender has started again."""
        pixels, acquisitions = channels[self._depth], self._acquisitions
        if (
            self._last
            and not acquisitions.is_due
            and self._starts_again(self._last, arrival, pixels)
        ):
            acquisitions.announce(0 if acquisitions.first_number == 0 else 1)
        if arrival.number == 0:
            acquisitions.first_number = 0
        self._last = arrival
        self._offer(channels, arrival)

    def _starts_again(self, last: Arrival, new: Arrival, pixels: Image) -> bool:
        if not self._dater.follows_a_pause(new):
            return new.number < min(last.number, _FIRST_NUMBERS)
        scan = self._acquisitions.format
        is_resized = pixels.shape != (scan.height, scan.width)
        return new.number <= last.number or new.start_s <= last.start_s or is_resized

    def _on_acquisition(
        self, channel: int, first_number: int, began_s: float, period_s: float
    ) -> None:
        if (first_number, began_s) != self._announced:  # each new link repeats it
            self._acquisitions.announce(first_number, period_s)
        self._announced = first_number, began_s

    def _pump(self) -> None:
        if self._socket is None:
            self._check_link(self._settings.wait_s)
            self._connect()
            return
        header = bytearray(HEADER.size)
        if not self._fill(memoryview(header), "header"):
            return
        arrival_s, self._cut_s = self._clock.now_s(), math.inf
        magic, kind, code, height, width, number, time_s, sent_s, size = HEADER.unpack(header)
        if magic != MAGIC:
            raise self._garbled(f"a message that starts with {magic!r}, not {MAGIC!r}")
        if kind in FRAMES:
            pixels = self._blank_frame(code, height, width, size)
            if self._fill(pixels.data.cast("B"), "frame"):
                arrival = Arrival(number, arrival_s, time_s, sent_s)
                self._on_frame(FRAMES.index(kind), pixels, arrival)
        elif kind == ACQUISITION and size == _PERIOD.size:
            if self._fill(memoryview(period := bytearray(size)), "message"):
                self._on_acquisition(height, number, time_s, *_PERIOD.unpack(period))
        elif kind == NAMES and size <= _LONGEST_NAMES_BYTES:
            if self._fill(memoryview(text := bytearray(size)), "message"):
                self._own_names = dict(enumerate(text.decode(errors="replace").split("\n")))
        elif kind == _FAILURE and size <= _LONGEST_FAILURE_BYTES:
            self._fill(memoryview(text := bytearray(size)), "message")
            cause = "".join(filter(str.isprintable, text.decode(errors="replace")))
            raise DeviceError(f"{self.name} cannot send its frames: {cause}.")
        elif kind == TRIGGER and size <= _LONGEST_CHANNEL_BYTES and math.isfinite(time_s + sent_s):
            self._fill(memoryview(channel := bytearray(size)), "trigger")
            by_arrival_s = arrival_s - (sent_s - time_s)
            self._pulses.append((time_s, by_arrival_s, channel.decode(errors="replace")))
        elif kind == SAMPLES and size <= LONGEST_BLOCK_BYTES:
            if self._fill(memoryview(block := bytearray(size)), "block of samples"):
                self._blocks.take(bytes(block), time_s, sent_s)
        else:
            raise self._garbled("a message that is neither a frame nor a trigger, nor samples")

    def _blank_frame(self, code: bytes, height: int, width: int, size: int) -> np.ndarray:
        """Make room for a frame, once its header has proved harmless."""
        if code not in _PIXEL_TYPES:
            raise self._garbled(f"the unknown pixel type {code!r}")
        self._check_size((height, width), may_change=True)
        pixels = np.empty((height, width), _PIXEL_TYPES[code])
        if size != pixels.nbytes:
            fault = "an oversized" if size > pixels.nbytes else "a truncated"
            raise self._garbled(f"{fault} frame, of {size} bytes in place of {pixels.nbytes}")
        return pixels

    def _fill(self, buffer: memoryview, what: str) -> bool:
        """Read until the buffer is full. Return False if it is closing, or no message begins."""
        assert self._socket is not None
        filled, silent_s = 0, 0.0
        while filled < len(buffer) and not self._closing:
            begun = filled > 0 or what != "header"
            try:
                count = self._socket.recv_into(buffer[filled:])
            except TimeoutError:
                if not begun:
                    return False
                silent_s += WAKE_S
                if silent_s < self._settings.timeout_s:
                    continue
                count = 0
            except OSError:
                count = 0
            if not count and begun:
                raise self._garbled(f"a truncated {what}, {filled} of {len(buffer)} bytes")
            if not count:
                self._on_hang_up(self._socket)
                return False
            filled, silent_s = filled + count, 0.0
        return not self._closing

    def _garbled(self, what: str) -> DeviceError:
        return DeviceError(f"{self.name} sent {what}. {self._remedy}")
