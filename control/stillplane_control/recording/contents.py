"""What a recording holds, in the terms that all formats share."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from attrs import frozen

from stillplane_control.devices import FocusTrace
from stillplane_control.errors import InputError

MAX_PLANES = 1_000_000
MAX_SIDE_PX = 8192


@frozen
class Plane:
    """One image of one channel: where it is stored, and what is known of it. NaN means unknown.

    `page` counts the images in the file; `sample` picks a colour of a page that has several.
    """

    path: Path
    page: int
    sample: int = 0
    channel: int = 0
    position: int = 0
    z_index: int = 0
    t_index: int = 0
    time_s: float = math.nan
    z_um: float = math.nan


@frozen(eq=False)
class Contents:
    """The planes that a recording should have, in stored order, and what it says of them all.

    `pixel_um` is (y, x). `interval_s` is the nominal time from one `t_index` to the next.
    `shape` is needed only where no TIFF gives it: for raw data, or if the images are absent.
    """

    format_name: str
    planes: list[Plane]
    pixel_um: tuple[float, float] = (math.nan, math.nan)
    line_s: float = math.nan
    interval_s: float = math.nan
    z_step_um: float = math.nan
    z_is_depth: bool = False
    rows_are_time: bool = False
    shape: tuple[int, int] | None = None
    focus: FocusTrace | None = None
    notes: tuple[str, ...] = ()


def grid_planes(path: Path, sizes: Mapping[str, int], samples: int = 1) -> list[Plane]:
    """The planes of a file that stores a full grid: sizes of C, Z and T, slowest first."""
    pages = math.prod(sizes.values())
    check_plane_count(path, pages * samples)
    places = (dict(zip(sizes, place, strict=True)) for place in np.ndindex(*sizes.values()))
    return [
        Plane(
            path,
            page,
            sample,
            channel=place.get("C", 0) * samples + sample,
            z_index=place.get("Z", 0),
            t_index=place.get("T", 0),
        )
        for page, place in enumerate(places)
        for sample in range(samples)
    ]


def check_plane_count(path: Path, count: int) -> None:
    """Refuse a recording before its size costs any time."""
    if count > MAX_PLANES:
        raise InputError(
            f"{path} has {count} images or more, and the limit is {MAX_PLANES}. "
            "Export a part of it."
        )


def number(value: object) -> float:
    """A number from metadata, which some programs write with a decimal comma; else NaN."""
    try:
        parsed = float(str(value).replace(",", "."))
    except ValueError:
        return math.nan
    return parsed if math.isfinite(parsed) else math.nan
