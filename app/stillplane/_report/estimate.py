"""How well the controller's own estimate matched the truth, which only the twin knows."""

import numpy as np

from stillplane._report.chart import BLUE, GREY, RED, chart, log_x, log_y, picture, run_starts
from stillplane._report.chart_data import ChartData
from stillplane._report.page import Block, number, percent
from stillplane._run.trial import WRONG_TOLERANCES

_MOST_POINTS = 1500  # more would only hide one another
_FLOOR_UM = 0.005  # keeps the logarithmic axis to the decades that matter


def estimate_blocks(run: ChartData) -> list[Block | None]:
    """One point for each frame that has an estimate."""
    frames, truth, tolerance_um = run.frames, run.truth, run.tolerance_um
    estimated = np.isfinite(frames.estimated_residual_um)
    if truth is None or not estimated.any():
        return []
    true_um = np.interp(frames.number, truth.number, truth.residual_rms_um).clip(_FLOOR_UM)
    wrong = frames.valid & (true_um > WRONG_TOLERANCES * tolerance_um)
    groups = {
        "Valid": (BLUE, frames.valid & ~wrong),
        "Not valid": (GREY, estimated & ~frames.valid),
        "Wrongly valid": (RED, wrong),
    }
    with chart("Estimated residual (µm RMS)", "True residual (µm RMS)") as axes:
        for label, (colour, members) in groups.items():
            if len(shown := np.flatnonzero(members)):
                shown = shown[run_starts(len(shown), _MOST_POINTS)]
                points = frames.estimated_residual_um[shown], true_um[shown]
                axes.plot(*points, ".", ms=2.5, c=colour, label=label, rasterized=True)
        both_um = np.concatenate([frames.estimated_residual_um[estimated], true_um[estimated]])
        ends_um = both_um.min() / 1.3, max(both_um.max(), tolerance_um) * 1.3
        axes.plot(ends_um, ends_um, c=GREY, lw=0.8)
        axes.axvline(tolerance_um, c=GREY, ls="--", lw=0.8)
        log_x(axes)
        log_y(axes)
        return [picture(axes, "Estimate against truth", _caption(run))]


def _caption(run: ChartData) -> str:
    summary = run.summary
    caption = "A point for each frame. Those left of the dashed tolerance can be valid."
    if not summary["residual_rms_um"] or summary["estimated_residual_rms_um"] is None:
        return caption
    ratio = summary["estimated_residual_rms_um"] / summary["residual_rms_um"]
    return (
        f"{caption} Over the valid frames the estimate is {number(ratio, 2)} times the truth, and "
        f"{percent(summary['wrongly_valid_fraction'])} % of them lie more than "
        f"{WRONG_TOLERANCES:g} tolerances off."
    )
