"""Keeps a sweep on a specimen that is thin against its motion, such as the top of a wide vessel.

A plain sweep catches it too seldom to show a heartbeat. The depths at which frames were lit show
the breath well enough for a further sweep to follow it.
"""

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.series import Motion, unit_phasors
from stillplane_control.arrays import Floats
from stillplane_control.compensation.calibration.scout import lit_frames
from stillplane_control.compensation.calibration.survey import Survey

_ORDERS = np.arange(1, 4)
_FEWEST_CYCLES, _STEP_CYCLES = 3.0, 0.1  # over the sweep
_THICK_UM = 15.0  # an observation much further from the others is of something else
_SIZE_UM = 60.0  # of a fundamental, at most; harmonics fall with their order
_RHYTHM_MUST_GAIN = 0.6  # with some fifty observations, the best wrong rhythm reaches 0.7
_SWEPT = (8, 92)  # percentiles of the observations; the dither reaches the rest


def sweep_sheet(survey: Survey, duration_s: float, known: Physiology) -> None:
    """Sweep only where the frames so far were lit, and follow the breath if that is steady."""
    swept = survey.scouted()
    lit = lit_frames(swept)
    times_s, depths_um = swept.start_s[lit] + swept.period_s / 2, swept.depth_um[lit]
    breath = lit_rhythm(times_s, depths_um, known)
    off_um = depths_um - breath.at(times_s)[:, 0]
    low_um, high_um = np.percentile(off_um[np.abs(off_um) < 3 * _THICK_UM], _SWEPT)
    survey.sweep(low_um, high_um, duration_s, feed_forward=breath)


def lit_rhythm(times_s: Floats, depths_um: Floats, known: Physiology) -> Motion:
    """The rhythm that passes nearest to the observations, or else their usual depth."""
    usual_um = min(depths_um, key=lambda each: _loss(depths_um - each))
    still = Motion.still(np.array([usual_um]), times_s)
    length_s = still.length_s
    rates_hz = np.arange(_FEWEST_CYCLES, known.heart_from_hz * length_s, _STEP_CYCLES) / length_s
    rates_hz = rates_hz[known.allows(rates_hz)]
    if not len(rates_hz):
        return still
    values_um, left_um = _fits(rates_hz, times_s - still.epoch_s, depths_um - usual_um)
    best = int(_loss(left_um).argmin())
    if _loss(left_um[best]) > _RHYTHM_MUST_GAIN * _loss(depths_um - usual_um):
        return still
    breath = still.with_rhythm(float(rates_hz[best]), 0, len(_ORDERS)).moved(0, values_um[best, 0])
    cosines_um, sines_um = values_um[best, 1:].reshape(2, -1, 1)
    return evolve(breath, amplitudes_um=cosines_um - 1j * sines_um)


def _fits(rates_hz: Floats, times_s: Floats, depths_um: Floats) -> tuple[Floats, Floats]:
    """For each rate: the mean, cosines and sines by robust least squares, and what they leave."""
    waves = unit_phasors(2 * np.pi * np.multiply.outer(np.outer(rates_hz, times_s), _ORDERS))
    design = np.concatenate([np.ones((*waves.shape[:2], 1)), waves.real, waves.imag], axis=2)
    prior = np.diag(np.array([0, *_ORDERS, *_ORDERS]) ** 2 / _SIZE_UM**2)
    left_um = np.tile(depths_um, (len(rates_hz), 1)) / 4
    for _ in range(5):
        weighted = design.mT / (_THICK_UM**2 + left_um[:, None] ** 2)
        values_um = np.linalg.solve(weighted @ design + prior, weighted @ depths_um[:, None])
        left_um = depths_um - (design @ values_um)[..., 0]
    return values_um[..., 0], left_um


def _loss(left_um: Floats) -> Floats:
    return np.asarray(np.log1p((left_um / _THICK_UM) ** 2).mean(axis=-1))
