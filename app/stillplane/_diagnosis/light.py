"""Counts the photons in a few frames, however dim."""

from collections.abc import Sequence

import numpy as np

from stillplane_control.analysis.measure.photons import PhotonTransfer, photon_transfer
from stillplane_control.arrays import Floats, Image

_SPARSE_PHOTONS, _WELL_FITTED_PHOTONS = 0.35, 1.0
_WIDE = 8  # pixels summed along a line, over which the detector smears its noise
_MOST_PIXELS = 200_000


def count_photons(pairs: Sequence[tuple[Image, Image]]) -> PhotonTransfer | None:
    """Where most pixels get no photon, the commonest count is a better dark level than a fit."""
    fitted = photon_transfer(pairs)
    if fitted and fitted.mean_photons > _WELL_FITTED_PHOTONS:
        return fitted
    frames = np.array(pairs, np.float32)
    frames = frames[..., : frames.shape[-1] // _WIDE * _WIDE]
    dark = _mode(frames.ravel()[:: 1 + frames.size // _MOST_PIXELS])
    changes = np.diff(frames, axis=1).reshape(-1, _WIDE).sum(axis=1)
    below = frames[frames <= dark] - dark
    signal, variance = (
        float(frames.mean()) - dark,
        float(changes.var() / (2 * _WIDE) - np.mean(below**2)),
    )
    if signal > 0 and signal**2 < _SPARSE_PHOTONS * variance:
        return PhotonTransfer(dark, variance / signal, signal**2 / variance)
    return fitted


def _mode(values: Floats) -> float:
    """The middle of the narrowest stretch that holds half of them, and of half of those."""
    values = np.sort(values)
    for _ in range(2):
        half = len(values) // 2
        widths = values[half : 2 * half] - values[:half]
        first = int(np.median(np.flatnonzero(widths == widths.min())))  # whole counts tie
        values = values[first : first + half]
    return float(values.mean())
