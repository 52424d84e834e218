"""Where each frame of a z-stack lay in tissue that moved while the stack was taken.

Frames that show the same plane tell how the tissue moved between them, but any stretching of the
depth scale would satisfy them as well. The scale comes from the motion having no trend with depth.
No rhythm is needed, nor the frames' times.
"""

import numpy as np
from attrs import evolve, frozen
from numpy.polynomial import Legendre

from stillplane_control.analysis.learning.tissue.guess import link_frames
from stillplane_control.analysis.learning.tissue.placed_sweep import PlacedSweep
from stillplane_control.analysis.measure.inputs import ZStack
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.alignment import INSIDE
from stillplane_control.analysis.registration.binned import BinnedSweep, Grid
from stillplane_control.analysis.registration.matcher import placement_um
from stillplane_control.arrays import Floats, Ints, robust_sigma
from stillplane_control.errors import AnalysisError
from stillplane_control.maths.spline import Spline

_FRAME_S = 1 / 30  # a clock for the splines, on which only the order of the frames counts
_STEP_FRAMES = 2  # may have passed at each step of the focus
_ROUNDS = 3  # of reading and refitting; each sharpens the stack for the next
_LEAST_MATCHED = 0.5  # with fewer, the first guess has scrambled the stack
_STRAYS_UM = 1.0  # holds the first guess to the stated depths; the pairs would flatten the stack
_KNOT_S, _BEND_UM = 0.016, 4.0  # two knots a frame, free enough to follow a gasp
_FARTHEST_UM = 30.0  # only holds the spline where nothing was read
_WINDOW_FRAMES = 30  # about a breath
_QUANTILES = np.array([0.05, 0.2, 0.5, 0.8, 0.95])  # the rest may be at either end
_STEADIEST_UM = 0.3  # no quantile is known better than one reading
_STRETCH_BEND_UM = 0.3  # from window to window: a stretch builds up slowly
_LOPSIDED = 0.3  # skewness; a sine has none, and a breath with a pause about 1
_TILT_DEGREE = 2  # a higher one would follow the motion itself


@frozen(eq=False)
class Placed:
    """The frames that matched the others, with placements on `grid`; and the motion's RMS."""

    frames: list[int]
    placements_um: Floats
    grid: Grid
    moved_um: float


def place_frames(stack: ZStack, frames: Ints, frame: Grid, unit_um: float) -> Placed:
    """Read some of a stack's frames against each other, in turns."""
    binned = _as_sweep(stack, frames, frame, unit_um)
    reference, times_s = PlacedSweep(binned, np.inf), binned.row_times_s
    motion = _first_guess(binned, reference)
    reference.start(binned, motion)
    for _ in range(_ROUNDS):
        read = reference.read(binned, motion, 0.0, 2.0)
        if reference.matched_share < _LEAST_MATCHED:
            raise AnalysisError("Too few frames of the stack match the others.")
        weights = 1 / (read.variance_um2 + 0.1)
        motion = _without_trend(binned, read.frame, read.times_s, read.inside_um, weights)
    found = {index: match for index, match in enumerate(reference.matches) if match}
    focus_um, moved_um = binned.depth_um[[*found]], motion.at(times_s[[*found]])[..., DEPTH]
    sideways_um = np.array([match.placement_um[:, 1:] for match in found.values()])
    for axis in range(4):  # structure that runs aslant would pass for a drift
        trend = Legendre.fit(focus_um, sideways_um[..., axis].mean(axis=1), _TILT_DEGREE)
        sideways_um[..., axis] -= trend(focus_um)[:, None]
    inside_um = focus_um[:, None] - moved_um
    places_um = zip(inside_um, sideways_um, strict=True)
    placed_um = np.array([placement_um(binned.grid, *each) for each in places_um])
    placed_um[..., INSIDE] = unit_um * placed_um[..., INSIDE] + stack.depth_um[frames].mean()
    return Placed(frames[[*found]].tolist(), placed_um, binned.grid, unit_um * moved_um.std())


def _as_sweep(stack: ZStack, frames: Ints, frame: Grid, unit_um: float) -> BinnedSweep:
    small = frame.binned_by(frame.bin_um / 2)
    images = [small.reduce(each) for each in stack.frames_at(frames.tolist())]
    grid = Grid(*small.shape, small.bin_um)
    focus_um = (stack.depth_um[frames] - stack.depth_um[frames].mean()) / unit_um
    steps = np.cumsum(np.diff(focus_um, prepend=focus_um[0]) != 0)
    start_s = _FRAME_S * (np.arange(len(frames)) + _STEP_FRAMES * steps)
    coarse, fine = (np.array([*map(each.reduce, images)]) for each in (grid, grid.fine))
    return BinnedSweep(grid, coarse, start_s, _FRAME_S / grid.height_px, focus_um, None, [*fine])


def _first_guess(binned: BinnedSweep, reference: PlacedSweep) -> Motion:
    chain = link_frames(binned, reference.octaves, reference.grids)
    moved_um = chain.moved_um(0.0, slice(None))
    weights = np.ones(len(moved_um)) / 4
    for _ in range(8):
        values_um = chain.spline.fitted(chain.rows, weights, moved_um, 5 * _BEND_UM, _STRAYS_UM)
        left_um = moved_um - chain.rows @ values_um
        weights = 1 / (robust_sigma(left_um) ** 2 + left_um**2 / 2 + 1)
    return chain.motion(values_um, weights)


def _without_trend(
    binned: BinnedSweep, frame: Ints, times_s: Floats, inside_um: Floats, weights: Floats
) -> Motion:
    """The motion, on the scale at which it is alike at all depths, and zero where it rests."""
    spline = Spline.flat(binned.row_times_s, _KNOT_S, 1)
    focus_um = binned.depth_um[frame]
    moved_um = focus_um - inside_um + _stretch_um(focus_um, inside_um, len(binned.images))
    moved_um -= rest_of(moved_um)
    values_um = spline.fitted(spline.basis(times_s), weights, moved_um, _BEND_UM, _FARTHEST_UM)
    aperiodic = evolve(spline, values=values_um[:, None])
    return evolve(Motion.still(np.zeros(1), binned.start_s), aperiodic=aperiodic)


def _stretch_um(focus_um: Floats, inside_um: Floats, frames: int) -> Floats:
    """How much too deep each reading is: a smooth curve that levels every quantile of the motion.

    Those count most that are steadiest: the pause between breaths, or the two ends of a swing.
    """
    parts = np.array_split(np.argsort(focus_um, kind="stable"), max(frames // _WINDOW_FRAMES, 3))
    away_um = np.array([np.quantile((inside_um - focus_um)[each], _QUANTILES) for each in parts])
    at_um = away_um + np.array([focus_um[each].mean() for each in parts])[:, None]
    spline = Spline.flat(at_um, np.ptp(at_um) / len(parts), 1)
    levels = np.tile(np.eye(len(_QUANTILES)), (len(parts), 1))
    design = np.hstack([spline.basis(at_um.ravel()).toarray(), levels])
    bends = np.pad(spline.bends().toarray(), ((0, 0), (0, len(_QUANTILES)))) / _STRETCH_BEND_UM
    prior, weights = bends.T @ bends + np.eye(design.shape[1]) / 1e4, np.ones(away_um.size)
    for _ in range(6):
        weighted = design.T * weights
        values_um = np.linalg.solve(weighted @ design + prior, weighted @ away_um.ravel())
        left_um2 = (away_um - (design @ values_um).reshape(away_um.shape)) ** 2
        weights = 1 / (2 * np.median(left_um2, axis=0) + left_um2 / 2 + _STEADIEST_UM**2).ravel()
    return np.asarray(spline.basis(inside_um) @ values_um[: len(spline.values)])


def rest_of(moved_um: Floats) -> float:
    """Where lopsided motion dwells, and the mean of any other."""
    usual_um = np.clip(moved_um, *np.percentile(moved_um, [2, 98]))
    if abs(np.mean((usual_um - usual_um.mean()) ** 3)) <= _LOPSIDED * usual_um.std() ** 3:
        return float(moved_um.mean())
    rising_um, quarter = np.sort(moved_um), len(moved_um) // 4
    return float(rising_um[(rising_um[quarter:] - rising_um[:-quarter]).argmin() + quarter // 2])
