"""Micro-Manager: stack files with metadata on every page, or single images and `metadata.txt`."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import tifffile

from stillplane_control.recording.contents import Contents, Plane, number
from stillplane_control.recording.formats.names import files_named
from stillplane_control.recording.pages import TiffPages, open_tiff
from stillplane_control.text.files import read_text

FULL_RESOLUTION = "Full resolution"
"""The subfolder in which NDTiff 2 keeps its files."""

_TAG = "MicroManagerMetadata"
_STACK = re.compile(r"(.*(?:MMStack|NDTiffStack)).*")
_INDEXES = {"z": "SliceIndex", "time": "FrameIndex"}
_CHANNEL_AXES = ("channel", "camera")
_HEIGHTS = ("ZPositionUm", "Z-um", "ZPosition_um_Intended")
_STEP = re.compile(r'(?:"z-step_um"\s*:\s*"?|PhysicalSizeZ=")(-?\d+(?:[.,]\d+)?)')
_Record = tuple[Path, int, dict[str, Any]]


def is_stack(pages: TiffPages) -> bool:
    """Whether this is one of Micro-Manager's stack files."""
    return _TAG in pages.first.tags


def describe_stack(pages: TiffPages) -> Contents:
    """Read the pages' own metadata, which outlives a crash as the closing OME-XML does not."""
    name = _STACK.fullmatch(pages.path.name)
    files = (
        files_named(pages.path.parent, re.escape(name[1]) + r".*\.tiff?") if name else [pages.path]
    )
    summary = tifffile.read_micromanager_metadata(pages.tiff.filehandle, {"Summary"})
    records = [record for file in files for record in _page_records(file)]
    return _describe(records, json.dumps(summary) + pages.first.description)


def describe_images(path: Path) -> Contents | None:
    """Describe a folder of single images from any one of them, if it is Micro-Manager's."""
    side_file = path.with_name("metadata.txt")
    if not (path.name.startswith("img_") or path == side_file) or not side_file.is_file():
        return None
    text = read_text(side_file)
    # Entry by entry, since an interrupted acquisition never closes the outer brace.
    decoder, records = json.JSONDecoder(), []
    for key in re.finditer(r'"(?:FrameKey-|Metadata-)([^"]*)"\s*:\s*', text):
        try:
            entry = decoder.raw_decode(text, key.end())[0]
        except json.JSONDecodeError:
            break
        name = PureWindowsPath(entry.get("FileName", key[1])).name
        records.append((path.with_name(name), 0, _coordinates_in(name) | entry))
    return _describe(records, text) if records else None


def _coordinates_in(name: str) -> dict[str, int]:
    words = {"channel": "ChannelIndex", "time": "FrameIndex", "z": "SliceIndex"}
    return {words[word]: int(at) for word, at in re.findall(r"_(channel|time|z)(\d+)", name)}


def _page_records(path: Path) -> Iterator[_Record]:
    with open_tiff(path) as pages:
        for page in range(pages.count):
            # The tag's value follows the pixels, so may be cut off.
            if entry := pages.page(page).tags.valueof(_TAG):
                yield path, page, entry


def _describe(entries: list[_Record], summary: str) -> Contents:
    height = _height_key([entry for _, _, entry in entries])
    places = [_place(entry) for _, _, entry in entries]
    channels, positions, slices, times = (_ranks([at[axis] for at in places]) for axis in range(4))
    planes = [
        Plane(
            path,
            page,
            channel=channels[at],
            position=positions[at],
            z_index=slices[at],
            t_index=times[at],
            time_s=number(entry.get("ElapsedTime-ms")) / 1000,
            z_um=number(entry.get(height)),
        )
        for at, (path, page, entry) in enumerate(entries)
    ]
    first = entries[0][2] if entries else {}
    pixel_um = number(first.get("PixelSizeUm", first.get("PixelSize_um")))
    notes = ["Micro-Manager's times say when a frame arrived, which is after its scan began."]
    if others := [axis for axis in _site_axes(first) if axis != "position"]:
        notes.append(f"The axes {', '.join(others)} are counted as positions.")
    if height == _HEIGHTS[-1]:
        notes.append("The heights are those that were asked for, not measured ones.")
    step_um = number(stated[1] if (stated := _STEP.search(summary)) else None)
    return Contents(
        "Micro-Manager",
        planes,
        (pixel_um, pixel_um),
        z_step_um=step_um,
        channel_names={channels[at]: _name(entry) for at, (*_, entry) in enumerate(entries)},
        notes=tuple(notes),
    )


def _name(entry: dict[str, Any]) -> str:
    name = entry.get("Axes", {}).get("channel", entry.get("Channel"))
    return name if isinstance(name, str) else ""


def _height_key(entries: list[dict[str, Any]]) -> str:
    """In a hardware sequence the stage is read once, so a height that changes is preferred."""
    counts = {key: len({str(each[key]) for each in entries if key in each}) for key in _HEIGHTS}
    return max(["", *_HEIGHTS], key=lambda key: min(counts.get(key, 0), 2))


def _place(entry: dict[str, Any]) -> tuple[tuple[object, ...], ...]:
    """Channel, position, slice and time point. NDTiff leaves all indexes 0 and fills in `Axes`."""
    axes = entry.get("Axes", {})
    channel = axes.get("channel", entry.get("ChannelIndex", entry.get("Channel", 0)))
    camera = axes.get("camera", entry.get("CameraChannelIndex", 0))
    site = tuple(axes[axis] for axis in _site_axes(entry)) or (entry.get("PositionIndex", 0),)
    z_and_time = ((axes.get(axis, entry.get(index, 0)),) for axis, index in _INDEXES.items())
    return (channel, camera), site, *z_and_time


def _site_axes(entry: dict[str, Any]) -> list[str]:
    return sorted(set(entry.get("Axes", {})) - {*_INDEXES, *_CHANNEL_AXES})


def _ranks(labels: Sequence[tuple[Any, ...]]) -> list[int]:
    """Numbers count in their own order, and names in the order they first appear."""
    distinct = [*dict.fromkeys(labels)]
    if all(isinstance(part, int) for label in distinct for part in label):
        distinct.sort()
    ranks = {label: rank for rank, label in enumerate(distinct)}
    return [ranks[label] for label in labels]
