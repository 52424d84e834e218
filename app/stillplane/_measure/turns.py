"""What takes turns in a row of images, as their likeness shows: channels, planes or repeats."""

from collections.abc import Iterable

import numpy as np
from attrs import frozen

from stillplane_control.analysis.measure.inputs import FEWEST_PLANES, FramesAt
from stillplane_control.arrays import Floats, Image, Ints

MOST_CHANNELS = 4

_BINS = 40  # a side: coarse enough that a small sideways motion changes little
_FEWEST_PAIRS = 6
_MOSTLY = 0.8  # of the images; in an ordered series hardly any, and in a random one half
_CLOSER = 0.85  # times the distance of neighbours
_UNLIKE = 0.15  # of an image's own variance; neighbours that differ less show the same thing
_DIMMER, _NEARLY_ALL = 0.6, 0.9  # of the variance, and of the turns
_RETURNING = 0.25
_STEP_SIGMAS = 6.0  # hundreds of spacings are tried


@frozen(eq=False)
class Distances:
    """Mean squared differences between all pairs of images, and each image's variance.

    Each is a product of the even lines with the odd ones, so that noise adds nothing to it.
    """

    between: Floats
    variances: Floats

    @classmethod
    def of(cls, images: Iterable[Image]) -> "Distances":
        even, odd = np.array([by_parity(each) for each in images], float).swapaxes(0, 1)
        products = even @ odd.T / even.shape[1]
        own = products.diagonal()
        return cls(own + own[:, None] - products - products.T, own)

    @property
    def _unlike(self) -> float:
        return _UNLIKE * float(self.variances.mean())

    def cycle(self, lengths: Iterable[int], closer: float = _CLOSER) -> int:
        """After how many images the same comes round again; 1 if the next is the likest."""
        beside = self.between.diagonal(1)
        if len(beside) < _FEWEST_PAIRS or not np.median(beside) > self._unlike > 0:
            return 1
        for length in lengths:
            later = self.between.diagonal(length)
            if len(later) < max(_FEWEST_PAIRS, length):
                break
            if np.mean(later < closer * beside[: len(later)]) >= _MOSTLY and self._dips(length):
                return length
        return 1

    def channels(self) -> int:
        """How many take turns: each shows other structure, or the same with other contrast."""
        counts = range(2, min(MOST_CHANNELS, len(self.variances) // _FEWEST_PAIRS) + 1)
        return next(filter(self.flickers, counts), self.cycle(counts))

    def flickers(self, length: int) -> bool:
        """Whether in nearly every turn of this length the same image has far the least contrast."""
        turns = self.variances[: len(self.variances) // length * length].reshape(-1, length)
        dim, bright = turns[:, turns.mean(axis=0).argsort()[[0, -1]]].T
        return bool(np.mean(dim < _DIMMER * bright) >= _NEARLY_ALL)

    def repeats(self) -> int:
        """How many images in a row show one plane: between planes, neighbours differ more."""
        beside = self.between.diagonal(1)
        scores = {1: _STEP_SIGMAS}
        # Ranks, so that neither bright planes nor a gasp outvote the rest.
        ranks = beside.argsort().argsort() / max(len(beside), 1)
        jumps = np.diff(ranks, prepend=ranks[:1]) - np.diff(ranks, append=ranks[-1:])
        for count in range(2, len(self.between) // FEWEST_PLANES + 1):
            at_steps, spread = jumps[count - 1 :: count], jumps.std() + 1e-9
            if np.mean(at_steps > 0) >= _MOSTLY:
                within = np.delete(jumps, np.s_[count - 1 :: count])
                spread = max(min(spread, within.std()), 0.05)
                scores[count] = at_steps.mean() * len(at_steps) ** 0.5 / spread
        return max(scores, key=scores.__getitem__)

    @property
    def returns(self) -> bool:
        """Whether many images are far more like a distant one than like their neighbours."""
        index, beside = np.arange(len(self.between)), self.between.diagonal(1)
        far = np.where(np.abs(index[:, None] - index) > 2, self.between, np.inf).min(axis=1)[1:]
        return bool(np.mean((far < beside / 2) & (beside > self._unlike)) > _RETURNING)

    def _dips(self, length: int) -> bool:
        here, further = (self.between.diagonal(length + each) for each in (0, 1))
        return bool(np.median(here) < np.median(further))


def by_parity(pixels: Image) -> Floats:
    """Two coarse copies of an image, each flat, of which the noise is independent.

    Each row loses its mean, as mains ripple comes round every few frames.
    """
    size = 2 * max(round((pixels.size**0.5) / _BINS / 2), 1)
    rows, columns = len(pixels) // size, pixels.shape[1] // size
    lines = pixels[: rows * size, : columns * size].reshape(rows, size // 2, 2, -1)
    strips = lines.sum(axis=1, dtype=np.float32).swapaxes(0, 1).reshape(2, -1, size)
    bins = (strips @ np.full(size, 2 / size**2, np.float32)).reshape(2, rows, columns)
    return np.asarray(bins - bins.mean(axis=2, keepdims=True)).reshape(2, -1)


def among(frames_at: FramesAt, chosen: Ints) -> FramesAt:
    """Some of the frames, counted anew."""
    return lambda indices: frames_at(int(chosen[index]) for index in indices)
