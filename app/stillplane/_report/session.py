"""The report of a session."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from stillplane._footage.taken import TakenStack
from stillplane._report import causes
from stillplane._report.chart import BLUE, ORANGE, chart, picture
from stillplane._report.common import notes_section, settings_section
from stillplane._report.page import Block, Page, Picture, Table, Tile, number, percent
from stillplane._report.session_verdict import session_verdict
from stillplane._report.stacks import stack_blocks
from stillplane._run.frame_log import FrameTable
from stillplane._scenario import Scenario

_MOST_POINTS = 3000
_MOST_BARS, _BAR_FRAMES = 100, 15
_HEAD = ("Depth, µm", "First frame", "Learning, s", "Held, s", "Valid, %", "Rhythms, Hz", "Lost")


def session_page(
    scenario: Scenario,
    summary: Mapping[str, Any],
    frames: FrameTable,
    stacks: Sequence[TakenStack],
    on_twin: bool,
) -> Page:
    """Lead with how many frames were valid and how still, then list each hold and stack."""
    holds = summary["holds"]
    tiles = [
        Tile("Held", number(sum(hold["held_s"] for hold in holds)), "s"),
        Tile("Valid frames", percent(summary["valid_fraction"]), "%"),
        Tile("Own estimate", number(summary["estimated_residual_rms_um"], 2), "µm RMS"),
        Tile("Stacks", str(len(stacks))),
    ]
    verdict, tone, coverage = session_verdict(summary, scenario.target.tolerance_um)
    rig = f"the twin, seed {scenario.seed}" if on_twin else "a real or emulated rig"
    sections: dict[str, Sequence[Block | None]] = {
        **notes_section(summary),
        "Steady movies": [_movies(summary["movies"])],
        causes.TITLE: causes.cause_blocks(summary),
        "Steady stacks": stack_blocks(stacks, summary["stacks"]),
        "Holds": [_valid_share(frames), _offsets(frames), _holds(holds)],
        **settings_section(scenario),
    }
    detail = f"{coverage} A session on {rig}.".strip()
    return Page("hold", scenario.name, verdict, tone, detail, tiles, sections)


def _movies(movies: Sequence[Mapping[str, Any]]) -> Table | None:
    rows = [
        (
            each["file"], ", ".join(each["channels"]), number(each["length_s"]),
            str(each["frames"]), str(each["valid_frames"]),
        )
        for each in movies
    ]  # fmt: skip
    flagged = [row for row, each in enumerate(movies) if not each["complete"]]
    head = "File", "Channels", "Length, s", "Time points", "Valid"
    return Table(head, rows, flagged) if rows else None


def _holds(holds: Sequence[Mapping[str, Any]]) -> Table | None:
    rows = [
        (
            number(hold["depth_um"], 4), number(hold["first_frame"], 9), number(hold["learning_s"]),
            number(hold["held_s"]), percent(hold["valid_fraction"]),
            ", ".join(map(number, hold["frequencies_hz"])) or "–", hold["lost"] or "–",
        )
        for hold in holds
    ]  # fmt: skip
    flagged = [row for row, hold in enumerate(holds) if hold["lost"] or not hold["valid_fraction"]]
    return Table(_HEAD, rows, flagged) if rows else None


def _valid_share(frames: FrameTable) -> Picture | None:
    if not len(frames.number):
        return None
    edges = np.arange(len(frames.number) + 1)[:: max(len(frames.number) // _MOST_BARS, _BAR_FRAMES)]
    gaps = np.flatnonzero(np.diff(frames.number) > 1) + 1  # no bar may span two holds
    edges = np.unique(np.r_[edges, gaps, len(frames.number)])
    counts = np.diff(edges)
    shares = 100 * np.add.reduceat(frames.valid.astype(int), edges[:-1]) / counts
    with chart("Frame", "Share of frames (%)", ylim=(0, 100)) as axes:
        bars = partial(axes.bar, frames.number[edges[:-1]], width=counts, align="edge", lw=0)
        bars(shares, color=BLUE, label="Valid", rasterized=True)
        bars(100 - shares, bottom=shares, color=ORANGE, label="Not valid", rasterized=True)
        return picture(axes, "Valid frames", "Where it is empty, no plane was held.")


def _offsets(frames: FrameTable) -> Picture | None:
    valid = frames.rows(frames.valid)
    if not len(valid.number):
        return None
    some = valid.rows(slice(None, None, 1 + len(valid.number) // _MOST_POINTS))
    with chart("Frame", "Offset (µm)") as axes:
        axes.plot(some.number, some.offset_um, ".", rasterized=True)
        axes.update_datalim([(frames.number[0], 0), (frames.number[-1], 0)])
        axes.invert_yaxis()
        caption = "Of the valid frames. Each hold counts from its own first plane."
        return picture(axes, "Nudges and stacks", caption)
