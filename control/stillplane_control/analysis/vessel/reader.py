"""Reads one frame: how far the vessel was from where it was expected, row by row."""

import math

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.alignment import X, Y, by_tissue_row
from stillplane_control.analysis.registration.reading import SLOTS, Observations, Reader, Reading
from stillplane_control.analysis.vessel.dilation import WallBreadth
from stillplane_control.analysis.vessel.geometry import ACROSS, CHANNELS, PITCH, RADIUS
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.analysis.vessel.motion_gradient import MotionGradient
from stillplane_control.arrays import Floats, mean
from stillplane_control.errors import InputError
from stillplane_control.maths.small_matrices import inverse
from stillplane_control.settings import Region

_FEWEST_CELLS = 3
_MAX_LOOKS = 3
_SETTLED_UM = 0.8  # a correction this small is within the model's linear range
_CAPTURE_UM = 12.0
_SIDEWAYS_STEP_UM = 0.05  # a frame, and a share of the sideways motion that was learned
_PANNED_STEP_UM = 0.5  # a stiffer reading would trail a pan's probe, and pass for its delay
_SIDEWAYS_STEP_SHARE = 0.2
_SIDEWAYS_PER_SIGMA = 0.08  # what moves the depth unforeseen, as a gasp does, also moves it aside
_SIDEWAYS_KEPT, _USUAL_PLACE_FRAMES = 0.85, 45  # in a frame; and about a breath or two
_PITCH_STEP = 0.04  # a frame, per µm of sigma: it then takes up a lasting slope within seconds
_SEAM_FRAMES = 30  # over which a frame's ends, its least certain part, are averaged
_RIDGE = 0.01  # along the rows, a pitch and a shift are themselves hard to tell apart
_CARRIED = [ACROSS, PITCH]
_LEAST_SIGMA_UM = 0.05
_SPREADS = (30.0, 0.7, 0.25)  # of a correction's level, slope and bend, per µm of sigma
_DISAGREEMENT = 0.25  # this share of an observation's squared miss counts as its noise


class VesselReader(Reader):
    """Fits a smooth curve through the wall's observations, and looks again until it rests.

    A curve is the depth at each slot, followed by the shift across the vessel and its pitch. Where
    the vessel runs along the rows, a slight error of either would pass for a steep slope in depth.
    """

    def __init__(self, specimen: VesselModel, motion: Motion) -> None:
        self._specimen, self.grid = specimen, specimen.grid
        self._breadth = WallBreadth(specimen.profile)
        rows = self.grid.rows
        self._mean_across_um = float(motion.mean_um[ACROSS])
        self._strayed_um = np.zeros(len(_CARRIED))  # from where the rhythms put the vessel
        self._usual_stray_um = 0.0
        azimuth = specimen.section.azimuth
        self._gradient = MotionGradient(specimen.gradient_per_um, azimuth, self.grid, motion)
        spread_um = float(motion.at(motion.watched_s())[:, ACROSS].std())
        self._sideways_step_um = _SIDEWAYS_STEP_UM + _SIDEWAYS_STEP_SHARE * spread_um
        self._rows_per_slot = len(rows) / SLOTS
        design = _design(rows, np.ones((len(rows), CHANNELS)), self._rows_per_slot)
        self._on_rows = design[:, :SLOTS]
        changes = [np.diff(np.eye(SLOTS), n, axis=0) / each for n, each in enumerate(_SPREADS)]
        self._regulariser = np.vstack(changes).T @ np.vstack(changes)

    def read(
        self, image: Floats, pose_um: Floats, focus_um: Floats, sigma_um: float
    ) -> Reading | None:
        flat, pose_um = np.zeros(SLOTS + len(_CARRIED)), pose_um.copy()
        uneven_um2 = self._gradient.uneven_um2(pose_um)
        self._relax()
        pose_um[:, _CARRIED] += self._strayed_um
        reading = self._settle(image, pose_um, focus_um, sigma_um, flat)
        if reading is None:
            observed = self._specimen.locate(image, pose_um, focus_um)
            if len(observed.row) >= _FEWEST_CELLS:
                sigma_um = max(sigma_um, _CAPTURE_UM)
                rough, *_ = self._fit(observed, flat, sigma_um)
                reading = self._settle(image, pose_um, focus_um, sigma_um, rough)
        return reading and evolve(reading, uneven_um2=uneven_um2, dilated_um=self._breadth.error_um)

    def set_region(self, region: Region) -> None:
        if (region[0], region[2]) != (0, 1):
            raise InputError(
                "This vessel is read by both of its walls, so a region must span the field's "
                "width. For a narrower one, release, choose it, and hold again."
            )

    def note_move(self) -> None:
        self._breadth.start_over()

    def read_whole_shifts(self) -> None:
        self._sideways_step_um = max(self._sideways_step_um, _PANNED_STEP_UM)

    def forget_shift(self) -> None:
        self._strayed_um[0] = self._usual_stray_um = 0.0

    def note_jump(self, jump_um: float, observed: Observations) -> None:
        """A shift and a pitch together look like a slope in depth, so no one frame undoes them."""
        slope = observed.by_pose[:, DEPTH] * (observed.row / len(self.grid.rows) - 0.5)
        design = observed.by_pose[:, [*_CARRIED, DEPTH]]
        weighted = design.T / observed.variance_um2
        normal = weighted @ design
        as_pose = inverse(normal + _RIDGE * np.diag(normal.diagonal() + 1e-9)) @ (weighted @ slope)
        self._strayed_um -= as_pose[:-1] * jump_um / _SEAM_FRAMES

    def _relax(self) -> None:
        """Draw the vessel toward its usual place, or a false shift would hide a false slope."""
        away_um = self._strayed_um[0] - self._usual_stray_um
        self._usual_stray_um += away_um / _USUAL_PLACE_FRAMES
        self._strayed_um[0] -= (1 - _SIDEWAYS_KEPT) * away_um

    def _settle(
        self, image: Floats, pose_um: Floats, focus_um: Floats, sigma_um: float, curve: Floats
    ) -> Reading | None:
        for _ in range(_MAX_LOOKS):
            moved_um = pose_um.copy()
            moved_um[:, DEPTH] += self._on_rows @ curve[:SLOTS]
            moved_um[:, _CARRIED] += curve[SLOTS:]
            observed = self._specimen.read(image, moved_um, focus_um)
            if len(observed.row) < _FEWEST_CELLS:
                return None
            curve, variance_um2, observed, change_um = self._fit(observed, curve, sigma_um)
            if change_um < _SETTLED_UM:
                self._strayed_um += curve[SLOTS:]
                self._breadth.note(self._specimen.view(image, moved_um, focus_um))
                return self._reading(pose_um, curve, variance_um2, observed)
            if not change_um < _CAPTURE_UM:
                return None
        return None

    def _reading(
        self, pose_um: Floats, curve: Floats, variance_um2: float, observed: Observations
    ) -> Reading:
        """The diameter is of the section through what was seen, about the foreseen axis."""
        section, placed_um = self._specimen.section, np.zeros((len(pose_um), 5))
        across_um = pose_um[:, ACROSS] + curve[SLOTS] - self._mean_across_um
        placed_um[:, X] = across_um * math.cos(section.azimuth)
        placed_um[:, Y] = -across_um * math.sin(section.azimuth)
        x_um, y_um = placed_um[len(pose_um) // 2, [X, Y]].tolist()
        wider_um = np.average(observed.residual_um, weights=1 / observed.variance_um2)
        return Reading(
            self._on_rows @ curve[:SLOTS], variance_um2, 0.0, (x_um, y_um), observed,
            placement_um=by_tissue_row(placed_um, placed_um[:, Y], self.grid.bin_um),
            diameter_um=section.diameter_um(mean(pose_um[:, RADIUS]) + float(wider_um)),
        )  # fmt: skip

    def _fit(
        self, observed: Observations, curve: Floats, sigma_um: float
    ) -> tuple[Floats, float, Observations, float]:
        """A better curve than the one read along, its variance and observations, and the change."""
        design = _design(observed.row, observed.by_pose, self._rows_per_slot)
        total_um = observed.residual_um + design @ curve
        priors = self._regulariser, self._sideways_step_um, sigma_um
        fitted = _fit_curve(design, total_um, observed.variance_um2, *priors)
        better, variance_um2, noise_um2 = fitted
        depths_um = total_um - design[:, SLOTS:] @ better[SLOTS:]
        observed = Observations(observed.row, depths_um, observed.by_pose, noise_um2)
        return better, variance_um2, observed, float(np.abs(design @ (better - curve)).max())


def _design(rows: Floats, by_pose: Floats, rows_per_slot: float) -> Floats:
    """Straight lines between the slots' middles, carried on to the frame's ends."""
    place = (rows + 0.5) / rows_per_slot - 0.5
    before = np.minimum(place.astype(int), SLOTS - 2)
    design, observed = np.zeros((len(rows), SLOTS + len(_CARRIED))), np.arange(len(rows))
    design[observed, before + 1] = later = by_pose[:, DEPTH] * (place - before)
    design[observed, before] = by_pose[:, DEPTH] - later
    design[:, SLOTS:] = by_pose[:, _CARRIED]
    return design


def _fit_curve(
    design: Floats,
    residual_um: Floats,
    variance_um2: Floats,
    smoothing: Floats,
    sideways_step_um: float,
    sigma_um: float,
) -> tuple[Floats, float, Floats]:
    """Fit twice, the second time with less trust in observations that disagree and in a wrong pose.

    Return the curve, the mean variance of its depths, and the noise of each observation.
    """
    noise_um2, prior = variance_um2, np.eye(design.shape[1])
    for _ in range(2):
        weighted = design.T / noise_um2
        prior[:SLOTS, :SLOTS] = smoothing / (sigma_um + _LEAST_SIGMA_UM) ** 2
        prior[-2, -2] = 1 / (sideways_step_um**2 + (_SIDEWAYS_PER_SIGMA * sigma_um) ** 2)
        prior[-1, -1] = (_PITCH_STEP * (sigma_um + _LEAST_SIGMA_UM)) ** -2
        covariance = inverse(weighted @ design + prior)
        curve = covariance @ (weighted @ residual_um)
        noise_um2 = variance_um2 + _DISAGREEMENT * (residual_um - design @ curve) ** 2
        sigma_um = max(sigma_um, mean(np.abs(curve[:SLOTS])))
    return curve, mean(covariance.diagonal()[:SLOTS]), noise_um2
