"""The ways in which one frame may differ from the stack, as a vector of coefficients in µm.

First comes the depth of each band, then how depth differs across the field, then the sideways
shifts and strains. Those are polynomials down the frame, which also means in time.

A slow frame has more bands. Whole breaths pass in it, so after the depths it has quick shifts too:
a value in x and in y at every few bands. The places of the rest count from the end.
"""

import numpy as np
from numpy.polynomial import legendre

from stillplane_control.analysis.registration.binned import BANDS, Grid
from stillplane_control.analysis.registration.tiles import COLUMNS
from stillplane_control.arrays import Floats
from stillplane_control.settings import Region

_DEGREES = 3
_BANDS_PER_KNOT = 4  # of the quick shifts: a third of an inhalation
SIDEWAYS, STRAINS = slice(-4 * _DEGREES, None), slice(-2 * _DEGREES, None)
UNEVEN = slice(SIDEWAYS.start - 2, SIDEWAYS.start)
DEPTHS, SIZE = slice(BANDS), BANDS - UNEVEN.start
"""Of a frame with the usual number of bands. A `Warp` has its own."""
SHIFTS = SIDEWAYS.start + _DEGREES * np.arange(2)
"""The places of the plain shifts in x and y."""


class Warp:
    """Turns coefficients into what they do to tiles and to rows."""

    def __init__(self, grid: Grid, region: Region) -> None:
        left, top, right, bottom = region
        bands, knots = grid.bands, quick_knots(grid)
        self.size = bands + 2 * knots - UNEVEN.start
        self.depths, self.quick = slice(bands), slice(bands, UNEVEN.start)
        rows, edges = len(grid.rows), np.clip(np.linspace(0, 1, bands + 1), top, bottom)
        middles = (np.arange(bands) + 0.5) / bands
        self.band_shares = np.diff(edges) / (bottom - top)
        """Of the region's height."""
        self.band_rows = middles * rows - 0.5
        self.down = down = 2 * middles - 1
        within = (2 * np.arange(COLUMNS) + 1) / COLUMNS - 1
        self.on_columns = legendre.legvander(within, 2)[:, 1:] * np.sqrt([3, 5])
        """Scaled so that each coefficient is the RMS of what it adds."""
        across = left + right - 1 + (right - left) * within
        design = np.zeros((bands, COLUMNS, 3, self.size))
        design[:, :, 0, self.depths] = np.eye(bands)[:, None]
        design[:, :, 0, UNEVEN] = self.on_columns
        sideways = design[..., SIDEWAYS].reshape(bands, COLUMNS, 3, 4, _DEGREES)
        on_bands = legendre.legvander(down, _DEGREES - 1)[:, None]
        for axis in range(2):
            sideways[:, :, 1 + axis, axis] = on_bands
            sideways[:, :, 1 + axis, 2 + axis] = on_bands * across[:, None]
        design[..., SIDEWAYS] = sideways.reshape(bands, COLUMNS, 3, -1)
        for axis, first in enumerate((bands, bands + knots), 1):
            design[:, :, axis, first : first + knots] = _hats(middles, knots)[:, None]
        self._quick_on_rows = _hats((grid.rows + 0.5) / rows, knots)
        self.on_tiles = design.reshape(-1, 3, self.size)
        self._sideways_on_rows = legendre.legvander((2 * grid.rows + 1) / rows - 1, _DEGREES - 1)
        shares = [np.interp(grid.rows, self.band_rows, each) for each in np.eye(bands)]
        self._depths_on_rows = np.array(shares).T

    def depth_um(self, coefficients: Floats) -> Floats:
        """For each row of the grid."""
        return self._depths_on_rows @ coefficients[self.depths]

    def sideways_um(self, coefficients: Floats) -> Floats:
        """For each row of the grid, as the last four columns of a placement."""
        sideways_um = self._sideways_on_rows @ coefficients[SIDEWAYS].reshape(4, _DEGREES).T
        if self._quick_on_rows.size:
            sideways_um[:, :2] += self._quick_on_rows @ coefficients[self.quick].reshape(2, -1).T
        return sideways_um


def strain_um(grid: Grid, warp: Warp, strain: Floats) -> Floats:
    """The coefficients of an even strain. Its rows are the shifts per µm along x and along y."""
    coefficients_um = np.zeros(warp.size)
    sideways_um = coefficients_um[SIDEWAYS].reshape(4, _DEGREES)
    sideways_um[2:, 0] = strain[0] * grid.width_px * grid.pixel_um / 2
    sideways_um[:2, 1] = strain[1] * grid.height_px * grid.pixel_um / 2
    return coefficients_um


def quick_knots(grid: Grid) -> int:
    """At how many rows a frame has quick shifts."""
    return grid.bands // _BANDS_PER_KNOT + 1 if grid.bands > BANDS else 0


def _hats(places: Floats, knots: int) -> Floats:
    """The weights that join evenly spaced values by straight lines, at places from 0 to 1."""
    return np.asarray(np.maximum(1 - np.abs((knots - 1) * places[:, None] - np.arange(knots)), 0))
