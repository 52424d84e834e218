"""Learns the motion again from the depths that a held plane showed.

A sweep sees a vessel's top only now and then, so it can miss gasps or a heartbeat, or mistake one
for the other. The first seconds of a rehearsal see it all the time.
"""

from collections.abc import Iterator

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.track.binned import fastest_term_hz
from stillplane_control.analysis.track.growth import Floors
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH, HEART_FROM_HZ, Motion
from stillplane_control.analysis.track.selection import choose_model, wander_rms_um, with_gasps
from stillplane_control.analysis.track.solver import Estimate, Misfit
from stillplane_control.arrays import Floats, Ints
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import Target

_FLOORS = Floors(depth_um=0.05, deformation_um=np.inf, rhythm_um=0.2, wander_um=0.3, max_rhythms=2)
_FAR_STRONGER = 2.0  # two fits of one heart differ by less, even if one saw it blurred
_PLAIN_HEART_UM = 2.0  # RMS; a sweep through gasps feigns none so large
_SAME_RHYTHM = 0.12  # of its rate: a heart strays so far between a sweep and a rehearsal


@frozen(eq=False)
class _Trace:
    """`Evidence`: the target's own depth."""

    times_s: Floats
    depths_um: Floats
    held_means = ()

    @property
    def variance_um2(self) -> Floats:
        return np.ones(len(self.times_s))

    def constant_spreads(self, wandering: bool) -> Floats:
        return np.zeros(0)

    def misfit(self, pose_um: Floats, constants: Floats) -> Misfit:
        ones = np.ones((len(pose_um), 1))
        return Misfit(self.depths_um - pose_um[:, DEPTH], ones, ones[:, :0])


def relearned(
    model: TrackModel, target: Target, times_s: Floats, depths_um: Floats, period_s: float
) -> TrackModel | None:
    """A better model, if these depths of the target show gasps, or a heart that it lacks."""
    trace, max_hz = _Trace(times_s, depths_um), fastest_term_hz(period_s)
    still = Estimate(Motion.still(np.median(depths_um, keepdims=True), times_s), np.zeros(0))
    try:
        solution = choose_model(trace, still, _FLOORS, max_hz)
        solution = with_gasps(trace, solution, _FLOORS, max_hz, earlier=model.motion)
    except AnalysisError:
        return None
    found = solution.motion
    if not (
        _has_a_truer_heart(found, model.motion)
        or (found.gasps and not _loses_the_heart(found, model.motion))
    ):
        return None
    if found.gasps:  # one that was half seen is left at the spline's end
        found = evolve(found, wander=None)
    motion = _in_all_channels(found, model, target)
    return evolve(model, motion=motion, wander_um=wander_rms_um(trace, solution))


def _has_a_truer_heart(found: Motion, swept: Motion) -> bool:
    """A sweep that misses the heart may take a faint beat of it with the breath for one."""
    (new_hz, new_um), (old_hz, old_um) = (_strongest(each, quick=True) for each in (found, swept))
    other = abs(new_hz - old_hz) > _SAME_RHYTHM * old_hz and new_um > _FAR_STRONGER * old_um
    return other and (found.wander is None or not old_hz)  # only a clean fit unseats a known heart


def _loses_the_heart(found: Motion, swept: Motion) -> bool:
    """A vessel would then swell unforeseen, which a frame cannot tell from depth."""
    (new_hz, _), (old_hz, old_um) = (_strongest(each, quick=True) for each in (found, swept))
    return old_um > _PLAIN_HEART_UM and abs(new_hz - old_hz) > _SAME_RHYTHM * old_hz


def _strongest(motion: Motion, quick: bool) -> tuple[float, float]:
    """The rate in Hz and size in µm of the heart if `quick`, else of the breath; or zeros."""
    sizes_um = motion.rhythm_rms_um() * ((motion.frequencies_hz > HEART_FROM_HZ) == quick)
    if not sizes_um.any():
        return 0.0, 0.0
    return float(motion.frequencies_hz[sizes_um.argmax()]), float(sizes_um.max())


def _in_all_channels(found: Motion, model: TrackModel, target: Target) -> Motion:
    """Give a motion of the target the old model's shape, and what else its rhythms moved."""
    old, channels = model.motion, len(model.motion.mean_um)
    poses_um = old.mean_um + np.eye(channels + 1, channels, -1)
    rest_um, by_channel = np.split(model.gauge.target_um(poses_um, target), [1])
    by_channel -= rest_um
    motion = found.widened(channels)
    amplitudes_um = motion.amplitudes_um.copy()
    for term, was in _same_terms(found, old):
        seen_um, whole_um = found.amplitudes_um[term, DEPTH], old.amplitudes_um[was]
        whole_um = whole_um * np.exp(1j * (np.angle(seen_um) - np.angle(whole_um @ by_channel)))
        amplitudes_um[term] += whole_um
        amplitudes_um[term, DEPTH] -= whole_um @ by_channel
    motion = evolve(motion, amplitudes_um=amplitudes_um, active=amplitudes_um != 0)
    return evolve(motion, mean_um=old.mean_um).moved(DEPTH, found.mean_um[DEPTH] - rest_um[0])


def _same_terms(new: Motion, old: Motion) -> Iterator[Ints]:
    """Pairs of terms that are the same harmonic of the same heart or breath."""
    for quick in (True, False):
        (new_hz, _), (old_hz, _) = _strongest(new, quick), _strongest(old, quick)
        if abs(new_hz - old_hz) < _SAME_RHYTHM * old_hz:
            yield from np.argwhere(np.isclose(new.term_hz[:, None] / new_hz, old.term_hz / old_hz))
