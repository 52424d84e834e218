"""Balls as the focus sees them. Cells, nuclei and dendrites are drawn from these, on no grid."""

import numpy as np
from scipy import ndimage, special

from stillplane_control.arrays import Floats, Ints
from stillplane_control.kernels import kernel
from stillplane_twin.settings import ScannerSettings
from stillplane_twin.specimens.specimen import FWHM_PER_SIGMA

_TAIL = 3.0  # standard deviations of the focus that are drawn beyond the surface
_DEPTHS = 64  # in the table, from the middle outward; interpolated
_RINGS = 512  # in the table, even in the squared radius; fine enough not to interpolate
_SAMPLES = 32  # along a radius, while the table is made


class Ball:
    """A ball of one radius, of which `paint` draws many copies."""

    def __init__(self, radius_um: float, scanner: ScannerSettings) -> None:
        # A pixel averages over its width, so nothing is sharper than that.
        lateral_um = max(scanner.psf_lateral_um, scanner.pixel_um) / FWHM_PER_SIGMA
        axial_um = scanner.psf_axial_um / FWHM_PER_SIGMA
        self._reach_um = radius_um + _TAIL * np.array([lateral_um, lateral_um, axial_um])
        self._width_px = scanner.width_px
        x_um = np.linspace(-1, 1, 2 * _SAMPLES + 1) * self._reach_um[0]
        z_um = np.linspace(0, self._reach_um[2], _DEPTHS)[:, None, None]
        half_um = np.sqrt(np.maximum(radius_um**2 - x_um**2 - x_um[:, None] ** 2, 0))
        seen = special.ndtr((z_um + half_um) / axial_um) - special.ndtr((z_um - half_um) / axial_um)
        seen = ndimage.gaussian_filter(seen, lateral_um / (x_um[1] - x_um[0]), axes=(1, 2))
        radii_um = np.sqrt((np.arange(_RINGS) + 0.5) / _RINGS) * self._reach_um[0]
        table = [np.interp(radii_um, x_um, plane[_SAMPLES]) for plane in seen]
        self._table = np.pad(table, (0, 1)).astype(np.float32)

    def depths_um(self, start_um: Floats, step_um: Floats) -> tuple[float, float]:
        """The depths between which the middle of a copy must lie for these lines to touch it."""
        ends_um = np.append(start_um[:, 2], start_um[:, 2] + self._width_px * step_um[:, 2])
        return ends_um.min() - self._reach_um[2], ends_um.max() + self._reach_um[2]

    def near(self, start_um: Floats, step_um: Floats, places_um: Floats) -> Ints:
        """Which of these rows of (x, y, z) lie between those depths."""
        low_um, high_um = self.depths_um(start_um, step_um)
        return np.flatnonzero((places_um[:, 2] > low_um) & (places_um[:, 2] < high_um))

    def paint(
        self,
        start_um: Floats,
        step_um: Floats,
        copies: Floats,
        brightness: Floats,
        out: Floats,
        opacity: Floats | None = None,
    ) -> None:
        """Draw `copies`, rows of x, y, z and the stretch in x and y, onto the lines of `out`.

        A copy hides the share `opacity` of what was drawn in its place before.
        """
        opacity = np.zeros(len(copies)) if opacity is None else opacity
        # Lines are a pixel apart but for motion; the slack is how far that moves any of them.
        pitch_um = step_um[0, 0]
        first_um = start_um[:, 1] - pitch_um * np.arange(len(start_um))
        _paint(
            start_um, step_um, first_um.min(), first_um.max(), copies, brightness, opacity,
            self._reach_um, self._table, out,
        )  # fmt: skip


@kernel("void(f8[:, :], f8[:, :], f8, f8, f8[:, :], f8[:], f8[:], f8[:], f4[:, ::1], f4[:, ::1])")
def _paint(
    start_um: Floats,
    step_um: Floats,
    low_um: float,
    high_um: float,
    copies: Floats,
    brightness: Floats,
    opacity: Floats,
    reach_um: Floats,
    table: Floats,
    out: Floats,
) -> None:
    height, width = out.shape
    single, per_um = np.float32, 1 / step_um[0, 0]
    for copy in range(len(copies)):
        x_um, y_um, z_um = copies[copy, 0], copies[copy, 1], copies[copy, 2]
        wide_um, tall_um = reach_um[0] * copies[copy, 3], reach_um[1] * copies[copy, 4]
        light, hidden = single(brightness[copy]), single(opacity[copy])
        top = max(int((y_um - tall_um - high_um) * per_um), 0)
        for row in range(top, min(int((y_um + tall_um - low_um) * per_um) + 1, height)):
            off_line = ((start_um[row, 1] - y_um) / tall_um) ** 2
            if off_line >= 1:
                continue
            middle = (x_um - start_um[row, 0]) / step_um[row, 0]
            depth = abs(start_um[row, 2] + middle * step_um[row, 2] - z_um) / reach_um[2]
            if depth >= 1:
                continue
            plane = int(depth * (_DEPTHS - 1))
            deeper = single(depth * (_DEPTHS - 1) - plane)
            half = wide_um / step_um[row, 0] * np.sqrt(1 - off_line)
            base, growth = off_line * _RINGS, (step_um[row, 0] / wide_um) ** 2 * _RINGS
            for x in range(max(int(middle - half + 1), 0), min(int(middle + half + 1), width)):
                ring = np.uint32(min(int(base + growth * (x - middle) ** 2), _RINGS))
                cover = table[plane, ring] + deeper * (table[plane + 1, ring] - table[plane, ring])
                out[row, np.uint32(x)] += cover * (light - hidden * out[row, np.uint32(x)])
