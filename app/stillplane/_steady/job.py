"""The way in to `steady`."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from stillplane._files import Result, fresh_folder, write_summary, writing_to
from stillplane._footage.priors import warm_up_steadier
from stillplane._measure.inputs import Source, open_inputs, without_heights
from stillplane._measure.job import check_psf, compile_for_measuring
from stillplane._measure.no_tissue import Tissue
from stillplane._progress import Bars, progress_bars
from stillplane._recording_options import RecordingOptions
from stillplane._report.steady import steady_page, verdict
from stillplane._steady.from_run import RunStack, with_run
from stillplane._steady.from_stack import with_stack
from stillplane._steady.inputs import movie_notes, open_movie
from stillplane._steady.motion import find_motion
from stillplane._steady.plan import MoviePlan, plan_of
from stillplane._steady.preview import Preview
from stillplane._steady.removed import RemovedMotion
from stillplane._steady.writing import Output, check_room
from stillplane._threads import one_thread
from stillplane_control.errors import InputError
from stillplane_control.recording.recording import Recording
from stillplane_control.steady.field import box_of
from stillplane_control.steady.warp import FILL


@writing_to()
def steady(
    movie: Source,
    *,
    run: str | Path | None = None,
    first: int = 0,
    acquisition: int | None = None,
    stack: Source | None = None,
    stack_channel: int | None = None,
    stack_pixel_um: float | None = None,
    stack_dataset: str | None = None,
    stack_axes: str | None = None,
    psf_um: float | None = None,
    crop: bool = False,
    options: RecordingOptions | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Take the motion out of every channel of a movie, and write `steady.ome.tif`.

    Args:
        movie: A microscope's file or folder, or an array by frame, y and x.
        run: The folder of the run or session during which it was taken.
        first: The number that the movie's first frame has in that run's `frames.csv`.
        acquisition: The one that the movie is, as `frames.csv` counts them.
        stack: A z-stack of the same field, by which lines that left the plane are marked.
        stack_channel: The stack's channel, if it is not the movie's.
        stack_pixel_um: The size of the stack's pixels, if `options` has the movie's alone.
        stack_dataset: The stack's array in an HDF5 file, if it is not named as the movie's.
        stack_axes: The axes of the stack's array, if they are not the movie's.
        psf_um: The full axial width of the focus; by default estimated from the stack.
        crop: Keep only the field that lay within every frame.
        options: What the files lack or get wrong. MovieMotion is read from its `channel`.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        progress: Show progress bars.

    Raises:
        InputError: A recording or the run cannot be read, or they do not belong together.
        AnalysisError: The stack shows another place.
    """
    of_stack = (stack_channel, stack_pixel_um, stack_dataset, stack_axes)
    if run is None and (first or acquisition is not None):
        raise InputError("--first and --acquisition place the movie in a run. Give --run too.")
    if stack is None and any(each is not None for each in (*of_stack, psf_um)):
        raise InputError("--psf-um and the --stack-... flags describe a stack. Give --stack too.")
    check_psf(psf_um)
    warm_up_steadier()
    if stack is not None:
        compile_for_measuring()
    started_s, options = time.perf_counter(), options or RecordingOptions()
    with progress_bars(progress) as bars, one_thread():
        bars.begin("Opening")
        of_movie = options if stack is None else without_heights(options)
        recording = open_movie(movie, of_movie)
        plan, stacks, marked = plan_of(recording, of_movie), list[RunStack](), None
        if run is not None:
            plan, stacks = with_run(plan, recording, Path(run), first, acquisition)
        if stack is not None:
            given = open_inputs(movie, stack, options, *of_stack)
            marked = partial(with_stack, given=given, psf_um=psf_um, progress=bars)
        channels = recording.all_channels()
        folder = fresh_folder(out, f"{recording.path.absolute().name.partition('.')[0]}-steady")
        check_room(folder, recording)
        removed = _found(recording, plan, marked, bars)
        output = Output.of(removed, channels, recording.channel, crop)
        preview = Preview(removed.plan, removed.moved_px)
        output.write_movie(folder / "steady.ome.tif", preview, bars)
        for each in stacks:
            output.write_stack(folder, each)
        removed.write_tables(folder, output.times_s)
        steady_s = time.perf_counter() - started_s
        bars.begin("Writing the report")
        result = write_summary(folder, _summary(removed, output, steady_s))
        steady_page(result.summary, removed, preview, output).write(folder)
    return result


def _found(
    movie: Recording, plan: MoviePlan, marked: Callable[[MoviePlan], MoviePlan] | None, bars: Bars
) -> RemovedMotion:
    """Lines that left their plane are marked, unless they can be put on another."""
    if marked and not plan.is_deep:
        plan = marked(plan)
    tissue = Tissue.of(movie.frames_at, movie.frame_count)
    motion = find_motion(tissue.filled_at, (movie.height, movie.width), plan, bars)
    if marked and plan.is_deep:
        unused = plan.noting("The volumes are steadied in z by themselves, so --stack is not used.")
        plan = marked(plan) if motion.deeper is None else unused
    return RemovedMotion(movie, plan, motion)


def _summary(removed: RemovedMotion, output: Output, steady_s: float) -> dict[str, Any]:
    movie, plan, motion = removed.movie, removed.plan, removed.motion
    return {
        "recording": movie.path.absolute().name,
        "verdict": verdict(removed.figures),
        **removed.figures,
        "channel_names": output.channels.names,
        "fill_value": FILL,
        "common_field": output.field and box_of(output.field),
        "steady_s": steady_s,
        "frames_per_s": movie.frame_count / steady_s,
        "notes": [
            *removed.warnings,
            *plan.notes,
            *motion.notes,
            *output.notes,
            *movie_notes(movie),
        ],
    }
