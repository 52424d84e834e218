"""Finds bands of rows that look alike, and so show the same plane of tissue at two times."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen
from scipy import ndimage

from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.analysis.registration.locate import unit_patterns
from stillplane_control.arrays import Floats, Ints

_SHIFTS = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (1, -1)])  # the rest are these, turned round
_PARTNERS = 3
_MIN_FRAMES_APART = 3  # closer frames share their activity, and say little of the motion
_ECHO_FRAMES = 11  # an echo lasts half of this at most; the sweep returns more vaguely
_STANDS_OUT = 4.5  # standard deviations over the other frames; chance gives 3.5
_PLAINLY_ALIKE = 0.75  # a correlation that counts even where many frames share it


@frozen(eq=False)
class Pairs:
    """`frames` has two rows. The first frame lay `shift_bins` from the second, in x and y."""

    frames: Ints
    band: Ints
    shift_bins: Floats
    alike: Floats


def find_pairs(images: Floats) -> Pairs:
    """Compare every frame with every other. The images are aligned to within a bin."""
    found = [_partners(strips) for strips in band_patterns(images)]
    band = np.repeat(np.arange(BANDS), [len(each[0]) for each in found])
    first, second, shift_bins, alike = (np.concatenate(each) for each in zip(*found, strict=True))
    return Pairs(np.array([first, second]), band, shift_bins, alike)


def band_patterns(images: Floats) -> Iterator[Floats]:
    """For each band, what sets its frames apart from each other, with a row more on either side."""
    height = images.shape[1]
    tall = max(height // BANDS, 2)
    for top in np.linspace(1, height - tall - 1, BANDS).round().astype(int):
        yield _own_patterns(images[:, top - 1 : top + tall + 1])


def _own_patterns(strips: Floats) -> Floats:
    """Take out what all planes share, shadows above all, and what a small shift makes of it."""
    shared = strips.mean(axis=0)
    basis = np.linalg.qr(np.reshape([shared, *np.gradient(shared)], (3, -1)).T)[0]
    flat = strips.reshape(len(strips), -1)
    return np.asarray(flat - flat @ basis @ basis.T).reshape(strips.shape)


def without_echoes(alike: Floats) -> Floats:
    """Take out what all frames share that lie one exact time apart, as with a repeated stimulus."""
    frames = np.arange(len(alike))
    lags = np.abs(frames[:, None] - frames)
    by_lag = np.bincount(lags.ravel(), alike.ravel()) / np.bincount(lags.ravel())
    echoes = np.maximum(by_lag - ndimage.median_filter(by_lag, _ECHO_FRAMES, mode="nearest"), 0)
    return np.asarray(alike - echoes.astype(alike.dtype)[lags])


def standing_out(alike: Floats, sigmas: float, every: int = 1) -> Floats:
    """For each frame, the likeness that lies this far above its usual one with the others."""
    low, usual = np.percentile(alike[:, ::every], [16, 50], axis=1)
    return np.asarray(usual + sigmas * np.maximum(usual - low, alike.std() / 3))


def likest(alike: Floats, partners: int, needed: Floats) -> tuple[Ints, Ints]:
    """Pair each frame with its best partners, as far as they are more alike than it needs."""
    first = np.repeat(np.arange(len(alike)), partners)
    second = alike.argpartition(-partners, axis=1)[:, -partners:].ravel()
    kept = alike[first, second] > needed[first]
    return first[kept], second[kept]


def _partners(strips: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    count, height, width = strips.shape

    def patterns(right: int, down: int) -> Floats:
        patches = strips[:, 1 + down : height - 1 + down, 1 + right : width - 1 + right]
        return unit_patterns(patches.reshape(count, -1))

    middle = patterns(0, 0)
    ahead = np.array([patterns(*shift) @ middle.T for shift in _SHIFTS])
    shifted = np.concatenate([ahead, ahead[1:].mT])
    alike = without_echoes(shifted.max(axis=0))
    needed = np.clip(standing_out(alike, _STANDS_OUT, 1 + count // 100), 1e-3, _PLAINLY_ALIKE)
    frames = np.arange(count)
    alike[np.abs(frames[:, None] - frames) < _MIN_FRAMES_APART] = 0
    first, second = likest(alike, _PARTNERS, needed)
    shift_bins = np.concatenate([_SHIFTS, -_SHIFTS[1:]])[shifted[:, first, second].argmax(axis=0)]
    return first, second, 1.0 * shift_bins, alike[first, second]
