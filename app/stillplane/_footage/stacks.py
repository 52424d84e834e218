"""Writes steady stacks as OME-TIFF, a volume at a time."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from attrs import evolve

from stillplane._files import write_csv
from stillplane._footage.backlog import Backlog
from stillplane._footage.origin import Origin
from stillplane._footage.spool import Spool, Spooled
from stillplane._footage.taken import TakenStack
from stillplane_control.arrays import Bools, Floats, Image
from stillplane_control.compensation.outcome import Observer, Phase, StackPass, Verdict
from stillplane_control.devices import Frame, Scanner
from stillplane_control.recording.movie import SteadyWriter
from stillplane_control.settings import StackSettings
from stillplane_control.steady.average import Average
from stillplane_control.steady.steadier import Steadier

_SECTION_SHARE = 0.02  # of the field's height: about a cell, so that dim frames still show one
_Plane = Future[tuple[Image, Bools]]


class StackFiles(Observer):
    """Each phase `stack` makes one file.

    `last_frame_before` is the last that was judged before the first stack.
    """

    def __init__(self, folder: Path, scanner: Scanner, origin: Origin | None = None) -> None:
        self._folder, self._scanner, self.backlog = folder, scanner, Backlog(folder)
        self._origin = origin or Origin()
        self._settings, self._has_begun = StackSettings(), False
        self._open: _StackFile | None = None
        self._plain: defaultdict[int, list[Floats]] = defaultdict(list)
        self.taken: list[TakenStack] = []
        self.last_frame_before = -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.on_phase("baseline", None)
        self.backlog.close()

    def on_phase(self, phase: Phase, expected_frames: int | None) -> None:
        self._has_begun |= phase == "stack"
        if file := self._open:
            self._open = None
            self.backlog.add(file.close)

    def on_verdict(self, verdict: Verdict) -> None:
        if not self._has_begun:
            self.last_frame_before = verdict.number

    def on_stack(self, settings: StackSettings) -> None:
        self._settings = settings

    def on_pick(self, plane: int, frame: Frame, verdict: Verdict | None) -> None:
        if verdict is None:
            self._plain[plane].append(_section(frame.pixels))
            return
        self._open = self._open or self._new_file(frame)
        self._open.pick(plane, frame, verdict)

    def on_volume(self, volume: StackPass) -> None:
        if not volume.compensated:
            first, plain = self.taken[0], self._plain
            first.plain_offsets_um = [volume.offsets_um[plane] for plane in plain]
            first.plain_section = np.array([np.mean(each, axis=0) for each in plain.values()])
        elif file := self._open:
            if not file.stack.frames:
                self.taken.append(file.stack)
            file.add(volume)
            self.backlog.check()

    def _new_file(self, first: Frame) -> "_StackFile":
        path = self._folder / f"stack-{len(self.taken) + 1:03d}.ome.tif"
        scan, settings = self._scanner.format, self._settings
        spool = Spool(path, first, scan, self._origin.shift_px)
        stack = TakenStack(
            path=path, layout=spool.layout, lacking=spool.lacking, offsets_um=[],
            pixel_um=scan.pixel_um, interval_s=settings.interval_s,
            planes_asked=len(settings.depths_um) * settings.repeats,
        )  # fmt: skip
        return _StackFile(stack, spool, self.backlog)


class _StackFile:
    """A plane is averaged as soon as the focus has left it, and again if it comes back."""

    def __init__(self, stack: TakenStack, spool: Spool, backlog: Backlog) -> None:
        self.stack, self._spool, self._backlog = stack, spool, backlog
        self._picks: defaultdict[int, list[Spooled]] = defaultdict(list)
        self._planes: dict[int, _Plane] = {}
        self._in_hand: int | None = None
        self._writer: SteadyWriter | None = None

    def pick(self, plane: int, frame: Frame, verdict: Verdict) -> None:
        spooled = self._spool.put(frame, verdict)
        self._turn_to(plane)
        self._picks[plane].append(spooled)

    def add(self, volume: StackPass) -> None:
        stack = self.stack
        stack.offsets_um, stack.unvisited = volume.offsets_um, volume.unvisited
        stack.frames += volume.frames
        stack.times_s += volume.times_s
        stack.durations_s.append(volume.duration_s)
        self._turn_to(None)
        used = [each for picks in self._picks.values() for each in picks]
        self._backlog.add(partial(self._append, volume, self._planes, used))
        self._picks, self._planes = defaultdict(list), {}

    def close(self) -> None:
        stack, planes = self.stack, len(self.stack.offsets_um)
        if writer := self._writer:
            alone_s = stack.durations_s[0] if len(stack.durations_s) == 1 else None
            kept_s = None if len(stack.late_s) else stack.interval_s
            writer.facts = evolve(writer.facts, interval_s=kept_s or alone_s)
            writer.close()
            rows = (
                (number, *divmod(index, planes), float(stack.offsets_um[index % planes]))
                for index, frames in enumerate(stack.frames)
                for number in frames
            )
            write_csv(stack.table, ("frame", "volume", "plane", "offset_um"), rows)
        if stack.volumes_written == len(stack.durations_s):
            self._spool.remove()

    def _turn_to(self, plane: int | None) -> None:
        if self._in_hand is not None and self._in_hand != plane:
            picks = tuple(self._picks[self._in_hand])
            self._planes[self._in_hand] = self._backlog.add(partial(self._mean, picks))
        self._in_hand = plane

    def _mean(self, picks: Sequence[Spooled]) -> tuple[Image, Bools]:
        average, warps = Average(), Steadier(threads=1).follow(map(self._spool.shot, picks))
        for each, found in zip(picks, warps, strict=True):
            average.add(each.channels(), found.warp)
        return average.result()

    def _append(self, volume: StackPass, planes: Mapping[int, _Plane], used: list[Spooled]) -> None:
        stack, offsets_um, sections = self.stack, volume.offsets_um, []
        if self._writer is None:
            step_um = offsets_um[1] - offsets_um[0] if len(offsets_um) > 1 else None
            facts = evolve(self._spool.facts, planes=len(offsets_um), z_step_um=step_um)
            self._writer = SteadyWriter(stack.path, facts)
        for index, (time_s, offset_um) in enumerate(zip(volume.times_s, offsets_um, strict=True)):
            channels, seen = planes[index].result() if index in planes else self._spool.unseen
            self._writer.write(channels, seen, round(time_s, 6), offset_um)
            stack.field.add(seen)
            sections.append(_section(channels[stack.layout.depth]))
        stack.section = np.array(sections) if stack.section is None else stack.section
        stack.volumes_written += 1
        for each in used:
            each.discard()


def _section(pixels: Image) -> Floats:
    """Along x, through the middle of the field."""
    middle, half = len(pixels) // 2, math.ceil(_SECTION_SHARE * len(pixels) / 2)
    return np.asarray(pixels[middle - half : middle + half].mean(axis=0))
