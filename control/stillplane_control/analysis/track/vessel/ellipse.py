"""How tall a vessel is, when little more than its top is in view.

The top's curvature is width squared over height, so it fits any ellipse. Only the faint difference
from a parabola tells them apart, and a fit that starts far off slides away along that valley.
"""

import math

import numpy as np
from attrs import evolve

from stillplane_control.analysis.track.motion import DEPTH
from stillplane_control.analysis.track.solver import Estimate, solve
from stillplane_control.analysis.track.vessel.geometry import (
    ELLIPSE_SPREAD,
    RADIUS,
    SHEAR,
    STRETCH,
    WallPoints,
)
from stillplane_control.arrays import robust_sigma

SHOWS_ELLIPSE = 0.85
"""The share of a vessel's width from which its height can be fitted with all else."""

HINTS_AT_ELLIPSE = 0.78
"""With less of it in view, a fitted height is no better than a round vessel's."""

_FLAWS = 0.25  # scales the stretch that noise and patches feign; from 44 wide vessels on the twin
_BLUR_FEIGNS = 0.7  # a stretch, as a share of the blur: breaths do not fall evenly on a sweep
_GRAZING_UM = 4.0  # nearer the top, half of the wall's profile is out of view and it seems deeper
_IGNORED = 1e3


def seen_share(points: WallPoints, estimate: Estimate) -> float:
    """How much of the vessel's width was in view."""
    pose_um = estimate.motion.at(points.times_s)
    beside_um, _ = points.round_um(pose_um, estimate.constants)
    return min(float(np.percentile(np.abs(beside_um) / pose_um[:, RADIUS], 98)), 1.0)


def rounded(estimate: Estimate) -> Estimate:
    """The round vessel with the same top."""
    motion, constants = estimate.motion, estimate.constants.copy()
    radius_um, taller = motion.mean_um[RADIUS], math.exp(constants[STRETCH])
    motion = motion.moved(RADIUS, radius_um / taller - radius_um)
    constants[[STRETCH, SHEAR]] = 0
    return Estimate(motion.moved(DEPTH, radius_um / taller - radius_um * taller), constants)


def with_faint_ellipse(cells: WallPoints, estimate: Estimate) -> Estimate:
    """Fit the stretch to cells that were measured against a nearly right shape."""
    pose_um = estimate.motion.at(cells.times_s)
    grazing = cells.round_um(pose_um, estimate.constants)[1] + pose_um[:, RADIUS] < _GRAZING_UM
    cells = evolve(cells, variance_um2=cells.variance_um2 * np.where(grazing, _IGNORED, 1))
    steady = evolve(estimate, motion=evolve(estimate.motion, wander=None))
    found = solve(evolve(cells, ellipse_spreads=(ELLIPSE_SPREAD, 0.0)), steady, 3).estimate
    return evolve(found, motion=evolve(found.motion, wander=estimate.motion.wander))


def height_error_um(points: WallPoints, estimate: Estimate, fitted: bool) -> float:
    """How uncertain the vessel's half height is. An error of stretch counts twice."""
    spread = ELLIPSE_SPREAD
    if fitted:
        error = _FLAWS * (1 - seen_share(points, estimate) ** 2) ** 2
        spread *= error / math.hypot(error, ELLIPSE_SPREAD)
        if estimate.motion.wander is not None:
            spread = math.hypot(spread, _BLUR_FEIGNS * blur_share(points, estimate))
    return float(2 * spread * estimate.motion.mean_um[RADIUS])


def blur_share(points: WallPoints, estimate: Estimate) -> float:
    """How far the rhythms alone miss the wall, in radii. The ellipse was fitted through that."""
    pose_um = evolve(estimate.motion, wander=None).at(points.times_s)
    misfit = points.misfit(pose_um, estimate.constants)
    return robust_sigma(misfit.residual_um) / float(estimate.motion.mean_um[RADIUS])
