"""Finds the stack in the movie, and makes of it the reference that frames match best."""

from collections.abc import Iterator
from typing import NamedTuple

from attrs import evolve, frozen

from stillplane_control.analysis.measure.disorder import unevenly_spaced
from stillplane_control.analysis.measure.inputs import SLOW_FRAME_S, Movie, spread_over
from stillplane_control.analysis.measure.overlap import Overlap, overlaps
from stillplane_control.analysis.measure.reference import Octaves, ReferenceStack, depth_units_um
from stillplane_control.analysis.measure.reordering import reordered
from stillplane_control.analysis.measure.sampling import frame_statistics
from stillplane_control.analysis.measure.steadying import Steadied, left_disordered
from stillplane_control.analysis.measure.tracker import FrameStatistics
from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.arrays import Floats, Image

_SAMPLES = 24  # frames on which the stack is tried; a few of them fall in any part of a breath
_FILLING_FRAMES = 120  # several to each µm of a breath; the time grows with their square
_CLEAR = 12.0  # significance: twice what a match needs; a coarser unit would only blur such tissue
_GAIN = 1.1  # in frames matched, which is more than one sample in twelve
_WORTH_READING = 0.1  # of all that is known of depth; without it the error grows by 5 %
_PLAIN_STRENGTH = 0.4  # with less, much of what the stack shows is not in the movie


@frozen(eq=False)
class Pairing:
    """The volume of `stack` is on the bins of `overlap.grid.fine`."""

    overlap: Overlap
    stack: Steadied
    reference: ReferenceStack
    usual: FrameStatistics


class _Tried(NamedTuple):
    reference: ReferenceStack
    usual: FrameStatistics


def pair(movie: Movie, stack: Steadied, frame: Grid) -> Pairing | None:
    """Return None if the stack shows another place."""
    samples, found = list(_spread_over(movie, _SAMPLES)), []
    is_slow = movie.line_s * frame.height_px > SLOW_FRAME_S
    for overlap in overlaps(stack.volume, frame, [frame.reduce(each) for each in samples]):
        viewed, fine = evolve(stack, volume=overlap.view(stack.volume)), overlap.grid.fine
        images = [overlap.binned(each, fine) for each in samples]
        if not stack.error_um and unevenly_spaced(viewed.volume, images):
            viewed = left_disordered(viewed.volume, viewed.volume.step_um / 2)
        if viewed.disordered:
            frames = [overlap.binned(each, fine) for each in _spread_over(movie, _FILLING_FRAMES)]
            viewed = reordered(viewed.volume, frames) or viewed
        split = Octaves.of(viewed.volume, overlap.grid, is_slow)
        units_um = depth_units_um(viewed.volume)
        if tried := _best(split, overlap.grid, units_um, images):
            found.append(Pairing(overlap, viewed, *_trimmed(tried)))
            # On a coarse scale, the middle of the field matches weakly even at a wrong zoom.
            plain = tried.usual.strength > _PLAIN_STRENGTH and not tried.reference.soft
            if plain or tried.reference.unit_um == units_um[0]:
                break
    return max(found, key=lambda each: each.usual.strength, default=None)


def _spread_over(movie: Movie, count: int) -> Iterator[Image]:
    return movie.frames_at(spread_over(len(movie.start_s), count).tolist())


def _best(split: Octaves, grid: Grid, units_um: list[float], images: list[Floats]) -> _Tried | None:
    """At the finest depth scale that most frames match on, as that reads them best.

    Thick structure, and what shows in dark frames, changes too little within a few µm.
    """
    best = None
    for unit_um in units_um:
        found = _at_unit(split, grid, unit_um, images)
        if found and (best is None or found.usual.matched_share > _GAIN * best.usual.matched_share):
            best = found
        if best and (best.usual.significance > _CLEAR or _GAIN * best.usual.matched_share >= 1):
            break
    return best


def _at_unit(split: Octaves, grid: Grid, unit_um: float, images: list[Floats]) -> _Tried | None:
    found = []
    for soft in (False, True):
        reference = ReferenceStack.of(split, grid, unit_um, soft)
        if usual := frame_statistics(reference, images):
            found.append(_Tried(reference, usual))
            if usual.strength > _PLAIN_STRENGTH:
                break
    return max(found, key=lambda each: each.usual.significance, default=None)


def _trimmed(tried: _Tried) -> _Tried:
    """Without the finest octave, if that says next to nothing."""
    reference, usual = tried
    if usual.finest_share > _WORTH_READING or reference.coarse == 0 or reference.by_rows:
        return tried
    noise = evolve(usual.noise, slopes=usual.noise.slopes[1:], noises=usual.noise.noises[1:])
    return _Tried(reference.without_finest(), evolve(usual, noise=noise))
