"""What `measure` is given: frames to read in any order, and when or where each was taken."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats, Image, Ints

FEWEST_PLANES = 5
"""Of a stack: a plane is told from those two steps to either side."""

SLOW_FRAME_S = 0.1
"""If a frame takes longer, a breath fits within two, and it or a heart may keep step with them."""

FramesAt = Callable[[Iterable[int]], Iterator[Image]]
"""Streams the frames that have these indices, with square pixels."""


@frozen(eq=False)
class Movie:
    """`start_s` is the time of each frame's first line.

    `line_s` is the longest that a line can have taken, unless it `is_stated`.
    """

    frames_at: FramesAt
    start_s: Floats
    pixel_um: float
    line_s: float
    is_stated: bool = True


@frozen(eq=False)
class ZStack:
    """Frames in the order taken, any number at each depth. `depth_um` counts from the first."""

    frames_at: FramesAt
    depth_um: Floats
    pixel_um: float


class Progress(Protocol):
    """Is told of each step of the work, and of each frame within it."""

    def begin(self, step: str, total: int | None = None) -> None: ...

    def advance(self) -> None: ...


def spread_over(frames: int, count: int) -> Ints:
    """Up to `count` of so many. The golden ratio spreads evenly, yet keeps step with no rhythm."""
    return np.unique((np.arange(count) * (5**0.5 - 1) / 2 % 1 * frames).astype(int))
