"""Moves a trace toward the frames' peaks of correlation, as far as those are the surer reading.

Only what a frame's bands have in common is moved, so quicker motion stays as the matcher read it.
"""

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import CubicSpline

from stillplane_control.analysis.measure.depth_trace import KNOWN_UNITS, DepthTrace, StackScale
from stillplane_control.analysis.measure.flaws import HIDDEN
from stillplane_control.analysis.measure.readings import JUMP_UNITS
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.arrays import Bools, Floats

_ALIKE = 0.5  # the correlation of the two readings' errors, which come from one changed tissue
_BY_CHANCE = 2.0  # times the usual error of a peak; with more, the frame is bent or slanted
_RIVAL_SIGMAS = 3.0  # a peak further from its fit is another plane that looks alike
_WORTH_UNITS = 0.05  # off the error; reading the movie again takes up to half as long once more
_WEAKEST = 0.3  # of the usual height; chance gives a dark frame less
_JUMP_BINS = 2.0  # sideways; a chance peak may lie anywhere


def known_shifts_um(trace: DepthTrace) -> Floats:
    """By frame, band and axis; NaN for a frame that is mostly unknown."""
    return np.where(trace.mostly_known[:, None, None], _bridged(trace.shift_um), np.nan)


def worth_reading(trace: DepthTrace, samples: np.ndarray, scale: StackScale) -> Bools:
    """The frames in gaps, and all others too if peaks like these would lessen their error."""
    peak_um, fit_um = np.median(_errors_um(samples, scale)), np.nanmedian(_best_errors_um(trace))
    weight = _weight(peak_um / fit_um)
    added_um, kept_um = weight * peak_um, (1 - weight) * fit_um
    left_um = np.sqrt(added_um**2 + kept_um**2 + 2 * _ALIKE * added_um * kept_um)
    return np.asarray(~trace.known.all(axis=1) | (fit_um - left_um > _WORTH_UNITS * scale.unit_um))


def blended(
    trace: DepthTrace, peaks: np.ndarray, usual_height: float, scale: StackScale, bin_um: float
) -> DepthTrace:
    """`peaks` has a `PEAK` of each frame, or NaN. `bin_um` is that of the search for a shift."""
    clear = np.isfinite(peaks["depth_um"]) & (peaks["height"] > _WEAKEST * usual_height)
    shares = np.where(clear[:, None], peaks["shares"], 1 / BANDS)
    depth_um = trace.middle_um + np.nan_to_num(_bridged(trace.depth_um - trace.middle_um))
    at_s, fitted_um = (np.average(each, 1, shares) for each in (trace.times_s, depth_um))
    places_um = np.where(
        clear[:, None],
        np.column_stack([peaks["depth_um"], peaks["shift_um"]]),
        np.column_stack([fitted_um, _bridged(trace.shift_um).mean(axis=1)]),
    )
    jumps_um = np.array([JUMP_UNITS * scale.unit_um, *[_JUMP_BINS * bin_um] * 2])
    followed = _followed(trace, clear, places_um, jumps_um)
    errors_um = np.where(clear, _errors_um(peaks, scale), np.nan)
    moves_um = _moves_um(trace, places_um[:, 0] - fitted_um, errors_um, followed)
    moved_um = CubicSpline(at_s, moves_um)(trace.times_s.clip(at_s[0], at_s[-1]))
    error_um = _with_gaps_um(trace, np.where(followed, errors_um, np.nan), scale)
    blank = np.where(np.isfinite(error_um), 0, np.nan)
    shift_um = np.where(trace.known[..., None], trace.shift_um, places_um[:, None, 1:])
    return evolve(
        trace, depth_um=depth_um + moved_um + blank, error_um=error_um,
        middle_um=trace.middle_um + moved_um, shift_um=shift_um + blank[..., None],
    )  # fmt: skip


def _moves_um(trace: DepthTrace, apart_um: Floats, errors_um: Floats, followed: Bools) -> Floats:
    """How far each frame goes toward its peak, which lies `apart_um` from its fit.

    Most share one weight, as one that varied would turn the readings' flaws into motion.
    """
    in_gap, fits_um = followed & ~trace.mostly_known, _best_errors_um(trace)
    both = trace.mostly_known & np.isfinite(errors_um)
    if both.sum() <= trace.mostly_known.sum() / 2:
        return np.where(in_gap, apart_um, 0)
    peak_um, fit_um, offset_um = (np.median(e[both]) for e in (errors_um, fits_um, apart_um))
    both &= np.abs(apart_um - offset_um) < _RIVAL_SIGMAS * np.hypot(peak_um, fits_um)
    weights = _weight(np.fmax(peak_um, errors_um / _BY_CHANCE) / fit_um)
    weights = np.select([both, in_gap], [weights, 1.0])
    return np.asarray(_weight(peak_um / fit_um) * offset_um + weights * (apart_um - offset_um))


def _with_gaps_um(trace: DepthTrace, errors_um: Floats, scale: StackScale) -> Floats:
    """The trace's errors, and these where it has none: but no less than its usual ones."""
    by_band = (each[np.isfinite(each)] for each in trace.error_um.T)
    usual_um = [np.median(each) if len(each) else np.nan for each in by_band]
    new_um = np.maximum(errors_um[:, None], usual_um)
    new_um[new_um >= KNOWN_UNITS * scale.unit_um] = np.nan
    return np.where(trace.known, trace.error_um, new_um)


def _weight(ratio: ArrayLike) -> Floats:
    """The best for a reading whose error is so many times the other's."""
    ratio = np.asarray(ratio)
    return np.asarray(np.clip((1 - _ALIKE * ratio) / (1 - 2 * _ALIKE * ratio + ratio**2), 0, 1))


def _errors_um(peaks: np.ndarray, scale: StackScale) -> Floats:
    return np.asarray(np.hypot(HIDDEN * peaks["error_um"], scale.between_um))


def _best_errors_um(trace: DepthTrace) -> Floats:
    """Each frame's least, as the doubt of a tilt lies on both readings alike."""
    return np.asarray(np.fmin.reduce(trace.error_um, axis=1))


def _followed(trace: DepthTrace, clear: Bools, places_um: Floats, jumps_um: Floats) -> Bools:
    """The gaps through which clear peaks run without a jump, from one side to the other.

    Tissue that left the stack may resemble a plane within, but passed an end plane on its way.
    """
    steps_um, known = np.abs(np.diff(places_um, axis=0)), trace.mostly_known
    longest_um = steps_um[known[1:] & known[:-1]].max(axis=0, initial=0)
    jumped = np.any(steps_um > longest_um + jumps_um, axis=1)
    broken = ~clear | np.append(jumped, False) | np.append(False, jumped)
    gaps, _ = ndimage.label(~trace.known.all(axis=1))
    return np.asarray((gaps > 0) & ~np.isin(gaps, gaps[broken]))


def _bridged(values: Floats) -> Floats:
    """With straight lines in place of NaN, from frame to frame."""
    frames, columns = np.arange(len(values)), values.reshape(len(values), -1).copy()
    for column in columns.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(frames, frames[known], column[known])
    return columns.reshape(values.shape)
