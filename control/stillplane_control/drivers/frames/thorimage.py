"""Frames from the raw file that ThorImage writes while it streams."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.acquisitions import SIDES_PX
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.listing import names_in
from stillplane_control.drivers.frames.raw_capture import CaptureGoneError, RawCapture
from stillplane_control.drivers.frames.sharing import open_shared
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

_NAMES = "Image_*_*.raw", "Stream_*.tmp"  # the second in stimulus mode
_PATTERNS = *_NAMES, *(f"*/{name}" for name in _NAMES)  # each capture gets a folder of its own
_POLL_S = 0.002  # is the jitter of an arrival
_SEARCH_S = 0.1  # a day's folders take milliseconds to search
_BRIEF_LOCK_S = 0.5  # Windows denies a file while it is renamed, deleted or scanned for viruses
_SHOWS_WITHIN_S = 1.0  # if there is light
_TRY_AGAIN_S = 2.0  # after light that showed no frame, as when a capture awaits its trigger


class ThorImage(FrameSource):
    """A `Scanner` with arrival times. It follows the newest raw file under the folder.

    If the laser `is_dark` after a capture, the next file of full length may stay all zeros. Dark
    frames then stand in for its own, or a hold that waits for one to give light would never do so.
    """

    _remedy = (
        "Check that ThorImage is capturing a stream, as a raw file under scanner.folder, "
        "and that its frames are not all zeros."
    )
    waits_for_the_user = True

    def __init__(
        self, settings: ScannerSettings, clock: Clock, is_dark: Callable[[], bool] = lambda: False
    ) -> None:
        super().__init__(settings, clock, f"ThorImage's folder {settings.folder}")
        self._folder, self._is_dark = settings.folder or Path(), is_dark
        names_in(self._folder)
        self._check_channel(settings.channels)
        self._allow_for_a_share(self._folder)
        self.capture: RawCapture | None = None
        self._files, self._searched_s = self._search(), clock.now_s()
        self._arrival_s = self._searched_s
        self._ends_s = self._dark_s = self._tried_s = -math.inf
        self._locked_s = math.inf
        self._stand_ins, self._has_frames = 0, False
        self._channels = self._first_channels = ""
        self._join_the_newest()
        self._thread.start()

    @property
    def path(self) -> Path | None:
        """The file that is followed."""
        return capture.path if (capture := self.capture) else None

    def _may_scan_unseen(self) -> bool:
        capture, now_s = self.capture, self._clock.now_s()
        return bool(
            capture
            and not capture.is_growing
            and capture.next < capture.length
            and capture.found_s + _SHOWS_WITHIN_S < now_s < self._ends_s
        )

    def _pump(self) -> None:
        now_s = self._clock.now_s()
        if self.capture and self._read(self.capture, now_s):
            return
        if now_s > max(self._arrival_s if self._has_frames else 0, self._searched_s) + _SEARCH_S:
            self._follow_what_grows()
        if self.capture and self._frames_offered and not self._has_frames:
            self._stand_in(self.capture, now_s)
        self._clock.sleep_until(now_s + _POLL_S)

    def _search(self) -> dict[Path, os.stat_result]:
        files = {}
        for path in (path for pattern in _PATTERNS for path in self._folder.glob(pattern)):
            with suppress(OSError):
                files[path] = path.stat()
        return files

    def _join_the_newest(self) -> None:
        """A file of full length does not grow, so it may be in use unnoticed."""
        with suppress(ValueError, OSError, CaptureGoneError):
            path = max(self._files, key=lambda path: self._files[path].st_mtime)
            self._follow(path).skip_what_is_written()
            self._ends_s -= max(time.time() - self._files[path].st_mtime, 0)

    def _follow_what_grows(self) -> None:
        before, self._files = self._files, self._search()
        self._searched_s = self._clock.now_s()
        # In stimulus mode a finished file gets another name, and is no news.
        ended = {path.parent for path in before.keys() - self._files if path.suffix == ".tmp"}
        for path, file in self._files.items():
            size = before[path].st_size if path in before else 0
            is_renamed = path.suffix == ".raw" and path.parent in ended
            if file.st_size > size and path != self.path and not is_renamed:
                self._follow(path).skip_bytes(size)
                return

    def _follow(self, path: Path) -> RawCapture:
        size, self._channels, names = _stated_layout(path)
        if len(names) == self._settings.channels:
            self._own_names = dict(enumerate(names))
        scan, now_s = self._acquisitions.format, self._clock.now_s()
        shape = self._settings.channels, *(size or (scan.height, scan.width))
        self.capture = RawCapture(path, shape, self._depth, scan.period_s, now_s)
        length_s = self._files[path].st_size / (2 * math.prod(shape)) * scan.period_s
        self._ends_s = now_s + length_s + self._settings.wait_s
        self._stand_ins, self._has_frames, self._tried_s = 0, False, -math.inf
        return self.capture

    def _read(self, capture: RawCapture, now_s: float) -> bool:
        """Offer the frames that are whole, and say whether there were any."""
        try:
            frames = capture.read(now_s, from_first_light=self._stand_ins > 0)
        except PermissionError as error:
            self._locked_s = min(self._locked_s, now_s)
            if now_s < self._locked_s + _BRIEF_LOCK_S:
                return False
            raise DeviceError(f"{capture.path} cannot be read while it is written.") from error
        except (OSError, CaptureGoneError):  # another may follow, under the same name too
            if capture.path.suffix == ".raw":
                self._files.pop(capture.path, None)
            self.capture, self._locked_s = None, math.inf
            return False
        self._locked_s = math.inf
        if capture.lead_s(now_s) > self._patience_s:
            raise DeviceError(
                f"{capture.path} holds more new frames than can have been scanned. Copy nothing "
                "into scanner.folder, and check scanner.channels and the frame size."
            )
        with self._changed:
            for index, images in frames:
                if not self._has_frames:
                    self._begin(capture)
                self._offer_all(images, index, capture.newest_s, capture.newest - index)
                self._arrival_s = capture.newest_s
        return bool(frames)

    def _offer_all(self, images: Image, index: int, arrival_s: float, behind: int = 0) -> None:
        self._offer(dict(enumerate(images)), Arrival(index, arrival_s, behind=behind))

    def _begin(self, capture: RawCapture) -> None:
        self._first_channels = self._first_channels or self._channels
        if self._channels not in ("", self._first_channels):
            raise DeviceError(
                f"{capture.path} has other channels than the capture before it. Switch the same "
                "ones on, or start again with the right scanner.channels and scanner.channel."
            )
        self._acquisitions.announce(0, is_counted=self._stand_ins > 0)
        self._stand_ins, self._has_frames = 0, True

    def _stand_in(self, capture: RawCapture, now_s: float) -> None:
        """They keep the beat of the last frames, so that the numbers go on counting periods."""
        if self._is_dark():
            self._dark_s, is_due = now_s, now_s > self._tried_s + _TRY_AGAIN_S
        else:  # those scanned before the light came are still on their way
            self._tried_s = now_s if self._stand_ins else -math.inf
            is_due = self._stand_ins > 0 and now_s < self._dark_s + self._settings.latency_ms / 1000
        if not is_due or capture.newest >= 0 or capture.length < 2 or now_s > self._ends_s:
            return
        if periods := math.floor((now_s - self._arrival_s) / self._acquisitions.format.period_s):
            if not self._stand_ins:
                self._acquisitions.announce(None)
            self._stand_ins += periods
            self._arrival_s += periods * self._acquisitions.format.period_s
            self._offer_all(np.zeros(capture.shape, np.uint16), self._stand_ins, self._arrival_s)


def _stated_layout(raw: Path) -> tuple[tuple[int, int] | None, str, list[str]]:
    """A raw file has no header, but its `Experiment.xml` may be there already."""
    with suppress(OSError, ElementTree.ParseError, LookupError, ValueError):
        with open_shared(raw.with_name("Experiment.xml")) as file:
            root = ElementTree.parse(file)
        scan = root.findall("LSM")[0].attrib
        size = int(scan["pixelY"]), int(scan["pixelX"])
        channels = "".join(each.get("Set", "") for each in root.iter("ChannelEnable"))
        names = [each.get("name", "") for each in root.iterfind("Wavelengths/Wavelength")]
        return size if all(side in SIDES_PX for side in size) else None, channels, names
    return None, "", []
