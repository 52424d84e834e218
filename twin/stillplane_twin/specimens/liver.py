"""Liver with dyed plasma: a mesh of sinusoids between plates of dim hepatocytes."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.activity import kept_share
from stillplane_twin.specimens.block import THICKNESS_UM, Block
from stillplane_twin.specimens.blood import Blood
from stillplane_twin.specimens.specimen import Lines, Specimen
from stillplane_twin.specimens.voxels import Voxels

_SINUSOIDS_UM = (16.0, 6.0)  # spacing and radius: they fill a seventh of the liver
_MEAN = 0.15
_HEPATOCYTES = 0.05  # their autofluorescence, against the plasma's 1
_HEADINGS = 3  # of the flow, each in its own territories
_TERRITORY_UM = 40.0


class Liver(Specimen):
    """A `Specimen`. With `specimen.flow_um_per_s`, red cells run through its sinusoids."""

    thickness_um = THICKNESS_UM

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings, block = settings, Block(scanner, rng)
        self._sinusoids = block.imaged(block.tubes(*_SINUSOIDS_UM), _MEAN)
        self._blood = Blood(settings, rng) if settings.flow_um_per_s else None
        self._headings_rad = 2 * np.pi * (rng.random() + np.arange(_HEADINGS) / _HEADINGS)
        territories = rng.uniform(0, _HEADINGS, (int(THICKNESS_UM / _TERRITORY_UM) + 2, 32, 32))
        self._territories = Voxels(territories, np.full(3, _TERRITORY_UM))

    def shine(self, lines: Lines, out: Floats) -> None:
        start_um, step_um = lines.start_within_um(self._settings.depth_um), lines.step_um
        kept = kept_share(self._settings, lines.time_s)
        self._sinusoids.sample_aged(start_um, step_um, kept, out)
        if self._blood:
            territory = np.empty_like(out)
            self._territories.sample(start_um, step_um, territory)
            scanned = start_um, step_um, lines.pose.times_s
            flows = [self._blood.plasma(*scanned, rad, out.shape[1]) for rad in self._headings_rad]
            out *= np.choose((_HEADINGS * territory).astype(int), flows, mode="wrap")
        out += _HEPATOCYTES * (np.abs(start_um[:, 2:]) < THICKNESS_UM / 2)
