"""The specimen in three dimensions, as the mean of the volumes that have been placed in it.

Depths are counted in planes, and 0 is where the first slice usually lies.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
from attrs import define
from scipy import ndimage

from stillplane_control.arrays import Bools, Floats, Ints

_BLOCK = 24  # volumes that are placed together
_MOST_FRAMES = 2400  # and that wait in memory for it
_KEPT = 0.9  # at each block, so that it follows tissue that changes
_LEAST_SEEN = 0.25  # of one frame
_MOST_REACH = 16  # planes from where the volume before lay
_EVEN_OVER_PLANES = 2.0


@define(eq=False)
class Scanned:
    """One volume: a small copy of each frame, put back sideways, and 0 where it is not `seen`.

    `deeper` is how far below its slice each band of each frame lay.
    """

    slices: Ints
    images: Floats
    seen: Bools
    deeper: Floats


class MeanVolume:
    """It reaches half a volume beyond either end, so that it can follow a drift."""

    def __init__(self, planes: int, shape: tuple[int, int]) -> None:
        self.first = -(planes // 2) - 1
        self.reach = min(planes // 2, _MOST_REACH)
        self._planes = planes
        self._total, self._count = np.zeros((2, planes - 2 * self.first, *shape), np.float32)

    def mean(self) -> tuple[Floats, Bools]:
        """By plane, from `first`; and where it is known."""
        known = self._count > _LEAST_SEEN
        return self._total * known / np.maximum(self._count, _LEAST_SEEN), known

    def settled(
        self, volumes: Iterable[Scanned], place: Callable[[Scanned], None], rounds: int
    ) -> Iterator[Scanned]:
        """Have each volume placed against all the others, so that its own noise cannot hold it.

        A volume counts from when it is drawn, so the next may be guessed against it.
        """
        coming, is_first = iter(volumes), True
        size = min(_BLOCK, max(_MOST_FRAMES // self._planes, 2))
        while block := [self._add(each) for each in islice(coming, size)]:
            for _ in range(rounds if is_first else 1):
                for volume in block:
                    place(self._add(volume, -1))
                    self._add(volume)
                if is_first:
                    self._recentre(block)
            yield from block
            is_first = False
            self._total *= _KEPT
            self._count *= _KEPT

    def _add(self, volume: Scanned, sign: int = 1) -> Scanned:
        """Share each band between the two planes that it lay between."""
        planes, bands = np.arange(len(self._total))[:, None], volume.deeper.shape[1]
        for rows, deeper in zip(
            bands_of(self._total.shape[1], bands), volume.deeper.T, strict=True
        ):
            shares = np.clip(1 - np.abs(planes + self.first - volume.slices - deeper), 0, 1)
            for sums, added in ((self._total, volume.images), (self._count, volume.seen)):
                sums[:, rows] += np.tensordot(np.float32(sign * shares), added[:, rows], 1)
        return volume

    def _recentre(self, block: list[Scanned]) -> None:
        """Stretch the depths so that each slice usually lies on its own plane."""
        slices = np.concatenate([each.slices for each in block])
        deeper, own = np.concatenate([each.deeper for each in block]), np.unique(slices)
        usual = [np.median(deeper[slices == each]) for each in own]
        even = ndimage.gaussian_filter1d(usual, _EVEN_OVER_PLANES, mode="nearest")
        self._total[:] = self._count[:] = 0
        for volume in block:
            depths = volume.slices[:, None] + volume.deeper
            volume.deeper -= np.interp(depths, np.maximum.accumulate(own + even), even)
            self._add(volume)


def bands_of(rows: int, count: int) -> list[slice]:
    """Equal parts of so many rows."""
    return [slice(rows * band // count, rows * (band + 1) // count) for band in range(count)]
