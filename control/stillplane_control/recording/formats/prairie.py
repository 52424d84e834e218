"""Bruker Prairie View: an XML file that lists every image, in the layouts of versions 4 and 5."""

import math
from collections import ChainMap
from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element

from stillplane_control.recording.contents import Contents, Plane, number

_Z_AXIS = "positioncurrent_zaxis"


def describe_prairie(path: Path, scan: Element) -> Contents:
    """Describe the images that this `PVScan` element lists."""
    shared = _state(scan)
    frames = [
        (sequence, frame, index, ChainMap(_state(frame), of_sequence, shared))
        for sequence in scan.iterfind("Sequence")
        for of_sequence in [_state(sequence)]
        for index, frame in enumerate(sequence.iterfind("Frame"))
    ]
    if not frames:
        raise ValueError("it lists no frames")
    first_sequence, first_frame, _, state = frames[0]
    # The relative time starts again with each cycle, if there are several.
    origin_s = number(first_frame.get("absoluteTime")) - number(first_frame.get("relativeTime"))
    by_absolute = frames[-1][0] is not first_sequence and math.isfinite(origin_s)
    planes = [
        Plane(
            path.with_name(file.attrib["filename"]),
            page=int(file.get("page", 1)) - 1,
            channel=int(file.get("channel", 1)),
            z_index=index if "ZSeries" in sequence.get("type", "") else 0,
            t_index=count,
            time_s=number(frame.get("absoluteTime")) - origin_s
            if by_absolute
            else number(frame.get("relativeTime")),
            z_um=_z_um(settings),
        )
        for count, (sequence, frame, index, settings) in enumerate(frames)
        for file in frame.iterfind("File")
    ]
    height, width = int(state["linesperframe"]), int(state["pixelsperline"])
    return Contents(
        "Prairie View",
        planes,
        (number(state.get("micronsperpixel_yaxis")), number(state.get("micronsperpixel_xaxis"))),
        line_s=_line_s(state, height),
        rows_are_time=first_sequence.get("type", "").lower() == "linescan",
        shape=(height, width),
    )


def _state(parent: Element) -> dict[str, str]:
    """Settings under names such as `micronsperpixel_xaxis`, whichever way they are nested."""
    state = {}
    for entry in parent.iterfind("PVStateShard/*"):
        key = entry.get("key", "").lower()
        state[key] = entry.get("value", "")
        for indexed in entry:
            name = f"{key}_{indexed.get('index', '').lower()}"
            state[name] = indexed.get("value", "")
            state |= {f"{name}_{part.get('subindex')}": part.get("value", "") for part in indexed}
    return state


def _z_um(state: Mapping[str, str]) -> float:
    """The focus is the sum of all z devices, such as a motor and a piezo."""
    parts = [state[name] for device in range(4) if (name := f"{_Z_AXIS}_{device}") in state]
    return sum(map(number, parts or state.get(_Z_AXIS, "").split(",")))


def _line_s(state: ChainMap[str, str], lines: int) -> float:
    """A frame may state a line period that its own duration rules out: take one that fits."""
    periods_s = [number(level.get("scanlineperiod")) for level in state.maps]
    longest_s = 1.05 * number(state.get("frameperiod")) / lines
    return next((each for each in periods_s if each > 0 and not each > longest_s), math.nan)
