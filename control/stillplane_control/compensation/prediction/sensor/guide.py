"""Says where the target will be by a motion sensor, for as long as the images bear that out."""

from collections import deque
from collections.abc import Callable

import numpy as np

from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.prediction.sensor.depth_map import DepthMap, fit_map
from stillplane_control.compensation.prediction.sensor.lookahead import Lookahead
from stillplane_control.compensation.prediction.sensor.waveform import SMOOTHED_S, Waveform
from stillplane_control.devices import Clock, Sensor, SensorTrace
from stillplane_control.settings import Target

_LEAST_HEARD_S = 1.0
_SAMPLES_A_FRAME, _LONGEST_SAMPLE_S = 4, 0.02
_SAMPLES_KEPT_S = 20.0
_EDGE_S = 0.1  # of the waveform's ends, where a lag would reach past them
_SWEEP_TICK_S = 0.01
_SWEEP_ERROR_UM = 5.0  # the model's word on the sweep is only a start
_REFIT_S = 0.3
_OWN_FRAMES = 60  # from then on the frames' own readings suffice
_SETTLED_FRAMES = 180  # and from then on the sensor has to agree with them
_JUDGED_FRAMES = 90
_DISAGREES = 0.5  # the share of the motion that it leaves, in the upper quartile
_ACTS_AFTER_S = 0.008  # and the dead time: how far ahead a path matters most
_BLEND_FRAMES = 90
_STANDS_OUT = 2.0  # of the sensor's usual miss
_OVERREACH = 0.5  # of all the depths seen; a knock must not fling the objective


class SensorGuide:
    """Blends the sensor's word with the frames' own forecast, by how each has lately missed.

    `fault` says why the sensor was dropped, if it was. `heard` is what was read of it before.
    """

    def __init__(
        self,
        sensor: Sensor,
        clock: Clock,
        model: TrackModel,
        target: Target,
        dead_time_s: float,
        heard: SensorTrace | None = None,
    ) -> None:
        self._sensor, self._clock, self._tolerance_um = sensor, clock, target.tolerance_um
        self._has_pauses = bool(model.motion.gasps and model.motion.gasps.are_breaths)
        self._horizon_s = dead_time_s + _ACTS_AFTER_S
        self._waveform = Waveform()
        if heard:
            self._waveform.extend(heard)
        self._lookahead: Lookahead | None = None
        self._map: DepthMap | None = None
        watched_s = model.motion.watched_s()
        times_s = np.arange(watched_s[0], watched_s[-1], _SWEEP_TICK_S)
        depths_um = model.target_um(times_s, target)
        self._samples = np.column_stack([times_s, depths_um, 0 * times_s + _SWEEP_ERROR_UM**2])
        self._range_um, self._swept_until_s = (depths_um.min(), depths_um.max()), times_s[-1]
        self._misses_um: deque[tuple[float, float]] = deque(maxlen=_JUDGED_FRAMES)
        self._guesses: deque[tuple[float, float, float]] = deque(maxlen=10_000)
        self._errors_um2 = np.diag([1e-3, 1.0])  # of the sensor and the forecast
        self._frames, self._fitted_s = 0, -np.inf
        self._resting_um = float(np.median(depths_um))
        self.fault: str | None = None
        self._listen()
        self._samples = self._heard(self._samples[times_s < clock.now_s()])
        self._refit()

    @property
    def ready(self) -> bool:
        return self.fault is None and self._map is not None

    def notes(self) -> tuple[str, ...]:
        return (f"The motion sensor was dropped, because {self.fault}.",) if self.fault else ()

    def target_um(self, times_s: Floats, forecast: Callable[[Floats], Floats] | None) -> Floats:
        """Without a sensor to go by it is the forecast, or failing that the usual depth."""
        self._listen()
        if self.fault or self._map is None or self._lookahead is None:
            return forecast(times_s) if forecast else np.full(len(times_s), self._resting_um)
        low_um, high_um = self._range_um
        beyond_um = _OVERREACH * (high_um - low_um) + self._tolerance_um
        sensed_um = self._map.depth_um(self._lookahead.levels(), times_s)
        sensed_um = np.clip(sensed_um, low_um - beyond_um, high_um + beyond_um)
        if forecast is None:
            return sensed_um
        forecast_um, acts_s = forecast(times_s), self._clock.now_s() + self._horizon_s
        at = min(int(times_s.searchsorted(acts_s)), len(times_s) - 1)
        self._guesses.append((times_s[at], sensed_um[at], forecast_um[at]))
        (own, both), (_, other) = self._errors_um2
        share = min(max((other - both) / (own + other - 2 * both + 1e-12), 0), 1)
        news_um = sensed_um - forecast_um
        if self._has_pauses:  # in which the forecast is all but exact, and has the heartbeat
            usual_um = np.median([each for each, _ in self._misses_um] or [np.inf])
            news_um -= news_um.clip(-_STANDS_OUT * usual_um, _STANDS_OUT * usual_um)
        return np.asarray(forecast_um + share * news_um)

    def felt_um(self, times_s: Floats) -> Floats:
        """Where the target was at recent times, by the sensor alone. It must be `ready`."""
        assert self._map is not None
        self._listen()
        last_s = self._waveform.times_s[-1] - SMOOTHED_S

        def levels(at_s: Floats) -> Floats:
            return self._waveform.around(np.minimum(at_s, last_s))

        return self._map.depth_um(levels, times_s)

    def learn(self, times_s: Floats, seen_um: Floats, variance_um2: Floats | float) -> None:
        """Hear where a frame showed the target, row by row."""
        self._listen()
        if self.fault:
            return
        self._frames += 1
        self._score(times_s, seen_um)
        samples = max(_SAMPLES_A_FRAME, int(np.ptp(times_s) / _LONGEST_SAMPLE_S))
        step = max(len(times_s) // samples, 1)
        rows = np.column_stack([times_s, seen_um, 0 * times_s + variance_um2])[step // 2 :: step]
        if self._map:
            heard = rows[rows[:, 0] + self._map.lag_s < self._waveform.times_s[-1] - 0.015]
            if len(heard):
                miss_um = rms(heard[:, 1] - self._map.depth_um(self._waveform.around, heard[:, 0]))
                self._misses_um.append((miss_um, heard[:, 1].mean()))
        recent = self._samples[:, 0] > times_s[0] - _SAMPLES_KEPT_S
        if self._frames == _OWN_FRAMES:
            recent &= self._samples[:, 0] > self._swept_until_s
        self._samples = np.vstack([self._samples[recent], rows])
        if self._clock.now_s() > self._fitted_s + _REFIT_S:
            self._refit()

    def _listen(self) -> None:
        if self.fault is None:
            self._waveform.extend(self._sensor.read())
            if self._waveform.is_silent(self._clock.now_s()):
                self.fault = "it stopped sending"

    def _heard(self, samples: Floats) -> Floats:
        if self.fault:
            return samples
        first_s, last_s = self._waveform.times_s[[0, -1]]
        times_s = samples[:, 0]
        return np.asarray(samples[(times_s > first_s + _EDGE_S) & (times_s < last_s - _EDGE_S)])

    def _refit(self) -> None:
        self._fitted_s, samples = self._clock.now_s(), self._heard(self._samples)
        if self.fault or len(samples) < 2 or np.ptp(samples[:, 0]) < _LEAST_HEARD_S:
            return
        if self._waveform.saturates():
            self.fault = "it saturates; lower its gain, or widen the input's range"
        elif self._frames > _SETTLED_FRAMES and self._disagrees():
            self.fault = "it disagrees with the images; check that it still lies in place"
        lag_s = self._map.better_lag_s if self._map and self._frames > _OWN_FRAMES else None
        self._map = fit_map(self._waveform, samples, lag_s)
        self._lookahead = self._lookahead or Lookahead(self._waveform)
        self._lookahead.learn()
        self._range_um = samples[:, 1].min(), samples[:, 1].max()
        self._resting_um = float(np.median(samples[:, 1]))

    def _disagrees(self) -> bool:
        if len(self._misses_um) < _JUDGED_FRAMES:
            return False
        misses_um, depths_um = np.transpose(self._misses_um)
        allowed_um = max(_DISAGREES * depths_um.std(), self._tolerance_um)
        return bool(np.percentile(misses_um, 75) > allowed_um)

    def _score(self, times_s: Floats, seen_um: Floats) -> None:
        guesses = []
        while self._guesses and self._guesses[0][0] < times_s[-1]:
            if (guess := self._guesses.popleft())[0] > times_s[0]:
                guesses.append(guess)
        if guesses:
            at_s, *guessed_um = np.transpose(guesses)
            errors_um = np.array(guessed_um) - np.interp(at_s, times_s, seen_um)
            share = 1 / min(1 + self._frames / 4, _BLEND_FRAMES)  # forgets a bad start
            self._errors_um2 += share * (errors_um @ errors_um.T / len(at_s) - self._errors_um2)
