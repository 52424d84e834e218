"""What a replay adds to the summary and the report of its run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from stillplane._replay.original import Original
from stillplane._replay.seeds import ALIKE_RATIO, ALIKE_SHARE, Draw
from stillplane._report.chart import BLUE, GREY, RED, chart, log_y, picture
from stillplane._report.page import Page, Picture, Table, number, percent
from stillplane._run.frame_log import FrameTable
from stillplane._scenario_text import toml_value

_SHOWN_FRAMES = 300
_EXACT = "The original ran on the twin, so its own scenario is its twin."


@frozen(eq=False)
class Comparison:
    """The original, what was `changed` from it, what its record was `missing`, and other seeds."""

    original: Original
    is_exact: bool
    changed: dict[str, object]
    missing: Sequence[str]
    draws: Sequence[Draw]

    @property
    def figures(self) -> dict[str, Any]:
        """For `summary.json`."""
        changed = {
            key: toml_value(value) for key, value in self.changed.items() if value is not None
        }
        return {
            "original": self.original.figures,
            "changed": changed,
            "from_record": not self.is_exact,
            "not_taken": list(self.missing),
            "seeds": [
                {"seed": twin.seed, "valid_fraction": valid, "residual_rms_um": residual_um}
                for twin, valid, residual_um in self.draws
            ],
        }

    def page(
        self, page: Page, summary: Mapping[str, Any], frames: FrameTable | None, tolerance_um: float
    ) -> Page:
        """Put the comparison before all that a run's report shows."""
        charts = _charts({"Original": self.original.frames, "Twin": frames}, tolerance_um)
        remark = _EXACT if self.is_exact else scatter_note(summary)
        sections = {
            "Side by side": [side_by_side(summary), remark, *charts],
            "What the record could not give": self.missing,
        }
        verdict, is_alike = replay_verdict(summary)
        return evolve(
            page, command="replay", verdict=verdict, tone="plain" if is_alike else "bad",
            detail=f"{page.verdict} {page.detail}", sections={**sections, **page.sections},
        )  # fmt: skip


def replay_verdict(summary: Mapping[str, Any]) -> tuple[str, bool]:
    """Also say whether the twin may be trusted, as far as this run can show."""
    before = summary["original"]
    was, now = (percent(each["valid_fraction"]) for each in (before, summary))
    if summary["changed"]:
        changes = ", ".join(f"{key} = {value}" for key, value in summary["changed"].items())
        return f"With {changes}, {now} % of frames are valid. The original had {was} %.", True
    errors_um = [each["estimated_residual_rms_um"] for each in (before, summary)]
    is_alike = abs(before["valid_fraction"] - summary["valid_fraction"]) <= ALIKE_SHARE
    is_alike &= not all(errors_um) or max(errors_um) <= ALIKE_RATIO * min(errors_um)
    likeness = "repeats" if is_alike else "does not repeat"
    return f"The twin {likeness} the original: {now} % of frames valid, against {was} %.", is_alike


def scatter_note(summary: Mapping[str, Any]) -> str | None:
    """How far the twin's figures depend on its seed, if several were tried."""
    if not (seeds := summary["seeds"]):
        return None
    valid = sorted(each["valid_fraction"] for each in seeds)
    left_um = sorted(each["residual_rms_um"] for each in seeds if each["residual_rms_um"])
    ends = [number(each, 2) for each in left_um[:1] + left_um[-1:]]
    left = f" and left {' to '.join(ends)} µm RMS" if ends else ""
    chosen = "a typical one" if summary["changed"] else "the one most like the original"
    return (
        f"In short trials on {len(seeds)} seeds, the twin held {percent(valid[0])} to "
        f"{percent(valid[-1])} % of frames{left}. This run has {chosen}."
    )


def side_by_side(summary: Mapping[str, Any]) -> Table:
    """A column for each."""
    columns = [
        (
            percent(each["valid_fraction"]), number(each["estimated_residual_rms_um"], 2),
            number(each["residual_rms_um"], 2),
            each["causes"][0]["cause"] if each.get("causes") else "–",
        )
        for each in (summary["original"], summary)
    ]  # fmt: skip
    labels = "Valid frames (%)", "Own estimate (µm RMS)", "Residual (µm RMS)", "Main cause"
    return Table(("Figure", "Original", "Twin"), list(zip(labels, *columns, strict=True)))


def _charts(both: Mapping[str, FrameTable | None], tolerance_um: float) -> list[Picture]:
    shown = [(n, f, c) for (n, f), c in zip(both.items(), (GREY, BLUE), strict=True) if f]
    if not any(np.isfinite(frames.estimated_residual_um).any() for _, frames, _ in shown):
        return []
    with chart("Share of frames (%)", "Own estimate (µm RMS)", xlim=(0, 100)) as axes:
        shares = np.linspace(0, 100, 201)
        for name, frames, colour in shown:
            errors_um = np.sort(frames.estimated_residual_um)
            axes.plot(
                shares,
                errors_um[(shares / 100 * (len(errors_um) - 1)).astype(int)],
                c=colour,
                label=name,
            )
        axes.axhline(tolerance_um, c=RED, ls="--", lw=1, label="Tolerance")
        log_y(axes)
        errors = picture(
            axes, "The frames' errors", "In order. A twin that is alike has the same curve."
        )
    with chart("Time (s)", "Depth from its median (µm)") as axes:
        for name, frames, colour in shown:
            first = frames.rows(slice(_SHOWN_FRAMES))
            depths_um = first.target_um - first.offset_um
            middle_um = (
                np.median(depths_um[np.isfinite(depths_um)]) if np.isfinite(depths_um).any() else 0
            )
            axes.plot(
                first.time_s - first.time_s[0], depths_um - middle_um, c=colour, lw=1, label=name
            )
        axes.invert_yaxis()
        return [
            errors,
            picture(axes, "The motion", "As each read it. The twin starts at another moment."),
        ]
