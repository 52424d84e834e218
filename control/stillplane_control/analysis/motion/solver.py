"""Robust Gauss-Newton fit of a `Motion`, with a specimen's constants, to any kind of evidence."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from attrs import evolve, frozen
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from stillplane_control import work
from stillplane_control.analysis.motion.series import CHUNK, DEPTH, Motion
from stillplane_control.arrays import Bools, Floats, robust_sigma
from stillplane_control.errors import AnalysisError

_WORK_S = 1.3e-7  # an entry of the design: all of fitting a vessel, timed on one core
_OUTLIER_SIGMAS = 3.0
_GROSS_SIGMAS = 10.0
_STEP_SHARES = (1.0, 0.3, 0.1)  # a vessel seen only near its top has a long, curved valley to go
_MAY_WORSEN = 1.2
_FUNDAMENTAL_UM = 300.0  # prior size of a term, which falls with the square of its order
_LONGEST_STEP_UM = 300.0
_LONGEST_STEP_CYCLES = 0.2  # of phase, over the whole evidence
_RATE_SPREAD = 0.02
_HELD = 1e-12  # a spread that leaves no freedom
_STEEPNESS_GROUPS = 4
_APERIODIC_UM = 100.0
_BEND_RANGE_UM = (0.03, 100.0)


@frozen(eq=False)
class Misfit:
    """What evidence leaves unexplained, and how changes of pose and constants would explain it."""

    residual_um: Floats
    by_pose: Floats
    by_constants: Floats


class Evidence(Protocol):
    """Scalar measurements, each of the pose at one time."""

    @property
    def times_s(self) -> Floats:
        """When each was made."""

    @property
    def variance_um2(self) -> Floats:
        """The noise of each, up to a common factor."""

    @property
    def held_means(self) -> tuple[int, ...]:
        """The channels whose mean is left as it is, because a constant does the same."""

    def constant_spreads(self, has_spline: bool) -> Floats:
        """Say how far from zero each constant may plausibly be; 0 holds it where it is."""

    def misfit(self, pose_um: Floats, constants: Floats) -> Misfit:
        """Compare with a pose for each measurement."""


@frozen(eq=False)
class Estimate:
    """A motion and the constants that go with it."""

    motion: Motion
    constants: Floats


@frozen(eq=False)
class Solution:
    """An estimate with its misfit. `covariance` is that of the columns of `design`."""

    estimate: Estimate
    misfit: Misfit
    weights: Floats
    covariance: Floats

    @property
    def motion(self) -> Motion:
        return self.estimate.motion

    @property
    def scatter_um(self) -> float:
        """The typical residual."""
        return robust_sigma(self.misfit.residual_um)

    def plain_weights(self, evidence: "Evidence") -> Floats:
        """Weights that do not favour the measurements which agree with this solution."""
        return _cauchy_weights(evidence, self.misfit, _GROSS_SIGMAS)

    def amplitude_variance_um2(self) -> Floats:
        """The variance of each active amplitude, cosine and sine together."""
        channels, count = len(self.motion.mean_um), int(self.motion.active.sum())
        variances = np.diag(self.covariance)[channels : channels + 2 * count]
        return np.asarray(variances.reshape(2, count).sum(axis=0))

    def error_um(self, times_s: Floats, by_pose: Floats) -> float:
        """The RMS uncertainty of a mix of the channels, over these times."""
        mix = np.tile(by_pose, (len(times_s), 1))
        rows = design(self.motion, times_s, mix, np.zeros((len(mix), len(self.estimate.constants))))
        return float(np.sqrt(np.sum(rows @ self.covariance * rows) / max(len(rows), 1)))


def solve(
    evidence: Evidence, estimate: Estimate, steps: int, held_out: Bools | bool = False
) -> Solution:
    """Take this many steps, reweighting against outliers before each."""
    misfit, weights = _weigh(evidence, estimate)
    for _ in range(steps):
        taken, covariance = _step(evidence, estimate, misfit, np.where(held_out, 0, weights))
        allowed_um = _MAY_WORSEN * robust_sigma(misfit.residual_um)
        for share in _STEP_SHARES:
            estimate = taken(share)
            misfit, weights = _weigh(evidence, estimate)
            if robust_sigma(misfit.residual_um) <= allowed_um:
                break
    return Solution(estimate, misfit, weights, covariance)


def design(motion: Motion, times_s: Floats, by_pose: Floats, by_constants: Floats) -> Floats:
    """Columns for the mean, the active cosines, their sines, rates, modulation and constants."""
    phasors = motion.phasors(times_s)
    term, channel = np.nonzero(motion.active)
    waves = phasors[:, term] * by_pose[:, channel]
    by_turn = -(waves * motion.amplitudes_um[term, channel]).imag @ motion.terms[term]
    by_frequency = 2 * np.pi * (times_s - motion.epoch_s)[:, None] * by_turn
    modulated = by_turn.T[motion.modulated]
    by_modulation = [each[:, None] * motion.modulation_basis(times_s) for each in modulated]
    return np.hstack([by_pose, waves.real, -waves.imag, by_frequency, *by_modulation, by_constants])


def _weigh(evidence: Evidence, estimate: Estimate) -> tuple[Misfit, Floats]:
    misfit = evidence.misfit(estimate.motion.at(evidence.times_s), estimate.constants)
    return misfit, _cauchy_weights(evidence, misfit, _OUTLIER_SIGMAS)


def _cauchy_weights(evidence: Evidence, misfit: Misfit, sigmas: float) -> Floats:
    """A residual of this many sigmas counts half."""
    scores = misfit.residual_um / np.sqrt(evidence.variance_um2)
    scale = np.maximum(_scales(scores, np.abs(misfit.by_pose[:, DEPTH])), 1e-3)
    return np.asarray(1 / (evidence.variance_um2 * (scale**2 + (scores / sigmas) ** 2)))


def _scales(scores: Floats, by_depth: Floats) -> Floats | float:
    """The usual size of scores. Errors in depth spare the measurements that hardly depend on it."""
    if np.ptp(by_depth) < 0.1 or len(scores) < 50 * _STEEPNESS_GROUPS:
        return robust_sigma(scores)
    groups = np.array_split(np.argsort(by_depth), _STEEPNESS_GROUPS)
    middles = [by_depth[each].mean() for each in groups]
    return np.asarray(np.interp(by_depth, middles, [robust_sigma(scores[each]) for each in groups]))


def _step(
    evidence: Evidence, estimate: Estimate, misfit: Misfit, weights: Floats
) -> tuple[Callable[[float], Estimate], Floats]:
    """A way to take any share of the step, and the covariance."""
    motion = estimate.motion
    precision, value = _prior(evidence, estimate, np.asarray(misfit.by_pose.any(axis=0)))
    normal: Floats = np.diag(precision)
    gradient: Floats = -precision * value
    aperiodic = motion.aperiodic and _SplineBlock(evidence, motion, misfit, weights)
    for first in range(0, len(weights), CHUNK):
        some = slice(first, first + CHUNK)
        times_s = evidence.times_s[some]
        rows = design(motion, times_s, misfit.by_pose[some], misfit.by_constants[some])
        weighted = rows * weights[some, None]
        work.add(_WORK_S * rows.size)
        normal += rows.T @ weighted
        gradient += misfit.residual_um[some] @ weighted
        if aperiodic:
            aperiodic.couple(some, weighted)
    if aperiodic:
        normal, gradient = aperiodic.eliminate(normal, gradient)
    covariance = _invert(normal)
    change = covariance @ gradient

    def taken(share: float) -> Estimate:
        moved = motion
        if aperiodic and motion.aperiodic:
            values = motion.aperiodic.values + share * aperiodic.change(change)
            moved = evolve(motion, aperiodic=evolve(motion.aperiodic, values=values))
        return _apply(moved, estimate.constants, share * change)

    return taken, covariance


def _prior(evidence: Evidence, estimate: Estimate, shown: Bools) -> tuple[Floats, Floats]:
    """Precision and present value of each column; a value of 0 only damps the step.

    A channel that is not `shown` keeps its terms, which the prior alone would take to zero.
    """
    motion = estimate.motion
    term, channel = np.nonzero(motion.active)
    size_um = _FUNDAMENTAL_UM / motion.orders[term] ** 2
    amplitudes_um = motion.amplitudes_um[term, channel] * shown[channel]
    step_hz = _LONGEST_STEP_CYCLES / np.ptp(evidence.times_s)
    means, rhythms = np.ones_like(motion.mean_um), np.ones_like(motion.frequencies_hz)
    means[list(evidence.held_means)] = _HELD
    free = evidence.constant_spreads(motion.aperiodic is not None)
    constants = estimate.constants * (free > 0)
    modulation = motion.modulation[motion.modulated]
    turns = 2 * np.pi * motion.reach_s * np.abs(motion.frequencies_hz[motion.modulated])
    phases = np.outer(_RATE_SPREAD * turns, np.arange(1, modulation.shape[1] + 1) ** -2.0).ravel()
    spreads = [_LONGEST_STEP_UM * means, size_um, size_um, step_hz * rhythms, phases, free + _HELD]
    waves_um = amplitudes_um.real, amplitudes_um.imag
    values = [0 * means, *waves_um, 0 * rhythms, modulation.ravel(), constants]
    if motion.aperiodic is not None:  # a spline is fitted to what the rest of the motion leaves
        spreads[:-1] = [np.full(len(each), _HELD) for each in spreads[:-1]]
        values[:-1] = [0 * each for each in values[:-1]]
    return np.concatenate(spreads) ** -2.0, np.concatenate(values)


def _apply(motion: Motion, constants: Floats, change: Floats) -> Estimate:
    count = int(motion.active.sum())
    modulated = motion.modulation[motion.modulated].size
    sizes = [len(motion.mean_um), count, count, len(motion.frequencies_hz), modulated]
    mean_um, cosines_um, sines_um, frequencies_hz, turned, rest = np.split(change, np.cumsum(sizes))
    modulation = motion.modulation.copy()
    modulation[motion.modulated] += turned.reshape(-1, modulation.shape[1])
    amplitudes_um = motion.amplitudes_um.copy()
    amplitudes_um[motion.active] += cosines_um + 1j * sines_um
    motion = evolve(motion, mean_um=motion.mean_um + mean_um, amplitudes_um=amplitudes_um)
    rates_hz = motion.frequencies_hz + frequencies_hz
    motion = evolve(motion, frequencies_hz=rates_hz, modulation=modulation)
    return Estimate(motion, constants + rest)


def _invert(normal: Floats) -> Floats:
    try:
        scale = np.abs(np.diag(normal)) ** -0.5
        scaled = normal * np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        inverse = linalg.cho_solve(linalg.cho_factor(scaled), np.diag(scale))
        return np.asarray(inverse * scale[:, None])
    except (linalg.LinAlgError, ValueError) as error:
        raise AnalysisError(
            "The fit is degenerate: the frames do not pin the motion down. Sweep more depths, for "
            "longer."
        ) from error


class _SplineBlock:
    """The spline's banded share of the normal equations, eliminated in linear time."""

    def __init__(self, evidence: Evidence, motion: Motion, misfit: Misfit, weights: Floats) -> None:
        assert motion.aperiodic is not None
        spline = motion.aperiodic
        basis, bends = spline.basis(evidence.times_s), spline.bends()
        self._shape = spline.values.T.shape
        curves = range(self._shape[0])
        self._rows = sparse.hstack([basis * misfit.by_pose[:, [c]] for c in curves], format="csr")
        # Each curve may bend about as much as it has been seen to.
        seen_um = 2 * np.sqrt(np.mean((bends @ spline.values) ** 2, axis=0))
        bend_um = np.clip(np.where(seen_um > 0, seen_um, np.inf), *_BEND_RANGE_UM)
        ridge = sparse.eye_array(len(spline.values)) / _APERIODIC_UM**2
        prior = sparse.block_diag([bends.T @ bends / each**2 + ridge for each in bend_um])
        self._solve = splu((self._rows.T @ (self._rows * weights[:, None]) + prior).tocsc()).solve
        self._gradient = self._rows.T @ (weights * misfit.residual_um)
        self._gradient -= prior @ spline.values.T.ravel()
        self._coupling: Floats = np.zeros((len(self._gradient), 1))

    def couple(self, some: slice, weighted: Floats) -> None:
        self._coupling = self._coupling + self._rows[some].T @ weighted

    def eliminate(self, normal: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        response = self._solve(self._coupling)
        return normal - self._coupling.T @ response, gradient - response.T @ self._gradient

    def change(self, others: Floats) -> Floats:
        change = self._solve(self._gradient - self._coupling @ others)
        return np.asarray(change.reshape(self._shape).T)
