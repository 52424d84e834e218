"""Looks for a rhythm in what a fit leaves unexplained."""

import itertools

import numpy as np
from attrs import frozen
from scipy import fft, ndimage

from stillplane_control.analysis.motion.physiology import fastest_rhythm_hz
from stillplane_control.analysis.motion.series import DEPTH, Motion, unit_phasors
from stillplane_control.analysis.motion.solver import Evidence, Solution
from stillplane_control.arrays import Floats, Ints

_OVERSAMPLING = 8
_TICKS_PER_CYCLE = 6
_STANDS_OUT = 12.0  # a further rhythm's power over that of its surroundings
_SURROUNDINGS_HZ = 1.5
_FAINT_RATIO, _FEW_CYCLES = 5.0, 5.0  # a sweep has about five passes each way
_NOISE_OVER_BINS = 25
_CHI_SQUARED_MEDIAN = 1.39  # with two degrees of freedom
_DEPTH_FIRST = 0.5  # of the best score: near a vessel's top, a breath looks like a swelling too
_RAD_PER_CYCLE = 4.0  # radians of modulation that part two terms as far as a cycle of rate does

# In cycles over the whole record:
_APART_CYCLES = 0.12  # from here on, a harmonic of the breath beside the heart matters
SAME_CYCLES = 0.35
_DISTINCT_CYCLES = 1.2
_SIDEBAND_CYCLES = 2.4
MIN_CYCLES = 1.5


@frozen
class Peak:
    """One more term that would help: where, how large, and its chi-squared."""

    channel: int
    frequency_hz: float
    size_um: float
    score: float


class Spectrum:
    """For each channel and frequency, the amplitude that one more term would take."""

    def __init__(
        self, evidence: Evidence, solution: Solution, max_hz: float, coloured: bool
    ) -> None:
        times_s, misfit = evidence.times_s, solution.misfit
        self._motion, self._max_hz, self._length_s = solution.motion, max_hz, float(np.ptp(times_s))
        self.max_rhythm_hz = fastest_rhythm_hz(max_hz)
        rate_hz = _TICKS_PER_CYCLE * max_hz
        ticks = np.rint((times_s - times_s.min()) * rate_hz).astype(int)
        length = fft.next_fast_len(_OVERSAMPLING * (ticks.max() + 1), real=True)
        self._step_hz = rate_hz / length
        kept = self._index(max_hz) + 2
        gradients = misfit.by_pose.T * (solution.weights * misfit.residual_um)
        sums = np.abs([fft.rfft(np.bincount(ticks, each), length)[:kept] for each in gradients])
        information = (solution.weights @ misfit.by_pose**2)[:, None] / 2 + 1e-12
        self._sizes_um, self._scores = sums / information, sums**2 / information
        self._noise = _local_noise(self._scores) if coloured else np.ones_like(sums)
        self._scores /= self._noise
        self._gradients, self._information = gradients, information[:, 0]
        self._phases = self._motion.phases(times_s) if self._motion.modulated.any() else None

    def of_term(self, term: Ints) -> list[Peak]:
        """A peak for each channel. A term of a modulated rhythm is smeared in the spectrum."""
        frequency_hz = float(term @ self._motion.frequencies_hz)
        channels = range(len(self._gradients))
        smeared = term[self._motion.modulated].any() and abs(frequency_hz) <= self._max_hz
        if self._phases is None or not smeared:
            return [self.at(channel, frequency_hz) for channel in channels]
        turns = unit_phasors(self._phases @ term)
        sums = np.hypot(self._gradients @ turns.real, self._gradients @ turns.imag)
        sizes_um = sums / self._information
        scores = sizes_um**2 * self._information / self._noise[:, self._index(frequency_hz)]
        return [Peak(each, frequency_hz, sizes_um[each], scores[each]) for each in channels]

    def at(self, channel: int, frequency_hz: float) -> Peak:
        if abs(frequency_hz) > self._max_hz:
            return Peak(channel, frequency_hz, 0.0, 0.0)
        place = channel, self._index(frequency_hz)
        return Peak(channel, frequency_hz, self._sizes_um[place], self._scores[place])

    def is_free(self, motion: Motion, term: Ints, peak: Peak) -> bool:
        """Whether a term could be told from those that its channel has, by its rate or course."""
        taken = np.vstack([motion.terms[motion.active[:, peak.channel]], 0 * term])
        apart_hz = np.abs(taken @ motion.frequencies_hz) - abs(peak.frequency_hz)
        turned = np.linalg.norm((taken - term) @ motion.modulation, axis=1)
        cycles = np.hypot(apart_hz * self._length_s, turned / _RAD_PER_CYCLE)
        return bool(cycles.min() > (SAME_CYCLES if np.count_nonzero(term) > 1 else _APART_CYCLES))

    def new_peak(self, min_size_um: float) -> Peak | None:
        """The strongest peak away from all known terms, if it looks like a rhythm of its own."""
        motion, first = self._motion, self._index(MIN_CYCLES / self._length_s)
        scores = np.where(self._sizes_um > min_size_um, self._scores, 0)
        scores[:, :first] = scores[:, self._index(self.max_rhythm_hz) :] = 0
        scores[:, ~motion.physiology.allows(self._step_hz * np.arange(scores.shape[1]))] = 0
        reach = self._index(_DISTINCT_CYCLES / self._length_s)
        for term, each in np.argwhere(motion.active):
            known = self._index(motion.term_hz[term])
            scores[each, max(known - reach, 0) : known + reach + 1] = 0
        for rhythm in np.flatnonzero(motion.modulated):
            rates_hz = np.diff(motion.phases(watched_s := motion.watched_s()[::100])[:, rhythm])
            rates_hz /= 2 * np.pi * np.diff(watched_s)
            for order in (1, 2, 3):
                low, high = (self._index(order * each) for each in (rates_hz.min(), rates_hz.max()))
                scores[:, max(low - reach, 0) : high + reach + 1] = 0
        if not scores.any():
            return None
        channel, index = divmod(int(scores.argmax()), scores.shape[1])
        slow = index * self._step_hz < motion.physiology.heart_from_hz
        if slow and scores[DEPTH, index] > _DEPTH_FIRST * scores[channel, index]:
            channel = DEPTH
        peak = self.at(channel, index * self._step_hz)
        if not len(motion.terms):
            return peak
        reach = self._index(_SURROUNDINGS_HZ)
        usual = np.median(self._scores[channel, max(index - reach, first) : index + reach])
        is_top = peak.score >= self._scores[channel, index - 1 : index + 2].max()
        stands_out = is_top and peak.score > _STANDS_OUT * usual
        return peak if stands_out and not self._is_sideband(peak) else None

    def sidebands(self) -> list[Peak]:
        """For each rhythm, the strongest peak right beside its fundamental: a sign of wander."""
        offsets_hz = np.linspace(-_SIDEBAND_CYCLES, _SIDEBAND_CYCLES, 13) / self._length_s
        places = list(itertools.product(range(len(self._scores)), offsets_hz))
        return [
            max((self.at(c, frequency_hz + off_hz) for c, off_hz in places), key=lambda p: p.score)
            for frequency_hz in self._motion.frequencies_hz
        ]

    def _is_sideband(self, peak: Peak) -> bool:
        """Whether a faint peak is better put down to a stronger term, or to a wrong shape."""
        stronger = np.abs(self._motion.amplitudes_um).max(axis=1) > _FAINT_RATIO * peak.size_um
        apart_hz = np.abs(np.abs(self._motion.term_hz[stronger]) - peak.frequency_hz)
        slow = stronger.any() and peak.frequency_hz * self._length_s < _FEW_CYCLES
        return bool(slow or (apart_hz * self._length_s < _SIDEBAND_CYCLES).any())

    def _index(self, frequency_hz: float) -> int:
        return round(float(abs(frequency_hz) / self._step_hz))


def _local_noise(scores: Floats) -> Floats:
    """How much higher than white noise the spectrum lies around each frequency."""
    usual = ndimage.median_filter(scores[:, ::_OVERSAMPLING], (1, _NOISE_OVER_BINS), mode="mirror")
    noise = np.maximum(usual / _CHI_SQUARED_MEDIAN, 1).repeat(_OVERSAMPLING, axis=1)
    return np.asarray(noise[:, : scores.shape[1]])
