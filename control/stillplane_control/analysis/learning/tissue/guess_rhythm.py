"""A first guess at the motion of tissue in a stepped sweep, as one rhythm.

Without a dither, tissue that followed the focus would explain any pair of like frames. No rhythm
can do that, so the pairs fix its size as well as its rate.
"""

from collections.abc import Sequence

import numpy as np
from attrs import evolve
from scipy import fft, ndimage

from stillplane_control.analysis.learning.choice import log_likelihood
from stillplane_control.analysis.learning.tissue.guess import link_frames
from stillplane_control.analysis.motion.series import DEPTH, Motion, unit_phasors
from stillplane_control.analysis.registration.binned import BinnedSweep, Grid
from stillplane_control.arrays import Complexes, Floats

_HARMONICS = np.arange(1, 7)
_PEAKS = 5
_DIVISORS = (1, 2, 3)  # a peak may be a harmonic
_FEWEST_CYCLES = 3.0
_OVERSAMPLING = 8
_OUTLIER_UM = 3.0
_SIZE_UM = 100.0  # of a fundamental, at most; harmonics fall with the square of their order
_SLOWER_MUST_GAIN = 0.9  # half the rate has the same harmonics, and fits noise with the others
_RHYTHM_MUST_GAIN = 0.8


def guess_rhythm(
    binned: BinnedSweep, octaves: Sequence[Floats], grids: Sequence[Grid], hints_hz: Sequence[float]
) -> Motion:
    """A rhythm in depth if one shows, and a spline for the sideways motion."""
    chain = link_frames(binned, octaves, grids)
    moved_um = chain.moved_um(0.0, slice(None))
    still = Motion.still(np.zeros(1), binned.start_s)
    times_s, length_s = chain.times_s - still.epoch_s, still.length_s
    candidates_hz = {*hints_hz, *peak_rates_hz(times_s, moved_um, binned.max_hz / 4)}
    best_hz, amplitudes_um, left_um = 0.0, np.zeros(0, complex), moved_um
    needed = _RHYTHM_MUST_GAIN * _loss(moved_um)
    for peak_hz in sorted(candidates_hz, reverse=True):
        near_hz = peak_hz + np.linspace(-0.2, 0.2, 5) / length_s
        fits = {hz: _fit(times_s, moved_um, hz) for hz in near_hz}
        hz = min(fits, key=lambda each: _loss(fits[each][1]))
        if _loss(fits[hz][1]) < needed:
            best_hz, (amplitudes_um, left_um) = hz, fits[hz]
            needed = _SLOWER_MUST_GAIN * _loss(left_um)
    motion = chain.motion(np.zeros(len(chain.spline.values)), 1.0 * (np.abs(left_um) < _OUTLIER_UM))
    if not best_hz:
        return motion
    motion = motion.with_rhythm(best_hz, DEPTH, len(_HARMONICS))
    return evolve(motion, amplitudes_um=np.where(motion.active, amplitudes_um[:, None], 0))


def peak_rates_hz(times_s: Floats, moved_um: Floats, max_hz: float) -> list[float]:
    """The rates at which one sinusoid explains most, and those they may be harmonics of."""
    tick_s, length_s = 1 / (_OVERSAMPLING * max_hz), float(np.ptp(times_s))
    ticks = np.rint((times_s - times_s.min()) / tick_s).astype(int)
    count = fft.next_fast_len(_OVERSAMPLING * (ticks.max() + 1), real=True)
    tamed_um = np.clip(moved_um, *np.percentile(moved_um, [1, 99]))
    gradients = fft.rfft(np.bincount(ticks.ravel(), np.concatenate([tamed_um, -tamed_um])), count)
    apart = fft.rfft(np.bincount(np.abs(ticks[0] - ticks[1])), count).real
    explained = np.abs(gradients) ** 2 / (1.05 * len(moved_um) - apart)
    frequencies_hz = fft.rfftfreq(count, tick_s)
    is_peak = explained == ndimage.maximum_filter1d(explained, 2 * _OVERSAMPLING + 1)
    peaks = np.flatnonzero(is_peak & (frequencies_hz > 0) & (frequencies_hz < max_hz))
    strongest_hz = frequencies_hz[peaks[np.argsort(-explained[peaks])[:_PEAKS]]]
    rates_hz = np.divide.outer(strongest_hz, _DIVISORS).ravel()
    return list(rates_hz[rates_hz * length_s > _FEWEST_CYCLES])


def _fit(times_s: Floats, moved_um: Floats, frequency_hz: float) -> tuple[Complexes, Floats]:
    """The harmonics' amplitudes, and what they leave of each pair."""
    first, second = unit_phasors(2 * np.pi * frequency_hz * times_s[..., None] * _HARMONICS)
    design = np.hstack([(first - second).real, (second - first).imag])
    prior, weights = np.diag(np.tile(_HARMONICS**4.0, 2)) / _SIZE_UM**2, np.ones(len(moved_um))
    for _ in range(5):
        weighted = design.T * weights
        values_um = np.linalg.solve(weighted @ design + prior, weighted @ moved_um)
        left_um = moved_um - design @ values_um
        weights = 1 / (_OUTLIER_UM**2 + left_um**2)
    return values_um[: len(_HARMONICS)] + 1j * values_um[len(_HARMONICS) :], left_um


def _loss(left_um: Floats) -> float:
    return -log_likelihood(left_um, _OUTLIER_UM)
