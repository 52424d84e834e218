"""Continues a waveform past its last sample, by a regression on its own past."""

from collections.abc import Callable

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.compensation.prediction.sensor.waveform import SMOOTHED_S, Waveform

Levels = Callable[[Floats], Floats]
"""The smoothed level at any times."""


_PAST_S = -np.array([280, 225, 180, 145, 115, 90, 70, 55, 42, 32, 24, 18, 13, 9, 6, 4, 2, 0]) / 1e3
_AHEAD_S = np.array([*range(-24, 60, 4), 60, 66, 74, 84, 96, 110, 130, 150]) / 1e3
_JUDGED_AT = int(np.searchsorted(_AHEAD_S, 0.03))
_EXAMPLE_EVERY_S = 0.003
_MEMORY_S = 30.0
_OUTLIER_RATIO = 25.0  # in the square: a knock, but not the onset of a breath
_RIDGE = 1e-5
_REGIMES = 4
_SPEED_OVER_S, _SPEED_FROM = 0.01, -5  # the mean at that place in the past lies that long ago


class Lookahead:
    """It needs no images, so it learns at the sensor's own rate."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        size = _REGIMES * len(_PAST_S)
        self._normal, self._gradient = np.zeros((size, size)), np.zeros((size, len(_AHEAD_S)))
        self._factors = np.zeros_like(self._gradient)
        self._learned_s = float(waveform.times_s[0] - _PAST_S[0])
        levels = waveform.means(np.arange(waveform.times_s[0], waveform.times_s[-1], _SPEED_OVER_S))
        self._origin, self._spread = levels.mean(), levels.std() + 1e-30
        self._speed = np.diff(levels).std() + 1e-30
        self._usual = np.inf

    def learn(self) -> None:
        """Take in the examples whose future has come since the last call."""
        until_s = self._waveform.times_s[-1] - _AHEAD_S[-1] - SMOOTHED_S
        times_s = np.arange(self._learned_s, until_s, _EXAMPLE_EVERY_S)
        if not len(times_s):
            return
        features, last = self._features(times_s)
        changes = self._waveform.around(times_s[:, None] + _AHEAD_S) - last
        squares = (changes - features @ self._factors)[:, _JUDGED_AT] ** 2
        weights = 1 / (1 + squares / (_OUTLIER_RATIO * self._usual))
        kept = np.exp(-len(times_s) * _EXAMPLE_EVERY_S / _MEMORY_S)
        self._normal = kept * self._normal + (features.T * weights) @ features
        self._gradient = kept * self._gradient + (features.T * weights) @ changes
        ridge = np.diag(_RIDGE * self._normal.diagonal() + 1e-30)
        self._factors = np.linalg.solve(self._normal + ridge, self._gradient)
        left = float(weights @ (changes - features @ self._factors)[:, _JUDGED_AT] ** 2)
        usual = left / weights.sum() + 1e-30
        self._usual = usual if self._usual == np.inf else usual + kept**10 * (self._usual - usual)
        self._learned_s = times_s[-1] + _EXAMPLE_EVERY_S

    def levels(self) -> Levels:
        """The waveform around and after its last sample."""
        last_s = self._waveform.times_s[-1:]
        features, last = self._features(last_s)
        curve = (last + features @ self._factors)[0]
        return lambda times_s: np.asarray(np.interp(times_s - last_s, _AHEAD_S, curve))

    def _features(self, times_s: Floats) -> tuple[Floats, Floats]:
        means = self._waveform.means(times_s[:, None] + _PAST_S)
        last = means[:, -1:]
        level, one = last - self._origin, np.ones_like(last)
        plain = np.hstack([means[:, :-1] - last, level, one])
        # A pause, an inhalation and its top go on differently. Bounded, so that a knock is tame.
        height = np.tanh(level / (2 * self._spread))
        speed = np.tanh(2 * (last - means[:, _SPEED_FROM, None]) / self._speed)
        return np.hstack([plain, plain * height, plain * height**2, plain * speed]), last
