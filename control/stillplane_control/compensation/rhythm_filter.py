"""Follows the phase, frequency, size and shape of each rhythm, and the baseline under them."""

import numpy as np

from stillplane_control.analysis.track.gauge import Marks
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH, Complexes, Motion, unit_phasors
from stillplane_control.arrays import Floats

# How fast each state may wander, per root second, at an agility of 1.
_BASELINE_UM = 0.05
_BASELINE_UM_PER_S = 0.02
_RELATIVE_RATE = 0.002
_RELATIVE_SIZE = 0.004
_SHAPE_UM = 0.002

_AGILITY_RANGE = (0.01, 300.0)
_ADAPTATION = 0.04
_USUAL_SURPRISE = 0.7  # chi-squared of one frame; a little under 1, to lean toward agility
_SHOCK = 16.0
_SHOCKS_FOR_SHIFT = 4
_UNMODELLED_UM = 0.08  # in each channel besides depth; a slight lean would else read as speed
_TIME_JITTER_S = 5e-5
_RESTLESSNESS_PER_S3 = 400.0  # the growth in variance of the speed, per µm² of irregular motion
_MAX_PHASE_DOUBT = 1.0
_RATE_RANGE = (0.8, 1.25)
_MAX_CREEP_UM_PER_S = 3.0
_SIZE_RANGE = (-0.6, 1.0)
_PULSE_JITTER_S = 0.002


class RhythmFilter:
    """An extended Kalman filter around a learned model. It can coast on it for as long as needed.

    The state is the baseline and its speed; then phase, rate and relative size of each rhythm;
    then the cosine and sine in depth of each term.
    """

    def __init__(self, model: TrackModel, time_s: float) -> None:
        self._motion = motion = model.motion
        rhythms, self._terms = len(motion.frequencies_hz), motion.terms.astype(float)
        self._phase, self._rate, self._size = (
            slice(2 + i * rhythms, 2 + (i + 1) * rhythms) for i in range(3)
        )
        self._shape = slice(2 + 3 * rhythms, None)
        self._involves = (motion.terms != 0).astype(float)
        self._learned_rate = 2 * np.pi * motion.frequencies_hz
        phase, later = motion.phases(np.array([time_s, time_s + 1]))
        rate = later - phase
        self._time_s = time_s
        now = np.array([time_s])
        baseline_um = (
            motion.at(now)[0, DEPTH] - (motion.phasors(now) @ motion.amplitudes_um).real[0, DEPTH]
        )
        shape_um = motion.amplitudes_um[:, DEPTH].copy().view(float)
        self._state = np.concatenate([[baseline_um, 0], phase, rate, 0 * rate, shape_um])
        self._covariance = np.diag(_first_doubts(model) ** 2)
        self._noise = _drifts(model.motion) ** 2
        self._restlessness = _RESTLESSNESS_PER_S3 * model.wander_um**2 if model.irregular else 0.0
        self._agility = 1.0 if model.steady else 10.0
        self._shocks = 0
        self._sizes_um = 2 * motion.rhythm_rms_um()

    @property
    def jolted(self) -> bool:
        """Whether the last frame was one of a few that lay far from all expectation."""
        return 0 < self._shocks <= _SHOCKS_FOR_SHIFT

    @property
    def periods_s(self) -> Floats:
        return np.asarray(2 * np.pi / self._state[self._rate])

    def phases(self, times_s: Floats) -> Floats:
        """In radians, a row for each time and a column for each rhythm."""
        turned = np.outer(times_s - self._time_s, self._state[self._rate])
        return np.asarray(self._state[self._phase] + turned)

    def pose_um(self, times_s: Floats) -> Floats:
        pose_um = (self._phasors(times_s) @ self._amplitudes_um()).real + self._motion.mean_um
        baseline_um = self._state[0] + self._state[1] * np.minimum(
            times_s - self._time_s, self._trend_s
        )
        pose_um[:, DEPTH] += baseline_um - self._motion.mean_um[DEPTH]
        return np.asarray(pose_um)

    def advance(self, time_s: float) -> None:
        """Move the state to a later time."""
        step_s = time_s - self._time_s
        if step_s <= 0:
            return
        transition = np.eye(len(self._state))
        transition[0, 1] = min(step_s, self._trend_s)
        transition[1, 1] = np.exp(-step_s / self._trend_s)
        transition[self._phase, self._rate] = step_s * np.eye(len(self._learned_rate))
        noise = self._noise * self._agility
        noise[1] += self._restlessness
        self._covariance += np.diag(noise * step_s)
        self._covariance = transition @ self._covariance @ transition.T
        self._state, self._time_s = transition @ self._state, time_s

    def variance_um2(self) -> float:
        """How uncertain the depth is at the state's own time."""
        by_pose = np.eye(len(self._motion.mean_um))[[DEPTH]]
        (row,) = self._rows(np.array([self._time_s]), by_pose)
        return float(row @ self._covariance @ row)

    def doubt_baseline(self, by_um: float) -> None:
        """Allow for a specimen that may have shifted by about this much."""
        self._covariance[0, 0] += by_um**2

    def observe(self, times_s: Floats, marks: Marks) -> None:
        """Learn from marks that were read against this filter's own pose."""
        rows = self._rows(times_s, marks.by_pose)
        speed = rows[:, self._phase] @ self._state[self._rate]
        variances_um2 = marks.variance_um2 + (_TIME_JITTER_S * speed) ** 2
        # Far from the right phase a rhythm is no straight line, so the filter must go gently.
        bend_um = np.abs(self._amplitudes_um()).max(axis=1) @ self._terms**2
        phase_variance = np.diag(self._covariance)[self._phase]
        variances_um2 += np.sum(np.minimum(bend_um * phase_variance, self._sizes_um) ** 2)
        others_um = _UNMODELLED_UM * marks.by_pose[:, DEPTH + 1 :]
        noise = np.diag(variances_um2) + others_um @ others_um.T
        noise = self._weigh_surprise(rows, marks.residual_um, noise)
        self._correct(rows, marks.residual_um, noise)

    def observe_phase(self, rhythm: int, time_s: float, error: float) -> None:
        """Learn that a rhythm was this many radians further on than `phases` says."""
        row = np.zeros((1, len(self._state)))
        row[0, self._phase.start + rhythm], row[0, self._rate.start + rhythm] = (
            1,
            time_s - self._time_s,
        )
        jitter = _PULSE_JITTER_S * self._learned_rate[rhythm]
        self._correct(row, np.array([error]), np.array([[jitter**2]]))

    @property
    def _trend_s(self) -> float:
        """How long the baseline keeps its speed."""
        return 0.1 if self._restlessness else 20.0

    def _rows(self, times_s: Floats, by_pose: Floats) -> Floats:
        """How readings with these sensitivities depend on the state."""
        phasors, since_s = self._phasors(times_s), (times_s - self._time_s)[:, None]
        by_depth = by_pose[:, [DEPTH]]
        by_phase = -(phasors * (by_pose @ self._amplitudes_um().T)).imag @ self._terms
        by_size = (phasors * self._state[self._shape].view(complex)).real @ self._involves
        by_shape = (phasors.conj() * self._gains()).view(float)
        return np.hstack([
            by_depth, by_depth * since_s, by_phase, by_phase * since_s, by_depth * by_size,
            by_depth * by_shape,
        ])  # fmt: skip

    def _weigh_surprise(self, rows: Floats, residuals_um: Floats, noise: Floats) -> Floats:
        """Adapt to how far a frame lies from what was expected, and return the noise to assume.

        Steady surprise means the rhythms are less steady than assumed. One shock is taken for a
        bad frame, but several in a row for a specimen that has shifted.
        """
        by_depth = rows[:, 0]
        expected = rows @ self._covariance @ rows.T + noise
        weights = np.linalg.solve(expected, by_depth)
        information = float(weights @ by_depth) + 1e-12
        shift_um = float(weights @ residuals_um) / information
        surprise = shift_um**2 * information
        self._agility *= np.exp(_ADAPTATION * (min(surprise, _SHOCK) - _USUAL_SURPRISE))
        self._agility = float(np.clip(self._agility, *_AGILITY_RANGE))
        self._shocks = self._shocks + 1 if surprise > _SHOCK else 0
        # Nor is any frame trusted more than it agrees with the filter once that shift is allowed for.
        left_um = residuals_um - shift_um * by_depth
        misfit = float(left_um @ np.linalg.solve(expected, left_um)) / len(left_um)
        if misfit > _SHOCK:
            noise = noise + np.eye(len(noise)) * np.mean(left_um**2) * (1 - _SHOCK / misfit)
        if self._shocks >= _SHOCKS_FOR_SHIFT:
            self.doubt_baseline(shift_um)
        elif self._shocks:
            return np.asarray(noise + np.outer(by_depth, by_depth) * shift_um**2 / _SHOCK)
        return noise

    def _correct(self, rows: Floats, residuals: Floats, noise: Floats) -> None:
        cross = self._covariance @ rows.T
        gain = cross @ np.linalg.inv(rows @ cross + noise)
        self._state += gain @ residuals
        shrunk = self._covariance - gain @ cross.T
        self._covariance = (shrunk + shrunk.T) / 2
        self._state[self._rate] = np.clip(
            self._state[self._rate], *np.outer(_RATE_RANGE, self._learned_rate)
        )
        if not self._restlessness:
            self._state[1] = np.clip(self._state[1], -_MAX_CREEP_UM_PER_S, _MAX_CREEP_UM_PER_S)
        self._state[self._size] = np.clip(self._state[self._size], *_SIZE_RANGE)

    def _phasors(self, times_s: Floats) -> Complexes:
        return unit_phasors(self.phases(times_s) @ self._terms.T)

    def _gains(self) -> Floats:
        return np.asarray(1 + self._involves @ self._state[self._size])

    def _amplitudes_um(self) -> Complexes:
        amplitudes_um = self._motion.amplitudes_um.copy()
        amplitudes_um[:, DEPTH] = self._state[self._shape].view(complex) * self._gains()
        return amplitudes_um


def _first_doubts(model: TrackModel) -> Floats:
    """How far each state may be off when tracking begins, seconds after the model was learned."""
    motion, ones = model.motion, np.ones(len(model.motion.frequencies_hz))
    unsteady = min(model.wander_um / (np.linalg.norm(motion.rhythm_rms_um()) + 1e-9), 0.3)
    bent = np.abs(motion.bends).sum(axis=1)
    return np.concatenate([
        [2 + model.wander_um, 0.1],
        np.minimum(0.005 + 4 * unsteady + 2 * bent, _MAX_PHASE_DOUBT),
        (0.0003 + 0.3 * unsteady) * 2 * np.pi * motion.frequencies_hz + 3 * bent / motion.reach_s,
        (0.005 + unsteady) * ones,
        (0.05 + 0.05 * min(model.wander_um, 5)) * np.repeat(motion.active[:, DEPTH], 2),
    ])  # fmt: skip


def _drifts(motion: Motion) -> Floats:
    ones = np.ones(len(motion.frequencies_hz))
    return np.concatenate([
        [_BASELINE_UM, _BASELINE_UM_PER_S],
        0 * ones,
        _RELATIVE_RATE * 2 * np.pi * motion.frequencies_hz,
        _RELATIVE_SIZE * ones,
        _SHAPE_UM * np.repeat(motion.active[:, DEPTH], 2),
    ])  # fmt: skip
