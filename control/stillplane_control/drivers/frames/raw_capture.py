"""Finds how far ThorImage has written a raw file, which grows or is made at full length first."""

import math
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stillplane_control.arrays import Image
from stillplane_control.drivers.frames.sharing import open_shared

_FRAMES_A_READ = 16  # bounds the memory that catching up takes
_MOST_BEHIND = 4096  # frames; nobody waits for older ones
_PROBE_BYTES = 8192  # 4096 pixels show the faintest image that could be held
_LOOK_AHEAD_S = 0.04
_NEAR, _SPREAD, _SPREAD_ON_JOINING = 64, 128, 4096  # frames probed in one look
_GROWS_FOR_S = 0.25  # filling a file with zeros is over by then, or far too quick for a scan
_LAST_LINE_S = 0.02  # to write the rest of a line
_DARK_END_S = 2.0  # to write the rest of a frame


class CaptureGoneError(Exception):
    """The file was moved away or overwritten."""


class RawCapture:
    """In a file of full length a frame shows by its light, and a dark one only by a later one's."""

    def __init__(
        self, path: Path, shape: tuple[int, int, int], channel: int, period_s: float, now_s: float
    ) -> None:
        self.path, self.shape, self.found_s = path, shape, now_s
        self.next = self.length = 0
        self.is_growing = False
        self.newest, self.newest_s = -1, now_s
        """The last frame of which anything is written, and when that was seen."""
        self._channel, self._period_s = channel, period_s
        self._last_lit = shape[0] - 1
        """The last channel that shows when a frame is whole: some are saved, but all zeros."""
        self._plane_bytes = 2 * shape[1] * shape[2]
        self._frame_bytes = shape[0] * self._plane_bytes
        self._first_size: int | None = None
        self._size = self._looks = 0
        self._first_new = math.inf
        self._looked_s = -math.inf
        self._witness = -1
        """A frame that had light, and so shows if the file is made anew."""

    def skip_bytes(self, size: int) -> None:
        """Pass over what it held before it grew."""
        self.next = size // self._frame_bytes
        self.newest, self._first_new = self.next - 1, self.next

    def lead_s(self, now_s: float) -> float:
        """Say how much longer its new frames take to scan than they took to come."""
        return (self.newest - self._first_new) * self._period_s - (now_s - self.found_s)

    def skip_what_is_written(self) -> None:
        """Join a capture that may be running."""
        with open_shared(self.path) as file:
            self._measure(file, self.found_s)
            spread = range(self.length - 1, -1, -1 - self.length // _SPREAD_ON_JOINING)
            lit = next((index for index in spread if self._has_light(file, index)), -1)
            self.newest = self._end_of_light(file, lit)
        self.next = self.newest + 1

    def read(self, now_s: float, *, from_first_light: bool = False) -> list[tuple[int, Image]]:
        """Return the next whole frames, each with its index and all its channels."""
        with open_shared(self.path) as file:
            self._measure(file, now_s)
            try:
                frames = self._new_frames(file, now_s, from_first_light)
            except CaptureGoneError:
                if file.seek(0, os.SEEK_END) == self._size:
                    raise
                return []  # it was cut meanwhile, and the next look shows by how much
        if frames and not self._is_whole(*frames[-1], now_s):
            frames.pop()
        if frames and frames[-1][0] < self.newest and frames[-1][1][self._channel].any():
            self._last_lit = max(at for at, pixels in enumerate(frames[-1][1]) if pixels.any())
        self.next += len(frames)
        return frames

    def _new_frames(
        self, file: BinaryIO, now_s: float, from_first_light: bool
    ) -> list[tuple[int, Image]]:
        newest = self.length - 1 if self.is_growing else self._newest_lit(file, now_s)
        if newest > self.newest:
            if from_first_light:
                self.next = self._start_of_light(file, newest)
            self.newest, self.newest_s = newest, now_s
        self.next = max(self.next, self.newest - _MOST_BEHIND)
        end = min(self.newest + 1, self.next + _FRAMES_A_READ)
        return [(index, self._frame(file, index)) for index in range(self.next, end)]

    def _measure(self, file: BinaryIO, now_s: float) -> None:
        size = file.seek(0, os.SEEK_END)
        if self._first_size is None:
            self._first_size = self._size = size
        if size // self._frame_bytes < self.next:
            raise CaptureGoneError
        if size > self._size and not self.is_growing and self._grows_as_scanned(size, now_s):
            self.is_growing = True
        self._size, self.length = size, size // self._frame_bytes
        self.newest = min(self.newest, self.length - 1)

    def _grows_as_scanned(self, size: int, now_s: float) -> bool:
        since_s = now_s - self.found_s
        grown_s = (size - (self._first_size or 0)) / self._frame_bytes * self._period_s
        was_full = 0 <= self.newest == self.length - 1
        return (was_full or since_s > _GROWS_FOR_S) and grown_s < 2 * since_s + _GROWS_FOR_S

    def _newest_lit(self, file: BinaryIO, now_s: float) -> int:
        newest = self._end_of_light(file, self.newest)
        if newest > self.newest:
            self._witness = newest
        elif now_s > max(self._looked_s, self.newest_s) + _LOOK_AHEAD_S:
            self._looked_s = now_s
            if 0 <= self._witness < self.length and not self._has_light(file, self._witness):
                raise CaptureGoneError
            newest = self._end_of_light(file, self._look_ahead(file, now_s))
        return newest

    def _look_ahead(self, file: BinaryIO, now_s: float) -> int:
        """Look past dark frames: at the next, at those now due, and by turns at all the others."""
        first, self._looks = self.newest + 1, self._looks + 1
        due = first + round((now_s - self.newest_s) / self._period_s)
        stride = 1 + (self.length - first) // _SPREAD
        indices: set[int] = {
            *range(first, first + _FRAMES_A_READ),
            *range(max(due - _NEAR, first), due + _FRAMES_A_READ),
            *range(first + self._looks % stride, self.length, stride),
        }
        for index in sorted(indices, reverse=True):
            if self._has_light(file, index):
                return index
        is_faintly_lit = first < self.length and self._frame(file, first).any()
        return first if is_faintly_lit else self.newest

    def _end_of_light(self, file: BinaryIO, index: int) -> int:
        while self._has_light(file, index + 1):
            index += 1
        return index

    def _start_of_light(self, file: BinaryIO, index: int) -> int:
        while index > self.next and self._has_light(file, index - 1):
            index -= 1
        return index

    def _has_light(self, file: BinaryIO, index: int) -> bool:
        """Probe the middle of each channel."""
        if index >= self.length:
            return False
        count = min(_PROBE_BYTES, self._plane_bytes)
        for channel in range(self.shape[0]):
            start = index * self._frame_bytes + channel * self._plane_bytes
            file.seek(start + (self._plane_bytes - count) // 2)
            if (data := file.read(count)) != bytes(len(data)):
                return True
        return False

    def _frame(self, file: BinaryIO, index: int) -> Image:
        file.seek(index * self._frame_bytes)
        if len(data := file.read(self._frame_bytes)) < self._frame_bytes:
            raise CaptureGoneError
        return np.frombuffer(data, "<u2").reshape(self.shape).copy()

    def _is_whole(self, index: int, images: Image, now_s: float) -> bool:
        """Frames are written in order, so only the newest may be cut short."""
        pixels = images[self._last_lit]
        if self.is_growing or index < self.newest or pixels[-1, -1]:
            return True
        return now_s > self.newest_s + (_LAST_LINE_S if pixels[-1].any() else _DARK_END_S)
