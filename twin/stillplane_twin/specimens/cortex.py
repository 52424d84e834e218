"""Cortex with a calcium indicator: somata in neuropil, under the shadows of surface vessels."""

import numpy as np
from scipy import ndimage

from stillplane_control.arrays import Floats
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.activity import Population, Transients, kept_share
from stillplane_twin.specimens.balls import Ball
from stillplane_twin.specimens.block import THICKNESS_UM, Block
from stillplane_twin.specimens.specimen import Lines, Specimen
from stillplane_twin.specimens.voxels import Voxels

_SOMATA_PER_UM3 = 5e-5  # about half the neurons of mouse cortex
_SOMA_UM, _NUCLEUS_UM = 6.5, 4.2  # radii; the indicator stays out of the nucleus
_NUCLEUS_OFF_UM = 0.7  # off the middle, so that a ring is thicker on one side
_NEUROPIL, _SOMA, _NUCLEUS = 0.4, 0.7, 0.22  # brightness at rest
_SOMA_SPREAD = 0.35  # of the logarithm of brightness: expression varies
_NEUROPIL_SCALES = ((1.0, 0.4), (4.0, 0.15))  # sigma in µm, and contrast: processes, and bundles
_CAPILLARY_SPACING_UM, _CAPILLARY_UM = 35.0, 3.0  # 0.8 m of them in a cubic mm; their radius
_PATCH_UM = 60.0  # neuropil lights up in patches this far apart
_PATCH_HZ = 1.0  # a patch sums many axons, so it is seldom still
_SHADOW_VOXEL_UM = np.array([THICKNESS_UM / 4, 4.0, 4.0])  # shadows have no fine detail
_SHADOW_BLUR_UM = np.linspace(3.0, 9.0, 5)  # the cone of light widens with depth
_SHADOW_SPACING_UM = 65.0  # one surface vessel for this much of the block's width
_SHADOW_RADII_UM = (5.0, 26.0)  # from small venules to pial arteries


class Cortex(Specimen):
    """A `Specimen` of ring-shaped somata and textured neuropil, both active."""

    thickness_um = THICKNESS_UM

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings = settings
        block = Block(scanner, rng)
        self._neuropil = _neuropil(block)
        self._shadows = _shadows(block, settings.shadow_fraction, rng)
        present = round(_SOMATA_PER_UM3 * block.volume_um3)
        self._cells = Population(present, _SOMA_SPREAD, settings, rng)
        count = self._cells.count
        self._somata = np.hstack([block.scatter_um(count), rng.uniform(0.8, 1.2, (count, 2))])
        self._nuclei = self._somata.copy()
        self._nuclei[:, :3] += rng.normal(0, _NUCLEUS_OFF_UM, (count, 3))
        self._soma, self._nucleus = Ball(_SOMA_UM, scanner), Ball(_NUCLEUS_UM, scanner)
        half_um = block.size_um.max() / 2
        self._patches_um = np.arange(-half_um, half_um + _PATCH_UM, _PATCH_UM)
        self._patches = Transients(
            len(self._patches_um) ** 2, _PATCH_HZ, settings.neuropil_size, settings.decay_s, rng
        )

    def places_um(self, time_s: float) -> Floats:
        return np.where(self._cells.presence(time_s)[:, None] > 0, self._somata[:, :3], np.nan)

    def shine(self, lines: Lines, out: Floats) -> None:
        start_um, step_um = lines.start_within_um(self._settings.depth_um), lines.step_um
        time_s = lines.time_s
        self._neuropil.sample_aged(start_um, step_um, kept_share(self._settings, time_s), out)
        if self._settings.neuropil_size:
            x_um = start_um[:, 0].mean() + step_um[0, 0] * np.arange(out.shape[1])
            patches = self._patches.at(time_s).reshape(len(self._patches_um), -1).astype(np.float32)
            out *= self._patch_shares(start_um[:, 1]) @ patches @ self._patch_shares(x_um).T
        near = self._soma.near(start_um, step_um, self._somata)
        presence = self._cells.presence(time_s)[near]
        light = _SOMA * presence * self._cells.brightness(time_s)[near]
        self._soma.paint(start_um, step_um, self._somata[near], light, out, presence)
        light = _NUCLEUS * presence * self._cells.resting[near]
        self._nucleus.paint(start_um, step_um, self._nuclei[near], light, out, presence)
        shade = np.empty_like(out)
        self._shadows.sample(start_um, step_um, shade)
        out *= shade

    def _patch_shares(self, places_um: Floats) -> Floats:
        """How much each row, or column, of patches counts at each place."""
        distance = np.abs(places_um[:, None] - self._patches_um) / _PATCH_UM
        return np.asarray(np.cos(np.pi / 2 * np.minimum(distance, 1).astype(np.float32)) ** 2)


def _neuropil(block: Block) -> Voxels:
    (fine_um, fine), (coarse_um, coarse) = _NEUROPIL_SCALES
    texture = block.noise(fine_um, fine)
    texture += block.noise(coarse_um, coarse)
    np.exp(texture, out=texture)
    capillaries = block.tubes(_CAPILLARY_SPACING_UM, _CAPILLARY_UM)
    texture *= np.subtract(1, capillaries, out=capillaries)
    return block.imaged(texture, _NEUROPIL)


def _shadows(block: Block, darkest: float, rng: np.random.Generator) -> Voxels:
    """The share of the light that passes the meandering vessels on the surface."""
    width_um, voxel_um = block.size_um[:2].max(), _SHADOW_VOXEL_UM[1]
    x_um = np.arange(-width_um / 2, width_um / 2, voxel_um)
    y_um, blood = x_um[:, None], np.zeros((len(x_um), len(x_um)))
    for radius_um in np.geomspace(*_SHADOW_RADII_UM, round(width_um / _SHADOW_SPACING_UM)):
        angle, phase = rng.uniform(0, 2 * np.pi, 2)
        along_um = x_um * np.cos(angle) + y_um * np.sin(angle)
        across_um = y_um * np.cos(angle) - x_um * np.sin(angle) - rng.uniform(0, 0.4) * width_um
        bend_um = rng.uniform(40, 100)  # a radian of the meander
        across_um += 0.4 * bend_um * np.sin(along_um / bend_um + phase)
        blood = np.maximum(blood, np.sqrt(np.maximum(1 - (across_um / radius_um) ** 2, 0)))
    planes = [ndimage.gaussian_filter(blood, blur_um / voxel_um) for blur_um in _SHADOW_BLUR_UM]
    return Voxels(1 - darkest * np.array(planes), _SHADOW_VOXEL_UM)
