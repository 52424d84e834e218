"""The files beside a report, as links that still work once the folder has been moved."""

import os
from pathlib import Path
from urllib.parse import quote

from attrs import frozen

_HOLDS = {
    "summary.json": "The figures of this report",
    "scenario.toml": "The settings, complete",
    "frames.csv": "Each frame's verdict",
    "errors.csv": "The parts of each frame's error, and the depths that it showed",
    "arrivals.csv": "When each frame arrived, and was taken",
    "choices.csv": "The models that were weighed, and their scores",
    "rig.json": "Versions, and the rig and the light as measured",
    "tissue.ome.tif": "The twin's tissue",
    "truth.csv": "The twin's truth",
    "model.json": "The learned motion, for --model",
    "timing.toml": "The measured delays, for --timing",
    "twin.toml": "The scenario with this rig's drive and delays",
    "would.csv": "Where the focus would have had to go",
    "cells.csv": "Where each cell was",
    "runs.jsonl": "The finished runs, from which the sweep resumes",
    "results.csv": "A row for each run",
    "motion.csv": "The motion, as fitted or as the twin plays it",
    "depth.csv": "The depth of each part of each frame",
    "bad_frames.npy": "The frames that suite2p should leave out",
    "frames.ome.tif": "Every frame, as scanned",
    "record": "Their times, and the focus's read-back",
    "steady.ome.tif": "Every channel, without its motion",
    "stack.ome.tif": "The specimen, without its motion",
    "movie.ome.tif": "The movie; a run's is of the held plane, steadied",
    "movie-*.ome.tif": "A steady movie",
    "movie*.csv": "The frame at each of its time points",
    "mask-*.ome.tif": "The pixels of that file that were measured",
    "unsteadied-*": "Frames that could not be steadied",
    "stack-*.ome.tif": "A steady stack",
    "stack-*.csv": "The frames in each of its planes",
    "kept": "The last minutes of frames",
}


@frozen
class Link:
    """A file or a folder. `address` is relative to the report."""

    name: str
    address: str
    holds: str


def links(folder: Path) -> list[Link]:
    """All that lies in the folder now, and the reports of the folders in it."""
    paths = sorted([*folder.iterdir(), *folder.glob("*/report.html")])
    return [_link(path, folder) for path in paths if path != folder / "report.html"]


def _link(path: Path, folder: Path) -> Link:
    name = path.relative_to(folder).as_posix() + ("/" if path.is_dir() else "")
    holds = next((words for pattern, words in _HOLDS.items() if path.match(pattern)), "")
    return Link(name, quote(os.fsencode(name)), holds)
