"""Prairie View's script commands over TCP, and the raw samples that it copies into our memory."""

import mmap
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError

RawSamples = NDArray[np.int16]

_THIS_COMPUTER = "127.0.0.1"  # another would write into whatever has our process number there
_PORT = 1236
_LONGEST_LINE, _MOST_LINES = 4096, 16
_LEAST_WAIT_S = 0.05
_CHECK = (
    "Check that it runs on this computer, and scanner.password against its Edit Scripts dialog."
)
_STILL_LENT: list[RawSamples] = []
"""Buffers whose read was never answered. Prairie View may yet write, so they are never freed."""


class PrairieLink:
    """The frames and the laser share it by turns, since Prairie View may serve only one client."""

    def __init__(self, settings: ScannerSettings) -> None:
        self._settings, self._port = settings, settings.port or _PORT
        self.name = f"Prairie View at port {self._port}"
        self.is_in_step = False
        self._lock = threading.RLock()
        self._end_s: float | None = None
        self._has_comma = False
        self._connect()

    @contextmanager
    def turn(self, within_s: float) -> Iterator[None]:
        """Have it to oneself, on a new connection if the last exchange broke off."""
        end_s = time.perf_counter() + within_s
        if not self._lock.acquire(timeout=max(within_s, 0)):
            raise DeviceError(f"{self.name} did not answer within {within_s:.1f} s. {_CHECK}")
        try:
            self._end_s = end_s
            if not self.is_in_step:
                self._hang_up()
                self._connect()
            yield
        finally:
            self._end_s = None
            self._lock.release()

    def command(self, *words: object) -> None:
        """Send a command, and wait until it is carried out."""
        self.value(*words)

    def value(self, *words: object) -> str:
        """Ask for one value. It is empty if Prairie View has none."""
        with self._lock:
            if not self.is_in_step:
                raise DeviceError(f"{self.name} was cut off. {_CHECK}")
            return self._converse(words)

    def spelt(self, number: float) -> str:
        """Write a number as Prairie View does, which follows the computer's locale."""
        text = f"{number:.3f}".rstrip("0").rstrip(".")
        return text.replace(".", ",") if self._has_comma else text

    def count(self, *words: object, most: float = np.inf) -> int:
        """Ask for a whole number."""
        if not ((text := self.value(*words)).isdecimal() and int(text) <= most):
            raise DeviceError(f"{self.name} answered {words[0]} with {text[:40]!r}. Restart it.")
        return int(text)

    def read_into(self, buffer: RawSamples) -> RawSamples:
        """Return the part of a buffer that was filled with new samples."""
        _STILL_LENT.append(buffer)
        count = self.count("-rrd", os.getpid(), buffer.ctypes.data, len(buffer), most=len(buffer))
        _STILL_LENT.pop()
        return buffer[:count]

    def close(self) -> None:
        """Take leave, without which Prairie View shows an error."""
        with self._lock:
            with suppress(OSError):
                self._socket.sendall(b"\x01-x\r\n")
            self._hang_up()

    def _connect(self) -> None:
        try:
            self._socket = socket.create_connection((_THIS_COMPUTER, self._port), self._left_s())
        except OSError as error:
            raise DeviceError(f"{self.name} cannot be reached ({error}). {_CHECK}") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self._socket.makefile("rb")
        with on_failure(self._hang_up):
            # Whatever acknowledges the password is passed over until a value comes.
            self._converse(("-gts", "linesPerFrame"), is_first=True)
            self._has_comma = "," in self._converse(("-gts", "framePeriod"))
            self._converse(("-dw",))  # or commands would wait for the scan to end

    def _hang_up(self) -> None:
        self.is_in_step = False
        self._lines.close()
        self._socket.close()

    def _left_s(self) -> float:
        if self._end_s is None:
            return self._settings.timeout_s
        return max(self._end_s - time.perf_counter(), _LEAST_WAIT_S)

    def _converse(self, words: tuple[object, ...], *, is_first: bool = False) -> str:
        password = self._settings.password if is_first else ""
        text = (password and f"{password}\r\n") + "".join(f"\x01{word}" for word in words) + "\r\n"
        self.is_in_step, value = False, ""
        try:
            self._socket.settimeout(self._left_s())
            self._socket.sendall(text.encode())
            for _ in range(_MOST_LINES):
                line = self._next_line()
                if line == "DONE" and (value or not is_first):
                    self.is_in_step = True
                    return value
                value = value if line in ("ACK", "DONE") else line
            raise ConnectionError("its answer has no end")
        except OSError as error:
            raise DeviceError(f"{self.name} was cut off ({error}). {_CHECK}") from error

    def _next_line(self) -> str:
        if not (line := self._lines.readline(_LONGEST_LINE)):
            raise ConnectionError("it hung up")
        return line.decode(errors="replace").strip()


def decimal(text: str) -> float:
    """Read one of Prairie View's numbers; NaN if it is none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def new_buffer(samples: int, folder: Path | None) -> RawSamples:
    """Make room for samples. The emulator may not write into a process, so it shares a file."""
    if folder is None:
        return np.zeros(samples, np.int16)
    try:
        with (folder / f"{os.getpid()}.samples").open("a+b") as file:
            if os.fstat(file.fileno()).st_size < 2 * samples:
                file.truncate(2 * samples)
            return np.frombuffer(mmap.mmap(file.fileno(), 2 * samples), np.int16)
    except OSError as error:
        raise DeviceError(
            f"No buffer can be made in {folder} ({error.strerror}). Only the emulator needs "
            "scanner.folder with Prairie View."
        ) from error
