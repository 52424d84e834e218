"""Writes a scenario that is a twin of the user's experiment, with its tissue and its trace."""

from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from stillplane._measure.findings import Findings
from stillplane._rig_twin.files import (
    BRIGHTEST_PHOTONS,
    SPAN_PERCENTILES,
    write_tissue,
    write_trace,
)
from stillplane._rig_twin.keys import with_measured
from stillplane._rig_twin.trace import playable
from stillplane._scenario import Scenario
from stillplane._scenario_text import scenario_toml
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import Floats

_FOCUS_UM = 200.0  # the middle of the default drive's travel
_STILL_UM = 0.5  # a focus that strayed no further from its usual place was still
_LEARNING_AND_RUN_S = 60.0  # a shorter trace turns round within a default run
_MOST_IDLE = 0.75  # of the time between frames; the twin's scanner cannot wait as a time lapse does
_BLUR_STEPS, _BLUR_BINS = 1.0, 1.5  # the stack has the real blur; this only calms its noise


def write_twin(folder: Path, name: str, findings: Findings, focus_um: Floats) -> list[str]:
    """Write `scenario.toml` and the two files that it names. Return notes for the user."""
    trace, view = findings.trace, findings.measurement.view
    still = np.abs(focus_um - np.sort(focus_um)[len(focus_um) // 2]) < _STILL_UM
    usable = trace.known & still[:, None] if trace.known[still].any() else trace.known
    times_s, depth_um = playable(
        trace.times_s.ravel(),
        trace.middle_um.ravel(),
        usable.ravel(),
        bool(findings.frequencies_hz),
        findings.figures["error_um"],
    )
    photons = findings.light.mean_photons if findings.light else BRIGHTEST_PHOTONS
    wanted = write_trace(folder, times_s, depth_um)
    wanted |= write_tissue(folder, _in_photons(findings), photons)
    low_um, high_um = np.percentile(depth_um, SPAN_PERCENTILES)
    wanted |= _settings(findings) | {
        "name": f"twin of {name}".encode(errors="replace").decode(),
        "description": "Your stack, moving as your movie did",
        "specimen.kind": None,  # the volume decides, and a run would name this key as unused
        # This puts the focus where it was in the stack, whenever the trace is at its middle.
        "specimen.depth_um": _FOCUS_UM + view.depths_um.mean() - (low_um + high_um) / 2,
    }
    scenario, notes = with_measured(Scenario(), wanted)
    (folder / "scenario.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    if not still.all():
        notes.append("The movie's focus moved. That counts as depth here, but not in the twin.")
    if times_s[-1] < _LEARNING_AND_RUN_S:
        notes.append(
            f"The twin has only {times_s[-1]:.0f} s of motion, which it plays forth and back. A "
            "movie of a minute or more gives a better prediction."
        )
    return notes


def _settings(findings: Findings) -> dict[str, Any]:
    measurement = findings.measurement
    movie, grid, view = measurement.movie, measurement.overlap.frame, measurement.view
    period_s = float(np.median(np.diff(movie.start_s)))
    shared, idle_s = measurement.overlap.grid, period_s - grid.height_px * movie.line_s
    half_mm = np.array([shared.width_px, shared.height_px]) * shared.pixel_um / 2e3
    return {
        "motion.sideways_um": findings.figures["sideways_span_um"],
        "motion.uneven_per_mm": np.clip(findings.trace.growth[:, 0] / half_mm, -10, 10)
        .round(3)
        .tolist(),
        "scanner.width_px": grid.width_px,
        "scanner.height_px": grid.height_px,
        "scanner.field_um": grid.width_px * grid.pixel_um,
        "scanner.rate_fps": 1 / period_s,
        "scanner.flyback_ms": 1e3 * float(np.clip(idle_s, 0, _MOST_IDLE * period_s)),
        "scanner.psf_axial_um": _BLUR_STEPS * min(view.step_um, findings.psf_um),
        "scanner.psf_lateral_um": float(np.clip(_BLUR_BINS * view.pixel_um, 0.1, 10)),
        "target.plane_um": _FOCUS_UM,
        "expect.residual_rms_um": {"max": 1.0},
    }


def _in_photons(findings: Findings) -> Volume:
    """The stack with the movie's contrast, and with zero for no light."""
    measurement, light = findings.measurement, findings.light
    view = measurement.view
    means = np.mean([measurement.beside_plane(each) for each in findings.calm], axis=0)
    rows, columns = np.array(means.shape[1:]) // 4
    movie, stack = means[:, : 4 * rows, : 4 * columns].reshape(2, rows, 4, columns, 4).mean((2, 4))
    counts = (view.voxels - stack.mean()) * (movie.std() / (stack.std() + 1e-30)) + movie.mean()
    dark, unit = (light.dark_counts, light.photon_counts) if light else (counts.min(), 1.0)
    return evolve(view, voxels=np.maximum((counts - dark) / unit, 0))
