"""ScanImage: channels interleaved page by page, a time on each, and perhaps many files."""

import math
import re
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from stillplane_control.recording.contents import Contents, Plane, check_plane_count, number
from stillplane_control.recording.formats.plain import tagged_pixel_um
from stillplane_control.recording.pages import TiffPages, open_tiff

_TIME = re.compile(r"(?:frameTimestamps_sec|Frame Timestamp\(s\))\s*=\s*(\S+)")
_PART = re.compile(r"(.*_\d+_)(\d+)")
_SETTING = re.compile(r"^(?:SI|scanimage|state)\.(?:\S*\.)?(\w+) ?= ?(.*)$", re.MULTILINE)


class _Header:
    """Settings by the last part of their name, which has changed least between versions."""

    def __init__(self, pages: TiffPages) -> None:
        self.text = f"{pages.first.software}\n{pages.first.description}".replace("\r", "\n")
        self._values = dict(_SETTING.findall(self.text))

    def numbers(self, *names: str) -> list[float]:
        text = next((self._values[name] for name in names if name in self._values), "")
        return [float(part) for part in re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", text)]

    def number(self, *names: str, default: float = math.nan) -> float:
        return next(iter(self.numbers(*names)), default)

    def is_on(self, name: str) -> bool:
        return bool(re.search(rf"{re.escape(name)} ?= ?(?:true|1)\b", self.text))


def is_scanimage(pages: TiffPages) -> bool:
    """Whether ScanImage wrote this file."""
    return pages.first.is_scanimage or bool(_TIME.search(pages.first.description))


def describe_scanimage(pages: TiffPages) -> Contents:
    """Describe the acquisition of which this file is a part."""
    header = _Header(pages)
    stamps = [stamp for part in _parts(pages.path, header) for stamp in _stamps(part)]
    channels = len(header.numbers("channelSave", "channelsSave")) or int(
        header.number("numberOfChannelsSave", default=_pages_of_first_time(stamps))
    )
    slices = _slice_of_each_frame(header)
    planes = []
    for index, (path, page, time_s) in enumerate(stamps):
        frame, channel = divmod(index, channels)
        if (place := slices[frame % len(slices)]) is not None:
            planes.append(Plane(path, page, 0, channel, 0, place[0], frame, time_s, place[1]))
    notes = []
    if flyback := slices.count(None):
        notes.append(f"The last {flyback} frames of each volume are flyback, and are left out.")
    if header.is_on("mroiEnable"):
        notes.append("The frames may hold several regions, one below the other.")
    return Contents(
        "ScanImage",
        planes,
        _pixel_um(header, pages),
        line_s=header.number("linePeriod", default=header.number("msPerLine") / 1000),
        notes=tuple(notes),
    )


def _parts(path: Path, header: _Header) -> list[Path]:
    """A long acquisition continues in files whose last number counts up from 1."""
    name = _PART.fullmatch(path.stem)
    if not name or math.isnan(header.number("logFramesPerFile", "loggingFramesPerFile")):
        return [path]
    numbered = (path.with_stem(f"{name[1]}{part:0{len(name[2])}}") for part in count(1))
    parts = list(takewhile(Path.exists, numbered))
    return parts if path in parts else [path]


def _stamps(path: Path) -> list[tuple[Path, int, float]]:
    with open_tiff(path) as pages:
        check_plane_count(path, pages.count)
        texts = (pages.tags(page).valueof("ImageDescription", "") for page in range(pages.count))
        times = (_TIME.search(str(text)) for text in texts)
        return [(path, page, number(time and time[1])) for page, time in enumerate(times)]


def _pages_of_first_time(stamps: list[tuple[Path, int, float]]) -> int:
    return max(1, len(list(takewhile(lambda stamp: stamp[2] == stamps[0][2], stamps))))


def _slice_of_each_frame(header: _Header) -> list[tuple[int, float] | None]:
    """The slice and its z for each frame of one volume; None while the focus flies back."""
    zs_um = header.numbers("zs")
    if not zs_um:
        step_um = header.number("stackZStepSize", "zStepSize")
        slices = int(header.number("stackNumSlices", "numberOfZSlices", "numSlices", default=1))
        zs_um = [index * step_um for index in range(slices)] if slices > 1 else [math.nan]
    if len(zs_um) == 1:
        return [(0, zs_um[0])]
    frames = header.number("framesPerSlice", "acqNumFrames", "numberOfFrames", default=1)
    repeats = max(1, int(frames // max(1, header.number("logAverageFactor", default=1))))
    if zs_um[0] == zs_um[1]:  # some versions list a z for every frame
        repeats = 1
    check_plane_count(Path("The ScanImage header"), repeats * len(zs_um))
    ranks = {z_um: rank for rank, z_um in enumerate(dict.fromkeys(zs_um))}
    flyback = header.is_on("hFastZ.enable") * header.number("numDiscardFlybackFrames", default=0)
    return [(ranks[z_um], z_um) for z_um in zs_um for _ in range(repeats)] + [None] * int(flyback)


def _pixel_um(header: _Header, pages: TiffPages) -> tuple[float, float]:
    corners_um = header.numbers("imagingFovUm")
    if len(corners_um) != 8:
        return tagged_pixel_um(pages)
    first, second, _, fourth = np.reshape(corners_um, (4, 2))
    height, width = pages.shape
    return math.dist(first, fourth) / height, math.dist(first, second) / width
