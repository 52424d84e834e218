"""Frames reduced to bins, each row with its own time and focus."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from attrs import Factory, evolve, field, frozen

from stillplane_control.analysis.model import Sweep
from stillplane_control.analysis.motion.physiology import fastest_banded_term_hz
from stillplane_control.analysis.registration.ripple import without_ripple
from stillplane_control.arrays import Floats, Image, Ints
from stillplane_control.devices import FocusTrace, SensorTrace
from stillplane_control.errors import AnalysisError
from stillplane_control.kernels import kernel

BANDS = 16
"""Of rows, each read for its own depth. At 30 frames a second they can show a ringing of 120 Hz."""

_BINS = 64  # a side; ample for a vessel's wall, and for timing the rows
_FINE_BINS = 256  # what tissue is read from; finer detail is lost in shot noise
_MIN_BINS = 16
MIN_FRAMES = 30
_BAND_S = 0.016  # the longest that a band may take: an eighth of a heartbeat
_SLOPE_OVER_S = 0.002


@frozen
class Grid:
    """How frames of one size are binned. Pixels left over at the far edges are dropped."""

    height_px: int
    width_px: int
    pixel_um: float
    bin_px: int = field(default=Factory(lambda self: self._bin_px(_BINS), takes_self=True))
    bands: int = field(default=BANDS, eq=False, kw_only=True)

    def __str__(self) -> str:
        return f"{self.height_px} x {self.width_px} pixels of {self.pixel_um:.4g} µm"

    def scanned_at(self, line_s: float) -> "Grid":
        """With as many more bands as a slow scan needs, if it has the rows for them."""
        wanted = math.ceil(self.height_px * line_s / _BAND_S / BANDS)
        return evolve(self, bands=BANDS * max(min(wanted, min(self.shape[0], _BINS) // BANDS), 1))

    @property
    def fine(self) -> "Grid":
        return evolve(self, bin_px=self._bin_px(_FINE_BINS))

    def binned_by(self, bin_um: float) -> "Grid":
        return evolve(self, bin_px=max(round(bin_um / self.pixel_um), 1))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height_px // self.bin_px, self.width_px // self.bin_px

    @cached_property
    def bin_um(self) -> float:
        return self.bin_px * self.pixel_um

    @cached_property
    def x_um(self) -> Floats:
        pixels = self.pixel_of(np.arange(self.shape[1]))
        return (pixels - (self.width_px - 1) / 2) * self.pixel_um

    @cached_property
    def y_um(self) -> Floats:
        return (self.pixel_of(self.rows) - (self.height_px - 1) / 2) * self.pixel_um

    @cached_property
    def rows(self) -> Floats:
        return np.arange(self.height_px // self.bin_px, dtype=float)

    def pixel_of(self, bins: Floats | Ints) -> Floats:
        """The pixel index at the middle of a row or column of bins."""
        return np.asarray((bins + 0.5) * self.bin_px - 0.5)

    def band_rows(self, bands: int) -> Floats:
        """The row at the middle of each."""
        return (np.arange(bands) + 0.5) * len(self.rows) / bands - 0.5

    def row_of(self, y_um: Floats) -> Floats:
        return np.asarray((y_um - self.y_um[0]) / self.bin_um)

    def reduce(self, pixels: Image) -> Floats:
        """Average each bin."""
        size, (rows, columns) = self.bin_px, self.shape
        if pixels.dtype in (np.uint16, np.int16) and pixels.flags.c_contiguous:
            means = np.empty((rows, columns), np.float32)
            strip = np.zeros(pixels.shape[1], np.int32)
            sign_bit = 2**15 * (pixels.dtype.kind == "i")
            _reduce_counts(pixels.view(np.uint16), size, sign_bit, strip, means)
            return means
        strips = pixels[: rows * size, : columns * size].reshape(rows, size, -1)
        summed = strips.sum(axis=1, dtype=np.float32).reshape(-1, size)
        means = (summed @ np.full(size, size**-2.0, np.float32)).reshape(rows, columns)
        return np.asarray(np.nan_to_num(means, posinf=0, neginf=0))

    def _bin_px(self, bins: int) -> int:
        return max(1, round(np.sqrt(self.height_px * self.width_px) / bins))


@kernel("void(Array(u2, 2, 'C', readonly=True), i8, i4, i4[::1], f4[:, ::1])", allocates=False)
def _reduce_counts(pixels: Image, size: int, sign_bit: int, strip: Ints, means: Floats) -> None:
    """The usual case, five times as fast as numpy. `strip` is room for one line."""
    share = np.float32(1 / (size * size))
    for row in range(len(means)):
        out = means[row]
        for line in range(row * size, (row + 1) * size):
            counts, kept = pixels[line], np.int32(line > row * size)
            for x in range(len(strip)):
                strip[x] = kept * strip[x] + np.int32(counts[x] ^ sign_bit) - sign_bit
        if size == 2:  # as a constant, this vectorises
            for column in range(len(out)):
                out[column] = np.float32(strip[2 * column] + strip[2 * column + 1]) * share
        else:
            for column in range(len(out)):
                total = 0
                for x in range(size):
                    total += strip[np.uint64(column * size + x)]
                out[column] = np.float32(total) * share


@frozen(eq=False)
class BinnedSweep:
    """A sweep in memory. Times are as stamped; `delay_s` is how late that is against the focus.

    `fine` holds the first frames again on `grid.fine`, if tissue may have to be learned from them.
    `sensed` is what a motion sensor felt meanwhile, if the frames are slow enough to need it.
    """

    grid: Grid
    images: Floats
    start_s: Floats
    line_s: float
    depth_um: Floats
    focus: FocusTrace | None
    fine: Sequence[Floats] = ()
    sensed: SensorTrace | None = None

    @classmethod
    def of(
        cls, sweep: Sweep, fine_frames: int, on_frame: Callable[[], None] | None = None
    ) -> "BinnedSweep":
        """Read a sweep once."""
        grid, images, fine = None, np.empty(0, np.float32), []
        for index, pixels in enumerate(sweep.frames):
            if grid is None:
                grid = Grid(pixels.shape[0], pixels.shape[1], sweep.pixel_um)
                grid = grid.scanned_at(sweep.line_s)
                images = np.zeros((len(sweep.start_s), len(grid.y_um), len(grid.x_um)), np.float32)
            images[index] = grid.reduce(pixels)
            if index < fine_frames:
                fine.append(grid.fine.reduce(pixels))
            if on_frame:
                on_frame()
        assert grid is not None
        return cls(grid, images, sweep.start_s, sweep.line_s, sweep.depth_um, sweep.focus, fine)

    def __attrs_post_init__(self) -> None:
        if len(self.images) < MIN_FRAMES or min(self.images.shape[1:]) < _MIN_BINS:
            raise AnalysisError(
                f"{len(self.images)} frames of {self.grid.height_px} x {self.grid.width_px} pixels "
                f"are too little to learn a motion from; record at least {MIN_FRAMES} roughly "
                "square frames, over two cycles or more."
            )

    @property
    def period_s(self) -> float:
        return float(np.median(np.diff(self.start_s)))

    @property
    def max_hz(self) -> float:
        return fastest_banded_term_hz(self.period_s, self.grid.bands)

    @cached_property
    def signal(self) -> Floats:
        """How much brighter each frame is than the darkest."""
        means = self.images.mean(axis=(1, 2))
        return np.asarray(means - means.min())

    def first(self, count: int) -> "BinnedSweep":
        """Only the first frames."""
        return self.only(np.arange(len(self.images))[:count])

    def only(self, frames: Ints) -> "BinnedSweep":
        """Only these frames, which are in order."""
        images, start_s, depth_um = self.images[frames], self.start_s[frames], self.depth_um[frames]
        fine = [self.fine[frame] for frame in frames[frames < len(self.fine)]]
        return evolve(self, images=images, start_s=start_s, depth_um=depth_um, fine=fine)

    def without_ripple(self) -> "BinnedSweep":
        return evolve(self, images=without_ripple(self.images, self.row_times_s))

    def times_s(self, frame: Ints, row: Floats) -> Floats:
        return self.start_s[frame] + self.grid.pixel_of(row) * self.line_s

    def focus_um(self, frame: Ints, row: Floats, delay_s: float) -> Floats:
        if self.focus is None:
            return self.depth_um[frame] + 0 * row
        return self.focus.measured_at(self.times_s(frame, row) - delay_s)

    def focus_um_per_s(self, frame: Ints, row: Floats, delay_s: float) -> Floats:
        delays_s = delay_s + _SLOPE_OVER_S, delay_s - _SLOPE_OVER_S
        earlier, later = (self.focus_um(frame, row, each) for each in delays_s)
        return (later - earlier) / (2 * _SLOPE_OVER_S)

    @property
    def row_times_s(self) -> Floats:
        """By frame and row."""
        return self.times_s(np.arange(len(self.images))[:, None], self.grid.rows)

    def row_focus_um(self, delay_s: float) -> Floats:
        """By frame and row."""
        return self.focus_um(np.arange(len(self.images))[:, None], self.grid.rows, delay_s)
