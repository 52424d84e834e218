"""How well a vessel's height is known.

The curvature of its top is width squared over height, so the top alone fits any ellipse. A vessel
that shows little else is taken as round.
"""

import math

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.series import DEPTH, Motion, rms_um
from stillplane_control.analysis.motion.solver import Estimate
from stillplane_control.analysis.vessel.geometry import (
    ELLIPSE_SPREAD,
    RADIUS,
    SHEAR,
    STRETCH,
    WallPoints,
)
from stillplane_control.arrays import robust_sigma

SHOWS_ELLIPSE = 0.85
"""The share of a vessel's width from which its height can be told. Below it, fits of dim and of
bright walls alike came out no nearer the truth than a circle."""

SHOWS_SIDES = 0.93
"""From this share on, its height is as well known as if all were in view."""

# What makes a fitted stretch wrong, scaled to some sixty wide vessels on the twin:
_FLAWS = (SHOWS_ELLIPSE, SHOWS_SIDES), (0.025, 0.0)  # a wall's unevenness, by the share in view
_BLUR_FEIGNS = 0.7  # a share of the blur, as breaths do not fall evenly on a sweep

_MOST_BLUR = 0.06  # of the radius; free breaths leave 0.01 to 0.04
_MOST_TRAILING = 0.25  # sound fits reach a sixth by chance, and false ones a half
_MOST_STRETCH = 4 * ELLIPSE_SPREAD


def seen_share(points: WallPoints, estimate: Estimate) -> float:
    """How much of the vessel's width was in view."""
    pose_um = estimate.motion.at(points.times_s)
    beside_um, _ = points.round_um(pose_um, estimate.constants)
    return min(float(np.percentile(np.abs(beside_um) / pose_um[:, RADIUS], 98)), 1.0)


def misses_a_rhythm(points: WallPoints, estimate: Estimate) -> bool:
    """Whether the rhythms leave a wide blur, or one that bent the shape beyond belief."""
    if estimate.motion.aperiodic is None:
        return False
    unlikely = abs(estimate.constants[STRETCH]) > _MOST_STRETCH
    trails = _trailing_share(points, estimate) > _MOST_TRAILING
    return bool(unlikely or trails or _blur_share(points, estimate) > _MOST_BLUR)


def doubtful_swell_um(motion: Motion) -> float:
    """The RMS by which the radius follows a free breath. Near the top, depth passes for that."""
    return rms_um(motion.amplitudes_um[~motion.beating, RADIUS]) if motion.aperiodic else 0.0


def _trailing_share(points: WallPoints, estimate: Estimate) -> float:
    """How far the spline went with each µm of the sweep. So it makes up for a wrong height."""
    assert estimate.motion.aperiodic is not None
    focus_um = points.binned.depth_um[points.frame]
    focus_um = focus_um - focus_um.mean()
    aperiodic_um = estimate.motion.aperiodic.at(points.times_s)[:, DEPTH]
    return abs(float(aperiodic_um @ focus_um / (focus_um @ focus_um + 1e-9)))


def _blur_share(points: WallPoints, estimate: Estimate) -> float:
    """How far the rhythms alone miss the wall, in radii. The shape is fitted through that."""
    pose_um = evolve(estimate.motion, aperiodic=None).at(points.times_s)
    misfit = points.misfit(pose_um, estimate.constants)
    return robust_sigma(misfit.residual_um) / float(estimate.motion.mean_um[RADIUS])


def rounded(estimate: Estimate) -> Estimate:
    """The round vessel with the same top."""
    motion, constants = estimate.motion, estimate.constants.copy()
    radius_um, taller = motion.mean_um[RADIUS], math.exp(constants[STRETCH])
    motion = motion.moved(RADIUS, radius_um / taller - radius_um)
    constants[[STRETCH, SHEAR]] = 0
    return Estimate(motion.moved(DEPTH, radius_um / taller - radius_um * taller), constants)


def height_error_um(points: WallPoints, estimate: Estimate) -> float:
    """How uncertain the vessel's half height is. An error of stretch counts twice."""
    seen = seen_share(points, estimate)
    spread = float(np.interp(seen, *_FLAWS))
    if points.taken_as_round or seen < SHOWS_ELLIPSE:  # then a fitted stretch is only a guess
        spread = math.hypot(ELLIPSE_SPREAD, estimate.constants[STRETCH])
    if estimate.motion.aperiodic is not None:
        spread = math.hypot(spread, _BLUR_FEIGNS * _blur_share(points, estimate))
        if (trailing := _trailing_share(points, estimate)) > _MOST_TRAILING:
            spread = math.hypot(spread, trailing)
    return float(2 * spread * estimate.motion.mean_um[RADIUS])
