"""Ranks the causes of invalid frames, each with its evidence, its cure and what that would gain."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from attrs import asdict, frozen

from stillplane._diagnosis.attribution import CAUSES, squared_errors_um2
from stillplane._diagnosis.delays import Delays, measure_delays
from stillplane._diagnosis.facts import FACTS
from stillplane._diagnosis.record import Record, read_record
from stillplane._scenario import Scenario
from stillplane_control.arrays import rms

_WORTH_LISTING = 0.02  # of the invalid frames
_WORTH_A_NOTE = 0.1  # of all frames
_CURES = {
    "late frames": "Use a live frame source on a quick link, or a motion sensor.",
    "drive": "Use a quicker drive or a lighter objective, and check its speed limit and read-back.",
    "light": "Use more light, or a plane with more structure; check the shutter and the water.",
    "deformation": "Hold a part of the field with target.region, or zoom in. If a vessel has "
    "dilated, hold again instead.",
    "unforeseeable motion": "Steady the preparation, ventilate, or add a motion sensor.",
    "reach": "Move the sample so that its motion lies within the travel, or use a longer drive.",
    "busy computer": "Close other programs, or use smaller frames.",
    "sweep": "Lengthen track.survey_s, widen the field, or hold a plane by target.plane_um.",
    "changed field": "Hold again once the field has changed.",
}
_ECHOES = {
    "late frames": ("too late",),
    "drive": ("did not keep up",),
    "light": ("light",),
    "deformation": ("as one", "widened"),
    "unforeseeable motion": ("did not keep up",),
    "reach": ("travel",),
    "busy computer": ("too late",),
    "sweep": ("the sweep",),
}
"""Words by which the controller's own first guess is known to agree."""
_GUESS = "of frames were not valid, mostly because"


@frozen
class Cause:
    """`share` is of the invalid frames. `gain` is the share of all frames that a cure would add."""

    cause: str
    share: float
    gain: float
    evidence: str
    cure: str


def _ranked(folder: Path, scenario: Scenario) -> list[Cause]:
    """The largest first. Frames that a nudge or a stack's move cost are no fault."""
    if not (folder / FACTS).is_file():
        return []
    record, tolerance_um = read_record(folder), scenario.target.tolerance_um
    invalid = (record.errors["valid"] == 0) & (record.errors["moving"] == 0)
    invalid &= (record.errors["laser_power"] > 0) | (record.errors["state"] != "settling")
    delays = measure_delays(record, steps(record, scenario))
    if not (invalid.any() and delays and record.facts.timing):
        return []
    parts_um2 = squared_errors_um2(record, delays, tolerance_um)[invalid]
    totals_um2 = parts_um2.sum(axis=1, keepdims=True)
    shares = np.mean(parts_um2 / (totals_um2 + 1e-12), axis=0)
    cured = totals_um2 - parts_um2 <= np.minimum(tolerance_um**2, 0.98 * totals_um2)
    gains, evidence = cured.sum(axis=0) / len(invalid), _evidence(record, delays)
    return [
        Cause(name, float(shares[at]), float(gains[at]), evidence[name], _CURES[name])
        for at, name in sorted(enumerate(CAUSES), key=lambda each: -shares[each[0]])
        if shares[at] >= _WORTH_LISTING
    ]


def explained(summary: Mapping[str, Any], folder: Path, scenario: Scenario) -> dict[str, Any]:
    """The `causes` and the `notes` of a summary."""
    causes = _ranked(folder, scenario) if summary["method"] == "track" else []
    notes, valid = list(summary["notes"]), summary["valid_fraction"]
    moving = summary.get("move_frames", 0) / (summary.get("frames") or 1)  # a session's, no fault
    if causes and valid + moving <= 1 - _WORTH_A_NOTE:
        notes = _with_main_cause(notes, causes[0], valid)
    return {"causes": list(map(asdict, causes)), "notes": notes}


def steps(record: Record, scenario: Scenario) -> bool:
    """Whether the focus was stepped, and not led along a path."""
    stepped = scenario.track.stepping or scenario.method == "paper"
    return stepped or not record.facts.limits.follows_paths


def _with_main_cause(notes: Sequence[str], first: Cause, valid: float) -> list[str]:
    """Add the first cause. The controller's guess stays only if it is of the same."""
    main = (
        f"The main cause of invalid frames: {first.cause}. {first.evidence} Curing it would make "
        f"about {valid + first.gain:.0%} of frames valid, not {valid:.0%}. {first.cure}"
    )
    echoes = _ECHOES.get(first.cause, ())
    return [*(e for e in notes if _GUESS not in e or any(map(e.count, echoes))), main]


def _evidence(record: Record, delays: Delays) -> dict[str, str]:
    facts, errors = record.facts, record.errors
    assert facts.timing is not None
    read = record.rows(record.read) if record.read.any() else None

    def usual_um(part: str) -> str:
        return f"{rms(read.errors[f'{part}_um']):.2g} µm RMS" if read else "an unknown amount"

    speeds = (
        np.abs(np.diff(read.depths_um[:, [0, -1]]) / np.diff(read.times_s[:, [0, -1]]))
        if read
        else [0]
    )
    photons = f" Frames had {facts.light.mean_photons:.2g} photons a pixel." if facts.light else ""
    beyond = np.mean(errors["state"] == "out of reach")
    growth = np.hypot(record.growth_down, record.growth_across)
    grows = f" The motion differs by {growth:.0%} across the field." if round(growth, 2) else ""
    return {
        "late frames": f"Frames came {1e3 * (delays.delivery_s + delays.jitter_s):.0f} ms after "
        f"their end, and {delays.lost_fraction:.0%} never came.",
        "drive": f"It trails by {1e3 * facts.timing.focus_lag_s:.0f} ms and may go "
        f"{facts.limits.speed_um_per_s:.0f} µm/s. The tissue reached "
        f"{np.percentile(speeds, 99):.0f} µm/s.",
        "light": f"Depth was read to {usual_um('noise')}, and {1 - record.read.mean():.0%} of "
        f"frames gave none.{photons}",
        "deformation": f"Lines were uneven by {usual_um('uneven')}.{grows}",
        "unforeseeable motion": f"Even with no delay, the next frame's depth was missed by "
        f"{usual_um('surprise')}.",
        "reach": f"The target lay beyond the travel of {facts.limits.min_um:g} to "
        f"{facts.limits.max_um:g} µm in {beyond:.0%} of frames.",
        "busy computer": f"It took {1e3 * delays.work_s:.0f} ms a frame, and frames waited "
        f"{1e3 * delays.queue_s:.0f} ms for it.",
        "sweep": f"It fixed the plane only to {usual_um('plane')}.",
        "changed field": "The frames stopped matching the reference.",
    }
