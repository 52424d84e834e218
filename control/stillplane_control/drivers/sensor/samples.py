"""What every sensor's driver shares: the samples that wait for the controller."""

import math
import threading
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import SAMPLES_KEPT_S, Clock, SensorTrace
from stillplane_control.notices import tell

_LARGEST_LEVEL = 1e30  # its square must be a number too
_MOST_AHEAD_S = 0.05  # past any error of a clock's map; one wild time would hide all after it


class Samples:
    """A `Sensor` that any thread may feed. It never raises: after a failure it is silent."""

    def __init__(self, name: str, clock: Clock) -> None:
        self.name, self._clock = name, clock
        self.refused = 0
        """Samples that were no numbers, ran back in time, or lay in the future."""
        self.failure: Exception | None = None
        self._blocks: deque[SensorTrace] = deque()
        self._newest_s = -math.inf
        self._lock = threading.Lock()

    def read(self) -> SensorTrace:
        with self._lock:
            blocks, self._blocks = self._blocks, deque()
        times_s = np.concatenate([np.empty(0), *(block.times_s for block in blocks)])
        levels = np.concatenate([np.empty(0), *(block.levels for block in blocks)])
        first = times_s.searchsorted(self._newest_s - SAMPLES_KEPT_S)
        return SensorTrace(times_s[first:], levels[first:])

    def add(self, times_s: Floats, levels: Floats) -> None:
        """Keep those of a block's samples that make sense."""
        if self.failure is not None or not len(times_s):
            return
        sound = (np.abs(levels) < _LARGEST_LEVEL) & (times_s <= self._clock.now_s() + _MOST_AHEAD_S)
        times_s = np.where(sound, times_s, -np.inf)
        rises = times_s > np.maximum.accumulate(np.append(self._newest_s, times_s[:-1]))
        block = SensorTrace(times_s[rises], levels[rises])
        self.refused += len(times_s) - len(block.times_s)
        if len(block.times_s):
            with self._lock:
                self._newest_s = float(block.times_s[-1])
                self._blocks.append(block)
                while self._blocks[0].times_s[-1] < self._newest_s - SAMPLES_KEPT_S:
                    self._blocks.popleft()

    def notes(self) -> list[str]:
        """Say what the user should know about how the sensor fared."""
        return [f"The sensor fell silent. {self.failure}"] if self.failure else []

    def fail(self, error: Exception) -> None:
        """Fall silent for good, and say why once."""
        if self.failure is None:
            self.failure = error
            tell(f"The sensor has fallen silent. {error}")


class ThreadedSamples(Samples, ABC):
    """Fed by a thread of its own, which a subclass starts once it is ready."""

    def __init__(self, name: str, clock: Clock, timeout_s: float) -> None:
        super().__init__(name, clock)
        self._timeout_s, self._closing = timeout_s, False
        self._thread = threading.Thread(target=self._run, name="sensor", daemon=True)

    def close(self) -> None:
        """End the thread, or leave it behind if its device hangs."""
        self._closing = True
        self._thread.join(self._timeout_s)

    @abstractmethod
    def _pump(self) -> None:
        """Wait for samples, and add them. Called over and over."""

    def _run(self) -> None:
        try:
            while not self._closing and self.failure is None:
                self._pump()
        except Exception as error:  # noqa: BLE001 - a sensor must not end a run
            if not self._closing:
                self.fail(error)
