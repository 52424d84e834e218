"""Untangles motion so large that the whole vessel passes through the focal plane.

A chord looks the same above and below the axis, so a local fit can take a wrong turn there. Here
every edge votes for both depths at its phase, every dark frame votes against the depths at which
it would have shown the vessel, and the smoothest well-supported path around the cycle wins.
"""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.track.motion import DEPTH, Motion
from stillplane_control.analysis.track.vessel.geometry import RADIUS, WallPoints
from stillplane_control.arrays import Floats, Ints

_PHASES = 64
_LEVELS_PER_RADIUS = 16
_BEYOND_RADII = 2.0
_VOTE_RADII = 0.1
_STEP_RADII = 0.25  # a change from one phase to the next that costs as much as one edge's vote
_DARK = 0.03  # of the brightest frame's signal
_DARK_VOTES = 8.0
_HARMONICS = 12


def unfold(edges: WallPoints, constants: Floats, motion: Motion) -> Motion:
    """Replace a motion by the best global guess at the frequency of its strongest rhythm."""
    film, radius_um = edges.film, motion.mean_um[RADIUS]
    frequency_hz = float(motion.frequencies_hz[motion.rhythm_rms_um().argmax()])
    z_um, reach_um = edges.z_um(constants), _BEYOND_RADII * radius_um
    levels_um = np.arange(
        z_um.min() - reach_um, z_um.max() + reach_um, radius_um / _LEVELS_PER_RADIUS
    )

    def phase_of(times_s: Floats) -> Ints:
        return np.asarray(
            np.rint((times_s - motion.epoch_s) * frequency_hz * _PHASES) % _PHASES, int
        )

    beside_um, _ = edges.round_um(np.tile(motion.mean_um, (len(z_um), 1)), constants)
    height_um = np.sqrt(np.maximum(radius_um**2 - beside_um**2, 0))
    signal = film.images.mean(axis=(1, 2)) - film.images.mean(axis=(1, 2)).min()
    dark = np.flatnonzero(signal < _DARK * signal.max())
    middle = np.full(len(dark), film.grid.rows.mean())
    dark_um = film.focus_um(dark, middle, edges.total_delay_s(constants))
    edge_phase, dark_phase = phase_of(edges.times_s), phase_of(film.times_s(dark, middle))
    votes = np.zeros((_PHASES, len(levels_um)))
    for phase in range(_PHASES):
        mine = edge_phase == phase
        off_um = np.abs(z_um[mine, None] - levels_um) - height_um[mine, None]
        votes[phase] = np.sum(1 / (1 + (off_um / (_VOTE_RADII * radius_um)) ** 2), axis=0)
        would_show = np.abs(dark_um[dark_phase == phase, None] - levels_um) < 0.8 * radius_um
        votes[phase] -= _DARK_VOTES * would_show.sum(axis=0)
    cost = (np.subtract.outer(levels_um, levels_um) / (_STEP_RADII * radius_um)) ** 2
    spectrum = np.fft.rfft(levels_um[_best_cycle(votes, cost)]) / _PHASES
    amplitudes_um = np.outer(2 * spectrum[1 : _HARMONICS + 1], np.eye(len(motion.mean_um))[DEPTH])
    unfolded = evolve(
        motion, frequencies_hz=np.array([frequency_hz]), wander=None, amplitudes_um=amplitudes_um,
        terms=np.arange(1, _HARMONICS + 1)[:, None], active=amplitudes_um != 0,
        bends=0 * motion.bends[:1],
    )  # fmt: skip
    return unfolded.moved(DEPTH, spectrum[0].real - motion.mean_um[DEPTH])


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
