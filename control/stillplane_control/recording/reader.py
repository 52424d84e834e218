"""Opens whatever a microscope saved."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from attrs import evolve

from stillplane_control.errors import InputError
from stillplane_control.recording.channel_set import ChannelSet
from stillplane_control.recording.contents import Contents
from stillplane_control.recording.coordinates import Coordinates, stated_pixel_um
from stillplane_control.recording.formats.detect import describe
from stillplane_control.recording.overrides import Overrides
from stillplane_control.recording.recording import Recording
from stillplane_control.recording.selection import Selection, select


def open_recording(path: Path, overrides: Overrides | None = None) -> Recording:
    """Read the metadata of a file, of the series it belongs to, or of a folder. Pixels wait."""
    overrides = overrides or Overrides()
    series = describe(path, overrides)
    channel = series[0].depth_channel if overrides.channel is None else overrides.channel
    overrides = evolve(overrides, channel=channel)
    selection = select(series, channel, overrides.position)
    contents, usable = selection.contents, selection.usable
    coordinates = Coordinates(selection, overrides)
    pixel_um = (overrides.pixel_um,) * 2 if overrides.pixel_um else stated_pixel_um(contents)
    aspect = pixel_um[0] / pixel_um[1] if pixel_um else 1.0
    line_s = contents.line_s if overrides.line_time_us is None else overrides.line_time_us / 1e6
    focus_applies = not (overrides.times or overrides.frame_rate_hz or overrides.heights)
    recording = Recording(
        path=path,
        format_name=contents.format_name,
        frames=partial(selection.read, usable),
        frames_at=lambda indices: selection.read([usable[index] for index in indices]),
        all_channels=partial(_all_channels, path, series, selection, overrides),
        frame_count=int(coordinates.kept.sum()),
        numbers=np.flatnonzero(coordinates.kept),
        channel=channel,
        channels=selection.channels,
        positions=selection.positions,
        height=selection.shape[0],
        width=selection.shape[1],
        dtype=selection.dtype,
        pixel_um=pixel_um[1] if pixel_um else None,
        aspect=1.0 if math.isclose(aspect, 1, rel_tol=1e-3) else aspect,
        line_s=line_s if line_s >= 0 else None,
        times_s=coordinates.times_s(),
        z_um=coordinates.z_um(),
        z_sign=-1.0 if overrides.z_direction == "up" else 1.0,
        slices=coordinates.slices(),
        is_z_stack=coordinates.has_slices and coordinates.slices() is None,
        volume_s=contents.interval_s if contents.interval_s > 0 else None,
        focus=contents.focus if focus_applies and overrides.z_step_um is None else None,
        obstacle=_obstacle(selection),
    )
    notes = [selection.damage, selection.not_a_plane, *contents.notes, *coordinates.notes]
    notes += _assumptions(recording, selection, overrides)
    return evolve(recording, notes=tuple(filter(None, notes)))


def _all_channels(
    path: Path, series: list[Contents], chosen: Selection, overrides: Overrides
) -> ChannelSet:
    selections = [
        chosen if channel == overrides.channel else select(series, channel, overrides.position)
        for channel in range(chosen.channels)
    ]
    if any(each.shape != chosen.shape for each in selections):
        raise InputError(f"The channels of {path} differ in size. Export those of one size.")
    return ChannelSet.beside(chosen, selections)


def _obstacle(selection: Selection) -> str | None:
    if not selection.whole.any():
        return f"{selection.damage} Copy it again, with all of its files."
    return selection.not_a_plane and f"{selection.not_a_plane} Record whole frames of the plane."


def _assumptions(recording: Recording, selection: Selection, overrides: Overrides) -> list[str]:
    """Say aloud each thing that had to be taken for granted."""
    has_slices = any(plane.z_index for plane in selection.planes) and not overrides.z_is_time
    notes = {
        f"This is channel {overrides.channel} of {selection.channels}, counted from 0; "
        "--channel picks another.": selection.channels > 1,
        f"This is position {overrides.position} of {selection.positions}, counted from 0; "
        "--position picks another.": selection.positions > 1,
        "The file gives its slices no times; if they are time points, give --z-is-time.": (
            has_slices and recording.times_s is None
        ),
        "z is taken to grow into the sample; if it grows toward the objective, give "
        "--z-direction up.": (
            recording.z_um is not None
            and not (selection.contents.z_is_depth or overrides.z_direction)
        ),
        "The line time is unknown, so all lines get their frame's time; give --line-time-us.": (
            recording.line_s is None
        ),
        f"Pixels are {recording.aspect:.3g} times as high as wide; lines are resampled to "
        "square pixels for analysis.": recording.aspect != 1,
    }
    return [note for note, applies in notes.items() if applies]
