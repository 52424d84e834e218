"""Linear prediction from the last 200 ms, which assumes no period."""

import numpy as np

from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.arrays import Floats
from stillplane_control.compensation.prediction.history import (
    HORIZONS,
    SHORT_LAGS,
    FromHistory,
    History,
)
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.maths.small_matrices import solved

MEMORY = 6000  # examples that are remembered: 50 s at 30 frames a second

NOISE_UM = 0.02
"""The least noise of a sample. As a ridge, it keeps a fit to smooth motion from blowing up."""

_MIN_EXAMPLES = 150  # three for each lag


class Regression:
    """Least squares that slowly forgets."""

    def __init__(self, inputs: int) -> None:
        self._sums = np.zeros((inputs, inputs + len(HORIZONS)))
        self._count = 0.0
        self.factors: Floats = np.zeros((inputs, len(HORIZONS)))

    def add(self, inputs: Floats, outputs: Floats) -> None:
        kept, width = 1 - len(inputs) / MEMORY, len(self._sums)
        self._sums = kept * self._sums + inputs.T @ np.concatenate((inputs, outputs), axis=1)
        self._count = kept * self._count + len(inputs)
        ridge = (self._count * NOISE_UM**2 + 1) * np.eye(width)
        self.factors = solved(self._sums[:, :width] + ridge, self._sums[:, width:])


class Autoregression(FromHistory):
    """A `Predictor` that stays ready through `frames_blind` frames without a reading."""

    def __init__(self, history: History, frames_blind: int) -> None:
        super().__init__(history)
        self._frames_blind = frames_blind
        self._regression = Regression(len(SHORT_LAGS))

    @property
    def ready(self) -> bool:
        history = self._history
        return history.examples >= _MIN_EXAMPLES and history.frames_blind <= self._frames_blind

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        for examples in self._history.fresh:
            self._regression.add(examples.short_um, examples.changes_um)
        self._curve_um = None

    def changes_um(self) -> Floats:
        return self._history.short_um() @ self._regression.factors
