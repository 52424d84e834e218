"""Starts from an earlier model, which then only has to find its phase and depth again."""

from operator import attrgetter

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.learned import Learned, Misses
from stillplane_control.analysis.learning.tissue.placed_sweep import PlacedSweep
from stillplane_control.analysis.model import NO_CLOUD, Fit
from stillplane_control.analysis.motion.delay import find_delay_s
from stillplane_control.analysis.motion.line_up import DepthSamples, lined_up, turned_roughly
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BinnedSweep, Grid
from stillplane_control.analysis.registration.reading import Reader
from stillplane_control.analysis.tissue.model import CHANNELS, TissueModel
from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import rms, robust_sigma
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.response import measure_response, with_ringing
from stillplane_control.compensation.calibration.result import Brief, Calibration
from stillplane_control.compensation.calibration.survey import Survey
from stillplane_control.compensation.calibration.warm_up import warm_up
from stillplane_control.compensation.steering.reach import lookout_depth_um
from stillplane_control.devices import FocusTrace, ScanFormat
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.settings import Target

_WATCH_S = (3.0, 12.0)
_WATCHED_CYCLES = 1.3
_MIN_SEEN = 0.25  # of the frames
_ROWS_READ = slice(2, None, 4)
_SIGMA_UM = 10.0
_MAX_MISFIT = 0.25  # of the motion's RMS
_MAX_MISFIT_IN_SESSION = 0.03  # there the same sweep can teach a new model instead
_MIN_MISFIT_UM = 3.0
_LEAST_MATCHED, _MOST_MISS_UM = 0.6, 0.8  # a motion that is still right leaves half of that miss
_MARGIN_UM = 6.0  # of known planes either side of the one held: a probe and a miss


def resumed(acquisition: Acquisition, brief: Brief, model: TrackModel) -> Calibration:
    """Watch from one depth for a cycle or so, and line the model up with what is seen."""
    target, timing = brief.plane.target, brief.timing
    model = _for_this_run(model, acquisition.scan, target)
    warm_up("vessel" if model.specimen.is_cylinder else "tissue")
    watch_um = lookout_depth_um(model, target)
    watch_s = float(np.clip(_WATCHED_CYCLES / min(model.frequencies_hz, default=1.0), *_WATCH_S))
    reader = model.reader(Target())
    survey = Survey(acquisition, reader.grid)
    with acquisition.imaging():
        survey.sweep(watch_um, watch_um, max(watch_s * acquisition.stretch, survey.shortest_s))
    limits = acquisition.rig.focus.limits
    depth_um = limits.clip(watch_um)
    acquisition.rig.focus.step_to(depth_um)
    acquisition.begin("fit")
    measured = timing is None
    timing = timing or measure_response(survey.last_path, survey.trace())
    seen = _read(survey.binned(), survey.trace(timing), model, reader)
    delay_s, alike = timing.stamp_delay_s, np.ones(len(seen.times_s))
    if measured:
        delay_s = find_delay_s(seen.focus, seen.times_s, seen.inside_um, alike)
    motion, delay_s = _in_step(model, seen, delay_s, _MAX_MISFIT, finds_delay=measured)
    timing = evolve(timing, stamp_delay_s=delay_s)
    if timing.ringing is None:
        misses = Misses(seen.times_s, seen.misses_um(evolve(motion, gasps=None), delay_s), alike)
        timing = with_ringing(timing, seen.focus, misses)
    acquisition.rig.clock.account_for_fit()
    model = evolve(model, motion=motion.delayed(-delay_s))
    fit = Fit(model, 0, NO_CLOUD, model.uncertainty_um, ("Started from a saved model.",))
    return Calibration(fit, timing, target, depth_um)


def _in_step(
    model: TrackModel, seen: DepthSamples, delay_s: float, misfit: float, finds_delay: bool = False
) -> tuple[Motion, float]:
    """Raise if more than this share of the motion is left unexplained."""
    if model.irregular:
        motion = turned_roughly(model.motion, seen, delay_s)
    else:
        motion, delay_s = lined_up(model.motion, seen, delay_s, finds_delay=finds_delay)
        most_um = misfit * np.linalg.norm(motion.rhythm_rms_um()) + _MIN_MISFIT_UM
        if robust_sigma(seen.misses_um(motion, delay_s)) > most_um:
            raise AnalysisError("The specimen no longer moves as the saved model says; learn anew.")
    if gasps := model.motion.gasps:  # their times may be another run's, and yet to come
        gasps = evolve(gasps, times_s=gasps.times_s - max(gasps.times_s[-1] - seen.times_s[0], 0))
    return evolve(motion, gasps=gasps), delay_s


def _for_this_run(model: TrackModel, scan: ScanFormat, target: Target) -> TrackModel:
    specimen, grid = model.specimen, Grid(scan.height, scan.width, scan.pixel_um)
    _check_same_bins(specimen.grid, grid)
    if not isinstance(specimen, TissueModel):
        return evolve(model, specimen=evolve(specimen, grid=grid))
    own = specimen.vessel_target if target.plane_um is None else None
    place = attrgetter("z_fraction", "wall_angle_deg", "wall_along_um")
    if own and place(own) != place(target):
        raise InputError(
            "The saved model holds a vessel against a stack that was made for another target; "
            "use the target that it was learned with, or learn anew."
        )
    return evolve(model, specimen=specimen.on(grid.scanned_at(scan.line_s)))


def _check_same_bins(saved: Grid, present: Grid) -> None:
    saved_bins, bins = ((len(each.y_um), len(each.x_um), each.bin_um) for each in (saved, present))
    if not np.allclose(saved_bins, bins, rtol=1e-3):
        raise InputError(
            f"The saved model was learned on frames of {saved}, but the scanner gives {present}; "
            "use the same field of view, or learn anew."
        )


def _read(
    binned: BinnedSweep, focus: FocusTrace, model: TrackModel, reader: Reader
) -> DepthSamples:
    rows = binned.grid.rows
    pose_um = np.tile(model.motion.mean_um, (len(rows), 1))
    expected_um = model.specimen.target_um(pose_um, Target())
    frames, inside_um, by_pose = [], [], []
    for frame, image in enumerate(binned.fine):
        if reading := reader.read(image, pose_um, expected_um, _SIGMA_UM):
            frames.append(frame)
            inside_um.append((expected_um - pose_um[:, DEPTH] - reading.depth_um)[_ROWS_READ])
            shown = reading.observed.by_pose[:, DEPTH] @ reading.observed.by_pose
            by_pose.append(shown / (shown[DEPTH] + 1e-9))
    if len(frames) < _MIN_SEEN * len(binned.images):
        raise AnalysisError("The specimen of the saved model is not in view; learn anew.")
    times_s = binned.times_s(np.array(frames)[:, None], rows[_ROWS_READ])
    mixes = np.repeat(by_pose, times_s.shape[1], 0)
    return DepthSamples(times_s.ravel(), np.ravel(inside_um), mixes, focus)


def same_wall(
    acquisition: Acquisition, survey: Survey, brief: Brief, earlier: Calibration
) -> Calibration | None:
    """The earlier reference, about the plane now in focus, if the sweep shows that it holds it.

    Only for a vessel's wall, which keeps its looks, and which a short sweep cannot learn.
    """
    specimen, depth_um, target = earlier.wall, brief.plane.depth_um or 0.0, brief.plane.target
    if specimen is None or survey.binned().grid != specimen.grid:
        return None
    acquisition.begin("fit")
    model, timing = earlier.model, earlier.timing
    try:
        seen = _read(survey.binned(timing), survey.trace(timing), model, model.reader(Target()))
        motion, delay_s = _in_step(model, seen, timing.stamp_delay_s, _MAX_MISFIT_IN_SESSION)
    except AnalysisError:
        return None
    finally:
        acquisition.rig.clock.account_for_fit()
    motion = motion.delayed(-delay_s).with_modulation(model.motion.modulated)
    deeper_um = depth_um - _rest_um(motion)
    stacks = tuple(evolve(each, first_um=each.first_um - deeper_um) for each in specimen.stacks)
    motion = motion.moved(DEPTH, deeper_um)
    specimen = evolve(specimen, stacks=stacks, mean_depth_um=float(motion.mean_um[DEPTH]))
    if not TissueReader(specimen, target.region).covers(-_MARGIN_UM, _MARGIN_UM):
        return None
    calibration = earlier.with_model(evolve(earlier.model, specimen=specimen, motion=motion))
    target = evolve(earlier.target, region=target.region)
    return evolve(calibration, target=target, depth_um=depth_um, is_brief=True)


def on_known_motion(rough: Learned, binned: BinnedSweep, known: Motion, depth_um: float) -> Learned:
    """Build tissue's stack on the last hold's motion, whose shape a short sweep shows poorly."""
    times_s = rough.motion.watched_s()[::8]
    seen = DepthSamples.of_depths(times_s, rough.motion.at(times_s)[:, DEPTH], np.eye(CHANNELS)[0])
    motion, _ = lined_up(evolve(known, reach_s=rough.motion.reach_s), seen)
    motion = motion.with_modulation(known.modulated).moved(DEPTH, depth_um - _rest_um(motion))
    placed = PlacedSweep(binned, np.inf)
    placed.start(binned, motion)
    placed.read(binned, motion, rough.delay_s, sigma_um=1.0)
    misses_um = [rms(match.step.bands_um) for match in placed.matches if match]
    if placed.matched_share < _LEAST_MATCHED or np.median(misses_um) > _MOST_MISS_UM:
        return rough
    stacks, noise = placed.stacks(binned, motion, rough.delay_s)
    specimen = TissueModel(binned.grid, stacks, noise, float(motion.mean_um[DEPTH]))
    return evolve(rough, specimen=specimen, motion=motion, aperiodic_um=0.0, rhythm_error_um=0.0)


def _rest_um(motion: Motion) -> float:
    depths_um = evolve(motion, gasps=None).at(motion.watched_s())[:, DEPTH]
    return float(np.median(depths_um)) if motion.gasps else resting_um(depths_um)
