"""Registers some hundred frames to their own mean, from coarse octaves to fine ones."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.arrays import Bools, Floats
from stillplane_control.steady import basis
from stillplane_control.steady.agreement import beyond_chance, correlations
from stillplane_control.steady.aperture import blind_direction
from stillplane_control.steady.detail import Detail, align
from stillplane_control.steady.hum import remove_hum
from stillplane_control.steady.least_squares import LeastSquares
from stillplane_control.steady.modes import pooled_step
from stillplane_control.steady.search import commonest_view, search, searched_octave
from stillplane_control.steady.template import Template, Tiles, moments_of

_Result = TypeVar("_Result")
_BATCH = 20  # frames for one thread; fixed, so that any number of cores gives one result
_OF_USUAL = 0.5  # in dim frames, a correlation counts if it is this share of the usual one
_PROBES = 16  # places down a frame, at which the largest shift is looked for
_FEWEST_STEPS, _FEWEST_OCTAVES = 4, 3
_SETTLED_BINS, _MOST_REPEATS = 0.4, 3  # a step that moves some frames further is taken again


def schedule(grids: list[Grid]) -> list[range]:
    """The octaves that each step is taken on."""
    first = searched_octave(grids)
    # The coarsest reach furthest, but shadows and a change of depth mislead them.
    end = min(max(first + 1, _FEWEST_OCTAVES), len(grids))
    finer = [max(first - step, 0) for step in range(1, max(first + 1, _FEWEST_STEPS - 1))]
    return [range(first, len(grids))] * 2 + [range(octave, end) for octave in finer]


class Block:
    """`warps` lead from the block's own origin to each frame. `moments` are of each octave."""

    def __init__(self, details: list[Detail], grids: list[Grid], pool: Executor) -> None:
        self._details, self._grids, self._pool = details, grids, pool
        self._images = [np.empty((len(details), *grid.shape), np.float32) for grid in grids]
        self._seen = [np.empty(each.shape, bool) for each in self._images]
        self.warps: Floats = np.zeros((len(details), 2, basis.SIZE))
        self.matched = np.ones(len(details), bool)
        self.moments: dict[int, Floats] = {}

    def register(self, priors: Floats | None) -> None:
        """The origin is that of the priors, or else the mean place."""
        expected = np.zeros_like(self.warps) if priors is None else priors
        remove_hum(self._details)
        self._search(priors)
        for octaves in schedule(self._grids):
            for _ in range(_MOST_REPEATS):
                self._recentre(expected)
                if self._step(octaves) < _SETTLED_BINS * self._grids[octaves[0]].bin_px:
                    break
        if self.matched.any():
            self.matched &= self._agreeing(max(searched_octave(self._grids) - 1, 0))

    def _agreeing(self, octave: int) -> Bools:
        """Frames of another plane or field are found out here."""
        count, total, *_ = self.moments[octave]
        alike = correlations(self._images[octave], self._seen[octave], total / np.maximum(count, 1))
        usual = float(np.quantile(alike[self.matched], 0.75))
        return alike > min(beyond_chance(total.size), _OF_USUAL * usual)

    def _step(self, octaves: range) -> float:
        """Return how far the frames that moved most did, in pixels RMS."""
        before, problem = self.warps, self._weigh(octaves)
        self.warps, self.matched = pooled_step(before, problem), problem.matched
        moved_px = np.linalg.norm(self.warps - before, axis=(1, 2)) * self.matched
        return float(np.quantile(moved_px, 0.95))

    def _search(self, priors: Floats | None) -> None:
        octave = searched_octave(self._grids)
        images = compressed(np.array([each.images[octave] for each in self._details]))
        images *= np.array([each.valid[octave] for each in self._details])[:, :, None]
        self.warps = expected = self.warps if priors is None else priors
        grid, shifts_px = self._grids[octave], expected[:, :, 0]
        template = commonest_view(images) if priors is None else self._mean_view(octave)
        self.warps = search(images, template, grid, shifts_px)
        self._recentre(expected)
        down, across = basis.factors(self.warps, (_PROBES, 1), (_PROBES, 1))
        reach_px = np.abs(down @ across).max(axis=(0, 2, 3))
        template = self._mean_view(octave)
        blind = blind_direction(self._images[octave], self._seen[octave])
        self.warps = search(images, template, grid, shifts_px, reach_px)
        if blind is not None:
            self.warps += np.outer(blind, blind) @ (expected - self.warps)

    def _mean_view(self, octave: int) -> Floats:
        self._align(octave)
        return np.asarray(compressed(self._images[octave]).mean(axis=0))

    def _recentre(self, expected: Floats) -> None:
        """The mean of many frames is not distorted, even if each of them is."""
        frame = (self._grids[0].height_px, self._grids[0].width_px)
        counted = self.matched if self.matched.any() else ~self.matched
        mean, wanted = self.warps[counted].mean(axis=0), expected[counted].mean(axis=0)
        move = wanted - mean
        move += wanted - basis.composed(move, mean, frame)
        self.warps = basis.composed(move, self.warps, frame)
        # A warp that folds has no inverse. The search finds such along a vessel, at the edges.
        self.warps += wanted - self.warps[counted].mean(axis=0)

    def _align(self, octave: int) -> None:
        grid, images, seen = self._grids[octave], self._images[octave], self._seen[octave]

        def aligned(some: slice) -> Floats:
            align(self._details[some], self.warps[some], octave, grid, images[some], seen[some])
            return moments_of(images[some], seen[some])

        self.moments[octave] = np.asarray(sum(self._in_batches(aligned)))

    def _weigh(self, octaves: range) -> LeastSquares:
        for octave in octaves:
            self._align(octave)
        templates = {o: Template.of_moments(self._grids[o], self.moments[o]) for o in octaves}

        def sums_of(some: slice) -> Floats:
            read = (
                t.read(self._images[o][some], self._seen[o][some]) for o, t in templates.items()
            )
            return np.concatenate(list(read), axis=2)

        tiles = Tiles.joined([each.tiles for each in templates.values()])
        return LeastSquares(tiles, np.concatenate(self._in_batches(sums_of)))

    def _in_batches(self, work: Callable[[slice], _Result]) -> list[_Result]:
        firsts = range(0, len(self._details), _BATCH)
        return list(self._pool.map(work, (slice(first, first + _BATCH) for first in firsts)))
