"""A folder of TIFFs that differ only in their numbers: single frames, or the parts of a movie."""

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from attrs import evolve

from stillplane_control.errors import InputError
from stillplane_control.recording.contents import Contents, Plane, check_plane_count
from stillplane_control.recording.formats.numbering import Numbering, several_recordings
from stillplane_control.recording.pages import open_tiff

_MERGEABLE = ("TIFF", "ImageJ", "OME-TIFF")


def describe_sequence(files: list[Path], describe: Callable[[Path], list[Contents]]) -> Contents:
    """Join the files in the order of their numbers, or refuse them as several recordings."""
    names = Numbering(files)
    first, *others = describe(names.files[0])
    if others or first.format_name not in _MERGEABLE:
        raise several_recordings(files)
    usual = _own_planes(first)
    is_single = len({plane.page for plane in usual}) == 1 or not any(
        plane.t_index or plane.z_index for plane in usual
    )
    if not (is_single or names.suggest_parts):
        raise several_recordings(files)
    missing = names.missing_before()
    times_s = names.unix_times_s() if is_single else {}
    keeps_slices = abs(first.z_step_um) > 0 and not is_single
    channels, positions, slices = (names.ranks(axis) for axis in "CPZ")
    planes: list[Plane] = []
    for file in names.files:
        own = [evolve(p, path=lost) for lost in missing.get(file, ()) for p in _untimed(usual)]
        own += _planes_of(file, describe, usual)
        planes += [
            evolve(
                plane,
                channel=channels[file] * 1000 + plane.channel,
                position=positions[file],
                z_index=slices[file] + (plane.z_index if keeps_slices else 0),
                t_index=len(planes) + count,
                time_s=times_s.get(file, math.nan) if math.isnan(plane.time_s) else plane.time_s,
            )
            for count, plane in enumerate(own)
        ]
        check_plane_count(file.parent, len(planes))
    if not is_single and _times_restart(planes):
        raise several_recordings(files)
    notes = {
        f"The folder's {len(files)} files are joined in the order of their numbers.": True,
        "The times are those in the files' names.": times_s,
        "The files' numbers are uneven, so some may be missing.": (
            not (missing or times_s) and names.is_uneven()
        ),
    }
    applying = [note for note, applies in notes.items() if applies]
    return evolve(first, planes=planes, notes=(*first.notes, *applying))


def _own_planes(contents: Contents) -> list[Plane]:
    """ImageJ saves a sequence with the whole stack's header on each single image."""
    if contents.format_name != "ImageJ" or not contents.planes[-1].page:
        return contents.planes
    with open_tiff(contents.planes[0].path) as pages:
        is_single = pages.count == 1 and not pages.is_cut
    return [plane for plane in contents.planes if plane.page == 0 or not is_single]


def _planes_of(
    file: Path, describe: Callable[[Path], list[Contents]], usual: list[Plane]
) -> list[Plane]:
    """A file that does not open costs only its own frames."""
    try:
        series = describe(file)
    except InputError:
        series = []
    if len(series) > 1:
        raise several_recordings([usual[0].path, file])
    return _own_planes(series[0]) if series else [evolve(p, path=file) for p in _untimed(usual)]


def _untimed(planes: list[Plane]) -> list[Plane]:
    return [evolve(plane, time_s=math.nan) for plane in planes]


def _times_restart(planes: list[Plane]) -> bool:
    first = planes[0]
    same = (p for p in planes if (p.channel, p.position) == (first.channel, first.position))
    return any(later.time_s < earlier.time_s for earlier, later in pairwise(same))
