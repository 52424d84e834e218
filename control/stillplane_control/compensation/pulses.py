"""Makes use of a ventilator's or an ECG's pulses, without being told what they mean."""

from collections import defaultdict, deque

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.compensation.rhythm_filter import RhythmFilter
from stillplane_control.devices import TriggerEvent

_PULSES_KEPT = 12
_MIN_PULSES = 3
_SAME_PERIOD = 0.1
_MAX_PHASE_ERROR = 1.0  # radians; a pulse further off is noise on the line


class Pulses:
    """Pairs each channel with the rhythm of the same period, and learns at which phase it fires."""

    def __init__(self) -> None:
        self._times_s: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_PULSES_KEPT))
        self._phasors: dict[str, deque[complex]] = defaultdict(lambda: deque(maxlen=_PULSES_KEPT))

    def hear(self, events: list[TriggerEvent], rhythms: RhythmFilter, seeing: bool) -> None:
        """Pulses correct their rhythm's phase, and learn it while the images show it."""
        for event in events:
            self._times_s[event.channel].append(event.time_s)
            mismatch = np.abs(self._period_s(event.channel) / rhythms.periods_s - 1)
            if not (mismatch < _SAME_PERIOD).any():
                continue
            rhythm, usual = int(mismatch.argmin()), self._phasors[event.channel]
            phasor = np.exp(1j * rhythms.phases(np.array([event.time_s]))[0, rhythm])
            if len(usual) >= _MIN_PULSES:
                error = float(np.angle(sum(usual) / phasor))
                if abs(error) < _MAX_PHASE_ERROR:
                    rhythms.observe_phase(rhythm, event.time_s, error)
            if seeing:
                usual.append(phasor)

    def ages_s(self, times_s: Floats) -> Floats:
        """How long before each time the slowest channel last fired; infinite if none has."""
        if not self._times_s:
            return np.full(len(times_s), np.inf)
        pulses_s = np.array([-np.inf, *self._times_s[max(self._times_s, key=self._period_s)]])
        return np.asarray(times_s - pulses_s[np.searchsorted(pulses_s, times_s) - 1])

    def _period_s(self, channel: str) -> float:
        times_s = self._times_s[channel]
        return float(np.median(np.diff(times_s))) if len(times_s) >= _MIN_PULSES else 0.0
