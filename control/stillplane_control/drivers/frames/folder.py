"""Takes frames from the TIFF files that a microscope saves into a folder."""

import fnmatch
import logging
import threading
from itertools import groupby
from pathlib import Path

from attrs import Factory, define, frozen

from stillplane_control.arrays import Image
from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.companions import Companions
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.listing import names_in, present_size
from stillplane_control.drivers.frames.saved_files import (
    channel_in,
    detector_in,
    is_imspectors,
    renumbered,
    series_and_index,
    successor,
    whole_pages,
)
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

_POLL_S = 0.003
_LISTING_SHARE = 0.1
_LISTED_EVERY_S = 0.25  # while each file has the name that was foreseen for it
_ON_COURSE_FRAMES = 1.5  # with no such file for longer, one was lost or a new series began
_GIVE_UP_S = 0.5


@define
class _File:
    """A file that holds one frame or a stack, and may still be growing."""

    path: Path
    series: str
    index: int
    channels: int
    size: int = -1
    changed_s: float = 0.0
    size_read: int = -1
    pages_taken: int = 0
    is_whole: bool = False
    unfinished: list[Image] = Factory(list)
    """The pages so far of a frame whose channels alternate."""


@frozen(eq=False)
class _Saved:
    """A frame's channels as far as its own file holds them, and its place in that."""

    channels: dict[int, Image]
    number: int
    arrival_s: float
    name: str
    page: int


class WatchedFolder(FrameSource):
    """A `Scanner` with arrival times. Files that were there beforehand are ignored.

    The last number in a file's name counts the files of a series, so a gap shows lost frames.
    Each series is an acquisition.
    """

    _counts_on = True

    def __init__(self, settings: ScannerSettings, clock: Clock) -> None:
        super().__init__(settings, clock, f"The folder {settings.folder}")
        self._folder = settings.folder or Path()
        self._allow_for_a_share(self._folder)
        self._newest = ""
        self._unlisted: set[str] = set()
        self._seen = names_in(self._folder)
        self._files: list[_File] = []
        self._previous: _File | None = None
        self._joined_at: _File | None = None
        self._number = 0
        self._listing_s = self._listed_s = self._foreseen_s = 0.0
        self._burst: list[_Saved] = []
        self._companions = Companions(self._folder, clock, self._format.period_s)
        self._channels: set[int | None] = set()
        logging.getLogger("tifffile").addFilter(self._is_another_threads)
        self._thread.start()

    def close(self) -> None:
        super().close()
        logging.getLogger("tifffile").removeFilter(self._is_another_threads)

    def _is_another_threads(self, _: logging.LogRecord) -> bool:
        """Hide what tifffile has to say about half-written files."""
        return threading.current_thread() is not self._thread

    def _pump(self) -> None:
        began_s = self._clock.now_s()
        fresh = [name for name in self._new_names(began_s) if self._is_wanted(name)]
        self._files += sorted(map(self._admit, fresh), key=lambda file: (file.series, file.index))
        if fresh:
            self._newest = self._files[-1].path.name
        for file in self._files:
            self._measure(file)
        while self._files and self._is_finished(self._files[0]):
            del self._files[0]
        if self._burst and self._burst_is_over():
            self._offer_burst()
        self._clock.sleep_until(began_s + _POLL_S)

    def _new_names(self, now_s: float) -> set[str]:
        """Try the names that are due, which is cheap and gets past a share's old listing."""
        due = set()
        while self._newest and (name := successor(self._newest)) not in self._seen:
            if not name or present_size(self._folder / name) is None:
                break
            due.add(name)
            self._newest, self._foreseen_s = name, now_s
        self._unlisted |= due
        self._seen |= due
        return due | self._newly_listed(now_s) if self._listing_is_due(now_s) else due

    def _listing_is_due(self, now_s: float) -> bool:
        on_course = now_s < self._foreseen_s + _ON_COURSE_FRAMES * self._format.period_s
        apart_s = max(_LISTED_EVERY_S if on_course else 0.0, self._listing_s / _LISTING_SHARE)
        return now_s >= self._listed_s + apart_s

    def _newly_listed(self, now_s: float) -> set[str]:
        names, self._listed_s = names_in(self._folder), now_s
        # A full folder takes longer to list, but one slow listing only means a busy host.
        self._listing_s = min(self._clock.now_s() - now_s, 1.05 * self._listing_s + 1e-6)
        self._unlisted -= names
        new, self._seen = names - self._seen, names | self._unlisted
        return new

    def _is_wanted(self, name: str) -> bool:
        if not fnmatch.fnmatch(name.lower(), self._settings.pattern.lower()) or name[0] == ".":
            return False
        wanted, channel = self._settings.channel, channel_in(name)
        if channel is None:
            self._check_channel(self._settings.channels)
            return True
        self._own_names[channel] = detector_in(name)
        if wanted in (None, channel):
            self._depth = channel
            return True
        self._companions.note(name, channel)
        return False

    def _admit(self, name: str) -> _File:
        self._channels.add(channel_in(name))
        if len(self._channels) > 1:
            raise DeviceError(
                f"{self.name} receives more than one channel, as in {name!r}. "
                "Set scanner.channel to the one that depth is read from, or narrow scanner.pattern."
            )
        channels = self._settings.channels if None in self._channels else 1
        return _File(self._folder / name, *series_and_index(name), channels)

    def _measure(self, file: _File) -> None:
        size = present_size(file.path) or 0
        if size != file.size:
            file.size, file.changed_s = size, self._clock.now_s()

    def _is_finished(self, file: _File) -> bool:
        """Take a file's new pages once its size rests. It is done when a later one has come."""
        resting_s = self._clock.now_s() - file.changed_s
        if resting_s >= _POLL_S / 2 and not (file.is_whole and file.size == file.size_read):
            file.size_read = file.size
            pages, file.is_whole = whole_pages(file.path, file.pages_taken)
            for pixels in pages:
                self._take_page(file, pixels)
        is_read = file.is_whole and file.size == file.size_read
        return len(self._files) > 1 and (is_read or resting_s > _GIVE_UP_S)

    def _take_page(self, file: _File, pixels: Image) -> None:
        file.unfinished.append(pixels)
        if len(file.unfinished) == file.channels:
            first = self._depth if file.channels == 1 else 0
            channels, file.unfinished = dict(enumerate(file.unfinished, first)), []
            self._number = self._next_number(file)
            place = file.path.name, file.pages_taken
            self._burst.append(_Saved(channels, self._number, file.changed_s, *place))
        file.pages_taken += 1

    def _next_number(self, file: _File) -> int:
        previous, self._previous = self._previous, file
        if previous is None:
            self._announce(file, file.index)
            return file.index
        if previous.series != file.series or previous.index > file.index:
            self._offer_burst()
            self._announce(file, self._number + 1)
            return self._number + 1
        if self._joined_at is file:  # so the files before it held an unknown number of frames
            self._acquisitions.first_number = None
        files_lost = max(file.index - previous.index - 1, 0)
        return self._number + 1 + files_lost * (previous.pages_taken // previous.channels)

    def _announce(self, file: _File, number: int) -> None:
        """Begin a series at a file. Imspector counts files from 0, and most others from 1."""
        name = file.path.name
        first = 0 if renumbered(name, 0) in self._seen or is_imspectors(name) else 1
        files_before = max(file.index - first, 0)
        self._joined_at = file if files_before else None
        self._acquisitions.announce(number - files_before)

    def _burst_is_over(self) -> bool:
        now_s = self._clock.now_s()
        first_s, last_s = self._burst[0].arrival_s, self._burst[-1].arrival_s
        may_have_companions = self._settings.channel is not None and None not in self._channels
        if may_have_companions and not self._frames_offered and now_s < first_s + _GIVE_UP_S:
            return False  # the first frame decides which channels a record keeps
        is_quiet = now_s - last_s > self._format.period_s / 2 and len(self._files) < 2
        return is_quiet or now_s - first_s > self._settings.timeout_s / 4

    def _offer_burst(self) -> None:
        """Of frames that were saved together, only the last says when they were scanned."""
        burst, self._burst = self._burst, []
        for name, frames in groupby(burst, lambda saved: saved.name):
            self._add_companions(name, list(frames))
        with self._changed:
            for saved in burst:
                last_s, behind = burst[-1].arrival_s, burst[-1].number - saved.number
                self._offer(saved.channels, Arrival(saved.number, last_s, behind=behind))

    def _add_companions(self, name: str, frames: list[_Saved]) -> None:
        for channel, pages in self._companions.pages(name, frames[0].page, len(frames)).items():
            for saved, pixels in zip(frames, pages, strict=False):
                saved.channels[channel] = pixels
