"""Where the rhythm filter starts: its state, how far that is off, and how fast it may wander."""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Bools, Floats, Ints

# How fast each state may wander, per root second, until the readings say otherwise.
_BASELINE_UM = 0.05
_BASELINE_UM_PER_S = 0.02
_PHASE = 0.001
_RELATIVE_RATE = 0.0003
_RELATIVE_SIZE = 0.002
_SHAPE_UM = 0.003
_UNSTEADY = 12.0  # times as fast, for a rhythm that wandered while it was watched
_RATE_PER_UNSTEADINESS = 0.4  # most of what a free breath leaves is due to its changing rate
_RESTLESSNESS_PER_S3 = 400.0  # the growth in variance of the speed, per µm² of irregular motion

_SHAPE_SHARE = 0.002  # of a breath's RMS, in each harmonic: a sweep times a large one no better
_MAX_PHASE_SIGMA = 1.0
_HEART_RATE_SIGMA = 0.02  # it strays so far within seconds, however steady it was in the sweep
_RATE_RANGE = (0.8, 1.25)  # how far from its learned rate a rhythm is followed
_MAX_DRIFT_UM_PER_S = 3.0
_SIZE_RANGE = (-0.6, 1.0)
_SPARE_HARMONICS = 3
_FASTEST_SPARE_HZ = 26.0  # few drives follow more
_BELOW_FRAME_RATE = 0.87  # leaves room for a heart to quicken
_ROW_ERROR_UM = 0.1


def with_terms_to_follow(motion: Motion, period_s: float) -> Motion:
    """Add harmonics that were too faint to learn in the sweep, as they show once a plane is held.

    Faint ones near the frame rate go: they stand for rows that read wrong in every frame.
    """
    fastest_hz = min(_FASTEST_SPARE_HZ, _BELOW_FRAME_RATE / period_s)
    faint = np.abs(motion.amplitudes_um).max(axis=1, initial=0) < _ROW_ERROR_UM
    doubtful = faint & (motion.orders > 1) & (np.abs(motion.term_hz) > _BELOW_FRAME_RATE / period_s)
    if doubtful.any():
        motion = motion.only(~doubtful)
    for axis, top, hz in zip(motion.axes, motion.top_harmonics, motion.frequencies_hz, strict=True):
        for order in range(1, min(top + _SPARE_HARMONICS, int(fastest_hz / abs(hz))) + 1):
            motion = motion.with_term(order * axis, DEPTH)
    return motion


def first_state(motion: Motion, time_s: float) -> Floats:
    """The learned motion, carried on to this time."""
    now, motion = np.array([time_s]), evolve(motion, gasps=None)
    baseline_um = (motion.at(now) - (motion.phasors(now) @ motion.amplitudes_um).real)[0, DEPTH]
    phases, later = motion.phases(np.array([time_s, time_s + 1]))
    shape_um = motion.amplitudes_um[:, DEPTH].copy().view(float)
    return np.concatenate([[baseline_um, 0], phases, later - phases, 0 * phases, shape_um])


def bounds(model: TrackModel) -> Floats:
    """The lowest and highest that each entry of the state may be, a row each."""
    rates = 2 * np.pi * model.motion.frequencies_hz
    free = np.array([-1e12, 1e12])
    speed = free if model.restless else np.array([-1, 1]) * _MAX_DRIFT_UM_PER_S
    return np.column_stack([
        free, speed, *[free] * len(rates), *np.outer(rates, _RATE_RANGE),
        *[_SIZE_RANGE] * len(rates), *[free] * 2 * len(model.motion.terms),
    ])  # fmt: skip


def first_sigmas(model: TrackModel) -> Floats:
    """How far each state may be off when tracking begins, seconds after the model was learned."""
    motion, ones = model.motion, np.ones(len(model.motion.frequencies_hz))
    unsteady = _unsteadiness(model)
    turned, hearts = np.abs(motion.modulation).sum(axis=1), are_hearts(motion)
    size_um = motion.rhythm_rms_um().max(initial=0)
    rate_sigmas = 0.0003 + 0.3 * unsteady + _HEART_RATE_SIGMA * hearts
    return np.concatenate([
        [2 + model.aperiodic_um, 0.1],
        np.minimum(0.005 + 4 * unsteady + 2 * turned + hearts, _MAX_PHASE_SIGMA),
        rate_sigmas * 2 * np.pi * motion.frequencies_hz + 3 * turned / motion.reach_s,
        (0.005 + unsteady) * ones,
        max(0.05 + 0.05 * min(model.aperiodic_um, 5), _SHAPE_SHARE * size_um) * _reshapes(motion),
    ])  # fmt: skip


def first_drifts(model: TrackModel) -> tuple[Floats, Ints]:
    """The growth of each state's variance per second, and the group in which that is tuned."""
    motion, rhythms = model.motion, len(model.motion.frequencies_hz)
    drifts = model.aperiodic_um > _UNSTEADY * _BASELINE_UM
    unsteady = np.where(motion.modulated | are_hearts(motion) | drifts, _UNSTEADY, 1.0)
    of_breaths = np.where(are_hearts(motion), 0, _RATE_PER_UNSTEADINESS * _unsteadiness(model))
    rate_shares = np.maximum(_RELATIVE_RATE * unsteady, of_breaths)
    restless = _RESTLESSNESS_PER_S3 * model.aperiodic_um**2 * model.restless
    spreads = np.concatenate([
        [_BASELINE_UM, np.sqrt(_BASELINE_UM_PER_S**2 + restless)],
        _PHASE * unsteady,
        rate_shares * 2 * np.pi * motion.frequencies_hz,
        _RELATIVE_SIZE * unsteady,
        _SHAPE_UM * _reshapes(motion),
    ])  # fmt: skip
    own = 2 + 3 * rhythms
    of_term = (motion.terms != 0).argmax(axis=1) if rhythms else np.zeros(0, int)
    return spreads**2, np.append(np.arange(own), own + np.repeat(of_term, 2))


def are_hearts(motion: Motion) -> Bools:
    """Which rhythms are quick, and beat beside a breath."""
    sizes_um = motion.rhythm_rms_um()
    beside = (sizes_um < sizes_um.max(initial=0)) | (motion.gasps is not None)
    return np.asarray(motion.hearts & beside)


def _unsteadiness(model: TrackModel) -> float:
    """The motion that follows no rhythm, as a share of that which does."""
    return min(model.aperiodic_um / float(np.linalg.norm(model.motion.rhythm_rms_um()) + 1e-9), 0.3)


def _reshapes(motion: Motion) -> Floats:
    """1 for the cosines and sines that may change.

    A fundamental may not: phase and size do the same, and take the other channels along.
    """
    return np.repeat(1.0 * (motion.active[:, DEPTH] & (motion.orders > 1)), 2)
