"""The depth over time, from the readings of all frames, and what is not known of it."""

import numpy as np
from attrs import frozen
from scipy import ndimage

from stillplane_control.analysis.measure.flaws import Flaws, band_flaws
from stillplane_control.analysis.measure.heartbeat import heartbeat_um
from stillplane_control.analysis.measure.profile import RowProfile, growth_across, profile_down
from stillplane_control.analysis.measure.readings import believed_variances_um2, matched_bands
from stillplane_control.analysis.measure.smoother import Smoother
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.arrays import Bools, Floats

KNOWN_UNITS = 2.0
"""A depth more uncertain than this is unknown."""

_BRIDGED_FRAMES = 2  # and so is a longer gap, however smooth the motion around it
_BRIDGED_S = 0.15  # or one that could hide a gasp
_BRIDGE_INFLATION = 1.5  # frames are missed where the motion is least usual
_SLOW_BAND_S = 0.02  # a gasp lasts for a few times this
_FAR_SIGMAS, _OUTLIERS = 8.0, 0.02  # and the share of readings that stray so far by mistake
_STEP_SHARE = 0.04  # of the stack's step: what the spline between its planes misses
# That share grows as neighbouring planes correlate less, toward the 0.29 of the nearest plane.
_LIKENESSES, _STEP_SHARES = (0.0, 0.15, 0.55), (0.19, 0.09, _STEP_SHARE)
_MOST_CHANGED = 0.55  # a strength; a still lower one comes from noise in the stack
_END_REACH = 0.35  # steps past an end plane, so that a movie that rests on it is read
_END_SHARE = 0.2  # of the way from half a step inside an end, where only one side is known


@frozen(eq=False)
class DepthTrace:
    """By frame and band. `depth_um` is that of the band's own lines, and NaN if unknown.

    `middle_um` is the depth at the middle of the field at the same times, and bridges gaps.
    `growth` says by what share the motion is larger away from the middle: Legendre coefficients
    of degrees 1 and 2, as a row for x and a row for y, each running from -1 to 1.
    """

    times_s: Floats
    depth_um: Floats
    error_um: Floats
    middle_um: Floats
    shift_um: Floats
    growth: Floats

    @property
    def known(self) -> Bools:
        return np.isfinite(self.depth_um)

    @property
    def mostly_known(self) -> Bools:
        """By frame."""
        return np.asarray(self.known.mean(axis=1) > 0.5)


@frozen
class StackScale:
    """Of the stack: the depths of its ends, its step, and the reference's unit.

    `error_um` is how far its planes may lie from their depths, and `likeness` how well each
    correlates with the next.
    """

    first_um: float
    last_um: float
    step_um: float
    unit_um: float
    error_um: float
    likeness: float

    @property
    def between_um(self) -> float:
        """The error of a depth that lies between two planes."""
        return float(np.interp(self.likeness, _LIKENESSES, _STEP_SHARES)) * self.step_um


def fit_trace(
    readings: np.ndarray, read_s: Floats, times_s: Floats, scale: StackScale
) -> DepthTrace | None:
    """The bands were scanned at `read_s`, and their depths are wanted at `times_s`.

    Return None if no depth is known.
    """
    matched = matched_bands(readings, scale.unit_um)
    if not matched.any():
        return None
    variances_um2 = believed_variances_um2(readings, matched, scale.unit_um)
    if not (read := np.isfinite(variances_um2)).any():
        return None
    variances_um2 = variances_um2.ravel() + (_STEP_SHARE * scale.step_um) ** 2
    seen_um = np.where(read, readings["depth_um"], readings["depth_um"][read].mean())
    read_s = np.maximum.accumulate(read_s.ravel())
    profile, flaws = _with_every_frame(read_s, seen_um, variances_um2, read, scale)
    seen_um = (seen_um - profile.deeper_um - flaws.deeper_um).ravel()
    smoother, *curve = _smoothed(read_s, seen_um, variances_um2)
    middle_um, variance_um2 = (np.interp(times_s, read_s, each) for each in curve)
    middle_um += scale.first_um
    depth_um = middle_um + profile.deeper_um
    variance_um2 += profile.variance_um2 + _repeated_um2(readings, smoother, read, scale)[:, None]
    variance_um2 += flaws.shared_um2[:, None]
    beyond_um = np.maximum(scale.first_um - depth_um, depth_um - scale.last_um)
    variance_um2 += (_END_SHARE * np.clip(beyond_um + scale.step_um / 2, 0, scale.step_um)) ** 2
    error_um = np.sqrt(variance_um2) * np.where(matched, 1, _BRIDGE_INFLATION)
    band_s = float(np.median(np.diff(times_s)))
    known = _known(beyond_um, error_um, matched, read, scale, band_s)
    if not known.any():
        return None
    # What the stack shows and the movie does not has changed, and misleads every frame alike.
    error_um /= np.clip(np.nanmedian(readings["strength"]), _MOST_CHANGED, 1)
    blank, whole = np.where(known, 0, np.nan), (known & matched).mean(axis=1) > 0.5
    shifts_um = [
        np.interp(times_s, read_s[matched.ravel()], each[matched]) + blank
        for each in np.moveaxis(readings["shift_um"], 2, 0)
    ]
    across = growth_across(readings["uneven_um"][whole], middle_um[whole].mean(axis=1))
    return DepthTrace(
        times_s, depth_um + blank, np.hypot(error_um, scale.error_um) + blank, middle_um,
        np.stack(shifts_um, axis=2), np.array([across, profile.growth]),
    )  # fmt: skip


def _with_every_frame(
    read_s: Floats, seen_um: Floats, variances_um2: Floats, read: Bools, scale: StackScale
) -> tuple[RowProfile, Flaws]:
    """What comes round with the frames. A tilt is believed as far as flaws would not feign it."""
    smoother, flaw_um = Smoother.tuned(read_s, seen_um.ravel(), variances_um2), 0.0
    layer_um = max(scale.step_um, scale.unit_um)
    times_s, own_um2 = read_s.reshape(read.shape), variances_um2.reshape(read.shape)
    for _ in range(2):
        profile = profile_down(smoother, seen_um, read, scale.unit_um, flaw_um)
        level_um = seen_um - profile.deeper_um
        curve_um = smoother(level_um.ravel())[0].reshape(read.shape)
        flaws = band_flaws(times_s, level_um, own_um2, curve_um, layer_um)
        flaw_um = flaws.size_um
    return profile, flaws


def _smoothed(
    times_s: Floats, seen_um: Floats, variances_um2: Floats
) -> tuple[Smoother, Floats, Floats]:
    """The smoother that suits these readings, the curve and its variance."""
    smoother = Smoother.tuned(times_s, seen_um, variances_um2).adapted(seen_um, BANDS)
    left_um = seen_um - smoother(seen_um)[0]
    far = (left_um**2 > _FAR_SIGMAS**2 * variances_um2)[np.isfinite(variances_um2)]
    if np.median(np.diff(times_s)) > _SLOW_BAND_S and far.mean() > _OUTLIERS:
        # A whole breath can lie in two or three of such bands, which are then no outliers.
        loose = Smoother.loose(smoother.steps, variances_um2, float(np.ptp(left_um)))
        return loose, *loose(seen_um)
    beat_um = heartbeat_um(times_s, left_um, np.isfinite(variances_um2) / smoother.variances)
    if beat_um.any():
        rest_um = seen_um - beat_um
        smoother = Smoother.tuned(times_s, rest_um, variances_um2).adapted(rest_um, BANDS)
        # The first curve followed part of the beat, which this one leaves.
        left_um = seen_um - smoother(rest_um)[0]
        beat_um = heartbeat_um(times_s, left_um, np.isfinite(variances_um2) / smoother.variances)
    curve_um, variance_um2 = smoother(seen_um - beat_um)
    return smoother, curve_um + beat_um, variance_um2


def _repeated_um2(
    readings: np.ndarray, smoother: Smoother, read: Bools, scale: StackScale
) -> Floats:
    """For each frame: the stack's flaws and slow activity, which no smoothing averages out."""
    frames = np.flatnonzero(read.any(axis=1))
    own_um2 = 1 / (1 / smoother.variances).reshape(read.shape)[frames].sum(axis=1)
    own_um2 += readings["shared_um2"][frames] + scale.between_um**2
    return np.asarray(np.interp(np.arange(len(read)), frames, own_um2))


def _known(
    beyond_um: Floats,
    error_um: Floats,
    matched: Bools,
    read: Bools,
    scale: StackScale,
    band_s: float,
) -> Bools:
    # Near an end of the stack, a band that showed nothing has probably left it.
    inside = beyond_um <= np.where(read, _END_REACH * scale.step_um, -3 * error_um)
    reach = min(_BRIDGED_FRAMES * BANDS, int(_BRIDGED_S / band_s)) + 1
    missed = np.pad(~matched.ravel(), reach, constant_values=True)
    gaps = ndimage.binary_opening(missed, np.ones(reach))[reach:-reach].reshape(read.shape)
    # Readings stick to an end plane for the frame in which the tissue crosses it.
    at_end = beyond_um.ravel() > -scale.step_um / 2
    gaps = ndimage.binary_dilation(gaps.ravel(), iterations=BANDS, mask=at_end).reshape(read.shape)
    return np.asarray(inside & ~gaps & (error_um < KNOWN_UNITS * scale.unit_um))
