"""Prediction that assumes nothing but smooth motion, and so needs no training.

It serves until the others have learned, and when an animal at rest starts to move.
"""

import numpy as np

from stillplane_control.analysis.registration.reading import SLOTS, Reading
from stillplane_control.arrays import Floats
from stillplane_control.compensation.prediction.history import (
    HORIZONS,
    SHORT_LAGS,
    FromHistory,
    History,
)
from stillplane_control.compensation.prediction.predictor import Expectation

_TURNS_IN_S = 0.25  # tissue keeps its course for about this long
_LIVELINESS = 3.0 ** np.arange(7)  # the motion's RMS over the noise's, for each filter
_JUDGED = HORIZONS <= SLOTS
_MEMORY_FRAMES = 4
_SHARPNESS = 3
_MAX_FRAMES_BLIND = 2


class Smoothness(FromHistory):
    """A `Predictor`: Kalman filters from sluggish to agile, each trusted as it has just done.

    In their steady state they are fixed weights on the last samples, worked out here as Gaussian
    process regression with a Matérn kernel.
    """

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._filters = np.array([_weights(history.sample_s, each) for each in _LIVELINESS])
        self._errors_um2 = np.ones(len(_LIVELINESS))
        self._by_filter_um: Floats | None = None
        self._frames_seen = 0

    @property
    def ready(self) -> bool:
        return self._frames_seen > _MEMORY_FRAMES

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        history = self._history
        self._frames_seen = (self._frames_seen + 1) * (history.frames_blind <= _MAX_FRAMES_BLIND)
        if reading and self._by_filter_um is not None:
            past_um = np.append(0, history.short_um())
            happened_um = past_um[SLOTS - HORIZONS[_JUDGED]] - past_um[SLOTS]
            misses_um = self._by_filter_um[:, _JUDGED] - happened_um
            self._errors_um2 += (
                (misses_um**2).sum(axis=1) + 1e-6 - self._errors_um2
            ) / _MEMORY_FRAMES
        self._by_filter_um = self._curve_um = None

    def changes_um(self) -> Floats:
        self._by_filter_um = self._history.short_um() @ self._filters[:, 1:]
        shares = self._errors_um2**-_SHARPNESS
        return np.asarray(shares @ self._by_filter_um / shares.sum())


def _weights(sample_s: float, liveliness: float) -> Floats:
    def covariance(apart: Floats) -> Floats:
        distance = np.sqrt(5) * np.abs(apart) * sample_s / _TURNS_IN_S
        return np.asarray(
            liveliness**2 * (100 + (1 + distance + distance**2 / 3) * np.exp(-distance))
        )

    lags = np.append(0.0, SHORT_LAGS)
    seen = covariance(np.subtract.outer(lags, lags)) + np.eye(len(lags))
    return np.asarray(np.linalg.solve(seen, covariance(np.add.outer(lags, HORIZONS))))
