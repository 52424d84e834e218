"""Averages a z-stack's frames into a volume, and takes out any motion that they show."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.tissue.learn import STACK_FRAMES
from stillplane_control.analysis.measure.disorder import disorder_um
from stillplane_control.analysis.measure.inputs import Progress, ZStack
from stillplane_control.analysis.measure.reference import depth_unit_um
from stillplane_control.analysis.measure.stack_motion import place_frames
from stillplane_control.analysis.registration.binned import MIN_FRAMES, Grid
from stillplane_control.analysis.registration.pyramid import octaves
from stillplane_control.analysis.volume import Assembly, Volume
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import AnalysisError

_SAME_PLANE_UM = 0.099  # stated depths this close are one plane: a stage's read-back jitters
_MOVES_SIGMAS = 4.0  # steadying a still stack would only blur it
_MOVES_SHARE = 0.1  # of the step, or of a coarse bin sideways; less does no harm
_LEFT_SHARE = 0.1  # of the motion, which stays in the depth scale as a slow stretch


@frozen(eq=False)
class Steadied:
    """`error_um` is how far the planes may lie from their depths. `notes` are for the user.

    It is `disordered` if it holds motion that its own frames could not take out.
    """

    volume: Volume
    error_um: float = 0.0
    notes: tuple[str, ...] = ()
    disordered: bool = False


def steadied(stack: ZStack, bin_um: float, progress: Progress) -> Steadied:
    """Stream a stack into a volume whose bins are no larger than `bin_um`, if memory allows."""
    depths_um, plane = planes_of(stack.depth_um)
    step_um = float(np.median(np.diff(depths_um)))
    height, width = next(stack.frames_at([0])).shape
    grid = Grid(height, width, stack.pixel_um)
    kept = evolve(grid, bin_px=max(int(bin_um / stack.pixel_um + 0.01), 1))
    assembly, coarse = Assembly(kept, depths_um[0], depths_um[-1], step_um), []
    watched = _first_of_each(plane)
    progress.begin("Reading the stack", len(plane))
    for index, pixels in enumerate(stack.frames_at(range(len(plane)))):
        assembly.add_flat(pixels, float(depths_um[plane[index]]))
        if index in watched:
            coarse.append(grid.reduce(pixels))
        progress.advance()
    if len(watched) < MIN_FRAMES or not _moves(np.array(coarse), plane[watched]):
        volume = assembly.volume()
        error_um = disorder_um(volume)
        return left_disordered(volume, error_um) if error_um else Steadied(volume)
    progress.begin("Steadying the stack")
    try:
        unit_um = depth_unit_um(step_um, float(np.ptp(depths_um)))
        placed = place_frames(evolve(stack, depth_um=depths_um[plane]), watched, grid, unit_um)
    except AnalysisError:
        volume = assembly.volume()
        return left_disordered(volume, max(disorder_um(volume), step_um))
    assembly = Assembly(kept, depths_um[0], depths_um[-1], step_um)
    frames = stack.frames_at(placed.frames)
    for pixels, placement_um in zip(frames, placed.placements_um, strict=True):
        assembly.add(pixels, placed.grid, placement_um)
    note = (
        f"The tissue moved {placed.moved_um:.2g} µm RMS in depth while the stack was taken, and "
        "that is taken out: each plane is the one that usually lay at its depth."
    )
    return Steadied(assembly.volume(), _LEFT_SHARE * placed.moved_um, (note,))


def left_disordered(volume: Volume, error_um: float) -> Steadied:
    """The volume as it is, with a warning."""
    note = (
        f"The tissue moved while the stack was taken, so its planes lie about {error_um:.2g} µm "
        "from their depths. Take it again with ten or more frames a plane."
    )
    return Steadied(volume, error_um, (note,), disordered=True)


def planes_of(depth_um: Floats) -> tuple[Floats, Ints]:
    """The depth of each plane, rising, and the plane of each frame."""
    rising_um = np.sort(depth_um)
    firsts_um = rising_um[np.diff(rising_um, prepend=-np.inf) > _SAME_PLANE_UM]
    plane = firsts_um.searchsorted(depth_um, "right") - 1
    return np.bincount(plane, depth_um) / np.bincount(plane), plane


def _first_of_each(plane: Ints) -> Ints:
    """As many frames of each plane as can be compared with each other; none if that is one."""
    count = min(2 * STACK_FRAMES // (plane.max() + 1), np.bincount(plane).max())
    if count < 2:
        return plane[:0]
    chosen = [np.flatnonzero(plane == each)[:count] for each in np.unique(plane)]
    return np.sort(np.concatenate(chosen))


def _moves(images: Floats, plane: Ints) -> bool:
    """Whether the two halves of the frames agree on how each strays from the mean of its plane."""
    details = np.array([octaves(each, 1)[0] for each in images])
    means = np.array([details[plane == each].mean(axis=0) for each in range(plane.max() + 1)])
    details -= means[plane]
    halves = np.array_split(np.arange(details.shape[2]), 2)
    for slopes in np.gradient(means):
        along, squares = (details * slopes[plane]).sum(axis=1), (slopes**2).sum(axis=1)[plane]
        left, right = (along[:, x].sum(1) / (squares[:, x].sum(1) + 1e-30) for x in halves)
        shared = left * right
        if shared.mean() > max(_MOVES_SHARE**2, _MOVES_SIGMAS * shared.std() / len(shared) ** 0.5):
            return True
    return False
