"""The way in to `measure`, and the files that it writes."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stillplane._files import Result, fresh_folder, write_summary, writing_to
from stillplane._measure.depth_file import depth_file
from stillplane._measure.findings import Findings
from stillplane._measure.inputs import Source, open_inputs
from stillplane._measure.planes import measure_planes
from stillplane._measure.twin import write_twin
from stillplane._progress import progress_bars
from stillplane._recording_options import RecordingOptions
from stillplane._report.measure import measure_page, verdict
from stillplane._threads import one_thread
from stillplane_control.analysis.measure.depth_trace import DepthTrace
from stillplane_control.analysis.measure.measurement import Measurement
from stillplane_control.analysis.measure.psf import axial_width_um
from stillplane_control.errors import InputError
from stillplane_control.kernels import compile_kernels

_PSF_RANGE_UM = (0.1, 100.0)
_KERNELS = ("measure", "volume", "registration")
_MOSTLY_KNOWN, _MOSTLY_COVERED = 0.98, 0.9


@writing_to()
def measure(
    movie: Source,
    stack: Source,
    *,
    options: RecordingOptions | None = None,
    stack_channel: int | None = None,
    stack_pixel_um: float | None = None,
    stack_dataset: str | None = None,
    stack_axes: str | None = None,
    psf_um: float | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Read the depth of every part of every frame against a z-stack of the same field.

    Args:
        movie: A microscope's file or folder, or an array by frame, y and x.
        stack: The same, with one or more frames at each depth.
        options: What the files lack or get wrong. Heights describe the stack, and times the movie.
        stack_channel: The stack's channel, if it is not the movie's.
        stack_pixel_um: The size of the stack's pixels, if `options` has the movie's alone.
        stack_dataset: The stack's array in an HDF5 file, if it is not named as the movie's.
        stack_axes: The axes of the stack's array, if they are not the movie's.
        psf_um: The full axial width of the focus; by default estimated from the stack.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        progress: Show progress bars.

    Raises:
        InputError: A recording cannot be read, or lacks something that `options` can give.
        AnalysisError: The stack shows another place.
    """
    check_psf(psf_um)
    compile_for_measuring()
    started_s = time.perf_counter()
    of_stack = stack_channel, stack_pixel_um, stack_dataset, stack_axes
    with one_thread():
        given = open_inputs(movie, stack, options or RecordingOptions(), *of_stack)
    measure_s = time.perf_counter() - started_s
    folder = fresh_folder(out, f"{given.name.partition('.')[0]}-measure")
    with progress_bars(progress) as bars, one_thread():
        started_s = time.perf_counter()
        measurement, planes = measure_planes(given, bars)
        measure_s += time.perf_counter() - started_s
        bars.begin("Writing the results")
        width_um = psf_um or axial_width_um(measurement.reference)
        findings = Findings(measurement, width_um, planes, given.tissue.marked_at)
        _write_depths(folder / "depth.csv", measurement.trace)
        np.save(folder / "bad_frames.npy", np.flatnonzero(~findings.in_plane))
        notes = [*given.notes, *measurement.notes, *_notes(measurement, psf_um is None)]
        notes += write_twin(folder, given.name, findings, given.focus_um)
        about = {"recording": given.name, "verdict": verdict(findings.figures)}
        result = write_summary(
            folder, about | findings.figures | {"measure_s": measure_s, "notes": notes}
        )
        measure_page(result.summary, findings).write(folder)
    return result


def check_psf(psf_um: float | None) -> None:
    """Refuse a width that no focus has."""
    low_um, high_um = _PSF_RANGE_UM
    if psf_um is not None and not low_um <= psf_um <= high_um:
        raise InputError(f"--psf-um is {psf_um}, but must be from {low_um:g} to {high_um:g}.")


def compile_for_measuring() -> None:
    """Before the clock starts."""
    compile_kernels(
        "stillplane_control.maths", *(f"stillplane_control.analysis.{k}" for k in _KERNELS)
    )


def _write_depths(path: Path, trace: DepthTrace) -> None:
    frames = np.indices(trace.times_s.shape)[0]
    columns = (frames, trace.times_s, trace.depth_um, trace.error_um, *trace.shift_um.T.mT)
    with depth_file(path) as append:
        append(np.column_stack([each.ravel() for each in columns]))


def _notes(measurement: Measurement, psf_is_estimated: bool) -> Iterator[str]:
    overlap, known = measurement.overlap, float(measurement.trace.known.mean())
    shared, frame = overlap.grid, overlap.frame
    covered = shared.height_px * shared.width_px / (frame.height_px * frame.width_px)
    if known < _MOSTLY_KNOWN:
        yield (
            f"The depth is unknown for {1 - known:.0%} of the movie, which left the stack, showed "
            "nothing or had changed too much. The motion may be larger than reported."
        )
    if covered < _MOSTLY_COVERED:
        yield f"The stack covers {covered:.0%} of the movie's field, and only that is read."
    if overlap.zoom != 1:
        yield f"The stack's pixels match best at {overlap.zoom:.2f} times their supposed size."
    if psf_is_estimated:
        yield (
            "The width of the focus is estimated from the stack's finest detail, which errs on the "
            "wide side; give --psf-um if you know it."
        )
