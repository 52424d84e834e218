"""Gives a specimen that was learned at rest its breaths: as gasps, or as a ventilator's rhythm."""

import math

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.choice import HARMLESS_UM
from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.learning.tissue.carried import carried_by_breath
from stillplane_control.analysis.learning.vessel.between import Paused
from stillplane_control.analysis.learning.vessel_as_tissue import channel_mix
from stillplane_control.analysis.motion.gasps import Gasps
from stillplane_control.analysis.motion.growth import MAX_HARMONIC
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.tissue.model import STRAIN_OVER_UM, X_BY_X, TissueModel
from stillplane_control.analysis.vessel.geometry import RADIUS
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.arrays import Floats
from stillplane_control.settings import Target

_PHASES = 512


def with_breaths(at_rest: Learned, paused: Paused, target: Target, binned: BinnedSweep) -> Learned:
    """`at_rest` is the paused vessel, or a stack of its wall."""
    specimen, motion = at_rest.specimen, at_rest.motion
    if isinstance(specimen, TissueModel):
        mean_depth_um = specimen.mean_depth_um + mean_breath_um(paused.gasps)
        specimen = evolve(specimen, mean_depth_um=mean_depth_um)
    gasps = evolve(paused.gasps, per_um=_per_um(paused, target, specimen.is_cylinder))
    motion = _with_rhythm(motion, gasps) if paused.regular else evolve(motion, gasps=gasps)
    if paused.regular and isinstance(specimen, TissueModel):
        motion = carried_by_breath(motion, specimen, binned, at_rest.delay_s)
    # The little that strayed in the pauses says nothing of how well the breaths keep time.
    return evolve(at_rest, specimen=specimen, motion=motion, aperiodic_um=0.0, between_breaths=True)


def _per_um(paused: Paused, target: Target, of_cylinder: bool) -> Floats:
    """What a µm of breath does to each channel. It strains the tissue alike along and across."""
    vessel, mean_um = paused.vessel.specimen, paused.vessel.motion.mean_um
    assert isinstance(vessel, VesselModel)
    mix, per_um = channel_mix(vessel, mean_um, target), paused.gasps.per_um.copy()
    per_um[DEPTH] -= mix[RADIUS, DEPTH] * per_um[RADIUS]  # it widens, but grows no taller
    if of_cylinder:
        return per_um
    strain_um, azimuth = STRAIN_OVER_UM * per_um[RADIUS] / mean_um[RADIUS], vessel.section.azimuth
    per_um, along = per_um @ mix, np.array([math.sin(azimuth), math.cos(azimuth)])
    per_um[X_BY_X:] += strain_um * np.outer(along, along).ravel()
    return per_um


def mean_breath_um(gasps: Gasps) -> float:
    """What they add to the depth, on average over time."""
    area_um_s = np.trapezoid(gasps.shape_um, gasps.since_s) * np.mean(gasps.sizes * gasps.stretches)
    return float(area_um_s / gasps.interval_s)


def _with_rhythm(motion: Motion, gasps: Gasps) -> Motion:
    """With as many harmonics as leave a harmless rest."""
    interval_s, peak_s = gasps.interval_s, gasps.times_s[len(gasps.times_s) // 2]
    first_s = peak_s - interval_s / 2
    cycle_um = gasps.at(first_s + interval_s * np.arange(_PHASES) / _PHASES)
    spectrum_um = np.fft.rfft(cycle_um)[1 : MAX_HARMONIC + 1] * 2 / _PHASES
    left_um = np.sqrt(np.cumsum(np.abs(spectrum_um[::-1]) ** 2 / 2))[::-1]
    orders = np.arange(1, np.count_nonzero(left_um > HARMLESS_UM) + 1)
    first, motion = (
        len(motion.terms),
        motion.with_rhythm(1 / interval_s, DEPTH, len(orders)),
    )
    turned = np.exp(2j * np.pi * orders * (motion.epoch_s - first_s) / interval_s)
    amplitudes_um = motion.amplitudes_um.copy()
    amplitudes_um[first:] = np.outer(spectrum_um[orders - 1] * turned, gasps.per_um)
    motion = evolve(
        motion, amplitudes_um=amplitudes_um, active=motion.active | (amplitudes_um != 0)
    )
    return evolve(motion, mean_um=motion.mean_um + cycle_um.mean() * gasps.per_um)
