"""Finds a vessel and its motion to a few µm from the outer edges alone, starting from nothing."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.choice import Choice, held_out_score
from stillplane_control.analysis.learning.vessel.chords import (
    Edges,
    outer_edges,
    still_vessel,
    widest_chord_um,
)
from stillplane_control.analysis.learning.vessel.ellipse import SHOWS_ELLIPSE, rounded, seen_share
from stillplane_control.analysis.learning.vessel.pulse import with_pulse
from stillplane_control.analysis.learning.vessel.unfold import dark_share, unfold
from stillplane_control.analysis.motion.delay import (
    DELAY_SPREAD_S,
    DELAY_STEP_S,
    USUAL_DELAYS_S,
    find_delay_s,
)
from stillplane_control.analysis.motion.growth import Floors, grow
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.selection import choose_model, prune
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate, Misfit, solve
from stillplane_control.analysis.vessel.geometry import ACROSS, CONSTANTS, RADIUS, WallPoints
from stillplane_control.arrays import Floats
from stillplane_control.errors import AnalysisError

_DEPTH_ONLY = Floors(depth_um=2.0, deformation_um=np.inf, rhythm_um=8.0, aperiodic_um=8.0)
_ALL_FREE = Floors(depth_um=0.7, deformation_um=2.0, rhythm_um=3.0, aperiodic_um=4.0)
_FOR_HEART = evolve(_ALL_FREE, rhythm_um=1.5)  # one that wanders shows half of its size at first
_WIDE = 0.35  # of the field: a chord's half width from which the vessel may be wider still
_WIDER = (1.4, 2.0, 2.8)
_FEWEST_CYCLES = 3.5  # with fewer, a dozen harmonics fit any free breath
_MAX_MISFIT = 0.05  # of the radius
_USUAL_RADIUS_UM = 150.0
_MAX_RESHAPING = 0.35
_FAR_SHARPER = 3.0  # no blur is fitted so much better by a wrong shape
_LARGE_MOTION = 0.25  # RMS, in radii


@frozen(eq=False)
class Outline:
    """The edges, and the vessel that fits them."""

    edges: WallPoints
    estimate: Estimate
    choice: Choice


@frozen(eq=False)
class _DepthOnly:
    """`Evidence` that lets nothing but depth change.

    While the motion is unknown, a far larger vessel would fit the blur better than the true one.
    """

    points: WallPoints
    held_means = ()

    @property
    def times_s(self) -> Floats:
        return self.points.times_s

    @property
    def variance_um2(self) -> Floats:
        return self.points.variance_um2

    def constant_spreads(self, has_spline: bool) -> Floats:
        return 0 * self.points.constant_spreads(has_spline)

    def misfit(self, pose_um: Floats, constants: Floats) -> Misfit:
        misfit = self.points.misfit(pose_um, constants)
        return evolve(misfit, by_pose=misfit.by_pose * (np.arange(pose_um.shape[1]) == DEPTH))


@frozen(eq=False)
class _Start:
    edges: WallPoints
    estimate: Estimate

    @cached_property
    def score(self) -> float:
        """A wrong motion may fit the edges well enough, but puts walls in dark frames."""
        unseen = dark_share(self.edges, self.estimate)
        radius_um = self.estimate.motion.mean_um[RADIUS]
        return held_out_score(_DepthOnly(self.edges), self.estimate, unseen, radius_um)


def outline_vessel(
    found: Edges, known: Physiology, delay_s: float | None, guess: Motion | None
) -> Outline:
    """Fit the outer edges. A delay that is not given is measured, if the sweep allows that.

    A `guess` at its depth and radius over time spares the search for a start.
    """
    middle_um, radius_um = widest_chord_um(found.points, found.stretch)
    edges = outer_edges(found.points, found.outward, middle_um, radius_um)
    binned = edges.binned
    radii_um = [radius_um]
    if radius_um > _WIDE * min(np.ptp(binned.grid.x_um), np.ptp(binned.grid.y_um)):
        radii_um += [factor * radius_um for factor in _WIDER]
    starts: dict[str, _Start] = {}
    if guess:
        guess = guess.moved(ACROSS, middle_um - guess.mean_um[ACROSS])
        starts.update(_given(edges, Estimate(guess, np.zeros(CONSTANTS)), delay_s))
    for each_um in [] if guess else radii_um:
        taken = evolve(edges, taken_as_round=each_um > radius_um)
        starts.update(_starts(taken, middle_um, each_um, known, delay_s))
    choice = Choice("outline", {name: each.score for name, each in starts.items()})
    best = starts[choice.chosen]
    edges, estimate = best.edges, best.estimate
    pulsing = with_pulse(edges, estimate, _scaled(_FOR_HEART, estimate))
    stretch_found = edges.section(pulsing.estimate.constants).stretch
    if abs(stretch_found) > _MAX_RESHAPING and len(radii_um) > 1:
        edges = evolve(edges, taken_as_round=True)  # only its top is in view
        pulsing = with_pulse(edges, estimate, _scaled(_FOR_HEART, estimate))
    rigid = solve(_DepthOnly(edges), estimate, 1)
    far_sharper = _FAR_SHARPER * pulsing.scatter_um < rigid.scatter_um
    if far_sharper or _is_plausible(edges, pulsing.estimate, estimate):
        estimate = pulsing.estimate
    floors = _scaled(_DEPTH_ONLY, estimate)
    estimate = choose_model(_DepthOnly(edges), estimate, floors, binned.max_hz).estimate
    solution = prune(edges, choose_model(edges, estimate, _ALL_FREE, binned.max_hz), _ALL_FREE)
    radius_um = min(solution.motion.mean_um[RADIUS], 2 * best.estimate.motion.mean_um[RADIUS])
    if not solution.scatter_um < _MAX_MISFIT * radius_um:
        raise AnalysisError("No vessel was found: the bright edges do not lie on a moving tube.")
    top_only = seen_share(edges, solution.estimate) < SHOWS_ELLIPSE
    estimate = rounded(solution.estimate) if top_only else solution.estimate
    return Outline(evolve(edges, taken_as_round=top_only), estimate, choice)


def _trails_the_sweep(motion: Motion) -> bool:
    """The top of a huge vessel that sank as the sweep went on would show any chords at all."""
    return bool((motion.length_s * motion.frequencies_hz < _FEWEST_CYCLES).any())


def with_likely_delays(
    edges: WallPoints, delay_s: float | None, seen_um: Floats, weights: Floats
) -> list[WallPoints]:
    """With the delay that is given, or else found from where the edges put the focus."""
    if delay_s is not None or not edges.dithered:
        return [evolve(edges, delay_s=delay_s or 0.0)]
    found = _timed(edges, seen_um, weights)
    if USUAL_DELAYS_S[0] < found.delay_s < USUAL_DELAYS_S[1]:
        return [found]
    return [found, evolve(found, delay_s=0.0)]  # large motion can feign a long one


def _given(
    edges: WallPoints, guess: Estimate, delay_s: float | None
) -> Iterator[tuple[str, _Start]]:
    for trial in with_likely_delays(edges, delay_s, *_focus_seen_um(edges, guess)):
        yield f"given; {1e3 * trial.delay_s:.0f} ms", _Start(trial, solve(trial, guess, 3).estimate)


def _starts(
    edges: WallPoints, middle_um: float, radius_um: float, known: Physiology, delay_s: float | None
) -> Iterator[tuple[str, _Start]]:
    """By name, from one guess at the vessel's size: each delay with each main rhythm."""
    still, inside_um = still_vessel(edges, middle_um, radius_um, edges.taken_as_round)
    first = Estimate(still.knowing(known), np.zeros(CONSTANTS))
    finds_delay = delay_s is None and edges.dithered
    for trial in with_likely_delays(edges, delay_s, inside_um, inside_um**2):
        starts = _main_rhythms(trial, first)
        if finds_delay:  # with the motion taken out, the dither shows far more clearly
            estimate = max(starts.values(), key=lambda each: each.score).estimate
            retimed = _timed(trial, *_focus_seen_um(trial, estimate))
            if abs(retimed.delay_s - trial.total_delay_s(estimate.constants)) > DELAY_STEP_S:
                starts = _main_rhythms(retimed, first)
        for way, start in starts.items():
            if not (edges.taken_as_round and _trails_the_sweep(start.estimate.motion)):
                yield f"radius {radius_um:.0f} um; {1e3 * start.edges.delay_s:.0f} ms; {way}", start


def _main_rhythms(edges: WallPoints, first: Estimate) -> dict[str, _Start]:
    """By the spectrum, and for large motion by a Hough vote as well."""
    evidence, max_hz = _DepthOnly(edges), edges.binned.max_hz
    floors = evolve(_scaled(_DEPTH_ONLY, first), max_rhythms=1)
    found = {"spectrum": (plain := grow(evidence, solve(evidence, first, 2), floors, max_hz))}
    sizes_um = plain.motion.rhythm_rms_um()
    # Where frames were dark, the vessel had left by a radius, unless the guess at that is wrong.
    left = 0.0 if edges.taken_as_round else dark_share(edges, plain.estimate)
    if len(sizes_um) == 1 and sizes_um[0] / first.motion.mean_um[RADIUS] + left > _LARGE_MOTION:
        voted = evolve(plain.estimate, motion=unfold(edges, first.constants, plain.motion))
        found = {"vote": grow(evidence, solve(evidence, voted, 3), floors, max_hz)} | found
    return {way: _reshaped(edges, each.estimate, first) for way, each in found.items()}


def _reshaped(edges: WallPoints, estimate: Estimate, first: Estimate) -> _Start:
    """If one rhythm explains most of the blur, use it to put the vessel's shape right.

    A wrong shape leaves a slow pattern as the sweep goes on, which could pass for another rhythm.
    """
    freed = solve(edges, estimate, 6)
    sharp = freed.scatter_um < _MAX_MISFIT * first.motion.mean_um[RADIUS]
    plausible = _is_plausible(edges, freed.estimate, first)
    return _Start(edges, freed.estimate if sharp and plausible else estimate)


def _is_plausible(edges: WallPoints, new: Estimate, old: Estimate) -> bool:
    growth = new.motion.mean_um[RADIUS] / old.motion.mean_um[RADIUS] - 1
    return bool(max(abs(growth), abs(edges.section(new.constants).stretch)) < _MAX_RESHAPING)


def _timed(edges: WallPoints, seen_um: Floats, weights: Floats) -> WallPoints:
    assert edges.binned.focus is not None
    delay_s = find_delay_s(edges.binned.focus, edges.times_s, seen_um, weights)
    return evolve(edges, delay_s=delay_s, delay_spread_s=DELAY_SPREAD_S)


def _focus_seen_um(edges: WallPoints, estimate: Estimate) -> tuple[Floats, Floats]:
    """Where each edge puts the focus, given the motion, and how much it says about that."""
    pose_um = estimate.motion.at(edges.times_s)
    beside_um, below_um = edges.round_um(pose_um, estimate.constants)
    height_um = np.sqrt(np.maximum(pose_um[:, RADIUS] ** 2 - beside_um**2, 0))
    axis_um = edges.z_um(estimate.constants) - below_um
    return axis_um + np.copysign(height_um, below_um), height_um**2


def _scaled(floors: Floors, estimate: Estimate) -> Floors:
    """A wrong shape errs in proportion to the vessel's size."""
    share = float(np.clip(estimate.motion.mean_um[RADIUS] / _USUAL_RADIUS_UM, 0.4, 1))
    depth_um, deformation_um = share * floors.depth_um, share * floors.deformation_um
    return Floors(depth_um, deformation_um, share * floors.rhythm_um, floors.aperiodic_um)
