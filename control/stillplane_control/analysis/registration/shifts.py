"""A first guess at the sideways motion: each frame is shifted onto the mean of all the others.

That mean holds the shadows, and a faint copy of every plane that the sweep passed.
"""

import numpy as np
from scipy import fft, ndimage, special

from stillplane_control.arrays import Complexes, Floats

_ROUNDS = _PRIOR_ROUNDS = 3
_PRIOR_WEIGHT = 2.0  # over 1, so that the peaks of noise do not keep each other in the prior
_ANYWHERE = 1e-6  # a match of seven standard errors outweighs this
REACH = 0.12  # of the field: 30 µm of motion in the narrowest field that it would leave usable


def register(images: Floats, about: Floats | None = None) -> Floats:
    """The shift of each band-passed image, as x and y in bins, near zero or `about` these."""
    _, height, width = images.shape
    spectra = fft.rfft2(images)
    if about is not None:
        spectra = _moved_back(spectra, about, width)
    down, across = (np.arange(-round(REACH * n), round(REACH * n) + 1) for n in (height, width))
    by_y = np.exp(2j * np.pi * np.outer(down, fft.fftfreq(height))).astype(np.complex64)
    by_x = np.exp(2j * np.pi * np.outer(fft.rfftfreq(width), across)).astype(np.complex64)
    shifts, moved = np.zeros((len(images), 2)), spectra
    for _ in range(_ROUNDS):
        alike = (by_y @ (spectra * (moved.sum(axis=0) - moved).conj()) @ by_x).real
        odds = _odds(alike, moved)
        shifts = np.array([_peak(*each) for each in zip(alike, odds, strict=True)])
        shifts += np.array([across[0], down[0]])
        shifts = ndimage.median_filter(shifts, (3, 1), mode="nearest")
        shifts -= np.median(shifts, axis=0)
        moved = _moved_back(spectra, shifts, width)
    return shifts if about is None else about + shifts


def _moved_back(spectra: Complexes, shifts: Floats, width: int) -> Complexes:
    turns_y = np.exp(2j * np.pi * np.outer(shifts[:, 1], fft.fftfreq(spectra.shape[1])))
    turns_x = np.exp(2j * np.pi * np.outer(shifts[:, 0], fft.rfftfreq(width)))
    moved = spectra * turns_y[:, :, None].astype(np.complex64)
    moved *= turns_x[:, None].astype(np.complex64)
    return np.asarray(moved)


def offset_bins(image: Floats, other: Floats) -> Floats:
    """How far the content of one band-passed image lies from another's, as x and y."""
    alike = fft.fftshift(fft.irfft2(fft.rfft2(image) * fft.rfft2(other).conj(), image.shape))
    return np.asarray(np.array(_peak(alike, alike)) - np.array(image.shape[::-1]) // 2)


def _odds(alike: Floats, spectra: Complexes) -> Floats:
    """Their logarithm, for each shift. A faint frame goes where the others went."""
    powers = np.abs(spectra.reshape(len(spectra), -1)) ** 2
    by_chance = np.sqrt(powers @ np.abs(spectra.sum(axis=0).ravel()) ** 2 / 2) + 1e-20
    scores = np.square(np.maximum(alike, 0) / by_chance[:, None, None], dtype=float) / 2
    odds = scores
    for _ in range(_PRIOR_ROUNDS):
        usual = ndimage.gaussian_filter(special.softmax(odds, axis=(1, 2)).mean(axis=0), 1.0)
        odds = scores + _PRIOR_WEIGHT * np.log(usual + _ANYWHERE)
    return np.asarray(odds)


def _peak(alike: Floats, odds: Floats) -> tuple[float, float]:
    row, column = np.add(np.unravel_index(odds[1:-1, 1:-1].argmax(), np.subtract(odds.shape, 2)), 1)
    x = column + float(vertex(alike[row, column - 1 : column + 2]))
    return x, row + float(vertex(alike[row - 1 : row + 2, column]))


def vertex(values: Floats) -> Floats:
    """Where the parabola through three evenly spaced values peaks, counted from the second."""
    before, middle, after = values
    bend = np.maximum(2 * middle - before - after, 1e-20)
    return np.asarray(np.clip((after - before) / 2 / bend, -1, 1))
