"""Byte links for pipython whose reads block.

Its own gateways spin on a core while they wait, take a hang-up for a time-out, connect with no
time limit, and fail when closed twice.
"""

import socket
import time
from typing import Protocol

from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.settings import FocusSettings

_ENCODING = "cp1252"
_LIBRARY_POLL_S = 0.0002


class Gateway(Protocol):
    """What pipython's message layer needs. `timeout` is in milliseconds."""

    timeout: float
    connectionid: int

    def send(self, message: str) -> None:
        """Send it all."""

    def read(self) -> str:
        """Wait for some text; raise `OSError` if none comes."""

    def close(self) -> None:
        """Hang up. Safe to call twice."""


def open_gateway(settings: FocusSettings) -> Gateway:
    """Connect by the route that the rig file names."""
    if settings.driver == "pi-tcp":
        return _Tcp(settings)
    return _Serial(settings) if settings.driver == "pi-serial" else _Library(settings)


def address(settings: FocusSettings) -> str:
    """Say where the controller is, for messages."""
    return {
        "pi-tcp": f"{settings.host}:{settings.port}",
        "pi-serial": settings.serial_port,
        "pi-library": f"USB {settings.serial_number}",
    }[settings.driver]


class _Tcp:
    connectionid = 0

    def __init__(self, settings: FocusSettings) -> None:
        self.timeout = 1000 * settings.timeout_s
        self._socket = socket.create_connection((settings.host, settings.port), settings.timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, message: str) -> None:
        self._socket.sendall(message.encode(_ENCODING))

    def read(self) -> str:
        if not (received := self._socket.recv(65536)):
            raise ConnectionError("it hung up")
        return received.decode(_ENCODING, errors="replace")

    def close(self) -> None:
        self._socket.close()


class _Serial:
    connectionid = 0

    def __init__(self, settings: FocusSettings) -> None:
        self.timeout = 1000 * settings.timeout_s
        self._port = import_extra("serial", "hil").Serial(
            settings.serial_port,
            settings.baud,
            rtscts=settings.rtscts,
            timeout=settings.timeout_s,
            write_timeout=settings.timeout_s,
        )
        self._port.reset_input_buffer()

    def send(self, message: str) -> None:
        self._port.write(message.encode(_ENCODING))

    def read(self) -> str:
        if not (received := self._port.read(max(self._port.in_waiting, 1))):
            raise TimeoutError
        return str(received.decode(_ENCODING, errors="replace"))

    def close(self) -> None:
        self._port.close()


class _Library:
    """PI's own library, without the `GCSDevice` whose callbacks outlive it."""

    connectionid = 0

    def __init__(self, settings: FocusSettings) -> None:
        self.timeout = 1000 * settings.timeout_s
        library = str(settings.library.resolve()) if settings.library else ""
        self._dll = import_extra("pipython.pidevice.interfaces.gcsdll", "hil").GCSDll("", library)
        self._dll.ConnectUSB(settings.serial_number)

    def send(self, message: str) -> None:
        self._dll.send(message)

    def read(self) -> str:
        deadline_s = time.perf_counter() + self.timeout / 1000
        while not (received := self._dll.read()):
            if time.perf_counter() > deadline_s:
                raise TimeoutError
            time.sleep(_LIBRARY_POLL_S)
        return str(received)

    def close(self) -> None:
        self._dll.close()
