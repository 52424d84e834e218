"""The simulated function generator."""

from simpy.events import ProcessGenerator

from stillplane_control.devices import Waveform
from stillplane_control.errors import DeviceError
from stillplane_twin.devices.clock import TwinClock
from stillplane_twin.motion.coil import Coil
from stillplane_twin.settings import MotionSettings

_MAX_AMPLITUDE_V = 20.0
_MAX_FREQUENCY_HZ = 50e6


class TwinGenerator:
    """A `MotionGenerator` that is already running as the scenario says."""

    def __init__(self, clock: TwinClock, settings: MotionSettings, coil: Coil) -> None:
        self._clock, self._coil = clock, coil
        self.signal = settings.waveform, settings.frequency_hz, settings.amplitude_v
        self.output = True

    def configure(self, waveform: Waveform, frequency_hz: float, amplitude_v: float) -> None:
        if not (0 < frequency_hz <= _MAX_FREQUENCY_HZ and 0 <= amplitude_v <= _MAX_AMPLITUDE_V):
            raise DeviceError(f"The generator refused {amplitude_v:g} V at {frequency_hz:g} Hz.")
        self.signal = waveform, frequency_hz, amplitude_v
        self._clock.env.process(self._apply())

    def frequency_hz(self) -> float:
        return self.signal[1]

    def set_output(self, on: bool) -> None:
        self.output = on
        self._clock.env.process(self._apply())

    def _apply(self) -> ProcessGenerator:
        yield self._clock.env.timeout(self._clock.host.link_ms / 1e3)
        waveform, frequency_hz, amplitude_v = self.signal
        self._coil.drive(self._clock.now_s(), waveform, frequency_hz, amplitude_v * self.output)
