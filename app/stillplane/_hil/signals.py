"""Requests to stop, however they come."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # the last two exist on one system each


@contextmanager
def on_stop_request(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on Ctrl-C or a kill, even where a background shell has us ignore Ctrl-C."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                under_nohup = number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN
                if not under_nohup:
                    previous = signal.signal(number, lambda *_: action())
                    restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield
