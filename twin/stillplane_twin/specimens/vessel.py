"""A vessel with a stained wall or a filled lumen, straight or bent, amid specks of debris."""

import math

import numpy as np
from scipy import special

from stillplane_control.arrays import Bools, Floats
from stillplane_control.kernels import kernel
from stillplane_control.maths.cylinder import Cylinders
from stillplane_twin.motion.body import Pose
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.blood import Blood
from stillplane_twin.specimens.specimen import FWHM_PER_SIGMA, Lines, Specimen
from stillplane_twin.specimens.stain import Stain

_REACH = 5.0  # of the profile table, in standard deviations
_STEPS = 4096  # of that table; fine enough not to interpolate
_DARK = 1e-5  # a pixel this dim needs no stain looked up
BEND_OVER_UM = 200.0  # half the paper's field, so that a bend is the sag seen at its edge


def bend_per_um(settings: SpecimenSettings) -> Floats:
    """The axis's sag in (x, y, z), over the square of the distance along it."""
    (sideways, deeper), azimuth = settings.bend_um, np.radians(settings.azimuth_deg)
    bend_um = np.array([sideways * np.cos(azimuth), -sideways * np.sin(azimuth), deeper])
    return np.asarray(bend_um / BEND_OVER_UM**2)


def about_origin(settings: SpecimenSettings, tilt_deg: Floats, swell: Floats) -> Cylinders:
    """The vessel without its bend, counted from the point that rests at `specimen.depth_um`."""
    azimuth, roll = np.radians([settings.azimuth_deg, settings.roll_deg])
    tilt = np.radians(settings.tilt_deg + tilt_deg)
    # Vectors are columns here: numpy is slow over a last axis of three.
    along = np.array([[np.sin(azimuth)], [np.cos(azimuth)], [0]])
    across = np.array([[np.cos(azimuth)], [-np.sin(azimuth)], [0]])
    down = np.array([[0], [0], [1]])
    level, slant = np.cos(tilt), np.sin(tilt)
    axis, below = level * along + slant * down, level * down - slant * along
    radius_um = settings.diameter_um / 2 * swell
    stretch = math.sqrt(1 + settings.ellipticity)
    wide = radius_um / stretch * (np.cos(roll) * across + np.sin(roll) * below)
    tall = radius_um * stretch * (np.cos(roll) * below - np.sin(roll) * across)
    centre_um = np.broadcast_to(settings.offset_um * across, axis.shape)
    return Cylinders(centre_um.T, axis.T, np.array([wide, tall]).T)


class Vessel(Specimen):
    """A `Specimen` shaped as an elliptical cylinder, whose axis may follow a parabola."""

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings, self.thickness_um = settings, settings.diameter_um
        distance = np.linspace(-_REACH, _REACH, _STEPS)
        filled = settings.kind == "lumen"
        profile = special.ndtr(-distance) if filled else np.exp(-(distance**2) / 2)
        self._profile = profile.astype(np.float32)
        width_um = settings.lumen_edge_um if filled else settings.wall_um
        self._widths_um = (
            np.array([width_um, scanner.psf_lateral_um, scanner.psf_axial_um]) / FWHM_PER_SIGMA
        ).astype(np.float32)
        self._stain = Stain(settings, scanner, rng)
        self._bend_per_um = bend_per_um(settings)
        reach_um = np.array([scanner.field_um, scanner.field_um, settings.diameter_um + 60]) / 2
        self._specks_um = rng.uniform(-1, 1, (settings.debris, 3)) * reach_um
        self._blood = Blood(settings, rng) if filled and settings.flow_um_per_s else None

    def cylinders(self, pose: Pose) -> Cylinders:
        vessel = self._straight(pose)
        if not self._bend_per_um.any():
            return vessel
        from_origin_um = vessel.centre_um - pose.origin_um(self._settings.depth_um)
        sag_um = np.outer(
            np.einsum("ni,ni->n", from_origin_um, vessel.axis) ** 2, self._bend_per_um
        )
        return Cylinders(vessel.centre_um + sag_um, vessel.axis, vessel.radii_um)

    def shine(self, lines: Lines, out: Floats) -> None:
        self._shine_wall(lines, self._stain.at(lines.time_s), out)
        _, lateral_um, axial_um = self._widths_um
        size_um = self._settings.debris_um / FWHM_PER_SIGMA
        sigma_um = np.hypot(size_um, np.array([lateral_um, lateral_um, axial_um], float))
        start_um = lines.start_within_um(self._settings.depth_um)
        if self._blood:
            heading_rad, times_s = math.radians(self._settings.azimuth_deg), lines.pose.times_s
            out *= self._blood.plasma(start_um, lines.step_um, times_s, heading_rad, out.shape[1])
        _shine_specks(start_um, lines.step_um, self._specks_um, sigma_um, out)

    def covers(self, lines: Lines, shape: tuple[int, int]) -> Bools:
        """The pixels within the half maximum of the wall, or in the lumen, whatever their stain."""
        evenly = np.empty(shape, np.float32)
        self._shine_wall(lines, np.ones((2, 2)), evenly)
        return evenly >= 0.5

    def _straight(self, pose: Pose) -> Cylinders:
        vessel = about_origin(self._settings, pose.tilt_deg, pose.swell)
        centre_um = pose.origin_um(self._settings.depth_um) + vessel.centre_um
        ahead_um = np.einsum("ni,ni->n", centre_um[:, :2], vessel.axis[:, :2])
        back_um = ahead_um / (1 - vessel.axis[:, 2] ** 2)
        return Cylinders(centre_um - back_um[:, None] * vessel.axis, vessel.axis, vessel.radii_um)

    def _shine_wall(self, lines: Lines, stain: Floats, out: Floats) -> None:
        vessel = self._straight(lines.pose)
        to_unit = vessel.radii_um / np.sum(vessel.radii_um**2, axis=1, keepdims=True)
        along_um = np.einsum(
            "ni,ni->n", lines.start_within_um(self._settings.depth_um), vessel.axis
        )
        pace_um = np.einsum("ni,ni->n", lines.step_um, vessel.axis)
        # The bend goes with the square of the distance along the axis, and so of the pixel.
        squared_um2 = np.array([along_um**2, 2 * along_um * pace_um, pace_um**2])
        terms_um = -np.multiply.outer(squared_um2, self._bend_per_um)
        terms_um[0] += lines.start_um - vessel.centre_um
        terms_um[1] += lines.step_um
        radius_um = self._settings.diameter_um / 2 * lines.pose.swell
        terms = (terms_um.transpose(1, 0, 2) @ to_unit).astype(np.float32)
        along, run_px = np.array([along_um, pace_um]) / self._stain.step_um, self._stain.run_px
        _shine_vessel(terms, along, radius_um, self._widths_um, self._profile, stain, run_px, out)


@kernel("f8(f8, f8)", inline="always")
def _turns(tall: float, wide: float) -> float:
    """The angle of a point in turns from 0 to 1, to 0.0003, ten times as fast as `atan2`."""
    ratio = min(abs(tall), abs(wide)) / (max(abs(tall), abs(wide)) + 1e-12)
    turns = ratio * (0.125 + (1 - ratio) * (0.03895 + 0.01055 * ratio))
    turns = 0.25 - turns if abs(tall) > abs(wide) else turns
    turns = 0.5 - turns if wide < 0 else turns
    return 1 - turns if tall < 0 else turns


@kernel("f4(f8[:, ::1], f4[:, :, :], f8[:, :], i8, i8)", inline="always")
def _stain_at(stain: Floats, terms: Floats, along: Floats, line: int, x: int) -> np.float32:
    cells = len(stain) - 1
    wide = terms[line, 0, 0] + x * (terms[line, 1, 0] + x * terms[line, 2, 0])
    tall = terms[line, 0, 1] + x * (terms[line, 1, 1] + x * terms[line, 2, 1])
    row, column = along[0, line] + x * along[1, line] + 64 * cells, _turns(tall, wide) * cells
    i, j = int(row) & (cells - 1), int(column) & (cells - 1)
    down, right = row - int(row), column - int(column)
    upper = stain[i, j] + right * (stain[i, j + 1] - stain[i, j])
    lower = stain[i + 1, j] + right * (stain[i + 1, j + 1] - stain[i + 1, j])
    return np.float32(upper + down * (lower - upper))


@kernel("void(f4[:, :, :], f8[:, :], f8[:], f4[:], f4[::1], f8[:, ::1], i8, f4[:, ::1])")
def _shine_vessel(
    terms: Floats,
    along: Floats,
    radius_um: Floats,
    widths_um: Floats,
    profile: Floats,
    stain: Floats,
    run_px: int,
    out: Floats,
) -> None:
    """`terms` holds each line as a quadratic in (wide, tall), where the wall is the unit circle."""
    height, width = out.shape
    single = np.float32  # throughout the pixel loops, so that they vectorise
    flat, steep = widths_um[0] ** 2 + widths_um[1] ** 2, widths_um[2] ** 2 - widths_um[1] ** 2
    places = np.empty(width, np.uint32)
    for row in range(height):
        wide, d_wide, dd_wide = terms[row, 0, 0], terms[row, 1, 0], terms[row, 2, 0]
        tall, d_tall, dd_tall = terms[row, 0, 1], terms[row, 1, 1], terms[row, 2, 1]
        scale, line = single(radius_um[row] * (_STEPS - 1) / (2 * _REACH)), out[row]
        for x in range(width):
            wide2 = (wide + single(x) * (d_wide + single(x) * dd_wide)) ** 2
            tall2 = (tall + single(x) * (d_tall + single(x) * dd_tall)) ** 2
            sigma_um = np.sqrt(flat + steep * tall2 / (wide2 + tall2 + single(1e-9)))
            place = (np.sqrt(wide2 + tall2) - single(1)) * scale / sigma_um + single(_STEPS / 2)
            places[x] = np.uint32(min(max(place, single(0)), single(_STEPS - 1)))
        for x in range(width):
            line[x] = profile[places[x]]
        after = single(-1)
        for first in range(0, width, run_px):
            before, end, after = after, first + run_px, single(-1)
            if places[first] == places[min(end, width) - 1] and line[first] < _DARK:
                continue
            if before < 0:
                before = _stain_at(stain, terms, along, row, first)
            after = _stain_at(stain, terms, along, row, end)
            run, slope = line[first:end], (after - before) * single(1 / run_px)
            for x in range(len(run)):
                run[x] *= before + slope * single(x)


@kernel("void(f8[:, :], f8[:, :], f8[:, :], f8[:], f4[:, ::1])")
def _shine_specks(
    start_um: Floats, step_um: Floats, specks_um: Floats, sigma_um: Floats, out: Floats
) -> None:
    for speck in specks_um:
        for row in range(out.shape[0]):
            pixel_um = step_um[row, 0]
            middle, reach = (speck[0] - start_um[row, 0]) / pixel_um, 4 * sigma_um[0] / pixel_um
            off_line = ((start_um[row, 1] - speck[1]) / sigma_um[1]) ** 2
            off_line += (
                (start_um[row, 2] + middle * step_um[row, 2] - speck[2]) / sigma_um[2]
            ) ** 2
            if off_line > 16:
                continue
            for x in range(max(int(middle - reach), 0), min(int(middle + reach) + 1, out.shape[1])):
                off_pixel = ((x - middle) * pixel_um / sigma_um[0]) ** 2
                out[row, x] += math.exp(-(off_line + off_pixel) / 2)
