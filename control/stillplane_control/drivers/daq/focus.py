"""The focus on a drive that takes a voltage, and gives its position as another."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import Clock, FocusLimits
from stillplane_control.drivers.daq.card import Card
from stillplane_control.drivers.daq.monitor import Monitor, output_now_v
from stillplane_control.drivers.daq.output import ClockedOutput, Wanted
from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.paced_focus import PacedFocus, Sample
from stillplane_control.drivers.safety.focus import AT_A_LIMIT_UM
from stillplane_control.drivers.safety.voltage import Outputs
from stillplane_control.drivers.settings import DaqSettings, Depths, FocusSettings, SensorSettings
from stillplane_control.errors import DeviceError

_TICKS_A_QUEUE = 6  # so that the host may be late by five sixths of the queue
_LONGEST_TICK_S = 0.005  # positions must be fresh for each frame
_FIRST_LOOK_S = 0.04  # averages the mains hum away
_REMEMBERED_S = 2.0  # a drive that is found stuck got stuck within this time


class AnalogFocus(PacedFocus):
    """The output is left alone until the first move, and then starts from where the drive is."""

    def __init__(
        self,
        settings: FocusSettings,
        daq: DaqSettings,
        clock: Clock,
        sensor: SensorSettings | None,
    ) -> None:
        self._analog = analog = settings.analog
        name = f"The focus's output {analog.output}"
        limits = FocusLimits(settings.min_um, settings.max_um, settings.speed_um_per_s)
        tick_s = min(analog.queue_ms / 1000 / _TICKS_A_QUEUE, _LONGEST_TICK_S)
        super().__init__(name, limits, settings, clock, tick_s=tick_s, lateness_s=tick_s)
        self._card = card = Card(name, daq, settings.timeout_s)
        with on_failure(card.close):
            self.found_at_v = card.in_time(lambda: output_now_v(card, analog.output))
            """What the card was putting out, if it can tell."""
            self._monitor = card.in_time(lambda: Monitor(card, settings, clock, sensor))
            self.sensor = self._monitor.sensor
            """The motion sensor, if it is on the monitor's card."""
            self._measured_um = self._first_look_um()
            start_v = self._starting_v()
            outputs = Outputs.of_the_focus(settings)
            self.output = card.in_time(lambda: ClockedOutput(card, outputs, clock, start_v))
        self._fed = np.array([[clock.now_s()], [self._depth_um(self.output.last_v)]])
        self._monitor_error_um = self._measured_um - self._depth_um(start_v)
        self._resting_um: list[float] = []
        self._thread.start()

    def notes(self) -> list[str]:
        return self.output.notes("it", "focus.analog.queue_ms")

    def close(self) -> None:
        """Release the card, which keeps its voltage."""
        super().close()
        self._card.close()

    def _tick(self) -> list[Sample]:
        if self.output.is_playing or self._timeline.path_at(self._clock.now_s()):
            self._feed(self._planned_v)
        times_s, volts = self._monitor.read()
        depths_um = self._settings.mirrored(self._analog.monitored_um(volts))
        if len(depths_um):
            self._measured_um = float(depths_um[-1])
        commanded_um = np.interp(times_s, *self._fed)
        if (lost_s := self.output.lost_s) is not None:
            commanded_um = depths_um  # all that is known of the voltage
            self._find_output(depths_um[times_s > lost_s + self._settings.settle_ms / 1000])
        return list(zip(times_s, commanded_um, depths_um, strict=True))

    def _find_output(self, settled_um: Floats) -> None:
        """After an underflow, go on from where the drive has come to rest."""
        self._resting_um += settled_um.tolist()
        if len(self._resting_um) < max(_FIRST_LOOK_S * self._settings.rate_hz, 1):
            return
        rest_um, self._resting_um = float(np.mean(self._resting_um)) - self._monitor_error_um, []
        depth_um = float(np.clip(rest_um, self._fed[1].min(), self._fed[1].max()))
        if abs(depth_um - rest_um) > self._settings.stall_um:
            raise DeviceError(
                f"{self.name} stopped when the card's memory ran empty. The monitor says "
                f"{rest_um:.1f} µm, where it was never sent, so it is left alone. Check the cables."
            )
        self.output.resume(self._volts(depth_um))
        self._fed = np.array([[self._clock.now_s() - self._analog.queue_ms / 1000], [depth_um]])

    def _halt(self) -> None:
        if self._failure is None:
            self._let_go()
        elif self.output.is_playing:
            self.output.stop()

    def _let_go(self) -> None:
        """Go back to where the drive is, but only over ground just covered: the monitor may lie."""
        if not self.output.is_playing:
            return
        depth_um = float(np.clip(self._measured_um, self._fed[1].min(), self._fed[1].max()))
        rest_v = self._volts(depth_um)
        if abs(depth_um - self._fed[1, -1]) <= self._settings.stall_um:
            rest_v = self.output.last_v
        played_s = np.inf
        while self._clock.now_s() < played_s and self.output.lost_s is None:
            self._feed(lambda times_s: np.full(len(times_s), rest_v))
            if np.isclose(self.output.last_v, rest_v):
                queue_s = self._analog.queue_ms / 1000 + self.tick_s
                played_s = min(played_s, self._clock.now_s() + queue_s)
            self._clock.sleep_until(self._clock.now_s() + self.tick_s)
        self.output.stop()

    def _feed(self, wanted: Wanted) -> None:
        times_s, volts = self.output.feed(wanted)
        if not len(times_s):
            return
        old_s = self._fed[0]
        first = max(int(old_s.searchsorted(times_s[0] - _REMEMBERED_S)) - 1, 0)
        kept = self._fed[:, first : old_s.searchsorted(times_s[0])]
        self._fed = np.hstack([kept, [times_s, self._depth_um(volts)]])

    def _planned_v(self, times_s: Floats) -> Floats:
        """Where no path has begun, the output stays."""
        volts = np.full(len(times_s), self.output.last_v)
        depths_um = self._timeline.depths_um(times_s)
        volts[len(volts) - len(depths_um) :] = self._volts(depths_um)
        return volts

    def _first_look_um(self) -> float:
        clock = self._clock
        deadline_s = clock.now_s() + self._settings.timeout_s
        while clock.now_s() < deadline_s:
            clock.sleep_until(clock.now_s() + _FIRST_LOOK_S)
            if len(volts := self._card.in_time(self._monitor.read)[1]):
                return self._settings.mirrored(self._analog.monitored_um(float(volts.mean())))
        raise DeviceError(f"The input {self._analog.monitor} gives no samples. Check it in NI MAX.")

    def _starting_v(self) -> float:
        """A start that disagrees with the monitor would be a jump."""
        assert self._analog.limits_v is not None
        start_v = self._volts(self._measured_um) if self.found_at_v is None else self.found_at_v
        allowed_v = float(np.clip(start_v, *self._analog.limits_v))
        if abs(allowed_v - start_v) * self._analog.scale_um_per_v > AT_A_LIMIT_UM:
            raise DeviceError(
                f"{self.name} rests at {start_v:.3f} V, outside focus.analog.limits_v. Bring the "
                "focus within the rig's limits first, or change them."
            )
        if not abs(self._depth_um(allowed_v) - self._measured_um) <= self._settings.stall_um:
            raise DeviceError(
                f"{self.name} would start at {allowed_v:.3f} V, or {self._depth_um(allowed_v):.1f} "
                f"µm, but the monitor says {self._measured_um:.1f} µm. Check both cables, that the "
                "drive's servo is on, and the scales, zeros and limits in [focus.analog]."
            )
        return allowed_v

    def _volts(self, depths_um: Depths) -> Depths:
        return self._analog.output_v(self._settings.mirrored(depths_um))

    def _depth_um(self, volts: Depths) -> Depths:
        return self._settings.mirrored(self._analog.asked_um(volts))
