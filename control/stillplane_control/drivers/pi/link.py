"""One conversation with a PI controller, in which every failure becomes a `DeviceError`."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any

from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.opening import in_time, in_words, on_failure, unanswered
from stillplane_control.drivers.pi.channel import Channel
from stillplane_control.drivers.pi.gateways import Gateway, name_of, open_gateway
from stillplane_control.drivers.pi.models import has_e816_interface
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceBusyError, DeviceError

STOPPED_BY_COMMAND, ANALOG_TARGET = 10, 72  # PI's error codes
REMEDIES = {
    5: "Its servo is off: switch it on, or set focus.switch_servo_on = true.",
    7: "Narrow focus.min_um and focus.max_um to its travel.",
    15: "Check focus.axis.",
    67: "Lower focus.wave.max_points.",
    ANALOG_TARGET: "Its analog input sets the target.",
    73: "Its wave generator is running: stop it in PI's software.",
}
_SERVO_TIME = 0x0E000200
_QUICKEST_SERVO_S, _SLOWEST_SERVO_S = 1e-6, 1e-2
_CHECK_LINK = "Check its power and cable, and close other programs that use it: it serves only one."
_CHECK_SERIAL = ' Check focus.baud, and set focus.model = "E-816" for an E-621, E-625 or E-665.'


class RefusedError(DeviceError):
    """The controller understood and said no, so the conversation is still in step."""


class GcsLink:
    """Must be used by one thread at a time: pipython's error query is not thread-safe.

    Trust an answer only once an error code has followed it. A reply that came late or twice
    shifts all after it, which shows when a position turns up in place of the code.
    """

    def __init__(self, settings: FocusSettings) -> None:
        self.name = name_of(settings)
        self.byte_s = 10 / settings.baud if settings.driver == "pi-serial" else 0.0
        """The time a byte takes on the wire, with its start and stop bit."""
        self.last_refusal = 0
        self.identity = ""
        self._settings = settings
        self._is_e816 = has_e816_interface(settings.model)
        self._gcs_error = import_extra("pipython", "hil").GCSError
        # It would print every command once any library turns on debug logs, as pymmcore-plus does.
        logging.getLogger("PIlogger").setLevel(logging.CRITICAL)
        gateway = self._opened()
        try:
            self._begin(gateway)
        except DeviceError as error:
            self._raise_if_busy(error)
            raise

    def speak_e816(self) -> None:
        """From now on, use flow control and take answers without the axis's name."""
        self._is_e816 = True
        with self._in_turn():
            self._gateway.use_flow_control()

    @contextmanager
    def exchange(self, allowed_error: int = 0) -> Iterator[Any]:
        """Lend pipython's commands, then ask for their error code."""
        self._await_all_replies()
        with self._in_turn():
            yield self._commands
            code = self._commands.qERR()
        if code != allowed_error:
            self._check(code)

    def text(self, query: str) -> str:
        """Ask for an answer of any form."""
        with self.exchange():
            return str(self._messages.read(query)).strip()

    def number(self, query: str, item: str | int) -> float:
        """Ask for one value of one axis or table."""
        with self.exchange():
            return self._value(self._messages.read(f"{query} {item}"), item)

    def is_on(self, query: str, item: str | int) -> bool:
        """Ask for the state of a switch."""
        with self.exchange():
            state = self._value(self._messages.read(f"{query} {item}"), item)
            return {0.0: False, 1.0: True}[state]

    def parameter(self, item: str, number: int) -> float | None:
        """Ask for a parameter that it may lack."""
        # qSPA would first download the whole list of parameters.
        reply = self._if_known(f"SPA? {item} {number}")
        with self._in_turn():
            name, _, value = reply.partition("=")
            return _finite(value) if reply and int(name.split()[-1], 0) == number else None

    def number_if_known(self, query: str, item: str) -> float | None:
        """Ask for one value, with a query that it may lack."""
        reply = self._if_known(f"{query} {item}")
        with self._in_turn():
            return self._value(reply, item) if reply else None

    def servo_time_s(self) -> float:
        """Ask for the cycle that paces the wave generator and the data recorder; 0 if unknown."""
        servo_s = self.parameter("1", _SERVO_TIME) or 0.0
        return servo_s if _QUICKEST_SERVO_S <= servo_s <= _SLOWEST_SERVO_S else 0.0

    def post(self, lines: list[str]) -> None:
        """Send commands and queries with one-line answers, and do not wait."""
        with self._in_turn():
            self._gateway.send("\n".join(lines) + "\n")
        self._owed += sum("?" in line for line in lines)

    def has_replies(self, count: int) -> bool:
        """Say whether this many answers to what was posted have come."""
        if len(self._replies) < count:
            self._receive(wait=False)
        return len(self._replies) >= count

    def await_replies(self, count: int) -> None:
        """Wait until they have."""
        while len(self._replies) < count:
            self._receive(wait=True)

    def replies(self, count: int) -> list[str]:
        """Wait for them, and take them."""
        self.await_replies(count)
        return [self._replies.popleft() for _ in range(count)]

    def drop_replies(self) -> None:
        """Wait for the answers to all that was posted, and forget them."""
        self._await_all_replies()
        self._replies.clear()

    def vouched_value(self, item: str) -> float:
        """Take the answers to a posted query and to the `ERR?` after it."""
        reply, error = self.replies(2)
        if error.strip() != "0" or not (self._is_e816 or "=" in reply):
            # If an answer is missing, those behind it have moved up. Then this wait times out.
            self._await_all_replies()
        with self._in_turn():
            value, code = self._value(reply, item), int(error)
        self._check(code)
        return value

    def insist(self, action: Callable[[], None]) -> None:
        """Do something, on a new connection if the old one fails or cannot be trusted."""
        with suppress(DeviceError):
            return action()
        self.close()
        self._begin(self._opened())
        return action()

    def send_blind(self, command: str) -> None:
        """As a last resort, for a controller that may hear though it does not answer."""
        self.close()
        with suppress(DeviceError, OSError, self._gcs_error), closing(self._opened()) as gateway:
            gateway.send(f"{command}\n")

    def close(self) -> None:
        self._in_step = False
        with suppress(OSError, self._gcs_error):
            self._gateway.close()

    def _begin(self, gateway: Gateway) -> None:
        self._gateway = Channel(gateway, self._settings.timeout_s, self.byte_s)
        messages = import_extra("pipython.pidevice.gcsmessages", "hil")
        commands = import_extra("pipython.pidevice.gcs2.gcs2commands", "hil")
        self._messages = messages.GCSMessages(self._gateway)
        self._messages.errcheck = False
        self._commands = commands.GCS2Commands(self._messages)
        self._replies: deque[str] = deque()
        self._owed, self._in_step = 0, True
        with on_failure(self.close), self._in_turn():
            if self._is_e816:
                self._gateway.use_flow_control()
            self.identity = self._gateway.greet(self.identity)

    def _opened(self) -> Gateway:
        settings = self._settings
        try:
            opener = partial(open_gateway, settings)
            return in_time(self.name, opener, settings.timeout_s, lambda late: late.close())
        except (OSError, ValueError, NotImplementedError, self._gcs_error) as error:
            timed_out, remedy = isinstance(error, TimeoutError), _CHECK_LINK
            cause = unanswered(settings.timeout_s) if timed_out else in_words(error)
            if settings.driver == "pi-library":
                remedy += " An E-621, E-625 or E-665 needs focus.model."
                if isinstance(error, OSError | NotImplementedError):
                    remedy = "Install PI's software suite, or set focus.library to its library."
            raise DeviceError(f"{self.name} cannot be reached ({cause}). {remedy}") from error

    def _raise_if_busy(self, error: DeviceError) -> None:
        """One that has a client takes the next connection, and then ignores it or hangs up."""
        settings = self._settings
        is_network = settings.driver == "pi-tcp" or settings.serial_port.startswith("socket:")
        if is_network and not self._gateway.has_answered:
            raise DeviceBusyError(
                f"{error} As another program may be imaging, the laser was left as it is."
            ) from error

    def _if_known(self, query: str) -> str:
        """What it lacks, it answers with an error code alone."""
        self._await_all_replies()
        with self._in_turn():
            self._gateway.send(f"{query}\nERR?\n")
            lines: list[str] = []
            while not lines or "=" in lines[-1]:
                lines += self._gateway.lines()
            return lines[0] if len(lines) > 1 else ""

    def _await_all_replies(self) -> None:
        self.await_replies(len(self._replies) + self._owed)

    def _receive(self, *, wait: bool) -> None:
        with self._in_turn():
            lines = self._gateway.lines(wait=wait)
            if len(lines) > self._owed:
                raise ValueError(lines)
        self._owed -= len(lines)
        self._replies += lines

    def _value(self, reply: str, item: str | int) -> float:
        name, _, value = reply.rpartition("=")
        if name.strip() != str(item) and not (self._is_e816 and not name):
            raise ValueError(reply)
        return _finite(value)

    def _check(self, code: int) -> None:
        if code:
            self.last_refusal = code
            meaning = str(self._gcs_error(code)).removesuffix(f" {code}").removesuffix(f" ({code})")
            remedy = REMEDIES.get(code, "Look the code up in its manual.")
            raise RefusedError(f"{self.name} reports error {code} ({meaning}). {remedy}")

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        """Use the link. Whatever goes wrong meanwhile leaves it out of step."""
        if not self._in_step:
            raise DeviceError(f"{self.name} is out of step after a failure. Start again.")
        self._in_step = False
        try:
            yield
        except TimeoutError as error:
            remedy = _CHECK_LINK + (_CHECK_SERIAL if self.byte_s else "")
            raise DeviceError(
                f"{self.name} gave no reply within {self._settings.timeout_s:g} s. {remedy}"
            ) from error
        except OSError as error:
            raise DeviceError(
                f"{self.name} was cut off ({in_words(error)}). {_CHECK_LINK}"
            ) from error
        except (self._gcs_error, ValueError, LookupError, TypeError) as error:
            raise DeviceError(
                f"{self.name} sent a reply that is garbled or belongs to an earlier question. "
                "Check its cable and baud rate, and start again."
            ) from error
        self._in_step = True


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value
