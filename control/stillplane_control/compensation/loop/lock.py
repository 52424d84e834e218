"""Runs the loop unjudged until the reference is sharp and the predictors have learned."""

from collections import deque

import numpy as np

from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.tissue.gauge import TissueGauge
from stillplane_control.arrays import Floats
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.loop.tracker import Tracker
from stillplane_control.compensation.outcome import Verdict
from stillplane_control.compensation.steering.modes import Following, Steering
from stillplane_control.compensation.steering.probe import PROBE_S
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import ControlSettings

_SETTLE_S = 1.5
_ANCHOR_EVERY_S = 1.2  # a wall's plane creeps by up to 0.1 µm in this time while it is sharpened
_CYCLES_IF_UNSTEADY = 2.0
_LEAST_REHEARSAL_S = 8.0  # a few bouts or breaths; the predictors go on learning afterwards
_GASPS_SHOW_IN_S = 6.0  # four of the slowest, which leaves time to settle on them
_REHEARSED = (0.96, 0.85)  # of recent frames would be valid: with rhythms, and if restless
_FINDS_PHASE_S = 0.5  # frames until then, or during the probe, are meant to miss
_PATIENCE_S = 5.0  # for a rhythm that was found out of step
_GIVE_UP_S = 10.0
_RECENT_S = 3.0
_TISSUE_PROOF = 0.8  # a wrong reference stack still matches a frame now and then
_TISSUE_ADVICE = (
    "the specimen is too thin or plain for its motion; choose a target with more structure around."
)
_VESSEL_ADVICE = (
    "the vessel's walls may lie outside the field at that plane; widen the field, or choose a "
    "target nearer its top."
)
_FORESEEN = 0.25  # of the tolerance; a sound model comes within about 0.1
_BRIEF_PROOF = 0.6  # lower, as the first frames of a brief lock go into finding the phase


def lock(
    acquisition: Acquisition, tracker: Tracker, settings: ControlSettings, model: TrackModel
) -> None:
    """Raise if too few frames match the model."""
    is_tissue = isinstance(model.gauge, TissueGauge)
    least_s, most_s = _durations_s(settings, model, is_tissue, tracker.steering)
    acquisition.begin("lock", least_s)
    recent = deque[Verdict](maxlen=round(_RECENT_S / acquisition.rig.scanner.format.period_s))
    first_s = last_s = tracker.track(tracker.next_frame(acquisition)).time_s
    live = acquisition.rig.scanner.format.live
    if is_tissue and live:
        tracker.probing_from_s = acquisition.rig.clock.now_s()
    judged_from_s = first_s + _FINDS_PHASE_S + PROBE_S * (is_tissue and live)
    second_look, anchor_at_s = _SecondLook(tracker, live), PROBE_S
    give_up_s = least_s + _GIVE_UP_S
    hopeless = _too_uncertain(model, settings)  # the verdicts then say what to do instead
    while True:
        verdict = tracker.track(tracker.next_frame(acquisition))
        elapsed_s = verdict.time_s - first_s
        if elapsed_s > anchor_at_s:
            second_look.move(tracker.anchor_reference())
            anchor_at_s += _ANCHOR_EVERY_S
        if last_s < judged_from_s <= verdict.time_s:
            tracker.judge.forget_sightings()
        last_s = verdict.time_s
        if verdict.state != "out of reach":
            recent.append(verdict)
        read = sum(each.state != "coasting" for each in recent)
        matched = hopeless or not tracker.steering or read > _TISSUE_PROOF * is_tissue * len(recent)
        judged = [each.valid for each in recent if each.time_s > judged_from_s]
        rehearsed = sum(judged) >= _REHEARSED[model.restless] * len(judged)
        if second_look.changed_model(elapsed_s, rehearsed):
            least_s = max(least_s, elapsed_s + _SETTLE_S)
        if elapsed_s < least_s or matched:
            give_up_s = max(least_s, elapsed_s) + _GIVE_UP_S  # one bad stretch proves nothing
        if elapsed_s < least_s:
            continue
        if matched and (rehearsed or elapsed_s >= most_s):
            tracker.probing_from_s = None
            return
        if elapsed_s > give_up_s:
            raise AnalysisError(
                "A model was learned, but too few frames since have matched it. Check that the "
                "laser is on and the target within the focus drive's travel. If so, "
                + (_VESSEL_ADVICE if model.is_vessel else _TISSUE_ADVICE)
            )


class _SecondLook:
    """Gathers the depths that a rehearsal shows, and fits them once if the model falls short."""

    def __init__(self, tracker: Tracker, live: bool) -> None:
        self._tracker, self._gathering = tracker, live and tracker.steering is not None
        self._seen: list[tuple[Floats, Floats]] = []

    def move(self, deeper_um: float) -> None:
        """Take the depths gathered so far to have been this much deeper."""
        self._seen = [(times_s, depths_um + deeper_um) for times_s, depths_um in self._seen]

    def changed_model(self, elapsed_s: float, rehearsed: bool) -> bool:
        """Call once a frame."""
        tracker = self._tracker
        if self._gathering and tracker.forecast.last_seen:
            self._seen.append(tracker.forecast.last_seen)
        if not (self._gathering and self._seen and elapsed_s > _GASPS_SHOW_IN_S):
            return False
        self._gathering = False
        return (tracker.model.restless or not rehearsed) and tracker.relearn(*np.hstack(self._seen))


def lock_briefly(acquisition: Acquisition, tracker: Tracker, probe_s: float) -> bool:
    """For a user who is waiting: probe the reference, and leave the predictors to learn later.

    `probe_s` is the last part of a whole probe, and so a whole number of its half cycles.
    Returns whether enough frames matched the model.
    """
    rig = acquisition.rig
    acquisition.begin("lock", probe_s)
    first_s = tracker.track(tracker.next_frame(acquisition)).time_s
    if tracker.tissue and rig.scanner.format.live:
        tracker.probing_from_s = rig.clock.now_s() - (PROBE_S - probe_s)
    states = []
    while (verdict := tracker.track(tracker.next_frame(acquisition))).time_s < first_s + probe_s:
        states.append(verdict.state)
        if verdict.time_s < first_s + min(_FINDS_PHASE_S, probe_s / 2):
            tracker.judge.forget_sightings()
    tracker.probing_from_s = None
    tracker.anchor_reference()
    read = states.count("locked") + states.count("settling")
    return read > _BRIEF_PROOF * (read + states.count("coasting"))


def rehearse(acquisition: Acquisition, tracker: Tracker, tolerance_um: float) -> bool:
    """Go on until a steady motion is foreseen well. If it never is, its reference is blurred."""
    end_s = acquisition.rig.clock.now_s() + _PATIENCE_S
    while not (tracker.model.irregular or tracker.forecast.doubt_um < _FORESEEN * tolerance_um):
        if tracker.track(tracker.next_frame(acquisition)).time_s > end_s:
            return False
    return True


def _too_uncertain(model: TrackModel, settings: ControlSettings) -> bool:
    return model.uncertainty_um > settings.target.tolerance_um


def _durations_s(
    settings: ControlSettings, model: TrackModel, is_tissue: bool, steering: Steering | None
) -> tuple[float, float]:
    """How long locking takes at least, and how long it may go on while it still falls short."""
    if settings.method != "track" or _too_uncertain(model, settings):
        return _SETTLE_S, 0.0
    least_s = _SETTLE_S + PROBE_S * is_tissue
    if model.restless or model.motion.gasps:
        most_s = settings.track.rehearsal_s
        return max(least_s, min(_LEAST_REHEARSAL_S, most_s)), most_s
    if not model.steady:
        cycles_s = _CYCLES_IF_UNSTEADY / min(model.frequencies_hz)
        least_s = max(least_s, min(cycles_s, _LEAST_REHEARSAL_S))
    return least_s, least_s + _PATIENCE_S * isinstance(steering, Following)
