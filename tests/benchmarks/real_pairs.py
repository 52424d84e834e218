"""One real stack played as a movie, to be read against another of the same field.

The dendrites are by the MapManager authors, the clot by Abigail McGovern, and the neuron by
Scott W Harden.
"""

from typing import NamedTuple

import numpy as np
import tifffile
from scipy import fft, ndimage
from tissues import SHARED

RATE_HZ, FRAMES, BANDS = 30, 120, 16


class Pair(NamedTuple):
    """Files, each with its channel. The motion is about plane `middle`, by up to `reach` planes."""

    played: tuple[str, int | None]
    stack: tuple[str, int | None]
    step_um: float
    pixel_um: float
    middle: int
    reach: int


_DAY_0, _DAY_4 = ((f"pairs/spines_day{day}.tif", None) for day in (0, 4))
_CLOT_A, _CLOT_B = ((f"pairs/clot_{visit}.tif", None) for visit in "ab")
_RED, _GREEN = (("volumes/neuron_2p.tif", channel) for channel in (0, 1))
PAIRS = {
    "dendrites, day 0 in day 4": Pair(_DAY_0, _DAY_4, 1.0, 0.48, 35, 8),
    "dendrites, day 4 in day 0": Pair(_DAY_4, _DAY_0, 1.0, 0.48, 32, 8),
    "top layers, day 0 in day 4": Pair(_DAY_0, _DAY_4, 1.0, 0.48, 16, 7),
    "top layers, day 4 in day 0": Pair(_DAY_4, _DAY_0, 1.0, 0.48, 14, 7),
    "deepest layers, day 0 in day 4": Pair(_DAY_0, _DAY_4, 1.0, 0.48, 52, 7),
    "deepest layers, day 4 in day 0": Pair(_DAY_4, _DAY_0, 1.0, 0.48, 50, 7),
    "clot, a in b": Pair(_CLOT_A, _CLOT_B, 2.0, 1.0, 5, 3),
    "clot, b in a": Pair(_CLOT_B, _CLOT_A, 2.0, 1.0, 5, 3),
    "neuron, dye 1 in dye 2": Pair(_RED, _GREEN, 2.0, 0.589, 19, 4),
    "neuron, dye 2 in dye 1": Pair(_GREEN, _RED, 2.0, 0.589, 19, 4),
}


def absent(pair):
    return [name for name, _ in pair[:2] if not (SHARED / name).is_file()]


def planes_of(name, channel):
    planes = tifffile.imread(SHARED / name)
    return (planes if channel is None else planes[:, channel]).astype(np.float32)


def play(pair, rng, whole):
    """A sine of random place, size and rate: the frames, each band's depth in µm, and the rate.

    Each frame is one `whole` plane, or else each of its lines lies between two.
    """
    planes = planes_of(*pair.played)
    lines = np.arange(planes.shape[1])
    middle = pair.middle + pair.reach * rng.uniform(-0.25, 0.25)
    reach, hz = pair.reach * rng.uniform(0.7, 1.2), rng.uniform(0.4, 1.6)
    times_s = (np.arange(FRAMES)[:, None] + (0 * lines if whole else lines / len(lines))) / RATE_HZ
    at = middle + reach * np.sin(2 * np.pi * (hz * times_s + rng.random()))
    at = np.rint(at) if whole else at
    above, share = at.astype(int), (at % 1).astype(np.float32)[..., None]
    frames = (1 - share) * planes[above, lines] + share * planes[above + 1, lines]
    return frames, pair.step_um * at.reshape(FRAMES, BANDS, -1).mean(axis=2), hz


def correlated_planes(frames, stack):
    """The plain peer: each frame's best plane at any shift, and that peak fitted by a parabola."""

    def spectra(images):
        detail = np.subtract(*(ndimage.gaussian_filter(images, (0, px, px)) for px in (1, 8)))
        return fft.rfft2(detail / np.linalg.norm(detail, axis=(1, 2), keepdims=True))

    planes = spectra(stack).conj()
    unlike, order = np.unique(frames.reshape(len(frames), -1)[:, ::97], True, True, axis=0)[1:]
    alike = np.array([fft.irfft2(e * planes).max(axis=(1, 2)) for e in spectra(frames[unlike])])
    best = alike.argmax(axis=1).clip(1, len(stack) - 2)
    above, at, below = (alike[np.arange(len(best)), best + step] for step in (-1, 0, 1))
    vertex = best + np.clip((below - above) / (4 * at - 2 * above - 2 * below + 1e-20), -1, 1)
    return best[order], vertex[order]
