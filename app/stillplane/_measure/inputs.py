"""Opens the movie and the stack, from files or arrays, and shares the options out between them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from attrs import evolve, frozen
from numpy.typing import NDArray

from stillplane._measure.no_tissue import Tissue
from stillplane._measure.odd_planes import without_odd_planes
from stillplane._measure.stack_file import open_stack
from stillplane_control.analysis.measure.inputs import FEWEST_PLANES, Movie, ZStack
from stillplane_control.analysis.measure.overlap import FEWEST_PX
from stillplane_control.analysis.measure.steadying import planes_of
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import InputError
from stillplane_control.recording.contents import SeveralArraysError
from stillplane_control.recording.in_memory import recording_of
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.reader import open_recording
from stillplane_control.recording.recording import Recording

Source = str | Path | NDArray[np.generic]

_MOST_PLANES = 2000  # more means that the heights were misread
_FEWEST_FRAMES = 2
_MOST_ARRAYS = 16
# The readers' notes on these speak of what `analyse` would do, or of the other file's part.
_NOT_OF_MOVIE = ("--z-direction", "--line-time-us")
_NOT_OF_STACK = ("time",)


@frozen(eq=False)
class Inputs:
    """`focus_um` is the movie's own z at each frame, or zero. `notes` are for the user.

    `slices` has the plane of each frame, if the movie's file states several.
    """

    name: str
    movie: Movie
    stack: ZStack
    focus_um: Floats
    notes: tuple[str, ...]
    tissue: Tissue
    slices: Ints | None
    channels_are_known: bool


def open_inputs(
    movie: Source,
    stack: Source,
    options: Overrides,
    stack_channel: int | None,
    stack_pixel_um: float | None,
    stack_dataset: str | None = None,
    stack_axes: str | None = None,
) -> Inputs:
    """Open both, check them against their pixels, and ask by name for what is missing."""
    filmed = _timed(_open(movie, "The movie", _is_movie, without_heights(options)))
    stepped = Overrides(
        channel=options.channel if stack_channel is None else stack_channel,
        position=options.position,
        heights=options.heights,
        z_step_um=options.z_step_um,
        frames_per_height=options.frames_per_height,
        pixel_um=options.pixel_um if stack_pixel_um is None else stack_pixel_um,
        z_direction=options.z_direction,
        dataset=stack_dataset,
        axes=stack_axes,
    )
    # In one file, the movie's array must not stand in for the stack's.
    lent = evolve(options, dataset=None) if _same_file(movie, stack) else options
    opener = partial(_open, stack, "The stack", _is_stack)
    stacked = open_stack(opener, stepped, lent, stack_channel is None)
    tissue, still = (Tissue.of(e.square_frames_at, e.frame_count) for e in (filmed, stacked))
    notes = _notes("Movie", [*filmed.notes, *tissue.notes], _NOT_OF_MOVIE)
    taken = evolve(_movie(filmed, notes), frames_at=tissue.filled_at)
    pixel_um = stacked.pixel_um and stacked.pixel_um * stacked.aspect
    if not pixel_um:
        pixel_um = taken.pixel_um * filmed.height / stacked.height
        notes.append("Stack: It states no pixel size, so its zoom is found from the images.")
    planes, odd = without_odd_planes(ZStack(still.filled_at, _depths_um(stacked), pixel_um))
    notes += _notes("Stack", [*stacked.notes, *still.notes, *odd], _NOT_OF_STACK)
    focus_um = filmed.z_um if filmed.slices is None else None
    return Inputs(
        name=filmed.path.absolute().name,
        movie=taken,
        stack=planes,
        focus_um=np.zeros(filmed.frame_count) if focus_um is None else focus_um,
        notes=tuple(notes),
        tissue=tissue,
        slices=np.zeros(filmed.frame_count, int) if options.z_is_time else filmed.slices,
        channels_are_known=filmed.channels > 1 or options.channels is not None,
    )


def check_stack(stack: Source, options: Overrides) -> None:
    """Refuse, before there is a movie, what could serve none as its stack."""
    _depths_um(_open(stack, "The stack", _is_stack, options))


def without_heights(options: Overrides) -> Overrides:
    """Those of a movie that comes with a stack, which the heights describe."""
    return evolve(options, heights=None, z_step_um=None, frames_per_height=None, z_direction=None)


def _notes(whose: str, notes: list[str], unwanted: tuple[str, ...]) -> list[str]:
    return [f"{whose}: {note}" for note in notes if not any(map(note.count, unwanted))]


def _same_file(movie: Source, stack: Source) -> bool:
    if not (isinstance(movie, str | Path) and isinstance(stack, str | Path)):
        return False
    return Path(movie).resolve() == Path(stack).resolve()


def _open(
    source: Source, name: str, suits: Callable[[Recording], bool], options: Overrides
) -> Recording:
    return _checked(open_source(source, name, suits, options))


def open_source(
    source: Source, name: str, suits: Callable[[Recording], bool], options: Overrides
) -> Recording:
    """Of a file's several arrays, take the only one that `suits`."""
    if not isinstance(source, str | Path):
        return recording_of(np.asarray(source), name, options)
    try:
        return open_recording(Path(source), options)
    except SeveralArraysError as error:
        suited = []
        for dataset in error.names[:_MOST_ARRAYS]:
            with suppress(InputError):
                if suits(open_recording(Path(source), Overrides(dataset=dataset))):
                    suited.append(dataset)
        if len(suited) != 1 or len(error.names) > _MOST_ARRAYS:
            flag = "--stack-dataset" if suits is _is_stack else "--dataset"
            raise InputError(str(error).replace("--dataset", flag)) from error
    return open_recording(Path(source), evolve(options, dataset=suited[0]))


def _is_stack(recording: Recording) -> bool:
    has_depths = recording.z_um is not None and np.ptp(recording.z_um) > 0
    return bool(has_depths and recording.slices is None)


def _is_movie(recording: Recording) -> bool:
    return _timed(recording).times_s is not None and not _is_stack(recording)


def _timed(movie: Recording) -> Recording:
    """A file of volumes may state only the time from one to the next."""
    if movie.times_s is not None or movie.slices is None or movie.volume_s is None:
        return movie
    frame_s = movie.volume_s / len(np.unique(movie.slices))
    note = "Its planes are taken to share each volume's time evenly; if not, give --times."
    notes = (*(each for each in movie.notes if "--z-is-time" not in each), note)
    return evolve(movie, times_s=frame_s * np.arange(movie.frame_count), notes=notes)


def _checked(recording: Recording) -> Recording:
    if recording.obstacle:
        raise InputError(f"{recording.path} cannot be measured. {recording.obstacle}")
    if min(recording.height, recording.width / recording.aspect) < FEWEST_PX:
        raise InputError(
            f"{recording.path} has frames of {recording.height} x {recording.width} pixels, but "
            f"depth needs {FEWEST_PX} or more each way."
        )
    return recording


def _movie(recording: Recording, notes: list[str]) -> Movie:
    if recording.frame_count < _FEWEST_FRAMES:
        raise InputError(f"{recording.path} is a single frame, and no movie.")
    # A movie needs no heights, but the same times and pixel size as a sweep.
    sweep = evolve(recording, z_um=np.zeros(recording.frame_count)).sweep()
    filled_s = float(np.median(np.diff(sweep.start_s))) / recording.height
    if not sweep.line_s:
        notes.append(
            "Movie: The line time is unknown, so lines are taken to fill the time between frames, "
            "unless the depth changes too little within frames for that; give --line-time-us."
        )
    line_s, frames_at = sweep.line_s or filled_s, recording.square_frames_at
    return Movie(frames_at, sweep.start_s, sweep.pixel_um, line_s, bool(sweep.line_s))


def _depths_um(stack: Recording) -> Floats:
    if stack.z_um is None or (stack.frame_count > 1 and not np.ptp(stack.z_um)):
        raise InputError(
            f"{stack.path} does not say how far apart its planes are: give --z-step-um, with "
            "--frames-per-height if each has several frames, or --heights FILE."
        )
    depths_um = planes_of(stack.z_um)[0]
    planes = (
        round(np.ptp(depths_um) / np.median(np.diff(depths_um))) + 1 if len(depths_um) > 1 else 1
    )
    if len(depths_um) < FEWEST_PLANES or planes > _MOST_PLANES:
        raise InputError(
            f"{stack.path} spans {max(planes, len(depths_um))} planes, but a stack needs "
            f"{FEWEST_PLANES} to {_MOST_PLANES}, at least 0.1 µm apart."
        )
    return np.asarray(stack.z_sign * (stack.z_um - stack.z_um[0]))
