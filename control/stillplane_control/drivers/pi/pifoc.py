"""The focus on a PI controller: paths are streamed to it, or played from its wave table."""

from contextlib import closing

from stillplane_control.devices import Clock, FocusPath
from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.paced_focus import PacedFocus, Sample
from stillplane_control.drivers.pi.axis import Axis
from stillplane_control.drivers.pi.link import ANALOG_TARGET, GcsLink, RefusedError
from stillplane_control.drivers.pi.pace import measure_pace
from stillplane_control.drivers.pi.stream import TargetStream
from stillplane_control.drivers.pi.summed import SummedTarget
from stillplane_control.drivers.pi.wave import WaveGenerator, why_no_wave
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.drivers.timeline import depths_at


class Pifoc(PacedFocus):
    """Opening measures the link and moves nothing.

    It is `summed` while the analog input sets the target, or may: the first move settles that.
    """

    def __init__(self, settings: FocusSettings, clock: Clock) -> None:
        link = GcsLink(settings)
        with on_failure(link.close):
            self.axis = axis = Axis(link, settings)
            self.pace = pace = measure_pace(axis, settings.rate_hz, clock)
            self.why_no_wave = why_no_wave(axis, pace, settings)
            self.wave = None if self.why_no_wave else WaveGenerator(axis, pace, settings, clock)
            self.summed = SummedTarget(axis, settings, clock) if axis.may_be_summed else None
            self._commanded_um = self.summed.home_um if self.summed else axis.target_um()
        self._stream = TargetStream(axis, pace, clock)
        limits = self.summed.widened(axis.limits) if self.summed else axis.limits
        super().__init__(
            link.name, limits, settings, clock, tick_s=pace.tick_s, lateness_s=pace.lateness_s
        )
        self._thread.start()

    def notes(self) -> list[str]:
        rate_hz, speed, summed = 1 / self.tick_s, self.limits.speed_um_per_s, self.summed
        moved_um = self.limits.microscope_um or 0.0
        notes = {
            f"The focus's link carried {rate_hz:.0f} targets a second.": (
                round(rate_hz) < round(self._settings.rate_hz)
            ),
            f"The focus controller's VEL held it to {speed:g} µm/s.": (
                speed < self._settings.speed_um_per_s
            ),
            f"The microscope moved its own z by {moved_um:+.1f} µm, which the depths leave out.": (
                abs(moved_um) > 1
            ),
            "The focus was held back, as the microscope's own z left it too little travel.": (
                summed and summed.was_held_back
            ),
        }
        return [*(note for note, applies in notes.items() if applies), *super().notes()]

    def close(self) -> None:
        """Hang up, with the axis back under the control that it was found under."""
        if not self._closing:
            super().close()
            with closing(self.axis.link):
                (self.summed or self.axis).hand_back()

    def _tick(self) -> list[Sample]:
        try:
            return self._pass_on(self._timeline.path_at(self._clock.now_s()))
        except RefusedError:
            if self.axis.is_summed or self.axis.link.last_refusal != ANALOG_TARGET:
                raise
        self._stream.forget()
        self.axis.add_to_input()
        self.summed = self.summed or SummedTarget(self.axis, self._settings, self._clock)
        self.wave = None
        return []

    def _pass_on(self, path: FocusPath | None) -> list[Sample]:
        if path is not None:
            self.axis.take_over()
        if not self.axis.may_be_summed:
            self.summed = None
        if self.wave:
            self.wave.tick(path)
        if path is not None:
            self._commanded_um = float(depths_at(path, self._clock.now_s()))
        if self.summed:
            return self._add(self.summed, None if path is None else self._commanded_um)
        is_streamed = path is not None and not (self.wave and self.wave.playing)
        move = self.axis.move_line(self._commanded_um) if is_streamed else ""
        return self._stream.tick(self._commanded_um, move)

    def _add(self, summed: SummedTarget, depth_um: float | None) -> list[Sample]:
        move = summed.command(depth_um)
        samples = [summed.seen(each) for each in self._stream.tick(summed.sent_um, move)]
        self.limits = summed.widened(self.limits)
        return samples

    def _halt(self) -> None:
        if self.summed:
            self.summed.stay()  # an offset stays by itself, and `STP` would detach the input
            return
        self.axis.halt(wave_may_play=self.wave is not None)
        if self.wave:
            self.wave.playing = False
        if self._failure is None:
            self._commanded_um = self.axis.target_um()

    def _let_go(self) -> None:
        if self.summed:
            self.summed.let_go()
            return
        if self.wave:
            self.wave.switch(False)
        self.axis.hold()
