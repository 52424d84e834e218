"""What a verdict adds for a frame so slow that a breath may pass within it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Bools, Floats
from stillplane_control.devices import ScanFormat

NEEDS_A_SENSOR = (
    "the breath does not keep time, and frames this slow show that too late: a motion sensor that "
    "feels the breath is needed, or else ventilate the animal or scan faster"
)
IN_STEP = (
    "the breath keeps step with the frames, so each line sees one phase of it and the plane is "
    "known only to {:.1f} µm: change the ventilator's rate or the frame rate by 2 %"
)
LINES_UNSEEN = (
    "some lines did not show the plane: hold it anew if the breath was changed; else scan faster, "
    "or choose a plane with more structure that stays put"
)

_BRIEF_S, _FEWEST_ROWS = 0.04, 3  # over so long, a parabola follows a breath and a heartbeat
_FEW = 0.07  # of the rows: about the width of one cell that crawled away
_LOW_HARMONICS = np.arange(1, 4)
_FEWEST_ROWS_KEPT = 0.1  # of a frame; fewer are too little to place sideways


def advice_if_slow(model: TrackModel, scan: ScanFormat, has_sensor: bool) -> str | None:
    """Why frames did not match a model, if their rate is the likely cause."""
    if scan.period_s > SLOW_S and not (model.keeps_time or has_sensor):
        return f"{NEEDS_A_SENSOR}."
    if model.specimen.is_vessel and model.specimen.grid.bands > BANDS:
        return "the frames are too slow for a vessel's wall; scan at 4 a second or more."
    return None


def calmest_rows(times_s: Floats, target_um: Floats) -> slice:
    """The brief run of rows during which the target moved least."""
    count = max(int(times_s.searchsorted(times_s[0] + _BRIEF_S)), _FEWEST_ROWS)
    runs_um = sliding_window_view(target_um, min(count, len(target_um)))
    first = int(np.ptp(runs_um, axis=1).argmin())
    return slice(first, first + count)


def good_rows(errors_um2: Floats, tolerance_um: float) -> Bools:
    """Those within the tolerance, and not beside one that is not: depth is read across rows."""
    good = ndimage.maximum_filter1d(errors_um2, 3) <= tolerance_um**2
    return np.asarray(good & (good.mean() >= _FEWEST_ROWS_KEPT))


def may_have_left(keeps_time: bool, lost: float, misses_um2: Floats, tolerance_um: float) -> bool:
    """Whether the share of rows that was `lost` may have lain at any distance from the plane.

    A few cannot have, if the breath is steady and all other rows lay where it put them.
    """
    excused = keeps_time and lost < _FEW and misses_um2.max() < tolerance_um**2
    return bool(lost and not excused)


def keeps_step(model: TrackModel, period_s: float) -> bool:
    """Whether a low harmonic of the breath slipped by under a cycle against the sweep's frames."""
    if not model.frequencies_hz:
        return False
    cycles = model.frequencies_hz[0] * _LOW_HARMONICS * period_s
    slip = np.abs(cycles - np.maximum(np.rint(cycles), 1)).min()
    return bool(slip * model.motion.length_s / period_s < 1)
