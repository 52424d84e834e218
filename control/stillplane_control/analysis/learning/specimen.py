"""The one way from a sweep to a specimen: as a vessel if it fits as one, and else as tissue."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.learning.tissue.given import GivenStack
from stillplane_control.analysis.learning.tissue.learn import learn_tissue
from stillplane_control.analysis.learning.vessel.between import learn_between
from stillplane_control.analysis.learning.vessel.chords import find_edges
from stillplane_control.analysis.learning.vessel.learn import learn_vessel
from stillplane_control.analysis.learning.vessel_as_tissue import as_tissue, height_at
from stillplane_control.analysis.learning.vessel_slide import may_slide, shows_a_slide
from stillplane_control.analysis.learning.with_breaths import mean_breath_um, with_breaths
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.registration.binned import BANDS, BinnedSweep
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import Target

_NEAR_AXIS = 0.1  # of a vessel's height: there a chord says nothing of depth


@frozen(eq=False)
class Plane:
    """The one to hold: that which lies at `depth_um` on average, or else `at_rest`.

    With no depth, it is the place in a vessel that `target` names. `stack` is the user's own.
    A plane that is to be `panned` may be held in a field that its motion half crosses.
    """

    target: Target
    depth_um: float | None = None
    at_rest: bool = False
    stack: GivenStack | None = None
    panned: bool = False


def learn_specimen(
    binned: BinnedSweep,
    plane: Plane,
    may_be_vessel: bool,
    known: Physiology,
    delay_s: float | None,
    before_stack: Callable[[], None],
) -> tuple[Learned, Target]:
    """Also return the plane in the model's own terms. The delay is measured unless given."""
    if plane.depth_um is None:
        return _wall(binned, plane, known, delay_s, before_stack)
    wall = None
    if may_be_vessel:  # a cylinder finds the motion even where a wall is too thin to pass as tissue
        with suppress(AnalysisError):
            wall = _wall(binned, plane, known, delay_s, before_stack)
    if wall and (wall[0].between_breaths or not wall[0].needs_data):
        return wall
    try:
        tissue = learn_tissue(
            binned, known, delay_s, plane.depth_um, plane.stack, plane.at_rest, plane.panned
        )
    except AnalysisError:
        if wall is None:
            raise
        return wall
    return tissue, plane.target


def _wall(
    binned: BinnedSweep,
    plane: Plane,
    known: Physiology,
    delay_s: float | None,
    before_stack: Callable[[], None],
) -> tuple[Learned, Target]:
    """From the pauses between its breaths if it has such, and else from all frames."""
    edges = find_edges(binned)
    with suppress(AnalysisError):
        if paused := learn_between(binned, edges, known, delay_s):
            resting = evolve(plane, at_rest=False)  # its rest is its mean over the pauses
            if plane.depth_um is not None and not plane.at_rest:
                resting = evolve(resting, depth_um=plane.depth_um - mean_breath_um(paused.gasps))
            at_rest, target = of_vessel(paused.vessel, paused.resting, resting, before_stack)
            return with_breaths(at_rest, paused, target, binned), target
    return of_vessel(learn_vessel(edges, known, delay_s), binned, plane, before_stack)


def of_vessel(
    vessel: Learned,
    binned: BinnedSweep,
    plane: Plane,
    before_stack: Callable[[], None] = lambda: None,
) -> tuple[Learned, Target]:
    """The cylinder itself if frames can be read against it, and else a stack of its wall."""
    target = plane.target
    readable = vessel.clean and target.region == Target().region and target.plane_um is None
    readable &= binned.grid.bands == BANDS  # else a heartbeat could pass within one of its cells
    if plane.depth_um is not None:
        fraction = height_at(vessel, plane.depth_um, resting_um if plane.at_rest else np.mean)
        target = evolve(target, z_fraction=fraction, wall_angle_deg=None)
        readable &= abs(fraction) > _NEAR_AXIS
        # The plane is named by its depth, however unsure its height in the vessel is.
        vessel = evolve(vessel, offset_error_um=0.0, height_error_um=0.0)
    if readable and not (plane.panned and may_slide(vessel)):
        return vessel, target
    before_stack()
    wall = as_tissue(vessel, binned, target)
    return vessel if readable and not shows_a_slide(vessel, wall) else wall, target
