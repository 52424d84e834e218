"""The twin's motion, from the depths that a run read: a rhythm if that will do, else a trace."""

from pathlib import Path

import numpy as np
from attrs import evolve, frozen
from scipy import fft, ndimage, optimize

from stillplane._diagnosis.record import Record
from stillplane._diagnosis.record_writer import SLOT_SHARES
from stillplane._rig_twin.files import SPAN_PERCENTILES, write_trace
from stillplane._rig_twin.keys import Keys
from stillplane._rig_twin.trace import as_loop, never_quite_the_same
from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Bools, Complexes, Floats, rms

_HARMONICS, _HIGHEST_HZ = 24, 25.0
_FEWEST_FRAMES = 30
_RATE_RANGE = 0.01
_UNREAD_WEIGHT = 0.1  # of the forecast, which stands in where a breath left the travel
_NOISES, _TOLERANCES = 1.5, 0.2  # a rhythm says it all if it leaves no more than these
_HEART_BAND = 0.2  # of its rate, either side of each harmonic
_SIGNIFICANT = 3.0  # standard errors of a harmonic


@frozen(eq=False)
class Course:
    """The target's depth at the middle of the field, at rising times. Some were not `read`."""

    times_s: Floats
    depths_um: Floats
    read: Bools
    noise_um: float

    @classmethod
    def of(cls, record: Record) -> "Course":
        depths_um, read = _at_the_middle(record), record.read.repeat(len(SLOT_SHARES))
        known = np.isfinite(depths_um).ravel()
        noise_um = float(np.median(record.errors["noise_um"][record.read]))
        return cls(record.times_s.ravel()[known], depths_um.ravel()[known], read[known], noise_um)


def rhythm_keys(
    course: Course, model: TrackModel, tolerance_um: float
) -> tuple[Keys, float] | None:
    """With the mean depth. None unless a steady breath, a heart and a drift explain the course."""
    if model.motion.gasps or not model.frequencies_hz:
        return None
    breath_hz, *others_hz = model.frequencies_hz
    heart_hz = max((each for each in others_hz if each > breath_hz), default=None)
    times_s, weights = (
        course.times_s - course.times_s.mean(),
        np.where(course.read, 1, _UNREAD_WEIGHT),
    )
    if np.ptp(times_s) * breath_hz < 1.5:
        return None
    orders = np.arange(1, max(min(_HARMONICS, int(_HIGHEST_HZ / breath_hz)), 1) + 1)

    def fitted(rate_hz: float) -> tuple[Floats, Floats]:
        phases = 2 * np.pi * rate_hz * np.outer(times_s, orders)
        terms = np.column_stack([times_s**0, times_s, np.cos(phases), np.sin(phases)])
        weighted = terms.T * weights
        sizes_um = np.linalg.lstsq(weighted @ terms, weighted @ course.depths_um)[0]
        return sizes_um, (course.depths_um - terms @ sizes_um) * course.read

    reach_hz = min(_RATE_RANGE * breath_hz, 0.25 / np.ptp(times_s))
    breath_hz = optimize.minimize_scalar(
        lambda rate_hz: rms(fitted(rate_hz)[1]),
        bounds=(breath_hz - reach_hz, breath_hz + reach_hz),
        options={"xatol": 1e-6},
    ).x
    (mean_um, drift, *sizes_um), left_um = fitted(breath_hz)
    allowed_um = np.hypot(_NOISES * course.noise_um, _TOLERANCES * tolerance_um)
    left_um = ndimage.uniform_filter1d(_without_heart(times_s, left_um, heart_hz), len(SLOT_SHARES))
    if rms(left_um) > allowed_um:
        return None
    lifts_um = -np.array(sizes_um).reshape(2, -1).T @ [1, -1j]
    error_um = course.noise_um * np.sqrt(2 * len(SLOT_SHARES) / course.read.sum())
    lifts_um[1:] *= np.abs(lifts_um[1:]) > _SIGNIFICANT * error_um
    keys = harmonic_keys(float(breath_hz), lifts_um) | {
        "motion.sink_um_per_min": round(60 * drift, 2)
    }
    return keys | (_heart_keys(model, heart_hz) if heart_hz else {}), float(mean_um)


def harmonic_keys(rate_hz: float, lifts_um: Complexes) -> Keys:
    """From the complex amplitudes of harmonics 1, 2 and so on."""
    lifts_um = np.trim_zeros(lifts_um, "b") if lifts_um.any() else np.array([1e-6 + 0j])
    turns = np.exp(2j * np.pi * np.outer(np.linspace(0, 1, 512), np.arange(len(lifts_um)) + 1))
    sizes = np.abs(lifts_um) / np.abs(lifts_um).max()
    return {
        "motion.kind": "harmonics",
        "motion.frequency_hz": rate_hz,
        "motion.span_um": float(np.ptp((turns @ lifts_um).real)),
        "motion.harmonics": np.c_[sizes, np.angle(lifts_um, deg=True)].round(4).tolist(),
    }


def trace_keys(folder: Path, course: Course, model: TrackModel) -> tuple[Keys, float]:
    """With the mean depth. Where none was read, it is a rhythm's forecast or a straight line."""
    rates_hz = () if model.irregular and model.free_breath is None else model.frequencies_hz
    gasps = model.motion.gasps
    period_s = gasps.interval_s if gasps else 1 / rates_hz[0] if rates_hz else None
    usable = course.read | (not model.restless)
    times_s, depths_um = as_loop(
        course.times_s[usable], course.depths_um[usable], course.noise_um, period_s
    )
    if model.restless:
        depths_um = never_quite_the_same(times_s, depths_um)
    return write_trace(folder, times_s, -depths_um), float(depths_um.mean())


def deformation_keys(record: Record) -> Keys:
    """How unevenly the field moves in depth, and how far it moves sideways."""
    scan, read = record.facts.scan, record.errors[record.read]
    sizes_mm = np.array([scan.width, scan.height]) * scan.pixel_um / 1e3
    uneven_per_mm = np.array([record.growth_across, record.growth_down]) / sizes_mm
    spans_um = np.percentile([read["shift_x_um"], read["shift_y_um"]], SPAN_PERCENTILES, axis=1)
    return {
        "motion.uneven_per_mm": uneven_per_mm.clip(-10, 10).round(3).tolist(),
        "motion.sideways_um": round(float(np.linalg.norm(np.ptp(spans_um, axis=0))), 1),
    }


def _at_the_middle(record: Record) -> Floats:
    """Take out what repeats with every frame: a slant, fixed or growing with depth."""
    depths_um, read = record.depths_um, record.read
    paired = read & np.r_[False, read[:-1]] & np.r_[read[1:], False]
    if paired.sum() < _FEWEST_FRAMES:
        return depths_um
    smooth_um = ndimage.uniform_filter1d(np.nan_to_num(depths_um).ravel(), len(SLOT_SHARES))
    smooth_um = (smooth_um + np.roll(smooth_um, -1)) / 2
    terms = np.vander(np.nan_to_num(record.away_um), 2) * read[:, None]
    rough_um = depths_um - smooth_um.reshape(depths_um.shape)
    slants = np.linalg.lstsq(terms[paired], rough_um[paired])[0]
    return np.asarray(depths_um - terms @ (slants - slants.mean(axis=1, keepdims=True)))


def _heart_keys(model: TrackModel, heart_hz: float) -> Keys:
    motion = model.motion
    own = np.abs(motion.frequencies_hz - heart_hz).argmin()
    alone = ~np.delete(motion.terms, own, axis=1).any(axis=1, keepdims=True)
    times_s = motion.watched_s()
    beats = evolve(motion.keeping(motion.active & alone), aperiodic=None).at(times_s)
    rates_hz = np.gradient(motion.phases(times_s)[:, own], times_s) / (2 * np.pi)
    cylinders = model.specimen.cylinders(beats)
    diameters_um = np.ones(1) if cylinders is None else cylinders.diameter_um
    return {
        "motion.heart_hz": heart_hz,
        "motion.heart_span_um": float(np.ptp(beats[:, DEPTH])),
        "motion.heart_wander": round(float(np.ptp(rates_hz)) / heart_hz, 3),
        "motion.pulsation": round(float(np.ptp(diameters_um) / diameters_um.mean()), 4),
    }


def _without_heart(times_s: Floats, depths_um: Floats, heart_hz: float | None) -> Floats:
    """A heart never keeps time, so a band about each of its harmonics goes."""
    if heart_hz is None:
        return depths_um
    even_s, tick_s = np.linspace(times_s[0], times_s[-1], len(times_s), retstep=True)
    beats = fft.rfftfreq(len(even_s), tick_s) / heart_hz
    kept = (beats < 0.5) | (np.abs(beats - np.rint(beats)) > _HEART_BAND)
    return np.asarray(fft.irfft(fft.rfft(np.interp(even_s, times_s, depths_um)) * kept))
