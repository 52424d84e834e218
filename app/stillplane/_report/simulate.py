"""The report of `simulate`."""

from collections.abc import Mapping
from typing import Any

from stillplane._report.chart import chart, picture
from stillplane._report.common import settings_section
from stillplane._report.figures import tiles
from stillplane._report.page import Page
from stillplane._scenario import Scenario
from stillplane_control.arrays import Floats

_SHOWN_S = 30.0
_TILES = (
    ("Depth motion", "depth_rms_um", "µm RMS"),
    ("The plane at rest", "plane_um", "µm into the stack"),
    ("Between planes", "step_um", "µm"),
)


def simulate_page(scenario: Scenario, summary: Mapping[str, Any], truth: Floats) -> Page:
    """`truth` has each frame's time, depth and two shifts."""
    times_s, depth_um, x_um, y_um = truth[truth[:, 0] < _SHOWN_S].T
    with chart("Time (s)", "Depth in the stack (µm)") as axes:
        axes.plot(times_s, depth_um)
        axes.invert_yaxis()
        depth = picture(
            axes, "Where the focus lay", "The mean of each frame, or of each band of a slow one."
        )
    with chart("Time (s)", "Shift (µm)") as axes:
        axes.plot(times_s, x_um, label="Right")
        axes.plot(times_s, y_um, label="Down")
        shifts = picture(axes, "Where the tissue lay", "Against the stack.")
    return Page(
        "simulate",
        scenario.name,
        f"{summary['frames']} frames, a stack of {summary['planes']} planes, and their truth.",
        "plain",
        f"The twin with seed {scenario.seed}, no controller, and the focus still.",
        tiles(summary, _TILES),
        {"The truth": [depth, shifts], **settings_section(scenario)},
    )
