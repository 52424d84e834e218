"""What the built-in focus drives share: one thread that owns the device and keeps its pace."""

import math
import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from stillplane_control.devices import SAMPLES_KEPT_S, Clock, FocusLimits, FocusPath, FocusTrace
from stillplane_control.drivers.opening import hangs
from stillplane_control.drivers.safety.calls import LIMIT_S
from stillplane_control.drivers.safety.stall import StallError, StallWatch
from stillplane_control.drivers.safety.worker import finishes
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.drivers.timeline import Timeline, checked, held
from stillplane_control.errors import DeviceError
from stillplane_control.host_clock import favour_this_thread

Sample = tuple[float, float, float]
"""A time, the depth commanded, and the depth measured."""

_Result = TypeVar("_Result")
_FRESH_S = 0.004  # a frame's last row is older than this by the time the frame is read
_GRACE_S = 0.008  # for a host that hiccups
_LONGEST_WAIT_S = 0.025  # leaves time to work on a frame at 30 a second
_WATCH_EVERY_S = 0.05  # a look for a stall costs as much as a tick
_BLIND_TICKS = 15  # after so long a pause, what the drive was told meanwhile is not known
_BUNCHED = 0.85  # of a tick: the link is planned with the rest to spare
_MISSED_WORTH_A_NOTE = 0.05
_IF_HUNG_S = 1.0  # so that it does not hold up the shutdown again


class PacedFocus(ABC):
    """A `FocusDrive`. After a failure it sends no more targets, and all calls but `stop` raise.

    It looks for a stall itself, so that a stuck drive is let go even while nobody reads it back.
    """

    def __init__(
        self,
        name: str,
        limits: FocusLimits,
        settings: FocusSettings,
        clock: Clock,
        *,
        tick_s: float,
        lateness_s: float,
    ) -> None:
        self.name, self.limits, self.tick_s = name, limits, tick_s
        self._settings, self._clock = settings, clock
        self._patience_s = min(lateness_s + _GRACE_S, _LONGEST_WAIT_S)
        self._longest_job_s = LIMIT_S + 4 * (settings.timeout_s + settings.settle_ms / 1000)
        self._timeline = Timeline()
        self._samples: deque[Sample] = deque(maxlen=round(SAMPLES_KEPT_S * settings.rate_hz))
        self._unwatched: list[Sample] = []
        self._stall = StallWatch(settings)
        self._newest_s = self._waited_s = -math.inf
        self._ticks = self._missed_ticks = 0
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._failure: Exception | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="focus", daemon=True)

    def step_to(self, depth_um: float) -> None:
        self._raise_failure()
        self._timeline.replace(checked(held(self._clock.now_s(), depth_um), self.limits))

    def follow(self, path: FocusPath) -> None:
        self._raise_failure()
        # A tick may still need paths that are over, if they follow faster than the ticks do.
        self._timeline.add(checked(path, self.limits), self._clock.now_s() - self._patience_s)

    def read_back(self) -> FocusTrace:
        self._await_fresh_sample()
        self._raise_failure()
        return _trace([self._samples.popleft() for _ in range(len(self._samples))])

    def stop(self) -> None:
        self._timeline.replace(None)
        if not self._closing:
            self.between_ticks(self._halt)

    def between_ticks(self, job: Callable[[], _Result]) -> _Result:
        """Have the owning thread do something else with the device, and wait for it."""
        result: Future[_Result] = Future()
        self._jobs.put((job, result))
        if not finishes(result, self._longest_job_s):
            raise self._hang()
        return result.result()

    def notes(self) -> list[str]:
        """Say what the user should know about how the drive fared."""
        share = self._missed_ticks / max(self._ticks + self._missed_ticks, 1)
        note = f"{share:.0%} of the focus's updates were missed: the computer or the link was busy."
        return [note] if share > _MISSED_WORTH_A_NOTE else []

    def close(self) -> None:
        """End the thread."""
        self._closing = True
        self._thread.join(self._longest_job_s)
        if self._thread.is_alive():
            raise self._hang()

    @abstractmethod
    def _tick(self) -> list[Sample]:
        """Pass on what is due of the timeline, and return the samples that have come."""

    @abstractmethod
    def _halt(self) -> None:
        """Stop all motion. Must work after a failure too."""

    @abstractmethod
    def _let_go(self) -> None:
        """Stop pushing a stuck drive: make its position its target."""

    def _await_fresh_sample(self) -> None:
        """Wait briefly for samples under way. Calls in quick succession wait only once."""
        clock, called_s = self._clock, self._clock.now_s()
        if called_s < self._waited_s + _GRACE_S:
            return
        fresh_s = called_s - _FRESH_S
        while self._newest_s < fresh_s and clock.now_s() < called_s + self._patience_s:
            clock.sleep_until(clock.now_s() + _FRESH_S / 8)
            self._waited_s = clock.now_s()

    def _run(self) -> None:
        favour_this_thread()
        due_s = self._clock.now_s()
        while not (self._closing and self._jobs.empty()):
            self._do_jobs()
            began_s = self._clock.now_s()
            if self._failure is None:
                self._try_tick()
            # Ticks keep to their grid, but never crowd the link to catch up with it.
            earliest_s = max(began_s + _BUNCHED * self.tick_s, self._clock.now_s())
            missed = max(math.floor((earliest_s - due_s) / self.tick_s - 0.5) - 1, 0)
            self._ticks, self._missed_ticks = self._ticks + 1, self._missed_ticks + missed
            due_s += (1 + missed) * self.tick_s
            self._clock.sleep_until(max(due_s, earliest_s))

    def _try_tick(self) -> None:
        try:
            for sample in self._tick():
                self._keep(sample)
        except StallError as error:
            with suppress(DeviceError):
                self._let_go()
            self._failure = error
        except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
            self._failure = error

    def _keep(self, sample: Sample) -> None:
        time_s = sample[0]
        if time_s <= self._newest_s:
            return
        if time_s > self._newest_s + _BLIND_TICKS * self.tick_s:
            self._stall, self._unwatched = StallWatch(self._settings), []
        self._samples.append(sample)
        self._newest_s = time_s
        self._unwatched.append(sample)
        if time_s > self._unwatched[0][0] + _WATCH_EVERY_S:
            trace, self._unwatched = _trace(self._unwatched), []
            self._stall.check(trace, time_s)

    def _do_jobs(self) -> None:
        while not self._jobs.empty():
            job, result = self._jobs.get()
            try:
                result.set_result(job())
            except Exception as error:  # noqa: BLE001 - raised again in the caller's thread
                result.set_exception(error)

    def _hang(self) -> DeviceError:
        waited_s, self._longest_job_s = self._longest_job_s, _IF_HUNG_S
        return hangs(self.name, waited_s)

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
        if self._closing:
            raise DeviceError(f"{self.name} is closed. Open the rig again.")


def _trace(samples: list[Sample]) -> FocusTrace:
    return FocusTrace(*np.array(samples, float).reshape(-1, 3).T.copy())
