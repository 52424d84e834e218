"""Finds the frames of a sweep that lay far from where its motion puts them.

A robust fit passes over a brief bout. Left in the stack at the wrong depth, such frames bend its
scale by a tenth.
"""

import numpy as np

from stillplane_control.analysis.track.tissue.depths import Depths
from stillplane_control.arrays import Floats, robust_sigma

_STRAY_SIGMAS = 4.0
_FEWEST_BANDS = 4  # for a line through them


def strayed_um(depths: Depths, residuals_um: Floats) -> Floats:
    """How much deeper the tissue lay at each row of each frame, or zero where that is not clear."""
    rows, frames = depths.binned.grid.rows, len(depths.binned.start_s)
    weights = 1 / depths.variance_um2
    read = np.flatnonzero(np.bincount(depths.frame) >= _FEWEST_BANDS)
    pulls = np.bincount(depths.frame, weights * residuals_um)[read]
    scores = pulls / np.sqrt(np.bincount(depths.frame, weights)[read])
    deeper_um = np.zeros((frames, len(rows)))
    for frame in read[np.abs(scores) > _STRAY_SIGMAS * max(robust_sigma(scores), 1.0)]:
        own = depths.frame == frame
        line = np.polyfit(depths.row[own], residuals_um[own], 1, w=np.sqrt(weights[own]))
        deeper_um[frame] = np.polyval(line, np.clip(rows, *np.sort(depths.row[own])[[0, -1]]))
    return deeper_um
