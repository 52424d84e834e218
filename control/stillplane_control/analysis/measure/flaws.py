"""What a band reads amiss whenever it shows one layer of the stack.

Where the tissue has changed since the stack, or the stack is noisy, each band errs in its own way.
That comes round with every frame, and a smoother would follow it as motion at the frame rate.
"""

import numpy as np
from attrs import frozen
from scipy import ndimage
from scipy.interpolate import CubicSpline
from scipy.linalg import toeplitz

from stillplane_control.analysis.measure.inputs import SLOW_FRAME_S
from stillplane_control.arrays import Floats, Ints

HIDDEN = 2.0
"""How much further bands err together than their scatter says, on real pairs of stacks.

The widest flaws pass for a tilt or a bow.
"""

_FEWEST_FRAMES = 8
_MOST_UNSEEN = 0.8  # of the flaws' variance, where one band has all the say
_UNFOLLOWED = 0.1  # of the second difference of frames' depths, which a spline through them misses


@frozen(eq=False)
class Flaws:
    """`deeper_um` is by frame and band, and `size_um` how large a band's flaw is apt to be.

    `shared_um2` is, for each frame, the variance of what all of its bands err by together.
    """

    deeper_um: Floats
    size_um: float
    shared_um2: Floats


def band_flaws(
    read_s: Floats, seen_um: Floats, variances_um2: Floats, curve_um: Floats, layer_um: float
) -> Flaws:
    """All are by frame and band. `curve_um` follows the readings, flaws and all."""
    middles_s, middles_um = read_s.mean(axis=1), curve_um.mean(axis=1)
    is_slow = np.median(np.ptp(read_s, axis=1)) > SLOW_FRAME_S
    if is_slow or len(read_s) < _FEWEST_FRAMES or np.diff(middles_s).min() <= 0:
        return Flaws(np.zeros(seen_um.shape), 0.0, np.zeros(len(seen_um)))
    calm_um = CubicSpline(middles_s, middles_um)(read_s)
    # Quick motion in step with the frames would repeat too, so such frames count for little.
    bends_um = ndimage.maximum_filter1d(np.abs(ndimage.laplace(middles_um)), 3)
    weights = 1 / (variances_um2 + (_UNFOLLOWED * bends_um[:, None]) ** 2)
    off_um = _centred(seen_um - calm_um, weights)
    read_um = calm_um[weights > 0]
    layers = np.rint((calm_um.clip(read_um.min(), read_um.max()) - read_um.min()) / layer_um)
    by_band = zip(layers.astype(int).T, off_um.T, weights.T, strict=True)
    flaws_um = np.column_stack([_repeated_um(*each) for each in by_band])
    says = 1 / (variances_um2 + np.average(flaws_um**2, weights=weights))
    flaws_um = _centred(flaws_um, says)
    size_um = float(np.average(flaws_um**2, weights=says)) ** 0.5
    return Flaws(flaws_um, size_um, _shared_um2(flaws_um, says))


def _shared_um2(flaws_um: Floats, weights: Floats) -> Floats:
    """What all bands err by together cannot be seen, but goes with how far they disagree.

    It is the variance of their mean, as in an autoregression down the field.
    """
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-30)
    scaled_um = np.sqrt(shares) * flaws_um
    alike = max(np.sum(scaled_um[:, 1:] * scaled_um[:, :-1]) / (np.sum(scaled_um**2) + 1e-30), 0)
    correlations = toeplitz(alike ** np.arange(shares.shape[1]))
    unseen = np.minimum(np.sum(shares @ correlations * shares, axis=1), _MOST_UNSEEN)
    return np.asarray(HIDDEN**2 * np.sum(scaled_um**2, axis=1) * unseen / (1 - unseen))


def _centred(values: Floats, weights: Floats) -> Floats:
    totals = weights.sum(axis=1, keepdims=True) + 1e-30
    return np.asarray(values - np.sum(weights * values, axis=1, keepdims=True) / totals)


def _repeated_um(layers: Ints, off_um: Floats, weights: Floats) -> Floats:
    """Each layer's mean, shrunk as in a model of random effects.

    The variance of the effects is from products of different frames, to which noise adds nothing.
    """
    sums, totals = np.bincount(layers, weights * off_um), np.bincount(layers, weights)
    pairs = totals @ totals - weights @ weights
    shared_um2 = (sums @ sums - np.sum((weights * off_um) ** 2)) / pairs if pairs > 1e-12 else 0.0
    if shared_um2 <= 0:
        return np.zeros(len(layers))
    means_um = sums / (totals + 1e-30)
    freedom = max(int(np.count_nonzero(weights) - np.count_nonzero(totals)), 1)
    scatter = weights @ (off_um - means_um[layers]) ** 2 / freedom
    return np.asarray((sums / (totals + scatter / shared_um2 + 1e-30))[layers])
