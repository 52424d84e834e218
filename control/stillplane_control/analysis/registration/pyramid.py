"""Splits a frame into octaves of detail, so that each can be weighted by its own signal and noise.

Shadows, vignetting, mains ripple and the detector's offset are coarser than the last octave, or
end up in the coarse ones, where they are weighted down.
"""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.arrays import Floats
from stillplane_control.kernels import kernel

_FEWEST_BINS = 16  # along the shorter side
_MOST_OCTAVES = 4


def octave_grids(finest: Grid) -> list[Grid]:
    """The grids of a frame's octaves, finest first."""
    grids = [evolve(finest, bin_px=finest.bin_px * 2**octave) for octave in range(_MOST_OCTAVES)]
    return [finest, *(grid for grid in grids[1:] if min(grid.shape) >= 1.25 * _FEWEST_BINS)]


def finest_within(grids: Sequence[Grid], bins: int) -> int:
    """The first octave that has no more bins than this, or else the last."""
    return min(sum(math.prod(grid.shape) > bins for grid in grids), len(grids) - 1)


def octaves(image: Floats, count: int) -> list[Floats]:
    """Differences of Gaussians, each smooth enough to be shifted by part of a bin."""
    found = []
    for _ in range(count):
        detail, image = _split(image)
        found.append(detail)
    return found


@kernel("void(f4[:, ::1], f4[:, ::1])")
def blur(image: Floats, out: Floats) -> None:
    """The binomial filter (1, 2, 1) / 4 both ways, with the edges repeated. It works in place."""
    rows, columns = image.shape
    line, above = np.empty(columns + 2, np.float32), image[0].copy()
    for row in range(rows):
        middle, below = image[row], image[min(row + 1, rows - 1)]
        for x in range(columns):
            line[x + 1] = above[x] + middle[x] + middle[x] + below[x]
            above[x] = middle[x]
        line[0], line[columns + 1] = line[1], line[columns]
        for x in range(columns):
            out[row, x] = (line[x] + line[x + 1] + line[x + 1] + line[x + 2]) * np.float32(1 / 16)


@kernel("UniTuple(f4[:, ::1], 2)(f4[:, ::1])")
def _split(image: Floats) -> tuple[Floats, Floats]:
    """The finest octave, and the image at half the size."""
    rows, columns = image.shape
    smooth, detail = np.empty_like(image), np.empty_like(image)
    half = np.empty((rows // 2, columns // 2), np.float32)
    blur(image, smooth)
    blur(smooth, detail)
    blur(detail, detail)
    for row in range(rows):
        for x in range(columns):
            detail[row, x] = smooth[row, x] - detail[row, x]
    for row in range(len(half)):
        upper, lower = smooth[2 * row], smooth[2 * row + 1]
        for x in range(half.shape[1]):
            pairs = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
            half[row, x] = pairs * np.float32(0.25)
    return detail, half
