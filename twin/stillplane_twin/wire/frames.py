"""Where the emulated scanner's frames go: onto the frame stream, or into a folder."""

import io
from collections import deque
from pathlib import Path
from typing import Any, Protocol

import tifffile

from stillplane_control.devices import TriggerEvent
from stillplane_control.frame_sender import FrameSender
from stillplane_twin.devices.scanner import SentFrame
from stillplane_twin.wire.live_twin import LiveTwin
from stillplane_twin.wire.server import LOOPBACK

_HALF_WRITTEN_S = 0.003
_FILES_KEPT = 300


class FrameOutlet(Protocol):
    """Takes frames in the order they were scanned."""

    delay_s: float
    """How long a frame is held back."""

    def send(self, frame: SentFrame) -> None:
        """Render a frame and hand it over."""

    def pulse(self, event: TriggerEvent) -> None:
        """Pass a pulse on, if this outlet can."""

    def keys(self) -> dict[str, Any]:
        """Return what a rig file's [scanner] needs to find it."""

    def close(self) -> None:
        """Stop."""


class StreamOutlet:
    """The sender that labs are given, on the scanner's own clock."""

    delay_s = 0.0

    def __init__(self, live: LiveTwin) -> None:
        self._twin = live.twin
        self._own_time_s = own_time_s = live.twin.scanner.own_time_s
        self.sender = FrameSender(0, LOOPBACK, lambda: own_time_s(live.clock.now_s()))

    def send(self, frame: SentFrame) -> None:
        if self.sender.connected:
            pixels = self._twin.microscope.render(frame.exposure)
            self.sender.send_frame(frame.number, pixels, len(pixels), len(pixels.T), frame.stamp_s)

    def pulse(self, event: TriggerEvent) -> None:
        self.sender.send_trigger(event.channel, self._own_time_s(event.time_s))

    def keys(self) -> dict[str, Any]:
        return {"driver": "stream", "host": LOOPBACK, "port": self.sender.port}

    def close(self) -> None:
        self.sender.close()


class FolderOutlet:
    """A file for each frame, named as Imspector does: late, without times, and in two halves.

    Only the newest files are kept, so that an emulator left running cannot fill the disk.
    """

    delay_s = 0.25

    def __init__(self, live: LiveTwin, folder: Path) -> None:
        self._live, self._folder = live, folder.resolve()
        self._written: deque[Path] = deque()
        folder.mkdir(parents=True, exist_ok=True)

    def send(self, frame: SentFrame) -> None:
        content = io.BytesIO()
        tifffile.imwrite(content, self._live.twin.microscope.render(frame.exposure), metadata=None)
        data, clock = content.getbuffer(), self._live.clock
        path = self._folder / f"emulator_PMT - PMT [green]_C00_Time Time{frame.number:04d}.tif"
        with path.open("wb", buffering=0) as file:
            file.write(data[: len(data) // 2])
            clock.sleep_until(clock.now_s() + _HALF_WRITTEN_S)
            file.write(data[len(data) // 2 :])
        self._written.append(path)
        if len(self._written) > _FILES_KEPT:
            self._written.popleft().unlink(missing_ok=True)

    def pulse(self, event: TriggerEvent) -> None:
        pass

    def keys(self) -> dict[str, Any]:
        return {"driver": "folder", "folder": str(self._folder), "latency_ms": 1000 * self.delay_s}

    def close(self) -> None:
        for path in self._written:
            path.unlink(missing_ok=True)
