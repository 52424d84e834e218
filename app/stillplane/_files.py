"""Output folders that never overwrite, and the small files written into them."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from attrs import frozen

from stillplane_control.errors import DeviceError, InputError
from stillplane_control.text.files import read_text

FORMAT = 1
RUNS = Path("reports", "runs")


@frozen
class Result:
    """What a job left behind: the content of its `summary.json`, and the folder of its files."""

    summary: Mapping[str, Any]
    folder: Path

    @property
    def report(self) -> Path:
        """The self-contained HTML report."""
        return self.folder / "report.html"


def refuse_newer(table: Mapping[str, Any], path: Path, newest: int = FORMAT) -> None:
    """Stop at a file from a later Stillplane, before its keys are called unknown."""
    found = table.get("format")
    if isinstance(found, int) and found > newest:
        raise InputError(
            f"{path} has format {found}, newer than the {newest} that this Stillplane reads: "
            "upgrade Stillplane."
        )


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    """Read one of our own JSON files. `remedy` says what to give in its place."""
    if not path.is_file():
        raise InputError(f"There is no {path}: {remedy}.")
    try:
        table = json.loads(read_text(path))
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict):
        raise InputError(f"{path} is damaged: {remedy}.")
    refuse_newer(table, path)
    return table


def slug(name: str) -> str:
    """Reduce a user's name for something to a file name that any system takes."""
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:48] or "unnamed"


def make_folder(folder: Path) -> None:
    """Create a folder for results unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder} ({error.strerror}): choose another.") from error


def fresh_folder(out: str | Path | None, label: str) -> Path:
    """Return an empty folder: `out`, or a new one under reports/runs."""
    if out is not None:
        folder = Path(out)
        make_folder(folder)
        if any(folder.iterdir()):
            raise InputError(
                f"{folder} is not empty, and earlier results are never overwritten: "
                "give --out a new folder."
            )
        return folder
    make_folder(RUNS)
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug(label)}"
    for attempt in count(1):
        folder = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


@contextmanager
def writing_to(place: Path | str = "the results") -> Iterator[None]:
    """Turn a failure of the disk into an error of ours. Also a decorator."""
    try:
        yield
    except BrokenPipeError:  # of the terminal, which the command line ends quietly on
        raise
    except OSError as error:
        raise DeviceError(
            f"Cannot write {error.filename or place} ({error.strerror or error}): check space "
            "and permissions."
        ) from error


def write_new(path: Path, text: str) -> None:
    """Write a text file that must not exist yet."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}): choose another.") from error


def known(value: float | None) -> float | None:
    """Turn NaN into None, which JSON can hold."""
    return None if value is None or not math.isfinite(value) else float(value)


def as_result(figures: Mapping[str, Any], folder: Path) -> Result:
    """With the format that `summary.json` states."""
    return Result({"format": FORMAT, **figures}, folder)


def write_summary(folder: Path, figures: Mapping[str, Any]) -> Result:
    """Write `summary.json`."""
    result = as_result(figures, folder)
    text = json.dumps(result.summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    return result


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(header)
        table.writerows(map(csv_cell, row) for row in rows)


def csv_cell(value: object) -> object:
    """Trim a number's digits, and keep a spreadsheet from running text as a formula."""
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
