"""Finds the plane that each frame of a series of volumes shows, and its shift as a whole."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.arrays import Floats, Image, Ints
from stillplane_control.steady import basis
from stillplane_control.steady.agreement import BINS_A_SAMPLE
from stillplane_control.steady.detail import Detail, align, grids_for
from stillplane_control.steady.resampling import nearest_valid
from stillplane_control.steady.search import searched_octave
from stillplane_control.steady.volumes.mean_volume import MeanVolume, Scanned
from stillplane_control.steady.volumes.path import likeliest_path, log_likelihoods

_REACH = 0.25  # of the field's side
_ROUNDS = 3
_PLANE_COST = 3.0  # in log-likelihood, for each plane moved from one frame to the next
_MATCH_SIGMAS = 4.5


class RoughPlacer:
    """Correlates each frame with the planes around its own, at every shift."""

    def __init__(self, planes: int, shape: tuple[int, int]) -> None:
        self._shape, self._grids = shape, grids_for(shape)
        self._octave = searched_octave(self._grids)
        self._grid = self._grids[self._octave]
        self._reference = MeanVolume(planes, self._grid.shape)
        reach = [round(_REACH * bins) for bins in self._grid.shape]
        self._padded = [
            fft.next_fast_len(sum(n), True) for n in zip(self._grid.shape, reach, strict=True)
        ]
        self._lags = [np.arange(-each, each + 1) for each in reach]
        self._details: dict[Scanned, list[Detail]] = {}
        self._shifts_px: dict[Scanned, Floats] = {}

    def follow(
        self, volumes: Iterable[tuple[Ints, Iterable[Image]]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """From each volume's slices and frames: how many planes deeper each lay, and its (x, y)."""
        for volume in self._reference.settled(self._guessed(volumes), self._place, _ROUNDS):
            del self._details[volume]
            yield volume.deeper[:, 0], self._shifts_px.pop(volume)

    def _guessed(self, volumes: Iterable[tuple[Ints, Iterable[Image]]]) -> Iterator[Scanned]:
        """Each as one block, against those before it. That follows a drift."""
        before = 0.0
        for slices, frames in volumes:
            size = (len(slices), *self._grid.shape)
            deeper = np.full((len(slices), 1), before)
            volume = Scanned(slices, np.empty(size, np.float32), np.empty(size, bool), deeper)
            self._details[volume] = [self._small(pixels) for pixels in frames]
            self._place(volume, cost=1e9)
            before = float(volume.deeper[0, 0])
            yield volume

    def _small(self, pixels: Image) -> Detail:
        detail = Detail.of(pixels, True, self._grids)
        return Detail([compressed(detail.images[self._octave])], [detail.valid[self._octave]])

    def _place(self, volume: Scanned, cost: float = _PLANE_COST) -> None:
        reach, details = self._reference.reach, self._details[volume]
        offsets = round(float(np.median(volume.deeper))) + np.arange(-reach, reach + 1)
        alike, shifts = self._correlated(details, volume.slices[:, None] + offsets)
        bins = details[0].images[0].size
        path = likeliest_path(log_likelihoods(alike, bins), cost)
        frames = np.arange(len(path))
        found = alike[frames, path] > _MATCH_SIGMAS * np.sqrt(BINS_A_SAMPLE / bins)
        shifts_px = np.zeros((len(path), 2))
        if found.any():
            shifts_px = self._grid.bin_px * shifts[frames, path][nearest_valid(found)]
            volume.deeper[:, 0] = offsets[path]
        self._shifts_px[volume] = shifts_px
        warps = basis.of_bands(shifts_px[:, None], self._shape[0])
        align(details, warps, 0, self._grid, volume.images, volume.seen)

    def _correlated(self, details: list[Detail], tried: Ints) -> tuple[Floats, Floats]:
        """The best correlation of each frame with each plane `tried`, and its (x, y) in bins."""
        mean, known = self._reference.mean()
        usable = np.flatnonzero(known.mean(axis=(1, 2)) > 0.5)
        spectra = self._spectra(mean[usable]).conj()
        alike, shifts = np.full(tried.shape, np.nan), np.zeros((*tried.shape, 2))
        for frame, planes in enumerate(tried - self._reference.first):
            if (inside := np.isin(planes, usable)).any():
                products = spectra[usable.searchsorted(planes[inside])]
                products *= self._spectra(details[frame].images[0])
                maps = fft.irfft2(products, self._padded)[:, self._lags[0]][:, :, self._lags[1]]
                alike[frame, inside] = maps.max(axis=(1, 2))
                shifts[frame, inside] = np.transpose([_peaks(maps.max(axis)) for axis in (1, 2)])
        return alike, shifts

    def _spectra(self, images: Floats) -> np.ndarray:
        sizes = np.linalg.norm(images, axis=(-2, -1), keepdims=True) + np.float32(1e-20)
        return np.asarray(fft.rfft2(images / sizes, self._padded))


def _peaks(profiles: Floats) -> Floats:
    """The top of a parabola through each row's highest values, from the row's middle."""
    at = profiles[:, 1:-1].argmax(axis=1) + 1
    before, top, after = np.take_along_axis(profiles, at[:, None] + [-1, 0, 1], axis=1).T
    part = (after - before) / (2 * np.maximum(2 * top - before - after, 1e-9))
    return np.asarray(at + np.clip(part, -0.5, 0.5) - profiles.shape[1] // 2)
