"""Learns tissue from an ordinary stepped sweep, whose depth scale only a rhythm can fix."""

from itertools import compress

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.learned import Learned, Misses
from stillplane_control.analysis.learning.tissue.course import FLOORS, MIN_READINGS, Course
from stillplane_control.analysis.learning.tissue.depths import CONSTANTS, Depths
from stillplane_control.analysis.learning.tissue.guess_rhythm import guess_rhythm
from stillplane_control.analysis.learning.tissue.learn import REACH_UM, STACK_FRAMES
from stillplane_control.analysis.learning.tissue.placed_sweep import PlacedSweep
from stillplane_control.analysis.learning.tissue.sideways import with_sideways
from stillplane_control.analysis.model import Sweep
from stillplane_control.analysis.motion.growth import grow
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.selection import prune
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate, Solution, solve
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.tissue.model import TissueModel
from stillplane_control.errors import AnalysisError

_STRETCH_FRAMES = 1200  # of a longer sweep, the middle; half of these still link its heights
_RUN_FRAMES = 5  # consecutive frames, which show how fast the tissue moves
_FEWEST_HEIGHTS = 5  # as any stack needs
_MAX_ROUNDS = 6  # bounds the time; what still changes then is counted as error
_SETTLED_UM = 0.15  # less than the noise of a reading
_SCALE_ERROR = 0.01  # of the motion: the stack's own stretch, which no residual shows
_LEAST_MATCHED = 0.6  # of the frames; a wrong rhythm blurs the stack, and fewer match it
_LARGE = 90  # the percentile of residuals that is judged, as a median would miss the breaths
_MOST_LEFT_UM, _MOST_LEFT_SHARE = 1.0, 0.15  # beyond their noise; the share is of the motion's RMS


def learn_stepped(sweep: Sweep, known: Physiology) -> Learned:
    """Read the sweep again, and refine its stack and its rhythms in turn."""
    if len(np.unique(sweep.depth_um.round())) < _FEWEST_HEIGHTS:
        raise AnalysisError(
            f"Tissue needs a sweep through {_FEWEST_HEIGHTS} heights or more. For a movie of one "
            "plane, use `stillplane measure` with a stack."
        )
    binned = _some_of(sweep)
    plane_um, times_s = float(np.median(binned.depth_um)), binned.row_times_s
    reference = PlacedSweep(binned, REACH_UM)
    guess = guess_rhythm(binned, reference.octaves, reference.grids, known.rates_hz)
    guess = guess.moved(DEPTH, plane_um)
    reference.start(binned, guess)
    motion, change_um = _depth_alone(guess, known), 2.0
    for _ in range(_MAX_ROUNDS):
        read = reference.read(binned, motion, 0.0, change_um)
        if len(read.frame) < MIN_READINGS:
            raise _no_rhythm("too few frames match each other")
        depths = evolve(read, may_drift=False)
        solution = solve(depths, Estimate(motion, np.zeros(CONSTANTS)), 3)
        solution = prune(depths, grow(depths, solution, FLOORS, binned.max_hz, True), FLOORS)
        change_um = float((solution.motion.at(times_s) - motion.at(times_s)).std())
        motion = solution.motion.moved(DEPTH, plane_um - solution.motion.mean_um[DEPTH])
        if change_um < _SETTLED_UM:
            break
    _check(depths, solution, reference.matched_share)
    motion = with_sideways(motion, binned, reference.matches)
    specimen = TissueModel(binned.grid, *reference.stacks(binned, motion, 0.0), plane_um)
    score = Course(reference, depths, solution).score
    learned = Learned(specimen, motion, 0.0, Misses.of(depths, solution), score)
    rhythms_um = solution.error_um(motion.watched_s(), np.ones(1))
    offset_um = float(np.hypot(change_um, _SCALE_ERROR * motion.at(times_s)[..., DEPTH].std()))
    return evolve(learned, rhythm_error_um=rhythms_um, offset_error_um=offset_um)


def _some_of(sweep: Sweep) -> BinnedSweep:
    """Runs of frames, at random so that they keep step with no rhythm."""
    count = len(sweep.start_s)
    first = max(count - _STRETCH_FRAMES, 0) // 2
    runs = np.arange(min(count, _STRETCH_FRAMES)) // _RUN_FRAMES
    taken = np.random.default_rng(0).permutation(runs[-1] + 1)[: STACK_FRAMES // _RUN_FRAMES]
    kept = np.concatenate([np.zeros(first, bool), np.isin(runs, taken)])
    frames = np.flatnonzero(kept)
    some = evolve(sweep, start_s=sweep.start_s[frames], depth_um=sweep.depth_um[frames])
    some = evolve(some, frames=compress(sweep.frames, kept))
    return BinnedSweep.of(some, STACK_FRAMES)


def _depth_alone(guess: Motion, known: Physiology) -> Motion:
    """Also add the given rhythms that the guess lacks."""
    amplitudes_um, active = guess.amplitudes_um[:, :1], guess.active[:, :1]
    motion = evolve(guess, mean_um=guess.mean_um[:1], aperiodic=None)
    motion = evolve(motion, amplitudes_um=amplitudes_um, active=active)
    others_hz = [hz for hz in known.rates_hz if not np.isclose(guess.term_hz, hz, rtol=0.02).any()]
    return motion.knowing(evolve(known, rates_hz=tuple(others_hz)))


def _check(depths: Depths, solution: Solution, matched_share: float) -> None:
    if matched_share < _LEAST_MATCHED:
        raise _no_rhythm(f"only {matched_share:.0%} of the frames match the others")
    beyond_um = np.abs(solution.misfit.residual_um) - 2 * np.sqrt(depths.variance_um2)
    left_um = float(np.percentile(beyond_um, _LARGE))
    motion_um = float(np.linalg.norm(solution.motion.rhythm_rms_um()))
    if left_um > max(_MOST_LEFT_UM, _MOST_LEFT_SHARE * motion_um):
        raise _no_rhythm(f"a tenth of the readings miss it by {left_um:.1f} µm or more")


def _no_rhythm(symptom: str) -> AnalysisError:
    return AnalysisError(
        f"Tissue can be learned from a stepped sweep only if its motion has a steady rhythm, and "
        f"none fits: {symptom}. For other motion, use `stillplane measure` on a movie and a stack."
    )
