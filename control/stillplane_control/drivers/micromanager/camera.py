"""Frames from the core's camera, which may be a scanning adapter with several channels."""

import math
import re
from contextlib import suppress
from typing import Any

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.counter import FrameCounter
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.gathering import Gatherer
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.micromanager.core import plain_failures
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

_POLL_S = 0.001  # the core has no call that waits for an image
_ASK_AFTER_S = 2.0
_INSERTED_MS = "ElapsedTime-ms"
_NO_START_TIMES = {"", _INSERTED_MS, "TimeReceivedByCore", "ImageNumber"}
_UNIT = re.compile(r"(?:[-_ (\[](?i:(ms|us|µs|ns))|(?<=[a-z])(Ms|Us|Ns))[)\]]?$")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}


class MicroManagerCamera(FrameSource):
    """A `Scanner` that scans without opening the shutter.

    The core's own stamps and numbers tell only of insertion into its buffer. A frame's start is
    known only if the camera's adapter adds it to the metadata.
    """

    def __init__(self, core: Any, settings: ScannerSettings, clock: Clock) -> None:
        super().__init__(settings, clock, f"Micro-Manager's camera {core.getCameraDevice()!r}")
        self._core, self._running_s = core, clock.now_s()
        self._counter = FrameCounter[tuple[dict[int, Image], float, float]](self._format.period_s)
        self._batch, self._batch_s = 0, -math.inf
        with plain_failures("start its camera"):
            self._check_size((core.getImageHeight(), core.getImageWidth()))
            self._check_channel(count := core.getNumberOfCameraChannels())
            self._gatherer = Gatherer(self._depth, self._count_in, range(count))
            with suppress(NotImplementedError):  # a camera that is written in Python has no names
                self._own_names = {at: core.getCameraChannelName(at) for at in range(count)}
            self.needs_shutter = bool(core.getAutoShutter() and core.getShutterDevice())
            """Whether the core would have opened a shutter, which is now left to the laser."""
            core.setAutoShutter(False)
            core.startContinuousSequenceAcquisition(0)
        self._thread.start()

    def close(self) -> None:
        super().close()
        with suppress(RuntimeError, OSError):
            self._core.stopSequenceAcquisition()

    def _pump(self) -> None:
        with plain_failures("give a frame"):
            if not self._core.getRemainingImageCount():
                self._check_running()
                self._gatherer.finish_if_overdue(self._clock.now_s())
                self._clock.sleep_until(self._clock.now_s() + _POLL_S)
                return
            arrival_s = self._running_s = self._clock.now_s()
            pixels, metadata = self._core.popNextImageAndMD()
            channel, inserted_s = _channel(metadata), _inserted_s(metadata)
        # Images have no frame number, so those that were inserted together count as one frame's.
        if inserted_s > self._batch_s + self._format.period_s / 2:
            self._batch += 1
        self._batch_s = inserted_s
        self._gatherer.add(self._batch, channel, pixels, (metadata, arrival_s), arrival_s)

    def _count_in(self, images: dict[int, Image], facts: tuple[Any, float]) -> None:
        metadata, arrival_s = facts
        start_s = self._start_s(metadata)
        time_s = start_s if math.isfinite(start_s) else _inserted_s(metadata)
        if not math.isfinite(time_s) or math.isinf(start_s):
            raise DeviceError(
                f"{self.name} gave a frame whose time is no number. Check its adapter."
            )
        numbered = self._counter.add(time_s, (images, arrival_s, start_s))
        for number, (channels, its_arrival_s, its_start_s) in numbered:
            self._offer(channels, Arrival(number, its_arrival_s, its_start_s))

    def _check_running(self) -> None:
        """A camera may wait for its trigger, but a sequence that has ended never starts again."""
        if (now_s := self._clock.now_s()) > self._running_s + _ASK_AFTER_S:
            if not self._core.isSequenceRunning():
                raise DeviceError(
                    f"{self.name} has ended its sequence. Check its link and its log."
                )
            self._running_s = now_s

    def _start_s(self, metadata: Any) -> float:
        if (key := self._settings.start_time_key) in _NO_START_TIMES:
            return math.nan
        unit = _UNIT.search(key)
        try:
            return float(metadata[key]) * (_SECONDS[(unit[1] or unit[2]).lower()] if unit else 1)
        except (KeyError, ValueError) as error:
            raise DeviceError(
                f"{self.name} gives no time under {key!r}. Remove scanner.start_time_key, "
                f"or choose from {sorted(set(metadata) - _NO_START_TIMES)}."
            ) from error


def _inserted_s(metadata: Any) -> float:
    with suppress(KeyError, ValueError):
        return float(metadata[_INSERTED_MS]) / 1000
    return math.nan


def _channel(metadata: Any) -> int:
    """The Multi Camera adapter puts a camera's label before the key."""
    return next((int(metadata[key]) for key in metadata if key.endswith("CameraChannelIndex")), 0)
