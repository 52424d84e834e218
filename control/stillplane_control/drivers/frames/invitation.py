"""Tells ScanImage's user function where Stillplane listens."""

import errno
import secrets
import socket
import tempfile
from contextlib import suppress
from pathlib import Path

from stillplane_control.drivers.opening import on_failure
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceBusyError, DeviceError

_WAKE_S = 0.05


class Invitation:
    """MATLAB has no way to try a connection without waiting, so a file says when one will succeed.

    The function tries each text once. Its last words are for functions that know them.
    """

    def __init__(
        self, settings: ScannerSettings, file_name: str, port: int, word: str, room_bytes: int = 0
    ) -> None:
        self.channel, self.word = settings.channel or 0, word
        self._path = (settings.folder or Path(tempfile.gettempdir())) / file_name
        self._host = settings.host or "127.0.0.1"
        self._is_taken = False
        self._check_unclaimed()
        try:
            self._listener = socket.create_server((self._host, port))
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"Stillplane cannot listen for ScanImage at {self._host} ({error}). "
                "Check scanner.host, which is this computer's address, and scanner.port."
            ) from error
        with on_failure(self._listener.close):
            self._listener.settimeout(_WAKE_S)
            if room_bytes:
                self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, room_bytes)
            self._write()

    def accept(self) -> socket.socket | None:
        """Wait briefly for the function. If it has lost a link, and makes none, invite it anew."""
        with suppress(TimeoutError, ConnectionError):
            link, self._is_taken = self._listener.accept()[0], True
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return link
        if self._is_taken:
            with suppress(DeviceError):  # Windows refuses while MATLAB reads the file
                self._write()
        return None

    def close(self) -> None:
        """Withdraw it, and stop listening."""
        with suppress(OSError):
            self._path.unlink()
        self._listener.close()

    def _check_unclaimed(self) -> None:
        """One left by a crash names a port that is free."""
        try:
            host, port, *_ = self._path.read_text("ascii").split()
            if host == self._host:
                socket.create_server((host, int(port))).close()
        except (OSError, ValueError, OverflowError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise DeviceBusyError(
                    "Another Stillplane is using ScanImage. End that one first. "
                    f"If there is none, delete {self._path}."
                ) from error

    def _write(self) -> None:
        token, port = secrets.token_hex(8), self._listener.getsockname()[1]
        draft = self._path.with_suffix(f".{token}")
        try:
            draft.write_text(f"{self._host} {port} {self.channel} {token} {self.word}", "ascii")
            draft.replace(self._path)  # so that it is never read half written
        except (OSError, ValueError) as error:
            with suppress(OSError, ValueError):
                draft.unlink()
            raise DeviceError(
                f"The invitation to ScanImage cannot be written ({error}). Check scanner.folder."
            ) from error
        self._is_taken = False
