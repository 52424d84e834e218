"""What in a frame is no tissue: the fill that registration leaves, and a detector's stripes."""

from collections.abc import Iterable, Iterator

import numpy as np
from attrs import frozen
from scipy import ndimage

from stillplane_control.analysis.measure.inputs import FramesAt
from stillplane_control.arrays import Bools, Floats, Image

_SAMPLES = 24
_RARE = 0.002  # the share of zeros amid a frame, if they are no counts
_RIM_ZEROS = 0.7  # and along some edge, if they are fill
_LEVEL_BY_CHANCE = 1e-6  # the odds that noise leaves a line at one value
_PARTS = 4  # along a stripe; a vessel or a dendrite is seldom straight through all of them
_AGREE = 0.6  # the correlation of the two parts that agree least
_STRIPE_SHARE = 0.1  # of their variance, which the median column must have
_DETAIL_PX = 8.0  # slower changes of brightness are shading


@frozen(eq=False)
class Tissue:
    """The frames of one recording, without `stripes`, and with their fill known."""

    stored_at: FramesAt
    stripes: Floats | None = None
    zero_is_fill: bool = False
    level_is_fill: bool = False

    @classmethod
    def of(cls, stored_at: FramesAt, count: int) -> "Tissue":
        """Learn both from frames all over the recording."""
        picked = np.unique(np.linspace(0, count - 1, _SAMPLES).astype(int)).tolist()
        samples = [each for each in stored_at(picked) if each.min() < each.max()]
        if not samples:
            return cls(stored_at)
        fills = _zero_is_fill(samples), _level_is_fill(samples)
        mean = sum(cls(stored_at, None, *fills).filled(each) / len(samples) for each in samples)
        return cls(stored_at, _stripes(np.asarray(mean, np.float32)), *fills)

    def filled_at(self, indices: Iterable[int]) -> Iterator[Image]:
        """Stream frames that have their mean in place of the fill, which so makes no edge."""
        return map(self.filled, self.stored_at(indices))

    def marked_at(self, indices: Iterable[int]) -> Iterator[Image]:
        """Stream frames that have NaN in place of the fill."""
        for pixels in self.stored_at(indices):
            fill, plain = self._fill(pixels), self._plain(pixels)
            yield plain if fill is None else np.where(fill, np.nan, plain)

    def filled(self, pixels: Image) -> Image:
        fill, plain = self._fill(pixels), self._plain(pixels)
        if fill is None:
            return plain
        return np.where(fill, np.float32(0 if fill.all() else plain[~fill].mean()), plain)

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.zero_is_fill or self.level_is_fill:
            notes.append("Its frames have borders of one value, which are left out.")
        if self.stripes is not None:
            notes.append("The same stripes lie on all of its frames, and are taken out.")
        return notes

    def _plain(self, pixels: Image) -> Image:
        if self.stripes is None or pixels.min() == pixels.max():
            return pixels
        return pixels - self.stripes

    def _fill(self, pixels: Image) -> Bools | None:
        if not (self.zero_is_fill or self.level_is_fill):
            return None
        rows, columns = (_from_ends(pixels.min(axis) == pixels.max(axis)) for axis in (1, 0))
        fill = rows[:, None] | columns
        if self.zero_is_fill:
            zeros = pixels == 0
            fill |= _from_ends(zeros) | _from_ends(zeros.T).T
        return np.asarray(fill)


def _zero_is_fill(samples: list[Image]) -> bool:
    """Zeros of any shape, as a warp leaves them, if the tissue has none."""
    amid = np.mean([np.mean(_middle(each) == 0) for each in samples])
    rim = max(np.mean(edge == 0) for each in samples for edge in _edges(each))
    return bool(amid < _RARE and rim > _RIM_ZEROS)


def _level_is_fill(samples: list[Image]) -> bool:
    """Whole lines of one value, if even the darkest lines within are too noisy for that."""
    for pixels in samples:
        if any(each.min() == each.max() for each in _edges(pixels)):
            middle = _middle(pixels)
            varied = np.quantile(np.mean(middle[:, 1:] != middle[:, :-1], axis=1), 0.1)
            if (1 - varied) ** min(pixels.shape) < _LEVEL_BY_CHANCE:
                return True
    return False


def _from_ends(marked: Bools) -> Bools:
    """The unbroken runs that begin at either end of the first axis."""
    run = np.logical_and.accumulate
    return np.asarray(run(marked) | run(marked[::-1])[::-1])


def _middle(pixels: Image) -> Image:
    rows, columns = np.array(pixels.shape) // 4
    return pixels[rows:-rows, columns:-columns]


def _edges(pixels: Image) -> list[Image]:
    return [pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]]


def _stripes(mean: Floats) -> Floats | None:
    """Down the columns, along the lines, or both."""
    stripes = _by_column(mean) + _by_column(mean.T)[:, None]
    return stripes.astype(np.float32) if stripes.any() else None


def _by_column(mean: Floats) -> Floats:
    mean = mean - np.median(mean, axis=1, keepdims=True)
    parts = np.array([np.median(each, axis=0) for each in np.array_split(mean, _PARTS)])
    parts -= ndimage.gaussian_filter1d(parts, _DETAIL_PX, axis=1)
    shared, sizes = parts @ parts.T, np.linalg.norm(parts, axis=1)
    if not (shared > _AGREE * np.outer(sizes, sizes)).all():
        return np.zeros(mean.shape[1])
    stripes = np.median(mean, axis=0)
    stripes -= ndimage.gaussian_filter1d(stripes, len(stripes) / 2)
    # A vessel that runs straight down the field is in few columns, which lie together.
    sharp = np.diff(stripes).var() > stripes.var()
    widespread = np.median(stripes**2) > _STRIPE_SHARE * stripes.var()
    return np.asarray(stripes if widespread or sharp else np.zeros(len(stripes)))
