"""The middle of a frame, smoothed and shifted to where the tissue lies on average."""

import numpy as np

from stillplane_control.analysis.track.film import Grid
from stillplane_control.arrays import Floats

BANDS = 8
"""The window is cut into this many bands of rows, each read on its own."""

_MARGIN_BINS = 3
_SMOOTH_BINS = 0.7  # enough to make a shift by part of a bin exact


class Window:
    """Shifts are (x, y) in µm."""

    def __init__(self, grid: Grid) -> None:
        self._bin_um = grid.bin_um
        self._height, self._width = len(grid.y_um), len(grid.x_um)
        kept = (self._height - 2 * _MARGIN_BINS) // BANDS * BANDS
        self.rows = np.arange(kept) + (self._height - kept) // 2
        self.columns = np.arange(_MARGIN_BINS, self._width - _MARGIN_BINS)

    def rows_at(self, shift_um: Floats) -> Floats:
        """The rows of the frame that the window's rows fall on."""
        return np.asarray(np.clip(self.rows + shift_um[1] / self._bin_um, 0, self._height - 1))

    def cut(self, image: Floats, shift_um: Floats) -> Floats:
        """The window, and its derivatives along x and y per µm, stacked."""
        across, by_x = self._kernels(self.columns + shift_um[0] / self._bin_um, self._width)
        down, by_y = self._kernels(self.rows + shift_um[1] / self._bin_um, self._height)
        rows = down @ image
        return np.array([rows @ across.T, rows @ by_x.T, by_y @ image @ across.T])

    def _kernels(self, places: Floats, size: int) -> tuple[Floats, Floats]:
        apart = (np.arange(size) - np.clip(places, 0, size - 1)[:, None]).astype(np.float32)
        weights = np.exp(-np.minimum((apart / _SMOOTH_BINS) ** 2 / 2, 30))
        weights /= weights.sum(axis=1, keepdims=True)
        apart -= np.sum(weights * apart, axis=1, keepdims=True)
        return weights, weights * apart / (_SMOOTH_BINS**2 * self._bin_um)


def unit_patterns(patches: Floats) -> Floats:
    """Scale the last axis to zero mean and unit length, so that dot products are correlations."""
    centred = patches - patches.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-6))
