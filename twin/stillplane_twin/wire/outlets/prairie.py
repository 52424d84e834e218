"""Prairie View: its script commands, and the raw stream of a resonant scan."""

import mmap
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillplane_twin.devices.scanner import SentFrame
from stillplane_twin.wire.live_twin import LiveTwin
from stillplane_twin.wire.outlets.outlet import FrameOutlet
from stillplane_twin.wire.outlets.power import PowerSlider
from stillplane_twin.wire.server import LineServer

_SAMPLES_PER_PIXEL = 3  # the last is a blank, as in the middle of a line, where the mirror is fast
_ZERO_COUNTS = 8192
_IMAGING_LEVEL = 150.0
_SHUTTER_STATES = {"open": True, "close": False}


class PrairieOutlet(FrameOutlet):
    """Its user starts a scan as soon as a client has turned the stream on.

    The real one writes into the client's memory. This writes into a file that it has mapped.
    """

    def __init__(self, live: LiveTwin, folder: Path) -> None:
        super().__init__(live)
        self._folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        self.ring: deque[NDArray[np.int16]] = deque()
        self.dropped = False
        self._ring_frames = 0
        self._next_number: int | None = None
        scan = live.twin.scanner.format
        self.state: dict[str, float] = {"linesperframe": scan.height, "pixelsperline": scan.width}
        self.state["frameperiod"] = scan.period_s
        self._commands: dict[str, Callable[..., object]] = {
            "-gts": self._get_state,
            "-spp": lambda: _SAMPLES_PER_PIXEL,
            "-dd": lambda: self.dropped,
            "-srd": self._switch_stream,
            "-rrd": self._read,
            "-x": self._switch_stream,
        }
        self.server = LineServer(self._answer, control_bytes=False)

    def take_the_laser(self) -> None:
        self.slider = slider = PowerSlider(self._live, _IMAGING_LEVEL)
        self._commands["-lp"] = lambda laser, level: {"1": slider}[laser].set_level(float(level))
        for shutter in ("-hrd", "-sft"):
            self._commands[shutter] = lambda to: slider.set_shutter(_SHUTTER_STATES[to])

    def begin_acquisition(self, first: SentFrame) -> None:
        if self.slider:  # each scan opens the shutter
            self.slider.set_shutter(True)
        if self._next_number is not None:
            self._next_number, self.dropped = first.number, False

    def send(self, frame: SentFrame) -> None:
        if not self._ring_frames:
            return
        if self._next_number is None:
            self.first_number = self._next_number = frame.number
        self.dropped |= frame.number != self._next_number
        self._next_number = frame.number + 1
        if len(self.ring) >= self._ring_frames:  # a full ring ends the stream
            self._ring_frames = 0
            return
        images = self._render(frame)
        samples = np.zeros((*images[0].shape, _SAMPLES_PER_PIXEL, len(images)), np.int16)
        for channel, pixels in enumerate(images):
            counts = np.minimum(pixels, np.iinfo(np.int16).max - _ZERO_COUNTS) + _ZERO_COUNTS
            counts[1::2] = counts[1::2, ::-1]
            for repeat in range(_SAMPLES_PER_PIXEL - 1):
                samples[:, :, repeat, channel] = counts
        self.ring.append(samples.ravel())

    def keys(self) -> dict[str, Any]:
        place = {"port": self.server.port, "folder": str(self._folder)}
        return {"driver": "prairie", **place, "channels": self._channels}

    def close(self) -> None:
        self.server.close()
        for path in self._folder.glob("*.samples"):
            with suppress(OSError):  # Windows keeps a file that a client has mapped
                path.unlink()

    def write(self, process: int, _address: int, data: bytes) -> None:
        """Put samples at the start of a client's buffer."""
        path = self._folder / f"{process}.samples"
        with path.open("r+b") as file, mmap.mmap(file.fileno(), len(data)) as buffer:
            buffer[:] = data

    def _answer(self, line: str) -> str:
        name, *arguments = line.lower().strip("\x01").split("\x01")
        value = None
        with suppress(LookupError, TypeError, ValueError, OSError):  # it tells only its operator
            value = self._commands[name](*arguments)
        return "ACK\r\n" + ("" if value is None else f"{value}\r\n") + "DONE\r"

    def _get_state(self, key: str, index: str | None = None) -> float:
        if self.slider and (key, index) == ("laserpower", "0"):
            return self.slider.level
        return self.state[key]

    def _switch_stream(self, on: str = "false", frames: str = "3") -> None:
        if on == "true":
            self._next_number, self.dropped = None, False
        self._ring_frames = int(frames) if on == "true" else 0

    def _read(self, process: str, address: str, size: str) -> int:
        room, data = int(size), b""
        while self.ring and room > 0:
            samples = self.ring.popleft()
            if len(samples) > room:
                self.ring.appendleft(samples[room:])
            data += samples[:room].tobytes()
            room -= len(samples)
        if data:
            self.write(int(process), int(address), data)
        return len(data) // 2
