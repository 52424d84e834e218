"""The focus drive: one thread owns the controller, plays the path and reads the position."""

import math
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, TypeVar

from stillplane_control.devices import Clock, FocusLimits, FocusPath, FocusTrace
from stillplane_control.drivers.pi.axis import Axis
from stillplane_control.drivers.pi.link import GcsLink
from stillplane_control.drivers.pi.read_back import ReadBack
from stillplane_control.drivers.pi.wave import WaveGenerator, has_wave_generator
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.drivers.timeline import Timeline, checked, depths_at, held
from stillplane_control.errors import DeviceError
from stillplane_control.host_clock import favour_this_thread

_Result = TypeVar("_Result")
_FRESH_TICKS = 2
_WAIT_FOR_FRESH_S = 0.008


class Pifoc:
    """A `FocusDrive`. After a failure it sends no more targets, and all calls but `stop` raise."""

    def __init__(self, settings: FocusSettings, clock: Clock) -> None:
        self._clock = clock
        self._tick_s = 1 / settings.rate_hz
        self._timeline = Timeline()
        self._samples = ReadBack(settings.rate_hz)
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._closing = False
        self._wait_until_s = -math.inf
        link = GcsLink(settings)
        with ExitStack() as on_failure:
            on_failure.callback(link.close)
            self.axis = Axis(link, settings)
            usable = settings.wave.use and has_wave_generator(self.axis)
            self.wave = WaveGenerator(self.axis, settings, clock) if usable else None
            self._commanded_um = self.axis.target_um()
            self._tick()
            on_failure.pop_all()
        self._thread = threading.Thread(target=self._run, name="focus", daemon=True)
        self._thread.start()

    @property
    def limits(self) -> FocusLimits:
        return self.axis.limits

    @property
    def round_trip_s(self) -> float:
        """How long a position query usually takes."""
        return self._samples.usual_round_trip_s

    def step_to(self, depth_um: float) -> None:
        self._raise_failure()
        self._timeline.replace(checked(held(self._clock.now_s(), depth_um), self.limits))

    def follow(self, path: FocusPath) -> None:
        self._raise_failure()
        self._timeline.add(checked(path, self.limits), self._clock.now_s())

    def read_back(self) -> FocusTrace:
        self._await_fresh_sample()
        self._raise_failure()
        return self._samples.take()

    def stop(self) -> None:
        self._timeline.replace(None)
        if not self._closing:
            self.between_ticks(self._halt)

    def between_ticks(self, job: Callable[[], _Result]) -> _Result:
        """Have the owning thread do something else with the controller, and wait for it."""
        result: Future[_Result] = Future()
        self._jobs.put((job, result))
        return result.result()

    def close(self) -> None:
        """Hang up, leaving the focus where it is."""
        self._closing = True
        self._thread.join()
        self.axis.link.close()

    def _await_fresh_sample(self) -> None:
        """Wait briefly if the last queries were slow. Calls in quick succession wait only once."""
        clock = self._clock
        fresh_s = clock.now_s() - _FRESH_TICKS * max(self._tick_s, 2 * self.round_trip_s)
        if clock.now_s() > self._wait_until_s + _WAIT_FOR_FRESH_S:
            self._wait_until_s = clock.now_s() + _WAIT_FOR_FRESH_S
        while self._samples.newest_s < fresh_s and clock.now_s() < self._wait_until_s:
            clock.sleep_until(clock.now_s() + self._tick_s / 4)

    def _run(self) -> None:
        favour_this_thread()
        due_s = self._clock.now_s()
        while not (self._closing and self._jobs.empty()):
            self._do_jobs()
            try:
                if self._failure is None:
                    self._tick()
            except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
                self._failure = error
            missed = max(math.floor((self._clock.now_s() - due_s) / self._tick_s - 0.5), 0)
            due_s += (1 + missed) * self._tick_s
            self._clock.sleep_until(due_s)

    def _do_jobs(self) -> None:
        while not self._jobs.empty():
            job, result = self._jobs.get()
            try:
                result.set_result(job())
            except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
                result.set_exception(error)

    def _tick(self) -> None:
        path = self._timeline.path_at(self._clock.now_s())
        if self.wave:
            self.wave.tick(path)
        target_um = None
        if path is not None:
            self._commanded_um = float(depths_at(path, self._clock.now_s()))
            if not (self.wave and self.wave.playing):
                target_um = self._commanded_um
        asked_s, answered_s, measured_um = self.axis.move_and_measure(target_um, self._clock)
        self._samples.add(asked_s, answered_s, self._commanded_um, measured_um)

    def _halt(self) -> None:
        self.axis.link.halt()
        if self.wave:
            self.wave.playing = False
        if self._failure is None:
            self._commanded_um = self.axis.target_um()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
        if self._closing:
            raise DeviceError(f"{self.axis.link.name} is closed. Open the rig again.")
