"""What a user says about a recording, where the file is silent or wrong."""

from pathlib import Path
from typing import Literal

from attrs import field, frozen

from stillplane_control.errors import InputError

_RANGES = {
    "channel": (0, 1000),
    "channels": (1, 16),
    "position": (0, 1e5),
    "frame_rate_hz": (1e-3, 1e5),
    "z_step_um": (-1e4, 1e4),
    "frames_per_height": (1, 1e6),
    "pixel_um": (1e-3, 1e3),
    "line_time_us": (0, 1e6),
}
_EXCLUSIVE = (("times", "frame_rate_hz"), ("heights", "z_step_um"))


def _path(name: Path | None) -> Path | None:
    """A script may well give text."""
    return name and Path(name)


def _upper(letters: str | None) -> str | None:
    return letters and letters.upper()


@frozen(kw_only=True)
class Overrides:
    """Each is a flag of the same name. Channels and positions count from 0.

    `z_direction` is `down` if the file's z grows into the sample. `z_is_time` says that the
    file's slices are really time points. `axes` names those of a bare array, such as `TYX`.
    `channels` are those that a file interleaves without saying so. With no `channel` it is the
    first, or in our own files the one that depth was read from.
    """

    channel: int | None = None
    position: int = 0
    times: Path | None = field(default=None, converter=_path)
    frame_rate_hz: float | None = None
    heights: Path | None = field(default=None, converter=_path)
    z_step_um: float | None = None
    frames_per_height: int | None = None
    pixel_um: float | None = None
    line_time_us: float | None = None
    z_direction: Literal["down", "up"] | None = None
    z_is_time: bool = False
    axes: str | None = field(default=None, converter=_upper)
    dataset: str | None = None
    channels: int | None = None

    def __attrs_post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{_flag(name)} is {value}, but must be from {low:g} to {high:g}.")
        for one, other in _EXCLUSIVE:
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise InputError(f"{_flag(one)} and {_flag(other)} say the same. Give only one.")
        if self.z_direction not in (None, "down", "up"):
            raise InputError(f"--z-direction is {self.z_direction!r}, but must be down or up.")
        if self.axes is not None and not are_axes(self.axes):
            raise InputError(
                f"--axes is {self.axes!r}, but must name each axis once, from T, Z, C, P "
                "(position), Y and X, such as TYX."
            )


def are_axes(letters: str) -> bool:
    """Whether these can name the axes of an array of images."""
    named = set(letters)
    is_image = "X" in named and bool(named & set("YZT"))
    return is_image and len(named) == len(letters) and named <= set("TZCPYX")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
