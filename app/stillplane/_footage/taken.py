"""What is known of each movie and stack, for the summary, the report and the console."""

from collections.abc import Collection
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, define

from stillplane._expect import GOOD_FRACTION
from stillplane._files import known
from stillplane_control.arrays import Floats
from stillplane_control.channels import ChannelLayout
from stillplane_control.recording.movie import mask_path
from stillplane_control.steady.field import CommonField, box_of
from stillplane_twin.truth import FrameTruth

_MOST_NAMED = 12
_LATE_SHARE, _LATE_S = 0.05, 0.3  # a volume is late by more than both: its first frame may be too


@define(eq=False, kw_only=True)
class Taken:
    """One file. `lacking` names the channels that were switched off while it was taken."""

    path: Path
    layout: ChannelLayout = Factory(ChannelLayout)
    field: CommonField = Factory(CommonField)
    lacking: Collection[str] = ()

    @property
    def table(self) -> Path:
        """The list of its frames."""
        return self.path.with_name(self.path.name.replace(".ome.tif", ".csv"))

    def gaps(self) -> list[str]:
        """A sentence for each way in which it holds less than was asked for."""
        return [
            f"Some frames of {self.path.name} came without the channel {name!r}, which counts as "
            "0 in them."
            for name in sorted(self.lacking)
        ]

    def _figures(self) -> dict[str, Any]:
        crop = self.field.crop()
        return {
            "file": self.path.name,
            "mask": mask_path(self.path).name,
            "channels": list(self.layout.names),
            "common_field": crop and box_of(crop),
        }


@define(eq=False, kw_only=True)
class TakenMovie(Taken):
    """Of its `frames`, so many are `valid` and so many `written` yet. A run asks for no number."""

    period_s: float
    frames_asked: int | None
    frames: int = 0
    valid: int = 0
    written: int = 0

    @property
    def complete(self) -> bool:
        return self.frames >= (self.frames_asked or 0)

    def gaps(self) -> list[str]:
        name, sentences = self.path.name, super().gaps()
        if self.valid < GOOD_FRACTION * self.frames:
            blank = self.frames - self.valid
            sentences.append(
                f"{blank} of the {self.frames} frames of {name} are blank, but for any good lines "
                "of a slow one: not valid."
            )
        if not self.complete:
            held = f"{self.frames} of its {self.frames_asked} frames"
            sentences.append(f"{name} was ended early, and holds {held}.")
        return sentences

    def figures(self) -> dict[str, Any]:
        """Its entry in `summary.json`."""
        return self._figures() | {
            "frames": self.written,
            "valid_frames": self.valid,
            "length_s": self.written * self.period_s,
            "complete": self.complete and self.written == self.frames,
        }


@define(eq=False, kw_only=True)
class TakenStack(Taken):
    """`frames` and `times_s` have an entry for each plane of each volume in turn.

    Its last planes are `unvisited` if it was ended early. `plain_offsets_um` are those of the stack
    without compensation.
    """

    offsets_um: list[float]
    pixel_um: float
    planes_asked: int
    interval_s: float | None
    frames: list[list[int]] = Factory(list)
    times_s: list[float] = Factory(list)
    durations_s: list[float] = Factory(list)
    section: Floats | None = None
    plain_section: Floats | None = None
    plain_offsets_um: list[float] = Factory(list)
    unvisited: int = 0
    volumes_written: int = 0

    @property
    def planes_taken(self) -> int:
        return sum(bool(frames) for frames in self.frames)

    @property
    def blank_um(self) -> list[float]:
        """The offsets of the planes that were visited, but that no valid frame showed."""
        visited = self.frames[: len(self.frames) - self.unvisited]
        return [um for um, frames in zip(cycle(self.offsets_um), visited) if not frames]

    @property
    def complete(self) -> bool:
        return len(self.frames) - self.unvisited >= self.planes_asked

    @property
    def late_s(self) -> Floats:
        """For each volume that began more than an interval after the last, by how much."""
        if not self.interval_s:
            return np.empty(0)
        starts_s = np.nanmin(np.reshape(self.times_s, (-1, len(self.offsets_um))), axis=1)
        over_s = np.diff(starts_s) - self.interval_s
        return np.asarray(over_s[over_s > max(_LATE_SHARE * self.interval_s, _LATE_S)])

    def gaps(self) -> list[str]:
        name, sentences = self.path.name, super().gaps()
        if blank_um := self.blank_um:
            places = ", ".join(f"{each:g}" for each in sorted(set(blank_um))[:_MOST_NAMED])
            more = " and more" if len(set(blank_um)) > _MOST_NAMED else ""
            planes, are = ("plane", "is") if len(blank_um) == 1 else ("planes", "are")
            sentences.append(
                f"{len(blank_um)} {planes} of {name} {are} blank, at {places} µm{more}: no frame "
                "there was valid."
            )
        if len(late_s := self.late_s):
            sentences.append(
                f"{len(late_s)} of the volumes of {name} began late, by up to {late_s.max():.1f} "
                "s. Go by each plane's own time, and choose a longer interval."
            )
        if not self.complete:
            sentences.append(
                f"{name} was ended early, and holds {self.planes_taken} of its "
                f"{self.planes_asked} planes."
            )
        return sentences

    def figures(self, truth: FrameTruth | None) -> dict[str, Any]:
        """Its entry in `summary.json`."""
        return self._figures() | {
            "volumes": len(self.durations_s),
            "planes": len(self.offsets_um),
            "missing_planes": sum(not frames for frames in self.frames),
            "complete": self.complete and self.volumes_written == len(self.durations_s),
            "interval_s": self.interval_s,
            "late_volumes": len(self.late_s),
            "longest_s": max(self.durations_s),
            "worst_plane_um": known(self._worst_plane_um(truth)) if truth else None,
        }

    def _worst_plane_um(self, truth: FrameTruth) -> float:
        offsets_um = self.offsets_um * len(self.durations_s)
        misses_um = [
            truth.residual_mean_um[np.searchsorted(truth.number, frames)].mean() - offset_um
            for frames, offset_um in zip(self.frames, offsets_um, strict=True)
            if frames
        ]
        return float(np.abs(misses_um).max())
