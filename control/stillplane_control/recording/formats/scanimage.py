"""ScanImage: channels interleaved page by page, a time on each, and perhaps many files."""

import math
from itertools import takewhile
from pathlib import Path

import numpy as np

from stillplane_control.recording.contents import Contents, Plane, check_plane_count
from stillplane_control.recording.formats.plain import tagged_pixel_um
from stillplane_control.recording.formats.scanimage_header import Header
from stillplane_control.recording.formats.scanimage_parts import TIME, Parts, StampedPage
from stillplane_control.recording.pages import TiffPages


def is_scanimage(pages: TiffPages) -> bool:
    """Whether ScanImage wrote this file."""
    return pages.first.is_scanimage or bool(TIME.search(pages.first.description))


def describe_scanimage(pages: TiffPages) -> Contents:
    """Describe the acquisition of which this file is a part."""
    header = Header(pages)
    parts = Parts(pages.path, header.number("logFramesPerFile", "loggingFramesPerFile"))
    saved = header.numbers("channelSave", "channelsSave")
    stated = len(saved) or int(header.number("numberOfChannelsSave", default=0))
    channels = _channels(parts.pages, stated)
    volumes = [_volume(header, zs_um) for zs_um in header.lists("zs") or [[]]]
    is_one_each = len(volumes) == channels
    planes = [
        Plane(page.path, page.index, 0, channel, 0, place[0], frame, page.time_s, place[1])
        for frame, channel, page in parts.placed(channels)
        for volume in [volumes[channel if is_one_each else 0]]
        if (place := volume[frame % len(volume)])
    ]
    flyback = volumes[0].count(None)
    notes = {
        f"These parts do not open, and are left out: {', '.join(parts.damaged)}.": parts.damaged,
        f"The last {flyback} frames of each volume are flyback, and are left out.": flyback,
        "The frames may hold several regions, one below the other.": header.is_on("mroiEnable"),
        f"The header lists {stated} channels, but each frame has {channels}.": (
            stated not in (0, channels)
        ),
        f"The header lists z for {len(volumes)} beams; "
        f"{'each channel is given its own' if is_one_each else 'the first is used'}.": volumes[1:],
    }
    rate_hz = header.number("scanFrameRate", "frameRate")
    return Contents(
        "ScanImage",
        planes,
        _pixel_um(header, pages),
        line_s=header.number("linePeriod", default=header.number("msPerLine") / 1000),
        interval_s=_scans_per_frame(header) / rate_hz if rate_hz else math.nan,
        channel_names={at: f"Channel {n:g}" for at, n in enumerate(saved) if stated == channels},
        notes=tuple(note for note, applies in notes.items() if applies),
    )


def _channels(stored: list[StampedPage], stated: int) -> int:
    """The pages of one frame share its number and time, whatever the header says."""
    if not stored:
        return 1
    first = stored[0]
    if first.scan is not None:
        shared = len([*takewhile(lambda page: page.scan == first.scan, stored)])
        return shared if shared < len(stored) else stated or shared
    shared = len([*takewhile(lambda page: page.time_s == first.time_s, stored)])
    return shared if 1 < shared < len(stored) else stated or max(shared, 1)


def _scans_per_frame(header: Header) -> float:
    return max(1, header.number("logAverageFactor", "numAvgFramesSave", default=1))


def _volume(header: Header, zs_um: list[float]) -> list[tuple[int, float] | None]:
    """The slice and its z for each frame of one volume; None while the focus flies back."""
    if not zs_um:
        step_um = header.number("stackZStepSize", "zStepSize")
        slices = int(header.number("stackNumSlices", "numberOfZSlices", "numSlices", default=1))
        check_plane_count(Path("The ScanImage header"), slices)
        zs_um = [index * step_um for index in range(slices)] if slices > 1 else [math.nan]
    if len(zs_um) == 1:
        return [(0, zs_um[0])]
    frames = header.number("framesPerSlice", "acqNumFrames", "numberOfFrames", default=1)
    repeats = max(1, int(frames // _scans_per_frame(header)))
    if zs_um[0] == zs_um[1]:  # some versions list a z for every frame
        repeats = 1
    check_plane_count(Path("The ScanImage header"), repeats * len(zs_um))
    ranks = {z_um: rank for rank, z_um in enumerate(dict.fromkeys(zs_um))}
    is_fast = header.is_on("hFastZ.enable")
    flyback = header.number("numDiscardFlybackFrames", default=0) if is_fast else 0
    return [(ranks[z_um], z_um) for z_um in zs_um for _ in range(repeats)] + [None] * int(flyback)


def _pixel_um(header: Header, pages: TiffPages) -> tuple[float, float]:
    corners_um = header.numbers("imagingFovUm")
    if len(corners_um) != 8:
        return tagged_pixel_um(pages.first)
    first, second, _, fourth = np.reshape(corners_um, (4, 2))
    height, width = pages.shape
    return math.dist(first, fourth) / height, math.dist(first, second) / width
