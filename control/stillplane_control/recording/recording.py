"""A recording as it was read: what is known of it, its frames, and the sweep they make."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from attrs import frozen

from stillplane_control.analysis.model import Sweep
from stillplane_control.arrays import Floats, Image, Ints
from stillplane_control.devices import FocusTrace
from stillplane_control.errors import InputError


class Channels(Protocol):
    """All channels of a recording's frames."""

    @property
    def names(self) -> list[str]: ...

    @property
    def lacking(self) -> list[int]:
        """For each channel, how many frames have no image of it."""

    def frames_at(self, indices: Iterable[int], /) -> Iterator[Image]:
        """Stream arrays by channel, row and column."""


@frozen(eq=False, kw_only=True)
class Recording:
    """One channel of one position. None means unknown, and `notes` are sentences for the user.

    `frames()` streams the pixels, and `frames_at` those of some frames.
    `z_um` is as the file has it; `z_sign` turns it into depth. `slices` has each frame's, if
    the file holds one volume after another, and `volume_s` is the nominal time for each.
    `pixel_um` is a pixel's width, and `aspect` its height over its width. `obstacle` says why
    no flag could make a sweep of it. `numbers` count the frames from 0, lost ones included.
    """

    path: Path
    format_name: str
    frames: Callable[[], Iterator[Image]]
    frames_at: Callable[[Iterable[int]], Iterator[Image]]
    all_channels: Callable[[], Channels]
    frame_count: int
    numbers: Ints
    channel: int = 0
    channels: int = 1
    positions: int = 1
    height: int
    width: int
    dtype: str | None
    pixel_um: float | None
    aspect: float = 1.0
    line_s: float | None
    times_s: Floats | None
    z_um: Floats | None
    z_sign: float = 1.0
    slices: Ints | None = None
    is_z_stack: bool = False
    volume_s: float | None = None
    focus: FocusTrace | None = None
    obstacle: str | None = None
    notes: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        """Return what `inspect` prints, ready for JSON."""
        period_s = self._period_s()
        return {
            "format_name": self.format_name,
            "frames": self.frame_count,
            "channels": self.channels,
            "positions": self.positions,
            "height": self.height,
            "width": self.width,
            "dtype": self.dtype,
            "pixel_um": self.pixel_um,
            "period_ms": None if period_s is None else period_s * 1e3,
            "line_time_us": None if self.line_s is None else self.line_s * 1e6,
            "times_s": None if self.times_s is None else self.times_s.tolist(),
            "z_um": None if self.z_um is None else self.z_um.tolist(),
            "notes": list(self.notes),
        }

    def square_frames_at(self, indices: Iterable[int]) -> Iterator[Image]:
        """Stream some frames as `sweep` does: with pixels as wide as they are high."""
        return iter(_SquareFrames(lambda: self.frames_at(indices), self.aspect))

    def sweep(self) -> Sweep:
        """Return the input of an analysis, or ask by name for all that is missing."""
        if self.obstacle:
            raise InputError(f"{self.path} cannot be analysed. {self.obstacle}")
        if self.times_s is None or self.z_um is None or self.pixel_um is None:
            raise InputError(" ".join([f"{self.path} lacks {self._missing()}.", *self.notes]))
        self._check_line_time()
        focus = self.focus and FocusTrace(
            self.focus.times_s,
            self.z_sign * self.focus.commanded_um,
            self.z_sign * self.focus.measured_um,
        )
        return Sweep(
            _SquareFrames(self.frames, self.aspect),
            self.times_s,
            self.z_sign * self.z_um,
            self.pixel_um * self.aspect,
            self.line_s or 0.0,
            focus,
        )

    def _missing(self) -> str:
        wanted = (
            (self.times_s, "frame times (give --times FILE or --frame-rate-hz)"),
            (self.z_um, "heights (give --heights FILE, or --z-step-um and --frames-per-height)"),
            (self.pixel_um, "a pixel size (give --pixel-um)"),
        )
        return " and ".join(request for value, request in wanted if value is None)

    def _period_s(self) -> float | None:
        """The usual time from one frame to the next."""
        if self.times_s is None or len(self.times_s) < 2:
            return None
        return float(np.median(np.diff(self.times_s)))

    def _check_line_time(self) -> None:
        if self.line_s is None or (period_s := self._period_s()) is None:
            return
        if self.line_s * (self.height - 1) > 1.1 * period_s:
            raise InputError(
                f"{self.height} lines of {self.line_s * 1e6:g} µs take longer than the "
                f"{period_s * 1e3:g} ms from frame to frame. Check --line-time-us and the times."
            )


@frozen
class _SquareFrames:
    """Frames that can be iterated again, resampled along the line if pixels are not square."""

    stream: Callable[[], Iterator[Image]]
    aspect: float

    def __iter__(self) -> Iterator[Image]:
        return self.stream() if self.aspect == 1 else map(self._resample, self.stream())

    def _resample(self, pixels: Image) -> Image:
        width = pixels.shape[1]
        columns = max(1, round(width / self.aspect))
        places = (np.arange(columns) - (columns - 1) / 2) * self.aspect + (width - 1) / 2
        left, share = np.divmod(places.clip(0, width - 1), 1)
        before, after = (pixels.take(left.astype(int) + step, 1, mode="clip") for step in (0, 1))
        return np.asarray((1 - share) * before + share * after, np.float32)
