"""Gasps: brief excursions of one shape from a resting depth, at intervals that may change.

As a rhythm they would need dozens of harmonics, and those would change with the rate, because a
gasp keeps its width.
"""

import numpy as np
from attrs import Factory, frozen
from scipy import ndimage

from stillplane_control.arrays import Floats, Ints, rms

_TICK_S = 0.001
_LONGEST_GAP_S = 0.045  # a little more than a frame
_SMOOTH_TICKS = 25  # so that noise on a flank does not split a gasp in two
_STRIDE = 20  # ticks; the resting depth changes far more slowly
_WIDEST_S = 0.16  # at half height; longer breaths are served well by a few harmonics
_MOST_DUTY = 0.28  # that width over the interval
_FEWEST = 4
_LEAST_UM = 2.0
_LEAST_SIZE = 0.65  # of the usual; a misread frame, counted as a gasp, would set the rate
_MOST_UNEXPLAINED = 0.35  # of the motion's RMS
_MOST_JITTER = 0.15  # of the interval; beyond that, no gasp could be foreseen
_RATE_CHANGES = 1.05  # the usual interval, over the shortest
_UNEVEN, _SKIPPING_MUST_HELP = 0.1, 4.0
_REACH_WIDTHS = 1.8  # of the shape, either side of its peak


@frozen(eq=False)
class Gasps:
    """Peak times and relative sizes of those seen, and their shape at `since_s` from a peak.

    `stretches` are their relative widths. A free breath with a pause after it is a gasp too.
    `per_um` is how far the first channels of a pose move with each µm of the shape.
    """

    times_s: Floats
    sizes: Floats
    since_s: Floats
    shape_um: Floats
    stretches: Floats = Factory(lambda self: np.ones(len(self.times_s)), takes_self=True)
    per_um: Floats = Factory(lambda: np.ones(1))

    def at(self, times_s: Floats) -> Floats:
        """The depth that those seen add."""
        nearest = np.searchsorted((self.times_s[1:] + self.times_s[:-1]) / 2, times_s)
        since_s = (times_s - self.times_s[nearest]) / self.stretches[nearest]
        return np.asarray(self.sizes[nearest] * np.interp(since_s, self.since_s, self.shape_um))

    @property
    def are_breaths(self) -> bool:
        """Whether each was fitted with its own width, as free breaths between pauses are."""
        return bool(np.ptp(self.stretches))

    def counts(self) -> Ints:
        """How many intervals lie between each two that were seen."""
        gaps_s = np.diff(self.times_s)
        # Some may have passed unseen, even between the closest two.
        usual_s = _RATE_CHANGES * gaps_s.min()
        every, some = (np.rint(gaps_s * each / usual_s).astype(int) for each in (1, 2))
        uneven_s = max(_SKIPPING_MUST_HELP * self._jitter_s(some), _UNEVEN * gaps_s.min())
        return np.asarray(some if self._jitter_s(every) > uneven_s else every)

    @property
    def interval_s(self) -> float:
        return float(np.ptp(self.times_s) / self.counts().sum())

    @property
    def jitter_s(self) -> float:
        """The RMS by which intervals stray from a steady change of rate."""
        return self._jitter_s(self.counts())

    def _jitter_s(self, counts: Ints) -> float:
        turns = np.cumsum([0, *counts])
        off_s = self.times_s - np.polynomial.Polynomial.fit(turns, self.times_s, 2)(turns)
        return float(rms(np.diff(off_s)) * np.sqrt(len(turns) / (len(turns) - 3)))


def find_gasps(seen_s: Floats, seen_um: Floats) -> Gasps | None:
    """Look for gasps in depths at rising times, which may have gaps."""
    times_s = np.arange(seen_s[0], seen_s[-1], _TICK_S)
    after = seen_s.searchsorted(times_s).clip(1, len(seen_s) - 1)
    seen = seen_s[after] - seen_s[after - 1] < _LONGEST_GAP_S
    depths_um = np.interp(times_s, seen_s, seen_um)
    rest_um = ndimage.median_filter(depths_um[::_STRIDE], 100, mode="mirror")
    rest_um = ndimage.uniform_filter1d(rest_um, 50)
    away_um = depths_um - np.interp(times_s, times_s[::_STRIDE], rest_um)
    height_um = max(np.percentile(away_um[seen], [2, 98]), key=abs)
    if abs(height_um) < _LEAST_UM:
        return None
    risen = ndimage.uniform_filter1d(away_um, _SMOOTH_TICKS) / height_um > 0.5
    labels, count = ndimage.label(risen)
    if count < _FEWEST:
        return None
    width_s = _TICK_S * float(np.median(np.bincount(labels)[1:]))
    peaks_s = np.array(ndimage.mean(times_s, labels, np.arange(1, count + 1)))
    interval_s = float(np.percentile(np.diff(peaks_s), 35))
    if width_s > min(_WIDEST_S, _MOST_DUTY * interval_s):
        return None
    reach_s = min(_REACH_WIDTHS * width_s, interval_s / 2)
    peaks_s = peaks_s[(peaks_s > times_s[0] + width_s) & (peaks_s < times_s[-1] - width_s)]
    peaks_s = peaks_s[np.diff(peaks_s, prepend=-np.inf) > 2 * width_s]  # a dip split one in two
    seen_whole = ndimage.minimum_filter1d(seen, round(1.5 * width_s / _TICK_S))
    cut_short = np.interp(peaks_s, times_s, seen_whole) < 1
    peaks_s = peaks_s[~cut_short]
    if len(peaks_s) < _FEWEST:
        return None
    gasps = _fitted(times_s, away_um, peaks_s, np.arange(-reach_s, reach_s, _TICK_S))
    whole = gasps.sizes > _LEAST_SIZE
    gasps = Gasps(gasps.times_s[whole], gasps.sizes[whole], gasps.since_s, gasps.shape_um)
    if whole.sum() < _FEWEST or np.diff(gasps.times_s).min() < reach_s:  # or two ran together
        return None
    nearby = np.abs(times_s - peaks_s[:, None]).min(axis=0) < interval_s / 2
    left_um = (away_um - gasps.at(times_s))[seen & nearby]
    alike = rms(left_um) < _MOST_UNEXPLAINED * rms(away_um[seen & nearby])
    return gasps if alike and gasps.jitter_s < _MOST_JITTER * interval_s else None


def _fitted(times_s: Floats, away_um: Floats, peaks_s: Floats, since_s: Floats) -> Gasps:
    """The shape, and each gasp's time and size, from one another in turn."""
    ends = np.minimum((1 - np.abs(since_s / since_s[0])) / 0.15, 1).clip(0)
    for _ in range(3):
        seen_um = np.interp(peaks_s[:, None] + since_s, times_s, away_um)
        shape_um = ndimage.gaussian_filter1d(np.median(seen_um, axis=0), 2) * ends
        design = np.column_stack([shape_um, -np.gradient(shape_um, since_s)])
        sizes, later_s = np.linalg.lstsq(design, seen_um.T)[0]
        peaks_s = np.sort(peaks_s + later_s / np.maximum(sizes, 0.3))
    return Gasps(peaks_s, sizes, since_s, np.r_[0, shape_um[1:-1], 0])
