"""Learns a reference stack and the tissue's motion, each from the other in turn."""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.track.binned import BinnedSweep
from stillplane_control.analysis.track.delay import has_dither
from stillplane_control.analysis.track.growth import Floors
from stillplane_control.analysis.track.learned import Learned, Misses
from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.rest import resting_um
from stillplane_control.analysis.track.selection import (
    choose_model,
    prune,
    wander_rms_um,
    with_gasps,
)
from stillplane_control.analysis.track.solver import Estimate, Solution
from stillplane_control.analysis.track.tissue.curve import free_curve
from stillplane_control.analysis.track.tissue.depths import DELAY, DRIFT, Depths
from stillplane_control.analysis.track.tissue.gaps import with_gaps
from stillplane_control.analysis.track.tissue.gauge import TissueGauge
from stillplane_control.analysis.track.tissue.given import GivenStack, Planes
from stillplane_control.analysis.track.tissue.guess import guess_motion
from stillplane_control.analysis.track.tissue.guess_given import guess_from_planes
from stillplane_control.analysis.track.tissue.reference import Reference
from stillplane_control.analysis.track.tissue.sideways import with_sideways
from stillplane_control.analysis.track.tissue.strays import strayed_um
from stillplane_control.errors import AnalysisError
from stillplane_control.maths.spline import Spline

STACK_FRAMES = 600
"""No more are learned from, as the first guess compares every frame with every other."""

FLOORS = Floors(depth_um=0.02, deformation_um=0.05, rhythm_um=0.15, wander_um=0.3)
_MAX_ROUNDS = 5
_FIRST_DOUBT_UM = 2.0
_SETTLED_UM, _SETTLED_SHARE = 0.5, 0.02  # a round that changes the motion less leaves little to do
_SIGMAS_IN_NINE_TENTHS = 3.3  # a few frames with nothing to see never settle
_PLAIN_DRIFT_UM = 0.06  # over half the sweep
REACH_UM = 140.0
_DELAY_SPREAD_S = 0.05
_MIN_READINGS = 500
_AMPLE_SHARE = 0.65
_MAX_MISFIT_UM = 2.0


def learn_tissue(
    binned: BinnedSweep,
    hints_hz: tuple[float, ...],
    delay_s: float | None,
    plane_um: float,
    given: GivenStack | None = None,
    at_rest: bool = False,
) -> Learned:
    """Fit everything about the plane that lies this deep on average, or else `at_rest`.

    The delay is measured if it is not given.
    """
    if not has_dither(binned.focus):
        raise AnalysisError(
            "Tissue without a vessel can be learned only from a sweep that `stillplane run` made, "
            "as that dithers the focus and records its read-back."
        )
    binned = binned.first(STACK_FRAMES)
    reference = Reference(binned, REACH_UM)
    spread_s = _DELAY_SPREAD_S if delay_s is None else 0.0
    motion, delay_s = _first_guess(binned, reference, delay_s, plane_um, given)
    reference.start(binned, motion)
    change_um = _FIRST_DOUBT_UM
    for _ in range(_MAX_ROUNDS):
        depths = evolve(reference.read(binned, motion, delay_s, change_um), delay_spread_s=spread_s)
        if len(depths.frame) < _MIN_READINGS:
            raise _unreadable("too few frames match it")
        depths = with_gaps(depths, reference.rows_um)
        curve, constants = free_curve(depths)
        delay_s += float(constants[DELAY])
        moved_um = (curve.at(depths.times_s) - motion.at(depths.times_s))[:, DEPTH]
        change_um = float(np.ptp(np.percentile(moved_um, [5, 95]))) / _SIGMAS_IN_NINE_TENTHS
        motion = _centred(curve, plane_um)
        if change_um < _SETTLED_UM + _SETTLED_SHARE * motion.at(depths.times_s).std():
            break
    solution = _explain(depths, Estimate(curve, constants), hints_hz)
    delay_s = depths.delay_s + float(solution.estimate.constants[DELAY])
    if not solution.scatter_um < _MAX_MISFIT_UM:
        raise _unreadable(f"depths read against it scatter by {solution.scatter_um:.1f} µm")
    motion = with_sideways(_centred(_drifting(solution), plane_um), binned, reference.matches)
    if at_rest:
        deeper_um = plane_um - resting_um(motion.at(motion.watched_s())[:, DEPTH])
        motion, plane_um = motion.moved(DEPTH, deeper_um), plane_um + deeper_um
    strays_um = strayed_um(depths, solution.misfit.residual_um)
    stacks, trust = reference.stacks(binned, motion, delay_s, strays_um)
    gauge = TissueGauge(binned.grid, stacks, trust, plane_um)
    centred = evolve(solution, estimate=evolve(solution.estimate, motion=motion))
    scant = reference.matched_share < _AMPLE_SHARE and len(binned.images) < STACK_FRAMES
    return Learned(
        gauge,
        motion,
        delay_s,
        rhythm_error_um=solution.error_um(motion.watched_s(), np.ones(1)),
        offset_error_um=0.0,
        wander_um=wander_rms_um(depths, centred),
        points_used=len(depths.frame),
        cloud=np.empty((0, 4)),
        misses=Misses.of(depths, solution),
        patchy=scant and solution.motion.wander is not None,  # steady rhythms bridge the gaps
    )


def _first_guess(
    binned: BinnedSweep,
    reference: Reference,
    delay_s: float | None,
    plane_um: float,
    given: GivenStack | None,
) -> tuple[Motion, float]:
    octaves, grids = reference.octaves, reference.grids
    if given is None:
        guess = guess_motion(binned, octaves, grids, delay_s)
        return _centred(guess.motion, plane_um), guess.delay_s
    guess, planes = guess_from_planes(
        binned, octaves, grids, Planes.of(given, grids, octaves), delay_s
    )
    motion = _centred(guess.motion, plane_um)
    reference.planes = planes.placed(1.0, guess.motion.mean_um[DEPTH] - motion.mean_um[DEPTH])
    return motion, guess.delay_s


def _explain(depths: Depths, curve: Estimate, hints_hz: tuple[float, ...]) -> Solution:
    """Choose a model. Steady rhythms fix the stack's scale; else the dither's word on it stands."""
    max_hz = depths.binned.max_hz
    still = evolve(curve, motion=evolve(curve.motion, wander=None).with_hints(hints_hz))
    solution = choose_model(depths, still, FLOORS, max_hz)
    if solution.motion.wander is not None:
        depths = evolve(depths, scale_known=True)
        start = solution.motion.through(curve.motion)
        solution = choose_model(depths, evolve(curve, motion=start), FLOORS, max_hz)
    solution = with_gasps(depths, solution, FLOORS, max_hz, course=curve.motion)
    return prune(depths, solution, FLOORS)


def _drifting(solution: Solution) -> Motion:
    """The motion, with its drift if that shows. Tissue that drifts has no mean depth to go by."""
    motion, rate_um_per_s = solution.motion, float(solution.estimate.constants[DRIFT])
    if motion.wander is None and abs(rate_um_per_s) * motion.reach_s < _PLAIN_DRIFT_UM:
        return motion
    wander = motion.wander or Spline.flat(motion.watched_s(), motion.reach_s, 1)
    values = wander.values + rate_um_per_s * (wander.knots_s - motion.epoch_s)[:, None]
    return evolve(motion, wander=evolve(wander, values=values))


def _centred(motion: Motion, plane_um: float) -> Motion:
    """Make plane zero the one that lies this deep on average."""
    mean_um = motion.mean_um[DEPTH]
    if motion.wander is not None:
        mean_um = motion.at(motion.watched_s())[:, DEPTH].mean()
    return motion.moved(DEPTH, plane_um - mean_um)


def _unreadable(symptom: str) -> AnalysisError:
    return AnalysisError(
        f"The reference stack cannot measure depth: {symptom}. The tissue is too thin, or changes "
        "too little with depth; choose a plane with more structure around it (target.plane_um)."
    )
