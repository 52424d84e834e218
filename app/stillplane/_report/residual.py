"""Charts of what compensation left: over time, by frequency and by predictor."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stillplane._report.chart import (
    BLUE,
    GREY,
    ORANGE,
    bar_chart,
    chart,
    log_y,
    mark_along_the_foot,
    picture,
    run_starts,
)
from stillplane._report.chart_data import ChartData
from stillplane._report.page import Block, Picture, Table, number, percent
from stillplane._run.spectrum import Spectrum
from stillplane_control.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1200  # more than a chart has pixels across
_SPECTRUM_HZ = 15.0  # half of 30 frames a second
_FLOOR_UM = 1e-3  # keeps the logarithmic axis to the decades that matter


def residual_blocks(run: ChartData) -> list[Block | None]:
    """Everything that can be said about a run's residual."""
    summary = run.summary
    scores = {name: um for name, um in summary["prediction_rms_um"].items() if um is not None}
    source = "As the controller sees it" if run.truth is None else "From the truth"
    return [
        _residual_chart(run),
        _depth_chart(run),
        spectrum_chart(run.spectrum, f"{source}; the residual is that of the valid frames."),
        bar_chart(
            scores,
            "Error of the prediction (µm RMS)",
            "Predictors compared",
            "Each predicts the same depth readings, equally far ahead.",
        ),
        _rhythm_table(summary["rhythms"]),
    ]


def plot_peaks(
    axes: "Axes", times_s: Floats, values: Floats, points: int = _MOST_POINTS, **style: Any
) -> None:
    """Draw a residual that has gaps. A long one is thinned to its peaks, so that none is hidden."""
    starts = run_starts(len(values), points)
    peaks = np.fmax.reduceat(values, starts)
    gaps = np.isnan(np.r_[np.nan, peaks, np.nan])
    lone = (gaps[:-2] & ~gaps[1:-1] & gaps[2:]).tolist()
    if np.isfinite(peaks).any():
        axes.plot(times_s[starts], peaks, ".-", markevery=lone, lw=1, **style)


def _residual_chart(run: ChartData) -> Picture:
    frames, truth = run.frames, run.truth
    times_s = frames.time_s - frames.time_s[0]
    with chart("Time (s)", "Residual (µm RMS)") as axes:
        if truth is not None:
            true_um = np.interp(frames.number, truth.number, truth.residual_rms_um)
            plot_peaks(axes, times_s, np.where(frames.valid, true_um, np.nan), c=BLUE, label="True")
        estimated_um = np.where(frames.valid, frames.estimated_residual_um, np.nan)
        plot_peaks(axes, times_s, estimated_um, c=ORANGE, label="Estimated")
        invalid_s = times_s[~frames.valid]
        mark_along_the_foot(axes, invalid_s[run_starts(len(invalid_s), _MOST_POINTS)], "Not valid")
        axes.set_ylim(bottom=0)
        caption = "For each valid frame."
        if np.isfinite(estimated_um).any():
            caption += " The estimate is the controller's own, made without the truth."
        return picture(axes, "Residual over time", caption)


def _depth_chart(run: ChartData) -> Picture | None:
    frames = run.frames
    last = slice(-300, None)
    if np.isnan(frames.focus_um[last]).all():
        return None
    times_s = (frames.time_s - frames.time_s[0])[last]
    with chart("Time (s)", "Depth (µm)") as axes:
        target_um = frames.target_um[last]
        if (truth := run.truth) is not None:
            target_um = np.interp(frames.number[last], truth.number, truth.target_mean_um)
        label = "Target" if truth is None else "True target"
        axes.plot(times_s, target_um, c=GREY, lw=4, alpha=0.6, label=label)
        axes.plot(times_s, frames.focus_um[last], ".-", ms=2, lw=1, c=BLUE, label="Focus")
        axes.invert_yaxis()
        return picture(axes, "Focus and target", "The end of the run, as a mean for each frame.")


def spectrum_chart(spectrum: Spectrum | None, caption: str) -> Picture | None:
    """Draw the motion's spectrum, and the residual's if there is any."""
    if spectrum is None:
        return None
    shown = spectrum.frequency_hz <= max(_SPECTRUM_HZ, spectrum.frequency_hz[3])
    curves = [("Motion", GREY, spectrum.motion_um)]
    if spectrum.residual_um.any():
        curves.append(("Residual", BLUE, spectrum.residual_um))
    with chart("Frequency (Hz)", "RMS per bin (µm)") as axes:
        for label, colour, values_um in curves:
            levels_um = np.maximum(values_um[shown], _FLOOR_UM)
            plot_peaks(axes, spectrum.frequency_hz[shown], levels_um, c=colour, label=label)
        log_y(axes)
        return picture(axes, "Spectrum", caption)


def _rhythm_table(rhythms: list[dict[str, float]]) -> Table | None:
    rows = [
        (
            f"{number(rhythm['frequency_hz'])} Hz",
            number(rhythm["motion_rms_um"]),
            number(rhythm["residual_rms_um"]),
            f"{percent(rhythm['removed'])} %",
        )
        for rhythm in rhythms
    ]
    head = "Rhythm", "Motion (µm RMS)", "Left in valid frames", "Removed"
    return Table(head, rows) if rows else None
