"""The simulated ventilator and ECG pulses."""

import itertools
from collections import deque

import numpy as np
from simpy.events import ProcessGenerator

from stillplane_control.devices import TriggerEvent
from stillplane_twin.devices.clock import TwinClock
from stillplane_twin.motion.body import Body
from stillplane_twin.motion.cycles import Rhythm
from stillplane_twin.settings import TriggerSettings

_EVENTS_KEPT = 4096


class TwinTrigger:
    """A `Trigger` that pulses shortly before each cycle of a rhythm."""

    def __init__(
        self, clock: TwinClock, settings: TriggerSettings, body: Body, rng: np.random.Generator
    ) -> None:
        self._clock, self._settings, self._rng = clock, settings, rng
        self._events: deque[TriggerEvent] = deque(maxlen=_EVENTS_KEPT)
        if settings.breath:
            clock.env.process(self._run("breath", body.breath))
        if settings.heart:
            clock.env.process(self._run("heart", body.heart))

    def events(self) -> list[TriggerEvent]:
        events = list(self._events)
        self._events.clear()
        return events

    def _run(self, channel: str, rhythm: Rhythm) -> ProcessGenerator:
        env, lead_s = self._clock.env, self._settings.lead_ms / 1e3
        for second in itertools.count():
            for onset_s in rhythm.onsets_s(second + lead_s, second + 1 + lead_s):
                pulse_s = onset_s - lead_s + self._rng.normal(0, self._settings.jitter_ms / 1e3)
                yield env.timeout(max(pulse_s - env.now, 0))
                self._events.append(TriggerEvent(self._clock.now_s(), channel))
            yield env.timeout(max(second + 1 - env.now, 0))
