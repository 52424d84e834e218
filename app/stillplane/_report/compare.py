"""The report of `run --compare`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stillplane._report.chart import bar_chart, chart, log_y, picture
from stillplane._report.page import Page, Picture, Table, Tile, number, percent
from stillplane._report.residual import plot_peaks
from stillplane._run.attempt import Attempt
from stillplane._scenario import Scenario

Summaries = Mapping[str, Mapping[str, Any]]

_COLUMNS = {
    "residual_rms_um": "Residual (µm RMS)",
    "residual_max_um": "At worst (µm)",
    "valid_fps": "Valid frames (per s)",
    "valid_fraction": "Valid fraction",
    "dose_per_valid_frame": "Dose per valid frame",
    "learning_s": "Learning (s)",
}
_BARS = {
    "residual_rms_um": "Over the frames that each method keeps.",
    "valid_fps": "A small residual is worth little without frames.",
    "dose_per_valid_frame": "Light spent while compensating. 1 means that none is wasted.",
}


def compare_table(summaries: Summaries) -> Table:
    """One row for each method; that of a method that failed is flagged."""
    rows = [
        (method, *(number(summary.get(key)) for key in _COLUMNS))
        for method, summary in summaries.items()
    ]
    failed = [row for row, summary in enumerate(summaries.values()) if "error" in summary]
    return Table(("Method", *_COLUMNS.values()), rows, failed)


def failures(summaries: Summaries) -> list[str]:
    """Say why each method that failed did."""
    return [
        f"{name} failed: {each['error']}" for name, each in summaries.items() if "error" in each
    ]


def compare_page(scenario: Scenario, attempts: Mapping[str, Attempt], summaries: Summaries) -> Page:
    """Lead with the method that left least."""
    residuals_um = _column(summaries, "residual_rms_um")
    verdict = "No method gave a valid frame."
    if residuals_um:
        best = min(residuals_um, key=lambda method: residuals_um[method])
        verdict = (
            f"Method {best} left least: {number(residuals_um[best], 2)} µm RMS on "
            f"{percent(summaries[best]['valid_fraction'])} % of frames."
        )
    bars = [
        bar_chart(_column(summaries, key), _COLUMNS[key], _COLUMNS[key].partition(" (")[0], caption)
        for key, caption in _BARS.items()
    ]
    return Page(
        "run --compare",
        scenario.name,
        verdict,
        "plain" if residuals_um else "bad",
        f"All methods met the same motion, seed {scenario.seed}. Each has its own report in the "
        "folder of its name.",
        [Tile(method, number(um), "µm RMS") for method, um in residuals_um.items()],
        {
            "Side by side": [
                compare_table(summaries),
                *failures(summaries),
                _course(attempts),
                *bars,
            ]
        },
    )


def _column(summaries: Summaries, key: str) -> dict[str, float]:
    return {name: each[key] for name, each in summaries.items() if each.get(key) is not None}


def _course(attempts: Mapping[str, Attempt]) -> Picture | None:
    drawn = {name: each for name, each in attempts.items() if np.any(each.residual_um > 0)}
    if not drawn:
        return None
    with chart("Time (s)", "Residual (µm RMS)") as axes:
        for method, each in drawn.items():
            plot_peaks(axes, each.times_s, each.residual_um, label=method)
        log_y(axes)
        return picture(axes, "Residual over time", "For each valid frame.")
