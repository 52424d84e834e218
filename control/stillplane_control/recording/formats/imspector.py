"""Imspector's export: a series of TIFFs, whose names give channel, tile, slice and time point."""

import re
from collections.abc import Iterator
from pathlib import Path

from attrs import evolve, frozen

from stillplane_control.recording.contents import Contents, Plane
from stillplane_control.recording.formats.names import files_named
from stillplane_control.recording.formats.tiff import describe_tiff
from stillplane_control.recording.pages import open_tiff

_AXIS = re.compile(r"_(?:[^_]* Z|Time Time)(\d{4,})")
_CHANNEL = re.compile(r"_C(\d+)(?=[_.])")
_TILE = re.compile(r"\[(\d+) x (\d+)\]")
_LABEL = re.compile(r"\[[^\]]*\]")


@frozen
class _Name:
    """What a file's name says. `axes` holds Z and T, the faster one first."""

    path: Path
    series: str
    channel: tuple[int, str]
    tile: tuple[int, ...]
    axes: dict[str, int]


def series_of(path: Path) -> str | None:
    """What the names of all files of this one's series share; None if it is not Imspector's."""
    name = _parse(path)
    return name.series if name.axes else None


def describe_imspector(path: Path) -> Contents:
    """Describe the series of which this file is a part."""
    series = series_of(path)
    parsed = map(_parse, files_named(path.parent, r".*\.tiff?"))
    names = sorted(
        (name for name in parsed if name.series == series),
        key=lambda name: (name.tile, [*name.axes.values()][::-1], name.channel),
    )
    first = _describe_file(names[0].path)
    if {plane.path for plane in first.planes} >= {name.path for name in names}:
        return evolve(first, format_name="Imspector")
    channels = sorted({name.channel for name in names})
    tiles = sorted({name.tile for name in names})
    varying = {
        axis for name in names for axis, at in name.axes.items() if at != names[0].axes[axis]
    }
    with open_tiff(names[0].path) as pages:
        first_describes_all = len(first.planes) > pages.count * pages.samples
    known = {(p.channel, p.z_index, p.t_index): p for p in first.planes}
    planes = []
    for name in names:
        channel, position = channels.index(name.channel), tiles.index(name.tile)
        if first_describes_all:
            own = list(_planes_by_name(name, channel, varying, known))
        else:
            own = [_placed(plane, name, varying) for plane in _describe_file(name.path).planes]
        planes += [
            evolve(
                plane, channel=channel if len(channels) > 1 else plane.channel, position=position
            )
            for plane in own
        ]
    return evolve(first, format_name="Imspector", planes=planes)


def _describe_file(path: Path) -> Contents:
    series = describe_tiff(path)
    return evolve(series[0], planes=[plane for each in series for plane in each.planes])


def _parse(path: Path) -> _Name:
    channel, tile = _CHANNEL.search(path.name), _TILE.search(path.name)
    axes = {"T" if "Time Time" in at[0] else "Z": int(at[1]) for at in _AXIS.finditer(path.name)}
    unnumbered = _AXIS.sub(lambda at: at[0].removesuffix(at[1]), _CHANNEL.sub("_C", path.name))
    labels = "".join(_LABEL.findall(_TILE.sub("", path.name)))
    return _Name(
        path,
        series=_LABEL.sub("[]", unnumbered),
        channel=(int(channel[1]), "") if channel else (0, labels),
        tile=tuple(map(int, tile.groups())) if tile else (),
        axes=axes,
    )


def _placed(plane: Plane, name: _Name, varying: set[str]) -> Plane:
    """Place a page of a file that describes only itself, along the axis the files do not."""
    if not varying:
        return plane
    return _at(plane, name, varying, inner=max(plane.z_index, plane.t_index))


def _at(plane: Plane, name: _Name, varying: set[str], inner: int) -> Plane:
    free = next((axis for axis in [*name.axes, "T", "Z"] if axis not in varying), "T")
    place = {axis: name.axes.get(axis, 0) for axis in "ZT"}
    place[free] += inner
    return evolve(plane, z_index=place["Z"], t_index=place["T"])


def _planes_by_name(
    name: _Name, channel: int, varying: set[str], known: dict[tuple[int, int, int], Plane]
) -> Iterator[Plane]:
    """The first file's XML has the whole series' times and positions, but not its file names."""
    with open_tiff(name.path) as pages:
        count = pages.count + 1 if pages.is_cut else pages.count
    for page in range(count):
        plane = _at(Plane(name.path, page, channel=channel), name, varying, inner=page)
        stated = known.get((channel, plane.z_index, plane.t_index), plane)
        yield evolve(plane, time_s=stated.time_s, z_um=stated.z_um)
