"""Holds a vessel that is no clean cylinder against a reference stack, at the same target.

The cylinder still says where the target is, as the wall's flaws average out over the whole fit.
Each frame is then read from those very flaws.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.learning.tissue.learn import MOST_STACK_FRAMES
from stillplane_control.analysis.learning.tissue.placed_sweep import PlacedSweep
from stillplane_control.analysis.learning.tissue.sideways import with_sideways
from stillplane_control.analysis.model import NO_CLOUD
from stillplane_control.analysis.motion.series import DEPTH, Motion, rms_um
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.tissue import model as tissue
from stillplane_control.analysis.tissue.model import X, Y
from stillplane_control.analysis.vessel.geometry import ACROSS, AXIS_UM, RADIUS, YAW
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.arrays import Floats
from stillplane_control.settings import Target

_REACH_UM = 45.0  # further from the target, a pulsing wall no longer moves as the target does
_MOST_ROUNDS = 3  # each leaves about a third of the wall's slide along itself
_SETTLED_UM = 1.0  # RMS of a round's change, which then leaves less than a focus is wide
_STACK_ERROR_UM = 0.25  # RMS of its plane against the cylinder's, over a hundred walls on the twin
# A thin wall is seen too seldom to tell a free breath from its height. With 16 µm RMS of wander,
# three fits of the carotid put its usual target 1.7 to 2.8 µm off.
_HEIGHT_PER_APERIODIC = 0.6
_SIGMA_UM = 1.0
_MIN_FRAMES = 12
_LEAST_MATCHED = 0.3  # of the frames, each against a stack of the others; a sound fit has 0.6
_STRETCHES = (1.5, 2.2, 3.3, 5.0, 7.5)  # a reading shows a tenth to two thirds of the slide
_LEAST_UM = 0.15  # RMS; a slide several times this is still lost in a bin


def as_tissue(vessel: Learned, binned: BinnedSweep, target: Target) -> Learned:
    """The same motion and errors, with a stack whose plane zero is the target."""
    assert isinstance(vessel.specimen, VesselModel)
    binned, azimuth = binned.first(MOST_STACK_FRAMES), vessel.specimen.section.azimuth
    motion = _of_target(vessel.specimen, vessel.motion, target)
    reference = PlacedSweep(binned, _REACH_UM)
    for done in range(_MOST_ROUNDS):
        reference.start(binned, motion)
        reference.read(binned, motion, vessel.delay_s, _SIGMA_UM)
        if sum(match is not None for match in reference.matches) < _MIN_FRAMES:
            break
        before, nearer = motion, with_sideways(motion, binned, reference.matches)
        motion = with_whole_slide(before, nearer, azimuth, reference, binned)
        if done and rms_um(motion.amplitudes_um - before.amplitudes_um) < _SETTLED_UM:
            break
    reference.start(binned, motion)
    stacks, noise = reference.stacks(binned, motion, vessel.delay_s)
    diameter_um = vessel.specimen.section.diameter_um(float(vessel.motion.mean_um[RADIUS]))
    span_um = diameter_um * math.cos(azimuth), -diameter_um * math.sin(azimuth)
    depth_um = float(motion.mean_um[DEPTH])
    specimen = tissue.TissueModel(binned.grid, stacks, noise, depth_um, target, span_um)
    needs_data = vessel.needs_data or reference.matched_share < _LEAST_MATCHED
    height_error_um = vessel.height_error_um
    if height_error_um:  # else the plane is named by its depth
        height_error_um = math.hypot(height_error_um, _HEIGHT_PER_APERIODIC * vessel.aperiodic_um)
    pulse_um = _hidden_pulse_um(vessel, motion, target)
    error_um = math.hypot(vessel.offset_error_um, _STACK_ERROR_UM, pulse_um)
    wall = evolve(vessel, specimen=specimen, motion=motion, cloud=NO_CLOUD, needs_data=needs_data)
    return evolve(wall, offset_error_um=error_um, height_error_um=height_error_um)


def _hidden_pulse_um(vessel: Learned, of_target: Motion, target: Target) -> float:
    """How wrong readings would be if beats of depth and of swelling were taken for each other.

    A vessel's top shows little difference, and an even wall has no patches to tell them by.
    """
    if not vessel.top_only:
        return 0.0
    beats_um = of_target.amplitudes_um[of_target.terms[:, of_target.hearts].any(axis=1), DEPTH]
    more_um = np.linalg.norm(vessel.motion.amplitudes_um[:, RADIUS]) - np.linalg.norm(beats_um)
    return float(2 * target.below_top * max(more_um, -more_um * vessel.clean))


def height_at(vessel: Learned, depth_um: float, usual: Callable[[Floats], Any]) -> float:
    """The `z_fraction` whose usual depth this is; that of the top, if it lies above the vessel."""
    poses_um, fractions = vessel.motion.at(vessel.motion.watched_s()), np.linspace(0.5, -0.5, 21)
    targets = (Target(z_fraction=each) for each in fractions)
    usuals_um = [usual(vessel.specimen.target_um(poses_um, each)) for each in targets]
    return float(np.interp(depth_um, np.maximum.accumulate(usuals_um), fractions))


def _of_target(specimen: VesselModel, motion: Motion, target: Target) -> Motion:
    """Turn a vessel's channels into those of the tissue around its target."""
    mix = channel_mix(specimen, motion.mean_um, target)
    amplitudes_um, spline = motion.amplitudes_um @ mix, motion.aperiodic
    mean_um = np.eye(tissue.CHANNELS)[DEPTH] * specimen.target_um(motion.mean_um[None], target)
    spline = spline and evolve(spline, values=spline.values @ mix[: ACROSS + 1, : Y + 1])
    motion = evolve(motion, mean_um=mean_um, aperiodic=spline)
    return evolve(motion, amplitudes_um=amplitudes_um, active=amplitudes_um != 0)


def channel_mix(specimen: VesselModel, mean_um: Floats, target: Target) -> Floats:
    """A row for each channel of the vessel: what one µm of it does to each of the tissue's."""
    sin, cos = math.sin(specimen.section.azimuth), math.cos(specimen.section.azimuth)
    along, across = np.array([sin, cos]), np.array([cos, -sin])
    mix = np.zeros((len(mean_um), tissue.CHANNELS))
    mix[:, DEPTH] = specimen.target_um(mean_um + np.eye(len(mean_um)), target)
    mix[:, DEPTH] -= specimen.target_um(mean_um[None], target)
    shifts, strains = mix[:, tissue.X : tissue.X_BY_X], mix[:, tissue.X_BY_X :]
    shifts[ACROSS], shifts[RADIUS] = across, -across * mean_um[ACROSS] / mean_um[RADIUS]
    strains[RADIUS] = np.outer(across, across).ravel() * tissue.STRAIN_OVER_UM / mean_um[RADIUS]
    strains[YAW] = np.outer(along, across).ravel() * tissue.STRAIN_OVER_UM / AXIS_UM
    return mix


def with_whole_slide(
    before: Motion, after: Motion, azimuth: float, reference: PlacedSweep, binned: BinnedSweep
) -> Motion:
    """Lengthen a correction along the axis for as long as that makes the frames agree better.

    A wall's stack is noisy along its axis, so a frame shows only a fraction of its slide.
    """
    along, shifts = np.array([math.sin(azimuth), math.cos(azimuth)]), slice(X, Y + 1)
    slide_um = np.zeros_like(after.amplitudes_um)
    along_um = (after.amplitudes_um - before.amplitudes_um)[:, shifts] @ along
    slide_um[:, shifts] = np.outer(along_um, along)
    if rms_um(slide_um) < _LEAST_UM:
        return after
    slide = evolve(after, amplitudes_um=slide_um, mean_um=0 * after.mean_um, aperiodic=None)
    shifts_um = slide.at(binned.row_times_s)[..., shifts]
    reference.start(binned, after)
    best, least = 1.0, reference.misfit(0 * shifts_um)
    for stretch in _STRETCHES:
        if (misfit := reference.misfit((stretch - 1) * shifts_um)) >= least:
            break
        best, least = stretch, misfit
    amplitudes_um = after.amplitudes_um + (best - 1) * slide_um
    return evolve(after, amplitudes_um=amplitudes_um, active=after.active | (amplitudes_um != 0))
