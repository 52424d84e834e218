"""An array in an HDF5 file, through `h5py`. Its axes are stated or given, and never guessed."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from attrs import evolve

from stillplane_control.arrays import Floats, Image
from stillplane_control.errors import InputError
from stillplane_control.recording import grid
from stillplane_control.recording.contents import Contents, Plane, SeveralArraysError, StoredImages
from stillplane_control.recording.formats.vendors import imaris, nwb
from stillplane_control.recording.overrides import Overrides, are_axes
from stillplane_control.text.cells import UnitSize
from stillplane_control.text.units import micrometres_per, seconds_per

_BLOCK_BYTES = 32 * 2**20  # 64 frames of 512 x 512 for each pass through the file
_LABELS = {"time": "T", "frame": "T", "channel": "C", "plane": "Z", "row": "Y", "column": "X"}


def describe(path: Path, overrides: Overrides) -> list[Contents]:
    """Describe the file's one array of images, or the one that is named."""
    with h5py.File(path, "r") as file:
        if imaris.FULL_SIZE in file and not (overrides.dataset or overrides.axes):
            return [imaris.describe_imaris(path, file)]
        dataset = _dataset(path, file, overrides.dataset)
        axes = overrides.axes or _stated_axes(path, dataset)
        sizes = grid.given_sizes(path, axes, imaris.true_shape(dataset))
        down = next(axis for axis in "YZT" if axis in sizes)
        across = {axis: size for axis, size in sizes.items() if axis not in (down, "X")}
        places_um = {axis: _scale(dataset, axes, axis, micrometres_per) for axis in "ZYX"}
        steps_um = nwb.steps_um(dataset, sizes) | _element_size_um(dataset)
        steps_um |= {
            axis: abs(float(at[1] - at[0])) for axis, at in places_um.items() if len(at) > 1
        }
        times_s = [*_scale(dataset, axes, "T", seconds_per)] or nwb.times_s(dataset)
        planes = grid.with_time_points(grid.grid_planes(path, across), times_s)
        if "Z" in across and len(places_um["Z"]):
            planes = [evolve(plane, z_um=float(places_um["Z"][plane.z_index])) for plane in planes]
        contents = Contents(
            "HDF5",
            planes,
            (steps_um.get(down, math.nan), steps_um.get("X", math.nan)),
            line_s=nwb.line_s(dataset),
            interval_s=nwb.interval_s(dataset),
            z_step_um=steps_um.get("Z", math.nan),
            rows=grid.rows_of(path, down + "X"),
            shape=(sizes[down], sizes["X"]),
            dtype=dataset.dtype.name,
            open_images=partial(_images, dataset.name, axes, across),
            notes=(f"The array {dataset.name} is read with the axes {axes}.",),
        )
    return [contents]


def _dataset(path: Path, file: Any, name: str | None) -> Any:
    arrays: dict[str, Any] = {}

    def collect(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim >= 2 and item.dtype.kind in "buif":
            arrays[key] = item

    file.visititems(collect)
    stacks = {key: array for key, array in arrays.items() if array.ndim > 2} or arrays
    stacks = {key: array for key, array in stacks.items() if nwb.is_series(array)} or stacks
    if name is None and len(stacks) == 1:
        return next(iter(stacks.values()))
    if name is not None and name.strip("/") in arrays:
        return arrays[name.strip("/")]
    if not arrays:
        raise InputError(f"{path} is an HDF5 file with no array of images. Name another file.")
    listed = ", ".join(f"{key} ({grid.spelled(stacks[key].shape)})" for key in [*stacks][:8])
    question = f"The HDF5 file {path} holds {listed}. Name one of them with --dataset."
    raise SeveralArraysError(question, [*stacks]) if name is None else InputError(question)


def _stated_axes(path: Path, dataset: Any) -> str:
    """By HDF5's own labels, by ilastik's tags, by a plain attribute, or by NWB's schema."""
    tags = json.loads(dataset.attrs.get("axistags", "{}")).get("axes", ())
    plain = dataset.attrs.get("axes", "")
    for labels in (
        [dimension.label for dimension in dataset.dims],
        [tag["key"] for tag in tags],
        _text(plain) if isinstance(plain, str | bytes) else [_text(label) for label in plain],
        nwb.axes(dataset),
    ):
        axes = "".join(_LABELS.get(label.lower(), label.upper()) for label in labels)
        if len(axes) == dataset.ndim and are_axes(axes):
            return axes
    raise InputError(
        f"The HDF5 file {path} does not state the axes of {dataset.name}, an array of "
        f"{grid.spelled(dataset.shape)}. Name them in that order with --axes, such as TYX or YXT."
    )


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _scale(dataset: Any, axes: str, axis: str, unit_size: UnitSize) -> Floats:
    """The coordinates along an axis, if a dimension scale gives them with their unit."""
    for scale in dataset.dims[axes.index(axis)].values() if axis in axes else ():
        size = unit_size(_text(scale.attrs.get("units", scale.attrs.get("unit", ""))))
        if size and scale.shape == (dataset.shape[axes.index(axis)],):
            return np.asarray(size * scale[()], float)
    return np.empty(0)


def _element_size_um(dataset: Any) -> dict[str, float]:
    """The attribute that Fiji and ilastik write."""
    sizes_um = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()
    return dict(zip("XYZ", map(float, reversed(sizes_um)), strict=False))


@contextmanager
def _images(name: str, axes: str, across: dict[str, int], path: Path) -> Iterator[StoredImages]:
    """Frames are read in blocks, since one alone may be strewn across the whole file."""
    with h5py.File(path, "r") as file:
        dataset = file[name]
        count, sizes = math.prod(across.values()), imaris.true_shape(dataset)
        whole = {axis: slice(size) for axis, size in zip(axes, sizes, strict=True)}
        run = next((axis for axis in reversed(across) if axis in "TZ" and across[axis] > 1), None)
        length = max(1, _BLOCK_BYTES * count // max(dataset.nbytes, 1))
        kept = [axis for axis in axes if axis == run or axis not in across]
        order = sorted(range(len(kept)), key=lambda at: (kept[at] != run, kept[at] == "X"))

        @lru_cache(1)
        def block(corner: tuple[int, ...]) -> Any:
            place: dict[str, int | slice] = dict(zip(across, corner, strict=True))
            if run:
                start = corner[[*across].index(run)]
                place[run] = slice(start, start + length)
            return dataset[tuple(place.get(axis, whole[axis]) for axis in axes)].transpose(order)

        def read(plane: Plane) -> Image:
            place = grid.place_of(plane.page, across)
            corner = tuple(at - at % length if axis == run else at for axis, at in place.items())
            pixels = block(corner)[place[run] % length] if run else block(corner)
            return np.array(pixels, pixels.dtype.newbyteorder("="), order="C")

        yield StoredImages(count, read)
