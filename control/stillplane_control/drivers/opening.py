"""Opening a link: within a time limit, by one program at a time, and failing in plain words."""

import hashlib
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from stillplane_control.drivers.safety.calls import LIMIT_S
from stillplane_control.drivers.safety.worker import Worker, finishes
from stillplane_control.errors import DeviceBusyError, DeviceError

_Result = TypeVar("_Result")


def in_time(
    name: str,
    call: Callable[[], _Result],
    timeout_s: float,
    undo: Callable[[_Result], object] = lambda _: None,
) -> _Result:
    """Wait for a call that has no limit of its own, such as a vendor's or the look-up of a name.

    If it is given up and returns after all, `undo` gets its result.
    """
    limit_s = LIMIT_S + timeout_s
    with closing(Worker(name)) as worker:
        future = worker.submit(call)
    if finishes(future, limit_s):
        return future.result()
    future.add_done_callback(lambda done: done.exception() or undo(done.result()))
    raise hangs(name, limit_s)


def hangs(name: str, waited_s: float) -> DeviceError:
    """The error for a call that was given up."""
    return DeviceError(f"{name} hangs: its library did not return within {waited_s:g} s. Check it.")


@contextmanager
def on_failure(close: Callable[[], object]) -> Iterator[None]:
    """Close what is half opened if the block raises."""
    with ExitStack() as undo:
        undo.callback(close)
        yield
        undo.pop_all()


def unanswered(timeout_s: float) -> str:
    """Windows takes two seconds to report a refusal, and pyvisa-py never hears of it there."""
    return f"the connection was refused, or not taken within {timeout_s:g} s"


def in_words(error: BaseException) -> str:
    """Name what went wrong on a link, alike on every system."""
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused"
    if isinstance(error, ConnectionError):
        return "it hung up"
    if isinstance(error, socket.gaierror):
        return "no computer has that name"
    return str(getattr(error, "strerror", None) or error)


def claim(name: str, address: str) -> ExitStack:
    """Keep other Stillplanes on this computer from a device, until the result is closed.

    A device that serves one client may refuse the second just as if it were off. The system drops
    the lock when the program ends, however it does.
    """
    key = hashlib.sha256(address.lower().encode()).hexdigest()[:16]
    held = ExitStack()
    with suppress(OSError):  # with nowhere to write, the device's own refusal must do
        path = Path(tempfile.gettempdir(), f"stillplane-{key}.lock")
        file = path.open("ab")
        held.callback(_release, file, path)
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError) as error:
            file.close()
            raise DeviceBusyError(
                f"{name} is in use by another Stillplane. End that one first."
            ) from error
    return held


def _release(file: BinaryIO, path: Path) -> None:
    file.close()
    with suppress(OSError):
        path.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
