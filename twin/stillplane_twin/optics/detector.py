"""Photons to counts: shot noise, the detector's own noise, and saturation."""

import numpy as np
from scipy import stats

from stillplane_control.arrays import Floats, Image, kernel
from stillplane_twin.settings import ScannerSettings

_LEVELS_PER_PHOTON = 4
_LEVELS = 512  # the detector saturates at 128 photons
_QUANTILES = 1024


class Detector:
    """Draws Poisson numbers from a table of quantiles, ten times faster than numpy does."""

    def __init__(self, settings: ScannerSettings) -> None:
        self._photon_counts = settings.photon_counts
        quantiles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        means = np.arange(_LEVELS) / _LEVELS_PER_PHOTON
        cumulative = stats.poisson.cdf(np.arange(255), means[:, None])
        self._photons = np.array([np.searchsorted(row, quantiles) for row in cumulative], np.uint8)
        floor = settings.dark_counts + settings.noise_counts * stats.norm.ppf(quantiles)
        self._floor = floor.astype(np.float32)

    def count(self, brightness: Floats, photons: Floats, background: Floats, seed: int) -> Image:
        """Detect `brightness * photons + background`; the last two are given per line."""
        counts = np.empty(brightness.shape, np.uint16)
        _count(
            brightness, photons, background, self._photons, self._floor, self._photon_counts,
            np.uint64(seed), counts,
        )  # fmt: skip
        return counts


@kernel("void(f4[:, ::1], f8[:], f8[:], u1[:, ::1], f4[::1], f4, u8, u2[:, ::1])")
def _count(
    brightness: Floats,
    photons: Floats,
    background: Floats,
    table: Image,
    floor: Floats,
    photon_counts: float,
    state: np.uint64,
    counts: Image,
) -> None:
    mask = np.uint64(_QUANTILES - 1)
    for row in range(counts.shape[0]):
        gain = np.float32(photons[row] * _LEVELS_PER_PHOTON)
        base = np.float32(background[row] * _LEVELS_PER_PHOTON)
        for x in range(counts.shape[1]):
            # The top 30 bits of Knuth's 64-bit congruential generator give three draws.
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            dither = np.float32(np.int64(state >> np.uint64(54))) * np.float32(1 / _QUANTILES)
            level = min(
                np.uint32(brightness[row, x] * gain + base + dither), np.uint32(_LEVELS - 1)
            )
            value = floor[(state >> np.uint64(34)) & mask] + np.float32(0.5)
            value += photon_counts * np.float32(table[level, (state >> np.uint64(44)) & mask])
            counts[row, x] = np.uint16(min(max(value, np.float32(0)), np.float32(65535)))
