"""A stepped sweep of a vessel, from a renderer that shares no code with the twin."""

import numpy as np
from attrs import frozen
from scipy import special

from stillplane_control.analysis.model import Sweep


@frozen
class Scene:
    rhythms: tuple = ((0.5, (55.0, 9.0, 5.0)),)
    diameter_um: float = 340.0
    centre_um: float = 220.0
    azimuth_deg: float = -15.0
    tilt_deg: float = 3.0
    tall: float = 1.0
    wall: str = "soft"
    wall_um: float = 28.0
    pulse: tuple = (0.0, 0.0)
    heights: int = 24
    per_height: int = 24
    size_px: int = 64
    field_um: float = 397.0
    photons: float = 60.0
    seed: int = 0

    def depth_um(self, times_s):
        waves = [
            size_um * np.cos(2 * np.pi * order * hz * times_s + order**2 + hz)
            for hz, sizes_um in self.rhythms
            for order, size_um in enumerate(sizes_um, 1)
        ]
        return self.centre_um + sum(waves) + 0 * times_s

    def radius_um(self, times_s):
        hz, size_um = self.pulse
        return self.diameter_um / 2 + size_um * np.sin(2 * np.pi * hz * times_s)

    def sweep(self):
        rng = np.random.default_rng(self.seed)
        index = np.arange(self.heights * self.per_height)
        start_s = (index + 2 * (index // self.per_height)) / 30
        focus_um = np.repeat(np.linspace(0, self.field_um, self.heights), self.per_height)
        line_s = 0.032 / self.size_px
        times_s = start_s[:, None, None] + line_s * np.arange(self.size_px)[:, None]
        light = self._light(times_s, focus_um[:, None, None])
        frames = (100 + 40 * rng.poisson(self.photons * light + 0.2)).astype(np.uint16)
        return Sweep(frames, start_s, focus_um, self.field_um / self.size_px, line_s)

    def _light(self, times_s, z_um):
        x_um = (np.arange(self.size_px) + 0.5 - self.size_px / 2) * self.field_um / self.size_px
        azimuth, tilt = np.radians([self.azimuth_deg, self.tilt_deg])
        along_um = x_um * np.sin(azimuth) + x_um[:, None] * np.cos(azimuth)
        across_um = x_um * np.cos(azimuth) - x_um[:, None] * np.sin(azimuth)
        below_um = (z_um - self.depth_um(times_s)) * np.cos(tilt) - along_um * np.sin(tilt)
        outside_um = np.hypot(across_um, below_um / self.tall) - self.radius_um(times_s)
        wall = {
            "soft": lambda: np.exp(-((outside_um / (0.6 * self.wall_um)) ** 2)),
            "flat": lambda: special.expit((self.wall_um / 2 - np.abs(outside_um)) / 1.5),
            "filled": lambda: special.expit(-outside_um / 1.5),
        }[self.wall]()
        stain = 1 + 0.2 * np.sin(along_um / 21) * np.sin(5 * np.arctan2(below_um, across_um))
        dimming = np.clip(0.75 - 0.55 * below_um / self.diameter_um, 0.2, 1.2)
        return wall * stain * dimming
