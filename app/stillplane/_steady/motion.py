"""Reads the motion of a whole movie from one channel, a plane at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np
from attrs import evolve, frozen

from stillplane._steady.plan import MoviePlan, groups_of
from stillplane_control.analysis.measure.inputs import FramesAt, Progress
from stillplane_control.arrays import Bools, Floats, Ints
from stillplane_control.steady import basis
from stillplane_control.steady.steadier import Shot, Steadier
from stillplane_control.steady.volumes.fine import FinePlacer
from stillplane_control.steady.volumes.origin import with_one_origin
from stillplane_control.steady.volumes.rough import RoughPlacer
from stillplane_control.steady.warp import Warp

_Item = TypeVar("_Item")
_ALIKE = 0.45  # the correlation of neighbouring planes, below which nothing lies between them
_STILL_PLANES, _STILL_SHARE = 0.2, 0.95  # so little is within the error, and is left alone


@frozen(eq=False)
class MovieMotion:
    """By frame. `deeper` is by band too, in planes; it is None if no depth is to be changed."""

    shape: tuple[int, int]
    warps: Floats
    matched: Bools
    breaks: int
    deeper: Floats | None = None
    notes: tuple[str, ...] = ()

    def warp(self, frame: int) -> Warp:
        return Warp(self.shape, self.warps[frame])


def find_motion(
    frames_at: FramesAt, shape: tuple[int, int], plan: MoviePlan, progress: Progress
) -> MovieMotion:
    """Sideways, and in depth too if the movie is a series of volumes."""
    if plan.volume is None:
        return _sideways(frames_at, shape, plan, progress)
    if not plan.is_deep:
        found = _sideways(frames_at, shape, plan, progress)
        note = (
            f"{plan.planes} planes are too few to tell depth by: they are steadied only sideways."
        )
        return evolve(_on_one_origin(found, plan.plane, plan), notes=(note,))
    volumes = groups_of(plan.volume)

    def in_volumes(step: str) -> Iterator[tuple[Ints, list[np.ndarray]]]:
        progress.begin(step, len(plan.plane))
        frames = counted(frames_at(range(len(plan.plane))), progress)
        return ((plan.plane[each], list(islice(frames, len(each)))) for each in volumes)

    placed = RoughPlacer(plan.planes, shape).follow(in_volumes("Finding the planes"))
    rough, shifts_px = map(np.concatenate, zip(*placed, strict=True))
    shown = np.rint(plan.plane + rough).astype(int)
    regrouped = evolve(plan, plane=shown, shifts_px=shifts_px[:, None])
    found = _on_one_origin(_sideways(frames_at, shape, regrouped, progress), shown, plan)
    placer = FinePlacer(plan.planes, shape)
    scans = zip(in_volumes("Reading the depth"), volumes, strict=True)
    fine = placer.follow((*scan, found.warps[each], rough[each]) for scan, each in scans)
    return _with_depth(found, np.concatenate(list(fine)), placer.likeness())


def counted(items: Iterable[_Item], progress: Progress) -> Iterator[_Item]:
    """Advance the bar with each."""
    for item in items:
        progress.advance()
        yield item


def _sideways(
    frames_at: FramesAt, shape: tuple[int, int], plan: MoviePlan, progress: Progress
) -> MovieMotion:
    """Frames without a valid line are not read, and keep a warp of nothing."""
    count, usable = len(plan.plane), np.flatnonzero(plan.valid.any(axis=1))
    warps, matched, breaks = np.zeros((count, 2, basis.SIZE), np.float32), np.zeros(count, bool), 0

    def prior(frame: int) -> Warp | None:
        return None if plan.shifts_px is None else Warp.of_lines(shape, plan.shifts_px[frame])

    progress.begin("Reading the motion", len(usable))
    for group in groups_of(plan.plane[usable]):
        frames, steadier = usable[group].tolist(), Steadier(rough_priors=True)
        images = zip(frames, counted(frames_at(frames), progress), strict=True)
        shots = (Shot(pixels, prior(frame), plan.valid[frame]) for frame, pixels in images)
        for frame, found in zip(frames, steadier.follow(shots), strict=True):
            warps[frame], matched[frame] = found.warp.coefficients, found.matched
        breaks += steadier.breaks
    return MovieMotion(shape, warps, matched, breaks)


def _on_one_origin(found: MovieMotion, shown: Ints, plan: MoviePlan) -> MovieMotion:
    assert plan.volume is not None
    warps = with_one_origin(found.warps, shown, plan.plane, plan.volume, found.matched, found.shape)
    return evolve(found, warps=warps)


def _with_depth(found: MovieMotion, deeper: Floats, likeness: float) -> MovieMotion:
    """Cutting anew mixes neighbouring planes a little, so it is done only where it helps."""
    if likeness < _ALIKE:
        whole = deeper.mean(axis=1, keepdims=True).round()
        note = (
            f"Neighbouring planes are too unlike (they correlate by {likeness:.2f}) to read a "
            "depth between them, so frames are moved only by whole planes."
        )
        return evolve(found, deeper=whole if whole.any() else None, notes=(note,))
    if np.quantile(np.abs(deeper), _STILL_SHARE) < _STILL_PLANES and np.abs(deeper).max() < 1:
        return evolve(found, notes=("The volumes hardly moved in depth, and are not cut anew.",))
    return evolve(found, deeper=deeper)
