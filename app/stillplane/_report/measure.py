"""The report of `measure`."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from PIL import Image

from stillplane._measure.findings import Findings
from stillplane._report.chart import (
    BLUE,
    GREEN,
    GREY,
    chart,
    colour_map,
    extremes,
    mark_along_the_foot,
    picture,
    run_starts,
)
from stillplane._report.figures import tiles
from stillplane._report.page import Page, Picture, Strips, Tile, data_uri, number, percent
from stillplane._report.residual import spectrum_chart
from stillplane_control.arrays import Floats

_MOST_POINTS = 2400
_CLOSE_UP_S = 4.0
_MAP_POINTS = 32
_SIDE_PX = 384
_NEARLY_ALL = 0.95


def verdict(figures: Mapping[str, Any]) -> str:
    """How far the plane moved, at which rhythms, and how many frames stayed in it."""
    rhythms = " and ".join(f"{number(hz)} Hz" for hz in figures["frequencies_hz"])
    far = number(figures["depth_span_um"], 2)
    if figures["known_fraction"] < _NEARLY_ALL:
        far = f"at least {far}"
    return (
        f"The plane moved {far} µm {f'at {rhythms}' if rhythms else 'with no steady rhythm'}, and "
        f"{percent(figures['in_plane_fraction'])} % of frames stayed within the PSF."
    )


def measure_page(summary: Mapping[str, Any], findings: Findings) -> Page:
    """Lead with the verdict."""
    figures = (
        ("Depth, RMS", "depth_rms_um", "µm"),
        ("Sideways", "sideways_span_um", "µm"),
        ("Error of a depth", "error_um", "µm"),
        ("Photons a pixel", "mean_photons", ""),
        ("Measured in", "measure_s", "s"),
    )
    return Page(
        "measure",
        summary["recording"],
        summary["verdict"],
        "good" if summary["in_plane_fraction"] >= _NEARLY_ALL else "plain",
        f"A frame stayed if all of it lay within {number(summary['psf_um'] / 2, 2)} µm, half the "
        f"PSF, of the usual plane. The others of the {summary['frames']:,} are in bad_frames.npy. "
        "To see what compensation would leave: stillplane run scenario.toml",
        [*tiles(summary, figures), Tile("Depth known", percent(summary["known_fraction"]), "%")],
        {
            "Depth": [
                _depth_chart(findings, slice(None), "Depth over time"),
                _close_up(findings),
                spectrum_chart(findings.spectrum, "Of the depth in the middle of the field."),
                _map(findings),
            ],
            "Frames beside their planes": [_frames(findings)],
            "Notes": summary["notes"],
        },
    )


def _depth_chart(findings: Findings, frames: slice, title: str) -> Picture:
    times_s = (findings.trace.times_s[frames] - findings.measurement.movie.start_s[0]).ravel()
    depth_um, half_um = findings.depth_um[frames].ravel(), findings.psf_um / 2
    starts = run_starts(len(times_s), _MOST_POINTS)
    with chart("Time (s)", "Depth in the stack (µm)") as axes:
        plane_um = findings.plane_um
        axes.axhspan(
            plane_um - half_um, plane_um + half_um, color=GREEN, alpha=0.15, lw=0, label="PSF"
        )
        axes.plot(*extremes(times_s, depth_um, _MOST_POINTS), c=BLUE, lw=1, label="Focus")
        is_unknown = np.logical_or.reduceat(np.isnan(depth_um), starts)
        mark_along_the_foot(axes, times_s[starts][is_unknown], "Unknown")
        axes.invert_yaxis()
        return picture(axes, title, "Where the focus lay, from the stack's first plane.")


def _close_up(findings: Findings) -> Picture | None:
    start_s = findings.measurement.movie.start_s
    if np.ptp(start_s) < 2 * _CLOSE_UP_S:
        return None
    worst_s = start_s[np.nanargmax(findings.away_um)]
    first_s = np.clip(worst_s - _CLOSE_UP_S / 2, start_s[0], start_s[-1] - _CLOSE_UP_S)
    frames = slice(*start_s.searchsorted(first_s + np.array([0, _CLOSE_UP_S])))
    return _depth_chart(findings, frames, "Around the worst frame")


def _map(findings: Findings) -> Picture:
    grid, growth = findings.measurement.overlap.grid, findings.trace.growth
    shapes = legendre.legvander(np.linspace(-1, 1, _MAP_POINTS), 2)[:, 1:]
    rms_um = findings.figures["depth_rms_um"]
    moved_um = rms_um * np.abs(1 + shapes @ growth[0] + (shapes @ growth[1])[:, None])
    reach_um = max(np.abs(moved_um - rms_um).max(), 0.05 * rms_um)
    width_um, height_um = grid.width_px * grid.pixel_um, grid.height_px * grid.pixel_um
    with chart("x (µm)", "y (µm)") as axes:
        shown = axes.imshow(
            moved_um, "RdBu_r", vmin=rms_um - reach_um, vmax=rms_um + reach_um,
            extent=(0, width_um, height_um, 0), interpolation="bilinear",
        )  # fmt: skip
        axes.grid(False)
        axes.figure.colorbar(shown, label="Depth motion (µm RMS)")
        caption = "A parabola each way. Where the frames show no difference, none is drawn."
        return picture(axes, "Motion across the field", caption)


def _frames(findings: Findings) -> Strips:
    frames = [int(each(findings.away_um)) for each in (np.nanargmin, np.nanargmax)]
    pairs = np.array([findings.measurement.beside_plane(each) for each in frames])
    movie, stack = ([webp(image, kind) for image in kind] for kind in pairs.swapaxes(0, 1))
    heads = [
        f"{word}: frame {frame}, up to {findings.away_um[frame]:.1f} µm off"
        for word, frame in zip(("Best", "Worst"), frames, strict=True)
    ]
    caption = "Below each frame is the stack, cut where that frame's lines were found to lie."
    return Strips(heads, {"Movie": movie, "Stack": stack}, caption)


def webp(image: Floats, alike: Floats) -> str:
    """An image as a data URI, with the contrast that suits `alike`. NaN is grey."""
    black, white = np.percentile(alike, (1, 99.8))
    levels = np.clip((image - black) / max(white - black, 1e-20), 0, 1) ** 0.7
    colours = colour_map("inferno").with_extremes(bad=GREY)
    picture = Image.fromarray(colours(levels, bytes=True)[..., :3])
    size = np.maximum(np.array(picture.size) * _SIDE_PX // max(picture.size), 1)
    file = io.BytesIO()
    picture.resize(tuple(size), Image.Resampling.BICUBIC).save(file, "WEBP", quality=80)
    return data_uri("image/webp", file.getvalue())
