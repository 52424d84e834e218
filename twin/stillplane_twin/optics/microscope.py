"""Two-photon imaging, line by line: excitation, signal loss with depth, and bleaching."""

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats, Image
from stillplane_twin.motion.body import Pose
from stillplane_twin.optics.detector import Detector
from stillplane_twin.optics.specimen import Lines, Specimen
from stillplane_twin.optics.tissue import Tissue
from stillplane_twin.optics.vessel import Vessel
from stillplane_twin.settings import ScannerSettings, SpecimenSettings

_LAYER_UM = 4.0  # dye diffuses, so bleaching reaches further than the focus does
_LAYERS_UM = np.arange(-1000, 1000 + _LAYER_UM, _LAYER_UM)


@frozen(eq=False)
class Exposure:
    """All that decides one frame's pixels. They can be rendered later, or never."""

    lines: Lines
    photons: Floats
    background_photons: Floats
    seed: int


class Microscope:
    """Exposes a specimen and renders the result."""

    def __init__(
        self, specimen: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings, self._rng = specimen, rng
        self.specimen: Specimen
        if specimen.kind == "tissue" or specimen.volume is not None:
            self.specimen = Tissue(specimen, scanner, rng)
            self._top_um = -self.specimen.thickness_um / 2
        else:
            self.specimen = Vessel(specimen, scanner, rng)
            self._top_um = -specimen.diameter_um / 2
        self._detector = Detector(scanner)
        self._shape = scanner.height_px, scanner.width_px
        self._pixel_um = scanner.field_um / scanner.width_px
        rows = np.arange(scanner.height_px)
        first_px = -(scanner.width_px - 1) / 2 + scanner.line_shift_px * (rows % 2 - 0.5)
        self._x_um = first_px * self._pixel_um
        self._y_um = (rows - (scanner.height_px - 1) / 2) * self._pixel_um
        self._dose_s = np.zeros(len(_LAYERS_UM))

    def expose(self, pose: Pose, focus_um: Floats, power: Floats, line_s: float) -> Exposure:
        """Scan one frame, given the state at each line, and bleach what it lit."""
        settings = self._settings
        inside_um = focus_um - settings.depth_um - pose.sink_um
        excitation = power**2
        loss = np.maximum(inside_um - self._top_um, 0) / settings.attenuation_um
        loss += np.interp(inside_um, _LAYERS_UM, self._dose_s) / settings.bleach_s
        layers = np.clip(np.round((inside_um - _LAYERS_UM[0]) / _LAYER_UM), 0, len(_LAYERS_UM) - 1)
        self._dose_s += np.bincount(layers.astype(int), excitation * line_s, len(_LAYERS_UM))
        return Exposure(
            Lines(self._x_um, self._y_um, focus_um, self._pixel_um, pose),
            photons=settings.peak_photons * excitation * np.exp(-loss),
            background_photons=settings.background_photons * excitation,
            seed=int(self._rng.integers(2**63)),
        )

    def render(self, exposure: Exposure) -> Image:
        """Make the pixels. This changes no state, so any thread may call it."""
        brightness = np.empty(self._shape, np.float32)
        self.specimen.shine(exposure.lines, brightness)
        return self._detector.count(
            brightness, exposure.photons, exposure.background_photons, exposure.seed
        )
