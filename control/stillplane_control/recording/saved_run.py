"""Reads a run record, however the run ended."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats, Ints
from stillplane_control.channels import MOST_CHANNELS, ChannelLayout
from stillplane_control.devices import FocusTrace
from stillplane_control.errors import InputError
from stillplane_control.text.files import read_text, unreadable

FORMAT = 2
"""Format 1 has one channel. Since 2 the channels of a frame take turns in the movie."""
MOVIE, FOLDER = "frames.ome.tif", "record"
FACTS_FILE, FRAMES, FOCUS, COMMANDS = "record.json", "frames.csv", "focus.csv", "commands.csv"
FACTS = ("height", "width", "pixel_um", "line_s", "period_s")


@frozen(eq=False)
class RunRecord:
    """The frames that were written whole, of every phase."""

    movie: Path
    height: int
    width: int
    pixel_um: float
    line_s: float
    numbers: Ints
    start_s: Floats
    focus: FocusTrace
    channels: ChannelLayout

    @property
    def depth_um(self) -> Floats:
        """The mean measured depth of each frame."""
        return mean_depths_um(self.focus, self.start_s, self.height * self.line_s)


def is_run_record(path: Path) -> bool:
    """Say whether this is a run's folder, its record folder or its frames file."""
    return (_run_folder(path) / FOLDER / FACTS_FILE).is_file()


def read_run_record(path: Path) -> RunRecord:
    """Read all but the pixels."""
    folder = _run_folder(path) / FOLDER
    try:
        facts = json.loads(read_text(folder / FACTS_FILE))
        if facts["format"] > FORMAT:
            raise InputError(
                f"{folder} has format {facts['format']}, newer than the {FORMAT} that this "
                "Stillplane reads: upgrade Stillplane."
            )
        rows = [row.split(",") for row in _whole_rows(folder / FRAMES)]
        return RunRecord(
            folder.parent / MOVIE,
            int(facts["height"]),
            int(facts["width"]),
            float(facts["pixel_um"]),
            float(facts["line_s"]),
            numbers=np.array([row[0] for row in rows], int),
            start_s=np.array([row[1] for row in rows], float),
            focus=read_focus(folder),
            channels=_channels(facts),
        )
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"The record {folder} is damaged ({error!r}). Copy it again.") from error


def read_focus(folder: Path) -> FocusTrace:
    """Read the position read-back of a record folder."""
    rows = _whole_rows(folder / FOCUS)
    return FocusTrace(*(np.loadtxt(rows, delimiter=",", ndmin=2).T if rows else np.empty((3, 0))))


def mean_depths_um(focus: FocusTrace, start_s: Floats, scan_s: float) -> Floats:
    """Average the measured depth over each frame."""
    if not len(focus.times_s):
        return np.full(len(start_s), np.nan)
    times_s = start_s[:, None] + scan_s * (np.arange(8) + 0.5) / 8
    return np.asarray(focus.measured_at(times_s).mean(axis=1))


def _channels(facts: dict[str, Any]) -> ChannelLayout:
    if "channels" not in facts:
        return ChannelLayout()
    names = tuple(map(str, facts["channels"]))
    return ChannelLayout(names, range(min(len(names), MOST_CHANNELS)).index(facts["depth_channel"]))


def _run_folder(path: Path) -> Path:
    is_inside = path.name == MOVIE or (path / FACTS_FILE).is_file()
    return path.absolute().parent if is_inside else path


def _whole_rows(path: Path) -> list[str]:
    """Leave out the header, and whatever follows the last newline: a row that was cut short."""
    try:
        return path.read_text(encoding="utf-8-sig").split("\n")[1:-1]
    except OSError as error:
        raise unreadable(path, error) from error
