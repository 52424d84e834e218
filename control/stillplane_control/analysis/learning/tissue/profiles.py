"""How depth differed down the field in each frame of a sweep.

Left in the readings, that would pass for noise, blur the stack and bend its scale.
"""

import numpy as np

from stillplane_control.analysis.learning.tissue.depths import Depths
from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.tissue.row_profile import FEWEST_BANDS, RowProfile
from stillplane_control.arrays import Floats, rms

_MATTERS_UM = 0.4  # RMS; noise and a ringing objective feign up to 0.3


def profiles_um(depths: Depths) -> Floats | None:
    """How much deeper than its mean the tissue lay at each row of each frame, if that matters."""
    binned, rows = depths.binned, depths.binned.grid.rows
    if (period_s := binned.period_s) > SLOW_S:
        return None
    seen_um = binned.focus_um(depths.frame, depths.row, depths.delay_s) - depths.inside_um
    profile, places = RowProfile(float(seen_um.mean()), period_s), (2 * rows + 1) / len(rows) - 1
    foreseen_um, found_um = np.zeros((2, len(binned.start_s), len(rows)))
    for frame, times_s in enumerate(binned.row_times_s):
        own = depths.frame == frame
        course_um = np.interp(times_s, depths.times_s, seen_um)
        foreseen_um[frame] = profile.at_um(times_s, places, course_um)
        if own.sum() >= FEWEST_BANDS:
            at = np.interp(depths.row[own], rows, places)
            profile.learn(depths.times_s[own], at, seen_um[own], depths.variance_um2[own])
        found_um[frame] = profile.at_um(times_s, places, course_um)
    return found_um - found_um.mean(axis=0) if rms(foreseen_um) > _MATTERS_UM else None
