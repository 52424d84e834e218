"""Reads one frame: how far the specimen was from where it was expected, row by row."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.track.gauge import Marks
from stillplane_control.analysis.track.model import TrackModel
from stillplane_control.analysis.track.motion import DEPTH
from stillplane_control.arrays import Floats

SLOTS = 8
"""Depth is read at this many times in each frame."""

_MIN_MARKS = 3
_MAX_LOOKS = 3
_SETTLED_UM = 0.8  # a correction this small is within the gauge's linear range
_CAPTURE_UM = 12.0
_SIDEWAYS_STEP_UM = 0.05  # a frame, and a share of the sideways motion that was learned
_SIDEWAYS_STEP_SHARE = 0.2
_OUTLIER_SIGMAS = 4.0


@frozen(eq=False)
class Reading:
    """Corrections to the expected pose: depth for each row, and one sideways shift.

    `marks` are the gauge's own readings against the expected pose, less that shift.
    """

    depth_um: Floats
    variance_um2: float
    sideways_um: Floats
    marks: Marks

    def doubted(self, variance_um2: float) -> "Reading":
        """The same, given that the focus itself was this uncertain."""
        marks = evolve(self.marks, variance_um2=self.marks.variance_um2 + SLOTS * variance_um2)
        return evolve(self, variance_um2=self.variance_um2 + variance_um2, marks=marks)


class Reader:
    """Fits a smooth curve through a gauge's marks, and looks again until it stops changing."""

    def __init__(self, model: TrackModel) -> None:
        self._gauge, rows = model.gauge, model.gauge.grid.rows
        self._shifts = len(model.gauge.sideways)
        sideways_um = model.motion.at(model.motion.watched_s())[:, 1 : 1 + self._shifts].std(axis=0)
        self._sideways_step_um = _SIDEWAYS_STEP_UM + _SIDEWAYS_STEP_SHARE * sideways_um.max()
        self._rows_per_slot = len(rows) / SLOTS
        self._on_rows = self._basis(rows)
        self._slopes, self._bends = (
            each.T @ each for each in (np.diff(np.eye(SLOTS), order, axis=0) for order in (1, 2))
        )

    def read(
        self, image: Floats, pose_um: Floats, focus_um: Floats, doubt_um: float
    ) -> Reading | None:
        """Return None if the specimen cannot be seen. `doubt_um` is how wrong poses have been."""
        reading = self._refine(image, pose_um, focus_um, doubt_um, np.zeros(SLOTS + self._shifts))
        if reading is None:
            marks = self._gauge.locate(image, pose_um, focus_um)
            if len(marks.row) >= _MIN_MARKS:
                doubt_um = max(doubt_um, _CAPTURE_UM)
                rough, _ = self._fit(
                    self._design(marks), marks.residual_um, marks.variance_um2, doubt_um
                )
                reading = self._refine(image, pose_um, focus_um, doubt_um, rough)
        return reading

    def _refine(
        self, image: Floats, pose_um: Floats, focus_um: Floats, doubt_um: float, curve: Floats
    ) -> Reading | None:
        for _ in range(_MAX_LOOKS):
            moved_um = pose_um.copy()
            moved_um[:, DEPTH] += self._on_rows @ curve[:SLOTS]
            moved_um[:, 1 : 1 + self._shifts] += curve[SLOTS:]
            marks = self._gauge.read(image, moved_um, focus_um)
            if len(marks.row) < _MIN_MARKS:
                return None
            design = self._design(marks)
            residual_um = marks.residual_um + design @ curve
            better, covariance = self._fit(design, residual_um, marks.variance_um2, doubt_um)
            change_um, curve = np.abs(design @ (better - curve)).max(), better
            if not change_um < _CAPTURE_UM:
                return None
            if change_um < _SETTLED_UM:
                variance_um2 = marks.variance_um2 + _excess_um2(residual_um - design @ curve)
                residual_um -= design[:, SLOTS:] @ curve[SLOTS:]
                return Reading(
                    self._on_rows @ curve[:SLOTS], float(np.diag(covariance)[:SLOTS].mean()),
                    curve[SLOTS:], Marks(marks.row, residual_um, marks.by_pose, variance_um2),
                )  # fmt: skip
        return None

    def _fit(
        self, design: Floats, residual_um: Floats, variance_um2: Floats, doubt_um: float
    ) -> tuple[Floats, Floats]:
        prior = np.eye(design.shape[1]) / self._sideways_step_um**2
        inflated_um2 = variance_um2
        for _ in range(2):
            size_um = doubt_um + 0.05
            prior[:SLOTS, :SLOTS] = (
                np.eye(SLOTS) / 30**2 + self._slopes / 0.7**2 + self._bends / 0.25**2
            ) / size_um**2
            weighted = design.T / inflated_um2
            covariance = np.linalg.inv(weighted @ design + prior)
            curve = covariance @ (weighted @ residual_um)
            inflated_um2 = variance_um2 + _excess_um2(residual_um - design @ curve)
            doubt_um = max(doubt_um, float(np.abs(curve[:SLOTS]).mean()))
        return curve, covariance

    def _design(self, marks: Marks) -> Floats:
        depth = self._basis(marks.row) * marks.by_pose[:, [DEPTH]]
        return np.hstack([depth, marks.by_pose[:, 1 : 1 + self._shifts]])

    def _basis(self, rows: Floats) -> Floats:
        """Straight lines between the slots' middles, carried on to the frame's ends."""
        place = (rows + 0.5) / self._rows_per_slot - 0.5
        before = np.clip(place.astype(int), 0, SLOTS - 2)
        basis = np.zeros((len(rows), SLOTS))
        basis[np.arange(len(rows)), before] = 1 - (place - before)
        basis[np.arange(len(rows)), before + 1] = place - before
        return basis


def _excess_um2(left_um: Floats) -> Floats:
    """Variance to add to marks that disagree with the rest."""
    return (left_um / _OUTLIER_SIGMAS * 2) ** 2
