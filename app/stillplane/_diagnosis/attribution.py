"""Shares out each frame's squared error among its causes, without the truth.

The verdict's parts give light and deformation. The focus's miss has to be taken apart. What the
forecast missed by, with no delay at all, grows with the delay that the loop had. As far as it would
have grown on an ordinary rig it is the motion's, and beyond that it belongs to whatever made this
rig slower. A miss that no forecast explains is the drive's.
"""

import numpy as np
from scipy import ndimage

from stillplane._diagnosis.delays import Delays
from stillplane._diagnosis.record import Record
from stillplane_control.arrays import Bools, Floats, Ints

CAUSES = (
    "late frames", "drive", "light", "deformation", "unforeseeable motion", "reach",
    "busy computer", "sweep", "changed field",
)  # fmt: skip
_LATE, _DRIVE, _LIGHT, _DEFORMATION, _MOTION, _REACH, _BUSY, _SWEEP, _CHANGED = range(len(CAUSES))

# An ordinary rig is the twin's default, with some room.
ORDINARY_DELIVERY_S, ORDINARY_WORK_S, ORDINARY_LAG_S = 0.008, 0.005, 0.028
_SHAPED_SHARE = 0.5  # of a drive's lag beyond its dead time, which shaping the path leaves
_ORDINARY_DEAD_S = 0.006
_GROWTH_POWERS = {True: 1.5, False: 3.0}  # of a forecast's variance with its horizon; by rhythm
_UNEXPLAINED = 2.0  # that law is rough, so only a miss this many times its variance is the drive's
_SWEEP_NOISES = 4.0  # a plane that is no more uncertain than this many readings is the light's
_DARK = 0.5  # of the usual contrast
_AROUND = 7  # frames, from which an unread one takes its causes
_REGAINED_S = 0.2  # for the focus to leave the end of its travel
_UNREAD_TOLERANCES2 = 2.0


def squared_errors_um2(record: Record, delays: Delays, tolerance_um: float) -> Floats:
    """By frame and cause. An unread frame counts as cured once half of its error is."""
    errors, read, limit_um2 = record.errors, record.read, tolerance_um**2
    parts_um2 = np.zeros((len(errors), len(CAUSES)))
    if read.any():
        parts_um2[read] = _of_read_frames(record, delays)
    reached = ~_near(errors["state"] == "out of reach", _REGAINED_S / record.facts.scan.period_s)
    shares = ndimage.uniform_filter1d(parts_um2, _AROUND, axis=0).clip(min=1e-9 * limit_um2)
    shares = shares[_last(read)]
    shares[:, _LIGHT] += 1e-6 * limit_um2
    shares /= shares.sum(axis=1, keepdims=True)
    overworked = delays.work_s > record.facts.scan.period_s
    outright = {
        _LIGHT: (errors["state"] == "no signal") | _went_dark(record, limit_um2),
        _CHANGED: errors["state"] == "field changed",
        _BUSY if overworked else _LATE: errors["state"] == "lost",
    }
    for cause, frames in outright.items():
        shares[frames] = np.eye(len(CAUSES))[cause]
    parts_um2[~read] = _UNREAD_TOLERANCES2 * limit_um2 * shares[~read]
    beyond = ~reached | ((errors["laser_power"] > 0) & (errors["laser_power"] < 1))
    beyond &= errors["state"] != "lost"
    totals_um2 = np.maximum(parts_um2[beyond].sum(axis=1), limit_um2)
    parts_um2[beyond] = np.outer(totals_um2, np.eye(len(CAUSES))[_REACH])
    return parts_um2


def _of_read_frames(record: Record, delays: Delays) -> Floats:
    rows = record.errors[record.read]
    miss, noise, forecast, plane, uneven, read_back, surprise = (
        rows[f"{name}_um"] ** 2
        for name in ("miss", "noise", "forecast", "plane", "uneven", "read_back", "surprise")
    )
    total = miss + noise + forecast + plane + uneven
    # A frame that is off its plane, or deformed, also reads worse. That is no fault of the light.
    calm = miss + uneven <= np.percentile(miss + uneven, 25)
    dimmer = np.median(rows["contrast"][calm]) / np.maximum(rows["contrast"], 1e-9)
    noise = np.maximum(noise - read_back, 0)
    light = np.minimum(noise, np.median(noise[calm]) * np.maximum(dimmer, 1) ** 2)
    slanted = (record.growth_down * record.away_um[record.read]) ** 2 / 12
    parts = np.zeros((len(rows), len(CAUSES)))
    parts[:, _SWEEP] = np.maximum(plane - _SWEEP_NOISES * light, 0)
    parts[:, _LIGHT] = light + plane - parts[:, _SWEEP] + np.minimum(miss, light)
    miss = np.maximum(miss - light, 0)
    felt = 0 if record.growth_across else np.minimum(uneven, light)  # noise makes lines uneven
    parts[:, _LIGHT] += felt
    parts[:, _DEFORMATION] = uneven - felt + np.minimum(miss, slanted)
    parts[:, _DRIVE] = read_back
    miss, surprise = np.maximum(miss - slanted, 0), np.maximum(surprise - light - slanted, 0)
    within = rows["state"] != "out of reach"
    ratio = (np.sqrt(miss) @ within / (np.sqrt(surprise) @ within + 1e-9)) ** 2
    parts += np.outer(miss, _shares_of_miss(record, delays, ratio))
    return np.asarray(parts * (total / (parts.sum(axis=1) + 1e-12))[:, None])


def _shares_of_miss(record: Record, delays: Delays, ratio: float) -> Floats:
    """`ratio` is the focus's squared miss over that of a forecast with no delay."""
    timing, within_s = record.facts.timing, record.facts.scan.period_s / 2
    assert timing is not None
    drive_s = _reaction_s(timing.dead_time_s, timing.focus_lag_s)
    beyond_s = np.zeros(len(CAUSES))
    beyond_s[_LATE] = delays.delivery_s + delays.jitter_s - ORDINARY_DELIVERY_S
    beyond_s[_BUSY] = delays.work_s + delays.queue_s - ORDINARY_WORK_S
    beyond_s[_DRIVE] = drive_s - _reaction_s(_ORDINARY_DEAD_S, ORDINARY_LAG_S)
    beyond_s, horizon_s = beyond_s.clip(min=0), within_s + delays.age_s + drive_s
    power = _GROWTH_POWERS[record.facts.keeps_time and record.facts.scan.live]
    foreseen = min(_UNEXPLAINED * (horizon_s / within_s) ** power / (ratio + 1e-9), 1)
    ordinary = (1 - beyond_s.sum() / horizon_s) ** power
    shares = foreseen * (1 - ordinary) * beyond_s / (beyond_s.sum() + 1e-12)
    shares[_MOTION] = foreseen * ordinary
    shares[_DRIVE] += 1 - foreseen
    return np.asarray(shares)


def _reaction_s(dead_s: float, lag_s: float) -> float:
    return dead_s + _SHAPED_SHARE * (lag_s - dead_s)


def _went_dark(record: Record, limit_um2: float) -> Bools:
    """A vessel that the focus has left is dim too, so the last frame read must have been on it."""
    errors, read = record.errors, record.read
    if not read.any():
        return np.zeros(len(errors), bool)
    was_on_plane = errors["miss_um"][_last(read)] ** 2 < limit_um2
    is_dim = errors["contrast"] < _DARK * np.median(errors["contrast"][read])
    return np.asarray(is_dim & was_on_plane)


def _last(frames: Bools) -> Ints:
    """For each frame, the latest of these; or the first, before that."""
    return np.maximum.accumulate(np.where(frames, np.arange(len(frames)), frames.argmax()))


def _near(frames: Bools, within: float) -> Bools:
    return np.asarray(ndimage.maximum_filter1d(frames, 2 * round(within) + 1))
