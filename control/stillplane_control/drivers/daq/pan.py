"""The pan as voltages on the offset inputs of the scan mirrors. Zero volts is no shift."""

import threading

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import Clock, FocusPath, PanPath
from stillplane_control.drivers.daq.card import Card
from stillplane_control.drivers.daq.output import ClockedOutput, Wanted
from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.safety.voltage import Outputs
from stillplane_control.drivers.settings import DaqSettings, PanSettings
from stillplane_control.drivers.timeline import Timeline
from stillplane_control.errors import DeviceError
from stillplane_control.host_clock import favour_this_thread

_TICKS_A_QUEUE = 4
_SPEED_UM_PER_S = 10_000.0  # twice what the controller asks for, and far below a scan's own


class AnalogPan:
    """The outputs are left alone until the first path. `stop` returns them to zero."""

    def __init__(self, settings: PanSettings, daq: DaqSettings, clock: Clock) -> None:
        self.reach_um, self._settings, self._clock = settings.reach_um, settings, clock
        channels = tuple(settings.outputs.values())
        self._card = card = Card(f"The pan's output {channels[0]}", daq, settings.timeout_s)
        outputs = Outputs(
            channels, "pan", "pan.limit_v allows", (-settings.limit_v, settings.limit_v),
            _SPEED_UM_PER_S / settings.scale_um_per_v, settings.sample_hz, settings.queue_ms,
        )  # fmt: skip
        with on_failure(card.close):
            rest_v = np.zeros(len(channels))
            self._output = card.in_time(lambda: ClockedOutput(card, outputs, clock, rest_v))
        self._tick_s = settings.queue_ms / 1000 / _TICKS_A_QUEUE
        self._timelines = {key: Timeline() for key in settings.outputs}
        self._feeding = threading.Lock()
        self._playing = self._closing = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="pan", daemon=True)
        self._thread.start()

    def follow(self, path: PanPath) -> None:
        if self._failure is not None:
            raise self._failure
        if self._closing:
            raise DeviceError(f"{self._card.name} is closed. Open the rig again.")
        shifts_um = {"x_output": path.x_um, "y_output": path.y_um}
        fed_s = self._clock.now_s() - self._settings.queue_ms / 1000
        for key, timeline in self._timelines.items():
            timeline.add(FocusPath(path.times_s, shifts_um[key]), fed_s)
        self._playing = True

    def stop(self) -> None:
        for timeline in self._timelines.values():
            timeline.replace(None)
        if self._playing:
            self._card.in_time(self._play_out)

    def notes(self) -> list[str]:
        """Say what the user should know about how it fared."""
        return self._output.notes("the field", "pan.queue_ms")

    def close(self) -> None:
        """Release the card, which keeps its voltages."""
        self._closing = True
        self._thread.join(self._settings.timeout_s)
        self._card.close()

    def _run(self) -> None:
        favour_this_thread()
        while not self._closing and self._failure is None:
            began_s = self._clock.now_s()
            try:
                with self._feeding:
                    if self._playing:
                        self._feed(self._planned_v)
            except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
                self._failure = error
            self._clock.sleep_until(began_s + self._tick_s)

    def _play_out(self) -> None:
        """Feed zeros until they have left the queue. Must work after a failure too."""
        clock, output, played_s = self._clock, self._output, np.inf
        with self._feeding:
            while clock.now_s() < played_s:
                self._feed(lambda times_s: np.zeros((len(self._timelines), len(times_s))))
                if not output.last_v.any():
                    played_s = min(played_s, clock.now_s() + 2 * self._settings.queue_ms / 1000)
                clock.sleep_until(clock.now_s() + self._tick_s)
            output.stop()
            self._playing = False

    def _feed(self, wanted: Wanted) -> None:
        if self._output.lost_s is not None:  # a mirror takes a step of a few µm without harm
            self._output.resume(self._output.last_v)
        self._output.feed(wanted)

    def _planned_v(self, times_s: Floats) -> Floats:
        """Where no path has begun, an output stays."""
        volts = np.repeat(self._output.last_v[:, None], len(times_s), axis=1)
        for row, timeline in zip(volts, self._timelines.values(), strict=True):
            shifts_um = timeline.depths_um(times_s)
            row[len(row) - len(shifts_um) :] = shifts_um / self._settings.scale_um_per_v
        return volts
