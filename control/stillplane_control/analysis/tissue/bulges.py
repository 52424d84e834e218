"""Finds the parts of a frame that lie outside the surface on which the rest was matched.

The matcher weights down whatever differs from the stack, so it passes over a bulge as it does over
a cell that fires. But a bulge shows another plane of the stack, and its neighbours agree. One
that is too high or too steep for that shows as neighbours that have all lost their likeness.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from attrs import frozen

from stillplane_control.analysis.registration.alignment import INSIDE
from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.patches import (
    OFFSETS_UM,
    PATCHES,
    PatchSearch,
    patch_shares,
)
from stillplane_control.analysis.registration.pyramid import finest_within
from stillplane_control.analysis.registration.stack import Stack
from stillplane_control.arrays import Bools, Floats, mean
from stillplane_control.settings import Region

_MOST_BINS = 160**2  # a finer octave costs four times as much, and a coarser one sees less of depth
_BINS_ALIKE = 3.0  # an octave's bins overlap, so this many count as one
_USUAL_UM = 2.0  # the width of a patch's Cauchy prior
_LEAST_SIGMAS = 2.5  # by which neighbours must agree
# Neighbours correlate by 0.6 on a narrow bulge, and a stack that was swept while the tissue bulged
# shows only about 0.7 of its height.
_SEEN_SHARE = 0.6 * 0.7**2
# Tissue that has often bulged plainly is given less benefit of the doubt, as a stack shows less of
# a bulge the older it gets. Sparse tissue feigns one in up to 3 % of frames.
_PLAIN_UM, _RECURS_FROM, _MEMORY_FRAMES, _AGED_SHORTFALL = 0.7, 0.05, 600, 2.0
_CLEAR_LIKENESS, _LOST_BELOW = 0.4, 0.6  # a correlation, and a share of it; activity costs less
_STEEPEST = 0.25  # of a bulge: in a small field, lost patches are rather a branch that dimmed
_EMPTY_BELOW, _CLEAR_FROM = 0.4, 0.7  # of the likeness that the better patches have
_ALIKE_WITHIN_UM = 2.0  # planes that share their usual likeness
_FLAW_FRAMES = 90
_FIRST_FRAMES, _MEDIAN_STEP = 15, 0.01  # a patch that has changed for good is let go in a second


@frozen(eq=False)
class Bulges:
    """`deeper_um` is by patch of the field, against the depth that its rows were read at.

    `beyond_um2` is the mean square, in the region, of what the matcher's own surface leaves out.
    """

    deeper_um: Floats
    beyond_um2: float


class BulgeFinder:
    """For one region. `grids` are those of the stack's octaves."""

    def __init__(self, grid: Grid, grids: Sequence[Grid], region: Region) -> None:
        self._octave = finest_within(grids, _MOST_BINS)
        self._search = PatchSearch(grid, grids[self._octave])
        self._shares = patch_shares(region)
        left, _, right, _ = region
        within = (2 * (np.arange(PATCHES) + 0.5) / PATCHES - left - right) / (right - left)
        bow = 1.5 * np.minimum(within**2, 1) - 0.5
        self._on_columns = np.column_stack([within, bow]) * np.sqrt([3, 5])
        self._usual = defaultdict[int, _Usual](_Usual)
        self._often = 0.0
        patch_um = max(grid.width_px, grid.height_px) * grid.pixel_um / PATCHES
        self._lost_um = min(_STEEPEST * patch_um, float(OFFSETS_UM[-1]))

    @property
    def recurs(self) -> bool:
        """Whether the region has often bulged of late."""
        return self._often > _RECURS_FROM

    def find(
        self,
        octaves: Sequence[Floats],
        stacks: Sequence[Stack],
        placement_um: Floats,
        uneven_um: Floats,
    ) -> Bulges:
        """`uneven_um` is the slope and the bow along the lines that the matcher found."""
        alike, bins = self._search.likeness(
            octaves[self._octave], placement_um, stacks[self._octave]
        )
        surface_um = self._on_columns @ uneven_um
        off_um = OFFSETS_UM - surface_um[:, None]
        evidence = -bins / _BINS_ALIKE / 2 * np.log1p(-0.999 * np.maximum(alike, 0) ** 2)
        chances = np.exp(evidence - evidence.max(axis=2, keepdims=True))
        chances /= 1 + (off_um / _USUAL_UM) ** 2
        beyond_um = (chances * off_um).sum(axis=2) / chances.sum(axis=2)
        best = alike.max(axis=2)
        usual = self._usual[round(mean(placement_um[:, INSIDE]) / _ALIKE_WITHIN_UM)]
        beyond_um = usual.without_flaws_um(beyond_um)
        beyond_um[best < _EMPTY_BELOW * _upper_quartile(best)] = 0
        anywhere = _agreed_um2(beyond_um, np.ones_like(beyond_um)) > 0
        at_surface = np.s_[:, np.arange(PATCHES), np.abs(off_um).argmin(axis=1)]
        agreed_um2 = _agreed_um2(beyond_um, self._shares)
        self._often += ((agreed_um2 > _PLAIN_UM**2) - self._often) / _MEMORY_FRAMES
        if self.recurs:
            agreed_um2 = _AGED_SHORTFALL * _agreed_um2(beyond_um, self._shares, _LEAST_SIGMAS / 2)
        lost = _lost(alike[at_surface], usual.likeness, bins[at_surface])
        if not agreed_um2:
            usual.note(alike[at_surface])
        lost_um2 = self._lost_um**2 * float(np.average(lost, weights=self._shares))
        return Bulges(
            np.where(
                lost, np.copysign(self._lost_um, beyond_um), surface_um + anywhere * beyond_um
            ),
            max(agreed_um2, lost_um2),
        )


class _Usual:
    """The running median of each patch's likeness; none until it has some frames to go by."""

    def __init__(self) -> None:
        self.likeness: Floats = np.zeros((PATCHES, PATCHES))
        self._first: list[Floats] = []
        self._offsets_um: list[Floats] = []
        self._flaws_um: Floats | float = 0.0

    def without_flaws_um(self, beyond_um: Floats) -> Floats:
        """A patch that reads off all through the first breaths shows the stack's flaw, no bulge."""
        if len(self._offsets_um) < _FLAW_FRAMES:
            self._offsets_um.append(beyond_um)
            if len(self._offsets_um) % _FIRST_FRAMES == 0:
                # Of a bulge that comes and goes, one of these quantiles is near zero.
                low_um, high_um = np.quantile(self._offsets_um, [0.08, 0.92], axis=0)
                self._flaws_um = np.maximum(low_um, 0) + np.minimum(high_um, 0)
        return beyond_um - self._flaws_um

    def note(self, alike: Floats) -> None:
        if len(self._first) == _FIRST_FRAMES:
            self.likeness += _MEDIAN_STEP * np.sign(alike - self.likeness)
            return
        self._first.append(alike)
        if len(self._first) == _FIRST_FRAMES:
            self.likeness = np.median(self._first, axis=0)


def _lost(alike: Floats, usual: Floats, bins: Floats) -> Bools:
    """The patches that fall far short of their usual likeness, unlike their row, and not alone."""
    clear = usual > max(_CLEAR_LIKENESS, _CLEAR_FROM * _upper_quartile(usual))
    clear &= bins > bins.max() / 2
    kept = np.where(clear, alike / np.maximum(usual, _CLEAR_LIKENESS), 0)
    lost = clear & (kept < _LOST_BELOW * np.minimum(np.sort(kept)[:, -2:-1], 1))
    if lost.sum() < 2:
        return np.zeros(lost.shape, bool)
    around = np.pad(lost, 1)
    beside = around[:-2, 1:-1] | around[2:, 1:-1] | around[1:-1, :-2] | around[1:-1, 2:]
    return np.asarray(lost & beside)


def _upper_quartile(values: Floats) -> float:
    return float(np.sort(values, axis=None)[3 * values.size // 4])


def _agreed_um2(patches_um: Floats, shares: Floats, sigmas: float = _LEAST_SIGMAS) -> float:
    """Their mean square, by the products of neighbours: noise and crawling cells add nothing."""

    def neighbours(values: Floats) -> float:
        return float(np.vdot(values[1:], values[:-1]) + np.vdot(values[:, 1:], values[:, :-1]))

    if (pairs := neighbours(shares)) < _LEAST_SIGMAS**2:
        return 0.0
    agreed_um2 = neighbours(shares * patches_um) / pairs
    all_um2 = float(np.vdot(shares, patches_um**2) / shares.sum())
    significant = agreed_um2 * math.sqrt(pairs) > sigmas * all_um2
    return agreed_um2 / _SEEN_SHARE if significant else 0.0
