"""Grows a motion's rhythms term by term, from the spectrum of what is left unexplained.

A peak is a harmonic or a beat of rhythms already known, or shows a slower one, or is new.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.motion.chirp import retimed
from stillplane_control.analysis.motion.peaks import SAME_CYCLES, Peak, Spectrum
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Evidence, Solution, solve
from stillplane_control.arrays import Ints

SIGNIFICANT = 20.0  # chi-squared, with two degrees of freedom

_MAX_ROUNDS = 24
MAX_HARMONIC = 48
_HARMONICS_AHEAD = 4
_MAX_BEAT_ORDER = 3
_SHARE_OF_BEST = 0.05  # terms this strong enter together
_NEW_MUST_BEAT = 1.3  # how much a new rhythm must score over the best term of a known one
_FALSE_FROM_ORDER, _FALSE_BELOW = 3, 0.2  # no breath or heartbeat has such a harmonic
_LEAST_COMMON = 0.1  # of the breath: a fainter peak is no reason to change its rate
_AS_HARMONIC = 1.3  # of the slowest heart: a quick ventilator's second harmonic reaches so far
_MAX_TERMS = 64
_CYCLES_FOR_SHAPE = 3.0


@frozen
class Floors:
    """The smallest amplitudes worth modelling, given the systematic errors of the evidence."""

    depth_um: float
    deformation_um: float
    rhythm_um: float
    aperiodic_um: float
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
    motion = _without_false_fundamentals(solution.motion, coloured)
    if motion is not solution.motion:
        solution = solve(evidence, evolve(solution.estimate, motion=motion), 2)
    for _ in range(_MAX_ROUNDS):
        spectrum = partial(Spectrum, evidence, solution, max_hz, coloured)
        motion = retimed(evidence, solution) or _grown(spectrum(), solution.motion, floors)
        if motion is solution.motion or solution.motion.active.sum() >= _MAX_TERMS:
            break
        steps = 2 if motion.modulated.sum() == solution.motion.modulated.sum() else 5
        solution = solve(evidence, evolve(solution.estimate, motion=motion), steps)
    return solution


def _grown(spectrum: Spectrum, motion: Motion, floors: Floors) -> Motion:
    offers = [
        (term, peak)
        for term in _candidates(motion)
        for peak in spectrum.of_term(term)
        if peak.score > SIGNIFICANT
        and peak.size_um > floors.for_term(motion, term, peak.channel)
        and spectrum.is_free(motion, term, peak)
    ]
    best = max((peak.score for _, peak in offers), default=0.0)
    new = spectrum.new_peak(floors.rhythm_um)
    rival = max(best, (new.score if new else 0) / 2, 2 * SIGNIFICANT)
    peaks = spectrum.sidebands()
    varies = np.array([p.score > rival and p.size_um > floors.rhythm_um / 2 for p in peaks], bool)
    varies &= motion.length_s * motion.frequencies_hz > _CYCLES_FOR_SHAPE
    if (varies & ~motion.modulated).any():
        return motion.with_modulation(varies | motion.modulated)
    has_room = len(motion.frequencies_hz) < floors.max_rhythms
    if has_room and new and new.score > max(_NEW_MUST_BEAT * best, 2 * SIGNIFICANT):
        return _in_common(motion, new) or motion.with_rhythm(new.frequency_hz, new.channel)
    for term, peak in offers:
        if peak.score > _SHARE_OF_BEST * best and spectrum.is_free(motion, term, peak):
            motion = motion.with_term(term, peak.channel)
    return motion


def _in_common(motion: Motion, peak: Peak) -> Motion | None:
    """If a peak and the one breath are low harmonics of a slower breath, count from that."""
    breaths = motion.frequencies_hz < _AS_HARMONIC * motion.physiology.heart_from_hz
    if breaths.sum() != 1 or peak.size_um < _LEAST_COMMON * motion.rhythm_rms_um().max():
        return None
    for divisor in range(2, _HARMONICS_AHEAD + 1):
        base_hz = motion.frequencies_hz[breaths][0] / divisor
        factors = np.where(breaths, divisor, 1)
        order = round(peak.frequency_hz / base_hz)
        fits = abs(peak.frequency_hz - order * base_hz) * motion.length_s < SAME_CYCLES
        seen = base_hz * motion.length_s > _CYCLES_FOR_SHAPE and motion.physiology.allows(base_hz)
        if fits and seen and order % divisor and order <= _HARMONICS_AHEAD + 1:
            rates_hz, terms = motion.frequencies_hz / factors, motion.terms * factors
            slower = evolve(motion, frequencies_hz=rates_hz, terms=terms)
            return slower.with_term(order * breaths.astype(int), peak.channel)
    return None


def _without_false_fundamentals(motion: Motion, varies: bool) -> Motion:
    """A slow rhythm with next to no fundamental only ties quicker ones together: keep one.

    Steady cycles may truly alternate, but free breaths only seem to.
    """
    for rhythm, orders in enumerate((motion.terms * motion.pure[:, None]).T):
        sizes_um = np.bincount(orders, np.abs(motion.amplitudes_um).max(axis=1) * (orders > 0), 2)
        main = int(sizes_um.argmax())
        if main < _FALSE_FROM_ORDER - varies or sizes_um[1] > _FALSE_BELOW * sizes_um[main]:
            continue
        kept = motion.terms[:, rhythm] % main == 0
        return _without_false_fundamentals(motion.only(kept), varies)
    return motion


def _candidates(motion: Motion) -> Iterator[Ints]:
    """The next harmonics of each rhythm, then the simple beats between pairs of them."""
    highest = np.minimum(motion.top_harmonics + _HARMONICS_AHEAD, MAX_HARMONIC)
    for axis, top in zip(motion.axes, highest, strict=True):
        yield from (order * axis for order in range(1, top + 1))
    orders = range(1, _MAX_BEAT_ORDER + 1)
    for one, other in itertools.combinations(motion.axes, 2):
        for j, k, sign in itertools.product(orders, orders, (1, -1)):
            yield j * one + sign * k * other
