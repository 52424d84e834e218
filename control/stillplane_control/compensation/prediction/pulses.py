"""Makes use of a ventilator's or an ECG's pulses, without being told what they mean."""

from collections import defaultdict, deque

import numpy as np

from stillplane_control.compensation.prediction.rhythm_filter import RhythmFilter
from stillplane_control.devices import TriggerEvent

_PULSES_KEPT = 8
_MIN_PULSES = 3
_STALE_S = 0.2  # pulses from before tracking began cannot be given a phase
_JITTER_S = 0.0005  # at least; the pulses themselves show the rest
_SAME_PERIOD = 0.1
_MOST_RAD = 1.0  # a pulse further off is noise on the line


class _PulseTrain:
    def __init__(self) -> None:
        self.times_s = deque[float](maxlen=_PULSES_KEPT)
        self.phasors: deque[complex] = deque(maxlen=_PULSES_KEPT)
        self.period_s = 0.0

    def add(self, time_s: float) -> None:
        self.times_s.append(time_s)
        if len(self.times_s) >= _MIN_PULSES:
            self.period_s = float(np.median(np.diff(self.times_s)))


class Pulses:
    """Pairs each channel with the rhythm of the same period, and learns at which phase it fires."""

    def __init__(self) -> None:
        self._channels: dict[str, _PulseTrain] = defaultdict(_PulseTrain)

    def hear(
        self, event: TriggerEvent, rhythms: RhythmFilter, frame_s: float, seeing: bool
    ) -> None:
        """While the images show a rhythm's phase the pulse learns it; else the pulse tells it."""
        channel = self._channels[event.channel]
        channel.add(event.time_s)
        mismatch = np.abs(channel.period_s / rhythms.periods_s - 1)
        if event.time_s < frame_s - _STALE_S or not (mismatch < _SAME_PERIOD).any():
            return
        rhythm = int(mismatch.argmin())
        phasor, usual = np.exp(1j * rhythms.phases(event.time_s)[rhythm]), sum(channel.phasors)
        if seeing:
            channel.phasors.append(phasor)
        elif len(channel.phasors) >= _MIN_PULSES and abs(np.angle(usual / phasor)) < _MOST_RAD:
            scatter = np.angle(np.array(channel.phasors) / usual).var()
            variance = float(scatter + (2 * np.pi * _JITTER_S / channel.period_s) ** 2)
            rhythms.observe_phase(rhythm, event.time_s, float(np.angle(usual / phasor)), variance)
