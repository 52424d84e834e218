"""The frames of a sweep, each placed in the tissue as well as is known so far."""

import copy

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.tissue.depths import Depths
from stillplane_control.analysis.learning.tissue.folds import Folds
from stillplane_control.analysis.learning.tissue.given import Planes
from stillplane_control.analysis.learning.tissue.profiles import profiles_um
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BinnedSweep, Grid
from stillplane_control.analysis.registration.matcher import Match
from stillplane_control.analysis.registration.noise import NoiseModel
from stillplane_control.analysis.registration.pyramid import finest_within, octave_grids, octaves
from stillplane_control.analysis.registration.stack import MOST_VOXELS, PLANE_UM, Stack
from stillplane_control.analysis.tissue.model import sideways_um
from stillplane_control.arrays import Floats, Ints

_MOST_BINS_FOR_MOTION = 160**2  # the finest octave would treble the time, to little gain
_SHARED_ERROR_UM = 0.05


class PlacedSweep:
    """Call `start`, then `read` with ever better motions, and last `stacks`."""

    def __init__(self, binned: BinnedSweep, reach_um: float) -> None:
        """Planes further than `reach_um` from plane zero are left out."""
        self.grids = octave_grids(binned.grid.fine)
        count = len(binned.fine)
        self.octaves = [np.empty((count, *each.shape), np.float32) for each in self.grids]
        for frame, image in enumerate(binned.fine):
            for kept, octave in zip(self.octaves, octaves(image, len(self.grids)), strict=True):
                kept[frame] = octave
        self._grid, self._reach_um = binned.grid, reach_um
        self._first = finest_within(self.grids, _MOST_BINS_FOR_MOTION)
        self._noise = NoiseModel.assumed(len(self.grids) - self._first)
        self._trusted = np.ones((len(binned.fine), binned.grid.bands))
        self._sideways_um: Floats = np.zeros((len(binned.fine), len(binned.grid.rows), 4))
        self._profiles_um: Floats | float = 0.0
        self.planes: Planes | None = None
        """Of a stack that the user gave, placed as the frames were when last read or started."""
        self._placed_um: tuple[Ints, Floats, Floats] | None = None
        self.rows_um: Floats = np.empty(0)
        """How far below plane zero each row of each frame was put for the last reading."""
        self.matches: list[Match | None] = []
        self.matched_share = 0.0
        """Of the frames that lay within the stack, when each was held out."""

    def afresh(self) -> "PlacedSweep":
        """Another on the same frames, so that a wrong start leaves this one as it is."""
        other = copy.copy(self)
        vars(other).update(_noise=evolve(self._noise), _trusted=self._trusted.copy())
        return other

    def start(self, binned: BinnedSweep, motion: Motion) -> None:
        """Take the sideways places from a motion, and trust every frame."""
        self.keep_all()
        poses_um = motion.at(binned.row_times_s)
        self._sideways_um = np.array([sideways_um(self._grid, each) for each in poses_um])

    def keep_all(self) -> None:
        """Keep the frames that did not match: in faint tissue, that is no sign of a wrong place."""
        self._trusted[:] = 1

    def read(self, binned: BinnedSweep, motion: Motion, delay_s: float, sigma_um: float) -> Depths:
        """Read every frame against the others, and move it sideways to where it was found."""
        self.rows_um = inside_um = _inside_um(binned, motion, delay_s) - self._profiles_um
        folds = self._folds(inside_um, self._first, np.inf)
        self.matches = folds.read(self._noise, sigma_um)
        found = [(frame, match) for frame, match in enumerate(self.matches) if match]
        self.matched_share = len(found) / max(int(folds.within.sum()), 1)
        self._trusted[:] = 0
        rows, band_rows = self._grid.rows, self._grid.band_rows(self._grid.bands)
        readings = [np.empty((4, 0))]
        for frame, match in found:
            self._sideways_um[frame] = match.placement_um[:, 1:]
            self._trusted[frame] = ~match.step.lost
            row = np.interp(band_rows, rows, match.rows)
            seen_um = np.interp(row, rows, inside_um[frame]) - match.step.bands_um
            variance_um2 = match.step.band_variances_um2 + _SHARED_ERROR_UM**2
            bands = np.array([0 * row + frame, row, seen_um, variance_um2])
            readings.append(bands[:, match.trusted > 0])
        frame, row, seen_um, variance_um2 = np.hstack(readings)
        self._placed_um = frame.astype(int), row, seen_um
        return Depths(binned, frame.astype(int), row, seen_um, variance_um2, delay_s, 0.0)

    def levelled(self, depths: Depths) -> Depths:
        """These readings, less how depth differed down the field. Frames are placed by that too."""
        if (deeper_um := profiles_um(depths)) is None:
            self._profiles_um = 0.0
            return depths
        self._profiles_um = deeper_um
        at_bands_um = deeper_um[depths.frame, np.rint(depths.row).astype(int)]
        return evolve(depths, inside_um=depths.inside_um + at_bands_um)

    def stacks(
        self, binned: BinnedSweep, motion: Motion, delay_s: float, deeper_um: Floats | float = 0.0
    ) -> tuple[tuple[Stack, ...], NoiseModel]:
        """All octaves from all frames, and how far to trust each at first.

        `deeper_um` is what the motion lacks at each row of each frame.
        """
        inside_um = _inside_um(binned, motion, delay_s) - deeper_um - self._profiles_um
        stacks = self._folds(inside_um, 0, MOST_VOXELS).stacks()
        noise, finer = self._noise, (self._first, 0)
        slopes, noises = (np.pad(each, finer, mode="edge") for each in (noise.slopes, noise.noises))
        return tuple(stacks), NoiseModel(slopes, noises, noise.overlap)

    def misfit(self, shifts_um: Floats) -> float:
        """How badly frames would foretell each other, if moved this much further in x and y.

        Call it after `start` and `read`; only its differences mean anything.
        """
        sideways_um = self._sideways_um.copy()
        sideways_um[..., :2] += shifts_um
        part = self.grids[self._first], self.octaves[self._first], (-self._reach_um, self._reach_um)
        return Folds(self._grid, [part], self.rows_um, sideways_um, self._trusted, None).misfit()

    def _follow(self, inside_um: Floats) -> Planes | None:
        """Move the given planes with the frames that were read against them."""
        if self.planes and self._placed_um:
            frame, row, was_um = self._placed_um
            now_um = inside_um[frame, np.rint(row).astype(int)]
            self.planes, self._placed_um = self.planes.placed(*np.polyfit(was_um, now_um, 1)), None
        return self.planes

    def _folds(self, inside_um: Floats, first: int, most_voxels: float) -> Folds:
        low_um, high_um = np.percentile(inside_um, [0.5, 99.5])

        def range_um(grid: Grid) -> tuple[float, float]:
            reach_um = min(self._reach_um, PLANE_UM * most_voxels / np.prod(grid.shape) / 2)
            return float(np.clip(low_um, -reach_um, -2)), float(np.clip(high_um, 2, reach_um))

        planes = self._follow(inside_um)
        used = zip(self.grids[first:], self.octaves[first:], strict=True)
        parts = [(grid, images, range_um(grid)) for grid, images in used]
        return Folds(self._grid, parts, inside_um, self._sideways_um, self._trusted, planes)


def _inside_um(binned: BinnedSweep, motion: Motion, delay_s: float) -> Floats:
    return binned.row_focus_um(delay_s) - motion.at(binned.row_times_s)[..., DEPTH]
