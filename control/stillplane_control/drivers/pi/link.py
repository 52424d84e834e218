"""One conversation with a PI controller, in which every failure becomes a `DeviceError`."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.pi.gateways import address, open_gateway
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceError

_STOPPED_BY_COMMAND = 10
_SERVO_TIME = 0x0E000200
_REMEDIES = {
    5: "Its servo is off: switch it on, or set focus.switch_servo_on = true.",
    7: "Narrow focus.min_um and focus.max_um to its travel.",
    15: "Check focus.axis.",
    67: "Lower focus.wave.max_points.",
    72: "Its analog input sets the target: detach it in PI's software.",
    73: "Its wave generator is running: stop it in PI's software.",
}
_CHECK_LINK = "Check its power and cable, and close other programs that use it: it serves only one."


class RefusedError(DeviceError):
    """The controller understood and said no, so the conversation is still in step."""


class GcsLink:
    """Must be used by one thread at a time: pipython's error query is not thread-safe."""

    def __init__(self, settings: FocusSettings) -> None:
        self.name = f"The focus controller at {address(settings)}"
        self._settings = settings
        self._in_step = False
        self._gcs_error = import_extra("pipython", "hil").GCSError
        # It would print every command once any library turns on debug logs, as pymmcore-plus does.
        logging.getLogger("PIlogger").setLevel(logging.CRITICAL)
        self._connect()

    @contextmanager
    def exchange(self, allowed_error: int = 0) -> Iterator[Any]:
        """Lend pipython's commands, then ask for their error code.

        Trust an answer only once the block has ended. A reply that came late or twice shifts all
        after it, which shows when a position turns up in place of the code.
        """
        if not self._in_step:
            raise DeviceError(f"{self.name} is out of step after a failure. Start again.")
        self._in_step = False
        with self._plain_failures():
            yield self._commands
            code = self._commands.qERR()
        self._in_step = True
        if code not in (0, allowed_error):
            remedy = _REMEDIES.get(code, "Look the code up in its manual.")
            raise RefusedError(
                f"{self.name} reports error {code} ({self._explain(code)}). {remedy}"
            )

    def number(self, query: str, item: str | int) -> float:
        """Ask for one value of one axis or table."""
        with self.exchange() as gcs:
            return finite(getattr(gcs, query)(item)[item])

    def servo_time_s(self) -> float:
        """Ask for the cycle that paces the wave generator and the data recorder."""
        with self.exchange():
            # qSPA would first download the whole list of parameters.
            reply = self._messages.read(f"SPA? 1 {_SERVO_TIME}")
            if (cycle_s := finite(float(reply.partition("=")[2]))) <= 0:
                raise ValueError(reply)
        return cycle_s

    def halt(self) -> None:
        """Stop all motion, on a new connection if the old one cannot be trusted."""
        if self._in_step:
            with suppress(DeviceError):
                return self._send_stop()
        self.close()
        self._connect()
        return self._send_stop()

    def close(self) -> None:
        self._in_step = False
        with suppress(OSError, self._gcs_error):
            self._gateway.close()

    def _send_stop(self) -> None:
        with self.exchange(_STOPPED_BY_COMMAND) as gcs:
            gcs.STP()  # not every model has HLT, and this ends a wave too

    def _connect(self) -> None:
        try:
            self._gateway = open_gateway(self._settings)
        except (OSError, ValueError, self._gcs_error) as error:
            remedy = _CHECK_LINK
            if self._settings.driver == "pi-library" and isinstance(error, OSError):
                remedy = "Install PI's software suite, or set focus.library to its GCS2 library."
            raise DeviceError(f"{self.name} cannot be reached ({error}). {remedy}") from error
        messages = import_extra("pipython.pidevice.gcsmessages", "hil")
        commands = import_extra("pipython.pidevice.gcs2.gcs2commands", "hil")
        self._messages = messages.GCSMessages(self._gateway)
        self._messages.errcheck = False
        self._commands = commands.GCS2Commands(self._messages)
        self._in_step = True

    @contextmanager
    def _plain_failures(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError as error:
            raise DeviceError(
                f"{self.name} gave no reply within {self._settings.timeout_s:g} s. {_CHECK_LINK}"
            ) from error
        except OSError as error:
            raise DeviceError(f"{self.name} was cut off ({error}). {_CHECK_LINK}") from error
        except (self._gcs_error, ValueError, LookupError, TypeError) as error:
            raise DeviceError(
                f"{self.name} sent a reply that is garbled or belongs to an earlier question. "
                "Check its cable and baud rate, and start again."
            ) from error

    def _explain(self, code: int) -> str:
        return str(self._gcs_error(code)).removesuffix(f" {code}").removesuffix(f" ({code})")


def finite(value: Any) -> float:
    """Pass a number on; anything else is a garbled reply."""
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)
