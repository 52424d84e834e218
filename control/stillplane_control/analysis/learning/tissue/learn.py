"""Learns a reference stack and the tissue's motion, each from the other in turn."""

import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.choice import Choice, log_likelihood
from stillplane_control.analysis.learning.learned import Learned, Misses
from stillplane_control.analysis.learning.tissue.course import Course, Rounds, centred
from stillplane_control.analysis.learning.tissue.depths import DRIFT
from stillplane_control.analysis.learning.tissue.given import GivenStack, Planes
from stillplane_control.analysis.learning.tissue.guess import Guess, guesses
from stillplane_control.analysis.learning.tissue.guess_given import guess_from_planes
from stillplane_control.analysis.learning.tissue.guess_slow import guess_slow
from stillplane_control.analysis.learning.tissue.placed_sweep import PlacedSweep
from stillplane_control.analysis.learning.tissue.sideways import with_sideways
from stillplane_control.analysis.learning.tissue.strays import stack_error_um, strayed_um
from stillplane_control.analysis.motion.delay import DELAY_SPREAD_S, has_dither
from stillplane_control.analysis.motion.physiology import SLOW_S, WHOLE_FRAMES_S, Physiology
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.motion.selection import aperiodic_rms_um
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Solution
from stillplane_control.analysis.registration.binned import BinnedSweep, Grid
from stillplane_control.analysis.tissue.model import TissueModel
from stillplane_control.errors import AnalysisError
from stillplane_control.maths.spline import Spline

STACK_FRAMES = 600  # as many as a stack needs, where there is a choice

MOST_STACK_FRAMES = 2 * STACK_FRAMES
"""No more are swept or learned from, as the first guess compares every frame with every other."""

REACH_UM = 140.0
_STRIP = 8  # times as wide as high
_PLAIN_DRIFT_UM = 0.06  # over half the sweep
_AMPLE_SHARE = 0.65
_CLEAR_SCORE = log_likelihood(np.ones(1))  # held-out misses of 1 µm: no other guess does better
_OVER_CLAIMED = 3.0  # faint bands scatter by up to twice the noise that they claim
_FAINT_UM, _FAINTEST_UM = 2.0, 6.0  # of scatter too; the last leaves 1.5 µm to a whole frame
_NEEDS_A_SENSOR = (
    "No steady rhythm explains the frames, and they are too slow to follow any other motion. For "
    "a free breath a motion sensor is needed, such as a breathing pad. If the animal is "
    "ventilated, the specimen is too thin or plain for so slow a scan: scan faster."
)
_SENSOR_FAILS = (
    "Neither a steady rhythm nor the motion sensor explains the frames, and they are too slow to "
    "go by alone. Check that the sensor lies in place and does not saturate, or scan faster."
)


def learn_tissue(
    binned: BinnedSweep,
    known: Physiology,
    delay_s: float | None,
    plane_um: float,
    given: GivenStack | None = None,
    at_rest: bool = False,
    may_go_far: bool = False,
) -> Learned:
    """Fit everything about the plane that lies this deep on average, or else `at_rest`.

    The delay is measured if it is not given.
    """
    if not has_dither(binned.focus):
        raise AnalysisError(
            "Tissue without a vessel can be learned only from a sweep that `stillplane run` made, "
            "as that dithers the focus and records its read-back."
        )
    binned = binned.first(MOST_STACK_FRAMES)
    courses = _courses(binned, known, delay_s, plane_um, given, may_go_far)
    best_first = sorted(courses, key=lambda name: -courses[name].score)  # neither is preferred
    choice = Choice("first guess", {name: courses[name].score for name in best_first})
    course = courses[choice.chosen]
    reference, depths, solution = course.reference, course.depths, course.solution
    motion = with_sideways(centred(_drifting(solution), plane_um), binned, reference.matches)
    if at_rest:
        deeper_um = plane_um - resting_um(motion.at(motion.watched_s())[:, DEPTH])
        motion, plane_um = motion.moved(DEPTH, deeper_um), plane_um + deeper_um
    strays_um = strayed_um(depths, solution.misfit.residual_um)
    stacks, noise = reference.stacks(binned, motion, course.delay_s, strays_um)
    specimen = TissueModel(binned.grid, stacks, noise, plane_um)
    drifting = evolve(solution, estimate=evolve(solution.estimate, motion=motion))
    scant = reference.matched_share < _AMPLE_SHARE and len(binned.images) < STACK_FRAMES
    misread_um = stack_error_um(depths, solution.misfit.residual_um)
    return Learned(
        specimen, motion, course.delay_s, Misses.of(depths, solution), course.score, (choice,),
        rhythm_error_um=solution.error_um(motion.watched_s(), np.ones(1)),
        offset_error_um=math.hypot(misread_um, course.guess_error_um),
        aperiodic_um=aperiodic_rms_um(depths, drifting),
        needs_data=scant and solution.motion.aperiodic is not None,  # rhythms bridge the gaps
    )  # fmt: skip


def _courses(
    binned: BinnedSweep,
    known: Physiology,
    delay_s: float | None,
    plane_um: float,
    given: GivenStack | None,
    may_go_far: bool,
) -> dict[str, Course]:
    """Follow one guess after another until the frames clearly match. Return the sound ones."""
    rounds = Rounds(binned, known, DELAY_SPREAD_S if delay_s is None else 0.0, plane_um)
    reference, courses = PlacedSweep(binned, REACH_UM), dict[str, Course]()
    for name, guess in _guesses(binned, reference, known, delay_s, plane_um, given, may_go_far):
        # A heart that strays in a long sweep is left in the spline, and makes no breath free.
        ventilated = guess.keeps_time and known.breathing == "auto"
        told = evolve(known, breathing="ventilated") if ventilated else known
        if course := evolve(rounds, known=told).follow(reference.afresh(), guess):
            courses[name] = course
            ample = course.reference.matched_share >= _AMPLE_SHARE
            # Its scatter cannot tell: a spline fits even a wrong guess closely.
            if ample and course.score > _CLEAR_SCORE:
                break
    if not courses:
        raise _unreadable("too few frames match it", binned.grid)
    if not (sound := {name: each for name, each in courses.items() if _is_sound(each)}):
        scatter_um = min(each.solution.scatter_um for each in courses.values())
        raise _unreadable(f"depths read against it scatter by {scatter_um:.1f} µm", binned.grid)
    return sound


def _guesses(
    binned: BinnedSweep,
    reference: PlacedSweep,
    known: Physiology,
    delay_s: float | None,
    plane_um: float,
    given: GivenStack | None,
    may_go_far: bool,
) -> Iterator[tuple[str, Guess]]:
    """Each with its name. Whole frames are of use only while a breath takes several of them."""
    has_whole_frames = binned.period_s < WHOLE_FRAMES_S
    if given and has_whole_frames:
        yield "given", _guess_given(binned, reference, delay_s, plane_um, given)
        return
    if binned.period_s > SLOW_S:
        if by_strips := guess_slow(binned, known, delay_s):
            yield "strips", by_strips
        elif not has_whole_frames:
            raise AnalysisError(_SENSOR_FAILS if binned.sensed else _NEEDS_A_SENSOR)
    if has_whole_frames:
        for guess in guesses(binned, reference.octaves, reference.grids, delay_s, may_go_far):
            name = "from rest" if guess.faint else "pairs"
            yield f"far {name}" if guess.far else name, guess


def _is_sound(course: Course) -> bool:
    """Wide scatter must be the bands' own noise, and wander in it could hide a wrong scale."""
    noise_um = _OVER_CLAIMED * float(np.median(course.depths.variance_um2)) ** 0.5
    faint_um = min(noise_um, _FAINTEST_UM) * (course.aperiodic_um < _FAINT_UM)
    return course.solution.scatter_um < max(faint_um, _FAINT_UM)


def _guess_given(
    binned: BinnedSweep,
    reference: PlacedSweep,
    delay_s: float | None,
    plane_um: float,
    given: GivenStack,
) -> Guess:
    """Also hand the given planes to the reference, placed as that guess has them."""
    octaves, grids = reference.octaves, reference.grids
    planes = Planes.of(given, grids, octaves)
    guess, planes = guess_from_planes(binned, octaves, grids, planes, delay_s)
    deeper_um = guess.motion.mean_um[DEPTH] - centred(guess.motion, plane_um).mean_um[DEPTH]
    reference.planes = planes.placed(1.0, deeper_um)
    return guess


def _drifting(solution: Solution) -> Motion:
    """The motion, with its drift if that shows. Tissue that drifts has no mean depth to go by."""
    motion, rate_um_per_s = solution.motion, float(solution.estimate.constants[DRIFT])
    if motion.aperiodic is None and abs(rate_um_per_s) * motion.reach_s < _PLAIN_DRIFT_UM:
        return motion
    aperiodic = motion.aperiodic or Spline.flat(motion.watched_s(), motion.reach_s, 1)
    values = aperiodic.values + rate_um_per_s * (aperiodic.knots_s - motion.epoch_s)[:, None]
    return evolve(motion, aperiodic=evolve(aperiodic, values=values))


def _unreadable(symptom: str, grid: Grid) -> AnalysisError:
    cause = (
        "The tissue is too thin, or changes too little with depth; choose a plane with more "
        "structure around it (target.plane_um)."
    )
    narrow_px, wide_px = sorted((grid.height_px, grid.width_px))
    if wide_px > _STRIP * narrow_px:
        cause = (
            f"The frames are a strip of {narrow_px * grid.pixel_um:.0f} µm, which sideways motion "
            f"takes the tissue out of; scan more than its {narrow_px} lines."
        )
    return AnalysisError(f"The reference stack cannot measure depth: {symptom}. {cause}")
