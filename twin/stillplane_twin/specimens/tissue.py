"""Tissue with no vessel wall: a made-up texture, or a real stack of images."""

import numpy as np
from scipy import ndimage

from stillplane_control.arrays import Floats
from stillplane_control.errors import InputError
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.activity import kept_share
from stillplane_twin.specimens.specimen import FWHM_PER_SIGMA, Lines, Specimen
from stillplane_twin.specimens.voxels import Voxels

_TEXTURE_VOXELS = (160, 176, 176)
_TEXTURE_VOXELS_PER_GRAIN = 3.2
_TEXTURE_CONTRAST = 0.6


class Tissue(Specimen):
    """A `Specimen` given as voxels: mirrored to fill the field, and dark above and below."""

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings = settings
        voxels, voxel_um = _stack(settings) if settings.volume else _texture(settings, rng)
        psf_um = np.array([scanner.psf_axial_um, scanner.psf_lateral_um, scanner.psf_lateral_um])
        voxels = ndimage.gaussian_filter(voxels, psf_um / FWHM_PER_SIGMA / voxel_um)
        bright = np.percentile(voxels, 99.5) or voxels.max() or 1.0
        self._voxels = Voxels(np.pad(voxels / bright, ((1, 1), (0, 0), (0, 0))), voxel_um)
        self.thickness_um = len(voxels) * voxel_um[0]

    def shine(self, lines: Lines, out: Floats) -> None:
        start_um = lines.start_within_um(self._settings.depth_um)
        kept = kept_share(self._settings, lines.time_s)
        self._voxels.sample_aged(start_um, lines.step_um, kept, out)


def _texture(settings: SpecimenSettings, rng: np.random.Generator) -> tuple[Floats, Floats]:
    noise = rng.standard_normal(_TEXTURE_VOXELS, dtype=np.float32)
    fine = ndimage.gaussian_filter(noise, _TEXTURE_VOXELS_PER_GRAIN / FWHM_PER_SIGMA)
    coarse = ndimage.gaussian_filter(fine, _TEXTURE_VOXELS_PER_GRAIN)
    field = fine / fine.std() + coarse / coarse.std()
    voxel_um = np.full(3, settings.grain_um / _TEXTURE_VOXELS_PER_GRAIN)
    return np.exp(_TEXTURE_CONTRAST * field / field.std()), voxel_um


def _stack(settings: SpecimenSettings) -> tuple[Floats, Floats]:
    from stillplane_control.recording.volume import read_volume  # most runs need no file reader

    assert settings.volume is not None
    voxels, stated_um = read_volume(settings.volume)
    voxel_um = settings.voxel_um or stated_um
    if voxel_um is None:
        raise InputError(
            f"{settings.volume} states no voxel size; set specimen.voxel_um to [z, y, x] in µm."
        )
    return voxels.astype(np.float32) - min(float(voxels.min()), 0.0), np.array(voxel_um)
