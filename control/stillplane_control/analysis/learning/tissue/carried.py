"""Fits how a deep breath carries a wall sideways, by reading its frames against the wall at rest.

Chords cannot show what moves along a vessel, and give its strain only to a fifth. A wall that is
read with the wrong strain passes for another depth.
"""

import numpy as np
from attrs import evolve
from scipy import optimize

from stillplane_control import work
from stillplane_control.analysis.learning.tissue.sideways import SAMPLED
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.tissue.model import (
    CHANNELS,
    STRAIN_OVER_UM,
    X_BY_X,
    X_BY_Y,
    TissueModel,
    X,
    sideways_um,
)
from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.arrays import Complexes, Floats
from stillplane_control.settings import Target

_WORK_S = 2e-3  # a frame, timed on one core
_LAGS_S = np.arange(6) * 0.04  # tissue trails by up to half a breath
_ROUNDS = 4  # each reads frames further up the breath
_SIGMA_UM = 3.0
_MISS_UM = 1.0  # from here on, a frame counts less
_PER_UM = 0.01  # the usual change in a round, for each µm of breath


def carried_by_breath(
    motion: Motion, wall: TissueModel, binned: BinnedSweep, delay_s: float
) -> Motion:
    """The breath is the last rhythm. Shifts follow its depth at some lags, and strains at once."""
    of_breath = motion.terms[:, -1] != 0
    delays = np.exp(-2j * np.pi * np.outer(motion.term_hz, _LAGS_S))
    lagged_um = (of_breath * motion.amplitudes_um[:, DEPTH])[:, None] * delays
    for _ in range(_ROUNDS):
        times_s, down, left_um = _left_um(motion, wall, binned, delay_s)
        if len(times_s) < len(_LAGS_S) * len(SAMPLED):
            break
        motion = _corrected(motion, lagged_um, times_s, down, left_um)
    return motion


def _left_um(
    motion: Motion, wall: TissueModel, binned: BinnedSweep, delay_s: float
) -> tuple[Floats, Floats, Floats]:
    """For some rows of each frame that was read: time, place down the field, and four misses."""
    reader, grid = TissueReader(wall, Target().region), binned.grid
    rows, (top_um, bottom_um) = (SAMPLED * len(grid.rows)).astype(int), reader.known_um()
    found = [np.empty((0, 6))]
    for frame, image in enumerate(binned.fine):
        times_s = binned.times_s(np.array(frame), grid.rows)
        pose_um, focus_um = motion.at(times_s), binned.focus_um(np.array(frame), grid.rows, delay_s)
        if not top_um < np.median(focus_um - pose_um[:, DEPTH]) < bottom_um:
            reader.skip()
            continue
        work.add(_WORK_S)
        reading = reader.read(image, pose_um, focus_um, _SIGMA_UM)
        if reading and reading.placement_um is not None:
            left_um = reading.placement_um[:, 1:] - sideways_um(grid, pose_um)
            left_um[:, 2:] *= STRAIN_OVER_UM / (grid.width_px * grid.pixel_um / 2)
            found.append(np.column_stack([times_s, grid.y_um / STRAIN_OVER_UM, left_um])[rows])
    table = np.vstack(found)
    return table[:, 0], table[:, 1], table[:, 2:]


def _corrected(
    motion: Motion, lagged_um: Complexes, times_s: Floats, down: Floats, left_um: Floats
) -> Motion:
    """The wall's stack was made at rest, so nothing changes there."""
    breaths_um = (motion.phasors(times_s) @ lagged_um).real
    rest_um = np.median(breaths_um[:, 0])
    breaths_um -= rest_um
    rows_um = np.column_stack([breaths_um, breaths_um[:, 0] * down])
    changes = np.zeros((len(_LAGS_S), CHANNELS))
    for axis in range(2):
        shifts = _regressed(rows_um, left_um[:, axis])
        changes[:, X + axis], changes[0, X_BY_Y + axis] = shifts[:-1], shifts[-1]
        (changes[0, X_BY_X + axis],) = _regressed(breaths_um[:, :1], left_um[:, 2 + axis])
    amplitudes_um = motion.amplitudes_um + lagged_um @ changes
    motion = evolve(motion, amplitudes_um=amplitudes_um, active=amplitudes_um != 0)
    return evolve(motion, mean_um=motion.mean_um - rest_um * changes.sum(axis=0))


def _regressed(rows_um: Floats, seen_um: Floats) -> Floats:
    seen_um = seen_um - np.median(seen_um)

    def costs(factors: Floats) -> Floats:
        return np.append(rows_um @ factors * _PER_UM - seen_um, _MISS_UM * factors)

    fit = optimize.least_squares(costs, 0 * rows_um[0], loss="soft_l1", f_scale=_MISS_UM)
    return np.asarray(_PER_UM * fit.x)
