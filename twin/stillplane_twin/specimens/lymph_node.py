"""A lymph node: cells that crawl through still stroma and vessels."""

import functools
import math

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.activity import Population, kept_share
from stillplane_twin.specimens.balls import Ball
from stillplane_twin.specimens.block import THICKNESS_UM, Block
from stillplane_twin.specimens.specimen import Lines, Specimen

_CELL_UM = 3.8  # radius of a lymphocyte
_CELL_SPREAD = 0.3  # of the logarithm of brightness: dye loads unevenly
_MEAN = 0.12  # of the whole node, so that a cell of brightness 1 stands well out
_FIBRES_UM = (16.0, 1.5)  # spacing and radius of the reticular network
_VESSELS_UM = (90.0, 7.0)  # the same for venules
_GLOW = 0.03  # autofluorescence between them, as a share of their brightness
_PERSISTENCE_S = 120.0  # a T cell keeps its heading for about two minutes
_MODES = 6  # of each velocity; enough to make it nearly Gaussian
_KNOT_S = 2.0  # a cell goes straight for far longer than this


class Walks:
    """Persistent random walks in three dimensions, as a function of time alone.

    A velocity is a sum of cosines. Their frequencies are drawn from a Lorentzian, which makes its
    correlation decay exponentially.
    """

    def __init__(self, start_um: Floats, speed_um_per_s: float, rng: np.random.Generator) -> None:
        shape = (_MODES, *start_um.shape)
        # The fastest tenth of the spectrum is left out: it would be jitter, not crawling.
        rates = np.tan(np.pi / 2 * rng.uniform(0.01, 0.9, shape)) / _PERSISTENCE_S
        self._start_um, self._rad_per_s = start_um, rates.astype(np.float32)
        self._phases = rng.uniform(0, 2 * np.pi, shape).astype(np.float32)
        sigma_um_per_s = speed_um_per_s * math.sqrt(math.pi / 8)  # of a Maxwell distribution
        self._sizes_um = sigma_um_per_s * math.sqrt(2 / _MODES) / self._rad_per_s
        self._knot_um = functools.lru_cache(maxsize=4)(self._exact_um)

    def at_um(self, time_s: float) -> Floats:
        """Where each walker is, as rows of (x, y, z)."""
        knot, share = divmod(time_s / _KNOT_S, 1)
        return (1 - share) * self._knot_um(knot) + share * self._knot_um(knot + 1)

    def _exact_um(self, knot: float) -> Floats:
        swings = np.sin(self._rad_per_s * (knot * _KNOT_S) + self._phases)
        return np.asarray(self._start_um + np.sum(self._sizes_um * swings, axis=0))


class LymphNode(Specimen):
    """A `Specimen` in which `specimen.crawl_fraction` of the light comes from moving cells."""

    thickness_um = THICKNESS_UM

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._settings = settings
        self._block = block = Block(scanner, rng)
        stroma = block.tubes(*_FIBRES_UM)
        stroma += block.tubes(*_VESSELS_UM)
        stroma += _GLOW
        self._stroma = block.imaged(stroma, _MEAN * (1 - settings.crawl_fraction))
        cells_um3 = _MEAN * settings.crawl_fraction * block.volume_um3
        present = round(cells_um3 / (4 / 3 * np.pi * _CELL_UM**3))
        self._cells = Population(present, _CELL_SPREAD, settings, rng)
        count = self._cells.count
        self._walks = Walks(block.scatter_um(count), settings.crawl_um_per_min / 60, rng)
        self._stretch = rng.uniform(0.75, 1.3, (count, 1)) ** [1, -1]  # at a constant volume
        self._cell = Ball(_CELL_UM, scanner)

    def places_um(self, time_s: float) -> Floats:
        places_um = self._block.wrap_um(self._walks.at_um(time_s))
        return np.where(self._cells.presence(time_s)[:, None] > 0, places_um, np.nan)

    def shine(self, lines: Lines, out: Floats) -> None:
        start_um, step_um = lines.start_within_um(self._settings.depth_um), lines.step_um
        time_s = lines.time_s
        self._stroma.sample_aged(start_um, step_um, kept_share(self._settings, time_s), out)
        cells_um = self._block.wrap_um(self._walks.at_um(time_s))
        near = self._cell.near(start_um, step_um, cells_um)
        light = (self._cells.brightness(time_s) * self._cells.presence(time_s))[near]
        copies = np.hstack([cells_um[near], self._stretch[near]])
        self._cell.paint(start_um, step_um, copies, light, out)
