"""What holding the plane would have asked of the focus, and how it goes on the twin."""

from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from stillplane._diagnosis.record import Record
from stillplane._files import Result, write_csv
from stillplane._rig_twin.keys import with_measured
from stillplane._rig_twin.rig import drive_and_delays
from stillplane._run.job import run
from stillplane._scenario import Scenario, load_scenario
from stillplane_control.devices import FocusLimits, FocusPath
from stillplane_control.errors import AnalysisError

_SPEED_OVER_S, _SPEED_PERCENTILE = 0.02, 99.5
_LONGEST_RUN_S = 20.0
_KEPT = "valid_fraction", "residual_rms_um", "causes"
_UNMEASURED = (
    "The focus never moved, so its response is the scenario's [focus], and the stamp delay is "
    "unmeasured. `stillplane tune` measures them."
)


def needed_path(measured: Result, focus_um: float, path: Path) -> FocusPath:
    """Write and return the depths that would have kept the movie's main plane in focus."""
    table = np.genfromtxt(measured.folder / "depth.csv", delimiter=",", names=True)
    table = table[np.isfinite(table["depth_um"])]
    depths_um = focus_um + measured.summary["plane_um"] - table["depth_um"]
    write_csv(path, ("time_s", "focus_um"), zip(table["time_s"], depths_um.round(3), strict=True))
    return FocusPath(table["time_s"], depths_um)


def path_figures(path: FocusPath, limits: FocusLimits) -> dict[str, float]:
    """What it would have taken of the drive's travel and speed."""
    later_um = np.interp(path.times_s + _SPEED_OVER_S, path.times_s, path.depths_um)
    speeds = np.abs(later_um - path.depths_um) / _SPEED_OVER_S
    return {
        "shallowest_um": float(path.depths_um.min()),
        "deepest_um": float(path.depths_um.max()),
        "speed_um_per_s": float(np.percentile(speeds, _SPEED_PERCENTILE)),
        "out_of_reach_fraction": float(np.mean(limits.beyond_um(path.depths_um) > 0)),
    }


def run_twin(
    scenario: Scenario, record: Record, measured: Result, focus_um: float, out: Path, progress: bool
) -> tuple[dict[str, Any], list[str]]:
    """Run the controller on the twin of what was seen. Return its figures, and notes."""
    twin = load_scenario(measured.folder / "scenario.toml")
    assert twin.target.plane_um is not None
    limits = record.facts.limits
    deeper_um = limits.clip(focus_um) - limits.min_um - twin.target.plane_um
    twin = evolve(
        twin,
        focus=scenario.focus,
        host=scenario.host,
        track=evolve(scenario.track, reference=None),
        target=evolve(scenario.target, plane_um=twin.target.plane_um + deeper_um),
        duration_s=min(scenario.duration_s, _LONGEST_RUN_S),
    )
    keys = drive_and_delays(record, scenario)
    keys["specimen.depth_um"] = twin.specimen.depth_um + deeper_um
    twin, notes = with_measured(twin, keys)
    try:
        summary = run(twin, out=out, progress=progress).summary
    except AnalysisError as error:
        figures: dict[str, Any] = {"valid_fraction": 0.0, "residual_rms_um": None, "causes": []}
        return figures, [f"On the twin, nothing was held. {error}", _UNMEASURED, *notes]
    return {key: summary[key] for key in _KEPT}, [_UNMEASURED, *notes]
