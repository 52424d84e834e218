"""A first guess at the motion of tissue so faint, or so smooth in depth, that pairs say too little.

It starts from tissue that is still. Each band is compared with the mean of all others at each
depth, which has far less noise than any one of them, and is moved toward where it fits best.
"""

import numpy as np
from attrs import evolve
from numpy.polynomial import legendre
from scipy import ndimage

from stillplane_control.analysis.learning.tissue.pairs import band_patterns, without_echoes
from stillplane_control.analysis.motion.delay import DELAY_STEP_S, USUAL_DELAYS_S
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BANDS, BinnedSweep
from stillplane_control.analysis.registration.locate import unit_patterns
from stillplane_control.arrays import Floats
from stillplane_control.maths.markov import state_chances

_STEP_UM = 1.5  # less than the least blur
_DEPTHS_UM = np.arange(-60, 61, _STEP_UM)  # tissue that moves further is seldom in the sweep
# Of the stack along depth, round by round. The delay is sought between the stages.
_BLURS_UM = (4.0, 4.0, 3.5, 3.5, 3.0), (3.0, 3.0, 2.0, 2.0), (2.0,) * 4
_FAR = 100.0  # squared blurs; further on, shares would be subnormal numbers, which are slow
_SLOTS = 2  # depths in each frame
_BANDS_PER_SLOT = BANDS // _SLOTS
_APART_S = 0.2  # closer frames share their activity
_EMPTY_ROWS = 2.0  # added to each mean, so that a depth with few rows promises little
_BINS_PER_SAMPLE = 50.0  # an octave's bins overlap, and activity is no white noise
_USUAL_UM_PER_S, _USUAL_UM = 120.0, 8.0  # of heavy-tailed priors on speed and depth
_REST_PRIOR = 0.1  # of that prior in each slot, as about ten in a row lie alike
_DAMPING = 0.6  # all bands move at once, so a whole step would overshoot
_WARP_DEGREE = 3  # a higher one would take out breaths as well
_DITHER_PERIOD_S = 0.06  # in the middle of its band


def guess_faint(
    binned: BinnedSweep, images: Floats, sideways: Motion, delay_s: float | None
) -> tuple[Motion, float]:
    """Give a depth to the motion by which `images` were aligned. Also return the delay.

    One that is not given is sought among the usual ones.
    """
    bands, delays_s = _Bands(binned, images), np.arange(*USUAL_DELAYS_S, DELAY_STEP_S)
    focus_um = bands.swept_um if delay_s is None else bands.focus_um(delay_s)
    path_um: Floats = np.zeros(len(bands.slots_s))
    found_s = delay_s or 0.0
    for stage, blurs_um in enumerate(_BLURS_UM):
        if stage and delay_s is None:
            slow_um = bands.at_rows(bands.without_dither(path_um))
            found_s = float(max(delays_s, key=lambda s: bands.fit(bands.focus_um(s) - slow_um)))
            focus_um = bands.focus_um(found_s)
        for blur_um in blurs_um:
            path_um += _DAMPING * (bands.likeliest_um(focus_um, path_um, blur_um) - path_um)
            path_um = bands.unwarped(path_um)
    assert sideways.aperiodic is not None
    values = sideways.aperiodic.values.copy()
    values[:, DEPTH] = np.interp(sideways.aperiodic.knots_s, bands.slots_s, path_um)
    return evolve(sideways, aperiodic=evolve(sideways.aperiodic, values=values)), found_s


class _Bands:
    """Arrays go by band and frame. A path is the tissue's depth at each of `slots_s`."""

    def __init__(self, binned: BinnedSweep, images: Floats) -> None:
        self._binned, self._frames = binned, np.arange(len(images))
        self._rows = binned.grid.band_rows(BANDS)[:, None]
        self._times_s = binned.times_s(self._frames, self._rows)
        self.slots_s = _by_slot(self._times_s) / _BANDS_PER_SLOT
        self._slot_s = binned.period_s / _SLOTS
        self._samples = images[0].size / BANDS / _BINS_PER_SAMPLE
        apart = np.abs(binned.start_s[:, None] - binned.start_s) > _APART_S
        bands = (strips[:, 1:-1].reshape(len(images), -1) for strips in band_patterns(images))
        alike = [without_echoes(each @ each.T) * apart for each in map(unit_patterns, bands)]
        self._alike = np.array(alike, np.float32)
        path_um = _by_slot(self.focus_um(float(np.mean(USUAL_DELAYS_S)))) / _BANDS_PER_SLOT
        self._swept_um = self.without_dither(path_um)
        steps = np.subtract.outer(_DEPTHS_UM, _DEPTHS_UM) / (_USUAL_UM_PER_S * self._slot_s)
        self._transitions = (1 + steps**2) ** -2
        self._transitions /= self._transitions.sum(axis=1, keepdims=True)

    @property
    def swept_um(self) -> Floats:
        """The focus, as far as it is known without the delay."""
        return self.at_rows(self._swept_um)

    def focus_um(self, delay_s: float) -> Floats:
        return self._binned.focus_um(self._frames, self._rows, delay_s)

    def at_rows(self, path_um: Floats) -> Floats:
        return np.interp(self._times_s, self.slots_s, path_um)

    def without_dither(self, path_um: Floats) -> Floats:
        return np.asarray(ndimage.gaussian_filter1d(path_um, _DITHER_PERIOD_S / 2 / self._slot_s))

    def unwarped(self, path_um: Floats) -> Floats:
        """Take out what goes with the sweep: that would only stretch the stack."""
        place = 2 * (self._swept_um - self._swept_um.min()) / np.ptp(self._swept_um) - 1
        path_um = path_um - legendre.legval(place, legendre.legfit(place, path_um, _WARP_DEGREE))
        return np.asarray(path_um - np.median(path_um))

    def fit(self, inside_um: Floats) -> float:
        """How well bands foretell each other, if they lay at these depths in the tissue."""
        return float(self._fits(inside_um, _BLURS_UM[1][0], inside_um[..., None]).sum())

    def likeliest_um(self, focus_um: Floats, path_um: Floats, blur_um: float) -> Floats:
        """The path that best fits the stack which this one gives."""
        inside_um = focus_um - self.at_rows(path_um)
        level_um = path_um.reshape(-1, _SLOTS).T.repeat(_BANDS_PER_SLOT, axis=0)
        fits = self._fits(inside_um, blur_um, (inside_um + level_um)[..., None] - _DEPTHS_UM)
        at_rest = -_REST_PRIOR * np.log1p((_DEPTHS_UM / _USUAL_UM) ** 2)
        chances = state_chances(self._samples * _by_slot(fits) + at_rest, self._transitions)
        return np.asarray(chances @ _DEPTHS_UM)

    def _fits(self, inside_um: Floats, blur_um: float, tried_um: Floats) -> Floats:
        """Half of what the others' mean at each tried depth takes off a band's squared error."""
        reach_um = 3 * blur_um
        planes_um = np.arange(inside_um.min() - reach_um, inside_um.max() + reach_um, _STEP_UM)
        away = (inside_um[..., None] - planes_um).astype(np.float32) / float(blur_um)
        shares = np.exp(-(np.minimum(away**2, _FAR) / 2))
        shares /= shares.sum(axis=1, keepdims=True) + _EMPTY_ROWS
        fits = self._alike @ shares
        fits -= (shares * fits).sum(axis=1, keepdims=True) / 2
        place = np.clip((tried_um - planes_um[0]) / _STEP_UM, 0, len(planes_um) - 1)
        above = np.minimum(place.astype(int), len(planes_um) - 2)
        upper, lower = (np.take_along_axis(fits, above + each, axis=2) for each in (0, 1))
        return np.asarray(upper + (place - above) * (lower - upper))


def _by_slot(values: Floats) -> Floats:
    """Sum the bands of each slot, and put the slots in order of time."""
    sums = values.reshape(_SLOTS, -1, *values.shape[1:]).sum(axis=1)
    return np.asarray(sums.swapaxes(0, 1).reshape(-1, *values.shape[2:]))
