"""The work done for each frame: read it, learn from it, move the focus, judge it."""

import math

import numpy as np

from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.dimmer import Dimmer
from stillplane_control.compensation.forecast import Expectation, Forecast
from stillplane_control.compensation.outcome import PlaneAnchor, State, Timing, Verdict
from stillplane_control.compensation.reach import all_seen_from_lookout, lookout_depth_um
from stillplane_control.compensation.reading import Reader, Reading
from stillplane_control.compensation.steering import Steering
from stillplane_control.devices import FocusTrace, Frame, Rig
from stillplane_control.settings import ControlSettings

_COAST_S = 3.0  # with nothing in view for longer, the specimen may have shifted: search for it
_LOOKOUT_RISES_UM = 0.05  # a frame, so that it follows a baseline that rises
_SCALE_ERROR = 0.1
_USUAL_GAP_S = 0.005
_LATELY_S = 0.1
_SEARCH_PERIOD_S = 1.5
_SEARCH_GROWS_UM_PER_S = 100.0


class Tracker:
    """Holds the state of the closed loop. It moves nothing until it is given a steering."""

    def __init__(
        self, rig: Rig, settings: ControlSettings, model: TrackModel, timing: Timing
    ) -> None:
        self._rig, self._settings, self._model = rig, settings, model
        self._delay_s = timing.stamp_delay_s if settings.track.calibrate_delay else 0.0
        self._reader, self._dimmer = Reader(model), Dimmer(rig)
        self._trace = rig.focus.read_back()
        self._seen_s = self._frame_s = rig.clock.now_s()
        self._anchor_um2 = math.inf
        self._has_lookout = all_seen_from_lookout(model)
        self._lookout_um = lookout_depth_um(model, settings.target)
        self.forecast = Forecast(model, settings.target, self._seen_s, rig.scanner.format.period_s)
        self.steering: Steering | None = None
        self.learning = True
        self.anchor: PlaneAnchor | None = None
        """The best-measured sighting of the target so far."""

    def track(self, frame: Frame) -> Verdict:
        """Do all that one frame calls for."""
        grid, forecast, track = self._model.gauge.grid, self.forecast, self._settings.track
        self._frame_s = start_s = frame.start_s - self._delay_s
        line_s = frame.line_s if track.line_times else 1e-9
        times_s = start_s + grid.pixel_of(grid.rows) * line_s
        self._trace = FocusTrace.joined(
            [self._trace.since(start_s - _LATELY_S), self._rig.focus.read_back()]
        )
        focus_um = self._trace.measured_at(times_s)
        if self._rig.trigger is not None and track.use_trigger:
            forecast.hear(self._rig.trigger.events())
        expected = forecast.expect(start_s, times_s, focus_um)
        image = grid.reduce(frame.pixels)
        reading = self._reader.read(image, expected.pose_um, focus_um, forecast.doubt_um)
        if reading:
            if unsampled_um2 := _unsampled_um2(self._trace, times_s):
                reading = reading.doubted(unsampled_um2)
            if start_s > self._seen_s + _COAST_S:
                forecast.rhythms.doubt_baseline(float(np.abs(reading.depth_um).mean()))
            self._seen_s = start_s
            seen_um = float(np.mean(expected.target_um + reading.depth_um))
            self._lookout_um = max(self._lookout_um - _LOOKOUT_RISES_UM, seen_um)
        forecast.learn(expected, reading if self.learning else None)
        if self.steering:
            self.steering.steer(self._wanted_um, start_s)
            if self._rig.scanner.format.live:
                self._dimmer.adjust(self._wanted_um)
        return self._judge(frame.number, expected, focus_um, reading)

    def _wanted_um(self, times_s: Floats) -> Floats:
        depths_um = self.forecast.target_um(times_s + self._settings.track.timing_offset_ms / 1e3)
        if self._has_lookout and self.forecast.clueless:
            depths_um = np.full(len(times_s), self._lookout_um)
        if self._frame_s < self._seen_s + _COAST_S or not self._rig.scanner.format.live:
            return depths_um
        limits, searched_s = self._rig.focus.limits, times_s - self._seen_s - _COAST_S
        reach_um = np.minimum(
            _SEARCH_GROWS_UM_PER_S * searched_s, (limits.max_um - limits.min_um) / 2
        )
        return np.asarray(depths_um + reach_um * np.sin(2 * np.pi * searched_s / _SEARCH_PERIOD_S))

    def _judge(
        self, number: int, expected: Expectation, focus_um: Floats, reading: Reading | None
    ) -> Verdict:
        target_um, shift_um = expected.target_um, np.full(2, math.nan)
        if reading:
            target_um, unknown_um2 = target_um + reading.depth_um, reading.variance_um2
            shift_um = self._shift_um(expected, reading)
            # Depths far from the focus rest on the stack's scale, which may be some per cent off.
            off_um2 = _SCALE_ERROR**2 * float(np.mean((focus_um - target_um) ** 2))
            self._note_anchor(expected.times_s, target_um, unknown_um2 + off_um2)
        else:
            unknown_um2 = self.forecast.blind_variance_um2()
        unknown_um2 += self._model.uncertainty_um**2
        residual_um = math.sqrt(np.mean((focus_um - target_um) ** 2) + unknown_um2)
        valid = reading is not None and residual_um <= self._settings.target.tolerance_um
        state: State = "locked" if valid else "settling" if reading else "coasting"
        if not valid and self._rig.focus.limits.beyond_um(target_um).max() > 0:
            state = "out of reach"
        return Verdict(
            number, expected.start_s, valid, state, residual_um, float(target_um.mean()),
            float(focus_um.mean()), float(shift_um[0]), float(shift_um[1]),
            self._dimmer.power_at(float(expected.times_s.mean())),
        )  # fmt: skip

    def _shift_um(self, expected: Expectation, reading: Reading) -> Floats:
        moved_um = expected.pose_um.mean(axis=0) - self._model.motion.mean_um
        sideways_um = moved_um[1 : 1 + len(reading.sideways_um)] + reading.sideways_um
        return np.asarray(sideways_um @ self._model.gauge.sideways)

    def _note_anchor(self, times_s: Floats, target_um: Floats, variance_um2: float) -> None:
        if variance_um2 < self._anchor_um2:
            middle = len(times_s) // 2
            self.anchor = PlaneAnchor(float(times_s[middle]), float(target_um[middle]))
            self._anchor_um2 = variance_um2


def _unsampled_um2(trace: FocusTrace, times_s: Floats) -> float:
    """The mean square error of the focus at these times that gaps in the read-back may cause."""
    after = trace.times_s[1:-1].searchsorted(times_s) + 1
    since_s, until_s = times_s - trace.times_s[after - 1], trace.times_s[after] - times_s
    if (since_s + np.abs(until_s)).max() <= _USUAL_GAP_S:
        return 0.0
    lately_s, step_s = np.linspace(times_s[-1] - _LATELY_S, times_s[-1], 9, retstep=True)
    speeds = np.diff(trace.measured_at(lately_s)) / step_s
    bend_um = rms(np.diff(speeds) / step_s) * since_s * until_s / 2
    return rms(np.where(until_s < 0, speeds[-2] * until_s, bend_um)) ** 2
