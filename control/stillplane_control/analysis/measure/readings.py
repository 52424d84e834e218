"""What is read from each frame, and how far to believe it beside the rest of the movie."""

import numpy as np
from scipy import ndimage

from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.arrays import Bools, Floats

READING = np.dtype([
    ("row", "f4", BANDS), ("depth_um", "f8", BANDS), ("variance_um2", "f4", BANDS),
    ("shown", "f4", BANDS), ("promised", "f4", BANDS), ("shift_um", "f4", (BANDS, 2)),
    ("uneven_um", "f4", 2), ("strength", "f4"), ("shared_um2", "f4"), ("miss_um", "f4"),
])  # fmt: skip
"""One frame: each band's own word on its depth, and the row at which it was scanned.

The stack `promised` this much of the plane's own pattern, of which the frame has `shown` some.
`strength` is that share for the whole frame. `uneven_um` is how much deeper in the stack the focus
lay, by `Warp.on_columns`. `shared_um2` is the variance that all bands share, as a shift or a
strain can stand in for depth. The frame lay `miss_um` from where it was expected. What was not
read is NaN.
"""

DOWN = (np.arange(BANDS) + 0.5) / BANDS
"""The middle of each band, as a share of the frame's height."""

JUMP_UNITS = 4.0
"""A frame further than this from where it was expected begins a new chain."""

_USUAL_OVER_FRAMES = 301  # long against a breath, and short against bleaching
_WEAKEST = 0.5  # of the usual strength; a plane that merely resembles the frame has less
_CONVINCING = 0.85  # of it, which a chain of frames must reach somewhere
_SHORT_FRAMES = 3  # chance matches seldom come this many in a row
_LAYER_UNITS = 3.0  # a band is judged with all that showed its layer of the stack
_ALL_REAL, _LEAST_REAL = 0.8, 0.45  # places differ by chance; and below this, few frames prove none
_FAINT = 25.0  # times the best band's variance; a weaker band mostly follows where its fit began
_USELESS_UNITS = 6.0  # a band this uncertain shows nothing


def matched_bands(readings: np.ndarray, unit_um: float) -> Bools:
    """By frame and band. A frame from beyond the stack may resemble a plane, but only weakly."""
    found = np.isfinite(readings["strength"])
    if found.any():
        strengths = readings["strength"][found]
        usual = ndimage.median_filter(strengths, min(_USUAL_OVER_FRAMES, len(strengths)))
        shares = strengths / np.maximum(usual, _WEAKEST * np.median(usual))
        firsts = np.diff(np.flatnonzero(found), prepend=-2) > 1
        firsts |= readings["miss_um"][found] > JUMP_UNITS * unit_um
        chain = np.cumsum(firsts) - 1
        best = np.maximum.reduceat(shares, np.flatnonzero(firsts))[chain]
        doubtful = ~found
        doubtful[found] = (shares < _CONVINCING) | (np.bincount(chain)[chain] < _SHORT_FRAMES)
        found[found] = (shares > _WEAKEST) & (best > _CONVINCING)
        # Beside a gap, the tissue is leaving the stack or coming back to it.
        gaps = ndimage.binary_opening(~found, np.ones(_SHORT_FRAMES))
        found &= ~ndimage.binary_propagation(gaps, mask=doubtful | gaps)
    return np.asarray(found[:, None] & np.isfinite(readings["variance_um2"]))


def believed_variances_um2(readings: np.ndarray, matched: Bools, unit_um: float) -> Floats:
    """By frame and band, and infinite where nothing was read."""
    real = _real_shares(readings, matched, unit_um)
    variances_um2 = readings["variance_um2"] / np.maximum(real, _LEAST_REAL) ** 2
    best_um2 = np.where(matched, variances_um2, np.inf).min(axis=1, keepdims=True)
    variances_um2 *= 1 + (variances_um2 / (_FAINT * best_um2)) ** 2
    # In a faint layer of a noisy stack, even the best band is borne out less than usual.
    read = real > _LEAST_REAL * real.max(axis=1, keepdims=True)
    read &= variances_um2 < (_USELESS_UNITS * unit_um) ** 2
    return np.where(read, variances_um2, np.inf)


def _real_shares(readings: np.ndarray, matched: Bools, unit_um: float) -> Floats:
    """How much of what the stack holds at each band's place the movie bears out, against the usual.

    The rest is the stack's noise, by which a band seems to confirm whatever depth it was given.
    """
    layers = (readings["depth_um"][matched].clip(0, None) / (_LAYER_UNITS * unit_um)).astype(int)
    _, places = np.unique(layers * BANDS + np.nonzero(matched)[1], return_inverse=True)
    shown, promised = (readings[name][matched].astype(float) for name in ("shown", "promised"))
    usual = shown.sum() / promised.sum()
    pooled = np.bincount(places, shown) / (usual * np.abs(np.bincount(places, promised)) + 1e-30)
    shares = np.zeros(matched.shape)
    shares[matched] = np.minimum(pooled[places] / _ALL_REAL, 1)
    return shares


def whole_shifts_um(readings: np.ndarray) -> Floats:
    """Of each frame, where it has most to say of depth; NaN if it was not found."""
    weights = np.nan_to_num(1 / readings["variance_um2"].astype(float)) + 1e-30
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray(np.einsum("fb,fba->fa", weights, readings["shift_um"]))


def slants_um(depths_um: Floats, shares: Floats) -> Floats:
    """How much deeper each frame's last line lay than its first, by weighted least squares."""
    arms = DOWN - (shares @ DOWN)[:, None]
    spread = np.sum(shares * arms**2, axis=1) + 1e-9
    return np.asarray(np.sum(shares * arms * depths_um, axis=1) / spread)
