"""The spectrum of the motion and of what compensation left of it."""

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Bools, Floats

_BAND_SHARE = 0.1  # wide enough for a rhythm that wanders
_BAND_BINS = 2.5  # and for the main lobe of the window
_FEWEST_SAMPLES = 16


@frozen
class Rhythm:
    """The RMS of motion and residual in a narrow band, and the share of it that was removed."""

    frequency_hz: float
    motion_rms_um: float
    residual_rms_um: float
    removed: float


@frozen(eq=False)
class Spectrum:
    """RMS per frequency bin: the squares add up to the variance."""

    frequency_hz: Floats
    motion_um: Floats
    residual_um: Floats

    def rhythms(self, frequencies_hz: tuple[float, ...]) -> list[Rhythm]:
        """Measure each rhythm, or the strongest band if none is named."""
        strongest_hz = float(self.frequency_hz[self.motion_um.argmax()])
        centres_hz = frequencies_hz or (strongest_hz,)
        nearest = np.abs(self.frequency_hz[:, None] - centres_hz).argmin(axis=1)
        found = (self._rhythm(hz, nearest == index) for index, hz in enumerate(centres_hz))
        return [rhythm for rhythm in found if rhythm is not None]

    def _rhythm(self, centre_hz: float, own: Bools) -> Rhythm | None:
        half_width_hz = max(_BAND_SHARE * centre_hz, _BAND_BINS * self.frequency_hz[0])
        band = own & (np.abs(self.frequency_hz - centre_hz) <= half_width_hz)
        motion_um = float(np.linalg.norm(self.motion_um[band]))
        residual_um = float(np.linalg.norm(self.residual_um[band]))
        if motion_um < 1e-6:
            return None
        return Rhythm(float(centre_hz), motion_um, residual_um, 1 - residual_um / motion_um)


def spectrum(times_s: Floats, target_um: Floats, residual_um: Floats) -> Spectrum | None:
    """Transform both signals, bridging their NaNs; None if too little of either is known."""
    if min(np.isfinite(target_um).sum(), np.isfinite(residual_um).sum()) < _FEWEST_SAMPLES:
        return None
    even_s, step_s = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    window = np.hanning(len(even_s))

    def transform(values: Floats) -> Floats:
        finite = np.isfinite(values)
        even = np.interp(even_s, times_s[finite], values[finite])
        bins = np.fft.rfft((even - np.average(even, weights=window)) * window)[1:]
        return np.asarray(np.abs(bins) * np.sqrt(2 / (len(window) * np.sum(window**2))))

    frequency_hz = np.fft.rfftfreq(len(even_s), step_s)[1:]
    return Spectrum(frequency_hz, transform(target_um), transform(residual_um))
