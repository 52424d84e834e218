"""What is known of a movie's frames before their motion is read: their planes, and which count."""

import numpy as np
from attrs import evolve, frozen

from stillplane._measure.turns import Distances
from stillplane_control.analysis.measure.steadying import planes_of
from stillplane_control.arrays import Bools, Floats, Ints
from stillplane_control.errors import InputError
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.recording import Recording

_FEWEST_PLANES = 5  # with fewer, no plane has enough neighbours to tell its depth by
_WHOLE_VOLUMES = 0.8  # of their slices; frames may have been lost
_SURVEYED = 48


@frozen(eq=False)
class MoviePlan:
    """By frame. Those of one `plane`, counted from 0, are steadied together.

    `valid` is by frame and line. `volume` counts the volumes, if the movie is a series of them.
    `shifts_px` are what a controller read, by frame, band and (x, y).
    """

    plane: Ints
    depth_um: Floats
    valid: Bools
    volume: Ints | None = None
    shifts_px: Floats | None = None
    notes: tuple[str, ...] = ()

    @property
    def planes(self) -> int:
        return int(self.plane.max()) + 1

    @property
    def is_deep(self) -> bool:
        """Whether its depth can be read from the movie itself."""
        return self.volume is not None and self.planes >= _FEWEST_PLANES

    @property
    def step_um(self) -> float | None:
        """From one plane to the next."""
        depths_um = [np.median(self.depth_um[each]) for each in groups_of(self.plane)]
        step_um = float(np.median(np.diff(depths_um))) if len(depths_um) > 1 else np.nan
        return step_um if abs(step_um) > 0 else None

    def noting(self, *notes: str) -> "MoviePlan":
        return evolve(self, notes=(*self.notes, *notes))

    def divided_by(self, labels: Floats | Ints) -> "MoviePlan":
        """With frames of unlike labels on unlike planes, unless the volumes' slices say all."""
        if self.volume is not None:
            return self
        pairs = np.column_stack([self.plane, labels])
        return evolve(self, plane=np.unique(pairs, axis=0, return_inverse=True)[1])


def groups_of(labels: Ints) -> list[Ints]:
    """The frames of each label, from the lowest."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def plan_of(movie: Recording, options: Overrides) -> MoviePlan:
    """As the file and the flags have it."""
    count = movie.frame_count
    depth_um = np.full(count, np.nan) if movie.z_um is None else movie.z_sign * movie.z_um
    plan = MoviePlan(
        _planes(movie, options), depth_um, np.broadcast_to(True, (count, movie.height))
    )
    if plan.planes == count:
        raise InputError(
            f"{movie.path} is a single z-stack, so no frame has another to be steadied against. "
            "If its slices are time points, give --z-is-time."
        )
    if plan.planes == 1:
        return plan.noting(*_channels_in_turn(movie, options))
    volume = _volumes(plan.plane)
    if count < _WHOLE_VOLUMES * plan.planes * volume[-1]:
        return plan.noting(
            f"It has several frames in a row at each of {plan.planes} depths. Those of one depth "
            "are steadied together, and only sideways."
        )
    return evolve(plan, volume=volume)


def _planes(movie: Recording, options: Overrides) -> Ints:
    """A depth that merely changes is no sign of planes: it may be a focus that follows tissue."""
    if movie.slices is not None:
        return np.unique(movie.slices, return_inverse=True)[1]
    is_stepped = options.heights or options.z_step_um or options.frames_per_height
    if movie.z_um is not None and (movie.is_z_stack or is_stepped):
        return planes_of(movie.z_sign * movie.z_um)[1]
    return np.arange(movie.frame_count) // (options.frames_per_height or movie.frame_count)


def _volumes(plane: Ints) -> Ints:
    """A new one begins when a plane comes again."""
    volume, count, visited = np.empty_like(plane), 0, set[int]()
    for frame, each in enumerate(plane.tolist()):
        if each in visited:
            count, visited = count + 1, set()
        visited.add(each)
        volume[frame] = count
    return volume


def _channels_in_turn(movie: Recording, options: Overrides) -> list[str]:
    if movie.channels > 1 or options.channels:
        return []
    kinds = Distances.of(movie.frames_at(range(min(movie.frame_count, _SURVEYED)))).channels()
    note = (
        f"Its images come round every {kinds} frames, and were steadied as one plane. If they are "
        f"channels, give --channels {kinds}; if they are planes, give --heights."
    )
    return [note] if kinds > 1 else []
