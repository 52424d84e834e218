"""Predicts motion from its own past, assuming no period."""

import numpy as np
from scipy.interpolate import CubicSpline

from stillplane_control.arrays import Floats, Ints

AHEAD = np.arange(0, 56.25, 0.25)
"""The times of a forecast, in samples after the last."""

_HORIZONS = np.array([1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 24, 32, 44, 56])
_SPREAD = CubicSpline(np.append(0, _HORIZONS), np.eye(len(_HORIZONS) + 1))(AHEAD)[:, 1:]
_PLAIN_LAGS = np.arange(1, 49)
_LAGS = np.array([
    1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 19, 22, 25, 28, 32, 36, 40, 46, 52, 60, 70, 82, 96, 112,
    132, 156, 184, 216, 254, 300,
])  # fmt: skip
_PAST = _LAGS[-1] + _HORIZONS[-1] + 16
_STRIDE = 2  # neighbouring samples make nearly the same example
_MEMORY = 6000  # examples, 50 s at 30 frames a second
_NOISE_UM = 0.02
_LEVEL_SAMPLES = 700
_PULSE_AGES = np.array([0, 6, 12, 20, 30, 45, 70])
_MIN_EXAMPLES = 150
_PRACTISED_EXAMPLES = 500

_KEY_LAGS = np.searchsorted(_LAGS, [4, 10, 22, 46, 96])
_KEY_WEIGHTS = np.array([0.8, 0.9, 0.9, 0.6, 0.3])
_LEVEL_WEIGHT = 0.4
_NEIGHBOURS = 700
_LOCAL_RIDGE = 3.0
_JUDGED_AT = 5  # the horizon by which an example counts as ordinary or freak


class _Regression:
    """Least squares that slowly forgets."""

    def __init__(self, inputs: int) -> None:
        self._normal = np.zeros((inputs, inputs))
        self._pull = np.zeros((inputs, len(_HORIZONS)))
        self.count = 0.0

    def add(self, inputs: Floats, outputs: Floats) -> None:
        kept = 1 - len(inputs) / _MEMORY
        self._normal = kept * self._normal + inputs.T @ inputs
        self._pull = kept * self._pull + inputs.T @ outputs
        self.count = kept * self.count + len(inputs)

    def solve(self) -> Floats:
        ridge = (self.count * _NOISE_UM**2 + 1) * np.eye(len(self._normal))
        return np.asarray(np.linalg.solve(self._normal + ridge, self._pull))


class Patterns:
    """Takes evenly spaced depths, and forecasts them at `AHEAD` in two ways.

    `plain_um` is ordinary linear prediction. `by_analogy_um` has a longer memory, and corrects
    itself by what happened after the most similar moments of the past: it knows a pause from
    the middle of a breath.
    """

    def __init__(self, depth_um: float) -> None:
        self._depths_um = np.full(_PAST, depth_um)
        self._levels_um = np.full(_PAST, depth_um)
        self._pulse_ages = np.full(_PAST, np.inf)
        self._seen = np.zeros(_PAST, bool)
        width = self._inputs(np.array([_PAST - 1])).shape[1]
        self._plain, self._linear = _Regression(len(_PLAIN_LAGS)), _Regression(width)
        self._past_inputs = np.zeros((_MEMORY, width))
        self._past_outputs = np.zeros((_MEMORY, len(_HORIZONS)))
        self._keys = np.zeros((self._key(self._past_inputs[:1]).shape[1], _MEMORY), np.float32)
        self._examples = 0
        self._largest_change_um = 0.0

    @property
    def last_um(self) -> float:
        return float(self._depths_um[-1])

    @property
    def ready(self) -> bool:
        return self._examples >= _MIN_EXAMPLES

    @property
    def practised(self) -> bool:
        """Whether it has seen enough to be steered by."""
        return self._examples >= _PRACTISED_EXAMPLES

    def extend(self, depths_um: Floats, seen: bool, pulse_ages: Floats) -> None:
        """Append a few samples. Those not seen are guesses, which fill the gap but teach nothing.

        `pulse_ages` count the samples since the last trigger pulse.
        """
        count = len(depths_um)
        level_um = self._levels_um[-1] + np.cumsum(depths_um - self._levels_um[-1]) / _LEVEL_SAMPLES
        for series, new in (
            (self._depths_um, depths_um), (self._levels_um, level_um),
            (self._pulse_ages, pulse_ages), (self._seen, np.full(count, seen)),
        ):  # fmt: skip
            series[:] = np.concatenate([series[count:], new])
        moments = np.arange(_PAST - count + _STRIDE - 1, _PAST, _STRIDE) - _HORIZONS[-1]
        if self._seen[moments[0] - _PLAIN_LAGS[-1] :].all():
            self._remember(moments)

    def plain_um(self) -> Floats:
        return self._forecast_um(
            self._changes(np.array([_PAST - 1]), -_PLAIN_LAGS)[0] @ self._plain.solve()
        )

    def by_analogy_um(self) -> Floats:
        now, factors = self._inputs(np.array([_PAST - 1])), self._linear.solve()
        keys = self._keys[:, : self._examples]
        scale = self._key_weights(keys)
        apart = scale @ np.square(keys - self._key(now).T.astype(np.float32))
        count = min(_NEIGHBOURS, len(apart) // 2)
        nearest = np.argpartition(apart, count)[:count]
        weights = (1 - apart[nearest] / (1.01 * apart[nearest].max() + 1e-9)) ** 2
        inputs = self._past_inputs[nearest]
        missed = self._past_outputs[nearest] - inputs @ factors
        miss_um2 = missed[:, _JUDGED_AT] ** 2 + 1e-9
        weights = weights / (1 + miss_um2 / miss_um2.mean())
        weighted = inputs.T * weights
        ridge = _LOCAL_RIDGE * miss_um2.mean() + weights.sum() * _NOISE_UM**2
        local = np.linalg.solve(
            weighted @ inputs + ridge * np.eye(len(weighted)), weighted @ missed
        )
        return self._forecast_um(now[0] @ (factors + local))

    def _remember(self, moments: Ints) -> None:
        inputs, outputs = self._inputs(moments), self._changes(moments, _HORIZONS)
        self._plain.add(self._changes(moments, -_PLAIN_LAGS), outputs)
        self._linear.add(inputs, outputs)
        places = (self._examples + np.arange(len(moments))) % _MEMORY
        self._past_inputs[places], self._past_outputs[places] = inputs, outputs
        self._keys[:, places] = self._key(inputs).T
        self._examples += len(moments)
        self._largest_change_um = max(self._largest_change_um, float(np.abs(outputs).max()))

    def _changes(self, moments: Ints, offsets: Ints) -> Floats:
        depths_um = self._depths_um
        return np.asarray(depths_um[moments[:, None] + offsets] - depths_um[moments, None])

    def _inputs(self, moments: Ints) -> Floats:
        ages = np.minimum(self._pulse_ages[moments, None], 1e3)
        pulse = np.exp(-np.minimum(((ages - _PULSE_AGES) / (4 + _PULSE_AGES / 3)) ** 2, 50))
        level_um = self._depths_um[moments] - self._levels_um[moments]
        return np.column_stack(
            [self._changes(moments, -_LAGS), level_um, np.ones(len(moments)), pulse]
        )

    @staticmethod
    def _key(inputs: Floats) -> Floats:
        """What makes two moments alike: recent changes, and the level."""
        return inputs[:, [*_KEY_LAGS, len(_LAGS)]]

    @staticmethod
    def _key_weights(keys: Floats) -> Floats:
        variance = keys[:, ::16].var(axis=1) + 1e-6
        return np.asarray(np.append(_KEY_WEIGHTS, _LEVEL_WEIGHT) ** 2 / variance, np.float32)

    def _forecast_um(self, changes_um: Floats) -> Floats:
        most_um = self._largest_change_um
        return np.asarray(self.last_um + _SPREAD @ np.clip(changes_um, -most_um, most_um))
