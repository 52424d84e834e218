"""The mean of steadied frames: a plane of a stack, or a picture to show."""

from typing import Any

import numpy as np

from stillplane_control.arrays import Bools, Floats, Image
from stillplane_control.steady.warp import Channels, Validity, Warp, finished

_LEAST_WEIGHT = 0.05  # of one frame: a running mean forgets what it has not seen for long


class Average:
    """Each pixel is the mean of the frames that saw it. With `keep` under 1, old ones fade."""

    def __init__(self, keep: float = 1.0) -> None:
        self.count = 0
        self._keep = np.float32(keep)
        self._total: Floats = np.zeros((), np.float32)
        self._weight: Floats = np.zeros((), np.float32)
        self._dtype: np.dtype[Any] = np.dtype(np.float32)

    def add(self, channels: Channels, warp: Warp, valid: Validity = True) -> None:
        soft, seen = warp.soft(channels, valid)
        soft += self._keep * self._total
        self._total, self._weight = soft, self._keep * self._weight + seen
        self._dtype = channels[0].dtype
        self.count += 1

    def result(self) -> tuple[Image, Bools]:
        """The channels in the frames' type, and which pixels any frame saw."""
        if not self.count:
            raise ValueError("An average of no frames.")
        seen = self._weight > _LEAST_WEIGHT
        mean = self._total / np.maximum(self._weight, np.float32(_LEAST_WEIGHT))
        return finished(mean, seen, self._dtype, _type_limits(mean, self._dtype)), seen


def _type_limits(images: Floats, dtype: np.dtype[Any]) -> list[tuple[float, float]]:
    """For each channel, what its type can hold. Light that is not negative stays so."""
    if dtype.kind in "iu":
        return [(np.iinfo(dtype).min, np.iinfo(dtype).max)] * len(images)
    most = float(np.finfo(np.float32).max) / 4
    return [(0.0 if image.min() >= 0 else -most, most) for image in images]
