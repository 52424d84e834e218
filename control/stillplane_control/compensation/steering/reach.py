"""Where to put the focus, and the drive's travel, given where the target spends its time."""

import numpy as np

from stillplane_control.analysis.motion.rest import most_crowded_um
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats
from stillplane_control.devices import FocusLimits
from stillplane_control.settings import Target

_HEADROOM = 0.03  # of the travel, kept free at each end for braking and drift
_WORTH_A_MOVE = 0.02


def usual_depths_um(model: TrackModel, target: Target) -> Floats:
    """The target's depth at evenly spaced times of the motion as it was learned, sorted."""
    return np.sort(model.target_um(model.motion.watched_s(), target))


def lookout_depth_um(model: TrackModel, target: Target) -> float:
    """A depth from which a still focus sees most of the motion.

    For a vessel that is about the deepest its usual target gets, as only its upper half shows then.
    """
    if model.specimen.is_cylinder:
        return float(np.percentile(usual_depths_um(model, Target()), 90))
    return float(np.median(usual_depths_um(model, target)))


def busiest_window(sorted_um: Floats, width_um: float) -> tuple[float, float]:
    """The middle of the window of this width that holds most depths, and their share."""
    inside_um = most_crowded_um(sorted_um, width_um)
    return float(inside_um[0] + inside_um[-1]) / 2, len(inside_um) / len(sorted_um)


def better_place(sorted_um: Floats, limits: FocusLimits) -> tuple[float, float, float] | None:
    """How much deeper the sample should lie, and the share of time in reach before and after."""
    travel_um = limits.max_um - limits.min_um
    before = float(np.mean(limits.beyond_um(sorted_um) <= 0))
    middle_um, after = busiest_window(sorted_um, travel_um * (1 - 2 * _HEADROOM))
    if after < before + _WORTH_A_MOVE:
        return None
    return limits.min_um + travel_um / 2 - middle_um, before, after
