"""Tissue with no vessel wall: a made-up texture, or a real stack of images."""

import math

import numpy as np
from scipy import ndimage

from stillplane_control.arrays import Floats, kernel
from stillplane_control.errors import InputError
from stillplane_control.recording.volume import read_volume
from stillplane_twin.motion.body import Pose
from stillplane_twin.optics.specimen import FWHM_PER_SIGMA, Lines
from stillplane_twin.settings import ScannerSettings, SpecimenSettings

_TEXTURE_VOXELS = (160, 176, 176)
_TEXTURE_VOXELS_PER_GRAIN = 3.2
_TEXTURE_CONTRAST = 0.6


class Tissue:
    """A `Specimen` given as voxels: mirrored to fill the field, and dark above and below."""

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._depth_um = settings.depth_um
        voxels, self._voxel_um = _stack(settings) if settings.volume else _texture(settings, rng)
        psf_um = np.array([scanner.psf_axial_um, scanner.psf_lateral_um, scanner.psf_lateral_um])
        voxels = ndimage.gaussian_filter(voxels, psf_um / FWHM_PER_SIGMA / self._voxel_um)
        bright = np.percentile(voxels, 99.5) or voxels.max() or 1.0
        self._voxels = np.pad(voxels / bright, ((1, 1), (0, 0), (0, 0))).astype(np.float32)
        self.thickness_um = len(voxels) * self._voxel_um[0]

    def cylinders(self, pose: Pose) -> None:
        return None

    def shine(self, lines: Lines, out: Floats) -> None:
        pose = lines.pose
        start_um = np.column_stack([
            lines.z_um - self._depth_um - pose.sink_um,
            lines.y_um - pose.shift_y_um,
            lines.x_um - pose.shift_x_um,
        ])  # fmt: skip
        starts = start_um / self._voxel_um + (np.array(self._voxels.shape) - 1) / 2
        _shine_voxels(starts, lines.pixel_um / self._voxel_um[2], self._voxels, out)


def _texture(settings: SpecimenSettings, rng: np.random.Generator) -> tuple[Floats, Floats]:
    noise = rng.standard_normal(_TEXTURE_VOXELS, dtype=np.float32)
    fine = ndimage.gaussian_filter(noise, _TEXTURE_VOXELS_PER_GRAIN / FWHM_PER_SIGMA)
    coarse = ndimage.gaussian_filter(fine, _TEXTURE_VOXELS_PER_GRAIN)
    field = fine / fine.std() + coarse / coarse.std()
    voxel_um = np.full(3, settings.grain_um / _TEXTURE_VOXELS_PER_GRAIN)
    return np.exp(_TEXTURE_CONTRAST * field / field.std()), voxel_um


def _stack(settings: SpecimenSettings) -> tuple[Floats, Floats]:
    assert settings.volume is not None
    voxels, stated_um = read_volume(settings.volume)
    voxel_um = settings.voxel_um or stated_um
    if voxel_um is None:
        raise InputError(
            f"{settings.volume} states no voxel size; set specimen.voxel_um to [z, y, x] in µm."
        )
    return voxels.astype(np.float32) - min(float(voxels.min()), 0.0), np.array(voxel_um)


@kernel("i8(i8, i8)")
def _mirror(index: int, size: int) -> int:
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel("void(f8[:, :], f8, f4[:, :, ::1], f4[:, ::1])")
def _shine_voxels(starts: Floats, step: float, voxels: Floats, out: Floats) -> None:
    planes, rows, columns = voxels.shape
    blended = np.empty(int(out.shape[1] * step) + 3, np.float32)
    for line in range(out.shape[0]):
        z, y, x = starts[line, 0], starts[line, 1], starts[line, 2]
        if not 0 <= z < planes - 1:
            out[line] = 0
            continue
        plane, row, first = int(z), math.floor(y), math.floor(x)
        deeper, lower = z - plane, y - row
        above, below = _mirror(row, rows), _mirror(row + 1, rows)
        for i in range(len(blended)):
            column = _mirror(first + i, columns)
            near = (1 - lower) * voxels[plane, above, column] + lower * voxels[plane, below, column]
            far = (1 - lower) * voxels[plane + 1, above, column]
            far += lower * voxels[plane + 1, below, column]
            blended[i] = near + deeper * (far - near)
        for pixel in range(out.shape[1]):
            place = x - first + pixel * step
            i = int(place)
            out[line, pixel] = blended[i] + (place - i) * (blended[i + 1] - blended[i])
