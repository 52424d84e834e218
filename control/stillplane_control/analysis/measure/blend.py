"""Moves a trace toward the frames' peaks of correlation, as far as those are the surer reading.

Frames are moved whole, so quicker motion stays as the matcher read it.
"""

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.interpolate import PchipInterpolator

from stillplane_control.analysis.measure.correlation import slant_weights
from stillplane_control.analysis.measure.depth_trace import KNOWN_UNITS, DepthTrace, StackScale
from stillplane_control.analysis.measure.flaws import HIDDEN
from stillplane_control.analysis.measure.readings import DOWN, JUMP_UNITS, slants_um
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.arrays import Bools, Floats, robust_sigma

_ALIKE = 0.5  # the correlation of the two readings' errors, which come from one changed tissue
_BY_CHANCE = 2.0  # times the usual error of a peak; with more, the frame is bent or slanted
_WORTH_UNITS = 0.07  # off the error; a second reading of the movie adds half to the time
_MANY_GAPS = 0.1  # of the frames; the fits between them are then seldom as sure as they claim
_TICK_S = 1e-9  # parts frames that a coarse clock gave one time
_JUMP_BINS = 2.0  # sideways; a chance peak may lie anywhere


def worth_reading(trace: DepthTrace, peaks: np.ndarray, scale: StackScale) -> Bools:
    """The frames in gaps; or all, if gaps are many or if more `peaks` would lessen the error."""
    gaps, both = ~trace.known.all(axis=1), np.isfinite(peaks["depth_um"]) & trace.mostly_known
    if not both.any():
        return np.asarray(gaps)
    peak_um, fit_um, _ = _usual_errors_um(trace, peaks, both, scale)
    weight = _weight(peak_um / fit_um)
    added_um, kept_um = weight * peak_um, (1 - weight) * fit_um
    left_um = np.sqrt(added_um**2 + kept_um**2 + 2 * _ALIKE * added_um * kept_um)
    if gaps.mean() > _MANY_GAPS or fit_um - left_um > _WORTH_UNITS * scale.unit_um:
        return np.ones(len(peaks), bool)
    return np.asarray(gaps)


def blended(trace: DepthTrace, peaks: np.ndarray, scale: StackScale, bin_um: float) -> DepthTrace:
    """`peaks` has a `PEAK` of each frame, or NaN. `bin_um` is that of the search for a shift."""
    clear = np.isfinite(peaks["depth_um"])
    both, errors_um = clear & trace.mostly_known, _errors_um(peaks, scale)
    usual, weights = 0.0, np.zeros(len(peaks))
    if both.sum() > trace.mostly_known.sum() / 2:
        # Most frames share one weight, as one that varied would turn flaws into motion.
        peak_um, fit_um, excess_um = _usual_errors_um(trace, peaks, both, scale)
        usual = float(_weight(peak_um / fit_um))
        weights[both] = _weight(np.maximum(peak_um, errors_um[both] / _BY_CHANCE) / fit_um)
        trace = _with_growth_checked(trace, peaks, both, usual)
        trace = evolve(trace, error_um=np.hypot(trace.error_um, excess_um))
    shares = np.where(clear[:, None], peaks["shares"], 1 / BANDS)
    times_s = trace.times_s - trace.times_s[0, 0]
    at_s, fitted_um = (np.average(each, 1, shares) for each in (times_s, _every_depth_um(trace)))
    places_um = np.column_stack([fitted_um, _bridged(trace.shift_um).mean(axis=1)])
    places_um[clear] = np.column_stack([peaks["depth_um"], peaks["shift_um"]])[clear]
    offset_um = np.median((places_um[:, 0] - fitted_um)[both]) if usual else 0.0
    apart_um = places_um[:, 0] - fitted_um - offset_um
    # Where one of the two lies on another plane that looks alike, it is the one that jumped.
    jump_um, aside_um = JUMP_UNITS * scale.unit_um, _JUMP_BINS * bin_um
    astray = ~trace.mostly_known | (np.abs(apart_um) > jump_um)
    gaps = astray | ~trace.known.all(axis=1)
    followed = _followed(gaps, clear, places_um, np.array([jump_um, aside_um, aside_um]))
    weights[astray] = (clear & ndimage.binary_dilation(followed))[astray]
    at_s = np.maximum.accumulate(at_s) + _TICK_S * np.arange(len(at_s))
    moves_um = PchipInterpolator(at_s, usual * offset_um + weights * apart_um)
    error_um = _with_gaps_um(trace, np.where(followed, errors_um, np.nan), scale)
    either_um = np.where(both & astray, apart_um / 2, 0)  # twice this reaches the other reading
    by_um = moves_um(times_s.clip(at_s[0], at_s[-1]))
    return _moved(trace, by_um, np.hypot(error_um, either_um[:, None]), places_um[:, 1:])


def _weight(ratio: ArrayLike) -> Floats:
    """The best for a reading whose error is so many times the other's."""
    ratio = np.asarray(ratio)
    return np.asarray(np.clip((1 - _ALIKE * ratio) / (1 - 2 * _ALIKE * ratio + ratio**2), 0, 1))


def _errors_um(peaks: np.ndarray, scale: StackScale) -> Floats:
    stack_um = np.hypot(scale.between_um, scale.error_um)
    return np.asarray(np.hypot(HIDDEN * peaks["error_um"], stack_um))


def _usual_errors_um(
    trace: DepthTrace, peaks: np.ndarray, both: Bools, scale: StackScale
) -> tuple[float, float, float]:
    """Of a peak, of a fit, and the part of the fit's that only their disagreement shows.

    Bands that all stay near one guess agree with each other, and so claim too small an error.
    """
    some, depths_um = peaks[both], _every_depth_um(trace)[both]
    peak_um = float(np.median(_errors_um(some, scale)))
    # That of the best band, as the error of a tilt lies on both readings alike.
    fit_um = float(np.median(np.fmin.reduce(trace.error_um[both], axis=1)))
    apart_um = some["depth_um"] - np.sum(some["shares"] * depths_um, axis=1)
    explained_um2 = peak_um**2 + fit_um**2 - 2 * _ALIKE * peak_um * fit_um
    excess_um2 = max(robust_sigma(apart_um - np.median(apart_um)) ** 2 - explained_um2, 0)
    return peak_um, (fit_um**2 + excess_um2) ** 0.5, excess_um2**0.5


def _with_growth_checked(
    trace: DepthTrace, peaks: np.ndarray, both: Bools, weight: float
) -> DepthTrace:
    """Less of the motion's growth down the field, if the peaks' slants do not bear it out.

    Weak bands that stay near their first guess feign one.
    """
    away_um, growth = trace.middle_um - trace.middle_um[both].mean(), trace.growth.copy()
    more_um = peaks["slant_um"][both] - slants_um(
        _every_depth_um(trace)[both], peaks["shares"][both]
    )
    weights, frames_um = slant_weights(peaks[both]), away_um[both].mean(axis=1)
    frames_um -= np.average(frames_um, weights=weights)
    more = (weights * frames_um) @ more_um / (2 * weights @ frames_um**2 + 1e-9)
    own = growth[1, 0]
    growth[1, 0] = np.clip(own + weight * more, min(own, 0), max(own, 0))
    change_um = (growth[1, 0] - own) * (2 * DOWN - 1) * away_um
    return evolve(trace, depth_um=trace.depth_um + change_um, growth=growth)


def _followed(gaps: Bools, clear: Bools, places_um: Floats, jumps_um: Floats) -> Bools:
    """The frames in gaps that peaks reach from either side without a jump.

    A gap counts only if all of its peaks are clear: tissue that left the stack may resemble a
    plane within, but passed an end plane on its way.
    """
    steps_um, labels = np.abs(np.diff(places_um, axis=0)), ndimage.label(gaps)[0]
    longest_um = steps_um[~gaps[1:] & ~gaps[:-1]].max(axis=0, initial=0)
    jumped = np.any(steps_um > longest_um + jumps_um, axis=1)
    broken = np.isin(labels, labels[~clear]) | np.append(jumped, False) | np.append(False, jumped)
    return np.asarray(gaps & ndimage.binary_propagation(~gaps, mask=~gaps | ~broken))


def _with_gaps_um(trace: DepthTrace, errors_um: Floats, scale: StackScale) -> Floats:
    """The trace's errors, and these where it has none: but no less than its usual ones."""
    by_band = (each[np.isfinite(each)] for each in trace.error_um.T)
    usual_um = [np.median(each) if len(each) else np.nan for each in by_band]
    new_um = np.maximum(errors_um[:, None], usual_um)
    new_um[new_um >= KNOWN_UNITS * scale.unit_um] = np.nan
    return np.where(trace.known, trace.error_um, new_um)


def _moved(trace: DepthTrace, by_um: Floats, error_um: Floats, shifts_um: Floats) -> DepthTrace:
    """Known wherever it has an error. `shifts_um` serve for the rows that were not."""
    blank = np.where(np.isfinite(error_um), 0, np.nan)
    shift_um = np.where(trace.known[..., None], trace.shift_um, shifts_um[:, None])
    return evolve(
        trace, depth_um=_every_depth_um(trace) + by_um + blank, error_um=error_um,
        middle_um=trace.middle_um + by_um, shift_um=shift_um + blank[..., None],
    )  # fmt: skip


def _every_depth_um(trace: DepthTrace) -> Floats:
    return trace.middle_um + np.nan_to_num(_bridged(trace.depth_um - trace.middle_um))


def _bridged(values: Floats) -> Floats:
    """With straight lines in place of NaN, from frame to frame."""
    frames, columns = np.arange(len(values)), values.reshape(len(values), -1).copy()
    for column in columns.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(frames, frames[known], column[known])
    return columns.reshape(values.shape)
