"""A first guess at the motion of tissue, before there is any reference to compare with.

Between two views of one plane, the tissue moved exactly as far as the focus did. Thousands of
such pairs fix the motion as a spline.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from attrs import evolve, frozen
from scipy import ndimage

from stillplane_control.analysis.learning.tissue.guess_faint import guess_faint
from stillplane_control.analysis.learning.tissue.pairs import Pairs, find_pairs
from stillplane_control.analysis.motion.delay import DELAY_RANGE_S, DELAY_STEP_S
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.analysis.registration.alignment import Aligner
from stillplane_control.analysis.registration.binned import BANDS, BinnedSweep, Grid
from stillplane_control.analysis.registration.far_shifts import far_shifts
from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.analysis.registration.pyramid import finest_within
from stillplane_control.analysis.registration.shifts import REACH, register
from stillplane_control.analysis.tissue.model import CHANNELS, sideways_um
from stillplane_control.arrays import Floats, robust_sigma
from stillplane_control.errors import AnalysisError
from stillplane_control.maths.spline import Spline

_MOST_BINS = 160**2  # finer octaves cost more, and need a closer alignment than there is yet
_MOST_FAR_BINS = 72**2  # every frame is correlated with every other
_FAR_SHARE = 0.05  # of the frames; fewer are strays
_COARSER_WEIGHT = 1.5  # evens out the two octaves' noise
_MIN_PAIRS = 150
KNOT_S = 0.045  # fine enough for a heartbeat, too coarse to follow the dither
BEND_UM = 20.0
_DELAY_PAIRS = 2500
_DIP_STEPS = 25  # two of the dither's usual periods
_OUTLIER_UM = 5.0
_SCALE_RANGE = (1.0, 5.0)


@frozen(eq=False)
class Guess:
    """The pose over time, about any origin, on a clock that runs `delay_s` late.

    If it is for `faint` tissue, no one frame's reading is to be trusted. `error_um` is the RMS of
    what it may have wrong, and no reading against the stack that it gives would show. One that
    `keeps_time` is a steady rhythm. For a `far` one, frames were sought all across the field.
    """

    motion: Motion
    delay_s: float
    faint: bool = False
    error_um: float = 0.0
    keeps_time: bool = False
    far: bool = False


def guesses(
    binned: BinnedSweep,
    octaves: Sequence[Floats],
    grids: Sequence[Grid],
    delay_s: float | None,
    may_go_far: bool,
) -> Iterator[Guess]:
    """The one that pairs give, if there are enough; then, if asked for, one for faint tissue.

    `octaves` holds all frames on each of `grids`. A delay that is not given is measured. If the
    tissue `may_go_far` across the field, and seems to, both are first made for that.
    """
    if may_go_far and (far_um := _far_um(octaves, grids)) is not None:
        aligned = _aligned(binned, octaves, grids, far_um)
        yield from (evolve(each, far=True) for each in _guesses(binned, *aligned, delay_s))
    yield from _guesses(binned, *_aligned(binned, octaves, grids), delay_s)


def _far_um(octaves: Sequence[Floats], grids: Sequence[Grid]) -> Floats | None:
    """Each frame's shift, unless nearly all are short enough for the usual way."""
    at = finest_within(grids, _MOST_FAR_BINS)
    shifts = far_shifts(octaves[at])
    is_far = (np.abs(shifts) > REACH * np.array(grids[at].shape[::-1])).any(axis=1)
    return shifts * grids[at].bin_um if is_far.mean() > _FAR_SHARE else None


def _guesses(
    binned: BinnedSweep, images: Floats, bin_um: float, sideways: Spline, delay_s: float | None
) -> Iterator[Guess]:
    with suppress(AnalysisError):
        chain = _linked(binned, images, bin_um, sideways)
        found_s = chain.delay_s() if delay_s is None else delay_s
        yield Guess(chain.motion(*chain.depths_um(found_s)), found_s)
    yield Guess(*guess_faint(binned, images, _as_motion(binned, sideways), delay_s), faint=True)


def link_frames(binned: BinnedSweep, octaves: Sequence[Floats], grids: Sequence[Grid]) -> "Chain":
    """Align the frames sideways, and find the pairs among them."""
    return _linked(binned, *_aligned(binned, octaves, grids))


def _aligned(
    binned: BinnedSweep,
    octaves: Sequence[Floats],
    grids: Sequence[Grid],
    far_um: Floats | None = None,
) -> tuple[Floats, float, Spline]:
    """An image for each frame, the size of its bins, and the motion that was taken out of it."""
    images, grid = _descriptors(octaves, grids)
    times_s = binned.times_s(np.arange(len(images)), binned.grid.rows[[len(binned.grid.rows) // 2]])
    spline = Spline.flat(binned.row_times_s, KNOT_S, 3)
    shifts_um = register(images, None if far_um is None else far_um / grid.bin_um) * grid.bin_um
    basis = spline.basis(times_s)
    spline.values[:, 1:] = spline.fitted(basis, np.ones(len(images)), shifts_um, BEND_UM)
    _align(images, binned, grid, _as_motion(binned, spline))
    return images, grid.bin_um, spline


def _as_motion(binned: BinnedSweep, spline: Spline) -> Motion:
    return evolve(Motion.still(np.zeros(CHANNELS), binned.start_s), aperiodic=spline)


def _linked(binned: BinnedSweep, images: Floats, bin_um: float, sideways: Spline) -> "Chain":
    pairs = find_pairs(images)
    if len(pairs.band) < _MIN_PAIRS:
        raise AnalysisError(
            "No reference stack can be built: hardly any two frames show the same plane of "
            "tissue. The tissue is too dark, too plain, or too thin for its motion; choose a "
            "plane with more structure around it (target.plane_um)."
        )
    return Chain(binned, pairs, sideways, bin_um)


def _descriptors(octaves: Sequence[Floats], grids: Sequence[Grid]) -> tuple[Floats, Grid]:
    first = finest_within(grids, _MOST_BINS)
    images = octaves[first].copy()
    if first + 1 < len(grids):
        coarser = _COARSER_WEIGHT * octaves[first + 1].repeat(2, axis=1).repeat(2, axis=2)
        images[:, : coarser.shape[1], : coarser.shape[2]] += coarser
    return images, grids[first]


def _align(images: Floats, binned: BinnedSweep, grid: Grid, motion: Motion) -> None:
    aligner, placement_um = Aligner(binned.grid, grid), np.zeros((len(binned.grid.rows), 5))
    for image, pose_um in zip(images, motion.at(binned.row_times_s), strict=True):
        placement_um[:, 1:] = sideways_um(binned.grid, pose_um)
        aligner.align(image, placement_um)
        image[:] = aligner.image
    images[:] = compressed(images)


class Chain:
    """The equations that pairs give for the depth of the tissue."""

    def __init__(self, binned: BinnedSweep, pairs: Pairs, spline: Spline, bin_um: float) -> None:
        self._binned, self._pairs, self.spline, self._bin_um = binned, pairs, spline, bin_um
        self._row = binned.grid.band_rows(BANDS)[pairs.band]
        self.times_s = times_s = binned.times_s(pairs.frames, self._row)
        self.rows = spline.basis(times_s[0]) - spline.basis(times_s[1])

    def motion(self, depths_um: Floats, weights: Floats) -> Motion:
        """These values of the spline in depth, with the sideways motion that the pairs show."""
        apart_um = self._pairs.shift_bins * self._bin_um
        shifts_um = self.spline.fitted(self.rows, weights, apart_um, BEND_UM, self._bin_um)
        values = np.column_stack([depths_um, self.spline.values[:, 1:] + shifts_um])
        return _as_motion(self._binned, evolve(self.spline, values=values))

    def delay_s(self) -> float:
        """The one at which the dither explains most of what the spline cannot."""
        best = np.sort(np.argsort(-self._pairs.alike)[:_DELAY_PAIRS])
        rows, delays_s = self.rows[best], np.arange(*DELAY_RANGE_S, DELAY_STEP_S)

        def misfits_um(delays_s: Floats) -> Floats:
            moves_um = np.column_stack([self.moved_um(each, best) for each in delays_s])
            values_um = self.spline.fitted(rows, np.ones(len(best)), moves_um, BEND_UM)
            return np.asarray(np.minimum(np.abs(moves_um - rows @ values_um), _OUTLIER_UM).mean(0))

        # The sweep's own course makes broad dips, and only the dither a narrow one.
        rough_um = misfits_um(delays_s)
        rough_um -= ndimage.median_filter(rough_um, _DIP_STEPS, mode="reflect")
        delays_s = delays_s[rough_um.argmin()] + DELAY_STEP_S * np.linspace(-1, 1, 11)
        return float(delays_s[misfits_um(delays_s).argmin()])

    def depths_um(self, delay_s: float) -> tuple[Floats, Floats]:
        """The spline's values, and the weight that each pair earned.

        Tissue that followed the focus would satisfy any pair, so least squares shrinks toward
        that. The dither, which the tissue does not follow, is an instrument that undoes this.
        """
        binned, spline, rows = self._binned, self.spline, self.rows
        basis = spline.basis(binned.row_times_s[:, ::4].ravel())
        focus_um = binned.row_focus_um(delay_s)[:, ::4].ravel()
        followed_um = spline.fitted(basis, np.ones(len(focus_um)), focus_um, BEND_UM)
        moved_um = self.moved_um(delay_s, slice(None))
        dither_um = moved_um - rows @ followed_um
        # Pairs that only look alike lie far apart in focus, and must not have the first word.
        weights = (2 + 2 * moved_um**2 / (robust_sigma(moved_um) ** 2 + 1)) ** -2
        for _ in range(10):
            inside_um = followed_um - spline.fitted(rows, weights, moved_um, BEND_UM)
            explained = -(weights * dither_um) @ (rows @ inside_um)
            inside_um *= np.clip(weights @ dither_um**2 / max(explained, 1e-9), *_SCALE_RANGE)
            left_um = dither_um + rows @ inside_um
            weights = 1 / (robust_sigma(left_um) ** 2 + left_um**2 / 2 + 0.01)
        return followed_um - inside_um, weights * (np.abs(left_um) < _OUTLIER_UM)

    def moved_um(self, delay_s: float, some: slice | np.ndarray) -> Floats:
        """How much deeper the focus lay at the first of each pair than at the second."""
        frames, row = self._pairs.frames[:, some], self._row[some]
        first_um, second_um = self._binned.focus_um(frames, row, delay_s)
        return np.asarray(first_um - second_um)
