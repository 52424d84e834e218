"""Where moving tissue rests: the depth at which a still focus shows one plane for longest."""

import numpy as np

from stillplane_control.arrays import Floats

_WINDOW_SHARE = 0.15  # of the motion's span: wide enough to take in a heartbeat between breaths
_LEAST_WINDOW_UM = 2.0


def resting_um(depths_um: Floats) -> float:
    """The middle of the most crowded stretch of depths that were sampled evenly in time."""
    ordered_um = np.sort(depths_um)
    width_um = max(_WINDOW_SHARE * float(np.ptp(ordered_um)), _LEAST_WINDOW_UM)
    return float(np.median(most_crowded_um(ordered_um, width_um)))


def most_crowded_um(sorted_um: Floats, width_um: float) -> Floats:
    """The depths in the window of this width that holds most of them."""
    ends = np.searchsorted(sorted_um, sorted_um + width_um, side="right")
    first = int(np.argmax(ends - np.arange(len(ends))))
    return sorted_um[first : ends[first]]
