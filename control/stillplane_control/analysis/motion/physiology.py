"""What is known of the animal before its motion is learned, and how much of it frames can show."""

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Bools, Floats
from stillplane_control.settings import Breathing, TrackSettings

# Between a mouse's breath and heart: up to 2.5 and from 5 Hz asleep, up to 5 and from 8 awake.
_HEART_FROM_HZ, _HEART_FROM_HZ_AWAKE = 3.5, 6.5
_BAND_MARGIN = 0.9  # so that a heart at the foot of its band is still no breath
FASTEST_HEART_HZ = 11.0  # an awake mouse's

SLOW_S = 0.115
"""A frame that takes longer, as at 8 a second, may hold most of an inhalation."""
WHOLE_FRAMES_S = 0.21
"""Frames that come more seldom, as at 4 a second, can be learned from only by their lines."""


@frozen
class Physiology:
    """Each rhythm must lie in the band of its kind. `rates_hz` are rhythms to start from."""

    breathing: Breathing = "auto"
    breath_hz: tuple[float, float] | None = None
    heart_hz: tuple[float, float] | None = None
    rates_hz: tuple[float, ...] = ()

    @classmethod
    def of(cls, track: TrackSettings, rates_hz: tuple[float, ...] = ()) -> "Physiology":
        return cls(track.breathing, track.breath_hz, track.heart_hz, rates_hz)

    @property
    def heart_from_hz(self) -> float:
        """Slower rhythms are breaths."""
        from_hz = _HEART_FROM_HZ_AWAKE if self.breathing == "awake" else _HEART_FROM_HZ
        if self.heart_hz:
            from_hz = _BAND_MARGIN * self.heart_hz[0]
        return max(from_hz, self.breath_hz[1]) if self.breath_hz else from_hz

    def allows(self, rates_hz: Floats | float) -> Bools:
        """Whether a rhythm may have each of these rates."""
        bands_hz = self.breath_hz or (0, np.inf), self.heart_hz or (0, np.inf)
        as_breath, as_heart = ((rates_hz >= low) & (rates_hz <= high) for low, high in bands_hz)
        return np.where(rates_hz > self.heart_from_hz, as_heart, as_breath)


def fastest_term_hz(period_s: float) -> float:
    """The fastest harmonic worth fitting: each frame is read at several times."""
    return 1.9 / period_s


def fastest_banded_term_hz(period_s: float, bands: int) -> float:
    """The same by bands, which show a heartbeat even in slow frames."""
    by_bands_hz = min(2 * FASTEST_HEART_HZ, 0.4 * bands / period_s) if period_s > SLOW_S else 0
    return max(fastest_term_hz(period_s), by_bands_hz)


def fastest_rhythm_hz(fastest_term_hz: float) -> float:
    """Half the frame rate; or, with slow frames, as much of a mouse's heart as their rows show."""
    return max(fastest_term_hz / 4, min(fastest_term_hz / 2, FASTEST_HEART_HZ))
