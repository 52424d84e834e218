"""The paper's shaker: a function generator drives a voice coil, which drives a lever."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import Waveform
from stillplane_twin.motion.cycles import CYCLE, Periodic, Wander
from stillplane_twin.settings import MotionSettings

_COIL_DAMPING = 0.7
_UNIT_WAVES = {
    "sine": np.cos(2 * np.pi * CYCLE),
    "square": np.where(CYCLE < 0.5, 1.0, -1.0),
    "ramp": 2 * CYCLE - 1,
}


def coil_shape_um(
    settings: MotionSettings, waveform: Waveform, frequency_hz: float, amplitude_v: float
) -> Floats:
    """One steady cycle of the lever's tip, about its mean."""
    spectrum = np.fft.rfft(amplitude_v / 2 * _UNIT_WAVES[waveform])
    ratio = np.arange(len(spectrum)) * frequency_hz / settings.coil_resonance_hz
    drive_v = np.fft.irfft(spectrum / (1 - ratio**2 + 2j * _COIL_DAMPING * ratio))
    caught_v = settings.catch_width_v * np.tanh(
        (drive_v - settings.catch_v) / settings.catch_width_v
    )
    lift_um = settings.coil_um_per_v * (drive_v - settings.catch_fraction * caught_v)
    return np.asarray(lift_um - lift_um.mean())


class Coil:
    """A `Rhythm` that remembers what the generator was set to at each time."""

    def __init__(self, settings: MotionSettings, phase: float, rate: Wander) -> None:
        self._settings, self._phase, self._rate = settings, phase, rate
        signal = settings.waveform, settings.frequency_hz, settings.amplitude_v
        natural_um = float(np.ptp(coil_shape_um(settings, *signal)))
        self.span_um = natural_um if settings.span_um is None else settings.span_um
        self._scale = self.span_um / natural_um if natural_um else 1.0
        self._history: list[tuple[float, Periodic]] = []
        self.drive(-np.inf, *signal)

    def drive(
        self, time_s: float, waveform: Waveform, frequency_hz: float, amplitude_v: float
    ) -> None:
        """Change the generator's signal from this time on."""
        shape_um = self._scale * coil_shape_um(self._settings, waveform, frequency_hz, amplitude_v)
        self._history.append((time_s, Periodic(shape_um, frequency_hz, self._phase, self._rate)))

    def lift_um(self, times_s: Floats) -> Floats:
        lift_um = np.zeros(np.shape(times_s))
        for since_s, signal in self._history:
            lift_um = np.where(times_s >= since_s, signal.lift_um(times_s), lift_um)
        return lift_um

    def onsets_s(self, from_s: float, to_s: float) -> Floats:
        return self._history[-1][1].onsets_s(from_s, to_s)
