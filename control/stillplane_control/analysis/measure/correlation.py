"""A second reading of a frame's depth: the peak of its correlation with the stack's planes.

The matcher weights each place by how well it agrees with the depth that was expected, and gives
each tile a gain of its own. That is best against noise. Where tissue has changed, though, some
places agree with any depth, and the fit stays near its first guess. This reading has no first
guess and no weights.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from stillplane_control.analysis.measure.readings import DOWN
from stillplane_control.analysis.measure.reference import ReferenceStack
from stillplane_control.analysis.registration.alignment import Aligner, X, Y
from stillplane_control.analysis.registration.binned import BANDS, Grid
from stillplane_control.analysis.registration.pyramid import octave_grids, octaves
from stillplane_control.analysis.registration.shifts import offset_bins
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import Floats

PEAK = np.dtype([
    ("depth_um", "f8"), ("error_um", "f4"), ("height", "f4"), ("shares", "f4", BANDS),
    ("slant_um", "f4"), ("slant_error_um", "f4"), ("shift_um", "f4", 2),
])  # fmt: skip
"""One frame. `depth_um` is the mean of its bands' depths, with `shares` as their weights.

It is NaN if an end plane correlates best. `error_um` is from how far the bands disagree, and
`height` is how much better the best plane correlates than the worst. The frame's last line lay
`slant_um` deeper than its first.
"""

_AT_ONCE = 50  # planes, which bounds the memory
_DARKEST, _SAMPLED = 0.01, 5  # of the bins, and every so many of them each way
_OVER_PLANES = 0.7  # what one plane alone shows, such as a passing cell, is not in the movie


class Correlator:
    """`view` is the stack on the bins of `reference.grid.fine`. Threads may share it."""

    def __init__(self, view: Volume, reference: ReferenceStack) -> None:
        self._view, self._reference = view, reference
        self._grids = octave_grids(reference.grid.fine)
        along_z = np.eye(len(view.voxels), dtype=np.float32)
        along_z = ndimage.gaussian_filter1d(along_z, _OVER_PLANES, 0, mode="nearest")
        smooth = np.tensordot(along_z, [*map(_root, view.voxels)], 1)
        split = (octaves(each, len(self._grids)) for each in smooth)
        self._planes = [np.array(each) for each in zip(*split, strict=True)]

    def peaks(self, images: Sequence[Floats], shifts_um: Floats) -> np.ndarray:
        """A `PEAK` of each frame. Its shift is in x and y, and is sought if NaN."""
        splits = [octaves(_root(each), len(self._grids)) for each in images]
        shifts_um = shifts_um.copy()
        for frame in np.flatnonzero(np.isnan(shifts_um).any(axis=1)):
            shifts_um[frame] = self._sought_um(splits[frame])
        by_octave = [
            _by_band(_aligned(frames, shifts_um, grid), planes)
            for *frames, grid, planes in zip(*splits, self._grids, self._planes, strict=True)
        ]
        parts, energies = np.moveaxis(np.array(by_octave), 0, 2)
        peaks = _peaks(parts, energies, self._view)
        peaks["shift_um"] = shifts_um
        return peaks

    def calibrated_um(self, depths_um: Floats) -> Floats:
        """Undo what the stack's own planes read amiss, as tissue fades faster one way."""
        runs = np.array_split(self._view.voxels, -(-len(self._view.voxels) // _AT_ONCE))
        read_um = np.hstack([self.peaks([*e], np.zeros((len(e), 2)))["depth_um"] for e in runs])
        if not (inner := np.isfinite(read_um)).any():
            return depths_um
        read_um = np.sort(read_um[inner])
        amiss_um = read_um - self._view.depths_um[inner]
        return np.asarray(depths_um - np.interp(depths_um, read_um, amiss_um))

    def _sought_um(self, split: Sequence[Floats]) -> Floats:
        reference = self._reference
        coarse = len(split) - len(reference.stacks) + reference.coarse
        depth_um = reference.unit_um * reference.search.find(split[coarse])[0]
        finer = max(coarse - 1, 0)
        plane = self._planes[finer][round(depth_um / self._view.step_um)]
        return offset_bins(split[finer], plane) * self._grids[finer].bin_um


def slant_weights(peaks: np.ndarray) -> Floats:
    """None has more than twice the usual, as a few bands may agree by chance."""
    errors_um = peaks["slant_error_um"].astype(float)
    return np.asarray(1 / (errors_um**2 + np.median(errors_um) ** 2 + 1e-12))


def _root(image: Floats) -> Floats:
    """The square root of the light above the darkest, so that no cell body outvotes the rest."""
    some = image[::_SAMPLED, ::_SAMPLED].ravel()
    dark = int(_DARKEST * len(some))
    return np.asarray(np.sqrt(np.maximum(image - np.partition(some, dark)[dark], 0)))


def _aligned(frames: list[Floats], shifts_um: Floats, grid: Grid) -> Floats:
    """The frames on the stack's bins, and which of those each one shows."""
    aligner, placement_um = Aligner(grid, grid), np.zeros((len(grid.rows), 5))
    aligned = np.empty((2, len(frames), *grid.shape), np.float32)
    for index, frame in enumerate(frames):
        placement_um[:, [X, Y]] = shifts_um[index]
        aligner.align(frame, placement_um)
        aligned[0, index], aligned[1, index] = aligner.image, aligner.seen
    return aligned


def _by_band(aligned: Floats, planes: Floats) -> tuple[Floats, Floats]:
    """By frame, band and plane: the band's part of the correlation, and of the plane's energy."""
    edges = np.rint(np.linspace(0, planes.shape[1], BANDS + 1)[1:-1]).astype(int)
    (frames, seen), both, energies = aligned, [], []
    for band in zip(*(np.split(each, edges, 1) for each in (frames, seen, planes)), strict=True):
        in_frames, shown, in_planes = (each.reshape(len(each), -1) for each in band)
        both.append(in_frames @ in_planes.T)
        energies.append(shown @ np.square(in_planes).T)
    totals = np.sum(energies, axis=0, dtype=float) + 1e-30
    lengths = np.sqrt(totals * np.einsum("fyx,fyx->f", frames, frames)[:, None]) + 1e-30
    return (both / lengths).swapaxes(0, 1), (energies / totals).swapaxes(0, 1)


def _peaks(parts: Floats, energies: Floats, view: Volume) -> np.ndarray:
    """A parabola through the best three planes. Both are by frame, octave, band and plane."""
    frames, by_octave = np.arange(len(parts)), parts.sum(axis=2)
    alike = by_octave.mean(axis=1)
    best = alike.argmax(axis=1)
    inner = best.clip(1, alike.shape[1] - 2)
    # A band that merely brightens with depth would seem to pull, were its energy not taken off.
    own = (parts - by_octave[frames, :, inner, None, None] * energies / 2).sum(axis=1)
    above, at, below = (own[frames, :, inner + each] for each in (-1, 0, 1))
    slopes, bends = (below - above) / 2, 2 * at - above - below
    bend = np.maximum(bends.sum(axis=1), 1e-12)
    vertex = slopes.sum(axis=1) / bend
    shares = np.maximum(bends, 1e-12)
    shares /= shares.sum(axis=1, keepdims=True)
    pulls_um = view.step_um * (slopes - bends * vertex[:, None]) / bend[:, None]
    freedom = np.maximum(1 - np.sum(shares**2, axis=1), 1e-3)
    arms = DOWN - (shares @ DOWN)[:, None]
    spread = np.sum(shares * arms**2, axis=1) + 1e-9
    peaks = np.zeros(len(frames), PEAK)
    depths_um = view.depths_um[inner] + view.step_um * vertex
    peaks["depth_um"] = np.where(best == inner, depths_um, np.nan)
    peaks["error_um"] = np.sqrt(np.sum(pulls_um**2, axis=1) / freedom)
    peaks["slant_um"] = np.sum(pulls_um * arms, axis=1) / spread
    peaks["slant_error_um"] = peaks["error_um"] / np.sqrt(spread)
    peaks["height"], peaks["shares"] = np.ptp(alike, axis=1), shares
    return peaks
