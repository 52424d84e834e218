"""Reads the pose of tissue by comparing a frame with a reference stack.

The channels are depth (of the stack's plane zero), x and y.
"""

from functools import cached_property

import numpy as np
from attrs import frozen

from stillplane_control.analysis.track.film import Grid
from stillplane_control.analysis.track.gauge import Marks
from stillplane_control.analysis.track.tissue.window import BANDS, Window, unit_patterns
from stillplane_control.arrays import Bools, Floats
from stillplane_control.settings import Target

PLANE_UM = 1.0
_MIN_EXPLAINED = 0.6  # of a band's variance
_MIN_CORRELATION = 0.6
_BINS_PER_SAMPLE = 6.0  # smoothing makes neighbouring bins share their noise
_LOCATE_VARIANCE_UM2 = 2.0


@frozen(eq=False)
class TissueGauge:
    """A `Gauge` for any texture.

    `stack` holds planes of the window, `PLANE_UM` apart from `first_um` below plane zero; `known`
    marks the rows that were seen. Plane zero lies at `mean_depth_um` on average.
    """

    grid: Grid
    stack: Floats
    known: Bools
    first_um: float
    mean_depth_um: float

    @property
    def sideways(self) -> Floats:
        return np.eye(2)

    def read(self, image: Floats, pose_um: Floats, focus_um: Floats) -> Marks:
        (seen, by_x, by_y), rows, inside_um = self._look(image, pose_um, focus_um)
        place = np.clip((inside_um - self.first_um) / PLANE_UM, 0, len(self.stack) - 1.001)
        plane, row = place.astype(int), np.arange(len(rows))
        above, below = self.stack[plane, row], self.stack[plane + 1, row]
        expected = above + (place - plane)[:, None] * (below - above)
        usable = self.known[plane, row] & self.known[plane + 1, row]
        columns = np.array(
            [expected, (below - above) / PLANE_UM, by_x, by_y, np.ones_like(seen), seen]
        )
        columns = (columns * usable[:, None]).reshape(6, BANDS, -1).transpose(1, 0, 2)
        shifts_um, variance_um2, kept = _regress(columns @ columns.transpose(0, 2, 1))
        band_rows = np.average(
            rows.reshape(BANDS, -1), axis=1, weights=usable.reshape(BANDS, -1) + 1e-9
        )
        return Marks(
            np.repeat(band_rows[kept], 3), -shifts_um[kept].ravel(),
            np.tile(np.eye(3), (kept.sum(), 1)), variance_um2[kept].ravel(),
        )  # fmt: skip

    def locate(self, image: Floats, pose_um: Floats, focus_um: Floats) -> Marks:
        (seen, _, _), rows, inside_um = self._look(image, pose_um, focus_um)
        alike = (self._patterns @ unit_patterns(seen.reshape(BANDS, -1))[:, :, None])[:, :, 0]
        kept = alike.max(axis=1) > _MIN_CORRELATION
        found_um = self.first_um + PLANE_UM * alike.argmax(axis=1)
        error_um = inside_um.reshape(BANDS, -1).mean(axis=1) - found_um
        return Marks(
            rows.reshape(BANDS, -1).mean(axis=1)[kept], error_um[kept],
            np.tile([1.0, 0, 0], (kept.sum(), 1)), np.full(kept.sum(), _LOCATE_VARIANCE_UM2),
        )  # fmt: skip

    def target_um(self, pose_um: Floats, target: Target) -> Floats:
        below_um = 0.0 if target.plane_um is None else target.plane_um - self.mean_depth_um
        return pose_um[:, 0] + below_um

    def cylinders(self, pose_um: Floats) -> None:
        return None

    def coverage(self, target: Target) -> float:
        """The share of the target plane's rows that the stack holds."""
        below_um = self.target_um(np.zeros((1, 3)), target)[0]
        plane = round((below_um - self.first_um) / PLANE_UM)
        return float(self.known[plane].mean()) if 0 <= plane < len(self.known) else 0.0

    @cached_property
    def _window(self) -> Window:
        return Window(self.grid)

    @cached_property
    def _patterns(self) -> Floats:
        bands = self.stack.reshape(len(self.stack), BANDS, -1).transpose(1, 0, 2)
        return np.ascontiguousarray(unit_patterns(bands))

    def _look(
        self, image: Floats, pose_um: Floats, focus_um: Floats
    ) -> tuple[Floats, Floats, Floats]:
        shift_um = pose_um[:, 1:].mean(axis=0)
        rows = self._window.rows_at(shift_um)
        inside_um = np.interp(rows, self.grid.rows, focus_um - pose_um[:, 0])
        return self._window.cut(image, shift_um), rows, inside_um


def _regress(products: Floats) -> tuple[Floats, Floats, Bools]:
    """Explain each band by the reference, its three derivatives and a constant.

    Return the shifts in depth, x and y, their variances, and which bands were explained.
    """
    normal, pull, total = products[:, :5, :5], products[:, :5, 5], products[:, 5, 5]
    count = normal[:, 4, 4] + 1e-9
    inverse = np.linalg.inv(normal * (1 + 1e-9 * np.eye(5)) + 1e-6 * np.eye(5))
    factors = np.einsum("bij,bj->bi", inverse, pull)
    left = np.maximum(total - np.sum(factors * pull, axis=1), 1e-9 * total)
    gain = factors[:, 0]
    kept = (gain > 0.05) & (left < (1 - _MIN_EXPLAINED) * (total - pull[:, 4] ** 2 / count))
    scale = np.column_stack([np.maximum(gain, 0.05), np.ones((len(gain), 2))])
    variance = np.einsum("bii->bi", inverse)[:, 1:4] * (_BINS_PER_SAMPLE * left / count)[:, None]
    return factors[:, 1:4] / scale, variance / scale**2 + 1e-4, kept
