"""The way in: place the stack in the movie, read every frame, and smooth the readings."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import islice

import numpy as np
from attrs import evolve, frozen
from scipy import ndimage

from stillplane_control.analysis.measure.blend import blended, worth_reading
from stillplane_control.analysis.measure.correlation import PEAK, Correlator
from stillplane_control.analysis.measure.depth_trace import DepthTrace, StackScale, fit_trace
from stillplane_control.analysis.measure.inputs import Movie, Progress, ZStack, spread_over
from stillplane_control.analysis.measure.overlap import Overlap
from stillplane_control.analysis.measure.pairing import Pairing, pair
from stillplane_control.analysis.measure.readings import whole_shifts_um
from stillplane_control.analysis.measure.reference import ReferenceStack
from stillplane_control.analysis.measure.scan_time import scanned_share
from stillplane_control.analysis.measure.steadying import Steadied, steadied
from stillplane_control.analysis.measure.tracker import FrameFinder
from stillplane_control.analysis.registration.binned import BANDS, Grid
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import AnalysisError

_RUN_FRAMES = 50  # read by one thread; fixed, so that any number of cores gives one result
_MOST_THREADS = 16  # each has two runs in memory
_WEAKEST = 0.3  # of a peak's usual height; chance gives a dark frame less
_SAMPLES = 12  # frames, which give the usual error of a peak to within a fifth


@frozen(eq=False)
class Measurement:
    """`view` is the stack on the bins of `overlap.grid.fine`. `notes` are for the user."""

    movie: Movie
    trace: DepthTrace
    overlap: Overlap
    view: Volume
    reference: ReferenceStack
    notes: tuple[str, ...]

    def beside_plane(self, frame: int) -> tuple[Floats, Floats]:
        """A frame of which some depth is known, and what the stack shows at its place."""
        fine, trace, known = self.overlap.grid.fine, self.trace, self.trace.known[frame]
        image = self.overlap.binned(next(self.movie.frames_at([frame])), fine)
        bands = (np.flatnonzero(known) + 0.5) * len(image) / BANDS
        shifts = (trace.shift_um[frame, known] - self.overlap.shift_um) / fine.bin_um
        planes = (trace.depth_um[frame, known] - self.view.first_um) / self.view.step_um
        plane, x, y = (np.interp(fine.rows, bands, each)[:, None] for each in (planes, *shifts.T))
        places = np.broadcast_arrays(plane, fine.rows[:, None] - y, np.arange(image.shape[1]) - x)
        return image, ndimage.map_coordinates(self.view.voxels, places, order=1, mode="nearest")


def traced(movie: Movie, pairing: Pairing, progress: Progress) -> DepthTrace | None:
    """Read a movie of one plane. Return None if no depth is known."""
    overlap, reference, view = pairing.overlap, pairing.reference, pairing.stack.volume
    readings = _readings(movie, pairing, progress)
    depths_um = view.first_um, view.depths_um[-1], view.step_um
    scale = StackScale(*depths_um, reference.unit_um, pairing.stack.error_um, reference.likeness)
    usual_rows = (np.arange(BANDS) + 0.5) * len(reference.grid.rows) / BANDS - 0.5
    read_rows = np.where(np.isnan(readings["row"]), usual_rows, readings["row"])
    lines = [overlap.rows.start + reference.grid.pixel_of(each) for each in (read_rows, usual_rows)]

    def line_s(peaks: np.ndarray | None) -> float:
        if movie.is_stated:
            return movie.line_s
        scans = movie.start_s / (overlap.grid.height_px * movie.line_s)
        return movie.line_s * scanned_share(readings, scans, scale.unit_um, peaks)

    @cache
    def fitted(line_s: float) -> DepthTrace | None:
        read_s, times_s = (movie.start_s[:, None] + each * line_s for each in lines)
        return fit_trace(readings, read_s, times_s, scale)

    if not (trace := fitted(line_s(None))):
        return None
    if (peaks := _peaks(trace, readings, movie, pairing, scale, progress)) is not None:
        trace = blended(fitted(line_s(peaks)) or trace, peaks, scale, overlap.grid.bin_um)
    return evolve(trace, shift_um=trace.shift_um + overlap.shift_um)


def measure_movie(
    movie: Movie,
    stack: ZStack,
    progress: Progress,
    read: Callable[[Movie, Pairing, Progress], DepthTrace | None] = traced,
) -> Measurement:
    """Find the stack in a few of the movie's frames, and `read` all of them."""
    height, width = next(movie.frames_at([0])).shape
    frame = Grid(height, width, movie.pixel_um)
    steady = steadied(stack, frame.fine.bin_um, progress)
    progress.begin("Finding the movie in the stack")
    if not (pairing := pair(movie, steady, frame)) or not (trace := read(movie, pairing, progress)):
        raise _no_match(steady)
    found = pairing.stack
    return Measurement(movie, trace, pairing.overlap, found.volume, pairing.reference, found.notes)


def _peaks(
    trace: DepthTrace,
    readings: np.ndarray,
    movie: Movie,
    pairing: Pairing,
    scale: StackScale,
    progress: Progress,
) -> np.ndarray | None:
    """A clear `PEAK` of each frame that may gain by one, and else NaN; None if no frame may."""
    known, overlap = np.flatnonzero(trace.mostly_known), pairing.overlap
    if pairing.reference.by_rows or len(known) < 2:
        return None
    correlator = Correlator(pairing.stack.volume, pairing.reference)
    shifts_um = np.where(trace.mostly_known[:, None], whole_shifts_um(readings), np.nan)

    def read(frames: Ints, images: list[Floats]) -> np.ndarray:
        return correlator.peaks(images, shifts_um[frames])

    some = known[spread_over(len(known), _SAMPLES)]
    peaks = np.full(len(shifts_um), np.nan, PEAK)
    peaks[some] = samples = read(some, [*_binned(movie, overlap, some)])
    if not len(frames := np.flatnonzero(worth_reading(trace, peaks, scale))):
        return None
    progress.begin("Correlating with the planes", len(frames))
    peaks[frames] = _in_runs(read, movie, overlap, frames, progress)
    is_clear = peaks["height"] > _WEAKEST * np.median(samples["height"])
    peaks["depth_um"] = np.where(is_clear, correlator.calibrated_um(peaks["depth_um"]), np.nan)
    return peaks


def _readings(movie: Movie, pairing: Pairing, progress: Progress) -> np.ndarray:
    def read(_: Ints, images: list[Floats]) -> np.ndarray:
        return FrameFinder(pairing.reference, pairing.usual).read_all(images)

    progress.begin("Measuring", len(movie.start_s))
    return _in_runs(read, movie, pairing.overlap, np.arange(len(movie.start_s)), progress)


def _in_runs(
    read: Callable[[Ints, list[Floats]], np.ndarray],
    movie: Movie,
    overlap: Overlap,
    frames: Ints,
    progress: Progress,
) -> np.ndarray:
    """This thread streams and bins the frames, and one for each core reads runs of them."""
    images, threads = _binned(movie, overlap, frames), min(os.cpu_count() or 1, _MOST_THREADS)
    waiting: deque[Future[np.ndarray]] = deque()
    done = []
    with ThreadPoolExecutor(threads) as pool:
        for run in np.split(frames, range(_RUN_FRAMES, len(frames), _RUN_FRAMES)):
            waiting.append(pool.submit(read, run, [*islice(images, len(run))]))
            if len(waiting) > threads:
                done.append(waiting.popleft().result())
            for _ in run:
                progress.advance()
        return np.concatenate([*done, *(each.result() for each in waiting)])


def _binned(movie: Movie, overlap: Overlap, frames: Ints) -> Iterator[Floats]:
    fine = overlap.grid.fine
    return (overlap.binned(each, fine) for each in movie.frames_at(frames.tolist()))


def _no_match(steady: Steadied) -> AnalysisError:
    if steady.disordered:
        cause = " ".join(steady.notes)
        return AnalysisError(f"The stack shows another place, or is too disordered. {cause}")
    return AnalysisError(
        "The stack shows another place: the movie's frames match none of its planes, at any shift "
        "or zoom. Give a stack of the same field that spans the movie's depth, and check "
        "--channel. Nothing matches either if the frames are very dark."
    )
