"""An array as a recording. It says nothing of itself, so the user's options say all."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats, Image
from stillplane_control.channels import plain_name
from stillplane_control.errors import InputError
from stillplane_control.recording.contents import check_frame_size
from stillplane_control.recording.grid import spelled
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.recording import Recording
from stillplane_control.recording.selection import check_choice, finite
from stillplane_control.text.tables import Listed, read_heights_um, read_times_s


@frozen(eq=False)
class _Interleaved:
    array: Image
    count: int

    @property
    def names(self) -> list[str]:
        return [plain_name(index) for index in range(self.count)]

    @property
    def lacking(self) -> list[int]:
        return [int(0 < len(self.array) % self.count <= index) for index in range(self.count)]

    def frames_at(self, indices: Iterable[int]) -> Iterator[Image]:
        for index in indices:
            some = self.array[index * self.count : (index + 1) * self.count]
            yield finite(np.pad(some, ((0, self.count - len(some)), (0, 0), (0, 0))))


def recording_of(array: Image, name: str, given: Overrides) -> Recording:
    """`array` is by frame, y and x, and is never copied whole. `name` stands for a path."""
    if array.ndim != 3 or array.dtype.kind not in "buif" or not array.size:
        raise InputError(
            f"{name} is an array of {spelled(array.shape) or 'one'} {array.dtype}, but must hold "
            "numbers by frame, y and x. Index one channel out of it."
        )
    whole = _Interleaved(array, given.channels or 1)
    if given.channels and given.channels > 1:
        check_choice("channel", given.channel or 0, min(given.channels, len(array)))
        array = array[given.channel or 0 :: given.channels]
    count, height, width = array.shape
    check_frame_size(name, (height, width))

    def frames_at(indices: Iterable[int]) -> Iterator[Image]:
        return (finite(array[i]) for i in indices)

    notes: list[str] = []

    def listed(read: Callable[[Path, int], Listed], path: Path, needed: int) -> Floats:
        found = read(path, needed)
        if len(found.values) != needed:
            raise InputError(
                f"{path} has {len(found.values)} values, but the array needs {needed}."
            )
        notes.extend(found.notes)
        return found.values

    times_s: Floats | None = None
    if given.frame_rate_hz:
        times_s = np.arange(count) / given.frame_rate_hz
    elif given.times:
        times_s = listed(read_times_s, given.times, count)
    height_numbers = np.arange(count) // (given.frames_per_height or 1)
    z_um = None if given.z_step_um is None else given.z_step_um * height_numbers
    if given.heights:
        z_um = listed(read_heights_um, given.heights, int(height_numbers[-1]) + 1)[height_numbers]
    return Recording(
        path=Path(name),
        format_name="array",
        frames=lambda: frames_at(range(count)),
        frames_at=frames_at,
        all_channels=lambda: whole,
        frame_count=count,
        numbers=np.arange(count),
        channel=given.channel or 0,
        channels=given.channels or 1,
        height=height,
        width=width,
        dtype=array.dtype.name,
        pixel_um=given.pixel_um,
        line_s=None if given.line_time_us is None else given.line_time_us / 1e6,
        times_s=times_s,
        z_um=z_um,
        z_sign=-1.0 if given.z_direction == "up" else 1.0,
        notes=tuple(notes),
    )
