"""Finds how a rhythm's rate changed while it was watched, by trying all plausible courses.

A heart that wanders by a few per cent is a radian or more out of step at the ends of a sweep, which
is too far for a local fit to pull it in.
"""

import itertools

import numpy as np
from attrs import evolve
from scipy import fft

from stillplane_control.analysis.motion.series import DEPTH, Motion, unit_phasors
from stillplane_control.analysis.motion.solver import Evidence, Misfit, Solution
from stillplane_control.arrays import Bools, Floats

_MIN_CYCLES = 20.0  # with fewer, wander is within a local fit's reach
_BINS, _LENGTH = 64, 512
_MOST_TURNS = 9  # more or fewer cycles over the whole record: the sweep makes aliases 4 apart
_APART_TURNS = 2  # from any other rhythm
_MOST_STEPS, _STEP_RAD = np.array([12, 4]), 0.7
"""Steps of the second and third Legendre polynomial, each of which loses little of a match."""
_USUAL_S = 15.0  # the turns and bends above suit a record this long, and grow with a longer one
_MOST_LONGER = 2.0  # beyond this, the search would take seconds
_SIZE_UM = 30.0  # of a heartbeat, at most
_MUST_GAIN = 1.04
_SIGNIFICANT = 30.0  # chi-squared; the best of so many courses gains about 15 on noise


def retimed(evidence: Evidence, solution: Solution) -> Motion | None:
    """The motion with one rhythm on a clearly better course, if there is one."""
    motion, misfit, times_s = solution.motion, solution.misfit, evidence.times_s
    quick = np.flatnonzero(motion.length_s * motion.frequencies_hz > _MIN_CYCLES)
    if not len(quick):
        return None
    place = np.clip((times_s - motion.epoch_s) / motion.reach_s, -1, 1)
    bins = np.minimum((place + 1) / 2 * _BINS, _BINS - 1).astype(int)
    middles_s = motion.epoch_s + motion.reach_s * ((2 * np.arange(_BINS) + 1) / _BINS - 1)
    longer = np.clip(motion.length_s / _USUAL_S, 1, _MOST_LONGER)
    most = np.rint([*longer * _MOST_STEPS, 2 * (longer - 1)]).astype(int)  # and then of the fourth
    steps = (range(-each, each + 1) for each in most)
    courses = _STEP_RAD * np.array(list(itertools.product(*steps)))
    demodulated = unit_phasors(-courses @ motion.modulation_basis(middles_s)[:, :3].T)
    turns = fft.fftfreq(_LENGTH, 1 / _BINS)
    phasors, phases = motion.phasors(times_s), motion.phases(times_s)
    steady = evolve(motion, modulation=0 * motion.modulation).phases(times_s)
    weights = solution.plain_weights(evidence)
    for rhythm in quick:
        own = motion.terms[:, rhythm] != 0
        own_um = np.sum((phasors[:, own] @ motion.amplitudes_um[own]).real * misfit.by_pose, axis=1)
        strongest = np.abs(motion.amplitudes_um[own]).max(axis=0).argmax()
        if not misfit.by_pose[:, strongest].any():  # this evidence is blind to it
            continue
        mixes = _independent(misfit.by_pose[:, sorted({DEPTH, int(strongest)})], weights)
        gradients = weights * (misfit.residual_um + own_um)
        present = np.sum(np.abs((gradients * np.exp(-1j * phases[:, rhythm])) @ mixes) ** 2)
        gradients = gradients * np.exp(-1j * steady[:, rhythm])
        sums = np.zeros((_BINS, mixes.shape[1]), complex)
        np.add.at(sums, bins, gradients[:, None] * mixes)
        scores = np.sum(np.abs(fft.fft(demodulated * sums.T[:, None], _LENGTH)) ** 2, axis=0)
        others = motion.length_s * (motion.frequencies_hz - motion.frequencies_hz[rhythm])
        apart = np.abs(turns[:, None] - np.delete(others, rhythm))
        taken = apart.min(axis=1, initial=9) < _APART_TURNS
        scores[:, taken | (np.abs(turns) > longer * _MOST_TURNS)] = 0
        if scores.max() > _MUST_GAIN * present + _SIGNIFICANT:
            course, faster = np.unravel_index(scores.argmax(), scores.shape)
            frequencies_hz, modulation = motion.frequencies_hz.copy(), motion.modulation.copy()
            frequencies_hz[rhythm] += turns[faster] / motion.length_s
            modulation[rhythm] = np.append(courses[course], 0) + 1e-9
            motion = evolve(motion, frequencies_hz=frequencies_hz, modulation=modulation)
            seen = evolve(misfit, residual_um=misfit.residual_um + own_um)
            return _refitted(motion, own, times_s, seen, weights)
    return None


def _refitted(
    motion: Motion, terms: Bools, times_s: Floats, seen: Misfit, weights: Floats
) -> Motion:
    """Fit some terms anew. At a size of zero, the next step would straighten their course again."""
    term, channel = np.nonzero(motion.active & terms[:, None])
    waves = motion.phasors(times_s)[:, term] * seen.by_pose[:, channel]
    rows = np.hstack([waves.real, -waves.imag])
    normal = rows.T * weights @ rows + np.eye(rows.shape[1]) / _SIZE_UM**2
    cosines_um, sines_um = np.split(np.linalg.solve(normal, weights * seen.residual_um @ rows), 2)
    amplitudes_um = motion.amplitudes_um.copy()
    amplitudes_um[term, channel] = cosines_um + 1j * sines_um
    return evolve(motion, amplitudes_um=amplitudes_um)


def _independent(by_pose: Floats, weights: Floats) -> Floats:
    """Mixes of the channels whose chi-squared add up."""
    information = by_pose.T * weights @ by_pose / 2 + 1e-9 * np.eye(by_pose.shape[1])
    return np.asarray(by_pose @ np.linalg.inv(np.linalg.cholesky(information)).T)
