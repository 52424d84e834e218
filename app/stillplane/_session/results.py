"""The files that a session leaves when it ends."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stillplane._bad_frames import MOST_FRAMES, bad_frames
from stillplane._diagnosis.causes import explained
from stillplane._files import known, write_csv, write_summary
from stillplane._footage.taken import TakenMovie, TakenStack
from stillplane._report.session import session_page
from stillplane._run.frame_log import FrameTable, read_frame_log
from stillplane._run.scoring import true_residuals_um
from stillplane._run.trial import WRONG_TOLERANCES
from stillplane._scenario import Scenario
from stillplane._session.ledger import Hold, Ledger
from stillplane_control.arrays import Floats, rms
from stillplane_twin.truth import FrameTruth, Truth


def write_results(
    folder: Path,
    scenario: Scenario,
    ledger: Ledger,
    stacks: Sequence[TakenStack],
    movies: Sequence[TakenMovie],
    truth: Truth | None,
) -> None:
    """Write the figures before the report. Only the twin has a truth to score by."""
    frames = read_frame_log(folder / "frames.csv")
    if frames.number.max(initial=0) < MOST_FRAMES:  # else they do not count from a movie's start
        np.save(folder / "bad_frames.npy", bad_frames(folder))
    true_um = np.full(len(frames.number), np.nan)
    figures = [stack.figures(None) for stack in stacks]
    for hold in ledger.holds:
        if truth and hold.anchor and hold.first_frame is not None:
            every = truth.frames(hold.anchor)
            last = hold.last_frame if hold.scored_until is None else hold.scored_until
            scored = (frames.number >= hold.first_frame) & (frames.number <= last)
            true_um = np.where(scored, true_residuals_um(every, frames), true_um)
            _score_stacks(stacks, figures, every, range(hold.first_frame, last + 1))
    if truth:
        rows = zip(frames.number, true_um, strict=True)
        write_csv(folder / "truth.csv", ("frame", "residual_rms_um"), rows)
    summary = {
        "scenario": scenario.name,
        "method": "track",
        "seed": scenario.seed,
        **_frame_figures(frames, true_um, scenario.target.tolerance_um),
        "move_frames": ledger.move_frames,
        "holds": [_hold_figures(hold, frames) for hold in ledger.holds],
        "stacks": figures,
        "movies": [movie.figures() for movie in movies],
        "notes": list(ledger.notes),
        **ledger.pan.figures(frames, truth),
    }
    summary |= explained(summary, folder, scenario)
    summary |= ledger.regions.figures(summary)
    write_summary(folder, summary)
    session_page(scenario, summary, frames, stacks, on_twin=truth is not None).write(folder)


def _score_stacks(
    stacks: Sequence[TakenStack], figures: list[dict[str, Any]], truth: FrameTruth, numbers: range
) -> None:
    for index, stack in enumerate(stacks):
        if max(max(frames, default=-1) for frames in stack.frames) in numbers:
            figures[index] = stack.figures(truth)


def _frame_figures(frames: FrameTable, true_um: Floats, tolerance_um: float) -> dict[str, Any]:
    valid = frames.valid
    scored_um = true_um[valid & np.isfinite(true_um)]
    wrong = scored_um > WRONG_TOLERANCES * tolerance_um
    estimates_um = frames.estimated_residual_um[valid]
    return {
        "frames": len(valid),
        "valid_frames": int(valid.sum()),
        "scored_frames": len(scored_um),
        "residual_rms_um": rms(scored_um) if len(scored_um) else None,
        "estimated_residual_rms_um": rms(estimates_um) if len(estimates_um) else None,
        "valid_fraction": float(valid.mean()) if len(valid) else 0.0,
        "wrongly_valid_fraction": float(wrong.mean()) if len(wrong) else None,
    }


def _hold_figures(hold: Hold, frames: FrameTable) -> dict[str, Any]:
    first = hold.last_frame + 1 if hold.first_frame is None else hold.first_frame
    own = frames.rows((frames.number >= first) & (frames.number <= hold.last_frame))
    learning_s = None if hold.first_valid_s is None else hold.first_valid_s - hold.asked_s
    return {
        "depth_um": hold.depth_um,
        "first_frame": hold.first_frame,
        "frames": len(own.number),
        "learning_s": known(learning_s),
        "held_s": float(np.ptp(own.time_s)) if len(own.number) else 0.0,
        "valid_fraction": float(own.valid.mean()) if len(own.number) else 0.0,
        "frequencies_hz": list(map(float, hold.frequencies_hz)),
        "lost": hold.loss,
    }
