"""Grows a motion's rhythms term by term, from the spectrum of what is left unexplained.

A peak is a harmonic or a beat of rhythms already known, or shows that one of them was itself a
harmonic, or is a new rhythm.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.track.chirp import retimed
from stillplane_control.analysis.track.motion import DEPTH, HEART_FROM_HZ, Motion
from stillplane_control.analysis.track.peaks import Spectrum
from stillplane_control.analysis.track.solver import Evidence, Solution, solve
from stillplane_control.arrays import Ints

SIGNIFICANT = 20.0
"""Chi-squared, with two degrees of freedom."""

_MAX_ROUNDS = 24
_MAX_HARMONIC = 48
_HARMONICS_AHEAD = 4
_MAX_BEAT_ORDER = 3
_SHARE_OF_BEST = 0.05  # terms this strong enter together
_NEW_MUST_BEAT = 1.3  # how much a new rhythm must score over the best term of a known one
_LONE_FROM_ORDER = 4
_LONE_SHARE = 0.1  # of the fundamental
_LONE_RATIO = 3.0
_FALSE_FROM_ORDER, _FALSE_BELOW = 3, 0.2  # no breath or heartbeat has such a harmonic
_MAX_TERMS = 64
_CYCLES_FOR_SHAPE = 3.0


@frozen
class Floors:
    """The smallest amplitudes worth modelling, given the systematic errors of the evidence."""

    depth_um: float
    deformation_um: float
    rhythm_um: float
    wander_um: float
    max_rhythms: int = 3

    def for_term(self, motion: Motion, term: Ints, channel: int) -> float:
        """A beat, or a first sign of deformation, must be plainer than one more harmonic."""
        if np.count_nonzero(term) > 1:
            return self.deformation_um
        if channel == DEPTH:
            return self.depth_um
        moves = np.abs(motion.amplitudes_um[:, channel]).max(initial=0) > 4 * self.deformation_um
        return self.deformation_um / 4 if moves else self.deformation_um


def grow(
    evidence: Evidence, solution: Solution, floors: Floors, max_hz: float, coloured: bool = False
) -> Solution:
    """Add terms while the spectrum shows any. In `coloured` noise they must outdo neighbours."""
    if (motion := _without_false_fundamentals(solution.motion)) is not solution.motion:
        solution = solve(evidence, evolve(solution.estimate, motion=motion), 2)
    for _ in range(_MAX_ROUNDS):
        motion = retimed(evidence, solution) or _grown(
            Spectrum(evidence, solution, max_hz, coloured), solution.motion, floors
        )
        if motion is solution.motion or solution.motion.active.sum() >= _MAX_TERMS:
            break
        steps = 2 if motion.bending.sum() == solution.motion.bending.sum() else 5
        solution = solve(evidence, evolve(solution.estimate, motion=motion), steps)
    return solution


def _grown(spectrum: Spectrum, motion: Motion, floors: Floors) -> Motion:
    if (split := _split_pulse(motion, floors, spectrum.max_rhythm_hz)) is not motion:
        return split
    offers = [
        (term, peak)
        for term in _candidates(motion)
        for peak in spectrum.of_term(term)
        if peak.score > SIGNIFICANT
        and peak.size_um > floors.for_term(motion, term, peak.channel)
        and spectrum.is_free(motion, peak)
    ]
    best = max((peak.score for _, peak in offers), default=0.0)
    new = spectrum.new_peak(floors.rhythm_um)
    rival = max(best, (new.score if new else 0) / 2, 2 * SIGNIFICANT)
    wanders = np.array(
        [p.score > rival and p.size_um > floors.rhythm_um / 2 for p in spectrum.sidebands()], bool
    )
    wanders &= 2 * motion.reach_s * motion.frequencies_hz > _CYCLES_FOR_SHAPE
    if (wanders & ~motion.bending).any():
        return motion.with_bending(wanders | motion.bending)
    if new and new.score > max(_NEW_MUST_BEAT * best, 2 * SIGNIFICANT):
        if floors.max_rhythms > 1 and (slower := spectrum.as_subharmonic(new)):
            return slower
        if len(motion.frequencies_hz) < floors.max_rhythms:
            return motion.with_rhythm(new.frequency_hz, new.channel)
    for term, peak in offers:
        if peak.score > _SHARE_OF_BEST * best and spectrum.is_free(motion, peak):
            motion = motion.with_term(term, peak.channel)
    return motion if offers else _split_lone_harmonic(motion, floors, spectrum.max_rhythm_hz)


def _split_lone_harmonic(motion: Motion, floors: Floors, max_hz: float) -> Motion:
    """A high harmonic that far outdoes its neighbours is a heart that happens to beat in step."""
    if len(motion.frequencies_hz) != 1 or floors.max_rhythms == 1:
        return motion
    orders = motion.terms[:, 0]
    sizes_um = np.bincount(orders, np.abs(motion.amplitudes_um).max(axis=1), orders.max() + 3)
    for order in range(_LONE_FROM_ORDER, orders.max() + 1):
        rival_um = max(
            _LONE_RATIO * sizes_um[[order - 1, order + 1, order + 2]].max(), floors.rhythm_um
        )
        rival_um = max(rival_um, sizes_um[order - 2], _LONE_SHARE * sizes_um[1])
        rate_hz = order * motion.frequencies_hz[0]
        most_um = sizes_um[1] * (_LONE_RATIO if rate_hz > HEART_FROM_HZ else 1)
        if most_um > sizes_um[order] > rival_um and rate_hz < max_hz:
            return _split(motion, order)
    return motion


def _split_pulse(motion: Motion, floors: Floors, max_hz: float) -> Motion:
    """So is a quick harmonic that is far the largest in a channel besides depth."""
    if len(motion.frequencies_hz) != 1 or floors.max_rhythms == 1 or len(motion.terms) < 2:
        return motion
    for sizes_um in np.abs(motion.amplitudes_um).T[DEPTH + 1 :]:
        top = int(sizes_um.argmax())
        order = int(motion.terms[top, 0])
        rival_um = _LONE_RATIO * sizes_um[motion.terms[:, 0] % order != 0].max(initial=0)
        quick = motion.frequencies_hz[0] < HEART_FROM_HZ < motion.term_hz[top] < max_hz
        if quick and sizes_um[top] > max(rival_um, floors.rhythm_um):
            return _split(motion, order)
    return motion


def _split(motion: Motion, order: int) -> Motion:
    """Make a second rhythm of one harmonic and its multiples."""
    moves = motion.terms % order == 0
    return evolve(
        motion,
        frequencies_hz=motion.frequencies_hz * [1, order],
        terms=np.where(moves, motion.terms // order * [0, 1], motion.terms * [1, 0]),
        bends=motion.bends * [[1], [order]],
    )


def _without_false_fundamentals(motion: Motion) -> Motion:
    """A slow rhythm with next to no fundamental only ties quicker ones together: keep one."""
    pure = np.count_nonzero(motion.terms, axis=1) == 1
    for rhythm, orders in enumerate((motion.terms * pure[:, None]).T):
        sizes_um = np.bincount(orders, np.abs(motion.amplitudes_um).max(axis=1) * (orders > 0), 2)
        main = int(sizes_um.argmax())
        if main < _FALSE_FROM_ORDER or sizes_um[1] > _FALSE_BELOW * sizes_um[main]:
            continue
        kept = (motion.terms[:, rhythm] % main == 0)[:, None]
        return _without_false_fundamentals(motion.keeping(motion.active & kept))
    return motion


def _candidates(motion: Motion) -> Iterator[Ints]:
    """The next harmonics of each rhythm, then the simple beats between pairs of them."""
    pure = motion.terms[np.count_nonzero(motion.terms, axis=1) == 1]
    highest = np.minimum(pure.max(axis=0, initial=0) + _HARMONICS_AHEAD, _MAX_HARMONIC)
    for axis, top in zip(motion.axes, highest, strict=True):
        yield from (order * axis for order in range(1, top + 1))
    orders = range(1, _MAX_BEAT_ORDER + 1)
    for one, other in itertools.combinations(motion.axes, 2):
        for j, k, sign in itertools.product(orders, orders, (1, -1)):
            yield j * one + sign * k * other
