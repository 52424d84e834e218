"""Where to put the focus, and the drive's travel, given where the target spends its time."""

import numpy as np

from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.arrays import Floats
from stillplane_control.devices import FocusLimits
from stillplane_control.settings import Target

_SAMPLES = 4001
_CYCLES = 20
_HEADROOM = 0.03  # of the travel, kept free at each end for braking and drift
_WORTH_A_MOVE = 0.02


def usual_depths_um(model: TrackModel, target: Target) -> Floats:
    """The target's depth at evenly spaced times of the motion as it was learned, sorted."""
    motion = model.motion
    if (wander := motion.wander) is not None:
        from_s, length_s = wander.start_s, wander.step_s * (len(wander.values) - 3)
    else:
        from_s, length_s = motion.epoch_s, _CYCLES / motion.frequencies_hz.min(initial=np.inf)
    times_s = from_s + np.linspace(0, length_s, _SAMPLES, endpoint=False)
    return np.sort(model.target_um(times_s, target))


def busiest_window(sorted_um: Floats, width_um: float) -> tuple[float, float]:
    """The middle of the window of this width that holds most depths, and their share."""
    ends = np.searchsorted(sorted_um, sorted_um + width_um, side="right")
    first = int(np.argmax(ends - np.arange(len(ends))))
    middle_um = (sorted_um[first] + sorted_um[ends[first] - 1]) / 2
    return float(middle_um), float(ends[first] - first) / len(ends)


def better_place(sorted_um: Floats, limits: FocusLimits) -> tuple[float, float, float] | None:
    """How much deeper the sample should lie, and the share of time in reach before and after."""
    travel_um = limits.max_um - limits.min_um
    before = float(np.mean(limits.beyond_um(sorted_um) <= 0))
    middle_um, after = busiest_window(sorted_um, travel_um * (1 - 2 * _HEADROOM))
    if after < before + _WORTH_A_MOVE:
        return None
    return limits.min_um + travel_um / 2 - middle_um, before, after
