"""Learns the motion again from the depths that a held plane showed.

A sweep sees a vessel's top only now and then, so it can miss gasps or a heartbeat, or mistake one
for the other. A held plane is seen all the time, also when the ventilator is turned up.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.motion.growth import Floors
from stillplane_control.analysis.motion.line_up import DepthSamples, lined_up
from stillplane_control.analysis.motion.physiology import fastest_banded_term_hz
from stillplane_control.analysis.motion.selection import aperiodic_rms_um, choose_model, with_gasps
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate, Misfit
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import Target

_FLOORS = Floors(0.05, deformation_um=np.inf, rhythm_um=0.2, aperiodic_um=0.3, max_rhythms=2)
_FAILURES = AnalysisError, np.linalg.LinAlgError  # which cost a candidate, and not the hold
_TURNED_UP_BY = 0.4
_AFRESH_FROM_S = 3.0  # a few breaths
_SAME_RHYTHM = 0.12  # of its rate: a heart strays so far between a sweep and locking on


@frozen(eq=False)
class _HeldDepths:
    """`Evidence`: the target's own depth."""

    times_s: Floats
    depths_um: Floats
    variance_um2: Floats
    held_means = ()

    def constant_spreads(self, has_spline: bool) -> Floats:
        return np.zeros(0)

    def misfit(self, pose_um: Floats, constants: Floats) -> Misfit:
        ones = np.ones((len(pose_um), 1))
        return Misfit(self.depths_um - pose_um[:, DEPTH], ones, ones[:, :0])


def candidates(
    model: TrackModel, target: Target, times_s: Floats, depths_um: Floats, period_s: float
) -> dict[str, TrackModel]:
    """By name: the old model at other phases and rates, and one that starts afresh."""
    found, old = {}, model.motion
    if model.frequencies_hz and not model.restless:
        rest_um, by_channel = model.target_mix(target)
        below_um = depths_um - rest_um + old.mean_um[DEPTH]
        seen = DepthSamples.of_depths(times_s, below_um, by_channel)
        with suppress(*_FAILURES):
            motion, _ = lined_up(old, seen, turned_up_by=0 if old.gasps else _TURNED_UP_BY)
            motion = evolve(motion, gasps=old.gasps).with_modulation(old.modulated)
            found["retuned"] = evolve(model, motion=motion)
    if np.ptp(times_s) > _AFRESH_FROM_S:
        with suppress(*_FAILURES):
            trace = _HeldDepths(times_s, depths_um, np.ones(len(times_s)))
            found["refitted"] = _afresh(model, target, trace, period_s)
    return found


def _afresh(model: TrackModel, target: Target, trace: _HeldDepths, period_s: float) -> TrackModel:
    max_hz = fastest_banded_term_hz(period_s, model.specimen.grid.bands)
    still = Motion.still(np.median(trace.depths_um, keepdims=True), trace.times_s)
    still = still.knowing(model.motion.physiology)
    solution = choose_model(trace, Estimate(still, np.zeros(0)), _FLOORS, max_hz)
    solution = with_gasps(trace, solution, _FLOORS, max_hz)
    found = solution.motion
    if found.gasps:  # one that was half seen is left at the spline's end
        found = evolve(found, aperiodic=None)
    motion = _in_all_channels(found, model, target)
    return evolve(model, motion=motion, aperiodic_um=aperiodic_rms_um(trace, solution))


def _strongest(motion: Motion, quick: bool) -> tuple[float, float]:
    """The rate in Hz and size in µm of the heart if `quick`, else of the breath; or zeros."""
    sizes_um = motion.rhythm_rms_um() * (motion.hearts == quick)
    if not sizes_um.any():
        return 0.0, 0.0
    return float(motion.frequencies_hz[sizes_um.argmax()]), float(sizes_um.max())


def _in_all_channels(found: Motion, model: TrackModel, target: Target) -> Motion:
    """Give a motion of the target the old model's shape, and what else its rhythms moved."""
    old, channels = model.motion, len(model.motion.mean_um)
    rest_um, by_channel = model.target_mix(target)
    motion = found.widened(channels)
    amplitudes_um = motion.amplitudes_um.copy()
    for term, was in _same_terms(found, old):
        seen_um, whole_um = found.amplitudes_um[term, DEPTH], old.amplitudes_um[was]
        whole_um = whole_um * np.exp(1j * (np.angle(seen_um) - np.angle(whole_um @ by_channel)))
        amplitudes_um[term] += whole_um
        amplitudes_um[term, DEPTH] -= whole_um @ by_channel
    motion = evolve(motion, amplitudes_um=amplitudes_um, active=amplitudes_um != 0)
    return evolve(motion, mean_um=old.mean_um).moved(DEPTH, found.mean_um[DEPTH] - rest_um)


def _same_terms(new: Motion, old: Motion) -> Iterator[Ints]:
    """Pairs of terms that are the same harmonic of the same heart or breath."""
    for quick in (True, False):
        (new_hz, _), (old_hz, _) = _strongest(new, quick), _strongest(old, quick)
        if abs(new_hz - old_hz) < _SAME_RHYTHM * old_hz:
            yield from np.argwhere(np.isclose(new.term_hz[:, None] / new_hz, old.term_hz / old_hz))
