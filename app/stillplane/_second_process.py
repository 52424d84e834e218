"""A second process, for work that need not wait for the experiment."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager, suppress
from functools import partial
from typing import ParamSpec, TypeVar

from stillplane._workers import process_pool, usable_cores

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class SecondProcess:
    """Without a process, or if that dies, work is done here once its result is asked for."""

    def __init__(self, process: Executor | None = None) -> None:
        self._process = process

    def start(
        self,
        work: Callable[_Arguments, _Result],
        *arguments: _Arguments.args,
        **options: _Arguments.kwargs,
    ) -> Callable[[], _Result]:
        """Return what waits for the result."""
        job, future = partial(work, *arguments, **options), None
        if self._process is not None:
            with suppress(BrokenExecutor):
                future = self._process.submit(job)

        def result() -> _Result:
            if future is None or isinstance(future.exception(), BrokenExecutor):
                return job()
            return future.result()

        return result


@contextmanager
def open_second_process(wanted: bool) -> Iterator[SecondProcess]:
    """Start the process only where it pays: on a second core, and with matplotlib yet to load.

    For the command line alone, since a new process runs the top level of a user's script again.
    """
    if wanted and usable_cores() > 1 and "matplotlib" not in sys.modules:
        with process_pool(1) as process:
            yield SecondProcess(process)
    else:
        yield SecondProcess()
