"""Leukocytes on the inside of a vessel's wall. Each rolls with the flow, stops, and crawls."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.errors import InputError
from stillplane_twin.settings import TwinSettings
from stillplane_twin.specimens.balls import Ball
from stillplane_twin.specimens.specimen import Lines
from stillplane_twin.specimens.vessel import about_origin, bend_per_um

_RADIUS_UM = 4.0  # a mouse's neutrophil
_SPREAD = 0.3  # of the logarithms of brightness, speeds and spells
_SPELLS_S = np.array([15.0, 45.0, 180.0])  # rolling, stopped and crawling; assumed
_TURN_S = 120.0  # a crawling cell turns by about a radian in this time
_MARGIN_UM = 150.0  # of wall beyond the field's corners, for sideways motion


class Leukocytes:
    """A cell's place is a function of time alone. One that leaves downstream returns upstream."""

    def __init__(self, settings: TwinSettings, rng: np.random.Generator) -> None:
        self._vessel = vessel = settings.specimen
        channels, scanner = settings.channels, settings.scanner
        if vessel.kind not in ("wall", "lumen", "artery") or vessel.volume:
            raise InputError(
                "channels.labels has 'leukocytes', which need a vessel: set specimen.kind to "
                "'wall', 'lumen' or 'artery', or use the label 'cells'."
            )
        wall_um = 0.0 if vessel.kind == "lumen" else vessel.wall_um
        self._track_um = max(vessel.diameter_um / 2 - wall_um / 2 - _RADIUS_UM, _RADIUS_UM)
        diagonal_um = np.hypot(scanner.width_px, scanner.height_px) * scanner.pixel_um
        self._length_um = diagonal_um + 2 * _MARGIN_UM
        size_um = np.array([self._length_um, 2 * np.pi * self._track_um])  # along, and around
        count = round(channels.leukocytes_per_mm2 / 1e6 * size_um.prod())
        self._start_um = size_um[:, None] * rng.random((2, count))
        light, roll, crawl, *spells = rng.lognormal(-(_SPREAD**2) / 2, _SPREAD, (6, count))
        self._light = channels.brightness * light
        self._roll_um_per_s = channels.roll_um_per_s * roll
        self._crawl_um_per_s = vessel.crawl_um_per_min / 60 * crawl
        self._spells_s = _SPELLS_S[:, None] * spells
        self._head_start_s = self._spells_s.sum(axis=0) * rng.random(count)
        self._heading = rng.uniform(0, 2 * np.pi, count)
        self._turn_per_s = rng.normal(0, 1 / _TURN_S, count)
        self._ball = Ball(_RADIUS_UM, scanner)

    def places_um(self, time_s: float) -> Floats:
        """Rows of (x, y, z) on the vessel at rest, from the point at `specimen.depth_um`."""
        return self._on_wall_um(time_s, np.zeros(1), np.ones(1))

    def spent_s(self, time_s: float | Floats) -> Floats:
        """How long each cell has rolled, stood and crawled so far, as three rows."""
        spells_s = self._spells_s
        rounds, within_s = np.divmod(time_s + self._head_start_s, spells_s.sum(axis=0))
        begins_s = spells_s.cumsum(axis=0) - spells_s
        return np.asarray(rounds * spells_s + np.clip(within_s - begins_s, 0, spells_s))

    def shine(self, lines: Lines, out: Floats) -> None:
        """As `Specimen.shine`. A cell rides on the wall as that is when its line is scanned."""
        start_um, pose = lines.start_within_um(self._vessel.depth_um), lines.pose
        line_y_um = np.maximum.accumulate(start_um[:, 1])
        rows = line_y_um[:-1].searchsorted(self.places_um(lines.time_s)[:, 1])
        places_um = self._on_wall_um(pose.times_s[rows], pose.tilt_deg[rows], pose.swell[rows])
        near = self._ball.near(start_um, lines.step_um, places_um)
        copies = np.column_stack([places_um[near], np.ones((len(near), 2))])
        out[:] = 0
        self._ball.paint(start_um, lines.step_um, copies, self._light[near], out)

    def _on_wall_um(self, time_s: float | Floats, tilt_deg: Floats, swell: Floats) -> Floats:
        rolled_s, _, crawled_s = self.spent_s(time_s)
        # The chord of an arc that is crawled at a constant speed.
        half_turn = self._turn_per_s * crawled_s / 2
        chord_um = self._crawl_um_per_s * crawled_s * np.sinc(half_turn / np.pi)
        crawled_um = chord_um * np.exp(1j * (self._heading + half_turn))
        along_um = self._start_um[0] + self._roll_um_per_s * rolled_s + crawled_um.real
        along_um = (along_um % self._length_um - self._length_um / 2)[:, None]
        angle = ((self._start_um[1] + crawled_um.imag) / self._track_um)[:, None]
        inset = 1 - 2 * self._track_um / self._vessel.diameter_um
        track = about_origin(self._vessel, tilt_deg, swell - inset)
        radial_um = track.radii_um[..., 0] * np.cos(angle) + track.radii_um[..., 1] * np.sin(angle)
        axis_um = track.centre_um + along_um * track.axis + along_um**2 * bend_per_um(self._vessel)
        return np.asarray(axis_um + radial_um)
