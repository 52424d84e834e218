"""Marks the lines that left the plane, by their depth in a z-stack of the same field."""

import numpy as np
from attrs import evolve

from stillplane._measure.findings import Findings
from stillplane._measure.inputs import Inputs
from stillplane._measure.planes import measure_planes
from stillplane._steady.plan import MoviePlan
from stillplane_control.analysis.measure.inputs import Progress
from stillplane_control.analysis.measure.psf import axial_width_um
from stillplane_control.steady.basis import middles


def with_stack(
    plan: MoviePlan, given: Inputs, psf_um: float | None, progress: Progress
) -> MoviePlan:
    """A line stays if it lay within half the PSF of the usual plane, as in `measure`."""
    measurement, planes = measure_planes(given, progress)
    width_um = psf_um or axial_width_um(measurement.reference)
    findings = Findings(measurement, width_um, planes, given.tissue.marked_at)
    trace, overlap = measurement.trace, measurement.overlap
    bands = overlap.rows.start + overlap.grid.height_px * middles(trace.depth_um.shape[1]) - 0.5
    lines, stayed = np.arange(plan.valid.shape[1]), np.zeros(plan.valid.shape, bool)
    for frame in np.flatnonzero(trace.known.any(axis=1)):
        away_um = np.interp(lines, bands, trace.middle_um[frame]) - findings.plane_um
        is_known = np.interp(lines, bands, trace.known[frame]) >= 0.5
        stayed[frame] = is_known & (np.abs(away_um) <= width_um / 2)
    how = "given" if psf_um else "estimated from the stack; give --psf-um if you know it"
    return evolve(plan.divided_by(planes), valid=plan.valid & stayed).noting(
        f"{1 - stayed.mean():.0%} of the lines lay over {width_um / 2:.2g} µm from the usual "
        f"plane, or at an unknown depth, and are blank. That is half the PSF, as {how}.",
        *(note for note in given.notes if note.startswith("Stack")),
        *measurement.notes,
    )
