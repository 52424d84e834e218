"""A CSV file that grows from the control loop without delaying it, and is read back by column."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from stillplane._files import writing_to
from stillplane_control.errors import InputError
from stillplane_control.text.files import read_text

_Row = TypeVar("_Row")

_BATCH = 30  # a second of frames, which is all that a kill loses


class TableLog(Generic[_Row]):
    """A thread of its own spells the rows and writes them.

    A failure is raised when its block ends, unless it would hide the fault that ends it.
    """

    def __init__(self, path: Path, columns: Sequence[str], spell: Callable[[_Row], str]) -> None:
        self._path, self._spell, self._writer = path, spell, ThreadPoolExecutor(1)
        self._waiting: list[_Row] = []
        self._failure: Exception | None = None
        with writing_to(path):
            path.write_text(",".join(columns) + "\n", encoding="utf-8")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._writer.shutdown()
        self._append(self._waiting)
        if self._failure and kind is None:
            with writing_to(self._path):
                raise self._failure

    def add(self, row: _Row) -> None:
        self._waiting.append(row)
        if len(self._waiting) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Have the rows that wait written now."""
        self._writer.submit(self._append, self._waiting)
        self._waiting = []

    def _append(self, rows: list[_Row]) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.writelines(self._spell(row) + "\n" for row in rows)
        except Exception as error:  # noqa: BLE001 - raised again at the end
            self._failure = error


def read_table(path: Path, columns: Sequence[str], word: str) -> NDArray[np.void]:
    """Return whole rows, indexed by the columns' names. All hold numbers but for `word`."""
    header, *lines = read_text(path).split("\n")[:-1] or [""]
    kind: Any = [(name, "U13" if name == word else float) for name in columns]
    try:
        places = [header.split(",").index(name) for name in columns]
        if not lines:
            return np.empty(0, kind)
        return np.loadtxt(lines, kind, delimiter=",", usecols=places, ndmin=1)
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}): copy the folder again.") from error
