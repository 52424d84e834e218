"""A first guess at sideways motion that takes the tissue a long way across a zoomed field.

The mean of all frames is then a blur. But two frames of one plane show their shift clearly, so
frames are placed one by one, the surest first, by the votes of those that were placed before.
"""

import math

import numpy as np
from scipy import fft, ndimage

from stillplane_control import work
from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.arrays import Floats, Ints

_WORK_S = 5e-9  # a bin of a pair
_MOST_VOTERS = 320  # the frames of a usual sweep
_REACH = 0.45  # of the field; correlations wrap round at a half
_WHITENED = 0.03  # of the greatest power: weaker frequencies are not raised, as they hold noise
_BY_CHANCE, _SUREST = 3.0, 8.0  # standard deviations of a pair's correlation over all shifts
_STEP_BINS = 2.0  # scale of the heavy-tailed step from one frame to the next
_PRIOR_WEIGHT = 2.0
_SEEDS_TRIED = 12


def far_shifts(images: Floats) -> Floats:
    """The shift of each band-passed image from their median, as x and y in whole bins."""
    count, *shape = images.shape
    pairs, left = _Correlator(images), np.arange(count)
    votes, places = np.zeros(images.shape, np.float32), np.zeros((count, 2), int)
    near, visits = np.zeros_like(votes), np.zeros(shape, np.float32)
    step = (1 + pairs.apart2 / _STEP_BINS**2) ** -1.5
    step /= step.sum()
    seeds = np.linspace(0, count - 1, _SEEDS_TRIED).astype(int)
    chosen = seeds[[np.argmax([pairs.votes(each, left)[:, 0, 0].sum() for each in seeds])]]
    while len(left := np.setdiff1d(left, chosen)):
        votes[left] += np.roll(pairs.votes(chosen[0], left), places[chosen[0]], (1, 2))
        for frame in chosen:
            visits[tuple(places[frame])] += 1
            near[max(frame - 1, 0) : frame + 2] += np.roll(step, places[frame], (0, 1))
        chosen = left[np.argsort(-votes.max(axis=(1, 2))[left])[: math.ceil(count / _MOST_VOTERS)]]
        # Where votes are weak, a frame goes where its neighbours in time, and all others, went.
        usual = ndimage.gaussian_filter(visits / visits.sum(), 1.0, mode="wrap") + 1 / visits.size
        for frame in chosen:
            prior = usual * (near[frame] + step.min())
            odds = votes[frame] + _PRIOR_WEIGHT * np.log(prior)
            places[frame] = np.unravel_index(odds.argmax(), shape)
    return _about_the_median(places, np.array(shape))[:, ::-1]


class _Correlator:
    """Correlates one frame with many, at every shift."""

    def __init__(self, images: Floats) -> None:
        self._shape, spectra = images.shape[1:], fft.rfft2(compressed(images))
        power = np.mean(np.abs(spectra) ** 2, axis=0)
        self._spectra = spectra / np.sqrt(power + _WHITENED * power.max() + 1e-20)
        down, across = (fft.fftfreq(bins).astype(np.float32) for bins in self._shape)
        self._within = (np.abs(down) < _REACH)[:, None] & (np.abs(across) < _REACH)
        self.apart2 = (len(down) * down[:, None]) ** 2 + (len(across) * across) ** 2

    def votes(self, frame: int, others: Ints) -> Floats:
        """For each shift of the others from this frame."""
        alike = fft.irfft2(self._spectra[others] * self._spectra[frame].conj(), self._shape)
        work.add(_WORK_S * alike.size)
        alike /= np.sqrt(np.einsum("nij,nij->n", alike, alike) / alike[0].size + 1e-20)[
            :, None, None
        ]
        beyond = np.clip(alike, _BY_CHANCE, _SUREST, out=alike) - _BY_CHANCE
        return np.asarray(beyond * beyond * self._within)


def _about_the_median(places: Ints, shape: Ints) -> Floats:
    """Places wrap round, so their middle is found on a circle."""
    middle = np.angle(np.exp(2j * np.pi * places / shape).sum(axis=0)) / (2 * np.pi) * shape
    shifts = (places - np.rint(middle) + shape // 2) % shape
    return np.asarray(shifts - np.rint(np.median(shifts, axis=0)))
