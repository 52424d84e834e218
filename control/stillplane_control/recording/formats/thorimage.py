"""ThorImage: `Experiment.xml` beside a TIFF for each plane, whole TIFF stacks or raw streams."""

import math
import re
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element

from attrs import evolve

from stillplane_control.errors import InputError
from stillplane_control.recording.contents import (
    Contents,
    Plane,
    check_plane_count,
    number,
)
from stillplane_control.recording.formats.names import TIFF_NAME, files_named
from stillplane_control.recording.formats.sequence import describe_sequence
from stillplane_control.recording.formats.thorimage_raw import describe_stream
from stillplane_control.recording.formats.tiff import describe_tiff
from stillplane_control.recording.pages import open_tiff

_PLANE_NAME = r"Chan([A-Z])_(\d+)_(\d+)_(\d+)_(\d+)\.tiff?"
_STREAM_NAME = r"Image_\d+_\d+\.raw"
ANY_NAME = rf"{_PLANE_NAME}|{_STREAM_NAME}|Image_.*\.tiff?"


def describe_thorimage(path: Path, experiment: Element) -> list[Contents]:
    """Describe the images beside this `ThorImageExperiment` element's file."""
    settings = {element.tag: element.attrib for element in reversed(experiment)}
    scan, stage = settings["LSM"], settings.get("ZStage", {})
    shape = int(scan["pixelY"]), int(scan["pixelX"])
    averaged = int(scan.get("averageNum", 1)) if scan.get("averageMode") == "1" else 1
    rate_hz = number(scan.get("frameRate"))
    period_s = averaged / rate_hz if rate_hz else math.nan
    pixel_um = number(scan.get("pixelSizeUM", scan.get("pixelWidthUM")))
    stated = Contents(
        "ThorImage",
        _tiff_planes(path.parent, timed=averaged == 1),
        (number(scan.get("pixelHeightUM", pixel_um)), pixel_um),
        z_step_um=number(stage.get("stepSizeUM")),
        shape=shape,
        channel_names={ord(letter): f"Chan{letter}" for letter in "ABCD"},
    )
    if streams := files_named(path.parent, _STREAM_NAME):
        return [describe_stream(stream, experiment, stated, shape, period_s) for stream in streams]
    if stated.planes:
        note = f"Each image is the mean of {averaged} scans, so it has no time of its own."
        return [evolve(stated, notes=(note,) if averaged > 1 else ())]
    # The frame rate is that of the scanner, and says nothing of a time lapse's pauses.
    is_time_lapse = number(settings.get("Timelapse", {}).get("intervalSec")) > 0
    stated = evolve(stated, interval_s=math.nan if is_time_lapse else period_s)
    return [_completed(each, stated) for each in _stacks(path.parent)]


def _stacks(folder: Path) -> list[Contents]:
    """TIFFs under any other name, which must describe themselves."""
    files = [file for file in files_named(folder, TIFF_NAME) if "preview" not in file.name.lower()]
    series: list[Contents] = []
    described: set[Path] = set()
    for file in files:
        if file not in described:
            series += (found := describe_tiff(file))
            described |= {plane.path for each in found for plane in each.planes}
    if len(series) > 1:
        with suppress(InputError):
            return [describe_sequence(files, describe_tiff)]
    return series


def _completed(own: Contents, stated: Contents) -> Contents:
    return evolve(
        own,
        format_name=stated.format_name,
        pixel_um=stated.pixel_um if stated.pixel_um[1] > 0 else own.pixel_um,
        interval_s=own.interval_s if own.interval_s > 0 else stated.interval_s,
        z_step_um=own.z_step_um if abs(own.z_step_um) > 0 else stated.z_step_um,
    )


def _tiff_planes(folder: Path, *, timed: bool) -> list[Plane]:
    files = files_named(folder, _PLANE_NAME)
    pages = _page_count(files[0]) if files else 0
    check_plane_count(folder, pages * len(files))
    planes = [
        Plane(
            file,
            page,
            channel=ord(name[1].upper()),
            position=int(name[2]) * 10**6 + int(name[3]),
            z_index=int(name[4]) - 1,
            t_index=int(name[5]) - 1,
            time_s=_own_time_s(file) if timed and pages == 1 else math.nan,
        )
        for file in files
        if (name := re.fullmatch(_PLANE_NAME, file.name, re.IGNORECASE))
        for page in range(pages if pages == 1 else _page_count(file))
    ]
    return sorted(planes, key=lambda plane: (plane.t_index, plane.z_index))


def _page_count(path: Path) -> int:
    with suppress(InputError), open_tiff(path) as pages:
        return max(pages.count, 1)
    return 1


def _own_time_s(path: Path) -> float:
    """Each file states only its own time. Search the bytes, as a cut file may not parse."""
    time = re.search(rb'<Plane [^>]*DeltaT="([^"]*)"', path.read_bytes())
    return number(time[1].decode("latin-1")) if time else math.nan
