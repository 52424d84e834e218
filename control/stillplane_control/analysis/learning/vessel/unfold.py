"""Untangles motion so large that a local fit takes wrong turns.

A chord looks the same above and below the axis. Here every edge votes for both depths, every dark
frame votes against the depths at which it would have shown the vessel, and the frequency and the
smooth path around the cycle that gather most votes win.
"""

import numpy as np
from attrs import evolve
from scipy import sparse

from stillplane_control.analysis.motion.peaks import MIN_CYCLES, SAME_CYCLES
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.vessel.geometry import RADIUS, WallPoints
from stillplane_control.arrays import Bools, Floats, Ints

_PHASES = 64
_SEARCH_PHASES = 20
_SEARCH_STEPS_PER_CYCLE = 12
_MAX_SEARCH_S = 45.0
_MAX_FRAMES = 1500
_LEVELS_PER_RADIUS = 16
_BEYOND_RADII = 2.0
_VOTE_RADII = 0.1
_STEP_RADII = 0.25  # a change from one phase to the next that costs as much as one edge's vote
_DARK = 0.03  # of the brightest frame's signal
_DARK_VOTES = 8.0
_SURELY_INSIDE, _INSIDE = 0.8, 0.94  # radii from the axis, before and after a motion is fitted
_FEW_FRAMES = 5  # so that one dark frame of two proves little
_HARMONICS = 12


class Hough:
    """Votes for each depth of the axis, cast at many times, beside what `motion` explains."""

    def __init__(self, edges: WallPoints, constants: Floats, motion: Motion) -> None:
        binned, (mean_um, _, radius_um, *_) = edges.binned, motion.mean_um
        pose_um, reach_um = motion.at(edges.times_s), _BEYOND_RADII * radius_um
        z_um = edges.z_um(constants) - pose_um[:, DEPTH] + mean_um
        step_um = radius_um / _LEVELS_PER_RADIUS
        self.levels_um = np.arange(z_um.min() - reach_um, z_um.max() + reach_um, step_um)
        beside_um, _ = edges.round_um(pose_um, constants)
        height_um = np.sqrt(np.maximum(pose_um[:, RADIUS] ** 2 - beside_um**2, 0))
        counted = np.zeros(len(binned.images), bool)
        counted[np.random.default_rng(0).permutation(len(counted))[:_MAX_FRAMES]] = True
        some = counted[edges.frame]
        off_um = np.abs(z_um[some, None] - self.levels_um) - height_um[some, None]
        dark = np.flatnonzero(counted & _dark_frames(binned))
        middle = np.full(len(dark), binned.grid.rows.mean())
        dark_um = binned.focus_um(dark, middle, edges.total_delay_s(constants))
        dark_um = dark_um - motion.at(binned.times_s(dark, middle))[:, DEPTH] + mean_um
        off_axis_um = np.abs(dark_um[:, None] - self.levels_um)
        would_show = _would_show(binned, off_axis_um, radius_um, _SURELY_INSIDE)
        in_favour = 1 / (1 + (off_um / (_VOTE_RADII * radius_um)) ** 2)
        self._votes = np.vstack([in_favour, -_DARK_VOTES * would_show], dtype=np.float32)
        self._times_s = np.concatenate([edges.times_s[some], binned.times_s(dark, middle)])

    def count(self, frequency_hz: float, epoch_s: float, phases: int) -> Floats:
        """The votes by phase and depth."""
        phase = np.rint((self._times_s - epoch_s) * frequency_hz * phases).astype(int) % phases
        casts = np.ones(len(phase), np.float32), phase, np.arange(len(phase) + 1)
        return np.asarray(sparse.csc_array(casts, shape=(phases, len(phase))) @ self._votes)


def unfold(edges: WallPoints, constants: Floats, motion: Motion) -> Motion:
    """Replace a motion of one rhythm by the best global guess."""
    hough = Hough(edges, constants, Motion.still(motion.mean_um, edges.times_s))
    frequency_hz = _voted_frequency_hz(hough, motion)
    apart_um = np.subtract.outer(hough.levels_um, hough.levels_um)
    cost = (apart_um / (_STEP_RADII * motion.mean_um[RADIUS])) ** 2
    path = _best_cycle(hough.count(frequency_hz, motion.epoch_s, _PHASES), cost)
    spectrum = np.fft.rfft(hough.levels_um[path]) / _PHASES
    amplitudes_um = np.outer(2 * spectrum[1 : _HARMONICS + 1], np.eye(len(motion.mean_um))[DEPTH])
    unfolded = evolve(
        motion, frequencies_hz=np.array([frequency_hz]), amplitudes_um=amplitudes_um,
        terms=np.arange(1, _HARMONICS + 1)[:, None], active=amplitudes_um != 0,
        modulation=0 * motion.modulation,
    )  # fmt: skip
    return unfolded.moved(DEPTH, spectrum[0].real - motion.mean_um[DEPTH])


def dark_share(edges: WallPoints, estimate: Estimate) -> float:
    """Of the frames that should have shown this vessel's walls, how many were dark."""
    binned, frames = edges.binned, np.arange(len(edges.binned.images))
    middle = np.full(len(frames), binned.grid.rows.mean())
    focus_um = binned.focus_um(frames, middle, edges.total_delay_s(estimate.constants))
    off_axis_um = np.abs(focus_um - estimate.motion.at(binned.times_s(frames, middle))[:, DEPTH])
    shown = _would_show(binned, off_axis_um, estimate.motion.mean_um[RADIUS], _INSIDE)
    return float(np.sum(shown & _dark_frames(binned)) / (shown.sum() + _FEW_FRAMES))


def _dark_frames(binned: BinnedSweep) -> Bools:
    return np.asarray(binned.signal < _DARK * binned.signal.max())


def _would_show(binned: BinnedSweep, off_axis_um: Floats, radius_um: float, inside: float) -> Bools:
    """Nearer its axis, a wide vessel's walls lie outside the field."""
    in_view_um = min(binned.grid.x_um[-1], binned.grid.y_um[-1], radius_um)
    in_field = np.hypot(off_axis_um, in_view_um) >= radius_um
    return np.asarray(in_field & (off_axis_um < inside * radius_um))


def _voted_frequency_hz(hough: Hough, motion: Motion) -> float:
    """The one that concentrates the votes most. If that is the fitted one, the fit is finer."""
    length_s, fitted_hz = motion.length_s, float(motion.frequencies_hz[0])
    if length_s > _MAX_SEARCH_S:
        return fitted_hz  # so long a record leaves no doubt, and the search would be slow
    cycles = max(motion.physiology.heart_from_hz, fitted_hz) * length_s + SAME_CYCLES
    steps = np.arange(MIN_CYCLES, cycles, 1 / _SEARCH_STEPS_PER_CYCLE) / length_s
    steps = steps[motion.physiology.allows(steps)]
    counts = (hough.count(each, motion.epoch_s, _SEARCH_PHASES) for each in steps)
    support = [votes.max(axis=1).sum() for votes in counts]
    best_hz = float(steps[np.argmax(support)]) if support else fitted_hz
    return fitted_hz if abs(best_hz - fitted_hz) * length_s < SAME_CYCLES else best_hz


def _best_cycle(votes: Floats, cost: Floats) -> Ints:
    """Viterbi over three turns of the cycle; the middle one has forgotten the ends."""
    score, choices = np.zeros(votes.shape[1]), []
    for row in np.tile(votes, (3, 1)):
        reached = score - cost
        choices.append(reached.argmax(axis=1))
        score = reached.max(axis=1) + row
    path = [int(score.argmax())]
    for choice in choices[:0:-1]:
        path.append(int(choice[path[-1]]))
    return np.array(path[::-1][len(votes) : 2 * len(votes)])
