"""The depth of each band of lines to a part of a plane, once frames are steady sideways."""

from collections.abc import Iterable, Iterator

import numpy as np

from stillplane_control.analysis.registration.locate import compressed, unit_patterns
from stillplane_control.arrays import Floats, Image, Ints
from stillplane_control.steady.detail import Detail, align, grids_for
from stillplane_control.steady.resampling import SPREAD, weight_at
from stillplane_control.steady.search import searched_octave
from stillplane_control.steady.volumes.mean_volume import MeanVolume, Scanned, bands_of
from stillplane_control.steady.volumes.path import likeliest_path, log_likelihoods

BANDS = 8
_PARTS = 8  # of a plane
_ROUNDS = 3
_COSTS = 4.0 ** np.arange(6, -1, -1) / _PARTS  # in log-likelihood, for each part moved
_BLUR = (SPREAD + 1 / 6) / 2  # of the kernel, and of sharing rows between planes
_ALL_TAPS = 0.9


class FinePlacer:
    """Correlates each band with the reference, cut at every part of a plane."""

    def __init__(self, planes: int, shape: tuple[int, int]) -> None:
        self._grids = grids_for(shape)
        self._octave = max(searched_octave(self._grids) - 1, 0)
        self._reference = MeanVolume(planes, self._grids[self._octave].shape)

    def follow(
        self, volumes: Iterable[tuple[Ints, Iterable[Image], Floats, Floats]]
    ) -> Iterator[Floats]:
        """From each volume's slices, frames, warps and rough depths: those of its bands."""
        scanned = (self._aligned(*each) for each in volumes)
        return (each.deeper for each in self._reference.settled(scanned, self._place, _ROUNDS))

    def likeness(self) -> float:
        """How well neighbouring planes correlate, where they show most."""
        mean = self._reference.mean()[0]
        planes = mean.reshape(len(mean), -1)
        sizes = np.linalg.norm(planes, axis=1)
        alike = np.sum(unit_patterns(planes[1:]) * unit_patterns(planes[:-1]), axis=1)
        return float(np.average(alike, weights=sizes[1:] * sizes[:-1] + 1e-20))

    def _aligned(
        self, slices: Ints, frames: Iterable[Image], warps: Floats, deeper: Floats
    ) -> Scanned:
        grid = self._grids[self._octave]
        size = (len(slices), *grid.shape)
        images, seen = np.empty(size, np.float32), np.empty(size, bool)
        details = [Detail.of(pixels, True, self._grids) for pixels in frames]
        align(details, warps, self._octave, grid, images, seen)
        return Scanned(slices, compressed(images), seen, deeper[:, None].repeat(BANDS, axis=1))

    def _place(self, volume: Scanned) -> None:
        """The half of the field that a path was not drawn from says how stiff it should be."""
        reach = _PARTS * self._reference.reach
        offsets = round(_PARTS * float(np.median(volume.deeper))) + np.arange(-reach, reach + 1)
        tried = _PARTS * (volume.slices[:, None] - self._reference.first) + offsets
        left, right = self._scores(volume, tried)
        if not (left > 0).any():
            return
        steps = np.arange(len(left))
        held_out = [
            left[steps, likeliest_path(right, cost)].sum()
            + right[steps, likeliest_path(left, cost)].sum()
            for cost in _COSTS
        ]
        path = likeliest_path(left + right, _COSTS[np.argmax(held_out)])
        volume.deeper = offsets[path].reshape(-1, BANDS) / _PARTS

    def _scores(self, volume: Scanned, tried: Ints) -> list[Floats]:
        """For each half of the field: by band in the order scanned, and by depth tried."""
        mean, known = self._reference.mean()
        filled = np.flatnonzero(known.any(axis=(1, 2)))
        kept = np.s_[max(filled[0] - 1, 0) : filled[-1] + 2] if len(filled) else np.s_[:1]
        mean, known = mean[kept], known[kept]
        steps = np.float32(_BLUR) * np.diff(mean, axis=0) * (known[1:] & known[:-1])
        mean[1:] += steps
        mean[:-1] -= steps
        taps = weight_at(np.arange(_PARTS * len(mean))[:, None] / _PARTS - np.arange(len(mean)))
        tried = np.clip(tried - _PARTS * (kept.start or 0), 0, len(taps) - 1)
        taps = taps.astype(np.float32)
        scores = []
        for columns in bands_of(mean.shape[2], 2):
            alike = []
            for rows in bands_of(mean.shape[1], BANDS):
                parts = (volume.images, volume.seen, mean, known)
                flat = [each[:, rows, columns].reshape(len(each), -1) for each in parts]
                alike.append(np.take_along_axis(_correlations(taps, *flat), tried, axis=1))
            by_band = np.stack(alike, axis=1).reshape(-1, tried.shape[1])
            scores.append(log_likelihoods(by_band, mean[0].size // BANDS // 2))
        return scores


def _correlations(taps: Floats, *parts: np.ndarray) -> Floats:
    """Of each image with each cut, over what both show; NaN if that is under half."""
    images, seen, mean, known = (each.astype(np.float32, copy=False) for each in parts)
    cut_known = (taps @ known > _ALL_TAPS).astype(np.float32)
    cuts = taps @ mean * cut_known
    sizes = np.sqrt((images**2 @ cut_known.T) * (seen @ (cuts**2).T))
    is_shown = seen @ cut_known.T > 0.5 * seen.sum(axis=1, keepdims=True)
    return np.where(is_shown, images @ cuts.T / (sizes + 1e-20), np.nan)
