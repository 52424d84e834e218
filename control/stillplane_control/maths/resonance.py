"""One mechanical mode, and how to find it in what a simpler model leaves unexplained."""

import numpy as np
from attrs import frozen
from scipy import fft, ndimage, optimize

from stillplane_control.arrays import Complexes, Floats

BAND_HZ = (28.0, 125.0)
"""Where a loaded objective rings, and where it is sought."""

_TRIED_HZ = np.geomspace(*BAND_HZ, 120)
_TRIED_DAMPINGS = (0.02, 0.06, 0.2)
_WATCHED_S = 0.04  # bridges a frame of which only part was read
_DAMPING_RANGE = (0.008, 0.7)


@frozen
class Resonance:
    """A factor that is 1 at rest, and has `share` of the motion pass through a damped mode.

    A plain mass on a spring has no `skew`. A servo's loop, or a sensor's filter, turns its phase.
    """

    frequency_hz: float
    damping: float
    share: float
    skew: float = 0.0

    def gain(self, frequencies_hz: Floats) -> Complexes:
        plain, turned = _shapes(frequencies_hz, self.frequency_hz, self.damping)
        return np.asarray(1 + self.share * plain + self.skew * turned)


def find_resonance(
    moved: Floats, left: Floats, weights: Floats, tick_s: float
) -> tuple[Resonance, float]:
    """The mode that best turns `moved` into what is `left`, and its chi-squared.

    All are on even ticks; `left` is already multiplied by `weights`, which may have gaps. The
    noise is taken from the spectrum itself.
    """
    taper = np.minimum(
        np.minimum(np.arange(len(moved)), np.arange(len(moved))[::-1]) * tick_s / 0.3, 1
    )
    # A move that nobody watched, as between two sweeps, would count as one that did not ring.
    reach = max(round(_WATCHED_S / tick_s), 1)
    watched = ndimage.uniform_filter1d(ndimage.maximum_filter1d(1.0 * (weights > 0), reach), reach)
    taper *= watched
    frequencies_hz = fft.rfftfreq(len(moved), tick_s)
    band = (frequencies_hz > BAND_HZ[0]) & (frequencies_hz < BAND_HZ[1])
    frequencies_hz = frequencies_hz[band]
    cause = fft.rfft(np.diff(moved, 2, prepend=moved[0], append=moved[-1]) * taper)[band]
    cause /= -((2 * np.sin(np.pi * frequencies_hz * tick_s)) ** 2)  # differences leak far less
    effect = fft.rfft(left * taper)[band] * watched.sum() / weights.sum()

    def fitted(frequency_hz: float, damping: float) -> tuple[Floats, float]:
        columns = np.array(_shapes(frequencies_hz, frequency_hz, damping)) * cause
        gradient = (columns.conj() @ effect).real
        factors = np.linalg.solve((columns.conj() @ columns.T).real + 1e-12 * np.eye(2), gradient)
        return factors, float(factors @ gradient)

    tried = [(hz, damping) for hz in _TRIED_HZ for damping in _TRIED_DAMPINGS]
    start = np.log(max(tried, key=lambda each: fitted(*each)[1]))
    power = float(np.sum(np.abs(effect) ** 2)) + 1e-30
    best = optimize.minimize(
        lambda logs: -fitted(*np.exp(logs))[1] / power, start, method="Nelder-Mead",
        bounds=np.log([BAND_HZ, _DAMPING_RANGE]), options={"xatol": 1e-3, "fatol": 1e-5},
    )  # fmt: skip
    frequency_hz, damping = np.exp(best.x).tolist()
    (share, skew), explained = fitted(frequency_hz, damping)
    noise = max(power - explained, 1e-9 * power) / (2 * len(effect))
    return Resonance(frequency_hz, damping, float(share), float(skew)), explained / noise


def _shapes(frequencies_hz: Floats, at_hz: float, damping: float) -> tuple[Complexes, Complexes]:
    """What a mode adds to the motion, and the same a quarter turn on. Both vanish at rest."""
    s = 1j * frequencies_hz / at_hz
    mode = 1 / (1 + 2 * damping * s + s**2)
    return mode - 1, s**3 * mode / (1 + s)
