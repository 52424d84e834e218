"""What a run or a session knew of the frames that the microscope saved meanwhile."""

import csv
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from stillplane._bad_frames import logged_frames, of_acquisition
from stillplane._run.frame_log import FrameTable
from stillplane._steady.plan import MoviePlan, groups_of
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import InputError
from stillplane_control.recording.recording import Recording
from stillplane_control.recording.saved_run import is_run_record, read_run_record
from stillplane_control.text.files import read_text

_MOST_STACK_PLANES = 10**6


@frozen(eq=False)
class RunStack:
    """One of the run's stacks. `frames` are the movie's, for each plane of each volume in turn."""

    name: str
    offsets_um: Floats
    frames: dict[int, list[int]]


def with_run(
    plan: MoviePlan, movie: Recording, folder: Path, first: int, acquisition: int | None
) -> tuple[MoviePlan, list[RunStack]]:
    """Only the frames that the run vouched for are valid, each on its intended plane."""
    log = logged_frames(folder)
    if acquisition is not None:
        log = of_acquisition(log, acquisition, folder)
    in_movie = (log.number if acquisition is None else log.number_in_acquisition - 1) - first
    is_own = is_run_record(movie.path)
    numbers = read_run_record(movie.path).numbers[movie.numbers] if is_own else movie.numbers
    _, frames, rows = np.intersect1d(numbers, in_movie, return_indices=True)
    if not log.valid[rows].any():
        raise InputError(
            f"{folder} vouches for none of the {movie.frame_count} frames of {movie.path}. Give "
            "the number that the movie's first has in frames.csv as --first, or give --acquisition."
        )
    valid, offset_um = np.zeros(movie.frame_count, bool), np.full(movie.frame_count, np.nan)
    valid[frames], offset_um[frames] = log.valid[rows], log.offset_um[rows].round(3)
    plan = evolve(
        plan.divided_by(np.nan_to_num(offset_um)),
        valid=plan.valid & valid[:, None],
        depth_um=offset_um if plan.volume is None else plan.depth_um,
        shifts_px=_shifts_px(log, rows, frames, movie),
    )
    if unlogged := movie.frame_count - len(frames):
        plan = plan.noting(f"The run's log lacks {unlogged} of the frames, which are blank.")
    frame_of = dict(zip(log.number[rows].tolist(), frames.tolist(), strict=True))
    stacks = (_stack(path, frame_of) for path in sorted(folder.glob("stack-*.csv")))
    return plan, [each for each in stacks if each.frames]


def _shifts_px(log: FrameTable, rows: Ints, frames: Ints, movie: Recording) -> Floats | None:
    """The log has a shift for each frame. Its neighbours tell how that changed down the frame."""
    known = log.valid & np.isfinite(log.shift_x_um + log.shift_y_um)
    if not movie.pixel_um or not known[rows].any():
        return None
    order = np.argsort(log.number[known])
    numbers = np.interp(np.arange(movie.frame_count), frames, log.number[rows])
    at = numbers[:, None] + np.array([-1, 0, 1]) / 3
    shifts_um = [
        np.interp(at, log.number[known][order], each[known][order])
        for each in (log.shift_x_um, log.shift_y_um)
    ]
    return np.asarray(np.stack(shifts_um, axis=2) / movie.pixel_um / [1, movie.aspect])


def _stack(path: Path, frame_of: dict[int, int]) -> RunStack:
    """Planes that no frame showed are not listed, and lie evenly between the others."""
    name, columns = path.with_suffix(".ome.tif").name, ("frame", "volume", "plane", "offset_um")
    try:
        rows = [
            [row[key] for key in columns] for row in csv.DictReader(read_text(path).splitlines())
        ]
        table = np.array(rows, float).reshape(-1, len(columns))
        if not (np.abs(table[:, 1:]) < _MOST_STACK_PLANES).all() or (table[:, :3] < 0).any():
            raise ValueError("a number is out of range")
        number, volume, plane = np.asarray_chkfinite(table[:, :3]).astype(int).T
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error!r}). Copy it again.") from error
    if not (ours := np.isin(number, list(frame_of))).any():
        return RunStack(name, np.empty(0), {})
    planes, offsets_um = np.arange(plane.max() + 1), table[:, 3]
    step_um = np.polyfit(plane, offsets_um, 1)[0] if np.ptp(plane) else 0.0
    places = (volume[ours] - volume[ours].min()) * len(planes) + plane[ours]
    frames = {
        int(places[each[0]]): [frame_of[n] for n in number[ours][each].tolist()]
        for each in groups_of(places)
    }
    return RunStack(name, (offsets_um[0] + step_um * (planes - plane[0])).round(6), frames)
