"""Prediction by the learned rhythms, which a Kalman filter keeps in step."""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.registration.reading import SLOTS, Observations, Reading
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean
from stillplane_control.compensation.prediction.gasp_timer import GaspTimer
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.compensation.prediction.rhythm_filter import RhythmFilter
from stillplane_control.settings import Target

_HEART_STRAYS_IN_S = 2.0  # by half a beat, at a rate that is 3 % off
_GASP_ERROR = 0.1  # of its depth: the heart coasts through it, or would take up what it leaves
_FILTERS = 4  # the best then starts within 45°, where a wave is still nearly straight
_FRAMES = 12  # three beats or so
_KEPT = 0.75  # of a filter's score, from frame to frame: all of them miss at first


class PhaseBank:
    """Finds a heart's phase by several filters: one far out of step would drag the rate away."""

    def __init__(self, leader: RhythmFilter, heart: int) -> None:
        self._leader, self._frames = leader, 0
        step = 2 * np.pi / _FILTERS
        self._members = [leader.turned(heart, each * step, step / 3) for each in range(_FILTERS)]
        self._scores_um2 = np.zeros(_FILTERS)

    @property
    def over(self) -> bool:
        return self._frames >= _FRAMES

    def observe(self, times_s: Floats, observed: Observations) -> None:
        """Learn from observations that were read against the leader's pose."""
        self._frames += 1
        self._scores_um2 *= _KEPT
        pose_um = self._leader.pose_um(times_s)
        for index, member in enumerate(self._members):
            member.advance(self._leader.time_s)
            apart_um = np.sum(observed.by_pose * (pose_um - member.pose_um(times_s)), axis=1)
            left_um = observed.residual_um + apart_um
            self._scores_um2[index] += mean(left_um**2)
            member.observe(times_s, evolve(observed, residual_um=left_um))
        best = self._members[int(self._scores_um2.argmin())]
        self._leader.state[:], self._leader.covariance[:] = best.state, best.covariance


class Rhythms:
    """A `Predictor` that is always ready, and the only one that foresees the whole pose."""

    ready = True

    def __init__(self, model: TrackModel, target: Target, time_s: float, period_s: float) -> None:
        self._specimen, self._target = model.specimen, target
        self.filter = RhythmFilter(model, time_s, period_s)
        self._gasps = GaspTimer(model.motion.gasps) if model.motion.gasps else None
        self._per_um = model.motion.gasps.per_um if model.motion.gasps else np.ones(1)
        self._heart = self.filter.heart
        self._bank: PhaseBank | None = None
        self._has_heart = bool(model.motion.beating.any())
        self._rest_um = model.specimen.target_um(model.motion.mean_um[None], target)
        self._rest_um -= model.motion.mean_um[DEPTH]

    def heartbeat_um(self, times_s: Floats) -> Floats | float:
        """What the heart adds to the target's depth."""
        if not self._has_heart:
            return 0.0
        pose_um = self.filter.heartbeat_pose_um(times_s)
        return self._specimen.target_um(pose_um, self._target) - self._rest_um

    def advance(self, start_s: float, middle_s: float) -> None:
        """Move on to a frame."""
        if middle_s > self.filter.time_s + _HEART_STRAYS_IN_S:
            self._heart = self.filter.heart
        self.filter.advance(middle_s)
        if self._gasps:
            self._gasps.advance(start_s)

    def learn(self, expected: Expectation, reading: Reading | None) -> None:
        if reading and len(reading.observed.row):  # in a very dim frame, no band is sure by itself
            observed, rows = reading.observed, np.arange(len(expected.times_s))
            own_um = expected.guesses_um[self] + self._gasp_correction_um(expected, reading)
            others_um = np.interp(observed.row, rows, expected.target_um - own_um)
            left_um = observed.residual_um + observed.by_pose[:, DEPTH] * others_um
            times_s = np.interp(observed.row, rows, expected.times_s)
            if self._gasps:
                unsure_um = _GASP_ERROR * self._gasps.depth_um(times_s)
                observed = evolve(observed, variance_um2=observed.variance_um2 + unsure_um**2)
            self._observer().observe(times_s, evolve(observed, residual_um=left_um))

    def target_um(self, times_s: Floats) -> Floats:
        return self.pose_and_target_um(times_s)[1]

    def pose_and_target_um(self, times_s: Floats) -> tuple[Floats, Floats]:
        pose_um = self.filter.pose_um(times_s)
        if self._gasps:
            pose_um[:, : len(self._per_um)] += np.outer(self._gasps.depth_um(times_s), self._per_um)
        return pose_um, self._specimen.target_um(pose_um, self._target)

    def _observer(self) -> RhythmFilter | PhaseBank:
        if self._heart is not None:  # only now, as the filter's variances may be set until then
            self._bank, self._heart = PhaseBank(self.filter, self._heart), None
        return self._bank if self._bank and not self._bank.over else self.filter

    def _gasp_correction_um(self, expected: Expectation, reading: Reading) -> Floats | float:
        """Time the gasp by a frame, and say what that changes in the guess at it."""
        if self._gasps is None:
            return 0.0
        times_s, guessed_um = expected.times_s, self._gasps.depth_um(expected.times_s)
        added_um = expected.seen_um(reading) - expected.guesses_um[self] + guessed_um
        some = (2 * np.arange(SLOTS) + 1) * len(times_s) // (2 * SLOTS)  # the middle of each slot
        self._gasps.observe(times_s[some], added_um[some], reading.variance_um2)
        return self._gasps.depth_um(times_s) - guessed_um
