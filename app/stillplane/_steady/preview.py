"""What the report shows of one plane before and after, gathered while the movie is written."""

import numpy as np

from stillplane._steady.plan import MoviePlan
from stillplane_control.arrays import Bools, Floats, Image

_AVERAGED = 100  # frames, drawn at random so that they keep step with no rhythm
_IN_A_ROW = 300
_LINES = 8  # averaged across a cut, so that dim frames still show something


class Preview:
    """Each result is a pair, before and after, by channel. NaN is what was not measured."""

    def __init__(self, plan: MoviePlan, moved_px: Floats) -> None:
        """The plane with the most frames, or the middle one, and cuts around its worst frame."""
        counts = np.bincount(plan.plane, plan.valid.any(axis=1))
        plane = counts.argmax() if plan.volume is None else plan.planes // 2
        frames = np.flatnonzero(plan.plane == plane)
        worst = int(moved_px[frames].argmax())
        first = max(min(worst - _IN_A_ROW // 2, len(frames) - _IN_A_ROW), 0)
        self.in_a_row = frames[first : first + _IN_A_ROW]
        averaged = np.random.default_rng(0).permutation(frames)[:_AVERAGED]
        self._averaged, self._cut = set(averaged.tolist()), set(self.in_a_row.tolist())
        self._totals: list[Floats] = []
        self._counts: list[Floats] = []
        self._cuts: list[Floats] = []

    def add(self, frame: int, before: Image, after: Image, seen: Bools) -> None:
        if frame in self._averaged:
            if not self._totals:
                self._totals = list(np.zeros((2, *before.shape), np.float32))
                self._counts = list(np.zeros((2, *seen.shape), np.float32))
            for kind, (image, shown) in enumerate([(before, np.ones_like(seen)), (after, seen)]):
                self._totals[kind] += image
                self._counts[kind] += shown
        if frame in self._cut:
            middle = len(seen) // 2
            rows = slice(max(middle - _LINES // 2, 0), middle + _LINES // 2)
            marked = np.where(seen[rows], after[:, rows], np.nan)
            self._cuts.append(np.array([before[:, rows].mean(axis=1), marked.mean(axis=1)]))

    @property
    def means(self) -> Floats:
        counts = np.array(self._counts)[:, None]
        return np.asarray(np.array(self._totals) / np.where(counts > 0, counts, np.nan))

    @property
    def cuts(self) -> Floats:
        """Along the middle lines, with time running down."""
        return np.stack(self._cuts, axis=2)
