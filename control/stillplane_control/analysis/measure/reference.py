"""The user's stack in the form that the closed loop's matcher reads depth against."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.tissue.folds import best_smoothing
from stillplane_control.analysis.learning.tissue.given import Planes
from stillplane_control.analysis.measure.cleaning import softened, without_empty_places
from stillplane_control.analysis.measure.row_search import RowSearch
from stillplane_control.analysis.measure.search import CoarseSearch
from stillplane_control.analysis.registration.alignment import INSIDE
from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.locate import Locator
from stillplane_control.analysis.registration.matcher import Match, Matcher
from stillplane_control.analysis.registration.noise import NoiseModel, StepGain
from stillplane_control.analysis.registration.pyramid import octave_grids, octaves
from stillplane_control.analysis.registration.stack import PLANE_UM, Stack, Sums
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import Floats

_WIDEST_STEP = 2.0  # units; the matcher bridges this much between planes
_DEEPEST = 400.0  # units, which bounds the memory and the time of a search
_COARSER_UM = (2.0, 4.0)  # at 8, a thick vessel matches itself 40 µm deeper
_FOLDS = 3  # as `best_smoothing` takes them
_ROWS_TRIED = 12  # a few thousand bins
_MOST_BLUR = 1.6  # units; planes too far apart to predict each other would pass for noise
_BLUR_SHARE = 0.08  # of the span, or a short stack would be smoothed to a straight line
_FADES_OVER = 5.0  # units: as far as the matcher looks to tell a plane from its surroundings
_END_WEIGHT = 16.0  # four planes more: one smoothed from one side alone would seem to lie outside
_WEIGHT_PER_UNIT = 2.0  # as `Planes.add_to` gives it, so that stiffnesses mean the same


@frozen(eq=False)
class Octaves:
    """A stack's planes in each octave, finest first."""

    planes: list[Floats]
    step_um: float
    slow: bool
    """Whether the frames to be read take so long that their rows may lie planes apart."""

    @classmethod
    def of(cls, view: Volume, grid: Grid, slow: bool) -> "Octaves":
        """`view` is on the bins of `grid.fine`."""
        count = len(octave_grids(grid.fine))
        split = zip(*(octaves(plane, count) for plane in view.voxels), strict=True)
        return cls([without_empty_places(np.array(each)) for each in split], view.step_um, slow)


@frozen(eq=False)
class ReferenceStack:
    """Depths count from the shallowest plane, in a unit that the matcher takes for a µm.

    `unit_um` is 1 unless the stack is coarse, deep or thick. `search` works on octave `coarse`,
    and `by_rows` on the next finer one, if frames are slow.
    """

    grid: Grid
    planes: Planes
    stacks: list[Stack]
    unit_um: float
    locator: Locator
    search: CoarseSearch
    coarse: int
    soft: bool
    by_rows: RowSearch | None

    @classmethod
    def of(cls, stack: Octaves, grid: Grid, unit_um: float, soft: bool) -> "ReferenceStack":
        """If `soft`, what is bright counts for less."""
        grids, split = octave_grids(grid.fine), stack.planes
        inside_um = np.arange(len(split[0])) * stack.step_um / unit_um
        planes = Planes([*map(softened, split)] if soft else split, inside_um)
        blur = min(_MOST_BLUR / max(stack.step_um / _WIDEST_STEP, 1), _BLUR_SHARE * inside_um[-1])
        smoothest = _WEIGHT_PER_UNIT * blur**4
        stacks = [_smoothed(planes, octave, each, smoothest) for octave, each in enumerate(grids)]
        matcher = Matcher(grid, stacks, NoiseModel.assumed(len(stacks)))
        coarse = int(np.argmin([abs(each.bin_px - grid.bin_px) for each in grids]))
        search = CoarseSearch(planes.octaves[coarse], planes.inside_um, grids[coarse].shape)
        rows = RowSearch(planes.octaves[max(coarse - 1, 0)], inside_um) if stack.slow else None
        return cls(grid, planes, stacks, unit_um, matcher.locator, search, coarse, soft, rows)

    @property
    def likeness(self) -> float:
        """The correlation of neighbouring planes, shadows apart."""
        own = self.planes.octaves[-len(self.stacks) :][self.coarse]
        own = own - own.mean(axis=0)
        # Taking out the mean of n planes leaves each a correlation of -1 / n with the others.
        return float(np.mean(own[1:] * own[:-1]) / (np.mean(own**2) + 1e-30)) + 1 / len(own)

    def without_finest(self) -> "ReferenceStack":
        """The same but for the octave that takes half of the time. `planes` still has it."""
        return evolve(self, stacks=self.stacks[1:], coarse=self.coarse - 1)

    def split(self, image: Floats) -> list[Floats]:
        """The octaves of a frame on `grid.fine`, treated as the stack's were."""
        found = octaves(image, len(self.planes.octaves))[-len(self.stacks) :]
        return [*map(softened, found)] if self.soft else found

    def holds(self, match: Match) -> bool:
        """Whether part of a frame lay between the planes, or next to the last one."""
        middle_um = self.planes.inside_um.mean()
        away_um = np.abs(match.placement_um[:, INSIDE] - middle_um).min()
        return bool(away_um < middle_um + self.planes.inside_um[1] / 2)

    def matcher(self, noise: NoiseModel, step_gain: StepGain) -> Matcher:
        """Working memory for one thread."""
        matcher = Matcher(self.grid, self.stacks, noise, step_gain=step_gain)
        matcher.locator = self.locator
        return matcher


def depth_unit_um(step_um: float, span_um: float) -> float:
    """The depth that the matcher should take for a µm, in a stack of this step and span."""
    return max(1.0, step_um / _WIDEST_STEP, span_um / _DEEPEST)


def depth_units_um(view: Volume) -> list[float]:
    """The finest unit for this stack, and the coarser ones that its span allows."""
    span_um = float(np.ptp(view.depths_um))
    finest_um = depth_unit_um(view.step_um, span_um)
    coarser_um = [each for each in _COARSER_UM if 1.5 * finest_um <= each <= span_um / _FADES_OVER]
    return [finest_um, *coarser_um]


def _smoothed(planes: Planes, octave: int, grid: Grid, smoothest: float) -> Stack:
    """A spline through the planes, which fades beyond each end to what all of them share.

    The matcher knows a plane by how it differs from those on both sides, even if it is the last.
    """
    first_um, last_um = -_FADES_OVER, float(planes.inside_um[-1]) + _FADES_OVER
    sums = Sums.empty(grid.shape, first_um - PLANE_UM, int((last_um - first_um) / PLANE_UM) + 4)
    planes.add_to(sums, octave)
    shadows, rows = planes.octaves[octave].mean(axis=0), np.ones(grid.shape[0])
    for end, beyond_um in ((0, first_um), (-1, last_um)):
        sums.add(shadows, beyond_um * rows, _END_WEIGHT * rows)
        sums.add(planes.octaves[octave][end], planes.inside_um[end] * rows, _END_WEIGHT * rows)
    return sums.solved(grid.bin_um, min(_best_smoothing(planes, octave), smoothest))


def _best_smoothing(planes: Planes, octave: int) -> float:
    """That which best predicts the planes that are left out."""
    some = planes.octaves[octave][:, :: max(planes.octaves[octave].shape[1] // _ROWS_TRIED, 1)]
    count, inside_um = int(planes.inside_um[-1] / PLANE_UM) + 4, planes.inside_um
    folds = [Sums.empty(some.shape[1:], -PLANE_UM, count) for _ in range(_FOLDS)]
    rows = np.ones(some.shape[1])
    for index, plane in enumerate(some):
        # The first fold is left out, and an end plane has no neighbours to predict it.
        fold = folds[(index - 1) % _FOLDS if index < len(some) - 1 else 1]
        fold.add(plane.copy(), inside_um[index] * rows, _WEIGHT_PER_UNIT * inside_um[1] * rows)
    return best_smoothing(folds)
