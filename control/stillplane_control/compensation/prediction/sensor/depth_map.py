"""How a sensor's level maps to the target's depth, fitted to what the frames have shown."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.arrays import Floats, robust_sigma
from stillplane_control.compensation.prediction.sensor.lookahead import Levels
from stillplane_control.compensation.prediction.sensor.waveform import Waveform

_LAGS_S = np.arange(-0.02, 0.0801, 0.004)
_LAG_SAMPLES = 300
_TAPS_S = np.array([-0.01, 0, 0.01])  # slope and curvature stand for a filter, or a lag's error
_MEMORY_S = 8.0
_TREND_S = 3.0  # drifts are carried on for this long past the last observation
_APART_S = 0.15  # errors closer in time than this are much the same
_LEAST_ERROR_UM = 0.1
_DRIFT_UM_PER_S = 0.05
# What each feature may add, as a share of the motion: offset, level, its square and cube, slope,
# curvature, and the drift of the gain in a second.
_SPREADS = np.array([1e3, 10, 0.5, 0.3, 0.5, 0.2, 0.003])


@frozen(eq=False)
class DepthMap:
    """A cubic in the level `lag_s` later, which goes on straight beyond the usual `ends`."""

    lag_s: float
    ends: tuple[float, float]
    epoch_s: float
    factors_um: Floats

    def depth_um(self, levels: Levels, times_s: Floats) -> Floats:
        return self.features(levels, times_s) @ self.factors_um

    @property
    def better_lag_s(self) -> float:
        """The lag at which the slope would be less needed."""
        _, level_um, _, _, slope_um, *_ = self.factors_um.tolist()
        step = slope_um * level_um / (level_um**2 + slope_um**2 + _LEAST_ERROR_UM**2)
        return float(np.clip(self.lag_s + _TAPS_S[-1] * step, _LAGS_S[0], _LAGS_S[-1]))

    def features(self, levels: Levels, times_s: Floats) -> Floats:
        low, high = self.ends
        taps = levels(times_s + self.lag_s + _TAPS_S[:, None])
        before, level, after = (2 * taps - low - high) / (high - low + 1e-30)
        within = np.minimum(np.maximum(level, -1), 1)
        since_s = np.minimum(times_s - self.epoch_s, _TREND_S)
        bows = within * (2 * level - within), within**2 * (3 * level - 2 * within)
        changes = after - before, after + before - 2 * level
        return np.array([0 * level + 1, level, *bows, *changes, since_s * level, since_s]).T


def fit_map(waveform: Waveform, samples: Floats, lag_s: float | None) -> DepthMap:
    """`samples` has rows of time, depth and variance. A lag that is not given is sought."""
    times_s, depths_um, variances_um2 = samples.T
    levels = waveform.around
    if lag_s is None:
        lag_s = _best_lag_s(levels, samples[:: 1 + len(samples) // _LAG_SAMPLES])
    low, high = np.percentile(levels(times_s + lag_s), [2, 96]).tolist()
    blank = DepthMap(lag_s, (low, high), float(times_s[-1]), np.empty(0))
    features, mean_um = blank.features(levels, times_s), depths_um.mean()
    size_um = np.ptp(np.percentile(depths_um, [2, 98])) / 2 + _LEAST_ERROR_UM
    prior = np.diag(np.append(size_um * _SPREADS, _DRIFT_UM_PER_S) ** -2.0)
    worth = np.exp((times_s - times_s[-1]) / _MEMORY_S) * np.median(np.diff(times_s)) / _APART_S
    left_um = np.zeros(len(times_s))
    for _ in range(4):
        usual_um2 = robust_sigma(left_um) ** 2 + _LEAST_ERROR_UM**2
        weighted = features.T * worth / (variances_um2 + usual_um2 + left_um**2 / 9)
        factors_um = np.linalg.solve(weighted @ features + prior, weighted @ (depths_um - mean_um))
        left_um = depths_um - mean_um - features @ factors_um
    factors_um[0] += mean_um
    return evolve(blank, factors_um=factors_um)


def _best_lag_s(levels: Levels, samples: Floats) -> float:
    times_s, depths_um, _ = samples.T
    seen = levels(times_s + _LAGS_S[:, None])
    seen = seen - seen.mean(axis=1, keepdims=True)
    alike = np.abs(seen @ depths_um) / (np.linalg.norm(seen, axis=1) + 1e-30)
    return float(_LAGS_S[alike.argmax()])
