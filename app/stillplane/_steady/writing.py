"""Puts every channel back by the motion, on all cores, and writes the files."""

import math
import shutil
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from stillplane._steady.from_run import RunStack
from stillplane._steady.motion import MovieMotion, counted
from stillplane._steady.plan import MoviePlan, groups_of
from stillplane._steady.preview import Preview
from stillplane._steady.removed import RemovedMotion
from stillplane_control.analysis.measure.inputs import Progress
from stillplane_control.arrays import Bools, Floats, Image, Ints
from stillplane_control.errors import DeviceError
from stillplane_control.recording.movie import SteadyWriter
from stillplane_control.recording.ome_xml import ImageFacts
from stillplane_control.recording.recording import Channels, Recording
from stillplane_control.steady.average import Average
from stillplane_control.steady.basis import middles
from stillplane_control.steady.field import CommonField, Crop, outermost
from stillplane_control.steady.parallel import all_cores, in_parallel
from stillplane_control.steady.volumes.reslice import resliced

_Steadied = tuple[int | None, Image | None, Image, Bools]
"""The frame that was meant for a place and its channels, if there is one; and what goes there."""
_WHOLE_FIELD: Crop = (slice(None), slice(None))


def _common_field(motion: MovieMotion, plan: MoviePlan) -> Crop | None:
    """The rows and columns that lay within every frame that is kept."""
    field, kept = CommonField(), np.flatnonzero(plan.valid.any(axis=1))
    outer = kept[outermost(motion.warps[kept])].tolist()
    for seen in in_parallel(lambda frame: motion.warp(frame).seen(), outer, all_cores()):
        field.add(seen)
    return field.crop()


def check_room(folder: Path, movie: Recording) -> None:
    """Before the work, and not an hour into it."""
    pixels = movie.frame_count * movie.channels * movie.height * movie.width
    needed_bytes = pixels * np.dtype(movie.dtype).itemsize
    if needed_bytes > (free := shutil.disk_usage(folder).free):
        raise DeviceError(
            f"The steady movie needs {needed_bytes / 1e9:.3g} GB, and {folder} has "
            f"{free / 1e9:.3g} GB free. Free some space, or give --out on another disk."
        )


@frozen(eq=False)
class Output:
    """`channel` is the one that motion was read from. `times_s` are NaN if unknown."""

    channels: Channels
    channel: int
    plan: MoviePlan
    motion: MovieMotion
    times_s: Floats
    facts: ImageFacts
    field: Crop | None
    is_cropped: bool

    @classmethod
    def of(cls, removed: RemovedMotion, channels: Channels, channel: int, crop: bool) -> "Output":
        movie, plan, motion = removed.movie, removed.plan, removed.motion
        is_timed = movie.times_s is not None
        facts = ImageFacts(
            pixel_um=movie.pixel_um,
            aspect=movie.aspect,
            channel_names=channels.names,
            interval_s=None if is_timed or plan.volume is None else movie.volume_s,
            line_s=movie.line_s,
        )
        times_s = np.full(movie.frame_count, np.nan) if movie.times_s is None else movie.times_s
        return cls(
            channels, channel, plan, motion, times_s, facts, _common_field(motion, plan), crop
        )

    @property
    def crop(self) -> Crop:
        return self.field if self.is_cropped and self.field else _WHOLE_FIELD

    @property
    def notes(self) -> list[str]:
        lacking = zip(self.channels.names, self.channels.lacking, strict=True)
        notes = [
            f"{name} lacks {count} of the frames, and is 0 there."
            for name, count in lacking
            if count
        ]
        if self.is_cropped and not self.field:
            notes.append("No part of the field lay within every frame, so nothing is cropped.")
        return notes

    def write_movie(self, path: Path, preview: Preview, progress: Progress) -> None:
        plan, facts = self.plan, self.facts
        progress.begin("Writing", len(plan.plane))
        frames = enumerate(counted(self.channels.frames_at(range(len(plan.plane))), progress))
        if plan.volume is None:
            steadied = in_parallel(self._frame, frames, all_cores())
        else:
            facts = evolve(facts, planes=plan.planes, z_step_um=plan.step_um)
            volumes = (list(islice(frames, len(each))) for each in groups_of(plan.volume))
            steadied = (plane for each in volumes for plane in self._volume(each))
        with SteadyWriter(path, facts, buffered=True) as file:
            for frame, before, after, seen in steadied:
                stamp = math.nan, math.nan
                if frame is not None and before is not None:
                    stamp = self.times_s[frame], plan.depth_um[frame]
                    preview.add(frame, before, after, seen)
                file.write(after[:, *self.crop], seen[self.crop], *stamp)

    def write_stack(self, folder: Path, stack: RunStack) -> None:
        """Each plane is the mean of the frames that the run took for it."""
        offsets_um, places = stack.offsets_um, sorted(stack.frames)
        step_um = float(offsets_um[1] - offsets_um[0]) if len(offsets_um) > 1 else None
        facts = evolve(self.facts, planes=len(offsets_um), z_step_um=step_um, interval_s=None)
        like = next(self.channels.frames_at([0]))
        blank = np.zeros_like(like), np.zeros(like.shape[1:], bool)
        images = self.channels.frames_at(each for at in places for each in stack.frames[at])
        with SteadyWriter(folder / stack.name, facts) as file:
            for place in range(places[-1] + 1):
                frames, mean = stack.frames.get(place, []), Average()
                for frame in frames:
                    mean.add(next(images), self.motion.warp(frame), self.plan.valid[frame])
                plane, seen = mean.result() if frames else blank
                time_s = self.times_s[frames[0]] if frames else math.nan
                offset_um = offsets_um[place % len(offsets_um)]
                file.write(plane[:, *self.crop], seen[self.crop], time_s, offset_um)

    def _frame(self, numbered: tuple[int, Image]) -> _Steadied:
        frame, channels = numbered
        return frame, channels, *self.motion.warp(frame).apply(channels, self.plan.valid[frame])

    def _volume(self, numbered: list[tuple[int, Image]]) -> Iterator[_Steadied]:
        plan, motion, frames = self.plan, self.motion, np.array([each for each, _ in numbered])
        softs = list(
            in_parallel(
                lambda e: motion.warp(e[0]).soft(e[1], plan.valid[e[0]]), numbered, all_cores()
            )
        )
        extremes = np.array([(e.min(axis=(1, 2)), e.max(axis=(1, 2))) for _, e in numbered], float)
        limits = list(zip(extremes[:, 0].min(axis=0), extremes[:, 1].max(axis=0), strict=True))
        meant = {plan.plane[frame]: (frame, channels) for frame, channels in numbered}
        cuts = resliced(softs, self._depths(frames), plan.planes, numbered[0][1].dtype, limits)
        for plane, (channels, seen) in enumerate(cuts):
            frame, before = meant.get(plane, (None, None))
            yield frame, before, channels, seen

    def _depths(self, frames: Ints) -> Floats:
        """Of each line, in planes."""
        lines, deeper = middles(self.motion.shape[0]), self.motion.deeper
        bands = np.zeros((len(frames), 1)) if deeper is None else deeper[frames]
        by_line = [np.interp(lines, middles(len(each)), each) for each in bands]
        return np.asarray(self.plan.plane[frames, None] + by_line)
