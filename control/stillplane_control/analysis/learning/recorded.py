"""The learning half of method `track`: a sweep in, a specimen and its motion out."""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.specimen import Plane, of_vessel
from stillplane_control.analysis.learning.tissue.learn import MOST_STACK_FRAMES, learn_tissue
from stillplane_control.analysis.learning.tissue.learn_stepped import learn_stepped
from stillplane_control.analysis.learning.vessel.chords import find_edges
from stillplane_control.analysis.learning.vessel.learn import learn_vessel
from stillplane_control.analysis.model import Fit, Sweep
from stillplane_control.analysis.motion.delay import has_dither
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.settings import Target, TrackSettings


def learn(
    sweep: Sweep,
    *,
    frequencies_hz: tuple[float, ...] = (),
    target: Target | None = None,
    track: TrackSettings | None = None,
    on_frame: Callable[[], None] | None = None,
) -> Fit:
    """Learn from recorded frames. Given frequencies are refined, and others are sought."""
    binned = BinnedSweep.of(sweep, MOST_STACK_FRAMES * has_dither(sweep.focus), on_frame)
    for frequency_hz in frequencies_hz:
        if not 0 < frequency_hz < binned.max_hz:
            raise InputError(
                f"These frames cannot show a rhythm of {frequency_hz:g} Hz; give a frequency "
                f"between 0 and {binned.max_hz:.3g} Hz, or none."
            )
    track, faults = track or TrackSettings(), []
    known = Physiology.of(track, frequencies_hz)
    for kind in ("vessel", "tissue") if track.specimen == "auto" else (track.specimen,):
        try:
            if kind == "vessel":
                return _vessel(binned, known, target or Target())
            if not has_dither(binned.focus):
                return learn_stepped(sweep, known).fit(Target())
            plane_um = float(np.median(binned.depth_um))
            return learn_tissue(binned, known, None, plane_um).fit(Target())
        except AnalysisError as error:
            faults.append(str(error))
    raise AnalysisError(" ".join(faults))


def _vessel(binned: BinnedSweep, known: Physiology, target: Target) -> Fit:
    """A sweep that a run made also gives the stack of the wall that the run would hold."""
    vessel = learn_vessel(find_edges(binned), known, None)
    fit = vessel.fit(Target())
    if vessel.clean or not has_dither(binned.focus):
        return fit
    wall, target = of_vessel(vessel, binned, Plane(evolve(target, plane_um=None)))
    return fit if wall.needs_data else evolve(fit, wall=wall.fit(target).model)
