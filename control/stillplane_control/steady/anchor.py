"""The reference that all blocks of a movie share: the mean of the blocks so far.

What crawls, flashes or flows fades from that mean, and what stays holds the origin.
"""

import numpy as np

from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.arrays import Floats
from stillplane_control.steady.agreement import beyond_chance, correlations
from stillplane_control.steady.block import schedule
from stillplane_control.steady.detail import Detail, align
from stillplane_control.steady.least_squares import LeastSquares
from stillplane_control.steady.modes import lone_step
from stillplane_control.steady.search import search, searched_octave
from stillplane_control.steady.template import Template, Tiles, smoothed

_KEPT = 0.97  # at each block, so that it follows tissue that changes over five minutes
_PLAINLY_ALIKE = 0.7  # a correlation that counts however small the frames are
_LEAST_FRAMES = 0.05  # of a block, that must have seen a place


class Anchor:
    """Empty until a block is added."""

    def __init__(self, grids: list[Grid]) -> None:
        self._grids = grids
        self._sums = [np.zeros((2, *grid.shape), np.float32) for grid in grids]

    def locate(self, view: Detail, expected: Floats) -> Floats | None:
        """The warp from here to a block's mean, or None if that shows something else."""
        octave = searched_octave(self._grids)
        image, template = compressed(view.images[octave]), compressed(self._mean(octave))
        warp = search(image[None], template, self._grids[octave], expected[None, :, 0])
        for octaves in schedule(self._grids):
            tiles, sums = zip(*(self._read(view, warp, o) for o in octaves), strict=True)
            problem = LeastSquares(Tiles.joined(list(tiles)), np.concatenate(sums, axis=2))
            warp = lone_step(warp, problem)
        is_found = any(self._agrees(view, warp, octave) for octave in range(len(self._grids)))
        return warp[0] if is_found else None

    def add(self, view: Detail, warp: Floats) -> None:
        for octave, sums in enumerate(self._sums):
            image, seen = self._aligned(view, warp[None], octave)
            sums *= _KEPT
            sums += [seen[0], image[0]]

    def _agrees(self, view: Detail, warp: Floats, octave: int) -> bool:
        image, seen = self._aligned(view, warp, octave)
        (alike,) = correlations(compressed(image), seen, compressed(self._mean(octave)))
        return bool(alike > min(beyond_chance(image.size), _PLAINLY_ALIKE))

    def _mean(self, octave: int) -> Floats:
        count, total = self._sums[octave]
        return np.asarray(total / np.maximum(count, 1e-3))

    def _aligned(self, view: Detail, warp: Floats, octave: int) -> tuple[Floats, np.ndarray]:
        grid = self._grids[octave]
        image, seen = np.empty((1, *grid.shape), np.float32), np.empty((1, *grid.shape), bool)
        align([view], warp, octave, grid, image, seen)
        return image, seen

    def _read(self, view: Detail, warp: Floats, octave: int) -> tuple[Tiles, Floats]:
        """Each place counts by how little it has changed. Bleaching is no change."""
        (image, seen), mean = self._aligned(view, warp, octave), self._mean(octave)
        known = seen[0] & (self._sums[octave][0] > 0)
        image *= np.sqrt(np.sum(mean**2 * known) / (np.sum(image**2 * known) + 1e-30))
        change = smoothed((image[0] - mean) ** 2 * known, 8)
        template = Template(self._grids[octave], mean, change, known * np.float32(1e6))
        return template.tiles, template.read(image, seen)


def view_of(moments: dict[int, Floats]) -> Detail:
    """A block's mean, as if it were a frame."""
    counts, totals, *_ = zip(*(moments[octave] for octave in sorted(moments)), strict=True)
    return Detail(
        [
            total / np.maximum(count, 1) * (count >= _LEAST_FRAMES * count.max())
            for count, total in zip(counts, totals, strict=True)
        ],
        [count.any(axis=1) for count in counts],
    )
