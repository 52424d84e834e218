"""The work done for each frame: read it, learn from it, move the focus, judge it."""

import numpy as np

from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.arrays import Floats
from stillplane_control.compensation.forecast import Forecast
from stillplane_control.compensation.outcome import PlaneAnchor, State, Timing, Verdict
from stillplane_control.compensation.reading import Reader, Reading
from stillplane_control.compensation.steering import Holding, Steering
from stillplane_control.devices import FocusTrace, Frame, Rig
from stillplane_control.settings import ControlSettings

_READ_BACK_KEPT_S = (1.0, 30.0)  # when frames are live, and when they are late
_DIMMED = 0.1
_OUT_OF_REACH_UM = 20.0  # so far beyond the travel that the laser is dimmed
_LOOK_AGAIN_S = 3.0  # never stay dim for longer, in case the forecast is wrong


class Tracker:
    """Holds the state of the closed loop. `steering` and `learning` may change between frames."""

    def __init__(
        self, rig: Rig, settings: ControlSettings, model: TrackModel, timing: Timing
    ) -> None:
        self._rig, self._settings, self._model = rig, settings, model
        scan, track = rig.scanner.format, settings.track
        self._delay_s = timing.stamp_delay_s if track.calibrate_delay else 0.0
        self._reader = Reader(model.gauge)
        self._trace = rig.focus.read_back()
        self._power, self._bright_s = 1.0, rig.clock.now_s()
        self._dim_spells: list[tuple[float, float]] = [(-np.inf, 1.0)]
        self._anchor_um2 = np.inf
        self.forecast = Forecast(model, settings.target, rig.clock.now_s(), scan.period_s)
        self.steering: Steering = Holding()
        self.learning = True
        self.dimming = False
        self.anchor: PlaneAnchor | None = None

    def wanted_um(self, times_s: Floats) -> Floats:
        return self.forecast.target_um(times_s + self._settings.track.timing_offset_ms / 1e3)

    def track(self, frame: Frame) -> Verdict:
        """Do all that one frame calls for."""
        grid, forecast, track = self._model.gauge.grid, self.forecast, self._settings.track
        start_s = frame.start_s - self._delay_s
        times_s = start_s + grid.pixel_of(grid.rows) * (frame.line_s if track.line_times else 1e-9)
        focus_um = self._focus_um(times_s)
        if self._rig.trigger is not None and track.use_trigger:
            forecast.hear(self._rig.trigger.events())
        pose_um, target_um = forecast.prepare(times_s)
        reading = self._reader.read(grid.reduce(frame.pixels), pose_um, focus_um, forecast.doubt_um)
        forecast.learn(start_s, times_s, reading if self.learning else None)
        self.steering.steer(self.wanted_um, start_s)
        if self.dimming:
            self._dim_out_of_reach()
        if reading is None:
            return self._coast(frame.number, start_s, target_um, focus_um)
        return self._judge(frame.number, times_s, pose_um, target_um, focus_um, reading, start_s)

    def _focus_um(self, times_s: Floats) -> Floats:
        kept_s = _READ_BACK_KEPT_S[not self._rig.scanner.format.live]
        trace = FocusTrace.joined([self._trace, self._rig.focus.read_back()])
        self._trace = trace.since(times_s[0] - kept_s)
        return self._trace.measured_at(times_s)

    def _judge(
        self, number: int, times_s: Floats, pose_um: Floats, target_um: Floats, focus_um: Floats,
        reading: Reading, start_s: float,
    ) -> Verdict:  # fmt: skip
        target_um = target_um + reading.depth_um
        unknown_um2 = reading.variance_um2 + self._model.uncertainty_um**2
        residual_um = float(np.sqrt(np.mean((focus_um - target_um) ** 2) + unknown_um2))
        valid = residual_um <= self._settings.target.tolerance_um
        state: State = "locked" if valid else "settling"
        if not valid and self._beyond_um(target_um).max() > 0:
            state = "out of reach"
        if reading.variance_um2 < self._anchor_um2:
            middle = len(times_s) // 2
            self.anchor = PlaneAnchor(float(times_s[middle]), float(target_um[middle]))
            self._anchor_um2 = reading.variance_um2
        shifts = slice(1, 1 + len(reading.sideways_um))
        moved_um = (
            pose_um[:, shifts].mean(axis=0)
            + reading.sideways_um
            - self._model.motion.mean_um[shifts]
        )
        x_um, y_um = moved_um @ self._model.gauge.sideways
        return Verdict(
            number, start_s, valid, state, residual_um, float(target_um.mean()),
            float(focus_um.mean()), float(x_um), float(y_um), self._power_at(start_s),
        )  # fmt: skip

    def _coast(self, number: int, start_s: float, target_um: Floats, focus_um: Floats) -> Verdict:
        state: State = "out of reach" if self._beyond_um(target_um).max() > 0 else "coasting"
        return Verdict(
            number, start_s, False, state, target_um=float(target_um.mean()),
            focus_um=float(focus_um.mean()), laser_power=self._power_at(start_s),
        )  # fmt: skip

    def _beyond_um(self, depths_um: Floats) -> Floats:
        limits = self._rig.focus.limits
        return np.maximum(limits.min_um - depths_um, depths_um - limits.max_um)

    def _dim_out_of_reach(self) -> None:
        """Spare the sample until the next chance to act, if the target stays out of reach."""
        now_s = self._rig.clock.now_s()
        times_s = now_s + np.linspace(0, 1.2 * self._rig.scanner.format.period_s, 4)
        away = self._beyond_um(self.forecast.target_um(times_s)).min() > _OUT_OF_REACH_UM
        if not away or now_s > self._bright_s + _LOOK_AGAIN_S + 0.2:
            self._bright_s = now_s
        power = _DIMMED if away and now_s < self._bright_s + _LOOK_AGAIN_S else 1.0
        if power != self._power:
            self._rig.laser.set_power(power)
            self._power = power
            self._dim_spells = [*self._dim_spells[-7:], (now_s, power)]

    def _power_at(self, start_s: float) -> float:
        middle_s = start_s + self._rig.scanner.format.period_s / 2
        return next(
            (power for since_s, power in reversed(self._dim_spells) if since_s <= middle_s), 1.0
        )
