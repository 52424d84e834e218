"""The commands for saved frames: `steady`, `measure`, `inspect` and `analyse`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from stillplane._cli.options import Assignments, Out
from stillplane._recording_options import RecordingOptions

_Recording = Annotated[Path, Parameter(help="A microscope's file or folder, or a run's folder.")]
_Options = Annotated[RecordingOptions | None, Parameter(name="*", group="What the files lack")]


def steady(
    movie: _Recording,
    /,
    *,
    run: Path | None = None,
    first: int = 0,
    acquisition: int | None = None,
    stack: Path | None = None,
    stack_channel: int | None = None,
    stack_pixel_um: float | None = None,
    stack_dataset: str | None = None,
    stack_axes: str | None = None,
    psf_um: float | None = None,
    crop: bool = False,
    out: Out = None,
    options: _Options = None,
) -> None:
    """Take the motion out of every channel of a movie, or of a series of volumes.

    Motion is read from --channel. With --stack, the flags on heights describe the stack.

    Args:
        run: The run or session during which it was taken, for its verdicts and stacks.
        first: The number that the movie's first frame has in that run's frames.csv.
        acquisition: The one that the movie is, as frames.csv counts them.
        stack: A z-stack of the same field, by which lines that left the plane are marked.
        stack_channel: The stack's channel, if it is not the movie's.
        stack_pixel_um: The size of the stack's pixels, if --pixel-um is the movie's alone.
        stack_dataset: The stack's array in an HDF5 file, if it is not named as the movie's.
        stack_axes: The axes of the stack's array, if they are not the movie's.
        psf_um: The full axial width of the focus; by default estimated from the stack.
        crop: Keep only the field that lay within every frame.
    """
    from stillplane._cli.terminal import show
    from stillplane._report.figures import tile_table
    from stillplane._report.steady import steady_tiles
    from stillplane._steady import job

    result = job.steady(
        movie,
        run=run,
        first=first,
        acquisition=acquisition,
        stack=stack,
        stack_channel=stack_channel,
        stack_pixel_um=stack_pixel_um,
        stack_dataset=stack_dataset,
        stack_axes=stack_axes,
        psf_um=psf_um,
        crop=crop,
        options=options,
        out=out,
        progress=True,
    )
    summary = result.summary
    show(tile_table(steady_tiles(summary)), [*summary["notes"], summary["verdict"]], result.folder)


def measure(
    movie: Annotated[Path, Parameter(help="A recording taken with the focus still.")],
    /,
    *,
    stack: Path,
    stack_channel: int | None = None,
    stack_pixel_um: float | None = None,
    stack_dataset: str | None = None,
    stack_axes: str | None = None,
    psf_um: float | None = None,
    out: Out = None,
    options: _Options = None,
) -> None:
    """Measure how far a movie's plane moved in depth, and make a twin of the experiment.

    The flags on heights describe the stack, those on time the movie, and the others both.

    Args:
        stack: A z-stack of the same field.
        stack_channel: The stack's channel, if it is not the movie's.
        stack_pixel_um: The size of the stack's pixels, if --pixel-um is the movie's alone.
        stack_dataset: The stack's array in an HDF5 file, if it is not named as the movie's.
        stack_axes: The axes of the stack's array, if they are not the movie's.
        psf_um: The full axial width of the focus; by default estimated from the stack.
    """
    from stillplane._cli.terminal import show
    from stillplane._measure import job
    from stillplane._report.figures import figure_table

    result = job.measure(
        movie,
        stack,
        options=options,
        stack_channel=stack_channel,
        stack_pixel_um=stack_pixel_um,
        stack_dataset=stack_dataset,
        stack_axes=stack_axes,
        psf_um=psf_um,
        out=out,
        progress=True,
    )
    summary = result.summary
    show(figure_table(summary), [summary["verdict"], *summary["notes"]], result.folder)


def inspect(
    recording: _Recording,
    /,
    *,
    as_json: Annotated[bool, Parameter(name="--json", help="Print JSON, with every time.")] = False,
    options: _Options = None,
) -> None:
    """Say how a recording is read."""
    from stillplane._cli.terminal import show
    from stillplane._report.page import Table
    from stillplane_control.recording.reader import open_recording

    facts = open_recording(recording, options or RecordingOptions()).describe()
    if as_json:
        print(json.dumps(facts))
    else:
        notes = facts.pop("notes")
        show(Table(("Key", "Value"), [(key, _spell(fact)) for key, fact in facts.items()]), notes)


def analyse(
    recording: _Recording,
    /,
    *,
    method: Literal["track", "paper"] = "track",
    frequency_hz: list[float] | None = None,
    assignments: Assignments = None,
    out: Out = None,
    options: _Options = None,
) -> None:
    """Learn the motion from a recorded sweep.

    Args:
        method: By default track, which finds the rhythms itself.
        frequency_hz: A rhythm that is known. Method paper needs one; track takes several.
    """
    from stillplane import _analyse
    from stillplane._assignments import parse_overrides
    from stillplane._cli.terminal import show
    from stillplane._report.figures import figure_table

    result = _analyse.analyse(
        recording,
        method=method,
        frequencies_hz=frequency_hz or (),
        options=options,
        overrides=parse_overrides(assignments),
        out=out,
        progress=True,
    )
    show(figure_table(result.summary), result.summary["notes"], result.folder)


def _spell(fact: Any) -> str:
    if isinstance(fact, list):
        shown = map(_spell, fact if len(fact) <= 6 else [*fact[:3], "...", *fact[-2:]])
        return ", ".join(shown)
    if isinstance(fact, float):
        return f"{fact:.6g}"
    return "unknown" if fact is None else str(fact)
