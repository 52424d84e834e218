"""Measures the focus drive's response: from its read-back, and then as the images saw it."""

from collections.abc import Callable

import numpy as np
from attrs import evolve
from scipy import optimize

from stillplane_control.analysis.learning.learned import Misses
from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.steering.drive import answer_um
from stillplane_control.devices import FocusPath, FocusTrace
from stillplane_control.errors import DeviceError
from stillplane_control.maths.resonance import BAND_HZ, Resonance, find_resonance

_TICK_S = 0.001
_SKIPPED_S = 0.4  # at the start, where the drive may still be on its way
_MAX_MISFIT = 0.25  # of the RMS of what was measured
_START = (0.004, np.log(200.0), 0.9, 0.0)
_LOWEST, _HIGHEST = (0, np.log(10.0), 0.1, -np.inf), (0.2, np.log(5000.0), 3.0, np.inf)
_SCALES = (1e-3, 0.1, 0.1, 1)
_MODE_LOWEST, _MODE_HIGHEST = (BAND_HZ[0], 0.008, -3, -3), (1.5 * BAND_HZ[1], 0.7, 3, 3)
_MODE_SCALES = (1.0, 0.01, 0.1, 0.1)
_SIGNIFICANT = 45.0  # chi-squared; the best of all modes gains about 15 on noise
_MUST_HELP = 1.2
_LEAST_SHARE = 0.09  # less is an artefact of the frame rate, and not worth a slower drive
_MOST_SHARE = 2.0  # the images cannot show more ringing than there is objective


def measure_response(sent: FocusPath, trace: FocusTrace) -> Timing:
    """Fit it to a lively path and its read-back. The stamp delay is left at zero."""
    grid_s = np.arange(sent.times_s[0], sent.times_s[-1], _TICK_S)
    sent_um = np.interp(grid_s, sent.times_s, sent.depths_um)
    during = (trace.times_s > grid_s[0] + _SKIPPED_S) & (trace.times_s < grid_s[-1])
    if during.sum() < 100:
        raise DeviceError("The focus drive gave almost no position read-back; check its link.")
    times_s, measured_um = trace.times_s[during], trace.measured_um[during]

    def timing(guess: Floats) -> Timing:
        dead_s, log_natural, damping, _, *mode = guess.tolist()
        resonance = Resonance(*mode) if mode else None
        return Timing(0.0, dead_s, float(np.exp(log_natural)), damping, resonance)

    def misfit_um(guess: Floats) -> Floats:
        expected_um = np.interp(times_s, grid_s, answer_um(timing(guess), sent_um, _TICK_S))
        return np.asarray(expected_um + guess[3] - measured_um)

    best, left_um = _fit(misfit_um, np.array(_START))
    if rms(left_um) >= _MAX_MISFIT * measured_um.std():
        raise DeviceError(
            f"The focus drive strays {rms(left_um):.0f} µm RMS from any response to its commands; "
            "check that its servo is on and that nothing blocks the objective."
        )
    expected_um = answer_um(timing(best), sent_um, _TICK_S)
    if mode := _mode(grid_s, expected_um, times_s, -left_um, np.ones(len(times_s))):
        start = np.append(best, [mode.frequency_hz, mode.damping, mode.share, mode.skew])
        richer, less_um = _fit(misfit_um, start)
        best = richer if _MUST_HELP * rms(less_um) < rms(left_um) else best
    return timing(best)


def with_ringing(timing: Timing, trace: FocusTrace, misses: Misses) -> Timing:
    """Add a mode that the sensor misses: where the focus rings deeper, tissue seems higher."""
    times_s = misses.times_s - timing.stamp_delay_s
    grid_s = np.arange(times_s.min(), times_s.max(), _TICK_S)
    mode = _mode(grid_s, trace.measured_at(grid_s), times_s, -misses.deeper_um, misses.weights)
    plausible = mode is not None and max(_LEAST_SHARE, abs(mode.skew)) < mode.share < _MOST_SHARE
    return evolve(timing, ringing=mode if plausible else None)


def _fit(misfit_um: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, Floats]:
    every = _LOWEST + _MODE_LOWEST, _HIGHEST + _MODE_HIGHEST, _SCALES + _MODE_SCALES
    lowest, highest, scales = np.array(every)[:, : len(start)]
    best = optimize.least_squares(
        misfit_um, np.clip(start, lowest, highest), bounds=(lowest, highest), x_scale=scales,
        loss="soft_l1", max_nfev=40, ftol=1e-4,
    )  # fmt: skip
    return best.x, best.fun


def _mode(
    grid_s: Floats, moved_um: Floats, times_s: Floats, left_um: Floats, weights: Floats
) -> Resonance | None:
    ticks = np.clip(np.rint((times_s - grid_s[0]) / _TICK_S).astype(int), 0, len(grid_s) - 1)
    left, weight = (1.0 * np.bincount(ticks, e, len(grid_s)) for e in (weights * left_um, weights))
    mode, score = find_resonance(moved_um, left, weight, _TICK_S)
    return mode if score > _SIGNIFICANT else None
