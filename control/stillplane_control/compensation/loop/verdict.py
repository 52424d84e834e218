"""Judges a frame without the truth. A frame wrongly called valid is the worst of faults."""

import math
from functools import cached_property

import numpy as np

from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.registration.alignment import X, Y, by_tissue_row
from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.analysis.track_model import TrackModel
from stillplane_control.arrays import Floats, mean
from stillplane_control.compensation.loop.slow_frames import (
    IN_STEP,
    LINES_UNSEEN,
    NEEDS_A_SENSOR,
    calmest_rows,
    good_rows,
    keeps_step,
    may_have_left,
)
from stillplane_control.compensation.outcome import Budget, PatchMisses, PlaneAnchor, State, Verdict
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.compensation.steering.reach import usual_depths_um
from stillplane_control.devices import FocusLimits
from stillplane_control.settings import Target

_SCALE_ERROR = 0.1  # of a reference stack, far from the plane that it was refined at
_TIMING_ERROR = 0.1  # of a frame: an observation is best made while the tissue rests
_UNKNOWN = math.nan, math.nan

_UNSEEN = "the frames did not match the model: check the light, and that the target is in view"
_OUT_OF_REACH = "the target lay beyond the focus drive's travel: move the sample"
_WALLS_LEAVE = ", or widen the field if the vessel's walls leave it"
_MISSED = (
    "the focus did not keep up with the motion: it is too quick or too irregular for this drive"
)
_LATE = (
    "the frames arrive too late to steer by: look for a slow link, a busy computer, or software "
    "that holds frames back"
)
_NOISY = "the frames say too little about depth: use more light, or a plane with more structure"
_UNEVEN = "the tissue does not move as one across the field: hold a part of it with target.region"
_DILATED = "the vessel has widened or narrowed, which passes for a change of depth: hold again"
_UNCERTAIN = (
    "the sweep left the target's own place uncertain, as with a vessel whose sides are out of "
    "view or that breathes deeply and freely: widen the field, or hold this plane by its depth "
    "with target.plane_um={:.0f}"
)
_PLANE_UNCERTAIN = (
    "the sweep fixed the plane only to {:.1f} µm: use more light, or lengthen track.survey_s"
)
_MEMORY_FRAMES = 15
_LEAST_REAL = 0.25  # of the noise's variance: no forecast is trusted further
_NOISE_REACHES, _COUNTED = 3.0, 9.0  # in that variance too; a larger deviation is believed at once


class Judge:
    """Adds all that is not known of the target's depth to how far the focus was seen to miss it."""

    def __init__(
        self, model: TrackModel, target: Target, limits: FocusLimits, period_s: float = 0.0
    ) -> None:
        self._period_s, self._slow = period_s, period_s > SLOW_S
        self._model, self._target, self._limits = model, target, limits
        _, top, _, bottom = np.multiply(target.region, len(model.specimen.grid.rows))
        self._rows = slice(int(top), math.ceil(bottom))
        self._anchor_um2, self._bulge_um2 = math.inf, 0.0
        self._depths, self._uneven = Shrinkage(), Shrinkage()
        self._reach_advice = _WALLS_LEAVE if model.specimen.is_cylinder else ""
        self.keeps_time = model.keeps_time
        """Of the model in use, which may have displaced the sweep's."""
        self.anchor: PlaneAnchor | None = None
        """The best-measured observation of the target so far."""

    def verdict(
        self,
        number: int,
        expected: Expectation,
        focus_um: Floats,
        reading: Reading | None,
        unknown_um2: float,
        late: bool,
        sensed: bool = False,
    ) -> Verdict:
        """`unknown_um2` is the variance of whatever had to be taken from the forecast.

        A frame is `late` if its way here was the larger part of the loop's delay, and `sensed` if
        a motion sensor steered it.
        """
        target_um = expected.seen_um(reading)
        misses_um2 = (focus_um - self._likeliest_um(expected, reading)) ** 2
        miss_um2 = mean(misses_um2[self._rows])
        unsure_um = self._model.uncertainty_um
        missed = _LATE if late else _MISSED
        unforeseen = self._slow and not sensed and not self.keeps_time
        missed = NEEDS_A_SENSOR if unforeseen else missed
        errors_um2 = {missed: miss_um2, _NOISY: unknown_um2, _UNCERTAIN: unsure_um**2}
        if reading:
            errors_um2[_NOISY] += reading.variance_um2
            real = self._uneven.gain(reading.uneven_um2, reading.uneven_noise_um2)
            errors_um2[_UNEVEN] = real * (real * reading.uneven_um2 + reading.uneven_noise_um2)
            errors_um2[_UNEVEN] += reading.bulge_um2
            errors_um2[_DILATED] = reading.dilated_um**2
            off_um2 = mean((focus_um - target_um)[self._rows] ** 2)
            anchor_um2 = reading.variance_um2 + _SCALE_ERROR**2 * off_um2
            self._note_anchor(expected.times_s[self._rows], target_um[self._rows], anchor_um2)
        residual_um = math.sqrt(sum(errors_um2.values()))
        tolerance_um = self._target.tolerance_um
        lost = reading.lost_share if reading and self._slow else 0.0
        left = may_have_left(self.keeps_time, lost, misses_um2, tolerance_um)
        valid = reading is not None and residual_um <= tolerance_um and not left
        state: State = "locked" if valid else "settling" if reading else "coasting"
        reason = ""
        if not valid:
            reason = max(errors_um2, key=errors_um2.__getitem__) if reading else _UNSEEN
            if lost:
                reason = LINES_UNSEEN if self.keeps_time else missed
            if self._limits.beyond_um(target_um).max() > 0:
                state, reason = "out of reach", _OUT_OF_REACH + self._reach_advice
            if reason == _UNCERTAIN or unsure_um > self._target.tolerance_um:
                reason = self._plane_advice  # nothing else could have made the frame valid
        rows = None
        if self._slow and reading:
            # Rows that left the plane pass for a bulge, which is no fault of the others.
            self._bulge_um2 = self._bulge_um2 if lost else reading.bulge_um2
            others_um2 = residual_um**2 - miss_um2 - reading.variance_um2
            others_um2 += self._bulge_um2 - reading.bulge_um2
            own_um2 = (
                np.maximum(misses_um2, (focus_um - target_um) ** 2) + reading.row_variances_um2()
            )
            rows = good_rows(own_um2 + others_um2, tolerance_um)
        budget = Budget(
            miss_um2, reading.variance_um2 if reading else math.nan, unknown_um2, unsure_um**2,
            errors_um2.get(_UNEVEN, 0.0) + errors_um2.get(_DILATED, 0.0),
            expected.times_s, expected.target_um, target_um,
            patches=self._patches(focus_um - target_um, reading),
        )  # fmt: skip
        x_um, y_um = reading.shift_um - self._model.mean_shift_um if reading else _UNKNOWN
        return Verdict(
            number, expected.start_s, valid, state, residual_um, mean(target_um[self._rows]),
            mean(focus_um[self._rows]), float(x_um), float(y_um), reason=reason, budget=budget,
            placement_um=self._placement_um(reading), good_rows=rows,
            diameter_um=reading.diameter_um if reading and valid else math.nan,
        )  # fmt: skip

    def forget_anchor(self) -> None:
        """Let any later frame replace the anchor: one made while locking on may be far off."""
        self._anchor_um2 = math.inf

    def move(self, deeper_um: float) -> None:
        """Take all readings so far to have been this much deeper."""
        if self.anchor:
            self.anchor = PlaneAnchor(self.anchor.time_s, self.anchor.depth_um + deeper_um)

    @cached_property
    def _plane_advice(self) -> str:
        if self._slow and keeps_step(self._model, self._period_s):
            return IN_STEP.format(self._model.uncertainty_um)
        if self._target.plane_um is not None or not self._model.specimen.is_vessel:
            return _PLANE_UNCERTAIN.format(self._model.uncertainty_um)
        return _UNCERTAIN.format(usual_depths_um(self._model, self._target).mean())

    def _placement_um(self, reading: Reading | None) -> Floats | None:
        """From the specimen's mean place, which unlike a reference's origin every hold shares."""
        if reading is None or reading.placement_um is None:
            return None
        mean_um, rows_um = self._model.mean_shift_um, reading.placement_um
        bin_um = self._model.specimen.grid.bin_um
        placement_um = by_tissue_row(rows_um, np.full(len(rows_um), -mean_um[1]), bin_um)
        placement_um[:, [X, Y]] -= mean_um
        return placement_um

    def _patches(self, misses_um: Floats, reading: Reading | None) -> PatchMisses | None:
        if reading is None or reading.patches_um is None:
            return None
        edges = np.linspace(0, len(misses_um), len(reading.patches_um) + 1).round().astype(int)
        by_row_um = np.add.reduceat(misses_um, edges[:-1]) / np.maximum(np.diff(edges), 1)
        return PatchMisses(by_row_um[:, None] - reading.patches_um, self._target.region)

    def _likeliest_um(self, expected: Expectation, reading: Reading | None) -> Floats:
        """The target's depth. A reading's variance still counts whole, for the stack's bias."""
        if reading is None:
            return expected.target_um
        real = self._depths.gain(mean(reading.depth_um**2), reading.variance_um2)
        return expected.target_um + real * reading.depth_um

    def _note_anchor(self, times_s: Floats, target_um: Floats, variance_um2: float) -> None:
        if self._slow:
            rows = calmest_rows(times_s, target_um)
            times_s, target_um = times_s[rows], target_um[rows]
        if variance_um2 < self._anchor_um2:
            variance_um2 += (_TIMING_ERROR * float(np.ptp(target_um))) ** 2
        if variance_um2 < self._anchor_um2:
            # At the turn of a large beat, the frame's mean depth is not that of its middle.
            middle_s = times_s[0] + mean(times_s - times_s[0])
            places = np.linspace(-1, 1, len(target_um))
            parabola = np.linalg.lstsq(np.vander(places, 3), target_um)[0]
            self.anchor = PlaneAnchor(middle_s, float(parabola[-1]))
            self._anchor_um2 = variance_um2


class Shrinkage:
    """A Wiener gain, whose prior is the variance that recent deviations had beyond their noise."""

    def __init__(self) -> None:
        self._usual_um2: float | None = None

    def gain(self, square_um2: float, noise_um2: float) -> float:
        """Take in a frame's deviation, and return the share of it to believe."""
        if not noise_um2:
            return 1.0
        usual_um2 = square_um2 if self._usual_um2 is None else self._usual_um2
        counted_um2 = min(square_um2, _COUNTED * max(usual_um2, noise_um2))
        self._usual_um2 = usual_um2 + (counted_um2 - usual_um2) / _MEMORY_FRAMES
        beyond_um2 = max(usual_um2 - noise_um2, square_um2 - _NOISE_REACHES * noise_um2)
        real_um2 = max(beyond_um2, _LEAST_REAL * noise_um2)
        return real_um2 / (real_um2 + noise_um2)
