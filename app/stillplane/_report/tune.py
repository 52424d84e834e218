"""The report of `tune`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stillplane._report.chart import GREY, RED, chart, log_y, picture
from stillplane._report.page import Page, Picture, Table, Tile, number
from stillplane._timing_file import timing_of
from stillplane_control.compensation.steering.drive import settle_s, step_response


def tune_page(summary: Mapping[str, Any]) -> Page:
    """Lead with the two delays."""
    return Page(
        "tune",
        summary["scenario"],
        f"Frame times are {summary['stamp_delay_ms']:.1f} ms late, and the focus trails by "
        f"{summary['focus_lag_ms']:.1f} ms.",
        "plain",
        "Give timing.toml to run --timing, and the run corrects both without measuring them again.",
        [
            Tile("Stamp delay", f"{summary['stamp_delay_ms']:.2f}", "ms"),
            Tile("Focus lag", f"{summary['focus_lag_ms']:.2f}", "ms"),
            Tile("Of that, dead time", f"{summary['dead_time_ms']:.2f}", "ms"),
            Tile("Natural frequency", number(summary["natural_rad_per_s"]), "rad/s"),
            Tile("Damping", f"{summary['damping']:.2f}"),
        ],
        {
            "Timing": [offset_table(summary), _offset_chart(summary), _step_chart(summary)],
            "Notes": summary["notes"],
        },
    )


def offset_table(summary: Mapping[str, Any]) -> Table | None:
    """For each method, the best offset and the window that keeps under the limit."""
    rows = [
        (
            method,
            f"{curve['best_offset_ms']:+z.1f}",
            number(curve["best_residual_um"]),
            _window(curve),
            f"{curve['offset_ms'][0]:+g} to {curve['offset_ms'][-1]:+g}",
        )
        for method, curve in summary["methods"].items()
    ]
    under = f"Under {summary['limit_um']:g} µm (ms)"
    head = ("Method", "Best offset (ms)", "Residual (µm RMS)", under, "Tried (ms)")
    return Table(head, rows) if rows else None


def _window(curve: Mapping[str, Any]) -> str:
    return "{:+.1f} to {:+.1f}".format(*curve["window_ms"]) if curve["window_ms"] else "never"


def _offset_chart(summary: Mapping[str, Any]) -> Picture | None:
    if not summary["methods"]:
        return None
    with chart("timing_offset_ms", "Residual (µm RMS)") as axes:
        for method, curve in summary["methods"].items():
            (line,) = axes.plot(curve["offset_ms"], curve["residual_rms_um"], "o-", label=method)
            if curve["window_ms"]:
                axes.axvspan(*curve["window_ms"], color=line.get_color(), alpha=0.1, lw=0)
        axes.axhline(summary["limit_um"], c=RED, ls="--", lw=1, label="Limit")
        log_y(axes)
        caption = "Each point is a run on the twin. Shaded offsets keep under the limit."
        return picture(axes, "Residual against timing offset", caption)


def _step_chart(summary: Mapping[str, Any]) -> Picture:
    timing = timing_of(summary)
    times_s = np.linspace(0, 1.3 * settle_s(timing), 400)
    with chart("Time since the command (ms)", "Share of the step") as axes:
        axes.plot(1e3 * times_s, step_response(timing, times_s), label="Focus")
        axes.axvline(summary["focus_lag_ms"], c=GREY, ls="--", lw=1, label="Lag")
        return picture(axes, "The drive's response to a step", "As fitted to read-back and images.")
