"""Finds when a vessel rests, from nothing: its breaths and its heart, each by the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from scipy import ndimage

from stillplane_control.analysis.learning.vessel.bumps import Bumps, find_bumps
from stillplane_control.analysis.learning.vessel.chords import (
    MIN_POINTS,
    centred_chords,
    only_edges,
    still_vessel,
    widest_chord_um,
)
from stillplane_control.analysis.learning.vessel.pulse import with_pulse
from stillplane_control.analysis.learning.vessel.rough import with_likely_delays
from stillplane_control.analysis.motion.growth import Floors
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.analysis.motion.solver import Estimate
from stillplane_control.analysis.vessel.geometry import (
    CONSTANTS,
    RADIUS,
    WallPoints,
)
from stillplane_control.arrays import Bools, Floats, Ints

_HEART = Floors(depth_um=1.0, deformation_um=2.0, rhythm_um=3.0, aperiodic_um=np.inf, max_rhythms=1)
_FEWEST_BREATHS = 4
_MOST_BUSY = 0.5  # of a cycle: the vessel's first place is that which most chords show
_SETTLES_S = 0.15  # tissue goes on sliding after its depth has come to rest
_AGREES_RADII = 0.06  # twice what a round vessel leaves of a frame's edges
_OUTRUNS_RADII = 2.0  # from here on, the top of a breath leaves no chord in a focus at rest


@frozen(eq=False)
class Pauses:
    """The breaths, a round vessel that is `beating` between them, and the frames that show it."""

    bumps: Bumps
    beating: Motion
    frames: Ints


class _Attempt(NamedTuple):
    bumps: Bumps
    chords: WallPoints
    beating: Estimate


def find_pauses(
    edges: WallPoints, stretch: Ints, heart: Physiology, delay_s: float | None, ventilated: bool
) -> Pauses | None:
    """None if there are none, or if a ventilator's rhythm will serve."""
    looks = [_Attempt(find_bumps(*each), *each) for each in _starts(edges, stretch, heart, delay_s)]
    if not (closer := [found for each in looks if (found := _closer(each, heart, ventilated))]):
        return None
    best = max(*looks, *closer, key=_votes)
    bumps, chords, beating = max(best, _closer(best, heart, ventilated) or best, key=_votes)
    if len(bumps.times_s) < _FEWEST_BREATHS or bumps.width_s > _MOST_BUSY * bumps.interval_s:
        return None
    edges = evolve(edges, delay_s=chords.delay_s)
    return Pauses(bumps, beating.motion, _resting_frames(edges, bumps, beating))


def _votes(look: _Attempt) -> float:
    return look.bumps.votes


def _closer(look: _Attempt, heart: Physiology, ventilated: bool) -> _Attempt | None:
    """Fit the vessel and its heart to the pauses that were found, and look again."""
    bumps, chords, beating = look
    if len(bumps.times_s) < _FEWEST_BREATHS or (ventilated and not outruns(bumps, beating.motion)):
        return None
    resting = only_edges(chords, np.flatnonzero(_at_rest(bumps, chords.times_s)))
    if len(resting.frame) < MIN_POINTS:
        return None
    still = Motion.still(np.r_[bumps.rest_um, beating.motion.mean_um[1:]], chords.times_s)
    beating = with_pulse(resting, evolve(beating, motion=still.knowing(heart)), _HEART).estimate
    return _Attempt(find_bumps(chords, beating), chords, beating)


def _resting_frames(edges: WallPoints, bumps: Bumps, beating: Estimate) -> Ints:
    """Less those beside any whose edges lie elsewhere, as in a breath that left no chords."""
    binned, motion = edges.binned, beating.motion
    off_um = np.abs(edges.misfit(motion.at(edges.times_s), beating.constants).residual_um)
    strays = np.sign(off_um - _AGREES_RADII * motion.mean_um[RADIUS])
    away = ndimage.binary_dilation(np.bincount(edges.frame, strays, len(binned.start_s)) > 1)
    return np.flatnonzero(_at_rest(bumps, binned.start_s, binned.period_s) & ~away)


def _at_rest(bumps: Bumps, from_s: Floats, lasting_s: float = 0.0) -> Bools:
    """Only the pauses next to a breath that was seen: further off, one may have gone unseen."""
    since_s = from_s[:, None] + (lasting_s - _SETTLES_S) / 2 - bumps.times_s
    nearest_s, busy_s = np.abs(since_s).min(axis=1), (bumps.width_s + lasting_s + _SETTLES_S) / 2
    return np.asarray((nearest_s > busy_s) & (nearest_s < bumps.interval_s - busy_s))


def outruns(bumps: Bumps, motion: Motion) -> bool:
    """Whether these breaths are too large for a rhythm to be started on them."""
    return bool(abs(bumps.size_um) > _OUTRUNS_RADII * motion.mean_um[RADIUS])


def _starts(
    edges: WallPoints, stretch: Ints, heart: Physiology, delay_s: float | None
) -> Iterator[tuple[WallPoints, Estimate]]:
    """With each likely delay: a still vessel, and one with a heart, whose beat may hide a rest."""
    edges = evolve(edges, taken_as_round=True)
    motion, inside_um = still_vessel(edges, *widest_chord_um(edges, stretch), cap_only=False)
    still = Estimate(motion.knowing(heart), np.zeros(CONSTANTS))
    for timed in with_likely_delays(edges, delay_s, inside_um, inside_um**2):
        chords, _ = centred_chords(timed, stretch, still)
        yield chords, still
        yield chords, with_pulse(chords, still, _HEART).estimate
