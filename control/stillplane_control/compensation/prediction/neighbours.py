"""Prediction from the most similar moments of the past, which tells a pause from mid-breath."""

import numpy as np

from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.arrays import Floats
from stillplane_control.compensation.prediction.autoregression import (
    MEMORY,
    NOISE_UM,
    Autoregression,
    Regression,
)
from stillplane_control.compensation.prediction.history import (
    FEATURES,
    HORIZONS,
    LONG_LAGS,
    FromHistory,
    History,
)
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.kernels import kernel
from stillplane_control.maths.small_matrices import solved

# What makes two moments alike: some recent changes, and the level.
_KEYS = np.append(np.searchsorted(LONG_LAGS, [4, 10, 22, 46, 96]), len(LONG_LAGS))
_KEY_WEIGHTS = np.array([0.8, 0.9, 0.9, 0.6, 0.3, 0.4])
_NEIGHBOURS = 700
_LOCAL_RIDGE = 3.0
_JUDGED_AT = 5  # the horizon by which an example counts as ordinary or as an outlier


class NearestNeighbours(FromHistory):
    """A `Predictor`: a regression on the last 1.25 s, corrected by a local one on neighbours."""

    def __init__(self, history: History, fallback: Autoregression) -> None:
        super().__init__(history)
        self._fallback = fallback
        self._regression = Regression(FEATURES)
        self._features = np.zeros((MEMORY, FEATURES))
        self._changes_um = np.zeros((MEMORY, len(HORIZONS)))
        self._keys = np.zeros((len(_KEYS), MEMORY), np.float32)
        self._count = 0
        self._scales = _KEY_WEIGHTS**2

    @property
    def ready(self) -> bool:
        return self._fallback.ready

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        self._curve_um = None
        for examples in self._history.fresh:
            self._regression.add(examples.features, examples.changes_um)
            places = (self._count + np.arange(len(examples.features))) % MEMORY
            self._features[places] = examples.features
            self._changes_um[places] = examples.changes_um
            self._keys[:, places] = examples.features[:, _KEYS].T
            self._count += len(places)
            self._scales = _KEY_WEIGHTS**2 / (self._keys[:, : self._count : 16].var(axis=1) + 1e-6)

    def changes_um(self) -> Floats:
        now, factors = self._history.features(), self._regression.factors
        apart = np.zeros(min(self._count, MEMORY), np.float32)
        _add_distances(self._keys, now[_KEYS], self._scales, apart)
        count = min(_NEIGHBOURS, len(apart) // 2)
        nearest = apart.argpartition(count)[:count]
        inputs, apart = self._features.take(nearest, axis=0), apart[nearest]
        outputs = self._changes_um.take(nearest, axis=0)
        miss_um2 = (outputs[:, _JUDGED_AT] - inputs @ factors[:, _JUDGED_AT]) ** 2 + 1e-9
        usual_um2 = miss_um2.sum() / count
        roots = (1 - apart / (1.01 * apart.max() + 1e-9)) / np.sqrt(1 + miss_um2 / usual_um2)
        inputs *= roots[:, None]
        normal = inputs.T @ inputs
        normal.flat[:: len(normal) + 1] += _LOCAL_RIDGE * usual_um2 + roots @ roots * NOISE_UM**2
        # A local fit to what the neighbours' forecasts missed, needed for the present alone.
        votes = inputs @ solved(normal, now)
        local_um = (now - votes @ inputs) @ factors + votes * roots @ outputs
        # Large votes mean a moment unlike any before, such as a sigh, where the local fit is wild.
        plain_um = self._fallback.changes_um()
        return np.asarray(plain_um + (local_um - plain_um) / (1 + votes @ votes))


@kernel("void(f4[:, ::1], f8[::1], f8[::1], f4[::1])", allocates=False)
def _add_distances(keys: Floats, now: Floats, scales: Floats, apart: Floats) -> None:
    for key in range(len(now)):
        scale, value = np.float32(scales[key]), np.float32(now[key])
        for moment in range(len(apart)):
            apart[moment] += scale * (keys[key, moment] - value) * (keys[key, moment] - value)
