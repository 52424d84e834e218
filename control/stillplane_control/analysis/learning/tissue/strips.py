"""What thin strips of slow frames say of the motion, before there is any reference.

Rows of a slow frame lie at different depths, so they are filtered only along their length.
"""

import itertools

import numpy as np
from attrs import frozen
from scipy import ndimage

from stillplane_control import work
from stillplane_control.analysis.learning.tissue.pairs import likest, standing_out
from stillplane_control.analysis.registration.alignment import Aligner
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.registration.locate import compressed, unit_patterns
from stillplane_control.analysis.registration.matcher import placement_um
from stillplane_control.analysis.registration.shifts import vertex
from stillplane_control.analysis.registration.stack import PLANE_UM, Sums
from stillplane_control.arrays import Floats

_MOST_BINS = 160**2
_DETAIL_BINS = 0.7, 4.0  # the two blurs of the band-pass
_REACH_BINS = 5, 3  # in x and y; larger motion is linked up through nearer pairs
_PARTNERS = 2
_STANDS_OUT = 3.0  # standard deviations over the other frames
_WORK_S = 4e-11  # a product of two bins, timed on one core
_SLOPES, _SLOPE_PLANES, _SMOOTHING = 64, 14, 5.0


@frozen(eq=False)
class StripPairs:
    """Strips that look alike, and so show one plane. `times_s` has two rows, as stamped.

    At the first time the tissue lay `shifts_um` further in x and y than at the second.
    """

    times_s: Floats
    shifts_um: Floats
    alike: Floats


class Strips:
    """The frames of a sweep, with what all their planes share taken out."""

    def __init__(self, binned: BinnedSweep) -> None:
        self._binned, fine = binned, binned.grid.fine
        images, self._grid = np.array(binned.fine), fine
        if images[0].size > _MOST_BINS:
            self._grid = fine.binned_by(2 * fine.bin_um)
            rows, columns = self._grid.shape
            images = images[:, : 2 * rows, : 2 * columns].reshape(-1, rows, 2, columns, 2)
            images = images.sum(axis=(2, 4))
        sharp, soft = (ndimage.gaussian_filter1d(images, each) for each in _DETAIL_BINS)
        images = compressed(sharp - soft)
        self._images = images - images.mean(axis=0)
        rows = len(self._grid.rows) - 1
        self._edges = np.linspace(0, rows, min(_SLOPES, rows) + 1).round().astype(int)

    @property
    def edge_times_s(self) -> Floats:
        """When each frame passed the rows between which `slopes_um` are taken."""
        return self._times_s(np.arange(len(self._images))[:, None], 1.0 * self._edges)

    def pairs(self) -> StripPairs:
        """Compare each band of every frame with the same band of every other."""
        height, bands = len(self._grid.rows), self._binned.grid.bands
        tall, margin = max(height // bands, 2), _REACH_BINS[1]
        tops = np.unique(np.linspace(margin, height - tall - margin, bands).round().astype(int))
        found = zip(*(self._partners(top, tall) for top in tops), strict=True)
        times_s, shifts_um, alike = (np.concatenate(each) for each in found)
        return StripPairs(times_s.T, shifts_um, alike)

    def slopes_um(self, inside_um: Floats, sideways_um: Floats) -> Floats:
        """How much deeper structures run on from each edge to the next, with frames placed so.

        Motion that repeats with every frame is the same in all of them, so no pair shows it. But
        it folds the stack, whereas tissue runs up as often as down. Two stacks of alternate frames
        are compared, so that neither noise nor flowing blood links one row to the next.
        """
        grid, (low_um, high_um) = self._binned.grid, np.percentile(inside_um, [1, 99])
        planes, aligner = int((high_um - low_um) / PLANE_UM) + 3, Aligner(grid, self._grid)
        halves = [Sums.empty(self._grid.shape, low_um, planes) for _ in range(2)]
        for frame, image in enumerate(self._images):
            placed_um = placement_um(grid, inside_um[frame], sideways_um[frame])
            aligner.align(image, placed_um)
            halves[frame % 2].add(aligner.image, aligner.inside_um, aligner.weights(np.ones(1)))
        stacks = [each.solved(self._grid.bin_um, _SMOOTHING) for each in halves]
        one, other = (each.values * each.known[..., None] for each in stacks)
        products = one[:-1] @ other[1:].mT + other[:-1] @ one[1:].mT
        apart = np.arange(-_SLOPE_PLANES, _SLOPE_PLANES + 1)
        alike = np.column_stack([np.trace(products, each, 1, 2) for each in apart])
        alike = np.add.reduceat(alike, self._edges[:-1])
        best = alike[:, 1:-1].argmax(axis=1)[:, None] + np.arange(3)
        tops = np.take_along_axis(alike, best, axis=1).T
        slopes_um = PLANE_UM * (apart[best[:, 1]] + vertex(tops)) * np.diff(self._edges)
        return np.where(tops[1] > 0, slopes_um, np.nan)

    def _times_s(self, frames: np.ndarray, rows: Floats) -> Floats:
        binned = self._binned
        return np.asarray(binned.start_s[frames] + self._grid.pixel_of(rows) * binned.line_s)

    def _partners(self, top: int, tall: int) -> tuple[Floats, Floats, Floats]:
        images, (across, down) = self._images, _REACH_BINS
        count, width = len(images), images.shape[2] - 2 * across

        def patterns(x: int, y: int) -> Floats:
            strips = images[:, top + y : top + y + tall, across + x : across + x + width]
            return unit_patterns(strips.reshape(count, -1))

        shifts = np.array([*itertools.product(range(-across, across + 1), range(-down, down + 1))])
        middle = patterns(0, 0)
        shifted = np.array([patterns(*shift) @ middle.T for shift in shifts])
        work.add(_WORK_S * shifted.size * middle.shape[1])
        alike = shifted.max(axis=0)
        needed = standing_out(alike, _STANDS_OUT)
        np.fill_diagonal(alike, -1)
        first, second = likest(alike, _PARTNERS, needed)
        shift_bins = shifts[shifted[:, first, second].argmax(axis=0)]
        rows = top + (tall - 1) / 2 + shift_bins[:, 1:] * np.array([1, 0])
        times_s = self._times_s(np.column_stack([first, second]), rows)
        return times_s, shift_bins * self._grid.bin_um, alike[first, second]
