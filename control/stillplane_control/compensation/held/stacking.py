"""Steps through depth in the tissue's own frame, and the same without compensation."""

import math
from functools import partial

import numpy as np

from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.held.lapse import Schedule
from stillplane_control.compensation.held.plane import HeldPlane, HeldReference
from stillplane_control.compensation.held.upkeep import keep_current, renewed
from stillplane_control.compensation.outcome import Observer, StackPass, Timing, Verdict
from stillplane_control.compensation.steering.drive import settle_s
from stillplane_control.devices import Frame
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import StackSettings

_PLAIN_S, _MOST_PLAIN_PLANES = 3.0, 21
_PASSES = 2  # the second retakes the planes that the first missed
_RENEWED_EVERY_S = 8.0  # a lymphocyte crawls over 1 µm in this time
_FRESH_ENOUGH = 0.95  # far planes were seen seldom and long ago, so they age soonest
_FORESEEN = 0.15  # of the tolerance: a pass that goes by such a forecast beats any old reference
_CENTRED = 0.2  # of the tolerance: a frame this near its plane on average is taken at once
_LESS_CHOOSY = 1.15  # with each valid frame that is passed over, so that any will do after a dozen


def take_steady_stacks(plane: HeldPlane, settings: StackSettings, longest_dark_s: float) -> None:
    """Give the observer a volume for each repeat. The focus is left following the last plane.

    However they are ended, it also gets what was taken of the last one.
    """
    observer, count = plane.acquisition.observer, len(settings.depths_um)
    offsets_um = [plane.offset_um + depth_um for depth_um in settings.depths_um]
    first_um, last_um, clock = offsets_um[0], offsets_um[-1], plane.acquisition.rig.clock
    plane.check_travel(first_um, last_um)
    reference, serving_until_s = plane.reference, -math.inf
    tracker, schedule = plane.tracker, Schedule(plane, settings, longest_dark_s)
    observer.on_stack(settings)
    observer.on_plane(0, count * settings.repeats)
    precise = tracker.forecast.sigma_um < _FORESEEN * plane.tolerance_um
    foreseen = precise and not tracker.model.irregular
    for repeat in range(settings.repeats):
        schedule.rest()
        began_s, freshness = clock.now_s(), math.inf if repeat or foreseen else _FRESH_ENOUGH
        covered = plane.reference.reader.covers(first_um, last_um, freshness)
        if began_s > serving_until_s and not covered:
            if repeat:
                keep_current(plane, at_once=True)
            reference = renewed(plane, last_um, first_um)
            serving_until_s = clock.now_s() + _RENEWED_EVERY_S
        began_s += schedule.await_turn()
        planes = _Picks(observer, offsets_um)
        fill = partial(_fill, plane, reference, planes, wanted=settings.frames_per_plane)
        try:
            for index in [*range(count)] * _PASSES:
                fill(index)
                if index == planes.visited and not plane.watch.loss:
                    planes.visited += 1
                    observer.on_plane(repeat * count + planes.visited, count * settings.repeats)
        finally:
            if any(planes.frames):
                observer.on_volume(planes.volume(clock.now_s() - began_s))
        if plane.watch.loss or not any(planes.frames):
            raise AnalysisError(
                "The stack was given up, because its frames are not valid. Hold the plane again."
            )


def take_plain_stack(
    acquisition: Acquisition, settings: StackSettings, depth_um: float, timing: Timing
) -> None:
    """Step the focus about a depth as any microscope would, whatever the tissue does.

    Nobody asked for this light, so a long stack gets fewer planes, or fewer frames in each.
    """
    rig, every_um = acquisition.rig, settings.depths_um
    period_s = rig.scanner.format.period_s
    limits, wait_s = rig.focus.limits, settle_s(timing, 0.1) + timing.stamp_delay_s
    step_s = wait_s + period_s
    most = np.clip(_PLAIN_S // (step_s + period_s), 1, _MOST_PLAIN_PLANES)
    offsets_um = every_um[:: math.ceil(len(every_um) / most)]
    frames = (_PLAIN_S / len(offsets_um) - step_s) // period_s
    wanted = np.clip(frames, 1, settings.frames_per_plane)
    acquisition.begin("baseline", len(offsets_um) * (step_s + wanted * period_s))
    planes, began_s = _Picks(acquisition.observer, offsets_um), rig.clock.now_s()
    for index, offset_um in enumerate(offsets_um):
        rig.focus.step_to(limits.clip(depth_um + offset_um))
        settled_s = rig.clock.now_s() + wait_s
        while len(planes.frames[index]) < wanted:
            frame = acquisition.next_frame()
            if frame.start_s >= settled_s and acquisition.was_lit(frame):
                planes.add(index, frame)
        planes.visited += 1
        if rig.clock.now_s() > began_s + _PLAIN_S:  # frames that come late make each step slow
            break
    acquisition.observer.on_volume(planes.volume(rig.clock.now_s() - began_s, compensated=False))


def _fill(
    plane: HeldPlane, reference: HeldReference, planes: "_Picks", index: int, wanted: int
) -> None:
    """Add valid frames to one plane until it has enough, or for as long as they keep coming."""
    clock, offset_um = plane.acquisition.rig.clock, planes.offsets_um[index]
    last_s, passed_over = clock.now_s(), 0
    while len(planes.frames[index]) < wanted and not plane.watch.loss:
        if clock.now_s() > last_s + plane.patience_s:
            plane.go_home()  # a plane that shows nothing must not cost the lock
            plane.settle(plane.patience_s)
            return
        plane.go_to(offset_um, reference)
        frame, verdict = plane.step()
        last_s += plane.acquisition.gap_s
        if not (verdict.valid and verdict.offset_um == offset_um):
            continue
        last_s = clock.now_s()
        off_um = abs(verdict.focus_um - verdict.target_um)
        if off_um > _CENTRED * plane.tolerance_um * _LESS_CHOOSY**passed_over:
            passed_over += 1
        else:
            planes.add(index, frame, verdict)


class _Picks:
    """Which frames went into each plane of a volume. The observer makes the images of them."""

    def __init__(self, observer: Observer, offsets_um: list[float]) -> None:
        self.offsets_um, self.visited = offsets_um, 0
        self.frames: list[list[int]] = [[] for _ in offsets_um]
        self._observer, self._times_s = observer, [math.nan] * len(offsets_um)

    def add(self, index: int, frame: Frame, verdict: Verdict | None = None) -> None:
        self._observer.on_pick(index, frame, verdict)
        if not self.frames[index]:
            self._times_s[index] = verdict.time_s if verdict else frame.start_s
        self.frames[index].append(frame.number)

    def volume(self, duration_s: float, compensated: bool = True) -> StackPass:
        unvisited = sum(not frames for frames in self.frames[self.visited :])
        taken = self.offsets_um, self.frames, self._times_s
        return StackPass(*taken, duration_s, compensated, unvisited)
