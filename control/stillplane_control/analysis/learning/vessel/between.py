"""Learns a vessel from the pauses between its breaths, and then the breaths against that vessel.

A rhythm blurs breaths of which no two are alike, and cannot start on one that leaves the sweep.
In a pause only the heart moves the vessel, so its shape is fitted through no blur.
"""

import numpy as np
from attrs import evolve, frozen
from scipy import optimize

from stillplane_control.analysis.learning.choice import Choice
from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.learning.vessel.breaths import fit_breaths
from stillplane_control.analysis.learning.vessel.chords import (
    Edges,
    centred_chords,
    find_edges,
)
from stillplane_control.analysis.learning.vessel.learn import learn_vessel
from stillplane_control.analysis.learning.vessel.pauses import find_pauses, outruns
from stillplane_control.analysis.motion.gasps import Gasps
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.motion.solver import Estimate
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.vessel.geometry import (
    ACROSS,
    AXIS_UM,
    CHANNELS,
    RADIUS,
    YAW,
    Section,
    WallPoints,
)
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.arrays import Floats

_AT_REST_UM = 2.0  # RMS of slow motion in the pauses; more is the tail of a slow exhalation


@frozen(eq=False)
class Paused:
    """The `vessel` as the `resting` frames show it, and the breaths that came between them."""

    vessel: Learned
    resting: BinnedSweep
    gasps: Gasps
    regular: bool


def learn_between(
    binned: BinnedSweep, found: Edges, known: Physiology, delay_s: float | None
) -> Paused | None:
    """None if the vessel does not rest between its breaths, or if a rhythm will serve."""
    edges, stretch = found.points, found.stretch
    from_hz = known.heart_from_hz
    heart = evolve(known, rates_hz=(), breath_hz=(from_hz, from_hz))
    ventilated = known.breathing == "ventilated" or min(known.rates_hz, default=np.inf) < from_hz
    if (pauses := find_pauses(edges, stretch, heart, delay_s, ventilated)) is None:
        return None
    resting = binned.only(pauses.frames)
    vessel = learn_vessel(find_edges(resting), heart, delay_s, pauses.beating)
    if vessel.aperiodic_um > _AT_REST_UM:
        return None
    edges, estimate = _in_terms_of(edges, vessel)
    chords, off_um = centred_chords(edges, stretch, estimate)
    free = fit_breaths(chords, estimate, pauses.bumps, regular=False)
    fits = {"regular": fit_breaths(chords, estimate, free.bumps, regular=True), "free": free}
    kinds = ["regular"] if ventilated else fits
    choice = Choice("breaths", {name: fits[name].score for name in kinds})
    fit, per_um = fits[choice.chosen], np.eye(CHANNELS)[DEPTH]
    if fit is not free and not outruns(pauses.bumps, pauses.beating):
        return None
    per_um[[ACROSS, YAW]] = _aside_per_um(chords, off_um, fit.gasps)
    per_um[RADIUS] = fit.widening * vessel.motion.mean_um[RADIUS]
    gasps = evolve(fit.gasps, per_um=per_um)
    return Paused(evolve(vessel, choices=(choice,)), resting, gasps, fit is not free)


def _aside_per_um(chords: WallPoints, off_um: Floats, gasps: Gasps) -> Floats:
    """How far each µm of a breath shifts the vessel across itself, and yaws it."""
    along_um, _ = Section(chords.azimuth).along_across_um(chords.x_um, chords.y_um)
    rows = gasps.at(chords.times_s)[:, None] * np.vander(along_um / AXIS_UM, 2, increasing=True)
    fit = optimize.least_squares(lambda each: rows @ each - off_um, [0, 0], loss="soft_l1")
    return np.asarray(fit.x)


def _in_terms_of(edges: WallPoints, vessel: Learned) -> tuple[WallPoints, Estimate]:
    """The edges of all frames, and the vessel at rest as an estimate for them."""
    assert isinstance(vessel.specimen, VesselModel)
    section = vessel.specimen.section
    edges = evolve(edges, azimuth=section.azimuth, delay_s=vessel.delay_s)
    shape = [0, section.stretch, section.shear, 0, section.bend_across_um, section.bend_deeper_um]
    return edges, Estimate(vessel.motion.heartbeat(), np.array(shape))
