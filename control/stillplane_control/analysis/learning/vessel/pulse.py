"""Finds a vessel's heartbeat by its swelling, which depth hides from the residual's spectrum."""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.growth import Floors, grow
from stillplane_control.analysis.motion.physiology import fastest_rhythm_hz
from stillplane_control.analysis.motion.solver import Estimate, Solution, solve
from stillplane_control.analysis.vessel.geometry import RADIUS, WallPoints
from stillplane_control.arrays import Bools

_LEAST_PULSE_UM = 1.0  # of the radius; rough edges feign about half of this
_STANDS_OUT = 3.0  # over the harmonics that are no multiples of it


def with_pulse(edges: WallPoints, estimate: Estimate, floors: Floors) -> Solution:
    """A pulsing diameter must be found before depth is free to wander, or that would mimic it."""
    found = solve(edges, _heart_apart(edges, estimate), 1)
    for _ in range(2):  # the first round may be the one that finds the heart
        fundamentals = (found.motion.orders == 1) & found.motion.beating
        start = solve(edges, _swelling(found.estimate, fundamentals), 3)
        found = grow(edges, start, floors, edges.binned.max_hz)
    return found


def _heart_apart(edges: WallPoints, estimate: Estimate) -> Estimate:
    """A heart on a harmonic of the breath gives itself away, as only it swells the vessel."""
    motion, max_hz = estimate.motion, fastest_rhythm_hz(edges.binned.max_hz)
    quick = (motion.term_hz > motion.physiology.heart_from_hz) & (motion.term_hz < max_hz)
    if len(motion.frequencies_hz) != 1 or motion.hearts.any() or not quick.any():
        return estimate
    trial = solve(edges, _swelling(estimate, quick), 3).estimate
    sizes_um = np.abs(trial.motion.amplitudes_um[:, RADIUS])
    order = int(motion.terms[sizes_um.argmax(), 0])
    beats = motion.terms[:, 0] % order == 0
    if sizes_um.max() < max(_STANDS_OUT * sizes_um[~beats].max(initial=0), _LEAST_PULSE_UM):
        return estimate
    motion = trial.motion.keeping(_swelling(estimate, quick & beats).motion.active)
    terms = np.where(motion.terms % order, motion.terms * [1, 0], motion.terms // order * [0, 1])
    rates_hz, modulation = motion.frequencies_hz * [1, order], motion.modulation * [[1], [order]]
    motion = evolve(motion, frequencies_hz=rates_hz, terms=terms, modulation=modulation)
    return evolve(trial, motion=motion.keeping(motion.active))  # the breath may have no terms left


def _swelling(estimate: Estimate, terms: Bools) -> Estimate:
    active = estimate.motion.active.copy()
    active[:, RADIUS] |= terms
    return evolve(estimate, motion=evolve(estimate.motion, active=active))
