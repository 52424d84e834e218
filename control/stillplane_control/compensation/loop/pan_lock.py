"""With the plane held, probes the pan until its response is known, and closes the sideways loop."""

import numpy as np

from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.pan import Probing, fit_response, probe
from stillplane_control.compensation.loop.panning import Panning
from stillplane_control.compensation.loop.tracker import Tracker
from stillplane_control.compensation.outcome import PanResponse

# Times are those at full frame rates, at which a probe spans 2 to 7 Hz.
_PROBE_S, _ECHO_S, _LEARNS_S = 1.5, 0.1, 1.5
_MOST_PROBES = 5
_FIRST_UM, _MOST_BLIND_UM = 2.5, 10.0  # nominal: while its scale is unknown, a probe stays small
_SEEN_UM = 5.0  # then it moves the field this far
_GROWTH = 2.0  # after a probe that showed nothing
_SHRINKING = 4.0  # after one in which the plane was lost
_FEWEST_READ = 0.6
_SETTLED = 0.1  # the loop corrects such an error of the response within a frame or two

_NOTHING = (
    "The pan was left unused: the frames did not move with it. Check its cables, and that the "
    "mirrors' offset inputs are switched on."
)
_UNREAD = "The pan was left unused: too few frames could be read while it was tried."
_ONE_AXIS = "The pan moves the field along one line only, so motion across that line remains."
_ACROSS = (
    "The pan corrects only motion across the vessel: it is read as a smooth cylinder, which shows "
    "none along itself. With target.plane_um or target.region it is read against a stack."
)


def lock_pan(acquisition: Acquisition, tracker: Tracker, panning: Panning) -> None:
    """Tell the observer what was found. The pan goes back to zero when the acquisition stops."""
    stretch = acquisition.stretch
    acquisition.at_stop.callback(panning.let_go)
    acquisition.begin("lock", (2 * (_PROBE_S + _ECHO_S) + _LEARNS_S) * stretch)
    refining, tracker.refining = tracker.refining, False
    response, note = _calibrate(acquisition, tracker, panning)
    tracker.refining = refining
    acquisition.observer.on_pan(response, note)
    if response:
        panning.follow(response)
    else:
        tracker.panning = None
    _track_until(acquisition, tracker, acquisition.rig.clock.now_s() + _LEARNS_S * stretch)


def _calibrate(
    acquisition: Acquisition, tracker: Tracker, panning: Panning
) -> tuple[PanResponse | None, str]:
    """A reader sees only part of a shift that it did not expect, so it is told the fit so far."""
    clock, stretch, reach_um = acquisition.rig.clock, acquisition.stretch, panning.pan.reach_um
    length_s = _PROBE_S * stretch
    at_rest = Probing(probe(clock.now_s(), length_s, 0.0, 0), list(panning.observations))
    unprobed, probings = [at_rest] * (len(at_rest.observations) > 1), list[Probing]()
    last: PanResponse | None = None
    size_um, note = _FIRST_UM, _UNREAD
    for turn in range(_MOST_PROBES):
        path = probe(clock.now_s(), length_s, min(size_um, reach_um), turn)
        panning.try_out(path)
        _track_until(acquisition, tracker, path.times_s[-1] + _ECHO_S * stretch)
        if len(panning.observations) < _FEWEST_READ * length_s / acquisition.scan.period_s:
            size_um /= _SHRINKING
            continue
        probings.append(Probing(path, list(panning.observations)))
        fit = fit_response(unprobed + probings)
        if fit is None:
            if size_um >= _MOST_BLIND_UM:
                break
            size_um, note = _GROWTH * size_um, _NOTHING
            continue
        before, last = last, fit
        gain = float(np.linalg.norm(fit.matrix, 2))
        if before is None:
            probings.clear()
        elif np.linalg.norm(fit.matrix - before.matrix, 2) < _SETTLED * gain:
            break
        size_um = _SEEN_UM / gain
        panning.go_by(fit)
    if last is None:
        return None, note
    is_cylinder = tracker.model.specimen.is_cylinder
    return last, _ACROSS if is_cylinder else _ONE_AXIS * (last.axes < 2)


def _track_until(acquisition: Acquisition, tracker: Tracker, end_s: float) -> None:
    while tracker.track(tracker.next_frame(acquisition)).time_s < end_s:
        pass
