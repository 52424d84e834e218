"""A movie that visits several planes in turn: each is read on its own, and they share a motion."""

import numpy as np
from attrs import evolve

from stillplane._measure.inputs import Inputs
from stillplane._measure.odd_planes import with_errors_of_gaps
from stillplane._measure.turns import MOST_CHANNELS, Distances, among
from stillplane_control.analysis.measure.depth_trace import DepthTrace
from stillplane_control.analysis.measure.inputs import Movie, Progress
from stillplane_control.analysis.measure.measurement import Measurement, measure_movie, traced
from stillplane_control.analysis.measure.pairing import Pairing
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import InputError

_SURVEYED = 96  # frames: six turns of the most planes that are looked for
_MOST_PLANES = 16
_JUMPS = 2.5  # times what the depth changes within a frame; tissue that moves does both alike
_SAME_PLANE_UM = 1.0
_TURNS, _FEWEST_TRIED = 6, 36  # whose depths are read, to tell what takes turns
_READ, _UNREAD = 0.75, 0.1  # of the rows of one kind of image


def measure_planes(given: Inputs, progress: Progress) -> tuple[Measurement, Ints]:
    """The measurement, and the plane of each frame."""
    planes, notes = np.zeros(len(given.movie.start_s), int), list[str]()

    def read(movie: Movie, pairing: Pairing, progress: Progress) -> DepthTrace | None:
        planes[:] = _unstated(given, pairing, progress) if given.slices is None else given.slices
        if not planes.any():
            return traced(movie, pairing, progress)
        trace = _by_plane(movie, planes, pairing, progress)
        notes.append(
            f"Movie: It visits {len(np.unique(planes))} planes in turn, as its "
            f"{'images show' if given.slices is None else 'file states'}. depth.csv has the "
            "depth of each; the figures are of the motion that they share."
        )
        return trace

    found = measure_movie(given.movie, given.stack, progress, read)
    trace = with_errors_of_gaps(found.trace, given.stack)
    return evolve(found, trace=trace, notes=(*found.notes, *notes)), planes


def _unstated(given: Inputs, pairing: Pairing, progress: Progress) -> Ints:
    """Images that come round again are planes, channels, or a motion in step with the frames."""
    frames = np.arange(len(given.movie.start_s))
    distances = Distances.of(given.movie.frames_at(frames[:_SURVEYED].tolist()))
    cycle = distances.cycle(range(2, _MOST_PLANES + 1))
    if cycle == 1 and (cycle := distances.channels()) == 1:
        return 0 * frames
    tried = frames[: cycle * min(max(_TURNS, _FEWEST_TRIED // cycle), len(frames) // cycle)]
    if (trace := _by_plane(_part(given.movie, tried), tried % cycle, pairing, progress)) is None:
        return 0 * frames
    depth_um = np.ma.masked_invalid(trace.depth_um).reshape(-1, cycle, trace.depth_um.shape[1])
    if _are_steps(depth_um):
        return frames % cycle
    # A kind of image that never matches is a channel, or a plane beyond the stack.
    read = trace.known.reshape(depth_um.shape).mean(axis=(0, 2))
    is_foreign = read.min() < _UNREAD and np.all((read < _UNREAD) | (read > _READ))
    is_level = np.ma.ptp(depth_um.mean(axis=(0, 2))) < _SAME_PLANE_UM
    may_be_channels = is_level and cycle <= MOST_CHANNELS and not given.channels_are_known
    if may_be_channels and (is_foreign or distances.flickers(cycle)):
        raise InputError(
            f"{given.name} has {cycle} kinds of image in turn. If they are channels, give "
            f"--channels {cycle}, and pick one with --channel. If not, give --channels 1."
        )
    return frames % cycle if is_level and is_foreign else 0 * frames


def _are_steps(depth_um: np.ma.MaskedArray) -> bool:
    """A focus steps between frames, one way but for its return, and by as much in every turn.

    Depths are by turn, frame of the turn, and band.
    """
    depth_um = depth_um[:, (~np.ma.getmaskarray(depth_um)).mean(axis=(0, 2)) > 1 - _READ]
    if depth_um.shape[1] < 2:
        return False
    within_um, middles_um = np.ma.ptp(depth_um.mean(axis=0), axis=1).mean(), depth_um.mean(axis=2)
    steps_um = np.roll(middles_um, -1, axis=1) - middles_um
    usual_um = steps_um.mean(axis=0)
    one_way = min((usual_um > 0).sum(), (usual_um < 0).sum()) <= 1
    least_um = max(_JUMPS * within_um, _JUMPS * steps_um.std(axis=0).mean(), _SAME_PLANE_UM)
    return bool(one_way and np.abs(usual_um).mean() > least_um)


def _part(movie: Movie, frames: Ints) -> Movie:
    return evolve(movie, frames_at=among(movie.frames_at, frames), start_s=movie.start_s[frames])


def _by_plane(movie: Movie, plane: Ints, pairing: Pairing, progress: Progress) -> DepthTrace | None:
    """`middle_um` is that of the best known plane, to which the others are moved."""
    groups = [np.flatnonzero(plane == each) for each in np.unique(plane)]
    read = [(each, traced(_part(movie, each), pairing, progress)) for each in groups]
    traces = [(frames, trace) for frames, trace in read if trace]
    if not traces:
        return None
    own, lead = max(traces, key=lambda each: each[1].known.sum())
    times_s = movie.start_s[:, None] + lead.times_s[0] - movie.start_s[own[0]]
    middle_um = np.interp(times_s, lead.times_s.ravel(), lead.middle_um.ravel())
    depth_um, error_um = np.full((2, *times_s.shape), np.nan)
    shift_um: Floats = np.full((*times_s.shape, 2), np.nan)
    for frames, trace in traces:
        depth_um[frames], error_um[frames] = trace.depth_um, trace.error_um
        shift_um[frames] = trace.shift_um
        apart_um = np.median((trace.middle_um - middle_um[frames])[trace.known])
        middle_um[frames] = trace.middle_um - apart_um
    return DepthTrace(times_s, depth_um, error_um, middle_um, shift_um, lead.growth)
