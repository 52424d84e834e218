"""Cells and beads that carry another dye than the specimen, and move with it."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_twin.channel_settings import Label
from stillplane_twin.settings import TwinSettings
from stillplane_twin.specimens.activity import Transients
from stillplane_twin.specimens.balls import Ball
from stillplane_twin.specimens.block import Block
from stillplane_twin.specimens.leukocytes import Leukocytes
from stillplane_twin.specimens.lymph_node import Walks
from stillplane_twin.specimens.specimen import Dyed, Lines

_RADII_UM = {"cells": 3.8, "activity": 6.0, "nuclei": 4.2, "beads": 1.5}
_BEADS_PER_CELL = 10
_SPREAD = 0.3  # of the logarithm of brightness: dye loads unevenly
_RESTING = 0.4  # a calcium indicator is dim between transients


def make_label(label: Label, settings: TwinSettings, rng: np.random.Generator) -> Dyed:
    """What a channel other than the specimen's shows."""
    return Leukocytes(settings, rng) if label == "leukocytes" else Labelled(label, settings, rng)


class Labelled:
    """Balls scattered through a block, which repeats in depth so that any specimen has some."""

    def __init__(self, label: Label, settings: TwinSettings, rng: np.random.Generator) -> None:
        specimen, channels = settings.specimen, settings.channels
        self._depth_um = specimen.depth_um
        self._block = block = Block(settings.scanner, rng)
        self._ball = Ball(_RADII_UM[label], settings.scanner)
        per_um3 = channels.cells_per_mm3 / 1e9 * (_BEADS_PER_CELL if label == "beads" else 1)
        count = round(per_um3 * block.volume_um3)
        self._start_um = block.scatter_um(count)
        self._light = channels.brightness * rng.lognormal(-(_SPREAD**2) / 2, _SPREAD, count)
        self._walks: Walks | None = None
        self._transients: Transients | None = None
        if label == "cells":
            self._walks = Walks(self._start_um, specimen.crawl_um_per_min / 60, rng)
        if label == "activity":
            self._light *= _RESTING
            self._transients = Transients(
                count, specimen.transient_hz, channels.transient_size, specimen.decay_s, rng
            )

    def places_um(self, time_s: float) -> Floats:
        """Rows of (x, y, z), from the point of the specimen that rests at `specimen.depth_um`."""
        return self._block.wrap_um(self._walks.at_um(time_s)) if self._walks else self._start_um

    def shine(self, lines: Lines, out: Floats) -> None:
        """As `Specimen.shine`."""
        start_um, step_um = lines.start_within_um(self._depth_um), lines.step_um
        low_um, high_um = self._ball.depths_um(start_um, step_um)
        places_um = self.places_um(lines.time_s)
        depths_um = low_um + (places_um[:, 2] - low_um) % self._block.size_um[2]
        near = np.flatnonzero(depths_um < high_um)
        copies = np.column_stack([places_um[near, :2], depths_um[near], np.ones((len(near), 2))])
        light = self._light * self._transients.at(lines.time_s) if self._transients else self._light
        out[:] = 0
        self._ball.paint(start_um, step_um, copies, light[near], out)
