"""`tune --step-response`: the twin's drive from a recording of the real one."""

from pathlib import Path

import numpy as np

from stillplane._files import Result, fresh_folder, write_summary
from stillplane._report.step_response import step_page
from stillplane._rig_twin.drive import DriveFit, DriveFitter, focus_keys
from stillplane._rig_twin.keys import with_measured
from stillplane._scenario import Scenario
from stillplane._scenario_text import save_scenario
from stillplane._threads import one_thread
from stillplane._tune.step_file import StepRecord, read_step_response
from stillplane_control.arrays import robust_sigma
from stillplane_control.errors import InputError

_MOST_MISFIT = 0.75  # of the position's RMS; beyond it the fit explains less than half
_POOR_FIT = 0.02  # of the step, beyond the noise
_COARSE_S = 0.0011
_SURE_WITHIN = 0.05  # the standard error of the natural frequency, as a share of it


def tune_from_step(scenario: Scenario, path: Path, out: Path | None) -> Result:
    """Fit the drive, and write the scenario with it as `twin.toml`."""
    record = read_step_response(path)
    with one_thread():
        fitter = DriveFitter(record.tick_s, record.target, record.position, record.earlier_s)
        plain = fitter.second_order()
        if plain.misfit > _MOST_MISFIT * record.position.std():
            raise InputError(
                f"The position in {path} does not follow its target. Check the columns, and "
                "record from before the step until the drive has settled."
            )
        best = fitter.resonant(plain) or plain
    keys, notes = dict(best.keys), [*record.notes, *_warnings(record, plain, best)]
    if speed := keys.pop("speed_um_per_s", None):
        if record.target_unit_um:
            keys["speed_um_per_s"] = speed * record.target_unit_um
        else:
            notes.append(
                f"The drive reached its speed limit, at {speed:.4g} of the target's units a "
                "second. Set focus.speed_um_per_s, or name that column target_um."
            )
    twin, beyond = with_measured(scenario, focus_keys(keys))
    dead_ms, natural, damping, *_ = plain.keys.values()
    summary = {
        "scenario": scenario.name,
        "dead_time_ms": dead_ms,
        "natural_rad_per_s": natural,
        "damping": damping,
        "focus_lag_ms": dead_ms + 2e3 * damping / natural,
        "misfit": best.misfit / float(np.ptp(best.position)),
        "standard_errors": {name: plain.errors[name] for name in [*plain.keys][:3]},
        "focus": keys,
        "notes": notes + beyond,
    }
    folder = fresh_folder(out, f"{scenario.name}-tune")
    save_scenario(twin, folder / "twin.toml")
    result = write_summary(folder, summary)
    step_page(result.summary, record, best).write(folder)
    return result


def _warnings(record: StepRecord, plain: DriveFit, best: DriveFit) -> list[str]:
    left, step = record.position - best.position, float(np.ptp(best.position))
    noise = max(robust_sigma(np.diff(left)), float(np.diff(left).std())) / np.sqrt(2)
    unexplained = np.sqrt(max(best.misfit**2 - noise**2, 0)) / step
    unsure = plain.errors["natural_rad_per_s"] / plain.keys["natural_rad_per_s"]
    notes = {
        f"The fit misses by {unexplained:.0%} of the step, beyond the noise. The twin's drive has "
        "no creep, no hysteresis and only one resonance.": unexplained > _POOR_FIT,
        f"Samples are {1e3 * record.tick_s:.2g} ms apart, so the dead time is known to about half "
        "of that.": record.tick_s > _COARSE_S,
        f"The natural frequency is uncertain by {unsure:.0%}. Record a larger step, or several, "
        "until the drive has settled.": unsure > _SURE_WITHIN,
        "The drive rings, so twin.toml has an integrating servo on that resonance. The natural "
        "frequency and damping are those of the nearest plain loop.": best is not plain,
    }
    return [note for note, applies in notes.items() if applies]
