"""One Gauss-Newton step from the tiles' sums, and how far its result can be believed."""

import math
from functools import cache

import numpy as np
from attrs import frozen

from stillplane_control.analysis.registration.noise import NoiseModel
from stillplane_control.analysis.registration.pooling import match, pool, scatter
from stillplane_control.analysis.registration.tiles import BY_GAIN, BY_X, BY_Y
from stillplane_control.analysis.registration.warp import Warp
from stillplane_control.arrays import Bools, Floats
from stillplane_control.kernels import kernel
from stillplane_control.maths.small_matrices import inverse_of_positive

_ANY_DEPTH_UM = 30.0
_SLOPE_PER_SIGMA = 2.0  # an error of prediction grows through the frame
_ROUGHNESS_PER_SIGMA = 0.3
_FITTED_SHARE = 0.3  # of the tiles' scatter that the fit itself takes up


@frozen(eq=False)
class Prior:
    """Where the coefficients are expected, and how far those that are no depths may stray.

    `sigma_um` is how wrong the expected depth has lately been.
    """

    mean_um: Floats
    spread_um: Floats
    sigma_um: float


@frozen(eq=False)
class Step:
    """Better coefficients. `bands_um` is each band's own word on its depth, with no smoothing.

    `strength` is the gain of the pattern that belongs to the plane alone, and `significance` that
    over its standard error. Shadows, which lie in every plane, add to neither.
    """

    coefficients_um: Floats
    variances_um2: Floats
    bands_um: Floats
    band_variances_um2: Floats
    lost: Bools
    strength: float
    significance: float
    slopes: Floats
    noises: Floats
    overlap: float
    grain_um: float
    """The length over which the image changes, sideways."""
    information: Floats
    """The precision of the coefficients, from the frame alone."""


def step(
    products: Floats, gains: Floats, start_um: Floats, prior: Prior, warp: Warp, noise: NoiseModel
) -> Step:
    """`products` are by octave and tile, and were taken at the coefficients `start_um`."""
    weights, usual = noise.slopes / noise.noises, noise.overlap
    noises = usual * noise.noises
    lost, strength, significance = match(products, gains, weights, noises, noise.strength)
    equations, pooled = pool(products, weights, noise.slopes, lost, warp.on_tiles)
    away_um = start_um - prior.mean_um
    any_depth, roughness = _priors(len(lost))
    free_um, _ = _solve(equations, usual, prior.spread_um, any_depth, away_um)
    moved_um = warp.on_tiles @ free_um
    by_octave, together = scatter(products, pooled, moved_um, weights, noise.slopes, lost)
    informed, left, curved = by_octave
    overlap = together / ((1 - _FITTED_SHARE) * float(weights * noise.slopes @ informed) + 1e-30)
    scale = (usual + max(overlap, usual)) / 2
    information = equations.diagonal()[warp.depths] / scale + _ANY_DEPTH_UM**-2
    bands_um = (start_um + free_um)[warp.depths]
    smooth = _smoothness(bands_um, information, prior.sigma_um, warp.down, roughness)
    change_um, variances_um2 = _solve(equations, scale, prior.spread_um, smooth, away_um)
    informed[informed == 0] = np.nan
    return Step(
        start_um + change_um, variances_um2, bands_um, 1 / information, lost, strength,
        significance, 1 - gains * curved / informed, left / informed / (1 - _FITTED_SHARE),
        overlap, _grain_um(pooled), equations[:-1] / scale,
    )  # fmt: skip


@cache
def _priors(bands: int) -> tuple[Floats, Floats]:
    """The precision of depths that may be anything, and how alike near bands' departures are."""
    apart = np.subtract.outer(np.arange(bands), np.arange(bands))
    alike = np.exp(-((apart / 1.5) ** 2) / 2) + 0.05 * np.eye(bands)
    return np.eye(bands) / _ANY_DEPTH_UM**2, alike


@kernel("UniTuple(f8[::1], 2)(f8[:, ::1], f8, f8[::1], f8[:, ::1], f8[::1])")
def _solve(
    equations: Floats, noise: float, spread_um: Floats, of_depths: Floats, away_um: Floats
) -> tuple[Floats, Floats]:
    """The step and its variances. `of_depths` is their prior precision; the rest have a spread."""
    size, bands = len(away_um), len(of_depths)
    normal, gradient = equations[:size] / noise, equations[size] / noise
    for i in range(size):
        for j in range(bands) if i < bands else range(i, i + 1):
            precision = of_depths[i, j] if i < bands else spread_um[i] ** -2
            normal[i, j] += precision
            gradient[i] -= precision * away_um[j]
    covariance = inverse_of_positive(normal)
    return covariance @ gradient, np.diag(covariance)


@kernel("f8(f8[:, :, ::1])", allocates=False)
def _grain_um(pooled: Floats) -> float:
    by_x = by_y = by_gain = 1e-30
    for sums in pooled:
        by_x, by_y = by_x + sums[BY_X, BY_X], by_y + sums[BY_Y, BY_Y]
        by_gain += sums[BY_GAIN, BY_GAIN]
    return math.sqrt(by_gain / max(by_x, by_y))


@kernel("f8[:, ::1](f8[::1], f8[::1], f8, f8[::1], f8[:, ::1])")
def _smoothness(
    bands_um: Floats, information: Floats, sigma_um: float, down: Floats, roughness: Floats
) -> Floats:
    """The precision of a curve that is as rough as the bands show beyond their noise."""
    weights = information / information.sum()
    along = down - (weights * down).sum()
    slope_um = (weights * along * bands_um).sum() / ((weights * along**2).sum() + 1e-9)
    off_um = bands_um - (weights * bands_um).sum() - slope_um * along
    excess_um2 = (weights * off_um**2).sum() - (len(down) - 2) / information.sum()
    rough_um2 = max(excess_um2, (_ROUGHNESS_PER_SIGMA * sigma_um) ** 2)
    slope_um2 = max(slope_um**2, (_SLOPE_PER_SIGMA * sigma_um) ** 2)
    covariance = _ANY_DEPTH_UM**2 + slope_um2 * np.outer(down, down) + rough_um2 * roughness
    return inverse_of_positive(covariance)
