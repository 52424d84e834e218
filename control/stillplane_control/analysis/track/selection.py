"""Lets the data choose the model: which rhythms, how many harmonics, rigid or deforming.

Each round looks at the spectrum of what is left unexplained. A peak is a harmonic or a beat of
rhythms already known, or shows that one of them was itself a harmonic, or is a new rhythm.
"""

import itertools

import numpy as np
from attrs import evolve, frozen
from scipy import fft

from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.solver import Estimate, Evidence, Solution, solve
from stillplane_control.arrays import Floats, Ints, robust_sigma
from stillplane_control.shape.spline import Spline

_MAX_ROUNDS = 24
_MAX_HARMONIC = 48
_HARMONICS_AHEAD = 4
_MAX_BEAT_ORDER = 3
_MIN_CYCLES = 1.5
_CYCLES_FOR_SHAPE = 3.0
_CYCLES_FOR_FAINT = 5.0  # with fewer, any slow drift passes for a rhythm
_AMPLE_HARMONICS = 13
_SIGNIFICANT = 20.0  # chi-squared, with two degrees of freedom
_SHARE_OF_BEST = 0.05  # terms this strong enter together
_STANDS_OUT = 12.0  # a further rhythm's power over that of its surroundings
_SURROUNDINGS_HZ = 1.5
_SAME_BINS = 0.35  # frequencies this close, in cycles over the whole record, are one
_DISTINCT_BINS = 1.2
_SIDEBAND_BINS = 2.4
_SIDEBAND_RATIO = 5.0
_SUBHARMONIC_RATIO = 10.0
_OVERSAMPLING = 8
_UNSEEN_UM = 1.0
_KNOT_S = 0.05
_WANDER_MUST_HELP = 1.5  # a spline always lowers the misfit somewhat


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
        if motion.wander is not None and channel >= motion.wander.values.shape[1]:
            return 5 * self.deformation_um  # the spline's own errors leak into these channels
        moves = np.abs(motion.amplitudes_um[:, channel]).max(initial=0) > 4 * self.deformation_um
        return self.deformation_um / 4 if moves else self.deformation_um


def choose_model(evidence: Evidence, estimate: Estimate, floors: Floors, max_hz: float) -> Solution:
    """Grow the model while the evidence asks for more. No term is faster than `max_hz`."""
    steady = grow(evidence, solve(evidence, _with_wander(estimate, None), 2), floors, max_hz)
    if estimate.motion.wander is None:
        estimate = _with_wander(steady.estimate, Spline.flat(evidence.times_s, _KNOT_S, 2))
    loose = solve(evidence, estimate, 3)
    if wander_rms_um(evidence, loose) < floors.wander_um or (
        _misfit_um(steady) < _WANDER_MUST_HELP * _misfit_um(loose)
    ):
        return steady
    estimate = evolve(loose.estimate, motion=_with_harmonics(loose.motion, evidence, max_hz))
    return grow(evidence, solve(evidence, estimate, 3), floors, max_hz)


def _with_harmonics(motion: Motion, evidence: Evidence, max_hz: float) -> Motion:
    """Give the strongest rhythm ample harmonics, which a spline would else hide from the search."""
    if not len(motion.frequencies_hz):
        return motion
    rhythm = int(motion.rhythm_rms_um().argmax())
    frequency_hz = motion.frequencies_hz[rhythm]
    if frequency_hz * np.ptp(evidence.times_s) > _CYCLES_FOR_SHAPE:
        axis = np.eye(len(motion.frequencies_hz), dtype=int)[rhythm]
        for order in range(1, min(_AMPLE_HARMONICS, int(max_hz / 8 / frequency_hz)) + 1):
            motion = motion.with_term(order * axis, DEPTH)
    return motion


def _with_wander(estimate: Estimate, wander: Spline | None) -> Estimate:
    return evolve(estimate, motion=evolve(estimate.motion, wander=wander))


def _misfit_um(solution: Solution) -> float:
    """The typical residual of the measurements that speak of depth."""
    misfit = solution.misfit
    by_depth = np.abs(misfit.by_pose[:, DEPTH])
    return robust_sigma(misfit.residual_um[by_depth >= by_depth.mean()])


def prune(evidence: Evidence, solution: Solution, floors: Floors) -> Solution:
    """Drop the terms that later evidence no longer supports."""
    motion = solution.motion
    size_um = np.abs(motion.amplitudes_um[motion.active])
    term, channel = np.nonzero(motion.active)
    floors_um = [
        floors.for_term(motion, *each) for each in zip(motion.terms[term], channel, strict=True)
    ]
    variance_um2 = solution.amplitude_variance_um2()
    kept = (2 * size_um**2 > _SIGNIFICANT * variance_um2) & (size_um > floors_um)
    # Where part of a cycle was never seen, or a spline stands in, no one harmonic looks needed.
    if motion.wander is not None or variance_um2[channel == DEPTH].max(initial=0) > _UNSEEN_UM**2:
        kept |= (channel == DEPTH) & (np.count_nonzero(motion.terms[term], axis=1) == 1)
    active = motion.active.copy()
    active[motion.active] = kept
    slight = motion.rhythm_rms_um() < floors.rhythm_um / 2
    slight |= motion.frequencies_hz * np.ptp(evidence.times_s) < 1  # drift, not a rhythm
    active[motion.terms[:, slight].any(axis=1)] = False
    return solve(evidence, evolve(solution.estimate, motion=motion.keeping(active)), 2)


def wander_rms_um(evidence: Evidence, solution: Solution) -> float:
    """How much depth follows no rhythm, where depth was measured."""
    if solution.motion.wander is None:
        return 0.0
    wander_um = solution.motion.wander.at(evidence.times_s)[:, DEPTH]
    weights = solution.weights * solution.misfit.by_pose[:, DEPTH] ** 2
    wander_um -= np.average(wander_um, weights=weights)
    return float(np.sqrt(np.average(wander_um**2, weights=weights)))


class _Spectrum:
    """For each channel and frequency: the amplitude that one more term would take, and its score."""

    def __init__(self, evidence: Evidence, solution: Solution, max_hz: float) -> None:
        times_s, misfit = evidence.times_s, solution.misfit
        self.resolution_hz = 1 / float(np.ptp(times_s))
        self.max_hz = max_hz
        rate_hz = 6 * max_hz
        ticks = np.rint((times_s - times_s.min()) * rate_hz).astype(int)
        length = fft.next_fast_len(_OVERSAMPLING * (ticks.max() + 1), real=True)
        self.step_hz = rate_hz / length
        kept = int(max_hz / self.step_hz) + 2
        pulls = misfit.by_pose.T * (solution.weights * misfit.residual_um)
        sums = np.array(
            [np.abs(fft.rfft(np.bincount(ticks, each), length)[:kept]) for each in pulls]
        )
        information = (solution.weights @ misfit.by_pose**2)[:, None] / 2 + 1e-12
        self.amplitude_um = sums / information
        self.score = sums**2 / information

    def index(self, frequency_hz: Floats | float) -> Ints:
        return np.asarray(np.rint(np.abs(frequency_hz) / self.step_hz).astype(int))


def grow(evidence: Evidence, solution: Solution, floors: Floors, max_hz: float) -> Solution:
    """Add terms and rhythms for as long as the residual's spectrum shows any."""
    for _ in range(_MAX_ROUNDS):
        spectrum, motion = _Spectrum(evidence, solution, max_hz), solution.motion
        offers = _known_terms(spectrum, motion, floors)
        best = max((score for score, _, _ in offers), default=0.0)
        grown = _new_rhythm(spectrum, motion, floors, better_than=1.3 * best)
        if grown is None:
            if not offers:
                break
            grown = motion
            for score, term, channel in offers:
                if score > _SHARE_OF_BEST * best and _is_free(spectrum, grown, term, channel):
                    grown = grown.with_term(term, channel)
        solution = solve(evidence, evolve(solution.estimate, motion=grown), 2)
    return solution


def _candidates(motion: Motion) -> list[Ints]:
    """The next harmonics of each rhythm, then the simple beats between pairs of them."""
    axes = np.eye(len(motion.frequencies_hz), dtype=int)
    pure = motion.terms[np.count_nonzero(motion.terms, axis=1) == 1]
    highest = np.minimum(pure.max(axis=0, initial=0) + _HARMONICS_AHEAD, _MAX_HARMONIC)
    harmonics = [
        k * axis for axis, top in zip(axes, highest, strict=True) for k in range(1, top + 1)
    ]
    orders = range(1, _MAX_BEAT_ORDER + 1)
    return harmonics + [
        j * one + sign * k * other
        for (one, other), j, k, sign in itertools.product(
            itertools.combinations(axes, 2), orders, orders, (1, -1)
        )
    ]


def _is_free(spectrum: _Spectrum, motion: Motion, term: Ints, channel: int) -> bool:
    taken_hz = np.append(np.abs(motion.term_hz[motion.active[:, channel]]), 0)
    gap_hz = np.abs(taken_hz - abs(term @ motion.frequencies_hz)).min()
    return bool(gap_hz > _SAME_BINS * spectrum.resolution_hz)


def _known_terms(
    spectrum: _Spectrum, motion: Motion, floors: Floors
) -> list[tuple[float, Ints, int]]:
    offers = []
    for term in _candidates(motion):
        frequency_hz = float(term @ motion.frequencies_hz)
        if abs(frequency_hz) > spectrum.max_hz:
            continue
        at = spectrum.index(frequency_hz)
        for channel, score in enumerate(spectrum.score[:, at]):
            floor_um = floors.for_term(motion, term, channel)
            wanted = score > _SIGNIFICANT and spectrum.amplitude_um[channel, at] > floor_um
            if wanted and _is_free(spectrum, motion, term, channel):
                offers.append((float(score), term, channel))
    return offers


def _new_rhythm(
    spectrum: _Spectrum, motion: Motion, floors: Floors, better_than: float
) -> Motion | None:
    """The motion with the rhythm of the strongest peak that known rhythms cannot explain."""
    first, last = spectrum.index(
        np.array([_MIN_CYCLES * spectrum.resolution_hz, spectrum.max_hz / 4])
    )
    scores = np.where(spectrum.amplitude_um > floors.rhythm_um, spectrum.score, 0)[:, :last]
    scores[:, :first] = 0
    reach = int(_DISTINCT_BINS * spectrum.resolution_hz / spectrum.step_hz)
    for term, channel in zip(*np.nonzero(motion.active), strict=True):
        at = spectrum.index(motion.term_hz[term])
        scores[channel, max(at - reach, 0) : at + reach + 1] = 0
    if scores.size == 0 or scores.max() <= max(better_than, 2 * _SIGNIFICANT):
        return None
    channel, at = (int(each) for each in np.unravel_index(scores.argmax(), scores.shape))
    frequency_hz, reach = at * spectrum.step_hz, int(spectrum.index(_SURROUNDINGS_HZ))
    nearby = spectrum.score[channel, max(at - reach, first) : at + reach]
    is_peak = scores[channel, at] >= spectrum.score[channel, at - 1 : at + 2].max()
    if len(motion.terms) and not (
        is_peak and scores[channel, at] > _STANDS_OUT * np.median(nearby)
    ):
        return None
    if _is_wander(spectrum, motion, frequency_hz, spectrum.amplitude_um[channel, at]):
        return None
    strong = _SUBHARMONIC_RATIO * spectrum.amplitude_um[channel, at] > motion.rhythm_rms_um().max(
        initial=0
    )
    if strong and (lowered := _as_subharmonic(spectrum, motion, frequency_hz, channel)):
        return lowered
    if len(motion.frequencies_hz) >= floors.max_rhythms:
        return None
    axes = np.eye(len(motion.frequencies_hz) + 1, dtype=int)
    return motion.with_rhythm(frequency_hz).with_term(axes[-1], channel)


def _is_wander(spectrum: _Spectrum, motion: Motion, frequency_hz: float, size_um: float) -> bool:
    """Whether a faint peak is better put down to a stronger rhythm that is not quite steady."""
    stronger = np.abs(motion.amplitudes_um).max(axis=1, initial=0) > _SIDEBAND_RATIO * size_um
    bins_apart = np.abs(np.abs(motion.term_hz[stronger]) - frequency_hz) / spectrum.resolution_hz
    slow = frequency_hz < _CYCLES_FOR_FAINT * spectrum.resolution_hz
    return bool((slow and stronger.any()) or (bins_apart < _SIDEBAND_BINS).any())


def _as_subharmonic(
    spectrum: _Spectrum, motion: Motion, frequency_hz: float, channel: int
) -> Motion | None:
    """If this peak and a known rhythm are low harmonics of a slower one, switch to that."""
    for (rhythm, known_hz), divisor in itertools.product(
        enumerate(motion.frequencies_hz), (2, 3, 4)
    ):
        base_hz = known_hz / divisor
        order = round(frequency_hz / base_hz)
        fits = abs(frequency_hz - order * base_hz) < _SAME_BINS * spectrum.resolution_hz
        if (
            fits
            and order % divisor
            and order <= 5
            and base_hz > _MIN_CYCLES * spectrum.resolution_hz
        ):
            axis = (np.arange(len(motion.frequencies_hz)) == rhythm).astype(int)
            factors = np.where(axis, divisor, 1)
            slower = evolve(
                motion, frequencies_hz=motion.frequencies_hz / factors, terms=motion.terms * factors
            )
            return slower.with_term(order * axis, channel)
    return None
