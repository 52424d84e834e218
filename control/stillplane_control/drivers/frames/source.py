"""What all frame sources share: a reading thread, a bounded backlog, and host times."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from stillplane_control.arrays import Image
from stillplane_control.channels import plain_name
from stillplane_control.devices import Clock, Frame, ScanFormat, TimeSource
from stillplane_control.drivers.frames.acquisitions import SIDES_PX, Acquisitions
from stillplane_control.drivers.frames.dating import FRAMES_BEFORE_TRUST, Arrival, Dater, Stretch
from stillplane_control.drivers.frames.listing import SHARE_CACHE_S, is_on_a_share
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError, ScanError
from stillplane_control.notices import tell
from stillplane_control.text.units import counted

_WAKE_S = 0.05  # how soon a time-out or Ctrl-C is noticed
_PROMPT_AFTER_S = 1.0  # a scan that is running shows sooner
_LATE_BACKLOG_BYTES = 512 * 2**20  # a channel: half a minute of 512 x 512, for files in bursts


@frozen(eq=False)
class _Waiting:
    """A frame that still has its source's number and time."""

    frame: Frame
    stretch: Stretch
    scan: ScanFormat
    latest_start_s: float


class FrameSource(ABC):
    """A `Pausing` scanner. A subclass reads in `_pump`, and passes each frame to `_offer`."""

    _remedy = "Check that the microscope is scanning."
    waits_for_the_user = False
    """Whether the scan may have to be started by hand once the source is open."""
    is_on_a_share = False
    _counts_on = False
    """Whether the numbers that it offers go on from one acquisition to the next."""

    def __init__(self, settings: ScannerSettings, clock: Clock, name: str) -> None:
        self.name = name
        self.skipped = 0
        """Frames that arrived, but waited too long for the consumer."""
        self._settings, self._clock = settings, clock
        self._depth = settings.channel or 0
        """The channel that depth is read from."""
        self._own_names: dict[int, str] = {}
        """What the microscope calls its channels, by their numbers from 0."""
        self._format = scan = settings.format
        self._patience_s = settings.timeout_s + settings.latency_ms / 1000
        frames_in_time = math.ceil(settings.backlog_s / scan.period_s)
        frames_in_memory = _LATE_BACKLOG_BYTES // (2 * scan.height * scan.width)
        self._most_waiting = frames_in_time if scan.live else frames_in_memory
        self._backlog: deque[_Waiting] = deque()
        self._changed = threading.Condition()
        self._acquisitions = Acquisitions(scan)
        self._dater = Dater(name, settings.latency_ms / 1000, is_live=scan.live)
        self._started_s = math.inf
        self._frames_offered = 0
        self._last_start_s = -math.inf
        self._promised: _Waiting | None = None
        self._failure: Exception | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="frames", daemon=True)

    @property
    def format(self) -> ScanFormat:
        """That of the frame taken last; before `start`, that of the newest acquisition."""
        return self._format if self._started_s < math.inf else self._acquisitions.format

    @property
    def patience_s(self) -> float:
        """How long a silence is borne by whoever does not wait for the scan to go on."""
        if self.waits_for_the_user and not self._is_scanning():
            return max(self._settings.wait_s, self._patience_s)
        return self._patience_s

    def start(self) -> None:
        with self._changed:
            self._backlog.clear()
            self._format = self._acquisitions.format
            # Stamps are late by an unknown delay, so the first frame may be older than it says.
            self._started_s = self._clock.now_s() + self._format.period_s

    def await_frame(self, within_s: float) -> bool:
        deadline_s = self._clock.now_s() + within_s
        with self._changed:
            while self._failure is None:
                if self._has_frame():
                    return True
                if not (left_s := deadline_s - self._clock.now_s()) > 0:
                    return False
                self._changed.wait(min(left_s, _WAKE_S))
            raise self._failure

    def next_frame(self) -> Frame:
        began_s = self._clock.now_s()
        with self._changed:
            while not self.await_frame(0):
                self.check_silence(self._clock.now_s() - began_s)
                self._changed.wait(_WAKE_S)
            return self._take()

    def stop(self) -> None:
        with self._changed:
            self._started_s = math.inf
            self._backlog.clear()

    def await_scanning(self) -> None:
        """Give the user `wait_s` to start the scan, and say so if it is not running."""
        began_s, has_prompted = self._clock.now_s(), False
        with self._changed:
            while not (self._is_scanning() or self._may_scan_unseen()):
                if self._failure is not None:
                    raise self._failure
                waited_s = self._clock.now_s() - began_s
                if waited_s > self._settings.wait_s:
                    raise DeviceError(
                        f"{self.name} gave no frame for {waited_s:.0f} s. {self._remedy}"
                    )
                if waited_s > _PROMPT_AFTER_S and not has_prompted:
                    tell(f"Waiting for frames. {self._remedy}")
                    has_prompted = True
                self._changed.wait(_WAKE_S)

    def notes(self) -> list[str]:
        """Say what the user should know about how the source fared."""
        note = f"{self.skipped} frames were skipped because the computer fell behind."
        return [note] if self.skipped else []

    def close(self) -> None:
        """End the reading thread."""
        self._closing = True
        self._thread.join()

    @abstractmethod
    def _pump(self) -> None:
        """Offer what has arrived, or wait briefly. Called over and over in the reading thread."""

    def _run(self) -> None:
        try:
            while not self._closing:
                self._pump()
        except Exception as error:  # noqa: BLE001 - raised again in the consumer's thread
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _allow_for_a_share(self, folder: Path) -> None:
        self.is_on_a_share = is_on_a_share(folder)
        if self.is_on_a_share:
            self._patience_s += SHARE_CACHE_S

    def _is_scanning(self) -> bool:
        return self._frames_offered >= FRAMES_BEFORE_TRUST

    def _may_scan_unseen(self) -> bool:
        """Say whether a scan may be running that only light would show."""
        return False

    def check_silence(self, waited_s: float) -> None:
        """Raise if a job that needs frames should wait no longer."""
        if waited_s > self._patience_s + self._format.period_s:
            raise ScanError(
                f"{self.name} gave no frame for {self._patience_s:g} s. "
                f"{self._remedy} For a slow one, raise scanner.timeout_s."
            )

    def _check_size(self, shape: tuple[int, ...], *, may_change: bool = False) -> None:
        """Only a later acquisition may differ from the rig file."""
        scan, size = self._acquisitions.format, " × ".join(map(str, shape))
        if shape == (scan.height, scan.width):
            return
        if not self._frames_offered:
            raise DeviceError(
                f"{self.name} gave a frame of {size} pixels, but the rig "
                f"file says {scan.height} × {scan.width}. Give it one channel, "
                "and check scanner.height_px and scanner.width_px."
            )
        if not (may_change and len(shape) == 2 and all(side in SIDES_PX for side in shape)):
            raise DeviceError(
                f"{self.name} gave a frame of {size} pixels after frames of {scan.height} × "
                f"{scan.width}. Only a new acquisition may change the size, to sides of "
                f"{SIDES_PX[0]} to {SIDES_PX[-1]}."
            )

    def _in_order(self, channels: Mapping[int, Image]) -> tuple[tuple[Image, ...], tuple[str, ...]]:
        numbers, stated = sorted(channels), dict(enumerate(self._settings.channel_names))
        if len({pixels.shape for pixels in channels.values()}) > 1:
            raise DeviceError(f"{self.name} gave a frame whose channels differ in size.")
        names = (stated.get(at) or self._own_names.get(at) or plain_name(at) for at in numbers)
        return tuple(channels[at] for at in numbers), tuple(names)

    def _check_pixels(self, pixels: Image) -> None:
        kind = pixels.dtype.kind
        if kind not in "uif" or (kind == "f" and not np.isfinite(pixels).all()):
            raise DeviceError(
                f"{self.name} gave a frame whose {pixels.dtype} pixels are not all finite, real "
                "numbers. Give it the detector's counts."
            )

    def _check_channel(self, count: int) -> None:
        if (channel := self._settings.channel or 0) >= count:
            raise DeviceError(
                f"{self.name} gives {counted(count, 'channel')}, but scanner.channel is "
                f"{channel}. Channels are counted from 0."
            )

    def _offer(self, channels: Mapping[int, Image], arrival: Arrival) -> None:
        """Queue a frame. `channels` has its images by the microscope's numbers from 0."""
        pixels, number, arrival_s = channels[self._depth], arrival.number, arrival.host_s
        acquisitions, is_new = self._acquisitions, self._acquisitions.is_due
        self._check_size(pixels.shape, may_change=is_new)
        self._check_pixels(pixels)
        images, names = self._in_order(channels)
        source: TimeSource = "arrival" if math.isnan(arrival.start_s) else "hardware"
        with self._changed:
            self._make_room(arrival_s)
            if is_new:
                acquisitions.begin(*pixels.shape)
            scan, (count, place) = acquisitions.format, acquisitions.place(number)
            start_s = self._dater.add(arrival, scan, is_new=is_new, counts_on=self._counts_on)
            self._frames_offered += 1
            if arrival_s >= self._started_s:
                frame = Frame(
                    pixels, number, start_s, scan.line_s, source, images, channel_names=names,
                    acquisition=count, number_in_acquisition=place, arrived_s=arrival_s,
                )  # fmt: skip
                latest_s = arrival_s - scan.height * scan.line_s
                self._backlog.append(_Waiting(frame, self._dater.stretch, scan, latest_s))
                self._changed.notify_all()

    def _make_room(self, now_s: float) -> None:
        """Frames that still wait for their date are no fault of the consumer's."""
        backlog = self._backlog
        while len(backlog) >= max(self._most_waiting, 1) and backlog[0].stretch.is_settled(now_s):
            backlog.popleft()
            self.skipped += 1

    def _has_frame(self) -> bool:
        """Drop the frames from before the start, and say whether the oldest other can be dated."""
        while self._backlog and self._backlog[0].stretch.is_settled(self._clock.now_s()):
            waiting = self._backlog[0]
            start_s = waiting.stretch.to_host_s(waiting.frame.start_s)
            if waiting is self._promised or min(start_s, waiting.latest_start_s) >= self._started_s:
                self._promised = waiting
                return True
            self._backlog.popleft()
        return False

    def _take(self) -> Frame:
        waiting = self._backlog.popleft()
        frame, stretch, self._format = waiting.frame, waiting.stretch, waiting.scan
        earliest_s = max(self._last_start_s + self._format.period_s / 100, self._started_s)
        self._last_start_s = max(stretch.to_host_s(frame.start_s), earliest_s)
        return evolve(frame, number=frame.number + stretch.numbers_from, start_s=self._last_start_s)
