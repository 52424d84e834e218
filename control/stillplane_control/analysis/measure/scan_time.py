"""How long a frame's lines took, where the file does not say."""

import numpy as np

from stillplane_control.analysis.measure.readings import believed_variances_um2, matched_bands
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.arrays import Floats, Ints, rms

_SHARES = (0.05, 0.5)  # a flyback takes less than half of the time
_FEWEST_MOVES, _FEWEST_BANDS = 8, 4
_FLAW_UNITS = 0.5  # bands that claim less than this error count alike
_SCANNED = 0.8  # the usual share, less what weak bands fail to show of a slant
_SIGNIFICANT = 2.0  # standard errors
_RESOLVED = 1.4  # second differences over first: 1.7 if frames miss the motion, 1.4 at four a cycle
_DOWN = (np.arange(BANDS) + 0.5) / BANDS


def scanned_share(readings: np.ndarray, start_s: Floats, scan_s: float, unit_um: float) -> float:
    """How much of `scan_s` the lines took, if depth changes far less down frames than between."""
    if not (matched := matched_bands(readings, unit_um)).any():
        return 1.0
    variances_um2 = believed_variances_um2(readings, matched, unit_um)
    variances_um2 += (_FLAW_UNITS * unit_um) ** 2
    whole = np.isfinite(variances_um2).sum(axis=1) >= _FEWEST_BANDS
    if whole.sum() <= _FEWEST_MOVES:
        return 1.0
    weights, depths_um = 1 / variances_um2[whole], np.nan_to_num(readings["depth_um"][whole])
    middles_um, centres = (np.average(e, 1, weights) for e in (depths_um, _DOWN + 0 * weights))
    arms = _DOWN - centres[:, None]
    within_um = np.sum(weights * arms * depths_um, axis=1) / np.sum(weights * arms**2, axis=1)
    within_um -= np.median(within_um)  # a tilt against the stack
    between_um = np.diff(middles_um) / np.diff(start_s[whole]) * scan_s
    share = np.quantile(np.abs(within_um), 0.75) / (np.quantile(np.abs(between_um), 0.75) + 1e-9)
    if rms(np.diff(between_um)) < _RESOLVED * rms(between_um):
        layers = np.rint((middles_um - middles_um.min()) / unit_um).astype(int)
        share = min(share, _share_with_speed(within_um[1:-1], between_um, layers[1:-1]))
    return float(max(share, _SHARES[0])) if share < _SHARES[1] else 1.0


def _share_with_speed(within_um: Floats, between_um: Floats, layers: Ints) -> float:
    """Changed tissue slants a layer's frames alike on the way up and down, but motion does not.

    Return 0 if the share is clearly small, and else 1.
    """
    speeds_um, slants_um = (
        each - (np.bincount(layers, each) / np.maximum(np.bincount(layers), 1))[layers]
        for each in ((between_um[1:] + between_um[:-1]) / 2, within_um)
    )
    power_um2, freedom = speeds_um @ speeds_um + 1e-12, len(layers) - len(np.unique(layers)) - 1
    if freedom < _FEWEST_MOVES:
        return 1.0
    share = float(speeds_um @ slants_um / power_um2)
    error = np.sqrt(np.sum((slants_um - share * speeds_um) ** 2) / freedom / power_um2)
    return 0.0 if share < _SHARES[1] and abs(share) + _SIGNIFICANT * error < _SCANNED else 1.0
