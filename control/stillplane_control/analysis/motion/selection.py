"""Lets the data choose the model: rhythms alone, or with gasps, or with motion that has no period.

Rhythms are always fitted on their own, and a spline only to what they leave. Fitted together, the
two would stand in for each other, and a spline in depth can even mimic a pulsing diameter.
"""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.gasps import find_gasps
from stillplane_control.analysis.motion.growth import SIGNIFICANT, Floors, grow
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate, Evidence, Solution, solve
from stillplane_control.arrays import robust_sigma
from stillplane_control.maths.spline import Spline

_UNSEEN_UM = 1.0
_KNOT_S = 0.05
_MUST_HELP = 1.5  # a spline always lowers the misfit somewhat
_LARGE = 85  # the percentile of residuals that models are compared by; a median would miss gasps
_GASPS_MAY_LOSE = 1.7  # they are preferred, as their rate may change at any time
_CYCLES_IF_APERIODIC = 4.0  # with fewer, a few bouts pass for a rhythm
_PLAIN_ORDERS = 4  # a breath's harmonics up to this, left out, would draw the heart to it
_FEW_HARMONICS = 5  # too few to copy a bout
_MOST_DOF_SHARE = 0.55  # a little more than that of one rhythm over two cycles


def choose_model(evidence: Evidence, estimate: Estimate, floors: Floors, max_hz: float) -> Solution:
    """Grow the model while the evidence asks for more. No term is faster than `max_hz`."""
    last = estimate.motion
    had_spline = last.aperiodic is not None
    start = evolve(estimate, motion=evolve(last, aperiodic=None))
    steady = grow(evidence, solve(evidence, start, 2), floors, max_hz, coloured=had_spline)
    loose = _with_spline(evidence, steady, last)
    steady_um, loose_um = _misfit_um(steady), _misfit_um(loose)
    fits = steady_um < max(_MUST_HELP * loose_um, np.hypot(loose_um, floors.aperiodic_um))
    if fits and _dof_share(steady.motion) < _MOST_DOF_SHARE:
        return steady
    if not had_spline:  # many of its terms were fitted to the spline
        motion = steady.motion
        plain = motion.pure & (motion.orders <= _PLAIN_ORDERS)
        plain &= np.abs(motion.term_hz) / motion.orders * motion.length_s > _CYCLES_IF_APERIODIC
        start = evolve(steady.estimate, motion=motion.only(plain))
        steady = grow(evidence, solve(evidence, start, 2), floors, max_hz, coloured=True)
        loose = _with_spline(evidence, steady, loose.motion)
    return loose


def with_gasps(
    evidence: Evidence,
    solution: Solution,
    floors: Floors,
    max_hz: float,
    course: Motion | None = None,
) -> Solution:
    """If the depth rests between brief, like excursions, model those in place of slow rhythms.

    `course` is the depth as a free curve, if there is one: a robust fit takes gasps for outliers.
    """
    motion = solution.motion
    if _is_ventilated(motion):
        return solution
    course = course or _with_spline(evidence, solution, motion).motion
    quick = motion.heartbeat()
    by_depth = np.abs(solution.misfit.by_pose[:, DEPTH])
    seen_s = np.sort(evidence.times_s[by_depth >= by_depth.mean() / 2])  # elsewhere it is wild
    views = [(course, seen_s)]
    allowed_um = np.inf
    if motion.aperiodic is None:  # its rhythm also shows the gasps that the sweep missed
        views.append((motion, motion.watched_s()))
        allowed_um = _GASPS_MAY_LOSE * np.hypot(_misfit_um(solution), floors.aperiodic_um)
    for view, times_s in views:
        if gasps := find_gasps(times_s, (view.at(times_s) - quick.at(times_s))[:, DEPTH]):
            start = evolve(solution.estimate, motion=evolve(quick, gasps=gasps))
            steady = _beside_gasps(evidence, start, floors, max_hz)
            if _misfit_um(steady) < allowed_um:
                return _with_spline(evidence, steady, course)
    return solution


def _is_ventilated(motion: Motion) -> bool:
    """Whether a breath keeps time. A quick one looks like gasps, which do not."""
    if motion.physiology.breathing != "auto":
        return motion.physiology.breathing == "ventilated"
    breaths = ~motion.hearts
    return bool(motion.aperiodic is None and breaths.any() and not motion.modulated[breaths].any())


def _beside_gasps(evidence: Evidence, start: Estimate, floors: Floors, max_hz: float) -> Solution:
    """Grow the heart alone. A slow rhythm would mend their shape, and then drift against them."""
    grown = grow(evidence, solve(evidence, start, 2), floors, max_hz, coloured=True)
    if grown.motion.beating.all():
        return grown
    motion = evolve(grown.motion.heartbeat(), gasps=start.motion.gasps)
    return solve(evidence, evolve(grown.estimate, motion=motion), 2)


def _with_spline(evidence: Evidence, steady: Solution, last: Motion) -> Solution:
    """Start from the course that `last` took, if it wandered: a vessel has two halves to err by."""
    if last.aperiodic is None:
        flat = Spline.flat(evidence.times_s, _KNOT_S, min(len(last.mean_um), 2))
        motion = evolve(steady.motion, aperiodic=flat)
    else:
        motion = steady.motion.through(last)
    return solve(evidence, evolve(steady.estimate, motion=motion), 3)


def _misfit_um(solution: Solution) -> float:
    """A large residual of the measurements that speak of depth."""
    misfit = solution.misfit
    by_depth = np.abs(misfit.by_pose[:, DEPTH])
    return float(np.percentile(np.abs(misfit.residual_um[by_depth >= by_depth.mean()]), _LARGE))


def prune(evidence: Evidence, solution: Solution, floors: Floors) -> Solution:
    """Drop the terms that later evidence no longer supports."""
    motion = solution.motion
    if motion.aperiodic is not None:
        return solution
    size_um = np.abs(motion.amplitudes_um[motion.active])
    term, channel = np.nonzero(motion.active)
    floors_um = [floors.for_term(motion, motion.terms[t], c) for t, c in np.argwhere(motion.active)]
    variance_um2 = solution.amplitude_variance_um2()
    kept = (2 * size_um**2 > SIGNIFICANT * variance_um2) & (size_um > floors_um)
    # Where part of a cycle was never seen, no one harmonic looks needed.
    if variance_um2[channel == DEPTH].max(initial=0) > _UNSEEN_UM**2:
        kept |= (channel == DEPTH) & motion.pure[term]
    active = motion.active.copy()
    active[motion.active] = kept
    slight = motion.rhythm_rms_um() < floors.rhythm_um / 2
    slight |= motion.frequencies_hz * np.ptp(evidence.times_s) < 1  # drift, not a rhythm
    active[motion.terms[:, slight].any(axis=1)] = False
    modulated_um = np.linalg.norm(motion.modulation, axis=1) * motion.rhythm_rms_um()
    motion = motion.with_modulation(modulated_um > floors.rhythm_um / 2).keeping(active)
    return solve(evidence, evolve(solution.estimate, motion=motion), 2)


def _dof_share(motion: Motion) -> float:
    """The share of any motion that the rhythms could fit: each can copy one of its cycles."""
    cycles = motion.length_s * np.abs(motion.frequencies_hz)
    return float((1 / cycles[np.abs(motion.terms).max(axis=0, initial=0) > _FEW_HARMONICS]).sum())


def aperiodic_rms_um(evidence: Evidence, solution: Solution) -> float:
    """How much depth follows no rhythm, where depth was measured."""
    if solution.motion.aperiodic is None:
        return 0.0
    aperiodic_um = solution.motion.aperiodic.at(evidence.times_s)[:, DEPTH]
    weights = solution.weights * solution.misfit.by_pose[:, DEPTH] ** 2
    aperiodic_um -= np.average(aperiodic_um, weights=weights)
    if solution.motion.gasps is not None:  # one that was half seen is left in the spline
        return robust_sigma(aperiodic_um - np.median(aperiodic_um))
    return float(np.sqrt(np.average(aperiodic_um**2, weights=weights)))
