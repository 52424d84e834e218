"""The `tune` job."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from stillplane._diagnosis.record import read_record
from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._files import Result, fresh_folder, write_summary
from stillplane._report.tune import tune_page
from stillplane._rig_twin.keys import with_measured
from stillplane._rig_twin.rig import drive_and_delays, keeping_its_place
from stillplane._run.attempt import Attempt, attempt_all
from stillplane._run.observers import ObserverGroup
from stillplane._run.setup import open_setup
from stillplane._run.trial import Plan
from stillplane._scenario import Scenario
from stillplane._scenario_text import save_scenario
from stillplane._threads import one_thread
from stillplane._timing_file import save_timing, timing_figures
from stillplane._tune.curve import OffsetCurve
from stillplane_control.compensation.experiment import measure_timing
from stillplane_control.compensation.outcome import Observer, Timing
from stillplane_control.settings import Method

_OFFSETS_MS: dict[Method, tuple[float, ...]] = {
    "track": (-40, -20, -10, -5, -2, 0, 2, 5, 10, 20, 40),
    "paper": (-100, -60, -30, 0, 30, 60, 100),
}
_CYCLES = 2  # of the slowest rhythm in each trial, so that every phase counts
_TRIAL_S = (2.0, 10.0)  # within these bounds, as there are 18 trials
_ANY_RESIDUAL_UM = 100.0  # a frame that is rejected would hide the error that is being measured


def tune(scenario: Scenario, out: Path | None, hil: Path | None) -> Result:
    """Measure the delays; on the twin, also try both methods at a range of timing offsets."""
    folder = fresh_folder(out, f"{scenario.name}-tune")
    with (
        ExitStack() as files,
        open_setup(scenario, folder, hil, record=False, progress=True) as setup,
        one_thread(),
    ):
        writer = files.enter_context(RecordWriter(folder, setup.rig, None)) if hil else Observer()
        timing = measure_timing(setup.rig, scenario.control, ObserverGroup(writer, setup.observer))
    save_timing(timing, folder / "timing.toml")
    curves, notes = ({}, _write_twin(scenario, folder)) if hil else _offset_curves(scenario, timing)
    limit_um = scenario.target.tolerance_um
    summary = {
        "scenario": scenario.name,
        **timing_figures(timing),
        "focus_lag_ms": float(1e3 * timing.focus_lag_s),
        "limit_um": limit_um,
        "methods": {method: _read(curve, limit_um) for method, curve in curves.items()},
        "notes": notes,
    }
    result = write_summary(folder, summary)
    tune_page(result.summary).write(folder)
    return result


def _write_twin(scenario: Scenario, folder: Path) -> list[str]:
    keys = drive_and_delays(read_record(folder), scenario)
    twin, notes = with_measured(
        scenario, keys | keeping_its_place(scenario, keys["focus.travel_um"])
    )
    save_scenario(twin, folder / "twin.toml")
    return notes


def _offset_curves(scenario: Scenario, timing: Timing) -> tuple[dict[str, OffsetCurve], list[str]]:
    """Learn once for each method, then play that model at each offset."""
    plans = [Plan(_variant(scenario, method, 0, _TRIAL_S[0]), timing) for method in _OFFSETS_MS]
    learned = dict(zip(_OFFSETS_MS, attempt_all(plans, "Learning the motion"), strict=True))
    trials = {
        (method, offset_ms): Plan(
            _variant(scenario, method, offset_ms, _duration_s(first)), timing, first.model
        )
        for method, first in learned.items()
        if not first.error
        for offset_ms in _OFFSETS_MS[method]
    }
    tried = dict(zip(trials, attempt_all(list(trials.values()), "Trying offsets"), strict=True))
    curves: dict[str, OffsetCurve] = {}
    notes = []
    for method, first in learned.items():
        points = [
            (offset_ms, each.summary["residual_rms_um"])
            for (name, offset_ms), each in tried.items()
            if name == method and each.summary.get("residual_rms_um") is not None
        ]
        if len(points) >= 3:
            curves[method] = OffsetCurve(*np.array(points, float).T)
        else:
            cause = first.error or tried[method, 0].error or "Too few offsets gave a valid frame."
            notes.append(f"There is no curve for method {method}. {cause}")
    return curves, notes


def _duration_s(first: Attempt) -> float:
    slowest_hz = min(first.summary["frequencies_hz"], default=None)
    return float(np.clip(_CYCLES / slowest_hz, *_TRIAL_S)) if slowest_hz else _TRIAL_S[1]


def _variant(scenario: Scenario, method: Method, offset_ms: float, duration_s: float) -> Scenario:
    return attrs.evolve(
        scenario,
        method=method,
        duration_s=duration_s,
        target=attrs.evolve(scenario.target, tolerance_um=_ANY_RESIDUAL_UM),
        track=attrs.evolve(scenario.track, timing_offset_ms=offset_ms),
        paper=attrs.evolve(scenario.paper, timing_offset_ms=offset_ms),
    )


def _read(curve: OffsetCurve, limit_um: float) -> dict[str, Any]:
    best_ms, best_um = curve.best()
    window_ms = curve.window_ms(limit_um)
    return {
        "best_offset_ms": best_ms,
        "best_residual_um": best_um,
        "window_ms": window_ms and list(window_ms),
        "offset_ms": curve.offset_ms.tolist(),
        "residual_rms_um": curve.residual_um.tolist(),
    }
