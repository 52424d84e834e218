"""Starts from a saved model, which then only has to find its phase and depth again."""

import numpy as np
from attrs import evolve
from scipy import optimize

from stillplane_control.analysis.model import Fit
from stillplane_control.analysis.track.delay import find_delay_s
from stillplane_control.analysis.track.film import Film, Grid
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.vessel.gauge import VesselGauge
from stillplane_control.arrays import Floats, robust_sigma
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.reach import usual_depths_um
from stillplane_control.compensation.reading import Reader
from stillplane_control.compensation.response import measure_response
from stillplane_control.compensation.survey import Survey
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.settings import ControlSettings, Target

_WATCH_S = (3.0, 12.0)
_WATCHED_CYCLES = 1.3
_MIN_SEEN = 0.25  # of the frames
_PHASE_STEPS = 180
_ROWS_READ = slice(4, None, 8)
_DOUBT_UM = 10.0
_MAX_MISFIT = 0.25  # of the motion's RMS
_MIN_MISFIT_UM = 3.0


def resume(
    acquisition: Acquisition, settings: ControlSettings, model: TrackModel, timing: Timing | None
) -> tuple[Fit, Timing]:
    """Watch from one depth for a cycle or so, and line the model up with what is seen."""
    scan = acquisition.rig.scanner.format
    _check_same_frames(model.gauge.grid, Grid(scan.height, scan.width, scan.pixel_um))
    # From the deepest its usual target gets, only a vessel's upper half is seen.
    is_vessel = isinstance(model.gauge, VesselGauge)
    depths_um = usual_depths_um(model, Target() if is_vessel else settings.target)
    watch_um = float(np.percentile(depths_um, 90 if is_vessel else 50))
    watch_s = float(np.clip(_WATCHED_CYCLES / min(model.frequencies_hz, default=1.0), *_WATCH_S))
    survey = Survey(acquisition)
    with acquisition.imaging():
        survey.sweep(watch_um, watch_um, watch_s)
    acquisition.begin("fit")
    times_s, inside_um = _read_inside_um(survey.film(), model)
    trace = survey.trace()
    if timing is None:
        delay_s = find_delay_s(trace, times_s, inside_um, np.ones(len(times_s)))
        timing, free = measure_response(survey.last_path, trace, delay_s), 1.0
    else:
        free = 0.0

    def seen_um(later_s: float) -> Floats:
        return trace.measured_at(times_s - timing.stamp_delay_s - free * later_s) - inside_um

    motion = evolve(model.motion, epoch_s=float(times_s.mean()), wander=None)
    motion = _turn_roughly(motion, times_s, seen_um(0))

    def lined_up(guess: Floats) -> Motion:
        return motion.turned(guess[2:]).moved(DEPTH, guess[1])

    best = optimize.least_squares(
        lambda guess: lined_up(guess).at(times_s)[:, DEPTH] - seen_um(guess[0] / 1e3),
        np.zeros(2 + len(motion.frequencies_hz)),
        loss="soft_l1",
    )
    allowed_um = _MAX_MISFIT * float(depths_um.std()) + _MIN_MISFIT_UM
    if not model.irregular and robust_sigma(best.fun) > allowed_um:
        raise AnalysisError("The specimen no longer moves as the saved model says; learn it anew.")
    if not model.irregular:
        timing = evolve(timing, stamp_delay_s=timing.stamp_delay_s + free * best.x[0] / 1e3)
    motion = lined_up(best.x).delayed(-timing.stamp_delay_s)
    acquisition.rig.clock.account_for_fit()
    notes = ("Started from a saved model.",)
    return Fit(
        evolve(model, motion=motion), 0, np.empty((0, 4)), model.uncertainty_um, notes
    ), timing


def _check_same_frames(saved: Grid, present: Grid) -> None:
    if saved.x_um.shape + saved.y_um.shape != present.x_um.shape + present.y_um.shape or not (
        np.isclose(saved.bin_um, present.bin_um, rtol=1e-3)
    ):
        sizes = [
            f"{g.height_px} x {g.width_px} pixels of {g.pixel_um:.4g} µm" for g in (saved, present)
        ]
        raise InputError(
            f"The saved model was learned on frames of {sizes[0]}, but the scanner gives "
            f"{sizes[1]}; use the same field of view, or learn anew."
        )


def _read_inside_um(film: Film, model: TrackModel) -> tuple[Floats, Floats]:
    """Stamped times, and how far below the specimen's origin the images put the focus then."""
    reader, rows = Reader(model.gauge), film.grid.rows
    pose_um = np.tile(model.motion.mean_um, (len(rows), 1))
    expected_um = model.gauge.target_um(pose_um, Target())
    frames, inside_um = [], []
    for frame, image in enumerate(film.images):
        if reading := reader.read(image, pose_um, expected_um, _DOUBT_UM):
            frames.append(frame)
            inside_um.append((expected_um - pose_um[:, DEPTH] - reading.depth_um)[_ROWS_READ])
    if len(frames) < _MIN_SEEN * len(film.images):
        raise AnalysisError("The specimen of the saved model is not in view; learn it anew.")
    return film.times_s(np.array(frames)[:, None], rows[_ROWS_READ]).ravel(), np.ravel(inside_um)


def _turn_roughly(motion: Motion, times_s: Floats, seen_um: Floats) -> Motion:
    """Try all phases of each rhythm in turn, strongest first."""
    turns = np.linspace(0, 2 * np.pi, _PHASE_STEPS, endpoint=False)
    axes = np.eye(len(motion.frequencies_hz))
    for rhythm in [*np.argsort(-motion.rhythm_rms_um())] * 2:
        trials = [motion.turned(turn * axes[rhythm]) for turn in turns]
        misses_um = np.array([seen_um - each.at(times_s)[:, DEPTH] for each in trials])
        centred_um = misses_um - np.median(misses_um, axis=1, keepdims=True)
        motion = trials[int(np.abs(centred_um).mean(axis=1).argmin())]
    return motion.moved(DEPTH, float(np.median(seen_um - motion.at(times_s)[:, DEPTH])))
