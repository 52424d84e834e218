"""Keeps references true to tissue that changes, by brief passes through depth.

Frames of the held plane alone will not do. They leave it newer than the planes beside it, and once
cells have crawled, such a stack confirms whatever depth it is asked about.
"""

import math
from contextlib import suppress

import numpy as np

from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.analysis.tissue.renewal import Renewal
from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.held.plane import HeldPlane, HeldReference
from stillplane_control.compensation.steering.modes import Following
from stillplane_control.errors import AnalysisError

_STEP_UM = 2.0  # a frame; about half of the usual focus
_BEYOND_UM = 4.0  # depth is read by the slope, which needs planes on both sides
_MOST_UNREAD = 13  # frames in a row; after each wrong forecast, half as many
_MOST_UNREAD_IF_IRREGULAR = 4  # fewer than a bout lasts, so that none goes unnoticed
_FORECAST_MAY_MISS = 0.5  # of the tolerance
_MOST_RETAKES, _RETAKES_IF_UNASKED = 20, 2
_DUE_BELOW = 0.85  # of the reference's freshness
_LEAST_APART_S = 10.0  # so that upkeep never costs more than a few frames in a hundred
_OVERDUE = 4.0  # times that
_LEAST_SHARE = 0.04  # of an update: crawling cells average out over so many, and new ones come in
# A pass has a tenth of a sweep's rows to a plane. At the sweep's smoothing it would be flattened,
# and a stack averaged from such passes would read every miss a third too long.
_SMOOTHING = 0.1


def keep_current(plane: HeldPlane, at_once: bool = False) -> None:
    """If the reference has aged, average a new pass into it, so that what stays put comes to rule.

    It is not replaced: each pass errs a little in depth, and over hours that would add up.
    """
    reference, now_s = plane.reference, plane.acquisition.rig.clock.now_s()
    if plane.tracker.model.specimen.is_cylinder or plane.watch.loss:
        return
    # Cells crawl no slower for slow frames, so those give a larger share to upkeep.
    apart_s = _LEAST_APART_S * plane.acquisition.stretch / math.sqrt(plane.acquisition.slowness)
    rested = now_s > reference.updated_s + apart_s
    due = rested and reference.stack.freshness < _DUE_BELOW
    # A pass through a bulge would teach the reference to hide it. But one may never subside.
    due &= reference.stack.stays_flat or now_s > reference.updated_s + _OVERDUE * apart_s
    follows = isinstance(plane.tracker.steering, Following) and plane.tracker.learning
    if not (at_once or (due and follows and plane.in_view)):
        return
    reference.updated_s = now_s
    with suppress(AnalysisError):
        share = max(1 / (reference.updates + 2), _LEAST_SHARE)
        refresh(plane, plane.offset_um, share, _RETAKES_IF_UNASKED)


def refresh(
    plane: HeldPlane, offset_um: float, share: float, most_retakes: int = _MOST_RETAKES
) -> None:
    """Average a pass through the planes about an offset into the reference, which covers them."""
    reference = plane.reference
    # Down and up by turns, so that whatever lags behind the focus cancels out.
    ends_um = np.array([-_BEYOND_UM, _BEYOND_UM]) * (-1) ** reference.updates
    renewal, _ = _pass_through(plane, offset_um + ends_um, most_retakes)
    reference.updates += 1
    reference.stack.blend(renewal.model(_SMOOTHING), share, plane.offset_um)


def renewed(plane: HeldPlane, from_um: float, to_um: float) -> HeldReference:
    """A new reference for the planes between two offsets, passed through in this order."""
    beyond_um = math.copysign(_BEYOND_UM, to_um - from_um or plane.offset_um - to_um)
    ends_um = np.array([from_um - beyond_um, to_um + beyond_um])
    renewal, error_um = _pass_through(plane, ends_um, _MOST_RETAKES)
    return HeldReference(TissueReader(renewal.model(), plane.reference.stack.region), error_um)


def _pass_through(plane: HeldPlane, ends_um: Floats, most_retakes: int) -> tuple[Renewal, float]:
    """Go by the forecast, and check it at the held plane now and then. Also return its RMS miss."""
    old, tracker = plane.reference.stack, plane.tracker
    plane.go_home()
    step_um = math.copysign(_STEP_UM, ends_um[1] - ends_um[0])
    left_um = np.arange(ends_um[0], ends_um[1] + step_um / 2, step_um).tolist()
    renewal = Renewal(old, plane.offset_um, min(left_um), max(left_um))
    unread = _MOST_UNREAD_IF_IRREGULAR if tracker.model.irregular else _MOST_UNREAD
    misses_um, retakes = [], 0
    try:
        while left_um:
            miss_um = _visit(plane, renewal, left_um[:unread])
            if abs(miss_um) < _FORECAST_MAY_MISS * plane.tolerance_um:
                renewal.keep()
                misses_um.append(miss_um)
                del left_um[:unread]
            elif (retakes := retakes + 1) > most_retakes or plane.watch.loss:
                raise AnalysisError(
                    "The motion cannot be foreseen well enough to reach those planes. Release, "
                    "move the focus there, and hold again."
                )
            else:
                unread = max(unread // 2, 2)
                plane.go_home()
                plane.settle(plane.patience_s)
                renewal.drop()
    finally:
        plane.go_home()
    return renewal, rms(np.array(misses_um))


def _visit(plane: HeldPlane, renewal: Renewal, offsets_um: list[float]) -> float:
    """Take a frame at each offset, come home, and return how wrong the forecast then was."""
    reference = HeldReference(renewal)
    for offset_um in offsets_um:
        plane.go_to(offset_um, reference)
        plane.step()
    plane.go_to(plane.offset_um, reference)
    for _ in range(math.ceil(plane.patience_s / plane.acquisition.rig.scanner.format.period_s)):
        _, verdict = plane.step()
        if verdict.offset_um == plane.offset_um and renewal.miss_um is not None:
            return renewal.miss_um
    return math.inf
