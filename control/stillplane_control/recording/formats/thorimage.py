"""ThorImage: `Experiment.xml` beside one TIFF for each plane, or beside one raw stream."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from stillplane_control.recording.contents import Contents, Plane, check_plane_count, number
from stillplane_control.recording.formats.names import files_named

PLANE_NAME = r"Chan([A-Z])_(\d+)_(\d+)_(\d+)_(\d+)\.tiff?"
STREAM_NAME = r"Image_\d+_\d+\.raw"
_DETECTORS = 4


def describe_thorimage(path: Path, experiment: Element) -> Contents:
    """Describe the images beside this `ThorImageExperiment` element's file."""
    settings = {element.tag: element.attrib for element in reversed(experiment)}
    scan, stage = settings["LSM"], settings.get("ZStage", {})
    shape = int(scan["pixelY"]), int(scan["pixelX"])
    averaged = int(scan.get("averageNum", 1)) if scan.get("averageMode") == "1" else 1
    notes = [f"Each image is the mean of {averaged} scans, so it has no time of its own."]
    streams = files_named(path.parent, STREAM_NAME)
    if streams:
        planes = _stream_planes(streams[0], experiment, shape, number(scan.get("frameRate")))
        notes = ["A raw stream has no times; they follow from the nominal frame rate."]
    else:
        planes = _tiff_planes(path.parent, timed=averaged == 1)
    pixel_um = number(scan.get("pixelSizeUM", scan.get("pixelWidthUM")))
    return Contents(
        "ThorImage",
        planes,
        (number(scan.get("pixelHeightUM", pixel_um)), pixel_um),
        z_step_um=number(stage.get("stepSizeUM")),
        shape=shape,
        notes=tuple(notes) if streams or averaged > 1 else (),
    )


def _tiff_planes(folder: Path, *, timed: bool) -> list[Plane]:
    names = (re.fullmatch(PLANE_NAME, file.name, re.I) for file in files_named(folder, PLANE_NAME))
    planes = [
        Plane(
            folder / name[0],
            page=0,
            channel=ord(name[1].upper()),
            position=int(name[2]) * 10**6 + int(name[3]),
            z_index=int(name[4]) - 1,
            t_index=int(name[5]) - 1,
            time_s=_own_time_s(folder / name[0]) if timed else math.nan,
        )
        for name in names
        if name
    ]
    return sorted(planes, key=lambda plane: (plane.t_index, plane.z_index))


def _own_time_s(path: Path) -> float:
    """Each file states only its own time. Search the bytes, as a cut file may not parse."""
    time = re.search(rb'<Plane [^>]*DeltaT="([^"]*)"', path.read_bytes())
    return number(time[1].decode("latin-1")) if time else math.nan


def _stream_planes(
    path: Path, experiment: Element, shape: tuple[int, int], rate_hz: float
) -> list[Plane]:
    def setting(tag: str, name: str, default: int) -> int:
        element = experiment.find(tag)
        return default if element is None else int(element.get(name, default))

    enabled = [
        ord(wavelength.attrib["name"][-1]) - ord("A")
        for wavelength in experiment.iterfind("Wavelengths/Wavelength")
    ]
    only_enabled = len(enabled) == 1 or setting("RawData", "onlyEnabledChannels", 1)
    stored = enabled if only_enabled else list(range(_DETECTORS))
    moves = setting("Streaming", "zFastEnable", 0) and setting("ZStage", "steps", 1) > 1
    slices = setting("ZStage", "steps", 1) if moves else 1
    per_volume = slices + (setting("Streaming", "flybackFrames", 0) if moves else 0)
    scans = setting("LSM", "averageNum", 1) if setting("LSM", "averageMode", 0) == 1 else 1
    period_s = scans / rate_hz if rate_hz else math.nan
    pages = math.ceil(path.stat().st_size / (2 * math.prod(shape)))
    check_plane_count(path, pages)
    return [
        Plane(path, page, 0, stored[slot], 0, frame % per_volume, frame, frame * period_s)
        for page in range(pages)
        for frame, slot in [divmod(page, len(stored))]
        if stored[slot] in enabled and frame % per_volume < slices
    ]
