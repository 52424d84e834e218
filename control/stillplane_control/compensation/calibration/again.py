"""What lets a second hold do with a short sweep: the last reference, or the last motion."""

import math

import numpy as np
from attrs import evolve

from stillplane_control.analysis.track.binned import BinnedSweep
from stillplane_control.analysis.track.learned import Learned
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.rest import resting_um
from stillplane_control.analysis.track.tissue.gauge import TissueGauge
from stillplane_control.analysis.track.tissue.reader import TissueReader
from stillplane_control.analysis.track.tissue.reference import Reference
from stillplane_control.arrays import rms
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.calibration.result import Calibration
from stillplane_control.compensation.calibration.resume import in_step_with, realigned
from stillplane_control.compensation.calibration.survey import Survey
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import Target

_MARGIN_UM = 6.0  # of known planes either side of the one held: a probe and a miss
_DOUBT_UM = 1.0
_LEAST_MATCHED = 0.6  # of the frames, each read against a stack of the others
_MOST_MISS_UM = 0.8  # of a usual frame; a motion that is still right leaves half of this


def same_wall(
    acquisition: Acquisition, survey: Survey, earlier: Calibration, depth_um: float, target: Target
) -> Calibration | None:
    """The earlier reference, about the plane now in focus, if the sweep shows that it holds it.

    Only for a vessel's wall, which keeps its looks, and which a short sweep cannot learn.
    """
    gauge = earlier.wall
    if gauge is None or survey.binned().grid != gauge.grid:
        return None
    acquisition.begin("fit")
    try:
        motion = realigned(earlier.model, survey, earlier.timing).motion
    except AnalysisError:
        return None
    finally:
        acquisition.rig.clock.account_for_fit()
    deeper_um = depth_um - _rest_um(motion)
    stacks = tuple(evolve(each, first_um=each.first_um - deeper_um) for each in gauge.stacks)
    motion = motion.moved(DEPTH, deeper_um)
    gauge = evolve(gauge, stacks=stacks, mean_depth_um=float(motion.mean_um[DEPTH]))
    if not TissueReader(gauge, target.region).covers(-_MARGIN_UM, _MARGIN_UM):
        return None
    calibration = earlier.with_model(evolve(earlier.model, gauge=gauge, motion=motion))
    return evolve(calibration, target=evolve(earlier.target, region=target.region))


def on_known_motion(
    rough: Learned, binned: BinnedSweep, known: TrackModel, depth_um: float
) -> Learned:
    """Build tissue's reference anew on the motion of the last hold, if the frames agree with that.

    A short sweep finds the phases well, but the shape of a breath poorly.
    """
    if known.irregular or known.motion.gasps or not isinstance(known.gauge, TissueGauge):
        return rough
    motion = in_step_with(known.motion, rough.motion)
    motion = motion.moved(DEPTH, depth_um - _rest_um(motion))
    reference = Reference(binned, math.inf)
    reference.start(binned, motion)
    reference.read(binned, motion, rough.delay_s, _DOUBT_UM)
    misses_um = [rms(match.step.bands_um) for match in reference.matches if match]
    if reference.matched_share < _LEAST_MATCHED or np.median(misses_um) > _MOST_MISS_UM:
        return rough
    stacks, trust = reference.stacks(binned, motion, rough.delay_s)
    gauge = TissueGauge(binned.grid, stacks, trust, float(motion.mean_um[DEPTH]))
    return evolve(rough, gauge=gauge, motion=motion, wander_um=0.0, rhythm_error_um=0.0)


def _rest_um(motion: Motion) -> float:
    return resting_um(evolve(motion, gasps=None).at(motion.watched_s())[:, DEPTH])
