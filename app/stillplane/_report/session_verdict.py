"""A session in one sentence, for its report, its page and its terminal."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from stillplane._expect import GOOD_FRACTION, STEADY_FRACTION
from stillplane._report.page import Tone, number, percent


class SessionVerdict(NamedTuple):
    """`coverage` says which frames the headline's figures are of."""

    headline: str
    tone: Tone
    coverage: str


def session_verdict(summary: Mapping[str, Any], tolerance_um: float) -> SessionVerdict:
    """The truth is quoted only if it is known for every valid frame; else the estimate is."""
    frames, valid = summary["frames"], summary["valid_frames"]
    if not valid:
        return SessionVerdict("No plane was held.", "bad", "")
    true_um, estimated_um = summary["residual_rms_um"], summary["estimated_residual_rms_um"]
    all_scored = summary["scored_frames"] == valid
    left = number(true_um, 2) if all_scored else f"an estimated {number(estimated_um, 2)}"
    share = percent(valid / frames)
    poor = valid < STEADY_FRACTION * (frames - summary["move_frames"])
    headline = (
        f"{'Only ' if poor else ''}{share} % of frames were valid. "
        f"They lay within {left} µm RMS of their planes"
    )
    if max(true_um or 0, 0 if all_scored else estimated_um) > tolerance_um:
        over = "over" if all_scored or estimated_um > tolerance_um else "but some truly went over"
        headline, poor = f"{headline}, {over} the {tolerance_um:g} µm allowed", True
    good = valid >= GOOD_FRACTION * frames and not summary["notes"]
    tone: Tone = "bad" if poor else "good" if good else "plain"
    return SessionVerdict(f"{headline}.", tone, _coverage(summary))


def _coverage(summary: Mapping[str, Any]) -> str:
    frames, valid, scored = summary["frames"], summary["valid_frames"], summary["scored_frames"]
    sentences = [f"That covers all {frames} frames scanned while a plane was held or lost."]
    if moves := summary["move_frames"]:
        sentences.append(
            f"Nudges, stacks and upkeep cost {moves} of them; of the others, "
            f"{percent(valid / (frames - moves))} % were valid."
        )
    if 0 < scored < valid:
        sentences.append(
            f"The twin's truth covers only the {scored} of {valid} valid frames that held the "
            f"scenario's own region: they lay within {number(summary['residual_rms_um'], 2)} µm."
        )
    return " ".join(sentences)
