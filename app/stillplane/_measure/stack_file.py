"""Opens the stack, and checks how its images are taken to lie against how they look."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from attrs import evolve

from stillplane._measure.no_tissue import Tissue
from stillplane._measure.turns import Distances
from stillplane_control.analysis.measure.inputs import FEWEST_PLANES
from stillplane_control.analysis.measure.steadying import planes_of
from stillplane_control.errors import InputError
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.recording import Recording

Opener = Callable[[Overrides], Recording]

_SURVEYED = 1000  # images; all pairs of them are compared
_SURVEYED_IF_GROUPED = 48  # enough to show channels
_SAME_AGAIN = 0.4  # of the distance between neighbouring planes
_MANY_IMAGES = 100  # so many are seldom a plane each


def open_stack(
    opener: Opener, options: Overrides, movie: Overrides, any_channel: bool
) -> Recording:
    """Of the options that might be meant for it, use as few as let it open."""
    first = evolve(options, channel=0, position=0, heights=None, z_step_um=None)
    try:
        found = opener(first)
    except InputError:
        if not (movie.axes or movie.dataset):
            raise
        first = evolve(first, axes=first.axes or movie.axes, dataset=first.dataset or movie.dataset)
        found = opener(first)
    notes, distances = [], _distances(found, options)
    if found.channels == 1 and movie.channels != 1:
        channels = distances.channels()
        if channels > 1:
            first = evolve(first, channels=channels)
            found = opener(first)
            notes.append(f"Its images show {channels} channels in turn; if not, give --channels 1.")
    options = evolve(
        options,
        axes=first.axes,
        dataset=first.dataset,
        channels=first.channels,
        channel=0 if any_channel and found.channels == 1 else options.channel,
        position=0 if found.positions == 1 else options.position,
    )
    stack = found if options == first else _with_heights(opener, options, found)
    if options.heights is None and options.frames_per_height in (None, 1) and _is_single(stack):
        stack = _regrouped(stack, _distances(stack, options) if notes else distances, options)
    return evolve(stack, notes=(*stack.notes, *notes))


def _with_heights(opener: Opener, options: Overrides, found: Recording) -> Recording:
    if options.z_step_um is None or options.frames_per_height is not None:
        return opener(options)
    with suppress(InputError):
        return opener(options)
    if found.z_um is not None and np.ptp(found.z_um):  # it says which frames share a plane
        plane = planes_of(found.z_um)[1]
        return evolve(opener(evolve(options, z_step_um=None)), z_um=plane * options.z_step_um)
    return opener(evolve(options, frames_per_height=1))


def _is_single(stack: Recording) -> bool:
    """Whether each image has a depth of its own."""
    return stack.z_um is not None and len(planes_of(stack.z_um)[0]) == stack.frame_count > 1


def _distances(stack: Recording, options: Overrides) -> Distances:
    has_heights = stack.z_um is not None and np.ptp(stack.z_um) > 0
    grouped = (options.frames_per_height or 1) > 1 or (has_heights and not _is_single(stack))
    count = min(stack.frame_count, _SURVEYED_IF_GROUPED if grouped else _SURVEYED)
    return Distances.of(Tissue.of(stack.square_frames_at, count).filled_at(range(count)))


def _regrouped(stack: Recording, distances: Distances, options: Overrides) -> Recording:
    """A step that the user gave is from plane to plane. One that the file states may not be."""
    repeats = distances.repeats()
    again = distances.cycle(range(FEWEST_PLANES, stack.frame_count // 2 + 1), _SAME_AGAIN)
    if repeats == again == 1:
        assumed = options.z_step_um is not None and options.frames_per_height is None
        if assumed and stack.frame_count >= _MANY_IMAGES and distances.returns:
            raise InputError(
                f"{stack.path} was taken in moving tissue, so its {stack.frame_count} images do "
                "not show how many belong to each plane. Give --frames-per-height, even if 1."
            )
        return stack
    images = np.arange(stack.frame_count)
    if repeats > 1:
        plane, seen = images // repeats, f"{repeats} frames of each plane"
    else:
        plane, seen = images % again, f"the same {again} planes over and over"
    if options.frames_per_height:
        note = f"Its images seem to show {seen}, against --frames-per-height 1."
        return evolve(stack, notes=(*stack.notes, note))
    if options.z_step_um is None:
        raise InputError(
            f"{stack.path} gives each image a depth of its own, but they show {seen}. If so, give "
            "the step from plane to plane with --z-step-um. If not, give --frames-per-height 1."
        )
    note = f"Its images show {seen}, and are read so; if not, give --frames-per-height."
    return evolve(stack, z_um=plane * options.z_step_um, notes=(*stack.notes, note))
