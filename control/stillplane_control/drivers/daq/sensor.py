"""A sensor on a card whose inputs nothing else reads."""

from stillplane_control.devices import Clock
from stillplane_control.drivers.daq.card import Card
from stillplane_control.drivers.daq.inputs import ClockedInputs, Input
from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.sensor.samples import ThreadedSamples
from stillplane_control.drivers.settings import DaqSettings, SensorSettings

_POLL_S = 0.002  # twice for each time that the controller steers


class DaqSensor(ThreadedSamples):
    """Its levels are volts."""

    def __init__(self, settings: SensorSettings, daq: DaqSettings, clock: Clock) -> None:
        super().__init__(f"The sensor's input {settings.input}", clock, settings.timeout_s)
        self._card = card = Card(self.name, daq, settings.timeout_s)
        wired = Input(settings.input, settings.terminals, settings.range_v)
        with on_failure(card.close):
            self._inputs = card.in_time(
                lambda: ClockedInputs(card, [wired], settings.rate_hz, clock)
            )
        self._thread.start()

    def close(self) -> None:
        """Release the card."""
        super().close()
        self._card.close()

    def _pump(self) -> None:
        began_s = self._clock.now_s()
        times_s, volts = self._inputs.read()
        self.add(times_s, volts[0])
        self._clock.sleep_until(began_s + _POLL_S)
