"""One experiment through `connect().hold()` on the twin, scored by its truth."""

import math
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from attrs import evolve

import stillplane
from stillplane import StillplaneError
from stillplane._run.frame_log import read_frame_log
from stillplane._run.trial import WRONG_TOLERANCES, build_twin
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.compensation.experiment import run_experiment
from stillplane_control.compensation.hold import Holder
from stillplane_control.compensation.outcome import Observer

_ANY_CHANGE_AFTER_S = 3.0
_FIRST_PLANE_S = 2.0


def held(scenario, skip_s=0.0):
    """The figures that `run` gives, over `duration_s` from `skip_s` after the hold returned.

    The user parks the focus where the target rests. With a sudden change in the scenario, the
    figures begin 3 s after it. The plane is the one that the first valid frames showed.
    """
    twin = build_twin(scenario)
    with (
        TemporaryDirectory() as folder,
        mock.patch("stillplane._session.results.session_page"),
    ):
        with stillplane.connect(scenario, rig=twin.rig, out=folder) as session:
            asked_s, from_s = _hold(session, twin, scenario, skip_s)
        frames = read_frame_log(session.folder / "frames.csv")
    return _figures(twin, scenario, frames, asked_s, from_s)


def scripted(scenario, through, skip_s=0.0):
    """The same through `hold` or `run` of the bare controller, which opens no files or threads.

    A run's target in a vessel is named, so its residual counts from there.
    """
    twin, verdicts, observer = build_twin(scenario), [], Observer()
    observer.on_verdict, named = verdicts.append, False
    try:
        if through == "run":
            control = evolve(scenario.control, duration_s=skip_s + scenario.duration_s)
            fit = run_experiment(twin.rig, control, observer, baseline=False).fit
            named = fit.model.specimen.is_vessel and scenario.target.plane_um is None
            asked_s, from_s = 0.0, verdicts[0].time_s + skip_s
        else:
            holder = Holder(twin.rig, scenario.control, observer)
            asked_s, from_s = _hold(holder, twin, scenario, skip_s)
    except StillplaneError:
        verdicts.clear()
    if not any(each.valid for each in verdicts):
        return {"valid_fraction": 0, "wrongly_valid_fraction": 0}
    frames = np.rec.fromrecords(
        [(each.number, each.time_s, each.valid) for each in verdicts], names="number,time_s,valid"
    )
    return _figures(twin, scenario, frames, asked_s, from_s, named)


def print_ranges(cases, seeds):
    """A row for each label's scenario and changes. The seeds take `run` and `hold` in turn."""
    print("| Case | RMS, µm | Valid | Wrongly valid | First valid frame, s |\n" + "|---" * 5 + "|")
    for label, (name, changes) in cases.items():
        scenarios = (stillplane.load_scenario(name, changes | {"seed": seed}) for seed in seeds)
        runs = [scripted(each, ("run", "hold")[each.seed % 2]) for each in scenarios]
        keys = "residual_rms_um", "valid_fraction", "wrongly_valid_fraction", "learning_s"
        figures = np.array([[each.get(key, np.nan) for each in runs] for key in keys])
        spans = (f"{np.nanmin(each):.3g} to {np.nanmax(each):.3g}" for each in figures)
        print(f"| {label} | {' | '.join(spans)} |", flush=True)


def _hold(session, twin, scenario, skip_s):
    """Return when the hold was asked for, and from when its frames count."""
    depth_um = resting_um(twin.truth.target_um(np.linspace(0, 10, 2000)))
    session.move_to(float(np.clip(depth_um, 0, scenario.focus.travel_um)))
    asked_s, change_s = twin.clock.now_s(), scenario.motion.change_at_s
    session.hold()
    held_s = twin.clock.now_s()
    from_s = max(held_s + skip_s, change_s and change_s + _ANY_CHANGE_AFTER_S)
    session.wait(from_s + scenario.duration_s - held_s)
    return asked_s, from_s


def _figures(twin, scenario, frames, asked_s, from_s, named=False):
    truth = twin.truth.frames()
    rows = np.searchsorted(truth.number, frames.number)
    first = frames.valid & (frames.time_s < frames.time_s[frames.valid][0] + _FIRST_PLANE_S)
    plane_um = 0.0 if named else np.median(truth.residual_mean_um[rows][first])
    residual_um = truth.residual_about_um(plane_um + 0 * truth.residual_mean_um)[rows]
    valid = frames.valid & (frames.time_s >= from_s)
    wrong = residual_um[frames.valid] > WRONG_TOLERANCES * scenario.target.tolerance_um
    return {
        "residual_rms_um": math.sqrt(np.mean(residual_um[valid] ** 2)) if valid.any() else math.nan,
        "valid_fraction": valid.sum() * twin.scanner.format.period_s / scenario.duration_s,
        "wrongly_valid_fraction": float(wrong.mean()),
        "learning_s": frames.time_s[frames.valid][0] - asked_s,
        "plane_um": float(plane_um),
    }
