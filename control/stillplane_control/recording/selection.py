"""One channel of one position, in the order it was taken, and how much of it is on disk."""

from pathlib import Path

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Bools, Floats
from stillplane_control.errors import InputError
from stillplane_control.recording.contents import Contents, Plane
from stillplane_control.recording.pages import open_pages, reading


@frozen(eq=False)
class Selection:
    """`planes` are those declared and `whole` marks the readable ones.

    `is_cut` says that a file ends early, so that more may have been taken than is declared.
    """

    planes: list[Plane]
    whole: Bools
    is_cut: bool
    channels: int
    positions: int
    shape: tuple[int, int]
    dtype: str | None

    @property
    def usable(self) -> list[Plane]:
        return [plane for plane, whole in zip(self.planes, self.whole, strict=True) if whole]

    @property
    def damage(self) -> str | None:
        """A sentence on what is missing, if anything is."""
        usable, declared = int(self.whole.sum()), len(self.planes)
        if usable == declared and not self.is_cut:
            return None
        if usable == declared:
            return f"The recording is truncated: its first {usable} frames are usable."
        lost = self.planes[int(self.whole.argmin())].path
        cause = "is truncated" if lost.exists() else "is absent"
        return f"{lost.name} {cause}: {usable} of {declared} frames are usable."


def select(contents: Contents, channel: int, position: int) -> Selection:
    """Pick by rank, so that a microscope's channels 2 and 4 are 0 and 1."""
    positions = sorted({plane.position for plane in contents.planes})
    _check_choice("position", position, len(positions))
    here = [plane for plane in contents.planes if plane.position == positions[position]]
    channels = sorted({plane.channel for plane in here})
    _check_choice("channel", channel, len(channels))
    planes = _in_order_taken([plane for plane in here if plane.channel == channels[channel]])
    files = _survey(list(dict.fromkeys(plane.path for plane in planes)), contents.shape)
    first = next(iter(files.values()), None)
    shape = first.shape if first else contents.shape
    if shape is None:
        raise InputError(f"{planes[0].path} is absent. Copy all files of the recording together.")
    whole = [plane.path in files and plane.page < files[plane.path].count for plane in planes]
    return Selection(
        planes,
        np.array(whole),
        any(file.is_cut for file in files.values()),
        len(channels),
        len(positions),
        shape,
        first.dtype if first else None,
    )


def rises(times_s: Floats) -> bool:
    """Whether all times are known and each is later than the last."""
    return bool(np.isfinite(times_s).all() and (np.diff(times_s) > 0).all())


@frozen
class _File:
    count: int
    is_cut: bool
    shape: tuple[int, int]
    dtype: str


def _survey(paths: list[Path], shape: tuple[int, int] | None) -> dict[Path, _File]:
    """Look into each file. One that does not open costs only its own frames, if others do."""
    files, failure = {}, None
    for path in filter(Path.exists, paths):
        try:
            with reading(path), open_pages(path, shape) as pages:
                files[path] = _File(pages.count, pages.is_cut, pages.shape, pages.dtype.name)
        except InputError as error:
            failure = failure or error
    if failure and not files:
        raise failure
    return files


def _check_choice(name: str, choice: int, count: int) -> None:
    if not 0 <= choice < count:
        raise InputError(
            f"There is no {name} {choice}: the recording has {count}, counted from 0. "
            f"Give --{name} {' to '.join(sorted({'0', str(count - 1)}))}."
        )


def _in_order_taken(planes: list[Plane]) -> list[Plane]:
    """A grid may be stored slice by slice though taken time by time, or the other way round."""
    orders = (
        planes,
        sorted(planes, key=lambda plane: (plane.z_index, plane.t_index)),
        sorted(planes, key=lambda plane: (plane.t_index, plane.z_index)),
    )
    return next((o for o in orders if rises(np.array([plane.time_s for plane in o]))), planes)
