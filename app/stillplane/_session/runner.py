"""Who calls the controller: the caller's thread on a simulated clock, and else one of its own."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress

from stillplane._session.brake import STOPPED, Brake, StoppedError
from stillplane_control.compensation.hold import Holder
from stillplane_control.devices import Rig
from stillplane_control.drivers.safety.shutdown import make_safe
from stillplane_control.errors import AnalysisError, DeviceError, InputError, ScanError
from stillplane_control.notices import await_notices

Action = Callable[[], None]

_WAKE_S = 0.1  # on Windows, Ctrl-C cannot interrupt a wait
_CONFIRM_S = 2.0
_ENDING_S = 15.0  # a fit, or a device's time limit and the shutdown after it
_REFUSALS = InputError, AnalysisError, ScanError, StoppedError, KeyboardInterrupt


class Runner:
    """Carries out one action at a time. With a thread, that keeps the plane held in between.

    After a `failure` the rig has been made safe, and every action raises it again.
    """

    def __init__(self, holder: Holder, rig: Rig, brake: Brake, threaded: bool) -> None:
        self._holder, self._rig, self._brake = holder, rig, brake
        self._waiting: queue.SimpleQueue[tuple[Action, Future[None]]] = queue.SimpleQueue()
        self.threaded, self._closing = threaded, False
        self.failure: BaseException | None = None
        self._thread = threading.Thread(target=self._serve, name="hold", daemon=True)
        if threaded:
            self._thread.start()

    def submit(self, action: Action) -> Future[None]:
        """Without a thread, the action is over when this returns."""
        if self._closing:
            raise InputError("The session is closed: connect again.")
        future: Future[None] = Future()
        if self.threaded:
            self._waiting.put((action, future))
        else:
            self._carry_out(action, future)
        return future

    def call(self, action: Action) -> None:
        """Carry out an action, and wait for it."""
        self.await_done(self.submit(action))

    def await_done(self, future: Future[None]) -> None:
        """Wait in such a way that Ctrl-C is heard, and darkens the laser."""
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(_WAKE_S)
            future.result()
        except CancelledError:
            raise StoppedError(STOPPED) from None
        except KeyboardInterrupt:  # the caller may catch it, and must not find the laser on
            with suppress(DeviceError):  # the user has been told
                self.stop()
            raise
        finally:
            await_notices()

    def stop(self) -> None:
        """Drop all that was asked for, and raise unless the laser confirms that it is dark."""
        self._brake.pull()
        self._drop_waiting()
        self.submit(self._come_to_rest)
        self._brake.light.await_dark(_CONFIRM_S)

    def close(self) -> None:
        """End the thread. If it hangs it is left behind, and can light the laser no more."""
        self._closing = True
        self._brake.pull()
        self._drop_waiting()
        if self.threaded:
            self._thread.join(_ENDING_S)

    def _drop_waiting(self) -> None:
        with suppress(queue.Empty):
            while True:
                self._waiting.get_nowait()[1].cancel()

    def _come_to_rest(self) -> None:
        self._holder.darken()
        if not self._closing:
            self._brake.let_go()

    def _serve(self) -> None:
        while not (self._closing and self._waiting.empty()):
            resting = self.failure is not None or self._brake.pulled
            try:
                self._carry_out(*self._waiting.get(block=resting, timeout=_WAKE_S))
            except queue.Empty:
                if not resting:
                    self._carry_out(self._holder.step, Future(), (StoppedError,))

    def _carry_out(
        self,
        action: Action,
        future: Future[None],
        refusals: tuple[type[BaseException], ...] = _REFUSALS,
    ) -> None:
        if not future.set_running_or_notify_cancel():
            return
        if self.failure:
            future.set_exception(self.failure)
            return
        try:
            action()
        except refusals as refusal:
            future.set_exception(refusal)
        except BaseException as error:  # noqa: BLE001 - raised again in the caller's thread
            rig = self._rig
            self._brake.pull()
            warnings = make_safe(rig.laser, rig.generator, rig.focus, rig.scanner, rig.pan)
            self.failure = DeviceError("\n".join([str(error), *warnings])) if warnings else error
            future.set_exception(self.failure)
        else:
            future.set_result(None)
