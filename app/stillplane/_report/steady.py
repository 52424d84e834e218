"""The report of `steady`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stillplane._report.chart import (
    BLUE,
    GREY,
    ORANGE,
    chart,
    extremes,
    mark_along_the_foot,
    picture,
)
from stillplane._report.figures import tiles
from stillplane._report.measure import webp
from stillplane._report.page import Page, Picture, Strips, Tile, number, percent
from stillplane._steady.preview import Preview
from stillplane._steady.removed import RemovedMotion
from stillplane._steady.writing import Output
from stillplane_control.arrays import Floats

_MOST_POINTS = 1200
_MOST_SHOWN = 4  # channels
_CUT_ROWS = 0.75  # of its width: the height at which a cut through time is shown
_TILES = (
    ("Removed, RMS", "removed_rms_um", "µm"),
    ("At most", "removed_most_px", "pixels"),
    ("Not rigid, RMS", "deformation_rms_px", "pixels"),
    ("In depth, RMS", "depth_rms_um", "µm"),
    ("Steadied in", "steady_s", "s"),
)


def verdict(figures: Mapping[str, Any]) -> str:
    """What was removed, and from how many frames."""
    if not figures["matched_fraction"]:
        return "No motion could be read: no frame matched the others. Try another --channel."
    removed = f"{number(figures['removed_rms_px'], 2)} pixels RMS of sideways motion"
    if figures["depth_rms_planes"]:
        removed += f" and {number(figures['depth_rms_planes'], 2)} planes of depth"
    sentence = f"Removed {removed}; {percent(figures['matched_fraction'])} % of frames matched."
    if (blank := 1 - figures["valid_fraction"]) > 0:
        sentence += f" {percent(blank)} % of the lines were not valid, and are blank."
    return sentence


def steady_tiles(summary: Mapping[str, Any]) -> list[Tile]:
    """The leading figures, for the report and the terminal."""
    field = summary["common_field"]
    common = (f"{field['width']} x {field['height']}", "pixels") if field else ("None", "")
    return [*tiles(summary, _TILES), Tile("Common field", *common)]


def steady_page(
    summary: Mapping[str, Any], removed: RemovedMotion, preview: Preview, output: Output
) -> Page:
    """Lead with the verdict, then let the images speak."""
    names = output.channels.names
    return Page(
        "steady",
        summary["recording"],
        summary["verdict"],
        "bad" if not summary["matched_fraction"] else "plain" if removed.warnings else "good",
        f"Motion was read from {names[output.channel]}. What was not measured is "
        f"{summary['fill_value']} in steady.ome.tif, and 0 in its mask. "
        + " ".join(removed.warnings),
        steady_tiles(summary),
        {
            "Before and after": [
                _strips(preview.means, names, "The mean of frames from all over the movie."),
                _cuts(preview, names),
            ],
            "The motion that was removed": [
                _chart(removed, output.times_s, slice(None), "Over the movie"),
                _close_up(removed, output.times_s, preview),
                _depth_chart(removed, output.times_s),
            ],
            "Notes": [note for note in summary["notes"] if note not in removed.warnings],
        },
    )


def _strips(pairs: Floats, names: list[str], caption: str) -> Strips:
    shown = list(zip(names, pairs.swapaxes(0, 1), strict=True))[:_MOST_SHOWN]
    rows = {
        name + "\u200b" * index: [webp(each, pair[0]) for each in pair]  # names may repeat
        for index, (name, pair) in enumerate(shown)
    }
    return Strips(("Before", "After"), rows, f"{caption} Grey is what was not measured.")


def _cuts(preview: Preview, names: list[str]) -> Strips:
    cuts = preview.cuts
    frames, height = cuts.shape[2], round(_CUT_ROWS * cuts.shape[3])
    caption = (
        f"The middle lines of {frames} frames in a row, with time running down. What stands "
        "still draws a straight line."
    )
    rows = max(height, frames)
    return _strips(cuts[:, :, np.arange(rows) * frames // rows], names, caption)


def _close_up(removed: RemovedMotion, times_s: Floats, preview: Preview) -> Picture | None:
    frames = slice(preview.in_a_row[0], preview.in_a_row[-1] + 1)
    is_long = len(times_s) > 2 * (frames.stop - frames.start)
    return _chart(removed, times_s, frames, "Around the worst frame") if is_long else None


def _chart(removed: RemovedMotion, times_s: Floats, frames: slice, title: str) -> Picture:
    label, when = _abscissa(times_s)
    curves = {"x": BLUE, "y": ORANGE, "Not rigid": GREY}
    moves = (*removed.shift_px.T, removed.deformation_px)
    with chart(label, "Shift (pixels)") as axes:
        for (name, colour), values in zip(curves.items(), moves, strict=True):
            kept = np.where(removed.kept, values, np.nan)
            axes.plot(
                *extremes(when[frames], kept[frames], _MOST_POINTS), c=colour, lw=1, label=name
            )
        unmatched = (removed.kept & ~removed.motion.matched)[frames]
        mark_along_the_foot(axes, when[frames][unmatched], "Not matched")
        return picture(axes, title, "Each frame's mean shift, and the RMS of the rest of its warp.")


def _depth_chart(removed: RemovedMotion, times_s: Floats) -> Picture | None:
    if removed.motion.deeper is None:
        return None
    (label, when), step_um = _abscissa(times_s), removed.plan.step_um
    with chart(label, "Depth (µm)" if step_um else "Depth (planes)") as axes:
        deeper = removed.deeper_planes * (step_um or 1)
        axes.plot(*extremes(when, deeper, _MOST_POINTS), c=BLUE, lw=1)
        return picture(axes, "In depth", "How far each frame lay from its own slice.")


def _abscissa(times_s: Floats) -> tuple[str, Floats]:
    if np.isfinite(times_s).all():
        return "Time (s)", times_s - times_s[0]
    return "Frame", np.arange(len(times_s), dtype=float)
