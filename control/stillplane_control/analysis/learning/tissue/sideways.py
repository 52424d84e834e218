"""Fits the sideways channels of a pose to the rhythms that its depth has."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.analysis.registration.alignment import INSIDE
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.registration.matcher import Match
from stillplane_control.analysis.registration.warp import quick_knots
from stillplane_control.analysis.tissue.model import (
    CHANNELS,
    STRAIN_OVER_UM,
    X_BY_Y,
    X,
    sideways_um,
)
from stillplane_control.arrays import Floats, robust_sigma

SAMPLED = np.array([0.15, 0.5, 0.85])  # of the frame's height: all that a parabola holds
_SIZE_UM = 10.0  # prior size of a fundamental's shift; strains are a tenth of that
_SIGNIFICANT = 12.0  # chi-squared, with two degrees of freedom
_LEAST_UM = 0.03
_FASTEST = 0.45  # of the frame rate; the rows of one frame cannot tell a faster shift from strain


def with_sideways(motion: Motion, binned: BinnedSweep, matches: Sequence[Match | None]) -> Motion:
    """Correct a motion's sideways channels by what matched frames showed."""
    grid, motion = binned.grid, motion.widened(CHANNELS)
    sampled = np.linspace(0.03, 0.97, quick_knots(grid)) if quick_knots(grid) else SAMPLED
    rows = (sampled * len(grid.rows)).astype(int)
    found = [(frame, match) for frame, match in enumerate(matches) if match]
    frames = np.array([frame for frame, _ in found])[:, None]
    poses_um = motion.at(binned.times_s(frames, grid.rows))
    expected_um = np.array([sideways_um(grid, pose_um)[rows] for pose_um in poses_um])
    placed_um = np.array([match.placement_um[rows] for _, match in found]).reshape(-1, 5)
    left_um = placed_um[:, 1:] - expected_um.reshape(-1, 4)
    left_um[:, 2:] *= STRAIN_OVER_UM / (grid.width_px * grid.pixel_um / 2)
    times_s = binned.times_s(frames, np.array([match.rows[rows] for _, match in found])).ravel()
    # A slow frame holds so much of a cycle that its rows do tell, over many frames.
    samples = len(rows) if binned.period_s > SLOW_S else 1
    slow = np.abs(motion.term_hz) < _FASTEST * samples / binned.period_s
    waves = np.column_stack([np.ones(len(times_s)), motion.phasors(times_s)[:, slow]])
    sizes_um = _SIZE_UM / np.append(0.1, motion.orders[slow] ** 1.5)
    down = np.tile(grid.y_um[rows], len(found))[:, None] / STRAIN_OVER_UM
    changes_um = np.zeros((waves.shape[1], CHANNELS), complex)
    for axis in range(2):
        both = np.hstack([waves, waves * down]), np.append(sizes_um, sizes_um / 10)
        shifts_um = _regress(*both, placed_um[:, INSIDE], left_um[:, axis]).reshape(2, -1)
        changes_um[:, X + axis], changes_um[:, X_BY_Y + axis] = shifts_um
        strains = waves, sizes_um / 10, placed_um[:, INSIDE], left_um[:, 2 + axis]
        changes_um[:, X + 2 + axis] = _regress(*strains)
    amplitudes_um = motion.amplitudes_um.copy()
    amplitudes_um[slow] += changes_um[1:]
    active = (amplitudes_um != 0) | motion.active
    mean_um = motion.mean_um + changes_um[0].real
    return evolve(motion, mean_um=mean_um, amplitudes_um=amplitudes_um, active=active)


def _regress(waves: np.ndarray, sizes_um: Floats, inside_um: Floats, seen_um: Floats) -> np.ndarray:
    """The complex amplitudes that stand out. The stack may be tilted, which is no motion."""
    tilt = np.polynomial.polynomial.polyvander(inside_um / 50, 2)[:, 1:]
    design = np.hstack([waves.real, -waves.imag, tilt])
    prior = np.diag(np.concatenate([sizes_um, sizes_um, [_SIZE_UM] * 2]) ** -2.0)
    left_um = seen_um - np.median(seen_um)
    for _ in range(4):
        # The three rows of a frame share much of their error.
        weighted = design.T / (3 * (robust_sigma(left_um) ** 2 + left_um**2 / 4) + _LEAST_UM**2)
        covariance = np.linalg.inv(weighted @ design + prior)
        fitted_um = covariance @ (weighted @ seen_um)
        left_um = seen_um - design @ fitted_um
    cosines_um, sines_um = fitted_um[:-2].reshape(2, -1)
    amplitudes_um = cosines_um + 1j * sines_um
    variance_um2 = covariance.diagonal()[:-2].reshape(2, -1).mean(axis=0)
    needed_um2 = np.maximum(_SIGNIFICANT * variance_um2, _LEAST_UM**2) * waves.imag.any(axis=0)
    return np.asarray(amplitudes_um * (np.abs(amplitudes_um) ** 2 > needed_um2))
