"""How long a frame's lines took, where the file does not say."""

from typing import NamedTuple

import numpy as np

from stillplane_control.analysis.measure.correlation import slant_weights
from stillplane_control.analysis.measure.readings import (
    believed_variances_um2,
    matched_bands,
    slants_um,
)
from stillplane_control.arrays import Floats, rms

_SHARES = (0.05, 0.5)  # a flyback takes less than half of the time
_FEWEST_MOVES, _FEWEST_BANDS = 8, 4
_FLAW_UNITS = 0.5  # bands that claim less than this error count alike
_LEVEL = 0.4  # of a scan's slant; in changed tissue, little more of one is read
_SIGNIFICANT = 2.0  # standard errors
_RESOLVED = 1.15  # changes of speed over speeds: 1 for lone steps, 1.4 if frames miss the motion


class _Slants(NamedTuple):
    """Of some frames. `scans` are their times, in units of the longest that a scan can take."""

    scans: Floats
    middles_um: Floats
    slants_um: Floats
    weights: Floats

    @property
    def between_um(self) -> Floats:
        return np.diff(self.middles_um) / np.diff(self.scans)


def scanned_share(
    readings: np.ndarray, scans: Floats, unit_um: float, peaks: np.ndarray | None = None
) -> float:
    """How much of a scan the lines took, if depth changes far less down frames than between.

    The slants of `peaks` are heeded if most frames have one, as they follow no first guess.
    """
    if len((fits := _of_readings(readings, scans, unit_um)).scans) <= _FEWEST_MOVES:
        return 1.0
    surest = fits
    if peaks is not None and np.isfinite(peaks["depth_um"]).mean() > 0.5:
        surest = _of_peaks(peaks, scans)
    if _is_level(surest, unit_um):
        return _SHARES[0]
    within_um = fits.slants_um - np.median(fits.slants_um)  # less a tilt against the stack
    within, between = (np.quantile(np.abs(each), 0.75) for each in (within_um, fits.between_um))
    share = float(within / (between + 1e-9))
    return max(share, _SHARES[0]) if share < _SHARES[1] else 1.0


def _of_readings(readings: np.ndarray, scans: Floats, unit_um: float) -> _Slants:
    if not (matched := matched_bands(readings, unit_um)).any():
        return _Slants(*np.zeros((4, 0)))
    variances_um2 = believed_variances_um2(readings, matched, unit_um)
    variances_um2 += (_FLAW_UNITS * unit_um) ** 2
    whole = np.isfinite(variances_um2).sum(axis=1) >= _FEWEST_BANDS
    weights, depths_um = 1 / variances_um2[whole], np.nan_to_num(readings["depth_um"][whole])
    weights /= weights.sum(axis=1, keepdims=True)
    middles_um = np.sum(weights * depths_um, axis=1)
    return _Slants(scans[whole], middles_um, slants_um(depths_um, weights), np.ones(len(weights)))


def _of_peaks(peaks: np.ndarray, scans: Floats) -> _Slants:
    found = np.isfinite(peaks["depth_um"])
    some = peaks[found]
    return _Slants(scans[found], some["depth_um"], some["slant_um"], slant_weights(some))


def _is_level(frames: _Slants, unit_um: float) -> bool:
    """Whether slants clearly grow far less with speed than in a scan.

    Changed tissue slants a layer's frames alike on the way up and down, but motion does not.
    """
    between_um, (middles_um, within_um, weights) = frames.between_um, (e[1:-1] for e in frames[1:])
    speeds_um = (between_um[1:] + between_um[:-1]) / 2
    if len(weights) <= _FEWEST_MOVES or rms(np.diff(speeds_um)) >= _RESOLVED * rms(speeds_um):
        return False
    _, layers = np.unique(np.rint(middles_um / unit_um), return_inverse=True)
    speeds, slants = (
        np.sqrt(weights)
        * (each - (np.bincount(layers, weights * each) / np.bincount(layers, weights))[layers])
        for each in (speeds_um, within_um)
    )
    power, freedom = speeds @ speeds + 1e-12, len(layers) - layers.max() - 2
    share = speeds @ slants / power
    error = np.sqrt(np.sum((slants - share * speeds) ** 2) / max(freedom, 1) / power)
    return bool(freedom >= _FEWEST_MOVES and abs(share) + _SIGNIFICANT * error < _LEVEL)
