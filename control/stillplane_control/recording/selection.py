"""One channel of one position, in the order it was taken, and how much of it is on disk."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Bools, Floats, Image
from stillplane_control.errors import InputError
from stillplane_control.recording.contents import LOST, Contents, Images, Plane, check_frame_size
from stillplane_control.recording.damage import reading
from stillplane_control.recording.pages import TiffPages


@frozen(eq=False)
class Selection:
    """`planes` are those declared and `whole` marks the readable ones.

    `is_cut` says that a file ends early, so that more may have been taken than is declared.
    """

    contents: Contents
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
        lost = self.planes[int(self.whole.argmin())]
        cause = "skips frames" if lost.page == LOST else "is truncated"
        cause = cause if lost.path.exists() else "is absent"
        return f"{lost.path.name} {cause}: {usable} of {declared} frames are usable."

    @property
    def not_a_plane(self) -> str | None:
        """A sentence on why the frames are no pictures of the focal plane, if they are not."""
        if self.contents.rows == "time":
            return "It is a line scan: its rows are time, not y."
        if self.contents.rows == "depth":
            return "It is an xz scan: its rows are depth, not y."
        if self.shape[0] == 1 and len(self.planes) > 1:
            return "It is an xz scan or a line scan: each image is a single line."
        return None

    def read(self, planes: list[Plane]) -> Iterator[Image]:
        """Stream pixels, with one file open and one image in memory at a time."""
        for path, run in groupby(planes, key=lambda plane: plane.path):
            with _opened(self.contents, path) as images:
                for plane in run:
                    with reading(path, self.contents.format_name):
                        pixels = images.read(plane)
                    if pixels.shape != self.shape:
                        raise InputError(
                            f"{path}, image {plane.page + 1}, has the shape {pixels.shape}, but "
                            f"the first has {self.shape}. Export one series of equal frames."
                        )
                    yield finite(pixels)


def select(series: list[Contents], channel: int, position: int) -> Selection:
    """Pick by rank, so that a microscope's channels 2 and 4 are 0 and 1.

    Positions are counted on from one series to the next.
    """
    sites = [(each, at) for each in series for at in sorted({p.position for p in each.planes})]
    check_choice("position", position, len(sites))
    contents, site = sites[position]
    here = [plane for plane in contents.planes if plane.position == site]
    channels = sorted({plane.channel for plane in here})
    check_choice("channel", channel, len(channels))
    planes = _in_order_taken([plane for plane in here if plane.channel == channels[channel]])
    if contents.shape:
        check_frame_size(planes[0].path, contents.shape)
    counts, is_cut = _survey(contents, list(dict.fromkeys(plane.path for plane in planes)))
    whole = np.array([0 <= plane.page < counts.get(plane.path, 0) for plane in planes])
    shape, dtype = _frame_format(contents, planes[int(whole.argmax())], is_whole=bool(whole.any()))
    return Selection(contents, planes, whole, is_cut, len(channels), len(sites), shape, dtype)


def rises(times_s: Floats) -> bool:
    """Whether all times are known and each is later than the last."""
    return bool(np.isfinite(times_s).all() and (np.diff(times_s) > 0).all())


@contextmanager
def _opened(contents: Contents, path: Path) -> Iterator[Images]:
    """Only the opening counts as reading: what a consumer of frames raises is no damage."""
    with ExitStack() as stack:
        with reading(path, contents.format_name if contents.open_images else None):
            images: Images = stack.enter_context((contents.open_images or _open_tiff)(path))
        yield images


def _open_tiff(path: Path) -> AbstractContextManager[Images]:
    return closing(TiffPages(path))


def _survey(contents: Contents, paths: list[Path]) -> tuple[dict[Path, int], bool]:
    """Count each file's whole images. One that does not open costs only its own, if others do."""
    counts, is_cut, failure = {}, False, None
    for path in filter(Path.exists, paths):
        try:
            with reading(path), _opened(contents, path) as images:
                counts[path] = images.count
                is_cut |= images.is_cut
        except InputError as error:
            failure = failure or error
    if failure and not counts:
        raise failure
    return counts, is_cut


def _frame_format(
    contents: Contents, first: Plane, *, is_whole: bool
) -> tuple[tuple[int, int], str | None]:
    if contents.shape and (contents.dtype or not is_whole):
        return contents.shape, contents.dtype
    if not is_whole:
        cause = "holds no whole image" if first.path.exists() else "is absent"
        raise InputError(f"{first.path} {cause}. Copy all files of the recording again.")
    with reading(first.path), _opened(contents, first.path) as images:
        pixels = images.read(first)
        height, width = pixels.shape
    return (height, width), pixels.dtype.name


def finite(pixels: Image) -> Image:
    """Registration tools pad with NaN, which stands for no light."""
    if pixels.dtype.kind != "f":
        return pixels
    wide = pixels.astype(np.promote_types(pixels.dtype, np.float32), copy=False)
    return np.where(np.isfinite(wide), wide, 0)


def check_choice(name: str, choice: int, count: int) -> None:
    """Refuse a channel or a position that is not there."""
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
        sorted(planes, key=lambda plane: (plane.t_index, -plane.z_index)),
    )
    return next((o for o in orders if rises(np.array([plane.time_s for plane in o]))), planes)
